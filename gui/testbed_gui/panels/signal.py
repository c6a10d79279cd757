"""The signal itself: its spectrum, and the channel that it came through."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF

from testbed.scoring.display.palette import colour
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.views.pictures import Scope, responses_of, shown_antenna
from testbed_gui.panels.plot import Plot, Series
from testbed_gui.widgets import column

_SHADES = pg.colormap.get("viridis").getLookupTable(nPts=256)
_LEGEND_COLUMNS = 4  # The plot is too low for a row for each antenna.


class SpectrumPanel:
    def __init__(self) -> None:
        self.spectrum = Plot("Spectrum", "", "dBFS")
        self.spectrum.set_legend_columns(_LEGEND_COLUMNS)
        self.waterfall = Plot("Waterfall", "Frequency, kHz", "Rows ago")
        self.waterfall.showGrid(x=False, y=False)
        self.waterfall.invertY(True)
        self.plots = [self.spectrum, self.waterfall]
        for plot in self.plots:
            plot.align_left_axis()
        self.widget = column(*self.plots, stretched=tuple(self.plots))

    def show(self, scope: Scope) -> None:
        rows, khz = scope.waterfall_db(), scope.frequencies_hz / 1e3
        if not len(rows):
            self.spectrum.show_series([])
            self.waterfall.show_image(None, QRectF(), (0, 1), _SHADES)
            return
        spectra = scope.spectra_db
        shown = [rows, *spectra.values()]
        top = 5 * math.ceil(max(each.max() for each in shown) / 5 + 0.2)
        # Not that of an antenna that gives only zeros.
        floors = [floor for each in shown if (floor := np.quantile(each, 0.05)) > top - 90]
        bottom = min(top - 20, 5 * math.floor(min(floors, default=top - 90) / 5))
        span = (khz[0], -khz[0])
        label = {1: " spectrum", 2: "antenna {}"}.get(len(spectra), "{}")
        legend_rows = math.ceil(len(spectra) / _LEGEND_COLUMNS) * (len(spectra) > 1)
        self.spectrum.show_series(
            [
                Series(label.format(n), khz, levels, colour(place))
                for place, (n, levels) in enumerate(spectra.items())
            ]
        )
        self.spectrum.set_limits(span, (bottom, top + legend_rows * (top - bottom) / 4))
        self.waterfall.show_image(
            rows[::-1].T, QRectF(khz[0], 0, -2 * khz[0], len(rows)), (bottom, top), _SHADES
        )
        self.waterfall.set_limits(span, (0, len(rows)))


class ChannelPanel:
    def __init__(self) -> None:
        self.impulse = Plot("Impulse response", "Delay, symbols", "Size")
        self.frequency = Plot("Frequency response", "Frequency, kHz", "dB")
        self.plots = [self.impulse, self.frequency]
        for plot in self.plots:
            plot.align_left_axis()
        self.widget = column(*self.plots, stretched=tuple(self.plots))

    def show(self, shown: tuple[PacketResult, Measurement] | None) -> None:
        impulses, responses = [], []
        antenna = shown_antenna(*shown) if shown else None
        where = "" if antenna is None else f" (antenna {antenna})"
        for plot in self.plots:
            plot.extend_x_label(where)
        for label, ((delays, sizes), (hertz, levels_db)) in (
            responses_of(*shown) if shown else {}
        ).items():
            shade, line = (colour(1), "--") if label == "true" else (colour(0), "-")
            impulses.append(Series(label, delays, sizes, shade, line))
            responses.append(Series(f" {label}", hertz / 1e3, levels_db, shade, line))
            self.impulse.set_limits(
                (-0.5, delays[-1] + 0.5), (0, 0.5 * math.ceil(2.1 * impulses[0].y.max()))
            )
            self.frequency.set_limits((hertz[0] / 1e3, hertz[-1] / 1e3), (-25, 15))
        self.impulse.show_series(impulses)
        self.frequency.show_series(responses)
