"""Someone else's transmitter and channel, written without any of the product's code."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from tests.support.outside import cubic_spline, noise

FINE = 16


def known_pattern(rng, points, length, positions):
    known = np.full(length, np.nan, complex)
    known[positions] = rng.choice(points, len(positions))
    return known


@dataclass
class OtherRadio:
    per_symbol: float = 4
    rolloff: float = 0.35
    taps: tuple = (1,)
    esn0_db: float = 22
    carrier_per_symbol: float = 0.004
    ppm: float = 0
    gap_symbols: float = 77.3
    frames: int = 4
    fading: Callable | None = None  # Of the generator and the waveform, at FINE samples a symbol.

    def send(self, rng, known, points):
        """The samples, each frame's symbols, and the centre of each one's first symbol."""
        symbols = np.where(np.isnan(known), rng.choice(points, (self.frames, len(known))), known)
        step = round((len(known) + self.gap_symbols) * FINE)
        starts = 150 * FINE + step * np.arange(self.frames)
        impulses = np.zeros(starts[-1] + step + 200 * FINE, complex)
        for start, frame in zip(starts, symbols, strict=True):
            echoed = np.convolve(frame, np.array(self.taps) / np.linalg.norm(self.taps))
            impulses[start : start + FINE * len(echoed) : FINE] += echoed
        size = next_fast_len(len(impulses))
        beyond = np.abs(np.fft.fftfreq(size, 1 / FINE)) - (1 - self.rolloff) / 2
        raised_cosine = (1 + np.cos(np.pi * np.clip(beyond / self.rolloff, 0, 1))) / 2
        fine = ifft(fft(impulses, size) * np.sqrt(raised_cosine))[: len(impulses)] * FINE
        fine = self.fading(rng, fine) if self.fading else fine
        per_sample = (1 + self.ppm * 1e-6) / self.per_symbol
        times = np.arange(0.37 * per_sample, len(fine) / FINE - 1, per_sample)
        samples = cubic_spline(fine, FINE * times)
        samples *= np.exp(2j * np.pi * (self.carrier_per_symbol * times + rng.random()))
        samples += noise(rng, len(samples), self.per_symbol / 10 ** (self.esn0_db / 10))
        first = (starts / FINE + np.argmax(np.abs(self.taps))) / per_sample - 0.37
        return samples, symbols, first

    def settings(self, known):
        np.save("known.npy", known)
        return {
            "frame.known_symbols": "known.npy",
            "waveform.sample_rate_hz": 1e5 * self.per_symbol,
            "waveform.symbol_rate_hz": 1e5,
            "waveform.rolloff": self.rolloff,
        }
