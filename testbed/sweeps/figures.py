"""Draws a sweep's curves for print."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from testbed.files import replace_file, replacing
from testbed.scoring.display.axes import add_key, draw_measured, draw_theory, look_of, new_axes
from testbed.scoring.report_text import lost_note
from testbed.sweeps.curves import Curve, Mark, is_number
from testbed.sweeps.results import shown
from testbed.sweeps.words import BOUND_LABEL, axis_label

MOST_SERIES = 24
# A matplotlibrc in the working folder could have LaTeX run its own text, and read any file.
WITHOUT_LATEX: Any = {"text.usetex": False}


def draw_bound(axes: Axes, curves: Sequence[Curve]) -> None:
    for points in {
        tuple((mark.x, mark.bound) for mark in curve.marks if mark.bound) for curve in curves
    }:
        if points:
            axes.plot(*zip(*points, strict=True), ":", color="black", linewidth=1.4, gid="theory")
            add_key(axes, BOUND_LABEL, linestyle=":", linewidth=1.4)


def x_values(curves: Sequence[Curve]) -> list[list[Any]]:
    """Each curve's. They are labels unless all are numbers."""
    if all(is_number(mark.x) for curve in curves for mark in curve.marks):
        return [[mark.x for mark in curve.marks] for curve in curves]
    return [[shown(mark.x).replace("$", r"\$") for mark in curve.marks] for curve in curves]


def by_setting(
    curves: Sequence[Curve], x_key: str, axes: Axes | None = None, left_out: Sequence[str] = ()
) -> Axes:
    """The words that are `left_out` of the legend belong in the heading."""
    axes = new_axes(axis_label(x_key), axes=axes)
    by_curve = x_values(curves)
    for index, (curve, xs) in enumerate(zip(curves[:MOST_SERIES], by_curve, strict=False)):
        label = curve.legend(left_out)
        draw_measured(axes, xs, [mark.passes[-1] for mark in curve.marks], index, label)
        draw_theory(
            axes, xs, [m.predicted[-1] if m.predicted else None for m in curve.marks], index
        )
    if all(is_number(xs[0]) for xs in by_curve):
        draw_bound(axes, curves)
    return axes


def by_pass(series: Sequence[tuple[str, Mark]]) -> Axes:
    axes = new_axes("Pass")
    for index, (label, mark) in enumerate(series[:MOST_SERIES]):
        numbers = [row.number for row in mark.passes]
        draw_measured(axes, numbers, mark.passes, index, label + lost_note(mark.lost))
        draw_theory(axes, numbers, mark.predicted or [], index)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def by_packet(series: Sequence[tuple[str, Mark]]) -> Axes:
    axes = new_axes("Bit errors in a packet", "Share of packets with at least as many")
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
            label=label,
            **look_of(index),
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
    with rc_context({"svg.hashsalt": "testbed", "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A label in a script that the font lacks.
        with replacing(Path(f"{stem}.png")) as file:
            figure.savefig(file, format="png", dpi=150)
        figure.set_layout_engine(None)  # The other formats keep this layout, which is slow to find.
        with replacing(Path(f"{stem}.pdf")) as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        figure.savefig(text, format="svg", metadata={"Date": None})
    replace_file(Path(f"{stem}.svg"), text.getvalue())
    return text.getvalue()
