"""Cancels between users whose channels hold still: journal §3, in each DFT bin if they echo."""

import numpy as np
from scipy import fft
from scipy.linalg import solve

from testbed.dsp.arrays import Complexes, Floats, energy, phasors, power
from testbed.dsp.phase_smoothing import smooth_phase
from testbed.errors import InputError
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.least_squares_canceller import at_unit_gain
from testbed.receivers.multiuser.observation import UsersObservation

MAX_MATRIX_VALUES = 2**24
_FIRST_NOISE = 0.1
_NOISE_FLOOR = 1e-4
# With more users than chips G is singular, and less noise than this lets rounding take over.
_ROUNDING_FLOOR = 1e-5
_PHASE_SEGMENTS = 32


class MatrixCanceller:
    """With G = H†H, W = (N0·I + G·diag(v))⁻¹ and μ = diag(W·G), each averaged over the bins:

    soft = mean + W·(H†·r − G·mean)/μ,   with error variance 1/μ − v for each user.
    """

    def __init__(self, observation: UsersObservation) -> None:
        if observation.true_fading is not None:
            raise InputError(
                "in fast fading, use iterated, iterated-soft, mmse or a kalman receiver"
            )
        self.observation, self.block = observation, observation.block
        self.received = observation.received
        users, self._depth = len(self.block.known), observation.depth
        if (
            self._depth > 1
            and len(self.block) * users * max(users, len(self.received)) > MAX_MATRIX_VALUES
        ):
            raise InputError(
                "so many users with echoes need a shorter block; lower frame.data_symbols"
            )
        self._power = energy(self.received) / self.received.size
        self._set_noise(observation.lead_noise_variance or _FIRST_NOISE * self._power)
        if observation.true_taps is not None:
            self._set_taps(observation.true_taps)
            return
        training = int(np.count_nonzero(self.block.is_known))
        if training < users * self._depth:
            raise InputError(
                f"learning {users} users' channels over {self._depth} symbol periods needs "
                f"{users * self._depth} training symbols, not {training}; add training, or give "
                "the receiver the true channel"
            )
        self._fit(self.block.known, np.zeros(users))
        if self._depth == 1 and training > 2 * users:
            left = (self.received - self._predicted(self.block.known))[:, self.block.is_known]
            self._set_noise(energy(left) / len(left) / (training - users))

    def cancel(self, beliefs: Beliefs) -> Estimates:
        if beliefs.variance.ndim == 2:
            return self._cancel_by_period(beliefs)
        weights = np.linalg.inv(
            self.noise_variance * np.eye(len(beliefs.variance)) + self.gram * beliefs.variance
        )
        mu = np.maximum(np.einsum("fik,fki->i", weights, self.gram).real / len(weights), 1e-20)
        residual = self.matched - self.gram.astype(np.complex64) @ self.to_bins(beliefs.mean)
        change = self.from_bins((weights / mu[:, np.newaxis]).astype(np.complex64) @ residual)
        variance = self.noise_variance * np.einsum("fii->i", weights).real / len(weights) / mu
        return Estimates(beliefs.mean + change, variance)

    def _cancel_by_period(self, beliefs: Beliefs) -> Estimates:
        """With v as a user's factor times a period's, one eigendecomposition gives every W."""
        by_user = np.mean(beliefs.variance, axis=1, keepdims=True)
        by_period, root = np.mean(beliefs.variance, axis=0) / np.mean(by_user), np.sqrt(by_user)
        values, vectors = np.linalg.eigh(root * self.gram[0] * root.T)
        values, shares = values.clip(0)[:, np.newaxis], power(vectors).astype(np.float32)
        weights = (1 / (self.noise_variance + values * by_period)).astype(np.float32)
        mu = shares @ (weights * values.astype(np.float32)) / by_user.astype(np.float32) + 1e-20
        residual = self.matched[0] - self.gram[0].astype(np.complex64) @ beliefs.mean
        turned = (root * vectors).conj().T.astype(np.complex64) @ residual
        change = (vectors / root).astype(np.complex64) @ (weights * turned) / mu
        return Estimates(beliefs.mean + change, self.noise_variance * (shares @ weights) / mu)

    def learn(self, beliefs: Beliefs) -> float:
        if self.observation.lead_noise_variance is not None:
            self._follow_phase(beliefs.likely)
        if self.observation.true_taps is None:
            self._fit(beliefs.likely, len(self.block) * beliefs.likely_variance)
        misfit = energy(self.received - self._predicted(beliefs.likely)) / self.received.size
        if self.block.code is None:
            self._set_noise(misfit)
        return misfit

    def correlation_of(self, decisions: Complexes) -> Floats:
        """Wrong decisions leave 2(1 − ρ) of each user's energy in the residual."""
        left = self.from_bins(self.matched - self.gram @ self.to_bins(decisions))
        gains = np.einsum("fii->i", self.gram).real / len(self.gram)
        excess = np.mean(power(left), axis=1) - self.noise_variance * gains
        coupling = np.mean(power(self.gram), axis=0)
        errors = solve(coupling + 1e-3 * np.diag(np.diag(coupling)), excess)
        rho: Floats = np.clip(1 - errors / (2 * self.block.data_share), 0, 1)
        return rho

    def to_bins(self, rows: Complexes) -> Complexes:
        """(bins, rows, columns). Without echoes, one matrix serves all the symbol periods."""
        return rows[np.newaxis] if self._depth == 1 else fft.fft(rows).T[:, :, np.newaxis]

    def from_bins(self, bins: Complexes) -> Complexes:
        rows: Complexes = bins[0] if self._depth == 1 else fft.ifft(bins[:, :, 0].T)
        return rows

    def _predicted(self, symbols: Complexes) -> Complexes:
        return self.from_bins(self._response @ self.to_bins(symbols))

    def _fit(self, symbols: Complexes, error_energies: Floats) -> None:
        history = np.vstack([np.roll(symbols, k, axis=1) for k in range(self._depth)])
        adjoint = history.conj().T
        normal = (history @ adjoint).astype(complex)
        normal += np.diag(
            np.tile(error_energies, self._depth) + 1e-5 * normal.diagonal().real + 1e-9
        )
        stacked = solve(normal.T, (self.received @ adjoint).T.astype(complex), check_finite=False)
        self._set_taps(stacked.reshape(self._depth, len(symbols), -1).transpose(0, 2, 1))

    def _follow_phase(self, symbols: Complexes) -> None:
        expected = self._predicted(symbols)
        edges = np.unique(np.arange(_PHASE_SEGMENTS) * len(self.block) // _PHASE_SEGMENTS)
        turns = np.add.reduceat(np.sum(self.received * expected.conj(), axis=0), edges)
        phase_rad = smooth_phase(
            np.angle(turns).astype(float), 2 * np.abs(turns) / self.noise_variance
        )
        centres = edges + len(self.block) / len(edges) / 2
        self.received = self.received * phasors(
            -np.interp(np.arange(len(self.block)), centres, phase_rad)
        )

    def _set_taps(self, taps: Complexes) -> None:
        self.taps = taps = taps.astype(np.complex64)
        self._response = taps if self._depth == 1 else fft.fft(taps, len(self.block), axis=0)
        adjoint = self._response.conj().transpose(0, 2, 1)
        self.gram: Complexes = adjoint.astype(complex) @ self._response
        self.matched: Complexes = adjoint @ self.to_bins(self.received)

    def _set_noise(self, estimate: float) -> None:
        given = self.observation.true_noise_variance
        noise = max(estimate, _NOISE_FLOOR * self._power) if given is None else given
        is_overloaded = len(self.block.known) > len(self.received)
        self.noise_variance = max(noise, _ROUNDING_FLOOR * self._power) if is_overloaded else noise


class LeastSquaresDetector(MatrixCanceller):
    """Journal (61)–(69). The estimated signatures serve only to judge decisions."""

    def cancel(self, beliefs: Beliefs) -> Estimates:
        """Each row of the inverse of Φ gives the fit of one input from all the others."""
        inputs, users = np.vstack([self.received, beliefs.decisions]), len(beliefs.decisions)
        products = (inputs @ inputs.conj().T).astype(complex)
        products[np.diag_indices_from(products)] *= 1 + 1e-5
        rows = np.linalg.inv(products)[-users:]
        misfits = rows / rows[:, -users:].diagonal()[:, np.newaxis]
        return at_unit_gain(beliefs.decisions - misfits.astype(np.complex64) @ inputs, self.block)
