"""The error rates: by pass, over time and by user."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.scoring.display.palette import colour
from testbed.scoring.report import Report
from testbed.scoring.report_text import bound_name, no_errors_key
from testbed.scoring.summary import PassResult, UserResult, prediction_with_lost
from testbed.sweeps.curves import receiver_label
from testbed.views.pictures import Scope
from testbed_gui.panels.plot import THEORY, Plot, Series, marker
from testbed_gui.widgets import column

_REFERENCE = "#A0A0A0"


def measured_series(
    label: str, x: Sequence[float], rows: Sequence[PassResult], index: int, shade: str = ""
) -> list[Series]:
    """Where there were no errors, an open triangle stands at the BER that it lies below."""
    rates = np.array([each.ber or np.nan for each in rows])
    low, high = np.array([each.interval or (np.nan, np.nan) for each in rows]).T
    bounds, shade = np.where(np.isnan(rates), high, np.nan), shade or colour(index)
    series = [Series(label, x, rates, shade, "-", marker(index), (low, high))] * bool(
        np.isfinite(rates).any()
    )
    if np.isfinite(bounds).any():
        series.append(Series(f"{label}: no errors, so below", x, bounds, shade, None, "t"))
        series.append(Series(no_errors_key(rows), [], [], line=None))
    return series


def whole_ticks(plot: Plot, values: range, most: int = 16) -> None:
    """Set only when they change, since that redraws the axis."""
    if plot.property("ticks") != repr(values):
        plot.setProperty("ticks", repr(values))
        ticks = [(n, str(n)) for n in values[:: math.ceil(len(values) / most)]]
        plot.getAxis("bottom").setTicks([ticks])
        plot.set_limits((values[0] - 0.5, values[-1] + 0.5))


class PassesPanel:
    def __init__(self) -> None:
        self.widget = self.plot = Plot("BER by pass", "Pass", "Bit error rate", log=True)
        self.plots = [self.plot]
        self.reference: Report | None = None

    def show(self, report: Report | None, passes: int) -> None:
        series: list[Series] = []
        for shown, prefix, shade in ((self.reference, " held: ", _REFERENCE), (report, "", "")):
            for index, (name, result) in enumerate(shown.receivers.items() if shown else ()):
                label, rows = prefix + receiver_label(name), [r.leading() for r in result.passes]
                series += measured_series(label, [each.number for each in rows], rows, index, shade)
                passes = max(passes, len(rows))
        series += [Series("held", [], [], _REFERENCE)] * (self.reference is not None)
        if report and (lost := report.packets.lost):
            is_known = report.packets.missed is not None
            note = (
                f"with {lost} missed or damaged packets"
                if is_known
                else f"{lost} damaged frames left out"
            )
            series.append(Series(note, [], [], line=None))
        if report and report.packets.detected and not report.packets.scored:
            series.append(Series("No BER: the sent bits are unknown", [], [], line=None))
        elif report and report.theory:
            if predicted := report.theory.prediction:
                if (counts := report.packets).missed is not None:
                    predicted = prediction_with_lost(predicted, counts.detected, counts.lost)
                label, numbers = "prediction (known channel)", range(1, len(predicted) + 1)
                series.append(Series(label, numbers, predicted, THEORY, "--", sets_scale=False))
            bound, span = report.theory.matched_filter_bound, (0, passes + 1)
            # A bound far below what was measured would squash the measurement.
            measured = (each.y for each in series if len(each.y) and each.sets_scale)
            is_near = any(np.nanmin(rates) < 100 * bound for rates in measured)
            line = Series(bound_name(report), span, (bound, bound), "#000000", ":")
            series.append(replace(line, sets_scale=is_near))
        self.plot.show_series(series)
        whole_ticks(self.plot, range(1, passes + 1))


class HistoryPanel:
    """Each receiver's last pass, in the colours of the BER by pass."""

    def __init__(self) -> None:
        self.ber = Plot("BER over time", "", "BER", log=True)
        self.evm = Plot("EVM over time", "Packets", "EVM, dB")
        self.plots = [self.ber, self.evm]
        for plot in self.plots:
            plot.align_left_axis()
        self.widget = column(*self.plots, stretched=tuple(self.plots))

    def show(self, scope: Scope, receivers: Sequence[str]) -> None:
        counts, rates, evm_db, bound = scope.history()
        end = 20 * math.ceil((counts[-1] if len(counts) else 1) / 20)
        errors, vectors = [], []
        for index, (name, ber, evm) in enumerate(zip(receivers, rates, evm_db, strict=False)):
            label, shade = f" {receiver_label(name)}", colour(index)
            bounds = np.where(ber == 0, bound, np.nan)
            errors += [
                Series(label, counts, ber, shade, "-", "o"),
                Series(
                    f"{label}: below, if errors are independent", counts, bounds, shade, None, "t"
                ),
            ]
            vectors.append(Series(label, counts, evm, shade))
        self.ber.show_series(errors)
        self.evm.show_series(vectors)
        span = (max(0, end - 1000), end + 0.5)
        self.ber.set_limits(span)
        self.evm.set_limits(
            span,
            (math.floor(np.nanmin(evm_db) - 0.3), math.ceil(np.nanmax(evm_db) + 0.3))
            if np.isfinite(evm_db).any()
            else (-20, 0),
        )


def _user_row(user: UserResult, row: int) -> PassResult:
    """Only the last pass has an interval."""
    ber, is_last = user.ber_with_lost[row], row == len(user.ber) - 1
    interval = user.interval_with_lost if is_last else (ber, ber or 3 / user.bits)
    return PassResult(row + 1, ber=ber, interval=interval)


class UsersPanel:
    def __init__(self) -> None:
        self.widget = self.plot = Plot(
            "BER by user", "User", "Bit error rate", log=True, spare_decades=1
        )
        self.plots = [self.plot]

    def show(self, report: Report | None, receiver: str, number: int) -> None:
        """The first pass and the chosen one, as in the constellations."""
        users = (
            report.receivers[receiver].users if report and receiver in report.receivers else None
        )
        series: list[Series] = []
        for index, row in enumerate(
            dict.fromkeys((0, min(number, len(users[0].ber)) - 1)) if users else ()
        ):
            rows = [_user_row(user, row) for user in users or ()]
            label = f"{receiver_label(receiver)}, pass {row + 1}"
            series += [
                replace(each, line=None)
                for each in measured_series(label, range(len(rows)), rows, 1 - index)
            ]
        self.plot.show_series(series)
        whole_ticks(self.plot, range(len(users) if users else 1))
