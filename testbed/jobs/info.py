"""What `info` says of a recording."""

from pathlib import Path
from typing import Any

import numpy as np

from testbed.captures.capture import Chunk
from testbed.captures.opening import open_recording
from testbed.captures.recording import CHUNK_SAMPLES, ChoiceNeededError
from testbed.jobs.stored_capture import part_of, rate_of
from testbed.pipeline.diagnosis import symbol_rate_cycles
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.loading import Layer, capture_settings
from testbed.text import as_text

_SURVEYED_CHUNKS = 16


def describe(path: Path, layer: Layer) -> dict[str, Any]:
    """What `info` prints. The signal's figures come from chunks spread through the file."""
    settings = capture_settings(layer)
    try:
        recording = open_recording(path, settings)
    except ChoiceNeededError as choice:
        return {"choice": str(choice), "warnings": []}
    (rate_hz, rate_source), count = rate_of(recording, layer), recording.sample_count
    part, survey = part_of(recording, settings, rate_hz), SampleSurvey()
    for start in part[:: max(CHUNK_SAMPLES, len(part) // _SURVEYED_CHUNKS)]:
        for chunk in recording.capture(range(start, min(start + CHUNK_SAMPLES, part.stop))).chunks:
            survey.add(Chunk(chunk.samples, start), in_depth=True)
    band = survey.band_cycles(is_real=recording.is_real)
    excerpt = np.concatenate(survey.excerpt).astype(complex)
    symbol_cycles = band and symbol_rate_cycles(excerpt, band)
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
        "likely_samples_per_symbol": symbol_cycles and 1 / symbol_cycles,
        "warnings": [
            *recording.warnings,
            *survey.warnings(),
            *([f"The bytes look more like {likelier} samples."] if likelier else []),
        ],
    }


def info_text(facts: dict[str, Any]) -> str:
    if "choice" in facts:
        return str(facts["choice"])
    shown = {key: value for key, value in facts.items() if key != "warnings" and value is not None}
    return "\n".join(f"{key:26} {_shown(value)}" for key, value in shown.items())


def _shown(value: object) -> str:
    if isinstance(value, list):
        return " to ".join(map(_shown, value))
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return as_text(str(value))
