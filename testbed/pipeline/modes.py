"""A measured channel as parallel modes, which is all that capacity and a canceller depend on."""

import numpy as np

from testbed.dsp.arrays import Floats, power
from testbed.dsp.transforms import dft
from testbed.receivers.channel_estimate import ChannelEstimate

_MODES = 64  # Eight times as many move Proakis C's capacity by under 0.01 dB.
_MOST_KNOTS = 48


def mode_snrs(channel: ChannelEstimate) -> Floats | None:
    """Es/N0 of equal shares of the block's bins and times, or of the users' eigenmodes, rising.

    Users who fade from chip to chip have none.
    """
    if channel.fading is not None:
        return None
    if channel.observation.block.is_spread:
        gram = channel.matched_filters[1]
        snrs = np.linalg.eigvalsh(gram[:: -(-len(gram) // (4 * _MODES))]) / channel.n0
    else:
        taps = (channel.block_taps if channel.motion else channel.taps)[:, :, 0]
        responses = dft(taps[:: -(-len(taps) // _MOST_KNOTS)], max(256, 4 * taps.shape[2]))
        snrs = np.sum(power(responses) / channel.noise_variance[:, np.newaxis], axis=1)
    rising = np.sort(snrs, axis=None).astype(float)
    means: Floats = np.repeat(rising, _MODES).reshape(_MODES, -1).mean(axis=1)
    return means.clip(1e-12 * float(means[-1]) + 1e-30)
