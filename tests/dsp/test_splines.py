import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_lsq_spline

from testbed.dsp.splines import spline_fit
from tests.support.outside import noise


@given(st.integers(0, 9999).map(np.random.default_rng))
def test_the_fit_is_scipys(rng):
    pieces, size, degree = rng.integers(1, 9), rng.integers(12, 40), int(rng.integers(0, 6))
    count = pieces * size
    values, weights = noise(rng, 2 * count).reshape(2, -1), rng.uniform(0.1, 1, count)
    times, knots = np.arange(count) + 0.5, np.pad(size * np.arange(pieces + 1.0), degree, "edge")
    for row, fit in zip(values, spline_fit(values, weights, pieces, degree), strict=True):
        theirs = make_lsq_spline(times, row, knots, degree, np.sqrt(weights))(times)
        assert np.allclose(fit, theirs, atol=1e-3)
