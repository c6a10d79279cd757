"""Puts received packets together again as a file."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from testbed.files import is_stream, replacing, writing
from testbed.link.header import FileStream, Stream
from testbed.link.payload import digest_of
from testbed.scoring.measurement import PacketResult

# How bad a copy is: 0 if its CRC holds, and otherwise by how far its symbols lie from the points.
_INTACT, _ABSENT = 0, np.inf
_DOUBTED = 1e-30  # Only a copy whose CRC holds is better.
_WORST = 1e30


@contextmanager
def assembling(path: Path, payload_bytes: int) -> Iterator["PayloadAssembler"]:
    """Packets come in any order, so a pipe gets the file at the end."""
    if not is_stream(path):
        yield PayloadAssembler(path, path, payload_bytes)
        return
    with TemporaryDirectory() as folder:
        (draft := Path(folder, "payload")).touch()
        yield PayloadAssembler(path, draft, payload_bytes)
        with replacing(path) as file, draft.open("rb") as assembled:
            shutil.copyfileobj(assembled, file)


class PayloadAssembler:
    """Keeps the best copy of each packet of the first file seen. What never came stays zero.

    Until a file is seen, it writes the first seeded stream instead.
    """

    def __init__(self, name: Path, path: Path, payload_bytes: int) -> None:
        """`name` is the user's, for the file that it writes at `path`."""
        self._name, self._path = name, path
        self._payload_bytes = payload_bytes
        self._stream: Stream | None = None
        self._badness = np.zeros(0, np.float32)
        self._intact = self._left_out = self._taken = 0
        self._has_hash_failed = False

    def add(self, result: PacketResult) -> str | None:
        """Gives any news for someone who waits for the file."""
        scored, header, news = result.scored, result.scored.reception.header, None
        assert header is not None
        stream, is_file = header.stream, isinstance(header.stream, FileStream)
        if self._stream is None or (is_file and not isinstance(self._stream, FileStream)):
            news = self._begin(stream)
        if stream != self._stream:
            self._left_out += 1
            return None
        self._taken += 1
        offset = header.number * self._payload_bytes
        if not isinstance(stream, FileStream):
            self._write(offset, scored.payload)
            return None
        error_power = np.nan_to_num(scored.decision_error_power, nan=_WORST)
        badness = _INTACT if scored.crc_ok else np.clip(error_power, 2 * _DOUBTED, _WORST)
        if header.number >= len(self._badness) or badness >= self._badness[header.number]:
            return news
        self._write(offset, scored.payload[: stream.size_bytes - offset])
        self._badness[header.number] = badness
        self._intact += bool(scored.crc_ok)
        return self._verified(stream) if self._intact == len(self._badness) else news

    def share_done(self) -> float:
        return self._intact / max(1, len(self._badness))

    def _begin(self, stream: Stream) -> str | None:
        self._stream, self._left_out = stream, self._left_out + self._taken
        with writing(self._path), self._path.open("wb") as file:
            if not isinstance(stream, FileStream):
                return None
            file.truncate(stream.size_bytes)
        self._badness = np.full(stream.packet_count(self._payload_bytes), _ABSENT, np.float32)
        return (
            f"A file of {stream.size_bytes:,} bytes is arriving in {len(self._badness):,} packets."
        )

    def _write(self, offset: int, data: bytes) -> None:
        with writing(self._path), self._path.open("r+b") as file:
            file.seek(offset)
            file.write(data)

    def _verified(self, stream: FileStream) -> str | None:
        with writing(self._path):
            self._has_hash_failed = digest_of(self._path) != stream.digest
        if not self._has_hash_failed:
            return f"{self._name} is intact: it has the hash of the file that was sent."
        self._badness[:], self._intact = _DOUBTED, 0  # Any packet may be the wrong one.
        return None

    def shortfall(self) -> str | None:
        """For someone who waited for a file."""
        if self._stream is None:
            return f"nothing arrived for {self._name}"
        return f"{self._name} is not whole" if self._intact < len(self._badness) else None

    def warnings(self) -> list[str]:
        if self._stream is None:
            return [f"{self._name} was not written, because no packet was decoded."]
        warnings = []
        absent = np.count_nonzero(self._badness == _ABSENT)
        if self._has_hash_failed:
            warnings.append(
                f"{self._name} is not intact: every packet passed its CRC, but the file's hash is "
                "wrong. The file may have changed while it was being sent."
            )
        elif self._intact < len(self._badness):
            warnings.append(
                f"{self._name} is not intact: of {len(self._badness)} packets, "
                f"{len(self._badness) - self._intact - absent} failed the CRC and {absent} did "
                "not arrive and are zeros."
            )
        if self._left_out:
            warnings.append(f"{self._left_out} packets of another payload are not in {self._name}.")
        return warnings
