"""The spread-signature receiver of CDMA §4, for flat fading that is known chip by chip."""

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power
from testbed.errors import InputError
from testbed.link.signatures import despread, spread
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.multiuser.observation import UsersObservation


class FadingCanceller:
    """Each chip is equalized by b = conj(a)/(N0 + Σ v·E·|a|²/L): CDMA (87) and (90)."""

    def __init__(self, observation: UsersObservation) -> None:
        fading, noise = observation.true_fading, observation.true_noise_variance
        assert fading is not None
        assert noise is not None
        paths = np.any(fading.gains != 0, axis=2)
        if paths.sum(axis=1).max() > 1:
            raise InputError(
                "in fast fading this receiver takes one path a user; set channel.model=flat and "
                "users.taps=1, or use a kalman receiver"
            )
        self.block, self._noise_variance = observation.block, noise
        self._spreading = len(observation.received)
        self._received = observation.received.T.ravel()
        delays = np.argmax(paths, axis=1)
        self._gains = fading.gains[np.arange(len(delays)), delays]
        self._signatures = np.array(
            [
                np.pad(row, (d, delays.max() - d))
                for row, d in zip(fading.signatures, delays, strict=True)
            ]
        )
        self._energies = np.sum(power(self._signatures), axis=1)

    def cancel(self, beliefs: Beliefs) -> Estimates:
        gains, spreading = self._gains, self._spreading
        doubts = beliefs.variance * self._energies / spreading
        around = (self._noise_variance + doubts @ power(gains)).astype(np.float32)
        equalizers = gains.conj() / around
        change = despread(equalizers * self._residual(beliefs.mean), self._signatures, spreading)
        own = despread(
            equalizers * gains, self._signatures * self._signatures.conj(), spreading
        ).real
        # CDMA (83). The mean of b·a leaves orthogonal users apart; only its variance interferes.
        means = equalizers @ gains.T / len(around)
        leaks = (power(equalizers) @ power(gains).T / len(around) - power(means)).clip(0)
        errors = self._noise_variance * np.mean(power(equalizers), axis=1) + leaks @ doubts
        return Estimates(
            beliefs.mean + change / own, errors / (power(means.diagonal()) * self._energies)
        )

    def learn(self, beliefs: Beliefs) -> float:
        return energy(self._residual(beliefs.likely)) / len(self._received)

    def correlation_of(self, decisions: Complexes) -> Floats:
        excess = energy(self._residual(decisions)) / len(self._received) - self._noise_variance
        signal_power = float(self._energies.sum()) / self._spreading * self.block.data_share
        return np.full(len(decisions), np.clip(1 - excess / (2 * signal_power), 0, 1))

    def _residual(self, symbols: Complexes) -> Complexes:
        chips = spread(symbols, self._signatures, self._spreading)
        residual: Complexes = self._received - np.sum(self._gains * chips, axis=0)
        return residual
