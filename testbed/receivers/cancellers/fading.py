"""The spread-signature receiver of CDMA §4, for flat fading that is known chip by chip."""

import numpy as np

from testbed.dsp.arrays import power
from testbed.link.signatures import despread
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate


def cancel_in_fading(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    """Each chip is equalized by b = conj(a)/(N0 + Σ v·E·|a|²/L): CDMA (87) and (90)."""
    assert channel.fading is not None
    samples, mean = channel.observation.samples, beliefs.extrinsic_mean
    (signatures, gains), spreading = channel.fading.flat, len(samples)
    energies = np.sum(power(signatures), axis=1)
    chip_variances = beliefs.variance * energies / spreading
    equalizers = gains.conj() / (channel.n0 + chip_variances @ power(gains)).astype(np.float32)
    change = despread(equalizers * channel.fading.residual(samples, mean), signatures, spreading)
    own = despread(equalizers * gains, signatures * signatures.conj(), spreading).real
    # CDMA (83). The mean of b·a leaves orthogonal users apart; only its variance interferes.
    means = equalizers @ gains.T / samples.size
    leaks = (power(equalizers) @ power(gains).T / samples.size - power(means)).clip(0)
    errors = channel.n0 * np.mean(power(equalizers), axis=1) + leaks @ chip_variances
    return Estimates(mean + change / own, errors / (power(means.diagonal()) * energies))
