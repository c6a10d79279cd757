"""Warns of settings that will not do what the user expects."""

from collections.abc import Iterator

from testbed.channels.advice import channel_warnings
from testbed.channels.settings import MAX_TAPS
from testbed.coding.ldpc.checks import ParityChecks
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.settings import FrameSettings
from testbed.profile.model import Profile
from testbed.radios.radio import Traits
from testbed.receivers.estimators.training import training_warning
from testbed.receivers.registry import TRUE_CHANNEL
from testbed.settings.section import Section

_EMULATED_RADIO_KEYS = {"kind", "carrier_hz"}
# Each turns on something that happens to samples, of which the symbol level has none.
_WAVEFORM_KEYS = {
    *("tone_db", "band_noise_db", "burst_db", "gain_step_db"),
    *("carrier_leak_db", "tx_iq_gain_db", "tx_iq_phase_deg", "backoff_db"),
}


def setting_warnings(profile: Profile, frame: FrameFormat, traits: Traits) -> Iterator[str]:
    """`traits` are those of the samples' source."""
    is_told = all(name.endswith(TRUE_CHANNEL) for name in profile.receivers)
    is_emulated = traits.knows_channel or traits.impairs(profile.radio)
    if is_emulated:
        # At the symbol level, these receivers are given the channel's own length.
        is_unlimited = (is_told or profile.users.count) and not traits.has_waveform
        longest = MAX_TAPS if is_unlimited else profile.frame.max_delay_symbols
        yield from channel_warnings(
            profile.emulated, profile.waveform, longest, frame.repeat_symbols
        )
    learns_from_training = not (traits.has_waveform or is_told or frame.block.is_spread)
    if learns_from_training and (
        warning := training_warning(frame.block, profile.frame.max_delay_symbols)
    ):
        yield f"{warning} Raise frame.training_symbols, or lower frame.max_delay_symbols."
    yield from _spare_bits(profile.frame)
    if traits is profile.radio.traits:
        yield from _ignored_keys(profile, traits, is_emulated)


def _spare_bits(frame: FrameSettings) -> Iterator[str]:
    if not isinstance(frame.code, ParityChecks):
        return
    length, per_symbol = frame.code.length, frame.points.bits_per_symbol
    words, spare = divmod(frame.sent_bits, length)
    if spare >= per_symbol:
        yield (
            f"The block holds {words} of the code's words of {length:,} bits, and {spare:,} more "
            f"bits, which repeat some of them and lower the rate to {frame.code_rate:.3g}. To "
            f"measure the code as it is, set frame.data_symbols={-(-words * length // per_symbol)}."
        )


def _ignored_keys(profile: Profile, traits: Traits, is_emulated: bool) -> Iterator[str]:
    kind = f"radio.kind={profile.radio.kind}"
    is_emulator = not (traits.radiates or profile.radio.is_plug_in)
    if is_emulator and (keys := _changed(profile.radio) - _EMULATED_RADIO_KEYS):
        yield f"{kind} ignores {_spelt('radio', keys)}. To use a radio, set radio.kind=pluto."
    keys = _changed(profile.channel)
    if traits.radiates:
        keys -= {"antennas"}
        if profile.channel.antennas > profile.radio.rx_channels:
            yield f"{kind} ignores channel.antennas. To receive on two, set radio.rx_channels=2."
    if is_emulated:
        keys &= set() if traits.has_waveform else _WAVEFORM_KEYS
    if keys:
        remedy = "radio.impair=true" if traits.radiates else "radio.kind=emulator"
        yield f"{kind} ignores {_spelt('channel', keys)}. To apply a channel, set {remedy}."


def _changed(section: Section) -> set[str]:
    defaults = type(section).model_validate({})
    return {key for key, value in section if value != getattr(defaults, key)}


def _spelt(section: str, keys: set[str]) -> str:
    return ", ".join(f"{section}.{key}" for key in sorted(keys))
