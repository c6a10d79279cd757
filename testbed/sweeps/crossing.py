"""The Eb/N0 at which a measured curve reaches a BER, or a packet error rate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from scipy.special import ndtri

from testbed.scoring.summary import PacketRate, PassResult

# Over more, a receiver's threshold or its floor can bend the curve by tenths of a dB.
MOST_GAP_DB = 3
# In dB a dB. A curve in noise alone has a slope of 1, and one in flat fading under a half.
_LEAST_NOISE_SLOPE = 0.5
_NEAR_CHANCE = 0.499  # Both scales end at a half.
_Scale = Callable[[float], float]


@dataclass(frozen=True)
class Crossing:
    ebn0_db: float
    interval_db: tuple[float, float]
    gap_db: float  # Between the two points that enclose it.

    @property
    def is_too_wide(self) -> bool:
        return self.gap_db > MOST_GAP_DB

    def __str__(self) -> str:
        wide = f", between points {self.gap_db:g} dB apart, which is too wide a gap to trust"
        low, high = self.interval_db
        return f"{self.ebn0_db:.2f} dB ({low:.2f} to {high:.2f}){wide * self.is_too_wide}"


def crossing(points: Sequence[tuple[float, PassResult]], ber: float) -> Crossing | None:
    """From the first two points that enclose it, both with errors.

    The interval is where the curves through the ends of their intervals cross. It also takes in
    the answer on the other scale, since two points cannot show the curve's shape.
    """
    for (x0, before), (x1, after) in pairwise(points):
        if before.ber and after.ber and before.ber >= ber > after.ber:
            assert before.interval is not None
            assert after.interval is not None
            slope = (_needed_snr_db(after.ber) - _needed_snr_db(before.ber)) / (x1 - x0)
            scales: list[_Scale] = [_needed_snr_db, _in_fading_db]
            if slope < _LEAST_NOISE_SLOPE:
                scales.reverse()
            best, other = (_share(each, before.ber, after.ber, ber) for each in scales)
            ends = zip(before.interval, after.interval, strict=True)
            shares = [other, best, *(_share(scales[0], *pair, ber) for pair in ends)]
            gap = x1 - x0
            return Crossing(x0 + gap * best, (x0 + gap * min(shares), x0 + gap * max(shares)), gap)
    return None


def packet_crossing(points: Sequence[tuple[float, PacketRate]], target: float) -> Crossing | None:
    """The same for packet error rates, on the scale where a normal distribution is straight.

    A code's curve is so steep that a point may well lose all of its packets, or none. It then
    counts as half a packet short of that.
    """
    for (x0, before), (x1, after) in pairwise(points):
        if before.ber is None or after.ber is None or not before.ber >= target > after.ber:
            continue
        assert before.interval is not None
        assert after.interval is not None
        # Such a point's interval is three packets wide.
        first = before.ber if before.ber < 1 else 1 - (1 - before.interval[0]) / 6
        second = after.ber or after.interval[1] / 6
        if not first >= target > second:  # Too few packets to show that it was reached.
            continue
        best = _share(_deviations, first, second, target)
        ends = zip(before.interval, after.interval, strict=True)
        shares, gap = [best, *(_share(_deviations, *pair, target) for pair in ends)], x1 - x0
        return Crossing(x0 + gap * best, (x0 + gap * min(shares), x0 + gap * max(shares)), gap)
    return None


def _deviations(share: float) -> float:
    return -float(ndtri(min(max(share, 1e-12), 1 - 1e-12)))


def _share(scale: _Scale, before: float, after: float, ber: float) -> float:
    """How far along a straight line it lies. One that barely falls is followed for one gap more."""
    rise = max(scale(after) - scale(before), 1e-9)
    return min(max((scale(ber) - scale(before)) / rise, -1), 2)


def _needed_snr_db(ber: float) -> float:
    """The scale on which Q(√SNR) is straight."""
    return 20 * math.log10(-float(ndtri(min(ber, _NEAR_CHANCE))))


def _in_fading_db(ber: float) -> float:
    """The scale on which the BER in Rayleigh fading is straight: a log scale, at low BERs."""
    ber = min(ber, _NEAR_CHANCE)
    return 10 * math.log10((1 - 2 * ber) ** 2 / (4 * ber * (1 - ber)))
