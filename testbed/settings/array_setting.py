"""A profile value that is an array: a file when typed, and inline once resolved."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.settings.arrays.values import read_values
from testbed.settings.section import OrNone, gain_of

MAX_ARRAY_VALUES = 2**18


@dataclass(frozen=True, eq=False)
class ArrayValue:
    values: Complexes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrayValue) and np.array_equal(self.values, other.values, True)

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def __repr__(self) -> str:
        return f"an array of shape {self.values.shape}"

    def inline(self) -> dict[str, Any]:
        """JSON has no NaN and no complex numbers."""
        flat = self.values.ravel().tolist()
        pairs = [None if value != value else [value.real, value.imag] for value in flat]
        return {"shape": list(self.values.shape), "values": pairs}


def load_array(path: Path, *, has_data_slots: bool = False) -> ArrayValue:
    """From NumPy, MATLAB, Octave, HDF5 or text. Bits are the values 0 and 1."""
    values = read_values(path, MAX_ARRAY_VALUES, has_data_slots=has_data_slots)
    try:
        return _array_value(values)
    except InputError as error:
        raise InputError(f"{path} {error}") from None


def _array_value(value: Any) -> ArrayValue:
    if isinstance(value, ArrayValue):
        return value
    if isinstance(value, dict | list | tuple):
        value = _from_inline(value)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        raise InputError("should be an array of numbers")
    if not 0 < value.size <= MAX_ARRAY_VALUES:
        raise InputError(f"should hold 1 to {MAX_ARRAY_VALUES} values, not {value.size}")
    return ArrayValue(np.atleast_1d(np.squeeze(np.array(value, np.complex128))))


def _from_inline(value: Any) -> Complexes:
    shape, items = (
        (value.get("shape"), value.get("values")) if isinstance(value, dict) else (-1, value)
    )
    if not isinstance(items, list | tuple) or len(items) > MAX_ARRAY_VALUES:
        raise InputError(f"should list at most {MAX_ARRAY_VALUES} values")
    missing = ("none", "nan", ".nan", "(nan+0j)", "(nan+nanj)")
    flat = [np.nan if str(item).lower() in missing else complex(*gain_of(item)) for item in items]
    try:
        return np.array(flat, np.complex128).reshape(np.array(shape, int))
    except (TypeError, ValueError, OverflowError):
        raise InputError("has a shape that does not fit its values") from None


def _validated(value: Any) -> ArrayValue | None:
    return None if value is None else _array_value(value)


ArraySetting = Annotated[
    Any, PlainValidator(_validated), PlainSerializer(lambda array: array and array.inline()), OrNone
]
