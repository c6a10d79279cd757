import numpy as np
import pytest
from scipy.linalg import convolution_matrix

import testbed
from testbed.link.block import Block
from testbed.link.constellation import CONSTELLATIONS, constellation
from testbed.receivers.cancellers.adaptive import fitted_output
from testbed.receivers.observation import Observation
from testbed.receivers.registry import receiver_names
from tests.support.outside import (
    assert_count_near,
    noise,
    qpsk,
    qpsk_bit_errors,
    rayleigh,
    through_taps,
)
from tests.support.simulation import symbol_level_errors


def test_256_known_taps_reach_1e_3():
    errors = symbol_level_errors("iterated", 256, 10_000, 0, 7, blocks=40)
    assert_count_near(errors[-1], 1.0e-3 * 40 * 20_000)


def test_100_unknown_taps_converge_within_12_passes():
    errors = symbol_level_errors("iterated", 100, 10_000, 1000, 7, blocks=10, passes=12)
    assert errors[-1] / (10 * 20_000) <= 2.2e-3


def test_soft_receiver_on_128_unknown_taps():
    errors = symbol_level_errors("iterated-soft", 128, 10_000, 500, 7, blocks=30)
    assert errors[-1] / (30 * 20_000) <= 1.3e-3


def test_16_unknown_taps_and_more_passes_do_no_harm():
    soft, hard = (
        symbol_level_errors(name, 16, 4096, 256, 7, blocks=60, passes=20)
        for name in ("iterated-soft", "iterated")
    )
    assert soft[9] / (60 * 8192) <= 2.5e-3
    assert hard[19] <= hard[4]
    assert np.all(np.diff(soft) <= 2 * np.sqrt(soft[1:]))


def test_the_guard_stops_the_divergence_on_short_channels():
    guarded, unguarded = (
        symbol_level_errors(name, 16, 4096, 0, 7, blocks=40, passes=20)
        for name in ("iterated", "iterated-unguarded")
    )
    assert unguarded[-1] > 3 * unguarded[4]
    assert guarded[-1] <= guarded[4] + 4 * np.sqrt(guarded[4])


def test_first_pass_is_the_mmse_linear_equalizer():
    rng = np.random.default_rng(0)
    taps = rayleigh(rng, 4)
    received, variance = through_taps(rng, qpsk(rng, 600), taps, 5)
    matrix = convolution_matrix(taps, 600)
    mmse = np.linalg.solve(matrix.conj().T @ matrix + variance * np.eye(600), matrix.conj().T)
    expected = mmse @ received / np.diag(mmse @ matrix)
    for name in ("iterated", "mmse-le"):
        first = testbed.equalize(received, channel=taps, noise_variance=variance, receiver=name)[0]
        assert np.allclose(first.soft[80:-80], expected[80:-80], atol=1e-3)


def test_least_squares_filter_equals_a_fit_to_the_data_matrix():
    rng, count, length = np.random.default_rng(1), 200, 4
    decisions = qpsk(rng, count)
    received, _ = through_taps(rng, decisions, rayleigh(rng, length), 5)
    r, x = np.pad(received, (20, 17)), np.pad(decisions, 20)
    columns = [np.roll(r, -k) for k in range(-2, 7)] + [np.roll(x, k) for k in range(-4, 5) if k]
    matrix = np.column_stack(columns)
    expected = (matrix @ np.linalg.lstsq(matrix, x)[0])[20:-20]
    block = Block.unknown(count)
    observation = Observation(block, received[np.newaxis], length, cyclic=False)
    assert np.allclose(fitted_output(observation, decisions[np.newaxis]), expected, atol=1e-3)


def test_variance_of_the_first_pass_is_what_is_measured():
    rng = np.random.default_rng(2)
    sent, taps = qpsk(rng, 40_000), rayleigh(rng, 32)
    received, variance = through_taps(rng, sent, taps, 7)
    first = testbed.equalize(received, channel=taps, noise_variance=variance)[0]
    assert np.mean(np.abs(first.soft - sent) ** 2) == pytest.approx(first.variance, 0.03)


@pytest.mark.parametrize("receiver", receiver_names(is_spread=False))
@pytest.mark.parametrize("modulation", CONSTELLATIONS)
@pytest.mark.parametrize("trained", [False, True])
def test_receiver_contract(receiver, modulation, trained):
    rng, taps = np.random.default_rng(3), np.array([0.9, 0.3j])
    sent = rng.choice(constellation(modulation).points, 6000)
    received = 1e-7 * (np.convolve(sent, taps) + noise(rng, 6001, 1e-4))
    where = np.arange(3000)
    knowledge = (
        {"channel_length": 2, "training_positions": where, "training_symbols": sent[where]}
        if trained
        else {"channel": 1e-7 * taps, "noise_variance": 1e-18}
    )
    before = received.copy()
    passes, again = (
        testbed.equalize(received, receiver=receiver, modulation=modulation, passes=4, **knowledge)
        for _ in range(2)
    )
    assert 1 <= len(passes) <= 4 + (receiver == "iterated-search")
    assert np.array_equal(passes[-1].decisions, sent)
    assert np.vdot(sent, passes[-1].soft) / np.vdot(sent, sent) == pytest.approx(1, abs=0.05)
    assert np.array_equal(passes[-1].soft, again[-1].soft)
    assert np.array_equal(received, before)


@pytest.mark.parametrize("receiver", receiver_names(is_spread=False))
def test_noiseless_input_with_a_spectral_null(receiver):
    sent = qpsk(np.random.default_rng(4), 1023)
    passes = testbed.equalize(
        np.convolve(sent, [1, 1]), channel=[1, 1], noise_variance=0, receiver=receiver
    )
    assert qpsk_bit_errors(passes[-1].decisions, sent) == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"received": [1, np.nan] * 10}, "NaN"),
        ({"received": np.ones((4, 5))}, "vector"),
        ({"received": np.zeros(20)}, "zeros"),
        ({"channel_length": 50}, "fewer"),
        ({"channel_length": 2.5}, "whole number"),
        ({"channel": [1, 2, 3]}, "3 taps"),
        ({"training_positions": [0, 19]}, "0 to 18"),
        ({"training_positions": [3, 3]}, "twice"),
        ({"training_symbols": [1]}, "2 training_positions but 1"),
        ({"training_positions": None, "training_symbols": None}, "give training"),
        ({"noise_variance": -1}, "noise_variance"),
        ({"passes": 0}, "passes"),
        ({"receiver": "magic"}, "choose from"),
        ({"modulation": "fsk"}, "choose from"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    arguments = {"received": np.ones(20), "channel_length": 2}
    arguments |= {"training_positions": [0, 5], "training_symbols": [1, 1]}
    with pytest.raises(testbed.InputError, match=cause):
        testbed.equalize(**arguments | changes)
