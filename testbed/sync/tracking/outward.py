"""How far each round of a lock may reach, outward from the best known symbols, in any format."""

import math
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.link.constellation import Constellation
from testbed.sync.tracking.segment_fit import CLOCK_DEVIATION

# A bend that one round has measured holds for a third more. The taps keep up with the most.
_LEAST_GROWTH, _MOST_GROWTH = 4 / 3, 10
# A delay of one symbol changes a signal whose band is the symbol rate by this times its power.
_DELAY_POWER = math.pi**2 / 3
# A phase is good enough to decide by while its deviation moves a point by this share of the least
# distance. A wrong decision then takes four deviations.
_TOLERATED_SHARE = 1 / 8


class Foresight(NamedTuple):
    """What the trusted symbols leave unsure at their middle, by the Cramér-Rao bound."""

    middle_symbol: float
    phase_variance: float
    rate_variance: float  # Of radians a symbol.

    @staticmethod
    def even(trusted: range, information: float) -> "Foresight":
        """`information` is Fisher's, of their phase, and they all have an equal part in it."""
        middle = (trusted.start + trusted.stop) / 2
        return Foresight(middle, 1 / information, 12 / (information * len(trusted) ** 2))

    @staticmethod
    def of_parts(information: Floats, part_symbols: int) -> "Foresight":
        times, total = part_symbols * (np.arange(len(information)) + 0.5), information.sum() + 1e-9
        middle = information @ times / total
        return Foresight(middle, 1 / total, 1 / (information @ (times - middle) ** 2 + 1e-9))


def tolerated_variance(constellation: Constellation) -> float:
    """Of the phase, or of any other error as a share of the signal."""
    return (_TOLERATED_SHARE * constellation.least_distance) ** 2


def further(
    trusted: range, whole: range, foresight: Foresight, tolerated: float
) -> tuple[range, range]:
    """The least and the most that the next round may trust.

    The errors of a steady carrier and clock grow from the middle, and may reach the `tolerated`
    share of the signal. Ones that bend hold only for the least.
    """
    precision = 1 / foresight.rate_variance + (2 / CLOCK_DEVIATION) ** 2 / _DELAY_POWER
    reach = math.sqrt(tolerated * precision) - (trusted.stop - foresight.middle_symbol)
    least = math.ceil((_LEAST_GROWTH - 1) * len(trusted))
    most = int(min(max(reach, least), (_MOST_GROWTH - 1) * len(trusted)))
    return _widened(trusted, least, whole), _widened(trusted, most, whole)


def _widened(trusted: range, symbols: int, whole: range) -> range:
    return range(max(trusted.start - symbols, whole.start), min(trusted.stop + symbols, whole.stop))
