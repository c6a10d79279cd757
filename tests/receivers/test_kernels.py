"""Each compiled loop against the plain formula that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from testbed.dsp.arrays import tone
from testbed.dsp.phase_smoothing import WALKS, smooth_phase
from testbed.dsp.toeplitz import solve_block_toeplitz, solve_hermitian_toeplitz
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.matrix import cancel_by_matrices
from testbed.receivers.cancellers.spectral import cancel_by_spectra
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.deciders import decide_soft
from testbed.receivers.estimators.least_squares import fit_users
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Observation
from testbed.sync.alignment import _correct, _undoing
from testbed.sync.search.repeat_search import _circular_sums, _repeats
from testbed.sync.tracking import Expectation, _joined, _segment_sums
from tests.support.outside import noise, qpsk

seeds = st.integers(0, 9999).map(np.random.default_rng)


def single(rng, *shape):
    return noise(rng, np.prod(shape)).reshape(shape).astype(np.complex64)


@given(seeds, st.integers(1, 3000))
def test_transforms_and_tones(rng, count):
    values, bins = single(rng, 2, count), fast_length(count)
    assert count <= bins <= 1.2 * count + 4
    assert np.allclose(dft(values, bins), np.fft.fft(values, bins), atol=1e-3)
    assert np.allclose(idft(values.real), np.fft.ifft(values.real), atol=1e-5)
    assert np.allclose(tone(2.9, count, 1.0), np.exp(1j * (1 + 2.9 * np.arange(count))), atol=1e-6)


@given(seeds, st.integers(1, 30), st.integers(1, 3))
def test_toeplitz_solvers(rng, size, width):
    spectra = np.fft.fft(noise(rng, width * 300).reshape(width, 300))
    lags = np.fft.ifft(spectra[:, None] * spectra.conj())
    matrix = np.block([[toeplitz(ab[:size], ab[-np.arange(size)]) for ab in a] for a in lags])
    target = noise(rng, width * size).reshape(width, size)
    solved = solve_block_toeplitz(lags[:, :, :size].copy(), target)
    assert np.allclose(matrix @ solved.ravel(), target.ravel())
    solved = solve_hermitian_toeplitz(lags[0, 0, :size].copy(), target)
    assert np.allclose(solved @ matrix[:size, :size].T, target)


@given(seeds, st.integers(3, 40), st.sampled_from([0, 0.01, 0.2]))
def test_phase_smoothing_is_the_most_likely_walk(rng, count, walk_rad):
    precision = rng.uniform(20, 2000, count)
    measured = (
        np.cumsum(0.1 + rng.normal(0, walk_rad, count)) + rng.normal(size=count) / precision**0.5
    )
    steps = np.diff(np.eye(count), axis=0)
    roughness = (steps - steps.mean(axis=0)).T @ (steps - steps.mean(axis=0))
    matrices = [np.diag(precision) + roughness / walk for walk in WALKS]
    fits = [np.linalg.solve(matrix, precision * measured) for matrix in matrices]
    likelihoods = [
        (fit - measured) @ (precision * measured)
        - np.linalg.slogdet(matrix)[1]
        - (count - 2) * np.log(walk)
        for fit, matrix, walk in zip(fits, matrices, WALKS, strict=True)
    ]
    assert np.allclose(smooth_phase(measured, precision), fits[np.argmax(likelihoods)], atol=2e-3)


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


@given(seeds)
def test_what_tracking_expects_and_sums(rng):
    taps, sent = noise(rng, 16).reshape(4, 4), single(rng, 60)
    expected = Expectation.of(taps, sent, 0.2, 0.5)
    spectra = np.fft.fft(taps, 64) * np.fft.fft(sent, 64)
    weighted = spectra / (0.2 + 0.5 * np.sum(np.abs(np.fft.fft(taps, 64)) ** 2, axis=0))
    e, w = (
        np.array([pair.T.ravel()[:120] for pair in np.split(np.fft.ifft(each), 2)])
        for each in (spectra, weighted)
    )
    assert np.allclose([expected.samples, expected.weighted], [e, w], atol=1e-4)

    raw, shape, correction = single(rng, 360).reshape(3, -1), single(rng, 120), single(rng, 15)
    offsets, mixing = single(rng, 3), single(rng, 6).reshape(2, 3)
    heard, rows = _correct(raw, shape, offsets, correction, mixing)
    plain = mixing @ (raw - np.outer(offsets, shape)) * correction.repeat(8)
    assert np.allclose(heard, plain, atol=1e-4)
    assert np.array_equal([rows[:2].T.ravel(), rows[2:].T.ravel()], heard)

    heard, e, w = heard[1], e[1], w[1]
    de, dw = (
        np.convolve(each, np.array([1, -9, 45, 0, -45, 9, -1]) / 30, "same") for each in (e, w)
    )
    d = shape * correction.repeat(8)
    pairs = (w, heard), (w, e), (dw, heard), (dw, e), (dw, de), (d, heard), (d, e), (d, d)
    plain = [
        [np.vdot(a[span], b[span]) for span in (slice(8, 48), slice(48, 112))] for a, b in pairs
    ]
    sums = _segment_sums(
        heard, expected.samples[1], expected.weighted[1], shape, correction, np.array([8, 48, 112])
    )
    assert np.allclose(sums, plain, rtol=1e-3, atol=1e-2)


@given(seeds)
def test_undoing_phase_and_gain(rng):
    phase_rad, gain = rng.uniform(-300, 300, 50), rng.uniform(0.5, 2, 50).astype(np.float32)
    assert np.allclose(_undoing(phase_rad, gain), np.exp(-1j * phase_rad) / gain, atol=1e-4)


@given(seeds)
def test_joining_phases(rng):
    places, values, steps = np.sort(rng.uniform(5, 40, 4)), rng.normal(size=4), np.arange(50)
    slope = (values[-1] - values[0]) / (places[-1] - places[0])
    plain = np.interp(steps, places, values - slope * places) + slope * steps
    assert np.allclose(_joined(places, values, 50), plain)


@given(seeds)
def test_the_detectors_sums(rng):
    band, values = single(rng, 2000), rng.random((2, 30))
    band[864:928] = band[800:864]
    now, later = (
        np.lib.stride_tricks.sliding_window_view(x, 64)[::8] for x in (band[:-64], band[64:])
    )
    likeness = (
        2 * np.abs(np.vecdot(now, later)) / (np.vecdot(now, now) + np.vecdot(later, later)).real
    )
    peaks = [
        k for k, x in enumerate(likeness) if x > 0.2 and x == likeness[max(0, k - 8) : k + 8].max()
    ]
    assert _repeats(band[np.newaxis], 64, 0.2).tolist() == peaks
    assert 100 in peaks
    assert np.allclose(
        _circular_sums(values, 7), sum(np.roll(values, -k, axis=1) for k in range(7))
    )
