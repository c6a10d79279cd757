"""The linear equalizers, and the start that all classical equalizers share."""

from collections.abc import Iterator

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.deciders import decide_soft, slice_block
from testbed.receivers.observation import Observation, Pass, Receiver
from testbed.receivers.spectral_canceller import SpectralCanceller

# Zero forcing lifts a null by at most 50 dB.
_DEEPEST_NULL = 1e-5


def settled_channel(observation: Observation) -> SpectralCanceller:
    """A classical receiver also tracks channel and phase from its decisions; this stands for that.

    The decisions are the linear equalizer's, and they cancel no interference.
    """
    channel = SpectralCanceller(observation)
    start = Beliefs.before_any_pass(observation.block)
    for _ in range(
        0 if observation.true_taps is not None else 1 if observation.has_head_start else 3
    ):
        channel.learn(decide_soft(observation.block, channel.linear_estimates(), start), last=True)
    return channel


def zero_forcing_gain(gain: Floats) -> Floats:
    floored: Floats = np.maximum(gain, _DEEPEST_NULL * np.mean(gain))
    return floored


class Linear(Receiver):
    def __init__(self, *, zero_forcing: bool) -> None:
        self._zero_forcing = zero_forcing

    def passes(self, observation: Observation) -> Iterator[Pass]:
        channel = settled_channel(observation)
        estimates = _force_zeros(channel) if self._zero_forcing else channel.linear_estimates()
        soft = estimates.soft[0]
        yield Pass(slice_block(observation.block, soft), soft, float(estimates.variance[0]))


def _force_zeros(channel: SpectralCanceller) -> Estimates:
    matched, gain = channel.folded()
    gain = zero_forcing_gain(gain)
    soft = channel.block.from_spectrum(matched / gain)
    return Estimates(soft[np.newaxis], np.array([channel.noise_variance * np.mean(1 / gain)]))
