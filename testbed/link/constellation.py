"""Gray-mapped constellations of unit mean energy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, parts_of, power
from testbed.errors import InputError


@dataclass(frozen=True, eq=False)
class Constellation:
    """`points[k]` carries `labels[k]`.

    PSK points go anticlockwise. Square QAM goes through the `levels` of I for each level of Q.

    >>> constellation("bpsk").modulate(np.array([0, 1], np.uint8)).real.tolist()
    [1.0, -1.0]
    """

    name: str
    points: Complexes
    labels: Bits
    levels: Floats | None = None

    @property
    def bits_per_symbol(self) -> int:
        return int(self.labels.shape[1])

    @property
    def symmetry(self) -> int:
        """How many rotations leave it as it is."""
        return len(self.points) if self.levels is None else 4

    @cached_property
    def least_distance(self) -> float:
        return float(np.min(np.abs(self.points[1:] - self.points[0])))

    def turned(self, angle_deg: float) -> "Constellation":
        if not angle_deg:
            return self
        if self.levels is not None:
            raise InputError("frame.rotation_deg applies to PSK alone")
        turn = np.exp(1j * np.radians(angle_deg))
        return replace(self, points=(self.points * turn).astype(np.complex64))

    def modulate(self, bits: Bits) -> Complexes:
        columns = bits.reshape(-1, self.bits_per_symbol).T
        values = columns[0].astype(np.uint8)
        for column in columns[1:]:
            values += values + column
        symbols: Complexes = self._by_label.take(values)
        return symbols

    def demodulate(self, symbols: Complexes) -> Bits:
        """The bits of the nearest points; the last axis grows by the bits per symbol."""
        if self is QPSK:  # The first bit is the sign of Q, and the second that of I.
            return np.signbit(parts_of(symbols)).view(np.uint16).byteswap().view(np.uint8)
        return self.labels.take(self._nearest(symbols), axis=0).reshape(*symbols.shape[:-1], -1)

    def slice(self, symbols: Complexes) -> Complexes:
        if self is QPSK:
            parts: Floats = np.copysign(QPSK.points[0].real, parts_of(symbols))
            return parts.view(np.complex64)
        return self.points.take(self._nearest(symbols))

    @cached_property
    def _by_label(self) -> Complexes:
        weights = 1 << np.arange(self.bits_per_symbol)[::-1]
        return self.points[np.argsort(self.labels @ weights)]

    def scaled_llr(self, symbols: Complexes) -> Floats:
        """For each bit, log P(0)/P(1) by the nearest point with each, times the noise variance."""
        distances = power(symbols - self.points[:, np.newaxis])
        columns = [
            distances[ones].min(axis=0) - distances[~ones].min(axis=0)
            for ones in self.labels.T == 1
        ]
        return np.column_stack(columns).ravel()

    def _nearest(self, symbols: Complexes) -> Integers:
        if self.levels is not None:
            edges = (self.levels[1:] + self.levels[:-1]) / 2
            row, column = np.searchsorted(edges, symbols.imag), np.searchsorted(edges, symbols.real)
            return row * len(self.levels) + column
        order = len(self.points)
        steps = np.angle(symbols * self.points[0].conjugate()) * (order / (2 * np.pi))
        indices: Integers = np.rint(steps).astype(np.intp) % order
        return indices


def _gray_labels(bits: int) -> Bits:
    steps = np.arange(2**bits)
    labels: Bits = ((steps ^ (steps >> 1))[:, None] >> np.arange(bits)[::-1] & 1).astype(np.uint8)
    return labels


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
