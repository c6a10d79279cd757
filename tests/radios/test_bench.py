"""What only a virtual Pluto can show: pairs, faults, and everything that went on the air."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.radios.pluto import library
from testbed.radios.pluto.buffers import load_cyclic, to_dac
from testbed.radios.pluto.muting import silence
from testbed.radios.pluto.unit import PlutoUnit
from testbed.radios.virtual.air import Air
from tests.support.pluto import MUTED, flags, on, transmitter_state, wait_until_transmitting
from tests.support.product import COMMAND, command, command_json, counts, errors, rows, run

pytestmark = pytest.mark.usefixtures("libiio")


def test_tx_and_rx_in_separate_processes_share_only_a_profile():
    Path("link.yaml").write_text(
        "seed: 7\nradio: {kind: pluto}\nwaveform: {sample_rate_hz: 6e5, symbol_rate_hz: 3e5}"
    )
    serving = [*COMMAND, "virtual-pluto", "--port", "0", "--pair"]
    with subprocess.Popen(
        serving, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as bench:
        try:
            first, second = (bench.stdout.readline().split()[-1] for _ in range(2))
            with subprocess.Popen([*COMMAND, "tx", "link.yaml", f"--set=radio.uri={first}"]) as tx:
                try:
                    wait_until_transmitting(first, tx)
                    arguments = ["link.yaml", f"--set=radio.uri={second}", "--record=take"]
                    report = command_json("rx", *arguments, "--packets=40", "--max-ber=0")
                finally:
                    tx.terminate()
            assert transmitter_state(first) == MUTED
        finally:
            bench.terminate()
        log = bench.stderr.read()
    assert "695e0514: TX1 radiated samples at 915 MHz, with a gain of up to -30 dB." in log
    assert "00000123: Nothing was radiated." in log
    assert (report["packets"]["sent"], *counts(report)[:2]) == (None, 40, 0)
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(20 * 915, abs=20)
    assert counts(testbed.replay("take").as_dict()) == counts(report)


def test_rx_leaves_a_transmitter_on_the_same_unit_alone(server):
    with subprocess.Popen([*COMMAND, "tx", *flags(server.uri)]) as tx:
        try:
            wait_until_transmitting(server.uri, tx)
            report = testbed.rx(on(server.uri), packets=5).as_dict()
            assert transmitter_state(server.uri) == (-30, 0)
        finally:
            tx.terminate()
    assert (report["packets"]["detected"], errors(report)[-1]) == (5, 0)


@pytest.mark.parametrize("ppm", [-50, 50])
def test_two_plutos_at_2_4_ghz_and_off_centre(serve, ppm):
    first, second = serve({"channel.oscillator_ppm": ppm, "channel.taps": 8}, pair=True)
    settings = {"radio.rx_uri": second.uri, "radio.carrier_hz": 2.4e9}
    settings |= {"waveform.sample_rate_hz": 4e6, "waveform.center_offset_hz": 9e5}
    report = run(6, on(first.uri, settings))
    assert (*counts(report), errors(report)[-1]) == (6, 0, 0, 0)
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(2400.9 * ppm, abs=20)
    assert report["signal"]["clock_offset_ppm"] == pytest.approx(ppm, abs=3)
    assert report["signal"]["doppler_spread_hz"] == 0
    assert transmitter_state(first.uri) == transmitter_state(second.uri) == MUTED


def test_oscillator_correction_removes_the_offset(serve):
    first, second = serve(pair=True)
    true_hz = {"radio.xo_correction_hz": 40_000_400, "radio.rx_xo_correction_hz": 39_999_600}
    report = run(2, on(first.uri, {"radio.rx_uri": second.uri} | true_hz))
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(0, abs=20)


def test_plutos_are_chosen_by_serials_that_look_like_numbers(serve, monkeypatch):
    servers = serve(pair=True)
    attached = {each.uri: f"0456:b673 (Pluto), serial={each.unit.serial}" for each in servers}
    monkeypatch.setattr(library, "usb_radios", lambda: attached)
    Path("p.yaml").write_text("radio:\n  kind: pluto\n  serial: 0123\n  rx_serial: 695e0514\n")
    devices = testbed.run("p.yaml", packets=1).as_dict()["radio"]["devices"]
    assert (devices["tx"]["serial"], devices["rx"]["serial"]) == ("00000123", "695e0514")
    with pytest.raises(testbed.DeviceError, match="attached: 695e0514, 00000123"):
        testbed.run("p.yaml", settings={"radio.serial": "77"})
    with pytest.raises(testbed.InputError, match="has serial 695e0514, not 0123"):
        testbed.run("p.yaml", settings={"radio.uri": servers[0].uri})
    on_one_unit = {"radio.uri": servers[1].uri, "radio.rx_uri": servers[1].uri}
    with pytest.raises(testbed.InputError, match="has serial 00000123, not 695e0514"):
        testbed.run("p.yaml", packets=1, settings=on_one_unit)


@pytest.mark.parametrize("address", [None, "", "ip:", "ip::5", "usb:", "localhost"])
def test_an_address_that_would_start_a_search_is_refused(address, monkeypatch):
    monkeypatch.setattr(library, "connect", pytest.fail)
    with pytest.raises(testbed.InputError, match=r"radio\.uri"):
        run(1, on(address))


def test_opening_receiving_and_refusing_transmit_nothing(server):
    before = transmitter_state(server.uri)
    PlutoUnit(server.uri)
    assert command("doctor", "--uri", server.uri).returncode == 0
    report = testbed.rx(on(server.uri), duration_s=0.05).as_dict()
    assert transmitter_state(server.uri) == before
    with pytest.raises(testbed.InputError):
        run(1, on(server.uri, {"radio.rx_gain_db": 99}))
    assert not server.unit.radiated.entries
    assert "No packets were found" in report["warnings"][-1]


@pytest.mark.parametrize("peak", [1, 7])
def test_samples_reach_the_dac_loud_and_unwrapped(peak):
    samples = peak * np.exp(2j * np.pi * np.arange(101) / 8)
    steps = to_dac(samples)
    assert len(steps) % 4 == 0
    assert np.allclose(steps.real.astype(np.int16)[:101], 32767 * samples.real / peak, atol=1)


def test_a_rate_that_reads_back_low_is_recorded(server):
    run(1, on(server.uri), record="take")
    meta = json.loads(Path("take.sigmf-meta").read_text())["global"]
    assert meta["core:sample_rate"] == 1_999_999
    assert "Virtual" in meta["core:hw"]


@pytest.mark.parametrize(
    ("settings", "said"),
    [({"radio.rx_gain_db": 5}, "weak"), ({"radio.rx_gain_db": 65}, "converter's limit")],
)
def test_a_bad_level_gets_a_warning_with_the_remedy(server, settings, said):
    (warning,) = run(2, on(server.uri, settings))["warnings"]
    assert said in warning
    assert "gain" in warning


@pytest.mark.parametrize("tx_gain_db", [-50, -5])
def test_automatic_gain_finds_a_good_level(server, tx_gain_db):
    report = run(2, on(server.uri, {"radio.rx_gain_db": "auto", "radio.tx_gain_db": tx_gain_db}))
    assert (counts(report), report["warnings"]) == ((2, 0, 0), [])
    assert report["radio"]["devices"]["rx"]["gain_db"] + tx_gain_db == pytest.approx(16, abs=6)


def test_lost_samples_are_reported_and_cost_one_packet(server, monkeypatch):
    """The capture starts with a cycle, so that the loss cannot by chance straddle two packets."""
    hear = Air.hear

    def from_a_cycles_start(air, emissions, front, start_s, count):
        signal = emissions[-1].signal
        wait_s = (signal.start_s - start_s) % (len(signal.clean) / front.rate_hz)
        return hear(air, emissions, front, start_s + wait_s, count)

    monkeypatch.setattr(Air, "hear", from_a_cycles_start)
    server.unit.inject("overflow")
    report = run(10, on(server.uri), record="take")
    assert report["packets"]["detected"] == 9
    assert errors(report)[-1] == 0
    assert any("Samples were lost inside" in warning for warning in report["warnings"])
    assert testbed.replay("take").as_dict() == report


def test_repeats_with_the_same_noise_count_once(server):
    settings = on(server.uri, {"radio.impair": True})
    testbed.waveform(out="tx", packets=3)
    unit = PlutoUnit(server.uri)
    unit.sdr.sample_rate, unit.sdr.tx_lo = 2_000_000, 915_000_000
    unit.sdr.tx_hardwaregain_chan0 = -30
    load_cyclic(unit, np.fromfile("tx.sigmf-data", np.complex64))
    assert testbed.rx(settings, duration_s=0.1).as_dict()["packets"]["detected"] == 3
    assert testbed.rx(on(server.uri), duration_s=0.1).as_dict()["packets"]["detected"] > 15
    silence(unit)


def test_a_pulled_cable_keeps_the_capture_and_warns(server):
    server.unit.inject("disconnect", after_reads=2)
    arguments = flags(server.uri, {"radio.capture_samples": 60_000})
    done = command("run", *arguments, "--record=take", "--json")
    assert done.returncode == 3
    assert "may still be transmitting" in done.stderr
    assert done.stderr.count("\n") == 2
    assert counts(json.loads(done.stdout)) == counts(testbed.replay("take").as_dict()) == (8, 0, 0)


def test_a_stall_times_out_and_mutes(server, monkeypatch):
    monkeypatch.setattr("testbed.radios.pluto.unit.TIMEOUT_S", 1.0)
    server.unit.inject("stall")
    with pytest.raises(testbed.DeviceError, match="stopped answering"):
        run(1, on(server.uri))
    assert transmitter_state(server.uri) == MUTED


def test_nobody_at_the_address(server):
    server.close()
    for arguments in (["run", *flags(server.uri)], ["doctor", "--uri", server.uri, "--silence"]):
        done = command(*arguments)
        assert done.returncode == 3
        assert "no radio answers" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("module", "said"),
    [
        ("raise AttributeError('undefined symbol')", "apt-get install libiio0"),
        ("version = (1, 0, 'x')", "libiio 1.0"),
    ],
)
@pytest.mark.long(every=2)
def test_without_a_fitting_libiio_all_but_the_pluto_works(server, module, said):
    Path("broken").mkdir()
    Path("broken/iio.py").write_text(module)
    environment = os.environ | {"PYTHONPATH": "broken"}
    assert command("run", "--packets=1", env=environment).returncode == 0
    done = command("run", *flags(server.uri), env=environment)
    assert (done.returncode, done.stderr.count("\n")) == (3, 1)
    assert said in done.stderr
    assert said in command("doctor", env=environment).stdout


def test_eight_users_go_through_a_pluto_and_replay(server):
    settings = {"radio.kind": "pluto", "radio.uri": server.uri}
    live = testbed.run("eight-users", packets=3, settings=settings, record="take").as_dict()
    assert (live["packets"]["detected"], live["packets"]["crc_failed"]) == (3, 0)
    assert [user["bit_errors"][-1] for user in live["receivers"]["iterated"]["users"]] == [0] * 8
    assert testbed.replay("take").as_dict() == live


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_over_gain_keeps_its_captures_and_ends_muted(server):
    sweep = {"over": {"radio.tx_gain_db": [-40, -30]}, "max_packets": 3}
    settings = on(server.uri, {"sweep": sweep, "receivers": "mmse-le"})
    weak, strong = testbed.sweep(settings=settings, out="out", workers=2, keep_captures=True)[
        "rows"
    ]
    assert weak["evm_db"] > strong["evm_db"] + 3
    assert transmitter_state(server.uri) == MUTED
    replayed = rows(testbed.replay("out/captures/point-0000-packet-000000").as_dict())[0]
    assert (replayed["bits"], replayed["evm_db"]) == (weak["bits"], pytest.approx(weak["evm_db"]))
