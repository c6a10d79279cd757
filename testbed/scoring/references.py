"""What was sent: from each packet's header, from a frame's seeded data, or as the user gives it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr

from testbed.dsp.arrays import Bits, Complexes, Mask, padded
from testbed.dsp.compiled import compiled
from testbed.link.block import Block
from testbed.link.formats.format import FrameFormat
from testbed.link.payload import Payload
from testbed.pipeline.analyse import Reception
from testbed.records import record
from testbed.scoring.relabelling import Relabelling, relabelling_of
from testbed.scoring.sent_rows import sent_rows

# A frame is matched with a row unless unrelated rows would agree as well more often than this.
MOST_CHANCE = 1e-3
SURE_CHANCE = 1e-9  # For a match that nothing else supports, among millions of frames.
CHANCE_BER = (
    0.3  # Without a header to vouch for it, a reference with a BER above this was not sent.
)
_Words = NDArray[np.uint64]
_MATCHED_BYTES = 512  # They still name a seeded frame at a BER of 0.45.


@record
class Sent:
    bits: Bits  # (users, bits)
    # (users, symbols), NaN where one is not scored. Without them, the EVM is the decisions'.
    symbols: Complexes | None
    is_counted: Mask  # (bits,)
    row: int = 0  # Which of the user's rows it is, or of the seeded frames.
    chance: float = 0.0  # That some row would agree as well, if none had been sent.
    is_doubtful: bool = (
        False  # Whether it differs from its row about as the rows do from each other.
    )
    slips: tuple[int, ...] = ()  # The symbols from which a stream lies otherwise in its pattern.

    def errors_in(self, bits: Bits) -> list[int]:
        """For each user. Where a frame seemed to end too early, half of the rest count as wrong."""
        pairs = zip(np.ascontiguousarray(bits, np.uint8), self.bits, strict=True)
        return [_bit_errors(heard, sent, self.is_counted) for heard, sent in pairs]

    def symbols_beside(self, block: Block, decisions: Complexes) -> Complexes:
        """As many as arrived. A differential frame's data may be turned as a whole."""
        if self.symbols is None:
            return decisions
        symbols = self.symbols[:, : len(block)]
        if not block.is_differential:
            return symbols
        step_rad, data = 2 * np.pi / block.constellation.symmetry, block.data_positions
        turn_rad = np.angle(np.nansum(decisions[:, data] * symbols[:, data].conj()))
        turn = np.complex64(np.exp(1j * step_rad * np.rint(turn_rad / step_rad)))
        return np.where(block.is_known, symbols, symbols * turn)


@compiled
def _bit_errors(heard: Bits, sent: Bits, is_counted: Mask) -> int:
    wrong, guessed, rest = np.int32(0), np.int32(0), is_counted[len(heard) :]
    for n in range(min(len(heard), len(sent))):
        wrong += (heard[n] != sent[n]) & is_counted[n]
    for n in range(len(rest)):
        guessed += rest[n]
    return int(wrong + (guessed + 1) // 2)


def _packed(bits: Bits | Mask, words: int) -> _Words:
    """Along the last axis, filled up with zeros."""
    return np.packbits(padded(bits, 0, 64 * words - bits.shape[-1]), axis=-1).view(np.uint64)


def _likeliest_row(rows: _Words, is_counted: _Words, heard: Bits) -> tuple[int, float]:
    """Also the chance that some row would agree as well with bits that have nothing of any."""
    words, has_arrived = (_packed(each, rows.shape[1]) for each in (heard, np.ones_like(heard)))
    row, errors, size = _best_match(rows, is_counted, words, has_arrived)
    return row, len(rows) * float(bdtr(errors, size, 0.5))


@compiled
def _best_match(
    rows: _Words, is_counted: _Words, heard: _Words, has_arrived: _Words
) -> tuple[int, int, int]:
    """By deviations from a guess, since long rows all have a chance that rounds to zero."""
    best, most = (0, 0, 0), -1e30
    for row in range(len(rows)):
        errors = size = 0
        for n in range(len(heard)):
            compared = is_counted[row, n] & has_arrived[n]
            errors, size = (
                errors + _ones((rows[row, n] ^ heard[n]) & compared),
                size + _ones(compared),
            )
        deviations = (size - 2 * errors) / np.sqrt(max(size, 1))
        if deviations > most:
            best, most = (row, errors, size), deviations
    return best


@compiled
def _ones(word: np.uint64) -> int:
    """The compiler makes one instruction of this loop."""
    count = 0
    while word:
        word, count = word & (word - np.uint64(1)), count + 1
    return count


class Reference(ABC):
    most_bits: int  # That one user's part of a frame is scored on.
    is_given = False  # Whether a user gave it.
    notes: tuple[str, ...] = ()
    row_numbers: tuple[int, ...] = ()

    @abstractmethod
    def sent_in(self, reception: Reception, block: Block) -> Sent | None:
        """`block` is as much of the frame as arrived."""

    def relabelling(self, block: Block, soft: Complexes) -> Relabelling | None:
        """For a frame that fits badly, if it would fit with its points labelled otherwise."""
        return None


class PayloadReference(Reference):
    """For the packets whose header names this payload. A CRC's bits are not counted."""

    def __init__(self, frame: FrameFormat, payload: Payload) -> None:
        self._frame, self._payload = frame, payload
        self.most_bits = frame.payload_bits // len(frame.block.known)
        self._is_counted = np.arange(frame.settings.data_bits) < self.most_bits

    def sent_in(self, reception: Reception, block: Block) -> Sent | None:
        frame, header = self._frame, reception.header
        if header is None or header.stream != self._payload.stream:
            return None
        bits = frame.bits(self._payload.read(header.number, frame.payload_bytes), header.number)
        return Sent(bits, frame.block.carrying(bits), self._is_counted)


class SeededReference(Reference):
    """A described frame has no header, so its data must show which of the seeded frames it is."""

    def __init__(self, frame: FrameFormat, payload: Payload, most_chance: float) -> None:
        self._frame, self._payload, self._most_chance = frame, payload, most_chance
        self.most_bits = frame.payload_bits
        self._is_counted = np.ones(frame.payload_bits, bool)
        self._words = min(-(-frame.payload_bits // 64), _MATCHED_BYTES // 8)

    @cached_property
    def _openings(self) -> tuple[_Words, _Words]:
        """The frames' first bits, which all count."""
        numbers, size = range(self._frame.distinct_payloads), 8 * self._words
        joined = b"".join(self._payload.read(number, size) for number in numbers)
        words = np.frombuffer(joined, np.uint64).reshape(len(numbers), -1).copy()
        return words, ~np.zeros_like(words)

    def sent_in(self, reception: Reception, block: Block) -> Sent | None:
        frame, heard = self._frame, block.bits_of(reception.answer.decisions)[0, : 64 * self._words]
        row, chance = _likeliest_row(*self._openings, heard)
        if chance > self._most_chance:
            return None
        bits = frame.bits(self._payload.read(row, frame.payload_bytes), row)
        return Sent(bits, frame.block.carrying(bits), self._is_counted, row, chance)


class SymbolReference(Reference):
    """With several rows of sent values, each frame is scored against the row that it resembles."""

    is_given = True

    def __init__(self, frame: FrameFormat, sent: Complexes) -> None:
        self._rows = rows = sent_rows(frame, sent)
        self.firsts = rows.firsts
        self.notes, self.row_numbers = rows.notes, rows.numbers
        self.most_bits = int(rows.is_counted.sum(axis=1).max())

    @cached_property
    def _words(self) -> tuple[_Words, _Words]:
        """The rows' bits, and which of them count."""
        words = -(-self._rows.bits.shape[1] // 64)
        return _packed(self._rows.bits, words), _packed(self._rows.is_counted, words)

    def sent_in(self, reception: Reception, block: Block) -> Sent | None:
        """None where chance explains the best match: picking it would flatter a frame of noise."""
        rows, heard = self._rows, block.bits_of(reception.answer.decisions)[0]
        index, chance = _likeliest_row(*self._words, heard) if len(rows.numbers) > 1 else (0, 0.0)
        if chance > MOST_CHANCE:
            return None
        bits, is_counted = rows.bits[index], rows.is_counted[index]
        is_compared = is_counted[: len(heard)]
        errors = np.count_nonzero((heard != bits[: len(heard)]) & is_compared)
        ber = int(errors) / max(int(np.count_nonzero(is_compared)), 1)
        is_doubtful = ber > self._least_apart / 4
        fits = ber <= CHANCE_BER and not is_doubtful
        symbols = rows.symbols[index : index + 1] if fits else None
        return Sent(bits[np.newaxis], symbols, is_counted, rows.numbers[index], chance, is_doubtful)

    @cached_property
    def _least_apart(self) -> float:
        """The least share of their bits in which neighbouring rows differ."""
        bits, is_shared = self._rows.bits, self._rows.is_counted[1:] & self._rows.is_counted[:-1]
        apart = np.sum((bits[1:] != bits[:-1]) & is_shared, axis=1) + 0.5
        return float(np.min(apart / (is_shared.sum(axis=1) + 1), initial=1))

    def relabelling(self, block: Block, soft: Complexes) -> Relabelling | None:
        return relabelling_of(self._rows, block, soft)
