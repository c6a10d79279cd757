"""Deciders turn a canceller's estimates into new beliefs."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, local_mean, parts_of, power
from testbed.dsp.compiled import compiled
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import QPSK, Constellation
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.theory.error_rates import decision_correlation

# Takes the canceller's estimates, the beliefs that it was given, and the channel that it used.
Decider = Callable[[Estimates, Beliefs, ChannelEstimate], Beliefs]

_MOST_DAMPING = 0.2  # Expectation propagation oscillates on deep nulls without some.
LEAST_VARIANCE = 1e-7  # Single precision cannot tell a surer posterior from a certain one.
# Of the estimates' variance. A posterior that is no surer has no extrinsic part to divide out.
_MOST_VARIANCE = 0.95
NEARBY_SYMBOLS = 64  # Enough to average a variance over, and short against a fade.


def decide_hard(estimates: Estimates, _before: Beliefs, channel: ChannelEstimate) -> Beliefs:
    """The papers' slicer: mean = ρ·decision and variance = 1 − ρ², with ρ from journal (23)."""
    block = channel.observation.block
    variances = _by_symbol(estimates.variance).mean(axis=1)
    rho = np.array([decision_correlation(block.constellation, 1 / v) for v in variances])
    return trusting(block, block.slice(estimates.soft), rho)


def decide_soft(
    estimates: Estimates, before: Beliefs, channel: ChannelEstimate, damping: float | None = None
) -> Beliefs:
    """Expectation propagation: each symbol's posterior, less what the canceller itself said."""
    block = channel.observation.block
    is_plain = block.scrambler is None and not block.is_spread
    if block.constellation is QPSK and is_plain and estimates.variance.ndim == 1:
        return _decide_soft_qpsk(block, estimates, before, damping)
    mean, by_symbol = posterior(block, estimates.soft, _by_symbol(estimates.variance))
    mean, by_symbol = np.where(block.is_known, block.known, mean), by_symbol * ~block.is_known
    decisions = block.slice(estimates.soft)
    return extrinsic_beliefs(block, estimates, before, mean, by_symbol, decisions, damping)


def extrinsic_beliefs(
    block: Block,
    estimates: Estimates,
    before: Beliefs,
    mean: Complexes,
    by_symbol: Floats,
    decisions: Complexes,
    damping: float | None = None,
) -> Beliefs:
    """From each symbol's posterior mean and variance."""
    variance = _by_symbol(estimates.variance)
    by_user = np.mean(by_symbol, axis=1, keepdims=True, dtype=float) + 1e-12
    # Periods that do not interfere converge apart, as do stretches of a fading block, and a slow
    # one must not be trusted as the rest.
    is_local = not block.is_spread and estimates.variance.ndim == 2
    by_period = np.mean(by_symbol, axis=0) / np.mean(by_user) if block.is_memoryless else 1
    pooled = local_mean(by_symbol, NEARBY_SYMBOLS) if is_local else by_user * by_period
    capped = np.minimum(np.maximum(pooled, LEAST_VARIANCE), _MOST_VARIANCE * variance)
    fresh_variance = 1 / (1 / capped - 1 / variance)
    weight = (fresh_variance / capped).astype(np.float32)
    fresh_mean = weight * mean + (1 - weight) * estimates.soft
    if damping is None:
        damping = _damping(float(fresh_variance.mean()), float(before.variance.mean()))
    damped = (1 - damping) * fresh_variance + damping * _by_symbol(before.variance)
    return Beliefs(
        (1 - damping) * fresh_mean + damping * before.extrinsic_mean,
        damped if block.is_memoryless or is_local else damped[:, 0],
        decisions,
        mean,
        pooled if is_local else by_user[:, 0],
    )


def _decide_soft_qpsk(
    block: Block, estimates: Estimates, before: Beliefs, damping: float | None
) -> Beliefs:
    """The same for one user's QPSK, where I and Q are apart and the posterior is a tanh."""
    variance, parts = float(estimates.variance[0]), parts_of(estimates.soft)
    signs = np.tanh(parts * (2**0.5 / variance))
    signs.view(np.complex64).put(block.known_positions, 1 + 1j)
    posterior_variance = max(1 - float(np.vdot(signs, signs)) / signs.size, 1e-12)
    mean = np.multiply(signs, 0.5**0.5, out=signs).view(np.complex64)
    mean.put(block.known_positions, block.training)
    capped = min(max(posterior_variance, LEAST_VARIANCE), _MOST_VARIANCE * variance)
    weight = 1 / (1 - capped / variance)
    if damping is None:
        damping = _damping(weight * capped, float(before.variance[0]))
    extrinsic_mean, decisions = _mix_and_slice(
        parts_of(mean)[0], parts[0], parts_of(before.extrinsic_mean)[0], weight, damping
    )
    decisions.put(block.known_positions, block.training)
    damped = np.array([(1 - damping) * weight * capped + damping * float(before.variance[0])])
    return Beliefs(extrinsic_mean, damped, decisions, mean, np.array([posterior_variance]))


@compiled
def _mix_and_slice(
    mean: Floats, soft: Floats, before: Floats, weight: float, damping: float
) -> tuple[Complexes, Complexes]:
    mixed, decisions = np.empty((1, len(soft)), np.float32), np.empty((1, len(soft)), np.float32)
    of_mean, of_soft = np.float32((1 - damping) * weight), np.float32((1 - damping) * (1 - weight))
    for n in range(len(soft)):
        mixed[0, n] = of_mean * mean[n] + of_soft * soft[n] + np.float32(damping) * before[n]
        decisions[0, n] = np.copysign(np.float32(0.5**0.5), soft[n])
    return mixed.view(np.complex64), decisions.view(np.complex64)


def checked_damping(damping: object) -> float | None:
    if damping is None:
        return None
    if isinstance(damping, bool) or not (isinstance(damping, Real) and 0 <= float(damping) < 1):
        raise InputError(f"damping must be a number from 0 to below 1, not {damping!r}")
    return float(damping)


def _damping(fresh_variance: float, variance_before: float) -> float:
    """The share of the last beliefs to keep. It steadies slow progress, but delays fast."""
    return min(_MOST_DAMPING, 0.5 * fresh_variance / variance_before)


def _by_symbol(variance: Floats) -> Floats:
    return variance.reshape(len(variance), -1)


def posterior(block: Block, soft: Complexes, variance: Floats) -> tuple[Complexes, Floats]:
    """Each symbol's mean and variance, given its estimate and each user's error variance."""
    mean, by_symbol = _posterior(block.constellation, block.descrambled(soft), variance)
    return block.scrambled(mean), by_symbol


def _posterior(
    constellation: Constellation, soft: Complexes, variance: Floats
) -> tuple[Complexes, Floats]:
    precision = (1 / _by_symbol(variance)).astype(np.float32)
    if constellation is QPSK:
        parts = parts_of(soft)
        mean = (
            np.tanh(parts.reshape(*soft.shape, 2) * (precision[..., None] * 2**0.5)) * 0.5**0.5
        ).view(np.complex64)[..., 0]
        return mean, np.maximum(1 - power(mean), 0)
    points = constellation.points[:, np.newaxis, np.newaxis]
    distances = power(soft - points)
    chances = np.exp((distances.min(axis=0) - distances) * precision)
    chances /= chances.sum(axis=0)
    mean = np.sum(chances * points, axis=0)
    return mean, np.sum(chances * power(points - mean), axis=0)


def trusting(block: Block, decisions: Complexes, rho: Floats) -> Beliefs:
    """Hard decisions, whose correlation with what each user sent is `rho`."""
    mean = rho[:, None].astype(np.float32) * decisions
    mean[:, block.known_positions] = block.training
    return Beliefs.hard(decisions, mean, block.interfering_share * (1 - rho**2))
