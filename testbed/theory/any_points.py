"""What a slicer makes of points in any arrangement, by following rays outward from each.

Complex Gaussian noise is even in direction, and passes a distance r with the chance exp(−SNR·r²).
So a decision's mean cost is a sum over the boundaries that the rays cross.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Floats, Integers, power
from testbed.link.constellation import Constellation

_RAYS = 128  # Enough for a thousandth of any BER down to 1e-20.
_FARTHEST = 100  # A squared distance, which even at −10 dB noise passes once in 20,000.


class _Crossings(NamedTuple):
    sent: Integers
    before: Integers
    after: Integers
    squared_distance: Floats


def mean_cost(constellation: Constellation, costs: Floats, snr: float) -> float:
    """`costs[sent, decided]`, over equally likely points."""
    sent, before, after, squared_distance = _crossings(constellation)
    changes = (costs[sent, after] - costs[sent, before]) @ np.exp(-snr * squared_distance)
    return float(np.trace(costs) + changes / _RAYS) / len(costs)


@lru_cache(maxsize=8)
def _crossings(constellation: Constellation) -> _Crossings:
    points, found = constellation.points.astype(complex), []
    for sent, origin in enumerate(points):
        # At a distance t along a ray, point k lies offsets[k] − t·slopes[k] + t² away, squared.
        rays = np.exp(2j * np.pi * (np.arange(_RAYS) + 0.37) / _RAYS)  # None runs along an edge.
        offsets, slopes = power(points - origin), 2 * np.outer(rays.conj(), points - origin).real
        nearest = np.full(_RAYS, sent)
        while len(nearest):
            gains = slopes - np.take_along_axis(slopes, nearest[:, np.newaxis], axis=1)
            behind = offsets - offsets[nearest, np.newaxis]
            meets = np.divide(behind, gains, out=np.full(gains.shape, np.inf), where=gains > 1e-9)
            following, squared = meets.argmin(axis=1), meets.min(axis=1) ** 2
            goes_on = squared < _FARTHEST
            crossed = 0 * nearest + sent, nearest, following, squared
            found.append([each[goes_on] for each in crossed])
            nearest, slopes = following[goes_on], slopes[goes_on]
    return _Crossings(*map(np.concatenate, zip(*found, strict=True)))
