"""Finds where the spectrum of (antennas, time) stands above its floor.

Frequencies are in cycles a sample, and the wanted signal fills the middle half of them.
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from testbed.dsp.arrays import Complexes, Floats, Integers, block_powers, evenness, power, tone
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft, fast_length
from testbed.records import cached_property, record

# What a run of bins must add up to above the limit, in floors. Noise does so in one frame of 10⁵.
# A high limit stands for a floor that may itself be high in places, and asks for more.
_EXCESS = 22.0
OVER_NOISE = 2.5  # In a residual. Under this density, weighting would gain next to nothing.
LEAST_SAMPLES = 64  # Fewer have no spectrum to speak of.
_FLOOR_BLOCKS, _LEAST_BLOCK_BINS = 64, 4  # Across the signal's band.
_TAPERED_SHARE = 0.15  # At each end. More would hide what comes early or late in a frame.
_ENVELOPE_SAMPLES = 32  # Their mean power swings little by chance.
_TONE_BINS, _TONE_SHARE = 2, 0.85  # A tapered tone has 97% of its power so near its peak.
_SMOOTHED_BINS = 7  # They give a density to 2 dB, and seldom put it at a quarter of the truth.
_OWN_LINE = 6  # A bin of random data seldom stands so far above its neighbours.


class Band(NamedTuple):
    cycles: Floats  # Rising.
    levels: Floats  # (antennas, cycles): the density there, in floors, and at least 1.
    tone_cycles: float | None  # Where it is one line.

    def scaled(self, factor: float) -> "Band":
        """For samples that lie `factor` times as far apart."""
        line = self.tone_cycles
        return Band(factor * self.cycles, self.levels, None if line is None else factor * line)

    def holds(self, cycles: float) -> bool:
        return bool(self.cycles[0] <= cycles <= self.cycles[-1])


@record
class OwnSpectrum:
    """Of the wanted signal, with any lines of data that repeat. It is worked out only if needed."""

    samples: Callable[[], Complexes]

    def floors(self, quartiles: Floats) -> Floats:
        """Noise plus a multiple of it, given a residual's quartiles. A wide signal lifts the last.

        The first is the highest that it can be, and tells whether a band is there. The second is
        drawn through the quartiles, and tells how far that reaches.
        """
        (excess, own_rise), rise = self._shape, 1 - quartiles[0] / quartiles[1:]
        shares = np.array([np.ones_like(rise), rise / np.maximum(own_rise, rise + 1e-9)])
        least: Floats = (quartiles[1:] * (1 + shares * excess)).min(axis=1)
        return least

    @cached_property
    def _shape(self) -> tuple[Floats, Floats]:
        """How far it stands above its upper two quartiles, and those above the first."""
        powers, quartiles, _ = _spectrum(self.samples())
        width = max(powers.shape[1] // (2 * _FLOOR_BLOCKS), 2 * _LEAST_BLOCK_BINS)
        shape = np.maximum(uniform_filter1d(powers, width), powers / _OWN_LINE)
        return np.maximum(shape / quartiles[1:] - 1, 0), 1 - quartiles[0] / quartiles[1:]


def raised_bands(values: Complexes, limit: float, own: OwnSpectrum | None = None) -> list[Band]:
    """Whatever has a density over `limit` times the floor.

    A residual's floor rises with the spectrum of `own`, the wanted signal, since its model errs
    most there. Without that, it is the level that three quarters of the band lie under.
    """
    powers, quartiles, lumps = _spectrum(values)
    levels = powers / quartiles[-1 if own is None else 1]
    runs = _runs_above(levels.mean(axis=0), limit, lumps)
    if len(runs) and own is not None:
        floors = own.floors(quartiles)
        sure, runs = (_runs_above((powers / each).mean(axis=0), limit, lumps) for each in floors)
        runs = runs[((runs[:, :1] < sure[:, 1]) & (sure[:, 0] < runs[:, 1:])).any(axis=1)]
    return [_band(levels, start, stop, values) for start, stop in runs.tolist()]


def density(bands: Iterable[Band], antennas: int, bins: int) -> Floats:
    """(antennas, bins) in floors, in the DFT's order. It is 1 outside the bands."""
    cycles, levels = np.fft.fftfreq(bins), np.ones((antennas, bins))
    for band in bands:
        inside = np.arange(math.ceil(band.cycles[0] * bins), math.floor(band.cycles[-1] * bins) + 1)
        for row, own in zip(levels, band.levels, strict=True):
            row[inside] = np.maximum(row[inside], np.interp(cycles[inside], band.cycles, own))
    return levels


def _spectrum(values: Complexes) -> tuple[Floats, Floats, float]:
    """(antennas, bins) from −1/2 to 1/2, and each antenna's three quartiles in the band.

    Last is how many bins swing together. They are the more, the less of the time holds the energy.
    """
    antennas, count = values.shape
    bins = fast_length(count)
    powers = np.roll(power(dft(tapered := values * _taper(count), bins)), bins // 2, axis=1)
    size = max(bins // (2 * _FLOOR_BLOCKS), min(_LEAST_BLOCK_BINS, count // 8), 1)
    blocks = bins // 2 // size
    inside = powers[:, bins // 4 :][:, : blocks * size].reshape(antennas, blocks, size)
    means = np.sort(inside.sum(axis=2)).T[:, :, np.newaxis] / size
    quartiles = np.maximum(means[np.arange(1, 4) * blocks // 4], 1e-10 * means[-1] + 1e-25)
    return powers, quartiles, max(1 / evenness(block_powers(tapered, _ENVELOPE_SAMPLES)), 1.0)


@lru_cache(maxsize=8)
def _taper(count: int) -> Complexes:
    from_end = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count))
    rising = np.minimum(from_end / (_TAPERED_SHARE * count), 1)
    taper: Complexes = (np.sin(np.pi / 2 * rising) ** 2).astype(np.complex64)
    return taper


@compiled
def _runs_above(levels: Floats, limit: float, lumps: float) -> Integers:
    """(runs, 2). Each ends where its sum above the limit is greatest, before that falls far."""
    runs, count, start = np.empty((len(levels) // 2 + 1, 2), np.int64), 0, 0
    excess = lumps * max(_EXCESS, limit * math.log(len(levels)))
    while start < len(levels):
        stop = start + 1
        if levels[start] > limit:
            total, best, k = 0.0, 0.0, start
            while k < len(levels) and total >= max(best - _EXCESS, 0.0):
                total, k = total + levels[k] - limit, k + 1
                if total > best:
                    best, stop = total, k
            if best > excess:
                runs[count, 0], runs[count, 1], count = start, stop, count + 1
        start = stop
    return runs[:count]


def _band(levels: Floats, start: int, stop: int, values: Complexes) -> Band:
    bins, inside, line = levels.shape[1], levels[:, start:stop].sum(axis=0, dtype=float), None
    peak = int(inside.argmax())
    if inside[max(0, peak - _TONE_BINS) : peak + _TONE_BINS + 1].sum() > _TONE_SHARE * inside.sum():
        line = _sharpened((start + peak) / bins - 0.5, values)
    places = np.arange(max(start - _TONE_BINS, 0), min(stop + _TONE_BINS, bins))
    smooth = uniform_filter1d(levels[:, places].astype(float), _SMOOTHED_BINS, mode="nearest")
    return Band(places / bins - 0.5, np.maximum(smooth, 1), line)


def _sharpened(cycles: float, values: Complexes) -> float:
    """A tone's frequency, from its turn between the two halves."""
    half = values.shape[1] // 2
    steady = values[:, : 2 * half] * tone(-2 * np.pi * cycles, 2 * half, 0.0)
    early, late = steady.reshape(len(values), 2, half).sum(axis=2).T
    return cycles + float(np.angle(np.vdot(early, late)) / (2 * np.pi * half))
