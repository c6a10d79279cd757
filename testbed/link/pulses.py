"""Pulse shapes of unit energy. Time counts symbol periods, and frequency cycles a symbol."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.interpolation import Interpolator, lowpass

# The receiver samples twice a symbol, so it sees no further out.
_SEEN_CYCLES = np.linspace(-1, 1, 1025)
_OUTSIDE_SHARE = 1e-4  # Of a listed pulse's energy, beyond what counts as its band's edge.
_BETWEEN_TAPS = lowpass(0.4, 0.6)  # Symmetric about a half, so it passes through every tap.
_FINE = 32  # Steps between two taps. Straight lines between them err by under −60 dB.


class Pulse(ABC):
    @abstractmethod
    def at(self, times: Floats) -> Floats:
        """Its values, with its centre at time 0."""

    @abstractmethod
    def spectrum(self, cycles: Floats) -> Floats | Complexes:
        """Its Fourier transform."""

    @property
    @abstractmethod
    def tail_symbols(self) -> int:
        """How far it reaches on each side of its centre."""

    @property
    @abstractmethod
    def edge_cycles(self) -> float:
        """Half of its bandwidth."""

    @cached_property
    def shaper(self) -> Interpolator:
        return Interpolator(self.at, self.tail_symbols)

    def overlap(self, apart: Floats) -> Floats:
        """Its autocorrelation."""
        powers = np.abs(self.spectrum(_SEEN_CYCLES)) ** 2
        lags = np.linspace(0, 2 * self.tail_symbols, 32 * self.tail_symbols)
        values = np.cos(2 * np.pi * np.outer(lags, _SEEN_CYCLES)) @ powers / powers.sum()
        overlaps: Floats = np.interp(np.abs(apart), lags, values, right=0)
        return overlaps

    @cached_property
    def delay_variance(self) -> float:
        """Of its power over time."""
        times = np.linspace(-self.tail_symbols, self.tail_symbols, 64 * self.tail_symbols + 1)
        powers = self.at(times) ** 2
        return float(np.average((times - np.average(times, weights=powers)) ** 2, weights=powers))


@dataclass(frozen=True)
class RootRaisedCosine(Pulse):
    rolloff: float

    def at(self, times: Floats) -> Floats:
        # The flat part and the two slopes of the spectrum; this form has no 0/0 points.
        flat = (1 - self.rolloff) * np.sinc((1 - self.rolloff) * times)
        early = np.sinc(self.rolloff * times + 0.25) * np.cos(np.pi * (times + 0.25))
        late = np.sinc(self.rolloff * times - 0.25) * np.cos(np.pi * (times - 0.25))
        values: Floats = flat + self.rolloff * (early + late)
        return values

    def spectrum(self, cycles: Floats) -> Floats:
        into_slope = (np.abs(cycles) - (1 - self.rolloff) / 2) / self.rolloff
        spectrum: Floats = np.cos(np.pi / 2 * np.clip(into_slope, 0, 1))
        return spectrum

    @property
    def tail_symbols(self) -> int:
        return max(8, math.ceil(3 / self.rolloff))

    @property
    def edge_cycles(self) -> float:
        return (1 + self.rolloff) / 2

    def overlap(self, apart: Floats) -> Floats:
        return _raised_cosine(apart, self.rolloff)

    @cached_property
    def delay_variance(self) -> float:
        return 1 / (16 * self.rolloff)


@dataclass(frozen=True)
class RaisedCosine(Pulse):
    rolloff: float

    @property
    def _scale(self) -> float:
        return 1 / math.sqrt(1 - self.rolloff / 4)

    def at(self, times: Floats) -> Floats:
        return self._scale * _raised_cosine(times, self.rolloff)

    def spectrum(self, cycles: Floats) -> Floats:
        return self._scale * RootRaisedCosine(self.rolloff).spectrum(cycles) ** 2

    @property
    def tail_symbols(self) -> int:
        return RootRaisedCosine(self.rolloff).tail_symbols

    @property
    def edge_cycles(self) -> float:
        return (1 + self.rolloff) / 2


@dataclass(frozen=True)
class Rectangular(Pulse):
    """Each sample is its mean over a sample's time, so at a whole rate each symbol is repeated."""

    samples_per_symbol: float

    def at(self, times: Floats) -> Floats:
        rate = self.samples_per_symbol
        # With an even number of samples in a symbol, none lies at its very centre.
        from_centre = np.abs(times + (rate - 1) % 2 / 2 / rate)
        values: Floats = np.clip((0.5 - from_centre) * rate + 0.5, 0, 1)
        return values

    def spectrum(self, cycles: Floats) -> Floats:
        return np.sinc(cycles)

    @property
    def tail_symbols(self) -> int:
        return 2

    @property
    def edge_cycles(self) -> float:
        """Its first null."""
        return 1.0


@dataclass(frozen=True)
class Listed(Pulse):
    """A filter's taps, joined by a band-limited curve. The middle of their energy is its centre."""

    taps: tuple[float, ...]
    samples_per_symbol: float

    @cached_property
    def _unit_taps(self) -> Floats:
        taps = np.array(self.taps) / np.max(np.abs(self.taps))
        unit: Floats = taps * math.sqrt(self.samples_per_symbol / (taps @ taps))
        return unit

    @cached_property
    def _tap_times(self) -> Floats:
        indices = np.arange(len(self.taps))
        centre = round(np.average(indices, weights=self._unit_taps**2))
        times: Floats = (indices - centre) / self.samples_per_symbol
        return times

    def at(self, times: Floats) -> Floats:
        step, reach = 1 / self.samples_per_symbol / _FINE, _BETWEEN_TAPS.half_width
        count = _FINE * (len(self.taps) - 1 + 2 * reach) + 1
        fine = _BETWEEN_TAPS(self._unit_taps + 0j, -reach, 1 / _FINE, count).real
        return np.interp(
            times, self._tap_times[0] + step * (np.arange(count) - _FINE * reach), fine, 0, 0
        )

    def spectrum(self, cycles: Floats) -> Complexes:
        reach = self.samples_per_symbol / 2
        grid, values = self._fine_spectrum
        spectrum: Complexes = np.interp(cycles, grid, values) * (np.abs(cycles) <= reach)
        return spectrum

    @cached_property
    def _fine_spectrum(self) -> tuple[Floats, Complexes]:
        rate, bins = self.samples_per_symbol, _FINE * max(len(self.taps), 64)
        grid = np.fft.fftshift(np.fft.fftfreq(bins, 1 / rate))
        values = np.fft.fftshift(np.fft.fft(self._unit_taps, bins)) / rate
        return grid, values * np.exp(-2j * np.pi * grid * self._tap_times[0])

    @property
    def tail_symbols(self) -> int:
        ringing = _BETWEEN_TAPS.half_width / self.samples_per_symbol
        return math.ceil(float(np.abs(self._tap_times).max()) + ringing)

    @cached_property
    def edge_cycles(self) -> float:
        grid, values = self._fine_spectrum
        shares = np.cumsum(power(values))
        edge = -grid[np.searchsorted(shares, _OUTSIDE_SHARE / 2 * shares[-1])]
        return float(np.clip(edge, 0.525, 1))  # From the least roll-off, to all that is seen.


@dataclass(frozen=True)
class Doubled(Pulse):
    """A pulse as it is at twice its own symbol rate."""

    pulse: Pulse

    def at(self, times: Floats) -> Floats:
        return self.pulse.at(times / 2) / math.sqrt(2)

    def spectrum(self, cycles: Floats) -> Floats | Complexes:
        return self.pulse.spectrum(2 * cycles) * math.sqrt(2)

    @property
    def tail_symbols(self) -> int:
        return 2 * self.pulse.tail_symbols

    @property
    def edge_cycles(self) -> float:
        return self.pulse.edge_cycles / 2


def _raised_cosine(times: Floats, rolloff: float) -> Floats:
    taper = np.pi / 4 * (np.sinc(rolloff * times + 0.5) + np.sinc(rolloff * times - 0.5))
    values: Floats = np.sinc(times) * taper
    return values
