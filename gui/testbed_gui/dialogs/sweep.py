"""Sets up a sweep: which keys vary, over what values, and when a point ends."""

import math
from collections.abc import Callable
from pathlib import Path

from PyQt5.QtWidgets import QAction, QLineEdit, QMenu, QPushButton, QVBoxLayout, QWidget

from testbed.errors import TestbedError
from testbed.profile.model import Profile
from testbed.views.applying import group_of
from testbed.views.form import ALIST_CHOICE, FormField, field_of, receiver_choices
from testbed.views.source import Source
from testbed.views.sweep_axes import axes_texts, grid_text, stepped, sweepable_fields, swept_counts
from testbed_gui.dialogs.dialog import Dialog
from testbed_gui.panels.editors import Editor
from testbed_gui.widgets import button, column, form, narrow_choice, plain_label, row

_MOST_AXES = 4
_ENDINGS = {
    "sweep.min_errors": "A point ends at this many errors",
    "sweep.max_packets": "or at this many packets",
}


class AxisRow:
    """The list of values is what counts. A range or a menu writes it."""

    def __init__(
        self, profile: Profile, key: str, values: str, changed: Callable[[str], None]
    ) -> None:
        self._profile, self._changed = profile, changed
        self.key, self.values, self.pick = (
            narrow_choice(26),
            QLineEdit(values),
            QPushButton("Choose"),
        )
        self.key.addItem("Nothing else", "")
        self._fields: dict[str, FormField] = {each.key: each for each in sweepable_fields(profile)}
        for name, each in self._fields.items():
            self.key.addItem(f"{group_of(name)}: {each.label}", name)
        if self.key.findData(key) < 0:
            self.key.addItem(key, key)
        self.key.setCurrentIndex(self.key.findData(key))
        self.values.setPlaceholderText("Values, with commas between")
        self.values.setCursorPosition(0)
        self._menu = QMenu(self.pick)
        self.pick.setMenu(self._menu)
        self.pick.setAutoDefault(False)
        self.range = [QLineEdit() for _ in range(3)]
        labels = [plain_label(word, wraps=False) for word in ("From", "to", "in steps of")]
        self._range_row = row(
            *(part for pair in zip(labels, self.range, strict=True) for part in pair)
        )
        self.widget = column(
            row(self.key, self.values, self.pick, stretched=(self.values,)), self._range_row
        )
        for line in self.range:
            line.textEdited.connect(self._write_range)
        self._menu.triggered.connect(self._write_chosen)
        self._menu.aboutToShow.connect(self._tick_chosen)
        self.values.textChanged.connect(lambda _: changed(""))
        self.key.activated.connect(self._start_again)
        self._show_helpers()

    def _choices(self) -> list[str]:
        if (field := self._fields.get(self.key.currentData())) is None:
            return []
        if field.key == "receivers":
            return receiver_choices(several_users=bool(self._profile.users.count))
        named = [each for each in field.choices if each not in (ALIST_CHOICE, "custom")]
        return ["true", "false"] if field.is_flag else named

    def _show_helpers(self) -> None:
        self._menu.clear()
        for choice in (choices := self._choices()):
            action = QAction(choice, self._menu)
            action.setCheckable(True)
            self._menu.addAction(action)
        self.pick.setVisible(bool(choices))
        self.values.setEnabled(bool(self.key.currentData()))
        self._range_row.setVisible(self.key.currentData() in self._fields and not choices)

    def _start_again(self) -> None:
        for line in self.range:
            line.clear()
        self.values.setText(", ".join(self._choices()[:2]))
        self._show_helpers()
        self._changed("")

    def _tick_chosen(self) -> None:
        listed = [each.strip() for each in self.values.text().split(",")]
        for action in self._menu.actions():
            action.setChecked(action.text() in listed)

    def _write_chosen(self) -> None:
        self.values.setText(
            ", ".join(each.text() for each in self._menu.actions() if each.isChecked())
        )

    def _write_range(self) -> None:
        if all(texts := [line.text().strip() for line in self.range]):
            try:
                self.values.setText(stepped(self.key.currentData(), *texts))
                self._changed("")
            except TestbedError as error:
                self._changed(str(error))


class SweepDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        source: Source,
        profile: Profile,
        folder: Path,
        start: Callable[[dict[str, str], Path], object],
    ) -> None:
        verb = "Transmit the sweep" if profile.radio.traits.radiates else "Start the sweep"
        super().__init__(parent, "Sweep", verb)
        self._source, self._profile, self._start = source, profile, start
        self._first_axes, self._edits = axes_texts(profile), dict[str, str]()
        self.rows: list[AxisRow] = []
        self.folder, self.size_text = QLineEdit(str(folder)), plain_label()
        self.folder.setToolTip("The results and the report go here. The same sweep resumes here.")
        self._rows_layout = QVBoxLayout(rows := QWidget())
        self._rows_layout.setContentsMargins(0, 0, 0, 0)
        self._rows_layout.setSpacing(10)
        self.more = button("Vary another setting", "Every combination is measured", self._add_row)
        self.endings = {key: Editor(field_of(key), self._edit) for key in _ENDINGS}
        for key, editor in self.endings.items():
            editor.show_text(source.texts(profile)[key])
        endings = {_ENDINGS[key]: editor.control for key, editor in self.endings.items()}
        spare = QWidget()
        self.lay_out(
            plain_label("Vary"),
            rows,
            row(self.more, self.size_text, stretched=(self.size_text,)),
            form(endings | {"&Folder": self.folder}),
            spare,
            stretched=spare,
        )
        self.widen_to(80)
        for key, values in self._first_axes.items():
            self._add_row(key, values)

    def settings(self) -> dict[str, str]:
        """The profile's own grid may hold arrays, so it stays unless it was edited."""
        axes = {key: each.values.text() for each in self.rows if (key := each.key.currentData())}
        is_own = bool(self._profile.sweep.over) and axes == self._first_axes
        return self._edits | ({} if is_own else {"sweep.over": grid_text(axes)})

    def accept(self) -> None:
        self.go.setFocus()  # That ends any editing.
        self._check("")
        if self.go.isEnabled():
            self._start(self.settings(), Path(self.folder.text().strip() or "sweep").expanduser())
            super().accept()

    def _add_row(self, key: str = "", values: str = "") -> None:
        self.rows.append(added := AxisRow(self._profile, key, values, self._check))
        self._rows_layout.addWidget(added.widget)
        self.more.setEnabled(len(self.rows) < _MOST_AXES)
        self._check("")

    def _edit(self, key: str, text: str) -> None:
        self._edits[key] = text
        self._check("")

    def _check(self, fault: str) -> None:
        keys = [key for each in self.rows if (key := each.key.currentData())]
        try:
            counts = swept_counts(self._source.changed(self.settings()))
            self.size_text.setText(f"{math.prod(counts):,} points")
        except TestbedError as error:
            fault = fault or str(error).removeprefix("--set: ")
        fault = "Each setting can be varied only once." if len(set(keys)) < len(keys) else fault
        self.fault.say(fault)
        self.size_text.setVisible(not fault)
        self.go.setEnabled(not fault)
