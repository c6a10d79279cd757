"""What a file of arrays holds, before any of it is loaded."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

# What a name holds for I, and what stands in its place for Q.
_PART_WORDS = (
    ("i", "q"),
    ("r", "i"),
    ("re", "im"),
    ("real", "imag"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
    ("in-phase", "quadrature"),
    ("in_phase", "quadrature"),
    ("in phase", "quadrature"),
)
_LONGEST_NAME = 100  # Letters. It bounds the search for a partner.


@dataclass(frozen=True)
class LazyArray:
    """An array whose parts are worked out as they are asked for."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    part: Callable[[tuple[Any, ...]], NDArray[Any]]

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray[Any]:
        return self.part(index)


@dataclass(frozen=True)
class Variable:
    """`load` gives an array, or anything that a tuple of slices turns into one."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Any]

    @staticmethod
    def held(array: Any) -> "Variable":
        return Variable(array.shape, array.dtype, lambda: array)

    @property
    def size(self) -> int:
        return math.prod(self.shape) if is_numeric(self.dtype) else 0

    @property
    def description(self) -> str:
        return f"{' × '.join(map(str, self.shape)) or 'one'} {type_name(self.dtype)}"


@dataclass(frozen=True)
class Contents:
    """A file that names nothing has one variable, named ""."""

    kind: str
    variables: dict[str, Variable]
    by_columns: bool = False  # Whether its makers keep each signal in a column, as MATLAB's do.
    warnings: list[str] = field(default_factory=list)
    rows_per_s: float | None = None  # By a column of times.


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of I and Q, in a record of just those two."""
    names = dtype.names or ()
    return next(paired_names(list(names)), None) if len(names) == 2 else None


def is_complex(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "c" or part_names(dtype) is not None


def is_numeric(dtype: np.dtype[Any]) -> bool:
    if names := part_names(dtype):
        return all(dtype[name].kind in "iuf" for name in names)
    return dtype.kind in "iufc"


def type_name(dtype: np.dtype[Any]) -> str:
    return f"complex {dtype[0].name}" if part_names(dtype) else dtype.name


def paired_names(names: list[str]) -> Iterator[tuple[str, str]]:
    """Those that differ only as I does from Q, such as `rx_re` and `rx_im`."""
    by_lower = {name.lower(): name for name in names if len(name) <= _LONGEST_NAME}
    for lower, name in by_lower.items():
        partners = (
            lower[: found.start()] + second + lower[found.end() :]
            for first, second in _PART_WORDS
            for found in re.finditer(first, lower)
        )
        if partner := next((each for each in partners if each in by_lower), None):
            yield name, by_lower[partner]


def as_pair(real: Variable, imaginary: Variable) -> Variable | None:
    """One complex variable, if these two can be its parts."""
    if real.shape != imaginary.shape or not {real.dtype.kind, imaginary.dtype.kind} <= set("iuf"):
        return None
    component = np.result_type(real.dtype, imaginary.dtype)
    dtype = np.dtype([("real", component), ("imag", component)])

    def load() -> LazyArray:
        both = real.load(), imaginary.load()
        return LazyArray(
            real.shape, dtype, lambda index: np.rec.fromarrays([a[index] for a in both], dtype)
        )

    return Variable(real.shape, dtype, load)


def named_pairs(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Each pair under a name such as `I,Q`."""
    return {
        f"{real},{imaginary}": pair
        for real, imaginary in paired_names(list(variables))
        if (pair := as_pair(variables[real], variables[imaginary]))
    }
