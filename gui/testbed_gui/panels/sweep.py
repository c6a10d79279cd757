"""A sweep's grid, its progress and its curves as they grow."""

from PyQt5.QtWidgets import QComboBox, QLineEdit, QProgressBar, QPushButton

from testbed.sweeps.curves import axis_label, curves_of, is_number, x_key_of
from testbed.sweeps.results import Results, shown
from testbed_gui.panels.error_rates import measured_series
from testbed_gui.panels.plot import Plot, Series
from testbed_gui.widgets import column, plain_label, row

DEFAULT_GRID = "{channel.ebn0_db: [3, 4, 5, 6, 7, 8, 9]}"
_MOST_CURVES = 12
_RATES = {"BER": "Bit error rate", "PER": "Packet error rate"}


class SweepPanel:
    def __init__(self) -> None:
        self.plot = Plot("Sweep", "Eb/N0, dB", "Bit error rate", log=True)
        self.plot.set_limits((2.7, 9.3))
        self.plots = [self.plot]
        self.grid, self.folder = QLineEdit(DEFAULT_GRID), QLineEdit("sweep")
        self.grid.setToolTip(
            "The profile's sweep.over. Its other sweep keys say when a point ends."
        )
        self.folder.setToolTip("The results and the report go here. The same sweep resumes here.")
        self.start, self.progress = QPushButton("Sweep"), QProgressBar()
        self.start.setToolTip("Start the sweep, or resume it. Stop ends it.")
        self.progress.setRange(0, 1000)
        self.progress.setValue(0)
        self.rate = QComboBox()
        self.rate.addItems(_RATES)
        self.rate.setToolTip("Plot the bit error rate, or the packet error rate.")
        self.rate.currentIndexChanged.connect(self._redraw)
        self._results: Results | None = None
        over, into = plain_label("Over", wraps=False), plain_label("Folder", wraps=False)
        self.widget = column(
            self.plot,
            row(self.rate, over, self.grid, stretched=(self.grid,)),
            row(
                into, self.folder, self.start, self.progress, stretched=(self.folder, self.progress)
            ),
            stretched=(self.plot,),
        )

    def _redraw(self) -> None:
        if self._results is not None:
            self.show(self._results)

    def show(self, results: Results) -> None:
        self._results, key = results, x_key_of(results)
        by_packets = self.rate.currentText() == "PER"
        values = results.axes.get(key) or [results.value(0, key)]
        names = (
            []
            if all(map(is_number, values))
            else list(dict.fromkeys(shown(each[key]) for each in results.settings if key in each))
        )
        series: list[Series] = []
        for index, curve in enumerate(curves_of([results], key)[:_MOST_CURVES]):
            x = [
                names.index(mark.x) if names else mark.x if is_number(mark.x) else 0
                for mark in curve.marks
            ]
            rows = [mark.passes[-1] for mark in curve.marks]
            rows = [each.by_packets() for each in rows] if by_packets else rows
            series += measured_series(curve.legend, x, rows, index)
            if index == 0 and not by_packets and any(mark.bound for mark in curve.marks):
                bounds = [mark.bound or 0 for mark in curve.marks]
                series.append(
                    Series("bound, no interference", x, bounds, "#000000", ":", sets_scale=False)
                )
        self.plot.show_series(series)
        self.plot.setLabel("left", _RATES[self.rate.currentText()])
        self.plot.setLabel("bottom", axis_label(key))
        self.plot.getAxis("bottom").setTicks([list(enumerate(names))] if names else None)
        numbers = range(len(names)) if names else [*filter(is_number, values)] or [0]
        margin = 0.05 * (max(numbers) - min(numbers)) or 1
        self.plot.set_limits((min(numbers) - margin, max(numbers) + margin))
