"""A recording from end to end: its power and its spectrogram, with the packets marked."""

from collections.abc import Iterator
from dataclasses import replace

import pyqtgraph as pg
from PyQt5.QtCore import QObject, QRectF, pyqtSignal

from testbed.errors import TestbedError
from testbed.views.charts.chart import Chart
from testbed.views.charts.recording import recording_charts, with_packets
from testbed.views.open_file import OpenFile, centre_setting, reading_of
from testbed.views.overview import Overview
from testbed.views.source import Source
from testbed.views.spectra import FrequencyAxis
from testbed_gui.bench import Bench
from testbed_gui.errands import Errands
from testbed_gui.panels.panel import Panel, Scene, stacked
from testbed_gui.widgets import Caption, once_settled

_SETTLE_MS = 200  # After the last turn of the wheel, before the part in view is read again.
_WHOLE_BAND = 0.8  # A box that is taller chooses no band.
_HINT = "Click for a packet, drag to choose a part, Shift-drag to pan."


class _Signals(QObject):
    read = pyqtSignal()
    sought = pyqtSignal(object)  # A sample, which may not fit Qt's integers.
    part_chosen = pyqtSignal(dict)


class RecordingPanel(Panel):
    def __init__(self, bench: Bench, errands: Errands) -> None:
        self._bench, self._errands, self.signals = bench, errands, _Signals()
        self.plots = self.power, self.spectrogram = stacked("Power", "Spectrogram")
        self.place = Caption()
        self.lay_out(*self.plots, below=(self.place,))
        self.file: OpenFile | None = None
        self.whole: Overview | None = None
        self.detail: Overview | None = None  # Of the part in view, once it is zoomed.
        self.band_cycles: tuple[float, float] | None = None
        self._reading: tuple[object, ...] = ()
        self._charted: tuple[tuple[object, ...], tuple[Chart, Chart]] | None = None
        self._regions = [
            pg.LinearRegionItem(movable=False, brush="#56B4E940", pen="#56B4E9") for _ in self.plots
        ]
        self._band = pg.LinearRegionItem(
            orientation="horizontal", movable=False, brush="#ffffff18", pen="w"
        )
        self._settled = once_settled(self.widget, _SETTLE_MS, self._read_detail)
        self.spectrogram.addItem(self._band, ignoreBounds=True)
        self.power.view.setMouseEnabled(y=False)
        for plot, region in zip(self.plots, self._regions, strict=True):
            plot.addItem(region, ignoreBounds=True)
            plot.view.selects = True
            plot.view.clicked.connect(lambda time_s, _: self._seek(time_s))
            plot.zoomed.connect(self._on_zoom)
        self.power.view.selected.connect(lambda box: self._choose(box, has_band=False))
        self.spectrogram.view.selected.connect(lambda box: self._choose(box, has_band=True))

    @property
    def _axis(self) -> FrequencyAxis:
        return self.file.axis(self._bench.last_valid) if self.file else FrequencyAxis(2)

    def show_source(self, source: Source, *, is_new: bool) -> None:
        """Nothing of another file, or of another way to read this one, stays."""
        if (reading := reading_of(source)) == self._reading and not is_new:
            return
        self._reading, self.file, self.whole, self.detail, self.band_cycles = (
            reading,
            None,
            None,
            None,
            None,
        )
        self.power.reset_view()
        self._errands.cancel("overview")
        if source.capture:

            def read() -> Iterator[OpenFile | Overview | None]:
                yield (file := OpenFile.of(source))
                yield from file.overviews()

            self._errands.stream("overview", read, self._take, self._fail)

    def _take(self, news: OpenFile | Overview) -> None:
        if isinstance(news, OpenFile):
            self.file = news
            self._bench.offer(news.choices)
            self.signals.read.emit()
        else:
            self.whole = news
            self.redraw()

    def _fail(self, error: Exception) -> None:
        if not (self._bench.problem and isinstance(error, TestbedError)):  # That says the same.
            self._bench.failure = error
            self.signals.read.emit()

    def _on_zoom(self) -> None:
        self._errands.cancel("detail")
        if self.detail and not self.power.is_zoomed:
            self.detail = None
        self._settled.start()
        self.redraw()

    def _read_detail(self) -> None:
        if self.file is None or not self.power.is_zoomed:
            return
        source, rate_hz, (first_s, last_s) = (
            self._bench.source,
            self._axis.rate_hz,
            self.power.spans[0],
        )
        part = range(round(first_s * rate_hz), round(last_s * rate_hz))

        def take(detail: Overview) -> None:
            self.detail = detail
            self.redraw()

        self._errands.stream(
            "detail", lambda: OpenFile.of(source).overviews(part), take, self._fail
        )

    def draw(self, scene: Scene) -> None:
        axis, overview = self._axis, self.detail or self.whole
        samples = self.file.recording.sample_count if self.file else 2
        if self._charted is None or self._charted[0] != (overview, axis, samples):
            self._charted = (overview, axis, samples), recording_charts(overview, axis, samples)
        power, spectrogram = self._charted[1]
        view = self.power.spans[0] if self.power.is_zoomed else power.x_span
        power = with_packets(power, scene.history, scene.shown, axis.rate_hz, view)
        if (
            self.file
            and not self.file.rate_hz
            and "waveform.sample_rate_hz" not in scene.bench.source.changes
        ):
            power = replace(
                power, notes=[f"The file gives no rate, so {axis.rate_hz / 1e6:g} MS/s is assumed."]
            )
        self.power.show_chart(power)
        self.spectrogram.show_chart(spectrogram)
        self._show_choice(axis, power.x_span[1])
        self.place.say(
            "  |  ".join(filter(None, [self._packet_text(scene), spectrogram.caption, _HINT]))
        )

    def _packet_text(self, scene: Scene) -> str:
        if scene.shown is None:
            return ""
        reception = scene.shown.result.scored.reception
        what = "A frame" if reception.header is None else f"Packet {reception.number}"
        return f"{what} at {reception.measurements.start_sample / self._axis.rate_hz:.6g} s"

    def _show_choice(self, axis: FrequencyAxis, duration_s: float) -> None:
        part = self._bench.last_valid.capture if self._bench.last_valid else None
        for region in self._regions:
            region.setVisible(bool(part and (part.start_s or part.duration_s)))
            if part:
                region.setRegion(
                    (part.start_s, min(duration_s, part.start_s + (part.duration_s or duration_s)))
                )
        self._band.setVisible(self.band_cycles is not None)
        if self.band_cycles:
            self._band.setRegion([axis.place_of(each) for each in self.band_cycles])

    def _seek(self, time_s: float) -> None:
        if self.file:
            self.signals.sought.emit(round(time_s * self._axis.rate_hz))

    def choose_all(self) -> None:
        self.band_cycles = None
        self.power.reset_view()
        self.signals.part_chosen.emit({"capture.start_s": 0, "capture.duration_s": None})

    def _choose(self, box: QRectF, *, has_band: bool) -> None:
        if self.file is None or (overview := self.detail or self.whole) is None:
            return
        axis, whole = self._axis, range(self.file.recording.sample_count)
        first, end = (max(0, round(each * axis.rate_hz)) for each in (box.left(), box.right()))
        if not (part := whole[first:end]):
            return
        settings = {
            "capture.start_s": part.start / axis.rate_hz,
            "capture.duration_s": len(part) / axis.rate_hz,
        }
        low, high = (axis.offset_hz(each) / axis.rate_hz for each in (box.top(), box.bottom()))
        has_band = has_band and box.height() < _WHOLE_BAND * (axis.span[1] - axis.span[0])
        self.band_cycles = (low, high) if has_band else None
        if has_band and (profile := self._bench.last_valid):
            report, centre = self._bench.report, profile.waveform.center_offset_hz / axis.rate_hz
            if not (
                report and report.packets.detected and low < centre < high
            ):  # It is right already.
                settings |= centre_setting(
                    profile, overview.centre_cycles(part, (low, high)) * axis.rate_hz
                )
        self.signals.part_chosen.emit(settings)
