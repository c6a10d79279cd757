"""Gives a receiver's passes in the profile's own symbols, where it worked on others."""

from functools import partial
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Complexes, Floats, single
from testbed.link.block import Block
from testbed.link.demapping import Demapper
from testbed.receivers.likelihoods import agreeing, llr_of
from testbed.receivers.passes import Pass, bits_in
from testbed.sync.events import StreamPart


class Surroundings(NamedTuple):
    """A stream's block among the symbols that were decided on each side of it."""

    block: Block
    decisions: Complexes
    part: StreamPart


def trimmed(whole: Block, kept: range, result: Pass) -> Pass:
    """A stream's block alone, with its turn starting afresh."""
    per_symbol, turn = whole.constellation.bits_per_symbol, whole.phasors[kept.start].conj()
    bits = slice(per_symbol * kept.start, per_symbol * kept.stop)
    decisions, soft = (
        each[:, kept.start : kept.stop] * turn for each in (result.decisions, result.soft)
    )
    llr = partial(_llr_at, result, bits)
    return Pass(decisions, soft, result.variance, bits_in(whole, result)[:, bits], llr)


def _llr_at(result: Pass, bits: slice) -> Floats:
    assert result.llr is not None
    return result.llr[:, bits]


def in_pairs(pairs: Block, halves: Pass) -> Pass:
    """Offset QPSK's, with each I beside the Q that followed it. `pairs` is the longest frame."""
    pairs = pairs.first(halves.soft.shape[1] // 2)
    decisions, soft = pairs.slice(_joined(halves.decisions)), _joined(halves.soft)
    variance = halves.variance and halves.variance / 2
    return Pass(decisions, soft, variance, None, partial(_paired_llr, pairs, halves, decisions))


def _joined(halves: Complexes) -> Complexes:
    return single((halves[:, :-1:2].real + 1j * halves[:, 1::2].imag) * 0.5**0.5)


def _paired_llr(pairs: Block, halves: Pass, decisions: Complexes) -> Floats:
    """A half's bit 0 lies on +1, +j, −1 and −j in turn."""
    assert halves.llr is not None
    data = pairs.data_positions
    pulls = halves.llr[0, : 2 * len(data)].reshape(-1, 2).T * (-1) ** data / 2
    points = np.outer(pairs.constellation.points, pairs.phasors[data])
    logs = np.sign(points.real) * pulls[0] + np.sign(points.imag) * pulls[1]
    llr = llr_of(pairs, [Demapper.of_log_likelihoods(pairs.constellation, logs)])
    return agreeing(llr, pairs.bits_of(decisions))
