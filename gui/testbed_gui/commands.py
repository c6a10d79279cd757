"""The menus, and the questions that their commands ask."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QKeySequence
from PyQt5.QtWidgets import (
    QAction,
    QActionGroup,
    QApplication,
    QDialog,
    QMainWindow,
    QMenu,
    QMenuBar,
)

from testbed.errors import InputError, TestbedError
from testbed.files import claimed
from testbed.views.charts.chart import Chart
from testbed.views.charts.saving import save_apart
from testbed.views.describing.draft import Draft
from testbed.views.picture import colour_bars, read_picture
from testbed.views.source import Source
from testbed.views.summary import origin_text
from testbed_gui.bars.settings import PICTURE, RANDOM_BITS, TEST_CARD
from testbed_gui.bars.source import RADIO, RECORDING
from testbed_gui.bench import Bench
from testbed_gui.dialogs import files
from testbed_gui.dialogs.connect import ConnectDialog
from testbed_gui.dialogs.consent import ConsentDialog
from testbed_gui.dialogs.describe import DescribeDialog
from testbed_gui.dialogs.export import USUAL_SIZE_CM, ExportDialog, Size
from testbed_gui.dialogs.help import show_about, show_guide
from testbed_gui.dialogs.sweep import SweepDialog
from testbed_gui.errands import Errands
from testbed_gui.panels.all_panels import Panels
from testbed_gui.plotting.plot import Plot
from testbed_gui.theme import THEMES, Themes


class Host(Protocol):
    """What the commands need of the window."""

    bench: Bench
    errands: Errands
    panels: Panels

    def open(self, source: Source) -> None: ...
    def change(self, settings: dict[str, Any]) -> None: ...
    def start(self) -> None: ...
    def step(self, direction: int) -> None: ...
    def refresh(self, *, is_new_source: bool = False) -> None: ...


class Commands:
    def __init__(self, parent: QMainWindow, host: Host) -> None:
        self._parent, self._host, self._bench = parent, host, host.bench
        self.actions: dict[str, QAction] = {}
        self.dialog: QDialog | None = None  # The last one that was opened.
        self.theme, self._themes = THEMES[0], Themes()
        self._size_cm: Size = USUAL_SIZE_CM
        self._sweep_folder = Path("sweep")
        parent.setMenuBar(bar := QMenuBar(parent))
        fillers = self._fill_file, self._fill_run, self._fill_view, self._fill_help
        for title, fill in zip(("&File", "&Run", "&View", "&Help"), fillers, strict=True):
            bar.addMenu(menu := QMenu(title, parent))
            menu.setToolTipsVisible(True)
            fill(menu)

    def guarded(self, act: Callable[[], object]) -> None:
        try:
            act()
        except TestbedError as error:
            self._bench.failure = error
        self._host.refresh()

    def _add(
        self, menu: QMenu, name: str, keys: str, tooltip: str, act: Callable[[], object]
    ) -> QAction:
        action = self.actions[name] = QAction(name, self._parent)
        action.setShortcut(QKeySequence(keys))
        action.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        action.setToolTip(f"{tooltip or name} ({keys})" if keys else tooltip)
        action.triggered.connect(lambda: self.guarded(act))
        menu.addAction(action)
        return action

    def _fill_file(self, menu: QMenu) -> None:
        add, recording = partial(self._add, menu), self._host.panels.recording
        add("Open…", "Ctrl+O", "Open a recording or a profile", self._open)
        add("Describe the frame…", "Ctrl+D", "For another program's recording", self._describe)
        add(
            "Profile for this recording…",
            "Ctrl+Shift+O",
            "Take the description of the recording's frame from a file",
            self._take_profile,
        )
        add(
            "Forget the frame",
            "",
            "Read this recording with no settings but its own",
            self._forget_frame,
        )
        add("Whole file", "", "Replay and show the whole recording", recording.choose_all)
        menu.addSeparator()
        add("Save profile…", "Ctrl+S", "Save the settings as YAML", self._save_profile)
        add("Export a plot…", "Ctrl+E", "As PDF, SVG, PNG or CSV", self.export)
        add(
            "Copy report",
            "",
            "Copy the table of results, as a command would print it",
            self._copy_report,
        )
        add(
            "Copy command line",
            "Ctrl+Shift+C",
            "Copy a command line with these settings",
            self._copy_command,
        )
        menu.addSeparator()
        add("Quit", "Ctrl+Q", "Mute the radio and close", self._parent.close)

    def _fill_run(self, menu: QMenu) -> None:
        add, bench = partial(self._add, menu), self._bench
        add("Start", "F5", "Run until stopped, or replay the recording", self._host.start)
        add("Stop", "Esc", "Mute the radio and end the run", bench.stop)
        add("Record…", "Ctrl+R", "Start the counts again, and keep the samples", self._record)
        add("Sweep…", "", "Measure a curve", self._set_up_sweep)
        add("Hold", "Ctrl+H", "Keep these curves, to compare them with the next run's", bench.hold)
        add("Clear held curves", "Ctrl+Shift+H", "", bench.held.clear)
        menu.addSeparator()
        add("Connect to a Pluto…", "", "Use a radio, or a virtual one", self._connect)

    def _fill_view(self, menu: QMenu) -> None:
        add, panels = partial(self._add, menu), self._host.panels
        slider, arrangement = panels.chooser.slider, panels.arrangement
        add("Play passes", "Ctrl+P", "Step through the passes", panels.chooser.play.toggle)
        add("Earlier pass", "Ctrl+Down", "", lambda: slider.setValue(slider.value() - 1))
        add("Later pass", "Ctrl+Up", "", lambda: slider.setValue(slider.value() + 1))
        add("Previous packet", "Alt+Left", "In a recording", partial(self._host.step, -1))
        add("Next packet", "Alt+Right", "In a recording", partial(self._host.step, 1))
        add("Search the settings", "Ctrl+F", "", self._search)
        menu.addSeparator()
        menu.addMenu(listed := QMenu("&Panels", menu))
        listed.aboutToShow.connect(partial(self._list_panels, listed))
        add("Reset layout", "", "Put the panels back", arrangement.reset)
        menu.addMenu(themes := QMenu("&Theme", menu))
        group = QActionGroup(themes)
        for name in THEMES:
            action = self._add(themes, name, "", "", partial(self.choose_theme, name))
            action.setCheckable(True)
            group.addAction(action)

    def _fill_help(self, menu: QMenu) -> None:
        def show(page: Callable[[], QDialog]) -> None:
            self.dialog = page()

        guide = partial(show_guide, self._parent, self.actions.values())
        self._add(menu, "Quick guide", "F1", "What the mouse and the keys do", partial(show, guide))
        self._add(menu, "About", "", "", partial(show, partial(show_about, self._parent)))

    def choose_theme(self, name: str) -> None:
        self.theme = name
        self.actions[name].setChecked(True)
        self._themes.choose(name)

    def ask_consent(self) -> None:
        """If the profile that was just opened names code."""
        if needed := self._bench.consent_needed:
            allow = partial(self._host.open, self._bench.source.allowing_plugins())
            self._ask(ConsentDialog(self._parent, needed, allow))

    def choose_kind(self, kind: str) -> None:
        if kind == RECORDING:
            self._open()
        elif kind == RADIO:
            self._connect()
        elif self._bench.uses_radio or self._bench.source.capture:
            self._bench.use_emulator()
            self._host.refresh(is_new_source=True)

    def choose_data(self, name: str) -> None:
        def send(name: str, pixels: Any) -> None:
            self.guarded(partial(self._bench.send_picture, name, pixels))

        if name == PICTURE:
            if path := files.file_to_open(self._parent, files.PICTURES):
                self._host.errands.run(
                    "picture", partial(read_picture, Path(path)), partial(send, Path(path).name)
                )
        elif name in (TEST_CARD, RANDOM_BITS):
            send(name, colour_bars() if name == TEST_CARD else None)

    def export(self, first: Plot | None = None) -> None:
        panels = self._host.panels
        panels.draw_hidden()
        offered = (panels.drawn[name] for name in panels.drawn if name in panels.offered)
        plots = [
            plot
            for panel in offered
            for plot in panel.plots
            if plot.chart.series or plot.chart.raster
        ]
        if not plots or (first is not None and first not in plots):
            raise InputError("there is nothing to export yet; start a run first")
        charts = [(plot.chart_in_view(), self._origin_of(plot)) for plot in plots]
        place = plots.index(first) if first in plots else 0
        self.dialog = ExportDialog(self._parent, charts, place, self._size_cm, self.save_chart)
        self.dialog.show()

    def _origin_of(self, plot: Plot) -> str:
        bench, job, panels = self._bench, self._bench.measured, self._host.panels
        if plot is panels.sweep.plot:
            return origin_text(bench.swept_source, None)
        is_swept = job is not None and job is bench.swept
        source = bench.swept_source.changed(job.point) if job and is_swept else bench.source
        if plot in panels.constellation.plots[1:]:
            return f"{panels.scene.receiver}, one packet. {origin_text(source, None)}"
        return origin_text(source, bench.report)

    def save_chart(self, chart: Chart, path: Path, size_cm: Size, origin: str) -> None:
        self._size_cm, source = size_cm, self._bench.source

        def save() -> str:
            with claimed([path], force=True, inputs=source.files()):
                save_apart(chart, path, size_cm, origin)
            return f"Saved {path}"

        self._host.errands.run(f"export {path}", save, self._tell)

    def _tell(self, note: str) -> None:
        self._bench.note = note
        self._host.refresh()

    def _ask(self, dialog: QDialog) -> None:
        """It blocks Stop and takes Esc, so nothing may stay on the air behind it."""
        if self._bench.is_on_air:
            self._bench.stop()
        self.dialog = dialog
        dialog.finished.connect(lambda _: self._host.refresh())
        dialog.open()

    def _list_panels(self, menu: QMenu) -> None:
        panels = self._host.panels
        arrangement = panels.arrangement
        menu.clear()
        for name in arrangement.places:
            is_open = name not in arrangement.closed
            action = QAction(name, menu)
            action.setCheckable(True)
            action.setChecked(is_open and name in panels.offered)
            action.setEnabled(name in panels.offered)
            action.triggered.connect(
                lambda on, name=name: (arrangement.bring_up if on else arrangement.close_panel)(
                    name
                )
            )
            menu.addAction(action)

    def _search(self) -> None:
        self._host.panels.arrangement.bring_up("Settings")
        self._host.panels.form.search.setFocus()
        self._host.panels.form.search.selectAll()

    def _open(self) -> None:
        if name := files.file_to_open(self._parent, files.ANYTHING):
            self._host.open(self._bench.source.followed_by(name))

    def _describe(self) -> None:
        host, bench, overview = self._host, self._bench, self._host.panels.recording
        if overview.file is not None:
            draft = Draft(bench.source, overview.file, bench.last_valid, overview.band_cycles)
            self._ask(DescribeDialog(self._parent, bench, host.errands, draft, host.change))

    def _take_profile(self) -> None:
        if name := files.file_to_open(self._parent, files.PROFILES):
            self._host.open(
                replace(self._bench.source.without("frame.", "waveform."), profile_name=name)
            )

    def _forget_frame(self) -> None:
        source = self._bench.source.without("frame.", "waveform.", "capture.sent")
        self._host.open(replace(source, profile_name=None))

    def _save_profile(self) -> None:
        if path := files.file_to_save(self._parent, "Save profile", files.PROFILES):
            self._bench.source.save_profile(path)
            self._bench.note = f"Saved {path}"

    def _copy(self, text: str, what: str) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(text)
            self._bench.note = f"The {what} is copied."

    def _copy_report(self) -> None:
        if report := self._bench.report:
            self._copy(
                "\n".join([str(report), *(f"Warning: {each}" for each in report.warnings)]),
                "report",
            )

    def _copy_command(self) -> None:
        self._copy(self._bench.source.command_line(self._bench.last_valid), "command line")

    def _record(self) -> None:
        if path := files.file_to_save(self._parent, "Record", files.RECORDINGS):
            self._bench.record_to(path)

    def _connect(self) -> None:
        self._ask(dialog := ConnectDialog(self._parent, self._bench))
        dialog.accepted.connect(partial(self._host.refresh, is_new_source=True))

    def _set_up_sweep(self) -> None:
        if (profile := self._bench.profile) is not None:
            self._ask(
                SweepDialog(
                    self._parent, self._bench.source, profile, self._sweep_folder, self._sweep
                )
            )

    def _sweep(self, settings: dict[str, str], folder: Path) -> None:
        self._sweep_folder, may_transmit = folder, self._bench.transmits
        self._host.change(settings)
        if self._bench.profile is not None:
            self._bench.sweep(folder, may_transmit=may_transmit)
            self._host.refresh()
            self._host.panels.arrangement.bring_up("Sweep")
