"""Looks closer at the peaks of a preamble so short that only a near-perfect match is telling.

Data can imitate such a preamble, so the silence before a peak and the rhythm of others count too.
"""

import math

import numpy as np
from scipy.special import betainccinv

from testbed.dsp.arrays import Complexes, Floats, Integers, Mask, energy, phasors, power
from testbed.dsp.transforms import dft, idft
from testbed.link.formats.described import DescribedFormat
from testbed.sync.knots import ROWS

# The coarse search keeps this share of a match that lies between its delays and its carriers.
GRID_SHARE = 0.62
_UPSAMPLING, _CARRIERS_A_LOBE = 4, 12  # The finer grid loses under 2%.
# The chance that noise passes at one delay and carrier, and the same just after a long silence.
_FALSE_ALARM_RATE, _RATE_AFTER_SILENCE = 1e-12, 1e-6
# Symbols before a frame, and their share of its power. Noise falls so far over the long silence
# once in a million. Data seldom does over the short one.
_LONG_SILENCE, _SHORT_SILENCE = (28, 0.3), (6, 0.35)
_OPENING_SYMBOLS = 64  # They give a frame's power.
_MOST_PEAKS = 512  # Of a stretch, which bounds the work.
# Data imitates a preamble of so many bits once in ten million symbols, and only such an exact copy
# reaches this share of a true peak.
_SURE_BITS, _COPY_SHARE = 24, 0.92


class ShortPreamble:
    def __init__(self, frame: DescribedFormat, carrier_per_symbol: float) -> None:
        head = frame.shortest
        self._positions = positions = head.training_positions
        known, step = head.block.known[0, positions], 1 / (_CARRIERS_A_LOBE * np.ptp(positions))
        reach = math.ceil(carrier_per_symbol / step)
        turns = np.outer(positions, step * np.arange(-reach, reach + 1))
        self._templates = (known.conj() / energy(known) ** 0.5)[:, np.newaxis] * phasors(
            -2 * np.pi * turns
        )
        self._limit, self._quiet_limit = (
            float(betainccinv(1, len(known) - 1, rate))
            for rate in (_FALSE_ALARM_RATE, _RATE_AFTER_SILENCE)
        )
        self._length, self._may_end_early = frame.packet_symbols, frame.settings.variable_length
        self._opening = ROWS * min(_OPENING_SYMBOLS, head.packet_symbols)
        self._is_sure = (len(known) - 1) * head.block.constellation.bits_per_symbol >= _SURE_BITS

    @property
    def least_score(self) -> float:
        """Of the coarse search, for a peak to be worth a closer look."""
        return GRID_SHARE * self._quiet_limit

    def judged(
        self, band: Complexes, beams: Integers, lags: Integers, scores: Floats, passes: Mask
    ) -> tuple[Integers, Floats, Floats]:
        """The peaks that may be frames, their scores, and what else speaks for each.

        `scores` are the coarse search's, and a peak that `passes` there needs no more. Each peak
        is judged on its own one of the `beams`, which are the rows of `band`.
        """
        sums = np.cumsum(np.pad(power(band), ((0, 0), (1, 0))), axis=1, dtype=float)
        is_quiet = self._follows(sums, beams, lags, *_LONG_SILENCE)
        limits = np.where(is_quiet, self._quiet_limit, self._limit)
        hopeful = np.flatnonzero(passes | (scores > GRID_SHARE * limits))
        hopeful = hopeful[np.argsort(-scores[hopeful] / limits[hopeful])[:_MOST_PEAKS]]
        beams, lags, fine = beams[hopeful], lags[hopeful], np.zeros(len(hopeful), np.float32)
        for beam in np.unique(beams).tolist():
            own = beams == beam
            lags[own], fine[own] = self._refined(band[beam], lags[own])
        is_kept = passes[hopeful] | (fine > limits[hopeful])
        lags, scores = lags[is_kept], np.maximum(fine, scores[hopeful])[is_kept]
        is_onset = self._follows(sums, beams[is_kept], lags, *_SHORT_SILENCE)
        apart = lags - lags[:, np.newaxis]
        if not self._may_end_early:
            # A preamble that repeats also matches early, in the silence. One frame ends a silence.
            rivals = np.where(is_onset & (np.abs(apart) < self._opening), scores, 0)
            is_onset &= scores >= rivals.max(axis=1, initial=0)
            return lags, scores, is_onset + self._rhythm(apart)
        nearby = np.where(np.abs(apart) < ROWS * self._length, scores, 0).max(axis=1, initial=0)
        is_kept = is_onset | (self._is_sure & (scores > _COPY_SHARE * nearby))
        return lags[is_kept], scores[is_kept], np.zeros(np.count_nonzero(is_kept))

    def _follows(
        self, sums: Floats, beams: Integers, lags: Integers, symbols: int, share: float
    ) -> Mask:
        """Whether each follows a silence. The first symbol's pulse reaches one symbol back."""
        edges = -ROWS * (symbols + 1), -ROWS, 0, self._opening
        places = np.clip(np.add.outer(edges, lags), 0, sums.shape[1] - 1)
        first, last, start, end = sums[beams, places]
        is_quiet: Mask = (last - first) / (ROWS * symbols) < share * (end - start) / self._opening
        return is_quiet

    def _refined(self, band: Complexes, lags: Integers) -> tuple[Integers, Floats]:
        """The best lag within a symbol of each, and its score on a single path."""
        spectrum, half = dft(band), len(band) // 2
        fine = idft(np.insert(spectrum, half, np.zeros((_UPSAMPLING - 1) * len(band))))
        steps = np.arange(-ROWS * _UPSAMPLING, ROWS * _UPSAMPLING + 1)
        centres = _UPSAMPLING * lags[:, np.newaxis] + steps
        heard = fine.take(
            centres[..., np.newaxis] + _UPSAMPLING * ROWS * self._positions, mode="wrap"
        )
        # The floor keeps rounding errors in silence from counting.
        floor = 1e-4 * len(self._positions) * float(np.max(power(fine)))
        scores = power(heard @ self._templates).max(axis=2) / (power(heard).sum(axis=2) + floor)
        moves = np.rint(steps[scores.argmax(axis=1)] / _UPSAMPLING).astype(np.intp)
        return np.maximum(lags + moves, 0), scores.max(axis=1)

    def _rhythm(self, apart: Integers) -> Floats:
        """For each peak, how surely it keeps step with others that leave room for whole frames."""
        length, slack = ROWS * self._length, 1 + ROWS * self._length // 4000  # For the clock.
        support: Floats = np.any(np.abs(np.abs(apart) - length) <= slack, axis=1).astype(float)
        is_in_step = np.zeros(len(apart), bool)
        for middle, row in enumerate(apart):
            later = np.flatnonzero((row >= length - slack) & (row < 2 * length))
            pairs, earlier = np.nonzero(np.abs(row[later, np.newaxis] + row) <= 1)
            is_in_step[[*later[pairs], *earlier, *[middle] * len(pairs)]] = True
        return support + is_in_step / 2
