"""Finds each symbol's instant in the matched filter's output, by Oerder and Meyr's method."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from testbed.dsp.arrays import Complexes, Floats, Mask, phasors, power
from testbed.pipeline.blind.runs import Bursts
from testbed.pipeline.blind.tracking import followed_line

# In symbols. A preamble that repeats within itself puts lines beside the clock's, and a shorter
# window follows one of those and drops symbols.
_LEAST_WIDTH = 128
_SELF_NOISE_SYMBOLS = 9  # Pulses overlap, so the envelope errs alike over about so many.
_HASTE_COST = 0.1  # It equals a timing error of 0.07 symbols. Long echoes fake smaller gains.


@dataclass(frozen=True)
class Timed:
    """`samples` has two a symbol, the first at its centre. `times` count the filter's samples."""

    samples: Complexes
    times: Floats
    is_on: Mask
    per_symbol: float


def timed(filtered: Complexes, is_on: Mask, per_symbol: float, doubt: float) -> Timed:
    """`per_symbol` is about 4, and may be wrong by the share `doubt`."""
    places = np.arange(len(filtered))
    envelope = power(filtered)
    line = (envelope - envelope[is_on].mean()) * is_on * phasors(-2 * np.pi / per_symbol * places)
    firsts = np.arange(0, len(filtered) - 1, per_symbol).astype(np.intp)
    bursts = Bursts(np.logical_or.reduceat(is_on, firsts))
    # The first estimate joined the bursts, which may have put it off by a cycle in each.
    doubt += 1.5 / float(np.quantile(np.diff(bursts.runs), 0.75, method="higher"))
    values = np.add.reduceat(line, firsts)
    track = followed_line(values, bursts, doubt, _LEAST_WIDTH, _SELF_NOISE_SYMBOLS, _HASTE_COST)
    # The envelope peaks wherever this count of symbols is whole.
    counts = np.arange(len(firsts)) + track.phase_rad / (2 * np.pi)
    wanted = np.arange(np.ceil(counts[0]), np.floor(counts[-1]), 0.5)
    times = np.interp(wanted, counts, per_symbol * np.arange(len(firsts)))
    samples = map_coordinates(filtered, [times], order=3, mode="nearest")
    is_symbol = is_on[np.rint(times[::2]).astype(np.intp)]
    return Timed(samples, times[::2], is_symbol, per_symbol / (1 + track.cycles))
