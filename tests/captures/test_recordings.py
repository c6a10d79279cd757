import json
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sigmf

import testbed
from testbed.jobs.measuring import replay_capture
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.settings.bundled import bundled_captures
from testbed.stopping import StopFlag
from tests.support.pluto import wait_until
from tests.support.product import COMMAND, command, counts, errors, read_pair, received, run


def edit_meta(change):
    meta = json.loads(Path("take.sigmf-meta").read_text())
    change(meta)
    Path("take.sigmf-meta").write_text(json.dumps(meta))


@pytest.mark.parametrize("settings", [{}, {"channel.adc_bits": None}, {"radio.kind": "loopback"}])
def test_the_sigmf_library_accepts_a_recording(settings):
    samples, _, report = received(3, settings)
    recording = sigmf.fromfile("take.sigmf-meta")
    recording.validate()
    assert np.array_equal(recording.read_samples(), samples)
    assert len(recording.get_annotations()) == 3
    assert recording.get_global_field("core:extensions")[0]["name"] == "testbed"
    assert testbed.replay("take.sigmf-data").as_dict() == report


def test_a_waveform_is_valid_cf32_within_full_scale():
    testbed.waveform(out="tx", packets=3)
    recording = sigmf.fromfile("tx.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:datatype") == "cf32_le"
    assert 0.5 < np.abs(read_pair("tx")[0].view(np.float32)).max() < 1
    report = testbed.replay("tx").as_dict()
    assert report["signal"]["ebn0_source"] == "estimated"
    assert (report["packets"]["sent"], errors(report)[-1]) == (3, 0)


def test_a_recording_holds_its_whole_profile():
    settings = {"seed": 9, "frame.modulation": "8psk", "channel.taps": [1, 0.5j], "passes": 3}
    report = run(2, settings, record="a.b")
    assert testbed.replay("a.b.sigmf-meta").as_dict() == report


def test_the_stored_rate_wins_over_the_profile():
    received(2, {"waveform.sample_rate_hz": 4e6})
    report = testbed.replay("take", profile={"waveform.sample_rate_hz": 2e6}).as_dict()
    assert counts(report) == (2, 0, 0)


def test_the_bundled_sample_is_labelled_and_decodes():
    """It is a version 1 recording, which every later release must open."""
    assert "Emulated" in bundled_captures()["emulated-qpsk"].read_text()
    report = testbed.replay("emulated-qpsk").as_dict()
    assert (report["packets"]["sent"], *counts(report)) == (4, 4, 0, 0)
    assert errors(report)[-1] < errors(report)[0] / 10


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_leaves_a_readable_recording(stop):
    arguments = [*COMMAND, "run", "--packets", "100000", "--record", "take", "--json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        data = Path("take.sigmf-data")
        try:
            wait_until(lambda: data.exists() and data.stat().st_size > 200_000, process)
        finally:
            process.send_signal(stop)
        output = process.stdout.read()
    replayed = testbed.replay("take").as_dict()
    assert replayed["packets"]["detected"] >= 4
    assert replayed["packets"]["missed"] == 0
    if stop == signal.SIGKILL:
        assert replayed["packets"]["sent"] is None
    else:
        assert (process.returncode, json.loads(output)) == (128 + stop, replayed)


def test_a_full_disk_leaves_a_readable_recording():
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_001, 200_001))

    done = command("run", "--record", "take", preexec_fn=limit_files)
    assert done.returncode == 3
    assert done.stderr.startswith("Error: cannot write take.sigmf-data")
    report = testbed.replay("take").as_dict()
    assert (report["packets"]["sent"], *counts(report)) == (None, 4, 0, 1)
    assert "ends inside a sample" in report["warnings"][0]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda: Path("take.sigmf-data").unlink(), "take.sigmf-data: No such file"),
        (lambda: Path("take.sigmf-meta").unlink(), "take.sigmf-meta: No such file"),
        (lambda: Path("take.sigmf-data").write_bytes(b"ab"), "no samples"),
        (lambda: Path("take.sigmf-meta").write_text("{"), "not valid JSON"),
        (lambda: Path("take.sigmf-meta").write_text("[]"), "not SigMF"),
        (lambda: edit_meta(lambda m: m["global"].update({"core:datatype": "x"})), "'x'"),
        (lambda: edit_meta(lambda m: m["global"].update({"core:sample_rate": "x"})), "sample_rate"),
        (
            lambda: edit_meta(lambda m: m["global"]["core:extensions"][0].update(version="2.0.0")),
            "upgrade",
        ),
    ],
)
def test_a_bad_recording_names_its_cause(damage, cause):
    received(1)
    damage()
    with pytest.raises(testbed.InputError, match=cause):
        testbed.replay("take")


def test_a_raw_file_without_a_type_is_not_guessed():
    Path("samples.bin").write_bytes(bytes(800))
    with pytest.raises(testbed.InputError, match="sample type"):
        testbed.replay("samples.bin")


def test_a_stopped_replay_ends_at_the_next_packet_and_misses_none():
    testbed.run(packets=10, record="take")
    stop = StopFlag()
    monitor = Monitor(stop, on_packet=lambda _: stop.set())
    report = replay_capture(Path("take"), {}, None, Outputs(), monitor).as_dict()
    assert (report["packets"]["sent"], *counts(report)) == (None, 1, 0, 0)
    assert report["warnings"] == ["Stopped before the end of the capture."]


def test_one_of_many_channels_is_read_in_parts():
    values = np.random.default_rng(0).normal(size=(6000, 512)).astype("<f4")
    values.tofile("wide.sigmf-data")
    described = {"core:datatype": "cf32_le", "core:num_channels": 256, "core:sample_rate": 2e6}
    Path("wide.sigmf-meta").write_text(json.dumps({"global": described}))
    testbed.convert("wide", settings={"capture.channel": 77}, out="one")
    assert np.array_equal(np.fromfile("one.sigmf-data", "<c8"), values.view("<c8")[:, 77])
