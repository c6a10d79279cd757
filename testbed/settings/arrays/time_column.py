"""Tells a table's column of times or row numbers from its signal, and finds the rate from it."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.settings.units import without_unit

_LEAST_ROWS = 12  # So many values of a signal are never in rising order.
_UNIT = re.compile(r"[\s(\[_/]([mnuµμ]?s)(ec(onds)?)?\W*$", re.IGNORECASE)
# Without a unit, times that give less than audio's rates are more likely in ms or µs.
_LEAST_PLAIN_RATE_HZ = 4000
_MOST_RATE_ERROR = 1e-3  # A receiver follows no greater error of its clock.
_ARITHMETIC_ERROR = 1e-7  # Times may have been worked out in single precision.


def is_rising(values: NDArray[Any]) -> bool:
    steps = Steps()
    steps.add(values[:, None])
    return steps.rises(0)


class Steps:
    """How each column changes from row to row, gathered before values lose any precision."""

    def __init__(self) -> None:
        self._rows = 0

    def add(self, block: NDArray[Any]) -> None:
        """(rows, columns)"""
        if not len(block):
            return
        if not self._rows:
            self._first, self._last = block[0].copy(), block[:0]
            self._least, self._most = np.full(len(block[0]), np.inf), np.zeros(len(block[0]))
            self._changes = np.zeros(len(block[0]), int)
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(np.concatenate([self._last, block]), axis=0)
            self._least = np.minimum(self._least, steps.min(axis=0, initial=np.inf))
            self._most = np.maximum(self._most, steps.max(axis=0, initial=0))
        self._changes += np.count_nonzero(steps, axis=0)
        self._last, self._rows = block[-1:].copy(), self._rows + len(block)

    def rises(self, column: int) -> bool:
        """Like a time or an index, even one that was rounded."""
        if self._rows < _LEAST_ROWS or self._changes[column] <= 2:
            return False
        return bool(self._least[column] >= 0 and np.isfinite(self._most[column]))

    def jumps(self, column: int) -> bool:
        """Rounding alone makes no step more than twice another, unless some are 0."""
        return bool(0 < self._least[column] < self._most[column] / 2.5)

    def rows_per_s(self, column: int, name: str) -> float | None:
        """The roundest rate that the times allow."""
        span = float(self._last[0, column]) - float(self._first[column])
        error = float(self._most[column] - self._least[column]) / span + _ARITHMETIC_ERROR
        unit = _UNIT.search(name)
        rate_hz = (self._rows - 1) / span / float(without_unit("s", f"1 {unit[1]}") if unit else 1)
        if not (
            error < _MOST_RATE_ERROR and (1 if unit else _LEAST_PLAIN_RATE_HZ) < rate_hz < 1e11
        ):
            return None
        rounded = (float(f"{rate_hz:.{digits}e}") for digits in range(10))
        return next(each for each in rounded if abs(each / rate_hz - 1) <= error)
