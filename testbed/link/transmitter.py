"""Turns payloads into the samples of packets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.link.formats.packet import Frame
from testbed.link.header import Header
from testbed.link.payload import Payload
from testbed.link.waveform import Waveform

# Interleaved samples are nearly Gaussian: this puts full scale 5.6 deviations out on I and on Q.
TRANSMIT_RMS = 0.25
_QUIET_SYMBOLS = 32
# From a block's symbols and its packet's number to the values that are sent.
Body = Callable[[Complexes, int], Complexes]


@dataclass(frozen=True)
class Burst:
    """One packet's samples, with silence on both sides. `packet` spans its symbols."""

    number: int
    samples: Complexes
    packet: slice


class Transmitter:
    def __init__(
        self, frame: Frame, waveform: Waveform, payload: Payload, body: Body | None = None
    ) -> None:
        self._body = body or (lambda symbols, _number: frame.block.as_sent(symbols[0]))
        self._frame = frame
        self._waveform = waveform
        self._payload = payload

    def block_symbols(self, number: int) -> Complexes:
        payload = self._payload.read(number, self._frame.payload_bytes)
        return self._frame.block.carrying(self._frame.bits(payload, number))

    def symbols(self, number: int) -> Complexes:
        frame, block = self._frame, self.block_symbols(number)
        lead = frame.lead(Header(frame.tag, number, self._payload.stream))
        return np.concatenate([lead, frame.prefixed(self._body(block, number))])

    def burst(self, number: int) -> Burst:
        frame, waveform = self._frame, self._waveform
        # The silence after a packet lets its echoes die before the next.
        padded = np.pad(self.symbols(number), (_QUIET_SYMBOLS, frame.prefix_symbols))
        start = round((_QUIET_SYMBOLS + waveform.tail_symbols) * waveform.samples_per_symbol)
        length = round(frame.packet_symbols * waveform.samples_per_symbol)
        return Burst(number, waveform.shape(padded * TRANSMIT_RMS), slice(start, start + length))
