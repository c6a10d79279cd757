"""Random generators that follow from a profile's seed."""

import zlib

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers

_BLOCK = 4096  # Drawing these takes a few times as long as making their generator.


def generator(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    """One stream for each purpose and packet, so that changing one setting moves no other draw."""
    key = (zlib.crc32(purpose.encode()), number)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def complex_gaussian(rng: np.random.Generator, count: int, variance: float) -> Complexes:
    parts = rng.standard_normal(2 * count, np.float32) * np.float32((variance / 2) ** 0.5)
    return parts.view(np.complex64)


def endless_gaussian(seed: int, purpose: str, first: int, count: int) -> Complexes:
    """A stretch of a white sequence of unit power, which is the same however it is cut."""
    blocks = range(first // _BLOCK, (first + count) // _BLOCK + 1)
    draws = (complex_gaussian(generator(seed, purpose, n % 2**64), _BLOCK, 1) for n in blocks)
    return np.concatenate(list(draws))[first % _BLOCK :][:count]


def time_since_event(
    seed: int, purpose: str, times_s: Floats, interval_s: float, duration_s: float = 0
) -> tuple[Integers, Floats]:
    """Each interval holds one event, at random. For rising times: which, and how long ago it began.

    That is negative until it has begun.
    """
    whole, within_s = np.divmod(times_s, interval_s)
    intervals = whole.astype(np.int64)
    first, last = int(intervals[0]), int(intervals[-1])
    shares = np.angle(endless_gaussian(seed, purpose, first, last - first + 1)) / (2 * np.pi) + 0.5
    return intervals, within_s - (interval_s - duration_s) * shares.astype(float)[intervals - first]
