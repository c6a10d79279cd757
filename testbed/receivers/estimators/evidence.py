"""The one score by which decisions, alignments and models of the same samples are compared."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, mean_of

DEVIATIONS = 3  # Of a residual's power, which chance passes once in a thousand.


def evidence_of(powers: Floats, samples: int, fitted_share: float = 0.0) -> float:
    """The log-likelihood of a residual whose equal parts have these powers, in units of chance.

    A rival must gain more than 1. Unknowns that take in `fitted_share` of the noise are charged
    twice that, as by Akaike.
    """
    return -math.sqrt(samples) / DEVIATIONS * (mean_of(np.log(powers + 1e-30)) + 2 * fitted_share)


def is_noise(residual: Complexes, noise_power: float) -> bool:
    """Whether it is no stronger than chance allows."""
    most = noise_power * (residual.size + DEVIATIONS * math.sqrt(residual.size))
    return energy(residual) < most


def chance_ratio(samples: int) -> float:
    """The most by which two residuals of the same noise differ, if each has so many samples."""
    return 1 + DEVIATIONS * math.sqrt(2 / samples)
