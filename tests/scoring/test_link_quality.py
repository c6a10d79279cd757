"""The signal's figures, from measurements that are made by hand."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.captures.capture import Provenance
from testbed.profile.loading import build_profile, layer_of
from testbed.scoring.signal.link_quality import LinkQuality
from testbed.sync.measurements import Measurements
from tests.support.outside import qpsk_ber
from tests.support.product import transmitted

# At 2 MS/s: 20 kHz high, 100 ppm fast, an Eb/N0 of 10 dB, and a spread of 3 symbols.
MEASURED = Measurements(0.01, 2 / 1.0001, 0, 20, np.ones((1, 4)), np.ones(1), 9.25, 1e-4, 8e-6)


def quality_of(*changes, settings=None, source=None, ebn0_db=None):
    profile = build_profile(layer_of(settings))
    quality = LinkQuality(profile, profile.frame_format(), Provenance(source, None, ebn0_db))
    for number, change in enumerate(changes):
        quality.add(quality.of(replace(MEASURED, **change), number), 1000)
    return quality


def test_one_packets_figures_in_their_units():
    signal = quality_of({}, settings={"waveform.center_offset_hz": 5e3}).signal()
    assert (signal.ebn0_db, signal.ebn0_source) == (pytest.approx(10), "estimated")
    assert (signal.carrier_offset_hz, signal.clock_offset_ppm) == pytest.approx((15e3, 100))
    assert (signal.delay_spread_s, signal.doppler_spread_hz) == pytest.approx((3e-6, 100))
    assert signal.clock_uncertainty_ppm == pytest.approx(8)
    assert signal.overhead_share == pytest.approx(1 - 3840 / 5248)
    sent, ((start, stop),) = transmitted(1)
    powers = np.abs(sent[start:stop]) ** 2
    assert signal.peak_to_average_db == pytest.approx(10 * np.log10(powers.max() / powers.mean()))


def test_levels_and_spreads_are_averaged_as_powers_and_a_faded_packets_doppler_counts_less():
    signal = quality_of(
        {}, {"snr": 380, "doppler_spread_cycles": 7e-4, "delay_variance": 23.25}
    ).signal()
    doppler_hz = ((20 * 100**2 + 380 * 700**2) / 400) ** 0.5
    assert (signal.estimated_ebn0_db, signal.doppler_spread_hz) == pytest.approx((20, doppler_hz))
    assert signal.delay_spread_s == pytest.approx(4e-6)
    assert quality_of({"delay_variance": 0.1}).signal().delay_spread_s == 0


@pytest.mark.parametrize(
    ("count", "spread", "expected_ppm"),
    [
        (2, 1e-3, 8 / 2**0.5),
        (8, 0, 1 / 7**0.5),
        (8, 1e-3, 1 / 7**0.5),
        (8, 1 / 41_984, (4 / 7) ** 0.5),
    ],
)
def test_the_clocks_uncertainty_counts_few_packets_own_doubts_and_whole_fades(
    count, spread, expected_ppm
):
    """Eight packets last 41,984 symbols, so the last case has one cycle of fading and two fades."""
    periods = (2 / (1 + (-1) ** n * 1e-6) for n in range(count))
    changes = [{"symbol_period_samples": each, "doppler_spread_cycles": spread} for each in periods]
    assert quality_of(*changes).signal().clock_uncertainty_ppm == pytest.approx(expected_ppm)


@pytest.mark.parametrize(
    ("settings", "ebn0_db", "predicted_db"),
    [({}, None, 10), ({}, 7, 7), ({"channel.power_fading": True}, 7, 10)],
)
def test_theory_takes_the_set_ebn0_unless_the_power_fades(settings, ebn0_db, predicted_db):
    quality = quality_of({}, {}, settings=settings, ebn0_db=ebn0_db)
    assert quality.prediction("iterated-soft") == pytest.approx([qpsk_ber(predicted_db)] * 10)
    assert quality.prediction("mlsd") is None
    assert quality.signal().ebn0_db == pytest.approx(ebn0_db or 10)


def test_lost_packets_join_the_bound_only_where_their_channel_is_known():
    fading = {"channel.power_fading": True, "channel.taps": 1}
    emulated, foreign = quality_of({}, settings=fading, ebn0_db=5), quality_of({}, settings=fading)
    bounds = [emulated.true_bound(number) for number in range(4)]
    for quality in (emulated, foreign):
        quality.add_lost(range(1, 4))
    assert emulated.theory().matched_filter_bound == pytest.approx(np.mean(bounds))
    assert emulated.theory().packet_error_bound == pytest.approx(1 - (1 - bounds[0]) ** 1000)
    assert foreign.theory().matched_filter_bound == pytest.approx(qpsk_ber(10))


def test_a_billion_lost_packets_take_no_longer_than_a_few():
    quality = quality_of(ebn0_db=5)
    assert quality.theory() is None
    quality.add_lost(range(10**9))
    assert quality.theory().matched_filter_bound == pytest.approx(qpsk_ber(5))


def test_a_coded_link_has_no_theory():
    assert quality_of({}, settings={"frame.code": "1/2"}, ebn0_db=5).theory() is None


def test_many_users_have_the_bound_of_one():
    users = {"users.count": 4, "users.spreading": 8, "radio.kind": "symbols"}
    quality = quality_of({}, settings=users, source="symbols")
    assert quality.theory().matched_filter_bound == pytest.approx(qpsk_ber(10))
    signal = quality.signal()
    assert (signal.estimated_ebn0_db, signal.peak_to_average_db) == (None, None)
    assert signal.overhead_share == pytest.approx(256 / 4096)
