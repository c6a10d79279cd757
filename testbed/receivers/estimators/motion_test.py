"""A quick test for whether a channel that was fitted as still has moved within the block."""

import numpy as np

from testbed.dsp.arrays import Complexes, power
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft
from testbed.receivers.channel_estimate import ChannelEstimate

_BANDS_PER_DELAY = 4  # The furthest delay then turns little enough across a band.
_OCCUPIED_SHARE = 0.01  # Of the strongest delay's power. Weaker ones would add only noise.
# Of independent terms. The two rows' terms are alike, so this is about 6, and a sum of few has a
# longer tail than a normal one.
_DEVIATIONS, _TAIL = 8, 10
_LEAST_SHARE = 0.004  # Of the residual. Following less would gain under 0.03 dB.


def shows_motion(channel: ChannelEstimate, sent: Complexes) -> bool:
    """Whether the residual holds the spectrum `sent`, shifted by one cycle a block either way."""
    observation, powers = channel.observation, channel.delay_powers
    bands = min(_BANDS_PER_DELAY * len(powers), len(sent))
    sums, variance = _shifted_products(observation.spectrum, channel.response, sent, bands)
    excess = power(dft(sums))[:, : len(powers)].sum(axis=0) / variance - len(sums)
    is_occupied = powers > _OCCUPIED_SHARE * powers.max()
    least = _LEAST_SHARE * observation.samples.size

    def stands_out(excess: float, delays: int) -> bool:
        return excess > max(_DEVIATIONS * (len(sums) * delays) ** 0.5 + _TAIL, least)

    # A path that passes through a fade has no mean, so any two delays may show it alone.
    alone = float(np.convolve(excess, [1, 1]).max())
    return stands_out(float(excess @ is_occupied), int(is_occupied.sum())) or stands_out(alone, 3)


@compiled
def _shifted_products(
    received: Complexes, response: Complexes, sent: Complexes, bands: int
) -> tuple[Complexes, float]:
    """Σ conj(residual[k])·sent[k ∓ 1] by row, sign and band, and the variance of a whole sum."""
    rows, bins = received.shape
    sums, left, variance = np.empty((2 * rows, bands), np.complex64), np.empty_like(sent), 1e-300
    levels = np.empty(bins, np.float32)
    for row in range(rows):
        heard, gain = received[row], response[row]
        for k in range(bins):
            value, x = heard[k] - gain[k] * sent[k], sent[k]
            left[k] = value
            levels[k] = (value.real**2 + value.imag**2) * (x.real**2 + x.imag**2)
        variance += np.sum(levels) / rows
        for band in range(bands):
            start, stop = max(1, band * bins // bands), min(bins - 1, (band + 1) * bins // bands)
            sums[2 * row, band] = np.vdot(left[start:stop], sent[start - 1 : stop - 1])
            sums[2 * row + 1, band] = np.vdot(left[start:stop], sent[start + 1 : stop + 1])
    return sums, variance
