import re
import socket
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from PyQt5.QtCore import Qt

from testbed.jobs.virtual_bench import virtual_bench
from testbed.profile.loading import layer_of
from testbed.radios.pluto.listening import Listener
from testbed.radios.virtual.description import TX, TX_LO
from testbed.views.picture import colour_bars, write_payload
from testbed.views.source import Source
from tests.support.pluto import (
    MUTED,
    SLOW,
    flags,
    iio_attr,
    on,
    transmitter_state,
    wait_until,
    wait_until_transmitting,
)
from tests.support.product import COMMAND, counts
from tests.support.window import (
    WAIT_MS,
    choose,
    click,
    connect,
    enter,
    is_visible,
    summary,
    type_in,
    until,
    until_idle,
    use_pluto,
    wait_for_packets,
)

pytestmark = pytest.mark.usefixtures("libiio")


def banner(qtbot, window):
    until(qtbot, lambda: window.on_air.label.text().startswith("TRANSMITTING"))
    return window.on_air.label.text()


def test_a_virtual_pluto_transmits_only_when_asked(qtbot, window):
    before = set(threading.enumerate())
    window.start()
    choose(window.sources.kind, "Pluto")
    qtbot.mouseClick((dialog := window.menus.dialog).virtual, Qt.LeftButton)
    until(qtbot, dialog.go.isEnabled)
    qtbot.mouseClick(dialog.go, Qt.LeftButton)
    assert not (window.bench.is_busy)
    assert not (window.bench.profile.radio.impair)
    assert (window.commands["Start"].text(), window.on_air.label.isVisible()) == ("Transmit", False)
    click(qtbot, window, "Start")
    assert window.on_air.label.isVisible()
    wait_for_packets(qtbot, window)
    assert window.report.radio.source == "pluto"
    assert window.report.signal.estimated_ebn0_db > 7
    type_in(qtbot, window, "radio.bandwidth_hz", "3e6")
    until_idle(qtbot, window)
    assert not window.on_air.label.isVisible()
    assert transmitter_state(window.bench.profile.radio.uri) == MUTED
    window.close()
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_the_carrier_changes_on_the_air_and_the_counts_start_again(qtbot, window, server):
    window.open(Source().changed(on(server.uri, {"radio.capture_samples": 50_000})))
    window.start()
    qtbot.waitUntil(lambda: bool(window.report and window.report.packets.detected), timeout=WAIT_MS)
    worker, before = window.bench.worker, window.bench.worker.measurement
    enter(qtbot, window.controls.carrier, "433 MHz")
    until(qtbot, lambda: "433 MHz" in window.on_air.label.text())

    def shows_new_counts():
        return bool(window.report and window.report.radio.devices["rx"]["carrier_hz"] == 433e6)

    qtbot.waitUntil(shows_new_counts, timeout=WAIT_MS)
    assert (window.bench.worker, window.on_air.label.isVisible()) == (worker, True)
    assert worker.measurement is not before
    window.close()
    assert transmitter_state(server.uri) == MUTED


def test_closing_mutes(qtbot, window, server):
    window.open(Source().changed(on(server.uri)))
    assert not window.bench.is_busy
    window.start()
    wait_until_transmitting(server.uri)
    window.close()
    assert transmitter_state(server.uri) == MUTED


def test_stop_mutes_without_waiting_for_the_capture(qtbot, window, server, monkeypatch):
    entered, released, capture = threading.Event(), threading.Event(), Listener.capture

    def slow_capture(*arguments):
        entered.set()
        released.wait(120)
        return capture(*arguments)

    monkeypatch.setattr(Listener, "capture", slow_capture)
    window.open(Source().changed(on(server.uri)))
    window.start()
    wait_until(entered.is_set)
    assert transmitter_state(server.uri) == (-30, 0)
    click(qtbot, window, "Stop")
    wait_until(lambda: transmitter_state(server.uri)[0] == MUTED[0])
    assert window.bench.worker.is_alive()
    released.set()
    until_idle(qtbot, window)
    assert (window.report.packets.sent, window.report.packets.missed) == (0, 0)


def test_a_window_that_never_draws_loses_no_counts(qtbot, window, server):
    window.open(Source().changed(on(server.uri)))
    window.start(15)
    window.bench.worker.join()  # The GUI thread is stuck for the whole run.
    until_idle(qtbot, window)
    assert counts(window.report.as_dict()) == (15, 0, 0)


def test_connecting_shows_the_unit_or_the_fault_and_changes_nothing(qtbot, window, server):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        dialog = connect(qtbot, window, dead := f"ip:127.0.0.1:{deaf.getsockname()[1]}")
    assert f"no radio answers at {dead}" in dialog.fault.text()
    assert dialog.go.text() == "Connect"
    dialog.reject()
    assert (window.sources.kind.currentText(), window.bench.uses_radio) == ("Emulator", False)
    window.open(Source().changed(on(dead)))
    assert window.status.counts.text().startswith("Not connected")
    before = transmitter_state(server.uri)
    dialog = connect(qtbot, window, server.uri)
    assert all(each in dialog.facts.text() for each in ("695e0514", "325 MHz to 3800", "not muted"))
    qtbot.mouseClick(dialog.go, Qt.LeftButton)
    assert summary(window)["TX gain"] == "-89.75 to 0 dB"
    assert transmitter_state(server.uri) == before


def test_an_empty_address_is_refused_and_usb_is_listed_only_when_asked(qtbot, window, monkeypatch):
    asked = []
    monkeypatch.setattr("testbed.radios.pluto.library.connect", asked.append)
    monkeypatch.setattr(
        "testbed.radios.pluto.library.usb_radios",
        lambda: asked.append("usb") or {"usb:9.9.9": "<b>"},
    )
    dialog = connect(qtbot, window, "")
    assert ("looks like ip:HOST" in dialog.fault.text(), asked) == (True, [])
    qtbot.mouseClick(dialog.usb, Qt.LeftButton)
    assert (dialog.address.currentText(), asked) == ("usb:9.9.9", ["usb"])
    assert "&lt;b&gt;" in dialog.facts.text()


def test_the_banner_says_all_that_is_sent_and_impair_ends_with_its_unit(qtbot, window, server):
    use_pluto(qtbot, window, window.bench.virtual_pluto())
    assert is_visible(window.controls.impair)
    window.controls.impair.click()
    window.change({"channel.tone_db": 3, "waveform.center_offset_hz": 2e5, "radio.tx_gain_db": -35})
    click(qtbot, window, "Start")
    banner(qtbot, window)
    said = "915 MHz", "-35 dB", "QPSK", "1.25 MHz wide", "200 kHz", "IMPAIRED", "tone 3 dB", "8 dB"
    assert [each for each in said if each not in window.on_air.label.text()] == []
    enter(qtbot, window.controls.carrier, "433 parsecs")  # The radio goes on as it was.
    assert window.bench.problem
    assert "915 MHz" in window.on_air.label.text()
    enter(qtbot, window.controls.carrier, "915M")
    use_pluto(qtbot, window, server.uri)
    assert not (window.controls.impair.isChecked())
    assert not (window.on_air.label.isVisible())
    click(qtbot, window, "Start")
    assert "IMPAIRED" not in banner(qtbot, window)


def test_transmit_only_retunes_on_the_air_and_no_other_choice_transmits(qtbot, window, server):
    window.change(SLOW)
    use_pluto(qtbot, window, server.uri)
    choose(window.sources.task, "Listen")
    click(qtbot, window, "Start")
    until(qtbot, lambda: window.controls.meter.level)
    for choice, text in (
        (window.sources.task, "Transmit only"),
        (window.controls.data, "Test card"),
        (window.sources.profile, "one-plus-d"),
    ):
        choose(choice, text)
        assert not window.bench.is_on_air
    until_idle(qtbot, window)
    assert window.bench.source.command_line(window.bench.profile).startswith(
        "testbed tx one-plus-d"
    )
    click(qtbot, window, "Start")
    wait_until_transmitting(server.uri)
    worker = window.bench.worker
    qtbot.keyClick(window.controls.tx_gain, Qt.Key_Down)
    wait_until(lambda: transmitter_state(server.uri) == (-31, 0))
    until(qtbot, lambda: "-31 dB" in window.on_air.label.text())
    assert window.bench.worker is worker
    choose(window.sources.kind, "Emulator")
    until_idle(qtbot, window)
    assert (transmitter_state(server.uri), window.on_air.label.isVisible()) == (MUTED, False)


def test_listening_to_another_process(qtbot, window):
    write_payload(card := colour_bars()[::4, ::4], Path("card.ppm"))
    with virtual_bench(layer_of({"channel.ebn0_db": 14, "channel.taps": 3}), pair=True) as (
        far,
        near,
    ):
        window.change(SLOW | {"radio.capture_samples": 60_000})
        use_pluto(qtbot, window, near.uri)
        choose(window.sources.task, "Listen")
        before = transmitter_state(near.uri)
        click(qtbot, window, "Start")
        until(qtbot, lambda: "noise alone" in window.notice.text.text())
        assert window.panels.spectrum.widget.isVisible()
        assert not (window.panels.constellation.widget.isVisible())
        assert not (window.on_air.label.isVisible())
        quiet_dbfs, worker = window.controls.meter.level.mean_dbfs, window.bench.worker
        enter(qtbot, window.controls.rx_gain, "30 dB")
        until(
            qtbot,
            lambda: (level := window.controls.meter.level) and level.mean_dbfs < quiet_dbfs - 9,
        )
        assert (window.bench.worker, iio_attr(near.uri, "altvoltage0", "frequency")) == (
            worker,
            915e6,
        )
        arguments = [*COMMAND, "tx", "--payload", "card.ppm", *flags(far.uri, SLOW)]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL) as sender:
            try:
                until(qtbot, lambda: np.array_equal(window.panels.picture.chosen.pixels, card))
                wait_for_packets(qtbot, window)
            finally:
                sender.terminate()
        click(qtbot, window, "Stop")
        until_idle(qtbot, window)
        assert window.panels.constellation.widget.isVisible()
        assert not window.notice.widget.isVisible()
        assert window.report.signal.carrier_offset_hz == pytest.approx(20 * 915, abs=50)
        assert (window.bench.failure, transmitter_state(near.uri)) == (None, before)


@pytest.mark.usefixtures("undrawn")
def test_nothing_stays_on_the_air_behind_a_dialog_or_a_lowered_gain(qtbot, window, server):
    use_pluto(qtbot, window, server.uri)
    click(qtbot, window, "Start")
    wait_for_packets(qtbot, window)
    window.commands["Export a plot…"].trigger()
    assert (window.menus.dialog.isModal(), window.bench.is_measuring()) == (False, True)
    window.commands["Sweep…"].trigger()
    until_idle(qtbot, window)
    assert (window.menus.dialog.go.text(), transmitter_state(server.uri)) == (
        "Transmit the sweep",
        MUTED,
    )
    qtbot.mouseClick(window.menus.dialog.go, Qt.LeftButton)
    assert "one point of a sweep" in banner(qtbot, window)
    enter(qtbot, window.controls.tx_gain, "-70")
    assert window.bench.worker.monitor.stop.is_set()
    until_idle(qtbot, window)
    assert not window.on_air.label.isVisible()


@pytest.mark.usefixtures("undrawn")
def test_the_banner_follows_the_radio_through_a_sweep(qtbot, window, server, monkeypatch):
    """During each capture. The radio rounds the second gain, and refuses the last carrier."""
    capture, seen, number = Listener.capture, [], server.unit.attributes.number

    def compared(*arguments):
        said = (
            f"{number(TX_LO, 'frequency') / 1e6:g} MHz at a gain of {number(TX, 'hardwaregain'):g}"
        )
        wait_until(lambda: said in shown[-1])
        seen.append(said)
        return capture(*arguments)

    shown, set_text = [], window.on_air.label.setText
    monkeypatch.setattr(window.on_air.label, "setText", lambda t: (shown.append(t), set_text(t)))
    monkeypatch.setattr(Listener, "capture", compared)
    over = {"radio.carrier_hz": [433e6, 2400e6, 7000e6], "radio.tx_gain_db": [-40, -0.1]}
    window.open(Source().changed(on(server.uri, {"sweep.over": over, "sweep.max_packets": 1})))
    window.bench.sweep(Path("curve"), may_transmit=True)
    until_idle(qtbot, window)
    assert [re.findall(r"-?\d+", each) for each in seen] == [
        [carrier, gain] for carrier in ("433", "2400") for gain in ("-40", "0")
    ]
    assert "this radio allows" in str(window.bench.failure)
    assert ([each for each in shown if "7000" in each or "-0.1" in each], shown[-1]) == ([], "")


def test_a_carrier_that_is_refused_on_the_air_is_never_shown(qtbot, window, server):
    window.open(Source().changed(on(server.uri)))
    window.start()
    banner(qtbot, window)
    enter(qtbot, window.controls.carrier, "7 GHz")
    until(qtbot, lambda: "7000" in window.on_air.label.text() or not window.bench.is_busy)
    assert (window.on_air.label.text(), transmitter_state(server.uri)) == ("", MUTED)


def test_the_banner_stays_if_the_radio_could_not_be_muted(qtbot, window, server):
    window.open(Source().changed(on(server.uri)))
    server.unit.inject("disconnect")
    window.start()
    until_idle(qtbot, window)
    assert window.on_air.label.isVisible()
    assert window.on_air.label.text().startswith("NOT MUTED, and may still be transmitting on 915")
