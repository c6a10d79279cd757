"""The key to one plot or several. It stands beneath them, so that it hides no data."""

import html

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor
from PyQt5.QtWidgets import QLabel, QSizePolicy

from testbed.views.charts.chart import Raster, Series
from testbed_gui.plotting.plot import SHADES, Plot
from testbed_gui.theme import shade
from testbed_gui.widgets import make_smaller

_LINES = {"-": "━", "--": "╍╍", ":": "┅┅", None: ""}
_MARKS = dict(zip("osD^pv,.|x", "●■◆▲⬟▽··|×", strict=True)) | {".": "▪", None: ""}
_LONGEST_LABEL, _SHORT_NOTE = 70, 45
_SCALE_STEPS = 8


class Legend(QLabel):
    def __init__(self, *plots: Plot) -> None:
        super().__init__()
        self._plots = plots
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        make_smaller(self)
        for plot in plots:
            plot.key_changed.connect(self._write)

    def _write(self) -> None:
        charts = [plot.chart for plot in self._plots]
        entries = {each.label: _series_entry(each) for chart in charts for each in chart.series}
        entries |= {c.raster.label: _raster_entry(c.raster) for c in charts if c.raster}
        notes = dict.fromkeys(note for chart in charts for note in chart.notes)
        said = [*entries.values(), *map(_note_entry, notes)]
        self.setText(" &nbsp; ".join(said))


def _unbroken(text: str) -> str:
    cut = text if len(text) <= _LONGEST_LABEL else text[:_LONGEST_LABEL] + "…"
    return html.escape(cut).replace(" ", "&nbsp;")


def _note_entry(note: str) -> str:
    return f"<i>{_unbroken(note) if len(note) < _SHORT_NOTE else html.escape(note)}</i>"


def _series_entry(series: Series) -> str:
    look = (
        _LINES[series.line]
        if series.marker in (None, ".") and series.line
        else _MARKS[series.marker]
    )
    mark = f'<b style="color: {shade(series.colour)}">{look}</b>'
    return f"<nobr>{mark}&nbsp;{_unbroken(series.label)}</nobr>"


def _raster_entry(raster: Raster) -> str:
    colours = (QColor(*rgba).name() for rgba in SHADES[1 :: 254 // (_SCALE_STEPS - 1)].tolist())
    scale = "".join(f'<span style="background: {each}">&nbsp;</span>' for each in colours)
    low, high = raster.levels
    start = _unbroken(f"{raster.label} {low:g} ")
    return f"<nobr>{start}{scale}&nbsp;{high:g}&nbsp;{raster.unit}</nobr>"
