"""Reads a sighted frame: picks its carrier, follows its fading, and fits a window to its echoes."""

import math
from collections.abc import Callable

import numpy as np

from testbed.dsp.arrays import Integers, power
from testbed.dsp.transforms import dft
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.settings import GUARD_SYMBOLS, MAX_DELAY_SYMBOLS
from testbed.link.pulses import Pulse
from testbed.receivers.estimators.motion_test import shows_motion
from testbed.receivers.estimators.moving import is_sure_motion
from testbed.records import cached_property, replace
from testbed.sync.alignment import KNOT_SAMPLES, ROWS, Alignment
from testbed.sync.described.aligner import observe
from testbed.sync.described.lock import Decided, DescribedLock, Reading
from testbed.sync.described.one_path import one_path
from testbed.sync.described.short import busy_delays, closing_symbols
from testbed.sync.described.weak import fixes_carrier, known_deviation_cycles
from testbed.sync.echoes import Echoes, echoes_in, overlong
from testbed.sync.events import Packet
from testbed.sync.following import follow
from testbed.sync.search.detector import Detection, Sighting
from testbed.sync.search.known_search import identifiable_length, longest_run

# Gives the coarse alignment of a frame with this many symbols more on each side.
Aligned = Callable[[Detection, int], Alignment]

_RUN_SHARE = 1 / 2  # Of the known run. Its other half is then free of what came before the frame.
# Each widening lowers the noise and so shows weaker echoes; it reaches this far past those seen.
_MOST_WIDENINGS, _OVERREACH = 3, 1.5
_WORTH_WIDENING = 0.93  # Of the error. More taps take a little off it even where there is no echo.
# Of the squared distance between points. Data on a wrong carrier lies twice as far from them.
_CLEAN_MISFIT = 1 / 24
# Where the tracked gain spans 6 dB, following is preferred until its misfit is this much worse.
_FADE_GAIN, _FADE_PREFERENCE = 2, 1.3
_SAME_CARRIER_DEVIATIONS = 4
# Over the mean of the known symbols' spectrum. Random ones stay under it. Those that repeat do not,
# and their distortion repeats with them, which would pass for echoes.
_WHITE_PEAK = 20
# A shorter first group starts from one path. It gives way only to a reading that is clearly better,
# since one that has slipped by a whole step of phase fits just as well.
_FEW_SYMBOLS, _CLEARLY_BETTER = 64, 0.8
# In a frame of fewer windows, the taps' error costs over 0.25 dB. They also fit the noise, and so
# flatter the misfit by up to this factor.
_SHORT_WINDOWS, _FLATTERY = 16, 2
_NOISY_GAIN = 1.5  # In such a frame, noise alone moves the tracked gain this far.


class DescribedReader:
    def __init__(
        self, frame: DescribedFormat, pulse: Pulse, channel_length: int, first_group: Integers
    ) -> None:
        self._frame, self._block, self._pulse, self._group = frame, frame.block, pulse, first_group
        self._lock = DescribedLock(frame.block, channel_length, first_group)
        self._run = longest_run(frame.training_positions)
        lines = power(dft(frame.block.known[0]))
        self._known_is_white = lines.max() < _WHITE_PEAK * lines.mean()
        self.clean_misfit = _CLEAN_MISFIT * frame.block.constellation.least_distance**2
        self.margin_symbols = self._lock.margin_symbols

    def stills(self, sighting: Sighting, aligned: Aligned) -> list[Reading]:
        """A reading on still taps for each guess, the best first."""
        # Unbroken symbols that fit several guesses are a chirp, which fixes a carrier poorly too.
        is_chirp = len(sighting) > 1 and int(np.ptp(self._group)) < len(self._group)
        needs_data = is_chirp or len(self._group) < _FEW_SYMBOLS
        readings = (self._still(guess, aligned, needs_data) for guess in sighting)
        return sorted(readings, key=lambda reading: reading.misfit)

    def opening(self, coarse: Alignment) -> Reading:
        return self._lock.acquire(coarse, tracks=False)

    def _still(self, guess: Detection, aligned: Aligned, needs_data: bool) -> Reading:
        lock, margin = self._lock, self.margin_symbols
        coarse, window = aligned(guess, margin), range(margin, margin + lock.length)
        path = needs_data and one_path(self._block, self._group, coarse, window, self._pulse)
        if not path:
            return lock.acquire(coarse)
        period = coarse.symbol_period_samples
        origin = guess.origin_sample + (path.late_symbols - (lock.length - 1 / ROWS) / 2) * period
        at = Detection(origin, guess.carrier_cycles + path.carrier_per_symbol / period)
        direct = lock.acquire(aligned(at, margin), Decided(path.span, path.soft, path.variance))
        if max(direct.misfit, path.variance) < self.clean_misfit:
            return direct
        usual = lock.acquire(coarse)
        return usual if usual.misfit < _CLEARLY_BETTER * direct.misfit else direct

    def read(
        self, stills: list[Reading], aligned: Aligned, last_cycles: float | None
    ) -> tuple[Packet, Reading]:
        """`last_cycles` is the carrier of a frame just before, for one too weak to fix its own."""
        best, echoes = self._widened(self._best(stills), aligned)
        is_own = fixes_carrier(self._block, best.estimates)
        borrowed = None if is_own else self._on_carrier(best, aligned, last_cycles)
        best = borrowed or (self._sharpened(best, aligned) if is_own else best)
        lock, channel = best.lock, best.channel
        unexplained = len(best.alignment.rows) * channel.n0 * best.alignment.noise_share
        measured = replace(
            best.measurements,
            overlong=overlong(echoes, lock.length, channel.mean_energy, unexplained),
            carrier_source="own" if is_own else "borrowed" if borrowed else "guessed",
            quiet_noise=best.alignment.noise_beside(
                range(lock.margin_symbols, lock.margin_symbols + len(self._block) + lock.length)
            ),
        )
        observation, aligner = observe(lock, best.alignment, channel, *best.believed)
        return Packet(None, observation, None if borrowed else aligner, measured), best

    def _best(self, stills: list[Reading]) -> Reading:
        """Fading is followed from a coarse alignment, as tracking takes it for phase and clock."""
        best, lock = stills[0], stills[0].lock
        sent = best.channel.observation.sent_spectrum(best.believed[0][np.newaxis])
        # On one path tracking hides the motion, but in a fade it may slip, which no misfit shows.
        fades = best.alignment.gain.max() > _FADE_GAIN * best.alignment.gain.min()
        if not (fades or shows_motion(best.channel, sent)):
            return best
        least = best.misfit * (_FADE_PREFERENCE if fades else 1)
        for still in stills:
            coarse = still.coarse.cleaned_like(still.alignment)
            alignment, channel, guess = followed = follow(
                coarse, lock.observation, lock.margin_symbols
            )
            measured = replace(
                followed.measurements(lock.margin_symbols), data_fit=still.measurements.data_fit
            )
            believed = guess.mean, float(guess.variance.mean())
            moving = Reading(
                lock, coarse, alignment, channel, guess.cancelled(channel), measured, believed
            )
            if moving.misfit < least and is_sure_motion(channel):
                best, least = moving, moving.misfit
            if best is moving and least < self.clean_misfit:
                break
        return best

    def _on_carrier(self, weak: Reading, aligned: Aligned, cycles: float | None) -> Reading | None:
        """If the known symbols allow that carrier. Tracking would only follow the noise."""
        lock, coarse = weak.lock, weak.coarse
        allowed = _SAME_CARRIER_DEVIATIONS * known_deviation_cycles(self._block, weak.estimates)
        if (
            cycles is None
            or abs(cycles - coarse.carrier_cycles) * coarse.symbol_period_samples > allowed
        ):
            return None
        at = Detection(coarse.sample_of(lock.margin_symbols), cycles)
        return lock.acquire(aligned(at, lock.margin_symbols), tracks=False)

    @cached_property
    def _longest(self) -> int:
        return identifiable_length(self._frame, MAX_DELAY_SYMBOLS + GUARD_SYMBOLS, _RUN_SHARE)

    def _widened(self, best: Reading, aligned: Aligned) -> tuple[Reading, Echoes]:
        """Also gives the echoes that still lie outside."""
        echoes = self._echoes(best)
        for _ in range(_MOST_WIDENINGS):
            if not echoes.energy or (room := self._longest - best.lock.length) <= 0:
                break
            before, after = (
                each and math.ceil(_OVERREACH * each) + GUARD_SYMBOLS for each in echoes[:2]
            )
            added = min(before + after, room)
            lock = DescribedLock(self._block, best.lock.length + added, self._run)
            coarse = self._moved(best, before * added // (before + after), lock, aligned)
            wider = self._best([lock.acquire(coarse)])
            if wider.estimates.variance.mean() > _WORTH_WIDENING * best.estimates.variance.mean():
                break
            best, echoes = wider, self._echoes(wider)
        return best, echoes

    def _sharpened(self, best: Reading, aligned: Aligned) -> Reading:
        """A short frame that is in doubt is read again with fewer taps and more known symbols."""
        block, old = self._block, best.lock
        fair_misfit = _FLATTERY * best.misfit
        if fair_misfit < self.clean_misfit or len(block) > _SHORT_WINDOWS * old.length:
            return best
        busy, closing = busy_delays(best.channel), closing_symbols(block, old.symbols_after(best))
        busy = busy if len(busy) < old.length else range(old.length)
        if len(busy) == old.length and not len(closing):
            return best
        gain_moves = best.alignment.gain.max() > _NOISY_GAIN * best.alignment.gain.min()
        lock = DescribedLock(block, len(busy), self._group, closing, follows_gain=gain_moves)
        soft, variance = best.estimates.soft[0], float(best.estimates.variance.mean())
        coarse = self._moved(best, -busy.start, lock, aligned)
        again = self._best([lock.acquire(coarse, Decided(range(len(block)), soft, variance))])
        measured = replace(again.measurements, data_fit=best.measurements.data_fit)
        return replace(again, measurements=measured) if again.misfit < fair_misfit else best

    def _moved(
        self, old: Reading, earlier: int, lock: DescribedLock, aligned: Aligned
    ) -> Alignment:
        """The old clock, and the carrier over the known run, for a window that starts earlier."""
        alignment, margin = old.alignment, old.lock.margin_symbols
        period = alignment.symbol_period_samples
        first_rad, last_rad = alignment.phase_rad[
            (self._run[[0, -1]] + margin) * ROWS // KNOT_SAMPLES
        ]
        cycles = (last_rad - first_rad) / (2 * np.pi * np.ptp(self._run) * period)
        at = Detection(alignment.sample_of(margin - earlier), alignment.carrier_cycles + cycles)
        coarse = aligned(at, lock.margin_symbols)
        late_per_symbol = 1 - period / coarse.symbol_period_samples
        return coarse.retimed(-late_per_symbol * lock.margin_symbols, late_per_symbol)

    def _echoes(self, reading: Reading) -> Echoes:
        """Wrong decisions hide echoes, and the known symbols may be too few to show them."""
        sent, reach = reading.believed[0], min(MAX_DELAY_SYMBOLS, len(self._block) // 2)
        versions = np.array([sent, self._block.known[0]] if self._known_is_white else [sent])
        found = echoes_in(reading.channel.residual(sent), versions, reading.lock.length, reach)
        return max(found, key=lambda echoes: echoes.energy)
