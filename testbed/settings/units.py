"""Values typed with a unit, such as `915 MHz`. The end of a key's name says which unit it holds."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

Factors = dict[str, Decimal]
# Three digits of exponent are all that a float can use.
_QUANTITY = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*((?!e)(?:[^\W\d]|°)[^\d,]*)?", re.IGNORECASE
)
_LONGEST_QUANTITY = 64  # Letters. It bounds the time that the pattern takes.


@dataclass(frozen=True)
class Unit:
    label: str
    examples: str
    factors: Factors  # By each spelling, in lower case.


def _spelt(spellings: str, factor: float | str = 1) -> Factors:
    return dict.fromkeys(spellings.split(), Decimal(factor))


def _with_prefixes(spellings: Iterable[str]) -> Factors:
    """People write MHz in every case, so m is mega."""
    prefixes = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
    return {prefix + name: Decimal(size) for name in spellings for prefix, size in prefixes.items()}


def _time(label: str, size_s: str) -> Unit:
    in_s = _spelt("s sec second seconds") | _spelt("min", 60) | _spelt("ms msec", "1e-3")
    in_s |= _spelt("us μs usec", "1e-6") | _spelt("ns nsec", "1e-9")
    return Unit(label, "s, ms, µs or ns", {name: in_s[name] / Decimal(size_s) for name in in_s})


_HERTZ = _with_prefixes(["hz", "hertz", ""])
_SAMPLES = _HERTZ | _with_prefixes(["s/s", "sps", "sa/s", "samples/s"])
# Satellite receivers write a symbol rate as kS/s too.
_SYMBOLS = _SAMPLES | _with_prefixes(["sym/s", "symbol/s", "symbols/s", "bd", "baud"])
# The first end that fits a key is its unit.
_UNITS = {
    "sample_rate_hz": Unit("Hz", "Hz, kHz, MHz, kS/s or MS/s", _SAMPLES),
    "rate_hz": Unit("Hz", "Hz, kHz, MHz, ksym/s or baud", _SYMBOLS),
    "hz": Unit("Hz", "Hz, kHz, MHz or GHz", _HERTZ),
    "ppm_per_s": Unit("ppm/s", "ppm/s or ppb/s", _spelt("ppm/s") | _spelt("ppb/s", "1e-3")),
    "hz_per_s": Unit("Hz/s", "Hz/s or kHz/s", _with_prefixes(["hz/s"])),
    "s": _time("s", "1"),
    "ms": _time("ms", "1e-3"),
    "us": _time("µs", "1e-6"),
    "ns": _time("ns", "1e-9"),
    "db": Unit("dB", "dB", _spelt("db dbc")),
    "dbfs": Unit("dBFS", "dBFS", _spelt("dbfs db")),
    "ppm": Unit("ppm", "ppm or ppb", _spelt("ppm") | _spelt("ppb", "1e-3")),
    "deg": Unit("deg", "deg or rad", _spelt("deg degrees ° º") | _spelt("rad", 180 / math.pi)),
    "kmh": Unit(
        "km/h",
        "km/h, m/s or mph",
        _spelt("km/h kmh kph") | _spelt("m/s", "3.6") | _spelt("mph", "1.609344"),
    ),
    "mps": Unit("m/s", "m/s or km/s", _spelt("m/s mps") | _spelt("km/s", 1000)),
    "bytes": Unit("bytes", "bytes or KiB", _spelt("b byte bytes") | _spelt("kib", 1024)),
}


def number_text(text: str) -> str:
    """Undo what word processors do to a minus sign, and drop digit separators."""
    return text.strip().replace("−", "-").replace("–", "-").replace("_", "")


def unit_of(key: str) -> Unit | None:
    name = key.rpartition(".")[2]
    return next((unit for end, unit in _UNITS.items() if f"_{name}".endswith(f"_{end}")), None)


def without_unit(key: str, value: Any) -> Any:
    """Each quantity in `value` as the text of a number in the key's unit. All else is unchanged."""
    # In `decay_db_per_tap`, the unit is not the last word.
    if (unit := unit_of(key) or unit_of(key.partition("_per_")[0])) is None:
        return value
    if isinstance(value, str) and "," in value:
        return ",".join(without_unit(key, value.split(",")))
    if not isinstance(value, list | tuple):
        return _converted(value, unit)
    check_units_agree(key, value)
    return [_converted(item, unit) for item in value]


def _converted(value: Any, unit: Unit) -> Any:
    number, spelling = _quantity(value)
    if number is None or not spelling:
        return value
    if spelling in ("m", "mHz"):
        raise ValueError(f"{spelling} may be milli or mega; write it in {unit.examples}")
    if (factor := unit.factors.get(spelling.casefold().replace(" ", ""))) is None:
        raise ValueError(f"{spelling!r} is not a unit of this key; write it in {unit.examples}")
    return str(number * factor)


def check_units_agree(key: str, values: Iterable[Any]) -> None:
    """Whoever writes `[1, 2, 4 MHz]` or `1,5 MHz` does not mean 1 Hz."""
    if (unit := unit_of(key)) is None:
        return
    quantities = [_quantity(value) for value in values]
    bare = [number for number, spelling in quantities if number and not spelling]
    if bare and any(unit.factors.get(each.casefold(), 1) != 1 for _, each in quantities):
        raise ValueError(
            f"gives {bare[0]} no unit; give each value its own, and write decimals with a point"
        )


def _quantity(value: Any) -> tuple[Decimal | None, str]:
    is_short = isinstance(value, str) and len(value) <= _LONGEST_QUANTITY
    found = _QUANTITY.fullmatch(number_text(value)) if is_short else None
    return (Decimal(found[1]), found[2] or "") if found else (None, "")
