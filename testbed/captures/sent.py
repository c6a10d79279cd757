"""`capture.sent`: a PRBS by name, packed bytes, or any number of bits or symbols."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from testbed.coding.prbs import PRBS
from testbed.errors import InputError
from testbed.settings.array_setting import MAX_ARRAY_VALUES, ArrayValue
from testbed.settings.arrays.values import holds_bytes, read_values
from testbed.settings.name_or_array import array_of
from testbed.settings.section import OrNone

_PRBS_NAME = re.compile(r"\s*(?:prbs|pn)[-_ ]?(\d+)\s*", re.IGNORECASE)
_MOST_VALUES = 2**40


@dataclass(frozen=True, eq=False)
class LongValues:
    """As they lie in their file, which is mapped and not read."""

    values: NDArray[Any]
    is_packed: bool = False

    def __repr__(self) -> str:
        return f"{self.values.size:,} {'bytes' if self.is_packed else 'values'}"


def names_a_prbs(value: object) -> bool:
    return isinstance(value, str) and bool(_PRBS_NAME.fullmatch(value))


def load_sent(path: Path) -> ArrayValue | LongValues:
    if not holds_bytes(path):
        try:
            return _values(read_values(path, _MOST_VALUES, has_data_slots=False))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path} {error}") from None
    values = np.memmap(path, np.uint8, "r")
    return LongValues(values, is_packed=True) if values.max() > 1 else _values(values)


def _values(values: Any) -> ArrayValue | LongValues:
    is_numbers = isinstance(values, np.ndarray) and values.dtype.kind in "biufc"
    is_long = is_numbers and values.size > MAX_ARRAY_VALUES
    return LongValues(values.squeeze()) if is_long else array_of(values)


def _sent(value: Any) -> str | ArrayValue | LongValues | None:
    if isinstance(value, bytes | bytearray) and value:
        return LongValues(np.frombuffer(value, np.uint8), is_packed=True)
    if not isinstance(value, str):
        return value if isinstance(value, LongValues | None) else _values(value)
    if (named := _PRBS_NAME.fullmatch(value)) is None or f"prbs-{named[1]}" not in PRBS:
        raise ValueError(f"should be a file, or one of {', '.join(PRBS)}")
    return f"prbs-{named[1]}"


def _stored(value: object) -> object:
    return value.inline() if isinstance(value, ArrayValue) else value and str(value)


SentSetting = Annotated[Any, PlainValidator(_sent), PlainSerializer(_stored), OrNone]
