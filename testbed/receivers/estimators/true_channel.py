"""The estimator that is handed the channel."""

from copy import copy
from dataclasses import dataclass

from testbed.dsp.arrays import Complexes
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate, Fading
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.observation import Motion, Observation
from testbed.records import replace


@dataclass(frozen=True, eq=False)
class TrueChannel(ChannelEstimator):
    taps: Complexes  # (knots, rows, users, delays)
    fading: Fading | None = None
    motion: Motion | None = None

    def first(self, observation: Observation) -> ChannelEstimate:
        noise = self.first_noise(observation)
        return ChannelEstimate(
            observation, self.taps, noise, fading=self.fading, motion=self.motion
        )

    def update(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        if observation is before.observation and self.noise_variance is not None:
            same = copy(before)  # It keeps the matched filters.
            vars(same).pop("residual_power", None)
            return self.with_noise(same, beliefs)
        return self.with_noise(replace(before, observation=observation), beliefs)
