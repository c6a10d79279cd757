import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

import testbed
from testbed.channels.emulation import EmulatedChannel
from testbed.channels.interference import Interference
from testbed.channels.settings import ChannelSettings
from testbed.link.transmitter import TRANSMIT_RMS
from testbed.link.waveform import Waveform
from tests.channels.test_emulation import IDEAL, carry

ALL = {"tone_db": 0, "tones": 2, "band_noise_db": 0, "burst_db": 0, "burst_interval_s": 1e-4}


def alone(count, first=0, waveform=None, seed=0, **settings):
    channel, waveform = ChannelSettings(**settings), waveform or Waveform()
    heard, rate_hz = np.zeros((channel.antennas, count), np.complex64), waveform.sample_rate_hz
    Interference(channel, waveform, seed).add_to(heard, first / rate_hz, rate_hz)
    return heard


def test_a_tone_has_its_level_against_the_signal_and_its_frequency():
    heard = carry(np.ones(2000), tone_db=10, tone_hz=-123e3, level_dbfs=-6)
    powers = np.abs(np.fft.fft(heard) / 2000) ** 2
    assert powers[-123] / powers[0] == pytest.approx(10, 1e-3)
    assert powers[-123] + powers[0] == pytest.approx(10**-0.6, 1e-3)


def test_drawn_tones_fill_the_signals_band():
    waveform = Waveform(sample_rate_hz=8e6, center_offset_hz=2e6)
    heard = alone(2**16, waveform=waveform, tone_db=0, tones=16)[0]
    frequency_hz, density = welch(heard, 8e6, nperseg=8192, detrend=False, return_onesided=False)
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(16, 0.05)
    assert density[np.abs(frequency_hz - 2e6) < 0.503e6].sum() > 0.9999 * density.sum()
    assert np.ptp(frequency_hz[density > density.max() / 10]) > 0.7e6


@pytest.mark.parametrize(("center_hz", "width_hz"), [(-3e5, 2e4), (1e5, 1.25e6), (0, 2e6)])
def test_a_band_of_noise_has_its_power_and_is_flat_and_gaussian(center_hz, width_hz):
    count = 2**19
    heard = alone(count, band_noise_db=3, band_noise_hz=center_hz, band_noise_width_hz=width_hz)[0]
    spread = 4 / np.sqrt(count * width_hz / 2e6)
    powers = np.abs(heard) ** 2
    assert powers.mean() == pytest.approx(10**0.3, spread)
    assert powers.var() == pytest.approx(powers.mean() ** 2, 2 * spread)
    frequency_hz, density = welch(heard, 2e6, nperseg=8192, detrend=False, return_onesided=False)
    place = (frequency_hz - center_hz) / width_hz
    for low in (-0.45, -0.15, 0.15):
        third = density[(low < place) & (place < low + 0.3)]
        assert third.mean() * width_hz == pytest.approx(10**0.3, 0.03 + 2 * spread)
    assert density[np.abs(place) > 0.58].sum() < 1e-5 * density.sum()


def test_bursts_have_their_length_level_and_rate_and_no_rhythm():
    heard = alone(400_000, burst_db=20)[0]
    starts, stops = np.flatnonzero(np.diff(np.pad(heard != 0, 1))).reshape(-1, 2).T
    assert np.array_equal(starts // 4000, np.arange(100))
    assert set(stops - starts) == {100}
    assert np.std(starts % 4000) == pytest.approx(3900 / 12**0.5, 0.2)
    assert np.mean(np.abs(heard[heard != 0]) ** 2) == pytest.approx(100, 0.04)


@given(st.integers(0, 10**9), st.integers(1, 4999))
def test_any_stretch_can_be_drawn_alone(first, cut):
    parts = alone(cut, first, **ALL), alone(5000 - cut, first + cut, **ALL)
    assert np.allclose(np.hstack(parts), alone(5000, first, **ALL), atol=0.01)


def silent_packets(numbers):
    channel = EmulatedChannel(ChannelSettings(**IDEAL | ALL), Waveform(), 915e6, 2, seed=0)
    return np.hstack(
        [channel.carry(np.zeros(3000 + 7 * n, np.complex64), n, 7 * n) for n in numbers]
    )


def test_interference_runs_on_through_packets_and_gaps():
    heard = silent_packets(range(4))
    assert np.allclose(heard * 4.5**0.5, alone(len(heard), **ALL)[0], atol=0.01)


def test_batches_of_a_sweep_meet_different_interference():
    one, other = silent_packets([0]), silent_packets([20])[:3000]
    assert np.std(np.abs(one) - np.abs(other)) > 0.3


@pytest.mark.parametrize("key", ["tone_db", "band_noise_db", "burst_db"])
def test_an_interferer_is_as_loud_at_each_antenna_on_a_flat_channel(key):
    heard = alone(8000, antennas=4, **{key: 0})
    assert np.linalg.matrix_rank(heard, rtol=1e-4) == 1
    assert np.allclose(np.abs(heard), np.abs(alone(8000, **{key: 0})), atol=1e-5)


def test_each_interferer_comes_from_its_own_direction():
    assert np.linalg.matrix_rank(alone(8000, antennas=8, **ALL), rtol=1e-3) == 4


def test_interference_moves_no_other_draw():
    samples, link = np.ones(3000) / TRANSMIT_RMS, {"model": "rayleigh", "ebn0_db": 0}
    clean, crowded = carry(samples, **link), carry(samples, **link, tone_db=0)
    assert np.allclose(np.abs(crowded * 3**0.5 - clean * 2**0.5), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        ({"tone_db": 0, "tone_hz": "1.1 MHz"}, "tone_hz is outside the sampled band"),
        ({"band_noise_db": 0, "band_noise_hz": -995e3}, "noise reaches outside"),
        ({"band_noise_db": 0, "band_noise_width_hz": 3e6}, "noise reaches outside"),
        ({"burst_db": 0, "burst_duration_s": "3 ms"}, "burst_duration_s must lie"),
        ({"burst_db": 0, "burst_duration_s": "100 ns"}, "burst_duration_s must lie"),
        ({"gain_step_db": 1, "gain_step_interval_s": "1 ns"}, "at least one sample"),
    ],
)
def test_what_the_samples_cannot_hold_is_refused(channel, cause):
    with pytest.raises(testbed.InputError, match=cause):
        testbed.run(packets=1, settings={"channel": channel})
