"""The measurement in figures, with its warnings."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QLabel, QSizePolicy, QWidget

from testbed.views.connection import UNMUTED
from testbed.views.form import settings_text
from testbed.views.summary import Row, summary_rows
from testbed_gui.bench import Bench
from testbed_gui.panels.panel import Panel, Scene
from testbed_gui.widgets import Alert, column, scrolling, table_html


class SummaryPanel(Panel):
    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.table, self.warnings, spare = QLabel(), Alert(), QWidget()
        self.table.setTextFormat(Qt.TextFormat.RichText)
        self.table.setWordWrap(True)
        self.table.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        for label in (self.table, self.warnings):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            label.setWordWrap(True)
        body = column(self.table, self.warnings, spare, stretched=(spare,))
        body.setContentsMargins(4, 0, 2, 0)
        self.widget = area = scrolling(body)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def draw(self, scene: Scene) -> None:
        bench, report = scene.bench, scene.bench.report
        rows = [*_point_rows(bench), *(summary_rows(report) if report else ())]
        if (profile := bench.last_valid) and bench.uses_radio:
            units = (
                bench.units.get(uri or "", []) for uri in (profile.radio.uri, profile.radio.rx_uri)
            )
            rows += [each for unit in units for each in unit if each[0] != UNMUTED]
        if rows != self.rows:
            self.rows = rows
            self.table.setText(table_html(rows))
        self.warnings.say(
            "\n\n".join(report.warnings) if report and report.packets.detected else ""
        )


def _point_rows(bench: Bench) -> list[Row]:
    if (job := bench.measured) is None or job.batch is None:
        return []
    point = settings_text(job.point)
    return [("The sweep's latest batch of packets", ""), *[("At", point)] * bool(point)]
