"""Takes one capture through its measurement and into the outputs."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

from testbed.captures.capture import Chunk
from testbed.errors import DeviceError
from testbed.jobs.backlog import Backlog
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs, Sink
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Finder, Measurement, PacketResult
from testbed.scoring.report import Report

_STOPPED = "Stopped before the end of the capture."
_WORTH_TELLING_S = 1.0  # A shorter backlog is gone before anyone has read of it.
Item = TypeVar("Item")


@dataclass(frozen=True)
class Course:
    """How a job's measurement proceeds, and when it ends."""

    share_done: Callable[[], float]
    # Cuts the analysis short, waiting neither for a long silence nor for a slow receiver.
    is_cut: Callable[[], bool] = lambda: False
    find: Finder | None = None
    most_packets: int | None = None
    # The samples come whether or not the receiver is ready, and until the outputs have enough.
    is_listening: bool = False


class MeasureLoop:
    def __init__(
        self, measurement: Measurement, outputs: Outputs, monitor: Monitor, course: Course
    ) -> None:
        self._measurement, self._outputs = measurement, outputs
        self._monitor, self._course = monitor, course
        self._on_note = monitor.on_note if course.is_listening else lambda _: None
        self._sinks: list[Sink] = []
        self._backlog: Backlog | None = None
        self._failure: DeviceError | None = None
        self._is_whole, self._is_catching_up = True, False

    def run(self) -> Report:
        """If the radio or the disk fails, what came before is reported, and then the failure."""
        try:
            self._measure()
        except DeviceError as error:
            if not self._sinks:
                raise
            self._failure = self._failure or error
        report = self._measurement.report(self._notes())
        if self._failure:
            self._monitor.on_partial_report(report)
            raise self._failure
        for sink in self._sinks if self._course.is_listening else ():
            if shortfall := sink.shortfall():
                self._monitor.on_shortfall(shortfall)
        return report

    def _measure(self) -> None:
        measurement, monitor, course = self._measurement, self._monitor, self._course
        find = course.find or measurement.findings
        with ExitStack() as stack:
            self._sinks = self._outputs.open(measurement, self._on_note, stack)
            self._sinks.append(Sink(monitor.on_packet, on_absence=monitor.on_absence))
            chunks = self._backlogged(stack) if course.is_listening else self._kept()
            outcomes = measurement.packets(
                self._watched(chunks), lambda each: self._until_cut(find(each)), self._is_enough
            )
            self._hand_out(outcomes)
            self._hand_out(measurement.close(is_whole=self._is_whole))

    def _hand_out(self, outcomes: Iterable[PacketResult | Absence]) -> None:
        for outcome in outcomes:
            for sink in self._sinks:
                sink.take(outcome)

    def _arriving(self) -> Iterator[Chunk]:
        try:
            yield from self._measurement.capture.chunks
        except DeviceError as error:
            self._failure = error

    def _kept(self) -> Generator[Chunk, None, None]:
        warnings, told = self._measurement.capture.warnings, 0
        for chunk in self._arriving():
            for warning in warnings[told:]:  # A listener may go on for hours before its report.
                self._on_note(warning)
            told = len(warnings)
            try:
                for sink in self._sinks:
                    sink.on_chunk(chunk)
            except DeviceError as error:  # What was recorded is still analysed.
                self._failure, self._is_whole = error, False
                return
            self._monitor.on_arrival(self._measurement, chunk.samples)
            yield chunk

    def _backlogged(self, stack: ExitStack) -> Iterator[Chunk]:
        """Beside any recording, since the system's temporary folder may be in memory."""
        folder = self._outputs.record and self._outputs.record.parent
        self._backlog = Backlog(self._kept(), self._measurement.capture.datatype, folder)
        return stack.enter_context(self._backlog).chunks(self._listening_ended)

    def _watched(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        for chunk in self._until_cut(chunks):
            self._monitor.on_chunk(self._measurement, chunk.samples)
            yield chunk
            self._monitor.on_progress(max(self._course.share_done(), self._share_of_outputs()))

    def _until_cut(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if self._is_cut():
                break
            yield item
        self._is_whole = self._is_whole and not self._is_cut()

    def _is_cut(self) -> bool:
        """Once the listening has ended by itself, a stop can only mean the analysis."""
        return self._course.is_cut() or (self._is_catching_up and self._monitor.stop.is_set())

    def _share_of_outputs(self) -> float:
        return max(sink.share_done() for sink in self._sinks) if self._course.is_listening else 0

    def _is_enough(self) -> bool:
        detected = self._measurement.counter.detected
        return detected == self._course.most_packets or self._share_of_outputs() == 1

    def _seconds(self, samples: int) -> float:
        return samples / self._measurement.profile.waveform.sample_rate_hz

    def _listening_ended(self, samples: int) -> None:
        self._is_catching_up = not self._monitor.stop.is_set()
        if (left_s := self._seconds(samples)) > _WORTH_TELLING_S:
            self._on_note(
                f"Listening has ended, with {left_s:.0f} s of samples left to analyse. Ctrl-C "
                "skips them."
            )

    def _notes(self) -> Iterator[str]:
        if not (self._is_whole or self._failure):
            yield _STOPPED
        if self._backlog and (skipped := self._backlog.skipped_samples):
            yield (
                f"The receiver fell too far behind, so {self._seconds(skipped):.1f} s of samples "
                "were not analysed, and their packets do not count. A recording holds them all."
            )
        for sink in self._sinks:
            yield from sink.warnings()
