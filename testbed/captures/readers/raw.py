"""Samples and nothing else, perhaps after a header that is skipped."""

from pathlib import Path

from testbed.captures.byte_source import ByteSource
from testbed.captures.datatypes import datatype_of, find_datatype
from testbed.captures.file_names import facts_in_name
from testbed.captures.misreading import misreading_of, seems_interleaved
from testbed.captures.recording import Recording, UnclearFileError
from testbed.captures.sample_file import open_samples
from testbed.captures.settings import CaptureSettings
from testbed.errors import InputError

_USUAL_TYPES = {
    "cf32": "I/Q as 32-bit floats",
    "ci16": "I/Q as 16-bit integers",
    "ci8": "I/Q as signed bytes",
    "cu8": "I/Q as unsigned bytes",
    "rf32": "Real 32-bit floats",
    "ri16": "Real 16-bit integers",
}


def open_raw(path: Path, settings: CaptureSettings) -> Recording:
    source, header_bytes = ByteSource.of_file(path), settings.header_bytes or 0
    # Someone who has changed the extension of gqrx's file has changed its type too.
    by_suffix, named = find_datatype(path.suffix), facts_in_name(path).datatype
    is_named = named and not (by_suffix and by_suffix.is_complex)
    if not (
        type_name := settings.datatype or (named if is_named else by_suffix and by_suffix.name)
    ):
        raise UnclearFileError(
            f"the name of {path} does not give its sample type; add --datatype cf32, ci16, ci8, "
            "cu8 or another SigMF type",
            {label: ("datatype", name) for name, label in _USUAL_TYPES.items()},
        )
    if header_bytes >= source.size_bytes:
        raise InputError(f"--header-bytes is past the end of {path}, at {source.size_bytes:,}")
    datatype = datatype_of(type_name)
    recording = open_samples(source, datatype, 1, settings.channel, [(0, header_bytes)])
    if cause := misreading_of(source, datatype, header_bytes):
        recording.warnings.insert(0, f"{path.name} {cause}.")
    elif recording.is_real and not settings.datatype and seems_interleaved(recording):
        recording.warnings.append(
            f"{path.name} is read as real samples, but they look like I and Q in turn. If they "
            f"are, add --datatype c{datatype.name[1:]}."
        )
    return recording
