"""Time scales up to 1% that change within a frame, made outside the product."""

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import resample_poly

import testbed
from testbed.profile.loading import build_profile, layer_of
from tests.support.crowded import heard
from tests.support.product import errors, replay_samples, run
from tests.support.water import LINK, SOUND_MPS, at_unit_power, closing, swell, through_water

SOFT = {"receivers": "iterated-soft"}


def received(metres, link=None, esn0_db=18, packets=3, **water):
    link = LINK | SOFT | (link or {})
    sent = testbed.transmit(packets=packets, settings=link)
    samples = through_water(
        np.random.default_rng(5), at_unit_power(sent.samples), metres, esn0_db, **water
    )
    return samples, link | ({"capture.sent": sent.symbols} if "frame.layout" in link else {})


def outcome(report):
    return report["packets"]["scored"], errors(report)[-1], report["warnings"]


@pytest.mark.parametrize("mps", [-15, -5, 1, 2, 5, 15])
def test_a_speed_is_found_and_costs_nothing(mps):
    report = replay_samples(*received(closing(mps)))
    assert outcome(report) == (3, 0, [])
    assert report["signal"]["clock_offset_ppm"] == pytest.approx(mps / SOUND_MPS * 1e6, abs=3)
    assert report["signal"]["ebn0_db"] == pytest.approx(15, abs=0.4)


@pytest.mark.parametrize(("mps", "mps2"), [(5, -0.3), (-5, -0.3), (0, 0.3), (-2, 1)])
def test_so_is_an_acceleration(mps, mps2):
    """On a straight clock, the least of these would take 3 dB off the estimate."""
    report = replay_samples(*received(closing(mps, mps2)))
    signal = report["signal"]
    assert (*outcome(report), signal["doppler_spread_hz"]) == (3, 0, [], 0)
    assert signal["carrier_drift_hz_per_s"] == pytest.approx(8 * mps2, rel=0.01)
    assert signal["ebn0_db"] == pytest.approx(15, abs=0.4)


@pytest.mark.parametrize(
    ("link", "esn0_db", "water"),
    [
        ({"frame.modulation": "16qam"}, 22, {}),
        ({"frame.frequency_interleaving": False}, 18, {}),
        ({"frame.code": "ldpc-1/2"}, 4, {}),
        ({"users.count": 4, "frame.data_symbols": 256}, 18, {}),
        ({"frame.layout": [{"known": "m-sequence-511"}, {"data": 4000}]}, 18, {}),
        ({"radio.carrier_hz": 915e6}, 18, {}),  # Nothing then ties the clock to the carrier.
        ({}, 18, {"spread_mps": 0.02}),
    ],
)
def test_every_kind_of_link_bears_it(link, esn0_db, water):
    assert outcome(replay_samples(*received(closing(5, -0.3), link, esn0_db, **water)))[:2] == (
        3,
        0,
    )


def test_a_swell_is_followed_in_a_file_of_sound():
    samples, link = received(swell(0.5, 5))
    sound = resample_poly(samples, 3, 1) * 1j ** np.arange(3 * len(samples))
    wavfile.write("boat.wav", 48000, (3000 * sound.real).astype(np.int16))
    del link["radio.carrier_hz"], link["waveform.sample_rate_hz"]
    report = testbed.replay("boat.wav", settings=link | {"waveform.center_offset_hz": 12e3})
    assert outcome(report.as_dict()) == (3, 0, [])
    assert report.signal.ebn0_db == pytest.approx(15, abs=0.4)


@pytest.mark.parametrize("stated", [0.99, 0.9985, 1.001, 1.01])
def test_our_packets_are_found_at_a_rate_that_is_not_as_stated(stated):
    """Back to back, short ones share each stretch that is searched."""
    link = {"frame.data_symbols": 512}
    samples = heard(np.random.default_rng(2), 12, link, ebn0_db=12, ppm=0)
    rates = {"waveform.sample_rate_hz": 4e6, "waveform.symbol_rate_hz": 1e6 * stated}
    report = replay_samples(resample_poly(samples, 2, 1), SOFT | link | rates)
    assert outcome(report) == (12, 0, [])
    assert report["signal"]["clock_offset_ppm"] == pytest.approx((1 / stated - 1) * 1e6, abs=10)


def test_the_boat_of_the_bundled_profile_turns_back():
    report = testbed.run("moving-boat", packets=4)
    assert outcome(report.as_dict()) == (4, 0, [])
    assert report.signal.carrier_drift_hz_per_s == pytest.approx(2.4, rel=0.01)
    assert -3333 < report.signal.clock_offset_ppm < -2500


def test_a_walker_moves_sound_far_more_than_light():
    """5 km/h at 4 kHz shifts sound by 16.2 Hz, and Clarke's spread is √2 times that."""
    link = {"radio.carrier_hz": 4000, "channel.speed_kmh": 5, "channel.ebn0_db": 20} | SOFT
    link |= {"waveform.symbol_rate_hz": 1e5, "waveform.sample_rate_hz": 2e5}
    in_air = run(6, link | {"channel.wave_speed_mps": "0.343 km/s"})["signal"]
    assert in_air["doppler_spread_hz"] == pytest.approx(16.2 * 2**0.5, rel=0.2)
    assert run(2, link)["signal"]["doppler_spread_hz"] == 0


def test_the_room_has_the_speed_of_sound():
    profile = build_profile(layer_of("reverberant-room") | layer_of({"channel.speed_kmh": 5}))
    assert profile.emulated.doppler_hz == pytest.approx(16.2, abs=0.1)
