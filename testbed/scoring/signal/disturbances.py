"""Gathers what the packets showed of other signals and of the radios' flaws."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any

from testbed.scoring.summary import BurstSummary, InterfererSummary, SignalSummary
from testbed.sync.disturbance.findings import Estimate, Findings, Flaws, Interferer
from testbed.theory.error_rates import to_db

_MOST_LISTED, _MOST_KEPT = 8, 64
# What is both so weak and so seldom seen is mostly a burst's own spectrum, or another's skirts.
_STRAY_LEVEL, _STRAY_SHARE = 0.01, 0.25
_SAME_BINS = 3  # A tone that moves further from one packet to the next is listed again.
# A flaw is reported from this many standard errors on, where its level is good to about 1.2 dB.
_DEVIATIONS = 5
# Packets begin much alike, so part of their distortion passes for the same image in each of them.
_ALIKE_PACKETS = 12
_LEAST_LEAK_GAIN = 0.05  # In a deeper null of the channel, the leak's level cannot be told.
_LEAST_LEVEL = 1e-6  # The receiver's own filters err by about this share of the signal.


@dataclass
class _Sightings:
    """Sums over the packets that held one interferer."""

    packets: int = 0
    as_tone: int = 0
    level: float = 0.0
    frequency_hz: float = 0.0  # This and the next are weighted by the level.
    bandwidth_hz: float = 0.0

    def holds(self, seen: Interferer) -> bool:
        reach_hz = (self.bandwidth_hz / self.level + seen.bandwidth_hz) / 2
        apart_hz = abs(seen.frequency_hz - self.frequency_hz / self.level)
        return apart_hz < reach_hz + _SAME_BINS * seen.resolution_hz


@dataclass
class _Mean:
    """Weighted by precision. No mean counts as surer than that of `most_packets`."""

    most_packets: float = math.inf
    count: int = 0
    weighted: complex = 0j
    precision: float = 0.0
    squares: float = 0.0

    def add(self, estimate: Estimate | None) -> None:
        if estimate is not None:
            self.count += 1
            self.weighted += estimate.value / estimate.variance
            self.precision += 1 / estimate.variance
            self.squares += abs(estimate.value) ** 2 / estimate.variance

    @property
    def value(self) -> complex | None:
        """None unless it stands out of its error."""
        if not self.precision:
            return None
        mean = self.weighted / self.precision
        # Where the model fits poorly, the packets scatter by more than each one foresaw.
        scatter = (self.squares - abs(mean) ** 2 * self.precision) / max(self.count - 1, 1)
        variance = max(scatter, 1, self.count / self.most_packets) / self.precision
        return mean if abs(mean) ** 2 > max(_DEVIATIONS**2 * variance, _LEAST_LEVEL) else None


class Disturbances:
    def __init__(self) -> None:
        self._packets = 0
        self._sightings: list[_Sightings] = []
        self._burst_share = self._burst_energy = 0.0
        self._rx_image, self._tx_image, self._either_image = (
            _Mean(),
            _Mean(_ALIKE_PACKETS),
            _Mean(_ALIKE_PACKETS),
        )
        self._distorted, self._distortion = 0, 0.0
        self._leaks, self._leak_power, self._leak_spread, self._leak_gain = 0, 0.0, 0.0, 0.0

    def add(self, found: Findings | None) -> None:
        if found is None:
            return
        self._packets += 1
        self._burst_share += found.burst_share
        self._burst_energy += found.burst_share * found.burst_level
        self._add_flaws(found.flaws)
        if found.interferers:
            self._add_interferers(found.interferers)

    def _add_flaws(self, flaws: Flaws) -> None:
        self._rx_image.add(flaws.rx_image)
        self._tx_image.add(flaws.tx_image)
        self._either_image.add(flaws.either_image)
        self._distorted += flaws.distortion > 0
        self._distortion += flaws.distortion
        if flaws.leak is not None:  # Its phase changes with the channel, so powers are averaged.
            self._leaks += 1
            self._leak_gain += flaws.leak_gain
            self._leak_power += abs(flaws.leak.value) ** 2 - flaws.leak.variance
            self._leak_spread += flaws.leak.variance**2

    def _add_interferers(self, interferers: tuple[Interferer, ...]) -> None:
        counted: set[int] = set()
        for seen in interferers:
            known = next((each for each in self._sightings if each.holds(seen)), None)
            if known is None:
                self._sightings.append(known := _Sightings())
            known.packets += id(known) not in counted
            known.as_tone += id(known) not in counted and not seen.bandwidth_hz
            counted.add(id(known))
            known.level += seen.level
            known.frequency_hz += seen.level * seen.frequency_hz
            known.bandwidth_hz += seen.level * seen.bandwidth_hz
        self._sightings = sorted(self._sightings, key=lambda each: -each.level)[:_MOST_KEPT]

    @property
    def distortion_db(self) -> float | None:
        is_distorted = self._distorted > _STRAY_SHARE * self._packets
        return to_db(self._distortion / self._distorted) if is_distorted else None

    def added_to(self, signal: SignalSummary) -> SignalSummary:
        if not self._packets:
            return signal
        interferers = tuple(
            InterfererSummary(
                each.frequency_hz / each.level,
                each.bandwidth_hz / each.level * (2 * each.as_tone < each.packets),
                to_db(each.level / each.packets),
                each.packets / self._packets,
            )
            for each in [*filter(self._is_notable, self._sightings)][:_MOST_LISTED]
        )
        bursts = None
        if self._burst_share:
            level_db = to_db(self._burst_energy / self._burst_share)
            bursts = BurstSummary(level_db, self._burst_share / self._packets)
        # In a few packets the echoes may tell the ends apart, or fail to, by chance.
        is_either = self._either_image.count > self._rx_image.count
        either = self._either_image.value if is_either else None
        return replace(
            signal,
            interferers=interferers,
            bursts=bursts,
            carrier_leak_db=self._leak_db(),
            distortion_db=self.distortion_db,
            either_image_db=None if either is None else to_db(abs(either) ** 2),
            **_imbalance("rx", None if is_either else self._rx_image.value),
            **_imbalance("tx", None if is_either else self._tx_image.value),
        )

    def _is_notable(self, each: _Sightings) -> bool:
        return (
            each.level > _STRAY_LEVEL * each.packets or each.packets > _STRAY_SHARE * self._packets
        )

    def _leak_db(self) -> float | None:
        """One packet's power has a long tail, and the mean of many a normal one."""
        count, power = self._leaks, self._leak_power
        if self._leak_gain <= _LEAST_LEAK_GAIN * count:
            return None
        chance = self._leak_spread**0.5 * (
            _DEVIATIONS + (_DEVIATIONS**2 - _DEVIATIONS) / count**0.5
        )
        return to_db(power / self._leak_gain) if power > max(chance, count * _LEAST_LEVEL) else None


def _imbalance(end: str, image: complex | None) -> dict[str, Any]:
    """The signal plus `image` times its conjugate is I + j·g·exp(jφ)·Q, but for a common factor."""
    if image is None:
        return {}
    gain, angle_rad = cmath.polar((1 - image) / (1 + image))
    return {
        f"{end}_image_db": to_db(abs(image) ** 2),
        f"{end}_gain_imbalance_db": to_db(gain**2),
        f"{end}_quadrature_error_deg": math.degrees(angle_rad),
    }
