"""The main window: its parts, and the timer that looks in on the bench."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PyQt5.QtCore import QSettings, Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QResizeEvent, QShowEvent
from PyQt5.QtWidgets import QMainWindow, QStatusBar

from testbed.scoring.report import Report
from testbed.views.open_file import chosen
from testbed.views.source import Source
from testbed.views.task import Task
from testbed_gui.bars.settings import SettingsBar
from testbed_gui.bars.source import SourceBar
from testbed_gui.bars.status import OnAir, Status
from testbed_gui.bench import Bench
from testbed_gui.commands import Commands
from testbed_gui.errands import WINDOW, Errands
from testbed_gui.guidance import Advice, first_steps, without_packets
from testbed_gui.panels.all_panels import Panels, Stage
from testbed_gui.panels.guide import Guide
from testbed_gui.theme import THEMES
from testbed_gui.widgets import column

_LOOK_MS = 6
_FRAME_S = 0.03
_USUAL_PIXELS = 1340, 700
_FRAME_PIXELS = 8, 36  # Room for the window manager's border and title.
_START_TEXTS = {Task.LISTEN: "Listen", Task.REPLAY: "Replay"}


class MainWindow(QMainWindow):
    finished = pyqtSignal()  # The bench's last job has ended, and so has any errand.

    def __init__(self, source: Source, memory: QSettings | None = None) -> None:
        """`memory` keeps the layout and the theme from one start to the next."""
        super().__init__()
        self.bench, self._memory = Bench(), memory
        self.errands = Errands(self._show_failure)
        self.panels, self.notice = Panels(self.bench, self.errands), Guide(is_page=False)
        self.status, self.on_air = Status(), OnAir()
        self.menus = Commands(self, self)
        self.commands = self.menus.actions
        self.sources, self.controls = SourceBar(self.commands), SettingsBar(self.commands)
        self._last_key: str | None = None
        self._shown_source: tuple[object, ...] = ()
        self._drawn_s, self._has_ended = 0.0, False
        self._lay_out()
        self._connect()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._look_in)
        self._timer.start(_LOOK_MS)
        self.open(source)

    @property
    def report(self) -> Report | None:
        return self.bench.report

    def open(self, source: Source) -> None:
        def adopt() -> None:
            self.bench.open(source)
            self.refresh(is_new_source=True)
            self.menus.ask_consent()

        self._once_checked(source, adopt)

    def change(self, settings: dict[str, Any]) -> None:
        def adopt() -> None:
            self._last_key = next(iter(settings), None)
            self.bench.change(settings)
            self.refresh()

        self._once_checked(self.bench.source.changed(settings), adopt)

    def start(self, packets: int | None = None) -> None:
        self.bench.start(packets)
        self.refresh()

    def step(self, direction: int) -> None:
        """To another packet of a recording. A direction of 0 takes the same one again."""
        if shown := self.panels.shown:
            start, half = shown.result.scored.start_sample, shown.measurement.packet_samples / 2
            self._inspect(round(start + (half if direction > 0 else -half)), direction or 1)

    def refresh(self, *, is_new_source: bool = False) -> None:
        bench = self.bench
        if is_new_source:
            self._last_key = None
            self.panels.forget()
        self.panels.recording.show_source(bench.source, is_new=is_new_source)
        shown = bench.source, bench.problem, *bench.choices
        if is_new_source or shown != self._shown_source:
            self._shown_source, texts = shown, bench.source.texts(bench.profile)
            self.setWindowTitle(f"{bench.source.name} – Iterated-decision testbed")
            self.panels.form.show_profile(texts, bench.last_valid, bench.task)
            self.panels.form.show_error("" if bench.open_choices else bench.problem, self._last_key)
            self.controls.show_bench(bench, texts)
        self.controls.show_data(bench)
        self.sources.show_bench(bench)
        self._show_state(everything=True)
        self._wrap_toolbars()

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self._show_state(everything=True)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._wrap_toolbars()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
        self.bench.close()  # First, since it mutes.
        self.errands.close()
        self.panels.chooser.play.setChecked(False)  # Its timer must not outlive the window.
        if self._memory is not None:
            self._memory.setValue("geometry", self.saveGeometry())
            self._memory.setValue("theme", self.menus.theme)
            self.panels.arrangement.remember(self._memory)
        super().closeEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and (data := event.mimeData()) and data.hasUrls() and data.urls()[0].isLocalFile():
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (data := event.mimeData()):
            self.open(self.bench.source.followed_by(data.urls()[0].toLocalFile()))

    def createPopupMenu(self) -> None:
        """Qt's own would let the toolbars be hidden, and Stop with them."""

    def _once_checked(self, source: Source, adopt: Callable[[], None]) -> None:
        """A large file is first opened on another thread."""
        if not source.is_slow_to_check():
            adopt()
            return
        self.bench.stop()
        self.bench.opening = source.name

        def go_on(_: object) -> None:
            if self.bench.opening == source.name:  # Nothing else was chosen meanwhile.
                adopt()

        self.errands.run("opening", source.profile, go_on, go_on)
        self.refresh()

    def _lay_out(self) -> None:
        self.addToolBar(self.sources)
        self.addToolBar(self.controls)
        plots = self.panels.arrangement
        self.setCentralWidget(
            column(self.on_air.label, self.notice.widget, plots, stretched=(plots,))
        )
        self.setStatusBar(foot := QStatusBar(self))
        foot.addPermanentWidget(self.status.widget, 1)
        self.setAcceptDrops(True)
        self.resize(*_USUAL_PIXELS)
        memory, screen = self._memory, self.screen()
        if memory is not None and screen is not None:  # A screenshot has one size on any screen.
            room = screen.availableSize()
            self.resize(
                min(self.width(), room.width() - _FRAME_PIXELS[0]),
                min(self.height(), room.height() - _FRAME_PIXELS[1]),
            )
        if memory is not None and memory.contains("geometry"):
            self.restoreGeometry(memory.value("geometry"))
            plots.recall(memory)
        theme = memory.value("theme") if memory is not None else None
        self.menus.choose_theme(theme if theme in THEMES else THEMES[0])

    def _wrap_toolbars(self) -> None:
        """One row leaves more to the plots, but must hide no control."""
        wanted = sum(bar.sizeHint().width() for bar in (self.sources, self.controls))
        if (is_too_wide := wanted > self.width()) != self.toolBarBreak(self.controls):
            (self.insertToolBarBreak if is_too_wide else self.removeToolBarBreak)(self.controls)

    def _connect(self) -> None:
        panels, menus, bench = self.panels, self.menus, self.bench
        self.sources.kind_chosen.connect(
            lambda kind: menus.guarded(partial(menus.choose_kind, kind))
        )
        self.sources.task_chosen.connect(
            lambda task: self.open(replace(bench.source, radio_task=task))
        )
        self.sources.profile_chosen.connect(lambda name: self.open(bench.source.followed_by(name)))
        self.controls.data_chosen.connect(
            lambda name: menus.guarded(partial(menus.choose_data, name))
        )
        for signal in (
            self.sources.settings_changed,
            self.controls.settings_changed,
            panels.recording.signals.part_chosen,
        ):
            signal.connect(self.change)
        panels.form.edited.connect(lambda key, text: self.change({key: text}))
        panels.constellation.receiver.activated.connect(lambda _: self._run_chosen_receiver())
        panels.sweep.set_up.clicked.connect(self.commands["Sweep…"].trigger)
        panels.recording.signals.sought.connect(self._seek)
        panels.recording.signals.read.connect(self.refresh)
        for panel in panels.drawn.values():
            for plot in panel.plots:
                plot.export_asked.connect(lambda plot: menus.guarded(partial(menus.export, plot)))

    def _look_in(self) -> None:
        WINDOW.beat()
        self.errands.poll()
        if self.bench.is_busy:
            job, has_ended = self.bench.worker, self.bench.poll()
            # A frame waits a little for its packet, since drawing meanwhile would slow the worker.
            is_ready = self.panels.has_new_packet or self.panels.stage is Stage.BAND
            if has_ended or time.monotonic() >= self._drawn_s + _FRAME_S * (1 if is_ready else 3):
                self._drawn_s = time.monotonic()
                self._show_state(everything=has_ended)
            if has_ended and job and job.picture.sent is not None and job.picture.packets:
                self.panels.chooser.play_once()
            self._has_ended = has_ended
        if self._has_ended and not self.errands.is_busy:
            self._has_ended = False
            self.finished.emit()

    def _show_failure(self, error: Exception) -> None:
        self.bench.failure = error
        self.refresh()

    def _show_state(self, *, everything: bool) -> None:
        bench = self.bench
        self.on_air.show_bench(bench)
        if self.isMinimized() and not everything:
            return
        self.panels.draw(everything=everything)
        self._enable_commands()
        job = bench.measured
        self.controls.meter.show_level(
            job.spectra.level() if job and job.spectra and bench.is_busy else None
        )
        stage = self.panels.stage
        advice = without_packets(bench) if stage is Stage.BAND else None
        self.notice.widget.setVisible(advice is not None)
        if advice or stage is Stage.GUIDE:
            self._advise(self.notice if advice else self.panels.guide, advice or first_steps(bench))
        self.status.show_bench(bench, is_asking=bool(bench.open_choices))

    def _enable_commands(self) -> None:
        bench, task = self.bench, self.bench.task
        is_valid, is_file = bench.profile is not None, task is Task.REPLAY
        has_packet = is_file and self.panels.shown is not None
        enabled = {
            "Start": is_valid and not bench.is_busy,
            "Stop": bench.is_busy or bool(bench.opening),
            "Record…": is_valid and task in (Task.LINK, Task.LISTEN),
            "Sweep…": is_valid
            and task is Task.LINK
            and not (bench.is_busy and bench.worker is bench.swept),
            "Hold": bench.report is not None,
            "Copy report": bench.report is not None,
            "Clear held curves": bool(bench.held),
            "Save profile…": is_valid,
            "Previous packet": has_packet,
            "Next packet": has_packet,
        }
        enabled |= dict.fromkeys(("Profile for this recording…", "Forget the frame"), is_file)
        enabled |= dict.fromkeys(
            ("Describe the frame…", "Whole file"), self.panels.recording.file is not None
        )
        for name, is_enabled in enabled.items():
            self.commands[name].setEnabled(is_enabled)
        self.panels.sweep.set_up.setEnabled(enabled["Sweep…"])
        self.commands["Start"].setText(
            "Transmit" if bench.transmits else _START_TEXTS.get(task, "Start")
        )
        self.sources.show_held(bool(bench.held))

    def _advise(self, guide: Guide, advice: Advice) -> None:
        actions = (self.commands[name] for name in advice.commands)
        steps: dict[str, Any] = {action.text(): action.trigger for action in actions}
        choices = self.bench.open_choices
        steps |= {label: partial(self.change, chosen(choices, label)) for label in choices}
        guide.say(advice.heading, advice.text, steps)

    def _seek(self, sample: int) -> None:
        """To the packet that holds this sample, or else the next."""
        if shown := self.panels.shown:
            self._inspect(sample - round(shown.measurement.packet_samples), 1)

    def _run_chosen_receiver(self) -> None:
        shown = self.panels.shown
        if shown and self.panels.scene.receiver not in shown.result.scored.scores:
            self.step(0)

    def _inspect(self, sample: int, direction: int) -> None:
        self.bench.inspect(sample, direction, self.panels.scene.receiver)
        self._show_state(everything=False)
