"""Files that a measurement writes as its packets arrive."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from io import TextIOWrapper
from pathlib import Path
from typing import Any, NamedTuple

from testbed.captures.capture import Capture, Chunk
from testbed.captures.sigmf_names import pair_to_write
from testbed.captures.sigmf_writer import SigmfWriter
from testbed.errors import DeviceError
from testbed.files import claimed, is_standard_output, open_output, writing
from testbed.jobs.export import exporting
from testbed.jobs.packet_table import PacketTable
from testbed.jobs.payload_file import assembling
from testbed.plugins.sources import source_files
from testbed.profile.model import Profile
from testbed.radios.registry import traits_of
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Measurement, PacketResult


class Sink(NamedTuple):
    on_packet: Callable[[PacketResult], object]
    on_chunk: Callable[[Chunk], object] = lambda _: None
    warnings: Callable[[], list[str]] = list
    on_absence: Callable[[Absence], object] = lambda _: None
    share_done: Callable[[], float] = lambda: 0.0  # It is 1 once it needs no more packets.
    shortfall: Callable[[], str | None] = lambda: None  # What it still lacks.

    def take(self, outcome: PacketResult | Absence) -> None:
        if isinstance(outcome, Absence):
            self.on_absence(outcome)
        else:
            self.on_packet(outcome)


@dataclass(frozen=True)
class Outputs:
    record: Path | None = None
    payload: Path | None = None
    packets_csv: Path | None = None
    export: Path | None = None
    force: bool = False
    inputs: tuple[Path, ...] = ()  # The files that the profile came from.
    all_passes: bool = False  # Whether the export holds every receiver and pass.

    @property
    def take_standard_output(self) -> bool:
        return any(
            map(is_standard_output, filter(None, [self.payload, self.packets_csv, self.export]))
        )

    def claimed(self, profile: Profile, *inputs: Path | None) -> AbstractContextManager[None]:
        paths = [
            *(pair_to_write(self.record) if self.record else ()),
            self.payload,
            self.packets_csv,
        ]
        read = [*self.inputs, *source_files(profile.plug_ins), *filter(None, inputs)]
        return claimed(filter(None, [*paths, self.export]), force=self.force, inputs=read)

    def open(
        self, measurement: Measurement, on_note: Callable[[str], None], stack: ExitStack
    ) -> list[Sink]:
        wanted: tuple[tuple[Path | None, Callable[..., Any]], ...] = (
            (self.record, _recording_sink),
            (self.payload, partial(_payload_sink, on_note=on_note)),
            (self.packets_csv, _csv_sink),
            (self.export, partial(_export_sink, all_passes=self.all_passes)),
        )
        return [stack.enter_context(sink(path, measurement)) for path, sink in wanted if path]


@contextmanager
def recording(path: Path, capture: Capture) -> Iterator[SigmfWriter]:
    writer = SigmfWriter(path, capture, traits_of(capture.provenance.source).description)
    try:
        yield writer
    except BaseException:
        with suppress(DeviceError):  # The first failure is the one to report.
            writer.close(complete=False)
        raise
    writer.close(complete=True)


@contextmanager
def _recording_sink(path: Path, measurement: Measurement) -> Iterator[Sink]:
    with recording(path, measurement.capture) as writer:

        def annotate(result: PacketResult) -> None:
            reception = result.scored.reception
            start = max(0, round(reception.measurements.start_sample))
            writer.annotate(start, round(measurement.packet_samples), reception.number)

        yield Sink(annotate, writer.write)
        if measurement.enough_at_sample is not None:  # So that a replay finds no more.
            writer.end_at(measurement.enough_at_sample)


@contextmanager
def _csv_sink(path: Path, measurement: Measurement) -> Iterator[Sink]:
    with (
        writing(path),
        TextIOWrapper(open_output(path), "utf-8", newline="", line_buffering=True) as file,
    ):
        table = PacketTable(file, measurement.analyser.pass_counts)
        yield Sink(table.add, on_absence=table.add_absent)


@contextmanager
def _payload_sink(
    path: Path, measurement: Measurement, on_note: Callable[[str], None]
) -> Iterator[Sink]:
    if measurement.frame.has_header:
        with assembling(path, measurement.frame.payload_bytes) as assembler:

            def add(result: PacketResult) -> None:
                if news := assembler.add(result):
                    on_note(news)

            yield Sink(
                add,
                warnings=assembler.warnings,
                share_done=assembler.share_done,
                shortfall=assembler.shortfall,
            )
        return
    with writing(path), open_output(path) as file:
        yield Sink(lambda result: file.write(result.scored.payload))


@contextmanager
def _export_sink(path: Path, measurement: Measurement, all_passes: bool) -> Iterator[Sink]:
    pass_counts = measurement.analyser.pass_counts if all_passes else {}
    with exporting(path, measurement.frame, pass_counts) as add:
        yield Sink(add)
