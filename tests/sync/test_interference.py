"""Tones, narrow signals and bursts, added outside the product."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import testbed
from testbed.dsp.arrays import block_powers
from testbed.sync.disturbance.steady import steady_signals, total
from tests.support.crowded import band, beside, bursts, heard, tone
from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.outside import assert_count_near, noise, qpsk_ber
from tests.support.product import counts, errors, replay_samples, rows, run
from tests.support.real_channels import ber_with_lost

QPSK = np.exp(1j * np.pi * (np.arange(4) / 2 + 0.25))
SOFT, OFF = {"receivers": "iterated-soft"}, {"mitigation": False}
PLAIN = {"frame.frequency_interleaving": False}


def only_interferer(report):
    (other,) = report["signal"]["interferers"]
    return other["frequency_hz"], other["bandwidth_hz"], other["level_db"]


def test_a_strong_tone_anywhere_in_the_band_is_removed_and_named():
    """The 60 packets hold about 100 errors at the bound, and 230 at the limit."""
    rng, rates = np.random.default_rng(0), []
    for hz in (-598e3, -431_234, -90e3, 700, 250e3, 499_901):
        report = beside(rng, 10, [tone(10, hz)])
        assert only_interferer(report) == (pytest.approx(hz, abs=5), 0, pytest.approx(10, abs=0.4))
        assert report["signal"]["ebn0_db"] == pytest.approx(8, abs=0.3)
        assert report["warnings"] == []
        rates.append(ber_with_lost(report, 10))
    assert np.mean(rates) <= 5e-4


def test_a_band_of_noise_is_notched_and_the_passes_restore_the_notch():
    rng = np.random.default_rng(1)
    reports = {hz: beside(rng, 10, [band(0, hz, 20e3)]) for hz in (-470e3, 5e3, 210e3)}
    assert np.mean([ber_with_lost(report, 10) for report in reports.values()]) <= 1e-3
    for hz, report in reports.items():
        centre_hz, width_hz, level_db = only_interferer(report)
        assert (centre_hz, width_hz) == pytest.approx((hz, 19e3), abs=1500)
        assert level_db == pytest.approx(0, abs=0.7)
    # Left empty, the notch would hold the EVM to about −15 dB.
    clear = beside(rng, 3, [band(0, 100e3, 20e3)], ebn0_db=25)
    assert rows(clear)[-1]["evm_db"] == pytest.approx(-28 + 0.3, abs=1)
    assert clear["signal"]["ebn0_db"] == pytest.approx(25, abs=1)


@pytest.mark.parametrize(
    ("level_db", "width_hz", "most"),
    [(-6, 100e3, 6e-4), (0, 100e3, 6e-4), (20, 100e3, 6e-4), (-6, 200e3, 2e-3), (5, 200e3, 2e-3)],
)
def test_a_wide_band_costs_only_its_share_and_is_named(level_db, width_hz, most):
    """The 24 packets hold about 65 and 170 errors. As white noise, the least band gives 3,000."""
    rng, rates = np.random.default_rng(11), []
    for hz in np.linspace(-380e3, 380e3, 6):
        report = beside(rng, 4, [band(level_db, hz, width_hz)])
        centre_hz, found_hz, found_db = only_interferer(report)
        assert (centre_hz, found_hz) == pytest.approx((hz, 0.95 * width_hz), abs=0.1 * width_hz)
        assert found_db == pytest.approx(level_db, abs=1.2)
        rates.append(ber_with_lost(report, 4))
    assert np.mean(rates) < most


def test_noise_of_any_shape_is_weighed_at_any_sample_rate():
    """A bell has no edges, and eight samples a symbol are fitted at four."""

    def bell(rng, count):
        cycles = np.fft.fftfreq(count, 1 / 8e6) - 200e3
        samples = np.fft.ifft(noise(rng, count) * np.exp(-((cycles / 30e3) ** 2)))
        return 5 * samples / samples.std()

    rng = np.random.default_rng(12)
    samples = resample_poly(heard(rng, 4, ebn0_db=14), 4, 1)
    report = replay_samples(
        samples + bell(rng, len(samples)), SOFT | {"waveform.sample_rate_hz": 8e6}
    )
    assert (report["packets"]["scored"], errors(report)[-1]) == (4, 0)
    assert only_interferer(report)[::2] == pytest.approx((200e3, 14), abs=0.7, rel=0.01)


@pytest.mark.parametrize(
    ("level_db", "first_symbol"),
    [(10, 20), (10, 70), (10, 140), (10, 380), (10, 560), (25, 950), (25, 4000)],
)
def test_a_long_burst_anywhere_loses_no_packet(level_db, first_symbol):
    """It lasts 400 symbols. The preamble ends at symbol 554, and the header at 1,108."""
    rng = np.random.default_rng(13)
    samples = heard(rng, 4)
    for packet in list(testbed.receive(samples, receivers="mmse-le")):
        start = round(packet.start_sample) + 2 * first_symbol - 30
        samples[start : start + 800] += noise(rng, 800, 10 ** (level_db / 10))
    report = replay_samples(samples, SOFT)
    assert (counts(report), report["signal"]["doppler_spread_hz"]) == ((4, 0, 0), 0)
    assert errors(report)[-1] < 35


def test_a_notch_does_not_flatter_the_evm():
    """A sixth of the band is lost, so the matched filter's own noise rises by 0.8 dB."""
    report = beside(np.random.default_rng(2), 6, [band(3, 200e3, 100e3)], taps=[1], ebn0_db=14)
    assert counts(report) == (6, 0, 0)
    assert -17 + 0.4 < rows(report)[-1]["evm_db"] < -17 + 1.5


@pytest.mark.parametrize("ebn0_db", [8, 20])
def test_a_sharp_peak_of_the_channel_is_not_taken_for_a_signal(ebn0_db):
    """A third of the energy lies in a twenty-fifth of the band."""
    taps = 0.14 * np.exp(0.9j * np.arange(25)) + (np.arange(25) == 0)
    report, plain = (
        beside(np.random.default_rng(8), 4, [], each, taps=taps, ebn0_db=ebn0_db)
        for each in ({}, OFF)
    )
    assert report["signal"]["interferers"] == []
    assert rows(report)[-1]["evm_db"] == pytest.approx(rows(plain)[-1]["evm_db"], abs=0.1)


def test_a_notch_is_not_taken_for_echoes_but_true_ones_are_still_named():
    def is_told_of_echoes(seed, taps=None):
        others = [band(10, 140e3, 60e3)]
        report = beside(np.random.default_rng(seed), 2, others, ebn0_db=18, taps=taps)
        return any("longer than the receiver's window" in each for each in report["warnings"])

    assert not any(map(is_told_of_echoes, range(8)))
    assert is_told_of_echoes(0, [1, *[0] * 69, 0.6])


def test_a_tone_under_the_signal_shows_in_the_residual():
    report = beside(np.random.default_rng(3), 3, [tone(-24, -123e3)], ebn0_db=27)
    assert only_interferer(report) == pytest.approx((-123e3, 0, -24), abs=2, rel=0)
    assert rows(report)[-1]["evm_db"] < -28


def test_a_tone_that_starts_inside_a_packet_is_removed():
    def late(rng, count):
        return tone(6, 170e3)(rng, count) * (np.arange(count) > count - 6000)

    report = beside(np.random.default_rng(4), 3, [late], ebn0_db=12)
    assert counts(report) == (3, 0, 0)
    assert errors(report)[-1] < 10


def test_bursts_are_weighed_down_and_named():
    rng, others = np.random.default_rng(5), [bursts(15, 100, 3901)]
    report = beside(rng, 20, others)
    assert ber_with_lost(report, 20) < 5e-4
    assert report["signal"]["interferers"] == []
    # The receive filter passes about three quarters of white noise.
    found = {"level_db": pytest.approx(15 - 1.3, abs=0.8), "time_share": pytest.approx(0.0256, 0.2)}
    assert report["signal"]["bursts"] == found
    assert ber_with_lost(beside(rng, 3, others, OFF), 3) > 0.05


def test_a_burst_in_the_lead_is_not_taken_for_fading():
    report = run(20, SOFT | {"channel.ebn0_db": 10, "channel.burst_db": 25})
    assert (counts(report), report["signal"]["doppler_spread_hz"]) == ((20, 0, 0), 0)


def test_the_key_gives_the_plain_receivers():
    report = beside(np.random.default_rng(6), 3, [tone(-10, 123e3)], OFF)
    assert rows(report)[-1]["ber"] > 1e-3
    assert report["signal"]["interferers"] is None


@pytest.mark.parametrize("level_db", [10, 25])
def test_a_tone_that_hides_every_packet_from_the_plain_receivers_is_named(level_db):
    report = run(5, SOFT | OFF | {"channel.tone_db": level_db})
    *_, seen, remedy = report["warnings"]
    assert "mostly a tone near -45" in seen
    assert "mitigation off" in remedy


@pytest.mark.parametrize(
    ("settings", "ebn0_db"),
    [
        ({"frame.code": "1/2"}, 2.5),
        (PLAIN, 16),
        (PLAIN | {"receivers": "mmse-dfe"}, 18),
        ({"frame.modulation": "16qam"}, 18),
        ({"users.count": 4, "frame.data_symbols": 400}, 18),
    ],
)
def test_every_kind_of_packet_decodes_in_a_crowded_band(settings, ebn0_db):
    """Here `ebn0_db` is Es/N0 less 3 dB, whatever a symbol carries.

    A user fills only a part of the band, so a notch leaves an error in one such packet of 100.
    """
    others = [tone(10, -310e3), band(0, 140e3, 20e3)]
    report = beside(np.random.default_rng(7), 3, others, settings, ebn0_db=ebn0_db)
    assert counts(report) == (3, 0, 0)
    assert errors(report)[-1] <= ("users.count" in settings)
    assert [round(each["frequency_hz"], -4) for each in report["signal"]["interferers"]] == [
        -310e3,
        140e3,
    ]


def test_a_channel_that_moves_is_followed_in_a_crowded_band():
    crowd = {"channel.tone_db": 10, "channel.band_noise_db": 0, "channel.burst_db": 10}
    report = run(3, SOFT | crowd | {"channel.doppler_hz": 200, "channel.ebn0_db": 12})
    assert (counts(report), errors(report)[-1]) == ((3, 0, 0), 0)


def described(rng, known_symbols, symbols, others, points=QPSK, known=None, **settings):
    radio = OtherRadio(taps=(1, 0.4j, -0.3) if known_symbols > 20 else (1,), esn0_db=18, frames=6)
    known = known_pattern(rng, QPSK, symbols, range(known_symbols)) if known is None else known
    samples, sent, _ = radio.send(rng, known, points)
    np.save("sent.npy", sent)
    samples = samples + sum(added(rng, len(samples)) for added in others)
    settings |= radio.settings(known) | SOFT | {"capture.sent": "sent.npy"}
    return replay_samples(samples, settings)


@pytest.mark.parametrize(("known", "symbols"), [(64, 1000), (13, 100)])
@pytest.mark.parametrize("level_db", [-15, 0, 15])
def test_a_described_frame_decodes_beside_a_tone(known, symbols, level_db):
    report = described(np.random.default_rng(1), known, symbols, [tone(level_db, 16_400, 4e5)])
    assert (report["packets"]["scored"], errors(report)[-1], report["warnings"]) == (6, 0, [])
    assert only_interferer(report)[::2] == pytest.approx((16_400, level_db), abs=0.7, rel=0.01)


def test_a_frames_own_lines_and_loud_parts_are_not_removed():
    """Data that never changes is a tone, and a loud preamble is a burst."""
    rng = np.random.default_rng(8)
    known = known_pattern(rng, QPSK, 600, range(64))
    for pattern, points in ((known, QPSK[:1]), (3 * known, QPSK)):
        report = described(rng, 64, 600, [], points, pattern)
        assert (report["packets"]["scored"], errors(report)[-1]) == (6, 0)
        assert (report["signal"]["interferers"], report["signal"]["bursts"]) == ([], None)


def test_a_reading_that_a_tone_has_drowned_stays_finite():
    """The frames are also read with the tone left in, and that once ran away to infinity."""
    radio, rng = OtherRadio(taps=(1, 0.4j, -0.3), esn0_db=14, frames=12), np.random.default_rng(1)
    samples, *_ = radio.send(rng, known := known_pattern(rng, QPSK, 1000, range(64)), QPSK)
    samples = samples + 10**0.75 * np.exp(2j * np.pi * 0.041 * np.arange(len(samples)))
    assert replay_samples(samples, radio.settings(known) | SOFT)["packets"]["detected"] == 12


def test_a_clean_band_costs_nothing():
    rng, with_it, without = np.random.default_rng(9), 0, 0
    for _ in range(4):
        samples = heard(rng, 10)
        report = replay_samples(samples, SOFT)
        assert (report["signal"]["interferers"], report["signal"]["bursts"]) == ([], None)
        with_it += errors(report)[-1]
        without += errors(replay_samples(samples, SOFT | OFF))[-1]
    assert abs(with_it - without) <= 2
    assert_count_near(with_it, 40 * 7680 * qpsk_ber(8), 0.2)


@pytest.mark.parametrize(
    "channel",
    [
        {"linewidth_hz": 100, "ebn0_db": 20},
        {"model": "proakis-c", "ebn0_db": 14},
        {"gain_step_db": 6, "gain_step_interval_s": 5e-3},
        {"backoff_db": 3, "ebn0_db": 20},
    ],
)
def test_other_troubles_are_not_taken_for_other_signals(channel):
    signal = run(30, SOFT | {f"channel.{key}": each for key, each in channel.items()})["signal"]
    assert (signal["interferers"], signal["bursts"], signal["tx_image_db"]) == ([], None, None)


def test_the_text_names_each_one():
    text = str(testbed.run("crowded-band", packets=4, receivers=["iterated-soft"]))
    lines = [line[9:] for line in text[text.index("Others:") :].splitlines()[:3]]
    assert lines[0].startswith("tone at +210,000 Hz, +10.")
    assert lines[1].startswith("signal 1")
    assert " Hz wide at -" in lines[1]
    assert lines[2].startswith("bursts of +8.")


@given(st.integers(0, 9999).map(np.random.default_rng))
def test_tones_of_any_level_leave_only_the_noise(rng):
    count, antennas = int(rng.integers(300, 6000)), int(rng.integers(1, 4))
    floor = noise(rng, antennas * count).reshape(antennas, -1)
    assert steady_signals(floor.astype(np.complex64), 2.5) == ()
    cycles = rng.choice(np.linspace(-0.3, 0.3, 5), 2, replace=False) + rng.uniform(0, 0.01, 2)
    gains = 10 ** rng.uniform(0, 2, 2) * np.exp(2j * np.pi * rng.random((antennas, 2)))
    values = floor + gains @ np.exp(2j * np.pi * np.outer(cycles, np.arange(count)))
    fits = steady_signals(values.astype(np.complex64), 2.5)
    assert np.mean(np.abs(values - total(fits) - floor) ** 2) < 0.02 + 30 / count
    plain = (np.abs(values[:, : count // 7 * 7]) ** 2).sum(axis=0).reshape(-1, 7).mean(axis=1)
    assert np.allclose(block_powers(values, 7), plain, rtol=1e-4)


def test_a_noiseless_loopback_is_not_searched_for_its_filters_ripple(monkeypatch):
    """The search would take six times as long as all the rest."""
    monkeypatch.setattr("testbed.sync.disturbance.removal.Others", None)
    report = run(2, SOFT | {"radio.kind": "loopback"})
    assert (counts(report), report["signal"]["interferers"]) == ((2, 0, 0), [])
