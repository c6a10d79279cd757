"""Measures the window under full load: frames a second, the longest stall, and memory.

python -m benchmarks.window [NAME]...

Run it on a display, or under xvfb-run. `memory` takes 20 minutes.
"""

import time
from pathlib import Path

import numpy as np
from PyQt5.QtCore import QEvent, QEventLoop, QObject, QTimer

from benchmarks.running import run_chosen
from testbed.views.source import Source
from testbed_gui.launch import make_application
from testbed_gui.window import MainWindow
from tests.support.product import received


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


def _running(name: str) -> MainWindow:
    window = MainWindow(Source.named(name))
    window.show()
    if not window.bench.is_busy:
        window.start()
    while window.panels.shown is None:
        _wait(0.02)
    return window


def frames() -> None:
    window, paints = _running("default"), _PaintTimes()
    _wait(2)
    window.panels.constellation.chosen.plot.viewport().installEventFilter(paints)
    _wait(60)
    gaps_ms = 1000 * np.diff(paints.times_s)
    print(f"{1000 / gaps_ms.mean():.1f} frames a second; the longest gap is {gaps_ms.max():.0f} ms")
    print(f"99% of gaps are under {np.quantile(gaps_ms, 0.99):.0f} ms;", window.report.packets)
    window.close()


def memory() -> None:
    window = _running("default")
    for minute in range(1, 21):
        _wait(60)
        resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) / 256
        print(
            f"{minute} min: {resident_mb:.0f} MB, {window.report.packets.detected} packets",
            flush=True,
        )
    window.close()


def first_packet() -> None:
    with Path("large.cf32").open("wb") as file:
        file.write(received(10)[0].tobytes())
        file.truncate(4 * 10**9)
    start_s = time.perf_counter()
    _running("large.cf32").close()
    print(f"A 4 GB file shows its first packet after {time.perf_counter() - start_s:.1f} s")


if __name__ == "__main__":
    application = make_application()
    run_chosen([frames, first_packet, memory])
