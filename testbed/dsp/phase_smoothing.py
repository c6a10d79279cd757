"""Fits a carrier's phase as a line or a parabola, plus a random walk of unknown strength."""

import math

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.dsp.compiled import compiled

# Variances of the walk from one segment to the next, in rad². The first is as good as none.
WALKS = tuple(10.0**exponent for exponent in range(-8, 1))
BEND_COST = 19.5  # A chi-square that a straight line's noise reaches once in 100,000.


@compiled
def smooth_phase(
    measured_rad: Floats, precision: Floats, times: Floats, degree: int
) -> tuple[Floats, float, float]:
    """The most likely phases at these nearly even times, given each measurement's precision. Also
    the weight of time squared, and the walk.

    The walk's strength is the one under which the measurements are most likely, so a quiet
    oscillator gets a straight line and a noisy one is followed. For each strength, a Kalman filter
    runs on the measurements and on the powers of time up to `degree`. How their innovations agree
    gives the weight of each power.
    """
    count, best_cost, best_bend, best_walk = len(measured_rad), math.inf, 0.0, 0.0
    best, states = measured_rad.copy(), np.empty((count, 4))
    for walk in WALKS:
        phase, ramp, square, variance = measured_rad[0], 0.0, 0.0, 1 / (precision[0] + 1e-6)
        pp, pr, ps, rr, rs, ss, cost, volume = 0.0, 0.0, 0.0, 1e-12, 0.0, 1e-12, 0.0, 1.0
        states[0, 0], states[0, 1], states[0, 2], states[0, 3] = phase, ramp, square, variance
        for n in range(1, count):
            time, weight = times[n] - times[0], 1 / (variance + walk + 1 / (precision[n] + 1e-6))
            p, r, s = measured_rad[n] - phase, time - ramp, time**2 - square
            pp, pr, ps = pp + p * p * weight, pr + p * r * weight, ps + p * s * weight
            rr, rs, ss = rr + r * r * weight, rs + r * s * weight, ss + s * s * weight
            volume /= weight
            if not 1e-100 < volume < 1e100:  # A logarithm takes longer than all the rest.
                cost, volume = cost + math.log(volume), 1.0
            pull = (variance + walk) * weight
            phase, ramp, square = phase + pull * p, ramp + pull * r, square + pull * s
            variance = (variance + walk) * (1 - pull)
            states[n, 0], states[n, 1], states[n, 2], states[n, 3] = phase, ramp, square, variance
        slope, bend = pr / rr * (degree > 0), 0.0
        cost += pp - slope * pr + math.log(volume * (rr if degree else 1))
        if degree > 1 and count > 3:
            new = max(ss - rs * rs / rr, 1e-12 * ss)
            if (ps - slope * rs) ** 2 / new > BEND_COST:
                bend = (ps - slope * rs) / new
                slope, cost = slope - bend * rs / rr, cost + BEND_COST - bend**2 * new
        if cost < best_cost:
            best_cost, best_bend, best_walk = cost, bend, walk
            level = phase - slope * ramp - bend * square
            for n in range(count - 1, -1, -1):
                filtered = states[n, 0] - slope * states[n, 1] - bend * states[n, 2]
                level = filtered + states[n, 3] / (states[n, 3] + walk) * (level - filtered)
                best[n] = level + (slope + bend * (times[n] - times[0])) * (times[n] - times[0])
    return best, best_bend, best_walk
