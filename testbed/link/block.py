"""A block of symbols as a receiver may know it."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from testbed.coding.code import Code
from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, Mask, picked
from testbed.dsp.transforms import dft, idft
from testbed.link.constellation import QPSK, Constellation


@dataclass(frozen=True, eq=False)
class Block:
    """The known symbols, zero where there is data, and the frequency interleaver if any.

    The interleaver p sends X[p(k)] in DFT bin k, as in the interleaving paper.
    """

    constellation: Constellation
    known: Complexes  # (users, symbols)
    is_known: Mask  # (symbols,)
    interleaver: Integers | None = None
    code: Code | None = None
    is_spread: bool = False  # Whether its symbols ride on CDMA signatures, even for one user.
    # Whether no symbol period interferes with another, as in synchronous CDMA.
    is_memoryless: bool = False

    @staticmethod
    @cache
    def unknown(length: int) -> "Block":
        return Block(QPSK, np.zeros((1, length), np.complex64), np.zeros(length, bool))

    def __len__(self) -> int:
        return len(self.is_known)

    @cached_property
    def data_positions(self) -> Integers:
        return np.flatnonzero(~self.is_known)

    @cached_property
    def known_positions(self) -> Integers:
        return np.flatnonzero(self.is_known)

    @cached_property
    def training(self) -> Complexes:
        return self.known[:, self.known_positions]

    @cached_property
    def _places(self) -> Integers:
        """Where each symbol lies in the data followed by the training."""
        return np.argsort(np.concatenate([self.data_positions, self.known_positions]))

    @cached_property
    def _deinterleaver(self) -> Integers:
        assert self.interleaver is not None
        return np.argsort(self.interleaver)

    @property
    def data_share(self) -> float:
        return len(self.data_positions) / len(self)

    @property
    def interfering_share(self) -> float:
        """The share of data among the symbols that interfere with a data symbol."""
        return 1.0 if self.is_memoryless else self.data_share

    def carrying(self, bits: Bits) -> Complexes:
        """All the block's symbols, (users, symbols), for these information bits, (users, bits)."""
        sent = np.array([self.code.encode(row) for row in bits]) if self.code else bits
        data = self.constellation.modulate(sent).reshape(len(bits), -1)
        return picked(np.concatenate([data, self.training], axis=1), self._places)

    def bits_of(self, symbols: Complexes, variance: Floats | None = None) -> Bits:
        """The information bits nearest to a block's soft symbols or decisions.

        Where each symbol has a `variance` of its own, (users, symbols), a decoder weighs by it.
        """
        data = picked(symbols, self.data_positions)
        if self.code is None:
            return self.constellation.demodulate(data)
        llr = np.array([self.constellation.scaled_llr(row) for row in data])
        if variance is not None and variance.ndim == 2:
            by_symbol = picked(variance, self.data_positions)
            llr /= by_symbol.repeat(self.constellation.bits_per_symbol, axis=1)
        return np.array([self.code.decode(row) for row in llr])

    def slice(self, soft: Complexes) -> Complexes:
        """The nearest points, with the known symbols in their places."""
        decisions = self.constellation.slice(soft)
        decisions[:, self.known_positions] = self.training
        return decisions

    def to_spectrum(self, symbols: Complexes, bins: int) -> Complexes:
        """The DFT of what is sent for these symbols. An interleaved block takes no padding."""
        spectrum = dft(symbols, bins)
        return spectrum if self.interleaver is None else picked(spectrum, self.interleaver)

    def from_spectrum(self, spectrum: Complexes) -> Complexes:
        if self.interleaver is not None:
            spectrum = picked(spectrum, self._deinterleaver)
        symbols: Complexes = idft(spectrum)[..., : len(self)]
        return symbols

    def as_sent(self, symbols: Complexes) -> Complexes:
        """The values that go to the pulse shaper."""
        if self.interleaver is None:
            return symbols
        sent: Complexes = idft(self.to_spectrum(symbols, len(self)))
        return sent
