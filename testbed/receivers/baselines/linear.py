"""The linear equalizers."""

from collections.abc import Iterator

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.receivers.baselines.stretches import by_stretches
from testbed.receivers.beliefs import Estimates
from testbed.receivers.cancellers.choice import linear_estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass
from testbed.receivers.receiver import Baseline, sliced

# Zero forcing lifts a null by at most 50 dB.
_DEEPEST_NULL = 1e-5


def zero_forcing_gain(gain: Floats) -> Floats:
    floored: Floats = np.maximum(gain, _DEEPEST_NULL * np.mean(gain))
    return floored


class Mmse(Baseline):
    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        yield sliced(channel, linear_estimates(channel))


class ZeroForcing(Baseline):
    def passes(self, channel: ChannelEstimate) -> Iterator[Pass]:
        yield by_stretches(channel, _forced_to_zero)


def _forced_to_zero(channel: ChannelEstimate) -> Pass:
    block, (matched, gain) = channel.observation.block, channel.matched_filter
    gain = zero_forcing_gain(gain)
    soft = block.from_spectrum(matched / gain)[np.newaxis]
    return sliced(channel, Estimates(soft, np.array([channel.n0 * np.mean(1 / gain)])))
