"""Gathers the numbers parsed from a text file, on disk if they are many."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from testbed.errors import DeviceError, InputError

MAX_TEXT_BYTES = 2**30  # Text is parsed whenever it is opened, and this much takes up to a minute.
BLOCK_LETTERS = 2**20
_MEMORY_BYTES = 2**24


def check_text_size(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> None:
    if path.stat().st_size > most_bytes:
        raise InputError(
            f"{path} is over the limit of {most_bytes >> 20:,} MiB of text; save it as .npy or .mat"
        )


def spooled(blocks: Iterable[NDArray[Any]], dtype: DTypeLike) -> NDArray[Any]:
    """All their values as one vector."""
    with tempfile.SpooledTemporaryFile(_MEMORY_BYTES) as file:
        for block in blocks:
            with np.errstate(over="ignore", invalid="ignore"):  # What will not fit reads as damage.
                data = block.astype(dtype).tobytes()
            try:
                file.write(data)
                file.flush()
            except OSError as error:
                raise DeviceError(
                    f"cannot keep the numbers in {tempfile.gettempdir()}: {error.strerror}; free "
                    "some space, or set TMPDIR"
                ) from error
        if file.tell() > _MEMORY_BYTES:
            return np.memmap(file, dtype, "r")  # The map outlives the file's handle.
        file.seek(0)
        return np.frombuffer(file.read(), dtype)
