"""The error rates: by pass, over time, by user, and of a coded link's packets."""

from testbed.views.charts.coding import turbo_chart
from testbed.views.charts.rates import history_charts, packet_rate_chart, passes_chart, users_chart
from testbed_gui.panels.panel import Panel, Scene, stacked
from testbed_gui.plotting.plot import Plot
from testbed_gui.widgets import row


class PassesPanel(Panel):
    def __init__(self) -> None:
        self.plots = (plot := Plot("By pass"),)
        self.plot = plot
        self.lay_out(plot)

    def draw(self, scene: Scene) -> None:
        bench = scene.bench
        passes = bench.last_valid.passes if bench.last_valid and not bench.report else 1
        self.plot.show_chart(passes_chart(bench.live, bench.held, passes))


class HistoryPanel(Panel):
    def __init__(self) -> None:
        self.plots = self.ber, self.evm = stacked("BER over time", "EVM over time")
        self.lay_out(*self.plots)

    def draw(self, scene: Scene) -> None:
        ber, evm = history_charts(scene.history, scene.bench.live)
        self.ber.show_chart(ber)
        self.evm.show_chart(evm)
        report = scene.bench.report
        self.ber.setVisible(report is None or report.packets.scored > 0)


class UsersPanel(Panel):
    def __init__(self) -> None:
        self.plots = (plot := Plot("BER by user"),)
        self.plot = plot
        self.lay_out(plot)

    def draw(self, scene: Scene) -> None:
        self.plot.show_chart(users_chart(scene.bench.report, scene.receiver, scene.pass_number))


class CodingPanel(Panel):
    def __init__(self) -> None:
        self.plots = self.rates, self.chart = Plot("PER by pass"), Plot("Transfer chart")
        self.lay_out(row(*self.plots, stretched=self.plots))

    def draw(self, scene: Scene) -> None:
        self.rates.show_chart(packet_rate_chart(scene.bench.live))
        self.chart.show_chart(turbo_chart(scene.shown))
