"""Lets a radio be read at its own pace, with the samples waiting for the receiver."""

import shutil
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from threading import Condition, Thread
from typing import IO, NamedTuple, Self

from testbed.captures.capture import Chunk
from testbed.captures.datatypes import datatype_of
from testbed.files import writing
from testbed.stopping import StopFlag, signals_deferred

MOST_BYTES = 2**32  # Nine minutes of a Pluto at 2 MS/s.
_MEMORY_BYTES = 2**24  # A receiver that keeps up never needs the disk.
_FILES = 64  # Each holds this share of the room, and is freed as soon as it has been read.
# The reader gives up Python's lock dozens of times for each buffer, and by default waits up to
# 5 ms to get it back from a receiver that is written in plain Python.
_SWITCH_INTERVAL_S = 0.0005


class _Stored(NamedTuple):
    chunk: Chunk  # Without its samples.
    sample_count: int
    file: IO[bytes]
    offset: int
    size: int


class Backlog:
    """While entered, a thread takes every chunk as it comes. Iterate to get them in order.

    It never holds more of the disk than is left free, so it gives way to a recording that grows.
    """

    def __init__(
        self, chunks: Generator[Chunk, None, None], datatype: str, folder: Path | None
    ) -> None:
        self.skipped_samples = 0
        self._chunks, self._datatype = chunks, datatype_of(datatype)
        self._folder = folder or Path(gettempdir())
        self._waiting: deque[_Stored] = deque()
        self._waiting_bytes = self._disk_bytes = 0
        self._is_skipping, self._is_reading = False, True
        self._failure: BaseException | None = None
        self._changed, self._ended = Condition(), StopFlag()
        self._reader = Thread(target=self._read, name="testbed-reader", daemon=True)
        self._interval_s = sys.getswitchinterval()

    def __enter__(self) -> Self:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        with signals_deferred():  # The radio must not be closed under the reader.
            self._ended.set()
            self._reader.join()
            sys.setswitchinterval(self._interval_s)
            for stored in self._waiting:
                stored.file.close()

    def chunks(self, on_left: Callable[[int], None]) -> Iterator[Chunk]:
        """`on_left` is told how many samples still wait, once the reading has ended."""
        was_reading = True
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or not self._is_reading)
                if not self._waiting:
                    break
                if was_reading and not (was_reading := self._is_reading):
                    on_left(sum(each.sample_count for each in self._waiting))
                chunk = self._take_oldest()
            yield chunk
        if self._failure:
            raise self._failure

    def _read(self) -> None:
        try:
            with closing(self._chunks):  # That frees the radio's buffer.
                for chunk in self._chunks:
                    data = self._datatype.encode(chunk.samples)
                    with self._changed, writing(self._folder):
                        self._add(chunk, data)
                        self._changed.notify()
                    if self._ended.is_set():
                        break
        except BaseException as error:
            self._failure = error
        with self._changed:
            self._is_reading = False
            self._changed.notify()

    def _add(self, chunk: Chunk, data: bytes) -> None:
        """A full backlog takes no more until it is half empty, so that its gaps are few."""
        disk_room = (shutil.disk_usage(self._folder).free + self._disk_bytes - len(data)) // 2
        while self._disk_bytes > max(disk_room, 0):
            self._drop_newest()
        was_skipping = self._is_skipping
        share = 0.5 if was_skipping else 1
        is_small = self._waiting_bytes + len(data) <= share * _MEMORY_BYTES or not self._waiting
        fits = is_small or self._disk_bytes + len(data) <= share * disk_room
        self._is_skipping = not fits or self._waiting_bytes > share * MOST_BYTES
        if self._is_skipping:
            self.skipped_samples += len(chunk.samples)
            return
        place = (BytesIO(), 0) if is_small else self._on_disk(min(disk_room, MOST_BYTES))
        marked = replace(chunk, gap=True, is_dropout=False) if was_skipping else chunk
        self._store(marked, data, *place)

    def _on_disk(self, room_bytes: int) -> tuple[IO[bytes], int]:
        last = self._waiting[-1]
        if isinstance(last.file, BytesIO) or last.offset + last.size > room_bytes / _FILES:
            return TemporaryFile(dir=self._folder), 0
        return last.file, last.offset + last.size

    def _store(self, chunk: Chunk, data: bytes, file: IO[bytes], offset: int) -> None:
        file.seek(offset)
        file.write(data)
        file.flush()
        emptied = replace(chunk, samples=chunk.samples[:0].copy())
        self._waiting.append(_Stored(emptied, len(chunk.samples), file, offset, len(data)))
        self._waiting_bytes += len(data)
        self._disk_bytes += 0 if isinstance(file, BytesIO) else len(data)

    def _take_oldest(self) -> Chunk:
        stored = self._waiting.popleft()
        stored.file.seek(stored.offset)
        data = stored.file.read(stored.size)
        self._waiting_bytes -= stored.size
        if not (self._waiting and self._waiting[0].file is stored.file):
            self._close(stored)
        antennas = len(stored.chunk.by_antenna)
        return replace(stored.chunk, samples=self._datatype.decode(data, antennas))

    def _drop_newest(self) -> None:
        """With all else that waits in its file."""
        self._close(last := self._waiting[-1])
        while self._waiting and self._waiting[-1].file is last.file:
            dropped = self._waiting.pop()
            self._waiting_bytes -= dropped.size
            self.skipped_samples += dropped.sample_count
        self._is_skipping = True

    def _close(self, last_in_file: _Stored) -> None:
        if not isinstance(last_in_file.file, BytesIO):
            self._disk_bytes -= last_in_file.offset + last_in_file.size
        last_in_file.file.close()
