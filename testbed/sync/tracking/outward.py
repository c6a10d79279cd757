"""How far each round of a lock may reach, outward from the best known symbols."""

import math

from testbed.sync.tracking.segment_fit import CLOCK_DEVIATION

# Each round adds at least half, so that it ends, and at most so much that the taps keep up.
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 10
# A delay of one symbol changes a signal whose band is the symbol rate by this times its power.
_DELAY_POWER = math.pi**2 / 3


def further(
    trusted: range, whole: range, information: float, tolerated: float
) -> tuple[range, range]:
    """The least and the most that the next round may trust.

    `information` is Fisher's, of the trusted symbols' phase. By the Cramér-Rao bound, the clock's
    error grows from their middle, and may reach the `tolerated` share of the signal.
    """
    precision = information * len(trusted) ** 2 / 12 + (2 / CLOCK_DEVIATION) ** 2 / _DELAY_POWER
    reach = math.sqrt(tolerated * precision) - len(trusted) / 2
    least = math.ceil((_LEAST_GROWTH - 1) * len(trusted))
    most = int(min(max(reach, least), (_MOST_GROWTH - 1) * len(trusted)))
    return _widened(trusted, least, whole), _widened(trusted, most, whole)


def _widened(trusted: range, symbols: int, whole: range) -> range:
    return range(max(trusted.start - symbols, whole.start), min(trusted.stop + symbols, whole.stop))
