"""Signals and channels written without any of the product's code."""

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.signal import resample_poly
from scipy.special import erfc


def q_function(x):
    return erfc(x / np.sqrt(2)) / 2


def qpsk_ber(ebn0_db):
    return q_function(np.sqrt(2 * 10 ** (ebn0_db / 10)))


def noise(rng, count, variance=1.0):
    return (rng.normal(size=count) + 1j * rng.normal(size=count)) * np.sqrt(variance / 2)


def rayleigh(rng, count):
    taps = noise(rng, count)
    return taps / np.linalg.norm(taps)


def qpsk(rng, count):
    return (rng.choice([-1, 1], count) + 1j * rng.choice([-1, 1], count)) / np.sqrt(2)


def qpsk_bit_errors(decisions, sent):
    return int(np.sum(decisions.real * sent.real < 0) + np.sum(decisions.imag * sent.imag < 0))


def through_taps(rng, sent, taps, ebn0_db, bits_per_symbol=2):
    """The full linear convolution with noise, and the noise's variance."""
    variance = 1 / (bits_per_symbol * 10 ** (ebn0_db / 10))
    clean = np.convolve(sent, taps)
    return clean + noise(rng, len(clean), variance), variance


def cubic_spline(values, positions):
    """On an even grid, this is several times as quick as SciPy's CubicSpline."""
    return map_coordinates(values, [positions], order=3, mode="mirror")


def through_the_air(rng, sent, signal_power, taps, ppm, ebn0_db):
    """Two samples a symbol at 2 MS/s and 915 MHz, to 12-bit integers, I then Q."""
    spaced = np.zeros(2 * len(taps), complex)
    spaced[::2] = taps
    echoed = np.convolve(np.pad(sent, (rng.integers(200, 3000), 500)), spaced)
    fine = resample_poly(echoed / np.sqrt(signal_power), 8, 1, window=("kaiser", 9))
    count = int(len(echoed) / (1 + abs(ppm) * 1e-6)) - 2
    times = rng.random() + np.arange(count) * (1 + ppm * 1e-6)
    signal = cubic_spline(fine, 8 * times)
    phase = 2 * np.pi * (ppm * 915 / 2e6 * np.arange(count) + rng.random())
    signal *= np.exp(1j * (phase + np.cumsum(rng.normal(0, 1e-3, count))))
    # Es is two samples' energy, and a QPSK symbol holds two bits.
    signal += noise(rng, count, 10 ** (-ebn0_db / 10)) + (0.05 - 0.03j)
    parts = np.column_stack([signal.real, signal.imag]).ravel()
    return np.clip(np.round(parts * 350), -2048, 2047).astype("<i2")


def file_bit_errors(one, other):
    assert len(one) == len(other)
    return int(np.unpackbits(np.frombuffer(one, np.uint8) ^ np.frombuffer(other, np.uint8)).sum())


def assert_count_near(count, expected, model_error=0.0):
    """Within four Poisson deviations, plus a stated share for what the model leaves out."""
    assert abs(count - expected) <= 4 * np.sqrt(expected) + model_error * expected
