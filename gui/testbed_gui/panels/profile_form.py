"""Every profile key in a form, with its unit, its range and any error beneath it."""

import json
import re
from functools import partial

from PyQt5.QtCore import QEvent, QObject, Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QScrollArea,
    QSizePolicy,
    QStyle,
    QWidget,
)

from testbed.views.form import ALIST_CHOICE, FormField, form_fields
from testbed_gui.dialogs import ALISTS, ARRAYS
from testbed_gui.panels.plot import ALERT
from testbed_gui.widgets import column, plain_label, show_choice, tip

_FIRST_SECTIONS = ["", "channel", "frame"]


class ProfileForm(QScrollArea):
    edited = pyqtSignal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.editors: dict[str, QCheckBox | QComboBox | QLineEdit] = {}
        self.errors = {}
        self._fields = {each.key: each for each in form_fields()}
        self._texts: dict[str, str] = {}
        body = QWidget()
        layout = QFormLayout(body)
        layout.setVerticalSpacing(3)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for section in dict.fromkeys(
            [*_FIRST_SECTIONS, *(key.rpartition(".")[0] for key in self._fields)]
        ):
            if section:
                layout.addRow(heading := plain_label(section.capitalize()))
                heading.setStyleSheet("font-weight: bold; padding-top: 8px")
            for key, each in self._fields.items():
                if key.rpartition(".")[0] == section:
                    self.editors[key], self.errors[key] = self._editor(each), plain_label()
                    hint = f" ({each.hint})" if each.hint else ""
                    self.editors[key].setToolTip(tip(f"{key}: {each.description}{hint}"))
                    self.errors[key].setStyleSheet(f"color: {ALERT}")
                    self.errors[key].hide()
                    self.editors[key].setSizePolicy(
                        QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed
                    )
                    self.editors[key].setMinimumWidth(60)
                    layout.addRow(each.label, column(self.editors[key], self.errors[key]))
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(290)

    def show_texts(self, texts: dict[str, str]) -> None:
        self._texts = {key: texts.get(key, each.default) for key, each in self._fields.items()}
        for key, editor in self.editors.items():
            text = self._texts[key]
            if isinstance(editor, QCheckBox):
                editor.setChecked(text.lower() in ("true", "yes", "on", "1"))
            elif isinstance(editor, QComboBox):
                show_choice(editor, len(self._fields[key].choices), text)
            elif editor.text() != text:
                editor.setText(text)
                editor.setCursorPosition(0)

    def show_error(self, message: str, last_key: str | None) -> None:
        """Beneath the key that the message names, or else the one edited last."""
        named = [key for key in self.editors if f"{key} is " in message or f"{key}:" in message]
        blamed = max(named, key=len, default=last_key) if message else None
        for key, label in self.errors.items():
            reason = re.sub(rf"^.*?{re.escape(key)}( is .*?)?: ", "", message)
            label.setText(reason[:1].upper() + reason[1:] if key == blamed else "")
            label.setVisible(key == blamed)
        if blamed is not None:
            self.ensureWidgetVisible(self.editors[blamed], 0, 80)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Scrolling the form past a list must not change a setting."""
        if (
            isinstance(watched, QComboBox)
            and event is not None
            and event.type() == QEvent.Type.Wheel
        ):
            event.ignore()
            return True
        return super().eventFilter(watched, event)

    def _editor(self, field: FormField) -> QCheckBox | QComboBox | QLineEdit:
        changed = partial(self._changed, field.key)
        if field.is_flag:
            box = QCheckBox()
            box.clicked.connect(lambda on: changed(str(on).lower()))
            return box
        if field.choices:
            choice = QComboBox()
            choice.addItems(field.choices)
            choice.activated.connect(partial(self._chosen, field))
            choice.installEventFilter(self)
            return choice
        line = QLineEdit()
        line.setPlaceholderText(field.hint or field.default)
        line.editingFinished.connect(lambda: changed(line.text().strip() or field.default))
        if field.is_file and (style := self.style()):
            icon = style.standardIcon(QStyle.StandardPixmap.SP_DialogOpenButton)
            if action := line.addAction(icon, QLineEdit.ActionPosition.TrailingPosition):
                action.triggered.connect(lambda: self._ask_for_file(field.key, ARRAYS))
        return line

    def _chosen(self, field: FormField, index: int) -> None:
        if field.choices[index : index + 1] == (ALIST_CHOICE,):
            self._ask_for_file(field.key, ALISTS)
            self.show_texts(self._texts)  # The dialog may have been cancelled.
        elif index < len(field.choices):
            self._changed(field.key, field.choices[index])

    def _ask_for_file(self, key: str, kinds: str) -> None:
        if name := QFileDialog.getOpenFileName(self, key, "", kinds)[0]:
            self._changed(key, json.dumps(name, ensure_ascii=False))

    def _changed(self, key: str, text: str) -> None:
        if text != self._texts.get(key):
            self._texts[key] = text
            self.edited.emit(key, text)
