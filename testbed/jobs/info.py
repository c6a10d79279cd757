"""What `info` says of a recording."""

from typing import Any

import numpy as np

from testbed.captures.capture import Chunk
from testbed.captures.opening import CaptureSource, open_recording
from testbed.captures.recording import CHUNK_SAMPLES, ChoiceNeededError, Recording
from testbed.dsp.arrays import Complexes, energy, is_undamaged
from testbed.jobs.stored_capture import part_of, rate_of
from testbed.pipeline.blind.estimate import MOST_SAMPLES, Estimate, estimated
from testbed.pipeline.blind.profile_text import profile_text
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.loading import Layer, capture_settings
from testbed.text import as_text

_SURVEYED_CHUNKS = 16
_ALWAYS_SHOWN = {
    "symbol_rate_hz",
    "center_offset_hz",
    "rolloff",
    "likely_modulation",
    "frame_period_symbols",
}


def describe(source: CaptureSource, layer: Layer) -> dict[str, Any]:
    """What `info` prints. The signal's figures come from chunks spread through the file."""
    settings = capture_settings(layer)
    try:
        recording = open_recording(source, settings)
    except ChoiceNeededError as choice:
        return {"choice": str(choice), "warnings": []}
    (rate_hz, rate_source), count = rate_of(recording, layer), recording.sample_count
    part = part_of(recording, settings, rate_hz)
    survey, loudest = surveyed(recording, part)
    band = survey.band_cycles(is_real=recording.is_real)
    _, excerpt = excerpt_of(recording, part, survey, loudest, settings.swap_iq)
    likelier = recording.likelier_type()
    return {
        "format": recording.format,
        "sample_type": recording.sample_type,
        "real": recording.is_real,
        "channels": recording.channels,
        "samples": count,
        "sample_rate_hz": rate_hz,
        "sample_rate_source": rate_source,
        "duration_s": rate_hz and count / rate_hz,
        "carrier_hz": recording.segment_at(part.start).carrier_hz,
        "segments": len(recording.segments),
        "gaps": sum(segment.gap for segment in recording.segments[1:]),
        "description": recording.description,
        "packets_sent": recording.packets_sent,
        "level_dbfs": survey.level_dbfs if survey.peak else None,
        "full_scale": survey.full_scale,
        "clipped_share": survey.clipped_share(),
        "peak": survey.peak,
        "band_cycles_per_sample": band and list(band),
        "band_hz": band and rate_hz and [edge * rate_hz for edge in band],
        "band_centre_hz": band and rate_hz and sum(band) / 2 * rate_hz,
        **_signal_facts(estimated(excerpt, is_real=recording.is_real), rate_hz),
        "warnings": [
            *recording.warnings,
            *survey.warnings(),
            *([f"The bytes look more like {likelier} samples."] if likelier else []),
        ],
    }


def surveyed(recording: Recording, part: range) -> tuple[SampleSurvey, int]:
    """Also where the loudest chunk starts, which most likely holds the signal."""
    survey, energies = SampleSurvey(channels=recording.chosen), {}
    for start in part[:: max(CHUNK_SAMPLES, len(part) // _SURVEYED_CHUNKS)]:
        energies[start] = 0.0
        for chunk in recording.capture(range(start, min(start + CHUNK_SAMPLES, part.stop))).chunks:
            survey.add(Chunk(chunk.samples, start), in_depth=True)
            energies[start] += energy(_undamaged(chunk.samples).astype(complex))
    return survey, max(energies, key=energies.__getitem__)


def excerpt_of(
    recording: Recording, part: range, survey: SampleSurvey, loudest: int, swap_iq: bool
) -> tuple[int, Complexes]:
    """The clearest antenna's samples about the loudest chunk, and the index of the first."""
    first = max(part.start, min(loudest - MOST_SAMPLES // 4, part.stop - MOST_SAMPLES))
    stretch = recording.capture(range(first, part.stop)[:MOST_SAMPLES], swap_iq=swap_iq)
    clearest = survey.clearest
    return first, np.concatenate([_undamaged(each.by_antenna[clearest]) for each in stretch.chunks])


def _undamaged(samples: Complexes) -> Complexes:
    return np.where(is_undamaged(samples), samples, 0)


def _signal_facts(found: Estimate | None, rate_hz: float | None) -> dict[str, Any]:
    """Only what a lock has proved is stated. The profile holds the guesses too."""
    centre = found.centre_cycles if found and found.is_centre_sure else None
    profile, found = (
        found and profile_text(found, rate_hz),
        found if found and found.is_proven else None,
    )
    return {
        "likely_samples_per_symbol": found and found.samples_per_symbol,
        "symbol_rate_hz": found and rate_hz and rate_hz / found.samples_per_symbol,
        "center_cycles_per_sample": centre,
        "center_offset_hz": None if centre is None else rate_hz and rate_hz * centre,
        "rolloff": found and found.rolloff,
        "likely_modulation": found and found.modulation,
        "turn_per_symbol_deg": found and found.turn_per_symbol_deg,
        "frame_period_symbols": found and found.period_symbols,
        "profile": profile,
    }


def info_text(facts: dict[str, Any]) -> str:
    if "choice" in facts:
        return str(facts["choice"])
    lines = [
        f"{key:26} {_shown(value)}"
        for key, value in facts.items()
        if key not in ("warnings", "profile") and (value is not None or key in _ALWAYS_SHOWN)
    ]
    if facts["profile"]:
        lines += ["", "# A profile to start from:", facts["profile"].rstrip()]
    return "\n".join(lines)


def _shown(value: object) -> str:
    if value is None:
        return "not known"
    if isinstance(value, list):
        return " to ".join(map(_shown, value))
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return as_text(str(value))
