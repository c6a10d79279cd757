"""What the mouse does in a plot."""

from typing import Any

import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt, pyqtSignal

_LEAST_DRAG_PIXELS = 4


class View(pg.ViewBox):  # type: ignore[misc]
    """The wheel zooms and a drag pans. With Shift, a drag zooms to a box.

    Where a drag `selects`, Shift pans instead.
    """

    clicked = pyqtSignal(float, float)
    selected = pyqtSignal(QRectF)
    reset_asked = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(enableMenu=False, defaultPadding=0)
        self.selects = False
        self.disableAutoRange()

    def mouseClickEvent(self, event: Any) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            return
        event.accept()
        if event.double():
            self.reset_asked.emit()
        else:
            place = self.mapToView(event.pos())
            self.clicked.emit(place.x(), place.y())

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if event.button() == Qt.MouseButton.RightButton:  # That button opens the menu.
            return
        has_shift = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
        is_left = event.button() == Qt.MouseButton.LeftButton and axis is None
        if not is_left or has_shift == self.selects:
            super().mouseDragEvent(event, axis)
            return
        event.accept()
        if not event.isFinish():
            self.updateScaleBox(event.buttonDownPos(), event.pos())
            return
        self.rbScaleBox.hide()
        box = QRectF(event.buttonDownPos(), event.pos()).normalized()
        if box.width() < _LEAST_DRAG_PIXELS:
            return
        if box.height() < _LEAST_DRAG_PIXELS:  # A level drag means all of the height.
            box.setTop(0)
            box.setBottom(self.height())
        area = self.childGroup.mapRectFromParent(box).normalized()
        if self.selects:
            self.selected.emit(area)
        else:
            self.setRange(area, padding=0)
            self.sigRangeChangedManually.emit([True, True])
