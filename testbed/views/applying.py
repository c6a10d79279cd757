"""Which profile keys bear on the task in hand, and the groups that a form shows them in."""

from collections.abc import Callable
from typing import get_args

from testbed.channels.settings import RandomModel
from testbed.channels.tap_profiles import TAP_PROFILES
from testbed.profile.model import Profile
from testbed.settings.array_setting import ArrayValue
from testbed.views.task import Task

_INTERFERENCE = "tone", "band_noise", "burst"
_FLAWS = (
    *("oscillator", "delay_symbols", "phase", "linewidth", "dc_offset", "carrier_leak", "tx_iq"),
    *("backoff", "iq_", "gain_step", "adc", "level"),
)
_SECTION_GROUPS = {"": "Receivers", "capture": "Recording"}
GROUPS = (
    *("Recording", "Radio", "Channel", "Interference", "Radio flaws"),
    *("Frame", "Waveform", "Receivers", "Users", "Sweep"),
)


def group_of(key: str) -> str:
    section, _, name = key.rpartition(".")
    if section == "channel" and name.startswith(_INTERFERENCE + _FLAWS):
        return "Interference" if name.startswith(_INTERFERENCE) else "Radio flaws"
    return _SECTION_GROUPS.get(section) or section.capitalize()


def _is_random(profile: Profile) -> bool:
    channel = profile.channel
    is_listed = isinstance(channel.taps, tuple) or channel.responses is not None
    return channel.model in get_args(RandomModel) and not is_listed


def _has_second_unit(profile: Profile) -> bool:
    return bool(profile.radio.rx_uri or profile.radio.rx_serial)


# Beyond their section's own condition. The names are within the section before them.
_CONDITIONS: list[tuple[str, str, Callable[[Profile], object]]] = [
    ("frame", "data_symbols", lambda p: p.frame.stream or not p.frame.is_described),
    ("frame", "training_symbols code", lambda p: not p.frame.is_described),
    ("frame", "frequency_interleaving", lambda p: not (p.frame.is_described or p.users.count)),
    ("frame", "rotation_deg turn_per_symbol_deg differential", lambda p: p.frame.is_described),
    ("frame", "scrambler variable_length", lambda p: p.frame.is_described and not p.frame.stream),
    ("frame", "layout known_symbols", lambda p: not (p.users.count or p.frame.stream)),
    ("frame", "stream", lambda p: not (p.users.count or p.frame.layout or p.frame.known_symbols)),
    ("waveform", "bt", lambda p: p.frame.modulation == "gmsk"),
    ("waveform", "pulse", lambda p: "msk" not in p.frame.modulation),
    ("frame", "modulation", lambda p: isinstance(p.frame.mapping, str)),
    (
        "waveform",
        "rolloff",
        lambda p: (
            str(p.waveform.pulse) in ("rrc", "raised-cosine") and "msk" not in p.frame.modulation
        ),
    ),
    ("waveform", "pulse_samples_per_symbol", lambda p: isinstance(p.waveform.pulse, ArrayValue)),
    ("radio", "rx_xo_correction_hz", _has_second_unit),
    ("radio", "rx_gain_db", lambda p: p.radio.rx_gain_mode == "manual"),
    ("channel", "taps", lambda p: p.channel.model in ("rayleigh", "bandpass", "custom")),
    ("channel", "responses", lambda p: p.channel.model in ("rayleigh", "custom")),
    ("channel", "decay_db_per_tap", lambda p: p.channel.model == "rayleigh" and _is_random(p)),
    ("channel", "delay_spread_ns", lambda p: p.channel.model in TAP_PROFILES),
    ("channel", "rician_k_db doppler_hz speed_kmh wave_speed_mps doppler_spread_hz", _is_random),
    ("channel", "power_fading", lambda p: _is_random(p) or p.channel.is_plug_in),
    # A transmitter has one antenna, and its DAC sets the level.
    ("channel", "antennas adc_bits level_dbfs", lambda p: p.radio.traits.knows_channel),
    (
        "channel",
        "noise_spread_db",
        lambda p: p.channel.antennas > 1 and p.radio.traits.knows_channel,
    ),
    ("channel", "tone_hz tones", lambda p: p.channel.tone_db is not None),
    ("channel", "band_noise_hz band_noise_width_hz", lambda p: p.channel.band_noise_db is not None),
    ("channel", "burst_duration_s burst_interval_s", lambda p: p.channel.burst_db is not None),
    ("channel", "gain_step_interval_s", lambda p: p.channel.gain_step_db),
    ("users", "taps doppler_per_chip", lambda p: p.users.fading),
]
_CONDITION_OF = {f"{s}.{name}": holds for s, names, holds in _CONDITIONS for name in names.split()}


def applies(key: str, profile: Profile, task: Task = Task.LINK) -> bool:
    holds = _CONDITION_OF.get(key)
    return _section_applies(key, profile, task) and bool(holds is None or holds(profile))


def _section_applies(key: str, profile: Profile, task: Task) -> bool:
    section, _, name = key.rpartition(".")
    traits = profile.radio.traits
    match section:
        case "":
            return task is not Task.SEND or name == "seed"
        case "capture":
            return task is Task.REPLAY or (
                task is Task.LISTEN and name == "sent" and profile.frame.is_described
            )
        case "sweep":
            return task is Task.LINK
        case "users":
            return not profile.frame.is_described and (name == "count" or bool(profile.users.count))
        case "radio":
            return _radio_key_applies(name, profile, task)
        case "channel":
            is_emulated = traits.knows_channel or traits.impairs(profile.radio)
            return (
                is_emulated and task.sends and (traits.has_waveform or group_of(key) == "Channel")
            )
    return True


def _radio_key_applies(name: str, profile: Profile, task: Task) -> bool:
    if name == "carrier_hz" or task is Task.REPLAY:
        return name == "carrier_hz"
    if name == "kind" or not (profile.radio.traits.radiates or profile.radio.is_plug_in):
        return name == "kind"
    if name in ("tx_gain_db", "impair"):
        return task.sends
    if name == "digital_loopback":
        return task is Task.LINK
    return task is not Task.SEND or not name.startswith(("rx_", "capture"))
