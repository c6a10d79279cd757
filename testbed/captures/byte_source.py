"""Bytes that can be opened again and again: a file, or a member of an archive."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from testbed.errors import InputError


@dataclass(frozen=True)
class ByteSource:
    path: Path
    size_bytes: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]

    @classmethod
    def of_file(cls, path: Path) -> Self:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file")
            with path.open("rb") as file:
                return cls(path, file.seek(0, io.SEEK_END), lambda: path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
