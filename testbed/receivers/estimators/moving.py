"""Fits taps that change within a block: the linear MMSE estimate under a learnt scattering."""

import cmath
import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, block_powers, mean_of, power, single
from testbed.dsp.conjugate_gradients import solve_by_products
from testbed.dsp.convolution import filtered
from testbed.dsp.moving_convolution import MovingConvolution
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.receivers.estimators.scattering import Scattering, learn_scattering
from testbed.receivers.observation import Motion, Observation

# Knots lie this many windows apart, since taps cannot be learnt from fewer samples than that.
_SPACING_WINDOWS, _LEAST_SPACING, _MOST_KNOTS = 1.4, 24, 512
# The solver stops when the error left is this share of what noise alone would give.
_TOLERANCE, _MOST_STEPS = 0.01, 20
_SMALL_STEP = 0.2  # On that scale. Smoothing misses about a twentieth of a step, in energy.
# In judging the noise, a sample counts as clean while interference is under this share of it.
_CLEAN_SHARE = 0.02
_SURE_EVIDENCE = 10  # A log-likelihood ratio that the best band in a still channel seldom reaches.


def knot_spacing(observation: Observation) -> int:
    count = observation.lead_length + observation.samples.shape[1]
    spacing = max(_SPACING_WINDOWS * observation.channel_length, _LEAST_SPACING)
    spans: int = min(max(int(count / spacing), 2), _MOST_KNOTS - 1)
    return math.ceil(int(count) / spans)


def fit_to_beliefs(
    observation: Observation, before: ChannelEstimate, beliefs: Beliefs
) -> ChannelEstimate:
    """To the extrinsic mean, as for still taps. Where fades hit some symbols and spare others, and
    no decoder speaks, the posterior follows them better, as it weighs each symbol.
    """
    block = observation.block
    is_extrinsic = not beliefs.are_hard and bool(beliefs.decodings or block.interleaver is not None)
    mean = beliefs.extrinsic_mean if is_extrinsic else beliefs.posterior_mean
    variance = beliefs.variance if is_extrinsic else beliefs.posterior_variance
    variance = variance.reshape(-1) * ~block.is_known / block.data_share
    doubts = (0 * variance, variance) if is_extrinsic else (variance, 0 * variance)
    return fit_moving(observation, before, np.where(block.is_known, block.known, mean)[0], *doubts)


def fit_moving(
    observation: Observation,
    before: ChannelEstimate,
    mean: Complexes,
    guessed: Floats,
    unknown: Floats,
) -> ChannelEstimate:
    """One round, from the lead and the block's symbols, whose `mean` and variances are (symbols,).

    The variance of symbols that were `guessed` from these samples joins the normal equations.
    `unknown` symbols only interfere.
    """
    spacing, length = knot_spacing(observation), observation.channel_length
    samples, sent = observation.whole_samples, observation.whole_sent(mean)
    through, rows = MovingConvolution(sent, length, spacing), len(samples)
    taps = single(np.broadcast_to(before.taps[:, :, 0], (through.knots, rows, length)))
    residual, noise = samples - through(taps), before.n0 * observation.noise_share

    # What each sample holds of the sent values, their guessed part and their unknown part.
    profile = before.delay_powers / before.delay_powers.sum()
    parts = power(sent), observation.whole_variance(guessed), observation.whole_variance(unknown, 1)
    sure, doubtful, hidden = (_through_profile(each, profile) for each in parts)
    unsure = doubtful + hidden
    error = before.motion.error if before.motion else np.zeros(through.knots)
    level = through.between_knots((_knot_energies(taps) + error) / rows)
    counts = through.knot_sums(np.ones(through.count, np.float32))
    expected = noise + unsure * level
    expected = expected * through.between_knots(
        _misfit(through, counts, _mean_power(residual) / expected)
    )
    weights = 1 / expected

    ridge = _by_knot(through.knot_sums(weights * doubtful))
    precisions = through.knot_sums(weights * (sure + doubtful))
    precisions = np.maximum(precisions, 1e-9 * precisions.max())
    pull = through.adjoint(residual * weights) - ridge * taps
    rough = taps + pull * _by_knot(1 / precisions)
    scattering = learn_scattering(
        rough,
        precisions,
        turn_per_knot_rad(taps, precisions),
        before.delay_powers,
        before.motion.doppler if before.motion else None,
    )
    taps = _solved(through, samples, weights, ridge, scattering, taps, rough, precisions)

    error = rows * power(scattering.functions) @ np.sum(1 / scattering.precisions, axis=(1, 2))
    level = through.between_knots((_knot_energies(taps) + error) / rows)
    residual = samples - through(taps)
    left = _mean_power(residual)
    # The fit takes as much out of the residual as its own error puts into a new sample.
    absorbed = np.minimum(sure * through.between_knots(error / rows), mean_of(left))
    cleanness = np.square(noise / (noise + unsure * level / _CLEAN_SHARE), dtype=float)
    measured = float(cleanness @ (left + absorbed - hidden * level) / cleanness.sum())
    noise = max(measured, noise / 30, NOISE_FLOOR * observation.received_power)
    misfit = _misfit(through, counts, left / (noise + unsure * level))
    density = noise / observation.noise_share
    motion = Motion(
        spacing,
        error,
        error / rows + (misfit - 1) * density,
        scattering.doppler,
        scattering.delay_powers,
        scattering.evidence * observation.antennas,  # It is a mean over the rows.
    )
    return ChannelEstimate(
        observation,
        taps[:, :, np.newaxis],
        np.full(rows, density),
        density * rows * length / float(error.mean()),
        motion=motion,
    )


def is_sure_motion(channel: ChannelEstimate) -> bool:
    return channel.motion is not None and channel.motion.evidence > _SURE_EVIDENCE


def turn_per_knot_rad(taps: Complexes, weights: Floats) -> float:
    """The centre of the Doppler spectrum."""
    flat = taps.reshape(len(taps), -1)
    products = np.vecdot(flat[:-1], flat[1:])
    return cmath.phase(products @ np.sqrt(weights[1:] * weights[:-1]))


def _through_profile(powers: Floats, profile: Floats) -> Floats:
    """What each sample holds of these powers, which begin a window before the first sample."""
    held = filtered(single(profile)[np.newaxis], single(powers))
    return np.maximum(held[0, len(profile) - 1 : len(powers)].real, 0)


def _by_knot(values: Floats) -> Floats:
    """To multiply taps by, without making them double precision."""
    return values.astype(np.float32)[:, np.newaxis, np.newaxis]


def _knot_energies(taps: Complexes) -> Floats:
    size = taps.size // len(taps)
    return size * block_powers(taps.reshape(1, -1), size)


def _mean_power(residual: Complexes) -> Floats:
    """At each time, over the rows."""
    return block_powers(residual, 1) / len(residual)


def _misfit(through: MovingConvolution, counts: Floats, shares: Floats) -> Floats:
    """How many times its expected power the residual has at each knot, from that at each time.

    Motion that is not yet modelled raises it, and so does a burst of noise.
    """
    ratios = through.knot_sums(shares) / np.maximum(counts, 1e-9)
    beyond_chance: Floats = np.maximum(ratios - 2 / np.sqrt(counts + 1), 1)  # Two deviations.
    return beyond_chance


def _solved(
    through: MovingConvolution,
    samples: Complexes,
    weights: Floats,
    ridge: Floats,
    scattering: Scattering,
    before: Complexes,
    rough: Complexes,
    precisions: Floats,
) -> Complexes:
    """Smoothing the rough taps would be exact if the sent values were white. This corrects that.

    The correction is a small share of the step from the taps `before`, so a small step needs none.
    """
    functions = scattering.functions.astype(np.complex64)

    def at_knots(coefficients: Complexes) -> Complexes:
        flat = single(coefficients).reshape(len(coefficients), -1)
        return (functions @ flat).reshape(rough.shape)

    def projected(values: Complexes) -> Complexes:
        flat = single(values).reshape(len(values), -1)
        return (functions.conj().T @ flat).reshape(-1, *rough.shape[1:])

    def times(coefficients: Complexes, heard: Complexes | int = 0) -> Complexes:
        taps = at_knots(coefficients)
        normal = through.adjoint((through(taps) - heard) * weights) + ridge * taps
        return projected(normal) + coefficients / scattering.delay_powers

    diagonal = scattering.precisions
    start = projected(rough * _by_knot(precisions)) / diagonal
    learnt = float(np.sum(scattering.gains[:, np.newaxis, np.newaxis] / diagonal))
    smooth = at_knots(start)
    if float(precisions @ _knot_energies(smooth - before)) < _SMALL_STEP * learnt:
        return smooth
    change = solve_by_products(
        times, -times(start, samples), diagonal, _TOLERANCE * learnt, _MOST_STEPS
    )
    return at_knots(start + change)
