"""Sends and measures a link: the work behind `run`, `replay`, `rx`, `tx` and `waveform`."""

import math
import time
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar

from testbed.captures.capture import Capture, Chunk, Provenance
from testbed.captures.opening import CaptureSource
from testbed.captures.sent import LongValues
from testbed.captures.sigmf_names import sigmf_pair
from testbed.errors import InputError
from testbed.jobs.measure_loop import Course, MeasureLoop
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs, recording
from testbed.jobs.pools import worker_count
from testbed.jobs.sections import Sections, affordable_workers, is_worth_sharing, shared_findings
from testbed.jobs.stored_capture import open_replay
from testbed.link.header import MAX_PACKETS
from testbed.link.payload import FilePayload, Payload, SeededPayload
from testbed.pipeline.acquire import acquire, bursts, listen, make_radio, transmitter_of
from testbed.pipeline.analyse import Analyser, check_runnable
from testbed.pipeline.size import check_size
from testbed.plugins.loading import folders_looked_in
from testbed.plugins.names import ObjectName, check_portable
from testbed.profile.loading import Layer
from testbed.profile.model import Profile
from testbed.radios.radio import Radio
from testbed.scoring.measurement import Finder, Measurement
from testbed.scoring.report import Report
from testbed.stopping import StopFlag

DEFAULT_PACKETS = 20
Result = TypeVar("Result")


def run_link(
    profile: Profile,
    packets: int | None,
    outputs: Outputs,
    monitor: Monitor,
    first: int = 0,
    payload: Path | None = None,
) -> Report:
    """A payload is sent once, whole."""
    check_runnable(profile)
    # What a replay of this frame is scored against is not what is sent here.
    unscored = profile.capture.model_copy(update={"sent": None})
    profile = profile.model_copy(update={"capture": unscored})
    if outputs.record and not profile.radio.traits.has_waveform:
        raise InputError("the symbol level has no waveform to record; use radio.kind=emulator")
    if profile.frame.stream and profile.radio.traits.radiates:
        raise InputError(
            "a radio sends a run's packets in a loop, which would break a stream; send it with "
            "`tx` and listen with `rx`"
        )
    sent = _payload(profile, payload)
    count = _packet_count(profile, sent, packets)

    def measure(radio: Radio, tuned: Profile, outputs: Outputs) -> Report:
        capture = acquire(radio, tuned, sent, range(first, first + count))
        course = Course(lambda: (capture.packets_sent or 0) / count)
        return MeasureLoop(Measurement(capture, tuned, sent), outputs, monitor, course).run()

    with outputs.claimed(profile, payload):
        return _for_each_tuning(measure, profile, outputs, monitor)


def replay_measurement(
    source: CaptureSource, layer: Layer, payload: Path | None = None
) -> Measurement:
    capture, profile = open_replay(source, layer)
    if not profile.frame.is_described and profile.capture.sent is not None:
        raise InputError(
            "--sent needs frame.layout, frame.known_symbols or frame.stream; for our own packets "
            "give --payload"
        )
    return Measurement(capture, profile, _payload(profile, payload))


def replay_capture(
    source: CaptureSource,
    layer: Layer,
    payload: Path | None,
    outputs: Outputs,
    monitor: Monitor,
    workers: int | None = 1,
) -> Report:
    if outputs.all_passes and not outputs.export:
        raise InputError("--all-passes says what to export; add --export FILE.npz")
    measurement = replay_measurement(source, layer, payload)
    capture, profile = measurement.capture, measurement.profile
    find: Finder = measurement.findings
    # Workers would get copies of a receiver that is an object, so they must be asked for.
    has_objects = any(isinstance(name, ObjectName) for name in profile.receivers)
    count = worker_count(1 if has_objects and workers is None else workers)
    is_long = isinstance(profile.capture.sent, LongValues)  # Each worker would get a copy.
    if is_long or not measurement.analyser.scanner.is_divisible:
        count = 1
    elif workers is None:
        count = min(count, affordable_workers(measurement, outputs))
    if count > 1 and (part := capture.seekable_part) and is_worth_sharing(len(part), workers):
        assert isinstance(source, Path)
        check_size(profile, count, len(capture.channels))
        check_portable(profile.receivers)
        job = Sections(source, profile, measurement.sent, part, outputs, folders_looked_in())
        find = partial(shared_findings, job, count, measurement, monitor.stop)
    total = capture.sample_count or 1
    course = Course(lambda: measurement.survey.count / total, monitor.stop.is_set, find)
    with outputs.claimed(profile, *capture.files, payload):
        return MeasureLoop(measurement, outputs, monitor, course).run()


def receive_link(
    profile: Profile,
    packets: int | None,
    duration_s: float | None,
    outputs: Outputs,
    monitor: Monitor,
    payload: Path | None = None,
) -> Report:
    """It ends at either limit, or once a file is whole.

    A stop ends the listening. What was heard is still analysed, until the stop is overdue.
    """
    if packets is not None:
        checked_packets(packets)
    _check_duration(duration_s)
    sent = _payload(profile, payload)
    Analyser(profile, profile.radio.traits)  # What cannot run is refused before any tuning.

    def is_cut() -> bool:
        return monitor.stop.is_overdue() or bool(monitor.retunings)

    def measure(radio: Radio, tuned: Profile, outputs: Outputs) -> Report:
        measurement = Measurement(listen(radio, tuned, duration_s), tuned, sent)

        def share_done() -> float:
            seconds = measurement.survey.count / tuned.waveform.sample_rate_hz
            return max(
                seconds / (duration_s or math.inf),
                measurement.counter.detected / (packets or math.inf),
            )

        course = Course(share_done, is_cut, most_packets=packets, is_listening=True)
        return MeasureLoop(measurement, outputs, monitor, course).run()

    with outputs.claimed(profile, payload):
        return _for_each_tuning(measure, profile, outputs, monitor, sends=False)


def transmit_link(
    profile: Profile, duration_s: float | None, monitor: Monitor, payload: Path | None = None
) -> dict[str, Any]:
    """A payload is sent over and over."""
    _check_duration(duration_s)
    check_size(profile)
    profile.sendable_format()  # One that cannot be sent is refused before the radio is touched.
    source, queued, used_s = _payload(profile, payload), 0, 0.0

    def send(radio: Radio, tuned: Profile, _: Outputs) -> dict[str, Any]:
        nonlocal queued, used_s
        radio.transmit(bursts(tuned, source, range(queued, MAX_PACKETS), radio.setup.stop))
        start_s = time.monotonic() - used_s
        for count in radio.stream(duration_s and duration_s - used_s):
            queued += count
            monitor.on_progress((time.monotonic() - start_s) / (duration_s or math.inf))
        used_s = time.monotonic() - start_s
        return {
            "packets_queued": queued,
            "impaired_before_dac": radio.traits.impairs(tuned.radio),
            "devices": radio.devices,
            "warnings": radio.warnings,
        }

    return _for_each_tuning(send, profile, Outputs(), monitor, listens=False)


def _for_each_tuning(
    job: Callable[[Radio, Profile, Outputs], Result],
    profile: Profile,
    outputs: Outputs,
    monitor: Monitor,
    **roles: bool,
) -> Result:
    """A retuning starts the job again on the open radio, and ends the outputs: none mixes two."""
    interruption = StopFlag(lambda: monitor.stop.is_set() or bool(monitor.retunings))
    monitor.on_radio(radio := make_radio(profile, interruption, **roles), profile)
    with radio:
        while True:
            result = job(radio, profile, outputs)
            if monitor.stop.is_set() or not monitor.retunings:
                return result
            profile, outputs = monitor.retunings.pop(), Outputs()
            radio.retune(profile.radio)


def write_waveform(
    profile: Profile, packets: int | None, payload: Path | None, outputs: Outputs, monitor: Monitor
) -> dict[str, Any]:
    """Write the transmit samples to `outputs.record`, and describe them."""
    assert outputs.record is not None
    check_size(profile)
    source, payload_bytes = _payload(profile, payload), profile.sendable_format().payload_bytes
    packets = _packet_count(profile, source, packets)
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
        for number, burst in enumerate(transmitter.bursts(range(packets))):
            if monitor.stop.is_set():
                break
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
    if path and profile.frame.is_described:
        raise InputError(
            "--payload is for our own packets; score other frames with --sent FILE.npy"
        )
    return SeededPayload(profile.seed) if path is None else FilePayload(path)


def _packet_count(profile: Profile, payload: Payload, packets: int | None) -> int:
    if isinstance(payload, FilePayload):
        if packets is not None:
            raise InputError("the payload's size sets the number of packets; leave --packets out")
        packets = payload.stream.packet_count(profile.sendable_format().payload_bytes)
    return checked_packets(DEFAULT_PACKETS if packets is None else packets)


def checked_packets(packets: int) -> int:
    if (
        isinstance(packets, bool)
        or not isinstance(packets, Integral)
        or not 1 <= packets <= MAX_PACKETS
    ):
        raise InputError(f"packets must be a whole number from 1 to {MAX_PACKETS}, not {packets!r}")
    return int(packets)


def _check_duration(duration_s: float | None) -> None:
    if duration_s is not None and not (isinstance(duration_s, Real) and 0 < duration_s < math.inf):
        raise InputError(f"the duration must be a number of seconds above 0, not {duration_s!r}")
