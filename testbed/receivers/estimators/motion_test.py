"""A quick test for whether a channel that was fitted as still has moved within the block."""

import numpy as np

from testbed.dsp.arrays import Complexes, energy
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft
from testbed.receivers.channel_estimate import ChannelEstimate

_BANDS_PER_DELAY = 4  # The furthest delay then turns little enough across a band.
_OCCUPIED_SHARE = 0.01  # Of the strongest delay's power. Weaker ones would add only noise.
# Of independent terms. The two rows' terms are alike, so this is about 6, and a sum of few has a
# longer tail than a normal one.
_DEVIATIONS, _TAIL = 8, 10
_LEAST_SHARE = 0.004  # Of the residual. Following less would gain under 0.03 dB.
# Against the error of the lead's taps, and as a share of their energy: a loss of about 0.1 dB.
_LEAD_DEVIATIONS, _LEAD_SHARE = 3, 0.005


def differs_from_lead(channel: ChannelEstimate) -> bool:
    """Whether the lead alone gives other taps than it does together with the block."""
    if (lead := channel.observation.prior.lead) is None:
        return False
    taps, error_power = channel.taps[0, :, 0], lead.equations.tap_error_power
    change = energy(lead.equations.taps - taps) - taps.size * error_power
    return change > max(_LEAD_DEVIATIONS * taps.size**0.5 * error_power, _LEAD_SHARE * energy(taps))


def shows_motion(channel: ChannelEstimate, sent: Complexes) -> bool:
    """Whether the residual holds the spectrum `sent`, shifted by one cycle a block either way."""
    observation, taps = channel.observation, channel.taps[0, :, 0]
    bands = min(_BANDS_PER_DELAY * taps.shape[1], len(sent))
    sums = _shifted_products(observation.spectrum, channel.response, sent, bands)
    return _stands_out(dft(sums), taps, _LEAST_SHARE * observation.samples.size)


@compiled
def _shifted_products(
    received: Complexes, response: Complexes, sent: Complexes, bands: int
) -> Complexes:
    """Σ conj(residual[k])·sent[k ∓ 1] by row, sign and band. A sum of all bands has variance 1."""
    rows, bins = received.shape
    sums, variance = np.zeros((2 * rows, bands), np.complex64), 1e-300
    lower, upper = np.zeros(bins, np.complex64), np.zeros(bins, np.complex64)
    for row in range(rows):
        heard, gain, level = received[row, 1:], response[row, 1:], np.float32(0)
        here, above = sent[1:], sent[2:]
        for k in range(bins - 2):
            left = (heard[k] - gain[k] * here[k]).conjugate()
            lower[k], upper[k] = left * sent[k], left * above[k]
            level += upper[k].real * upper[k].real + upper[k].imag * upper[k].imag
        variance += level / rows
        for band in range(bands):
            below_sum = above_sum = np.complex64(0)
            for k in range(np.uint64(band * bins // bands), np.uint64((band + 1) * bins // bands)):
                below_sum, above_sum = below_sum + lower[k], above_sum + upper[k]
            sums[2 * row, band], sums[2 * row + 1, band] = below_sum, above_sum
    sums *= np.float32(variance**-0.5)
    return sums


@compiled
def _stands_out(terms: Complexes, taps: Complexes, least: float) -> bool:
    """`terms` is (rows × signs, delays and more), each of unit variance in a still channel."""
    powers = (taps.real**2 + taps.imag**2).sum(axis=0)
    occupied, delays, alone, before = 0.0, 0, 0.0, 0.0
    threshold = _OCCUPIED_SHARE * powers.max()
    for delay in range(min(len(powers), terms.shape[1])):
        excess = -float(len(terms))
        for term in terms[:, delay]:
            excess += term.real**2 + term.imag**2
        if powers[delay] > threshold:
            occupied, delays = occupied + excess, delays + 1
        # A path that passes through a fade has no mean, so any two delays may show it alone.
        alone, before = max(alone, excess + before), excess
    is_spread = occupied > max(_DEVIATIONS * (len(terms) * delays) ** 0.5 + _TAIL, least)
    return bool(is_spread or alone > max(_DEVIATIONS * (len(terms) * 3) ** 0.5 + _TAIL, least))
