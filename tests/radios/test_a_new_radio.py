"""A radio that only declares its traits gets the Transmit guard, recording and sweeps."""

import os
import re
import signal
from pathlib import Path

import pytest

import testbed
from testbed.captures.capture import Chunk
from testbed.radios.radio import Radio, Traits
from testbed.radios.registry import RADIOS
from testbed.views.source import Source
from testbed_gui.launch import launch
from tests.support.product import ROOT, errors, run
from tests.support.window import click, type_in, until_idle, wait_for_packets

WIRE = {"radio.kind": "wire", "frame.data_symbols": 600, "receivers": "iterated-soft"}


class Wire(Radio):
    """TX is wired to RX through 6 dB. It notes what it does, and in which process."""

    traits = Traits("Received over a wire.", radiates=True)
    log: list

    def open(self):
        self.note("open")

    def receive(self):
        index = 0
        for burst in self.bursts:
            self.note("on")
            yield Chunk(burst.samples / 2, index)
            index += len(burst.samples)

    def silence(self):
        self.note("off")

    def note(self, event):
        if self.log[-1:] != [(event, os.getpid())]:
            self.log.append((event, os.getpid()))


@pytest.fixture(autouse=True)
def events(monkeypatch):
    """Gives what the radio has done so far in this process."""
    monkeypatch.setitem(RADIOS, "wire", Wire)
    monkeypatch.setattr(Wire, "log", [], raising=False)
    return lambda: [event for event, process in Wire.log if process == os.getpid()]


def test_the_window_waits_for_transmit(qtbot, window, events):
    window.start()
    window.change(WIRE)
    until_idle(qtbot, window)
    assert (window.commands["Start"].text(), events()) == ("Transmit", [])
    click(qtbot, window, "Start")
    wait_for_packets(qtbot, window)
    assert window.on_air.label.isVisible()
    assert "wire" in window.on_air.label.text()
    type_in(qtbot, window, "radio.carrier_hz", "433e6")
    until_idle(qtbot, window)
    assert (window.on_air.label.isVisible(), events()) == (False, ["open", "on", "off"])


def test_the_window_does_not_sweep_into_it_unasked(window, events):
    window.open(Source().changed({"sweep.over": {"radio.kind": ["emulator", "wire"]}}))
    window.bench.sweep(Path("curve"), may_transmit=False)
    assert "would transmit" in str(window.bench.failure)
    assert events() == []


def test_nor_does_a_screenshot_transmit():
    with pytest.raises(testbed.InputError, match="transmits"):
        launch(None, None, ["radio.kind=wire"], None, Path("window.png"))


def test_it_records_with_the_channel_before_its_dac(events):
    live = run(4, WIRE | {"radio.impair": True, "channel.ebn0_db": 5}, record="take")
    assert live["radio"]["impaired_before_dac"]
    assert errors(live)[-1] > 0
    assert testbed.replay("take").as_dict() == live
    assert testbed.info("take")["description"] == "Received over a wire."
    assert events() == ["open", "on", "off"]


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_runs_one_batch_at_a_time_and_mutes_after_each(events):
    grid = WIRE | {"sweep.over": {"passes": [1, 2]}, "sweep.max_packets": 40}
    assert testbed.sweep(out="curve", settings=grid, workers=2)["complete"]
    assert events() == ["open", "on", "off"] * 4
    with pytest.raises(testbed.InputError, match="without --scheduler"):
        testbed.sweep(out="other", settings=grid, scheduler="tcp://127.0.0.1:1")


def test_sigterm_mutes_it(monkeypatch, events):
    def receive(radio):
        radio.note("on")
        assert callable(signal.getsignal(signal.SIGTERM)), "the signal would kill the process"
        yield signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Wire, "receive", receive)
    with pytest.raises(SystemExit):
        run(1, WIRE)
    assert events() == ["open", "on", "off"]


def test_tx_and_rx_say_that_it_cannot_do_them():
    for call in (testbed.tx, testbed.rx):
        with pytest.raises(testbed.InputError, match="use `run`"):
            call(settings=WIRE)


def test_nothing_outside_radios_compares_a_radios_name():
    names = "|".join(RADIOS)
    comparison = re.compile(rf"""([=!]=|\bin\b) *[(\[{{]?"({names})"|"({names})" *([=!]=|in\b)""")
    assert comparison.search('kind == "pluto"')
    outside = [
        path
        for folder in ("testbed", "gui")
        for path in (ROOT / folder).rglob("*.py")
        if path.parent.name != "radios" and comparison.search(path.read_text())
    ]
    assert outside == []
