"""What a receiver's last estimate leaves unexplained of a block's samples."""

from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, block_powers, energy
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.observation import Observation

_BURST_SYMBOLS = 8


class Leftover(NamedTuple):
    """Densities, against the energy of a symbol."""

    unexplained: float  # Less what the receiver's own doubts account for.
    quiet: float | None  # The noise beside the frame.
    burst: float  # The most in any few symbols, where that was sought.
    total: float


def leftover_of(
    channel: ChannelEstimate, beliefs: Beliefs, quiet_noise: float | None, seeks_bursts: bool
) -> Leftover:
    observation, symbol_energy = channel.observation, channel.mean_energy / channel.taps.shape[2]
    scale = 1 / (observation.noise_share * symbol_energy + 1e-30)
    doubts = beliefs.error_variance * channel.mean_energy / len(observation.samples)
    if observation.block.is_spread:
        left: Complexes = observation.samples - channel.predicted(beliefs.posterior_mean)
    else:
        left = channel.residual(beliefs.posterior_mean[0])
    total = energy(left) / left.size
    return Leftover(
        max(total - doubts, 0) * scale,
        None if quiet_noise is None else quiet_noise * observation.noise_share * scale,
        _worst_burst(observation, left) * scale if seeks_bursts else 0.0,
        total * scale,
    )


def _worst_burst(observation: Observation, left: Complexes) -> float:
    if not observation.cyclic:  # Its ends also hold whatever was sent before and after.
        left = left[:, observation.channel_length : len(observation.block)]
    halves = block_powers(left, _BURST_SYMBOLS // 2)
    return float(np.maximum.reduce(halves[1:] + halves[:-1], initial=0)) / (2 * len(left))
