"""The toolbars: the source and its task, and beneath them what that source needs at hand."""

from pathlib import Path

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import (
    QAction,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QLabel,
    QMenu,
    QPushButton,
    QToolBar,
    QToolButton,
    QWidget,
)

from testbed.profile.model import Profile
from testbed.settings.bundled import bundled_profiles
from testbed.views.applying import applies
from testbed.views.form import field_of, receiver_choices
from testbed.views.open_file import Choices, chosen, chosen_label
from testbed.views.spectra import hertz_text
from testbed.views.task import Task
from testbed_gui.bench import Bench
from testbed_gui.instruments import LevelMeter, Quantity
from testbed_gui.widgets import narrow_choice, show_choice

EMULATOR, RADIO, RECORDING = "Emulator", "Pluto", "Recording"
RANDOM_BITS, TEST_CARD, PICTURE = "Random bits", "Test card", "A picture…"
_TASKS = {"Transmit and listen": Task.LINK, "Listen": Task.LISTEN, "Transmit only": Task.SEND}
_START_STYLE = """
    QToolButton {{ background: {}; color: white; font-weight: bold; border-radius: 3px;
                   border: 1px solid #404040; padding: 3px; min-width: 62px }}
    QToolButton:hover {{ border: 1px solid white }}
    QToolButton:disabled {{ background: #9A9A9A; color: #E0E0E0; border-color: #9A9A9A }}"""
ON_AIR_COLOUR, _GO_COLOUR = "#C62F0A", "#0A7A4B"


class _Bar(QToolBar):
    settings_changed = pyqtSignal(dict)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.setObjectName(name)
        self.setMovable(False)
        self._parts: dict[QWidget, list[QAction | None]] = {}
        if layout := self.layout():
            layout.setSpacing(4)

    def _add(self, control: QWidget, text: str, tooltip: str) -> None:
        parts = self._parts[control] = []
        if text:
            parts.append(self.addWidget(label := QLabel(f" {text} ")))
            label.setBuddy(control)
        control.setToolTip(tooltip or control.toolTip())
        parts.append(self.addWidget(control))

    def _offer(self, control: QWidget, is_offered: bool) -> None:
        for part in filter(None, self._parts[control]):
            part.setVisible(is_offered)

    def _emit(self, key: str, value: object) -> None:
        self.settings_changed.emit({key: value})


def _button_for(action: QAction) -> QToolButton:
    made = QToolButton()
    made.setDefaultAction(action)
    return made


class SourceBar(_Bar):
    kind_chosen = pyqtSignal(str)
    task_chosen = pyqtSignal(Task)
    profile_chosen = pyqtSignal(str)

    def __init__(self, commands: dict[str, QAction]) -> None:
        super().__init__("Source")
        self.buttons = {
            name: _button_for(commands[name])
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


class SettingsBar(_Bar):
    """Each control shows only where its key applies."""

    data_chosen = pyqtSignal(str)

    def __init__(self, commands: dict[str, QAction]) -> None:
        super().__init__("Settings")
        self.buttons = {
            name: _button_for(commands[name])
            for name in ("Describe the frame…", "Whole file", "Previous packet", "Next packet")
        }
        self.carrier = Quantity("radio.carrier_hz", 1e5, "2400.000 MHz")
        self.tx_gain = Quantity("radio.tx_gain_db", 1, "-89.75 dB")
        self.rx_gain = Quantity("radio.rx_gain_db", 1, "-89 dB")
        self.meter, self.impair = LevelMeter(), QCheckBox("I&mpair")
        self.ebn0, self.model, self.interleaving = (
            QDoubleSpinBox(),
            narrow_choice(8),
            QCheckBox("&Interleaving"),
        )
        self.data, self.choices = (
            narrow_choice(10),
            {key: narrow_choice(14) for key in ("datatype", "variable", "channel")},
        )
        self.model.addItems(field_of("channel.model").choices)
        self.data.addItems([RANDOM_BITS, TEST_CARD, PICTURE])
        self.ebn0.setRange(-30, 100)
        self.ebn0.setSingleStep(0.5)
        self.ebn0.setSuffix(" dB")
        self.ebn0.setKeyboardTracking(False)
        self._offered: dict[str, Choices] = {}
        self._lay_out()
        for quantity in (self.carrier, self.tx_gain, self.rx_gain):
            quantity.edited.connect(self._emit)
        for key, choice in self.choices.items():
            choice.textActivated.connect(
                lambda label, key=key: self.settings_changed.emit(chosen(self._offered[key], label))
            )
        self.ebn0.valueChanged.connect(lambda db: self._emit("channel.ebn0_db", db))
        self.model.textActivated.connect(lambda name: self._emit("channel.model", name))
        self.impair.toggled.connect(lambda on: self._emit("radio.impair", on))
        self.interleaving.toggled.connect(lambda on: self._emit("frame.frequency_interleaving", on))
        self.data.textActivated.connect(self.data_chosen)

    def _lay_out(self) -> None:
        live = "It changes at once, and the counts start again. The arrow keys step it."
        self._add(self.carrier, "C&arrier", f"Such as 433.92 MHz or 2.4G. {live}")
        self._add(self.tx_gain, "&TX", f"The transmit gain. {live}")
        self._add(self.rx_gain, "R&X", f"The receive gain, or auto. {live}")
        self._add(self.meter, "", "The received level. The line is the peak, and red is clipping.")
        self._add(self.impair, "", "Add the emulated channel and its noise to what is transmitted")
        self._add(self.ebn0, "&Eb/N0", "The emulated noise. A change restarts the counts.")
        self._add(self.model, "Cha&nnel", "The emulated multipath. A change restarts the counts.")
        self._add(self.interleaving, "", "Frequency interleaving: permute the block's DFT bins")
        self._add(self.data, "&Data", "What the packets carry")
        for key, choice in self.choices.items():
            self._add(
                choice,
                {"datatype": "Samples", "variable": "Array"}.get(key, "Signal"),
                "How to read the file",
            )
        for each in self.buttons.values():
            self._add(each, "", "")

    def show_bench(self, bench: Bench, texts: dict[str, str]) -> None:
        profile, task, uses_radio = bench.last_valid, bench.task, bench.uses_radio

        def is_used(key: str) -> bool:
            return profile is not None and task is not Task.REPLAY and applies(key, profile, task)

        offered = {
            self.carrier: uses_radio,
            self.tx_gain: uses_radio and is_used("radio.tx_gain_db"),
            self.rx_gain: uses_radio and is_used("radio.rx_gain_db"),
            self.meter: uses_radio and task is not Task.SEND,
            self.impair: uses_radio and is_used("radio.impair"),
            self.ebn0: is_used("channel.ebn0_db"),
            self.model: is_used("channel.model") and not uses_radio,
            self.interleaving: is_used("frame.frequency_interleaving") and not uses_radio,
            self.data: (task.sends and is_used("frame.data_symbols"))
            or bool(bench.source.payload and task.sends),
        }
        offered |= dict.fromkeys(self.buttons.values(), task is Task.REPLAY)
        offered |= {choice: key in bench.choices for key, choice in self.choices.items()}
        for control, is_offered in offered.items():
            self._offer(control, is_offered)
        self.blockSignals(True)
        self._show_choices(bench.choices, texts)
        if bench.profile is not None:
            self._show_profile(bench.profile)
        self.blockSignals(False)

    def show_data(self, bench: Bench) -> None:
        show_choice(self.data, 3, bench.picture_name if bench.source.payload else RANDOM_BITS)

    def _show_choices(self, offered: dict[str, Choices], texts: dict[str, str]) -> None:
        self._offered = offered
        for key, choices in offered.items():
            self.choices[key].clear()
            self.choices[key].addItems(choices)
            self.choices[key].setCurrentIndex(
                self.choices[key].findText(chosen_label(choices, texts))
            )

    def _show_profile(self, profile: Profile) -> None:
        radio, ebn0_db = profile.radio, profile.channel.ebn0_db
        self.carrier.show_value(radio.carrier_hz, hertz_text(radio.carrier_hz, 10))
        self.tx_gain.show_value(radio.tx_gain_db, f"{radio.tx_gain_db:g} dB")
        gain = radio.rx_gain_db
        self.rx_gain.show_value(
            *((None, gain) if isinstance(gain, str) else (gain, f"{gain:g} dB"))
        )
        self.impair.setChecked(radio.impair)
        self.ebn0.setValue(self.ebn0.maximum() if ebn0_db is None else ebn0_db)
        show_choice(self.model, len(field_of("channel.model").choices), profile.channel.model)
        self.interleaving.setChecked(profile.frame.frequency_interleaving)
