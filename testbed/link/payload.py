"""The bytes that packets carry. Only the transmitter and the scorer may import this."""

import hashlib
from pathlib import Path

from testbed.coding.sequences import fixed_bytes
from testbed.errors import DeviceError, InputError
from testbed.link.header import DIGEST_BITS, MAX_FILE_BYTES, FileStream, SeededStream


def digest_of(path: Path) -> int:
    """As much of the file's SHA-256 as a header holds."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").digest()
    return int.from_bytes(digest[:4], "big") % (1 << DIGEST_BITS)


class SeededPayload:
    """Bytes that follow from the seed and the packet's number."""

    def __init__(self, seed: int) -> None:
        self.stream = SeededStream(seed)

    def read(self, number: int, payload_bytes: int) -> bytes:
        return fixed_bytes(f"payload/{self.stream.seed}/{number}", payload_bytes)


class FilePayload:
    """A file cut into packets; zeros fill the last."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            size_bytes = path.stat().st_size
            if not path.is_file():
                raise InputError(f"the payload {path} is not a regular file")
            if size_bytes > MAX_FILE_BYTES:
                raise InputError(f"the payload {path} is larger than 4 GiB; split it")
            self.stream = FileStream(size_bytes, digest_of(path))
        except OSError as error:
            raise InputError(f"cannot read the payload {path}: {error.strerror}") from error

    def read(self, number: int, payload_bytes: int) -> bytes:
        try:
            with self._path.open("rb") as file:
                file.seek(number * payload_bytes)
                return file.read(payload_bytes).ljust(payload_bytes, b"\0")
        except OSError as error:
            raise DeviceError(f"cannot read the payload {self._path}: {error.strerror}") from error


Payload = SeededPayload | FilePayload
