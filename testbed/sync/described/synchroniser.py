"""Cuts a described frame out of the capture, and judges whether it is whole."""

from functools import lru_cache, partial

from testbed.batches import Steps, alone
from testbed.errors import InputError
from testbed.link.formats.described import DescribedFormat
from testbed.link.waveform import Waveform
from testbed.receivers.state import Acquisition
from testbed.records import record, replace
from testbed.sync.alignment import Alignment
from testbed.sync.damage.ending import symbol_powers
from testbed.sync.damage.samples import damage_in
from testbed.sync.damage.verdicts import SURE, described_damage
from testbed.sync.described.length import last_symbol, loud_symbols
from testbed.sync.described.reader import DescribedReader, is_beyond_doubt
from testbed.sync.described.reading import Reading
from testbed.sync.disturbance.bands import Band
from testbed.sync.disturbance.screening import screened, without_bands
from testbed.sync.events import Loss, LostPacket, Packet
from testbed.sync.measurements import Measurements
from testbed.sync.plain_link import PlainLink
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection, Sighting
from testbed.sync.search.known_search import KnownSearch
from testbed.sync.synchroniser import Finish, Synchroniser
from testbed.sync.tracking.symbol_rate import MOST_RATE_ERROR, rate_error, tied_rate_error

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
    rate_error: float = 0.0
    bands: tuple[Band, ...] = ()  # That are removed besides.

    def __call__(self, symbols: int, at: Detection, margin_symbols: int) -> Alignment:
        coarse = self.sync.coarse(self.buffer, at, symbols, margin_symbols, self.rate_error)
        if self.is_eager is not None:
            coarse = screened(coarse, self.is_crowded, is_eager=self.is_eager)
        is_alike = self.bands and len(self.bands[0].levels) == coarse.antennas
        return without_bands(coarse, list(self.bands)) if is_alike else coarse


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

    def _new_reader(self, symbols: int) -> DescribedReader:
        search, pulse = self.detector, self.waveform.pulse_shape
        return DescribedReader(
            self.frame.first(symbols), pulse, search.channel_length, search.groups[0]
        )

    def opened(self, buffer: SampleBuffer, sighting: Sighting) -> Steps[Finish]:
        guess, window = sighting[0], self.detector.channel_length
        fastest = self.per_symbol / (1 + MOST_RATE_ERROR)  # The rate is not yet known.
        earliest = buffer.first_index - 2 * window * self.per_symbol
        latest = buffer.end_index - self._shortest_symbols * fastest + self.slack_samples
        if not earliest < (origin := guess.origin_sample) < latest:
            return lambda last, _: self._cut_off(buffer, guess, last)
        symbols, cut = self.frame.packet_symbols, _Cutter(self, buffer, guess.is_crowded)
        if symbols > self._shortest_symbols:
            heads = yield from self._stills(cut, sighting, self._shortest_symbols)
            symbols = self._length(self._cleanest(cut, sighting, heads)[0], sighting)
        reader = self._reader_of(symbols)
        # Wherever in its window the frame lies, it holds these samples.
        held = (round(origin + each * fastest) for each in (window, reader.loud_symbols))
        if flaw := buffer.flaw(*held):
            return lambda *_: LostPacket(flaw, origin)
        stills = yield from self._stills(cut, sighting, symbols)
        routine = yield from reader.routine(stills[0])
        return partial(self._judged, cut, sighting, stills, routine)

    def _judged(
        self,
        cut: _Cutter,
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
            cut, stills = self._cleanest(cut, sighting, stills)
            stills = self._best_timed(cut, sighting, stills)
            still, (best, measured) = stills[0], reader.read(stills, last)
            settled, acquisition = best.settled, best.acquisition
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

    def _stills(self, cut: _Cutter, sighting: Sighting, symbols: int) -> Steps[list[Reading]]:
        return self._reader_of(symbols).stills(sighting, partial(cut, symbols))

    def _cleanest(
        self, plain: _Cutter, sighting: Sighting, stills: list[Reading]
    ) -> tuple[_Cutter, list[Reading]]:
        """Data that is not scrambled can look like a tone, and a loud part like a burst.

        So whatever stands out is removed only if the data then fits better.
        """
        best, coarse, symbols = plain, stills[0].coarse, len(stills[0].mean)

        def better(cleaning: _Cutter) -> tuple[_Cutter, list[Reading]]:
            cleaned = alone(self._stills(cleaning, sighting, symbols))
            gains = cleaned[0].absolute_evidence > stills[0].absolute_evidence + 1
            return (cleaning, cleaned) if gains else (best, stills)

        for is_eager in (False, True)[: 1 + plain.is_crowded]:
            if screened(coarse, plain.is_crowded, is_eager=is_eager) is not coarse:
                best, stills = better(replace(plain, is_eager=is_eager))
        if is_beyond_doubt(still := stills[0]):
            return best, stills
        bands = still.lock.bands_beside_known(still.coarse)
        return better(replace(best, bands=tuple(bands))) if bands else (best, stills)

    def _best_timed(self, cut: _Cutter, sighting: Sighting, stills: list[Reading]) -> list[Reading]:
        """At the symbol rate that the samples show, unless the data then fits clearly worse. At the
        stated rate it may fit as well, by slipping a whole symbol.

        A narrow channel hides the rate. The carrier may then tell it, if the data fits better.
        """
        still, symbols = stills[0], len(stills[0].mean)
        coarse = still.coarse.cleaned_like(still.alignment)
        shown = rate_error(coarse.samples, self.waveform.pulse_shape.edge_cycles)
        if (error := shown or tied_rate_error(coarse)) is None:
            return stills
        timed = alone(self._stills(replace(cut, rate_error=error), sighting, symbols))
        return timed if timed[0].evidence > still.evidence + (-1 if shown else 1) else stills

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
        reading, *_ = alone(self._stills(cut, sighting, rough))
        return last_symbol(self.frame.block.first(most), reading, least)

    def _end_flaw(self, buffer: SampleBuffer, measured: Measurements, symbols: int) -> Loss | None:
        """Where a frame seems to end early, the capture must show what follows it."""
        first, symbols = (
            measured.start_sample,
            min(symbols + _SEEN_SYMBOLS, self.frame.packet_symbols),
        )
        last = first + (symbols - 1) * measured.symbol_period_samples
        return buffer.flaw(round(first), round(last) + 1)
