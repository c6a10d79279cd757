"""What a receiver's last estimate leaves unexplained of a block's samples."""

from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, block_powers
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate

_BURST_SYMBOLS = 8


class Leftover(NamedTuple):
    """Densities, against the energy of a symbol."""

    unexplained: float  # Less what the receiver's own doubts account for.
    quiet: float | None  # The noise beside the frame.
    burst: float  # The most in any few symbols, where that was sought.
    total: float


def leftover_of(
    channel: ChannelEstimate, quiet_noise: float | None, seeks_bursts: bool
) -> Leftover:
    beliefs = channel.beliefs
    assert beliefs is not None
    observation, symbol_energy = channel.observation, channel.mean_energy / channel.taps.shape[2]
    scale = 1 / (observation.noise_share * symbol_energy + 1e-30)
    doubts = beliefs.error_variance * channel.mean_energy / len(observation.samples)
    return Leftover(
        max(channel.residual_power - doubts, 0) * scale,
        None if quiet_noise is None else quiet_noise * observation.noise_share * scale,
        _worst_burst(channel, beliefs) * scale if seeks_bursts else 0.0,
        channel.residual_power * scale,
    )


def _worst_burst(channel: ChannelEstimate, beliefs: Beliefs) -> float:
    observation, symbols = channel.observation, beliefs.posterior_mean
    if observation.block.is_spread:
        left: Complexes = observation.samples - channel.predicted(symbols)
    else:
        left = channel.residual(symbols[0])
    powers = block_powers(left, 1) / len(left)
    if not observation.cyclic:  # Its ends also hold whatever was sent before and after.
        powers = powers[observation.channel_length : len(observation.block)]
    sums = np.cumsum(powers, dtype=float)
    return float(np.max(sums[_BURST_SYMBOLS:] - sums[:-_BURST_SYMBOLS], initial=0)) / _BURST_SYMBOLS
