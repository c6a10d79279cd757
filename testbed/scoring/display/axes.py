"""Draws error rates. Measured values are marks on solid lines, and theory is dashed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from testbed.errors import InputError
from testbed.scoring.display.palette import colour
from testbed.scoring.report_text import bound_name, lost_note, no_errors_key
from testbed.scoring.summary import PassResult, Summary, prediction_with_lost

_MARKERS, _SIZE_INCHES = "osD^P*X<>h", (7.5, 5.4)


def new_axes(
    x_label: str, y_label: str = "Bit error rate", title: str = "", axes: Axes | None = None
) -> Axes:
    """Or these, with the labels and the scale set."""
    axes = axes or Figure(figsize=_SIZE_INCHES, layout="constrained").add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label, yscale="log")
    axes.set_title(title or axes.get_title(), parse_math=False)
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


def add_key(axes: Axes, label: str, **look: Any) -> None:
    if label not in axes.get_legend_handles_labels()[1]:
        axes.plot([], [], color="black", label=label, gid="key", **look)


def _fitted(axes: Axes) -> tuple[list[Line2D], list[str]]:
    """Fits the scale to the measurements, and gives the legend's lines and labels."""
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
    return handles, [str(line.get_label()) for line in handles]


def finished(axes: Axes) -> Figure:
    """With the legend below."""
    figure, (handles, labels) = axes.get_figure(root=True), _fitted(axes)
    assert figure is not None
    if handles:
        columns = max(1, min(3, 110 // max(map(len, labels))))
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, fontsize=8, frameon=False
        )
    return figure


def users_axes(axes: object) -> Axes:
    """New ones come from pyplot, so that a notebook or `plt.show()` shows them."""
    if axes is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=_SIZE_INCHES, layout="constrained").add_subplot()
    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(axes).__name__}")
    return axes


def with_legend(axes: Axes) -> Axes:
    """Inside, since the figure may be someone's own."""
    handles, labels = _fitted(axes)
    if handles:
        axes.legend(handles, labels, fontsize=8)
    return axes


def draw_passes(axes: Axes, report: Summary) -> Axes:
    """Each receiver's BER with lost packets counted, or its EVM where the sent bits are unknown."""
    counts, first = report.packets, len(axes.containers)
    has_ber = any(each.passes[0].leading().ber is not None for each in report.receivers.values())
    new_axes("Pass", "Bit error rate" if has_ber else "EVM, dB", axes=axes)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for index, (name, receiver) in enumerate(report.receivers.items(), first):
        numbers, rows = [row.number for row in receiver.passes], receiver.passes
        if not has_ber:
            axes.set_yscale("linear")
            evm_db = [np.nan if row.evm_db is None else row.evm_db for row in rows]
            axes.plot(numbers, evm_db, "o-", color=colour(index), label=name.replace("$", r"\$"))
            continue
        lost = counts.lost * (rows[0].ber_with_lost is not None)
        draw_measured(axes, numbers, [row.leading() for row in rows], index, name + lost_note(lost))
        if receiver.prediction and counts.scored:
            predicted = prediction_with_lost(receiver.prediction, counts.scored, lost)
            draw_theory(axes, numbers, predicted, index)
    if has_ber and report.theory and (bound := report.theory.matched_filter_bound):
        axes.axhline(bound, linestyle=":", color="black", linewidth=1.4, gid="theory")
        add_key(axes, bound_name(report), linestyle=":", linewidth=1.4)
    return with_legend(axes)
