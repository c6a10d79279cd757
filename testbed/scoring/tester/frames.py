"""Scores frames that each hold some stretch of a long pattern."""

import numpy as np

from testbed.link.block import Block
from testbed.link.formats.format import FrameFormat
from testbed.pipeline.analyse import Reception
from testbed.scoring.references import SURE_CHANCE, Reference, Sent
from testbed.scoring.tester.patterns import Pattern


class FrameTester(Reference):
    """Its known symbols fix a frame's rotation, so a wrong one counts against it."""

    is_given = True

    def __init__(self, frame: FrameFormat, pattern: Pattern) -> None:
        self._frame, self._pattern, self.most_bits = frame, pattern, frame.payload_bits

    def sent_in(self, reception: Reception, block: Block) -> Sent | None:
        heard = block.bits_of(reception.answer.decisions)[0]
        if (found := self._pattern.found(heard)) is None or found.chance > SURE_CHANCE:
            return None
        bits, is_given = self._pattern.at(found.place, self.most_bits)
        symbols = self._frame.block.carrying(bits[np.newaxis]) if is_given.all() else None
        is_counted = is_given & (np.arange(self.most_bits) < len(heard))
        return Sent(bits[np.newaxis], symbols, is_counted, chance=found.chance)
