"""Sound between boats that move, written without any of the product's code."""

import numpy as np
from scipy.signal import resample_poly

from tests.support.outside import cubic_spline, noise

SOUND_MPS, CARRIER_HZ, SYMBOL_RATE_HZ, RATE_HZ = 1500, 12e3, 4e3, 16e3
LINK = {"waveform.symbol_rate_hz": SYMBOL_RATE_HZ, "waveform.sample_rate_hz": RATE_HZ}
LINK |= {"frame.max_delay_symbols": 100, "radio.carrier_hz": CARRIER_HZ}


def closing(mps, mps2=0.0):
    """The metres gained after so many seconds, with the speed `mps` at the start."""
    return lambda times_s: mps * times_s + mps2 * times_s**2 / 2


def swell(mps2, period_s):
    rate = 2 * np.pi / period_s
    return lambda times_s: mps2 / rate**2 * np.sin(rate * times_s + 1)


def at_unit_power(sent):
    """While it is on."""
    return sent / np.sqrt(np.mean(np.abs(sent[np.abs(sent) > 1e-3]) ** 2))


def through_water(rng, sent, metres, esn0_db, paths=12, echo_symbols=98, spread_mps=0.0):
    """`sent` is at RATE_HZ, with unit power while it is on. Each path's speed differs from that of
    the boats by up to `spread_mps`.
    """
    fine = resample_poly(np.pad(sent, (3000, 3000 + len(sent) // 50)), 4, 1, window=("kaiser", 9))
    times_s = np.arange(len(fine) // 4) / RATE_HZ
    delays = np.r_[0, rng.uniform(0, echo_symbols, paths - 1)]
    gains = noise(rng, paths) * np.exp(-delays / echo_symbols)
    heard = noise(rng, len(times_s), RATE_HZ / SYMBOL_RATE_HZ * 10 ** (-esn0_db / 10))
    for delay, gain in zip(delays, gains / np.linalg.norm(gains), strict=True):
        # The path's own motion swings, or it would soon leave any window.
        own = spread_mps * 3 * np.sin(times_s / 3 + rng.uniform(0, 2 * np.pi))
        early_s = (metres(times_s) + own) / SOUND_MPS - delay / SYMBOL_RATE_HZ
        places = np.clip(4 * RATE_HZ * (times_s + early_s), 0, len(fine) - 1)
        heard += gain * cubic_spline(fine, places) * np.exp(2j * np.pi * CARRIER_HZ * early_s)
    return heard
