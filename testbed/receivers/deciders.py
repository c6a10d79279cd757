"""Deciders turn a canceller's estimates into new beliefs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, parts_of, power
from testbed.dsp.compiled import compiled
from testbed.link.block import Block
from testbed.link.constellation import QPSK, Constellation
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.theory.error_rates import decision_correlation

_MOST_DAMPING = 0.2
_LEAST_VARIANCE = 1e-7


def decide_hard(block: Block, estimates: Estimates) -> Beliefs:
    """The papers' slicer: mean = ρ·decision and variance = 1 − ρ², with ρ from journal (23)."""
    rho = np.array([decision_correlation(block.constellation, 1 / v) for v in estimates.variance])
    return _trusting(block, slice_block(block, estimates.soft), rho)


def decide_coded(
    block: Block, estimates: Estimates, correlation: Callable[[Complexes], Floats]
) -> Beliefs:
    """Journal §2.3: decode, and encode again. `correlation` gives each user's ρ for the result."""
    bits = block.bits_of(estimates.soft)
    decisions = block.carrying(bits)
    return replace(_trusting(block, decisions, correlation(decisions)), bits=bits)


def decide_soft(block: Block, estimates: Estimates, before: Beliefs) -> Beliefs:
    """Expectation propagation: each symbol's posterior, less what the canceller itself said."""
    if block.constellation is QPSK and block.known.ndim == 1:
        return _decide_soft_qpsk(block, estimates, before)
    variance = _by_symbol(estimates.variance)
    likely, spread = posterior(block.constellation, estimates.soft, variance)
    likely = np.where(block.is_known, block.known, likely)
    spread = spread * ~block.is_known
    mean_spread = np.mean(spread, axis=1, keepdims=True, dtype=float) + 1e-12
    # Periods that do not interfere converge apart, and a slow one must not be trusted as the rest.
    by_period = np.mean(spread, axis=0) / np.mean(mean_spread) if block.is_memoryless else 1
    capped = np.minimum(np.maximum(mean_spread * by_period, _LEAST_VARIANCE), 0.95 * variance)
    fresh_variance = 1 / (1 / capped - 1 / variance)
    weight = (fresh_variance / capped).astype(np.float32)
    fresh_mean = weight * likely + (1 - weight) * estimates.soft
    damping = _damping(float(fresh_variance.mean()), float(before.variance.mean()))
    damped = (1 - damping) * fresh_variance + damping * _by_symbol(before.variance)
    return Beliefs(
        (1 - damping) * fresh_mean + damping * before.mean,
        damped if block.is_memoryless else damped[:, 0],
        slice_block(block, estimates.soft),
        likely,
        mean_spread[:, 0],
    )


def _decide_soft_qpsk(block: Block, estimates: Estimates, before: Beliefs) -> Beliefs:
    """The same for one user's QPSK, where I and Q are apart and the posterior is a tanh."""
    variance, parts = float(estimates.variance[0]), parts_of(estimates.soft)
    signs = np.tanh(parts * (2**0.5 / variance))
    signs.view(np.complex64)[0, block.known_positions] = 1 + 1j
    spread = max(1 - float(np.vdot(signs, signs)) / signs.size, 1e-12)
    likely = (signs * 0.5**0.5).view(np.complex64)
    likely[0, block.known_positions] = block.training
    capped = min(max(spread, _LEAST_VARIANCE), 0.95 * variance)
    weight = 1 / (1 - capped / variance)
    damping = _damping(weight * capped, float(before.variance[0]))
    mean, decisions = _mix_and_slice(
        parts_of(likely)[0], parts[0], parts_of(before.mean)[0], weight, damping
    )
    decisions[0, block.known_positions] = block.training
    damped = (1 - damping) * weight * capped + damping * before.variance
    return Beliefs(mean, damped, decisions, likely, np.array([spread]))


@compiled
def _mix_and_slice(
    likely: Floats, soft: Floats, before: Floats, weight: float, damping: float
) -> tuple[Complexes, Complexes]:
    mean, decisions = np.empty((1, len(soft)), np.float32), np.empty((1, len(soft)), np.float32)
    of_likely, of_soft = (
        np.float32((1 - damping) * weight),
        np.float32((1 - damping) * (1 - weight)),
    )
    for n in range(len(soft)):
        mean[0, n] = of_likely * likely[n] + of_soft * soft[n] + np.float32(damping) * before[n]
        decisions[0, n] = np.copysign(np.float32(0.5**0.5), soft[n])
    return mean.view(np.complex64), decisions.view(np.complex64)


def _damping(fresh_variance: float, variance_before: float) -> float:
    """The share of the last beliefs to keep. It steadies slow progress, but delays fast."""
    return min(_MOST_DAMPING, 0.5 * fresh_variance / variance_before)


def _by_symbol(variance: Floats) -> Floats:
    return variance.reshape(len(variance), -1)


def posterior(
    constellation: Constellation, soft: Complexes, variance: Floats
) -> tuple[Complexes, Floats]:
    """Each symbol's mean and variance, given its estimate and each user's error variance."""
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


def slice_block(block: Block, soft: Complexes) -> Complexes:
    decisions = block.constellation.slice(soft)
    decisions[..., block.known_positions] = block.training
    return decisions


def _trusting(block: Block, decisions: Complexes, rho: Floats) -> Beliefs:
    mean = rho[:, None].astype(np.float32) * decisions
    mean[:, block.known_positions] = block.training
    return Beliefs(mean, block.doubt_share * (1 - rho**2), decisions, decisions, np.zeros_like(rho))
