"""From estimates of symbols to the likelihoods of their bits, and back."""

from typing import Self

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, energy, power
from testbed.link.constellation import Constellation

_LEAST_LOG_CHANCE = -80  # Single precision holds no less.
# Unit gain gives a power of 1 and the error variance, and nothing decodes at an SINR under −5 dB.
_LEAST_POWER, _USUAL_POWER, _MOST_POWER = 0.8, 1.1, 4
_BLIND_ROUNDS = 3  # From its start, the estimate is then within a few percent.


class Demapper:
    """For estimates, (symbols,), in Gaussian noise of one variance or of one for each.

    A `prior_llr` is what a decoder has said of each bit, in the order of `modulate`.
    """

    def __init__(self, constellation: Constellation, soft: Complexes, variance: Floats | float):
        self._points = constellation.points
        self._ones = constellation.labels.astype(np.float32)
        distances = power(soft.astype(np.complex64, copy=False) - self._points[:, np.newaxis])
        precision = (1 / np.maximum(variance, 1e-9)).astype(np.float32)
        self._log_likelihoods = (distances.min(axis=0) - distances) * precision

    @classmethod
    def of_log_likelihoods(cls, constellation: Constellation, values: Floats) -> Self:
        """From any model of the noise: (points, symbols), each symbol's up to a constant."""
        made = cls(constellation, np.zeros(0, np.complex64), 1)
        against_best = np.maximum(values - values.max(axis=0), _LEAST_LOG_CHANCE)
        made._log_likelihoods = against_best.astype(np.float32)
        return made

    def llr(self, prior_llr: Floats | None = None) -> Floats:
        """Each bit's, given the priors of its symbol's other bits but not its own."""
        chances = self.chances(prior_llr)
        posterior: Floats = np.log(chances.T @ (1 - self._ones)) - np.log(chances.T @ self._ones)
        return posterior.ravel() if prior_llr is None else posterior.ravel() - prior_llr

    def posterior(self, prior_llr: Floats | None = None) -> tuple[Complexes, Floats]:
        """Each symbol's mean and variance."""
        chances, points = self.chances(prior_llr), self._points
        total, *parts, squares = (
            np.array([points.real**0, points.real, points.imag, power(points)]) @ chances
        )
        mean = (parts[0] + np.complex64(1j) * parts[1]) / total
        return mean, np.maximum(squares / total - power(mean), 0)

    def chances(self, prior_llr: Floats | None = None) -> Floats:
        """(points, symbols), against each symbol's likeliest point."""
        logs = self._log_likelihoods
        if prior_llr is not None:
            logs = logs - self._ones @ prior_llr.reshape(-1, self._ones.shape[1]).T
            logs -= logs.max(axis=0)
        chances: Floats = np.exp(np.maximum(logs, _LEAST_LOG_CHANCE))
        return chances


def differential_llr(constellation: Constellation, chances: Floats, before: Floats) -> Floats:
    """From each point's chance, (points, symbols), and each sector's for the symbol before."""
    points, changes = constellation.points, np.zeros(chances.shape)
    for sector, chance in enumerate(before):
        turned = points * np.exp(2j * np.pi * sector / constellation.symmetry)
        changes += chance * chances[np.abs(turned[:, np.newaxis] - points).argmin(axis=1)]
    return Demapper.of_log_likelihoods(constellation, np.log(changes + 1e-300)).llr()


def blind_fit(constellation: Constellation, soft: Complexes) -> tuple[float, float]:
    """The gain and the error variance of estimates, by expectation maximisation.

    The gain counts as 1 unless their power rules that out.
    """
    level = energy(soft.astype(complex)) / soft.size + 1e-60
    gain = 1.0 if _LEAST_POWER < level < _MOST_POWER else (level / _USUAL_POWER) ** 0.5
    soft = soft / gain
    variance = max(energy(soft - constellation.slice(soft)), energy(soft) - soft.size) / soft.size
    for _ in range(_BLIND_ROUNDS):
        mean, by_symbol = Demapper(constellation, soft, variance).posterior()
        variance = energy(soft - mean) / soft.size + float(by_symbol.mean())
    return gain, variance
