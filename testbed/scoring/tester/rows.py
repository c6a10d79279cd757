"""Keeps a frame that has no row in `--sent` from being scored against one that is much like it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TypeVar

import numpy as np

from testbed.dsp.arrays import Integers
from testbed.scoring.score import ScoredPacket

_MOST_WAITING = 256  # Frames. Without a sure match among so many, their order tells nothing.
_ORDERED_SHARE = 0.5  # Of the sure matches. Rows that are shuffled, or sent in a loop, have less.
Item = TypeVar("Item")


def in_order(
    items: Iterable[Item],
    firsts: Integers,
    scored_of: Callable[[Item], ScoredPacket | None],
    unscored: Callable[[Item], Item],
) -> Iterator[Item]:
    """Where sure matches mostly go down the rows, a doubtful one needs a row between two of them.

    `firsts` gives the first row that is like each.
    """
    waiting: list[tuple[Item, int | None]] = []
    # The most sure matches that lie in order within the first so many rows.
    chains, sure = np.zeros(len(firsts) + 1, np.intp), 0
    for item in chain(items, [None]):
        sent = None if item is None or not (scored := scored_of(item)) else scored.sent
        if item is not None and (sent.is_doubtful if sent else waiting):
            waiting.append((item, sent.row if sent else None))
            if len(waiting) > _MOST_WAITING:
                yield waiting.pop(0)[0]
            continue
        used, stop = int(chains.argmax()), len(firsts)
        if sent:
            chains[1:] = np.maximum(chains[1:], chains[:-1] + (firsts == sent.row))
            chains, sure = np.maximum.accumulate(chains), sure + 1
            stop = int(chains.argmax()) - 1
        # One sure match in a whole capture shows no order.
        is_ordered = chains[-1] > max(_ORDERED_SHARE * sure, item is None)
        for each, row in waiting:
            yield unscored(each) if is_ordered and row not in (None, *firsts[used:stop]) else each
        waiting = []
        if item is not None:
            yield item
