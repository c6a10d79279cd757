"""Carriers that ramp or wander, and symbol rates not as stated, made outside the product."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import testbed
from testbed.link.constellation import constellation
from testbed.scoring.signal.carrier_drift import CarrierDrift
from tests.support.crowded import heard
from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.product import errors, replay_samples, run


def ramped(samples, hz_per_s, rate_hz):
    """Through 0 Hz in the middle."""
    times_s = (np.arange(len(samples)) - len(samples) / 2) / rate_hz
    return samples * np.exp(1j * np.pi * hz_per_s * times_s**2)


def described(modulation, change=lambda samples: samples, stated=1.0, **radio):
    """Frames of 64 + 1,000 symbols at 100 ksymbol/s, of which the profile has `stated` times."""
    rng, points = np.random.default_rng(3), constellation(modulation).points
    radio, known = OtherRadio(**radio), known_pattern(rng, points, 1064, range(64))
    samples, symbols, _ = radio.send(rng, known, points)
    settings = {"capture.sent": symbols, "frame.modulation": modulation}
    settings["waveform.symbol_rate_hz"] = 1e5 * stated
    return replay_samples(change(samples), radio.settings(known) | settings)


@pytest.mark.parametrize(("modulation", "esn0_db"), [("bpsk", 12), ("qpsk", 15), ("16qam", 22)])
@pytest.mark.parametrize(("frames", "hz_per_s"), [(1, -3e5), (8, 2e4), (5, 3e5)])
def test_a_described_frame_follows_a_ramp(modulation, esn0_db, frames, hz_per_s):
    """The steepest is 30 Hz/s at 1,000 symbol/s, and sweeps a sixth of the band in five frames."""
    radio = {"frames": frames, "esn0_db": esn0_db, "taps": (1, 0.3j)}
    report = described(modulation, lambda samples: ramped(samples, hz_per_s, 4e5), **radio)
    signal, bits = report["signal"], constellation(modulation).bits_per_symbol
    assert (report["packets"]["scored"], errors(report)[-1], report["warnings"]) == (frames, 0, [])
    assert signal["carrier_drift_hz_per_s"] == pytest.approx(hz_per_s, rel=0.01)
    assert signal["ebn0_db"] == pytest.approx(esn0_db - 10 * np.log10(bits), abs=0.6)
    assert (signal["doppler_spread_hz"], signal["interferers"]) == (0, [])


@pytest.mark.parametrize("carrier_per_symbol", [-0.27, -0.1, 0.17])
def test_a_frame_is_found_a_quarter_of_the_band_away(carrier_per_symbol):
    report = described("qpsk", carrier_per_symbol=carrier_per_symbol, esn0_db=15, taps=(1, 0.3j))
    assert (report["packets"]["scored"], errors(report)[-1], report["warnings"]) == (4, 0, [])
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(1e5 * carrier_per_symbol, abs=5)


def test_a_frequency_that_wanders_is_followed():
    def wandering(samples):
        rates_rad = gaussian_filter1d(np.random.default_rng(0).normal(size=len(samples)), 160)
        return samples * np.exp(1j * np.cumsum(rates_rad * 0.03 / 4 / rates_rad.std()))

    report = described("bpsk", wandering, frames=8, esn0_db=12)
    assert (report["packets"]["scored"], errors(report)[-1]) == (8, 0)
    assert report["signal"]["ebn0_db"] == pytest.approx(12, abs=0.6)


@pytest.mark.parametrize("stated", [0.99, 0.997, 1.001, 1.01])
@pytest.mark.parametrize("gap_symbols", [0, 77.3])
def test_a_symbol_rate_that_is_not_as_stated_is_found(stated, gap_symbols):
    radio = {"esn0_db": 15, "taps": (1, 0.3j), "gap_symbols": gap_symbols}
    report = described("qpsk", stated=stated, **radio)
    assert (report["packets"]["scored"], errors(report)[-1], report["warnings"]) == (4, 0, [])
    assert report["signal"]["clock_offset_ppm"] == pytest.approx((1 / stated - 1) * 1e6, abs=20)


@pytest.mark.parametrize("is_interleaved", [False, True])
@pytest.mark.parametrize("hz_per_s", [-5e4, 4e5])
def test_our_packets_follow_a_ramp_at_no_cost(is_interleaved, hz_per_s):
    settings = {"frame.frequency_interleaving": is_interleaved}
    samples = heard(np.random.default_rng(1), 6, settings, ebn0_db=8, ppm=5)
    steady, report = (
        replay_samples(ramped(samples, each, 2e6), settings) for each in (0, hz_per_s)
    )
    assert errors(report)[-1] < errors(steady)[-1] + 3 * (errors(steady)[-1] + 1) ** 0.5
    assert report["signal"]["carrier_drift_hz_per_s"] == pytest.approx(hz_per_s, rel=0.02)
    assert (report["packets"]["scored"], report["signal"]["doppler_spread_hz"]) == (6, 0)
    assert steady["signal"]["carrier_drift_hz_per_s"] is None


def test_the_emulators_drift_moves_carrier_and_clock_together():
    settings = {"channel.drift_ppm_per_s": "200 ppm/s", "channel.ebn0_db": 12}
    report = testbed.run(packets=20, settings=settings, packets_csv="p.csv")
    table = np.genfromtxt("p.csv", delimiter=",", names=True)
    slope_ppm_per_s = np.polyfit(table["start_sample"] / 2e6, table["clock_offset_ppm"], 1)[0]
    assert slope_ppm_per_s == pytest.approx(200, abs=25)
    assert report.signal.carrier_drift_hz_per_s == pytest.approx(200 * 915, rel=0.01)
    assert ", drifting +183,000 Hz/s;" in str(report)


@pytest.mark.parametrize(
    "channel", [{"linewidth_hz": 20}, {"doppler_hz": 100}, {"ebn0_db": 3}, {"tone_db": 10}]
)
def test_nothing_else_is_taken_for_a_drift(channel):
    signal = run(30, {"channel": channel, "receivers": "mmse-le"})["signal"]
    assert signal["carrier_drift_hz_per_s"] is None


def test_the_slope_is_that_of_least_squares_within_each_unbroken_run():
    rng, drift, runs = np.random.default_rng(0), CarrierDrift(), np.repeat(range(3), 5)
    times_s = rng.random(15)
    carriers_hz = 7 * times_s + 100 * runs + rng.normal(0, 0.1, 15)
    for place, each in enumerate(zip(times_s, carriers_hz, strict=True)):
        if place % 5 == 0:
            drift.interrupt()
        drift.add(*each, 0.0)
    slope = np.linalg.lstsq(np.column_stack([times_s, np.eye(3)[runs]]), carriers_hz)[0][0]
    assert drift.hz_per_s(0) == pytest.approx(slope)
    assert drift.hz_per_s(doppler_spread_hz=7) is None


def first_errors(field, recording, profile, sent, **settings):
    settings["capture.sent"] = field / sent
    options = {"profile": field / profile, "settings": settings, "packets_csv": "p.csv"}
    report = testbed.replay(field / recording, receivers="iterated-soft", **options)
    _, first, *_ = csv.reader(Path("p.csv").read_text().splitlines())
    return report, int(first[-1])


@pytest.mark.parametrize(
    ("stem", "most"), [("satellites/gr01", 0), ("satellites/ao73", 4), ("aero/burst", 0)]
)
def test_real_satellites(field, stem, most):
    assert first_errors(field, f"{stem}.wav", f"{stem}.yaml", f"{stem}-sent.npy")[1] <= most


@pytest.mark.parametrize(
    ("name", "baud", "hz_per_s"),
    [*((f"{each}-hz-a-second", 1200, -each) for each in (1, 5, 40)), ("9600-baud", 9600, -150)],
)
def test_the_reported_ramps(field, name, baud, hz_per_s):
    folder, rate = field / "reported/carrier-ramp", {"waveform.symbol_rate_hz": baud}
    report, _ = first_errors(folder, f"{name}.wav", "mine.yaml", "sent.npy", **rate)
    assert (report.packets.scored, errors(report.as_dict())[-1], report.warnings) == (8, 0, ())
    assert report.signal.carrier_drift_hz_per_s == pytest.approx(hz_per_s, rel=0.01)


def test_the_reported_symbol_rate(field):
    report, _ = first_errors(field / "reported/rate-off", "0.9pc.wav", "mine.yaml", "sent.npy")
    assert (report.packets.scored, errors(report.as_dict())[-1]) == (6, 0)
    assert report.signal.clock_offset_ppm == pytest.approx(-9000, abs=50)


def test_allowing_for_a_fast_rate_hides_no_damage_at_a_frames_end():
    """The zeros lie in its last hundredth, and leave its last symbols whole."""
    rng, points = np.random.default_rng(3), constellation("qpsk").points
    radio, known = OtherRadio(frames=2), known_pattern(rng, points, 6000, range(64))
    samples, _, firsts = radio.send(rng, known, points)
    start = round(firsts[1]) + 4 * 5940
    samples[start : start + 4 * 12] = 0
    packets = replay_samples(samples, radio.settings(known))["packets"]
    assert (packets["detected"], packets["damaged"]) == (1, 1)
