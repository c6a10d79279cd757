"""Cuts a described frame out of the capture, and judges whether it is whole."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from testbed.errors import InputError
from testbed.link.formats.described import DescribedFormat
from testbed.link.waveform import Waveform
from testbed.records import replace
from testbed.sync.alignment import Alignment
from testbed.sync.damage.ending import silent_tail, symbol_powers
from testbed.sync.damage.verdicts import SURE, described_damage, is_explained
from testbed.sync.described.length import last_symbol, loud_symbols
from testbed.sync.described.reader import DescribedReader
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
_BETTER = 0.9  # Of the misfit. A notch in the wrong place takes a little noise with it.
# Gives the coarse alignment of a frame of so many symbols, at a guess, with so many on each side.
_Cutter = Callable[[int, Detection, int], Alignment]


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
        self, buffer: SampleBuffer, sighting: Sighting, lossless: bool, last: Measurements | None
    ) -> Packet | LostPacket:
        origin, window = sighting[0].origin_sample, self.detector.channel_length
        earliest = buffer.first_index - 2 * window * self.per_symbol
        latest = buffer.end_index - self._shortest_symbols * self.per_symbol + self.slack_samples
        if not earliest < origin < latest:
            return LostPacket(Loss.TRUNCATED, origin)
        symbols, cut = self.frame.packet_symbols, self._cutter(buffer, sighting)
        if symbols > self._shortest_symbols:
            symbols = self._length(cut, sighting)
        block, reader = self.frame.block.first(symbols), self._reader_of(symbols)
        # It may end in known silence.
        loud = int(np.flatnonzero((block.known[0] != 0) | ~block.is_known)[-1]) + 1
        # Wherever in its window the frame lies, it holds these samples.
        if flaw := self._flaw(buffer, origin + window * self.per_symbol, loud - window):
            return LostPacket(flaw, origin)
        aligned = partial(cut, symbols)
        still, *_ = stills = reader.stills(sighting, aligned)
        tail = silent_tail(block, still.estimates.soft[0])
        # Damage is sought on still taps, since moving ones would follow it.
        may_be_damaged = not (lossless or self._end_flaw(buffer, still.measurements, symbols))
        damage = described_damage(still, loud, tail, last) if may_be_damaged else None
        packet, best = reader.read(stills, aligned, last.carrier_cycles if last else None)
        if damage and not is_explained(damage, best, loud):
            return LostPacket(damage, still.measurements.start_sample)
        measured, first = packet.measurements, packet.measurements.start_sample
        # The last symbols' pulses may be cut off.
        if flaw := self._end_flaw(buffer, measured, symbols) or self._flaw(buffer, first, loud - 2):
            return LostPacket(flaw, first)
        return replace(packet, measurements=replace(measured, ends_whole=tail < -SURE))

    def _cutter(self, buffer: SampleBuffer, sighting: Sighting) -> _Cutter:
        """Data that is not scrambled can look like a tone, and a loud part like a burst.

        So whatever stands out is removed only if the data then fits better.
        """
        symbols, plain = self._shortest_symbols, partial(self._aligned, buffer)
        reader, is_crowded = self._reader_of(symbols), sighting[0].is_crowded

        def cleaned(is_eager: bool, symbols: int, at: Detection, margin: int) -> Alignment:
            return screened(plain(symbols, at, margin), is_crowded, is_eager=is_eager)

        def misfit(cut: _Cutter) -> float:
            return reader.stills(sighting, partial(cut, symbols))[0].misfit

        coarse = plain(symbols, sighting[0], reader.margin_symbols)
        best: _Cutter = plain
        least = math.inf
        for is_eager in (False, True)[: 1 + is_crowded]:
            if (
                least > reader.clean_misfit
                and screened(coarse, is_crowded, is_eager=is_eager) is not coarse
            ):
                least = misfit(plain) if least == math.inf else least
                if (found := misfit(cut := partial(cleaned, is_eager))) < _BETTER * least:
                    best, least = cut, found
        return best

    def _aligned(
        self, buffer: SampleBuffer, symbols: int, at: Detection, margin_symbols: int
    ) -> Alignment:
        before = margin_symbols * self.per_symbol
        spare = math.ceil(2 * before) + self.slack_samples
        start = math.floor(at.origin_sample) - spare
        stop = start + math.ceil(symbols * self.per_symbol) + 2 * spare
        first, count = at.origin_sample - before, symbols + 2 * margin_symbols
        captured, carrier = buffer.cleaned(start, stop)[0], at.carrier_cycles
        return Alignment.coarse(
            captured, start, self.waveform, first, carrier, count, mitigates=self.mitigates
        )

    def _length(self, cut: _Cutter, sighting: Sighting) -> int:
        """Up to the silence or the next preamble: first by the power, and then symbol by symbol."""
        least = self._shortest_symbols
        room = sighting[0].room_symbols + _ROOM_DOUBT_SYMBOLS
        most = max(least, int(min(self.frame.packet_symbols, room)))
        margin = self._reader_of(least).margin_symbols
        coarse = cut(most, sighting[0], margin)
        opening = self._reader_of(least).opening(cut(least, sighting[0], margin))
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
