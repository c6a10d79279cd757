"""The main window: its actions, and the timer that looks in on the bench."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QByteArray, QSettings, Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QKeySequence
from PyQt5.QtWidgets import QAction, QApplication, QMainWindow, QMenu, QMenuBar, QStatusBar

from testbed.errors import TestbedError
from testbed.files import claimed
from testbed.scoring.report import Report
from testbed.views.form import receiver_choices
from testbed.views.source import Source
from testbed_gui import dialogs
from testbed_gui.bench import Bench
from testbed_gui.controls import Controls, Timeline
from testbed_gui.panels.docks import Panels
from testbed_gui.panels.plot import Plot
from testbed_gui.panels.sweep import DEFAULT_GRID
from testbed_gui.status import OnAir, Status

_LOOK_MS = 6
_FRAME_S = 0.03


class MainWindow(QMainWindow):
    finished = pyqtSignal()

    def __init__(self, source: Source, memory: QSettings | None = None) -> None:
        """`memory` keeps the layout from one start to the next."""
        super().__init__()
        self.bench, self._memory = Bench(), memory
        self.panels, self.status, self.on_air = Panels(self, self.bench), Status(), OnAir()
        self.commands: dict[str, QAction] = {}
        self._last_key: str | None = None
        self._drawn_s = 0.0
        self._make_menus()
        self.controls = Controls(
            [self.commands[name] for name in ("Start", "Stop", "Record…", "Open…", "Hold")]
        )
        self.timeline = Timeline(
            [self.commands[name] for name in ("Previous packet", "Next packet")]
        )
        self._lay_out()
        self._connect()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._look_in)
        self._timer.start(_LOOK_MS)
        self.open(source)

    @property
    def report(self) -> Report | None:
        return self.panels.report

    def open(self, source: Source) -> None:
        self._last_key = None
        self.bench.open(source)
        self._show_source()

    def change(self, settings: dict[str, object]) -> None:
        self._last_key = next(iter(settings))
        self.bench.change(settings)
        self._show_source()

    def start(self, packets: int | None = None) -> None:
        self.bench.start(packets)
        self._show_state()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
        self.panels.constellation.play.setChecked(False)  # Its timer must not outlive the window.
        if self._memory is not None:
            self._memory.setValue("geometry", self.saveGeometry())
            self._memory.setValue("panels", self.saveState())
        self.bench.close()
        super().closeEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and (data := event.mimeData()) and data.hasUrls() and data.urls()[0].isLocalFile():
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (data := event.mimeData()):
            self.open(Source.named(data.urls()[0].toLocalFile()))

    def createPopupMenu(self) -> None:
        """Qt's own would let the on-air banner be hidden."""

    def _make_menus(self) -> None:
        bench, chooser = self.bench, self.panels.constellation
        slider, add = chooser.slider, self._add
        self.setMenuBar(bar := QMenuBar(self))
        files, run, view = (QMenu(title, self) for title in ("&File", "&Run", "&View"))
        add(files, "Open…", "Ctrl+O", "Open a profile or a capture", self._ask_to_open)
        tooltip = "Describe the capture's frame"
        add(files, "Profile for this capture…", "Ctrl+Shift+O", tooltip, self._ask_for_profile)
        add(files, "Save profile…", "Ctrl+S", "Save the settings as YAML", self._ask_to_save)
        tooltip = "The same, for a terminal"
        add(files, "Copy command line", "Ctrl+Shift+C", tooltip, self._copy_command)
        files.addMenu(export := QMenu("&Export plot", self))
        for plot in self.panels.plots:
            ask = partial(self._ask_to_export, plot)
            add(export, f"{plot.plot_name}…", "", "As PNG, SVG or CSV", ask)
            plot.export_asked.connect(lambda _, ask=ask: self._guarded(ask))
        add(files, "Quit", "Ctrl+Q", "Mute the radio and close", self.close)
        add(run, "Start", "F5", "Send and receive until stopped, or replay the capture", self.start)
        add(run, "Stop", "Esc", "Mute the radio and end the run", bench.stop)
        tooltip = "Start the counts again, and keep the samples"
        add(run, "Record…", "Ctrl+R", tooltip, self._ask_to_record)
        hold = add(run, "Hold", "Ctrl+H", "Keep this BER as a grey reference", self._hold)
        hold.setCheckable(True)
        run.addSeparator()
        add(run, "Connect to a Pluto…", "", "Use a radio", self._ask_for_radio)
        use_virtual = partial(self._then_show, bench.use_virtual_pluto)
        add(run, "Start a virtual Pluto", "", "Use an emulated radio", use_virtual)
        add(view, "Play passes", "Ctrl+P", "Step through the passes", chooser.play.toggle)
        add(view, "Earlier pass", "Ctrl+Down", "", lambda: slider.setValue(slider.value() - 1))
        add(view, "Later pass", "Ctrl+Up", "", lambda: slider.setValue(slider.value() + 1))
        add(view, "Previous packet", "Alt+Left", "In a capture", partial(self._step, -1))
        add(view, "Next packet", "Alt+Right", "In a capture", partial(self._step, 1))
        view.addSeparator()
        for dock in self.panels.docks.values():
            view.addAction(dock.toggleViewAction())
        add(view, "Reset layout", "", "Put the panels back", self.panels.arrange)
        for menu in (files, run, view):
            bar.addMenu(menu)

    def _add(
        self, menu: QMenu, name: str, keys: str, tooltip: str, act: Callable[[], object]
    ) -> QAction:
        action = self.commands[name] = QAction(name, self)
        action.setShortcut(QKeySequence(keys))
        action.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        action.setToolTip(f"{tooltip} ({keys})" if keys else tooltip)
        action.triggered.connect(lambda: self._guarded(act))
        menu.addAction(action)
        return action

    def _lay_out(self) -> None:
        self.addToolBar(self.controls)
        self.addToolBarBreak()
        self.addToolBar(self.on_air)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.timeline)
        self.setStatusBar(foot := QStatusBar(self))
        foot.addPermanentWidget(self.status.widget, 1)
        self.setAcceptDrops(True)
        self.resize(1340, 700)
        self.panels.arrange()
        if self._memory is not None and self._memory.contains("panels"):
            self.restoreGeometry(self._memory.value("geometry"))
            # Once it is on the screen, or the panels would take their sizes from an empty window.
            QTimer.singleShot(0, partial(self._restore_panels, self._memory.value("panels")))

    def _restore_panels(self, state: QByteArray) -> None:
        self.restoreState(state)
        self._show_source()

    def _connect(self) -> None:
        panels = self.panels
        self.controls.source_chosen.connect(lambda name: self.open(Source.named(name)))
        self.controls.settings_changed.connect(self.change)
        panels.form.edited.connect(lambda key, text: self.change({key: text}))
        panels.constellation.receiver.activated.connect(lambda _: self._run_chosen_receiver())
        panels.sweep.start.clicked.connect(self._sweep)
        self.timeline.moved.connect(self._seek)

    def _guarded(self, act: Callable[[], object]) -> None:
        try:
            act()
        except TestbedError as error:
            self.bench.failure = error
        self._show_state()

    def _then_show(self, act: Callable[[], object]) -> None:
        act()
        self._show_source()

    def _look_in(self) -> None:
        if self.bench.is_busy:
            has_ended = self.bench.poll()
            # A frame waits a little for its packet, since drawing meanwhile would slow the worker.
            due_s = self._drawn_s + _FRAME_S * (1 if self.panels.has_new_packet else 3)
            if has_ended or time.monotonic() >= due_s:
                self._drawn_s = time.monotonic()
                self._show_state(everything=has_ended)
            if has_ended:
                self.finished.emit()

    def _show_source(self) -> None:
        bench, panels = self.bench, self.panels
        source, profile, texts = bench.source, bench.profile, bench.source.texts(bench.profile)
        self.setWindowTitle(f"{source.name} – Iterated-decision testbed")
        self.controls.show_source(source, profile)
        panels.form.show_texts(texts)
        panels.form.show_error(bench.problem, self._last_key)
        if texts.get("sweep.over", "{}") != "{}":
            panels.sweep.grid.setText(texts["sweep.over"])
        if profile is not None:
            others = (
                receiver_choices(several_users=bool(profile.users.count)) if source.capture else []
            )
            panels.constellation.show_profile(profile, others)
        self.commands["Start"].setText(
            "Transmit" if bench.transmits else "Replay" if source.capture else "Start"
        )
        panels.sweep.start.setText("Transmit sweep" if bench.transmits else "Sweep")
        self.timeline.setVisible(source.capture is not None)
        self._show_state()

    def _show_state(self, *, everything: bool = True) -> None:
        bench, is_capture = self.bench, self.bench.source.capture is not None
        is_valid = bench.profile is not None
        enabled = {
            "Start": is_valid and not bench.is_busy,
            "Stop": bench.is_busy,
            "Record…": is_valid and not is_capture,
            "Save profile…": is_valid,
            "Profile for this capture…": is_capture,
            "Previous packet": is_capture,
            "Next packet": is_capture,
        }
        for name, on in enabled.items():
            self.commands[name].setEnabled(on)
        self.panels.sweep.start.setEnabled(
            is_valid and not is_capture and (not bench.is_busy or bench.worker is not bench.swept)
        )
        self.on_air.show_bench(bench)
        if not self.isMinimized() or everything:
            self.panels.draw(everything=everything)
            self.status.show_bench(bench, self.report)
        if is_capture and (shown := self.panels.shown):
            reception, rate_hz = shown[0].scored.reception, shown[1].profile.waveform.sample_rate_hz
            start, total = reception.measurements.start_sample, bench.source.sample_count(shown[1])
            what = "A frame" if reception.header is None else f"Packet {reception.number}"
            self.timeline.show_place(
                start / total, f"{what} at {start / rate_hz:.4f} s of {total / rate_hz:.4f} s"
            )

    def _seek(self, share: float) -> None:
        job = self.bench.inspected or self.bench.measured
        if measurement := self.panels.shown[1] if self.panels.shown else job and job.measurement:
            self._inspect(round(share * self.bench.source.sample_count(measurement)), 1)

    def _step(self, direction: int) -> None:
        """A direction of 0 takes the same packet again."""
        if shown := self.panels.shown:
            start = shown[0].scored.reception.measurements.start_sample
            half = shown[1].packet_samples / 2
            self._inspect(round(start + (half if direction > 0 else -half)), direction or 1)

    def _run_chosen_receiver(self) -> None:
        shown = self.panels.shown
        if shown and self.panels.constellation.receiver.currentData() not in shown[0].scored.scores:
            self._step(0)

    def _inspect(self, sample: int, direction: int) -> None:
        self.bench.inspect(sample, direction, self.panels.constellation.receiver.currentData())

    def _hold(self) -> None:
        self.panels.passes.reference = self.report if self.commands["Hold"].isChecked() else None
        self.commands["Hold"].setChecked(self.panels.passes.reference is not None)

    def _sweep(self) -> None:
        panel, was_transmitting = self.panels.sweep, self.bench.transmits
        self.change({"sweep.over": panel.grid.text().strip() or DEFAULT_GRID})
        if self.bench.profile is not None:
            self.bench.sweep(
                Path(panel.folder.text().strip() or "sweep").expanduser(),
                may_transmit=was_transmitting,
            )
        self._show_state()

    def _copy_command(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(self.bench.source.command_line())
            self.bench.note = "The command line is copied."

    def _ask_to_open(self) -> None:
        if name := dialogs.file_to_open(self, dialogs.ANYTHING):
            self.open(Source.named(name))

    def _ask_for_profile(self) -> None:
        if name := dialogs.file_to_open(self, dialogs.PROFILES):
            self.open(replace(self.bench.source, profile_name=name))

    def _ask_to_save(self) -> None:
        if path := dialogs.file_to_save(self, "Save profile", dialogs.PROFILES):
            self.bench.source.save_profile(path)
            self.bench.note = f"Saved {path}"

    def _ask_to_export(self, plot: Plot) -> None:
        if path := dialogs.file_to_save(self, f"Export {plot.plot_name}", dialogs.PICTURES):
            self.panels.draw(everything=True)  # A hidden panel is not kept up to date.
            with claimed([path], force=True, inputs=self.bench.source.files()):
                plot.export(path)
            self.bench.note = f"Saved {path}"

    def _ask_to_record(self) -> None:
        if path := dialogs.file_to_save(self, "Record", dialogs.RECORDINGS):
            self.bench.record_to(path)

    def _ask_for_radio(self) -> None:
        before = self.bench.profile.radio.uri if self.bench.profile else None
        if uri := dialogs.radio_address(self, before or ""):
            self._then_show(partial(self.bench.use_pluto, uri))
