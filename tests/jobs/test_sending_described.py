"""A frame that the user describes is sent with seeded data, and counted like our own packets."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.special import erfc

import testbed
from tests.support.outside import assert_count_near
from tests.support.pluto import MUTED, on, transmitter_state
from tests.support.product import counts, errors, read_pair, rows, run, transmitted

PREAMBLE = {"known": "m-sequence-127"}
LAYOUT = [PREAMBLE, {"data": 500}]
PILOTED = [PREAMBLE, {"repeat": 10, "parts": [{"data": 50}, {"known": "barker-7"}]}]
FRAME = {"frame.layout": LAYOUT, "receivers": "iterated-soft"}
FLAT = FRAME | {"channel.model": "flat"}
CLEAN = FRAME | {"channel.ebn0_db": 25}


def q(x):
    return erfc(x / 2**0.5) / 2


def test_what_is_sent_is_the_description():
    """A rectangular pulse shows each symbol in the middle of its period."""
    turns = 1j ** np.random.default_rng(0).integers(0, 4, 113)
    samples, spans = transmitted(
        2,
        {
            "frame.layout": [{"known": "barker-13"}, {"data": 100}],
            "frame.mapping": [1, -1],
            "frame.turn_per_symbol_deg": 45,
            "frame.scrambler": turns.tolist(),
            "waveform.pulse": "rectangular",
            "waveform.sample_rate_hz": 8e6,
        },
    )
    first, second = (samples[start:stop].reshape(113, 8)[:, 1] / 0.25 for start, stop in spans)
    assert first[:13] == pytest.approx([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], abs=0.25)
    plain = (first / turns / np.exp(0.25j * np.pi * np.arange(113)))[13:]
    assert plain == pytest.approx(np.sign(plain.real), abs=0.3)
    assert 30 < np.count_nonzero(np.abs(first - second) > 1) < 70


@pytest.mark.parametrize(
    ("keys", "ber", "has_theory"),
    [
        ({}, lambda p: p, True),
        ({"frame.mapping": "natural"}, lambda p: 1.5 * p - p * p, True),
        ({"frame.modulation": "bpsk", "frame.turn_per_symbol_deg": 90}, lambda p: p, True),
        ({"frame.differential": True}, lambda p: 2 * p * (1 - p), False),
    ],
    ids=["gray", "natural", "turned", "differential"],
)
@pytest.mark.long(every=2)
def test_noise_alone_gives_the_textbook_ber(keys, ber, has_theory):
    report = run(40, FLAT | keys | {"channel.ebn0_db": 4, "channel.linewidth_hz": 0})
    last, ideal = rows(report)[-1], ber(q((2 * 10**0.4) ** 0.5))
    assert counts(report) == (40, 0, 0)
    # Learning the channel from so short a frame costs about 0.15 dB. Errors may come in pairs.
    assert_count_near(last["bit_errors"] / 2, 1.1 * ideal * last["bits"] / 2)
    bound = report["theory"] and report["theory"]["matched_filter_bound"]
    assert bound == (pytest.approx(ideal, rel=0.03) if has_theory else None)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"frame.layout": [{"known": "m-sequence-63"}, *[{"data": 90}, {"bits": "00011011"}] * 10]},
        {"frame.mapping": [-3, -1, 3, 1], "frame.variable_length": True},
        {"waveform.pulse": "raised-cosine"},
        {"waveform.pulse": [1, 2, 2, 1], "waveform.sample_rate_hz": 4e6},
        {"waveform.symbol_rate_hz": 250e3, "channel.oscillator_ppm": -45},
    ],
    ids=["plain", "sparse pilots", "4-PAM", "raised cosine", "taps", "slow"],
)
def test_it_crosses_the_default_channel_and_its_recording_replays(keys):
    report = run(4, CLEAN | keys, record="take")
    assert (counts(report), errors(report)[-1], report["warnings"]) == ((4, 0, 0), 0, [])
    assert testbed.replay("take.sigmf-meta").as_dict()["receivers"] == report["receivers"]


def test_oscillators_past_the_search_are_named():
    report = run(2, CLEAN | {"waveform.symbol_rate_hz": 25e3})
    assert "differ by 18,300 Hz" in report["warnings"][0]
    assert "center_offset_hz" not in str(report["warnings"])


def test_a_frame_that_is_lost_counts_against_the_link():
    run(6, CLEAN, record="take")
    samples, spans = read_pair("take")
    samples[spans[3][0] - 20 : spans[3][1] + 60] *= 0
    np.rint(samples.view(np.float32) * 32768).astype("<i2").tofile("take.sigmf-data")
    report = testbed.replay("take.sigmf-meta").as_dict()
    last = rows(report)[-1]
    assert (report["packets"]["scored"], last["ber"]) == (5, 0)
    assert last["ber_with_lost"] == pytest.approx(0.5 / 6)


def test_another_seed_gives_no_ber():
    run(3, CLEAN, record="take")
    report = testbed.replay("take.sigmf-meta", settings={"seed": 77}).as_dict()
    assert report["packets"]["scored"] == 0
    assert "seed" in " ".join(report["warnings"])


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"frame.layout": [PREAMBLE, {"data": 8}]}, "48"),
        ({"waveform.sample_rate_hz": 1e6}, "can be received but not sent"),
    ],
)
def test_what_cannot_be_sent_is_refused(keys, said):
    with pytest.raises(testbed.InputError, match=said):
        run(1, FRAME | keys)


def test_it_crosses_a_pluto(server):
    report = run(5, on(server.uri, CLEAN))
    assert (counts(report), errors(report)[-1]) == ((5, 0, 0), 0)
    assert transmitter_state(server.uri) == MUTED


@pytest.mark.usefixtures("undrawn")
@pytest.mark.long
def test_a_sweep_shows_what_pilots_buy():
    """The channel fades about once in a frame."""
    sweep = {"max_packets": 20, "over": {"frame.layout": [LAYOUT, PILOTED]}}
    channel = {"taps": 2, "ebn0_db": 15, "doppler_hz": 1500}
    profile = {"receivers": ["iterated-soft"], "passes": 2, "channel": channel, "sweep": sweep}
    Path("pilots.yaml").write_text(yaml.safe_dump(profile))
    testbed.sweep("pilots.yaml", out="out", workers=1)
    with Path("out/results.csv").open(newline="") as file:
        bare, piloted = (row for row in csv.DictReader(file) if row["pass"] == "2")
    assert (bare["frame.layout"], piloted["frame.layout"]) == ("layout 0", "layout 1")
    assert float(piloted["ber_with_lost"]) < float(bare["ber_with_lost"]) / 2
