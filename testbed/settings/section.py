"""The base of every profile section, and values read the way people type them."""

import cmath
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """An immutable group of profile keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True
    )


def number_text(text: str) -> str:
    """Undo what word processors do to a minus sign, and drop digit separators."""
    return text.strip().replace("−", "-").replace("–", "-").replace("_", "")


def gain_of(value: Any) -> tuple[float, float]:
    try:
        if isinstance(value, list | tuple):
            real, imaginary = (float(number_text(str(part))) for part in value)
            gain = complex(real, imaginary)
        else:
            gain = complex(number_text(str(value)).replace(" ", "").lower().replace("i", "j"))
        if cmath.isfinite(gain) and abs(gain) < 1e100:
            return gain.real, gain.imag
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{str(value)[:40]!r} is not a gain; write 0.5, 0.5-0.2j or [0.5, -0.2]")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return number_text(value) if isinstance(value, str) else value


def _whole_number(value: Any) -> Any:
    value = _number(value)
    if not isinstance(value, str):
        return value
    try:
        exact = Decimal(value)
    except InvalidOperation:
        return value
    # The size check keeps 1e999999999 from being expanded.
    is_whole = exact.is_finite() and exact.adjusted() < 30 and exact == exact.to_integral_value()
    return int(exact) if is_whole else value


def _name(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _none(value: Any) -> Any:
    return None if _name(value) in ("none", "null") else value


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_whole_number)]
AnyCase = BeforeValidator(_name)
OrNone = BeforeValidator(_none)
