"""A block of symbols as a receiver may know it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.coding.code import Code
from testbed.dsp.arrays import Bits, Complexes, Integers, Mask
from testbed.dsp.transforms import dft, idft
from testbed.link.constellation import Constellation


@dataclass(frozen=True, eq=False)
class Block:
    """The known symbols, zero where there is data, and the frequency interleaver if any.

    The interleaver p sends X[p(k)] in DFT bin k, as in the interleaving paper.
    With several users, `known` has a row for each.
    """

    constellation: Constellation
    known: Complexes
    is_known: Mask
    interleaver: Integers | None = None
    code: Code | None = None
    # Whether no symbol period interferes with another, as in synchronous CDMA.
    is_memoryless: bool = False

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
        return self.known[..., self.known_positions]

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
    def doubt_share(self) -> float:
        """The share of data among the symbols that interfere with a data symbol."""
        return 1.0 if self.is_memoryless else self.data_share

    def carrying(self, bits: Bits) -> Complexes:
        """All the block's symbols, for these information bits."""
        sent = np.apply_along_axis(self.code.encode, -1, bits) if self.code else bits
        data = self.constellation.modulate(sent).reshape(*bits.shape[:-1], -1)
        training = self.training.reshape(*bits.shape[:-1], len(self.known_positions))
        return np.concatenate([data, training], axis=-1).take(self._places, axis=-1)

    def bits_of(self, symbols: Complexes) -> Bits:
        """The information bits nearest to a block's soft symbols or decisions."""
        data = symbols.take(self.data_positions, axis=-1)
        if self.code is None:
            return self.constellation.demodulate(data)
        evidence = self.constellation.bit_evidence(data.ravel()).reshape(*data.shape[:-1], -1)
        return np.apply_along_axis(self.code.decode, -1, evidence)

    def to_spectrum(self, symbols: Complexes, bins: int) -> Complexes:
        """The DFT of what is sent for these symbols. An interleaved block takes no padding."""
        spectrum = dft(symbols, bins)
        return spectrum if self.interleaver is None else spectrum.take(self.interleaver, axis=-1)

    def from_spectrum(self, spectrum: Complexes) -> Complexes:
        if self.interleaver is not None:
            spectrum = spectrum.take(self._deinterleaver, axis=-1)
        symbols: Complexes = idft(spectrum)[..., : len(self)]
        return symbols

    def as_sent(self, symbols: Complexes) -> Complexes:
        """The values that go to the pulse shaper."""
        if self.interleaver is None:
            return symbols
        sent: Complexes = idft(self.to_spectrum(symbols, len(self)))
        return sent
