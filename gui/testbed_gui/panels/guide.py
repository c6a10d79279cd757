"""Says what to do next, where there is nothing to plot."""

from collections.abc import Callable, Mapping

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QGridLayout, QPushButton, QWidget

from testbed_gui.widgets import button, column, on_base, plain_label, row, scrolling

Steps = Mapping[str, Callable[[], object]]
_COLUMNS, _TEXT_LETTERS = 3, 80


class Guide:
    """A heading, some text, and a button for each step that could come next."""

    def __init__(self, *, is_page: bool) -> None:
        self.heading, self.text = plain_label(), plain_label()
        self.buttons: dict[str, QPushButton] = {}
        self._steps: Steps = {}
        font = self.heading.font()
        font.setBold(True)
        font.setPointSizeF(font.pointSizeF() * (1.5 if is_page else 1))
        self.heading.setFont(font)
        self._grid = QGridLayout(holder := QWidget())
        self._grid.setContentsMargins(0, 6, 0, 0)
        if not is_page:
            words = column(self.heading, self.text)
            self.widget: QWidget = on_base(row(words, holder, stretched=(words,)))
            self.widget.setContentsMargins(8, 4, 8, 6)
            return
        above, below = QWidget(), QWidget()
        page = column(above, self.heading, self.text, holder, below, stretched=(above, below))
        page.setMaximumWidth(_TEXT_LETTERS * page.fontMetrics().horizontalAdvance("0"))
        self.widget = area = scrolling(sheet := on_base(row(page, stretched=(page,))))
        sheet.setContentsMargins(12, 0, 12, 0)
        area.setAlignment(Qt.AlignmentFlag.AlignCenter)

    def say(self, heading: str, text: str, steps: Steps) -> None:
        self.heading.setText(heading)
        self.text.setText(text)
        self._steps = steps
        if list(steps) == list(self.buttons):
            return
        for old in self.buttons.values():
            old.hide()
            old.deleteLater()
        self.buttons = {
            label: button(label.replace("&", "&&"), "", lambda label=label: self._steps[label]())  # type: ignore[misc]
            for label in steps
        }
        for place, each in enumerate(self.buttons.values()):
            self._grid.addWidget(each, *divmod(place, _COLUMNS))
