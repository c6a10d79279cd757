"""Cuts a described frame out of the capture, and judges whether it is whole."""

from collections.abc import Iterator
from functools import lru_cache, partial

from testbed.batches import Steps, alone
from testbed.errors import InputError
from testbed.link.formats.described import DescribedFormat
from testbed.link.waveform import Waveform
from testbed.receivers.state import Acquisition
from testbed.records import replace
from testbed.sync.damage.ending import symbol_powers
from testbed.sync.damage.samples import damage_in
from testbed.sync.damage.verdicts import SURE, described_damage
from testbed.sync.described.cutter import Cutter
from testbed.sync.described.imitation import is_imitation
from testbed.sync.described.length import last_symbol, loud_symbols
from testbed.sync.described.reader import DescribedReader, is_beyond_doubt
from testbed.sync.described.reading import Reading
from testbed.sync.events import Loss, LostPacket, Packet
from testbed.sync.measurements import Measurements
from testbed.sync.plain_link import EPOCH_SAMPLES, PlainLink
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection, Sighting
from testbed.sync.search.known_search import KnownSearch
from testbed.sync.synchroniser import Finish, Synchroniser
from testbed.sync.tracking.symbol_rate import MOST_RATE_ERROR, rate_error, tied_rate_error

MAX_FRAME_SAMPLES = 2**21
_ROOM_DOUBT_SYMBOLS = 0.35  # The next preamble's place is known better than this.
_SEEN_SYMBOLS = 3
_FALSE_SHARE = 0.25  # Of a frame's SNR. Samples that it lost do not take 6 dB from the next one.


class DescribedSynchroniser(Synchroniser):
    frame: DescribedFormat
    detector: KnownSearch

    def __init__(self, frame: DescribedFormat, waveform: Waveform, carrier_hz: float) -> None:
        super().__init__(frame, waveform, carrier_hz)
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

    def _new_reader(self, symbols: int, known_level: float = 1.0) -> DescribedReader:
        search, pulse = self.detector, self.waveform.pulse_shape
        frame = self.frame.first(symbols).at_level(known_level)
        return DescribedReader(frame, pulse, search.channel_length, search.groups[0])

    def opened(self, buffer: SampleBuffer, sighting: Sighting) -> Steps[Finish]:
        guess, window = sighting[0], self.detector.channel_length
        fastest = self.per_symbol / (1 + MOST_RATE_ERROR)  # The rate is not yet known.
        earliest = buffer.first_index - 2 * window * self.per_symbol
        latest = buffer.end_index - self._shortest_symbols * fastest + self.slack_samples
        if not earliest < (origin := guess.origin_sample) < latest:
            return lambda last, _: self._cut_off(buffer, guess, last)
        symbols, cut = self.frame.packet_symbols, Cutter(self, buffer, guess.is_crowded)
        if symbols > self._shortest_symbols:
            heads = yield from cut.stills(head := self._reader_of(self._shortest_symbols), sighting)
            symbols = self._length(cut.cleanest(head, sighting, heads)[0], sighting)
        reader = self._reader_of(symbols)
        # Wherever in its window the frame lies, it holds these samples.
        held = (round(origin + each * fastest) for each in (window, reader.loud_symbols))
        if flaw := buffer.flaw(*held):
            return lambda *_: LostPacket(flaw, origin)
        stills = yield from cut.stills(reader, sighting)
        routine = yield from reader.routine(stills[0])
        return partial(self._judged, cut, sighting, stills, routine)

    def _judged(
        self,
        cut: Cutter,
        sighting: Sighting,
        stills: list[Reading],
        routine: Acquisition | None,
        last: Measurements | None,
        link: PlainLink | None,
    ) -> Packet | LostPacket | None:
        still = first_still = stills[0]
        buffer, reader = cut.buffer, self._reader_of(len(still.mean))
        first, loud = still.measurements.start_sample, reader.loud_symbols
        # The last symbols' pulses may be cut off, and a fast frame ends sooner still.
        start, samples = round(first), (loud - 2) * self.per_symbol
        held = buffer.held(start, round(first + samples))
        soonest = round(first + samples / (1 + MOST_RATE_ERROR))
        if flaw := buffer.flaw(start, soonest) or damage_in(held, self.per_symbol):
            return LostPacket(flaw, first)
        if routine and link and link.allows(still.noise_power, still.residual.rows.size):
            best, settled, acquisition, measured = still, still, routine, still.measurements
        else:
            cut, stills = cut.cleanest(reader, sighting, stills)
            cut, stills = self._best_timed(cut, sighting, stills)
            stills = self._continued(cut, stills, last)
            readings = self._at_each_level(cut, sighting, stills, last)
            still, best, measured = max(readings, key=lambda each: each[1].settled.evidence)
            settled, acquisition = best.settled, best.acquisition
            if is_imitation(settled):
                return None
        if last and measured.snr < _FALSE_SHARE * last.snr and self._may_be_data(sighting[0], last):
            return None
        is_held = not self._end_flaw(buffer, still.measurements, len(still.mean))
        if is_held and (damage := described_damage(still, settled, loud, last)):
            return LostPacket(damage, still.measurements.start_sample)
        if flaw := self._end_flaw(buffer, measured, len(still.mean)):
            return LostPacket(flaw, measured.start_sample)
        ends_whole = still.silent_tail < -SURE
        measured = replace(measured, ends_whole=ends_whole, quiet_noise=best.quiet_noise)
        is_plain = best is first_still and measured.carrier_source == "own"
        return Packet(None, acquisition, measured, None, best.noise_power if is_plain else None)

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

    def _best_timed(
        self, cut: Cutter, sighting: Sighting, stills: list[Reading]
    ) -> tuple[Cutter, list[Reading]]:
        """At the symbol rate that the samples show, unless the data then fits clearly worse. At the
        stated rate it may fit as well, by slipping a whole symbol.

        A narrow channel hides the rate. The carrier may then tell it, if the data fits better.
        """
        still, symbols = stills[0], len(stills[0].mean)
        coarse = still.coarse.cleaned_like(still.alignment)
        edge_cycles = self.waveform.pulse_shape.edge_cycles
        shown = rate_error(coarse.samples, edge_cycles, self.frame.block.is_offset)
        if (error := shown or tied_rate_error(coarse)) is None:
            return cut, stills
        retimed = replace(cut, rate_error=error)
        timed = alone(retimed.stills(self._reader_of(symbols), sighting))
        gains = timed[0].evidence > still.evidence + (-1 if shown else 1)
        return (retimed, timed) if gains else (cut, stills)

    def _continued(
        self, cut: Cutter, stills: list[Reading], last: Measurements | None
    ) -> list[Reading]:
        """A frame in doubt that follows the last without a gap is also read from that one's taps.

        An epoch's first frame is not, so that results do not depend on where a worker began.
        """
        still, symbols = stills[0], len(stills[0].mean)
        if last is None or is_beyond_doubt(still):
            return stills
        start, period = still.measurements.start_sample, last.symbol_period_samples
        apart_symbols = abs((start - last.start_sample) / period - self.frame.packet_symbols)
        if (
            apart_symbols > still.lock.length
            or start // EPOCH_SAMPLES > last.start_sample // EPOCH_SAMPLES
        ):
            return stills
        cut = replace(cut, rate_error=self.per_symbol / period - 1)
        shared = self._reader_of(symbols).following(
            last, self.frame.packet_symbols, partial(cut, symbols)
        )
        return [shared] if shared.evidence > still.evidence + 1 else stills

    def _at_each_level(
        self, cut: Cutter, sighting: Sighting, stills: list[Reading], last: Measurements | None
    ) -> Iterator[tuple[Reading, Reading, Measurements]]:
        """The still reading and the best, with the known symbols as described. Then the same at the
        level that they seem to have beside the data, if that fits better.
        """
        still, symbols = stills[0], len(stills[0].mean)
        yield still, *self._reader_of(symbols).read(stills, last)
        if (level := still.lock.known_level(still.coarse.cleaned_like(still.alignment))) != 1:
            stills = alone(cut.stills(reader := self._new_reader(symbols, level), sighting))
            if stills[0].evidence > still.evidence + 1:
                yield stills[0], *reader.read(stills, last)

    def _length(self, cut: Cutter, sighting: Sighting) -> int:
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
        reading, *_ = alone(cut.stills(self._reader_of(rough), sighting))
        return last_symbol(self.frame.block.first(most), reading, least)

    def _end_flaw(self, buffer: SampleBuffer, measured: Measurements, symbols: int) -> Loss | None:
        """Where a frame seems to end early, the capture must show what follows it."""
        first, symbols = (
            measured.start_sample,
            min(symbols + _SEEN_SYMBOLS, self.frame.packet_symbols),
        )
        last = first + (symbols - 1) * measured.symbol_period_samples
        return buffer.flaw(round(first), round(last) + 1)
