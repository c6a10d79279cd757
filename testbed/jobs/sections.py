"""Replays a long capture in sections, on several cores, with the results of a single pass."""

import math
import pickle
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from testbed.captures.capture import Chunk
from testbed.captures.opening import open_recording
from testbed.captures.recording import Recording
from testbed.captures.settings import CaptureSettings
from testbed.errors import DeviceError
from testbed.jobs.outputs import Outputs
from testbed.jobs.pools import process_pool
from testbed.link.payload import Payload
from testbed.memory import usable_bytes
from testbed.pipeline.size import packet_bytes
from testbed.plugins.loading import look_in_too
from testbed.profile.model import Profile
from testbed.receivers.passes import worked_out
from testbed.scoring.measurement import Finding, Measurement, PacketResult
from testbed.stopping import StopFlag
from testbed.sync.plain_link import EPOCH_SAMPLES

SECTION_SAMPLES = 2**22  # Long enough that the overlap at each end costs a few percent.
# Starting the workers takes a second or two, which a shorter capture would not win back.
_LEAST_SAMPLES = 2**24
MOST_BYTES = 2 * 10**9  # Unless `--workers` says otherwise.
# As measured with the libraries loaded, and rounded up. Each further antenna adds a quarter.
_PROCESS_BYTES, _PARENT_BYTES = 160e6, 300e6
_BYTES_A_FINDING, _BYTES_AN_EXPORTED_SYMBOL = 12e3, 40
_HELD_SECTIONS = 4  # For each worker: the one in hand, its pickle, and two that wait to be read.
_POLL_S = 0.1  # A section can take minutes, and a stop must not wait for it.
_NO_POWERS, _NO_TAPS = np.zeros(0), np.zeros(0, complex)


@dataclass(frozen=True)
class Sections:
    """All that a worker needs, to open the same capture and score it in the same way."""

    path: Path
    profile: Profile
    sent: Payload
    part: range
    outputs: Outputs
    folders: tuple[str, ...]


def is_worth_sharing(samples: int, workers: int | None) -> bool:
    return samples > (_LEAST_SAMPLES if workers is None else SECTION_SAMPLES)


def affordable_workers(measurement: Measurement, outputs: Outputs) -> int:
    """As many as keep the whole replay within its share of memory, and at least 1."""
    profile, antennas = measurement.profile, len(measurement.capture.channels) or 1
    packets = _section_samples(measurement) / measurement.packet_samples
    passes = sum(measurement.analyser.pass_counts.values()) if outputs.all_passes else 1
    symbols = measurement.frame.block.known.size * passes * bool(outputs.export)
    by_packet = _BYTES_A_FINDING + _BYTES_AN_EXPORTED_SYMBOL * symbols
    each_bytes = _PROCESS_BYTES * (1 + (antennas - 1) / 4) + packet_bytes(profile, antennas)
    each_bytes += _HELD_SECTIONS * packets * by_packet
    return max(1, int((min(MOST_BYTES, usable_bytes() / 2) - _PARENT_BYTES) // each_bytes))


def _section_samples(measurement: Measurement) -> int:
    return max(SECTION_SAMPLES, 8 * _overlap_samples(measurement))


def shared_findings(
    job: Sections, workers: int, measurement: Measurement, stop: StopFlag, chunks: Iterator[Chunk]
) -> Iterator[Finding]:
    """This process still reads `chunks`, in step with the workers, to survey them."""
    size = _section_samples(measurement)
    waiting = (job.part[start : start + size] for start in range(0, len(job.part), size))
    running: deque[tuple[range, Future[bytes]]] = deque()
    with process_pool(workers) as pool:
        try:
            while True:
                while len(running) < 2 * workers and (section := next(waiting, None)):
                    running.append((section, pool.submit(_findings_in, job, section)))
                if not running:
                    return
                section, future = running.popleft()
                while not wait([future], _POLL_S).done:
                    if stop.is_set():
                        return
                findings, best_score = pickle.loads(future.result())
                measurement.analyser.scanner.detector.note_score(best_score)
                yield from findings
                while job.part.start + measurement.survey.count < section.stop:
                    if next(chunks, None) is None:
                        return
        except BrokenExecutor as error:
            raise DeviceError(
                "a worker was killed; try --workers 1, which needs less memory"
            ) from error


def _overlap_samples(measurement: Measurement) -> int:
    return measurement.analyser.scanner.detector.stretch_samples + math.ceil(
        3 * measurement.packet_samples
    )


@lru_cache(maxsize=1)
def _opened(path: Path, settings: CaptureSettings) -> Recording:
    return open_recording(path, settings)


def _findings_in(job: Sections, section: range) -> bytes:
    """It reads from the start of an epoch and a little past each end, on a single pass's grid."""
    look_in_too(job.folders)
    recording, swap_iq = _opened(job.path, job.profile.capture), job.profile.capture.swap_iq
    measurement = Measurement(recording.capture(section), job.profile, job.sent)
    overlap, detector = _overlap_samples(measurement), measurement.analyser.scanner.detector
    early = max(job.part.start, section.start - section.start % EPOCH_SAMPLES - overlap)
    run_start = max(
        [job.part.start, *(s.start for s in recording.segments if s.gap and s.start <= early)]
    )
    start = early - (early - run_start) % detector.step_samples
    chunks = recording.capture(
        range(start, min(job.part.stop, section.stop + overlap)), swap_iq=swap_iq
    ).chunks
    kept, place = [], float(start)
    for finding in measurement.findings(chunks):
        sample = (
            finding.scored.reception.measurements.start_sample
            if isinstance(finding, PacketResult)
            else finding.sample
        )
        # Never backwards, so that each finding has one section and their order is kept.
        place = min(max(place, sample), job.part.stop - 1)
        if section.start <= place < section.stop:
            kept.append(
                _light(finding, job.outputs) if isinstance(finding, PacketResult) else finding
            )
    # The standard pickler is much faster than the pool's own.
    return pickle.dumps((kept, detector.best_score))


def _light(result: PacketResult, outputs: Outputs) -> PacketResult:
    """Without the arrays that no output needs."""
    reception = result.scored.reception
    kept = reception.passes if outputs.all_passes else {"": [reception.answer]}
    reception = replace(
        reception,
        passes={name: list(map(worked_out, kept[name])) for name in kept if outputs.export},
        channel=None,
        received=None,
        measurements=replace(
            reception.measurements, power_response=_NO_POWERS, impulse_responses=_NO_TAPS
        ),
    )
    sent = result.scored.sent
    sent = sent and replace(sent, bits=sent.bits[:0], symbols=None)
    return replace(result, scored=replace(result.scored, reception=reception, sent=sent))
