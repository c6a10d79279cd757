"""Chooses the reader for a capture's file."""

from collections.abc import Callable
from pathlib import Path

from testbed.captures import array_files
from testbed.captures.datatypes import datatype_of, find_datatype
from testbed.captures.recording import Recording
from testbed.captures.sample_file import ByteSource, open_samples
from testbed.captures.settings import CaptureSettings
from testbed.captures.sigmf_files import is_archive, open_archive, open_pair
from testbed.captures.sigmf_names import sigmf_pair
from testbed.errors import InputError, TestbedError
from testbed.settings.bundled import bundled_captures

_Reader = Callable[[Path, CaptureSettings], Recording]
_ARRAY_READERS: dict[str, _Reader] = {
    ".npy": array_files.open_npy,
    ".npz": array_files.open_npz,
    ".mat": array_files.open_mat,
    ".wav": array_files.open_wav,
}


def is_capture(path: Path) -> bool:
    """Whether the name points to a capture and not to a profile."""
    if path.suffix.lower() in (".yaml", ".yml"):
        return False
    return _reader(_located(path)) is not None or path.suffix.lower() in (
        ".bin",
        ".dat",
        ".raw",
        ".iq",
    )


def open_recording(path: Path, settings: CaptureSettings) -> Recording:
    path = _located(path)
    reader = _reader(path)
    if reader is not open_pair or (settings.datatype and path.is_file() and _is_data(path)):
        if not path.exists():
            raise InputError(
                f"there is no capture {path}; the bundled ones are {', '.join(bundled_captures())}"
            )
        if (size_bytes := ByteSource.of_file(path).size_bytes) == 0:
            raise InputError(f"{path} holds no samples ({size_bytes} bytes)")
        reader = _open_raw if settings.datatype and reader in (None, open_pair) else reader
    if reader is None:
        raise InputError(
            f"the name of {path} does not give its sample type; add --datatype cf32, ci16, ci8, "
            "cu8 or another SigMF type"
        )
    try:
        recording = reader(path, settings)
    except (TestbedError, MemoryError):
        raise
    except Exception as error:  # The libraries raise every kind of error for a damaged file.
        reason = (str(error).partition("\n")[0] or type(error).__name__)[:200]
        if "pickle" in reason or "Python objects" in reason:
            reason = "it holds Python objects, which are never loaded, or is not NumPy's at all"
        raise InputError(f"{path} is not a readable {path.suffix} file: {reason}") from error
    # A pair of the same name would be read in its place.
    recording.files += (path, *sigmf_pair(path))
    return recording


def _open_raw(path: Path, settings: CaptureSettings) -> Recording:
    datatype = datatype_of(settings.datatype or path.suffix)
    return open_samples(ByteSource.of_file(path), datatype, 1, settings.channel)


def _reader(path: Path) -> _Reader | None:
    if path.is_file() and is_archive(path):
        return open_archive
    if not path.is_file() and _is_pair(path):
        return open_pair
    if find_datatype(path.suffix):
        return _open_raw
    return _ARRAY_READERS.get(path.suffix.lower(), open_pair if _is_pair(path) else None)


def _is_pair(path: Path) -> bool:
    return any(file.exists() for file in sigmf_pair(path))


def _is_data(path: Path) -> bool:
    """Whether it is a SigMF data file whose metadata is gone."""
    return not sigmf_pair(path)[0].exists()


def _located(path: Path) -> Path:
    """A user's own file wins over a bundled sample of the same name."""
    if path.is_file() or _is_pair(path):
        return path
    archive = Path(f"{path}.sigmf")
    return archive if archive.is_file() else bundled_captures().get(str(path), path)
