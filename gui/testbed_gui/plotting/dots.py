"""Thousands of points in one call to Qt. A scatter item takes ten times as long."""

from typing import Any

import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPen, QPolygonF


class Dots(pg.GraphicsObject):  # type: ignore[misc]
    def __init__(self, colour: QColor, size_pixels: float) -> None:
        super().__init__()
        self._colour, self._size_pixels, self._points = colour, size_pixels, QPolygonF()

    def setData(self, x: Any, y: Any, **_: object) -> None:
        self._points = pg.functions.create_qpolygonf(len(x))
        if len(x):
            values = pg.functions.ndarray_from_qpolygonf(self._points)
            values[:, 0], values[:, 1] = x, y
        self.update()

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def viewTransformChanged(self) -> None:
        self.prepareGeometryChange()
        super().viewTransformChanged()

    def paint(self, painter: QPainter, *_: object) -> None:
        points = painter.transform().map(self._points)
        painter.resetTransform()
        painter.setPen(QPen(self._colour, self._size_pixels, cap=Qt.PenCapStyle.SquareCap))
        painter.drawPoints(points)
