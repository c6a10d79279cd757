"""What a plot holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.scoring.display.palette import COLOURS

ALERT, INK, THEORY = "#D8480F", "#000000", "#555555"
BOUND = "v"  # The marker for a rate that was not reached. It is drawn open.
_MARKERS = "osD^p"
_LEAST_RATE = 1e-12
Span = tuple[float, float]  # An axis runs from the first to the second, even downwards.


@dataclass(frozen=True, eq=False)
class Series:
    """Markers are named as in Matplotlib. "," and "." are small and large dots, for thousands."""

    label: str
    x: Any
    y: Any
    colour: str = COLOURS[0]
    line: Literal["-", "--", ":"] | None = "-"
    marker: str | None = None
    interval: tuple[Any, Any] | None = None
    sets_scale: bool = True


@dataclass(frozen=True, eq=False)
class Raster:
    """`values` is indexed by x and then y. NaN is left blank."""

    label: str
    unit: str
    values: Floats
    x_span: Span
    y_span: Span
    levels: Span


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series] = ()
    x_span: Span = (0, 1)
    y_span: Span = (0, 1)
    raster: Raster | None = None
    notes: Sequence[str] = ()  # They end the legend.
    is_log: bool = False  # In y.
    is_square: bool = False
    is_counted: bool = False  # Whether x takes only whole numbers.
    x_names: Sequence[str] = ()  # For those numbers, from 0.
    caption: str = ""  # Figures that go under the title.


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def _scaling_values(series: Sequence[Series]) -> Floats:
    values = np.concatenate([[], *(np.asarray(s.y, float) for s in series if s.sets_scale)])
    finite: Floats = values[np.isfinite(values)]
    return finite


def decades(series: Sequence[Series]) -> Span:
    """Whole decades that hold these rates, and a little more for their marks."""
    rates = _scaling_values(series)
    levels = np.log10(rates[rates > 0].clip(_LEAST_RATE)) if rates.any() else np.array([-4.5, -1.5])
    top = min(0, math.ceil(levels.max() + 0.1))
    bottom = min(math.floor(levels.min() - 0.1), top - 2)
    spare = 0.06 * (top - bottom)
    return 10 ** (bottom - spare), 10 ** (top + spare)


def whole_span(series: Sequence[Series], step: float, empty: Span) -> Span:
    """In whole steps, so that a live plot's axis seldom moves."""
    if not len(values := _scaling_values(series)):
        return empty
    return step * math.floor(values.min() / step - 0.2), step * math.ceil(values.max() / step + 0.2)
