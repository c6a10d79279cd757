"""Reads a sighted frame. Each richer reading must beat the plainer one on the evidence."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from testbed.batches import Steps
from testbed.dsp.arrays import Integers, energy
from testbed.dsp.spatial import mixed
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.settings import GUARD_SYMBOLS, MAX_DELAY_SYMBOLS
from testbed.link.pulses import Pulse
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.estimators.motion_test import shows_motion
from testbed.receivers.estimators.moving import is_sure_motion
from testbed.receivers.state import Acquisition
from testbed.records import cached_property, replace
from testbed.sync.alignment import Alignment
from testbed.sync.described.lock import Decided, DescribedLock
from testbed.sync.described.one_path import one_path
from testbed.sync.described.reading import Cut, Reading
from testbed.sync.described.short import busy_delays, closing_symbols
from testbed.sync.described.weak import fixes_carrier, known_deviation_cycles
from testbed.sync.echoes import Echoes, echoes_in, overlong
from testbed.sync.following import follow
from testbed.sync.knots import KNOT_SAMPLES, ROWS
from testbed.sync.measurements import Measurements, strongest_delay
from testbed.sync.search.detector import Detection, Sighting
from testbed.sync.search.known_pattern import identifiable_length, is_white, longest_run
from testbed.sync.tracking.outward import tolerated_variance

_RUN_SHARE = 1 / 2  # Of the known run. Its other half is then free of what came before the frame.
# Each widening lowers the noise and so shows weaker echoes; it reaches this far past those seen.
_MOST_WIDENINGS, _OVERREACH = 3, 1.5
_SAME_CARRIER_DEVIATIONS = 4
_FEW_SYMBOLS = 32  # Fewer known ones cannot fix a window's taps and the carrier at once.
_SHARED_SYMBOLS = 256  # About the known ones. The last frame's carrier holds so far.
_SHORT_WINDOWS = 16  # In a frame of fewer, the taps' error costs over 0.25 dB.


def likeliest(readings: Iterable[Reading]) -> Reading:
    """Of readings in the order of their plainness. One that leaves no doubt ends the search."""
    best: Reading | None = None
    for each in readings:
        if best is None or each.evidence > best.evidence + 1:
            best = each
        if is_beyond_doubt(best):
            break
    assert best is not None
    return best


def is_beyond_doubt(reading: Reading) -> bool:
    left = float(reading.residual.powers.mean()) + reading.variance
    return left < tolerated_variance(reading.lock.block.constellation)


class DescribedReader:
    def __init__(
        self, frame: DescribedFormat, pulse: Pulse, channel_length: int, first_group: Integers
    ) -> None:
        self._frame, self._block, self._pulse, self._group = frame, frame.block, pulse, first_group
        self._lock = DescribedLock(frame.block, channel_length, first_group)
        self._run = longest_run(frame.training_positions)
        # The distortion of symbols that repeat does so too, and would pass for echoes.
        self._known_is_white = is_white(frame.block.known[0])
        self._is_short = len(frame.block) <= _SHORT_WINDOWS * channel_length
        # It may end in known silence.
        is_loud = (frame.block.known[0] != 0) | ~frame.block.is_known
        self.loud_symbols = int(np.flatnonzero(is_loud)[-1]) + 1
        self.symbols, self.margin_symbols = len(frame.block), self._lock.margin_symbols

    def stills(self, sighting: Sighting, cut: Cut) -> Steps[list[Reading]]:
        """A reading on still taps for each guess, the best first."""
        # Unbroken symbols that fit several guesses are a chirp, which fixes a carrier poorly too.
        is_chirp = len(sighting) > 1 and int(np.ptp(self._group)) < len(self._group)
        needs_data = is_chirp or len(self._group) < _FEW_SYMBOLS
        if len(sighting) == 1 and not needs_data:
            coarse = cut(sighting[0], self.margin_symbols)
            return [Reading(self._lock, cut, coarse, *(yield from self._lock.acquire(coarse)))]
        readings = (likeliest(self._starts(guess, cut, needs_data)) for guess in sighting)
        return sorted(readings, key=lambda reading: -reading.evidence)

    def opening(self, guess: Detection, cut: Cut) -> Reading:
        """At this very carrier and clock."""
        coarse = cut(guess, self.margin_symbols)
        return Reading.of(self._lock, cut, coarse, tracks=False)

    def following(self, last: Measurements, symbols: int, cut: Cut) -> Reading:
        """Through the taps of a frame that began so many symbols earlier, with a new phase."""
        block, period, responses = self._block, last.symbol_period_samples, last.impulse_responses
        taps = (
            responses.reshape(len(responses), -1, ROWS)
            .swapaxes(1, 2)
            .reshape(-1, responses.shape[1] // ROWS)
        )
        lock = DescribedLock(block, taps.shape[1], self._group)
        origin = last.start_sample + (symbols - strongest_delay(taps[np.newaxis])) * period
        coarse = cut(Detection(origin, last.carrier_cycles), lock.margin_symbols)
        taps, heard = mixed(coarse.mixing, taps), energy(coarse.rows[:, lock.inside]) / len(block)
        taps = taps * np.float32((heard / (energy(taps) + 1e-30)) ** 0.5)
        estimates = linear_estimates(lock.wide_channel(coarse, taps, heard / last.snr))
        soft, known = estimates.soft[0, lock.inside], block.known[0, self._group]
        soft = soft * np.exp(-1j * np.angle(np.vdot(known, soft[self._group])))
        span = range(len(block))[
            max(self._group[0] - _SHARED_SYMBOLS, 0) : self._group[-1] + _SHARED_SYMBOLS
        ]
        decided = Decided(span, soft[span.start : span.stop], estimates.variance.item())
        return Reading.of(lock, cut, coarse, decided)

    def routine(self, still: Reading) -> Steps[Acquisition | None]:
        """What its receivers get if it proves routine. None if it is unsure, or leaves anything
        but even noise.
        """
        if still.noise_power is None or still.channel.is_drowned_by(still.variance):
            return None
        yield
        if still.may_fade or not still.is_even or (self._is_short and not is_beyond_doubt(still)):
            return None
        yield
        if not fixes_carrier(self._block, still.soft, still.estimates.variance):
            return None
        yield
        return still.as_settled()

    def read(
        self, stills: list[Reading], last: Measurements | None
    ) -> tuple[Reading, Measurements]:
        """`last` is of a frame just before, for one too weak to fix its own carrier."""
        first = self._with_motion(stills)
        is_own = fixes_carrier(self._block, first.soft, first.estimates.variance)
        best, echoes = self._widened(self._narrowed(first) if is_own else first)
        is_own = is_own or fixes_carrier(self._block, best.soft, best.estimates.variance)
        best = best if is_own else self._on_carrier(best, last)
        lock, alignment, channel = best.lock, best.settled.alignment, best.settled.channel
        unexplained = len(alignment.rows) * channel.n0 * alignment.noise_share
        return best, replace(
            best.measurements,
            overlong=overlong(echoes, lock.length, channel.mean_energy, unexplained),
            carrier_source="own" if is_own else "guessed" if best.is_tracked else "borrowed",
        )

    def _starts(self, guess: Detection, cut: Cut, needs_data: bool) -> Iterator[Reading]:
        """From one path where the known symbols are few, and from a fit of the whole window."""
        lock, margin = self._lock, self.margin_symbols
        coarse, window = cut(guess, margin), range(margin, margin + lock.length)
        if path := needs_data and one_path(self._block, self._group, coarse, window, self._pulse):
            period = coarse.symbol_period_samples
            late_samples = (path.late_symbols - (lock.length - 1 / ROWS) / 2) * period
            carrier_cycles = guess.carrier_cycles + path.carrier_per_symbol / period
            centred = cut(Detection(guess.origin_sample + late_samples, carrier_cycles), margin)
            decided = Decided(path.span, path.soft, path.variance)
            yield Reading.of(lock, cut, centred, decided)
        yield Reading.of(lock, cut, coarse)

    def _with_motion(self, stills: list[Reading]) -> Reading:
        """Fading is followed from a coarse alignment, as tracking takes it for phase and clock."""
        best, lock = stills[0], stills[0].lock
        sent = best.channel.observation.sent_spectrum(best.mean[np.newaxis])
        if not (best.may_fade or shows_motion(best.channel, sent)):
            return best
        least = best.evidence - best.may_fade
        for still in stills:
            # Still taps took the motion for noise, and may have had the signal nulled.
            coarse = lock.mixed_by_known(still.coarse.cleaned_like(still.alignment))
            alignment, channel, guess = followed = follow(
                coarse, lock.observation, lock.margin_symbols
            )
            found = guess.mean, float(guess.variance.mean())
            measured = followed.measurements(lock.margin_symbols)
            measured = replace(measured, data_fit=still.measurements.data_fit)
            moving = Reading(lock, still.cut, coarse, alignment, channel, *found, measured)
            if moving.evidence > least and is_sure_motion(channel):
                best, least = moving, moving.evidence
            if best is moving and is_beyond_doubt(best):
                break
        return best

    def _on_carrier(self, weak: Reading, last: Measurements | None) -> Reading:
        """The last frame's, if the known symbols allow it. Tracking would only follow the noise."""
        if last is None:
            return weak
        coarse, variance = weak.coarse, weak.estimates.variance
        allowed = _SAME_CARRIER_DEVIATIONS * known_deviation_cycles(
            self._block, weak.soft, variance
        )
        apart = abs(last.carrier_cycles - coarse.carrier_cycles) * coarse.symbol_period_samples
        if apart > allowed:
            return weak
        origin = coarse.sample_of(weak.lock.margin_symbols)
        coarse = weak.cut(Detection(origin, last.carrier_cycles), weak.lock.margin_symbols)
        return Reading.of(weak.lock, weak.cut, coarse, tracks=False)

    def _narrowed(self, best: Reading) -> Reading:
        """A short frame that is in doubt is read again with fewer taps and more known symbols."""
        block, old = self._block, best.lock
        if not self._is_short or is_beyond_doubt(best):
            return best
        busy, closing = busy_delays(best.channel), closing_symbols(block, best.symbols_after)
        busy = busy if len(busy) < old.length else range(old.length)
        if len(busy) == old.length and not len(closing):
            return best
        lock = DescribedLock(block, len(busy), self._group, closing)
        again = self._in_window(best, -busy.start, lock, best.decided)
        measured = replace(again.measurements, data_fit=best.measurements.data_fit)
        return replace(again, measurements=measured)

    @cached_property
    def _longest(self) -> int:
        return identifiable_length(self._frame, MAX_DELAY_SYMBOLS + GUARD_SYMBOLS, _RUN_SHARE)

    def _widened(self, best: Reading) -> tuple[Reading, Echoes]:
        """Also gives the echoes that still lie outside. Other signals have the first claim."""
        echoes = self._echoes(best.settled)
        for _ in range(_MOST_WIDENINGS):
            if not echoes.energy or (room := self._longest - best.lock.length) <= 0:
                break
            before, after = (
                each and math.ceil(_OVERREACH * each) + GUARD_SYMBOLS for each in echoes[:2]
            )
            added = min(before + after, room)
            lock = DescribedLock(self._block, best.lock.length + added, self._run)
            decided = best.decided if len(self._run) < _FEW_SYMBOLS else None
            wider = self._in_window(best, before * added // (before + after), lock, decided)
            if wider.settled.evidence < best.settled.evidence + 1:
                break
            best, echoes = wider, self._echoes(wider.settled)
        return best, echoes

    def _in_window(
        self, old: Reading, earlier: int, lock: DescribedLock, decided: Decided | None
    ) -> Reading:
        coarse = self._moved(old, earlier, lock.margin_symbols)
        return self._with_motion([Reading.of(lock, old.cut, coarse, decided)])

    def _moved(self, old: Reading, earlier: int, margin_symbols: int) -> Alignment:
        """The old clock, and the carrier over the known run, for a window that starts earlier."""
        alignment, margin = old.alignment, old.lock.margin_symbols
        period = alignment.symbol_period_samples
        first_rad, last_rad = alignment.phase_rad[
            (self._run[[0, -1]] + margin) * ROWS // KNOT_SAMPLES
        ]
        cycles = (last_rad - first_rad) / (2 * np.pi * np.ptp(self._run) * period)
        at = Detection(alignment.sample_of(margin - earlier), alignment.carrier_cycles + cycles)
        coarse = old.cut(at, margin_symbols)
        late_per_symbol = 1 - period / coarse.symbol_period_samples
        return coarse.retimed(-late_per_symbol * margin_symbols, late_per_symbol)

    def _echoes(self, reading: Reading) -> Echoes:
        """Wrong decisions hide echoes, and the known symbols may be too few to show them."""
        sent, reach = reading.mean, min(MAX_DELAY_SYMBOLS, len(self._block) // 2)
        versions = np.array([sent, self._block.known[0]] if self._known_is_white else [sent])
        found = echoes_in(reading.residual.rows, versions, reading.lock.length, reach)
        return max(found, key=lambda echoes: echoes.energy)
