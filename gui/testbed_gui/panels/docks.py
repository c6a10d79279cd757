"""The panels in their docks, and the drawing of a bench's results on them."""

from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QWidget

from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report import Report
from testbed.views.pictures import Scope
from testbed_gui.bench import Bench
from testbed_gui.panels.coding import CodingPanel
from testbed_gui.panels.constellation import ConstellationPanel
from testbed_gui.panels.error_rates import HistoryPanel, PassesPanel, UsersPanel
from testbed_gui.panels.profile_form import ProfileForm
from testbed_gui.panels.signal import ChannelPanel, SpectrumPanel
from testbed_gui.panels.sweep import SweepPanel


class Panels:
    def __init__(self, window: QMainWindow, bench: Bench) -> None:
        self._window, self._bench = window, bench
        self.constellation = ConstellationPanel()
        self.passes = PassesPanel()
        self.users, self.coding = UsersPanel(), CodingPanel()
        self.spectrum, self.channel, self.history = SpectrumPanel(), ChannelPanel(), HistoryPanel()
        self.sweep, self.form = SweepPanel(), ProfileForm()
        drawn: dict[str, Any] = {
            "Constellation": self.constellation,
            "BER by pass": self.passes,
            "Coding": self.coding,
            "Users": self.users,
            "Sweep": self.sweep,
            "Spectrum": self.spectrum,
            "Channel": self.channel,
            "Over time": self.history,
        }
        self.plots = [plot for panel in drawn.values() for plot in panel.plots]
        self.docks = {name: self._dock(name, panel.widget) for name, panel in drawn.items()}
        self.docks["Profile"] = self._dock("Profile", self.form)
        self._painters: list[tuple[str, Callable[[], None]]] = [
            ("BER by pass", self._draw_passes),
            ("Spectrum", lambda: self.spectrum.show(self._scope())),
            ("Channel", lambda: self.channel.show(self.shown)),
            ("Coding", lambda: self.coding.show(self.report, self.shown)),
            ("Users", self._draw_users),
            ("Over time", self._draw_history),
            ("Sweep", self._draw_sweep),
        ]
        self._turn = 0
        self.shown: tuple[PacketResult, Measurement] | None = None
        self._drawn_results: object = None
        for signal in (
            self.constellation.slider.valueChanged,
            self.constellation.receiver.activated,
        ):
            signal.connect(lambda _: self._draw_users())

    @property
    def report(self) -> Report | None:
        return self._bench.measured.report if self._bench.measured else None

    @property
    def has_new_packet(self) -> bool:
        job = self._bench.inspected or self._bench.measured
        return job is not None and job.shown not in (None, self.shown)

    def arrange(self) -> None:
        window, docks, sideways = self._window, self.docks, Qt.Orientation.Horizontal
        window.setDockNestingEnabled(True)
        window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)
        for dock in docks.values():
            window.removeDockWidget(dock)
            dock.setFloating(False)
        top = [docks["Constellation"], docks["BER by pass"]]
        bottom = [docks[name] for name in ("Spectrum", "Channel", "Over time")]
        window.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, top[0])
        window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, docks["Profile"])
        for dock in docks.values():
            dock.show()
        window.splitDockWidget(top[0], bottom[0], Qt.Orientation.Vertical)
        for left, right in (top, bottom[:2], bottom[1:]):
            window.splitDockWidget(left, right, sideways)
        for name in ("Coding", "Users", "Sweep"):
            window.tabifyDockWidget(top[1], docks[name])
        top[1].raise_()
        width = window.width() - 300
        window.resizeDocks(
            [*top, *bottom, docks["Profile"]],
            [width * 11 // 20, width * 9 // 20, *[width // 3] * 3, 300],
            sideways,
        )
        window.resizeDocks([top[0], bottom[0]], [530, 470], Qt.Orientation.Vertical)

    def draw(self, *, everything: bool) -> None:
        """The constellation, and one other panel in turn, which bounds a frame's time."""
        bench, before = self._bench, self.shown
        job = bench.inspected or bench.measured
        # While a packet is sought, the last one stays.
        self.shown = None if job is None else job.shown or (before if bench.inspected else None)
        if everything or self.shown is not before:
            self.constellation.show_packet(self.shown)
        report = self.report
        is_empty = report is not None and not report.packets.detected and self.shown is None
        self.constellation.show_diagnosis(
            "\n\n".join(report.warnings) if report and is_empty else ""
        )
        self._turn = (self._turn + 1) % len(self._painters)
        for name, paint in self._painters if everything else self._painters[self._turn :][:1]:
            if everything or not self.docks[name].visibleRegion().isEmpty():
                paint()

    def _scope(self) -> Scope:
        job = self._bench.inspected or self._bench.measured
        return job.scope if job else Scope()

    def _draw_passes(self) -> None:
        self.passes.show(self.report, self.constellation.slider.maximum())

    def _draw_users(self) -> None:
        chooser = self.constellation
        self.users.show(self.report, chooser.receiver.currentData(), chooser.slider.value())

    def _draw_history(self) -> None:
        job, report = self._bench.measured, self.report
        self.history.show(job.scope if job else Scope(), list(report.receivers) if report else [])

    def _draw_sweep(self) -> None:
        if job := self._bench.swept:
            self.sweep.progress.setValue(round(1000 * job.share_done))
            if (results := job.results) is not None and results is not self._drawn_results:
                self._drawn_results = results
                self.sweep.show(results)

    def _dock(self, name: str, widget: QWidget) -> QDockWidget:
        dock = QDockWidget(name, self._window)
        dock.setObjectName(name)
        dock.setWidget(widget)
        widget.setContentsMargins(2, 0, 2, 2)
        return dock
