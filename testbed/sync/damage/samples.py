"""Damage that shows in the captured values themselves: noise neither stops nor repeats."""

import math

import numpy as np

from testbed.dsp.arrays import Complexes, Integers, energy, single
from testbed.dsp.compiled import compiled
from testbed.sync.events import Loss

_CHANCE = 1e-7  # That quantisation alone gives a sound frame as many equal values.
_BESIDE_SAMPLES = 32
# Of the frame's power. A pulse's tail or a squelch reaches silence from below this, and so does a
# noiseless waveform part from a repeat of itself.
_ABRUPT_SHARE, _EDGE_SYMBOLS = 0.03, 2
_ABRUPT_STEPS = 6  # Of a coarse converter, which hides a gradual start until it is steep.
# Clipped, coarse or noiseless samples equal their neighbours more often than this.
_MOST_EQUAL_SHARE = 0.01
_STUCK_SYMBOLS = 8
_USUAL_RUNS = 10
_AT_LIMIT = 0.99  # Of the peak. Clipped values repeat by themselves.
# Every sixteenth run of four samples is remembered, which finds any copy as long as their sum.
_PROBE_STEP, _PROBE_SAMPLES = 16, 4
_LANES = 8  # Under this lag, comparing every value is quicker than stepping.
_MIXER = np.uint32(2654435761)  # Knuth's multiplier for hashing.
_LONG_COPY_SAMPLES = _PROBE_STEP + _PROBE_SAMPLES


def damage_in(antennas: Complexes, per_symbol: float) -> Loss | None:
    """Their samples are as captured, from a frame's first symbol to its last."""
    return next(filter(None, (_damage_in(each, per_symbol) for each in antennas)), None)


def _damage_in(samples: Complexes, per_symbol: float) -> Loss | None:
    codes = _codes(single(samples))
    start, stop, equal = _longest_run(codes)
    equal_share = (equal - max(stop - start - 1, 0)) / max(len(codes) - (stop - start), 1)
    is_suspect = stop - start > _STUCK_SYMBOLS * per_symbol or (stop > start and not codes[start])
    if is_suspect and _is_blank(samples.astype(complex), start, stop, equal_share, per_symbol):
        return Loss.BLANKED
    if equal_share < _MOST_EQUAL_SHARE:
        for start, stop, lag in (_longest_copy(codes), _longest_stutter(codes)):
            if stop > start and _is_copy(samples.astype(complex), start, stop, lag, per_symbol):
                return Loss.REPEATED
    return None


def _is_blank(
    samples: Complexes, start: int, stop: int, equal_share: float, per_symbol: float
) -> bool:
    if not _is_abrupt(samples, samples - samples[start], start, stop, per_symbol):
        return False
    if not samples[start]:
        chance = max(
            _chance_of_equal(samples, start, stop), equal_share, _persistence(samples, start, stop)
        )
        return chance ** (stop - start) * len(samples) < _CHANCE
    # Another value may be a converter's limit, or one that a noiseless signal settles to.
    jumps = np.diff(samples)
    largest = max((abs(jumps[n]) for n in (start - 1, stop - 1) if 0 <= n < len(jumps)), default=0)
    return equal_share < _MOST_EQUAL_SHARE and largest**2 > _ABRUPT_SHARE * energy(jumps) / len(
        jumps
    )


def _persistence(samples: Complexes, start: int, stop: int) -> float:
    """How often a pair of zeros goes on, outside this stretch. Keyed off, a signal leaves many."""
    is_zero = np.delete(samples, slice(start, stop)) == 0
    pairs = is_zero[1:] & is_zero[:-1]
    starts = np.count_nonzero(pairs[:-1] & ~pairs[1:])
    # A few runs may be more damage.
    return 1 - starts / np.count_nonzero(pairs) if starts >= _USUAL_RUNS else 0.0


def _is_copy(samples: Complexes, start: int, stop: int, lag: int, per_symbol: float) -> bool:
    """A noiseless waveform repeats too, but its copies begin and end by the least of steps."""
    sizes = np.abs(samples.view(float))
    if 2 * np.count_nonzero(sizes[2 * start : 2 * stop] > _AT_LIMIT * sizes.max()) >= stop - start:
        return False
    change = samples[lag:] - samples[:-lag]
    chance = _chance_of_equal(samples, start, stop) ** (stop - start) * len(samples) ** 2
    return chance < _CHANCE and _is_abrupt(samples, change, start - lag, stop - lag, per_symbol)


def _least_step(samples: Complexes) -> float:
    steps = np.abs(np.diff(samples).view(float))
    return float(steps.min(where=steps > 0, initial=math.inf))


def _chance_of_equal(samples: Complexes, start: int, stop: int) -> float:
    """That a sample near this stretch takes a given value, from the size of the least step."""
    step = _least_step(samples)
    beside = np.concatenate([samples[:start][-_BESIDE_SAMPLES:], samples[stop:][:_BESIDE_SAMPLES]])
    by_part = min(step / math.sqrt(math.pi * float(np.var(beside)) + 1e-300), 1)
    return by_part**2 if beside.imag.any() else by_part


def _is_abrupt(
    samples: Complexes, change: Complexes, start: int, stop: int, per_symbol: float
) -> bool:
    """Whether `change`, which is zero from start to stop, is at full size on either side."""
    edge = math.ceil(_EDGE_SYMBOLS * per_symbol)
    sides = [side for side in (change[:start][-edge:], change[stop:][:edge]) if len(side)]
    least = _ABRUPT_SHARE * float(np.var(np.delete(samples, slice(start, stop)))) if sides else 0
    least = max(least, (_ABRUPT_STEPS * _least_step(samples)) ** 2)
    return any(energy(side) / len(side) > least for side in sides)


@compiled
def _codes(samples: Complexes) -> Integers:
    """Each sample's bits as one number, with −0 made into 0."""
    codes = np.empty(len(samples), np.int64)
    given, halves = samples.view(np.int32), codes.view(np.int32)
    for n in range(len(given)):
        halves[n] = given[n] if given[n] & 0x7FFFFFFF else 0
    return codes


@compiled
def _longest_run(codes: Integers) -> tuple[int, int, int]:
    """The longest run of equal samples, or else a zero; and how many equal the one before."""
    best_start, best_stop, start, equal, zeros, later = 0, 0, 0, 0, 0, codes[1:]
    for n in range(len(later)):
        equal, zeros = equal + (later[n] == codes[n]), zeros + (later[n] == 0)
    for n in range(len(codes) if equal or zeros else min(len(codes), 1)):
        if not n or codes[n] != codes[n - 1]:
            start = n
        if (n > start or codes[n] == 0) and n + 1 - start > best_stop - best_start:
            best_start, best_stop = start, n + 1
    return best_start, best_stop, equal


@compiled
def _longest_stutter(codes: Integers) -> tuple[int, int, int]:
    """The longest short stretch that comes twice in a row: the copy's start, stop and length."""
    for lag in range(min(_LONG_COPY_SAMPLES, len(codes)) - 1, 0, -1):
        stop, earlier, later, equal = 0, codes[0], codes[lag:], lag >= _LANES
        for n in range(0 if equal else len(later)):  # All of them at once is quicker than a few.
            equal |= later[n] == codes[n]
        for n in range(lag, len(codes) if equal else 0, lag):
            is_equal, earlier = codes[np.uint64(n)] == earlier, codes[np.uint64(n)]
            # Each stretch is measured once, or a silent antenna would take quadratic time.
            if is_equal and n >= stop:
                start, stop = _copy_about(codes, n, lag)
                if stop - start == lag:
                    return start, stop, lag
    return 0, 0, 0


@compiled
def _longest_copy(codes: Integers) -> tuple[int, int, int]:
    """The longest long stretch that equals an earlier one, and how much earlier that is."""
    slots, count = 1 << int(math.log2(len(codes) + 1)), max(len(codes) - _PROBE_SAMPLES + 1, 0)
    keys, mixed = np.empty(count, np.uint32), np.empty(len(codes), np.uint32)
    for n in range(len(codes)):  # Whole numbers have only zeros in a float's low bits.
        folded = np.uint32(np.uint32(codes[n]) * _MIXER + np.uint32(codes[n] >> 45))
        mixed[n] = folded ^ np.uint32(codes[n] >> 32) ^ np.uint32(codes[n] >> 13)
    for n in range(count):
        key = np.uint32(0)
        for k in range(_PROBE_SAMPLES):
            key = np.uint32((key + mixed[n + k]) * _MIXER)
        keys[n] = key ^ key >> 16
    places, held, mask = np.zeros(slots, np.int32), np.zeros(slots, np.uint32), np.uint32(slots - 1)
    best, measured = (0, 0, 0), 0
    for probe in range(0, count, _PROBE_STEP):
        run = keys[probe : probe + _PROBE_STEP]
        for k in range(len(run)):
            slot, n = run[k] & mask, probe + k
            if held[slot] == run[k] and n >= measured and n > places[slot]:
                lag = n - places[slot]
                start, stop = _copy_about(codes, n, lag)
                if stop - start >= _LONG_COPY_SAMPLES:
                    measured = stop
                    best = (start, stop, lag) if stop - start > best[1] - best[0] else best
        if probe >= measured:
            places[run[0] & mask], held[run[0] & mask] = probe, run[0]
    return best


@compiled
def _copy_about(codes: Integers, n: int, lag: int) -> tuple[int, int]:
    """How far to each side of sample n they equal those `lag` before."""
    start, stop = n, n
    while stop < len(codes) and codes[stop] == codes[stop - lag]:
        stop += 1
    while stop > n and start > lag and codes[start - 1] == codes[start - 1 - lag]:
        start -= 1
    return start, stop
