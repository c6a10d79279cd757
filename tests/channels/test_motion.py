"""The emulator's speeds, HF paths and fading that runs on."""

import numpy as np
import pytest
from scipy.special import j0

import testbed
from testbed.channels.emulation import EmulatedChannel
from testbed.channels.paths import draw_paths, mean_powers
from testbed.channels.settings import ChannelSettings
from testbed.link.transmitter import TRANSMIT_RMS
from testbed.link.waveform import Waveform
from tests.channels.test_emulation import IDEAL
from tests.support.product import received, run

WAVEFORM = Waveform()


def gain_met(settings, number, idle=0):
    """At each sample of a burst of 2 ms on one path, as a steady tone shows it."""
    one_path = IDEAL | {"model": "rayleigh", "taps": 1, "power_fading": True} | settings
    channel = EmulatedChannel(ChannelSettings(**one_path), WAVEFORM, 915e6, 2, seed=0)
    tone = np.pad(np.full(4000, TRANSMIT_RMS, np.complex64), (idle, 0))
    return channel.carry(tone, number, idle)[idle:]


def test_held_fading_runs_on_from_burst_to_burst():
    held = {"doppler_hz": 150, "hold": True}
    bursts = [gain_met(held, number, idle) for number, idle in enumerate([0, 700, 20, 999])]
    steps = np.abs(np.diff(np.concatenate(bursts)))
    assert steps.max() < 3 * 2 * np.pi * 150 / 2e6
    assert np.abs(bursts[0] - bursts[3]).max() > 0.3


def test_over_many_bursts_it_has_clarkes_correlation_and_its_mean_power():
    settings = ChannelSettings(doppler_hz=100, hold=True, power_fading=True)
    gains = np.array([draw_paths(settings, WAVEFORM, 0, n, 1e-3).gains() for n in range(1500)])
    for lag in (0, 1, 4, 6):
        likeness = np.vdot(gains[: len(gains) - lag], gains[lag:]).real / len(gains)
        assert likeness == pytest.approx(j0(2 * np.pi * 0.1 * lag), abs=0.08)


def test_a_speed_is_its_doppler_shift_at_the_carrier():
    common = {"radio.carrier_hz": 2.4e9, "passes": 1}
    by_speed, _, _ = received(1, common | {"channel.speed_kmh": 108})
    by_shift, _, _ = received(1, common | {"channel.doppler_hz": 30 * 2.4e9 / 299_792_458})
    assert np.allclose(by_speed, by_shift, atol=1e-3)
    assert not np.allclose(by_speed, received(1, common)[0], atol=0.1)


@pytest.mark.parametrize(
    ("settings", "delay_ms", "spread_hz"),
    [
        ({"model": "hf-good"}, 0.5, 0.1),
        ({"model": "HF moderate"}, 1, 0.5),
        ({"model": "hf-poor"}, 2, 1),
        ({"model": "hf-poor", "delay_spread_ns": 2e6, "doppler_spread_hz": 5}, 4, 5),
    ],
)
def test_hf_has_two_equal_paths_with_a_gaussian_spectrum(settings, delay_ms, spread_hz):
    channel, waveform = (
        ChannelSettings(**settings, power_fading=True),
        Waveform(symbol_rate_hz=1e3, sample_rate_hz=4e3),
    )
    assert np.allclose(mean_powers(channel, waveform), [[0, delay_ms], [0.5, 0.5]])
    draws = [draw_paths(channel, waveform, 0, number) for number in range(1000)]
    for cycles in (0, 0.3, 0.7):
        likeness = np.mean(
            [np.vdot(each.gains(), each.gains(cycles / spread_hz)) for each in draws]
        )
        assert likeness.real == pytest.approx(
            np.exp(-((np.pi * cycles) ** 2) / 2), abs=4 / np.sqrt(2000)
        )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel.speed_kmh": 50, "channel.doppler_hz": 9}, "not both"),
        ({"channel.speed_kmh": 50, "radio.carrier_hz": 0}, "radio.carrier_hz"),
        ({"channel.speed_kmh": 50, "channel.model": "flat"}, "speed_kmh.*random model"),
        ({"channel.speed_kmh": 50, "radio.kind": "symbols"}, "no Doppler"),
        ({"channel.model": "hf-poor"}, "waveform.symbol_rate_hz"),
    ],
)
def test_motion_that_cannot_be_emulated_is_refused(settings, cause):
    with pytest.raises(testbed.InputError, match=cause):
        run(1, settings)
