"""The estimator that fits the channel to the known symbols, and then to the beliefs."""

import numpy as np
from scipy.linalg import solve

from testbed.dsp.arrays import Complexes, Floats, energy
from testbed.errors import InputError
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.estimators.estimator import FIRST_NOISE, ChannelEstimator, unbiased
from testbed.receivers.estimators.motion_test import differs_from_lead, shows_motion
from testbed.receivers.estimators.moving import fit_to_beliefs, is_sure_motion
from testbed.receivers.estimators.normal_equations import NormalEquations, without_idle_taps
from testbed.receivers.estimators.outward import last_round
from testbed.receivers.observation import Observation

_RIDGE = 1e-5  # Of the diagonal. It keeps equations in single precision from being singular.
# The share of the taps' energy that moves, over the points' squared distance. Past it, or with
# beliefs twice as unsure, whole stretches are decided wrongly, and a fit would only confirm that.
_MISLEADING_MOTION = 0.025
# A slow pass leaves this much of the last error. Unsure beliefs err by this share of the noise.
_SLOW_HEADWAY, _UNSURE_NOISE = 0.7, 0.5


class LeastSquares(ChannelEstimator):
    """It takes the channel as still until the samples show that it moves.

    A still single link's normal equations are Toeplitz, which is the fast path.
    """

    def first(self, observation: Observation) -> ChannelEstimate:
        block, taps = observation.block, observation.prior.taps
        if block.is_spread:
            return self._first_for_users(observation)
        noise, prior = self.first_noise(observation), observation.prior
        if taps is None:
            known = Beliefs.before_any_pass(block).spectrum(block, observation.bins)
            fitted = NormalEquations.of_spectra(
                observation.spectrum, known, observation.channel_length
            ).taps
            if block.code and prior.noise_variance is None and self.noise_variance is None:
                fitted, noise = self._for_a_decoder(observation, fitted)
            taps = fitted[np.newaxis, :, np.newaxis]
        return ChannelEstimate(observation, taps, noise, block.known_energy, motion=prior.motion)

    def update(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        block, lead, noise = observation.block, observation.prior.lead, before.noise_variance
        if observation.prior.noise_variance is not before.observation.prior.noise_variance:
            noise = self.first_noise(observation)  # Realigning has measured it again.
        if block.is_spread:
            taps = fit_users(observation, beliefs.posterior_mean, beliefs.posterior_variance)
            return self.with_noise(ChannelEstimate(observation, taps, noise, len(block)), beliefs)
        if before.motion is not None:
            return self._moving(observation, beliefs, before)
        sent, variance = unbiased(beliefs, observation)
        equations = NormalEquations.of_spectra(
            observation.spectrum, sent, observation.channel_length, before.clearness(variance)
        )
        if beside := lead.equations if lead else observation.prior.closing:
            equations += beside
        training_energy = float(equations.autocorrelation[0].real)
        error_power = before.n0 * observation.noise_share / training_energy
        taps = without_idle_taps(equations.taps, error_power)[np.newaxis, :, np.newaxis]
        still = self.with_noise(ChannelEstimate(observation, taps, noise, training_energy), beliefs)
        if _is_time_to_test(still, beliefs, before) and _suspects_motion(still, beliefs):
            return self._first_moving(beliefs, still)
        return still

    def _for_a_decoder(self, observation: Observation, taps: Complexes) -> tuple[Complexes, Floats]:
        """It needs the true noise from the start. That is the power which these taps lack."""
        received_power = observation.received_power
        error_power = received_power / observation.block.known_energy
        signal_power = (energy(taps) - taps.size * error_power) / len(taps)
        share = np.clip(1 - signal_power / received_power, FIRST_NOISE, 1 - FIRST_NOISE)
        noise = self.bounded_noise(observation, share * received_power)
        return without_idle_taps(taps, error_power), noise

    def _first_moving(self, beliefs: Beliefs, still: ChannelEstimate) -> ChannelEstimate:
        """Or the still estimate, if a closer look does not bear the quick test out."""
        observation = still.observation
        moving = self._moving(observation, beliefs, still)
        if not is_sure_motion(moving):
            return still
        moved = energy(moving.taps - moving.taps.mean(axis=0)) / energy(moving.taps)
        if not (observation.block.known_energy or observation.lead_length) or (
            max(moved, beliefs.error_variance / 2)
            < _MISLEADING_MOTION * observation.block.constellation.least_distance**2
        ):
            return moving
        return self._completed(last_round(self.first(observation))[0], beliefs, still)

    def _moving(
        self, observation: Observation, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        return self._completed(fit_to_beliefs(observation, before, beliefs), beliefs, before)

    def _completed(
        self, moving: ChannelEstimate, beliefs: Beliefs, before: ChannelEstimate
    ) -> ChannelEstimate:
        moving.beliefs = beliefs
        if not self.learns_noise:
            moving.noise_variance = before.noise_variance
        return moving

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
        elif length > 1 and observation.prior.noise_variance is not None:
            # Data reaches the training, so the taps err by far more than the noise would make them.
            error = FIRST_NOISE * observation.received_power * users * length / training
            channel.noise_variance = self.bounded_noise(observation, channel.noise_variance + error)
        return channel


LEAST_SQUARES = LeastSquares()  # Receivers that have this very one share a block's first refits.


def _is_time_to_test(still: ChannelEstimate, beliefs: Beliefs, before: ChannelEstimate) -> bool:
    """A phase or clock error would pass for motion, so a synchronised block is tested when it has
    just been realigned. So would the errors of early passes, so any other is tested once they make
    little headway. Wrong decisions hide motion, so the test is also repeated while they last.
    """
    observation, earlier = still.observation, before.beliefs
    is_slow = (
        earlier is not None and beliefs.error_variance >= _SLOW_HEADWAY * earlier.error_variance
    )
    is_unsure = beliefs.error_variance * still.snr > _UNSURE_NOISE
    is_stuck = is_slow and (is_unsure or observation.prior.taps is None)
    is_noise_even = observation.antennas == 1 or observation.mixing is not None
    has_prefix = observation.prior.lead is not None or not observation.cyclic
    return is_noise_even and has_prefix and (is_stuck or observation is not before.observation)


def _suspects_motion(still: ChannelEstimate, beliefs: Beliefs) -> bool:
    """At a code's SNR, beliefs hide slow motion in the block. The lead lies further off."""
    block, bins = still.observation.block, still.observation.bins
    if block.code and differs_from_lead(still):
        return True
    return shows_motion(still, beliefs.spectrum(block, bins, of_posterior=True))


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
