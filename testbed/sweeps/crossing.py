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
    # Such a point's interval is three packets wide.
    rows = [
        (x, {0.0: ends[1] / 6, 1.0: 1 - (1 - ends[0]) / 6}.get(row.ber, row.ber), *ends)
        for x, row in points
        if row.ber is not None and (ends := row.interval)
    ]
    for before, after in pairwise(rows):
        if before[1] >= target > after[1]:
            best = _reaching([before[:2], after[:2]], target)
            low, high = (_reaching([(row[0], row[end]) for row in rows], target) for end in (2, 3))
            return Crossing(best, (min(low, best), max(high, best)), after[0] - before[0])
    return None


def _reaching(curve: Sequence[tuple[float, float]], target: float) -> float:
    """Where it first falls below, or would do so just beyond its ends."""
    after = next((n for n, (_, rate) in enumerate(curve) if rate < target), len(curve) - 1)
    (x0, first), (x1, second) = curve[max(after, 1) - 1 :][:2]
    return x0 + (x1 - x0) * _share(_deviations, first, second, target)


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
