"""A sweep's results as curves, for the report and the window."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from testbed.plugins.parameters import Spelling
from testbed.receivers.registry import TRUE_CHANNEL
from testbed.scoring.report_text import lost_note
from testbed.scoring.summary import PassResult, prediction_with_lost
from testbed.sweeps.crossing import Crossing, crossing
from testbed.sweeps.point import Point
from testbed.sweeps.results import EBN0, Results, abridged, shown
from testbed.sweeps.words import receiver_words, setting_words


@dataclass(frozen=True)
class Mark:
    """One receiver at one point. Its measured and predicted BERs count the lost packets."""

    x: Any
    passes: tuple[PassResult, ...]
    predicted: tuple[float, ...] | None
    bound: float | None
    lost: int
    spread: list[list[int]]
    index: int
    results: Results

    @property
    def point(self) -> Point:
        return self.results.points[self.index]

    @property
    def ber(self) -> float:
        return self.passes[-1].ber or 0.0

    def words(self, x_key: str) -> str:
        return setting_words(x_key, shown(self.x))

    def at_pass(self, number: int | None) -> PassResult:
        return self.passes[:number][-1]


@dataclass
class Curve:
    label: str  # As tables and JSON give it.
    receiver: str
    settings: dict[str, Any]
    words: list[str]  # What tells it from other curves, as a figure gives it.
    marks: list[Mark] = field(default_factory=list)

    def worded(self, left_out: Sequence[str] = ()) -> str:
        return "; ".join(word for word in self.words if word not in left_out)

    def legend(self, left_out: Sequence[str] = ()) -> str:
        return self.worded(left_out) + lost_note(sum(mark.lost for mark in self.marks))

    def crossing(self, ber: float, number: int | None = None) -> Crossing | None:
        """Where this pass, or the last, falls through a BER."""
        return crossing([(mark.x, mark.at_pass(number)) for mark in self.marks], ber)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def x_key_of(results: Results) -> str:
    """Eb/N0 if it varies, or else the key with the most numbers."""
    axes = {key: values for key, values in results.axes.items() if len(values) > 1}
    if EBN0 in axes or not axes:
        return EBN0
    return max(axes, key=lambda key: (all(map(is_number, axes[key])), len(axes[key])))


def receiver_label(name: str) -> str:
    return (
        f"{name.removesuffix(TRUE_CHANNEL)} (true channel)" if name.endswith(TRUE_CHANNEL) else name
    )


def shared_words(curves: Sequence[Curve]) -> list[str]:
    """Those that belong in a title. Each curve keeps at least one word for the legend."""
    if not curves:
        return []
    shared = [word for word in curves[0].words if all(word in each.words for each in curves)]
    return shared if all(len(each.words) > len(shared) for each in curves) else []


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
            suffix = "".join(f", {results.label(index, key)}" for key in varied)
            for place, (name, result) in enumerate(results.receivers(index).items()):
                swept = [] if place else results.receiver_parameters
                bare = str(Spelling.of(name).without(swept)) if swept else name
                label = prefix + receiver_label(bare) + suffix
                words = [results.name] * (len(sweeps) > 1) + [receiver_words(bare)]
                words += [setting_words(key, results.text(index, key)) for key in varied]
                words += ["true channel"] * name.endswith(TRUE_CHANNEL)
                curves.setdefault(
                    (number, label), Curve(label, name, settings, words)
                ).marks.append(
                    Mark(
                        xs[index] if is_numeric else abridged(xs[index]),
                        tuple(row.leading() for row in result.passes),
                        result.prediction
                        and prediction_with_lost(result.prediction, point.scored, point.lost),
                        point.bound,
                        point.lost,
                        point.spreads.get(name, [[0], [0]]),
                        index,
                        results,
                    )
                )
    return list(curves.values())
