"""What a release stored opens, whole, in every later one."""

import json
import math
from pathlib import Path

import pytest

import testbed
from testbed.profile.loading import layer_of
from testbed.sweeps.grid import Grid
from testbed.sweeps.storage.store import load_results
from tests.support.product import rows


def assert_as_good(report, released):
    """The same packets and bits, and no more errors than chance allows."""
    for name in ("sent", "detected", "missed", "truncated", "scored"):
        assert report["packets"][name] == released["packets"][name], name
    if released["signal"]["ebn0_source"] == "set" and released["theory"]:
        bound = released["theory"]["matched_filter_bound"]  # It follows from the stored channel.
        assert report["theory"]["matched_filter_bound"] == pytest.approx(bound, rel=0.01)
    assert report["radio"].items() >= released["radio"].items()
    # It comes first where a profile names no receivers, and does not interleave.
    names = [name for name in report["receivers"] if name != "iterated-search"]
    assert names == list(released["receivers"])
    for name in released["receivers"]:
        now, then = rows(report, name), rows(released, name)
        assert [row["bits"] for row in now] == [row["bits"] for row in then]
        assert now[-1]["bit_errors"] <= then[-1]["bit_errors"] + 3 * math.sqrt(
            then[-1]["bit_errors"]
        )


def test_every_recording_replays(results):
    for name, released in results["recordings"].items():
        assert_as_good(testbed.replay(name, **released["options"]).as_dict(), released["report"])
        info = testbed.info(name)
        for key in ("samples", "sample_rate_hz", "carrier_hz", "segments", "packets_sent", "peak"):
            assert info[key] == released["info"][key], (name, key)


@pytest.mark.usefixtures("results")
def test_a_recorded_file_comes_out_whole():
    testbed.replay("file", payload_out="received.txt")
    assert Path("received.txt").read_bytes() == Path("letter.txt").read_bytes()


@pytest.mark.usefixtures("results")
@pytest.mark.parametrize("name", ["plain", "users", "pluto"])
def test_a_converted_recording_keeps_its_samples_and_metadata(name):
    testbed.convert(name, out="copy")
    released, copy = (json.loads(Path(f"{n}.sigmf-meta").read_text()) for n in (name, "copy"))
    ours = {key: value for key, value in released["global"].items() if key.startswith("testbed:")}
    assert copy["global"].items() >= ours.items()
    assert Path("copy.sigmf-data").read_bytes() == Path(f"{name}.sigmf-data").read_bytes()


def test_a_profile_describes_the_same_experiment(results):
    report, released = testbed.run("profile.yaml", packets=20).as_dict(), results["profile"]
    assert_as_good(report, released)
    # Twenty packets give these to about 2 Hz and 0.05 dB.
    for name, tolerance in (("carrier_offset_hz", 10), ("estimated_ebn0_db", 0.2)):
        assert report["signal"][name] == pytest.approx(released["signal"][name], abs=tolerance)


def test_every_sweep_opens_with_every_total(results):
    for folder in results.keys() & {"sweep", "finished"}:
        opened = testbed.report(folder)
        assert opened["complete"] == (folder == "finished")
        for row, released in zip(opened["rows"], results[folder], strict=True):
            # An interval is worked out from the totals, so a later release may correct it.
            totals = {key: value for key, value in released.items() if "interval" not in key}
            assert {key: row[key] for key in totals} == pytest.approx(totals)


@pytest.mark.usefixtures("results")
def test_a_sweep_is_loaded_in_the_form_that_one_is_stored_in_today():
    loaded, today = load_results(Path("sweep")), Grid.of(layer_of("sweep.yaml")).description()
    assert loaded.profile == today


@pytest.mark.usefixtures("undrawn")
def test_an_unfinished_sweep_resumes(results):
    resumed = testbed.sweep("sweep.yaml", out="sweep", workers=1)
    assert resumed["complete"]
    assert {row["complete"] for row in results["sweep"]} == {True, False}
    for row, released in zip(resumed["rows"], results["sweep"], strict=False):
        assert row["packets_sent"] == (released["packets_sent"] if released["complete"] else 400)
        added = row["bit_errors"] - released["bit_errors"]
        assert added == 0 if released["complete"] else added >= 0
