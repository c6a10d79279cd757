"""The estimator that is handed the channel."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate, Fading
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.observation import Observation


@dataclass(frozen=True, eq=False)
class TrueChannel(ChannelEstimator):
    taps: Complexes  # (rows, users, delays)
    fading: Fading | None = None

    def first(self, observation: Observation) -> ChannelEstimate:
        noise = self.first_noise(observation)
        return ChannelEstimate(observation, self.taps[np.newaxis], noise, fading=self.fading)

    def update(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        if observation is before.observation and self.noise_variance is not None:
            return self.judged(copy(before), beliefs)  # A copy keeps the matched filters.
        return self.judged(replace(before, observation=observation), beliefs)
