"""The estimator that fits the channel to the known symbols, and then to the beliefs."""

import math

import numpy as np
from scipy.linalg import solve

from testbed.dsp.arrays import Complexes, Floats, energy
from testbed.errors import InputError
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import ChannelEstimator
from testbed.receivers.estimators.motion_test import shows_motion
from testbed.receivers.estimators.moving import fit_moving, is_sure_motion
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.observation import Observation

_RIDGE = 1e-5  # Of the diagonal. It keeps equations in single precision from being singular.


class LeastSquares(ChannelEstimator):
    """It takes the channel as still until the samples show that it moves.

    A still single link's normal equations are Toeplitz, which is the fast path.
    """

    def first(self, observation: Observation) -> ChannelEstimate:
        block, taps = observation.block, observation.prior.taps
        if block.is_spread:
            return self._first_for_users(observation)
        if taps is None:
            sent = observation.sent_spectrum(block.known)
            taps = _equations(observation, sent).taps[np.newaxis, :, np.newaxis]
        noise, motion = self.first_noise(observation), observation.prior.motion
        return ChannelEstimate(observation, taps, noise, energy(block.known), motion=motion)

    def update(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        block, lead, noise = observation.block, observation.prior.lead, before.noise_variance
        if block.is_spread:
            taps = fit_users(observation, beliefs.posterior_mean, beliefs.posterior_variance)
            return self.judged(ChannelEstimate(observation, taps, noise, len(block)), beliefs)
        if before.motion is not None:
            return self._moving(observation, beliefs, before)
        sent = observation.sent_spectrum(beliefs.posterior_mean)
        equations = _equations(observation, sent)
        equations = (equations + lead.equations if lead else equations).with_uncertain_symbols(
            len(block) * float(beliefs.posterior_variance[0])
        )
        training_energy = float(equations.autocorrelation[0].real)
        error_power = before.n0 * observation.noise_share / training_energy
        taps = without_idle_taps(equations.taps, error_power)[np.newaxis, :, np.newaxis]
        still = ChannelEstimate(observation, taps, noise, training_energy)
        still = self.judged(still, beliefs, sent)
        if _is_time_to_test(observation, before) and shows_motion(still, sent):
            moving = self._moving(observation, beliefs, still)
            return moving if is_sure_motion(moving) else still
        return still

    def _moving(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        block = observation.block
        guessed = beliefs.posterior_variance.reshape(-1) * ~block.is_known / block.data_share
        channel = fit_moving(observation, before, beliefs.posterior_mean[0], guessed, 0 * guessed)
        if not self.learns_noise(observation):
            channel.noise_variance = before.noise_variance
        return channel

    def _first_for_users(self, observation: Observation) -> ChannelEstimate:
        block, length = observation.block, observation.channel_length
        users, training = block.training.shape
        if training < users * length:
            raise InputError(
                f"learning {users} users' channels over {length} symbol periods needs "
                f"{users * length} training symbols, not {training}; add training, or give "
                "the receiver the true channel"
            )
        taps = fit_users(observation, block.known, np.zeros(users))
        channel = ChannelEstimate(observation, taps, self.first_noise(observation), training)
        # Without echoes no data reaches the training, so what the fit leaves there is noise.
        if length == 1 and training > 2 * users:
            left = (observation.samples - channel.predicted(block.known))[:, block.is_known]
            noise = energy(left) / len(left) / (training - users)
            channel.noise_variance = self.bounded_noise(observation, noise)
        return channel


def _is_time_to_test(observation: Observation, before: ChannelEstimate) -> bool:
    """A phase or clock error would pass for motion, so a synchronised block is tested when it has
    just been realigned, and any other after its first pass.
    """
    is_first = observation.prior.taps is None and before.residual_power == math.inf
    return observation.antennas == 1 and (is_first or observation is not before.observation)


def _equations(observation: Observation, sent: Complexes) -> NormalEquations:
    return NormalEquations.of_spectra(observation.spectrum, sent, observation.channel_length)


def fit_users(observation: Observation, symbols: Complexes, variance: Floats) -> Complexes:
    """One knot's taps, from the means of a cyclic block's symbols and each user's variance."""
    length, (users, count) = observation.channel_length, symbols.shape
    history = np.vstack([np.roll(symbols, delay, axis=1) for delay in range(length)])
    adjoint = history.conj().T
    normal = (history @ adjoint).astype(complex)
    normal += np.diag(np.tile(count * variance, length) + _RIDGE * normal.diagonal().real + 1e-9)
    stacked = solve(normal.T, (observation.samples @ adjoint).T.astype(complex), check_finite=False)
    taps: Complexes = stacked.reshape(1, length, users, -1).transpose(0, 3, 2, 1)
    return taps.astype(np.complex64)
