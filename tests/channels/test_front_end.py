import numpy as np
import pytest
from scipy.integrate import quad

from testbed.channels.emulation import EmulatedChannel
from testbed.channels.front_end import compress
from testbed.channels.paths import draw_paths
from testbed.channels.settings import ChannelSettings
from testbed.link.transmitter import TRANSMIT_RMS
from testbed.link.waveform import Waveform
from tests.channels.test_emulation import IDEAL, carry
from tests.support.outside import noise

TONE = np.exp(2j * np.pi * 300 / 2000 * np.arange(2000))


def channel(waveform=None, **settings):
    return EmulatedChannel(ChannelSettings(**IDEAL | settings), waveform or Waveform(), 915e6, 2, 0)


def rapp(size, backoff_db):
    return size / (1 + (size / 10 ** (backoff_db / 20)) ** 4) ** 0.25


def test_the_transmitters_image_has_the_textbook_level_and_moves_with_its_carrier():
    spectrum = np.abs(np.fft.fft(carry(TONE, tx_iq_gain_db=1, tx_iq_phase_deg=5))) ** 2
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert spectrum[-300] / spectrum[300] == pytest.approx(image, 1e-3)
    assert spectrum.sum() == pytest.approx(2000**2, 1e-3)
    # 20 kHz off, the receiver's own image would lie at bin −320.
    moved = np.abs(np.fft.fft(carry(TONE, tx_iq_gain_db=1, oscillator_ppm=20e3 / 915), 2000))
    assert np.argsort(moved)[-2:].tolist() == [2000 - 280, 320]


@pytest.mark.parametrize("center_hz", [0, 9e5])
def test_the_leak_meets_each_antennas_paths_as_a_sent_carrier_does(center_hz):
    waveform = Waveform(sample_rate_hz=4e6, center_offset_hz=center_hz)
    link = {"model": "rayleigh", "taps": 5, "antennas": 2, "doppler_hz": 500}
    steady = np.full(4000, TRANSMIT_RMS, np.complex64)
    sent = channel(waveform, **link).carry(steady, 0)
    leaked = channel(waveform, **link, carrier_leak_db=-20).carry(0 * steady, 0)
    assert np.allclose(10 * leaked[50:-50], sent[50:-50], atol=1e-3)


def test_the_leak_lasts_through_the_gaps():
    gain = abs(draw_paths(ChannelSettings(), Waveform(), 0, 0).gains().sum())
    flaws = {"model": "rayleigh", "carrier_leak_db": 0, "oscillator_ppm": 100, "backoff_db": 0}
    assert np.allclose(np.abs(carry(np.zeros(500), **flaws)), gain * rapp(1, 0), atol=1e-4)


def test_a_tone_at_saturation_is_compressed_by_a_db_and_a_half():
    assert np.allclose(compress(2 * TONE, 20 * np.log10(2)), 2 * TONE * 10 ** (-1.505 / 20), 1e-4)


def test_two_tones_make_the_third_order_product_of_the_series_and_no_alias():
    """The cubic term is zero for this smoothness, and −|x|⁴x/4A⁴ puts 5/4·a⁵/A⁴ at 2·f1 − f2."""
    turns = 2j * np.pi * np.arange(1000) / 1000
    lines = np.abs(np.fft.fft(compress(np.exp(100 * turns) + np.exp(330 * turns), 20))) / 1000
    assert lines[-130] == pytest.approx(5 / 4 / 100**2, 0.02)
    assert lines[560] < lines[-130] / 100  # Its twin is past half the rate.


@pytest.mark.parametrize("backoff_db", [0, 3, 6])
def test_a_gaussian_signal_is_distorted_as_bussgang_says_and_keeps_its_energy(backoff_db):
    def mean(of):
        return quad(lambda size: of(size) * 2 * size * np.exp(-(size**2)), 0, 8)[0]

    gain = mean(lambda size: size * rapp(size, backoff_db))
    distortion = mean(lambda size: rapp(size, backoff_db) ** 2) / gain**2 - 1
    spectrum = noise(np.random.default_rng(0), 2**17) * (np.abs(np.fft.fftfreq(2**17)) < 1 / 12)
    sent = np.fft.ifft(spectrum)
    sent /= sent.std()
    heard = carry(sent, backoff_db=backoff_db)
    linear = sent * np.vdot(sent, heard) / len(sent)
    assert (heard - linear).var() / linear.var() == pytest.approx(distortion, 0.1)
    assert heard.var() == pytest.approx(1, 1e-3)


def test_the_gain_steps_once_in_each_interval_across_packets_and_scales_the_noise_too():
    steady, link = np.full(1300, TRANSMIT_RMS, np.complex64), {"ebn0_db": 10, "antennas": 2}
    heard = [
        np.concatenate([each.carry(steady, number) for number in range(20)])
        for each in (channel(**link), channel(**link, gain_step_db=-3, gain_step_interval_s=1e-3))
    ]
    gains_db = np.round(20 * np.log10(np.abs(heard[1] / heard[0])), 2)
    assert set(gains_db.ravel()) == {0, -3}
    assert np.array_equal(gains_db[:, 0], gains_db[:, 1])
    steps = np.flatnonzero(np.diff(gains_db[:, 0]))
    assert np.array_equal(steps // 2000, np.arange(13))
    assert np.ptp(steps % 2000) > 1000
