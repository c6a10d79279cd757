"""Fits the taps and the noise to the known symbols that open a packet."""

import numpy as np

from testbed.dsp.arrays import Complexes, padded
from testbed.dsp.convolution import filtered
from testbed.dsp.deconvolution import deconvolve
from testbed.receivers.estimators.estimator import FIRST_NOISE
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Lead, Prior
from testbed.sync.alignment import Alignment
from testbed.sync.knots import KNOT_SAMPLES, ROWS


def known_rows(alignment: Alignment, sent: Complexes, length: int) -> Complexes:
    """The rows of these opening symbols. What the weights against a burst took of their signal is
    put back, or it would pass for a fade.
    """
    if alignment.weights is None or alignment.added is not None:
        return alignment.rows
    weights = alignment.weights.repeat(KNOT_SAMPLES // ROWS)[: len(sent)]
    if weights.min() == 1:
        return alignment.rows
    heard = padded(alignment.bare().rows[:, np.newaxis, : len(sent)], 0, length - 1)
    say, ridge = padded(weights[length:], length, length - 1), np.full(length, FIRST_NOISE * length)
    taps, rows = deconvolve(heard, sent[np.newaxis], say, ridge), alignment.rows.copy()
    rows[:, : len(sent)] += (1 - weights) * filtered(taps, sent)[:, : len(sent)]
    return rows


def lead_prior(equations: NormalEquations, alignment: Alignment, lead: Lead) -> Prior:
    taps = without_idle_taps(equations.taps, equations.tap_error_power)
    noise = np.array([equations.noise_power / alignment.noise_share] * len(taps))
    return Prior(taps[np.newaxis, :, np.newaxis], noise, lead)


def lead_noise(equations: NormalEquations, alignment: Alignment) -> float:
    """N0, held to 60 dB under the signal, which is about the interpolator's own error."""
    return max(equations.noise_power / alignment.noise_share, 1e-6 * equations.fitted_energy)
