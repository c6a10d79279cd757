"""The control for one profile key: a tick box, a list or a line of text."""

import json
from collections.abc import Callable

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtWidgets import QCheckBox, QComboBox, QLineEdit, QSizePolicy, QStyle, QWidget

from testbed.views.form import ALIST_CHOICE, FormField
from testbed_gui.dialogs import files
from testbed_gui.widgets import show_choice, tip


class _Choice(QComboBox):
    def wheelEvent(self, event: QWheelEvent | None) -> None:
        """Scrolling the form past a list must not change a setting."""
        if event:
            event.ignore()


def add_browsing(line: QLineEdit, chosen: Callable[[str], object]) -> None:
    """A button in the line, which asks for a file of arrays."""

    def ask() -> None:
        if name := files.file_to_open(line, files.ARRAYS):
            chosen(name)

    if style := line.style():
        icon = style.standardIcon(QStyle.StandardPixmap.SP_DialogOpenButton)
        if action := line.addAction(icon, QLineEdit.ActionPosition.TrailingPosition):
            action.setToolTip("Choose a file")
            action.triggered.connect(ask)


class Editor:
    """`edited` gets the key and its text, as `--set` would take it."""

    def __init__(self, field: FormField, edited: Callable[[str, str], object]) -> None:
        self.field, self.text, self._edited = field, field.default, edited
        self.control = self._make_control()
        hint = f" ({field.hint})" if field.hint else ""
        self.control.setToolTip(tip(f"{field.key}: {field.description}{hint}"))
        self.control.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.control.setMinimumWidth(70)
        self.show_text(field.default)

    def show_text(self, text: str) -> None:
        self.text, control = text, self.control
        if isinstance(control, QCheckBox):
            control.setChecked(text.lower() in ("true", "yes", "on", "1"))
        elif isinstance(control, QComboBox):
            show_choice(control, len(self.field.choices), text)
        elif isinstance(control, QLineEdit) and control.text() != text:
            control.setText(text)
            control.setCursorPosition(0)

    def _make_control(self) -> QWidget:
        field = self.field
        if field.is_flag:
            box = QCheckBox()
            box.clicked.connect(lambda on: self._changed(str(on).lower()))
            return box
        if field.choices:
            choice = _Choice()
            choice.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            choice.addItems(field.choices)
            choice.activated.connect(self._chosen)
            return choice
        line = QLineEdit()
        line.setPlaceholderText(field.hint or field.default)
        line.editingFinished.connect(lambda: self._changed(line.text().strip() or field.default))
        if field.is_file:
            add_browsing(line, self._take_file)
        return line

    def _chosen(self, index: int) -> None:
        choices = self.field.choices
        if choices[index : index + 1] == (ALIST_CHOICE,):
            if name := files.file_to_open(self.control, files.ALISTS):
                self._take_file(name)
            self.show_text(self.text)  # The dialog may have been cancelled.
        elif index < len(choices):
            self._changed(choices[index])

    def _take_file(self, name: str) -> None:
        self._changed(json.dumps(name, ensure_ascii=False))
        self.show_text(self.text)

    def _changed(self, text: str) -> None:
        if text != self.text:
            self.text = text
            self._edited(self.field.key, text)
