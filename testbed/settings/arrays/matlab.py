"""Reads a MATLAB file before version 7.3, in a process of its own.

SciPy's reader is compiled code, and a damaged file can crash it.
"""

import re
import struct
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.memory import check_expansion, check_memory
from testbed.settings.arrays.variables import Contents, Variable

_HEADER_BYTES, _COMPRESSED = 128, 15
# It has no mark, but a small type, two sizes, 0 or 1 for complex, and the length of a name.
_VERSION_4 = re.compile(rb"..\0\0.{8}[\0\1]\0{3}.\0{3}\w|\0\0.{10}\0{3}[\0\1]\0{3}.\w", re.DOTALL)
_COPIES = 2  # Its real and imaginary parts, and the array that they are joined in.


def is_matlab(path: Path, head: bytes) -> bool:
    if head.startswith(b"MATLAB") and head.startswith((b"IM", b"MI"), _HEADER_BYTES - 2):
        return True
    return _VERSION_4.match(head) is not None and path.suffix.lower() == ".mat"


def read_matlab(path: Path) -> Contents:
    """Every numeric array. A struct's fields have dotted names, and a cell's members numbers."""
    check_expansion(path, size_bytes := _unpacked_bytes(path))
    check_memory(_COPIES * size_bytes, str(path), "save it with -v7.3, which is streamed")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "arrays.npz")
        # -P keeps the script's folder, and any file in it, from being imported.
        command = [sys.executable, "-P", "-W", "ignore", __file__, str(path), str(copy)]
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", check=False
        )
        if done.returncode:
            reason = done.stderr.strip().rpartition("\n")[2][:200] or "the reader crashed"
            raise InputError(f"{path} is not a readable MATLAB file: {reason}")
        with np.load(copy) as arrays:
            held = {name.removeprefix("="): Variable.held(arrays[name]) for name in arrays}
    return Contents("MATLAB", held, by_columns=True)


def _unpacked_bytes(path: Path) -> int:
    """Each variable starts with its type and size. A compressed one holds the same pair inside."""
    total_bytes = 0
    with path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_HEADER_BYTES)[-2:])
        while order and len(tag := file.read(8)) == 8:
            (kind, size_bytes), start = struct.unpack(order, tag), file.tell()
            if kind == _COMPRESSED:
                with suppress(zlib.error):  # The reader reports that.
                    tag = zlib.decompressobj().decompress(file.read(1024), 8).ljust(8, b"\0")
            # A size that is merely damaged is for the reader to report.
            stated = struct.unpack(order, tag)[1]
            total_bytes += stated if kind == _COMPRESSED else min(stated, path.stat().st_size)
            if not size_bytes:
                break
            file.seek(start + size_bytes)
    return total_bytes


def _arrays(tree: Any, name: str) -> Iterator[tuple[str, Any]]:
    if hasattr(tree, "_fieldnames"):  # SciPy leaves a struct so, in a cell of mixed members.
        tree = {key: getattr(tree, key) for key in tree._fieldnames}
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield from _arrays(value, f"{name}.{key}" if name else key)
    elif isinstance(tree, list) or (isinstance(tree, np.ndarray) and tree.dtype == object):
        members = tree if isinstance(tree, list) else tree.ravel("F")
        for number, value in enumerate(members, 1):
            yield from _arrays(value, f"{name}{{{number}}}")
    elif isinstance(tree, np.ndarray | int | float | complex) and not name.startswith("__"):
        array = np.asarray(tree)
        if array.dtype.kind in "iufc":
            yield f"={name}", array  # The sign keeps a name from being one of savez's own.


def _in_their_classes(path: str) -> dict[str, Any]:
    """MATLAB stores doubles that are whole numbers as small integers, which would read as samples
    of that type. SciPy can cast them back, but then drops imaginary parts, so it reads twice.
    """
    from scipy.io import loadmat, matlab

    arrays = dict(_arrays(loadmat(path, simplify_cells=True), ""))
    whole = {name: each for name, each in arrays.items() if each.dtype.kind in "iu"}
    if matlab.matfile_version(path)[0] == 0:  # Version 4 has no class but double.
        return arrays | {name: each.astype(float) for name, each in whole.items()}
    cast = _arrays(loadmat(path, simplify_cells=True, mat_dtype=True), "") if whole else ()
    return arrays | {name: each for name, each in cast if name in whole}


if __name__ == "__main__":
    np.savez(sys.argv[2], **_in_their_classes(sys.argv[1]))
