"""The plot that every panel uses: series that update in place, and their export."""

import csv
import html
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QContextMenuEvent, QImage, QPainter
from PyQt5.QtSvg import QSvgGenerator
from PyQt5.QtWidgets import QMenu

from testbed.errors import DeviceError, InputError
from testbed.files import writing
from testbed.scoring.display.palette import COLOURS
from testbed.text import csv_label
from testbed_gui.panels.dots import Dots

ALERT = "#C8400A"
THEORY = "#555555"
_MARKERS = ("o", "s", "d", "t1", "p", "h", "+", "star")
_DASHES = {"-": Qt.PenStyle.SolidLine, "--": Qt.PenStyle.DashLine, ":": Qt.PenStyle.DotLine}
_DOTS = {"dot": (2, "90"), "large dot": (4, "ff")}
_LOWEST_DECADE = -12
_LEGEND_SCALE = 0.9
_CORNERS = ((1, 0), (0, 1), (0, 0), (1, 1))  # From the left, and from the top.


@dataclass(frozen=True, eq=False)
class Series:
    """The marker "t" is an upper bound. A label that starts with a space stays off the legend."""

    label: str
    x: Any
    y: Any
    colour: str = COLOURS[0]
    line: str | None = "-"
    marker: str | None = None
    interval: tuple[Any, Any] | None = None
    sets_scale: bool = True


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """A logarithmic one holds log10 with labels of its own, so that all items share one scale."""

    export_asked = pyqtSignal(object)

    def __init__(
        self, name: str, x_label: str, y_label: str, *, log: bool = False, spare_decades: int = 0
    ) -> None:
        """`spare_decades` leaves room for the legend, under points that fill the width."""
        super().__init__(background="w")
        self.plot_name, self._is_log, self._spare_decades = name, log, spare_decades
        self._x_label = x_label
        self.series: dict[str, Series] = {}
        self._items: dict[str, tuple[pg.PlotDataItem, pg.ErrorBarItem]] = {}
        self._image: pg.ImageItem | None = None
        self._decades: tuple[int, int] | None = None
        self._limits: tuple[float, ...] = ()
        self.setMenuEnabled(False)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        self.disableAutoRange()
        self.showGrid(x=True, y=True, alpha=0.12)
        self.setMinimumSize(110, 90)
        self.setToolTip(f"{name}. Right-click to export.")
        for side, label in (("bottom", x_label), ("left", y_label)):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen("#888888")
            axis.setTextPen("#222222")
            axis.setLabel(label)
            axis.setStyle(
                hideOverlappingLabels=side == "bottom",
                maxTickLevel=1,
                maxTextLevel=0 if log and side == "left" else 1,
            )
        self.getPlotItem().layout.setContentsMargins(2, 8, 10, 2)
        self._legend = self.addLegend(
            offset=(-2, 1), labelTextColor="#222222", labelTextSize="8pt", verSpacing=-7
        )
        self._corner = _CORNERS[0]
        self._legend.hide()
        self._legend.setScale(_LEGEND_SCALE)
        if log:
            self._fit_decades([])

    def show_series(self, series: list[Series]) -> None:
        """A note that several curves bring along is listed once."""
        series = list({each.label: each for each in series}.values())
        if [(s.label, s.colour) for s in series] != [
            (s.label, s.colour) for s in self.series.values()
        ]:
            self._make_items(series)
        self.series = {each.label: each for each in series}
        for each in series:
            curve, bars = self._items[each.label]
            x = np.asarray(each.x, float)
            y = self._scaled(each.y)
            count = len(y) if np.isfinite(y).any() else 0
            curve.setData(x[:count], y[:count], connect="finite")
            if each.interval is not None:
                (low, high), drawn = map(self._scaled, each.interval), np.isfinite(y)
                bars.setData(
                    x=x[drawn],
                    y=y[drawn],
                    top=(high - y)[drawn],
                    bottom=np.nan_to_num(y - low)[drawn],
                )
        if self._is_log:
            self._fit_decades([self._scaled(each.y) for each in series if each.sets_scale])
        if self._legend.isVisible():
            self._place_legend()

    def _place_legend(self) -> None:
        """In the corner where it hides the fewest points. A small gain is not worth a jump."""
        (left, right), (bottom, top) = self.viewRange()
        view, size = self.getViewBox().size(), self._legend.geometry().size() * _LEGEND_SCALE
        shown = self.series.values()
        across = np.concatenate([np.asarray(each.x, float) for each in shown])
        down = np.concatenate([self._scaled(each.y) for each in shown])
        across = (across - left) / (right - left) * view.width()
        across = view.width() - across if self.getViewBox().xInverted() else across
        down = (top - down) / (top - bottom) * view.height()

        def hidden(corner: tuple[int, int]) -> int:
            beside = np.abs(across - corner[0] * view.width()) < size.width()
            return int(np.sum(beside & (np.abs(down - corner[1] * view.height()) < size.height())))

        best = min(_CORNERS, key=hidden)
        if 2 * hidden(best) < hidden(self._corner):
            self._corner = best
            self._legend.anchor(best, best, (2 - 4 * best[0], 1 - 2 * best[1]))

    def show_image(
        self, values: Any, area: QRectF, levels: tuple[float, float], colours: Any
    ) -> None:
        """`values` is indexed by x and then y. None removes the image."""
        if self._image is None:
            self._image = pg.ImageItem()
            self._image.setZValue(-1)
            self.addItem(self._image)
        self._image.setVisible(values is not None)
        if values is not None:
            self._image.setImage(values, levels=levels, lut=colours)
            self._image.setRect(area)

    def align_left_axis(self) -> None:
        """So that plots above each other share their x."""
        self.getAxis("left").setWidth(
            self.fontMetrics().horizontalAdvance("-00.0") + 2 * self.fontMetrics().height()
        )

    def extend_x_label(self, ending: str) -> None:
        if (axis := self.getAxis("bottom")).labelText != (label := self._x_label + ending):
            axis.setLabel(label)
            axis.resizeEvent()  # Only this centres it.

    def set_legend_columns(self, count: int) -> None:
        self._legend.setColumnCount(count)

    def set_limits(self, x: tuple[float, float], y: tuple[float, float] | None = None) -> None:
        if (limits := (*x, *(y or ()))) != self._limits:  # A new range redraws the axes.
            self._limits = limits
            self.setRange(xRange=x, yRange=y, padding=0)

    def export(self, path: Path) -> None:
        kind = path.suffix.lower()
        if kind == ".csv":
            with writing(path), path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(self._rows())
        elif kind == ".png":
            image = QImage(self.size() * 2, QImage.Format.Format_RGB32)
            image.setDevicePixelRatio(2)
            self._paint_on(image)
            if not image.save(str(path)):
                raise DeviceError(f"cannot write {path}")
        elif kind == ".svg":
            with writing(path):
                path.touch()
            drawing = QSvgGenerator()
            drawing.setFileName(str(path))
            drawing.setResolution(self.logicalDpiX())
            drawing.setViewBox(self.rect())
            self._paint_on(drawing)
        else:
            raise InputError(f"end the name {path.name} in .csv, .png or .svg")

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Export…", lambda: self.export_asked.emit(self))
        menu.popup(event.globalPos())

    def _paint_on(self, device: Any) -> None:
        painter, area = QPainter(device), QRectF(self.rect())
        painter.fillRect(area, Qt.GlobalColor.white)
        self.scene().render(painter, area, self.mapToScene(self.rect()).boundingRect())
        painter.end()

    def _rows(self) -> list[list[Any]]:
        rows: list[list[Any]] = [["series", "x", "y", "interval_low", "interval_high"]]
        for each in self.series.values():
            label = csv_label(each.label.strip())
            points = zip(each.x, each.y, *(each.interval or ()), strict=True)
            rows += [[label, *map(float, point)] for point in points if math.isfinite(point[1])]
        if self._image is not None and self._image.isVisible():
            rows[0].append("value")
            for (i, k), value in np.ndenumerate(self._image.image):
                place = self._image.mapToParent(i + 0.5, k + 0.5)
                rows.append(["image", place.x(), place.y(), "", "", float(value)])
        return rows

    def _make_items(self, series: list[Series]) -> None:
        for pair in self._items.values():
            for item in pair:
                self.removeItem(item)
        self._items.clear()
        for each in series:
            curve = self._item_for(each)
            self.addItem(curve)
            bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), pen=pg.mkPen(each.colour))
            self.addItem(bars)
            self._items[each.label] = curve, bars
        self._legend.setVisible(bool(self._legend.items))

    @staticmethod
    def _item_for(series: Series) -> Any:
        if series.marker in _DOTS:
            size_pixels, opacity = _DOTS[series.marker]
            return Dots(pg.mkColor(series.colour + opacity), size_pixels)
        is_bound, width = series.marker == "t", 1 if len(series.x) > 60 else 1.6
        return pg.PlotDataItem(
            name=None if series.label.startswith(" ") else html.escape(series.label[:60]),
            pen=series.line and pg.mkPen(series.colour, width=width, style=_DASHES[series.line]),
            symbol=series.marker,
            symbolSize=(4 if series.label.startswith(" ") else 7) + 3 * is_bound,
            symbolBrush="w" if is_bound else series.colour,
            symbolPen=pg.mkPen(series.colour, width=1.5) if is_bound else None,
            antialias=True,
        )

    def _scaled(self, values: Any) -> Any:
        values = np.asarray(values, float)
        return (
            np.log10(np.where(values > 0, values, np.nan)).clip(_LOWEST_DECADE)
            if self._is_log
            else values
        )

    def _fit_decades(self, levels: list[Any]) -> None:
        shown = np.concatenate([[np.nan], *levels])
        shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.array([-4.5, -1.5])
        top = min(0, math.ceil(shown.max() + 0.1))
        bottom = min(math.floor(shown.min() - 0.1) - self._spare_decades, top - 2)
        if (bottom, top) != self._decades:
            self._decades, decades = (bottom, top), range(bottom, top + 1)
            minor = [(d + math.log10(step), "") for d in decades[:-1] for step in (2, 5)]
            self.getAxis("left").setTicks([[(d, f"1e{d}" if d else "1") for d in decades], minor])
            self.setYRange(bottom, top, padding=0.06 if self.height() > 180 else 0.16)
