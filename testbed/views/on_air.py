"""All that a transmitter is sending, in words."""

from collections.abc import Iterator

from testbed.channels.settings import ChannelSettings
from testbed.profile.model import Profile
from testbed.views.applying import applies
from testbed.views.form import as_text, settings_of, settings_text
from testbed.views.spectra import hertz_text

_ALWAYS_NAMED = "channel.model", "channel.ebn0_db", "channel.oscillator_ppm"


def sending_text(profile: Profile, data: str) -> str:
    """`data` names the payload."""
    radio, waveform, frame = profile.radio, profile.waveform, profile.frame
    unit = radio.uri or radio.serial or radio.kind
    points = frame.modulation.upper() if isinstance(frame.mapping, str) else "your own points"
    parts = [
        f"{hertz_text(radio.carrier_hz)} at a gain of {radio.tx_gain_db:g} dB, from {unit}",
        f"{data} as {points}, {hertz_text(waveform.bandwidth_hz, 3)} wide"
        + f", centred {hertz_text(waveform.center_offset_hz)} off" * bool(waveform.center_offset_hz)
        + f", for {profile.users.count} users" * bool(profile.users.count),
    ]
    if radio.digital_loopback:
        parts.append("looped back inside the chip, with the transmitter muted")
    if radio.traits.impairs(radio):
        added = settings_text(dict(_impairments(profile)), most=None)
        parts.append(
            f"IMPAIRED before the DAC, across {hertz_text(waveform.sample_rate_hz)}: {added}"
        )
    return "; ".join(parts)


def _impairments(profile: Profile) -> Iterator[tuple[str, str]]:
    for key, text in settings_of(profile).items():
        section, _, name = key.partition(".")
        if section == "channel" and applies(key, profile):
            usual = as_text(ChannelSettings.model_fields[name].default)
            if key in _ALWAYS_NAMED or text != usual:
                yield key, text


def sweep_text(first: Profile, axes: dict[str, list[object]]) -> str:
    varied = "; ".join(f"{key} over {as_text(values)[1:-1]}" for key, values in axes.items())
    return sending_text(first, "random bits") + f". The sweep varies {varied}" * bool(axes)
