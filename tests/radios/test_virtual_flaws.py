"""The flaws of a virtual Pluto's transmitter and receiver, as pyadi-iio sees them."""

import numpy as np
import pytest

from testbed.channels.paths import draw_paths
from testbed.channels.settings import ChannelSettings
from testbed.link.waveform import Waveform
from testbed.radios.pluto import library

pytestmark = pytest.mark.usefixtures("libiio")

COUNT, CARRIER = 2**14, -(2**10)  # The receiver is tuned 125 kHz above the sender.
CLEAN = {"ebn0_db": 60, "linewidth_hz": 0, "iq_gain_db": 0, "iq_phase_deg": 0}


def heard(serve, size=1, **channel):
    """For a tone 512 bins above the carrier, of this size against a packet's RMS."""
    sdr = library.connect(serve({"channel": CLEAN | channel})[0].uri)
    sdr.sample_rate, sdr.tx_lo, sdr.rx_lo = 2_000_000, 915_000_000, 915_125_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = 40, -30
    sdr.rx_buffer_size, sdr.tx_cyclic_buffer = COUNT, True
    sdr.tx(size * 2**13 * np.exp(2j * np.pi * np.arange(4096) / 32))
    samples = sdr.rx() / (2048 * 0.25 * 10 ** (-10 / 20))
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()
    return samples


def lines_db(samples):
    return 20 * np.log10(np.abs(np.fft.fft(samples * np.hanning(COUNT))) / (COUNT / 2) + 1e-9)


def test_the_image_is_mirrored_in_the_senders_carrier(serve):
    lines = lines_db(heard(serve, tx_iq_phase_deg=4))
    image_db = 20 * np.log10(np.tan(np.radians(2)))
    assert lines[CARRIER - 512] - lines[CARRIER + 512] == pytest.approx(image_db, abs=0.2)


@pytest.mark.parametrize(("size", "level_db"), [(0.25, -12.04), (2, 6.02 - 1.5)])
def test_the_amplifier_compresses_a_loud_tone_alone(serve, size, level_db):
    lines = lines_db(heard(serve, size, backoff_db=6.02))
    assert lines[CARRIER + 512] == pytest.approx(level_db, abs=0.05)


def test_the_leak_passes_through_the_multipath(serve):
    gain = draw_paths(ChannelSettings(taps=[1, -0.8]), Waveform(), 0, 0).gains().sum()
    lines = lines_db(heard(serve, taps=[1, -0.8], carrier_leak_db=-10))
    assert lines[CARRIER] == pytest.approx(-10 + 20 * np.log10(abs(gain)), abs=0.1)


def test_the_gain_steps(serve):
    flaws = {"carrier_leak_db": -99, "dc_offset_db": None}
    levels_db = 20 * np.log10(abs(heard(serve, gain_step_db=4, gain_step_interval_s=1e-3, **flaws)))
    assert set(np.round(levels_db)) == {0, 4}
    assert 7 <= np.sum(np.abs(np.diff(levels_db)) > 2) <= 10


def test_an_interferer_has_its_level_against_a_packet_at_the_default_gains(serve):
    lines = lines_db(heard(serve, tone_db=-7, tone_hz=250e3))
    assert lines[2048] - lines[CARRIER + 512] == pytest.approx(-7, abs=0.05)
