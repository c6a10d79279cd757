"""The journal's adaptive filters, (28)–(31) and (61)–(69), which need no channel estimate."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Mask, power, single
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.toeplitz import solve_block_toeplitz
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.observation import Observation

# With fewer, the fit takes in the decisions' own errors, and confirms them.
SYMBOLS_PER_WEIGHT = 4


def cancel_adaptively(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    """Where the filter cannot work, or the channel is given, this falls back on the estimate."""
    observation, block = channel.observation, channel.observation.block
    rows, length = len(observation.samples), observation.channel_length
    if block.is_spread:
        fit, weights, applies = fitted_users, rows + len(block.known), length == 1
    else:  # After de-interleaving the channel is as long as the block, and no short filter fits it.
        fit, weights, applies = fitted_output, 2 * length * (rows + 1), block.interleaver is None
    # Synchronisation gives a far better first pass than the block's training can.
    has_head_start = observation.prior.taps is not None and beliefs.decisions is block.known
    if (
        not applies
        or block.is_offset  # The filter is not widely linear.
        or observation.antennas > 1  # Each would bring as many weights again, and no more training.
        or channel.is_given
        or has_head_start
        or len(block) < SYMBOLS_PER_WEIGHT * weights
    ):
        return cancel(channel, beliefs)
    return at_unit_gain(fit(observation, beliefs.decisions), block)


def fitted_users(observation: Observation, decisions: Complexes) -> Complexes:
    """Journal (69). Each row of the inverse of Φ gives the fit of one input from all the others."""
    inputs, users = np.vstack([observation.samples, decisions]), len(decisions)
    products = (inputs @ inputs.conj().T).astype(complex)
    products[np.diag_indices_from(products)] *= 1 + 1e-5  # Without noise it is singular.
    rows = np.linalg.inv(products)[-users:]
    misfits = rows / rows[:, -users:].diagonal()[:, np.newaxis]
    fitted: Complexes = decisions - misfits.astype(np.complex64) @ inputs
    return fitted


def fitted_output(observation: Observation, decisions: Complexes) -> Complexes:
    """The best fit to each decision from the samples near it and from the other decisions."""
    length, (rows, count) = observation.channel_length, observation.samples.shape
    # The padding keeps circular correlations equal to linear ones at every lag in use.
    bins = count if observation.cyclic else fast_length(count + 3 * length)
    # The journal's 2L + 1 feedforward taps are centred on the L samples that a symbol reaches.
    signals = np.zeros((rows + 1, bins), np.complex64)
    signals[:rows, :count] = observation.samples
    signals[:rows] = np.roll(signals[:rows], -(length // 2), axis=1)
    signals[rows, : decisions.shape[1]] = decisions
    spectra = dft(signals)
    lags = _correlations(spectra, 2 * length + 1)
    # Samples without noise, or without noise out of band, leave the matrix singular.
    lags[range(rows + 1), range(rows + 1), 0] *= 1 + (1e-6 if rows == 1 else 1e-3)
    # With the decision itself among the inputs, the matrix is block Toeplitz, and that input's
    # column of the inverse holds its fit from all the others.
    unit = np.zeros((rows + 1, 2 * length + 1), complex)
    unit[rows, length] = 1
    column = solve_block_toeplitz(lags, unit)
    filters = single((unit - column / column[rows, length])[:, ::-1])
    delayed = idft(np.add.reduce(dft(filters, bins) * spectra))
    return np.roll(delayed, -length)[np.newaxis, : decisions.shape[1]]


def _correlations(spectra: Complexes, count: int) -> Complexes:
    """[a, b, k] = Σ conj(signal_a[n + k])·signal_b[n], from (signals, bins).

    They are in double precision, or rounding could leave their matrix indefinite.
    """
    lags = np.empty((len(spectra), len(spectra), count), complex)
    wide, earlier = spectra.astype(complex), -np.arange(count)
    for a, conjugate in enumerate(wide.conj()):
        for b, product in enumerate(conjugate * wide[a:], a):
            both = idft(product)
            lags[a, b], lags[b, a] = both[earlier], both[:count].conj()
    return lags


def at_unit_gain(outputs: Complexes, block: Block) -> Estimates:
    """The fit shrinks each user's output by an unknown gain; two moments give it."""
    second, fourth = _moments(single(outputs), block.is_known)
    kurtosis = float(np.mean(power(block.alphabet) ** 2))
    signal_squared = (2 * second**2 - fourth) / (2 - kurtosis)
    signal_power = np.sqrt(np.clip(signal_squared, 0.01 * second**2, second**2))
    soft = outputs * (signal_power**-0.5).astype(np.float32)[:, np.newaxis]
    return Estimates(soft, np.maximum(second / signal_power - 1, 1e-9))


@compiled
def _moments(outputs: Complexes, is_known: Mask) -> Floats:
    """The data's mean |x|² and mean |x|⁴, (2, users)."""
    moments = np.empty((2, len(outputs)))
    for user in range(len(outputs)):
        second, fourth, count = 0.0, 0.0, 0
        for n in range(len(is_known)):
            value = 0.0 if is_known[n] else np.float64(squared(outputs[user, n]))
            second, fourth, count = second + value, fourth + value**2, count + (not is_known[n])
        moments[0, user], moments[1, user] = max(second / count, 1e-30), fourth / count
    return moments
