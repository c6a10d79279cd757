"""Turns down what stands out of a stretch, at some frequency or time, for the search for frames.

Nothing is known of the frames yet, not even where they lie, so nothing is restored.
"""

from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, block_powers
from testbed.dsp.compiled import compiled
from testbed.dsp.transforms import dft, idft
from testbed.sync.disturbance.bursts import runs_over

_BLOCKS_A_SYMBOL_RATE, _BLOCK_SYMBOLS = 256, 8
# Over the level that three quarters of the blocks lie under. A Rayleigh channel's peaks stay below.
_NARROW, _LOUD = 8.0, 6.0
_LONGEST_SHARE = 0.5  # Of a frame, which is itself a burst in a quiet band.


class Limited(NamedTuple):
    # Limited in frequency and time, and then in frequency alone, since a burst on a whole preamble
    # is better left as it is. There is none if nothing stands out.
    spectra: list[Complexes]
    bursts: list[range]  # In the time of the first.


class Limiter:
    def __init__(self, cycles: Floats, samples_per_symbol: float, frame_symbols: int) -> None:
        """`cycles` is the frequency of each bin of the spectra to come, in cycles a symbol."""
        self._steps, self._per_symbol = round(len(cycles) * cycles[1]), samples_per_symbol
        self._size = max(1, round(1 / (cycles[1] * _BLOCKS_A_SYMBOL_RATE)))
        self._in_band = np.flatnonzero(np.abs(cycles[: -self._size : self._size]) < 0.5)
        self._longest = _LONGEST_SHARE * frame_symbols / _BLOCK_SYMBOLS

    def __call__(self, stretch: Complexes, spectrum: Complexes) -> Limited:
        """Of (antennas, time), and its spectrum."""
        notched = self._in_frequency(spectrum)
        size = round(_BLOCK_SYMBOLS * self._per_symbol)
        if notched is None and not self._bursts(block_powers(stretch, size)):
            return Limited([], [])
        band = idft(spectrum := spectrum if notched is None else notched)
        size = _BLOCK_SYMBOLS * self._steps
        if not (runs := self._bursts(powers := block_powers(band, size))):
            return Limited([] if notched is None else [notched], [])
        gains, usual = np.ones_like(powers), _upper_quartile(powers)
        for run in runs:
            gains[run] = usual / np.maximum(powers[run], usual)
        limited = dft(band * _spread(gains, size, band.shape[1]))
        return Limited([limited, spectrum], [range(size * e.start, size * e.stop) for e in runs])

    def _in_frequency(self, spectrum: Complexes) -> Complexes | None:
        by_row = [block_powers(row[np.newaxis], self._size) for row in spectrum]
        if not any(_stands_out(each, each[self._in_band], _NARROW) for each in by_row):
            return None
        levels = np.zeros(spectrum.shape[1] // self._size, np.float32)
        for powers in by_row:
            levels += powers / (_upper_quartile(powers[self._in_band]) * len(spectrum) + 1e-20)
        if levels.max() <= _NARROW:
            return None
        gains = _NARROW / np.maximum(levels, _NARROW)
        return spectrum * _spread(gains, self._size, spectrum.shape[1])

    def _bursts(self, powers: Floats) -> list[slice]:
        if not (_stands_out(powers, powers, _LOUD) and (usual := _upper_quartile(powers)) > 0):
            return []
        return runs_over(powers, 2 * usual, _LOUD * usual, self._longest)


def flattened(spectrum: Complexes, levels: Floats) -> Complexes | None:
    """With no part far above the upper quartile of its `levels`, or None if none is."""
    if not _stands_out(levels, levels, _NARROW):
        return None
    most = _NARROW / 2 * _upper_quartile(levels) + 1e-30
    gains = np.sqrt(most / np.maximum(levels, most))
    return spectrum * _spread(gains, spectrum.shape[1] // len(levels), spectrum.shape[1])


@compiled
def _stands_out(values: Floats, usual: Floats, factor: float) -> bool:
    """Whether any lies `factor` times above the upper quartile of the `usual`. It needs no sort."""
    most, under = np.float32(0), 0
    for n in range(len(values)):
        most = values[n] if values[n] > most else most
    for n in range(len(usual)):
        under += np.float32(factor) * usual[n] < most
    return under > 3 * len(usual) // 4


def _upper_quartile(values: Floats) -> float:
    return float(np.sort(values)[3 * len(values) // 4])


def _spread(gains: Floats, size: int, count: int) -> Floats:
    """From blocks to their values, smoothly, and nowhere above a block's own gain."""
    edges = np.minimum(np.roll(gains, 1), gains)
    spread = np.interp(np.arange(count), size * np.arange(len(gains)), edges, period=count)
    return spread.astype(np.float32)
