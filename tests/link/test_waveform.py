import komm
import numpy as np
import pytest

from testbed.dsp.interpolation import lowpass
from testbed.link.waveform import Waveform


@pytest.mark.parametrize("rolloff", [0.1, 0.25, 0.6, 1.0])
@pytest.mark.parametrize("per_symbol", [2, 3.7, 8])
def test_pulse_agrees_with_komm(rolloff, per_symbol):
    waveform = Waveform(sample_rate_hz=per_symbol * 1e6, rolloff=rolloff)
    pulse = waveform.shape(np.ones(1, np.complex64))
    times = np.arange(len(pulse)) / per_symbol - waveform.tail_symbols
    expected = komm.RaisedCosinePulse(rolloff).root().waveform(times + 1e-6)
    inside = np.abs(times) < waveform.tail_symbols
    assert np.allclose(pulse[inside], expected[inside], atol=2e-3)
    assert np.sum(np.abs(pulse) ** 2) == pytest.approx(per_symbol, 1e-3)


def test_centre_offset_moves_the_spectrum_up():
    pulse = Waveform(sample_rate_hz=4e6, center_offset_hz=9e5).shape(np.ones(1, np.complex64))
    spectrum = np.abs(np.fft.fft(pulse, 4096)) ** 2
    assert np.average(np.fft.fftfreq(4096, 1 / 4e6), weights=spectrum) == pytest.approx(9e5, 1e-3)


@pytest.mark.parametrize(("cycles", "gain"), [(0.05, 1), (-0.3, 1), (0.46, 0)])
def test_interpolator_follows_or_stops_a_tone(cycles, gain):
    tone = np.exp(2j * np.pi * cycles * np.arange(400))
    positions = 50.3 + 0.5917 * np.arange(500)
    expected = gain * np.exp(2j * np.pi * cycles * positions)
    assert np.allclose(lowpass(0.3, 0.45)(tone, 50.3, 0.5917, 500), expected, atol=3e-3)


def test_interpolator_is_zero_far_beyond_the_ends():
    for first, step in ((-500, 1400), (-14.2, 37.7)):
        assert not lowpass(0.3, 0.45)(np.ones(10), first, step, 2).any()
