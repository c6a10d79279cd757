"""The base of every profile section, and values read the way people type them."""

import cmath
import re
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator

from testbed.settings.units import number_text as number_text
from testbed.settings.units import without_unit

MAX_ANTENNAS = 8
# A space that parts two numbers, as in MATLAB's [1 -0.5j]. The one in 1 - 0.5j does not.
_PARTING_SPACE = re.compile(r"[\d.ij)]\s+[-+]?[\d.(]|[\d.]\s+[-+][ij]", re.IGNORECASE)


class DoubtfulList(list[Any]):
    """A list whose text, such as `[1, 0,5]`, reads as well with decimal commas."""

    example = ""


class Section(BaseModel):
    """An immutable group of profile keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, DoubtfulList):
            raise ValueError(
                f"{value.example} may be one number or two; write decimals with a point, and a "
                "space after each comma"
            )
        return without_unit(info.field_name or "", value)


def gain_of(value: Any) -> tuple[float, float]:
    if isinstance(value, str) and _PARTING_SPACE.search(number_text(value)):
        raise ValueError(
            f"{value[:40]!r} may be one gain or several; put commas between gains, and no space "
            "inside one"
        )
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
    return None if isinstance(value, str) and _name(value) in ("none", "null") else value


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_whole_number)]
AnyCase = BeforeValidator(_name)
OrNone = BeforeValidator(_none)
