"""Opens a recording with the profile that applies to it, and describes or converts it."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter

from testbed.captures.capture import Capture, Chunk
from testbed.captures.opening import open_recording
from testbed.captures.recording import CHUNK_SAMPLES, ChoiceNeededError, Recording
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import pair_to_write, sigmf_pair
from testbed.captures.sigmf_writer import SigmfWriter
from testbed.errors import InputError
from testbed.files import claimed
from testbed.jobs.monitor import Monitor
from testbed.link.waveform import MAX_SAMPLES_PER_SYMBOL
from testbed.pipeline.diagnosis import symbol_rate_cycles
from testbed.pipeline.survey import SampleSurvey
from testbed.profile.loading import Layer, Setting, build_profile, capture_settings, stored_layer
from testbed.profile.model import Profile
from testbed.radios.registry import traits_of
from testbed.settings.section import Number
from testbed.text import as_text

_RATE = "waveform.sample_rate_hz"
_SURVEYED_CHUNKS = 16


def open_replay(path: Path, layer: Layer) -> tuple[Capture, Profile]:
    """The capture, and its own profile with `layer` on top. The capture's rate wins over both."""
    settings = capture_settings(layer)
    recording = open_recording(path, settings)
    stored, plug_ins = stored_layer(recording.provenance.profile, f"the profile in {path}")
    warnings = recording.warnings
    if plug_ins and "receivers" not in layer:
        warnings.append(
            f"The recording names the receivers {', '.join(plug_ins)}. A recording cannot load "
            "code; name them with --receiver to run them."
        )
    if recording.is_real:  # A search as wide as a radio needs would reach the signal's image.
        stored["radio.carrier_hz"] = Setting(0, str(path))
    elif (carrier_hz := recording.segments[0].carrier_hz) and 0 < carrier_hz < 1e12:
        stored["radio.carrier_hz"] = Setting(carrier_hz, str(path))
    layer = stored | layer
    recording.files += layer.files
    if rate_hz := recording.sample_rate_hz:
        layer[_RATE] = Setting(rate_hz, str(path))
        default_hz = build_profile({}).waveform.symbol_rate_hz
        fits = 1.9999 <= rate_hz / default_hz <= MAX_SAMPLES_PER_SYMBOL
        if "waveform.symbol_rate_hz" not in layer and not fits:
            layer["waveform.symbol_rate_hz"] = Setting(rate_hz / 2, str(path))
            warnings.append(
                f"The default symbol rate does not suit {rate_hz:,.0f} Hz, so half of that was "
                "assumed. Set waveform.symbol_rate_hz."
            )
    if not traits_of(recording.provenance.source).has_waveform:  # No such run is ever recorded.
        recording.provenance = replace(recording.provenance, source=None)
    profile = build_profile(layer)
    rate_hz = profile.waveform.sample_rate_hz
    if not recording.sample_rate_hz and recording.format.startswith("SigMF"):
        warnings.append(
            f"{path.name} gives no sample rate, so the profile's {rate_hz:,.0f} Hz is used."
        )
    part = _part(recording, settings, rate_hz)
    return recording.capture(part, swap_iq=settings.swap_iq), profile


def describe(path: Path, layer: Layer) -> dict[str, Any]:
    """What `info` prints. The signal's figures come from chunks spread through the file."""
    settings = capture_settings(layer)
    try:
        recording = open_recording(path, settings)
    except ChoiceNeededError as choice:
        return {"choice": str(choice), "warnings": []}
    rate_hz, count = recording.sample_rate_hz or _given_rate_hz(layer), recording.sample_count
    part, survey = _part(recording, settings, rate_hz), SampleSurvey()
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
        "sample_rate_source": "capture" if recording.sample_rate_hz else rate_hz and "profile",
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


def convert(path: Path, layer: Layer, out: Path, monitor: Monitor, force: bool) -> dict[str, Any]:
    settings = capture_settings(layer)
    recording = open_recording(path, settings)
    rate_hz = recording.sample_rate_hz or _given_rate_hz(layer)
    part = _part(recording, settings, rate_hz)
    is_short = recording.sample_type[1:].startswith(("i16", "i8", "u16", "u8"))
    capture = replace(
        recording.capture(part, swap_iq=settings.swap_iq),
        sample_rate_hz=rate_hz,
        datatype=("r" if recording.is_real else "c") + ("i16_le" if is_short else "f32_le"),
    )
    description = recording.description or f"Converted from {as_text(path.name)}."
    with claimed(pair_to_write(out), force=force, inputs=[*layer.files, *recording.files]):
        writer, count = SigmfWriter(out, capture, description, live=False), 0
        for chunk in capture.chunks:
            capture.carrier_hz = recording.segment_at(chunk.index).carrier_hz
            writer.write(chunk)
            count += len(chunk.samples)
            monitor.on_progress(count / len(part))
            if monitor.stop.is_set():
                break
        # A copy must not vouch for an emulator's samples that were cut since.
        is_doubtful = capture.provenance.source is not None and capture.provenance.is_altered
        writer.close(complete=count == len(part) and not is_doubtful)
    files = [str(file) for file in sigmf_pair(out)]
    return {
        "files": files,
        "samples": count,
        "sample_rate_hz": rate_hz,
        "warnings": capture.warnings,
    }


def _given_rate_hz(layer: Layer) -> float | None:
    if _RATE not in layer:
        return None
    try:
        rate_hz = TypeAdapter(Annotated[Number, Field(ge=1, le=1e11)]).validate_python(
            layer[_RATE].value
        )
    except ValueError:
        raise InputError(
            f"{layer[_RATE].origin}: {_RATE} should be a number from 1 to 1e11"
        ) from None
    return float(rate_hz)


def _part(recording: Recording, settings: CaptureSettings, rate_hz: float | None) -> range:
    count = recording.sample_count
    if not settings.start_s and settings.duration_s is None:
        return range(count)
    if rate_hz is None:
        raise InputError(f"--start and --duration need the sample rate; add --set {_RATE}=HZ")
    start = round(settings.start_s * rate_hz)
    if start >= count:
        raise InputError(f"--start is past the end of the capture, at {count / rate_hz:g} s")
    length = count if settings.duration_s is None else max(1, round(settings.duration_s * rate_hz))
    return range(start, min(count, start + length))
