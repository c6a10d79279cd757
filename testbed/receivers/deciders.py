"""Deciders turn a canceller's estimates into new beliefs."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, local_mean, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import decay, squared, tanh
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.records import replace
from testbed.theory.error_rates import decision_correlation

# Takes the canceller's estimates, the beliefs that it was given, and the channel that it used.
Decider = Callable[[Estimates, Beliefs, ChannelEstimate], Beliefs]

_MOST_DAMPING = 0.2  # Expectation propagation oscillates on deep nulls without some.
LEAST_VARIANCE = 1e-7  # Single precision cannot tell a surer posterior from a certain one.
# Of the estimates' variance. A posterior that is no surer has no extrinsic part to divide out.
_MOST_VARIANCE = 0.95
_QPSK_LEVEL = np.float32(0.5**0.5)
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
    is_plain = block.scrambler is None and not (block.is_spread or block.others)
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
    # Half of a complex error lies across a real symbol, and does not count.
    variance = _by_symbol(estimates.variance) / (1 + block.is_offset)
    by_user = np.mean(by_symbol, axis=1, keepdims=True, dtype=float) + 1e-12
    # Periods that do not interfere converge apart, as do stretches of a fading block, and a slow
    # one must not be trusted as the rest.
    is_local = not block.is_spread and estimates.variance.ndim == 2
    by_period = np.mean(by_symbol, axis=0) / np.mean(by_user) if block.is_memoryless else 1
    pooled = local_mean(by_symbol, NEARBY_SYMBOLS) if is_local else by_user * by_period
    capped = np.minimum(np.maximum(pooled, LEAST_VARIANCE), _MOST_VARIANCE * variance)
    fresh_variance = 1 / (1 / capped - 1 / variance)
    weight = (fresh_variance / capped).astype(np.float32)
    fresh_mean = weight * mean + (1 - weight) * block.on_axis(estimates.soft)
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
    variance, variance_before, soft = (
        estimates.variance.item(),
        before.variance.item(0),
        single(estimates.soft),
    )
    mean, decisions, doubt = _qpsk_posterior(soft, variance, single(block.known), block.data_parts)
    capped = min(max(doubt, LEAST_VARIANCE), _MOST_VARIANCE * variance)
    weight = 1 / (1 - capped / variance)
    if damping is None:
        damping = _damping(weight * capped, variance_before)
    extrinsic = _damped_extrinsic(mean, soft, single(before.extrinsic_mean), weight, damping)
    damped = np.array([(1 - damping) * weight * capped + damping * variance_before])
    return Beliefs(extrinsic, damped, decisions, mean, np.array([max(doubt, 1e-12)]))


@compiled
def _qpsk_posterior(
    soft: Complexes, variance: float, known: Complexes, is_data: Floats
) -> tuple[Complexes, Complexes, float]:
    """The means, the decisions and the mean variance, of one row. It takes I and Q in turn."""
    mean, decisions = np.empty(soft.shape, np.complex64), np.empty(soft.shape, np.complex64)
    heard, given = soft[0].view(np.float32), known[0].view(np.float32)
    means, decided = mean[0].view(np.float32), decisions[0].view(np.float32)
    slope, doubt = np.float32(2**0.5 / variance), np.float32(0)
    for n in range(len(heard)):
        sign, level = tanh(heard[n] * slope), _QPSK_LEVEL * is_data[n]
        doubt += (np.float32(1) - sign * sign) * is_data[n]
        means[n], decided[n] = sign * level + given[n], np.copysign(level, heard[n]) + given[n]
    return mean, decisions, float(doubt) / len(heard)


@compiled
def _damped_extrinsic(
    mean: Complexes, soft: Complexes, before: Complexes, weight: float, damping: float
) -> Complexes:
    result = np.empty(soft.shape, np.complex64)
    of_mean, of_soft = np.float32((1 - damping) * weight), np.float32((1 - damping) * (1 - weight))
    means, heard = mean[0].view(np.float32), soft[0].view(np.float32)
    last, parts = before[0].view(np.float32), result[0].view(np.float32)
    for n in range(len(parts)):
        parts[n] = of_mean * means[n] + of_soft * heard[n] + np.float32(damping) * last[n]
    return result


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
    plain, precision = single(block.descrambled(soft)), np.empty(soft.shape, np.float32)
    precision[:] = 1 / _by_symbol(variance)
    mean, by_symbol = np.empty(soft.shape, np.complex64), np.empty(soft.shape, np.float32)
    flat = plain.ravel(), precision.ravel(), mean.ravel(), by_symbol.ravel()
    if block.constellation is QPSK:
        _qpsk_moments(*flat)
    else:
        _moments(single(block.constellation.points), *flat)
    for part, at, _ in block.parts[1:]:
        own = replace(part, scrambler=None)
        mean[:, at], by_symbol[:, at] = posterior(own, plain[:, at], 1 / precision[:, at])
    return block.scrambled(mean), by_symbol


@compiled
def _qpsk_moments(soft: Complexes, precision: Floats, mean: Complexes, variance: Floats) -> None:
    for n in range(len(soft)):
        slope = precision[n] / _QPSK_LEVEL
        i, q = tanh(soft[n].real * slope), tanh(soft[n].imag * slope)
        mean[n] = complex(i * _QPSK_LEVEL, q * _QPSK_LEVEL)
        variance[n] = max(np.float32(1) - np.float32(0.5) * (i * i + q * q), np.float32(0))


@compiled
def _moments(
    points: Complexes, soft: Complexes, precision: Floats, mean: Complexes, variance: Floats
) -> None:
    """A point's chance is exp(−precision·|soft − point|²). The sums are taken about the nearest."""
    nearest, least = np.empty(len(soft), np.complex64), np.empty(len(soft), np.float32)
    total = np.empty(len(soft), np.float32)
    for n in range(len(soft)):
        nearest[n], least[n], total[n], mean[n], variance[n] = 0, np.inf, 0, 0, 0
    for point in points:
        for n in range(len(soft)):
            distance = squared(soft[n] - point)
            nearest[n], least[n] = (
                (point, distance) if distance < least[n] else (nearest[n], least[n])
            )
    for point in points:
        for n in range(len(soft)):
            chance = decay(abs(squared(soft[n] - point) - least[n]) * precision[n])
            away = point - nearest[n]
            total[n] += chance
            mean[n] += complex(away.real * chance, away.imag * chance)
            variance[n] += squared(away) * chance
    for n in range(len(soft)):
        shift = complex(mean[n].real / total[n], mean[n].imag / total[n])
        mean[n] = nearest[n] + shift
        variance[n] = max(variance[n] / total[n] - squared(shift), np.float32(0))


def trusting(block: Block, decisions: Complexes, rho: Floats) -> Beliefs:
    """Hard decisions, whose correlation with what each user sent is `rho`."""
    mean = rho[:, None].astype(np.float32) * decisions
    mean[:, block.known_positions] = block.training
    return Beliefs.hard(decisions, mean, block.interfering_share * (1 - rho**2))
