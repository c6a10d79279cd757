"""What a command does around its job: layers of settings, progress, signals and the result."""

import json
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from datetime import timedelta
from typing import Any

from testbed.cli.streams import say, tell
from testbed.errors import TestbedError
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.profile.loading import Layer, build_profile, layer_of, layer_of_assignments
from testbed.profile.model import Profile
from testbed.scoring.report import Report
from testbed.stopping import StopFlag, stop_on_signals
from testbed.text import as_text

Show = Callable[[dict[str, Any], str], None]  # Takes a result as JSON and as text.
# Someone can press Ctrl-C again. A supervisor sends one signal, and kills about 10 s later.
_PATIENCE_S = 5


def command_layer(
    profile: str | None,
    assignments: list[str] | None,
    allow_plugins: bool,
    receivers: list[str] | None = None,
) -> Layer:
    chosen = {"receivers": ",".join(receivers)} if receivers else None
    return (
        layer_of(profile, allow_plugins=allow_plugins)
        | layer_of_assignments(assignments or [])
        | layer_of(chosen, "--receiver")
    )


def command_profile(layer: Layer) -> Profile:
    resolved = build_profile(layer)
    if resolved.radio.traits.radiates:
        hide_native_messages()
    return resolved


@contextmanager
def interruptible(*, endless: bool = False) -> Iterator[StopFlag]:
    """A signal ends the job in good order.

    The command then ends with the usual 128 + signal, unless a signal is how it is meant to end.
    """
    stop = StopFlag()

    def on_signal(number: int) -> None:
        stop.set(math.inf if number == signal.SIGINT else _PATIENCE_S)

    with stop_on_signals(on_signal) as received:
        yield stop
    if received and not endless:
        tell(f"Stopped early by {signal.Signals(received[0]).name}.")
        raise SystemExit(128 + received[0])


def hide_native_messages() -> None:
    """libiio prints a cryptic line for every failed call; the error that follows says it better."""
    sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


class _LoggedProgress:
    """A line now and then, for a log. A short job prints none."""

    _INTERVAL_S = 30

    def __init__(self, label: str) -> None:
        self._label = label
        self._first: tuple[float, float] | None = None
        self._due_s = time.monotonic() + self._INTERVAL_S

    def __call__(self, share: float) -> None:
        now_s = time.monotonic()
        self._first = start_s, start_share = self._first or (now_s, share)
        if now_s >= self._due_s and share > start_share:
            left = timedelta(seconds=round((now_s - start_s) * (1 - share) / (share - start_share)))
            tell(f"{self._label}: {share:.0%}, about {left} left")
            self._due_s = now_s + self._INTERVAL_S


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield _LoggedProgress(label)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def monitored(
    label: str, as_json: bool, *, endless: bool = False
) -> Iterator[tuple[Monitor, Show]]:
    """For a job with progress and signals. What it shows is printed once the progress has gone."""
    shown: list[tuple[dict[str, Any], str]] = []
    with interruptible(endless=endless) as stop:
        try:
            with progress(label) as on_progress:
                monitor = Monitor(stop, on_progress, on_note=lambda note: tell(as_text(note)))
                yield monitor, lambda *result: shown.append(result)
        finally:
            for document, text in shown:
                print_result(document, text, as_json)


def measure(
    label: str,
    job: Callable[[Outputs, Monitor], Report],
    outputs: Outputs,
    as_json: bool,
    max_ber: float | None,
    *,
    endless: bool = False,
) -> None:
    """The report goes to standard error if an output takes its place."""
    shortfalls: list[str] = []
    with (
        redirect_stdout(sys.stderr if outputs.take_standard_output else sys.stdout),
        monitored(label, as_json, endless=endless) as (monitor, show),
    ):

        def show_report(report: Report) -> None:
            show(report.as_dict(), str(report))

        monitor = replace(monitor, on_partial_report=show_report, on_shortfall=shortfalls.append)
        show_report(report := job(outputs, monitor))
    if max_ber is not None and (failure := report.limit_failure(max_ber)):
        raise TestbedError(f"--max-ber failed: {failure}")
    if shortfalls:
        raise TestbedError(shortfalls[0])


def print_result(document: dict[str, Any], text: str, as_json: bool) -> None:
    lines = map(as_text, text.split("\n"))
    say(json.dumps(document, indent=1, allow_nan=False) if as_json else "\n".join(lines))
    for warning in document.get("warnings", ()):
        tell(f"Warning: {as_text(warning)}")
