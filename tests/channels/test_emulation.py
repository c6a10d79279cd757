import numpy as np
import pytest

from testbed.channels.converter import quantize, unbalance
from testbed.channels.emulation import EmulatedChannel
from testbed.channels.multipath import apply_multipath
from testbed.channels.oscillator import Oscillator
from testbed.channels.paths import Paths, draw_paths
from testbed.channels.settings import ChannelSettings
from testbed.link.transmitter import TRANSMIT_RMS
from testbed.link.waveform import Waveform
from tests.support.outside import noise, qpsk, rayleigh

IDEAL = {
    "model": "flat",
    "ebn0_db": None,
    "oscillator_ppm": 0,
    "delay_symbols": 0,
    "phase_deg": 0,
    "linewidth_hz": 0,
    "dc_offset_db": None,
    "iq_gain_db": 0,
    "iq_phase_deg": 0,
    "adc_bits": None,
    "level_dbfs": 0,
}


def carry(samples, rate_hz=2e6, **settings):
    channel = EmulatedChannel(
        ChannelSettings(**IDEAL | settings), Waveform(sample_rate_hz=rate_hz), 915e6, 2, seed=0
    )
    return channel.carry((samples * TRANSMIT_RMS).astype(np.complex64), 0)


@pytest.mark.parametrize("model", ["rayleigh", "flat", "1+d", "proakis-b", "proakis-c", "bandpass"])
def test_every_model_keeps_the_signal_energy(model):
    pulse = Waveform().shape(np.ones(1, np.complex64))
    energy = np.sum(np.abs(carry(pulse, model=model, delay_symbols=0.3)) ** 2)
    assert energy == pytest.approx(np.sum(np.abs(pulse) ** 2), 2e-3)


def test_multipath_is_a_convolution_with_a_delay():
    rng = np.random.default_rng(0)
    samples, taps = noise(rng, 300), rayleigh(rng, 5)
    spaced = np.zeros(10, complex)
    spaced[1::2] = taps
    paths = Paths(np.arange(5.0), taps[:, None], np.zeros((5, 1)))
    assert np.allclose(
        apply_multipath(samples, paths, 0.5, Waveform()), np.convolve(samples, spaced), atol=1e-5
    )


def draw_taps(settings, seed, number):
    return draw_paths(settings, Waveform(), seed, number).gains()


def test_rayleigh_taps_are_redrawn_held_or_decay():
    redrawn, held = ChannelSettings(), ChannelSettings(hold=True)
    assert not np.allclose(draw_taps(redrawn, 0, 0), draw_taps(redrawn, 0, 1))
    assert np.array_equal(draw_taps(held, 0, 0), draw_taps(held, 0, 1))
    decaying = ChannelSettings(decay_db_per_tap=1)
    powers = np.mean([np.abs(draw_taps(decaying, 0, n)) ** 2 for n in range(2000)], axis=0)
    assert 10 * np.log10(powers[7] / powers[15]) == pytest.approx(8, abs=0.6)


def test_bandpass_passes_the_stated_share_of_the_band():
    response = np.abs(np.fft.fft(draw_taps(ChannelSettings(model="bandpass", taps=64), 0, 0), 4096))
    assert np.mean(response > response.max() / 2) == pytest.approx(1 / 1.641, abs=0.005)


@pytest.mark.parametrize("per_symbol", [2, 8])
def test_noise_is_calibrated_at_any_rate(per_symbol):
    output = carry(np.ones(200_000), per_symbol * 1e6, ebn0_db=6)
    # Es/N0 is the signal's power over the noise's in one symbol rate of bandwidth.
    esn0 = abs(output.mean()) ** 2 / (output.var() / per_symbol)
    assert 10 * np.log10(esn0 / 2) == pytest.approx(6, abs=0.08)


def test_ppm_moves_carrier_and_clock_together():
    waveform = Waveform()
    sent = waveform.shape(qpsk(np.random.default_rng(0), 100_000))
    output = carry(sent, oscillator_ppm=50)
    steady = output * np.exp(-2j * np.pi * 50 * 915 / 2e6 * np.arange(len(output)))
    # After 180,000 samples, a clock that is 50 ppm fast has gained 9.
    late, expected = steady[179_900:180_100], sent[179_909:180_109]
    assert np.allclose(steady[50:200], sent[50:200], atol=0.03)
    assert np.allclose(late, expected, atol=0.03)


def test_phase_noise_has_its_line_width():
    oscillator = Oscillator(0, 915e6, 2e6, 0, linewidth_hz=100)
    output = oscillator.apply(np.ones(100_000, np.complex64), np.random.default_rng(0))
    steps = np.angle(output[1:] * output[:-1].conj())
    assert steps.var() == pytest.approx(2 * np.pi * 100 / 2e6, 0.02)


def test_phase_and_dc_offset():
    assert np.allclose(carry(np.ones(50), phase_deg=90), 1j, atol=1e-5)
    assert np.allclose(np.abs(carry(np.zeros(50), dc_offset_db=-20)), 0.1)


def test_the_carrier_leak_turns_with_the_offset():
    heard = carry(np.zeros(20_000), carrier_leak_db=-20, oscillator_ppm=20)
    assert np.allclose(np.abs(heard), 0.1)
    turn_rad = np.angle(np.vdot(heard[:-1], heard[1:]))
    assert turn_rad / (2 * np.pi) * 2e6 == pytest.approx(20 * 915, rel=1e-3)


def test_imbalance_makes_the_textbook_image():
    tone = np.exp(2j * np.pi * np.arange(64) / 8)
    spectrum = np.abs(np.fft.fft(unbalance(tone, 1, 5))) ** 2
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert spectrum[-8] / spectrum[8] == pytest.approx(image)


def test_converter_rounds_and_clips():
    result = quantize(np.array([0.3 / 2048 + 0.7j / 2048, 5 - 5j]), 12) * 2048
    assert result.tolist() == [1j, 2047 - 2048j]


def test_more_antennas_leave_the_first_as_it_was():
    samples = np.pad(noise(np.random.default_rng(0), 500), 50)
    flaws = {"model": "rayleigh", "ebn0_db": 8, "oscillator_ppm": 20, "linewidth_hz": 10}
    assert np.array_equal(
        carry(samples, **flaws, antennas=3, adc_bits=12)[:, 0], carry(samples, **flaws, adc_bits=12)
    )


def test_each_antenna_meets_its_own_paths():
    samples = noise(np.random.default_rng(0), 300)
    heard = carry(samples, rate_hz=1e6, model="rayleigh", antennas=8)
    taps = [draw_paths(ChannelSettings(), Waveform(), 0, 0, antenna=n).gains() for n in range(8)]
    assert np.allclose(heard.T, [np.convolve(samples, each) for each in taps], atol=1e-4)
    assert np.linalg.matrix_rank(taps) == 8


def test_antennas_share_fixed_taps_and_one_oscillator():
    samples = np.pad(noise(np.random.default_rng(0), 500), 50)
    heard = carry(samples, model="proakis-b", oscillator_ppm=50, linewidth_hz=100, antennas=2)
    assert np.array_equal(heard[:, 0], heard[:, 1])


def test_each_antenna_has_its_own_noise_at_its_own_level():
    heard = carry(np.ones(50_000), ebn0_db=6, antennas=3, noise_spread_db=10)
    ebn0_db = 10 * np.log10(np.abs(heard.mean(axis=0)) ** 2 / heard.var(axis=0))
    assert ebn0_db == pytest.approx([6, 1, -4], abs=0.2)
    assert np.allclose(np.corrcoef(heard.T), np.eye(3), atol=4 / 50_000**0.5)
    assert np.mean(np.abs(heard[:, -1]) ** 2) == pytest.approx(1, 0.02)
