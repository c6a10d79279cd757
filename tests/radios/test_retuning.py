"""Gains and the carrier change while the radio stays open."""

from pathlib import Path

import pytest

import testbed
from testbed.jobs.measuring import receive_link, run_link
from testbed.jobs.monitor import Monitor, is_retuning
from testbed.jobs.outputs import Outputs
from testbed.profile.loading import build_profile, layer_of
from testbed.radios.pluto import library
from tests.support.pluto import MUTED, SLOW, profile_on, sending, transmitter_state
from tests.support.product import counts

pytestmark = pytest.mark.usefixtures("libiio")

SMALL = {"radio.capture_samples": 50_000}


def retuning_once(profile):
    waiting = [profile]
    monitor = Monitor(on_chunk=lambda *_: waiting and monitor.retunings.append(waiting.pop()))
    return monitor


@pytest.mark.parametrize(
    ("change", "calibrated_hz"),
    [({"radio.carrier_hz": 433e6}, [915e6, 433e6]), ({"radio.tx_gain_db": -36}, [915e6])],
)
def test_a_run_counts_again_from_the_change(server, monkeypatch, change, calibrated_hz):
    connect, connections = library.connect, []
    monkeypatch.setattr(library, "connect", lambda uri: connections.append(uri) or connect(uri))
    after = profile_on(server.uri, SMALL | change | {"radio.rx_gain_db": 44})
    outputs = Outputs(Path("take"))
    report = run_link(profile_on(server.uri, SMALL), 10, outputs, retuning_once(after))
    assert (counts(report.as_dict()), len(connections)) == ((10, 0, 0), 1)
    sender, receiver = report.radio.devices["tx"], report.radio.devices["rx"]
    assert (sender["gain_db"], receiver["gain_db"]) == (after.radio.tx_gain_db, 44)
    assert sender["carrier_hz"] == receiver["carrier_hz"] == after.radio.carrier_hz
    entries = server.unit.radiated.entries
    assert [e.carrier_hz for e in entries if e.source == "calibration tone"] == calibrated_hz
    recorded = testbed.replay("take")
    assert (recorded.radio.devices["rx"]["gain_db"], recorded.packets.missed) == (40, 0)
    assert 0 < recorded.packets.detected < 10


def test_a_change_out_of_range_ends_it_muted(server):
    monitor = retuning_once(profile_on(server.uri, SMALL | {"radio.tx_gain_db": 5}))
    with pytest.raises(testbed.InputError, match="tx_gain_db is 5"):
        run_link(profile_on(server.uri, SMALL), 10, Outputs(), monitor)
    assert transmitter_state(server.uri) == MUTED


def test_a_sender_and_a_listener_meet_on_a_new_carrier(serve):
    first, second = serve(pair=True)
    moved = SLOW | {"radio.carrier_hz": 433e6}
    with sending(first.uri, SLOW) as sender:
        sender.monitor.retunings.append(profile_on(first.uri, moved))
        monitor = retuning_once(profile_on(second.uri, moved))
        report = receive_link(profile_on(second.uri, SLOW), 30, 60, Outputs(), monitor)
    assert (report.packets.scored, report.radio.devices["rx"]["carrier_hz"]) == (30, 433e6)
    assert sender.result["devices"]["tx"]["carrier_hz"] == 433e6
    assert not second.unit.radiated.entries


@pytest.mark.parametrize(
    ("kind", "change", "expected"),
    [
        ("pluto", {"radio.carrier_hz": 1e9, "radio.rx_gain_db": "auto"}, True),
        ("pluto", {"radio.carrier_hz": 1e9, "passes": 2}, False),
        ("pluto", {"radio.bandwidth_hz": 3e6}, False),
        ("emulator", {"radio.carrier_hz": 1e9}, False),
    ],
)
def test_nothing_else_is_a_retuning(kind, change, expected):
    before, after = (build_profile(layer_of({"radio.kind": kind} | each)) for each in ({}, change))
    assert is_retuning(before, after) == expected
