"""The driver against what the sources of the chip's driver, libiio and the FPGA say."""

import errno
import gc
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import testbed
from testbed.jobs.doctor import examine, radio_facts
from testbed.radios.pluto import library
from testbed.radios.virtual.description import ADC, DAC, PHY, RX, tones_of, transmit_path
from testbed.radios.virtual.server import _Connection
from tests.support.pluto import MUTED, SLOW, on, transmitter_state
from tests.support.product import command, counts, run

pytestmark = pytest.mark.usefixtures("libiio")


def listen(uri, settings=None):
    return testbed.rx(on(uri, settings), duration_s=0.02).as_dict()


def self_test(uri):
    result = examine(uri, list_usb=False, silence=False, restore=False, report=Path("report.json"))
    assert [check for check in result.checks if not check.ok] == []
    return result.habits


def send(uri, settings=None):
    return testbed.tx(on(uri, settings), duration_s=0.05)


def loop(uri, settings=None):
    return run(2, on(uri, settings))


def sources(unit):
    return [each.source for each in unit.radiated.entries]


def test_a_single_capture_does_not_warn_of_an_overflow(server):
    assert loop(server.uri)["warnings"] == []


@pytest.mark.parametrize("job", [listen, self_test])
@pytest.mark.parametrize("state", ["fdd", "sleep"])
def test_listening_and_the_self_test_radiate_nothing(serve, job, state):
    (server,) = serve(channels=2)
    server.unit.write((PHY,), "ensm_mode", state)
    job(server.uri)
    assert sources(server.unit) == []


@pytest.mark.parametrize("options", [[], ["--silence"]])
def test_nor_does_the_doctor(server, options):
    assert command("doctor", "--uri", server.uri, *options).returncode == 0
    assert sources(server.unit) == []


@pytest.mark.parametrize("job", [send, loop])
def test_a_sender_radiates_only_on_its_carrier_and_calibrates_once(server, job):
    job(server.uri, {"radio.carrier_hz": 433e6, "radio.capture_samples": 4096})
    entries = server.unit.radiated.entries
    assert {each.carrier_hz for each in entries} == {433e6}
    assert max(each.gain_db for each in entries) == -30
    assert sources(server.unit).count("calibration tone") == 1
    assert "samples" in sources(server.unit)


def test_the_unit_that_receives_for_another_radiates_nothing(serve):
    first, second = serve(pair=True)
    assert counts(loop(first.uri, {"radio.rx_uri": second.uri})) == (2, 0, 0)
    assert sources(second.unit) == []


def test_a_refused_setting_radiates_nothing_and_leaves_calibration_automatic(server):
    with pytest.raises(testbed.InputError):
        loop(server.uri, {"radio.rx_gain_db": 99})
    assert sources(server.unit) == []
    assert server.unit.read((PHY,), "calib_mode") == "auto"


def test_firmware_that_cannot_tune_quietly_is_refused(server):
    server.unit.attributes._values[PHY,]["calib_mode_available"] = "auto manual tx_quad"
    with pytest.raises(testbed.DeviceError, match="firmware"):
        listen(server.uri)
    assert sources(server.unit) == []


@pytest.mark.parametrize("job", [listen, loop])
def test_the_next_program_finds_the_radio_as_it_expects(server, job):
    job(server.uri, {"radio.xo_correction_hz": 40_000_100})
    unit = server.unit
    assert unit.kernel_buffers == {ADC: 4, DAC: 4}
    assert unit.read((PHY,), "calib_mode") == "auto"
    assert unit.read((PHY,), "xo_correction") == "40000000"
    assert unit.read(RX, "gain_control_mode") == "slow_attack"


def test_the_doctor_says_how_to_get_the_oscillator_back_and_does_so(server):
    send(server.uri)
    server.unit.kernel_buffers[ADC] = 1  # As a killed command leaves them.
    server.unit.write((PHY,), "calib_mode", "manual_tx_quad")
    assert "--restore" in command("doctor", "--uri", server.uri).stdout
    assert command("doctor", "--uri", server.uri, "--restore").returncode == 0
    assert transmitter_state(server.uri) == (-89.75, 0)
    assert (server.unit.kernel_buffers[ADC], server.unit.read((PHY,), "calib_mode")) == (4, "auto")


def test_over_usb_each_call_releases_the_one_context(serve):
    (server,) = serve(is_on_usb=True)
    gc.disable()
    try:
        with pytest.raises(testbed.InputError) as kept:
            loop(server.uri, {"radio.rx_gain_db": 99})
        for job in (listen, listen, send, loop, self_test):
            job(server.uri)
        assert counts(loop(server.uri, {"radio.rx_uri": server.uri})) == (2, 0, 0)
    finally:
        gc.enable()
    assert "rx_gain_db" in str(kept.value)


def test_over_usb_a_second_context_is_reported_as_busy(serve):
    (server,) = serve(is_on_usb=True)
    other = library.connect(server.uri)
    with pytest.raises(testbed.DeviceError, match="is busy"):
        listen(server.uri)
    assert other.tx_hardwaregain_chan0 == -10


def test_over_usb_a_broken_connection_is_released_before_muting_through_another(serve):
    (server,) = serve(is_on_usb=True)
    write, failures = server.unit.write, [OSError(5, "once")]

    def failing_once(place, name, text):
        if name == "powerdown" and text == "1" and "samples" in sources(server.unit) and failures:
            raise failures.pop()
        write(place, name, text)

    server.unit.write = failing_once
    send(server.uri)
    assert (failures, transmitter_state(server.uri)) == ([], MUTED)


def test_a_capture_may_last_longer_than_half_the_timeout(server, monkeypatch):
    monkeypatch.setattr("testbed.radios.pluto.unit.TIMEOUT_S", 1.0)
    report = run(75, on(server.uri, SLOW | {"radio.capture_samples": 2**20}))
    assert counts(report) == (75, 0, 0)


def test_a_second_transmitter_and_all_eight_tones_are_muted(serve):
    (server,) = serve(channels=2)
    unit = server.unit
    for tone in tones_of(1):
        unit.write(tone, "scale", "0.5")
    unit.radiated.entries.clear()
    assert counts(loop(server.uri)) == (2, 0, 0)
    assert "DDS tone" not in sources(unit)
    assert {each.gain_db for each in unit.radiated.entries if each.transmitter == 2} == {-89.75}
    unit.write(transmit_path(1), "hardwaregain", "-20")
    library.connect(server.uri)._set_iio_attr("altvoltage1", "powerdown", True, 0)
    assert "not muted (-20 dB)" in command("doctor", "--uri", server.uri).stdout


@pytest.mark.parametrize(("offset_hz", "is_advised"), [(0, True), (9e5, False)])
def test_two_units_are_advised_to_move_off_a_carrier_that_leaks(serve, offset_hz, is_advised):
    first, second = serve({"channel.ebn0_db": 60}, pair=True)
    settings = {"waveform.sample_rate_hz": 4e6, "waveform.center_offset_hz": offset_hz}
    settings |= {"radio.rx_uri": second.uri, "radio.tx_gain_db": -50, "radio.rx_gain_db": 60}
    warnings = loop(first.uri, settings)["warnings"]
    assert any("center_offset_hz" in each for each in warnings) == is_advised


@pytest.mark.parametrize("state", ["sleep", "wait", "alert"])
def test_a_sleeping_unit_is_woken(server, state):
    server.unit.write((PHY,), "ensm_mode", state)
    assert counts(loop(server.uri)) == (2, 0, 0)
    assert {each.carrier_hz for each in server.unit.radiated.entries} == {915e6}


def test_a_sleeping_unit_can_be_silenced(server):
    server.unit.write((PHY,), "ensm_mode", "sleep")
    assert command("doctor", "--uri", server.uri, "--silence").returncode == 0
    assert transmitter_state(server.uri) == MUTED


def test_a_bandwidth_that_the_chip_clamps_is_read_back_and_named(server):
    report = loop(server.uri, {"radio.bandwidth_hz": 30e6})
    assert report["radio"]["devices"]["rx"]["bandwidth_hz"] == 20e6
    assert [each for each in report["warnings"] if "20 MHz, not 30" in each]


def test_a_unit_without_the_fpga_decimator_works(serve):
    assert counts(loop(serve(has_decimator=False)[0].uri)) == (2, 0, 0)


def test_the_self_test_tells_one_build_from_another(serve):
    usual = self_test(serve()[0].uri)
    build = {"channels": 2, "has_decimator": False, "is_on_usb": True}
    other = self_test(serve(**build, link_samples_per_s=1e6)[0].uri)
    keys = "transmitters", "dds_tones", "has_fpga_decimator", "allows_a_second_context"
    assert [(usual[key], other[key]) for key in keys] == [(1, 2), (4, 8), *[(True, False)] * 2]
    assert 0 < other["link_samples_per_s"] <= 1e6
    assert usual["most_bandwidth_hz"] == 20e6


def test_automatic_gain_is_read_while_the_signal_is_on(server):
    report = loop(server.uri, {"radio.rx_gain_mode": "slow_attack"})
    # The cable gives -22 dBFS at a gain of 40 dB, and the chip aims at -14.
    assert report["radio"]["devices"]["rx"]["gain_db"] == pytest.approx(48, abs=2)


@pytest.mark.parametrize(
    ("system", "said"), [("linux", "apt-get"), ("darwin", "macOS"), ("win32", "USB driver")]
)
def test_each_system_is_told_how_to_install_libiio(monkeypatch, system, said):
    monkeypatch.setitem(library.sys.modules, "iio", None)
    with monkeypatch.context() as patch, pytest.raises(testbed.DeviceError, match=said):  # noqa: PT012
        patch.setattr(library.sys, "platform", system)
        library.versions()


@pytest.mark.parametrize(("carrier_hz", "port"), [(915e6, "B"), (3.5e9, "A")])
def test_a_board_that_chooses_its_own_ports_keeps_them_and_they_are_recorded(
    serve, carrier_hz, port
):
    report = loop(serve(port_b_under_hz=3e9)[0].uri, {"radio.carrier_hz": carrier_hz})
    devices = report["radio"]["devices"]
    assert counts(report) == (2, 0, 0)
    assert (devices["tx"]["port"], devices["rx"]["port"]) == (port, f"{port}_BALANCED")


@pytest.mark.parametrize("job", [listen, send, loop, self_test])
def test_an_iiod_that_frees_its_buffers_late_is_waited_for(serve, job):
    (server,) = serve(freeing_s=0.1)
    job(server.uri)
    assert server.unit.kernel_buffers == {ADC: 4, DAC: 4}


def test_the_count_of_buffers_is_not_set_again_for_each_capture(server, monkeypatch):
    counts_set = []
    monkeypatch.setattr(
        _Connection, "_set_buffer_count", lambda _, *given: counts_set.append(given)
    )
    run(4, on(server.uri, {"radio.capture_samples": 4096}))
    assert [count for device, count in counts_set if device == ADC] == [1, 4]


def test_one_step_of_restoring_that_fails_does_not_cost_the_others(serve):
    (server,) = serve(freeing_s=60)
    with pytest.raises(testbed.DeviceError, match="busy"):
        listen(server.uri, {"radio.xo_correction_hz": 40_000_100})
    assert server.unit.read((PHY,), "xo_correction") == "40000000"
    assert server.unit.read(RX, "gain_control_mode") == "slow_attack"


@pytest.mark.parametrize("first_hz", [1e6, 4e6])
def test_a_high_rate_is_allowed_after_a_run_has_left_its_fir_on(server, first_hz):
    loop(server.uri, {"waveform.sample_rate_hz": first_hz, "waveform.symbol_rate_hz": 5e5})
    assert radio_facts(server.uri)[0]["most_sample_rate_hz"] == 61.44e6
    with pytest.raises(testbed.InputError, match="521,000 to 61,440,000"):
        loop(server.uri, {"waveform.sample_rate_hz": 70e6, "waveform.symbol_rate_hz": 20e6})
    loop(server.uri, {"waveform.sample_rate_hz": first_hz, "waveform.symbol_rate_hz": 5e5})
    report = loop(server.uri, {"waveform.sample_rate_hz": 40e6, "waveform.symbol_rate_hz": 20e6})
    assert report["radio"]["sample_rate_hz"] == pytest.approx(40e6)
    assert sources(server.unit).count("calibration tone") == 3


@pytest.fixture(params=["darwin", "win32"])
def elsewhere(request, monkeypatch):
    """The errno of a busy unit there. On Windows, pylibiio reads one that libiio never sets."""
    monkeypatch.setattr(library, "sys", SimpleNamespace(platform=request.param))
    if request.param == "win32":
        monkeypatch.setattr("iio._system", lambda: "Windows")
        monkeypatch.setattr("iio.get_last_error", lambda: 0, raising=False)
    return errno.EACCES if request.param == "darwin" else errno.EBUSY


def test_elsewhere_a_healthy_unit_passes_the_self_test(serve, elsewhere):
    assert not self_test(serve(is_on_usb=True, busy_errno=elsewhere)[0].uri)["open_buffers_show"]
    assert self_test(serve()[0].uri)["open_buffers_show"]


def test_elsewhere_a_busy_unit_is_said_to_be_so(serve, elsewhere):
    (on_usb,), (shared,) = serve(is_on_usb=True, busy_errno=elsewhere), serve()
    others = [library.connect(each.uri) for each in (on_usb, shared)]
    others[1].rx()
    with pytest.raises(testbed.DeviceError, match="one program at a time"):
        listen(on_usb.uri)
    with pytest.raises(testbed.DeviceError, match="another program is receiving"):
        listen(shared.uri)
    others[1].rx_destroy_buffer()


def test_on_linux_a_unit_that_cannot_be_opened_or_seen_gets_the_udev_remedy(serve, monkeypatch):
    remedy = r"apt-get install libiio0 libiio-utils.*plug"
    monkeypatch.setattr(library, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(library, "usb_radios", dict)
    (server,) = serve(is_on_usb=True, busy_errno=errno.EACCES)
    _other = library.connect(server.uri)
    for settings in ({}, {"radio.uri": None, "radio.serial": "77"}):
        with pytest.raises(testbed.DeviceError, match=remedy):
            listen(server.uri, settings)
    listed = examine(None, list_usb=True, silence=False, restore=False, report=None)
    assert re.search(remedy, listed.checks[-1].detail)


@pytest.mark.parametrize("job", [listen, loop])
def test_a_frozen_radio_is_waited_for_once_and_then_tried_once_more(server, monkeypatch, job):
    """Each request that it leaves unanswered costs a timeout."""
    monkeypatch.setattr("testbed.radios.pluto.unit.TIMEOUT_S", 0.5)
    unanswered, wait = [], server.unit.unplugged.wait

    def count_and_wait(timeout_s=None):
        if timeout_s is None:
            unanswered.append(sys._getframe(1).f_locals["words"][:1])
        return wait(timeout_s)

    monkeypatch.setattr(server.unit.unplugged, "wait", count_and_wait)
    server.unit.inject("freeze")
    with pytest.raises(testbed.DeviceError, match="stopped answering") as failure:
        job(server.uri)
    assert [words for words in unanswered if words] == [["PRINT"]]
    assert ("may still be transmitting" in str(failure.value)) == (job is loop)


def test_a_listener_that_stalled_still_restores_the_radio(server, monkeypatch):
    monkeypatch.setattr("testbed.radios.pluto.unit.TIMEOUT_S", 0.5)
    server.unit.inject("stall")
    with pytest.raises(testbed.DeviceError, match="stopped answering"):
        listen(server.uri)
    assert server.unit.read(RX, "gain_control_mode") == "slow_attack"
