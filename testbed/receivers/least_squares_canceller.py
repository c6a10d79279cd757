"""The journal's adaptive filter, (28)–(31), which needs no estimate of the channel."""

import numpy as np

from testbed.dsp.arrays import Complexes, power
from testbed.dsp.toeplitz import solve_block_toeplitz
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.link.block import Block
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.observation import Observation
from testbed.receivers.spectral_canceller import SpectralCanceller

# With fewer, the fit takes in the decisions' own errors, and confirms them.
SYMBOLS_PER_WEIGHT = 4


class LeastSquaresCanceller(SpectralCanceller):
    """The channel estimate that it inherits serves only to judge decisions and to track phase."""

    def cancel(self, beliefs: Beliefs) -> Estimates:
        observation, block = self.observation, self.block
        if observation.has_head_start and not beliefs.decisions[0, block.data_positions].any():
            # Synchronisation gives a far better first pass than the block's training can.
            return super().cancel(beliefs)
        return at_unit_gain(fitted_output(observation, beliefs.decisions[0])[np.newaxis], block)


def fitted_output(observation: Observation, decisions: Complexes) -> Complexes:
    """The best fit to each decision from the samples near it and from the other decisions."""
    length = observation.channel_length
    rows, count = observation.samples.shape
    # The padding keeps circular correlations equal to linear ones at every lag in use.
    bins = count if observation.cyclic else fast_length(count + 3 * length)
    spectra = np.vstack([dft(observation.samples, bins), dft(decisions, bins)])
    # The journal's 2L + 1 feedforward taps are centred on the L samples that a symbol reaches.
    advances = np.array([length // 2] * rows + [0])
    wide = spectra.astype(np.complex128)
    # correlations[a, b, k] = Σ conj(signal_a[n])·signal_b[n + k]
    correlations = idft(wide.conj()[:, None] * wide)
    apart = (advances - advances[:, None])[:, :, None] - np.arange(2 * length + 1)
    lags = np.take_along_axis(correlations, apart % bins, axis=2)
    # Samples without noise, or without noise out of band, leave the matrix singular.
    lags[range(rows + 1), range(rows + 1), 0] *= 1 + (1e-6 if rows == 1 else 1e-3)
    # With the decision itself among the inputs, the matrix is block Toeplitz, and that input's
    # column of the inverse holds its fit from all the others.
    unit = np.zeros((rows + 1, 2 * length + 1), complex)
    unit[rows, length] = 1
    column = solve_block_toeplitz(lags, unit)
    filters = np.zeros((rows + 1, bins), np.complex64)
    places = (length - advances[:, None] - np.arange(2 * length + 1)) % bins
    np.add.at(filters, (np.arange(rows + 1)[:, None], places), unit - column / column[rows, length])
    return idft(np.sum(dft(filters) * spectra, axis=0))[: len(decisions)]


def at_unit_gain(outputs: Complexes, block: Block) -> Estimates:
    """The fit shrinks each user's output by an unknown gain; two moments give it."""
    powers = power(outputs[:, block.data_positions]).astype(float)
    second, fourth = np.maximum(np.mean(powers, axis=1), 1e-30), np.mean(powers**2, axis=1)
    kurtosis = float(np.mean(power(block.constellation.points) ** 2))
    squared = (2 * second**2 - fourth) / (2 - kurtosis)
    signal_power = np.sqrt(np.clip(squared, 0.01 * second**2, second**2))
    soft = outputs / np.sqrt(signal_power).astype(np.float32)[:, np.newaxis]
    return Estimates(soft, np.maximum(second / signal_power - 1, 1e-9))
