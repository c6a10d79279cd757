"""A toolbar whose controls come and go."""

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import (
    QAction,
    QLabel,
    QToolBar,
    QToolButton,
    QWidget,
)


class Bar(QToolBar):
    settings_changed = pyqtSignal(dict)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.setObjectName(name)
        self.setMovable(False)
        self._parts: dict[QWidget, list[QAction | None]] = {}
        if (layout := self.layout()) is not None:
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


def button_for(action: QAction) -> QToolButton:
    made = QToolButton()
    made.setDefaultAction(action)
    return made
