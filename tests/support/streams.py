"""Streams and offset signals, made without any of the product's code."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, ifft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import max_len_seq

from tests.support.outside import cubic_spline, noise

FINE, RATE_HZ = 16, 1e5
BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "oqpsk": 2, "msk": 1, "gmsk": 1}
_TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 23: 18, 31: 28}


def prbs(degree, count, rng):
    start = np.append(1, rng.integers(2, size=degree - 1))
    return max_len_seq(degree, start, count, [degree - _TAPS[degree]])[0].astype(np.uint8)


def gray_symbols(modulation, bits):
    """By the manual's mapping."""
    columns = bits.reshape(-1, BITS[modulation]).T.astype(int)

    def counted(columns):
        return 2 ** np.arange(len(columns))[::-1] @ np.bitwise_xor.accumulate(columns)

    if modulation == "16qam":
        return (2 * counted(columns[2:]) - 3 + 1j * (2 * counted(columns[:2]) - 3)) / 10**0.5
    turns = (counted(columns) + (len(columns) == 2) / 2) / 2 ** len(columns)
    return np.exp(2j * np.pi * turns)


def root_raised_cosine(count, rolloff, per_symbol):
    beyond = np.abs(np.fft.fftfreq(count, 1 / per_symbol)) - (1 - rolloff) / 2
    return np.cos(np.pi / 2 * np.clip(beyond / rolloff, 0, 1))


@dataclass
class Generator:
    """Symbol n's centre lies at sample n·`per_symbol`, less what the clock has gained."""

    modulation: str = "qpsk"
    per_symbol: float = 4
    rolloff: float = 0.35
    taps: tuple = (1,)
    ebn0_db: float = 15
    carrier_per_symbol: float = 0.02
    ppm: float = 30
    bt: float = 0.3

    def _fine(self, symbols):
        impulses = np.zeros(FINE * len(symbols), complex)
        if self.modulation in ("msk", "gmsk"):  # Equal neighbours raise the frequency.
            steps = np.append((symbols[1:] * symbols[:-1]).real, 0).repeat(FINE)
            if self.modulation == "gmsk":
                steps = gaussian_filter1d(steps, FINE * np.log(2) ** 0.5 / (2 * np.pi * self.bt))
            phase_rad = np.pi / 2 / FINE * (np.cumsum(steps) - steps)
            return np.exp(1j * phase_rad) * (symbols != 0).repeat(FINE)
        impulses[::FINE] = symbols.real
        impulses[FINE // 2 * (self.modulation == "oqpsk") :: FINE] += 1j * symbols.imag
        return FINE * ifft(fft(impulses) * root_raised_cosine(len(impulses), self.rolloff, FINE))

    def send(self, rng, symbols):
        fine, taps = self._fine(symbols), np.array(self.taps) / np.linalg.norm(self.taps)
        fine = sum(tap * np.roll(fine, FINE * delay) for delay, tap in enumerate(taps))
        times = np.arange(0, len(symbols) - 1, (1 + self.ppm * 1e-6) / self.per_symbol)
        samples = cubic_spline(fine, FINE * times)
        samples *= np.exp(2j * np.pi * self.carrier_per_symbol * times)
        return samples + noise(rng, len(samples), self.per_symbol * self.noise_variance)

    def stream(self, rng, symbols, degree=15):
        """Its samples and its bits."""
        bits = prbs(degree, symbols * BITS[self.modulation], rng)
        return self.send(rng, gray_symbols(self.modulation, bits)), bits

    @property
    def noise_variance(self):
        return 10 ** (-self.ebn0_db / 10) / BITS[self.modulation]

    def at_the_symbols(self, samples):
        """The matched filter's output, on the true clock and carrier."""
        per_sample = (1 + self.ppm * 1e-6) / self.per_symbol
        times = np.arange(len(samples)) * per_sample
        spectrum = fft(samples * np.exp(-2j * np.pi * self.carrier_per_symbol * times))
        matched = ifft(spectrum * root_raised_cosine(len(samples), self.rolloff, self.per_symbol))
        return cubic_spline(matched, np.arange(int(times[-1])) / per_sample)

    @property
    def waveform(self):
        rates = {"sample_rate_hz": RATE_HZ * self.per_symbol, "symbol_rate_hz": RATE_HZ}
        return {"waveform": rates | {"rolloff": self.rolloff}, "frame.modulation": self.modulation}

    @property
    def settings(self):
        return self.waveform | {"frame.stream": True}
