"""Follows a clock that bends, as it does between boats that speed up or ride a swell.

Motion, or a drifting crystal, moves the clock by the carrier's phase over its frequency. The phase
is known far better, so such a tie has the first claim. It costs no unknown.
"""

import numpy as np

from testbed.dsp.arrays import Floats, Integers
from testbed.records import replace
from testbed.sync.alignment import Alignment, knot_symbols
from testbed.sync.tracking.segment_fit import segment_means, smooth_curve

_FREE_COST = 32.0  # A chi-square. The best of several smooth fits to noise seldom gains half of it.
_MOST_CHANGE = 3e-3  # Of the rate, within a frame. In water that is 4.5 m/s.
_LEAST_SYMBOLS = 0.005  # A smaller wander errs by under −40 dB.


def on_bent_clock(
    alignment: Alignment, timings: Floats, edges: Integers, rad_per_symbol: float
) -> tuple[Alignment, float] | None:
    """From each segment's lateness and its precision. Also gives the chi-square that is gained.

    None if the clock is a line and was one before, or if the change is more than any motion gives.
    """
    times, (late, precision) = knot_symbols(len(alignment.gain)), timings
    before = 0 * times if alignment.wander is None else alignment.wander
    measured, own_times = segment_means(before, edges) + late, segment_means(times, edges)

    def completed(curve: Floats, cost: float) -> tuple[float, Floats]:
        """With the best line added, and the chi-square that is left."""
        left = measured - segment_means(curve, edges)
        line = np.polynomial.Polynomial.fit(own_times, left, 1, w=precision**0.5)
        return cost + float(precision @ (left - line(own_times)) ** 2), curve + line(times)

    cycles = alignment.phase_rad / (2 * np.pi)
    tied = (cycles / each for each in alignment.carriers_per_symbol if each)
    curves = [0 * times, *(each for each in tied if np.ptp(_bow(each)) > _LEAST_SYMBOLS)]
    fits = [completed(each, 0) for each in curves]
    fits.append(completed(smooth_curve(measured, precision, edges, len(times)), _FREE_COST))
    cost, curve = best = min(fits, key=lambda each: each[0])
    is_wild = np.abs(np.diff(curve - before)).max() > _MOST_CHANGE * times[1]
    if is_wild or (best is fits[0] and alignment.wander is None):
        return None
    phase_rad = alignment.phase_rad - rad_per_symbol * (curve - before)
    turned = replace(alignment, phase_rad=phase_rad, is_tied=any(best is e for e in fits[1:-1]))
    retimed = turned.retimed(curve.item(0), float((curve[-1] - curve[0]) / times[-1]), _bow(curve))
    return retimed, max(float(precision @ late**2) - cost, 0.0)


def _bow(curve: Floats) -> Floats:
    """Less the line through its ends."""
    bow: Floats = curve - np.linspace(curve[0], curve[-1], len(curve))
    return bow
