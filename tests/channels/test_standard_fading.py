"""A channel that bears a standard's name fades in power, unless it is told not to."""

import json
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.channels.paths import draw_paths
from testbed.channels.settings import ChannelSettings
from testbed.channels.tap_profiles import TAP_PROFILES
from testbed.link.waveform import Waveform
from testbed.profile.loading import build_profile, layer_of
from testbed.sweeps.grid import profiles_of
from testbed.sweeps.storage.store import load_results
from testbed.views.source import Source
from tests.support.outside import noise, qpsk_ber
from tests.support.product import rows, run
from tests.support.scores import SHORT

# TS 36.101, table B.2.1-2.
EPA_NS = np.array([0, 30, 70, 90, 110, 190, 410])
EPA_DB = np.array([0, -1, -2, -3, -8, -17.2, -20.8])


def epa_bounds(symbol_rate_hz, ebn0_db, rolloff=0.25):
    """The matched-filter bound of many draws, from their energy under the pulse's spectrum."""
    powers = 10 ** (EPA_DB / 10) / np.sum(10 ** (EPA_DB / 10))
    gains = noise(np.random.default_rng(0), (20_000, len(powers))) * np.sqrt(powers)
    cycles = np.linspace(-1, 1, 81) * (1 + rolloff) / 2
    weights = 1 + np.cos(np.pi * np.clip((np.abs(cycles) - (1 - rolloff) / 2) / rolloff, 0, 1))
    responses = gains @ np.exp(-2j * np.pi * np.outer(EPA_NS * 1e-9 * symbol_rate_hz, cycles))
    return qpsk_ber(ebn0_db + 10 * np.log10(np.abs(responses) ** 2 @ weights / weights.sum()))


def test_epa_has_the_error_rate_that_its_standard_implies():
    packets, bounds = 600, epa_bounds(5e6, 10)
    settings = {
        "waveform": {"symbol_rate_hz": 5e6, "sample_rate_hz": 1e7},
        "frame.data_symbols": 500,
    }
    settings |= {"channel": {"model": "epa", "ebn0_db": 10}, "receivers": "iterated-soft+true"}
    report = run(packets, settings)
    margin = 4 * bounds.std() / packets**0.5
    assert report["theory"]["matched_filter_bound"] == pytest.approx(bounds.mean(), abs=margin)
    assert rows(report)[-1]["ber_with_lost"] > bounds.mean() - margin > 0


@pytest.mark.parametrize("model", [*TAP_PROFILES, "rayleigh"])
@pytest.mark.parametrize("given", [None, True, False])
def test_only_a_standard_model_fades_unasked(model, given):
    channel, waveform = ChannelSettings(model=model, power_fading=given), Waveform()
    draws = (draw_paths(channel, waveform, 0, number) for number in range(8))
    energies = [each.energies(np.zeros(1), waveform.pulse_shape)[0] for each in draws]
    assert (np.std(energies) > 0.01) == (model != "rayleigh" if given is None else given)


@pytest.mark.parametrize(("given", "meant"), [({}, True), ({"channel.power_fading": False}, False)])
def test_a_recording_and_a_saved_profile_keep_what_was_meant(given, meant):
    settings = SHORT | {"channel.model": "epa"} | given
    live = run(3, settings, record="take")
    stored = json.loads(Path("take.sigmf-meta").read_text())["global"]["testbed:profile"]
    assert stored["channel"]["power_fading"] is meant
    assert testbed.replay("take").as_dict() == live
    Source().changed(settings).save_profile(Path("saved.yaml"))
    assert build_profile(layer_of("saved.yaml")).channel.power_fading is meant


@pytest.mark.usefixtures("undrawn")
def test_in_a_sweep_over_models_each_keeps_its_own_way():
    settings = SHORT | {"sweep": {"over": {"channel.model": ["epa", "flat"]}, "max_packets": 1}}
    for _ in range(2):
        testbed.sweep(out="out", settings=settings, workers=1)
    stored = profiles_of(load_results(Path("out")))
    assert [each.channel.power_fading for each in stored] == [True, False]


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_over_power_fading_resumes_as_the_releases_stored_it():
    over = {"channel.power_fading": [False, True]}
    settings = SHORT | {"sweep": {"over": over, "max_packets": 1}}
    measured = testbed.sweep(out="out", settings=settings, workers=1).rows()
    head = json.loads((path := Path("out/sweep.json")).read_text())
    head["profile"]["channel"]["power_fading"] = False  # The first point's.
    path.write_text(json.dumps(head))
    assert testbed.sweep(out="out", settings=settings, workers=1).rows() == measured
