"""The lines at the foot of the window, and the banner that shows a transmitter is in use."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QToolBar

from testbed.scoring.report import Report
from testbed.scoring.report_text import (
    antennas_text,
    disturbance_groups,
    level_line,
    packets_text,
    signal_text,
    spreads_text,
)
from testbed_gui.bench import Bench
from testbed_gui.panels.plot import ALERT
from testbed_gui.widgets import column, plain_label, tip

_MOST_LETTERS = 450


class OnAir(QToolBar):
    def __init__(self) -> None:
        super().__init__("On air")
        self.setObjectName("on-air")
        self.setMovable(False)
        self.setStyleSheet(
            f"background: {ALERT}; color: white; font-weight: bold; border: 0; padding: 2px"
        )
        self.label = plain_label(wraps=False)
        self.label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.label.setSizePolicy(
            self.label.sizePolicy().Policy.Expanding, self.label.sizePolicy().Policy.Fixed
        )
        self.addWidget(self.label)

    def show_bench(self, bench: Bench) -> None:
        if bench.is_on_air and bench.profile and (bench.is_measuring() or not self.isVisible()):
            radio = bench.profile.radio
            unit = radio.uri or radio.serial or radio.kind
            settings = f"{radio.carrier_hz / 1e6:g} MHz, {radio.tx_gain_db:g} dB, {unit}"
            where = "as the sweep says" if bench.worker is bench.swept else settings
            self.label.setText(f"TRANSMITTING: {where}. Esc stops.")
        self.setVisible(bench.is_on_air)


class Status:
    def __init__(self) -> None:
        self.message, self.counts = plain_label(), plain_label(wraps=False)
        self.message.setStyleSheet(f"color: {ALERT}")
        self.disturbances = plain_label()
        self.widget = column(self.message, self.counts, self.disturbances)

    def show_bench(self, bench: Bench, report: Report | None) -> None:
        warnings = report.warnings if report and report.packets.detected else ()
        errors = (f"Error: {each}" for each in (bench.failure, bench.problem) if each)
        text = "\n".join([*errors, *warnings])
        if text != self.message.accessibleDescription():
            self.message.setAccessibleDescription(text)
            self.message.setText(text if len(text) < _MOST_LETTERS else f"{text[:_MOST_LETTERS]}…")
            self.message.setToolTip(tip(text))
        self.message.setVisible(bool(text))
        first = [packets_text(report)] if report else []
        if report and (spreads := spreads_text(report)):
            first.append(spreads.removeprefix("Paths:").strip())
        first += ["● Recording"] * bench.is_recording + [bench.note] * bool(bench.note)
        first += [f"The next run records to {bench.record}"] * bool(bench.record)
        idle = (
            "Starting. The first run after installing compiles for some seconds."
            if bench.is_busy
            else "Ready."
        )
        second = (
            [text.removeprefix("Signal:").strip()]
            if report and (text := signal_text(report) or "")
            else []
        )
        if report and (level := level_line(report)):
            second.append(f"level {level.removeprefix('Level:').strip()}")
        if (job := bench.measured) and job.samples_per_s:
            second.append(f"{job.samples_per_s / 1e6:.2f} MS/s")
        third = [line] if report and (line := antennas_text(report)) else []
        self.counts.setText("\n".join(["  |  ".join(first) or idle, "; ".join(second), *third]))
        groups = disturbance_groups(report) if report else {}
        found = [f"{heading} {'; '.join(lines)}" for heading, lines in groups.items() if lines]
        self.disturbances.setText("  |  ".join(found))
        self.disturbances.setVisible(bool(found))
