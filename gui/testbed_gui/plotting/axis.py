"""An axis whose ticks stay true at any zoom: plain numbers, counts, names or decades."""

import math
from collections.abc import Sequence

import pyqtgraph as pg
from PyQt5.QtCore import QRectF

Ticks = list[tuple[float, list[float]]]  # For each level, its spacing and its values.
_END_PIXELS = {"left": (0, -9, 0, 9), "bottom": (-30, 0, 10, 0)}


def number_text(value: float, step: float) -> str:
    """With the digits that tell values this far apart."""
    return f"{value:z.{max(0, math.ceil(-math.log10(step) - 1e-9))}f}"


def rate_text(rate: float, digits: int = 2) -> str:
    mantissa, _, exponent = f"{rate:.{digits}e}".partition("e")
    return mantissa.rstrip("0").rstrip(".") + f"e{int(exponent)}" * bool(int(exponent))


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * each for each in (1, 2, 5, 10) if decade * each >= least)


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Axis(pg.AxisItem):  # type: ignore[misc]
    """A logarithmic one holds log10, so that all of a plot's items share one scale."""

    def __init__(self, side: str) -> None:
        self.is_log = self.is_counted = False
        self.least_ticks = 3.0
        self.names: Sequence[str] = ()
        super().__init__(side, maxTickLength=-4)
        self.enableAutoSIPrefix(False)
        self.setStyle(tickTextOffset=5)  # The two axes' first numbers would touch.
        self.setStyle(hideOverlappingLabels=False, textFillLimits=[(0, 2.0)])

    def updateAutoSIPrefix(self) -> None:
        """It has no prefix, and pyqtgraph would lay its label out again at each new range."""

    def boundingRect(self) -> QRectF:
        """With room for the numbers at its very ends, which pyqtgraph would leave out."""
        return QRectF(super().boundingRect()).adjusted(*_END_PIXELS[self.orientation])

    def tickValues(self, one: float, other: float, pixels: float) -> Ticks:
        low, high = sorted((one, other))
        if not (high > low and pixels > 0):
            return []
        letter = self.scene().font().pointSizeF() * 0.9
        if self.orientation == "left":
            room = pixels / (2.6 * letter)
        else:
            longest = max(len(number_text(each, (high - low) / 5)) for each in (low, high))
            room = pixels / (letter * (max([longest, *map(len, self.names)]) + 2.5))
        room = min(max(room, self.least_ticks), 12)
        if self.is_log:
            return [(high - low, self._rates(low, high, room))]
        step = _round_step(max((high - low) / room, float(self.is_counted or bool(self.names))))
        return [(step, _multiples(low, high, step))]

    @staticmethod
    def _rates(low: float, high: float, room: float) -> list[float]:
        if high - low < 0.7:
            step = _round_step((10**high - 10**low) / room)
            return [math.log10(each) for each in _multiples(10**low, 10**high, step) if each > 0]
        if high - low > 2 or room < 3 * (high - low):
            return _multiples(low, high, math.ceil((high - low) / (1.3 * room)))
        decades = range(math.floor(low), math.ceil(high))
        levels = (decade + math.log10(step) for decade in decades for step in (1, 2, 5))
        return [each for each in levels if low <= each <= high]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.is_log:
            return [rate_text(10**each, 4) for each in values]
        if self.names:
            named = dict(enumerate(self.names))
            return [named.get(round(each), "") for each in values]
        return [number_text(each, spacing) for each in values]
