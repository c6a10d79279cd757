"""A signal can come between any two lines. These tests put one before each, while on the air."""

import signal
import sys
from contextlib import contextmanager, suppress

import pytest

from testbed.cli.console import interruptible
from testbed.jobs.measuring import run_link, transmit_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.profile.loading import build_profile, layer_of
from testbed.radios.pluto import radio
from testbed.radios.virtual.description import TX
from tests.support.pluto import MUTED, on

WATCHED = (
    "radios/radio.py",
    "pluto/radio.py",
    "pluto/unit.py",
    "pluto/muting.py",
    "stopping.py",
    "threading.py",
)
SHORT = {"frame.data_symbols": 100, "frame.training_symbols": 0, "receivers": "mmse-le"}


@contextmanager
def on_each_line(act):
    def trace(frame, event, _):
        if event == "line":
            act((frame.f_code.co_filename, frame.f_lineno))
        return trace

    sys.settrace(lambda frame, *_: trace if frame.f_code.co_filename.endswith(WATCHED) else None)
    try:
        yield
    finally:
        sys.settrace(None)


def tx(profile, monitor):
    transmit_link(profile, 0.01, monitor)


def run(profile, monitor):
    run_link(profile, 1, Outputs(), monitor)


def as_command(job, profile):
    with interruptible(endless=True) as stop:
        job(profile, Monitor(stop))


def as_python_call(job, profile):
    with suppress(KeyboardInterrupt):
        job(profile, Monitor())


@pytest.mark.parametrize("job", [tx, run])
@pytest.mark.parametrize("start", [as_command, as_python_call])
def test_ctrl_c_at_any_line_leaves_the_radio_muted(server, monkeypatch, start, job):
    monkeypatch.setattr(radio, "_STREAM_BUFFER_S", 0.002)
    profile, tried, fresh = build_profile(layer_of(on(server.uri, SHORT))), set(), [None]

    def gain_db():
        return server.unit.attributes.number(TX, "hardwaregain")

    def interrupt(line):
        if not fresh and line not in tried and gain_db() == profile.radio.tx_gain_db:
            fresh.append(line)
            signal.raise_signal(signal.SIGINT)

    while fresh:
        tried.add(fresh.pop())
        with on_each_line(interrupt):
            start(job, profile)
        assert gain_db() == MUTED[0], fresh
    assert len(tried) > 30
