"""The inverse covariance of an autoregressive process, against the matrix itself."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from testbed.dsp.interpolation import BETWEEN_SAMPLES
from testbed.dsp.toeplitz import autoregressive_inverse
from tests.support.outside import noise


@given(st.integers(0, 9999).map(np.random.default_rng))
def test_it_is_exact_up_to_both_ends(rng):
    order, count = int(rng.integers(1, 6)), int(rng.integers(20, 200))
    poles = rng.uniform(0, 0.8, order) * np.exp(2j * np.pi * rng.random(order))
    lags = np.fft.ifft(np.abs(np.fft.fft(np.poly(poles), 4096)) ** -2.0)
    values = noise(rng, count).astype(np.complex64)
    found = autoregressive_inverse(lags[np.newaxis, : order + 1], count)(values[np.newaxis])
    assert np.allclose(found[0], np.linalg.solve(toeplitz(lags[:count]), values), atol=1e-3)


def test_a_tone_is_interpolated_at_uneven_positions():
    positions = np.random.default_rng(0).uniform(30, 270, 100)
    found = BETWEEN_SAMPLES.at(np.exp(2j * np.arange(300))[np.newaxis], positions)
    assert np.allclose(found[0], np.exp(2j * positions), atol=3e-3)
