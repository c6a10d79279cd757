"""The error rates of a user's own points, against a count of random trials."""

import numpy as np
import pytest

from testbed.link.constellation import constellation_of
from testbed.theory.error_rates import bit_error_rate
from tests.support.outside import assert_count_near, noise
from tests.support.random_frames import OWN, unit


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("esn0_db", [3, 12])
def test_the_ber_is_what_a_slicer_counts(name, esn0_db):
    rng, snr = np.random.default_rng(0), 10 ** (esn0_db / 10)
    points = unit(rng.permutation(OWN[name]))
    labels = rng.integers(len(points), size=100_000)
    heard = points[labels] + noise(rng, len(labels), 1 / snr)
    wrong = np.bitwise_count(labels ^ np.argmin(np.abs(heard[:, None] - points), axis=1)).sum()
    # A symbol's bits fail together, so symbols are what is counted.
    expected = bit_error_rate(constellation_of(points), snr) * len(labels)
    assert_count_near(wrong / np.log2(len(points)), expected)
