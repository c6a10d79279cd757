"""Puts received packets together again as a file."""

from pathlib import Path

import numpy as np

from testbed.files import writing
from testbed.link.header import FileStream, Stream
from testbed.scoring.measurement import PacketResult


class PayloadAssembler:
    """Puts each packet of the first stream seen in its place. What never came stays zero."""

    _DAMAGED, _INTACT = 1, 2

    def __init__(self, path: Path, payload_bytes: int) -> None:
        self._path = path
        self._payload_bytes = payload_bytes
        self._stream: Stream | None = None
        self._states = np.zeros(0, np.uint8)
        self._left_out = 0

    def add(self, result: PacketResult) -> None:
        header, data = result.scored.reception.header, result.scored.payload
        assert header is not None
        if self._stream is None:
            self._begin(header.stream)
        if header.stream != self._stream:
            self._left_out += 1
            return
        offset = header.number * self._payload_bytes
        if isinstance(header.stream, FileStream):
            if header.number >= len(self._states) or self._states[header.number] == self._INTACT:
                return
            self._states[header.number] = self._INTACT if result.scored.crc_ok else self._DAMAGED
            data = data[: header.stream.size_bytes - offset]
        with writing(self._path), self._path.open("r+b") as file:
            file.seek(offset)
            file.write(data)

    def _begin(self, stream: Stream) -> None:
        self._stream = stream
        with writing(self._path), self._path.open("wb") as file:
            if isinstance(stream, FileStream):
                file.truncate(stream.size_bytes)
                self._states = np.zeros(stream.packet_count(self._payload_bytes), np.uint8)

    def warnings(self) -> list[str]:
        if self._stream is None:
            return [f"{self._path} was not written, because no packet was decoded."]
        warnings = []
        absent = len(self._states) - np.count_nonzero(self._states)
        damaged = np.count_nonzero(self._states == self._DAMAGED)
        if absent or damaged:
            warnings.append(
                f"{self._path} is not intact: of {len(self._states)} packets, {damaged} failed "
                f"the CRC and {absent} did not arrive and are zeros."
            )
        if self._left_out:
            warnings.append(f"{self._left_out} packets of another payload are not in {self._path}.")
        return warnings
