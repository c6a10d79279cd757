import threading

import pytest

from testbed.radios.pluto.listening import Listener
from testbed.views.source import Source
from tests.support.pluto import MUTED, on, transmitter_state, wait_until, wait_until_transmitting
from tests.support.product import counts
from tests.support.window import WAIT_MS, click, type_in, until_idle, wait_for_packets

pytestmark = pytest.mark.usefixtures("libiio")


def test_a_virtual_pluto_transmits_only_when_asked(qtbot, window):
    before = set(threading.enumerate())
    window.start()
    window.commands["Start a virtual Pluto"].trigger()
    until_idle(qtbot, window)
    assert (window.commands["Start"].text(), window.on_air.isVisible()) == ("Transmit", False)
    click(qtbot, window, "Start")
    assert window.on_air.isVisible()
    wait_for_packets(qtbot, window)
    assert window.report.radio.source == "pluto"
    assert window.report.signal.estimated_ebn0_db > 7
    type_in(qtbot, window, "radio.bandwidth_hz", "3e6")
    until_idle(qtbot, window)
    assert not window.on_air.isVisible()
    assert transmitter_state(window.bench.profile.radio.uri) == MUTED
    window.close()
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_the_carrier_changes_on_the_air_and_the_counts_start_again(qtbot, window, server):
    window.open(Source().changed(on(server.uri, {"radio.capture_samples": 50_000})))
    window.start()
    qtbot.waitUntil(lambda: bool(window.report and window.report.packets.detected), timeout=WAIT_MS)
    worker, before = window.bench.worker, window.bench.worker.measurement
    type_in(qtbot, window, "radio.carrier_hz", "433e6")
    assert "433 MHz" in window.on_air.label.text()

    def shows_new_counts():
        return bool(window.report and window.report.radio.devices["rx"]["carrier_hz"] == 433e6)

    qtbot.waitUntil(shows_new_counts, timeout=WAIT_MS)
    assert (window.bench.worker, window.on_air.isVisible()) == (worker, True)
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
