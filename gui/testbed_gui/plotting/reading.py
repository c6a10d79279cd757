"""What the cursor reads: the nearest point of a curve, or else the place that it is at."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from testbed.views.charts.chart import Chart, Raster, Series
from testbed_gui.plotting.axis import number_text, rate_text

_SNAP_PIXELS = 10
Pair = tuple[float, float]


class Reading(NamedTuple):
    place: Pair  # On the plot's own scale.
    text: str


def reading_at(chart: Chart, place: Pair, pixel: Pair, scaled: Callable[[Any], Any]) -> Reading:
    """`pixel` is the size of one, and `scaled` puts a y value on the plot's scale."""
    found = _nearest(chart, place, pixel, scaled)
    x, y, lines = place[0], 10 ** place[1] if chart.is_log else place[1], []
    if found:
        series, index = found
        x, y, lines = float(series.x[index]), float(series.y[index]), [series.label]
    is_named = chart.x_names and 0 <= round(x) < len(chart.x_names)
    x_text = number_text(x, 1 if chart.is_counted else pixel[0])
    lines.append(_quantity(chart.x_label, chart.x_names[round(x)] if is_named else x_text))
    lines.append(
        _quantity(chart.y_label, rate_text(y) if chart.is_log else number_text(y, pixel[1] / 2))
    )
    if found and series.interval:
        lines.append("95%: " + " to ".join(rate_text(each[index]) for each in series.interval))
    if chart.raster and math.isfinite(value := _value_in(chart.raster, place)):
        lines.append(f"{chart.raster.label.capitalize()} {value:z.1f} {chart.raster.unit}")
    return Reading((x, float(scaled([y])[0])) if found else place, "\n".join(lines))


def _nearest(
    chart: Chart, place: Pair, pixel: Pair, scaled: Callable[[Any], Any]
) -> tuple[Series, int] | None:
    """A point that is close, or failing that a curve's point at this x."""
    close, beside = [], []
    for series in chart.series:
        across = np.abs(np.asarray(series.x, float) - place[0]) / pixel[0]
        distances = np.hypot(across, (scaled(series.y) - place[1]) / pixel[1])
        if not np.isfinite(distances).any():
            continue
        if distances[index := int(np.nanargmin(distances))] < _SNAP_PIXELS and series.marker:
            close.append((distances[index], series, index))
        if series.line or chart.is_counted:
            index = int(np.argmin(np.where(np.isfinite(distances), across, np.inf)))
            beside.append((distances[index], series, index))
    found = min(close or beside, key=lambda each: each[0], default=None)
    return found and found[1:]


def _quantity(label: str, number: str) -> str:
    name, _, unit = label.partition(", ")
    return f"{name} {number} {unit}".strip()


def _value_in(raster: Raster, place: Pair) -> float:
    spans = zip(place, (raster.x_span, raster.y_span), raster.values.shape, strict=True)
    cell = tuple(
        math.floor((at - first) / (last - first) * size) for at, (first, last), size in spans
    )
    is_inside = all(0 <= n < size for n, size in zip(cell, raster.values.shape, strict=True))
    return float(raster.values[cell]) if is_inside else math.nan
