"""Finds words of symbols that come again and again, as candidates for a preamble."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from testbed.dsp.arrays import Complexes, Integers, Mask, phasors, power
from testbed.link.constellation import Constellation

# The shortest fits in Barker-13. The longest is rare enough in BPSK to mean something twice.
WORD_SYMBOLS = 12, 24, 48
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_LIKENESS = 0.75  # Of that of the exact copies. Noise seldom costs a true copy more.


def repeated_words(
    symbols: Complexes, is_on: Mask, points: Constellation
) -> Iterator[tuple[Integers, int]]:
    """Where each word starts, and its length. One is given for each rate of recurrence."""
    for steps in _phase_steps(symbols, points):
        for length in WORD_SYMBOLS:
            if len(symbols) < 4 * length:
                break
            words = _words(steps, length - 1)
            is_whole = np.convolve(is_on, np.ones(length), "valid") == length
            _, kinds, counts = np.unique(words, return_inverse=True, return_counts=True)
            counts = counts[kinds] * is_whole
            by_chance = len(words) / float(points.symmetry) ** (length - 1)
            octaves = np.where(counts > 1 + 3 * by_chance, np.log2(counts.clip(1)).astype(int), 0)
            for octave in np.unique(octaves[octaves > 0]):
                # A word among others like it lies well inside what repeats.
                is_such = octaves == octave
                company = uniform_filter1d(is_such * 1.0, 2 * length) + counts / 2**octave / 2
                seed = int(np.argmax(company * is_such))
                exact = np.flatnonzero((words == words[seed]) & is_whole)
                starts = _with_near_copies(symbols, exact, length, points)
                starts = starts[is_whole[starts]]
                while len(starts) > 1:
                    yield starts, length
                    starts = _first_of_each_cluster(starts)


def _phase_steps(symbols: Complexes, points: Constellation) -> Iterator[Integers]:
    """Steps do not depend on how a frame is rotated.

    Those between decisions bear more noise. Those between the symbols themselves also suit a
    preamble that lies off the data's points.
    """
    per_rad = points.symmetry / (2 * np.pi)
    first_rad = np.angle(np.sum(points.points**points.symmetry)) / points.symmetry
    yield np.diff(np.rint((np.angle(symbols) - first_rad) * per_rad)).astype(int) % points.symmetry
    yield np.rint(np.diff(np.angle(symbols)) * per_rad).astype(int) % points.symmetry


def _words(steps: Integers, length: int) -> Integers:
    digits, words = steps.astype(np.uint64), np.zeros(len(steps) - length + 1, np.uint64)
    for first in range(length):
        words = words * _HASH_FACTOR + digits[first : first + len(words)]
    return words


def _with_near_copies(
    symbols: Complexes, exact: Integers, length: int, points: Constellation
) -> Integers:
    copies = symbols[exact[:64, np.newaxis] + np.arange(length)]
    word = phasors(-np.angle(copies @ copies[0].conj())) @ copies
    energies = np.convolve(power(symbols), np.ones(length), "valid") * np.sum(power(word))
    likeness = power(np.correlate(symbols, word)) / (energies + 1e-9)
    # Random symbols reach this about once in three recordings. Real ones have half the freedom.
    by_chance = 1 - (0.3 / len(symbols)) ** (1 / (length - 1) * (2 if points.symmetry == 2 else 1))
    is_copy = likeness > max(by_chance, _LIKENESS * float(np.median(likeness[exact])))
    is_copy[exact] = True
    return np.flatnonzero(is_copy & (likeness == maximum_filter1d(likeness * is_copy, 9)))


def _first_of_each_cluster(starts: Integers) -> Integers:
    """Training that repeats within itself, or pilots, put a word into a frame many times."""
    spacings = np.diff(starts)
    is_first = spacings > np.quantile(spacings, 0.25, method="lower") + 2
    return starts[np.flatnonzero(np.concatenate([[True], is_first]))]
