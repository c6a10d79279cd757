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
from testbed.sweeps.results import Results
from testbed.sweeps.runner import SweepOptions
from testbed.views.pictures import Scope, prepare_transfer_chart
from testbed.views.source import Source

_REPORT_INTERVAL_S = 0.2
# Until this many packets' worth of samples has been read, none found means nothing yet.
_PATIENCE_PACKETS = 10


class Worker(Thread):
    """Only the newest packet and report are kept, so a slow window drops pictures, not counts."""

    def __init__(self, job: Callable[["Worker"], object], *, transmits: bool = False) -> None:
        super().__init__(name="testbed-worker")
        self._job, self.transmits = job, transmits
        self.monitor = Monitor(
            on_progress=self._on_progress,
            on_chunk=self._on_chunk,
            on_packet=self._on_packet,
            on_absence=self._on_absence,
            on_partial_report=self._on_report,
        )
        self._started_s = self._report_due_s = 0.0
        self.scope = Scope()
        self.measurement: Measurement | None = None
        self.shown: tuple[PacketResult, Measurement] | None = None
        self.report: Report | None = None
        self.results: Results | None = None
        self.share_done = 0.0
        self.samples_per_s: float | None = None
        self.note = ""
        self.failure: Exception | None = None

    def run(self) -> None:
        try:
            with expected_failures():
                self._job(self)
        except Exception as error:
            self.failure = error

    def stop(self) -> None:
        self.monitor.stop.set()

    def retune(self, profile: Profile) -> None:
        self.monitor.retunings.append(profile)

    def measure(self, source: Source, packets: int | None, record: Path | None) -> None:
        prepare_transfer_chart(source.profile())
        self.report = source.measure(packets, record, self.monitor)
        self.note = f"Recorded to {record}" if record else ""

    def inspect(self, source: Source, sample: int, direction: int) -> None:
        prepare_transfer_chart(source.profile())
        if (found := source.packet_near(sample, direction, self.monitor)) and self.measurement:
            self.shown = found, self.measurement
        elif not self.monitor.stop.is_set():
            self.note = (
                f"There is no whole packet {'after' if direction > 0 else 'before'} this point."
            )

    def sweep(self, source: Source, folder: Path) -> None:
        def keep(results: Results) -> None:
            self.results = copy.deepcopy(results)  # The sweep goes on adding to its own.

        # One core is left for the window.
        options = SweepOptions(max(1, worker_count(None) - 1), on_results=keep)
        made = jobs.sweep(source.layer(), folder, options, self.monitor)
        self.share_done = 1.0 if made["complete"] else self.share_done
        self.note = (
            f"The report is {made['report']}"
            if made["complete"]
            else "Stopped. Sweep resumes from here."
        )

    def _on_progress(self, share: float) -> None:
        self.share_done = share

    def _on_report(self, report: Report) -> None:
        self.report = report

    def _on_packet(self, packet: PacketResult) -> None:
        if self.measurement is not None:
            self.scope.add_packet(packet, max(1, self.measurement.totals.bits_per_packet))
            self.shown = packet, self.measurement

    def _on_absence(self, absence: Absence) -> None:
        if self.measurement is not None:
            self.scope.add_absence(absence, len(self.measurement.profile.receivers))

    def _on_chunk(self, measurement: Measurement, samples: Complexes) -> None:
        if self.measurement and self.transmits and measurement is not self.measurement:
            self.scope, self.shown, self.report = Scope(), None, None  # The radio was retuned.
            self._started_s = self._report_due_s = 0.0
        self.measurement, now_s = measurement, time.monotonic()
        self.scope.add_samples(measurement, samples)
        self._started_s = self._started_s or now_s
        is_telling = (
            self.shown or measurement.survey.count > _PATIENCE_PACKETS * measurement.packet_samples
        )
        if is_telling and measurement.survey.count and now_s >= self._report_due_s:
            self.report, self._report_due_s = measurement.report(), now_s + _REPORT_INTERVAL_S
            self.samples_per_s = measurement.survey.count / max(
                now_s - self._started_s, _REPORT_INTERVAL_S
            )
