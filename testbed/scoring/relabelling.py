"""Finds whether a frame would match a row of `--sent` if its points carried other bits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Integers
from testbed.link.block import Block
from testbed.scoring.sent_rows import SentRows

LEAST_AGREEMENT = 0.85  # Of the symbols. With more errors, a mapping is not the main trouble.
_MOST_SYMBOLS, _MOST_COUNTS = 1024, 2**22  # They bound the work for each frame.
_SURE_BITS = 30  # Of evidence beyond what the choice of a row and of a mapping can explain.


@dataclass(frozen=True, eq=False)
class Relabelling:
    counts: Integers  # [label that was sent, label that was decided]
    is_differential: bool  # How the frame had to be read.
    were_bits: bool
    # Of the data against the known symbols, if the data is the row's own symbols, turned.
    turn_deg: float | None


def relabelling_of(rows: SentRows, block: Block, soft: Complexes) -> Relabelling | None:
    if block.others:
        return None
    points, decisions = block.constellation, block.slice(soft)
    order, per_symbol = len(points.points), points.bits_per_symbol
    count = min(len(block.data_positions), _MOST_SYMBOLS)
    tried = slice(_MOST_COUNTS // max(order**2, count))
    sent = _labels(rows.bits[tried, : count * per_symbol], per_symbol)
    is_counted = rows.is_counted[tried, : count * per_symbol : per_symbol]
    # Symbols are as on the air, however they were coded.
    for is_differential in [block.is_differential, not block.is_differential][: 1 + rows.were_bits]:
        heard = replace(block, is_differential=is_differential).bits_of(decisions)
        cells = sent * order + _labels(heard[:, : count * per_symbol], per_symbol)
        cells += order**2 * np.arange(len(sent))[:, np.newaxis]
        counts = np.bincount(cells[is_counted], minlength=len(sent) * order**2)
        counts = counts.reshape(-1, order, order)
        # Taken both ways, since data that is nearly all one symbol agrees with anything one way.
        agreeing = np.minimum(counts.max(axis=1).sum(axis=1), counts.max(axis=2).sum(axis=1))
        row = int(np.argmax(agreeing - counts.sum(axis=(1, 2)) / order))
        if _is_sure(counts[row], int(agreeing[row]), len(sent)):
            turn_deg = _turn_deg(block, soft[0], rows.symbols[row, : len(block)])
            return Relabelling(counts[row], is_differential, rows.were_bits, turn_deg)
    return None


def _labels(bits: Bits, per_symbol: int) -> Integers:
    weights = 1 << np.arange(per_symbol)[::-1]
    labels: Integers = bits.reshape(len(bits), -1, per_symbol) @ weights
    return labels


def _is_sure(counts: Integers, agreeing: int, rows: int) -> bool:
    """By the mutual information between what was sent and what was decided."""
    total, seen = counts.sum(), counts > 0
    apart = np.outer(counts.sum(axis=1), counts.sum(axis=0))
    shared_bits = float(counts[seen] @ np.log2(total * counts[seen] / apart[seen]))
    chosen_bits = math.log2(rows) + np.count_nonzero(seen) * math.log2(len(counts))
    return bool(agreeing >= LEAST_AGREEMENT * total and shared_bits > chosen_bits + _SURE_BITS)


def _turn_deg(block: Block, soft: Complexes, sent: Complexes) -> float | None:
    """To the nearest half step. Tracking turns the known symbols to put the data on the points."""
    products, half_step_deg = soft * sent.conj(), 180 / block.constellation.symmetry
    data, known = products[block.data_positions], products[block.known_positions]
    if abs(np.nansum(data)) <= LEAST_AGREEMENT * np.nansum(np.abs(data)):
        return None
    half_steps = round(np.angle(np.nansum(data) * known.sum().conj(), deg=True) / half_step_deg)
    return float(180 - (180 - half_steps * half_step_deg) % 360)
