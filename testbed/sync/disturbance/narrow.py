"""Finds tones and narrow signals in (antennas, time), and fits their waveforms.

Frequencies are in cycles a sample, and the wanted signal fills the middle half of them.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers, block_powers, evenness, tone
from testbed.dsp.compiled import compiled
from testbed.dsp.elementary import squared
from testbed.dsp.splines import spline_fit
from testbed.dsp.transforms import dft, fast_length

# What a run of bins must add up to above the limit, in floors. Noise does so in one frame of 10⁵.
# A high limit stands for a floor that may itself be high in places, and asks for more.
_EXCESS = 22.0
OVER_NOISE = 2.5  # In a residual. Under this density, a notch would gain next to nothing.
_FLOOR_BLOCKS, _LEAST_BLOCK_BINS = 64, 4  # Across the signal's band.
_TAPERED_SHARE = 0.15  # At each end. More would hide what comes early or late in a frame.
_ENVELOPE_SAMPLES = 32  # Their mean power swings little by chance.
_TONE_BINS, _TONE_SHARE = 2, 0.85  # A tapered tone has 97% of its power so near its peak.
_TONE_DEGREE, _DEGREE = 2, 5  # A tone may drift a little. Higher splines make a steeper notch.
# All notches together take at most 35% of the signal's band. Passes cannot restore much more.
_MOST_NOTCHED = 0.175
_MOST_BANDS = 24
_MOST_ROUNDS = 4  # The skirts of a strong signal hide weaker ones, until it is taken out.
_OWN_LINE = 6  # A bin of random data seldom stands so far above its neighbours.


class Band(NamedTuple):
    low: float
    high: float
    centre: float
    knot_rate: float  # The spline's pieces a sample, and so the notch's width. A tone has 0.
    excess: float  # Its energy, in floors.

    def scaled(self, factor: float) -> "Band":
        """For samples that lie `factor` times as far apart."""
        low, high, centre, knot_rate = (factor * each for each in self[:4])
        return Band(low, high, centre, knot_rate, self.excess)


class Fit(NamedTuple):
    band: Band
    waveform: Complexes  # (antennas, time)
    unknowns: int  # For each antenna. Each takes one floor's worth of other things with it.


def narrow_signals(
    values: Complexes,
    limit: float,
    own: Callable[[], Complexes] | None = None,
    weights: Floats | None = None,
    earlier: tuple[Fit, ...] = (),
) -> tuple[Fit, ...]:
    """Whatever has a density over `limit` times the floor.

    The floor rises with the spectrum of `own`, the wanted signal, since its model errs most there.
    `earlier` was found without the `weights`.
    """
    fits = earlier and fitted(values, [each.band for each in earlier], weights)
    shape = None
    for _ in range(_MOST_ROUNDS):
        left = values - total(fits) if fits else values
        density, lumps = _density(left if weights is None else left * weights)
        runs = _runs_above(density, limit, lumps)
        if len(runs) and own is not None:
            shape = _own_shape(own()) if shape is None else shape
            runs = _runs_above(density := density / shape, limit, lumps)
        before = [each.band for each in fits]
        if not len(runs):
            break
        found = [_band(density, start, stop, left) for start, stop in runs.tolist()]
        if (bands := _affordable(_merged(before + found))) == before:
            break
        fits = fitted(values, bands, weights)
    return fits


def stands_out(values: Complexes, limit: float) -> bool:
    density, lumps = _density(values)
    return len(_runs_above(density, limit, lumps)) > 0


def fitted(values: Complexes, bands: list[Band], weights: Floats | None = None) -> tuple[Fit, ...]:
    """Strongest first, and then again, since each fit is disturbed by the others."""
    # Zeros stand for what lies outside the capture.
    is_heard: Floats = np.logical_or.reduce(values).astype(np.float32)
    say, count = is_heard * (1 if weights is None else weights), values.shape[1]
    left, fits = values.copy(), [Fit(band, np.zeros_like(values), 0) for band in bands]
    for _ in range(min(len(bands), 2)):
        for index, (band, last, _) in enumerate(fits):
            left += last
            carrier = tone(2 * np.pi * band.centre, count, 0.0)
            pieces = max(1, math.ceil(band.knot_rate * count))
            degree = _DEGREE if band.knot_rate else _TONE_DEGREE
            envelope = spline_fit(left * carrier.conj(), say, pieces, degree) * is_heard
            fits[index] = Fit(band, envelope * carrier, pieces + degree)
            left -= fits[index].waveform
    return tuple(fits)


def total(fits: tuple[Fit, ...]) -> Complexes:
    waveform: Complexes = np.add.reduce([each.waveform for each in fits])
    return waveform


def _density(values: Complexes) -> tuple[Floats, float]:
    """From −1/2 to 1/2, in floors: the level that three quarters of the signal's band lie under.

    Also how many bins swing together. They are the more, the less of the time holds the energy.
    """
    count = values.shape[1]
    spectra = dft(tapered := values * _taper(count), fast_length(count))
    size = max(spectra.shape[1] // (2 * _FLOOR_BLOCKS), min(_LEAST_BLOCK_BINS, count // 8), 1)
    return _in_floors(spectra, size), max(
        1 / evenness(block_powers(tapered, _ENVELOPE_SAMPLES)), 1.0
    )


@lru_cache(maxsize=8)
def _taper(count: int) -> Complexes:
    from_end = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count))
    rising = np.minimum(from_end / (_TAPERED_SHARE * count), 1)
    taper: Complexes = (np.sin(np.pi / 2 * rising) ** 2).astype(np.complex64)
    return taper


@compiled
def _in_floors(spectra: Complexes, size: int) -> Floats:
    """The mean over the antennas, each against its own floor, in blocks of `size` bins."""
    bins = spectra.shape[1]
    density, powers = np.zeros(bins, np.float32), np.empty(bins, np.float32)
    levels, half = np.empty(bins // 2 // size, np.float32), bins // 2
    for row in range(len(spectra)):
        spectrum = spectra[row]
        for start in (0, half):
            given, kept = spectrum[half - start :], powers[start:]
            for k in range(half):
                kept[k] = squared(given[k])
        for block in range(len(levels)):  # Sorted as they come.
            level, place, inside = np.float32(0), block, powers[bins // 4 + block * size :][:size]
            for k in range(len(inside)):
                level += inside[k]
            while place and levels[place - 1] > level:
                levels[place], place = levels[place - 1], place - 1
            levels[place] = level
        floor = max(levels[3 * len(levels) // 4] / size, 1e-12 * levels[-1], 1e-25)
        scale = np.float32(1 / (floor * len(spectra)))
        for k in range(bins):
            density[k] += scale * powers[k]
    return density


def _own_shape(own: Complexes) -> Floats:
    """At least 1. It follows the channel, and any lines of data that repeat."""
    from scipy.ndimage import uniform_filter1d

    density, _ = _density(own)
    width = max(len(density) // (2 * _FLOOR_BLOCKS), 2 * _LEAST_BLOCK_BINS)
    shape: Floats = np.maximum(uniform_filter1d(density, width), density / _OWN_LINE).clip(1)
    return shape


@compiled
def _runs_above(density: Floats, limit: float, lumps: float) -> Integers:
    """(runs, 2). Each ends where its sum above the limit is greatest, before that falls far."""
    runs, count, start = np.empty((len(density) // 2 + 1, 2), np.int64), 0, 0
    excess = lumps * max(_EXCESS, limit * math.log(len(density)))
    while start < len(density):
        stop = start + 1
        if density[start] > limit:
            total, best, k = 0.0, 0.0, start
            while k < len(density) and total >= max(best - _EXCESS, 0.0):
                total, k = total + density[k] - limit, k + 1
                if total > best:
                    best, stop = total, k
            if best > excess:
                runs[count, 0], runs[count, 1], count = start, stop, count + 1
        start = stop
    return runs[:count]


def _band(density: Floats, start: int, stop: int, values: Complexes) -> Band:
    bins, inside = len(density), density[start:stop].astype(float)
    peak, excess = int(np.argmax(inside)), float(inside.sum())
    if inside[max(0, peak - _TONE_BINS) : peak + _TONE_BINS + 1].sum() > _TONE_SHARE * excess:
        centre, reach = _sharpened((start + peak) / bins - 0.5, values), _TONE_BINS / bins
        return Band(centre - reach, centre + reach, centre, 0.0, excess)
    low, high = (start - 1) / bins - 0.5, stop / bins - 0.5
    rim = max(1, len(inside) // 8)
    at_edges = max(float(inside[:rim].mean() + inside[-rim:].mean()) / 2, 1)
    # A spline with knots at rate r misses (f/(r − f))^(2·degree + 2) of the power at f.
    knot_rate = (high - low) / 2 * (1 + at_edges ** (1 / (2 * _DEGREE + 2)))
    return Band(low, high, (low + high) / 2, knot_rate, excess)


def _sharpened(cycles: float, values: Complexes) -> float:
    """A tone's frequency, from its turn between the two halves."""
    half = values.shape[1] // 2
    steady = values[:, : 2 * half] * tone(-2 * np.pi * cycles, 2 * half, 0.0)
    early, late = steady.reshape(len(values), 2, half).sum(axis=2).T
    return cycles + float(np.angle(np.vdot(early, late)) / (2 * np.pi * half))


def _merged(bands: list[Band]) -> list[Band]:
    """Bands whose notches touch become one."""
    merged: list[Band] = []
    for band in sorted(bands, key=lambda each: _notch(each)[0]):
        if merged and _notch(band)[0] < _notch(last := merged[-1])[1]:
            start, stop = _notch(last)[0], max(_notch(last)[1], _notch(band)[1])
            low, high = min(last.low, band.low), max(last.high, band.high)
            merged[-1] = Band(
                low, high, (start + stop) / 2, stop - start, last.excess + band.excess
            )
        else:
            merged.append(band)
    return merged


def _notch(band: Band) -> tuple[float, float]:
    reach = max(band.knot_rate, band.high - band.low) / 2
    return band.centre - reach, band.centre + reach


def _affordable(bands: list[Band]) -> list[Band]:
    kept, room = [], _MOST_NOTCHED
    for band in sorted(bands, key=lambda each: -each.excess)[:_MOST_BANDS]:
        if band.knot_rate < room:
            kept.append(band)
            room -= band.knot_rate
    return kept
