"""NumPy's `.npy` and `.npz`. Nothing is unpickled."""

import math
import struct
from functools import partial
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from testbed.memory import check_expansion, check_memory
from testbed.settings.arrays.variables import Contents, Variable

_ZIP_MAGIC = b"PK\x03\x04"
_FIRST_MEMBER = struct.Struct("<4s22xH2x")  # The magic and the length of the name that follows.


def is_npy(path: Path, head: bytes) -> bool:
    return head.startswith(np.lib.format.MAGIC_PREFIX)


def is_npz(path: Path, head: bytes) -> bool:
    magic, name_bytes = _FIRST_MEMBER.unpack_from(head.ljust(_FIRST_MEMBER.size))
    return magic == _ZIP_MAGIC and head[_FIRST_MEMBER.size :][:name_bytes].endswith(b".npy")


def read_npy(path: Path) -> Contents:
    """Saving again and again to one open file makes several arrays, named as in a `.npz`."""
    data = np.memmap(path, np.uint8, "r")
    arrays: list[Any] = []
    with path.open("rb") as file:
        while not arrays or is_npy(path, data[file.tell() :][:8].tobytes()):
            shape, is_fortran, dtype = _header(file)
            if dtype.hasobject:
                raise ValueError("it holds Python objects")
            size_bytes, start = math.prod(shape) * dtype.itemsize, file.tell()
            if size_bytes > len(data) - start:
                if arrays:
                    warning = f"{path.name} ends inside its last array, which was left out."
                    return Contents("NumPy", _named(arrays), warnings=[warning])
                raise ValueError(f"it has {len(data) - start:,} of its {size_bytes:,} bytes")
            arrays.append(np.ndarray(shape, dtype, data, start, order="F" if is_fortran else "C"))
            file.seek(start + size_bytes)
    return Contents("NumPy", _named(arrays))


def _named(arrays: list[Any]) -> dict[str, Variable]:
    is_one = len(arrays) == 1
    return {"" if is_one else f"arr_{n}": Variable.held(each) for n, each in enumerate(arrays)}


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def read_npz(path: Path) -> Contents:
    def load(name: str, size_bytes: int) -> Any:
        check_expansion(path, size_bytes)
        check_memory(size_bytes, str(path), "save the samples as a .npy, which is streamed")
        with ZipFile(path) as archive, archive.open(name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables = {}
    with ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                shape, _, dtype = _header(file)
            loader = partial(load, name, math.prod(shape) * dtype.itemsize)
            variables[name.removesuffix(".npy")] = Variable(shape, dtype, loader)
    return Contents("NumPy", variables)
