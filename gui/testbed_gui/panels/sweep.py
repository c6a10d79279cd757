"""A sweep's curves as they grow, and its progress."""

from PyQt5.QtWidgets import QComboBox, QProgressBar, QPushButton

from testbed.views.charts.sweep import sweep_chart
from testbed_gui.panels.panel import Panel, Scene
from testbed_gui.plotting.plot import Plot
from testbed_gui.widgets import row


class SweepPanel(Panel):
    def __init__(self) -> None:
        self.plots = (plot := Plot("Sweep"),)
        self.plot, self.set_up, self.progress = plot, QPushButton("Sweep…"), QProgressBar()
        self.set_up.setToolTip("Set up a sweep, and start or resume it. Stop ends it.")
        self.progress.setRange(0, 1000)
        self.progress.setValue(0)
        self.rate = QComboBox()
        self.rate.addItems(["BER", "PER"])
        self.rate.setToolTip("Plot the bit error rate, or the packet error rate.")
        self.rate.currentIndexChanged.connect(self.redraw)
        self._drawn: tuple[object, ...] = ()
        self.lay_out(
            plot, below=(row(self.set_up, self.rate, self.progress, stretched=(self.progress,)),)
        )

    def draw(self, scene: Scene) -> None:
        job, by_packets = scene.bench.swept, self.rate.currentText() == "PER"
        self.progress.setValue(round(1000 * job.share_done) if job else 0)
        results = job.results if job else None
        if not self._drawn or results is not self._drawn[0] or by_packets != self._drawn[1]:
            self._drawn = results, by_packets
            self.plot.show_chart(sweep_chart(results, by_packets=by_packets))
