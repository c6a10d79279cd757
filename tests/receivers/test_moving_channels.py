"""The estimator and the canceller on symbol-spaced fading that the product did not make."""

import numpy as np
import pytest

import testbed
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.least_squares import LeastSquares
from testbed.receivers.observation import Motion, Observation
from tests.support.fading import fading_gains
from tests.support.outside import noise, qpsk, qpsk_bit_errors, rayleigh, through_taps

SYMBOLS = 3000


def fading_block(rng, paths, cycles, n0, every=8):
    """What was sent, each path's gain at each time, and the observation in a window of 12."""
    sent, is_known = qpsk(rng, SYMBOLS), np.arange(SYMBOLS) % every == 0
    gains = np.zeros((12, SYMBOLS + 11), complex)
    gains[paths] = fading_gains(rng, len(paths), SYMBOLS + 11, cycles) / np.sqrt(len(paths))
    heard = sum(gain * np.roll(np.pad(sent, (0, 11)), k) for k, gain in enumerate(gains))
    block = Block(QPSK, (sent * is_known).astype(np.complex64)[None], is_known)
    samples = (heard + noise(rng, len(heard), n0)).astype(np.complex64)[None]
    return sent, gains, Observation(block, samples, 12, cyclic=False)


def fitted(observation, sent, rounds=3):
    """With every symbol decided rightly."""
    estimator, right = LeastSquares(), sent.astype(np.complex64)[None]
    channel = estimator.first(observation)
    for _ in range(rounds):
        channel = estimator.update(observation, Beliefs.hard(right, right, 0), channel)
    return channel


@pytest.mark.parametrize("cycles", [2e-4, 5e-4, 1e-3])
def test_the_taps_err_about_as_little_as_their_number_allows(cycles):
    """Least squares errs by N0 for each unknown a sample. A band of ±f has 2f of them a path."""
    n0, (sent, gains, observation) = (
        0.02,
        fading_block(np.random.default_rng(0), [2, 7], cycles, 0.02),
    )
    channel = fitted(observation, sent)
    times = channel.motion.spacing * np.arange(len(channel.taps) - 1)
    error = np.sum(np.abs(channel.taps[:-1, 0, 0] - gains.T[times]) ** 2) / len(times)
    # Each path's two neighbours stay open too, and a block's ends add four unknowns.
    assert error < 1.5 * n0 * 6 * (2 * cycles + 4 / SYMBOLS)
    assert channel.n0 == pytest.approx(n0, rel=4 / np.sqrt(SYMBOLS))
    assert set(np.argsort(channel.delay_powers)[-2:]) == {2, 7}


def test_a_still_channel_keeps_one_knot():
    rng = np.random.default_rng(0)
    for _ in range(30):
        sent = qpsk(rng, SYMBOLS)
        samples, _ = through_taps(rng, sent, rayleigh(rng, 12), rng.uniform(0, 30))
        is_known = np.arange(SYMBOLS) % 8 == 0
        block = Block(QPSK, (sent * is_known).astype(np.complex64)[None], is_known)
        observation = Observation(block, samples.astype(np.complex64)[None], 12, cyclic=False)
        assert len(fitted(observation, sent, 1).taps) == 1


def test_a_path_that_passes_through_a_fade_shows_the_motion():
    """Its mean is zero, so a still fit takes its delay for idle."""
    rng = np.random.default_rng(0)
    sent, is_known = qpsk(rng, SYMBOLS), np.arange(SYMBOLS) % 8 == 0
    padded = np.pad(sent, (0, 11))
    samples = padded + np.linspace(-0.2, 0.2, len(padded)) * np.roll(padded, 8)
    samples = (samples + noise(rng, len(samples), 0.01)).astype(np.complex64)[None]
    block = Block(QPSK, (sent * is_known).astype(np.complex64)[None], is_known)
    taps = fitted(Observation(block, samples, 12, cyclic=False), sent).taps[:, 0, 0, 8]
    assert np.allclose(taps, np.linspace(-0.2, 0.2, len(taps)), atol=0.02)


def true_estimate(observation, gains, n0, spacing=30):
    knots = np.minimum(np.arange(0, gains.shape[1] + spacing, spacing), gains.shape[1] - 1)
    taps, zeros = gains.T[knots].astype(np.complex64)[:, None, None], np.zeros(len(knots))
    return ChannelEstimate(observation, taps, np.array([n0]), motion=Motion(spacing, zeros, zeros))


def test_the_local_filter_is_nearly_the_exact_linear_equalizer():
    n0, count = 0.05, 600
    sent, gains, _ = fading_block(np.random.default_rng(1), [1, 2, 5], 1e-3, n0, every=SYMBOLS)
    gains, sent = gains[:, : count + 11], sent[:count]
    matrix = sum(gain[:, None] * np.eye(count + 11, count, -k) for k, gain in enumerate(gains))
    samples = matrix @ sent + noise(np.random.default_rng(2), count + 11, n0)
    observation = Observation(Block.unknown(count), samples.astype(np.complex64)[None], 12, False)
    exact = np.linalg.solve(matrix.conj().T @ matrix + n0 * np.eye(count), matrix.conj().T)
    gain = np.diag(exact @ matrix).real
    estimates = cancel(
        true_estimate(observation, gains, n0), Beliefs.before_any_pass(observation.block)
    )
    ours, best = (
        np.mean(np.abs(each - sent) ** 2) for each in (estimates.soft, exact @ samples / gain)
    )
    assert ours < 1.1 * best
    assert np.median(estimates.variance[0] / (1 / gain - 1)) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(estimates.variance[0], 1 / gain)[0, 1] > 0.9


def test_with_the_others_known_each_symbol_has_its_own_matched_filters_noise():
    n0 = 0.05
    sent, gains, observation = fading_block(np.random.default_rng(1), [1, 2, 5], 1e-3, n0)
    right = sent.astype(np.complex64)[None]
    estimates = cancel(true_estimate(observation, gains, n0), Beliefs.hard(right, right, 0))
    bound = n0 / np.sum(np.abs(gains[:, 3 : SYMBOLS + 3]) ** 2, axis=0)
    measured = np.mean(np.abs(estimates.soft[0] - sent) ** 2 / bound)
    assert measured == pytest.approx(1, abs=4 / np.sqrt(SYMBOLS))
    assert np.quantile(estimates.variance[0] / bound, [0.05, 0.95]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("receiver", ["iterated-soft", "mmse-le", "mmse-dfe", "zf-dfe", "mlsd"])
def test_equalize_follows_fading(receiver):
    sent, _, observation = fading_block(np.random.default_rng(3), [0, 1, 2], 3e-4, 0.003, every=4)
    positions = np.arange(0, SYMBOLS, 4)
    passes = testbed.equalize(
        observation.samples[0, : SYMBOLS + 2],
        3,
        training_positions=positions,
        training_symbols=sent[positions],
        receiver=receiver,
    )
    assert qpsk_bit_errors(passes[-1].decisions, sent) < 0.005 * 2 * SYMBOLS
