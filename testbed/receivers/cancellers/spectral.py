"""Cancels intersymbol interference in the DFT domain: interleaving (20)–(24), journal (14)–(17)."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.bin_sums import with_mirror
from testbed.receivers.channel_estimate import ChannelEstimate


def cancel_by_spectra(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    """The fast path for a single link. With B = conj(A)/(N0 + v·|A|²) and μ = mean(A·B):

    soft = mean + IDFT(B·(R − A·DFT(mean)))/μ,   with error variance 1/μ − v.

    For an offset signal, |A|² in B is summed over each bin and its mirror. The estimates' part
    along each symbol's axis is then that of the widely linear filter.
    """
    block, mean = channel.observation.block, beliefs.extrinsic_mean
    spectrum = beliefs.spectrum(block, channel.observation.bins).copy()
    heard = channel.observation.spectrum, channel.response, channel.noise_variance
    error_variance = _filter_residual(spectrum, *heard, beliefs.variance.item(0), block.is_offset)
    soft = block.from_spectrum(spectrum)
    soft += mean[0]
    return Estimates(soft[np.newaxis], np.array([error_variance]))


@compiled
def _filter_residual(
    spectrum: Complexes,
    received: Complexes,
    response: Complexes,
    noise: Floats,
    variance: float,
    is_offset: bool,
) -> float:
    """Turns DFT(mean) into B·(R − A·DFT(mean))/μ in place, and returns the error variance.

    Each row counts by its noise against the first's.
    """
    matched, gain = np.zeros(len(spectrum), np.complex64), np.zeros(len(spectrum), np.float32)
    for row in range(len(response)):
        share = np.float32(noise[0] / noise[row])
        for k in range(len(gain)):
            a = response[row, k]
            weighted = complex(share * a.real, -share * a.imag)
            matched[k] += weighted * (received[row, k] - a * spectrum[k])
            gain[k] += share * squared(a)
    total, mu = np.float32(0), np.float32(1e-20)
    seen = with_mirror(gain) if is_offset else gain
    for k in range(len(gain)):
        weight = np.float32(1) / (np.float32(noise[0]) + np.float32(variance) * seen[k])
        total, mu, gain[k] = total + weight, mu + weight * gain[k], weight
    scale = np.float32(len(gain)) / mu
    for k in range(len(gain)):
        spectrum[k] = complex(matched[k].real * gain[k] * scale, matched[k].imag * gain[k] * scale)
    return float(noise[0]) * float(total) / float(mu)  # Equal to 1/μ − v, without the subtraction.
