"""Opens a recording with the profile that applies to it, or converts it."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from testbed.captures.capture import Capture
from testbed.captures.opening import CaptureSource, name_of, open_recording
from testbed.captures.recording import Recording
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import pair_to_write, sigmf_pair
from testbed.captures.sigmf_writer import SigmfWriter
from testbed.errors import InputError
from testbed.files import claimed
from testbed.jobs.monitor import Monitor
from testbed.profile.loading import Layer, Setting, build_profile, capture_settings, stored_layer
from testbed.profile.model import Profile
from testbed.radios.registry import traits_of
from testbed.settings.section import Number
from testbed.settings.units import without_unit
from testbed.text import as_text

_RATE = "waveform.sample_rate_hz"
_MOST_USUAL_SAMPLES = 256  # A symbol.
Opener = Callable[[CaptureSource, CaptureSettings], Recording]


def open_replay(
    source: CaptureSource, layer: Layer, opener: Opener = open_recording
) -> tuple[Capture, Profile]:
    """The capture, and its own profile with `layer` on top. Its stated rate wins over both."""
    settings = capture_settings(layer)
    recording, path = opener(source, settings), name_of(source)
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
    rate_hz, rate_source = _settled_rate(recording, layer)
    if rate_hz:
        layer[_RATE] = Setting(rate_hz, str(path))
        default_hz = build_profile({}).waveform.symbol_rate_hz
        fits = 1.9999 <= rate_hz / default_hz <= _MOST_USUAL_SAMPLES
        if "waveform.symbol_rate_hz" not in layer and not fits:
            layer["waveform.symbol_rate_hz"] = Setting(rate_hz / 2, str(path))
            warnings.append(
                f"The default symbol rate does not suit {rate_hz:,.0f} Hz, so half of that was "
                "assumed. Set waveform.symbol_rate_hz."
            )
    if not traits_of(recording.provenance.source).has_waveform:  # No such run is ever recorded.
        recording.provenance = replace(recording.provenance, source=None)
    profile = build_profile(layer)
    if "radio.carrier_hz" not in layer and not profile.frame_format().has_header:
        # The default says nothing of another program's capture, and would only slow the search.
        profile = build_profile(layer | {"radio.carrier_hz": Setting(0, str(path))})
    rate_hz = profile.waveform.sample_rate_hz
    if not recording.sample_rate_hz and recording.format.startswith("SigMF"):
        warnings.append(
            f"{path.name} gives no sample rate, so the profile's {rate_hz:,.0f} Hz is used."
        )
    part = part_of(recording, settings, rate_hz)
    capture = recording.capture(part, swap_iq=settings.swap_iq)
    capture.rate_origin = rate_source or capture.rate_origin
    return capture, profile


def convert(
    source: CaptureSource, layer: Layer, out: Path, monitor: Monitor, force: bool
) -> dict[str, Any]:
    settings = capture_settings(layer)
    recording, path = open_recording(source, settings), name_of(source)
    rate_hz = _settled_rate(recording, layer)[0] or _given_rate_hz(layer)
    part = part_of(recording, settings, rate_hz)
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


def rate_of(recording: Recording, layer: Layer) -> tuple[float | None, str | None]:
    """The sample rate if one is known, and where it comes from."""
    if recording.sample_rate_hz:
        return recording.sample_rate_hz, "capture"
    if rate_hz := _given_rate_hz(layer):
        return rate_hz, "profile"
    return (hint.rate_hz, hint.source) if (hint := recording.rate_hint) else (None, None)


def _settled_rate(recording: Recording, layer: Layer) -> tuple[float | None, str | None]:
    """The recording's own rate. It takes the one that it hints at, unless the profile has one."""
    if recording.sample_rate_hz or not (hint := recording.rate_hint):
        return recording.sample_rate_hz, None
    if (rate_hz := _given_rate_hz(layer)) is None:
        recording.sample_rate_hz = hint.rate_hz
        return hint.rate_hz, hint.source
    if not math.isclose(rate_hz, hint.rate_hz, rel_tol=1e-6):
        recording.warnings.append(
            f"The {hint.source} gives a rate of {hint.rate_hz:,.0f} Hz, but the profile's "
            f"{rate_hz:,.0f} Hz is used."
        )
    return None, None


def _given_rate_hz(layer: Layer) -> float | None:
    if _RATE not in layer:
        return None
    try:
        rate_hz = TypeAdapter(Annotated[Number, Field(ge=1, le=1e11)]).validate_python(
            without_unit(_RATE, layer[_RATE].value)
        )
    except ValueError:
        raise InputError(
            f"{layer[_RATE].origin}: {_RATE} should be a rate from 1 Hz to 100 GHz"
        ) from None
    return float(rate_hz)


def part_of(recording: Recording, settings: CaptureSettings, rate_hz: float | None) -> range:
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
