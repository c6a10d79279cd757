"""A radio's dials: a value that is typed with its unit, and the level meter."""

from PyQt5.QtCore import QRectF, QSize, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QWheelEvent
from PyQt5.QtWidgets import QAbstractSpinBox, QWidget

from testbed.views.spectra import Level

_LEAST_DBFS = -70  # One step of a 12-bit converter is at -66.
_CLIPPING_DBFS, _WEAK_DBFS = -0.1, -30  # Of the peak.
_GOOD, _WEAK, _CLIPPING = "#2FA876", "#E69F00", "#E5401A"


class Quantity(QAbstractSpinBox):
    """It hands on what was typed, so that it takes whatever a profile does."""

    edited = pyqtSignal(str, str)

    def __init__(self, key: str, step: float, widest: str) -> None:
        super().__init__()
        self._key, self._step, self._shown = key, step, ""
        self._value: float | None = None
        self.setFixedWidth(self.fontMetrics().horizontalAdvance(widest) + 26)
        self.editingFinished.connect(lambda: self._hand_on(self.text().strip()))

    def show_value(self, value: float | None, text: str) -> None:
        self._value, self._shown = value, text
        if editor := self.lineEdit():
            editor.setText(text)

    def stepEnabled(self) -> QAbstractSpinBox.StepEnabled:
        flags = QAbstractSpinBox.StepEnabledFlag
        both = QAbstractSpinBox.StepEnabled(flags.StepUpEnabled) | flags.StepDownEnabled
        return QAbstractSpinBox.StepEnabled() if self._value is None else both

    def stepBy(self, steps: int) -> None:
        if self._value is not None:
            self._hand_on(f"{self._value + steps * self._step:.12g}")

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        """A wheel that merely passes by must not raise a transmitter's gain."""

    def _hand_on(self, text: str) -> None:
        if not text:
            self.show_value(self._value, self._shown)
        elif text != self._shown:
            self._shown = text
            self.edited.emit(self._key, text)


class LevelMeter(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.level: Level | None = None
        self.setAccessibleName("Received level")

    @property
    def text(self) -> str:
        if self.level is None:
            return "no samples"
        return f"{self.level.mean_dbfs:z.0f} dBFS" + ", clips" * (
            self.level.peak_dbfs > _CLIPPING_DBFS
        )

    def show_level(self, level: Level | None) -> None:
        if level != self.level:
            self.level = level
            self.update()

    def sizeHint(self) -> QSize:
        metrics = self.fontMetrics()
        return QSize(metrics.horizontalAdvance("-00 dBFS, clips") + 8, metrics.height() + 8)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, area = QPainter(self), QRectF(self.rect()).adjusted(0, 1, -1, -2)
        painter.fillRect(area, self.palette().base())
        if self.level is not None:
            mean, peak = (area.width() * min(max(1 - db / _LEAST_DBFS, 0), 1) for db in self.level)
            peak_dbfs = self.level.peak_dbfs
            colour = QColor(
                _CLIPPING
                if peak_dbfs > _CLIPPING_DBFS
                else _WEAK
                if peak_dbfs < _WEAK_DBFS
                else _GOOD
            )
            painter.fillRect(QRectF(peak - 2, area.top(), 2, area.height()), colour)
            colour.setAlpha(150)
            painter.fillRect(QRectF(0, area.top(), mean, area.height()), colour)
        painter.drawText(area, Qt.AlignmentFlag.AlignCenter, self.text)
        painter.setPen(self.palette().mid().color())
        painter.drawRect(area)
