"""Constellations of unit mean energy, and the bits that their points carry."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, parts_of, power
from testbed.dsp.compiled import compiled
from testbed.errors import InputError

MAX_POINTS = 256  # A label fits a byte.
# Of the least distance. Points that were typed to two or three digits still count as the same.
_TYPED_SHARE = 0.05
# A point on the edge between two sectors belongs to the later one, however it was rounded.
_SECTOR_MARGIN = 0.02


@dataclass(frozen=True, eq=False)
class Constellation:
    """`points[k]` carries `labels[k]`.

    PSK points go anticlockwise. Square QAM goes through the `levels` of I for each level of Q.
    A user's points are neither, and `given_scale` brought them to unit energy.

    >>> constellation("bpsk").modulate(np.array([0, 1], np.uint8)).real.tolist()
    [1.0, -1.0]
    """

    name: str
    points: Complexes
    labels: Bits
    levels: Floats | None = None
    given_scale: float | None = None
    rotation_deg: float = 0.0

    @property
    def is_psk(self) -> bool:
        return self.levels is None and self.given_scale is None

    @cached_property
    def bits_per_symbol(self) -> int:
        return int(self.labels.shape[1])

    @cached_property
    def symmetry(self) -> int:
        """How many rotations leave it as it is."""
        if self.given_scale is None:
            return len(self.points) if self.is_psk else 4
        orders = range(len(self.points), 0, -1)
        return next(n for n in orders if self.holds(self.points * np.exp(2j * np.pi / n)))

    @cached_property
    def line_rad(self) -> float:
        """The phase that its points have when raised to their order of symmetry."""
        return float(np.angle(np.sum(np.exp(1j * self.symmetry * np.angle(self.points)))))

    @cached_property
    def least_distance(self) -> float:
        apart = np.abs(self.points - self.points[:, np.newaxis])
        return float(apart[np.triu_indices(len(apart), 1)].min())

    @cached_property
    def margin(self) -> float:
        """The share of QPSK's error power that it bears, or all of that."""
        return min(self.least_distance**2 / 2, 1)

    def holds(self, symbols: Complexes) -> bool:
        """Whether each of these is one of its points."""
        off = np.abs(symbols - self.slice(symbols.astype(np.complex64)))
        return bool(np.all(off < _TYPED_SHARE * self.least_distance))

    def turned(self, angle_deg: float) -> "Constellation":
        if not angle_deg:
            return self
        points = (self.points * np.exp(1j * np.radians(angle_deg))).astype(np.complex64)
        scale = self.given_scale if self.levels is None else 1.0
        return replace(self, points=points, levels=None, given_scale=scale, rotation_deg=angle_deg)

    def in_natural_order(self) -> "Constellation":
        """The labels count up along the points."""
        return replace(self, labels=_binary(np.arange(len(self.points)), self.bits_per_symbol))

    def sectors(self, symbols: Complexes) -> Integers:
        """Which of its `symmetry` alike sectors each lies in, anticlockwise from the I axis."""
        turns = (np.angle(symbols, deg=True) - self.rotation_deg) / 360
        counts: Integers = np.floor(turns * self.symmetry + _SECTOR_MARGIN).astype(np.intp)
        return counts % self.symmetry

    def modulate(self, bits: Bits) -> Complexes:
        columns = bits.reshape(-1, self.bits_per_symbol).T
        values = columns[0].astype(np.uint8)
        for column in columns[1:]:
            values += values + column
        symbols: Complexes = self.by_label.take(values)
        return symbols

    def demodulate(self, symbols: Complexes) -> Bits:
        """The bits of the nearest points; the last axis grows by the bits per symbol."""
        if self is QPSK:
            parts = parts_of(symbols)
            bits = np.empty(parts.shape, np.uint8)
            _qpsk_bits(parts.ravel().view(np.int32), bits.ravel())
            return bits
        return self.labels.take(self._nearest(symbols), axis=0).reshape(*symbols.shape[:-1], -1)

    def slice(self, symbols: Complexes) -> Complexes:
        if self is QPSK:
            parts: Floats = np.copysign(QPSK.points[0].real, parts_of(symbols))
            return parts.view(np.complex64)
        return self.points.take(self._nearest(symbols))

    @cached_property
    def by_label(self) -> Complexes:
        weights = 1 << np.arange(self.bits_per_symbol)[::-1]
        return self.points[np.argsort(self.labels @ weights)]

    def _nearest(self, symbols: Complexes) -> Integers:
        if self.levels is not None:
            edges = (self.levels[1:] + self.levels[:-1]) / 2
            row, column = np.searchsorted(edges, symbols.imag), np.searchsorted(edges, symbols.real)
            return row * len(self.levels) + column
        if not self.is_psk:
            return self._nearest_of_any(symbols)
        order = len(self.points)
        steps = np.angle(symbols * self.points[0].conjugate()) * (order / (2 * np.pi))
        indices: Integers = np.rint(steps).astype(np.intp) % order
        return indices

    def _nearest_of_any(self, symbols: Complexes) -> Integers:
        """A point at a time, so that memory does not grow with their number."""
        indices, least = np.zeros(symbols.shape, np.intp), np.full(symbols.shape, np.inf)
        for index, point in enumerate(self.points):
            distances = power(symbols - point)
            indices[distances < least] = index
            np.minimum(least, distances, out=least)
        return indices


@compiled
def _qpsk_bits(codes: Integers, bits: Bits) -> None:
    """The first is the sign of Q, and the second that of I. A float's code has its sign."""
    for n in range(len(bits) // 2):
        bits[2 * n], bits[2 * n + 1] = codes[2 * n + 1] < 0, codes[2 * n] < 0


def _binary(values: Integers, bits: int) -> Bits:
    """Most significant bit first."""
    labels: Bits = (values[:, np.newaxis] >> np.arange(bits)[::-1] & 1).astype(np.uint8)
    return labels


def _gray_labels(bits: int) -> Bits:
    steps = np.arange(2**bits)
    return _binary(steps ^ (steps >> 1), bits)


def _psk(name: str, bits_per_symbol: int, first_rad: float = 0.0) -> Constellation:
    turns = np.arange(2**bits_per_symbol) / 2**bits_per_symbol
    points = np.exp(1j * (first_rad + 2 * np.pi * turns)).round(15)
    return Constellation(name, points.astype(np.complex64), _gray_labels(bits_per_symbol))


def _qam(name: str, bits_per_axis: int) -> Constellation:
    side = 2**bits_per_axis
    levels = np.arange(1 - side, side, 2) / np.sqrt(2 * (side**2 - 1) / 3)
    row, column = np.divmod(np.arange(side**2), side)
    axis = _gray_labels(bits_per_axis)
    points = (levels[column] + 1j * levels[row]).astype(np.complex64)
    return Constellation(name, points, np.hstack([axis[row], axis[column]]), levels)


QPSK = _psk("qpsk", 2, np.pi / 4)
_ALL = _psk("bpsk", 1), QPSK, _psk("8psk", 3), _psk("16psk", 4), _qam("16qam", 2), _qam("64qam", 3)
CONSTELLATIONS = {each.name: each for each in _ALL}


def constellation(name: str) -> Constellation:
    """Look a constellation up by name, in any letter case and with or without a hyphen."""
    try:
        return CONSTELLATIONS[str(name).strip().lower().replace("-", "").replace(" ", "")]
    except KeyError:
        raise InputError(
            f"unknown modulation {name!r}; choose from {', '.join(CONSTELLATIONS)}"
        ) from None


def constellation_of(points: Complexes) -> Constellation:
    """From a user's points, in the order of their labels."""
    count = points.size
    if points.ndim != 1 or count.bit_count() != 1 or not 2 <= count <= MAX_POINTS:
        raise InputError(f"should list 2, 4, 8, … or {MAX_POINTS} points, not {count}")
    if not np.all(np.abs(points) < 1e30) or not np.abs(points).max() > 1e-30:
        raise InputError("should list finite points that are not all zero")
    scale = float(np.mean(power(points))) ** -0.5
    labels = _binary(np.arange(count), count.bit_length() - 1)
    scaled = (scale * points).astype(np.complex64)
    made = Constellation("frame.mapping", scaled, labels, given_scale=scale)
    if made.least_distance < 1e-3:
        raise InputError("lists the same point twice")
    return made
