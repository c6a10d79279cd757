"""The estimator for a decoder, which needs true likelihoods where no decision is yet sure."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import FIRST_NOISE
from testbed.receivers.estimators.least_squares import LeastSquares
from testbed.receivers.estimators.motion_test import differs_from_lead
from testbed.receivers.estimators.moving import fit_moving
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Observation


class Unbiased(LeastSquares):
    """A posterior mean holds some of the very noise that it would be fitted to. That flattens the
    taps and misstates the noise, and costs a coded link 0.7 dB on deep notches.

    So it fits the extrinsic means, and counts their errors as interference. Hard decisions have no
    such part, and are fitted as they are.
    """

    def first(self, observation: Observation) -> ChannelEstimate:
        """Where nothing else tells the noise, it is the power that the training's taps lack."""
        channel, block = super().first(observation), observation.block
        is_told = observation.prior.noise_variance is not None or self.noise_variance is not None
        if is_told or block.is_spread:
            return channel
        received_power, fitted = observation.received_power, channel.taps[0, :, 0]
        error_power = received_power / channel.training_energy
        signal_power = (energy(fitted) - fitted.size * error_power) / len(fitted)
        share = np.clip(1 - signal_power / received_power, FIRST_NOISE, 1 - FIRST_NOISE)
        channel.noise_variance = self.bounded_noise(observation, share * received_power)
        channel.taps = without_idle_taps(fitted, error_power)[np.newaxis, :, np.newaxis]
        return channel

    def _block_equations(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate, sent: Complexes
    ) -> NormalEquations:
        if beliefs.are_hard:
            return super()._block_equations(observation, beliefs, before, sent)
        interference = np.float32(beliefs.variance.mean() / before.n0) * before.matched_filter[1]
        weights = (1 + interference) ** -0.5
        spectra = observation.spectrum, observation.sent_spectrum(beliefs.extrinsic_mean)
        return NormalEquations.of_spectra(
            spectra[0] * weights, spectra[1] * weights, observation.channel_length
        )

    def _suspects_motion(self, still: ChannelEstimate, sent: Complexes) -> bool:
        """Beliefs this unsure hide slow motion within the block, but the lead lies further off."""
        return differs_from_lead(still) or super()._suspects_motion(still, sent)

    def _moving(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        """Until a decoder speaks, the posterior follows fades better, as it weighs each symbol."""
        if not beliefs.decodings:
            return super()._moving(observation, beliefs, before)
        block = observation.block
        mean = np.where(block.is_known, block.known, beliefs.extrinsic_mean)[0]
        unknown = beliefs.variance.reshape(-1) * ~block.is_known / block.data_share
        channel = fit_moving(observation, before, mean, 0 * unknown, unknown)
        channel.residual_power = float(channel.unexplained_power(beliefs.posterior_mean).mean())
        return self._with_noise(channel, before)

    def _noise_powers(self, channel: ChannelEstimate, beliefs: Beliefs, left: Floats) -> Floats:
        """A step of expectation maximisation: what the linear MMSE estimate leaves of the samples,
        and the noise that this estimate took in.
        """
        observation, estimates = channel.observation, cancel(channel, beliefs)
        users, mean = len(estimates.soft), beliefs.extrinsic_mean
        variance, error = (each.variance.reshape(users, -1) for each in (beliefs, estimates))
        share = (variance / (variance + error)).astype(np.float32)
        taken = float(share.mean()) * users / len(observation.samples)
        by_antenna = channel.noise_variance.reshape(observation.antennas, -1)[:, 0]
        return (
            channel.unexplained_power(mean + share * (estimates.soft - mean)) + taken * by_antenna
        )
