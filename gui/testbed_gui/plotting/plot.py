"""The plot that every panel uses. Its items update in place."""

import html
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QEvent, QPoint, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QContextMenuEvent, QKeyEvent, QMouseEvent
from PyQt5.QtWidgets import QApplication, QFrame, QMenu

from testbed.views.charts.chart import BOUND, INK, THEORY, Chart, Raster, Series, Span
from testbed_gui.plotting.axis import Axis, number_text
from testbed_gui.plotting.dots import Dots
from testbed_gui.plotting.reading import reading_at
from testbed_gui.plotting.view import View
from testbed_gui.theme import shade
from testbed_gui.widgets import make_smaller, plain_label

# The first is clear, for what is not known.
SHADES = np.vstack(
    [[0] * 4, pg.colormap.get("viridis").getLookupTable(nPts=255, alpha=True)]
).astype(np.uint8)
_SYMBOLS = {"D": "d", "^": "t1", BOUND: "t", ".": "o"}  # Where pyqtgraph's name differs.
_SYMBOL_PIXELS = {".": 4, BOUND: 9, "|": 10}
_DASHES = {"-": Qt.PenStyle.SolidLine, "--": Qt.PenStyle.DashLine, ":": Qt.PenStyle.DotLine}
_DOTS = {",": (2, "90"), ".": (4, "ff")}  # Their size in pixels, and their opacity.
_RATE_DECADES = -15, 2
_MOST_ZOOM = 1e7
_KEY_PANS = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Down: (0, -1),
    Qt.Key.Key_Up: (0, 1),
}
_KEY_ZOOMS = {Qt.Key.Key_Plus: 0.7, Qt.Key.Key_Equal: 0.7, Qt.Key.Key_Minus: 1 / 0.7}
_Look = tuple[str, str, str | None, str | None]


def _look(series: Series) -> _Look:
    return series.label, series.colour, series.line, series.marker


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """It follows its chart's spans until the user zooms, and again after a double click."""

    export_asked = pyqtSignal(object)
    key_changed = pyqtSignal()
    zoomed = pyqtSignal()

    def __init__(self, name: str, *, labels_x: bool = True) -> None:
        self.chart, self.is_zoomed = Chart(name, "", ""), False
        self._pointer: QPoint | None = None
        self._lines: list[pg.InfiniteLine] = []
        axes = {side: Axis(side) for side in ("left", "bottom")}
        super().__init__(viewBox=(view := View()), axisItems=axes)
        self.view, self._labels_x = view, labels_x
        self._items: dict[_Look, tuple[Any, pg.ErrorBarItem | None]] = {}
        self._image, self._drawn_raster = pg.ImageItem(), tuple[object, ...]()
        self._image.setZValue(-1)
        self.addItem(self._image)
        self._sharers: list[Plot] = []
        self._lines = [pg.InfiniteLine(angle=angle) for angle in (90, 0)]
        for line in self._lines:
            self.addItem(line, ignoreBounds=True)
            line.hide()
        self.readout = plain_label(wraps=False)
        self.readout.setParent(self)
        self.readout.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.readout.setFrameShape(QFrame.Shape.Box)
        self.readout.setAutoFillBackground(True)
        self.readout.hide()
        make_smaller(self.readout)
        self.hideButtons()
        self.setMinimumSize(90, 60)
        self.setAccessibleName(name)
        self.getPlotItem().layout.setContentsMargins(2, 8, 10, 0 if labels_x else 6)
        view.sigRangeChangedManually.connect(self._on_zoom)
        view.reset_asked.connect(self.reset_view)
        view.sigResized.connect(self._draw_raster)
        self._take_colours()

    @property
    def series(self) -> dict[str, Series]:
        return {each.label: each for each in self.chart.series}

    @property
    def spans(self) -> tuple[Span, Span]:
        """What is in view, in the chart's own terms."""
        x, y = self.view.viewRange()
        y = [10**each for each in y] if self.chart.is_log else y
        (x0, x1), (y0, y1) = (
            x[:: 1 - 2 * self.view.xInverted()],
            y[:: 1 - 2 * self.view.yInverted()],
        )
        return (x0, x1), (y0, y1)

    def chart_in_view(self) -> Chart:
        """Without the room that a live image keeps to grow into."""
        chart = self.chart
        x_span, y_span = self.spans if self.is_zoomed else (chart.x_span, chart.y_span)
        if chart.raster and not self.is_zoomed:
            low, high = sorted(chart.raster.y_span)
            first, last = (min(max(each, low), high) for each in y_span)
            y_span = first, last
        return replace(chart, x_span=x_span, y_span=y_span)

    def share_x(self, other: "Plot") -> None:
        self._sharers.append(other)
        other._sharers.append(self)

    def show_chart(self, chart: Chart) -> None:
        before, self.chart = self.chart, chart
        if _axes_of(chart) != _axes_of(before):
            self._set_axes()
        elif not self.is_zoomed and (chart.x_span, chart.y_span) != (before.x_span, before.y_span):
            self._fit()
        self._draw_series()
        self._draw_raster()
        if _key_of(chart) != _key_of(before):
            self.key_changed.emit()
        self._read()

    def reset_view(self) -> None:
        for plot in (self, *self._sharers):
            plot.is_zoomed = False
            plot._fit()
            plot._draw_raster()
        self.zoomed.emit()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Show all", self.reset_view)
        menu.addAction("Export…", lambda: self.export_asked.emit(self))
        menu.popup(event.globalPos())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, (width, height) = Qt.Key(event.key()), np.ptp(self.view.viewRange(), axis=1) / 10
        if key == Qt.Key.Key_Home:
            self.reset_view()
        elif factor := _KEY_ZOOMS.get(key):
            self.view.scaleBy([factor if each else 1 for each in self.view.mouseEnabled()])
            self._on_zoom()
        elif step := _KEY_PANS.get(key):
            right, up = 1 - 2 * self.view.xInverted(), 1 - 2 * self.view.yInverted()
            self.view.translateBy(x=step[0] * right * width, y=step[1] * up * height)
            self._on_zoom()
        else:
            event.ignore()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        self._pointer = event.pos()
        self._read()

    def leaveEvent(self, event: QEvent) -> None:
        self._pointer = None
        self._read()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and self._lines:
            self._take_colours()
        super().changeEvent(event)

    def _take_colours(self) -> None:
        self.setBackground(QApplication.palette().base().color())
        for side in ("left", "bottom"):
            self.getAxis(side).setPen("#888888")
            self.getAxis(side).setTextPen(shade(INK))
        for line in self._lines:
            line.setPen(pg.mkPen(shade(THEORY), style=Qt.PenStyle.DotLine))
        self._remove(list(self._items))
        self._draw_series()
        self.key_changed.emit()

    def _set_axes(self) -> None:
        chart, left, bottom = self.chart, self.getAxis("left"), self.getAxis("bottom")
        left.is_log, bottom.is_counted, bottom.names = chart.is_log, chart.is_counted, chart.x_names
        # A constellation is known by its shape, and needs the room.
        for axis, label in ((left, chart.y_label), (bottom, chart.x_label * self._labels_x)):
            axis.setLabel(html.escape(label) * (not chart.is_square))
            axis.resizeEvent()  # Only this centres it.
            axis.picture = None
            axis.least_ticks = 5.5 if chart.is_square else 3
        bottom.setStyle(showValues=self._labels_x)
        self.showGrid(x=True, y=True, alpha=0.14)
        self.view.setAspectLocked(chart.is_square)
        self.view.invertX(chart.x_span[0] > chart.x_span[1])
        self.view.invertY(chart.y_span[0] > chart.y_span[1])
        self.is_zoomed = False
        self._fit()

    def _fit(self) -> None:
        x_span, y_span = sorted(self.chart.x_span), sorted(self._scaled(self.chart.y_span))
        width, height = float(np.ptp(x_span)), float(np.ptp(y_span))
        low, high = _RATE_DECADES if self.chart.is_log else (-1e12, 1e12)
        least = {"minXRange": width / _MOST_ZOOM, "minYRange": height / _MOST_ZOOM}
        self.view.setLimits(xMin=-1e12, xMax=1e12, yMin=low, yMax=high, **least)
        self.view.setRange(xRange=x_span, yRange=y_span, padding=0)
        self._fit_left_axis()

    def _fit_left_axis(self) -> None:
        """Not by its labels, which would move a live plot about, and a square one without end."""
        low, high = self.view.viewRange()[1]
        if self.chart.is_square:
            letters, title = 7.0 if self.is_zoomed else 3.0, 0.0
            for side in ("left", "bottom"):  # Whole numbers take less room.
                self.getAxis(side).is_counted = not self.is_zoomed
        else:
            plain = max(len(number_text(each, (high - low) / 8)) for each in (low, high))
            letters, title = 5 + 2 * self.is_zoomed if self.chart.is_log else max(4.5, plain), 1.4
        metrics = self.fontMetrics()
        width = round(letters * metrics.horizontalAdvance("0") + title * metrics.height())
        if (axis := self.getAxis("left")).fixedWidth != width:
            axis.setWidth(width)

    def _on_zoom(self) -> None:
        for plot in (self, *self._sharers):
            plot.is_zoomed = True
            if plot is not self:
                plot.view.setXRange(*self.view.viewRange()[0], padding=0)
            plot._fit_left_axis()
            plot._draw_raster()
        self._read()
        self.zoomed.emit()

    def _scaled(self, values: Any) -> Any:
        values = np.asarray(values, float)
        if not self.chart.is_log:
            return values
        return np.log10(np.where(values > 0, values, np.nan)).clip(_RATE_DECADES[0])

    def _remove(self, looks: list[_Look]) -> None:
        for look in looks:
            for item in filter(None, self._items.pop(look)):
                self.removeItem(item)

    def _draw_series(self) -> None:
        wanted = {_look(each): each for each in self.chart.series}
        self._remove([look for look in self._items if look not in wanted])
        for place, (look, series) in enumerate(wanted.items()):
            if look not in self._items:
                self._items[look] = _items_for(series)
                for item in filter(None, self._items[look]):
                    item.setZValue(place)
                    self.addItem(item)
            (curve, bars), x, y = (
                self._items[look],
                np.asarray(series.x, float),
                self._scaled(series.y),
            )
            count = len(y) if (drawn := np.isfinite(y)).any() else 0
            curve.setData(x[:count], y[:count], connect="finite")
            if bars and series.interval:
                low, high = map(self._scaled, series.interval)
                top, bottom = (high - y)[drawn], np.nan_to_num(y - low)[drawn]
                bars.setData(x=x[drawn], y=y[drawn], top=top, bottom=bottom)

    def _draw_raster(self) -> None:
        self._image.setVisible((raster := self.chart.raster) is not None)
        if raster is None:
            self._drawn_raster = ()
            return
        pixels = max(self.view.width(), 50), max(self.view.height(), 50)
        axes = zip(
            raster.values.shape,
            (raster.x_span, raster.y_span),
            self.view.viewRange(),
            pixels,
            strict=True,
        )
        pooled = [
            min(cells, math.ceil(cells * np.ptp(seen) / np.ptp(span) / room))
            for cells, span, seen, room in axes
        ]
        if (drawn := (raster, *pooled)) != self._drawn_raster:
            self._drawn_raster, shades = drawn, _shades_of(raster, pooled)
            self._image.setImage(shades, levels=None, autoLevels=False, lut=SHADES)
            grown = np.multiply(shades.shape, pooled) / raster.values.shape
            size = grown * np.diff([raster.x_span, raster.y_span]).ravel()
            self._image.setRect(QRectF(raster.x_span[0], raster.y_span[0], *size))

    def _read(self) -> None:
        pointer, area = self._pointer, self.view.sceneBoundingRect()
        is_inside = pointer is not None and area.contains(self.mapToScene(pointer))
        for part in (*self._lines, self.readout):
            part.setVisible(is_inside)
        if pointer is None or not is_inside:
            return
        place = self.view.mapSceneToView(self.mapToScene(pointer))
        pixel = np.ptp(self.view.viewRange(), axis=1) / (area.width(), area.height())
        reading = reading_at(self.chart, (place.x(), place.y()), tuple(pixel), self._scaled)
        for line, at in zip(self._lines, reading.place, strict=True):
            line.setValue(at)
        self.readout.setText(reading.text)
        self.readout.adjustSize()
        is_right = pointer.x() > area.center().x()
        self.readout.move(
            round(area.left()) if is_right else self.width() - self.readout.width(), 0
        )


def _axes_of(chart: Chart) -> tuple[object, ...]:
    return chart.x_label, chart.y_label, chart.is_log, tuple(chart.x_names)


def _key_of(chart: Chart) -> tuple[object, ...]:
    return *map(_look, chart.series), *chart.notes, chart.raster and chart.raster.levels


def _items_for(series: Series) -> tuple[Any, pg.ErrorBarItem | None]:
    colour, mark = shade(series.colour), series.marker or ""
    if mark in _DOTS and series.line is None:
        size_pixels, opacity = _DOTS[mark]
        return Dots(pg.mkColor(colour + opacity), size_pixels), None
    is_long, is_open = len(series.x) > 60, mark in (BOUND, "|")
    curve = pg.PlotDataItem(
        pen=series.line
        and pg.mkPen(colour, width=1 if is_long else 1.6, style=_DASHES[series.line]),
        symbol=_SYMBOLS.get(mark, series.marker),
        symbolSize=_SYMBOL_PIXELS.get(mark, 7),
        symbolBrush=None if is_open else colour,
        symbolPen=pg.mkPen(colour, width=1.5) if is_open else None,
        antialias=len(series.x) < 300,
        dynamicRangeLimit=None,
    )
    nothing = np.zeros(0)
    return curve, series.interval and pg.ErrorBarItem(x=nothing, y=nothing, pen=pg.mkPen(colour))


def _shades_of(raster: Raster, pooled: list[int]) -> Any:
    """A pixel shows the highest of its cells, so that no tone or burst falls between two."""
    low, high = raster.levels
    values = ((raster.values - low) * (254 / (high - low)) + 1).clip(1, 255)
    shades = np.fmax(values, 0).astype(np.uint8)
    for axis, size in enumerate(pooled):
        if size > 1:
            shades = np.maximum.reduceat(shades, np.arange(0, shades.shape[axis], size), axis)
    return shades
