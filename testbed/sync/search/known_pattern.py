"""What a pattern of known symbols can tell: the groups to correlate, and how many taps they fix."""

import math
from bisect import bisect_left

import numpy as np
from scipy.ndimage import uniform_filter1d

from testbed.dsp.arrays import Complexes, Integers, power
from testbed.dsp.toeplitz import solve_hermitian_toeplitz
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.settings import GUARD_SYMBOLS
from testbed.receivers.estimators.estimator import FIRST_NOISE

# A shorter group cannot pass the gate by itself. A longer one needs a finer grid of carriers, as
# does one with a long gap inside.
_GROUP_SYMBOLS, _GROUP_GAP_SYMBOLS = range(24, 129), 64
_MOST_GROUPS = 16  # Each costs a transform.
# Times the first, which sets the grid of carriers. A wider one cancels itself between two of them.
_WIDEST_GROUP = 4
# A window's taps can be identified while poor correlation multiplies their error by less than the
# first, and that error stays under the second share of the signal, where decisions start to help.
_MOST_GROWTH, _MOST_ERROR = 3, 0.15
_WHITE_PEAK = 20  # Over a spectrum's mean, which a random one passes in one bin of 10⁸.
_RIDGE = 1e-9  # Keeps the correlation matrix of any known symbols invertible.


def autocorrelation(known: Complexes, lags: int) -> Complexes:
    bins = fast_length(len(known) + lags)
    values = idft(power(dft(known.astype(complex), bins)))[:lags]
    normalised: Complexes = values / values[0].real
    return normalised


def is_white(known: Complexes) -> bool:
    """Random symbols are. Those that repeat have lines."""
    lines = power(dft(known))
    return bool(lines.max() < _WHITE_PEAK * lines.mean())


def noise_growth(lags: Complexes) -> float:
    """The mean diagonal of the inverse of the correlation matrix that has these `lags`.

    By the Gohberg-Semencul formula, it follows from the inverse's first column.
    """
    count = len(lags)
    column = np.r_[lags[0].real + _RIDGE, lags[1:]]
    (first,) = solve_hermitian_toeplitz(column, np.eye(1, count, dtype=complex), 0.0)
    return float((count - 2 * np.arange(count)) @ power(first) / (count * first[0].real))


def identifiable_length(frame: DescribedFormat, most: int, run_share: float) -> int:
    """The most taps that the known symbols can estimate, up to `most` and what the frame allows.

    Synchronisation starts within one run of them, so the taps are at most `run_share` of that.
    """
    block, positions = frame.block, frame.training_positions
    allowed = min(most, frame.settings.max_delay_symbols + GUARD_SYMBOLS)
    length = max(3, min(allowed, int(run_share * len(longest_run(positions)) + 1e-9)))
    lags = autocorrelation(block.known[0], length)

    def is_too_long(length: int) -> bool:
        unknown_nearby = uniform_filter1d(~block.is_known * 1.0, length, mode="constant", cval=1)
        # Poor correlation multiplies the error, and so does data among the known symbols.
        growth = noise_growth(lags[:length])
        noise = FIRST_NOISE + np.mean(unknown_nearby[positions])
        return not (
            growth < _MOST_GROWTH and growth * length / len(positions) * noise < _MOST_ERROR
        )

    return 3 + bisect_left(range(4, length + 1), True, key=is_too_long)


def longest_run(positions: Integers) -> Integers:
    return max(_runs(positions), key=len)


def _runs(positions: Integers) -> list[Integers]:
    """The known positions, cut at long gaps."""
    cuts = [0]
    for cut in np.flatnonzero(np.diff(positions) > _GROUP_GAP_SYMBOLS) + 1:
        if min(cut - cuts[-1], len(positions) - cut) >= _GROUP_SYMBOLS.start:
            cuts.append(int(cut))
    return np.split(positions, cuts[1:])


def _split(run: Integers) -> list[Integers]:
    """A long preamble is kept apart from pilots: part of a chirp would not place the frame."""
    count = math.ceil(len(run) / _GROUP_SYMBOLS.stop)
    unbroken = max(np.split(run, np.flatnonzero(np.diff(run) > 1) + 1), key=len)
    if not len(run) / count < len(unbroken) < len(run):
        return np.array_split(run, count)
    parts = run[run < unbroken[0]], unbroken, run[run > unbroken[-1]]
    return [group for part in parts if len(part) >= _GROUP_SYMBOLS.start for group in _split(part)]


def groups_of(positions: Integers) -> list[Integers]:
    """The one that best pins a frame down comes first."""
    groups = [group for run in _runs(positions) for group in _split(run)]
    if len(groups) > _MOST_GROUPS:  # The two ends are what place training that repeats.
        del groups[_MOST_GROUPS // 2 : -_MOST_GROUPS // 2]
    groups.sort(key=lambda group: (-round(math.log2(len(group))), np.ptp(group)))
    return [group for group in groups if np.ptp(group) <= _WIDEST_GROUP * np.ptp(groups[0])]
