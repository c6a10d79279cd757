"""Small parts that several panels share."""

import html
from collections.abc import Callable

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QBoxLayout, QComboBox, QHBoxLayout, QLabel, QVBoxLayout, QWidget


def plain_label(text: str = "", *, wraps: bool = True) -> QLabel:
    """Whatever it is given stays text."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setText(text)
    label.setWordWrap(wraps)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(1)
    return label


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
