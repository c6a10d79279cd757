"""Says which mapping, rotation or coding would make the frames fit `--sent`."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from testbed.dsp.arrays import Complexes, Integers
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.symbols import mapped
from testbed.scoring.fit import MIDWAY_FIT
from testbed.scoring.relabelling import LEAST_AGREEMENT
from testbed.scoring.score import ScoredPacket

_TELLING_SHARE = 0.3  # Of the frames. Where each is turned by chance, at least half are turned.


class Mappings:
    def __init__(self, frame: FrameFormat) -> None:
        self._settings, self._points = frame.settings, frame.block.constellation
        self._frames, self._were_bits = 0, False
        self._counts: dict[bool, Integers] = {}  # By whether they were read as differential.
        self._readings: Counter[bool] = Counter()
        self._turns_deg: Counter[float | None] = Counter()
        self._midway = 0  # Frames whose data began halfway between the points.

    def add(self, scored: ScoredPacket) -> None:
        self._frames += 1
        if found := scored.relabelling:
            reading, self._were_bits = found.is_differential, found.were_bits
            self._counts[reading] = self._counts.get(reading, 0) + found.counts
            self._readings[reading] += 1
            self._turns_deg[found.turn_deg] += 1
            self._midway += scored.reception.measurements.data_fit < MIDWAY_FIT

    def warnings(self) -> Iterator[str]:
        if self._readings.total() > _TELLING_SHARE * self._frames and (text := self._text()):
            yield text

    def _text(self) -> str | None:
        ((is_differential, _),) = self._readings.most_common(1)
        counts, coding = self._counts[is_differential], []
        if is_differential != self._settings.differential:
            coding = [f"frame.differential: {str(is_differential).lower()}"]
        elif not is_differential and self._turns_deg.most_common(1)[0][0] is not None:
            return self._turned()
        if counts.max(axis=1).sum() < LEAST_AGREEMENT * counts.sum():
            return None
        by_label = self._points.by_label[_one_for_each(counts)]
        is_same = np.array_equal(by_label, self._points.by_label)
        if self._were_bits and (keys := coding + ([] if is_same else [self._mapping(by_label)])):
            return f"The bits of --sent fit another mapping. Set {' and '.join(keys)}."
        is_mirrored = abs(np.mean(by_label * self._points.by_label)) > 0.99
        if is_mirrored and not is_same:
            return "The data is a mirror image of --sent. I and Q may be swapped; try --swap-iq."
        return None

    def _turned(self) -> str | None:
        turns = Counter({deg: count for deg, count in self._turns_deg.items() if deg is not None})
        if self._midway > self._frames / 2:
            turns = Counter({self._half_step_deg(turns): self._frames})
        del turns[0]
        if turns.total() <= _TELLING_SHARE * self._frames:
            return None
        ((turn_deg, count),) = turns.most_common(1)
        if count < LEAST_AGREEMENT * self._frames:
            return (
                "The data is --sent turned by an angle that differs from frame to frame. If the "
                "bits lie in the changes between symbols, set frame.differential: true."
            )
        if self._were_bits:
            total_deg = 180 - (180 - self._settings.rotation_deg - turn_deg) % 360
            return (
                f"The bits of --sent fit another rotation. Set frame.rotation_deg: {total_deg:g}."
            )
        return (
            f"The data is --sent turned by {turn_deg:g} degrees. The known symbols on the air "
            f"are likely the profile's turned by {-turn_deg:g}; give them that rotation_deg in "
            "frame.layout."
        )

    def _half_step_deg(self, turns: Counter[float]) -> float:
        """Tracking pulls such data onto the points, to either side. If it is always the same side,
        the answer may be a whole step out, and the next replay then says so.
        """
        half_deg = 180 / self._points.symmetry

        def frames_near(deg: float) -> int:
            return sum(
                n for at, n in turns.items() if abs((at - deg + 180) % 360 - 180) <= half_deg
            )

        odd = half_deg * np.arange(self._points.symmetry * 2)[1::2]
        return float(max(180 - (180 - odd) % 360, key=frames_near))

    def _mapping(self, by_label: Complexes) -> str:
        """The key is given before `rotation_deg` turns it."""
        points = by_label / np.exp(1j * np.radians(self._settings.rotation_deg))
        named = mapped(self._settings.modulation, "gray")
        for name, each in {"gray": named, "natural": named.in_natural_order()}.items():
            if len(each.points) == len(points) and np.allclose(each.by_label, points, atol=0.01):
                return f"frame.mapping: {name}"
        # On the odd integers, where that is how people write them.
        whole = points / np.abs(points.real).min().clip(0.01)
        shown = whole if np.allclose(whole, whole.round(), atol=0.01) else points
        return f"frame.mapping: [{', '.join(map(_typed, shown.tolist()))}]"


def _one_for_each(counts: Integers) -> Integers:
    from scipy.optimize import linear_sum_assignment  # It is slow to import.

    # A label that was never sent keeps its point, if it can.
    decided: Integers = linear_sum_assignment(2 * counts + np.eye(len(counts)), maximize=True)[1]
    return decided


def _typed(value: complex) -> str:
    return f"{round(value.real, 3):zg}{round(value.imag, 3):+zg}j"
