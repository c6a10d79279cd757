"""The change-point test: a known waveform stops matching, and goes on at another time.

It serves a lead, training, pilots and a cyclic prefix alike. Samples are (antennas, time).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import (
    Complexes,
    Floats,
    Integers,
    energy,
    median_of,
    padded,
    parts_of,
    power,
)
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.records import cached_property, record
from testbed.sync.knots import ROWS
from testbed.sync.tracking.outward import Foresight

# Log-likelihood ratios: to look closer; to blame this packet for a loss that is proved otherwise,
# which one sound packet in 400 reaches; and for a peak against all the lags that noise could pick.
_SUSPECT, LIKELY, _CERTAIN = 2.0, 6.0, 20.0
_LEAST_SNR = 10  # Of what reappears. With less, its level cannot be judged.
_MEDIAN_DOUBT = 4  # Two deviations of a median of lags' levels, times the root of their number.
_STEP = 32  # Samples. Training cannot place a loss more finely.
_EDGE_STEPS = 3  # They hold a break's echoes, and give a residual's power to a seventh.
_JUMP = 8  # In a residual across those. The fastest fading that is followed gives up to 6.
# A stretch with the energy of so many known symbols shows its level to about a sixth.
_TELLING_SYMBOLS = 24
_PRESENT = 0.65  # Of the level that is due. Two deviations under it, and four over nothing.
# The taps' own error takes up to a tenth off it. A still packet passes once in 100,000 by chance.
_CHANGE, _CHANGE_DEVIATIONS = 0.25, 4.7


@record
class Known:
    samples: Complexes  # They may run on past the others.
    expected: Complexes  # Of the known symbols alone.
    weighted: Complexes  # That, over the covariance of everything else.

    def part(self, span: slice) -> "Known":
        return Known(self.samples[:, span], self.expected[:, span], self.weighted[:, span])

    def backwards(self) -> "Known":
        return self.part(slice(self.expected.shape[1] - 1, None, -1))

    @cached_property
    def levels(self) -> Floats:
        """Re Σ conj(weighted)·expected in each step, and then the same of the samples."""
        sums = np.zeros((2, max(self.expected.shape[1] // _STEP, 1)))
        size = 2 * min(_STEP, self.expected.shape[1])
        for heard, due, weighted in zip(self.samples, self.expected, self.weighted, strict=True):
            _add_part_sums(parts_of(heard), parts_of(due), parts_of(weighted), size, sums)
        return sums

    @property
    def level(self) -> float:
        """Of the waveform in the samples, against what is due."""
        due, heard = self.levels.sum(axis=1).tolist()
        return float(heard / (due + 1e-30))

    @property
    def foresight(self) -> Foresight:
        return Foresight.of_parts(2 * np.maximum(self.levels[0], 0), _STEP // ROWS)

    @cached_property
    def vanishing(self) -> tuple[int, float]:
        """The sample from which the waveform is likeliest to be gone, and the log-likelihood.

        This alone proves no loss. A fade does the same, and its errors belong in the BER.
        """
        step, absence = _likeliest_end(self.levels)
        return _STEP * step, absence

    @cached_property
    def has_changed(self) -> bool:
        """Whether the waveform's level is clearly not as foreseen, in a part of the block."""
        starts = np.arange(4) * self.levels.shape[1] // 4
        foreseen, heard = np.add.reduceat(self.levels, starts, axis=1).tolist()
        quarters = [*zip(foreseen, heard, strict=True), (sum(foreseen[2:]), sum(heard[2:]))]
        return any(
            abs(due - came) > max(_CHANGE * due, _CHANGE_DEVIATIONS * (abs(due) / 2) ** 0.5)
            for due, came in quarters
        )


def has_slipped(known: Known, window_samples: int, is_still: Callable[[], bool]) -> bool:
    """A channel that moves can come to resemble itself, as far away as its window is long.

    So a shorter slip counts only if it `is_still` as far as is known, and the change is sudden.
    """
    gone, late = _slip(known)
    if abs(late) > window_samples:
        return not _repeats(known, gone, late + np.arange(-window_samples, window_samples))
    return abs(late) > 1 and is_still() and _is_sudden(known, gone, late)


def breaks_off(samples: Complexes, expected: Complexes) -> bool:
    """Whether a waveform that is all known vanishes at once. Through a fade, what it leaves
    unexplained would have risen long before. Its phase may turn, as a break spoils the carrier.
    """

    def windowed(one: Complexes, other: Complexes) -> Floats:
        products = (one * other.conj()).sum(axis=0)
        by_step = products[: len(products) // _STEP * _STEP].reshape(-1, _STEP).sum(axis=1)
        sums: Floats = np.abs(np.convolve(by_step, np.ones(_EDGE_STEPS), "valid"))
        return sums

    due, matched = windowed(expected, expected), windowed(samples, expected)
    left, apart = windowed(samples, samples) + due - 2 * matched, 2 * _EDGE_STEPS
    is_gone = matched < (1 - _PRESENT) * due
    return bool(np.any(is_gone[apart:] & (left[apart:] > _JUMP * left[:-apart])))


def _slip(known: Known) -> tuple[int, int]:
    """Where the waveform vanishes, and how many samples late it goes on: 0 unless that is sure."""
    gone, absence = known.vanishing
    if absence < _SUSPECT:
        return gone, 0
    rest = known.part(slice(gone, None))
    samples, expected, weighted = rest.samples, rest.expected, rest.weighted
    strengths, powers = (weighted.conj() * expected).real.sum(axis=0), power(samples).sum(axis=0)
    lags = np.arange(1 - len(strengths), len(powers))
    matched = _correlation(weighted, samples, lags)
    due = _correlation(strengths, np.ones_like(powers), lags)
    is_present = (matched > _PRESENT * due) & (due > _LEAST_SNR)
    if not is_present.any():
        return gone, 0
    best = int(np.argmax(matched * is_present))
    # What else arrives is neither even nor white, so chance is judged by lags like this one.
    sizes = power(weighted).sum(axis=0)
    heard = _correlation(sizes, powers, lags)
    levels = matched**2 / (heard + 1e-3 * heard.max() + 1e-30)
    others = levels[(due >= due[best] / 2) & (heard >= heard[best] / 2)]
    chance = median_of(others) / math.log(2) * (1 + _MEDIAN_DOUBT / len(others) ** 0.5) + 1e-30
    # The share that it explains of what arrived there has a beta distribution by chance.
    is_reached = sizes >= 0.01 * sizes.max()
    arrived = energy(_shifted(samples, lags[best], len(sizes))[:, is_reached]) + 1e-30
    share = min(matched.item(best) ** 2 / (energy(weighted) * arrived + 1e-30), 0.9)
    is_sure = -math.log1p(-share) * np.count_nonzero(is_reached) / chance > _CERTAIN
    return gone, int(lags[best]) if is_sure else 0


def _correlation(pattern: NDArray[Any], values: NDArray[Any], lags: Integers) -> Floats:
    """Its size, over all the antennas."""
    bins = fast_length(len(lags))
    products = dft(pattern, bins).conj() * dft(values, bins)
    sizes: Floats = np.abs(idft(products.reshape(-1, bins).sum(axis=0))[lags])
    return sizes


def _repeats(known: Known, gone: int, lags: Integers) -> bool:
    """Whether the waveform resembles itself at one of these lags, as pilots often do."""
    expected, weighted = known.expected[:, gone:], known.weighted[:, gone:]
    count = expected.shape[1]
    everywhere = np.arange(1 - count, count)
    own = _correlation(weighted, expected, everywhere)
    return bool(own[np.isin(everywhere, lags)].max(initial=0) > (1 - _PRESENT) * own.max())


def _is_sudden(known: Known, gone: int, late: int) -> bool:
    """Whether it is in place just before that sample, and late just after it."""
    sums = np.cumsum(power(known.expected).sum(axis=0))
    telling = _TELLING_SYMBOLS * ROWS * energy(known.samples) / known.samples.shape[1]
    # The point is placed only to a step, and whatever was dropped shows on neither side.
    stop, start = max(gone - _STEP, 0), min(gone + _STEP + abs(late), len(sums) - 1)
    first, last = np.searchsorted(sums, [sums[stop] - telling, sums[start] + telling]).tolist()

    def is_at(span: slice, right: int, wrong: int) -> bool:
        weighted = known.weighted[:, span]
        due = abs(np.vdot(weighted, known.expected[:, span]))
        level, other = (
            abs(np.vdot(weighted, _shifted(known.samples, span.start + lag, weighted.shape[1])))
            for lag in (right, wrong)
        )
        return bool(level >= max(_PRESENT * due, other + (1 - _PRESENT) * due))

    return is_at(slice(first, stop), 0, late) and is_at(slice(start, last + 1), late, 0)


def _shifted(samples: Complexes, start: int, count: int) -> Complexes:
    return padded(samples, max(-start, 0), count)[:, max(start, 0) :][:, :count]


@compiled
def _likeliest_end(levels: Floats) -> tuple[int, float]:
    absence, most, best = 0.0, -math.inf, 0
    for step in range(levels.shape[1] - 1, -1, -1):
        # Where nothing is known for a while, it is the earliest.
        absence += levels[0, step] - 2 * levels[1, step] + 1e-3
        most, best = (absence, step) if absence > most else (most, best)
    return best, most


@compiled
def _add_part_sums(
    samples: Floats, expected: Floats, weighted: Floats, size: int, sums: Floats
) -> None:
    for part in range(sums.shape[1]):
        foreseen = heard = np.float32(0)
        for n in range(np.uint64(part * size), np.uint64(part * size + size)):
            foreseen, heard = foreseen + weighted[n] * expected[n], heard + weighted[n] * samples[n]
        sums[0, part] += foreseen
        sums[1, part] += heard
