"""Fits a carrier's phase as a straight line plus a random walk of unknown strength."""

import math

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.dsp.compiled import compiled

# Variances of the walk from one segment to the next, in rad². The first is as good as none.
WALKS = tuple(10.0**exponent for exponent in range(-8, 0))


@compiled
def smooth_phase(measured_rad: Floats, precision: Floats, has_slope: bool) -> Floats:
    """The most likely phases of evenly spaced segments, given each measurement's precision.

    The walk's strength is the one under which the measurements are most likely, so a quiet
    oscillator gets a straight line and a noisy one is followed. For each strength, a Kalman
    filter runs on the measurements and on a ramp; how their innovations agree gives any slope.
    """
    count = len(measured_rad)
    best, best_cost = np.empty(count), math.inf
    phases, ramps, variances = np.empty(count), np.empty(count), np.empty(count)
    for n in range(count):
        best[n] = measured_rad[n]
    for walk in WALKS:
        phase, ramp, variance = measured_rad[0], 0.0, 1 / (precision[0] + 1e-6)
        phase_energy, shared, ramp_energy, cost, volume = 0.0, 0.0, 1e-12, 0.0, 1.0
        phases[0], ramps[0], variances[0] = phase, ramp, variance
        for n in range(1, count):
            spread = variance + walk + 1 / (precision[n] + 1e-6)
            phase_miss = measured_rad[n] - phase
            ramp_miss = n - ramp
            pull = (variance + walk) / spread
            phase_energy += phase_miss**2 / spread
            shared += phase_miss * ramp_miss / spread
            ramp_energy += ramp_miss**2 / spread
            volume *= spread
            if not 1e-100 < volume < 1e100:  # A logarithm takes longer than all the rest.
                cost, volume = cost + math.log(volume), 1.0
            phase, ramp = phase + pull * phase_miss, ramp + pull * ramp_miss
            variance = (variance + walk) * (1 - pull)
            phases[n], ramps[n], variances[n] = phase, ramp, variance
        slope = shared / ramp_energy * has_slope
        cost += phase_energy - slope * shared + math.log(volume * (ramp_energy if has_slope else 1))
        if cost < best_cost:
            best_cost, level = cost, phase - slope * ramp
            for n in range(count - 1, -1, -1):
                filtered = phases[n] - slope * ramps[n]
                level = filtered + variances[n] / (variances[n] + walk) * (level - filtered)
                best[n] = level + slope * n
    return best
