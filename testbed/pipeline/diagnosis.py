"""Explains a capture without packets, as far as its samples tell."""

import math
from collections.abc import Iterator

import numpy as np

from testbed.captures.capture import Capture, Chunk
from testbed.dsp.arrays import Complexes
from testbed.link.waveform import Waveform
from testbed.pipeline.blind.estimate import guessed
from testbed.pipeline.blind.spectrum import strongest_centre
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.model import Profile
from testbed.sync.events import Packet
from testbed.sync.scanner import Scanner


def diagnosis(survey: SampleSurvey, scanner: Scanner, is_real: bool) -> str:
    """What was seen in place of packets, and what to check."""
    waveform, is_stream = scanner.waveform, scanner.frame.settings.stream
    packet_samples = round(scanner.frame.packet_symbols * waveform.samples_per_symbol)
    level = survey.level_text
    match = "A stream needs a BER under about 0.03 to lock"
    if not is_stream:
        match = (
            f"The best correlation with the preamble was {scanner.detector.best_score:.2f}, and a "
            f"packet needs {scanner.detector.threshold:.2f}"
        )
    if survey.count < packet_samples and not is_stream:
        seen = (
            f"The capture has {survey.count:,} samples and one packet takes {packet_samples:,}. "
            "Capture for longer."
        )
    elif not survey.peak:
        seen = "Every sample is zero. Check that the receiver was running."
    elif survey.is_line():
        line_hz = survey.strongest_cycles(is_real=is_real) * waveform.sample_rate_hz
        what = f"a tone near {line_hz:+,.0f} Hz" if line_hz else "a DC offset"
        seen = (
            f"The capture is mostly {what}, at {level}. Check that the transmitter sends packets, "
            "and on this carrier."
        )
    elif (band := survey.band_cycles(is_real=is_real)) is None:
        seen = (
            f"The capture looks like noise alone, at {level}. {match}. Check that the transmitter "
            "is on and on this carrier, or raise the gain."
        )
    else:
        low_hz, high_hz = (edge * waveform.sample_rate_hz for edge in band)
        seen = (
            f"There is a signal from {low_hz:+,.0f} to {high_hz:+,.0f} Hz, at {level}; the profile "
            f"expects one {waveform.bandwidth_hz:,.0f} Hz wide, within {scanner.search_hz:,.0f} "
            f"Hz of {waveform.center_offset_hz:+,.0f} Hz. {match}. Check the waveform and frame "
            "settings against the transmitter's. A wide interferer or very fast fading also hides "
            "packets."
        )
    return f"{'No stream was' if is_stream else 'No packets were'} found. {seen}"


def out_of_reach(profile: Profile, scanner: Scanner) -> str | None:
    """Where the emulator's own oscillators hid the packets. A new centre would move both ends."""
    offset_hz = abs(profile.channel.oscillator_ppm) * 1e-6 * profile.radio.carrier_hz
    if offset_hz <= (search_hz := scanner.search_hz):
        return None
    return (
        f"No packets were found. The emulated oscillators differ by {offset_hz:,.0f} Hz, and the "
        f"search reaches {search_hz:,.0f} Hz. Lower channel.oscillator_ppm or radio.carrier_hz, "
        "or raise the symbol rate."
    )


def remedies(survey: SampleSurvey, capture: Capture, profile: Profile) -> list[str]:
    """Tries the usual mistakes on an excerpt."""
    if likelier := capture.likelier_type():
        return [f"The bytes look more like {likelier} samples. Try --datatype {likelier}."]
    samples = np.concatenate(survey.excerpt)
    if not survey.peak:
        return []
    samples = (samples.astype(complex) / survey.peak).astype(np.complex64)
    for text, version, changed in _likely_settings(survey, samples, profile, capture.is_real):
        if _finds_packets(version, changed):
            return [text]
    return []


def _likely_settings(
    survey: SampleSurvey, samples: Complexes, profile: Profile, is_real: bool
) -> Iterator[tuple[str, Complexes, Profile]]:
    """Each with what to say if it finds packets."""
    frame, waveform = profile.frame, profile.waveform
    if not (is_real or frame.stream):  # A stream locks either way.
        change = "leave out" if profile.capture.swap_iq else "add"
        text = f"I and Q are swapped: packets appear with them exchanged, so {change} --swap-iq"
        yield f"{text}.", samples.conj(), profile
        if centre_hz := -waveform.center_offset_hz:  # It may have been read off the spectrum.
            text += f", and --set waveform.center_offset_hz={centre_hz:.0f}."
            yield text, samples.conj(), _with(profile, "waveform", center_offset_hz=centre_hz)
    if frame.layout and frame.differential:
        parts = [
            each.model_copy(update={"differential": not each.differential})
            if each.bits or each.hex
            else each
            for each in frame.layout
        ]
        change = "without" if any(each.differential for each in frame.layout) else "with"
        text = f"Packets appear {change} `differential: true` on the layout's sync word."
        yield text, samples, _with(profile, "frame", layout=tuple(parts))
    for changes in _likely_waveforms(survey, samples, waveform, is_real):
        options = " ".join(f"--set waveform.{key}={hz:.0f}" for key, hz in changes.items())
        text = f"Packets appear with {options}."
        if "symbol_rate_hz" in changes:
            text += " If that is not the symbol rate, the sample rate is wrong."
        yield text, samples, _with(profile, "waveform", **changes)


def _with(profile: Profile, section: str, **changes: object) -> Profile:
    return profile.model_copy(
        update={section: getattr(profile, section).model_copy(update=changes)}
    )


def _likely_waveforms(
    survey: SampleSurvey, samples: Complexes, waveform: Waveform, is_real: bool
) -> Iterator[dict[str, float]]:
    """Those that differ from the profile's."""
    clearest, rate_hz = Chunk(samples, 0).by_antenna[survey.clearest], waveform.sample_rate_hz
    if (centre := strongest_centre(clearest, waveform.symbol_rate_hz / rate_hz, is_real)) is None:
        return
    step_hz = 10 ** math.floor(math.log10(waveform.symbol_rate_hz / 50))
    moved = {"center_offset_hz": step_hz * round(centre * rate_hz / step_hz)}
    if abs(centre * rate_hz - waveform.center_offset_hz) > 5 * step_hz:
        yield moved
    if found := guessed(clearest, is_real=is_real):
        rate = {"symbol_rate_hz": float(f"{rate_hz / found.samples_per_symbol:.4g}")}
        if not math.isclose(rate["symbol_rate_hz"], waveform.symbol_rate_hz, rel_tol=2e-3):
            yield rate
            yield rate | {"center_offset_hz": float(f"{found.centre_cycles * rate_hz:.3g}")}


def _finds_packets(samples: Complexes, profile: Profile) -> bool:
    try:
        waveform = type(profile.waveform).model_validate(dict(profile.waveform))
        scanner = Scanner(
            profile.frame_format(), waveform, profile.radio.carrier_hz, mitigates=profile.mitigation
        )
    except ValueError:
        return False
    return any(isinstance(event, Packet) for event in scanner.events([Chunk(samples, 0)]))
