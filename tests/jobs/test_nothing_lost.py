"""No output can be an input, and one output has one writer."""

import json
import os
import subprocess
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile

import testbed
from testbed.files import claimed
from tests.captures.formats import encoded, sigmf
from tests.support.damage import described_frames
from tests.support.pluto import on, wait_until
from tests.support.product import COMMAND, command, received
from tests.support.scores import SHORT


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(call, cause="also an input"):
    before = contents()
    with pytest.raises(testbed.InputError, match=cause):
        call()
    assert contents() == before


def under(alias, name, other="other"):
    """Another name for the same file."""
    if alias == "own name":
        return name
    (os.link if alias == "hard link" else os.symlink)(name, other)
    return other


ALIASES = "own name", "hard link", "soft link"


@pytest.mark.parametrize("alias", ALIASES)
@pytest.mark.parametrize("name", ["x.dat", "x.sigmf-meta", "mine.yaml", "known.npy", "sent.npy"])
def test_a_replay_overwrites_none_of_its_inputs(name, alias):
    sigmf(encoded(described_frames(frames=1).samples, "<f4"), "cf32_le", dataset="x.dat")
    Path("mine.yaml").write_text("frame: {known_symbols: known.npy}\ncapture: {sent: sent.npy}")
    target = under(alias, name)
    for output in ("export", "packets_csv", "payload_out"):
        assert_refused(
            partial(testbed.replay, "x", profile="mine.yaml", force=True, **{output: target})
        )


PLUG_IN = """
import testbed

class Mine:
    def passes(self, observation):
        yield testbed.Pass(observation.known, observation.known)
"""


@pytest.mark.parametrize("name", ["empty.yaml", "taps.npy", "precious.py"])
@pytest.mark.usefixtures("undrawn")
def test_nor_does_a_run_or_a_sweep(name):
    Path("empty.yaml").touch()
    Path("precious.py").write_text(PLUG_IN)
    np.save("taps.npy", [1, 0.5])
    settings = SHORT | {"channel.responses": "taps.npy", "sweep.max_packets": 1}
    settings |= {"receivers": "precious:Mine"} if name == "precious.py" else {}
    given = {"settings": settings, "force": True}
    testbed.sweep("empty.yaml", out="out", workers=1, **given)
    assert_refused(partial(testbed.run, "empty.yaml", packets_csv=name, **given))
    os.link(name, "take.sigmf-data")
    assert_refused(partial(testbed.run, "empty.yaml", record="take", **given))
    assert_refused(partial(testbed.waveform, "empty.yaml", out="take", **given))
    os.link(name, "out/points/kept")
    assert_refused(partial(testbed.sweep, "empty.yaml", out="out", workers=1, **given))


def test_nor_does_a_conversion_or_a_screenshot():
    sigmf(np.ones(200, "<f4"), "cf32_le", dataset="copy.sigmf-data")
    assert_refused(partial(testbed.convert, "x", out="copy", force=True))
    done = command("gui", "x", "--screenshot", "copy.sigmf-data", "--force")
    assert (done.returncode, "also an input" in done.stderr) == (2, True)


def test_two_outputs_cannot_be_one_file():
    received(1, SHORT)
    Path("a").touch()
    os.link("a", "b")
    assert_refused(partial(testbed.replay, "take", export="a", packets_csv="b", force=True))


@pytest.mark.parametrize("name", ["", ".", "folder", "folder/.."])
def test_a_recording_needs_a_name_that_is_no_folder(name):
    Path("folder").mkdir()
    np.save("x.npy", np.ones(99, complex))
    assert_refused(partial(testbed.run, record=name, force=True), "empty or a folder")
    assert_refused(partial(testbed.waveform, out=name, force=True), "empty or a folder")
    assert_refused(partial(testbed.convert, "x.npy", out=name, force=True), "empty or a folder")


def test_a_second_recorder_is_refused_and_a_killed_one_blocks_nothing():
    with subprocess.Popen([*COMMAND, "run", "--packets=100000", "--record=take"]) as first:
        try:
            wait_until(lambda: Path("take.sigmf-meta").exists(), first)
            for force in (False, True):
                with pytest.raises(testbed.InputError, match="being written by another command"):
                    testbed.run(record="take", force=force)
            wait_until(lambda: Path("take.sigmf-data").stat().st_size > 200_000, first)
        finally:
            first.kill()
    packets = testbed.replay("take", settings={"capture.duration_s": 0.025}).packets
    assert (packets.detected > 2, packets.lost) == (True, 0)
    testbed.run(packets=1, record="take", force=True)
    assert sorted(map(str, contents())) == ["take.sigmf-data", "take.sigmf-meta"]


@pytest.mark.parametrize("alias", ALIASES)
def test_a_writer_is_known_under_any_name(alias):
    Path("table.csv").touch()
    other = under(alias, "table.csv")
    with claimed([Path("table.csv")], force=True):
        assert_refused(partial(testbed.run, packets_csv=other, force=True), "being written")


def test_a_link_to_a_recording_stays_a_link():
    Path("disk").mkdir()
    for suffix in (".sigmf-meta", ".sigmf-data"):
        Path(f"take{suffix}").symlink_to(f"disk/kept{suffix}")
    testbed.run(packets=1, record="take")
    assert testbed.replay("disk/kept").packets.detected == 1


def test_a_conversion_keeps_each_segments_index_and_time():
    times = "2026-01-01T12:00:00Z", "2026-01-01T13:00:00.5+01:00"
    segments = [
        {"sample_start": 0, "global_index": 10**15, "datetime": times[0]},
        {"sample_start": 6000, "global_index": 10**15 + 10**6, "datetime": times[1]},
    ]
    sigmf(np.ones(20_000, "<f4"), "cf32_le", segments)
    testbed.convert("x", out="copy", settings={"capture.start_s": 0.001})
    copy = sigmffile.fromfile("copy")
    copy.validate()
    keys = "core:sample_start", "core:global_index", "core:datetime"
    assert [[each[key] for key in keys] for each in copy.get_captures()] == [
        [0, 10**15 + 2000, "2026-01-01T12:00:00.001000Z"],
        [4000, 10**15 + 10**6, "2026-01-01T12:00:00.500000Z"],
    ]


def test_a_plutos_segment_is_stamped_before_it_is_captured(server, monkeypatch):
    from testbed.radios.pluto import buffers

    asked, capture = [], buffers.capture
    monkeypatch.setattr(
        buffers, "capture", lambda *given: asked.append(datetime.now(UTC)) or capture(*given)
    )
    settings = on(server.uri, SHORT | {"radio.capture_samples": 2**14})
    testbed.run(packets=6, settings=settings, record="take")
    segments = json.loads(Path("take.sigmf-meta").read_text())["captures"]
    stamps = [datetime.fromisoformat(each["core:datetime"]) for each in segments]
    assert len(stamps) == len(asked) > 1
    assert all(timedelta(0) <= then - stamp for stamp, then in zip(stamps, asked, strict=True))
    assert all(then < stamp for stamp, then in zip(stamps[1:], asked, strict=False))
    assert not any("core:global_index" in each for each in segments)
