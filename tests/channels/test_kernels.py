"""The emulator's compiled loops against the plain formulas that they stand for."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from testbed.channels import multipath, oscillator
from tests.support.kernels import seeds, single, uncompiled


@given(seeds, st.booleans(), st.integers(1, 40))
def test_a_spectrum_along_several_paths(rng, is_even, count):
    delays = 0.3 + np.arange(count) if is_even else rng.uniform(0, 30, count)
    spectrum, lag_rad, gains = single(rng, 24), rng.uniform(-7, 7, 24), single(rng, count)
    plain = spectrum * (np.exp(1j * np.outer(lag_rad, delays)) @ gains)
    for loop in (multipath._along, uncompiled(multipath._along)):
        assert np.allclose(loop(spectrum, lag_rad, delays, gains), plain, atol=1e-4 * count)


@given(seeds)
def test_an_oscillators_phase_walks_on_from_where_it_was(rng):
    draws = rng.standard_normal(5000)
    plain_rad = np.cumsum([2.0, *(0.3 + 0.1 * draws)])
    last_rad = oscillator._walk(2.0, 0.3, 0.1, draws, turns := np.empty(5000, np.complex64))
    assert np.allclose(turns, np.exp(1j * plain_rad[:-1]), atol=1e-5)
    assert abs(last_rad - plain_rad[-1]) < 1e-9
