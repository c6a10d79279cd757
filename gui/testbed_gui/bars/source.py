"""The first toolbar: the source, its task, and Start."""

from pathlib import Path

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import (
    QAction,
    QComboBox,
    QMenu,
    QPushButton,
)

from testbed.profile.model import Profile
from testbed.settings.bundled import bundled_profiles
from testbed.views.form import receiver_choices
from testbed.views.task import Task
from testbed_gui.bars.bar import Bar, button_for
from testbed_gui.bench import Bench
from testbed_gui.widgets import narrow_choice

EMULATOR, RADIO, RECORDING = "Emulator", "Pluto", "Recording"
_TASKS = {"Transmit and listen": Task.LINK, "Listen": Task.LISTEN, "Transmit only": Task.SEND}
_START_STYLE = """
    QToolButton {{ background: {}; color: white; font-weight: bold; border-radius: 3px;
                   border: 1px solid #404040; padding: 3px; min-width: 62px }}
    QToolButton:hover {{ border: 1px solid white }}
    QToolButton:disabled {{ background: #9A9A9A; color: #E0E0E0; border-color: #9A9A9A }}"""
ON_AIR_COLOUR, _GO_COLOUR = "#C62F0A", "#0A7A4B"


class SourceBar(Bar):
    kind_chosen = pyqtSignal(str)
    task_chosen = pyqtSignal(Task)
    profile_chosen = pyqtSignal(str)

    def __init__(self, commands: dict[str, QAction]) -> None:
        super().__init__("Source")
        self.buttons = {
            name: button_for(commands[name])
            for name in ("Start", "Stop", "Record…", "Hold", "Open…", "Clear held curves")
        }
        self.kind, self.task, self.profile = QComboBox(), QComboBox(), narrow_choice(11)
        self.kind.addItems([EMULATOR, RADIO, RECORDING])
        self.task.addItems(_TASKS)
        for name in bundled_profiles():
            self.profile.addItem(name, name)
        self.receiver_button, self.receiver_menu = QPushButton("Re&ceivers"), QMenu(self)
        self.receiver_button.setMenu(self.receiver_menu)
        self._add(self.buttons["Start"], "", "")
        self._add(self.buttons["Stop"], "", "")
        self._add(self.kind, "&Source", "Where the samples come from")
        self._add(self.task, "", "What the radio does. Listening sends nothing.")
        self._add(self.profile, "&Profile", "A bundled experiment")
        self._add(self.buttons["Open…"], "", "")
        self._add(self.receiver_button, "", "Which receivers run on the same samples")
        self._add(self.buttons["Record…"], "", "")
        self._add(self.buttons["Hold"], "", "")
        self._add(self.buttons["Clear held curves"], "", "")
        commands["Clear held curves"].setIconText("Clear")
        self.kind.textActivated.connect(self.kind_chosen)
        self.task.textActivated.connect(lambda text: self.task_chosen.emit(_TASKS[text]))
        self.profile.activated.connect(lambda: self.profile_chosen.emit(self.profile.currentData()))
        self.receiver_menu.triggered.connect(self._toggle_receiver)
        self._chosen: tuple[str, ...] = ()

    def show_bench(self, bench: Bench) -> None:
        source, task = bench.source, bench.task
        self.kind.setCurrentText(
            RECORDING if source.capture else RADIO if bench.uses_radio else EMULATOR
        )
        self.task.setCurrentIndex(list(_TASKS.values()).index(source.radio_task))
        if not source.capture:
            if self.profile.findData(source.name) < 0:
                self.profile.addItem(Path(source.name).name, source.name)
            self.profile.setCurrentIndex(self.profile.findData(source.name))
        self._offer(self.task, bench.uses_radio)
        self._offer(self.profile, not source.capture)
        self._offer(self.buttons["Open…"], bool(source.capture))
        self._offer(self.buttons["Record…"], task in (Task.LINK, Task.LISTEN))
        for control in (self.receiver_button, self.buttons["Hold"]):
            self._offer(control, task is not Task.SEND)
        style = _START_STYLE.format(ON_AIR_COLOUR if bench.transmits else _GO_COLOUR)
        if style != self.buttons["Start"].styleSheet():
            self.buttons["Start"].setStyleSheet(style)
        if bench.profile is not None:
            self._show_receivers(bench.profile)

    def show_held(self, is_any: bool) -> None:
        self._offer(self.buttons["Clear held curves"], is_any)

    def _show_receivers(self, profile: Profile) -> None:
        self._chosen = profile.receivers
        # Later, since one of them may be the action that led here.
        for action in self.receiver_menu.actions():
            self.receiver_menu.removeAction(action)
            action.deleteLater()
        for name in dict.fromkeys(
            [*receiver_choices(several_users=bool(profile.users.count)), *self._chosen]
        ):
            action = QAction(name, self.receiver_menu)
            action.setCheckable(True)
            action.setChecked(name in self._chosen)
            action.setEnabled(self._chosen != (name,))
            self.receiver_menu.addAction(action)

    def _toggle_receiver(self, action: QAction) -> None:
        others = [name for name in self._chosen if name != action.text()]
        self._chosen = (*others, action.text()) if action.isChecked() else tuple(others)
        self._emit("receivers", self._chosen)
