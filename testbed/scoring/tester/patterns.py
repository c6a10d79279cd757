"""Long patterns of bits, and where some heard bits may lie in them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import bdtr

from testbed.coding.prbs import Prbs
from testbed.dsp.arrays import Bits, Integers, Mask

_WORD_BYTES = 4  # At a BER of 0.1, one word in 30 is still whole.
_MOST_WORDS, _MOST_STEP_BYTES = 2**20, 32  # Of the index. A short block must hold a few of them.
_MOST_GUESSES = 4


class Place(NamedTuple):
    """Of a first bit."""

    key: int | bytes
    is_inverted: bool = False


class Match(NamedTuple):
    chance: float  # That some place would fit as well, if the bits had not been sent.
    ber: float
    place: Place


class Pattern(ABC):
    places: int  # How many there are to choose from.

    @abstractmethod
    def at(self, place: Place, count: int) -> tuple[Bits, Mask]:
        """So many bits, and which of them are given."""

    @abstractmethod
    def moved(self, place: Place, bits: int) -> Place: ...

    @abstractmethod
    def guesses(self, heard: Bits) -> Iterator[Place]:
        """The likeliest first."""

    def found(self, heard: Bits) -> Match | None:
        return min((self._match(each, heard) for each in self.guesses(heard)), default=None)

    def _match(self, place: Place, heard: Bits) -> Match:
        """Bits that are mostly alike agree by chance."""
        sent, is_given = self.at(place, len(heard))
        heard, sent = heard[is_given], sent[is_given]
        if not len(heard):
            return Match(1.0, 1.0, place)
        errors, (ours, theirs) = np.count_nonzero(heard != sent), (heard.mean(), sent.mean())
        unrelated = min(ours + theirs - 2 * ours * theirs, 0.5)
        chance = self.places * float(bdtr(errors, len(heard), unrelated))
        return Match(chance, float(errors / len(heard)), place)


class PrbsPattern(Pattern):
    """In either polarity. A place is its first bits."""

    def __init__(self, prbs: Prbs) -> None:
        self._prbs, self.places = prbs, 2 ** (prbs.degree + 1)

    def at(self, place: Place, count: int) -> tuple[Bits, Mask]:
        return self._prbs.following(_bits_of(place), count) ^ place.is_inverted, np.ones(
            count, bool
        )

    def moved(self, place: Place, bits: int) -> Place:
        return place._replace(key=self._prbs.moved(_bits_of(place), bits).tobytes())

    def guesses(self, heard: Bits) -> Iterator[Place]:
        """Where the bits obey its rule for longest. Inverted ones break it as steadily."""
        degree, tap = self._prbs
        if len(heard) <= degree:
            return
        breaks = heard[degree:] ^ heard[:-degree] ^ heard[degree - tap : -tap]
        edges = np.flatnonzero(np.diff(breaks, prepend=2, append=2))
        for run in np.argsort(-np.diff(edges), kind="stable")[:_MOST_GUESSES].tolist():
            start = (edges.item(run) + edges.item(run + 1)) // 2
            first = heard[start : start + degree] ^ (is_inverted := bool(breaks[start]))
            if first.any():
                yield self.moved(Place(first.tobytes(), is_inverted), -start)


class StoredPattern(Pattern):
    """Bytes, with the most significant bit first. It starts again at its end, and may be mapped."""

    def __init__(self, packed: Bits, bits: int, is_given: Bits | None = None) -> None:
        self._packed, self._is_given, self.places = packed, is_given, bits

    def at(self, place: Place, count: int) -> tuple[Bits, Mask]:
        places = (int(place.key) + np.arange(count)) % self.places
        given = np.ones(count, bool) if self._is_given is None else _picked(self._is_given, places)
        return _picked(self._packed, places), given.astype(bool)

    def moved(self, place: Place, bits: int) -> Place:
        return Place((int(place.key) + bits) % self.places)

    def guesses(self, heard: Bits) -> Iterator[Place]:
        """By the words that both hold. Each counts once, so that idle data has little say."""
        if len(heard) < 8 * _WORD_BYTES:
            return
        (words, starts), (own, at) = self._index, np.unique(_words(heard), return_index=True)
        first, stop = np.searchsorted(words, own), np.searchsorted(words, own, "right")
        votes: Counter[int] = Counter()
        for later in range(_MOST_GUESSES):
            is_hit = first + later < stop
            votes.update(((starts[first[is_hit] + later] - at[is_hit]) % self.places).tolist())
        yield from (Place(key) for key, _ in votes.most_common(_MOST_GUESSES))

    @cached_property
    def _index(self) -> tuple[NDArray[np.uint32], Integers]:
        """Some of its words in rising order, and the bit at which each starts."""
        if self.places <= _MOST_WORDS:
            words = _words(self.at(Place(0), self.places + 8 * _WORD_BYTES - 1)[0])
            starts = np.arange(len(words))
        else:
            step = min(-(-len(self._packed) // _MOST_WORDS), _MOST_STEP_BYTES)
            starts = np.arange(0, len(self._packed) - _WORD_BYTES, step)
            words = sliding_window_view(self._packed, _WORD_BYTES)[starts].view(">u4")[:, 0]
            words, starts = words.astype(np.uint32), 8 * starts
        order = np.argsort(words, kind="stable")
        return words[order], starts[order]


def _bits_of(place: Place) -> Bits:
    assert isinstance(place.key, bytes)
    return np.frombuffer(place.key, np.uint8)


def _picked(packed: Bits, places: Integers) -> Bits:
    return np.asarray(packed[places >> 3] >> (7 - (places & 7)) & 1, np.uint8)


def _words(bits: Bits) -> NDArray[Any]:
    """The one that starts at each bit."""
    words, width = bits.astype(np.uint32), 1
    while width < 8 * _WORD_BYTES:
        words, width = (words[:-width] << width | words[width:]).astype(np.uint32), 2 * width
    return words
