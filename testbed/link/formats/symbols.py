"""Turns a description's values, bits and named sequences into symbols."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.dsp.arrays import Bits, Complexes, Mask
from testbed.errors import InputError
from testbed.link.constellation import Constellation, constellation, constellation_of
from testbed.link.formats import named_sequences
from testbed.link.formats.layout import Part, holds_bits
from testbed.link.offset import POINTS_OF
from testbed.settings.array_setting import MAX_ARRAY_VALUES, ArrayValue


class Symbols(NamedTuple):
    values: Complexes  # NaN for data.
    is_scrambled: Mask  # Where a known value has yet to be turned and scrambled as data is.
    is_changes: Mask  # Where it has yet to be differentially encoded, and then that too.
    owners: NDArray[np.object_]  # The constellation of data that has its own, or else None.


@lru_cache(maxsize=32)  # Parts that name the same constellation then share it.
def mapped(modulation: str, mapping: str | ArrayValue) -> Constellation:
    if isinstance(mapping, ArrayValue):
        return constellation_of(mapping.values)
    points = constellation(POINTS_OF.get(modulation, modulation))
    return points.in_natural_order() if mapping == "natural" else points


def at_unit_energy(symbols: Complexes, points: Constellation) -> Complexes:
    """People write QPSK as ±1 ± j, QAM on the odd integers, and their own points as they listed
    them. Other values stay as they are.
    """
    given = symbols[~np.isnan(symbols) & (symbols != 0)]
    if np.allclose(np.abs(given), 1, atol=0.01):  # As on the air, even beside a ring of that size.
        return symbols
    if points.given_scale and not points.holds(given) and points.holds(given * points.given_scale):
        return symbols * points.given_scale
    step = float(np.min(np.abs(points.points.real)))
    if not np.all(np.ascontiguousarray(given).view(float) % 2 == 1):
        return symbols
    # Training that is ±1 ± j beside QAM data is taken to be on the data's own grid.
    is_square = points.levels is not None or len(points.points) == 4
    return symbols * (step if is_square and step > 0.1 else np.mean(np.abs(given) ** 2) ** -0.5)


def is_bits(values: Complexes) -> bool:
    """Ones alone are as likely to be symbols, and zeros alone to be silence."""
    return holds_bits(values) and bool((values == 0).any() and (values == 1).any())


def from_bits(bits: Complexes | Bits, points: Constellation) -> Complexes:
    """Along the last axis. A symbol with a NaN among its bits is NaN."""
    if bits.shape[-1] % points.bits_per_symbol:
        raise InputError(
            f"{bits.shape[-1]:,} bits are not whole symbols of {points.bits_per_symbol} bits"
        )
    is_missing = np.isnan(bits).reshape(*bits.shape[:-1], -1, points.bits_per_symbol).any(axis=-1)
    symbols = points.modulate(np.nan_to_num(bits.real).astype(np.uint8)).reshape(is_missing.shape)
    return np.where(is_missing, np.nan, symbols.astype(complex))


def expanded(parts: tuple[Part, ...], points: Constellation, place: str = "") -> Symbols:
    """`points` are the frame's own, which bits are mapped to unless a part names others."""
    pieces, total = [], 0
    for number, part in enumerate(parts, 1):
        if part.parts:
            once = expanded(part.parts, points, f"{place}{number}.")
        else:
            try:
                values = _values(part, points) * np.exp(1j * np.radians(part.rotation_deg))
            except InputError as error:
                raise InputError(f"part {place}{number}: {error}") from None
            is_own = part.data and (part.modulation or part.mapping)
            owner = _own_points(part, points.name) if is_own else None
            marks = part.scrambled and not part.differential, part.differential, owner
            once = Symbols(values, *(np.full(len(values), each) for each in marks))
        if (total := total + part.repeat * len(once.values)) > MAX_ARRAY_VALUES:
            raise InputError(f"is longer than the limit of {MAX_ARRAY_VALUES:,} symbols")
        pieces.append([np.tile(each, part.repeat) for each in once])
    return Symbols(*map(np.concatenate, zip(*pieces, strict=True)))


def _values(part: Part, points: Constellation) -> Complexes:
    if part.data:
        return np.full(part.data, np.nan, complex)
    if isinstance(part.known, str):
        return _named(part)
    if part.modulation or part.mapping:
        points = _own_points(part, points.name)
    if part.hex:
        digits = np.array([int(digit, 16) for digit in part.hex], np.uint8)
        return from_bits(np.unpackbits(digits[:, np.newaxis], axis=1)[:, 4:].ravel(), points)
    if isinstance(part.bits, str):
        return from_bits(_bits_in(part.bits), points)
    values = (part.bits or part.known).values
    if values.ndim != 1:
        raise InputError(f"should be a vector, not of shape {values.shape}")
    if not np.all(np.abs(np.nan_to_num(values)) < 1e6):
        raise InputError("holds infinity or a huge value")
    if part.bits or is_bits(values):
        return from_bits(values, points)
    return at_unit_energy(values, points)


def _own_points(part: Part, usual: str) -> Constellation:
    if usual == "frame.mapping" and not (part.modulation or isinstance(part.mapping, ArrayValue)):
        raise InputError("mapping needs a modulation beside it")
    return mapped(part.modulation or usual, part.mapping or "gray")


def _bits_in(digits: str) -> Bits:
    return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))


def _named(part: Part) -> Complexes:
    length, exponents = part.length, part.polynomial
    if length is None and not exponents:
        raise InputError(f"{part.known} needs a length, as in {part.known}-13")
    if part.known == "zadoff-chu":
        return named_sequences.zadoff_chu(length or 0, part.root)
    points = _own_points(part, "bpsk")
    if part.known == "barker":
        return from_bits(named_sequences.barker(length or 0), points)
    degree = max(exponents) if exponents else (length or 0).bit_length()
    taps = sorted({each for each in exponents if 0 < each < degree}) if exponents else None
    length = length or 2 ** min(max(degree, 0), named_sequences.MAX_DEGREE) - 1
    if length > MAX_ARRAY_VALUES:
        raise InputError(f"a whole period is over {MAX_ARRAY_VALUES:,} symbols; give a length")
    start, count = _bits_in(part.start) if part.start else None, length * points.bits_per_symbol
    return from_bits(named_sequences.shift_register(degree, taps, start, count), points)
