"""Chooses the reader for a capture's file: by its content, or failing that by its name."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from testbed.captures.datatypes import find_datatype
from testbed.captures.file_names import add_named_facts, facts_in_name
from testbed.captures.readers.memory import ARRAY_NAME, open_array
from testbed.captures.readers.registry import RAW, READERS, SIGMF, Reader
from testbed.captures.readers.unread import refuse_unread_format
from testbed.captures.recording import Recording
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_names import DATA_SUFFIX, META_SUFFIX, sigmf_pair
from testbed.errors import InputError
from testbed.settings.arrays.formats import damage_reported, head_of
from testbed.settings.bundled import bundled_captures

CaptureSource = Path | NDArray[Any]
_UNTYPED_SUFFIXES = (".bin", ".dat", ".raw", ".iq", ".bb")
_USUAL_TYPES = (".cf32", ".cfile", ".f32", ".ci16", ".cs16", ".s16", ".ci8", ".cs8", ".s8", ".cu8")


def usual_suffixes() -> list[str]:
    listed = (suffix for reader in READERS for suffix in reader.suffixes)
    return [META_SUFFIX, DATA_SUFFIX, *listed, *_USUAL_TYPES, *_UNTYPED_SUFFIXES]


def is_capture(path: Path) -> bool:
    """Whether the name points to a capture and not to a profile."""
    path, suffix = _located(path), path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        return False
    with suppress(InputError, OSError):  # Opening it will say what is wrong.
        if _by_content(path, head_of(path)):
            return True
    # Some editors add .txt to a profile's name.
    return suffix in _UNTYPED_SUFFIXES or (suffix != ".txt" and _by_name(path) is not None)


def name_of(source: CaptureSource) -> Path:
    return source if isinstance(source, Path) else ARRAY_NAME


def open_recording(source: CaptureSource, settings: CaptureSettings) -> Recording:
    if not isinstance(source, Path):
        return open_array(source, settings)
    path = _located(source)
    reader = reader_of(path, settings)
    with damage_reported(path, reader.name):
        recording = reader.open(path, settings)
    if reader is not SIGMF:
        add_named_facts(recording, path, is_typed=reader is RAW and not settings.datatype)
    # A pair of the same name would be read in its place.
    recording.files += (path, *sigmf_pair(path))
    return recording


def reader_of(path: Path, settings: CaptureSettings) -> Reader:
    path = _located(path)
    is_part = path.suffix.lower() in (META_SUFFIX, DATA_SUFFIX) and sigmf_pair(path)[0].exists()
    if is_part or (not path.is_file() and _is_pair(path)):
        if settings.header_bytes:
            raise InputError(
                f"--header-bytes is for raw files; in {path}, set core:header_bytes instead"
            )
        return SIGMF
    if not path.exists():
        raise InputError(
            f"there is no capture {path}; the bundled ones are {', '.join(bundled_captures())}"
        )
    if not (head := head_of(path)):
        raise InputError(f"{path} holds no samples (0 bytes)")
    if settings.header_bytes is not None:
        return RAW
    if reader := _by_content(path, head):
        return reader
    reader = _by_name(path)
    if reader is SIGMF and sigmf_pair(path)[0].exists():
        return reader
    refuse_unread_format(path, head, is_typed=settings.datatype is not None)
    return RAW if settings.datatype or reader is None else reader


def _by_content(path: Path, head: bytes) -> Reader | None:
    return next((reader for reader in READERS if reader.recognises(path, head)), None)


def _by_name(path: Path) -> Reader | None:
    if find_datatype(path.suffix):
        return RAW
    found = next((each for each in READERS if path.name.lower().endswith(each.suffixes)), None)
    return found or (SIGMF if _is_pair(path) else RAW if facts_in_name(path).datatype else None)


def _is_pair(path: Path) -> bool:
    return any(file.exists() for file in sigmf_pair(path))


def _located(path: Path) -> Path:
    """A user's own file wins over a bundled sample of the same name."""
    if path.is_file() or _is_pair(path):
        return path
    archive = Path(f"{path}.sigmf")
    return archive if archive.is_file() else bundled_captures().get(str(path), path)
