"""Runs a job on a thread of its own. It knows no Qt; the window looks in when it draws."""

import copy
import time
from collections.abc import Callable
from pathlib import Path
from threading import Thread

from testbed.dsp.arrays import Complexes
from testbed.errors import expected_failures
from testbed.jobs.monitor import Monitor
from testbed.jobs.pools import worker_count
from testbed.profile.model import Profile
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report import Report
from testbed.sweeps import jobs
from testbed.sweeps.batch import Batch
from testbed.sweeps.results import Results
from testbed.sweeps.runner import SweepOptions
from testbed.views.charts.coding import prepare_transfer_chart
from testbed.views.connection import unit_rows
from testbed.views.form import settings_of
from testbed.views.history import History, Shown
from testbed.views.on_air import Radio, Transmitter
from testbed.views.picture import ArrivingPicture, Pixels
from testbed.views.source import Source
from testbed.views.spectra import Spectra
from testbed.views.summary import Row
from testbed_gui.errands import WINDOW

_REPORT_INTERVAL_S = 0.2
# Until this many packets' worth of samples has been read, none found means nothing yet.
_PATIENCE_PACKETS = 10
_STOP_PATIENCE_S = 0.5  # For a listener to analyse what it has heard.


class Worker(Thread):
    """Only the newest packet and report are kept, so a slow window drops pictures, not counts."""

    def __init__(
        self, job: Callable[["Worker"], object], profile: Profile | None = None, data: str = ""
    ) -> None:
        """`data` names what it is to put on the air, if anything."""
        super().__init__(name="testbed-worker")
        self._job, self.profile, self.data = job, profile, data
        self.transmitter: Transmitter | None = None
        self.monitor = Monitor(
            on_progress=self._on_progress,
            on_arrival=self._on_arrival,
            on_radio=self._on_radio,
            on_chunk=self._on_chunk,
            on_packet=self._on_packet,
            on_absence=self._on_absence,
            on_partial_report=self._on_report,
            on_report=self._on_batch_report,
        )
        self.measurement: Measurement | None = None
        self.results: Results | None = None
        self.batch: Batch | None = None  # In a sweep, the one that is being watched.
        self.units: dict[str, list[Row]] = {}
        self.share_done = 0.0
        self.note = ""
        self.failure: Exception | None = None
        self._sent_pixels: Pixels | None = None
        self._forget()

    def _forget(self) -> None:
        """So that nothing on show mixes two settings."""
        self.shown: Shown | None = None
        self.report: Report | None = None
        self.spectra: Spectra | None = None
        self.samples_per_s: float | None = None
        self.settings: dict[str, str] = {}
        self.history, self.picture = History(), ArrivingPicture(self._sent_pixels)
        self._started_s = self._report_due_s = 0.0

    @property
    def backlog_s(self) -> float:
        """Of the samples that have come, and are yet to be analysed."""
        if (spectra := self.spectra) is None or self.batch:
            return 0
        return (spectra.samples - spectra.measurement.survey.count) / spectra.rate_hz

    @property
    def point(self) -> dict[str, str]:
        """The swept keys' values for the packets on show."""
        swept = self.batch.profile.sweep.over if self.batch else {}
        return {key: text for key, text in self.settings.items() if key in swept}

    def run(self) -> None:
        WINDOW.wait_for_beat()
        try:
            with expected_failures():
                self._job(self)
        except Exception as error:
            self.failure = error

    def stop(self) -> None:
        self.monitor.stop.set(_STOP_PATIENCE_S)

    def retune(self, profile: Profile) -> None:
        self.profile = profile
        self.monitor.retunings.append(profile)

    def connect(self, uris: list[str]) -> None:
        self.units = {uri: unit_rows(uri) for uri in uris}

    def measure(
        self, source: Source, packets: int | None, record: Path | None, pixels: Pixels | None
    ) -> None:
        assert self.profile is not None
        prepare_transfer_chart(self.profile)
        self._sent_pixels = pixels
        self.report = source.measure(packets, record, self.monitor)
        self.note = f"Recorded to {record}" if record else ""

    def send(self, source: Source) -> None:
        sent = source.send(self.monitor)
        self.note = " ".join(
            [f"{sent['packets_queued']:,} packets were queued.", *sent["warnings"]]
        )

    def inspect(self, source: Source, sample: int, direction: int) -> None:
        prepare_transfer_chart(source.profile())
        if (found := source.packet_near(sample, direction, self.monitor)) and self.measurement:
            self.shown = Shown(found, self.measurement)
        elif not self.monitor.stop.is_set():
            self.note = (
                f"There is no whole packet {'after' if direction > 0 else 'before'} this point."
            )

    def sweep(self, source: Source, folder: Path) -> None:
        def keep(results: Results) -> None:
            self.results = copy.deepcopy(results)  # The sweep goes on adding to its own.

        def watch(batch: Batch) -> None:
            prepare_transfer_chart(batch.profile)
            if self.batch is None or batch.profile is not self.batch.profile:
                self.measurement = None
            self.batch = batch

        # One core is left for the window.
        options = SweepOptions(max(1, worker_count(None) - 1), on_results=keep, on_batch=watch)
        made = jobs.sweep(source.layer(), folder, options, self.monitor)
        self.share_done = 1.0 if made["complete"] else self.share_done
        self.note = (
            f"The report is {made['report']}"
            if made["complete"]
            else "Stopped. Start the same sweep again to resume it."
        )

    def _on_progress(self, share: float) -> None:
        self.share_done = share

    def _on_radio(self, radio: Radio, profile: Profile) -> None:
        self.transmitter = Transmitter(radio, profile, self.data, is_swept=bool(self.batch))

    def _on_report(self, report: Report) -> None:
        self.report = report

    def _on_batch_report(self, report: Report) -> None:
        """It stays until the next batch has ended, whose first packets would tell less."""
        self.report, self._report_due_s = report, float("inf")

    def _on_packet(self, packet: PacketResult) -> None:
        assert self.measurement is not None
        self.history.add_packet(shown := Shown(packet, self.measurement))
        self.picture.add(shown)
        self.shown = shown
        WINDOW.give_way()

    def _on_absence(self, absence: Absence) -> None:
        if self.measurement is not None:
            self.history.add_absence(absence, self.measurement)

    def _on_arrival(self, measurement: Measurement, samples: Complexes) -> None:
        if measurement is not self.measurement:
            if self.measurement is None or self.batch is None:  # A point's batches go together.
                self._forget()
                self.settings, self.spectra = settings_of(measurement.profile), Spectra(measurement)
            self.measurement = measurement
        assert self.spectra is not None
        self.spectra.add(samples)

    def _on_chunk(self, measurement: Measurement, _: Complexes) -> None:
        WINDOW.give_way()
        now_s, count = time.monotonic(), measurement.survey.count
        self._started_s = self._started_s or now_s
        is_telling = self.shown or count > _PATIENCE_PACKETS * measurement.packet_samples
        if is_telling and count and now_s >= self._report_due_s:
            self.report, self._report_due_s = measurement.report(), now_s + _REPORT_INTERVAL_S
            if self.batch is None:
                self.samples_per_s = count / max(now_s - self._started_s, _REPORT_INTERVAL_S)
