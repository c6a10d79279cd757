"""Asks which plot to export, under what title and at what size."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from PyQt5.QtWidgets import QComboBox, QDoubleSpinBox, QLineEdit, QWidget

from testbed.views.charts.chart import Chart
from testbed_gui.dialogs import files
from testbed_gui.dialogs.dialog import Dialog
from testbed_gui.widgets import form, plain_label

Size = tuple[float, float]
USUAL_SIZE_CM = 16.0, 10.0
_SIDES_CM = 7, 60


class ExportDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        charts: Sequence[tuple[Chart, str]],
        first: int,
        size_cm: Size,
        save: Callable[[Chart, Path, Size, str], object],
    ) -> None:
        """Each chart comes with what it was measured on."""
        super().__init__(parent, "Export a plot", "Save as…")
        self._charts, self._save = charts, save
        self.plot, self.title, self.origin = QComboBox(), QLineEdit(), QLineEdit()
        self.sides = QDoubleSpinBox(), QDoubleSpinBox()
        for side, length_cm in zip(self.sides, size_cm, strict=True):
            side.setRange(*_SIDES_CM)
            side.setDecimals(1)
            side.setSuffix(" cm")
            side.setValue(length_cm)
        self.plot.currentIndexChanged.connect(self._name)
        self.plot.addItems(chart.title for chart, _ in charts)
        self.plot.setCurrentIndex(first)
        rows = {"&Plot": self.plot, "&Title": self.title, "S&ubtitle": self.origin}
        self.lay_out(
            form(rows | {"&Width": self.sides[0], "&Height": self.sides[1]}),
            plain_label(
                "PDF, SVG and PNG show what was in view, on white. CSV holds all its values."
            ),
        )
        self.widen_to(60)

    def _name(self, index: int) -> None:
        chart, origin = self._charts[index]
        self.title.setText(chart.title)
        self.origin.setText(origin)
        self.origin.setCursorPosition(0)

    def accept(self) -> None:
        if path := files.file_to_save(self, "Export", files.FIGURES):
            chart = replace(self._charts[self.plot.currentIndex()][0], title=self.title.text())
            self._save(
                chart, path, (self.sides[0].value(), self.sides[1].value()), self.origin.text()
            )
            super().accept()
