"""What a slicer makes of a symbol in complex Gaussian noise. SNRs are Es/N0, not in dB."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, owens_t

from testbed.dsp.arrays import Floats, power
from testbed.link.constellation import QPSK, Constellation
from testbed.theory.any_points import mean_cost


def from_db(value_db: float) -> float:
    return math.pow(10, value_db / 10)


def to_db(ratio: float) -> float:
    return 10 * math.log10(ratio)


def _slip_probabilities(order: int, snr: float) -> Floats:
    """The chance that an M-PSK decision lands 1, 2, … M − 1 steps from the sent point."""
    edges_rad = np.pi / order * np.arange(1, order, 2)
    distance = math.sqrt(2 * snr) * np.sin(edges_rad)
    # The chance that the phase error lies between an edge and π.
    beyond = ndtr(-distance) / 2 + owens_t(distance, 1 / np.tan(edges_rad))
    one_side = -np.diff(beyond)
    slips: Floats = np.concatenate([one_side, 2 * beyond[-1:], one_side[::-1]]).clip(0)
    return slips


def _level_probabilities(levels: Floats, snr: float) -> Floats:
    """[i, j] is the chance that one axis of a QAM symbol at level i is decided as level j."""
    edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
    # Tails on each side, since 1 − tail would lose the small ones.
    tails = ndtr(-np.abs(edges - levels[:, np.newaxis]) * math.sqrt(2 * snr))
    chances: Floats = np.abs(np.diff(tails, axis=1))
    np.fill_diagonal(chances, 0)
    np.fill_diagonal(chances, 1 - chances.sum(axis=1))
    return chances


@lru_cache(maxsize=8)
def _wrong_shares(constellation: Constellation) -> Floats:
    shares: Floats = np.mean(constellation.labels[:, np.newaxis] != constellation.labels, axis=2)
    return shares


def bit_error_rate(constellation: Constellation, snr: float) -> float:
    """Exact; journal (11) and interleaving (15) count the nearest neighbours alone."""
    if constellation is QPSK:
        return math.erfc(math.sqrt(snr / 2)) / 2
    if constellation.levels is not None:
        axis = constellation.labels[
            : len(constellation.levels), constellation.bits_per_symbol // 2 :
        ]
        differing = np.mean(axis[:, np.newaxis] != axis, axis=2)
        return float(
            np.sum(_level_probabilities(constellation.levels, snr) * differing) / len(axis)
        )
    labels = constellation.labels
    if not constellation.is_psk:
        return mean_cost(constellation, _wrong_shares(constellation), snr)
    order = len(labels)
    slipped = (np.arange(1, order)[:, None] + np.arange(order)) % order
    wrong_share = np.mean(labels[slipped] != labels, axis=(1, 2))
    return float(_slip_probabilities(order, snr) @ wrong_share)


def decision_correlation(constellation: Constellation, snr: float) -> float:
    """ρ = E[x·conj(decision)]: journal (23) and interleaving (17), without approximation."""
    if constellation is QPSK:
        return math.erf(math.sqrt(snr / 2))
    if (levels := constellation.levels) is not None:
        chances = _level_probabilities(levels, snr)
        decided_energy = np.sum(chances @ levels**2)
        return float(levels @ chances @ levels / math.sqrt(np.sum(levels**2) * decided_energy))
    if not constellation.is_psk:
        points = constellation.points.astype(complex)
        energies = np.broadcast_to(power(points), (len(points), len(points)))
        products = np.outer(points, points.conj()).real
        together, alone = (mean_cost(constellation, each, snr) for each in (products, energies))
        return min(together / math.sqrt(alone), 1)
    order = len(constellation.points)
    loss = 1 - np.cos(2 * np.pi / order * np.arange(1, order))
    return 1 - float(_slip_probabilities(order, snr) @ loss)
