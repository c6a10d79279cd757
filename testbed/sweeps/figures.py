"""Draws curves for print. Measured values are marks on solid lines, and theory is dashed."""

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from testbed.files import writing
from testbed.scoring.report_text import no_errors_key
from testbed.scoring.summary import PassResult
from testbed.sweeps.curves import Curve, Mark, axis_label, is_number, lost_note
from testbed.sweeps.palette import colour
from testbed.sweeps.results import shown

_MARKERS = "osD^P*X<>h"
MOST_SERIES = 24


def new_axes(x_label: str, y_label: str = "Bit error rate", title: str = "") -> Axes:
    axes = Figure(figsize=(7.5, 5.4), layout="constrained").add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label, yscale="log")
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    return axes


def draw_measured(
    axes: Axes, xs: Sequence[Any], rows: Sequence[PassResult], index: int, label: str, **look: Any
) -> None:
    """A point without errors is an open triangle, at the rate that it lies below."""
    rates = np.array([row.ber or np.nan for row in rows])
    low, high = np.array([row.interval or (np.nan, np.nan) for row in rows]).T
    usual: dict[str, Any] = {
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
        "linewidth": 1.2,
    }
    axes.plot(xs, rates, color=colour(index), label=label.replace("$", r"\$"), **(usual | look))
    axes.errorbar(
        xs, rates, [rates - low, high - rates], fmt="none", ecolor=colour(index), lw=0.8, capsize=2
    )
    bounds = np.where(np.isnan(rates), high, np.nan)
    axes.plot(xs, bounds, "v", color=colour(index), markerfacecolor="none", markersize=7)
    if not np.isnan(bounds).all():
        add_key(axes, no_errors_key(rows), marker="v", markerfacecolor="none", linestyle="")


def draw_theory(axes: Axes, xs: Sequence[Any], rates: Sequence[float | None], index: int) -> None:
    if any(rates):
        # Theory is kept out of the scaling, because it can lie far below all that was measured.
        values = [rate or np.nan for rate in rates]
        axes.plot(xs, values, "--", color=colour(index), linewidth=1, gid="theory")
        add_key(axes, "theory, known channel", linestyle="--", linewidth=1)


def draw_bound(axes: Axes, curves: Sequence[Curve]) -> None:
    for points in {
        tuple((mark.x, mark.bound) for mark in curve.marks if mark.bound) for curve in curves
    }:
        if points:
            axes.plot(*zip(*points, strict=True), ":", color="black", linewidth=1.4, gid="theory")
            add_key(axes, "bound, no interference", linestyle=":", linewidth=1.4)


def add_key(axes: Axes, label: str, **look: Any) -> None:
    if label not in axes.get_legend_handles_labels()[1]:
        axes.plot([], [], color="black", label=label, gid="key", **look)


def finished(axes: Axes) -> Figure:
    """With the legend below, and the scale fitted to the measurements."""
    lines = [
        line
        for line in axes.get_lines()
        if line.get_gid() != "theory" and line.get_label() != "_nolegend_"
    ]
    values = np.concatenate([np.ones(0), *(np.asarray(line.get_ydata(), float) for line in lines)])
    if axes.get_yscale() == "log":
        values = values[values > 0]
        low, high = (values.min(), values.max()) if len(values) else (1e-5, 0.1)
        axes.set_ylim(10 ** math.floor(math.log10(low / 1.5)), max(high * 2.5, low * 10))
    handles = [
        line
        for line in axes.get_lines()
        if not str(line.get_label()).startswith(("_child", "_nolegend_"))
    ]
    handles.sort(key=lambda line: line.get_gid() == "key")
    figure = axes.get_figure(root=True)
    assert figure is not None
    if handles:
        labels = [str(line.get_label()) for line in handles]
        columns = max(1, min(3, 110 // max(map(len, labels))))
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, fontsize=8, frameon=False
        )
    return figure


def x_values(curves: Sequence[Curve]) -> list[list[Any]]:
    """Each curve's. They are labels unless all are numbers."""
    if all(is_number(mark.x) for curve in curves for mark in curve.marks):
        return [[mark.x for mark in curve.marks] for curve in curves]
    return [[shown(mark.x).replace("$", r"\$") for mark in curve.marks] for curve in curves]


def by_setting(curves: Sequence[Curve], x_key: str, title: str = "") -> Axes:
    axes = new_axes(axis_label(x_key), title=title)
    by_curve = x_values(curves)
    for index, (curve, xs) in enumerate(zip(curves[:MOST_SERIES], by_curve, strict=False)):
        draw_measured(axes, xs, [mark.passes[-1] for mark in curve.marks], index, curve.legend)
        draw_theory(
            axes, xs, [m.predicted[-1] if m.predicted else None for m in curve.marks], index
        )
    if all(is_number(xs[0]) for xs in by_curve):
        draw_bound(axes, curves)
    return axes


def by_pass(series: Sequence[tuple[str, Mark]], title: str = "") -> Axes:
    axes = new_axes("Pass", title=title)
    for index, (label, mark) in enumerate(series[:MOST_SERIES]):
        numbers = [row.number for row in mark.passes]
        draw_measured(axes, numbers, mark.passes, index, label + lost_note(mark.lost))
        draw_theory(axes, numbers, mark.predicted or [], index)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def by_packet(series: Sequence[tuple[str, Mark]], title: str = "") -> Axes:
    axes = new_axes("Bit errors in a packet", "Share of packets with at least as many", title)
    for index, (label, mark) in enumerate(series[:MOST_SERIES]):
        packets = np.array(mark.spread[0])
        # A lost packet has at least as many as any that was scored.
        as_many = np.cumsum(packets[::-1])[::-1][1:]
        at_least = (as_many + mark.lost) * (as_many > 0) / (packets.sum() + mark.lost)
        errors = 2.0 ** np.arange(len(at_least))
        label = label.replace("$", r"\$") + lost_note(mark.lost)
        axes.plot(
            errors[at_least > 0],
            at_least[at_least > 0],
            "o-",
            color=colour(index),
            ms=4,
            label=label,
        )
    most = max(
        (int(np.flatnonzero(mark.spread[0]).max(initial=0)) for _, mark in series), default=0
    )
    axes.set_xlim(0.7, 2.0 ** max(most, 3))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    return axes


def save_figure(figure: Figure, stem: Path) -> str:
    """Writes PNG, PDF and SVG, and returns the SVG."""
    text = io.StringIO()
    with (
        writing(stem),
        rc_context({"svg.hashsalt": "testbed", "pdf.fonttype": 42}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings(
            "ignore", "Glyph"
        )  # A user's label in a script that the font lacks.
        figure.savefig(f"{stem}.png", dpi=150)
        figure.set_layout_engine(None)  # The other formats keep this layout, which is slow to find.
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
        figure.savefig(text, format="svg", metadata={"Date": None})
        Path(f"{stem}.svg").write_text(text.getvalue(), encoding="utf-8")
    return text.getvalue()
