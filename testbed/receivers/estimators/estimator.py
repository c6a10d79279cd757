"""What every channel estimator offers, and the estimate of the noise that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, mean_of
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.observation import Observation

# These three are shares of the received power. The first guess at the noise is about where links
# work, and the passes correct it.
FIRST_NOISE = 0.1
# Below −40 dB the model's own errors count, and a filter that trusted it would lift them in nulls.
NOISE_FLOOR = 1e-4
# With more users than rows the Gram matrix is singular, and less noise lets rounding take over.
_ROUNDING_FLOOR = 1e-5


@dataclass(frozen=True, eq=False)
class ChannelEstimator(ABC):
    """Keeps no state. It estimates the noise of each antenna, unless `noise_variance` gives it."""

    noise_variance: float | None = field(default=None, kw_only=True)
    holds_noise: bool = field(default=False, kw_only=True)  # Whether it keeps its first estimate.

    @abstractmethod
    def first(self, observation: Observation) -> ChannelEstimate:
        """Before any pass."""

    @abstractmethod
    def update(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        """After a pass. The observation may have been aligned again since `before`."""

    def first_noise(self, observation: Observation) -> Floats:
        guess = FIRST_NOISE * observation.received_power / observation.noise_share
        prior = observation.prior.noise_variance
        return self.bounded_noise(observation, guess if prior is None else prior)

    def bounded_noise(self, observation: Observation, estimate: Floats | float) -> Floats:
        rows, received_power = len(observation.samples), observation.received_power
        least = NOISE_FLOOR * received_power / observation.noise_share
        if self.noise_variance is not None:
            estimate = self.noise_variance
            least = _ROUNDING_FLOOR * received_power * (len(observation.block.known) > rows)
        if isinstance(estimate, float):
            return np.array([max(estimate, least)] * rows)
        return np.maximum(estimate, least, out=np.empty(rows))

    @property
    def learns_noise(self) -> bool:
        return not self.holds_noise and self.noise_variance is None

    def with_noise(self, channel: ChannelEstimate, beliefs: Beliefs) -> ChannelEstimate:
        """Completes a new estimate, by a step of expectation maximisation from its noise so far."""
        observation, channel.beliefs = channel.observation, beliefs
        if self.learns_noise:
            powers = _noise_powers(channel, beliefs) / observation.noise_share
            each = len(observation.samples) // len(powers)
            by_row = powers.item() if len(powers) == 1 else powers.repeat(each)
            channel.noise_variance = self.bounded_noise(observation, by_row)
        return channel


def unbiased(beliefs: Beliefs, observation: Observation) -> tuple[Complexes, float]:
    """The spectrum to fit a single link to, and the variance of its error.

    A posterior mean holds some of the very noise that it would be fitted to. That flattens the
    taps and misstates the noise, which on a deep notch keeps the passes from converging. So it is
    the extrinsic mean's, whose error counts as interference. Hard decisions have no such part.
    """
    spectrum = beliefs.spectrum(observation.block, observation.bins, of_posterior=beliefs.are_hard)
    return spectrum, 0.0 if beliefs.are_hard else mean_of(beliefs.variance)


def _noise_powers(channel: ChannelEstimate, beliefs: Beliefs) -> Floats:
    """`noise_left` for any link."""
    observation = channel.observation
    if not (channel.fading or channel.motion or observation.block.is_spread):
        return channel.noise_left(*unbiased(beliefs, observation))
    if beliefs.are_hard:
        return channel.unexplained_power(beliefs.posterior_mean)
    estimates, mean = cancel(channel, beliefs), beliefs.extrinsic_mean
    variance, error = (each.variance.reshape(len(mean), -1) for each in (beliefs, estimates))
    share = (variance / (variance + error)).astype(np.float32)
    taken = float(share.mean()) * len(mean) / len(observation.samples)
    by_antenna = channel.noise_variance.reshape(observation.antennas, -1)[:, 0]
    return channel.unexplained_power(mean + share * (estimates.soft - mean)) + taken * by_antenna
