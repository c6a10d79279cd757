"""Measures the window under full load: frames a second, the longest stall, and memory.

python -m benchmarks.window [NAME]...

Run it on a display, or under xvfb-run. `memory` takes 20 minutes.
"""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from PyQt5.QtCore import QEvent, QEventLoop, QObject, QTimer
from scipy.io import savemat

from benchmarks.running import run_chosen
from testbed.views.source import Source
from testbed.views.task import Task
from testbed_gui.launch import make_application
from testbed_gui.window import MainWindow
from tests.support.product import COMMAND, received


class _PaintTimes(QObject):
    def __init__(self) -> None:
        super().__init__()
        self.times_s: list[float] = []

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Paint:
            self.times_s.append(time.perf_counter())
        return False


def _wait(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


class _Stalls:
    """The gaps in a timer that is due every few milliseconds, while the window is at work."""

    def __enter__(self) -> "_Stalls":
        self._times_s, self._timer = [time.perf_counter()], QTimer()
        self._timer.timeout.connect(lambda: self._times_s.append(time.perf_counter()))
        self._timer.start(4)
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.stop()
        self.longest_ms = 1000 * np.diff([*self._times_s, time.perf_counter()]).max()


def _until(condition: Callable[[], object]) -> None:
    while not condition():
        _wait(0.02)


def _running(source: Source) -> MainWindow:
    window = MainWindow(source)
    window.show()
    window.start()
    _until(lambda: window.panels.shown)
    return window


def _count_frames(label: str, window: MainWindow, seconds: float) -> None:
    paints, port = _PaintTimes(), window.panels.constellation.chosen.plot.viewport()
    _wait(2)
    port.installEventFilter(paints)
    with _Stalls() as stalls:
        _wait(seconds)
    print(
        f"{label}: {len(paints.times_s) / seconds:.1f} frames a second; the longest stall is "
        f"{stalls.longest_ms:.0f} ms; {window.report.packets.detected} packets",
        flush=True,
    )


def frames() -> None:
    _count_frames("The default link", window := _running(Source.named("default")), 60)
    window.panels.arrangement.bring_up("Channel over time")
    window.panels.spectrum.max_hold.click()
    window.showMaximized()
    _count_frames("Maximised, with the channel over time", window, 30)
    window.close()


def listening() -> None:
    """The virtual pair and the sender are other processes, and share the cores."""
    with ExitStack() as stack:
        server = stack.enter_context(_started("virtual-pluto", "--pair", "--port=0"))
        far, near = (server.stdout.readline().split()[-1] for _ in range(2))
        stack.enter_context(_started("tx", "--set=radio.kind=pluto", f"--set=radio.uri={far}"))
        radio = {"radio.kind": "pluto", "radio.uri": near}
        window = _running(Source(changes=radio, radio_task=Task.LISTEN))
        _count_frames("Listening at 2 MS/s", window, 30)
        window.close()


@contextmanager
def _started(*arguments: str) -> Iterator[subprocess.Popen]:
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def actions() -> None:
    """What a user does while a link runs. Run it alone, or Start finds its code loaded."""
    window = MainWindow(Source.named("default"))
    window.show()
    plot = window.panels.passes.plot
    steps = {
        "Start": window.start,
        "Change Eb/N0": lambda: window.controls.ebn0.stepUp(),
        "Hold": window.commands["Hold"].trigger,
        "Open the settings": lambda: window.panels.arrangement.bring_up("Settings"),
        "Search them": lambda: window.panels.form.search.setText("noise"),
        "Enlarge a panel": lambda: window.panels.arrangement.enlarge("Spectrum"),
        "Show all again": lambda: window.panels.arrangement.enlarge("Spectrum"),
        "Export a PDF": lambda: window.menus.save_chart(plot.chart, Path("a.pdf"), (16, 10), ""),
        "Choose a profile": lambda: window.open(Source.named("vehicle")),
    }
    for name, step in steps.items():
        _wait(1)
        with _Stalls() as stalls:
            step()
            _wait(3)
        print(f"{name}: the longest stall is {stalls.longest_ms:.0f} ms", flush=True)
    window.close()


def slow_formats() -> None:
    """Their readers hold Python's lock for some of the time."""
    samples = np.random.default_rng(0).standard_normal((10**7, 2), np.float32)
    np.savetxt("large.csv", samples[: 2 * 10**6], "%.6f", ",")
    savemat("large.mat", {"samples": samples}, do_compression=True)
    window = _running(Source.named("default"))
    for name in ("large.csv", "large.mat"):
        with _Stalls() as stalls:
            window.open(Source.named(name))
            _until(lambda: not (window.errands.is_busy or window.bench.is_busy))
        size_mb = Path(name).stat().st_size / 1e6
        print(f"{name}, {size_mb:.0f} MB: the longest stall is {stalls.longest_ms:.0f} ms")
    window.close()


def memory() -> None:
    window = _running(Source.named("default"))
    window.panels.arrangement.bring_up("Channel over time")
    for minute in range(1, 21):
        _wait(60)
        print(
            f"{minute} min: {_resident_mb():.0f} MB, {window.report.packets.detected} packets",
            flush=True,
        )
    window.close()


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) / 256


def large_file() -> None:
    packets = received(100)[0].tobytes()
    with Path("large.cf32").open("wb") as file:
        for _ in range(4 * 10**9 // len(packets) + 1):
            file.write(packets)
        file.flush()
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)  # It must come from the disk.
    window = _running(Source.named("default"))
    window.bench.stop()
    _until(lambda: not window.bench.is_busy)
    overview, start_s = window.panels.recording, time.perf_counter()
    with _Stalls() as stalls:
        window.open(Source.named("large.cf32"))
        for what, condition in (
            ("its first packet", lambda: window.bench.source.capture and window.panels.shown),
            ("its overview", lambda: overview.whole),
            ("an overview of every sample", lambda: overview.whole.share_read == 1),
        ):
            _until(condition)
            print(
                f"A 4 GB file shows {what} after {time.perf_counter() - start_s:.1f} s", flush=True
            )
    print(f"The longest stall is {stalls.longest_ms:.0f} ms, in {_resident_mb():.0f} MB")
    _count_frames("Replaying it", window, 20)
    window.close()


if __name__ == "__main__":
    application = make_application()
    run_chosen([frames, listening, actions, large_file, slow_formats, memory])
