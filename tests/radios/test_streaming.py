"""`rx` hears every sample, or says where it did not."""

import json
import signal
import threading
import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import MagicMock, Mock

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.captures.sigmf_writer import SigmfWriter
from testbed.cli.console import interruptible
from testbed.jobs.measuring import receive_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.radios.pluto import buffers, streaming
from testbed.radios.pluto.streaming import KERNEL_BUFFERS, Losses
from testbed.radios.virtual.description import TX
from testbed.radios.virtual.receive_queue import ReceiveQueue
from testbed.stopping import StopFlag
from tests.support.pluto import SLOW, Background, on, profile_on, sending, wait_until
from tests.support.product import errors

BLOCK = 60_000
PLACES = st.sampled_from(["look", "request", "answer"])  # What a pause comes before.
PACKETS_PER_S = 56  # Of the default frame at this rate, rounded down.


@pytest.fixture
def heard(serve):
    """The second unit of a pair, while the first sends."""
    first, second = serve(pair=True)
    with sending(first.uri, SLOW):
        yield second


def listen(server, duration_s, settings=None, **listeners):
    profile, outputs = profile_on(server.uri, SLOW | (settings or {})), Outputs(Path("take"))
    return receive_link(profile, None, duration_s, outputs, Monitor(**listeners)).as_dict()


def metadata():
    return json.loads(Path("take.sigmf-meta").read_text())


def marks():
    keys = "gap", "dropout", "overflow"
    return [
        (each["core:sample_start"], *(key for key in keys if each.get(f"testbed:{key}")))
        for each in metadata()["captures"]
    ]


def skips():
    """The samples between the two packets around each break in their numbers.

    A packet has its number from its header, so the break may lie anywhere before that.
    """
    head = 2 * profile_on("ip:127.0.0.1:1", SLOW).frame_format().header_span.start
    notes = [
        (each["testbed:packet_number"], each["core:sample_start"])
        for each in metadata()["annotations"]
    ]
    return [range(a[1], b[1] + head) for a, b in pairwise(notes) if b[0] != a[0] + 1]


def wait_for_the_end(*_):
    wait_until(lambda: all(each.name != "testbed-reader" for each in threading.enumerate()))


def test_every_packet_is_heard_and_recorded_while_the_receiver_is_stuck(heard):
    notes = []
    report = listen(heard, 2.5, on_chunk=wait_for_the_end, on_note=notes.append)
    assert (marks(), skips(), report["warnings"]) == ([(0,)], [], [])
    assert report["packets"]["scored"] > 2.3 * PACKETS_PER_S
    assert errors(report)[-1] == 0
    assert ["left to analyse" in each for each in notes] == [True]
    assert testbed.replay("take").as_dict() == report


def test_a_listener_that_outlasts_the_sender_hears_each_packet_whole(serve):
    first, second = serve(pair=True)
    profile, chunks = profile_on(second.uri, SLOW), []
    with Background(
        lambda monitor: receive_link(profile, None, None, Outputs(), monitor),
        on_chunk=lambda *_: chunks.append(1),
    ) as listener:
        listener.wait_until(lambda: chunks)
        queued = testbed.tx(on(first.uri, SLOW), duration_s=0.5)["packets_queued"]
        time.sleep(2)  # The radio's queue holds no more.
    packets = listener.result.packets
    assert (packets.scored, packets.lost, packets.truncated) == (queued, 0, 0)
    assert queued <= 0.6 * PACKETS_PER_S


def test_an_injected_overflow_is_flagged_where_it_happened_and_nowhere_else(heard):
    heard.unit.inject("overflow", after_reads=5)
    report = listen(heard, 2)
    start, (flagged, *flags), (end, *later) = marks()
    assert (start, flagged, flags, later) == ((0,), 5 * BLOCK, ["overflow"], [])
    assert end <= 14 * BLOCK  # Two blocks, and as many more as a busy host is behind.
    assert [5.5 * BLOCK - 25_000 < each.start < 5.5 * BLOCK for each in skips()] == [True]
    assert 1 <= report["packets"]["missed"] + report["packets"]["damaged"] <= 2
    assert errors(report)[-1] == 0
    assert any("overflow at or soon after sample 300,000." in each for each in report["warnings"])
    assert testbed.replay("take").as_dict() == report


@pytest.mark.parametrize("is_inside_a_read", [False, True])
@pytest.mark.long(every=2)
def test_a_host_that_pauses_too_long_gets_a_gap_at_the_right_sample(
    heard, monkeypatch, is_inside_a_read
):
    owner, name = (buffers, "next_buffer") if is_inside_a_read else (SigmfWriter, "write")
    original, pauses_s = getattr(owner, name), [2.0, 0, 0]

    def pausing(*arguments):
        result = original(*arguments)
        time.sleep(pauses_s.pop() if pauses_s else 0)
        return result

    monkeypatch.setattr(owner, name, pausing)
    report = listen(heard, 2.3)
    # On a busy machine, more gaps may follow the first.
    cuts = [mark[0] for mark in marks() if mark[1:] == ("gap", "dropout", "overflow")]
    # The queue was nearly dry for a few reads, of which the first may have hidden a gap too.
    doubted = [mark[0] for mark in marks() if mark[1:] and mark[0] not in cuts]
    assert all((each == cuts[0] - BLOCK and is_inside_a_read) or each > cuts[0] for each in doubted)
    assert [[cut for cut in cuts if cut in each] for each in skips()] == [[cut] for cut in cuts]
    assert report["packets"]["missed"] > 0.3 * PACKETS_PER_S
    assert errors(report)[-1] == 0
    assert testbed.replay("take").as_dict() == report
    sigmf.fromfile("take.sigmf-meta").validate()


def test_a_gap_whose_flag_the_kernel_erased_is_doubted(heard, monkeypatch):
    """The host pauses after its look at the flag, and before it hands a buffer back."""
    read, pauses_s = buffers.next_buffer, [2.0, 0, 0]

    def pausing(unit):
        time.sleep(pauses_s.pop() if pauses_s else 0)
        return read(unit)

    monkeypatch.setattr(buffers, "next_buffer", pausing)
    report = listen(heard, 2.3)
    flagged = [mark[0] for mark in marks() if "overflow" in mark]
    assert skips()
    assert [mark for mark in flagged if mark in skips()[0]] == [(KERNEL_BUFFERS + 1) * BLOCK]
    assert (errors(report)[-1], report["packets"]["missed"] > 0) == (0, True)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(1, 59), PLACES, st.floats(0.3, 30)), max_size=3))
def test_every_gap_of_the_queue_is_placed_or_doubted_wherever_the_host_pauses(pauses):
    """Time is in blocks. The flag shows only whether the queue is dry as it is looked at."""
    pause = {(block, place): length for block, place, length in pauses}
    queue, losses, starts = ReceiveQueue(KERNEL_BUFFERS, 1, 0), Losses(1), []
    now, looked, read, seen, most_behind = 0, 0, 0, [], 0
    for block in range(60 + KERNEL_BUFFERS):
        now += pause.get((block, "look"), 0)
        if is_dry := now > queue.end_s:
            seen.append(block + KERNEL_BUFFERS - 1)
        if block:
            losses.note(block, now - looked, read - looked, flagged=is_dry, still_dry=is_dry)
        looked, now = now, now + pause.get((block, "request"), 0)
        starts.append(queue.take(now, 0))
        read = now = max(now, starts[-1] + 1) + 0.3 + pause.get((block, "answer"), 0)
        most_behind = max(most_behind, now - starts[-1])
    gaps = {block for block, (a, b) in enumerate(pairwise(starts), 1) if b - a > 1 + 1e-9}
    assert sorted(losses.gaps) == seen
    assert {each for each in seen if each < len(starts)} <= gaps <= {*seen, *losses.doubtful}
    assert most_behind > KERNEL_BUFFERS - 4 or not losses.doubtful


def test_a_queue_that_is_shorter_than_was_asked_for_still_has_its_gap_flagged():
    losses = Losses(1)
    losses.note(10, 5, 1, flagged=True, still_dry=True)  # Five blocks outlast a queue of four.
    assert 10 + 3 in losses.doubtful


def test_above_what_the_link_carries_it_takes_single_captures_and_says_so(serve, monkeypatch):
    monkeypatch.setattr("testbed.radios.pluto.streaming._BLOCK_S", 0.02)
    (first, second), notes = serve(pair=True, link_samples_per_s=3e5), []
    with sending(first.uri, SLOW):
        report = listen(second, 0.9, {"radio.capture_samples": 100_000}, on_note=notes.append)
    (warning,) = report["warnings"]
    assert warning in notes
    assert "single captures of 100,000" in warning
    assert {each[1:] for each in marks()[1:]} == {("gap",)}
    assert (report["packets"]["missed"], report["packets"]["damaged"]) == (0, 0)
    assert report["packets"]["scored"] > 0.6 * PACKETS_PER_S


@pytest.mark.parametrize(("spell_starts", "falls_back"), [(2, True), (400, False)])
def test_a_link_that_has_kept_up_is_forgiven_a_busy_spell(monkeypatch, spell_starts, falls_back):
    """In simulated time, 14 reads in a row each outlast the queue."""
    took_s, flags = [], []

    def read(_):
        is_busy = len(took_s) - spell_starts in range(14)
        took_s.append(2.0 if is_busy else 0.1)
        flags.extend([True, True] * is_busy)
        return np.zeros(100, np.complex64)

    monkeypatch.setattr(streaming, "time", Mock(monotonic=lambda: sum(took_s)))
    radio = Mock(next_buffer=read, take_overflow=lambda _: bool(flags and flags.pop()))
    monkeypatch.setattr(streaming, "buffers", radio)
    stream = streaming.Stream(MagicMock(rx_channels=1), 1000)
    verdicts = [stream.is_too_fast for _ in stream.chunks(50_000, StopFlag())]
    assert any(verdicts) == falls_back


def test_beyond_usb_rates_it_does_not_wait_for_the_queue_to_run_dry(serve):
    (server,) = serve(link_samples_per_s=5e6)
    report = testbed.rx(on(server.uri, {"waveform.sample_rate_hz": 8e6}), duration_s=0.27)
    assert "did not carry 8 MS/s" in report.warnings[0]


def test_a_full_backlog_skips_samples_without_calling_their_packets_missed(heard, monkeypatch):
    monkeypatch.setattr("testbed.jobs.backlog.MOST_BYTES", 3 * 4 * BLOCK)
    monkeypatch.setattr("testbed.jobs.backlog._MEMORY_BYTES", 0)

    def wait_for_a_second(*_):
        wait_until(lambda: Path("take.sigmf-data").stat().st_size >= 4 * 10 * BLOCK)

    report = listen(heard, 2, on_chunk=wait_for_a_second)
    (warning,) = report["warnings"]
    assert "were not analysed" in warning
    assert (report["packets"]["missed"], errors(report)[-1], marks()) == (0, 0, [(0,)])
    assert testbed.replay("take").packets.scored > report["packets"]["scored"] + 20


@pytest.mark.parametrize(
    ("signals", "is_finished"),
    [([signal.SIGINT], True), ([signal.SIGINT] * 2, False), ([signal.SIGTERM], False)],
)
def test_ctrl_c_ends_the_listening_and_a_second_one_the_analysis(
    heard, monkeypatch, signals, is_finished
):
    monkeypatch.setattr("testbed.cli.console._PATIENCE_S", 0)

    def stop_after_a_second(*_):
        if not stop.is_set():
            wait_until(lambda: Path("take.sigmf-data").stat().st_size >= 4 * 10 * BLOCK)
            for number in signals:
                signal.raise_signal(number)

    with interruptible(endless=True) as stop:
        report = listen(heard, None, stop=stop, on_chunk=stop_after_a_second)
    assert (report["packets"] == testbed.replay("take").as_dict()["packets"]) == is_finished
    assert any("Stopped before the end" in each for each in report["warnings"]) != is_finished


def test_once_the_listening_has_ended_one_stop_is_enough(heard):
    stop = StopFlag()
    report = listen(heard, 1.5, stop=stop, on_chunk=wait_for_the_end, on_note=lambda _: stop.set())
    assert "Stopped before the end of the capture." in report["warnings"]


def test_a_pulled_cable_keeps_all_that_was_heard(heard):
    heard.unit.inject("disconnect", after_reads=4)
    reports = []
    with pytest.raises(testbed.DeviceError, match="stopped answering"):
        listen(heard, 5, on_partial_report=reports.append)
    assert len(np.fromfile("take.sigmf-data", "<i2")) == 2 * 4 * BLOCK
    assert reports[0].packets.scored > 0.25 * PACKETS_PER_S


def test_automatic_gain_falls_for_a_sender_that_starts_later(serve):
    first, second = serve(pair=True)
    profile, chunks = profile_on(second.uri, SLOW | {"radio.rx_gain_db": "auto"}), []
    with Background(
        lambda monitor: receive_link(profile, 20, None, Outputs(), monitor),
        on_chunk=lambda *_: chunks.append(1),
    ) as listener:
        listener.wait_until(lambda: chunks)
        with sending(first.uri, SLOW):
            assert first.unit.read(TX, "hardwaregain").startswith("-30")
            listener.join(120)
    report = listener.result.as_dict()
    assert (report["packets"]["scored"], errors(report)[-1], report["warnings"]) == (20, 0, [])
    assert report["radio"]["devices"]["rx"]["gain_db"] == pytest.approx(46, abs=6)
