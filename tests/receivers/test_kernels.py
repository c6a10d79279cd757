"""Each compiled loop against the plain formula that it stands for."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.special import softmax

from testbed.dsp.phase_smoothing import BEND_COST, WALKS, smooth_phase
from testbed.dsp.toeplitz import solve_block_toeplitz, solve_hermitian_toeplitz
from testbed.link.block import Block
from testbed.link.constellation import QPSK, constellation
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers import adaptive, moving
from testbed.receivers.cancellers.matrix import cancel_by_matrices
from testbed.receivers.cancellers.spectral import cancel_by_spectra
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft, posterior
from testbed.receivers.estimators import motion_test, scattering
from testbed.receivers.estimators.least_squares import fit_users
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Observation
from tests.support.kernels import seeds, single
from tests.support.outside import noise, qpsk


@given(seeds, st.integers(1, 30), st.integers(1, 3))
def test_toeplitz_solvers(rng, size, width):
    spectra = np.fft.fft(noise(rng, width * 300).reshape(width, 300))
    lags = np.fft.ifft(spectra[:, None] * spectra.conj())
    matrix = np.block([[toeplitz(ab[:size], ab[-np.arange(size)]) for ab in a] for a in lags])
    target = noise(rng, width * size).reshape(width, size)
    solved = solve_block_toeplitz(lags[:, :, :size].copy(), target)
    assert np.allclose(matrix @ solved.ravel(), target.ravel())
    solved = solve_hermitian_toeplitz(lags[0, 0, :size].copy(), target, 0.0)
    assert np.allclose(solved @ matrix[:size, :size].T, target)


@given(seeds, st.integers(4, 40), st.sampled_from([0, 0.01, 0.2]), st.sampled_from([0, 0.02]))
def test_phase_smoothing_is_the_most_likely_walk(rng, count, walk_rad, bend_rad):
    """By generalised least squares, with the walk's covariance written out."""
    precision, times = rng.uniform(20, 2000, count), np.arange(count) + rng.uniform(0, 0.1, count)
    measured = 0.1 * times + bend_rad * times**2 + np.cumsum(rng.normal(0, walk_rad, count))
    measured += rng.normal(size=count) / precision**0.5
    line, models = np.vander(times, 2), []
    for walk, degree in product(WALKS, (1, 2)):
        wander = walk * np.minimum.outer(range(count), range(count))
        inverse, powers = (
            np.linalg.inv(wander + np.diag(1 / precision)),
            np.vander(times, degree + 1),
        )
        weights = np.linalg.solve(powers.T @ inverse @ powers, powers.T @ inverse @ measured)
        left = measured - powers @ weights
        volume = np.linalg.slogdet(line.T @ inverse @ line)[1] - np.linalg.slogdet(inverse)[1]
        cost = left @ inverse @ left + volume + BEND_COST * (degree - 1)
        models.append((cost, powers @ weights + wander @ inverse @ left, weights[0] * (degree - 1)))
    _, fit, bend = min(models, key=lambda each: each[0])
    smooth, found_bend, _ = smooth_phase(measured, precision, times, 2)
    assert np.allclose(smooth, fit, atol=2e-3)
    assert found_bend == pytest.approx(bend, abs=1e-4)


@given(seeds, st.floats(0.02, 3))
def test_qpsks_closed_form_is_the_general_decider(rng, variance):
    is_known = rng.random(200) < 0.2
    block = Block(QPSK, (qpsk(rng, 200) * is_known).astype(np.complex64)[None], is_known)
    estimates = Estimates(single(rng, 1, 200), np.array([variance]))
    before = replace(Beliefs.before_any_pass(block), extrinsic_mean=single(rng, 1, 200))
    quick, plain = (
        decide_soft(
            estimates, before, ChannelEstimate(Observation(each, None, 1, True), None, None)
        )
        for each in (block, replace(block, constellation=replace(QPSK)))
    )
    for name in ("extrinsic_mean", "variance", "decisions", "posterior_mean", "posterior_variance"):
        assert np.allclose(getattr(quick, name), getattr(plain, name), rtol=1e-3, atol=1e-3), name


@pytest.mark.parametrize("cancel", [cancel_by_spectra, cancel_by_matrices])
@given(rng=seeds)
def test_one_pass_and_its_residual_are_the_formulas_with_noise_by_row(cancel, rng):
    samples, taps, mean = single(rng, 4, 64), noise(rng, 20).reshape(4, 5), single(rng, 1, 64)
    block, n0 = replace(Block.unknown(64), is_spread=cancel is cancel_by_matrices), rng.random(4)
    observation = Observation(block, samples, 5, cyclic=True, antennas=2)
    channel = ChannelEstimate(observation, taps[None, :, None], n0)
    a = np.fft.fft(taps, 64)
    b = a.conj() / n0[:, None] / (1 + 0.4 * np.sum(np.abs(a) ** 2 / n0[:, None], axis=0))
    residual, mu = np.fft.fft(samples) - a * np.fft.fft(mean), np.sum(a * b).real / 64
    estimates = cancel(channel, Beliefs.hard(mean, mean, 0.4))
    expected = mean + np.fft.ifft(np.sum(b * residual, axis=0)) / mu
    assert np.allclose(estimates.soft, expected, atol=1e-4)
    assert estimates.variance[0] == pytest.approx(1 / mu - 0.4, 1e-4)
    by_antenna = np.mean(np.abs(np.fft.ifft(residual).reshape(2, -1)) ** 2, axis=1)
    assert channel.unexplained_power(mean) == pytest.approx(by_antenna, 1e-4)


@given(seeds, st.floats(0, 1))
def test_the_toeplitz_fit_is_the_general_one(rng, variance):
    rows, sent = single(rng, 2, 60), single(rng, 1, 60)
    equations = NormalEquations.of_spectra(np.fft.fft(rows), np.fft.fft(sent[0]), 6)
    general = fit_users(Observation(Block.unknown(60), rows, 6, True), sent, np.array([variance]))
    assert np.allclose(
        equations.with_uncertain_symbols(60 * variance).taps, general[0, :, 0], atol=1e-4
    )


@given(seeds)
def test_normal_equations_and_shrinking(rng):
    rows, sent = single(rng, 2, 60), single(rng, 50)
    direct = NormalEquations.of_prefixed(rows, np.r_[sent[-10:], sent], slice(10, 60), 8)
    plain = NormalEquations.of_spectra(np.fft.fft(rows[:, 10:]), np.fft.fft(sent), 8)
    assert np.allclose(direct.taps, plain.taps, atol=1e-4)
    assert direct.received_energy == pytest.approx(plain.received_energy, 1e-5)
    taps = noise(rng, 40).reshape(2, 20) * np.linspace(3, 0, 20) ** 2
    nearby = np.convolve(np.mean(np.abs(taps) ** 2, axis=0), np.array([1, 2, 3, 2, 1]) / 9, "same")
    assert np.allclose(without_idle_taps(taps, 0.5), taps * np.maximum(1 - 0.5 / nearby, 0))


@given(seeds, st.sampled_from(["bpsk", "qpsk", "8psk", "64qam"]), st.floats(1e-4, 10))
def test_the_posterior_is_bayes_rule(rng, name, variance):
    block, soft = replace(Block.unknown(50), constellation=constellation(name)), single(rng, 2, 50)
    variances, points = (
        variance * rng.uniform(1, 2, (2, 50)),
        block.constellation.points[:, None, None],
    )
    chances = softmax(-(np.abs(soft.astype(complex) - points) ** 2) / variances, axis=0)
    mean = np.sum(chances * points, axis=0)
    exact = mean, np.sum(chances * np.abs(points - mean) ** 2, axis=0)
    assert np.allclose(posterior(block, soft, variances), exact, atol=1e-4 + 1e-6 / variance)


@given(seeds, st.booleans(), st.integers(1, 2))
def test_the_adaptive_filter_is_the_least_squares_fit_of_each_decision(rng, cyclic, rows):
    samples, decisions = single(rng, rows, 80 if cyclic else 83), single(rng, 1, 80)
    signals = [
        np.pad(each, (0, 0 if cyclic else 120 - len(each))) for each in (*samples, *decisions)
    ]
    inputs = [np.roll(each, lag - 2) for each in signals[:-1] for lag in range(-4, 5)]
    inputs = np.array(inputs + [np.roll(signals[-1], lag) for lag in range(-4, 5) if lag]).T
    exact = inputs @ np.linalg.lstsq(inputs, signals[-1])[0]
    fitted = adaptive.fitted_output(Observation(Block.unknown(80), samples, 4, cyclic), decisions)
    assert np.allclose(fitted, exact[:80], atol=5e-3)
    is_known = np.arange(80) < 9
    powers = np.abs(fitted[:, 9:]) ** 2
    assert np.allclose(adaptive._moments(fitted, is_known), [powers.mean(1), np.mean(powers**2, 1)])


@given(seeds)
def test_each_knots_filter(rng):
    (residual, a), (n0, variance) = single(rng, 2, 3, 2, 20), 0.1 + rng.random((2, 3, 1))
    gain = np.sum(np.abs(a) ** 2, axis=1)
    b, mu = a.conj() / (n0 + variance * gain)[:, None], np.mean(gain / (n0 + variance * gain), 1)
    filtered, sums = moving._filtered(residual, a, n0.ravel(), variance.ravel(), False)
    assert np.allclose(filtered, np.sum(b * residual, axis=1), atol=1e-4)
    assert np.allclose(sums, [mu, 1 - variance.ravel() * mu], atol=1e-5)


@given(seeds)
def test_the_products_that_show_motion(rng):
    (received, response), sent = single(rng, 2, 2, 90), single(rng, 90)
    left = (received - response * sent)[:, 1:-1].conj()
    products = np.stack([left * sent[:-2], left * sent[2:]], axis=1).reshape(4, -1)
    plain = np.add.reduceat(products, np.arange(7) * 90 // 7, axis=1)
    plain /= np.linalg.norm(products[1::2]) / 2**0.5
    assert np.allclose(motion_test._shifted_products(received, response, sent, 7), plain, atol=1e-5)


@given(seeds)
def test_the_scatterings_likelihood_and_its_best_powers(rng):
    gains, coefficients = np.sort(rng.uniform(1, 1e9, 9)), 1e4 * noise(rng, 9 * 60).reshape(9, 60)
    powers, by_delay = scattering._by_delay(coefficients.view(float), gains, 2), rng.random(30)
    assert np.allclose(
        powers, np.mean(np.abs(coefficients.reshape(9, 2, 30)) ** 2, 1) / gains[:, None]
    )
    snr = np.outer(gains, by_delay)
    exact = np.sum(powers * snr / (1 + snr) - np.log1p(snr))
    assert scattering._likelihood(gains, powers, by_delay) == pytest.approx(exact)
    # Powers that are exactly as expected give their own level back.
    level = np.full(30, 0.3)
    assert np.allclose(
        scattering._likeliest_powers(gains, 1 + np.outer(gains, level), by_delay), level
    )
