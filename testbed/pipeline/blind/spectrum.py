"""Finds where signals lie in the spectrum, and cuts one out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import grey_opening, uniform_filter1d

from testbed.dsp.arrays import Complexes, Floats, power
from testbed.dsp.transforms import dft, fast_length, idft
from testbed.pipeline.blind.runs import runs_of

_LINE_BINS = 11  # A tone under Blackman's window, with its first side lobes, is narrower.
# Shares of the peak at which a band's edges are read. The first is just over a rectangular pulse's
# side lobes; the second is for a signal that stands on a hump of filtered noise.
_EDGE_HEIGHTS = 0.07, 0.4


@dataclass(frozen=True)
class Band:
    """In cycles a sample."""

    centre: float
    width: float


def periodograms(samples: Complexes, bins: int) -> Floats:
    """(segments, bins), from the lowest frequency to the highest."""
    segments = sliding_window_view(np.pad(samples, bins // 2), bins)[:: bins // 2]
    return fft.fftshift(power(dft(segments * np.blackman(bins).astype(np.float32))), axes=1)


def without_lines(density: Floats) -> Floats:
    opened: Floats = grey_opening(density, (_LINE_BINS,), mode="wrap")
    return opened


def likely_bands(samples: Complexes, is_real: bool) -> Iterator[Band]:
    """The strongest band at each resolution, since a narrow signal passes for a tone at first."""
    seen: list[Band] = []
    for band in _bands(samples, is_real):
        if not any(_are_alike(band, other) for other in seen):
            seen.append(band)
            yield band


def _bands(samples: Complexes, is_real: bool) -> Iterator[Band]:
    """Taking out the tones flattens a band of few bins, so that waits for the next resolution."""
    blurred: list[Band] = []
    for bins in (128, 1024, 8192):
        if len(samples) < 4 * bins:
            break
        spectra = periodograms(samples, bins)
        mean = spectra.mean(axis=0)
        # Loud segments count for more, so that a short burst shows. A tone does not make one loud.
        loudness = spectra @ (mean < 4 * without_lines(mean)).astype(np.float32)
        whole = loudness.astype(float) @ spectra
        density = uniform_filter1d(without_lines(whole), 5, mode="wrap")
        is_kept = density.sum() > whole.sum() / 2  # If not, only side lobes may be left.
        floor = float(np.quantile(density[bins // 2 * is_real :], 0.1))
        density[: bins // 2 * is_real] = 0  # The mirror image.
        if not density.max() > 1.5 * floor:
            continue
        bands = [_strongest_band(density - floor, height, floor) for height in _EDGE_HEIGHTS]
        if is_kept and bands[0].width * bins > 3 * _LINE_BINS:
            yield from (bands[0], *blurred[:1], bands[1])
            blurred = blurred[1:]
        else:
            blurred = bands + blurred
    yield from blurred


def _strongest_band(excess: Floats, height: float, floor: float) -> Band:
    bins, quietest = len(excess), int(np.argmin(uniform_filter1d(excess, 9, mode="wrap")))
    excess = np.roll(excess, -quietest)
    runs = runs_of(excess > max(height * excess.max(), 0.4 * floor))
    low, high = max(runs, key=lambda run: excess[run[0] : run[1]].sum())
    # An echo cuts notches into a band, and they are narrower than what is left of it.
    for start, stop in sorted(runs, key=lambda run: abs(run[0] - low)):
        if max(start - high, low - stop) < min(high - low, 2 * (stop - start)) / 2:
            low, high = min(low, start), max(high, stop)
    return Band(float(((low + high - 1) / 2 + quietest) / bins % 1 - 0.5), float(high - low) / bins)


def _are_alike(one: Band, other: Band) -> bool:
    return max(abs(one.width - other.width), abs(one.centre - other.centre)) < one.width / 8


def zoomed(spectrum: Complexes, centre: float, span: float) -> tuple[Complexes, Band]:
    """The samples whose DFT is this part of `spectrum`, and the exact band that they span."""
    count = len(spectrum)
    bins, shift = fast_length(round(span * count)), round(centre * count)
    offsets = np.arange(-(min(bins, count) // 2), (min(bins, count) + 1) // 2)
    part = np.zeros(bins, np.complex64)
    part[offsets] = spectrum[(offsets + shift) % count]
    return idft(part) * (bins / count), Band(shift / count, bins / count)


def strongest_centre(samples: Complexes, width_cycles: float, is_real: bool) -> float | None:
    """Of the strongest signal of about this width, in cycles a sample, if one stands out."""
    bins = 2 * round(8 * _LINE_BINS / 2 / width_cycles)
    if len(samples) < 2 * bins:
        return None
    density = without_lines(periodograms(samples, bins).mean(axis=0, dtype=float))
    excess = (density - (floor := float(np.quantile(density[bins // 2 * is_real :], 0.1)))) * (
        np.arange(bins) >= bins // 2 * is_real
    )
    if not uniform_filter1d(excess, 8 * _LINE_BINS, mode="wrap").max() > floor / 2:
        return None
    return _strongest_band(uniform_filter1d(excess, 5, mode="wrap"), _EDGE_HEIGHTS[1], floor).centre
