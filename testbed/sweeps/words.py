"""Receivers and settings in words, for figures. Tables and JSON keep the profile's own names."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from testbed.plugins.parameters import Spelling, text_of
from testbed.radios.registry import RADIOS
from testbed.receivers.registry import TRUE_CHANNEL, built_in_name
from testbed.settings.key_words import capitalised, name_and_unit
from testbed.sweeps.results import EBN0, Results, shown

BOUND_LABEL = "bound without interference"
RECEIVERS = {
    "iterated-search": "iterated, with a sequence search",
    "iterated-soft": "iterated, soft decisions",
    "iterated": "iterated, hard decisions",
    "iterated-unguarded": "iterated, hard decisions, never stopped",
    "mmse-le": "MMSE linear equalizer",
    "zf-le": "zero-forcing linear equalizer",
    "mmse-dfe": "MMSE DFE",
    "zf-dfe": "zero-forcing DFE",
    "rls-dfe": "RLS DFE",
    "mlsd": "MLSD",
    "matched-filter": "matched filter",
    "decorrelator": "decorrelator",
    "mmse": "linear MMSE detector",
    "multistage": "multistage detector",
    "rls-linear": "linear RLS detector",
    "optimum": "optimum detector",
    "kalman-mmse": "Kalman MMSE equalizer",
    "kalman-zf": "Kalman zero-forcing equalizer",
    "kalman-mf": "Kalman matched filter",
    "kalman-dfe": "Kalman DFE",
}
_CHANNELS = {
    "flat": "a flat channel",
    "1+d": "the 1 + D channel",
    "proakis-b": "the Proakis B channel",
    "proakis-c": "the Proakis C channel",
    "bandpass": "a bandpass channel",
    "custom": "given taps",
}
# Where a key's last part does not say enough by itself.
_NAMES = {
    "users.count": "users",
    "users.spreading": "chips a symbol",
    "users.taps": "fading taps",
    "channel.model": "channel",
    "channel.doppler_hz": "Doppler shift",
    "channel.doppler_spread_hz": "Doppler spread",
    "channel.oscillator_ppm": "oscillator error",
    "channel.backoff_db": "amplifier back-off",
    "channel.tone_db": "tone's level",
    "channel.tone_hz": "tone's frequency",
    "channel.band_noise_db": "noise band's level",
    "channel.band_noise_hz": "noise band's centre",
    "channel.burst_db": "bursts' level",
    "frame.max_delay_symbols": "symbols of greatest delay",
    "radio.kind": "radio",
}
_COUNTED = ("symbol", "taps", "users", "antennas", "passes", "tones", "bits")


def _name_and_unit(key: str) -> tuple[str, str]:
    name, unit = name_and_unit(key)
    return _NAMES.get(key, name), unit


def axis_label(key: str) -> str:
    name, unit = _name_and_unit(key)
    return capitalised(name) + f", {unit}" * bool(unit)


def quantity(key: str) -> str:
    """For the middle of a title."""
    return _name_and_unit(key)[0]


def setting_words(key: str, text: str) -> str:
    """`text` is the value as a profile would spell it.

    >>> setting_words("users.count", "32"), setting_words("frame.frequency_interleaving", "false")
    ('32 users', 'without frequency interleaving')
    """
    name, unit = _name_and_unit(key)
    if text in ("true", "false"):
        return f"{'with' if text == 'true' else 'without'} {name}"
    if key == "frame.modulation":
        return text.upper().replace("QAM", "-QAM").replace("8PSK", "8-PSK").replace("6PSK", "6-PSK")
    if key == "frame.code":
        return _code_words(text)
    if key == "channel.model" and text in _CHANNELS:
        return _CHANNELS[text]
    if text.startswith(f"{name} "):  # A layout's place in a list stands for it.
        return text
    if text == "none":
        return "no noise" if key == EBN0 else f"{name} not set"
    if text.isdigit() and not unit and any(word in name for word in _COUNTED):
        return f"{int(text):,} {name}"
    return f"{name} {text}" + f" {unit}" * bool(unit and text[-1:].isdigit())


def _code_words(name: str) -> str:
    if name in ("1/2", "3/4"):
        return f"K = 7 code, rate {name}"
    if name.startswith("ldpc-"):
        return f"LDPC code, rate {name.removeprefix('ldpc-').replace('-notch', ', for notches')}"
    return "no code" if name == "none" else f"code {name}"


def receiver_words(name: str) -> str:
    """Without the mark of a true channel. A plug-in keeps the name that its author gave it."""
    if (built_in := built_in_name(name)) is None:
        return name.removesuffix(TRUE_CHANNEL)
    given = Spelling.of(name).parameters.items()
    listed = ", ".join(setting_words(key, text_of(value)) for key, value in given)
    return RECEIVERS[built_in] + f" ({listed})" * bool(listed)


def conditions(sweeps: Sequence[Results]) -> list[str]:
    """What holds at every point of all these sweeps."""
    first, *others = (
        _conditions_at(results, index) for results in sweeps for index in range(len(results.points))
    )
    return [each for each in first if all(each in other for other in others)]


def _conditions_at(results: Results, index: int) -> list[str]:
    value = partial(results.value, index)

    def worded(key: str) -> str:
        return setting_words(key, shown(value(key)))

    said = [] if isinstance(value("frame.mapping"), list | dict) else [worded("frame.modulation")]
    said += [worded("frame.code")] if isinstance(value("frame.code"), str) else []
    if value("users.count"):
        said.append(worded("users.count"))
    radio = RADIOS.get(value("radio.kind"))  # A stored name must not import a plug-in.
    if radio and radio.traits.knows_channel:
        said += [_channel_words(value("channel.model"), value("channel.taps")), worded(EBN0)]
        if value("channel.responses") is not None:
            said[-2] = "measured responses"
        said += [worded("channel.doppler_hz")] if value("channel.doppler_hz") else []
    return said


def _channel_words(model: str, taps: Any) -> str:
    if isinstance(taps, list):
        return f"{len(taps)} given taps"
    return f"{taps} Rayleigh taps" if model == "rayleigh" else setting_words("channel.model", model)
