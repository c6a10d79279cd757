"""Reads a stream's block as a described frame, whose known symbols were decided just before."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from testbed.batches import alone
from testbed.dsp.arrays import Complexes, Floats, mean_of, padded, single
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.settings import GUARD_SYMBOLS, USUAL_DELAY_SYMBOLS
from testbed.link.formats.stream import StreamFormat
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.described.cutter import Cutter
from testbed.sync.described.lock import Decided, DescribedLock
from testbed.sync.described.reader import DescribedReader
from testbed.sync.described.reading import PART_SYMBOLS, Reading
from testbed.sync.disturbance.screening import screened
from testbed.sync.events import Packet, StreamPart
from testbed.sync.knots import KNOT_SAMPLES, ROWS
from testbed.sync.measurements import Measurements, turn_per_symbol_rad
from testbed.sync.plain_link import PlainLink
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection
from testbed.sync.stream.blind import blind_start
from testbed.sync.stream.centre import centre_cycles
from testbed.sync.stream.extent import held_about, lock_nats, presence_nats, undoes_channel
from testbed.sync.synchroniser import Sampler
from testbed.sync.tracking.symbol_rate import rate_error, shown_rate_error

FIRST_WINDOW = USUAL_DELAY_SYMBOLS + GUARD_SYMBOLS
_MARGIN = 2 * FIRST_WINDOW
SEED_SYMBOLS = 256  # They fix twice the first window's taps, and the carrier.
AHEAD_SYMBOLS = 128  # A block is read so far past its end, where the next one's symbols reach in.
LEAST_SYMBOLS = 96  # Fewer fit a window's taps by chance.
GRID = 4  # Blocks start at multiples of it, so that an offset signal keeps its axes.
_LEAST_GAIN = 0.1  # Nats a symbol, for a lock to start. It goes on with none.
_MOST_STARTS = 4  # On a long channel, the first lock is still gaining after its own rounds.


class Seed(NamedTuple):
    """Symbols that are decided, without any turn, and where a lock on them starts."""

    symbols: Complexes
    at: Detection
    snr: float
    channel_length: int
    is_blind: bool = False  # Or else they end the last block.


class Read(NamedTuple):
    reading: Reading  # Of symbols that are all free again.
    measurements: Measurements
    is_routine: bool
    first: int  # Which symbol it starts with, from the seed's first.
    nats: Floats  # That each is in lock.
    held: range
    is_lost: bool  # Whether the lock ends, though the signal may go on.
    is_last: bool  # Whether it ends for any reason.


class StreamReader(Sampler):
    frame: StreamFormat

    def hears(self, buffer: SampleBuffer, start: int, symbols: int) -> bool:
        return self._centre_cycles(buffer, start, symbols) is not None

    def _centre_cycles(self, buffer: SampleBuffer, start: int, symbols: int) -> float | None:
        heard, peak = buffer.cleaned(start, start + round(symbols * self.per_symbol))
        return centre_cycles(heard, self.waveform) if peak else None

    def seed_at(self, buffer: SampleBuffer, start: int, symbols: int) -> Seed | None:
        """From a blind lock on so many symbols, from this sample on.

        Data that is not scrambled can look like a tone, so the samples are first taken as they are.
        """
        if (centre := self._centre_cycles(buffer, start, symbols)) is None:
            return None
        at = Detection(start - FIRST_WINDOW // 2 * self.per_symbol, centre)
        coarse = (cut := Cutter(self, buffer, True))(symbols, at, _MARGIN)
        seed = self._seed(cut, at, coarse, symbols)
        if seed is None and (cleaned := screened(coarse, True, is_eager=False)) is not coarse:
            seed = self._seed(replace(cut, is_eager=False), at, cleaned, symbols)
        return seed

    def on_the_shown_rate(self, buffer: SampleBuffer, seed: Seed, symbols: int) -> Seed:
        """A seed is too short to fix the clock for a block, which would then slip."""
        coarse = Cutter(self, buffer, False, rate_error=seed.at.rate_error)(symbols, seed.at, 0)
        edge_cycles, is_offset = self.waveform.pulse_shape.edge_cycles, self.frame.block.is_offset
        error = seed.at.rate_error + (rate_error(coarse.samples, edge_cycles, is_offset) or 0)
        return seed._replace(at=seed.at._replace(rate_error=error))

    def _seed(self, cut: Cutter, at: Detection, coarse: Alignment, symbols: int) -> Seed | None:
        pulse, block = self.waveform.pulse_shape, self.frame.spanning(symbols)
        if error := shown_rate_error(coarse.samples, pulse.edge_cycles, block.is_offset):
            coarse = (cut := replace(cut, rate_error=error))(symbols, at, _MARGIN)
        if (found := blind_start(block, coarse, _MARGIN + FIRST_WINDOW // 2, pulse)) is None:
            return None
        at = at._replace(
            carrier_cycles=at.carrier_cycles
            + found.carrier_per_symbol / coarse.symbol_period_samples
        )
        lock = _free_lock(self.frame, symbols := len(found.soft), FIRST_WINDOW)
        coarse = cut(symbols, at, lock.margin_symbols)
        decided, best = Decided(range(symbols), found.soft, found.variance), -math.inf
        for _ in range(_MOST_STARTS):
            reading = Reading.of(lock, partial(cut, symbols), coarse, decided)
            nats = lock_nats(reading) - _LEAST_GAIN
            if (
                sums := np.convolve(nats, np.ones(count := min(symbols, SEED_SYMBOLS)), "valid")
            ).max() > 0:
                if undoes_channel(reading):
                    break
                first = int(np.argmax(sums > sums.max() / 2)) // GRID * GRID
                seed = self.seed_of(reading, reading.measurements, range(first, first + count))
                return seed._replace(is_blind=True)
            if reading.evidence < best + 1:
                break
            coarse, decided, best = reading.alignment, reading.decided, reading.evidence
        return None

    def seed_of(self, reading: Reading, measured: Measurements, symbols: range) -> Seed:
        """On the carrier that they had, and with the paths in the middle of the window."""
        alignment, channel, lock = reading.alignment, reading.channel, reading.lock
        first, last = (
            (lock.margin_symbols + n) * ROWS // KNOT_SAMPLES for n in (symbols[0], symbols[-1])
        )
        turn_rad = np.diff(alignment.phase_rad[[first, last]]).item() / len(symbols)
        turn_rad += turn_per_symbol_rad(channel) if channel.motion else 0
        length, period = max(lock.length, FIRST_WINDOW), measured.symbol_period_samples
        late = (
            channel.mean_delay
            - length // 2
            - (0 if alignment.wander is None else alignment.wander[first])
        )
        at = Detection(
            alignment.sample_of(lock.margin_symbols + symbols.start + late),
            alignment.carrier_cycles + turn_rad / (2 * np.pi * period),
            rate_error=self.per_symbol / period - 1,
        )
        decided = lock.block.constellation.slice(lock.block.descrambled(reading.mean))
        return Seed(decided[symbols.start : symbols.stop], at, measured.snr, length)

    def read(
        self, buffer: SampleBuffer, seed: Seed, span: range, most: int, link: PlainLink | None
    ) -> Read | None:
        """Up to `most` symbols of the `span`, which counts from the seed, while in lock."""
        cut, own = (
            Cutter(self, buffer, False, rate_error=seed.at.rate_error),
            range(len(seed.symbols)),
        )
        least = max(LEAST_SYMBOLS / 2, seed.channel_length + GRID)
        if len(own := _common(own, span)) < least:
            return None
        delay = seed.channel_length // 2
        coarse = cut(len(span) + delay, self._moved(seed, span.start), 0)
        nats = presence_nats(coarse, slice(delay, delay + len(span)), _within(own, span), seed.snr)
        present, _, ends = held_about(nats, _within(own, span))
        span = _on_grid(span[present.start * seed.is_blind : present.stop if ends else None])
        span, is_lost, closes, ends = (
            span[:most],
            False,
            ends and len(span) < most,
            len(span) < most,
        )
        while len(span) >= LEAST_SYMBOLS:
            if len(known := _common(own, span)[: len(span) - PART_SYMBOLS]) < least:
                break
            reading, measured, is_routine = self._reading(cut, seed, known, span, link)
            nats = lock_nats(reading)
            held, starts, fails = held_about(
                nats - _LEAST_GAIN * seed.is_blind, _within(known, span)
            )
            is_lost |= fails
            # The power places an edge only roughly, and silence in a block would spoil its fit.
            starts |= seed.is_blind and held.start > GRID
            fails |= closes and held.stop < len(span) - GRID
            if not (starts or fails) and len(held) >= max(LEAST_SYMBOLS, len(span) // 2):
                return Read(
                    reading,
                    measured,
                    is_routine,
                    span.start,
                    nats,
                    _on_grid(held),
                    is_lost,
                    ends or is_lost,
                )
            # What lay outside the lock has spoilt the fit. If nothing held, it may lie anywhere.
            halved = range(
                min(span.start // 2, known.start), (span.stop + known.stop - AHEAD_SYMBOLS) // 2
            )
            shorter = span[held.start : held.stop] if len(held) > len(known) else halved
            is_lost |= shorter.stop < span.stop - AHEAD_SYMBOLS
            span = _on_grid(_common(span, shorter))
        return None

    def packet(self, read: Read, kept: range, *, starts_lock: bool, ends_lock: bool) -> Packet:
        reading, measured = read.reading, read.measurements
        start = measured.start_sample + kept.start * measured.symbol_period_samples
        acquisition = reading.as_settled() if read.is_routine else reading.acquisition
        noise_power = None if reading.channel.motion else reading.noise_power
        part = StreamPart(kept, starts_lock, ends_lock, mean_of(read.nats[kept.start : kept.stop]))
        return Packet(
            None, acquisition, replace(measured, start_sample=start), None, noise_power, part
        )

    def _moved(self, seed: Seed, symbols: int) -> Detection:
        period = self.per_symbol / (1 + seed.at.rate_error)
        return seed.at._replace(origin_sample=seed.at.origin_sample + symbols * period)

    def _reading(
        self, cut: Cutter, seed: Seed, known: range, span: range, link: PlainLink | None
    ) -> tuple[Reading, Measurements, bool]:
        free, places = self.frame.spanning(len(span)), _within(known, span)
        values = padded(
            seed.symbols[known.start : known.stop], places.start, len(span) - places.stop
        )
        is_known = padded(np.ones(len(known), bool), places.start, len(span) - places.stop)
        block = replace(free, known=single(free.scrambled(values))[np.newaxis], is_known=is_known)
        frame = DescribedFormat(self.frame.settings, block)
        reader = DescribedReader(
            frame, self.waveform.pulse_shape, seed.channel_length, np.array(places)
        )
        sighting = [self._moved(seed, span.start)]
        (best,) = stills = alone(cut.stills(reader, sighting))
        is_routine = bool(link and link.allows(best.noise_power, best.residual.rows.size))
        if is_routine := is_routine and best.is_even and not best.may_fade:
            measured = best.measurements
        else:
            best, measured = reader.read(cut.cleanest(reader, sighting, stills)[1], None)
            best = best.settled
        lock = _free_lock(self.frame, len(span), best.lock.length)
        channel = replace(best.channel, observation=lock.observation(best.alignment), beliefs=None)
        return replace(best, lock=lock, channel=channel), measured, is_routine


@lru_cache(maxsize=8)
def _free_lock(frame: StreamFormat, symbols: int, channel_length: int) -> DescribedLock:
    return DescribedLock(frame.spanning(symbols), channel_length, np.zeros(1, np.intp))


def _within(symbols: range, span: range) -> range:
    return range(symbols.start - span.start, symbols.stop - span.start)


def _common(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _on_grid(symbols: range) -> range:
    return range(-(-symbols.start // GRID) * GRID, symbols.stop // GRID * GRID)
