"""A sweep's results as curves, for the report and the window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from testbed.receivers.registry import TRUE_CHANNEL
from testbed.scoring.expectation import BOUND
from testbed.scoring.summary import PassResult
from testbed.sweeps.results import Results, shown

EBN0 = "channel.ebn0_db"


@dataclass(frozen=True)
class Mark:
    """One receiver at one point."""

    x: Any
    passes: tuple[PassResult, ...]
    predicted: list[float] | None
    bound: float | None
    missed: int
    spread: list[list[int]]
    index: int

    @property
    def ber(self) -> float:
        return self.passes[-1].ber or 0.0


@dataclass
class Curve:
    label: str
    receiver: str
    settings: dict[str, Any]
    marks: list[Mark] = field(default_factory=list)

    def crossing(self, ber: float, row: int = -1) -> float | None:
        """Where it falls through this BER, by a straight line on a log scale between two points."""
        points = [(mark.x, mark.passes[row].ber) for mark in self.marks]
        for (x0, high), (x1, low) in pairwise(points):
            if high and low and high >= ber > low:
                return float(x0 + (x1 - x0) * math.log(high / ber) / math.log(high / low))
        return None


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def x_key_of(results: Results) -> str:
    """Eb/N0 if it varies, or else the key with the most numbers."""
    axes = {key: values for key, values in results.axes.items() if len(values) > 1}
    if EBN0 in axes or not axes:
        return EBN0
    return max(axes, key=lambda key: (all(map(is_number, axes[key])), len(axes[key])))


def axis_label(key: str) -> str:
    return "Eb/N0, dB" if key == EBN0 else key


def setting_label(key: str, value: Any) -> str:
    return f"Eb/N0 = {shown(value)} dB" if key == EBN0 else f"{key} = {shown(value)[:40]}"


def receiver_label(name: str) -> str:
    return (
        f"{name.removesuffix(TRUE_CHANNEL)} (true channel)" if name.endswith(TRUE_CHANNEL) else name
    )


def curves_of(sweeps: Sequence[Results], x_key: str) -> list[Curve]:
    curves: dict[tuple[int, str], Curve] = {}
    for number, results in enumerate(sweeps):
        prefix = f"{results.name}: " if len(sweeps) > 1 else ""
        varied = [
            k
            for k, values in results.axes.items()
            if len(values) > 1 and k not in (x_key, "receivers")
        ]
        xs = [results.value(index, x_key) for index in range(len(results.points))]
        is_numeric = all(map(is_number, xs))
        for index in sorted(range(len(xs)), key=lambda n: xs[n] if is_numeric else 0):
            point, settings = results.points[index], {k: results.settings[index][k] for k in varied}
            suffix = "".join(f", {setting_label(*each)}" for each in settings.items())
            bound = point.prediction(BOUND)
            for name, tally in point.tallies.items():
                label = prefix + receiver_label(name) + suffix
                curves.setdefault((number, label), Curve(label, name, settings)).marks.append(
                    Mark(
                        xs[index] if is_numeric else shown(xs[index]),
                        tally.results(),
                        point.prediction(name),
                        bound[0] if bound else None,
                        point.sent - point.scored,
                        point.spreads[name],
                        index,
                    )
                )
    return list(curves.values())
