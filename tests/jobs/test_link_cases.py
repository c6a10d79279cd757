"""Situations that break other tools."""

import re

import numpy as np
import pytest

import testbed
from tests.support.outside import assert_count_near, noise, qpsk_ber
from tests.support.product import counts, errors, received, replay_samples, rows, run, transmitted


@pytest.mark.parametrize("factor", [1e-6, 1e6, 1e30, np.exp(2j), -1])
def test_scale_and_phase_change_nothing(factor):
    samples, _, report = received(3)
    scaled = replay_samples(samples * factor)
    assert counts(scaled) == (3, 0, 0)
    assert errors(scaled) == errors(report)
    assert scaled["warnings"] == []


@pytest.mark.parametrize("filler", [np.zeros(200_000), [np.nan], [np.inf] * 3, [np.nan] * 50_000])
def test_zeros_nan_and_infinity_between_packets(filler):
    samples, spans, _ = received(4, {"channel.ebn0_db": 14})
    cut = (spans[1][1] + spans[2][0]) // 2
    report = replay_samples(np.concatenate([samples[:cut], filler, samples[cut:]]))
    assert counts(report) == (4, 0, 0)
    assert errors(report)[-1] == 0


def test_nan_inside_a_packet_costs_that_packet_and_no_bit_errors():
    samples, spans, _ = received(3, {"channel.ebn0_db": 14})
    samples[spans[1][0] + 4000 : spans[1][0] + 8000] = np.nan
    report = replay_samples(samples)
    assert counts(report) == (2, 0, 1)
    assert errors(report)[-1] == 0
    assert "NaN" in report["warnings"][0]


@pytest.mark.parametrize(
    ("extra", "seen"),
    [
        (0, "noise alone"),
        (10, "DC offset"),
        (10 * np.exp(2j * np.pi * 0.125 * np.arange(200_000)), "tone near +250,000 Hz"),
    ],
)
def test_captures_without_packets_get_a_diagnosis(extra, seen):
    report = replay_samples(noise(np.random.default_rng(0), 200_000) + extra)
    assert counts(report) == (0, 0, 0)
    assert errors(report)[-1] is None
    (warning,) = report["warnings"]
    assert seen in warning
    assert "Check" in warning


@pytest.mark.parametrize(
    ("samples", "seen"),
    [(np.zeros(50_000), "zero"), (np.ones(50_000), "DC"), (np.ones(3), "longer")],
)
def test_degenerate_captures_get_a_diagnosis(samples, seen):
    assert seen in replay_samples(samples)["warnings"][-1]


def test_a_wrong_symbol_rate_shows_the_signal_that_is_there():
    samples, _, _ = received(3, {"waveform.symbol_rate_hz": 5e5, "channel.model": "flat"})
    edges = re.search(r"signal from (\S+) to (\S+) Hz", replay_samples(samples)["warnings"][0])
    # The half-power edges, 18 kHz high, to within the 62.5 kHz bands of the search.
    found_hz = [float(edge.replace(",", "")) for edge in edges.groups()]
    assert found_hz == pytest.approx([-232e3, 268e3], abs=62.5e3)


@pytest.mark.parametrize("inside", [200, 700, 1500, 3000, 10_000])
def test_a_capture_that_starts_and_ends_inside_packets(inside):
    samples, spans, _ = received(6, {"channel.ebn0_db": 14})
    report = replay_samples(samples[spans[1][0] + inside : spans[4][0] + inside])
    assert counts(report) == (2, 0, 2)
    assert errors(report)[-1] == 0


def test_a_capture_cut_at_the_edges_of_its_packets_is_whole():
    samples, spans = transmitted(2)
    report = replay_samples(samples[spans[0][0] : spans[1][1]])
    assert counts(report) == (2, 0, 0)
    assert errors(report)[-1] == 0


@pytest.mark.parametrize("per_symbol", [2, 4, 8])
def test_ebn0_does_not_depend_on_samples_per_symbol(per_symbol):
    flat = {"channel.model": "flat", "channel.ebn0_db": 6}
    last = rows(run(30, flat | {"waveform.sample_rate_hz": per_symbol * 1e6}))[-1]
    # A tenth is 0.08 dB, for estimating the channel and the carrier.
    assert_count_near(last["bit_errors"], qpsk_ber(6) * last["bits"], model_error=0.1)


def test_no_errors_read_as_below_a_bound():
    report = testbed.run("loopback", packets=4)
    assert rows(report.as_dict())[-1]["interval"] == [0, 3 / (4 * 7648)]
    assert "below 9.8e-05" in str(report)
    assert "independent errors" in str(report)
    assert "3/packets = 0.75" in str(report)
    assert "0.00e+00" not in str(report)
