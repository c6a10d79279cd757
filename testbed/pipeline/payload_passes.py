"""Passes as users get them: with the payload's bits in place of the block's."""

from functools import partial

import numpy as np

from testbed.dsp.arrays import Bits, Floats
from testbed.link.formats.format import FrameFormat
from testbed.receivers.passes import Pass, bits_in


def payload_pass(frame: FrameFormat, result: Pass, number: int) -> Pass:
    """Whitening is undone, and the CRC and any spare bits left out. It keeps the users' axis."""
    bits = bits_in(frame.block.first(result.decisions.shape[1]), result)
    # The payload comes first in each row, so that of a block of zeros is its whitening.
    zeros = np.frombuffer(frame.payload(np.zeros_like(bits), number)[0], np.uint8)
    count = min(bits.shape[1], frame.payload_bits // len(bits))
    whitening = np.unpackbits(zeros.reshape(len(bits), -1), axis=1, count=count)
    llr = partial(_payload_llr, result, whitening)
    return Pass(result.decisions, result.soft, result.variance, bits[:, :count] ^ whitening, llr)


def _payload_llr(result: Pass, whitening: Bits) -> Floats:
    assert result.llr is not None
    llr = result.llr[:, : whitening.shape[1]]
    return np.where(whitening, -llr, llr)
