"""The spectrum, with its max hold and its marker, and the waterfall."""

import math
from dataclasses import dataclass, replace

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.scoring.display.palette import colour
from testbed.views.charts.chart import ALERT, INK, Chart, Raster, Series, Span
from testbed.views.spectra import (
    HANN_BINS,
    WATERFALL_ROWS,
    FrequencyAxis,
    Spectra,
    decibels,
    hertz_text,
)

_MOST_RANGE_DB = 100


@dataclass(frozen=True)
class SpectrumView:
    averaged_rows: int = 4
    holds_max: bool = False
    shows_rf: bool = True
    marker_hz: float | None = None  # From the carrier.

    def axis(self, spectra: Spectra) -> FrequencyAxis:
        carrier_hz = spectra.carrier_hz * self.shows_rf
        return FrequencyAxis(spectra.rate_hz, carrier_hz, spectra.measurement.capture.is_real)


def level_span(*shown: Floats, least_db: float = 30) -> Span:
    """From the noise to the highest level, in steps of 10 dB. Zeros do not count as noise."""
    top = 10 * math.ceil(max(float(each.max()) for each in shown) / 10 + 0.1)
    heard = (each[each > top - _MOST_RANGE_DB] for each in shown)
    floor = min((float(np.quantile(each, 0.05)) for each in heard if each.size), default=top)
    bottom = 10 * math.floor(floor / 10 - 0.1)
    return bottom, max(top, bottom + least_db)


def spectrum_charts(spectra: Spectra | None, view: SpectrumView) -> tuple[Chart, Chart]:
    spectrum = Chart("Spectrum", "Frequency", "Level, dBFS", y_span=(-80, 0))
    waterfall = Chart("Waterfall", "Frequency", "Age, s", y_span=(1, 0))
    if spectra is None or (mean := spectra.mean(view.averaged_rows)) is None:
        return spectrum, waterfall
    axis, scale_db = view.axis(spectra), spectra.full_scale_db
    places, numbers = axis.of_bins(spectra.bins), spectra.measurement.capture.channels
    traces = [
        Series(f"antenna {number}" if len(mean) > 1 else "mean", places, each, colour(index))
        for index, (number, each) in enumerate(
            zip(numbers or range(len(mean)), decibels(mean) - scale_db, strict=True)
        )
    ]
    if view.holds_max and (greatest := spectra.greatest) is not None:
        traces.append(Series("max hold", places, decibels(greatest.max(axis=0)) - scale_db, ALERT))
    span = level_span(*(each.y for each in traces))
    resolution = hertz_text(HANN_BINS * spectra.rate_hz / spectra.bins, 2)
    spectrum = replace(spectrum, x_label=axis.label, x_span=axis.span, series=traces, y_span=span)
    spectrum = replace(spectrum, notes=[f"RBW {resolution}"])
    waterfall = replace(waterfall, x_label=axis.label, x_span=axis.span)
    rows, age_s = spectra.waterfall()
    if len(rows):
        raster = Raster("level", "dBFS", rows.T, axis.edges(spectra.bins), (0, age_s), span)
        # Doubling, so that the axis seldom moves while the rows fill up.
        shown_s = (
            age_s if spectra.measurement.capture.sample_count else _room(len(rows)) * spectra.row_s
        )
        waterfall = replace(waterfall, raster=raster, y_span=(shown_s, 0))
    return _marked(spectrum, spectra, view), waterfall


def _room(rows: int) -> int:
    return next(each for each in (WATERFALL_ROWS // n for n in (8, 4, 2, 1)) if each >= rows)


def _marked(chart: Chart, spectra: Spectra, view: SpectrumView) -> Chart:
    if view.marker_hz is None:
        return chart
    index = round((view.marker_hz / spectra.rate_hz + 0.5) * spectra.bins)
    index = min(max(index, 0), spectra.bins - 1)
    place, levels_db = chart.series[0].x[index], [each.y[index] for each in chart.series]
    axis = view.axis(spectra)
    decimals = max(0, 1 - math.floor(math.log10(np.ptp(chart.series[0].x[:2]))))
    readings = ", ".join(
        f"{each.label} {level_db:.1f}"
        for each, level_db in zip(chart.series, levels_db, strict=True)
    )
    marks = Series("marker", [place] * len(levels_db), levels_db, INK, None, "D")
    caption = f"Marker at {place:z.{decimals}f} {axis.unit}: {readings} dBFS"
    return replace(chart, series=[*chart.series, marks], caption=caption)


def peak_place(chart: Chart, span: Span) -> float | None:
    """Where the highest trace is highest, within this much of the axis."""
    if not (traces := [each for each in chart.series if each.line]):
        return None
    places, levels_db = traces[0].x, np.max([each.y for each in traces], axis=0)
    is_inside = (places >= min(span)) & (places <= max(span))
    return float(places[np.argmax(np.where(is_inside, levels_db, -np.inf))])
