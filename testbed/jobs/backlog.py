"""Lets a radio be read at its own pace, with the samples waiting on disk for the receiver."""

import shutil
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryFile, gettempdir
from threading import Lock, Thread
from typing import IO, NamedTuple, Self

from testbed.captures.capture import Chunk
from testbed.captures.datatypes import datatype_of
from testbed.files import writing
from testbed.stopping import StopFlag, signals_deferred

MOST_BYTES = 2**32  # Nine minutes of a Pluto at 2 MS/s. It is also at most half of the free space.
_FILE_BYTES = 2**26  # Each file is freed as soon as it has been read.
# The reader gives up Python's lock dozens of times for each buffer, and by default waits up to
# 5 ms to get it back from a receiver that is written in plain Python.
_SWITCH_INTERVAL_S = 0.0005


class _Stored(NamedTuple):
    chunk: Chunk  # Without its samples.
    file: IO[bytes]
    offset: int
    size: int


class Backlog:
    """While entered, a thread takes every chunk as it comes. Iterate to get them in order."""

    def __init__(
        self, chunks: Generator[Chunk, None, None], datatype: str, folder: Path | None
    ) -> None:
        self.skipped_samples = 0
        self._chunks, self._datatype = chunks, datatype_of(datatype)
        self._folder = folder or Path(gettempdir())
        with writing(self._folder):
            self._most_bytes = min(MOST_BYTES, shutil.disk_usage(self._folder).free // 2)
        self._queue: SimpleQueue[_Stored | BaseException | None] = SimpleQueue()
        self._files: list[IO[bytes]] = []
        self._file_bytes, self._waiting_bytes, self._is_skipping = _FILE_BYTES, 0, False
        self._lock, self._ended = Lock(), StopFlag()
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
            for file in self._files:
                file.close()

    def chunks(self, on_left: Callable[[int], None]) -> Iterator[Chunk]:
        """`on_left` is told how many samples still wait, once the reading has ended."""
        is_reading = True
        while (stored := self._queue.get()) is not None:
            if isinstance(stored, BaseException):
                raise stored
            antennas = len(stored.chunk.by_antenna)
            if is_reading and not (is_reading := self._reader.is_alive()):
                on_left(self._waiting_bytes // (antennas * self._datatype.sample_bytes))
            with self._lock, writing(self._folder):
                if self._files[0] is not stored.file:
                    self._files.pop(0).close()
                stored.file.seek(stored.offset)
                data = stored.file.read(stored.size)
                self._waiting_bytes -= stored.size
            yield replace(stored.chunk, samples=self._datatype.decode(data, antennas))

    def _read(self) -> None:
        try:
            with closing(self._chunks):  # That frees the radio's buffer.
                for chunk in self._chunks:
                    self._store(chunk)
                    if self._ended.is_set():
                        break
            self._queue.put(None)
        except BaseException as error:
            self._queue.put(error)

    def _store(self, chunk: Chunk) -> None:
        """A full backlog takes no more until it is half empty, so that its gaps are few."""
        was_skipping = self._is_skipping
        self._is_skipping = self._waiting_bytes > self._most_bytes / (2 if was_skipping else 1)
        if self._is_skipping:
            self.skipped_samples += len(chunk.samples)
            return
        if was_skipping:
            chunk = replace(chunk, gap=True, is_dropout=False)
        data = self._datatype.encode(chunk.samples)
        with self._lock, writing(self._folder):
            if self._file_bytes >= _FILE_BYTES:
                self._files.append(TemporaryFile(dir=self._folder))  # noqa: SIM115
                self._file_bytes = 0
            file, offset = self._files[-1], self._file_bytes
            file.seek(offset)
            file.write(data)
            self._file_bytes += len(data)
            self._waiting_bytes += len(data)
        emptied = replace(chunk, samples=chunk.samples[:0].copy())
        self._queue.put(_Stored(emptied, file, offset, len(data)))
