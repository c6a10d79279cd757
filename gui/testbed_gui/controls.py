"""The toolbar, with the settings that are changed most, and a capture's timeline."""

from pathlib import Path
from typing import Any

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QAction,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QLabel,
    QMenu,
    QProxyStyle,
    QPushButton,
    QSlider,
    QStyle,
    QToolBar,
    QWidget,
)

from testbed.profile.model import Profile
from testbed.settings.bundled import bundled_profiles
from testbed.views.form import form_fields, receiver_choices
from testbed.views.source import Source
from testbed_gui.widgets import plain_label, show_choice

_TIMELINE_STEPS = 100_000


class Controls(QToolBar):
    source_chosen = pyqtSignal(str)
    settings_changed = pyqtSignal(dict)

    def __init__(self, actions: list[QAction]) -> None:
        super().__init__("Controls")
        self.setObjectName("controls")
        self.setMovable(False)
        self.setStyleSheet("QToolBar { spacing: 5px }")
        self.addActions(actions)
        self.addSeparator()
        self.source, self.model, self.ebn0 = QComboBox(), QComboBox(), QDoubleSpinBox()
        self.source.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.source.setMinimumContentsLength(14)
        for name in bundled_profiles():
            self.source.addItem(name, name)
        self.model.addItems(
            next(each.choices for each in form_fields() if each.key == "channel.model")
        )
        self._listed_models = self.model.count()
        self.ebn0.setRange(-30, 100)
        self.ebn0.setSingleStep(0.5)
        self.ebn0.setSuffix(" dB")
        self.ebn0.setKeyboardTracking(False)
        self.interleaving = QCheckBox("&Interleaving")
        self.receiver_button = QPushButton("Re&ceivers")
        self.receiver_menu = QMenu(self)
        self.receiver_button.setMenu(self.receiver_menu)
        self._add(self.source, "&Profile", "A bundled experiment")
        self._add(self.ebn0, "&Eb/N0", "The emulated noise. A change restarts the counts.")
        self._add(self.model, "C&hannel", "The emulated multipath. A change restarts the counts.")
        self._add(self.interleaving, "", "Frequency interleaving: permute the block's DFT bins")
        self._add(self.receiver_button, "", "Which receivers run on the same samples")
        self.source.activated.connect(lambda: self.source_chosen.emit(self.source.currentData()))
        self.ebn0.valueChanged.connect(lambda db: self._emit("channel.ebn0_db", db))
        self.model.textActivated.connect(lambda name: self._emit("channel.model", name))
        self.interleaving.toggled.connect(lambda on: self._emit("frame.frequency_interleaving", on))
        self.receiver_menu.triggered.connect(self._toggle_receiver)
        self._chosen: tuple[str, ...] = ()

    def show_source(self, source: Source, profile: Profile | None) -> None:
        self.blockSignals(True)
        if self.source.findData(source.name) < 0:
            self.source.addItem(Path(source.name).name, source.name)
        self.source.setCurrentIndex(self.source.findData(source.name))
        if profile is not None:
            radio, ebn0_db = profile.radio, profile.channel.ebn0_db
            is_emulated = not source.capture and (
                radio.traits.knows_channel or radio.traits.impairs(radio)
            )
            self.ebn0.setValue(self.ebn0.maximum() if ebn0_db is None else ebn0_db)
            show_choice(self.model, self._listed_models, profile.channel.model)
            self.interleaving.setChecked(profile.frame.frequency_interleaving)
            self.ebn0.setEnabled(is_emulated)
            self.model.setEnabled(is_emulated)
            self.interleaving.setEnabled(not source.capture and not profile.users.count)
            self._show_receivers(profile)
        self.blockSignals(False)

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

    def _emit(self, key: str, value: object) -> None:
        self.settings_changed.emit({key: value})

    def _add(self, control: QWidget, text: str, tooltip: str) -> None:
        if text:
            label = QLabel(f" {text}")
            label.setBuddy(control)
            self.addWidget(label)
        control.setToolTip(tooltip)
        self.addWidget(control)


class _JumpingStyle(QProxyStyle):
    """A click puts the slider there, where Qt would move it by a page."""

    def styleHint(
        self, hint: Any, option: Any = None, widget: Any = None, returnData: Any = None
    ) -> int:
        if hint == QStyle.StyleHint.SH_Slider_AbsoluteSetButtons:
            return int(Qt.MouseButton.LeftButton)
        return super().styleHint(hint, option, widget, returnData)


class Timeline(QToolBar):
    moved = pyqtSignal(float)  # The share of the capture.

    def __init__(self, actions: list[QAction]) -> None:
        super().__init__("Timeline")
        self.setObjectName("timeline")
        self.setMovable(False)
        self.addActions(actions)
        self.slider, self.place = QSlider(Qt.Orientation.Horizontal), plain_label(wraps=False)
        self.slider.setRange(0, _TIMELINE_STEPS)
        self.slider.setPageStep(_TIMELINE_STEPS // 10)
        self.slider.setSingleStep(_TIMELINE_STEPS // 100)
        self.slider.setTracking(False)
        self._style = _JumpingStyle()
        self.slider.setStyle(self._style)
        self.slider.setToolTip("Show the first packet from here on. This ends a replay.")
        self.slider.valueChanged.connect(lambda step: self.moved.emit(step / _TIMELINE_STEPS))
        self.place.setMinimumWidth(260)
        self.addWidget(self.slider)
        self.addWidget(self.place)

    def show_place(self, share: float, text: str) -> None:
        self.place.setText(f" {text}")
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)
            self.slider.setValue(round(share * _TIMELINE_STEPS))
            self.slider.blockSignals(False)
