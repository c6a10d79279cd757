"""Sends and measures a link: the work behind `run`, `replay`, `rx`, `tx` and `waveform`."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from testbed.captures.capture import Capture, Chunk, Provenance
from testbed.captures.sigmf_names import sigmf_pair
from testbed.errors import DeviceError, InputError
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs, Sink, recording
from testbed.jobs.pools import worker_count
from testbed.jobs.sections import Sections, is_worth_sharing, shared_findings
from testbed.jobs.stored_capture import open_replay
from testbed.link.header import MAX_PACKETS
from testbed.link.payload import FilePayload, Payload, SeededPayload
from testbed.pipeline.acquire import acquire, bursts, listen, make_radio, transmitter_of
from testbed.pipeline.analyse import check_runnable
from testbed.pipeline.size import check_size
from testbed.profile.loading import Layer
from testbed.profile.model import Profile
from testbed.receivers.plugins import folders_looked_in
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Finder, Measurement, PacketResult
from testbed.scoring.report import Report

DEFAULT_PACKETS = 20
_STOPPED = "Stopped before the end of the capture."
Item = TypeVar("Item")


def run_link(
    profile: Profile, packets: int, outputs: Outputs, monitor: Monitor, first: int = 0
) -> Report:
    _check_packets(packets)
    check_runnable(profile)
    if outputs.record and not profile.radio.traits.has_waveform:
        raise InputError("the symbol level has no waveform to record; use radio.kind=emulator")
    with (
        outputs.claimed(profile),
        acquire(profile, range(first, first + packets), monitor.stop) as capture,
    ):
        measurement = Measurement(capture, profile, SeededPayload(profile.seed))
        return _measure(
            measurement, outputs, monitor, lambda: (capture.packets_sent or 0) / packets
        )


def replay_capture(
    path: Path,
    layer: Layer,
    payload: Path | None,
    outputs: Outputs,
    monitor: Monitor,
    workers: int | None = 1,
) -> Report:
    capture, profile = open_replay(path, layer)
    is_described = profile.frame.known_symbols is not None
    if is_described and payload:
        raise InputError("--payload scores our own packets; for other frames give --sent FILE.npy")
    if not is_described and profile.capture.sent is not None:
        raise InputError("--sent needs frame.known_symbols; for our own packets give --payload")
    sent = _payload(profile, payload)
    measurement, part = Measurement(capture, profile, sent), capture.seekable_part
    find: Finder = measurement.findings
    if (count := worker_count(workers)) > 1 and part and is_worth_sharing(len(part), workers):
        check_size(profile, count)
        job = Sections(path, profile, sent, part, outputs.export is not None, folders_looked_in())
        find = partial(shared_findings, job, count, measurement, monitor.stop)
    total = capture.sample_count or 1
    with outputs.claimed(profile, *capture.files, payload):
        return _measure(
            measurement, outputs, monitor, lambda: measurement.survey.count / total, find
        )


def receive_link(
    profile: Profile,
    packets: int | None,
    duration_s: float | None,
    outputs: Outputs,
    monitor: Monitor,
) -> Report:
    """Whichever limit comes first ends it; without one it goes on until it is stopped."""
    if packets is not None:
        _check_packets(packets)
    _check_duration(duration_s)
    with outputs.claimed(profile), listen(profile, duration_s, monitor.stop) as capture:
        measurement = Measurement(capture, profile, SeededPayload(profile.seed))

        def share_done() -> float:
            seconds = measurement.survey.count / profile.waveform.sample_rate_hz
            return max(
                seconds / (duration_s or math.inf),
                measurement.counter.detected / (packets or math.inf),
            )

        return _measure(measurement, outputs, monitor, share_done, limit=packets)


def transmit_link(profile: Profile, duration_s: float | None, monitor: Monitor) -> dict[str, Any]:
    _check_duration(duration_s)
    check_size(profile)
    profile.sendable_format()  # One that cannot be sent is refused before the radio is touched.
    sent, start_s = 0, time.monotonic()
    with make_radio(profile, monitor.stop, listens=False) as radio:
        radio.transmit(bursts(profile, range(MAX_PACKETS), monitor.stop))
        for sent in radio.stream(duration_s):  # noqa: B007
            monitor.on_progress((time.monotonic() - start_s) / (duration_s or math.inf))
    return {
        "packets_queued": sent,
        "impaired_before_dac": radio.traits.impairs(profile.radio),
        "devices": radio.devices,
    }


def _measure(
    measurement: Measurement,
    outputs: Outputs,
    monitor: Monitor,
    share_done: Callable[[], float],
    replaying: Finder | None = None,
    limit: int | None = None,
) -> Report:
    """If the source fails, what it gave is still analysed and kept, and then the failure raised.

    A radio ends its own capture on a stop. A replay is cut short here, where it waits neither for
    a long silence nor for a slow receiver to get through a chunk.
    """
    failures: list[DeviceError] = []
    is_whole = True

    def until_stopped(items: Iterable[Item]) -> Iterator[Item]:
        nonlocal is_whole
        for item in items:
            if replaying and monitor.stop.is_set():
                break
            yield item
        is_whole = is_whole and not (replaying and monitor.stop.is_set())

    def arriving() -> Iterator[Chunk]:
        try:
            for chunk in until_stopped(measurement.capture.chunks):
                monitor.on_chunk(measurement, chunk.samples)
                yield chunk
                monitor.on_progress(share_done())
        except DeviceError as error:
            failures.append(error)

    def kept() -> Iterator[Chunk]:
        for chunk in arriving():
            for sink in sinks:
                sink.on_chunk(chunk)
            yield chunk

    def outcomes() -> Iterator[PacketResult | Absence]:
        find = replaying or measurement.findings
        yield from measurement.packets(kept(), lambda each: until_stopped(find(each)), limit)
        yield from measurement.close(is_whole=is_whole)

    with ExitStack() as stack:
        sinks = outputs.open(measurement, limit, stack)
        sinks.append(Sink(monitor.on_packet, on_absence=monitor.on_absence))
        for outcome in outcomes():
            for sink in sinks:
                sink.take(outcome)
    notes = [_STOPPED] * (not is_whole) + [text for sink in sinks for text in sink.warnings()]
    report = measurement.report(notes)
    if failures:
        monitor.on_partial_report(report)
        raise failures[0]
    return report


def write_waveform(
    profile: Profile, packets: int | None, payload: Path | None, outputs: Outputs, monitor: Monitor
) -> dict[str, Any]:
    """Write the transmit samples to `outputs.record`, and describe them."""
    assert outputs.record is not None
    check_size(profile)
    source, payload_bytes = _payload(profile, payload), profile.sendable_format().payload_bytes
    if isinstance(source, FilePayload):
        if packets is not None:
            raise InputError("the payload's size sets the number of packets; leave --packets out")
        packets = source.stream.packet_count(payload_bytes)
    packets = _check_packets(DEFAULT_PACKETS if packets is None else packets)
    transmitter = transmitter_of(profile, source)
    capture = Capture(
        (),
        profile.waveform.sample_rate_hz,
        profile.radio.carrier_hz,
        Provenance("transmitter", profile.resolved()),
        packets_sent=0,
    )
    index = 0
    with outputs.claimed(profile, payload), recording(outputs.record, capture) as writer:
        for number in range(packets):
            if monitor.stop.is_set():
                break
            burst = transmitter.burst(number)
            writer.write(Chunk(burst.samples, index))
            writer.annotate(
                index + burst.packet.start, burst.packet.stop - burst.packet.start, number
            )
            index += len(burst.samples)
            capture.packets_sent = number + 1
            monitor.on_progress((number + 1) / packets)
    return {
        "files": [str(path) for path in sigmf_pair(outputs.record)],
        "packets": capture.packets_sent,
        "samples": index,
        "sample_rate_hz": profile.waveform.sample_rate_hz,
        "payload_bytes_per_packet": payload_bytes,
    }


def _payload(profile: Profile, path: Path | None) -> Payload:
    return SeededPayload(profile.seed) if path is None else FilePayload(path)


def _check_packets(packets: int) -> int:
    if not isinstance(packets, Integral) or not 1 <= packets <= MAX_PACKETS:
        raise InputError(f"packets must be a whole number from 1 to {MAX_PACKETS}, not {packets!r}")
    return packets


def _check_duration(duration_s: float | None) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"the duration must be above 0 seconds, not {duration_s}")
