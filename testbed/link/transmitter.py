"""Turns payloads into the samples of packets."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, pairwise

import numpy as np

from testbed.coding.prbs import PRBS
from testbed.dsp.arrays import Bits, Complexes, padded
from testbed.link.formats.format import FrameFormat
from testbed.link.formats.stream import StreamFormat
from testbed.link.payload import Payload
from testbed.link.waveform import Waveform

# Interleaved samples are nearly Gaussian: this puts full scale 5.6 deviations out on I and on Q.
TRANSMIT_RMS = 0.25
QUIET_SYMBOLS = 32  # Before each packet, so that the emulator's filters start from rest.
STREAM_PRBS = "prbs-23"


def burst_layout(frame: FrameFormat, waveform: Waveform) -> tuple[int, int]:
    """A burst's length in samples, and the sample of its packet's first symbol."""
    symbols = QUIET_SYMBOLS + frame.packet_symbols + frame.prefix_symbols
    start = round((QUIET_SYMBOLS + waveform.tail_symbols) * waveform.samples_per_symbol)
    return waveform.shaped_length(symbols), start


@dataclass(frozen=True)
class Burst:
    """One packet's samples, with silence on both sides, or one block of a stream."""

    number: int
    samples: Complexes
    packet: slice  # Spans its symbols.
    is_continuous: bool = False  # Whether it joins its neighbours.
    symbols: Complexes | None = None  # Of its block, (users, symbols).


@dataclass(frozen=True)
class Transmitter:
    frame: FrameFormat
    waveform: Waveform
    payload: Payload
    # For a packet's number, the channels that users have of their own.
    user_gains: Callable[[int], Complexes] = lambda _: np.ones((1, 1, 1), np.complex64)

    def carried(self, number: int) -> bytes:
        return self.payload.read(number % self.frame.distinct_payloads, self.frame.payload_bytes)

    def block_symbols(self, number: int) -> Complexes:
        return self.frame.block.carrying(self.frame.bits(self.carried(number), number))

    def symbols(self, number: int) -> Complexes:
        block, gains = self.block_symbols(number), self.user_gains(number)
        return self.frame.build(block, number, self.payload.stream, gains)

    def burst(self, number: int) -> Burst:
        frame, waveform, block = self.frame, self.waveform, self.block_symbols(number)
        built = frame.build(block, number, self.payload.stream, self.user_gains(number))
        # The silence after a packet lets its echoes die before the next.
        samples = waveform.shape(padded(built, QUIET_SYMBOLS, frame.prefix_symbols) * TRANSMIT_RMS)
        _, start = burst_layout(frame, waveform)
        length = round(frame.packet_symbols * waveform.samples_per_symbol)
        return Burst(number, samples, slice(start, start + length), symbols=block)

    def bursts(self, numbers: Iterable[int]) -> Iterator[Burst]:
        return map(self.burst, numbers)


class StreamTransmitter(Transmitter):
    """It sends `STREAM_PRBS`, from a place that follows from the seed."""

    frame: StreamFormat

    def carried(self, number: int) -> bytes:
        pattern, count = _period(), self.frame.payload_bits
        first = int.from_bytes(self.payload.read(0, 4), "big") + number * count
        return np.packbits(
            pattern.take(first % len(pattern) + np.arange(count), mode="wrap")
        ).tobytes()

    def bursts(self, numbers: Iterable[int]) -> Iterator[Burst]:
        """The numbers follow each other. There is silence before the first, and after the last."""
        waveform, size = self.waveform, self.frame.packet_symbols
        before, per_symbol = np.zeros(size, np.complex64), waveform.samples_per_symbol
        lead = QUIET_SYMBOLS + waveform.tail_symbols
        for place, (own, after) in enumerate(pairwise(chain(self._blocks(numbers), [None]))):
            assert own is not None
            number, symbols = own
            around = np.concatenate([before, symbols, after[1] if after else 0 * symbols])
            first, last = (lead + size * each for each in (place, place + 1))
            edges = first * bool(place), last + (0 if after else lead)
            span = range(*(math.ceil(each * per_symbol) for each in edges))
            samples = waveform.sampled(around * TRANSMIT_RMS, first - size, span)
            packet = slice(*(math.ceil(each * per_symbol) - span.start for each in (first, last)))
            yield Burst(number, samples, packet, True, symbols[np.newaxis])
            before = symbols

    def _blocks(self, numbers: Iterable[int]) -> Iterator[tuple[int, Complexes]]:
        """Each goes on with the last one's turn and differential phase."""
        block, turn_deg = self.frame.block, 0.0
        for number in numbers:
            plain = self.block_symbols(number)[0]
            yield number, plain * np.complex64(cmath.rect(1, math.radians(turn_deg)))
            turn_deg += len(block) * self.frame.settings.turn_per_symbol_deg
            sector = block.constellation.sectors(block.descrambled(plain)[-1:]).item()
            turn_deg = (
                turn_deg + block.is_differential * sector * 360 / block.constellation.symmetry
            ) % 360


@cache
def _period() -> Bits:
    prbs = PRBS[STREAM_PRBS]
    return prbs.following(np.ones(prbs.degree, np.uint8), 2**prbs.degree - 1)
