"""A block of symbols as a receiver may know it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.coding.code import MOST_LLR, Code
from testbed.dsp.arrays import (
    Bits,
    Complexes,
    Floats,
    Integers,
    Mask,
    energy,
    local_mean,
    mean_of,
    permuted,
    phasors,
    picked,
    single,
)
from testbed.dsp.transforms import dft, idft
from testbed.link.constellation import QPSK, Constellation
from testbed.link.demapping import Demapper
from testbed.records import cached_property

_NEAR_SYMBOLS = 32  # The usual length of a channel.


Places = Integers | slice


class Part(NamedTuple):
    """The symbols of a block that have one constellation, and where they and their bits lie."""

    block: "Block"
    symbols: Places
    bits: Places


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
    # (symbols,): on the air, each data symbol is a point of the constellation times its phasor.
    scrambler: Complexes | None = None
    # Whether each data symbol is also turned by the sector that the symbol before it lies in.
    is_differential: bool = False
    # Whether its symbols lie on the I and the Q axis in turn. Each frequency of such a signal has a
    # mirror image that carries the same data.
    is_offset: bool = False
    # Sparser constellations that some of its data has instead, each with its places, (symbols,).
    others: tuple[tuple[Constellation, Mask], ...] = ()

    @staticmethod
    @cache
    def unknown(length: int) -> "Block":
        return Block(QPSK, np.zeros((1, length), np.complex64), np.zeros(length, bool))

    def __len__(self) -> int:
        return len(self.is_known)

    def first(self, symbols: int) -> "Block":
        """What is left of a frame that ends early."""
        return self if symbols == len(self) else self.mapped(lambda values: values[..., :symbols])

    def mapped(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Block":
        """With its symbols cut or padded in time. Zeros are padded in as unscrambled data."""
        scrambler = None if self.scrambler is None else change(self.scrambler - 1) + 1
        known, is_known = change(self.known), change(self.is_known)
        others = tuple((points, change(is_there)) for points, is_there in self.others)
        return replace(
            self,
            known=known,
            is_known=is_known,
            interleaver=None,
            scrambler=scrambler,
            others=others,
        )

    @cached_property
    def parts(self) -> list["Part"]:
        """One for each constellation. The first also has the known symbols."""
        if not self.others:
            return [Part(self, slice(None), slice(None))]
        kinds = sum(number * is_there for number, (_, is_there) in enumerate(self.others, 1))
        all_points = [self.constellation, *(points for points, _ in self.others)]
        data_kinds = np.asarray(kinds)[self.data_positions]
        bit_kinds = data_kinds.repeat(
            np.take([each.bits_per_symbol for each in all_points], data_kinds)
        )
        parts = []
        for number, points in enumerate(all_points):
            places = np.flatnonzero(kinds == number)
            own = replace(self, constellation=points, others=()).mapped(
                partial(picked, places=places)
            )
            parts.append(Part(own, places, np.flatnonzero(bit_kinds == number)))
        return parts

    def by_parts(self, work: Callable[["Block", Places], NDArray[Any]]) -> NDArray[Any]:
        """A value for each bit, (users, bits), from those of each part, given with its places."""
        if not self.others:
            return work(self, slice(None))
        parts = [each for each in self.parts if each.block.data_bits]
        values = np.concatenate([work(each.block, each.symbols) for each in parts], axis=1)
        return values[:, np.argsort(np.concatenate([each.bits for each in parts]))]

    @cached_property
    def alphabet(self) -> Complexes:
        """The points, as (1, points), or as (symbols, points) with sparser ones repeated."""
        table = np.tile(single(self.constellation.points), (len(self) if self.others else 1, 1))
        for points, is_there in self.others:
            table[is_there] = np.resize(points.points, table.shape[1])
        return table

    @property
    def phasors(self) -> Complexes:
        """The scrambler, or ones."""
        return np.ones(len(self), np.complex64) if self.scrambler is None else self.scrambler

    def scrambled(self, symbols: Complexes) -> Complexes:
        return symbols if self.scrambler is None else symbols * self.scrambler

    def descrambled(self, symbols: Complexes) -> Complexes:
        return symbols if self.scrambler is None else symbols * self.scrambler.conj()

    def on_axis(self, symbols: Complexes) -> Complexes:
        """Without the part that an offset signal's data cannot have."""
        if not self.is_offset:
            return symbols
        return self.scrambled(self.descrambled(symbols).real.astype(np.complex64))

    def nearest(self, symbols: Complexes) -> Complexes:
        """The nearest values that data could have in each place."""
        nearest = self.constellation.slice(plain := self.descrambled(symbols))
        for points, is_there in self.others:
            nearest[..., is_there] = points.slice(plain[..., is_there])
        return self.scrambled(nearest)

    @cached_property
    def data_positions(self) -> Integers:
        return np.flatnonzero(~self.is_known)

    @property
    def data_bits(self) -> int:
        """That its data symbols stand for."""
        own = self.constellation.bits_per_symbol
        fewer = sum((own - each.bits_per_symbol) * int(at.sum()) for each, at in self.others)
        return len(self.data_positions) * own - fewer

    @cached_property
    def known_positions(self) -> Integers:
        return np.flatnonzero(self.is_known)

    @cached_property
    def training(self) -> Complexes:
        return self.known[:, self.known_positions]

    @cached_property
    def data_parts(self) -> Floats:
        """1 for the I and the Q of each data symbol, and 0 for those of a known one."""
        return (~self.is_known).repeat(2).astype(np.float32)

    @cached_property
    def known_energy(self) -> float:
        return energy(self.known)

    @cached_property
    def _places(self) -> Integers:
        """Where each symbol lies in the data followed by the training."""
        return np.argsort(np.concatenate([self.data_positions, self.known_positions]))

    @cached_property
    def _deinterleaver(self) -> Integers:
        assert self.interleaver is not None
        return np.argsort(self.interleaver)

    @cached_property
    def data_share(self) -> float:
        return len(self.data_positions) / len(self)

    @cached_property
    def interfering_share(self) -> float:
        """The share of data among the symbols that interfere with a data symbol."""
        if self.is_memoryless:
            return 1.0
        if self.interleaver is not None:
            return self.data_share
        return mean_of(local_mean(~self.is_known * 1.0, _NEAR_SYMBOLS)[self.data_positions])

    def carrying(self, bits: Bits) -> Complexes:
        """All the block's symbols, (users, symbols), for these information bits, (users, bits)."""
        return self.mapping(
            np.array([self.code.encode(row) for row in bits]) if self.code else bits
        )

    def mapping(self, sent_bits: Bits) -> Complexes:
        """The same for the bits that its data symbols stand for, after any coding."""
        if not self.others:
            data = self.constellation.modulate(sent_bits).reshape(len(sent_bits), -1)
            return self.with_data(data)
        symbols = self.known.copy()
        for part in self.parts:
            symbols[:, part.symbols] = part.block.mapping(sent_bits[:, part.bits])
        return symbols

    def with_data(self, data: Complexes) -> Complexes:
        symbols = permuted(np.concatenate([data, self.training], axis=1), self._places)
        if self.scrambler is None and not self.is_differential:
            return symbols
        symbols = self._accumulated(symbols) if self.is_differential else symbols
        return self._with_training(self.scrambled(symbols))

    def _accumulated(self, changes: Complexes) -> Complexes:
        """Each run of data starts from the sector of the known symbol before it."""
        points, times = self.constellation, np.arange(len(self))
        steps = points.sectors(np.where(self.is_known, self.descrambled(self.known), changes))
        last_known = np.maximum.accumulate(times * self.is_known)
        totals = np.cumsum(steps, axis=1)
        return points.slice(self._turned(changes, totals - (totals - steps)[:, last_known]))

    def _turned(self, symbols: Complexes, sectors: Integers) -> Complexes:
        """Each by as many sectors as its predecessor has here."""
        before = np.pad(sectors[..., :-1], ((0, 0), (1, 0)))
        return symbols * phasors(2 * np.pi / self.constellation.symmetry * before)

    def _with_training(self, symbols: Complexes) -> Complexes:
        symbols[:, self.known_positions] = self.training
        return symbols

    def bits_of(self, symbols: Complexes) -> Bits:
        """The information bits that a block's decisions stand for."""
        sent: Bits = self.by_parts(
            lambda part, at: part.constellation.demodulate(part.data_of(symbols[:, at]))
        )
        if self.code is None:
            return sent
        return np.array([self.code.decode_hard(MOST_LLR * (0.5 - row))[0] for row in sent])

    def demappers(self, soft: Complexes, variance: Floats) -> list[Demapper]:
        """Of each user's data. `variance` is (users,), or (users, symbols)."""
        variance = variance if variance.ndim == 1 else picked(variance, self.data_positions)
        rows = zip(self.data_of(soft), variance, strict=True)
        return [Demapper(self.constellation, *each) for each in rows]

    def data_of(self, symbols: Complexes) -> Complexes:
        """The data symbols alone, as they were before any scrambling or differential coding."""
        if self.is_differential:
            decided = self.descrambled(self.slice(symbols))
            plain = self._turned(decided, -self.constellation.sectors(decided))
        else:
            plain = self.descrambled(symbols)
        return permuted(plain, self.data_positions)

    def slice(self, soft: Complexes) -> Complexes:
        """The nearest points, with the known symbols in their places."""
        return self._with_training(self.nearest(soft))

    def to_spectrum(self, symbols: Complexes, bins: int) -> Complexes:
        """The DFT of what is sent for these symbols. An interleaved block takes no padding."""
        spectrum = dft(symbols, bins)
        return spectrum if self.interleaver is None else permuted(spectrum, self.interleaver)

    def from_spectrum(self, spectrum: Complexes) -> Complexes:
        if self.interleaver is not None:
            spectrum = permuted(spectrum, self._deinterleaver)
        symbols: Complexes = idft(spectrum)[..., : len(self)]
        return symbols

    def as_sent(self, symbols: Complexes) -> Complexes:
        """The values that go to the pulse shaper."""
        if self.interleaver is None:
            return symbols
        sent: Complexes = idft(self.to_spectrum(symbols, len(self)))
        return sent
