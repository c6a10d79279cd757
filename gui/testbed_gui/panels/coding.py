"""The packet error rate by pass, and a turbo equalizer's transfer chart."""

from dataclasses import replace

from testbed.scoring.coded_theory import chart_span_db
from testbed.scoring.display.palette import colour
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report import Report
from testbed.scoring.report_text import code_text
from testbed.sweeps.curves import receiver_label
from testbed.views.pictures import transfer_chart_of
from testbed_gui.panels.error_rates import measured_series, whole_ticks
from testbed_gui.panels.plot import Plot, Series
from testbed_gui.widgets import column, plain_label, row


class CodingPanel:
    def __init__(self) -> None:
        self.rates = Plot("PER by pass", "Pass", "Packet error rate", log=True)
        self.chart = Plot("Transfer chart", "Feedback's error variance", "SINR, dB")
        self.chart.invertX()
        self.plots, self.caption = [self.rates, self.chart], plain_label()
        both = row(*self.plots, stretched=tuple(self.plots))
        self.widget = column(both, self.caption, stretched=(both,))

    def show(self, report: Report | None, shown: tuple[PacketResult, Measurement] | None) -> None:
        series, passes = [], 1
        for index, (name, result) in enumerate(report.receivers.items() if report else ()):
            rows, passes = [r.by_packets() for r in result.passes], max(passes, len(result.passes))
            series += measured_series(receiver_label(name), [r.number for r in rows], rows, index)
        # The plot is narrow, so only the curves are in its legend.
        self.rates.show_series(
            [s if s.line else replace(s, label=f" {s.label}") for s in series if len(s.x)]
        )
        whole_ticks(self.rates, range(1, passes + 1), most=8)
        chart = transfer_chart_of(*shown) if shown else {}
        self.chart.set_limits((0, 1), chart_span_db(chart) if chart else (-3, 3))
        self.chart.show_series(
            [
                Series(label, *line, colour(index), "-" if label == "passes" else "--")
                for index, (label, line) in enumerate(chart.items())
            ]
        )
        code = (report and code_text(report)) or ""
        need = "The chart needs frame.code, iterated-soft and the bits that were sent."
        lines = [code.removeprefix("Code:").strip(), "" if chart else need]
        self.caption.setText("\n".join(filter(None, lines)))
