"""The lines at the foot of the window, and the banner that shows a transmitter is in use."""

from collections.abc import Iterator

from PyQt5.QtCore import Qt

from testbed.scoring.report_text import packets_text
from testbed.views.task import Task
from testbed_gui.bars.source import ON_AIR_COLOUR
from testbed_gui.bench import Bench
from testbed_gui.widgets import Alert, Line, column, plain_label, tip

_MOST_ERROR_LETTERS, _MOST_WARNING_LETTERS = 450, 230
_NOTABLE_BACKLOG_S = 1.5


class OnAir:
    def __init__(self) -> None:
        self.label = plain_label()
        self.label.setStyleSheet(
            f"background: {ON_AIR_COLOUR}; color: white; font-weight: bold; padding: 3px"
        )
        self.label.setAlignment(Qt.AlignmentFlag.AlignCenter)

    def show_bench(self, bench: Bench) -> None:
        self.label.setText(text := bench.banner)
        self.label.setVisible(bool(text))


def _cut(text: str, letters: int) -> str:
    return text if len(text) <= letters else f"{text[:letters]}…"


class Status:
    def __init__(self) -> None:
        self.message, self.counts = Alert(), Line()
        self.widget = column(self.message, self.counts)

    def show_bench(self, bench: Bench, *, is_asking: bool) -> None:
        """A problem that the window `is_asking` about needs no error beside it."""
        report, problem = bench.report, "" if is_asking else bench.problem
        errors = [f"Error: {each}" for each in (bench.failure, problem) if each]
        warnings = report.warnings if report and report.packets.detected else ()
        lines = [_cut(each, _MOST_ERROR_LETTERS) for each in errors]
        if warnings:
            more = f" ({len(warnings) - 1} more in the Summary)" * (len(warnings) > 1)
            lines.append(_cut(warnings[0], _MOST_WARNING_LETTERS) + more)
        if (text := "\n".join(lines)) != self.message.text():
            self.message.say(text)
            self.message.setToolTip(tip("\n".join([*errors, *warnings])))
        if (text := "  |  ".join(_state(bench)) or _idle_text(bench)) != self.counts.text():
            self.counts.setText(text)
            self.counts.setToolTip(tip(text))


def _state(bench: Bench) -> Iterator[str]:
    job = bench.measured
    yield from [f"Opening {bench.opening}…"] * bool(bench.opening)
    yield from ["● Recording"] * bench.is_recording + [bench.note] * bool(bench.note)
    yield from [f"The next run records to {bench.record}"] * bool(bench.record)
    if (
        job
        and job is bench.worker
        and job.backlog_s > _NOTABLE_BACKLOG_S
        and not bench.source.capture
    ):
        yield f"The receiver is {job.backlog_s:.0f} s behind the spectrum"
    if bench.report:
        yield packets_text(bench.report)
    if job and job.samples_per_s:
        yield f"{job.samples_per_s / 1e6:.2f} MS/s"


def _idle_text(bench: Bench) -> str:
    if bench.is_busy:
        if bench.worker and bench.worker is bench.measured and bench.task is Task.SEND:
            return "Sending, until you stop it."
        if bench.worker is bench.swept:
            return "Sweeping."
        if bench.worker not in (bench.measured, bench.inspected):
            return "One moment."
        return "Starting. The first run after installing compiles for about half a minute."
    if bench.profile is None or bench.failure:
        return "Stopped."
    if not bench.uses_radio:
        return "Ready."
    radio = bench.profile.radio
    if radio.uri in bench.units:
        return f"The radio at {radio.uri} has answered. This window is sending nothing."
    return f"Not connected yet to {radio.uri or radio.serial or 'the radio'}."
