"""Cuts a described frame out of the capture, and judges whether it is whole."""

import math
from functools import lru_cache, partial

import numpy as np

from testbed.errors import InputError
from testbed.link.formats.described import DescribedFormat
from testbed.link.waveform import Waveform
from testbed.records import record, replace
from testbed.sync.alignment import Alignment
from testbed.sync.damage.ending import silent_tail, symbol_powers
from testbed.sync.damage.verdicts import SURE, described_damage
from testbed.sync.described.length import last_symbol, loud_symbols
from testbed.sync.described.reader import DescribedReader
from testbed.sync.described.reading import Reading
from testbed.sync.disturbance.removal import screened
from testbed.sync.events import Loss, LostPacket, Packet
from testbed.sync.measurements import Measurements
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection, Sighting
from testbed.sync.search.known_search import KnownSearch
from testbed.sync.synchroniser import Synchroniser

MAX_FRAME_SAMPLES = 2**21
_ROOM_DOUBT_SYMBOLS = 0.35  # The next preamble's place is known better than this.
_SEEN_SYMBOLS = 3
_FALSE_SHARE = 0.25  # Of a frame's SNR. Samples that it lost do not take 6 dB from the next one.


@record
class _Cutter:
    """Gives the coarse alignment of a frame of so many symbols, at a guess, with its margins."""

    sync: Synchroniser
    buffer: SampleBuffer
    is_crowded: bool
    is_eager: bool | None = None  # How it is screened, if at all.

    def __call__(self, symbols: int, at: Detection, margin_symbols: int) -> Alignment:
        sync, before = self.sync, margin_symbols * self.sync.per_symbol
        spare = math.ceil(2 * before) + sync.slack_samples
        start = math.floor(at.origin_sample) - spare
        stop = start + math.ceil(symbols * sync.per_symbol) + 2 * spare
        where = at.origin_sample - before, at.carrier_cycles, symbols + 2 * margin_symbols
        captured = self.buffer.cleaned(start, stop)[0]
        coarse = Alignment.coarse(captured, start, sync.waveform, *where, mitigates=sync.mitigates)
        if self.is_eager is None:
            return coarse
        return screened(coarse, self.is_crowded, is_eager=self.is_eager)


class DescribedSynchroniser(Synchroniser):
    frame: DescribedFormat
    detector: KnownSearch

    def __init__(self, frame: DescribedFormat, waveform: Waveform, carrier_hz: float) -> None:
        super().__init__(frame, waveform)
        if self.frame_samples > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a described frame may last {MAX_FRAME_SAMPLES:,} samples; shorten it"
            )
        self.detector = search = KnownSearch(frame, waveform, carrier_hz)
        self._reader_of = lru_cache(maxsize=4)(self._new_reader)
        self._shortest_symbols = frame.shortest.packet_symbols
        # A frame that began before the run must be found too, or a side lobe would stand for it.
        self.lookback_samples = self.frame_samples
        nearest_samples = search.nearest_symbols * self.per_symbol
        self.least_spacing_samples = min(self.frame_samples / 2, nearest_samples)
        self.overlap_symbols = search.channel_length

    def _new_reader(self, symbols: int) -> DescribedReader:
        search, pulse = self.detector, self.waveform.pulse_shape
        return DescribedReader(
            self.frame.first(symbols), pulse, search.channel_length, search.groups[0]
        )

    def read(
        self, buffer: SampleBuffer, sighting: Sighting, last: Measurements | None
    ) -> Packet | LostPacket | None:
        origin, window = sighting[0].origin_sample, self.detector.channel_length
        earliest = buffer.first_index - 2 * window * self.per_symbol
        latest = buffer.end_index - self._shortest_symbols * self.per_symbol + self.slack_samples
        if not earliest < origin < latest:
            return self._cut_off(buffer, sighting[0], last)
        symbols, cleaning = self.frame.packet_symbols, _Cutter(self, buffer, sighting[0].is_crowded)
        if symbols > self._shortest_symbols:
            cleaning, _ = self._cleanest(cleaning, sighting, self._shortest_symbols)
            symbols = self._length(cleaning, sighting)
        block, reader = self.frame.block.first(symbols), self._reader_of(symbols)
        # It may end in known silence.
        loud = int(np.flatnonzero((block.known[0] != 0) | ~block.is_known)[-1]) + 1
        # Wherever in its window the frame lies, it holds these samples.
        if flaw := self._flaw(buffer, origin + window * self.per_symbol, loud - window):
            return LostPacket(flaw, origin)
        _, stills = self._cleanest(cleaning, sighting, symbols)
        still, tail = stills[0], silent_tail(block, stills[0].soft)
        best, measured = reader.read(stills, last)
        if last and measured.snr < _FALSE_SHARE * last.snr and self._may_be_data(sighting[0], last):
            return None
        is_held = not self._end_flaw(buffer, still.measurements, symbols)
        if is_held and (damage := described_damage(still, best.settled, loud, tail, last)):
            return LostPacket(damage, still.measurements.start_sample)
        first = measured.start_sample
        # The last symbols' pulses may be cut off.
        if flaw := self._end_flaw(buffer, measured, symbols) or self._flaw(buffer, first, loud - 2):
            return LostPacket(flaw, first)
        return Packet(None, best.acquisition, replace(measured, ends_whole=tail < -SURE))

    def _cut_off(
        self, buffer: SampleBuffer, guess: Detection, last: Measurements | None
    ) -> LostPacket | None:
        """It cannot be read, so it does not count if it may be data, or another signal's end."""
        known = guess.origin_sample + self.detector.groups[0][[0, -1]] * self.per_symbol
        is_ringing = guess.is_crowded and buffer.flaw(*known.astype(int).tolist())
        if is_ringing or self._may_be_data(guess, last):
            return None
        return LostPacket(Loss.TRUNCATED, guess.origin_sample)

    def _may_be_data(self, guess: Detection, last: Measurements | None) -> bool:
        """Of the last frame. That can pass for known symbols, above all on a narrow channel."""
        is_fixed = not self.frame.settings.variable_length
        return is_fixed and last is not None and self.lies_inside(guess.origin_sample, last)

    def _cleanest(
        self, plain: _Cutter, sighting: Sighting, symbols: int
    ) -> tuple[_Cutter, list[Reading]]:
        """Data that is not scrambled can look like a tone, and a loud part like a burst.

        So whatever stands out is removed only if the data then fits better.
        """
        reader = self._reader_of(symbols)
        best = plain = replace(plain, is_eager=None)
        stills = reader.stills(sighting, partial(plain, symbols))
        coarse = stills[0].coarse
        for is_eager in (False, True)[: 1 + plain.is_crowded]:
            if screened(coarse, plain.is_crowded, is_eager=is_eager) is not coarse:
                cleaning = replace(plain, is_eager=is_eager)
                cleaned = reader.stills(sighting, partial(cleaning, symbols))
                if cleaned[0].absolute_evidence > stills[0].absolute_evidence + 1:
                    best, stills = cleaning, cleaned
        return best, stills

    def _length(self, cut: _Cutter, sighting: Sighting) -> int:
        """Up to the silence or the next preamble: first by the power, and then symbol by symbol."""
        least = self._shortest_symbols
        room = sighting[0].room_symbols + _ROOM_DOUBT_SYMBOLS
        most = max(least, int(min(self.frame.packet_symbols, room)))
        coarse = cut(most, sighting[0], self._reader_of(least).margin_symbols)
        opening = self._reader_of(least).opening(sighting[0], partial(cut, least))
        head, coarse = opening.measurements, replace(coarse, mixing=opening.alignment.mixing)
        first = round((head.start_sample - coarse.sample_of(0)) / self.per_symbol)
        powers = symbol_powers(coarse, range(first, first + most))
        # No further, or tracking would raise the gain until the silence looked like data.
        rough = loud_symbols(powers, least, head.snr / coarse.antennas)
        reading, *_ = self._reader_of(rough).stills(sighting, partial(cut, rough))
        return last_symbol(self.frame.block.first(most), reading, least)

    def _end_flaw(self, buffer: SampleBuffer, measured: Measurements, symbols: int) -> Loss | None:
        """Where a frame seems to end early, the capture must show what follows it."""
        first, symbols = (
            measured.start_sample,
            min(symbols + _SEEN_SYMBOLS, self.frame.packet_symbols),
        )
        last = first + (symbols - 1) * measured.symbol_period_samples
        return buffer.flaw(round(first), round(last) + 1)
