"""Goes through one unbroken run of a stream's samples: it locks, follows, and locks again."""

import math
from collections.abc import Generator, Iterator

from testbed.captures.capture import Chunk
from testbed.sync.events import Event, Loss, LostPacket, RunEdge
from testbed.sync.plain_link import EPOCH_SAMPLES, PlainLink
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.stream.reader import (
    AHEAD_SYMBOLS,
    GRID,
    LEAST_SYMBOLS,
    SEED_SYMBOLS,
    Seed,
    StreamReader,
)

# Symbols of a blind start. A short one bears a drifting carrier, and a long one opens long echoes.
_STARTS = 128, 512, 2048, 8192, 32768
_MOST_PAUSE = 8  # Of its own length: how seldom a long start is tried, on what never locks.
_EDGE_SYMBOLS = 8  # Those nearer to an end of the capture lack part of their pulse.
# Each yields None when it needs more samples, so that no result depends on the chunks.
_Waiting = Generator[Event | None, None, None]


class StreamRun:
    def __init__(self, reader: StreamReader, first: Chunk) -> None:
        self._reader, self._per_symbol = reader, reader.per_symbol
        self._buffer = SampleBuffer(first.index, len(first.by_antenna))
        self._block_symbols, self._has_ended = reader.frame.packet_symbols, False
        self._free_sample = (
            first.index + _EDGE_SYMBOLS * reader.per_symbol
        )  # No block holds it yet.
        self._gap: LostPacket | None = None  # It is a loss only if the signal comes back.
        self._events = self._searched()

    def feed(self, chunk: Chunk) -> Iterator[Event]:
        self._buffer.append(chunk.by_antenna)
        return self._ready()

    def finish(self, *, in_dropout: bool) -> Iterator[Event]:
        self._has_ended = True
        yield from self._ready()
        if not in_dropout:
            yield RunEdge(self._buffer.end_index)
        elif self._gap:
            yield self._gap

    def _ready(self) -> Iterator[Event]:
        while event := next(self._events, None):
            yield event

    def _until(self, sample: float, symbols: int) -> _Waiting:
        """With room for a fast clock, and for the longest echoes."""
        end = sample + (1.1 * symbols + 4 * SEED_SYMBOLS) * self._per_symbol
        while self._buffer.end_index < end and not self._has_ended:
            yield None

    def _symbols_left(self, sample: float) -> int:
        return int((self._buffer.end_index - sample) / self._per_symbol) // GRID * GRID

    def _searched(self) -> _Waiting:
        """Where a signal sets in, every length of start is tried from there."""
        start = onset = self._free_sample
        due = dict.fromkeys(_STARTS, start)
        while not self._has_ended or self._symbols_left(start) >= _STARTS[0]:
            yield from self._until(start, _STARTS[0])
            self._release(start)
            is_heard = self._reader.hears(self._buffer, round(start), _STARTS[0])
            onset, before = onset if is_heard else start, self._free_sample
            for symbols in (each for each in _STARTS if is_heard and due[each] <= start):
                yield from self._until(start, symbols)
                pause = min(
                    max((start - onset) / 2 / self._per_symbol, symbols), _MOST_PAUSE * symbols
                )
                due[symbols] = start + pause * self._per_symbol * (symbols > _STARTS[0])
                count = min(symbols, self._symbols_left(start))
                if count > symbols // 4 and (
                    seed := self._reader.seed_at(self._buffer, round(start), count)
                ):
                    yield from self._until(start, count + (size := self._block_symbols))
                    yield from self._followed(
                        self._reader.on_the_shown_rate(self._buffer, seed, size)
                    )
                if self._free_sample > before:
                    break
            start += _STARTS[0] * self._per_symbol
            if self._free_sample > before:
                start = onset = self._free_sample
                due = dict.fromkeys(_STARTS, start)

    def _followed(self, seed: Seed) -> _Waiting:
        """The first block reaches back from its seed. Each later one starts after its own."""
        reader, size = self._reader, self._block_symbols
        links: dict[float, PlainLink | None] = {}  # Of the latest epoch.
        while True:
            period = self._per_symbol / (1 + seed.at.rate_error)
            sample = seed.at.origin_sample + seed.channel_length // 2 * period
            yield from self._until(sample, size + len(seed.symbols))
            self._release(sample)
            first, skipped = 0, len(seed.symbols)
            if seed.is_blind:
                free = math.ceil((self._free_sample - sample) / period / GRID) * GRID
                first, skipped = max(free, (SEED_SYMBOLS - size) // GRID * GRID), 0
            left = int((self._buffer.end_index - sample) / period) - _EDGE_SYMBOLS
            most, link = skipped + size + AHEAD_SYMBOLS, links.get(epoch := sample // EPOCH_SAMPLES)
            read = reader.read(
                self._buffer,
                seed,
                range(first, min(most + max(first, 0), left) // GRID * GRID),
                most,
                link,
            )
            if read is None:
                if not seed.is_blind:
                    self._gap = yield self._gap
                return
            start = max(read.held.start, skipped - read.first if skipped else 0)
            end = min(read.held.stop, len(read.reading.mean) - AHEAD_SYMBOLS * (not read.is_last))
            kept = range(start, min(end, start + size))
            is_ending = read.is_last and end <= start + size
            # A lock that fails at once was none, and a later start can reach back over it.
            if seed.is_blind and len(kept) < (2 * SEED_SYMBOLS if read.is_lost else LEAST_SYMBOLS):
                return
            if seed.is_blind and self._gap:
                yield self._gap
            if kept:
                packet = reader.packet(read, kept, starts_lock=seed.is_blind, ends_lock=is_ending)
                links = links if epoch in links else {epoch: PlainLink.shown_by(packet)}
                measured = packet.measurements
                self._free_sample = (
                    measured.start_sample + len(kept) * measured.symbol_period_samples
                )
                yield packet
            self._gap = LostPacket(Loss.LOCK, self._free_sample)
            if is_ending or not kept:
                self._gap = (yield self._gap) if read.is_lost else self._gap
                return
            count = max(SEED_SYMBOLS, 4 * read.reading.lock.length)
            decided = range(max(kept.stop - count, read.held.start), kept.stop)
            seed = reader.seed_of(read.reading, read.measurements, decided)

    def _release(self, sample: float) -> None:
        self._buffer.release(
            int(sample - 2 * (self._block_symbols + 4 * SEED_SYMBOLS) * self._per_symbol)
        )
