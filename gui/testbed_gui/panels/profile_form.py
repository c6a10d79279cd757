"""The profile's keys that apply, in groups that fold, with any error beneath its key."""

import re

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QGridLayout,
    QLabel,
    QLineEdit,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from testbed.profile.loading import build_profile
from testbed.profile.model import Profile
from testbed.views.applying import GROUPS, applies, group_of
from testbed.views.form import form_fields
from testbed.views.task import Task
from testbed_gui.panels.editors import Editor
from testbed_gui.widgets import Alert, column, plain_label, scrolling

_LABEL_LETTERS = 22


class ProfileForm(QWidget):
    edited = pyqtSignal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.editors = {each.key: Editor(each, self.edited.emit) for each in form_fields()}
        self.errors = {key: Alert() for key in self.editors}
        self.headings = {group: self._heading(group) for group in GROUPS}
        self._labels = {key: QLabel(editor.field.label) for key, editor in self.editors.items()}
        self._applying: set[str] = set()
        self.search, self.unused, spare = QLineEdit(), plain_label(), QWidget()
        self.search.setPlaceholderText("Search the settings (Ctrl+F)")
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(self._show_rows)
        self._bodies = {group: self._body(group) for group in GROUPS}
        parts = (part for group in GROUPS for part in (self.headings[group], self._bodies[group]))
        self._area = scrolling(page := column(*parts, self.unused, spare, stretched=(spare,)))
        self._area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        if layout := page.layout():
            layout.setSpacing(0)
        outer = QVBoxLayout(self)
        outer.setContentsMargins(2, 3, 2, 0)
        outer.addWidget(self.search)
        outer.addWidget(self._area)

    def _heading(self, group: str) -> QToolButton:
        heading = QToolButton()
        heading.setText(group)
        heading.setCheckable(True)
        heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        heading.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        heading.setAutoRaise(True)
        heading.toggled.connect(self._show_rows)
        return heading

    def _body(self, group: str) -> QWidget:
        grid = QGridLayout(body := QWidget())
        grid.setContentsMargins(6, 2, 2, 4)
        grid.setVerticalSpacing(2)
        grid.setColumnStretch(1, 1)
        for line, key in enumerate(key for key in self.editors if group_of(key) == group):
            label, control = self._labels[key], self.editors[key].control
            label.setBuddy(control)
            label.setToolTip(control.toolTip())
            label.setWordWrap(len(label.text()) > _LABEL_LETTERS)
            grid.addWidget(label, 2 * line, 0)
            grid.addWidget(control, 2 * line, 1)
            grid.addWidget(self.errors[key], 2 * line + 1, 0, 1, 2)
        return body

    def show_profile(self, texts: dict[str, str], profile: Profile | None, task: Task) -> None:
        """Without a valid profile, any key that was given may be the fault, and is shown."""
        for key, editor in self.editors.items():
            editor.show_text(texts.get(key, editor.field.default))
        guide = profile or build_profile({})
        self._applying = {key for key in self.editors if applies(key, guide, task)}
        self._applying |= set() if profile else texts.keys()
        self._show_rows()

    def show_error(self, message: str, last_key: str | None) -> None:
        """Beneath the key that the message names, or else the one edited last."""
        named = [key for key in self.editors if f"{key} is " in message or f"{key}:" in message]
        blamed = max(named, key=len, default=last_key) if message else None
        for key, label in self.errors.items():
            reason = (
                re.sub(rf"^.*?{re.escape(key)}( is .*?)?: ", "", message) if key == blamed else ""
            )
            label.say(reason[:1].upper() + reason[1:])
        if blamed in self.editors:
            # The remedy may be a key that did not apply before.
            section = blamed.rpartition(".")[0]
            self._applying |= {key for key in self.editors if key.rpartition(".")[0] == section}
            self.headings[group_of(blamed)].setChecked(True)
            self._show_rows()
            self._area.ensureWidgetVisible(self.editors[blamed].control, 0, 80)

    def _show_rows(self) -> None:
        search = self.search.text().strip()
        found = [key for key, editor in self.editors.items() if editor.field.matches(search)]
        shown = self._applying.intersection(found)
        for key, editor in self.editors.items():
            if editor.control.isHidden() == (key in shown):
                editor.control.setVisible(key in shown)
                self._labels[key].setVisible(key in shown)
        for group, heading in self.headings.items():
            has_rows = any(group_of(key) == group for key in shown)
            is_open = heading.isChecked() or bool(search)
            heading.setVisible(has_rows)
            heading.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
            self._bodies[group].setVisible(has_rows and is_open)
        others = ", ".join(key for key in found if key not in shown)
        said = (
            f"These do not apply now: {others}" if others else "No setting matches." * (not found)
        )
        self.unused.setText(said * bool(search))
