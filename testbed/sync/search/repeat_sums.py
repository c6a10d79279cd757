"""The compiled steps of the search for a preamble that repeats. Samples are (antennas, time)."""

import cmath
import math

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, Integers
from testbed.dsp.compiled import compiled
from testbed.dsp.convolution import inner
from testbed.dsp.elementary import phasor, squared
from testbed.dsp.lanes import COMPLEX_LANES, by_parts, load

GATE_STRIDE = 2 * COMPLEX_LANES  # Steps, well within the shortest prefix.


@compiled
def repeats(band: Complexes, lag: int, threshold: float) -> Integers:
    """In strides: where `lag` samples are most like the next `lag`, and more than `threshold`."""
    blocks, span = (band.shape[1] - lag) // GATE_STRIDE, (lag + GATE_STRIDE // 2) // GATE_STRIDE
    products, energies = np.zeros(blocks + 1, np.complex128), np.zeros(blocks + 1)
    for row in range(len(band)):
        line, repeated, heard = band[row], 0j, 0.0
        for block in range(blocks):
            n = block * GATE_STRIDE
            a, b = load(line, n), load(line, n + COMPLEX_LANES)
            c, d = load(line, n + lag), load(line, n + lag + COMPLEX_LANES)
            squares = (by_parts(a, a) + by_parts(b, b) + (by_parts(c, c) + by_parts(d, d))).sum()
            repeated += (c * a.conjugate() + d * b.conjugate()).sum()
            heard += squares.real + squares.imag
            products[block + 1] += repeated
            energies[block + 1] += heard
    likeness, peaks, count = np.zeros(blocks + 1 - span), np.empty(blocks, np.int64), 0
    # The floor keeps rounding errors in silence from counting as a repeat.
    floor = 1e-6 * energies[blocks] * span / blocks + 1e-300
    for k in range(len(likeness)):
        size, level = squared(products[k + span] - products[k]), energies[k + span] - energies[k]
        if 4 * size > (threshold * (level + floor)) ** 2:
            likeness[k] = 2 * math.sqrt(size) / (level + floor)
    for k in range(len(likeness)):
        other, end = max(0, k - span), min(len(likeness), k + span)
        if likeness[k] > threshold and likeness[k] >= likeness[min(k + 1, end - 1)]:
            while other < end and likeness[other] <= likeness[k]:
                other += 1
            if other == end:
                peaks[count], count = k, count + 1
    return peaks[:count]


@compiled
def steadied(band: Complexes, start: int, lag: int) -> tuple[Complexes, float]:
    """Two periods from `start` on, without the turn from one to the next; and that turn."""
    periods, product = np.empty((len(band), 2 * lag), np.complex64), 0j
    for row in range(len(band)):
        product += inner(band[row], start, band[row], start + lag, lag)
    turn_rad = cmath.phase(product)
    for row in range(len(band)):
        line = band[row][start:]
        for n in range(2 * lag):
            periods[row, n] = line[n] * phasor(-turn_rad / lag * n)
    return periods, turn_rad


@compiled
def unit_phases(spectrum: Complexes) -> Complexes:
    """Each bin over its size on all the antennas together."""
    phases, powers = np.empty(spectrum.shape, np.complex64), np.zeros(spectrum.shape[1])
    for row in range(len(spectrum)):
        for k in range(len(powers)):
            powers[k] += squared(np.complex128(spectrum[row, k]))
    for row in range(len(spectrum)):
        for k in range(len(powers)):
            phases[row, k] = spectrum[row, k] * (1 / (math.sqrt(powers[k]) + 1e-30))
    return phases


@compiled
def shifted_products(phases: Complexes, bins: Integers, known: Complexes) -> Complexes:
    """phases[:, bins]·conj(known), as (antennas, carriers, the known spectrum's bins)."""
    products = np.empty((len(phases), len(bins), len(known)), np.complex64)
    for row in range(len(phases)):
        for carrier in range(len(bins)):
            for k in range(len(known)):
                value = phases[row, np.uint64(bins[carrier, k])]
                products[row, carrier, k] = value * known[k].conjugate()
    return products


@compiled
def fullest_window(delays: Complexes, length: int) -> tuple[float, int]:
    """The most energy in `length` delays in a circle, and the carrier that has it.

    `delays` is (antennas, carriers, delays).
    """
    antennas, carriers, count = delays.shape
    powers, sums, most, best = np.empty(count), np.empty(count), 0.0, 0
    for carrier in range(carriers):
        for k in range(count):
            powers[k] = 0
        for row in range(antennas):
            for k in range(count):
                powers[k] += squared(delays[row, carrier, k])
        held = sums[_circular_sums(powers, length, sums)]
        if held > most:
            most, best = held, carrier
    return most, best


@compiled
def place_window(profile: Floats, floor: float, length: int) -> int:
    """The middle of the placements that hold the most energy; the first path may be weak."""
    count = len(profile)
    above, held = np.empty(count), np.empty(count)
    for k in range(count):
        above[k] = max(profile[k] - floor, 0.0)
    best = _circular_sums(above, length, held)
    first = last = best
    for place in range(best - count // 2, best - count // 2 + count):
        if held[place % count] >= (1 - 1e-3) * held[best]:
            first, last = min(first, place), max(last, place)
    return (first + last) // 2


@compiled
def _circular_sums(values: Floats, length: int, sums: Floats) -> int:
    """sums[k] is that of `length` values from k on. It returns where the greatest lies."""
    total, best, most = 0.0, 0, -math.inf
    for k in range(length):
        total += values[k]
    for k in range(len(values)):
        sums[k] = total
        best, most = (k, total) if total > most else (best, most)
        total += values[k + length - len(values) * (k + length >= len(values))] - values[k]
    return best


@compiled
def likeness_by_lag(band: Complexes, start: int, lag: int, reach: int) -> Floats:
    """The normalised correlation of `lag` samples with those from `lag` ± `reach` later."""
    products, heard = np.zeros(2 * reach + 1, np.complex128), 1e-300
    for row in range(len(band)):
        heard += inner(band[row], start, band[row], start, 2 * lag).real
        for k in range(len(products)):
            products[k] += inner(band[row], start, band[row], start + lag - reach + k, lag)
    likeness: Floats = np.abs(products) * (2 / heard)
    return likeness
