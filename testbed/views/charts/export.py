"""Saves a chart as a figure for a report, or as a table of its values."""

import csv
import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from testbed.errors import InputError
from testbed.files import replace_file, replacing
from testbed.text import as_text, csv_label
from testbed.views.charts.chart import BOUND, Chart, Raster, Series

DOTS_PER_INCH = 300
_CM_PER_INCH = 2.54
_LETTERS_PER_CM = 6.5  # Of the small print.
_MARKER_POINTS = {",": 1.6, ".": 5, BOUND: 6, "|": 8}
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # Titles and labels hold users' text.
    "text.usetex": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "axes.formatter.useoffset": False,
}


def save_chart(chart: Chart, path: Path, size_cm: tuple[float, float], origin: str = "") -> None:
    """`origin` says what was measured. It stands under the title."""
    kind = path.suffix.lower().removeprefix(".")
    if kind == "csv":
        csv.writer(table := io.StringIO(), lineterminator="\n").writerows(_rows(chart))
        replace_file(path, table.getvalue())
    elif kind in ("pdf", "png", "svg"):
        with rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = _figure(chart, size_cm, origin)
            with replacing(path) as file:
                figure.savefig(file, format=kind, dpi=DOTS_PER_INCH)
    else:
        raise InputError(f"end the name {path.name} in .pdf, .png, .svg or .csv")


def _rows(chart: Chart) -> Iterator[list[Any]]:
    raster = chart.raster
    yield ["series", "x", "y", "interval_low", "interval_high", *["value"] * bool(raster)]
    for each in chart.series:
        for point in zip(each.x, each.y, *(each.interval or ()), strict=True):
            if math.isfinite(point[1]):
                yield [csv_label(each.label), *map(float, point)]
    if raster:
        spans = zip((raster.x_span, raster.y_span), raster.values.shape, strict=True)
        xs, ys = (np.linspace(*span, 2 * count + 1)[1::2].tolist() for span, count in spans)
        for x, column in zip(xs, raster.values.tolist(), strict=True):
            cells = zip(ys, column, strict=True)
            yield from ([raster.label, x, y, "", "", z] for y, z in cells if math.isfinite(z))


def _figure(chart: Chart, size_cm: tuple[float, float], origin: str) -> Figure:
    width_cm, height_cm = size_cm
    letters = round(_LETTERS_PER_CM * width_cm)
    figure = Figure((width_cm / _CM_PER_INCH, height_cm / _CM_PER_INCH), layout="constrained")
    axes = figure.add_subplot(xlabel=as_text(chart.x_label), ylabel=chart.y_label)
    figure.suptitle(textwrap.fill(as_text(chart.title), letters * 2 // 3), fontsize=11)
    small_print = filter(None, [origin, chart.caption])
    axes.set_title(
        "\n".join(textwrap.fill(as_text(each), letters * 4 // 5) for each in small_print), size=7
    )
    if chart.raster:
        _draw_raster(figure, axes, chart.raster)
    else:
        axes.grid(alpha=0.3)
    keys = [_draw_series(axes, each) for each in chart.series]
    keys += [Line2D([], [], linestyle="", label=note) for note in chart.notes]
    _scale(axes, chart)
    if labels := [textwrap.fill(as_text(str(key.get_label())), letters - 12) for key in keys]:
        columns = min(len(labels), max(1, letters // (max(map(len, labels)) + 10)))
        place: Any = "outside lower center"
        figure.legend(keys, labels, loc=place, ncols=columns, fontsize=7, frameon=False)
    return figure


def _scale(axes: Axes, chart: Chart) -> None:
    if chart.is_log:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(lambda rate, _: f"{rate:.0e}".replace("e-0", "e-"))
        axes.yaxis.set_minor_formatter("")
    if chart.x_names:
        axes.set_xticks(range(len(chart.x_names)), list(map(as_text, chart.x_names)))
    elif chart.is_counted:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axes.set(xlim=chart.x_span, ylim=chart.y_span, aspect=1 if chart.is_square else "auto")


def _draw_series(axes: Axes, series: Series) -> Line2D:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    (line,) = axes.plot(
        x,
        y,
        color=series.colour,
        label=series.label,
        linestyle=series.line or "",
        linewidth=1 if len(x) > 60 else 1.3,
        marker="." if series.marker == "," else series.marker or "",
        markersize=_MARKER_POINTS.get(series.marker or "", 4),
        markerfacecolor="none" if series.marker == BOUND else series.colour,
    )
    if series.interval:
        low, high = np.where(np.isfinite(y), series.interval, np.nan)
        axes.vlines(x, low, high, series.colour, lw=0.8)
    return line


def _draw_raster(figure: Figure, axes: Axes, raster: Raster) -> None:
    image = axes.imshow(
        raster.values.T,
        origin="lower",
        extent=(*raster.x_span, *raster.y_span),
        vmin=raster.levels[0],
        vmax=raster.levels[1],
        interpolation="nearest",
    )
    figure.colorbar(image, label=f"{raster.label.capitalize()}, {raster.unit}")
