"""Fits taps that change within a block: the linear MMSE estimate under a learnt scattering."""

import cmath
import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.conjugate_gradients import solve_by_products
from testbed.dsp.moving_convolution import MovingConvolution
from testbed.dsp.transforms import convolved
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import NOISE_FLOOR
from testbed.receivers.estimators.scattering import Scattering, learn_scattering
from testbed.receivers.observation import Motion, Observation

# Knots lie this many windows apart, since taps cannot be learnt from fewer samples than that.
_SPACING_WINDOWS, _LEAST_SPACING, _MOST_KNOTS = 1.4, 24, 512
# The solver stops when the error left is this share of what noise alone would give.
_TOLERANCE, _MOST_STEPS = 0.01, 20
# In judging the noise, a sample counts as clean while interference is under this share of it.
_CLEAN_SHARE = 0.02
_SURE_EVIDENCE = 10  # A log-likelihood ratio that the best band in a still channel seldom reaches.


def knot_spacing(observation: Observation) -> int:
    count = observation.lead_length + observation.samples.shape[1]
    spacing = max(_SPACING_WINDOWS * observation.channel_length, _LEAST_SPACING)
    spans: int = min(max(int(count / spacing), 2), _MOST_KNOTS - 1)
    return math.ceil(int(count) / spans)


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
    taps = np.broadcast_to(before.taps[:, :, 0], (through.knots, rows, length))
    residual, noise = samples - through(taps), before.n0 * observation.noise_share

    # What each sample holds of the sent values, their guessed part and their unknown part.
    profile = before.delay_powers / before.delay_powers.sum()
    parts = power(sent), observation.whole_variance(guessed), observation.whole_variance(unknown, 1)
    sure, doubtful, hidden = convolved(np.array(parts), profile).real.clip(0)[
        :, length - 1 : len(sent)
    ]
    error = before.motion.error if before.motion else np.zeros(through.knots)
    level = through.between_knots(power(taps).sum(axis=(1, 2)) + error) / rows
    expected = noise + (doubtful + hidden) * level
    expected = expected * through.between_knots(_misfit(through, residual, expected))
    weights = (1 / expected).astype(np.float32)

    ridge = through.knot_sums(weights * doubtful)[:, np.newaxis, np.newaxis]
    precisions = through.knot_sums(weights * (sure + doubtful))
    precisions = np.maximum(precisions, 1e-9 * precisions.max())
    pull = through.adjoint(residual * weights) - ridge * taps
    rough = taps + pull / precisions[:, np.newaxis, np.newaxis]
    scattering = learn_scattering(
        rough,
        precisions,
        turn_per_knot_rad(taps, precisions),
        before.delay_powers,
        before.motion.doppler if before.motion else None,
    )
    taps = _solved(through, samples, weights, ridge, scattering, rough, precisions)

    error = rows * power(scattering.functions) @ np.sum(1 / scattering.precisions, axis=(1, 2))
    level = through.between_knots(power(taps).sum(axis=(1, 2)) + error) / rows
    residual = samples - through(taps)
    left = power(residual).mean(axis=0)
    # The fit takes as much out of the residual as its own error puts into a new sample.
    absorbed = np.minimum(sure * through.between_knots(error) / rows, left.mean())
    cleanness = (noise + (doubtful + hidden) * level / _CLEAN_SHARE) ** -2
    measured = float(cleanness @ (left + absorbed - hidden * level) / cleanness.sum())
    noise = max(measured, noise / 30, NOISE_FLOOR * observation.received_power)
    misfit = _misfit(through, residual, noise + (doubtful + hidden) * level)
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
        float(left[observation.lead_length :].mean()),
        motion=motion,
    )


def is_sure_motion(channel: ChannelEstimate) -> bool:
    return channel.motion is not None and channel.motion.evidence > _SURE_EVIDENCE


def turn_per_knot_rad(taps: Complexes, weights: Floats) -> float:
    """The centre of the Doppler spectrum."""
    products = np.sum(taps[1:] * taps[:-1].conj(), axis=(1, 2))
    return cmath.phase(products @ np.sqrt(weights[1:] * weights[:-1]))


def _misfit(through: MovingConvolution, residual: Complexes, expected: Floats) -> Floats:
    """How many times its expected power the residual has, at each knot.

    Motion that is not yet modelled raises it, and so does a burst of noise.
    """
    counts = through.knot_sums(np.ones(through.count))
    ratios = through.knot_sums(power(residual).mean(axis=0) / expected) / np.maximum(counts, 1e-9)
    beyond_chance: Floats = np.maximum(ratios - 2 / np.sqrt(counts + 1), 1)  # Two deviations.
    return beyond_chance


def _solved(
    through: MovingConvolution,
    samples: Complexes,
    weights: Floats,
    ridge: Floats,
    scattering: Scattering,
    rough: Complexes,
    precisions: Floats,
) -> Complexes:
    """Smoothing the rough taps would be exact if the sent values were white. This corrects that."""
    functions = scattering.functions.astype(np.complex64)

    def at_knots(coefficients: Complexes) -> Complexes:
        return np.tensordot(functions, coefficients.astype(np.complex64), 1)

    def projected(values: Complexes) -> Complexes:
        return np.tensordot(functions.conj().T, values.astype(np.complex64), 1)

    def times(coefficients: Complexes, heard: Complexes | int = 0) -> Complexes:
        taps = at_knots(coefficients)
        normal = through.adjoint((through(taps) - heard) * weights) + ridge * taps
        return projected(normal) + coefficients / scattering.delay_powers

    diagonal = scattering.precisions
    start = projected(rough * precisions[:, np.newaxis, np.newaxis]) / diagonal
    learnt = float(np.sum(scattering.gains[:, np.newaxis, np.newaxis] / diagonal))
    change = solve_by_products(
        times, -times(start, samples), diagonal, _TOLERANCE * learnt, _MOST_STEPS
    )
    return at_knots(start + change)
