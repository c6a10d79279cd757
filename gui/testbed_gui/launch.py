"""Starts Qt and the window, for `testbed gui`."""

import gc
import os
import sys
import traceback
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from testbed.errors import DeviceError, InputError
from testbed.files import claimed
from testbed.jobs.measuring import DEFAULT_PACKETS
from testbed.profile.consent import ConsentNeededError
from testbed.scoring.report import Report
from testbed.stopping import stop_on_signals, suspending_refused
from testbed.views.source import Source
from testbed_gui.installation import check
from testbed_gui.system_libraries import has_display

_LAYOUT_MS = 100  # For panels that have only just appeared.


def launch(
    name: str | None,
    profile_name: str | None,
    assignments: list[str],
    packets: int | None,
    screenshot: Path | None,
    force: bool = False,
    allow_plugins: bool = False,
) -> Report | None:
    source = Source.named(name or profile_name or "default")
    if name and profile_name and source.capture is None:
        raise InputError("--profile goes with a capture")
    source = replace(source, profile_name=profile_name or source.profile_name)
    source = source.changed(
        {key.strip().lower(): text for key, _, text in (a.partition("=") for a in assignments)}
    )
    source = source.allowing_plugins() if allow_plugins else source
    if screenshot:
        if source.profile().radio.traits.radiates and not packets and source.capture is None:
            raise InputError("this profile transmits; add --packets N to ask for that")
    else:
        with suppress(ConsentNeededError):  # The window asks.
            source.profile()  # A bad one is reported on the terminal, before any window opens.
    with claimed(filter(None, [screenshot]), force=force, inputs=source.files()):
        return _run_window(source, packets, screenshot)


def _run_window(source: Source, packets: int | None, screenshot: Path | None) -> Report | None:
    _prepare_qt(screenshot)
    from PyQt5.QtCore import QSettings, QTimer

    from testbed_gui.window import MainWindow

    application = make_application()
    window = MainWindow(source, None if screenshot else QSettings("iterdec-testbed", "window"))
    sys.excepthook = partial(_show_fault, window.bench)
    window.show()
    if screenshot:
        window.finished.connect(lambda: QTimer.singleShot(_LAYOUT_MS, application.quit))
    # The window's timer lets Python handle signals, though Qt's loop is C++.
    with (
        stop_on_signals(lambda _: QTimer.singleShot(0, application.quit)),
        suspending_refused(lambda: window.bench.is_on_air),
    ):
        try:
            if (packets or screenshot) and source.capture is None:
                window.start(packets or DEFAULT_PACKETS)
            application.exec()
            picture = window.grab()
        finally:
            window.close()
    failure = window.bench.failure
    if failure is not None and (screenshot or isinstance(failure, DeviceError)):
        raise failure
    if screenshot and not picture.save(str(screenshot), "PNG"):
        raise DeviceError(f"cannot write {screenshot}")
    return window.report


def make_application() -> Any:
    from PyQt5.QtCore import Qt
    from PyQt5.QtWidgets import QApplication

    # Drawing enters Python very often, and each time may wait this long for the worker.
    sys.setswitchinterval(2e-4)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
    application = QApplication(["testbed"])
    if application.platformName() == "offscreen":  # Its font is a third larger than a desktop's.
        font = application.font()
        font.setPointSize(9)
        application.setFont(font)
    _collect_garbage_on(application)
    return application


def _collect_garbage_on(application: Any) -> None:
    """On the window's thread, since Qt's objects must die there.

    What the libraries made as they loaded is left out: searching it stalls the window for 0.1 s.
    """
    from PyQt5.QtCore import QTimer

    modules = 0

    def collect() -> None:
        nonlocal modules
        if modules != len(sys.modules):
            modules = len(sys.modules)
            gc.freeze()
        gc.collect()

    gc.disable()
    timer = QTimer(application)
    timer.timeout.connect(collect)
    timer.start(500)


def _show_fault(bench: Any, kind: type[BaseException], error: BaseException, trace: Any) -> None:
    """PyQt would abort the process, which would leave a transmitter on."""
    traceback.print_exception(kind, error, trace)
    bench.stop()
    bench.problem = f"{kind.__name__}: {error}"


def _prepare_qt(screenshot: Path | None) -> None:
    if not has_display():
        if not screenshot and "QT_QPA_PLATFORM" not in os.environ:
            raise InputError("there is no display; add --screenshot F.png, or use `testbed run`")
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        # The offscreen platform warns of each window-manager feature that it lacks.
        os.environ.setdefault("QT_LOGGING_RULES", "default.warning=false")
    check()
