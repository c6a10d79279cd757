"""The formats of array files, and what every reader of a file shares."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError, TestbedError
from testbed.settings.arrays import hdf5, matlab, numpy_files, octave, table
from testbed.settings.arrays.variables import Contents
from testbed.settings.encoding import HEAD_BYTES


@dataclass(frozen=True)
class ArrayFormat:
    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path, bytes], bool]  # Given the file and its first bytes.
    read: Callable[[Path], Contents]


NPY = ArrayFormat("NumPy", (".npy",), numpy_files.is_npy, numpy_files.read_npy)
TEXT = ArrayFormat("text", (".csv", ".tsv", ".txt"), table.is_table, table.read_table)
# MATLAB 7.3 is HDF5, and Octave's text has rows of numbers, so each comes before its like.
ARRAY_FORMATS = (
    NPY,
    ArrayFormat("NumPy archive", (".npz",), numpy_files.is_npz, numpy_files.read_npz),
    ArrayFormat("HDF5", (".h5", ".hdf5", ".hdf"), hdf5.is_hdf5, hdf5.read_hdf5),
    ArrayFormat("Octave", (), octave.is_octave, octave.read_octave),
    ArrayFormat("MATLAB", (".mat",), matlab.is_matlab, matlab.read_matlab),
    TEXT,
)


def head_of(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file")
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


@contextmanager
def damage_reported(path: Path, format_name: str) -> Iterator[None]:
    """The libraries raise every kind of error for a damaged file."""
    try:
        yield
    except (TestbedError, MemoryError):
        raise
    except Exception as error:
        reason = (str(error).partition("\n")[0] or type(error).__name__)[:200]
        if "pickle" in reason or "Python objects" in reason:
            reason = "it holds Python objects, which are never loaded; save np.concatenate of them"
        raise InputError(f"{path} is not a readable {format_name} file: {reason}") from error
