import numpy as np
import pytest
from scipy.special import exp1

from testbed.link.constellation import QPSK
from testbed.profile.loading import build_profile, layer_of
from testbed.scoring.expectation import kalman_errors
from testbed.theory import multiuser
from testbed.theory.prediction import iterate


@pytest.mark.parametrize(
    ("ebn0_db", "load", "expected"),
    [
        (7, 0.77, [2.435e-2, 4.185e-3, 1.339e-3, 8.973e-4, 8.894e-4]),
        (7, 1, [5.001e-2, 1.201e-2, 3.234e-3, 1.011e-3, 9.343e-4]),
        (10, 1, [2.275e-2, 6.323e-4, 6.268e-6, 3.885e-6, 3.885e-6]),
    ],
)
def test_large_system_recursion(ebn0_db, load, expected):
    rates = iterate(QPSK, multiuser.large_system_sinr(2 * 10 ** (ebn0_db / 10), load), 100)
    assert np.array(rates)[[0, 1, 2, 4, -1]] == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize(("ebn0_db", "load"), [(7, 2.14), (10, 2.44), (15, 2.60), (25, 2.68)])
def test_load_threshold(ebn0_db, load):
    """The reference is the last load that converges, in steps of 0.02."""
    assert load <= multiuser.load_threshold(QPSK, 2 * 10 ** (ebn0_db / 10)) < load + 0.02


def test_the_recursion_sticks_above_the_threshold():
    assert iterate(QPSK, multiuser.large_system_sinr(20, 3), 200)[-1] == pytest.approx(0.191, 3e-3)


@pytest.mark.parametrize(
    ("users", "zeta", "beta"), [(2, 0.1, 0.5701), (8, 0.05, 0.8817), (32, 2, 0.9897)]
)
def test_reverse_link_beta(users, zeta, beta):
    sinr = multiuser.reverse_link_sinr(1 / zeta, users, users)(1)
    assert 1 / (1 + sinr / users) == pytest.approx(beta, abs=1e-4)


def test_one_user_on_the_reverse_link_is_the_forward_link():
    expected = 1 / (0.2 * np.exp(0.2) * exp1(0.2)) - 1
    assert multiuser.reverse_link_sinr(5, 1, 1)(1) == pytest.approx(expected)
    assert multiuser.forward_link_sinr(5, 1)(1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("snr_db", "lag", "expected"),
    [
        (10, 0, [0.29219, 0.09845]),
        (20, 0, [0.03996, 0.01097]),
        (30, 0, [0.00415, 0.00111]),
        (20, 3, [0.03904, 0.00827]),
    ],
)
def test_steady_state_error_of_the_papers_example(snr_db, lag, expected):
    profile = build_profile(layer_of("two-users-multipath"))
    assert kalman_errors(profile, 10 ** (snr_db / 10), lag)[lag] == pytest.approx(
        expected, abs=1e-5
    )
