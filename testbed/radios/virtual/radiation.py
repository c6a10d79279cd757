"""A log of all that a virtual Pluto put on the air."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Source = Literal["calibration tone", "carrier leak", "DDS tone", "samples"]
_MOST_ENTRIES = 100_000  # A run adds a few for each capture.


@dataclass(frozen=True)
class Radiation:
    source: Source
    transmitter: int  # From 1, as on the board.
    carrier_hz: float  # As it was set, without the oscillator's error.
    gain_db: float


class RadiationLog:
    """An entry for each source that starts, moves or grows louder.

    A unit leaks its carrier from power-on. That is no program's doing, and has no entry.
    """

    def __init__(self, at_power_on: Iterable[Radiation]) -> None:
        self.entries: deque[Radiation] = deque(maxlen=_MOST_ENTRIES)
        self._gains_db = _gains_db(at_power_on)

    def update(self, on_air: list[Radiation]) -> None:
        before, self._gains_db = self._gains_db, _gains_db(on_air)
        self.entries.extend(
            each for each in on_air if _key(each) not in before or each.gain_db > before[_key(each)]
        )

    def summary(self) -> list[str]:
        loudest = _gains_db(sorted(self.entries, key=lambda each: each.gain_db))
        return [
            f"TX{transmitter} radiated {source} at {carrier_hz / 1e6:g} MHz, with a gain of up to "
            f"{gain_db:g} dB"
            for (source, transmitter, carrier_hz), gain_db in sorted(loudest.items())
        ] or ["Nothing was radiated"]


def _key(each: Radiation) -> tuple[Source, int, float]:
    return each.source, each.transmitter, each.carrier_hz


def _gains_db(radiations: Iterable[Radiation]) -> dict[tuple[Source, int, float], float]:
    return {_key(each): each.gain_db for each in radiations}
