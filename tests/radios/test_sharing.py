"""Two programs on one unit."""

from contextlib import contextmanager

import numpy as np
import pytest

import testbed
from testbed.jobs.measuring import receive_link, run_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.pipeline.acquire import make_radio
from testbed.radios.pluto import library
from testbed.radios.virtual.description import ADC, PHY, RX, RX_LO, TX, TX_LO
from testbed.stopping import StopFlag
from tests.support.pluto import MUTED, SLOW, flags, on, profile_on, sending, transmitter_state
from tests.support.product import command, counts, run

pytestmark = pytest.mark.usefixtures("libiio")

JOBS = {
    "run": lambda settings: run(1, settings),
    "tx": lambda settings: testbed.tx(settings, duration_s=0.05),
    "rx": lambda settings: testbed.rx(settings, duration_s=0.02).as_dict(),
}
ROLES = {"run": {}, "tx": {"listens": False}, "rx": {"sends": False}}


def opened(uri, job, settings=None):
    """As between two captures: no buffer is open."""
    return make_radio(profile_on(uri, settings), StopFlag(), **ROLES[job])


@contextmanager
def writes_to(unit):
    names, write = [], unit.write

    def noting(place, name, text):
        if name != "direct_reg_access" or " " in text:  # An address alone is a read.
            names.append(name)
        write(place, name, text)

    unit.write = noting
    try:
        yield names
    finally:
        unit.write = write


@pytest.mark.parametrize(
    ("first", "second"),
    [(a, b) for a in JOBS for b in JOBS if {a, b} != {"tx", "rx"}],
)
def test_a_second_sender_or_listener_is_refused_before_it_writes_anything(server, first, second):
    with (
        opened(server.uri, first),
        writes_to(server.unit) as names,
        pytest.raises(testbed.DeviceError, match="is busy"),
    ):
        JOBS[second](on(server.uri, {"radio.carrier_hz": 433e6}))
    assert names == []
    JOBS[second](on(server.uri))


def test_a_run_loses_nothing_to_a_command_in_another_process(server):
    refusals = []

    def intrude(_):
        if not refusals:
            refusals.append(command("run", *flags(server.uri, {"radio.carrier_hz": 433e6})))

    profile = profile_on(server.uri, {"radio.capture_samples": 50_000})
    report = run_link(profile, 9, Outputs(), Monitor(on_packet=intrude))
    assert (refusals[0].returncode, refusals[0].stderr.count("\n")) == (3, 1)
    assert counts(report.as_dict()) == (9, 0, 0)


def test_a_run_on_two_units_touches_neither_if_one_is_busy(serve):
    first, second = serve(pair=True)
    with (
        opened(second.uri, "rx"),
        writes_to(first.unit) as names,
        pytest.raises(testbed.DeviceError, match="is busy"),
    ):
        run(1, on(first.uri, {"radio.rx_uri": second.uri}))
    assert names == []


def test_a_run_does_not_mute_a_sender_on_the_unit_that_receives(serve):
    first, second = serve(pair=True)
    with sending(second.uri, SLOW | {"radio.carrier_hz": 433e6}) as sender:
        assert counts(run(2, on(first.uri, SLOW | {"radio.rx_uri": second.uri}))) == (2, 0, 0)
        assert transmitter_state(second.uri) == (-30, 0)
    assert sender.failure is None


@pytest.mark.parametrize("job", ["tx", "rx"])
def test_another_programs_open_buffer_makes_the_radio_busy(server, job):
    other = library.connect(server.uri)
    other.rx() if job == "rx" else other.tx(np.ones(64, complex))
    with writes_to(server.unit) as names, pytest.raises(testbed.DeviceError, match="is busy"):
        JOBS[job](on(server.uri))
    assert names == []
    other.rx_destroy_buffer(), other.tx_destroy_buffer()


@pytest.mark.parametrize(("first", "second"), [("tx", "rx"), ("rx", "tx")])
def test_the_other_role_joins_without_stopping_the_chip(server, first, second):
    with opened(server.uri, first) as radio:
        with writes_to(server.unit) as names:
            warnings = JOBS[second](on(server.uri, {"radio.carrier_hz": 433e6}))["warnings"]
        radio.unit(first).check_settings()
    assert {"sampling_frequency", "rf_bandwidth", "voltage_filter_fir_en"} & set(names) == set()
    assert all(each.source != "calibration tone" for each in server.unit.radiated.entries)
    assert any("not calibrated" in each for each in warnings) == (second == "tx")


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"waveform.sample_rate_hz": 4e6}, "at 1,999,999 samples a second"),
        ({"radio.xo_correction_hz": 40_000_100}, "xo_correction_hz at 40,000,000"),
    ],
)
@pytest.mark.parametrize(("first", "second"), [("tx", "rx"), ("rx", "tx")])
def test_but_not_with_another_clock(server, first, second, setting, said):
    with opened(server.uri, first) as radio:
        with pytest.raises(testbed.DeviceError, match=said):
            JOBS[second](on(server.uri, setting))
        radio.unit(first).check_settings()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ((RX_LO, "frequency", "433000000"), "receive carrier .* from 915000000 to 433000000"),
        ((TX_LO, "frequency", "433000000"), "transmit carrier"),
        ((TX_LO, "powerdown", "1"), "transmit oscillator"),
        ((TX, "hardwaregain", "-3"), "transmit gain"),
        ((RX, "hardwaregain", "3"), "receive gain"),
        ((RX, "sampling_frequency", "3000000"), "sample rate"),
        (((ADC, "INPUT", "voltage0"), "sampling_frequency", "249999"), "FPGA's receive rate"),
        (((PHY, "DEBUG"), "loopback", "1"), "loopback"),
    ],
)
def test_a_run_ends_where_another_program_changed_a_setting(server, change, said):
    reports, profile = [], profile_on(server.uri, {"radio.capture_samples": 50_000})
    monitor = Monitor(
        on_chunk=lambda *_: server.unit.write(*change), on_partial_report=reports.append
    )
    with pytest.raises(testbed.DeviceError, match=f"another program changed the {said}"):
        run_link(profile, 20, Outputs(), monitor)
    packets = reports[0].packets
    assert (packets.sent, packets.missed) == (packets.detected, 0)
    assert 0 < packets.detected < 20
    assert transmitter_state(server.uri) == MUTED
    sent_on = {each.carrier_hz for each in server.unit.radiated.entries if each.gain_db == -30}
    assert sent_on == {915e6}


def test_so_does_a_listener(server):
    monitor = Monitor(on_chunk=lambda *_: server.unit.write(RX_LO, "frequency", "433000000"))
    with pytest.raises(testbed.DeviceError, match="changed the receive carrier"):
        receive_link(profile_on(server.uri, SLOW), None, 60, Outputs(), monitor)


def test_the_doctor_can_silence_a_sender_which_then_says_so(server):
    with sending(server.uri, SLOW) as sender:
        assert command("doctor", "--uri", server.uri, "--restore").returncode == 3
        assert command("doctor", "--uri", server.uri, "--silence").returncode == 0
        sender.join(60)
    assert "changed the transmit" in str(sender.failure)
    assert transmitter_state(server.uri) == MUTED
