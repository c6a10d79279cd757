"""Cancels intersymbol interference in the DFT domain: interleaving (20)–(24), journal (14)–(17)."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate


def cancel_by_spectra(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    """The fast path for a single link. With B = conj(A)/(N0 + v·|A|²) and μ = mean(A·B):

    soft = mean + IDFT(B·(R − A·DFT(mean)))/μ,   with error variance 1/μ − v.
    """
    block, mean = channel.observation.block, beliefs.extrinsic_mean
    spectrum = channel.observation.sent_spectrum(mean)
    noise, variance = np.float32(channel.n0), np.float32(beliefs.variance[0])
    error_variance = _filter_residual(spectrum, *channel.matched_filter, noise, variance)
    soft = block.from_spectrum(spectrum)
    soft += mean[0]
    return Estimates(soft[np.newaxis], np.array([error_variance]))


@compiled
def _filter_residual(
    spectrum: Complexes, matched: Complexes, gain: Floats, noise: np.float32, variance: np.float32
) -> float:
    """Turns DFT(mean) into B·(R − A·DFT(mean))/μ in place, and returns the error variance."""
    weights, total, mu = np.empty_like(gain), np.float32(0), np.float32(1e-20)
    for k in range(len(gain)):
        weights[k] = np.float32(1) / (noise + variance * gain[k])
        total += weights[k]
        mu += weights[k] * gain[k]
    scale = np.float32(len(gain)) / mu
    for k in range(len(gain)):
        x, weight = spectrum[k], weights[k] * scale
        spectrum[k] = complex(
            (matched[k].real - gain[k] * x.real) * weight,
            (matched[k].imag - gain[k] * x.imag) * weight,
        )
    return float(noise) * float(total) / float(mu)  # Equal to 1/μ − v, without the subtraction.
