"""Small parts that several panels share."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from PyQt5.QtCore import QSize, Qt, QTimer
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPalette
from PyQt5.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from testbed.views.charts.chart import ALERT
from testbed_gui.theme import shade


def plain_label(text: str = "", *, wraps: bool = True) -> QLabel:
    """Whatever it is given stays text."""
    _make_plain(label := QLabel(), wraps=wraps)
    label.setText(text)
    return label


def _make_plain(label: QLabel, *, wraps: bool) -> None:
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wraps)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(1)


def tip(text: str) -> str:
    """A tooltip that wraps, and is not read as markup."""
    return f"<qt>{html.escape(text)}</qt>"


def row(*widgets: QWidget, stretched: tuple[QWidget, ...] = ()) -> QWidget:
    return _boxed(QHBoxLayout, widgets, stretched)


def column(*widgets: QWidget, stretched: tuple[QWidget, ...] = ()) -> QWidget:
    return _boxed(QVBoxLayout, widgets, stretched)


def _boxed(
    kind: Callable[[QWidget], QBoxLayout],
    widgets: tuple[QWidget, ...],
    stretched: tuple[QWidget, ...],
) -> QWidget:
    box = QWidget()
    layout = kind(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget, int(widget in stretched))
    return box


def show_choice(editor: QComboBox, listed: int, text: str) -> None:
    """A value that is not in the list, such as a file, is added to its end."""
    editor.removeItem(listed)
    if (index := editor.findText(text, Qt.MatchFlag.MatchFixedString)) < 0:
        editor.addItem(text)
    editor.setCurrentIndex(listed if index < 0 else index)


def make_smaller(widget: QWidget) -> None:
    font = widget.font()
    font.setPointSizeF(0.9 * font.pointSizeF())
    widget.setFont(font)


def on_base(widget: QWidget) -> QWidget:
    """On the plots' own background."""
    widget.setBackgroundRole(QPalette.ColorRole.Base)
    widget.setAutoFillBackground(True)
    return widget


def button(text: str, tooltip: str, act: Callable[[], Any]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip)
    made.setAutoDefault(False)
    made.clicked.connect(lambda: act())
    return made


def narrow_choice(letters: int) -> QComboBox:
    """It does not grow with its longest entry."""
    choice = QComboBox()
    choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    choice.setMinimumContentsLength(letters)
    choice.setIconSize(QSize(0, 0))
    return choice


def table_html(rows: Iterable[tuple[str, str]]) -> str:
    """A row without a value is a heading. The text stays text."""
    lines = (
        f'<td style="padding-right: 8px; white-space: pre">{html.escape(name)}</td>'
        f"<td>{html.escape(value)}</td>"
        if value
        else f'<td colspan="2" style="padding-top: 4px"><b>{html.escape(name)}</b></td>'
        for name, value in rows
    )
    return f'<table cellspacing="0">{"".join(f"<tr>{line}</tr>" for line in lines)}</table>'


class Alert(QLabel):
    """Plain text in the theme's warning colour. It is hidden while it is empty."""

    def __init__(self) -> None:
        super().__init__()
        _make_plain(self, wraps=True)
        self.hide()

    def say(self, text: str) -> None:
        self.setText(text)
        self.setVisible(bool(text))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        palette, colour = self.palette(), QColor(shade(ALERT))
        if palette.color(self.foregroundRole()) != colour:
            palette.setColor(self.foregroundRole(), colour)
            self.setPalette(palette)
        super().paintEvent(event)


class Caption(QWidget):
    """Plain text for every frame. A label would lay the window out again at each change."""

    def __init__(self, lines: int = 1) -> None:
        super().__init__()
        self.text = ""
        self.setFixedHeight(lines * self.fontMetrics().lineSpacing() + 2)

    def say(self, text: str) -> None:
        if text != self.text:
            self.text = text
            self.setAccessibleName(text)
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        metrics, cut = self.fontMetrics(), Qt.TextElideMode.ElideRight
        lines = (metrics.elidedText(line, cut, self.width()) for line in self.text.split("\n"))
        QPainter(self).drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "\n".join(lines))


def form(rows: Mapping[str, QWidget]) -> QWidget:
    layout = QFormLayout(box := QWidget())
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, control in rows.items():
        layout.addRow(label, control)
    return box


class Line(QLabel):
    """One line of plain text, which ends in dots where it does not fit."""

    def __init__(self) -> None:
        super().__init__()
        _make_plain(self, wraps=False)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        QPainter(self).drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    return area


def once_settled(parent: QWidget, wait_ms: int, act: Callable[[], Any]) -> QTimer:
    """It acts when it has not been started again for so long."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(wait_ms)
    timer.timeout.connect(act)
    return timer
