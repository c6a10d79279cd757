"""Whether a frame is strong enough to fix its own carrier."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, median_of, power
from testbed.link.block import Block
from testbed.sync.tracking.ahead import phase_information

# Of the line that the data gives when raised to its order of symmetry. Noise makes lines as strong.
_LEAST_LINE_SNR = 5
_SURE_RAD = 0.2  # The deviation of the phase that the known symbols foretell at the far end.


def fixes_carrier(block: Block, soft: Complexes, variance: Floats) -> bool:
    points, count = block.constellation, len(block.data_positions)
    information = count * phase_information(points, _variance(block, soft, variance))
    if information > 2 * points.symmetry**2 * _LEAST_LINE_SNR:
        return True
    farthest = max(block.known_positions[-1], len(block) - block.known_positions[0])
    return bool(2 * np.pi * known_deviation_cycles(block, soft, variance) * farthest < _SURE_RAD)


def known_deviation_cycles(block: Block, soft: Complexes, variance: Floats) -> float:
    """The Cramér-Rao bound on the carrier from the known symbols alone, in cycles a symbol."""
    times, energies = np.arange(len(block)), power(block.known[0])
    spread = float(energies @ (times - times @ energies / energies.sum()) ** 2)
    return math.sqrt(_variance(block, soft, variance) / (2 * spread)) / (2 * np.pi)


def _variance(block: Block, soft: Complexes, variance: Floats) -> float:
    """A fit to weak data flatters itself, which the known symbols show."""
    errors = power(soft[block.known_positions] - block.training[0])
    return max(median_of(variance), median_of(errors) / math.log(2))
