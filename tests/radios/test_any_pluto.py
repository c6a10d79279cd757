"""These need no injected fault, so they also run on a real radio named by TESTBED_PLUTO_URI."""

import json
import signal
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
import sigmf

import testbed
from testbed.jobs.measuring import run_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.profile.loading import build_profile, layer_of
from testbed.radios.pluto import library
from tests.support.pluto import MUTED, flags, on, transmitter_state, wait_until_transmitting
from tests.support.product import COMMAND, command, command_json, counts, errors, rows, run

pytestmark = pytest.mark.usefixtures("libiio")


def test_run_scores_every_packet_once_and_replays_the_same(uri):
    report = command_json(
        "run", *flags(uri, {"radio.capture_samples": 100_000}), "--packets", 20, "--record", "take"
    )
    assert (report["packets"]["sent"], *counts(report)) == (20, 20, 0, 0)
    assert (errors(report)[-1], rows(report)[-1]["bits"]) == (0, 20 * 7648)
    assert report["signal"]["ebn0_source"] == "estimated"
    assert transmitter_state(uri) == MUTED
    assert testbed.replay("take").as_dict() == report
    recording = sigmf.fromfile("take.sigmf-meta")
    recording.validate()
    receiver = recording.get_global_field("testbed:devices")["rx"]
    assert receiver["serial"]
    assert receiver["firmware"]
    assert recording.get_global_field("core:sample_rate") == receiver["sample_rate_hz"]


def test_multipath_and_noise_before_the_dac_are_labelled(uri):
    report = testbed.run("cable", packets=12, settings=on(uri))
    assert "applied before the DAC" in str(report)
    result = report.as_dict()
    assert counts(result) == (12, 0, 0)
    assert result["signal"]["ebn0_db"] == pytest.approx(8, abs=0.5)
    assert errors(result)[-1] < errors(result)[0] / 10


def test_a_second_run_with_another_packet_length(uri):
    for symbols, seed in ((3840, 1), (1000, 2), (9000, 3)):
        report = run(3, on(uri, {"frame.data_symbols": symbols, "seed": seed}))
        assert (*counts(report), errors(report)[-1]) == (3, 0, 0, 0)


@pytest.mark.parametrize(
    ("setting", "allowed"),
    [
        ({"radio.carrier_hz": 7e9}, "radio.carrier_hz is 7,000,000,000; this radio allows"),
        ({"waveform.sample_rate_hz": 1e8}, "521,000 to 61,440,000"),
        ({"waveform.sample_rate_hz": 2e5, "waveform.symbol_rate_hz": 1e5}, "521,000 to"),
        ({"radio.tx_gain_db": 3}, "-89.75 to 0"),
        ({"radio.rx_gain_db": 90}, "rx_gain_db is 90"),
        ({"radio.bandwidth_hz": 1e3}, "200,000 to"),
        ({"radio.xo_correction_hz": 25}, "xo_correction_hz is 25"),
    ],
)
def test_a_setting_out_of_range_is_refused_with_the_range(uri, setting, allowed):
    with pytest.raises(testbed.InputError, match=allowed):
        run(1, on(uri, setting))
    assert transmitter_state(uri) == MUTED


def test_a_run_sets_all_the_state_that_an_earlier_program_left(uri):
    sdr = library.connect(uri)
    sdr.tx_hardwaregain_chan0 = -60
    sdr.dds_single_tone(100_000, 0.9)
    sdr.gain_control_mode_chan0 = "fast_attack"
    sdr.rx_dec8_filter_en = sdr.tx_int8_filter_en = True
    sdr.loopback = 1
    for oscillator in ("altvoltage0", "altvoltage1"):
        sdr._set_iio_attr(oscillator, "powerdown", True, 1)
    report = run(3, on(uri))
    assert (*counts(report), errors(report)[-1]) == (3, 0, 0, 0)
    assert report["signal"]["ebn0_db"] < 45  # The digital loopback would give more.
    assert {float(scale) for scale in sdr.dds_scales} == {0}


@pytest.mark.parametrize(
    ("verb", "stop"),
    [
        *product(["tx", "run", "python"], [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]),
        ("run", signal.SIGQUIT),
        ("gui", signal.SIGTERM),
    ],
)
def test_a_signal_mutes_the_radio_even_after_ctrl_z(uri, verb, stop):
    arguments = {
        "tx": [*COMMAND, "tx", *flags(uri)],
        "run": [*COMMAND, "run", "--packets", "100000", *flags(uri)],
        "gui": [*COMMAND, "gui", "--packets", "100000", *flags(uri)],
        "python": [sys.executable, "-c", f"import testbed; testbed.tx({on(uri)})"],
    }[verb]
    # In a group of its own, as under a shell; otherwise the system may discard Ctrl-Z.
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL, process_group=0) as process:
        try:
            wait_until_transmitting(uri, process)
            process.send_signal(signal.SIGTSTP)
        finally:
            process.send_signal(stop)
            try:
                process.wait(60)
            finally:
                process.kill()
    assert transmitter_state(uri) == MUTED
    assert verb != "tx" or process.returncode == 0


def test_an_exception_mutes_the_radio(uri):
    def fail(packet):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run_link(build_profile(layer_of(on(uri))), 3, Outputs(), Monitor(on_packet=fail))
    assert transmitter_state(uri) == MUTED


def test_a_killed_sender_is_muted_all_the_same(uri):
    with subprocess.Popen([*COMMAND, "tx", *flags(uri)], stderr=subprocess.PIPE) as process:
        try:
            wait_until_transmitting(uri, process)
        finally:
            process.kill()
        process.stderr.read()  # The guardian has it open until its work is done.
    assert transmitter_state(uri) == MUTED


def test_doctor_mutes_what_another_program_left_on(uri):
    sdr = library.connect(uri)
    sdr.tx_hardwaregain_chan0 = -60
    sdr._set_iio_attr("altvoltage1", "powerdown", True, 0)
    del sdr
    assert "is not muted" in command("doctor", "--uri", uri).stdout
    assert command("doctor", "--uri", uri, "--silence").returncode == 0
    assert transmitter_state(uri) == MUTED


def test_the_self_test_writes_one_small_report(uri):
    assert command("doctor", "--uri", uri, "--self-test", "report.json").returncode == 0
    report = json.loads(Path("report.json").read_text())
    assert counts(report["self_test"]) == (10, 0, 0)
    assert report["self_test"]["radio"]["devices"]["tx"]["gain_db"] == -89.75
    habits = report["habits"]
    assert habits["gaps_flagged_at_samples"] == habits["gaps_found_at_samples"] != []
    assert habits["single_buffer_flags_overflow"]
    assert habits["open_buffers_show"] or not habits["allows_a_second_context"]
    assert habits["calib_mode_while_tuning"].startswith("manual_tx_quad")
    assert Path("report.json").stat().st_size < 8000


def test_tx_ends_after_its_duration(uri):
    assert testbed.tx(on(uri), duration_s=0.2)["packets_queued"] > 0
    assert transmitter_state(uri) == MUTED
