"""`frame.layout` as it is typed: a list of known parts, data parts and repeats."""

import difflib
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from testbed.dsp.arrays import Complexes
from testbed.link.constellation import constellation
from testbed.settings.array_setting import MAX_ARRAY_VALUES, ArrayValue
from testbed.settings.name_or_array import Inline, array_of, is_file_name, one_of, reason_of
from testbed.settings.section import Count, Number, Section

Modulation = Annotated[str, AfterValidator(lambda name: constellation(name).name)]
BitMapping = Annotated[Any, one_of("gray", "natural"), Inline]
_Size = Annotated[Count, Field(ge=1, le=MAX_ARRAY_VALUES)]

_SEQUENCE = re.compile(r"(barker|m-?sequence|zadoff-?chu)-?(\d{0,9})")
_SPELLINGS = {"b": "barker", "m": "m-sequence", "z": "zadoff-chu"}
_OF_BITS = {"modulation", "mapping"}
_OF_KNOWN = {"repeat", "rotation_deg", "scrambled"}
# The options that each kind of part takes.
_OPTIONS = {
    "data": {"repeat"} | _OF_BITS,
    "parts": {"repeat"},
    "known": _OF_KNOWN | _OF_BITS,
    "bits": _OF_KNOWN | _OF_BITS | {"differential"},
    "hex": _OF_KNOWN | _OF_BITS | {"differential"},
    "barker": _OF_KNOWN | {"length"},
    "m-sequence": _OF_KNOWN | _OF_BITS | {"length", "polynomial", "start"},
    "zadoff-chu": _OF_KNOWN | {"length", "root"},
}
_KINDS = "known", "bits", "hex", "data", "parts"
_MOST_DEPTH = 5


def holds_bits(values: Complexes) -> bool:
    """Whether all are 0, 1 or NaN."""
    return bool(np.all((values == 0) | (values == 1) | np.isnan(values)))


def _digits(value: Any, prefix: str, allowed: str) -> str:
    """Without their prefix, and the spaces or commas that group them."""
    if not isinstance(value, str):  # A number would have lost its leading zeros.
        raise ValueError("should be text, in quotes")
    text = "".join(word.removeprefix(prefix) for word in re.split(r"[\s,_]+", value.lower()))
    if not re.fullmatch(f"[{allowed}]+", text):
        raise ValueError(f"should hold only the digits {allowed}")
    return text


def _bits(value: Any) -> str | ArrayValue:
    if isinstance(value, str | int):
        return _digits(value, "0b", "0-1")
    if not holds_bits((array := array_of(value)).values):
        raise ValueError("should hold only the digits 0-1")
    return array


def _known(value: Any) -> str | ArrayValue:
    if not isinstance(value, str):
        return array_of([value] if isinstance(value, int | float | complex) else value)
    if value not in _SPELLINGS.values():
        raise ValueError(
            f"should be a list of values, a file with its extension, barker-13, m-sequence or "
            f"zadoff-chu, not {value[:40]!r}"
        )
    return value


def _exponents(value: Any) -> Any:
    """Also from text such as x^7 + x + 1."""
    if not isinstance(value, str):
        return value
    terms = value.lower().replace(" ", "").replace("**", "^").split("+")
    return [{"1": 0, "x": 1}.get(term, term.removeprefix("x").removeprefix("^")) for term in terms]


class Part(Section):
    known: Annotated[Any, PlainValidator(_known), Inline] = Field(None, validate_default=False)
    bits: Annotated[Any, PlainValidator(_bits), Inline] = Field(None, validate_default=False)
    hex: Annotated[str, PlainValidator(lambda text: _digits(text, "0x", "0-9a-f"))] | None = None
    data: _Size | None = None
    parts: tuple["Part", ...] | None = None
    repeat: _Size = 1
    modulation: Modulation | None = None
    mapping: BitMapping = Field(None, validate_default=False)
    rotation_deg: Number = Field(0, ge=-360, le=360)
    scrambled: bool = False
    differential: bool = False
    length: _Size | None = None
    root: Count = 1
    polynomial: Annotated[tuple[Count, ...], BeforeValidator(_exponents)] | None = None
    start: Annotated[str, PlainValidator(lambda text: _digits(text, "0b", "0-1"))] | None = None

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        kinds = [kind for kind in _KINDS if getattr(self, kind) is not None]
        if len(kinds) != 1:
            raise ValueError(
                f"should have just one of {', '.join(_KINDS)}; start each part with a dash"
            )
        kind = self.known if isinstance(self.known, str) else kinds[0]
        if unused := sorted(self.model_fields_set - {kinds[0]} - _OPTIONS[kind]):
            raise ValueError(f"{unused[0]} does not apply to {kind}")
        return self


def _part(tree: Any, place: str) -> Part:
    if isinstance(tree, Part):
        return tree
    if not isinstance(tree, Mapping):
        raise ValueError(f"part {place} should be a line such as '- data: 100'")
    keys = _spelt_out(_keys_of(tree))
    for key in keys.keys() - Part.model_fields.keys():
        nearest = difflib.get_close_matches(key[:40], Part.model_fields, 1, 0)[0]
        raise ValueError(f"part {place} has the unknown key {key[:40]!r}; did you mean {nearest}?")
    if "parts" in keys:
        keys["parts"] = parts_of(keys["parts"], f"{place}.")
    try:
        return Part.model_validate(keys)
    except ValidationError as error:
        key = "".join(map(str, error.errors()[0]["loc"][:1]))
        raise ValueError(f"part {place}: {key}{' ' * bool(key)}{reason_of(error)}") from None


def _keys_of(tree: Mapping[Any, Any]) -> dict[str, Any]:
    """`known: {hex: 1A}` is the same as `hex: 1A`."""
    keys = {str(key).strip().lower().replace("-", "_"): value for key, value in tree.items()}
    if isinstance(inner := keys.get("known"), Mapping) and "shape" not in inner:
        del keys["known"]
        keys |= _keys_of(inner)
    return keys


def _spelt_out(keys: dict[str, Any]) -> dict[str, Any]:
    """`known` may hold digits, or a sequence's length after its name."""
    if not isinstance(keys.get("known"), str):
        return keys
    text = keys.pop("known").strip().lower()
    if named := _SEQUENCE.fullmatch(re.sub(r"[\s_]+", "-", text)):
        return {"known": _SPELLINGS[text[0]]} | ({"length": named[2]} if named[2] else {}) | keys
    if re.fullmatch(r"[-+]?[01]?j|[-+]1|[01]", text):
        return {"known": [text]} | keys
    is_bits = re.fullmatch(r"(0b)?[01\s_]+", text)
    return {"hex" if text.startswith("0x") else "bits" if is_bits else "known": text} | keys


def parts_of(tree: Any, place: str = "") -> tuple[Part, ...]:
    if not isinstance(tree, list | tuple) or not tree:
        what = f"the parts of part {place[:-1]} " if place else ""
        raise ValueError(f"{what}should be a list, with a dash before each part")
    if place.count(".") > _MOST_DEPTH:
        raise ValueError(f"nests its repeats more than {_MOST_DEPTH} deep")
    return tuple(_part(each, f"{place}{number}") for number, each in enumerate(tree, 1))


def is_parts(tree: Any) -> bool:
    return isinstance(tree, list | tuple) and any(isinstance(t, Mapping | Part) for t in tree)


def as_typed(parts: tuple[Part, ...]) -> list[dict[str, Any]]:
    return [part.model_dump(mode="json", exclude_unset=True) for part in parts]


def with_files_read(tree: Any, read: Callable[[Any], ArrayValue], depth: int = 0) -> Any:
    """The same parts, with each file's name replaced by what it holds."""
    if not is_parts(tree) or depth > _MOST_DEPTH:
        return tree

    def loaded(key: str, value: Any) -> Any:
        if key == "parts":
            return with_files_read(value, read, depth + 1)
        is_file = isinstance(value, os.PathLike) or (isinstance(value, str) and is_file_name(value))
        return read(value) if is_file and key in ("known", "bits", "mapping") else value

    return [
        {key: loaded(key, value) for key, value in _keys_of(part).items()}
        if isinstance(part, Mapping)
        else part
        for part in tree
    ]


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.lower() == "none")


def _layout(value: Any) -> tuple[Part, ...] | None:
    return None if _is_none(value) else parts_of(value)


def _scrambler(value: Any) -> tuple[Part, ...] | ArrayValue | None:
    if _is_none(value):
        return None
    return parts_of(value) if is_parts(value) else array_of(value)


def _stored(value: tuple[Part, ...] | ArrayValue | None) -> Any:
    return value.inline() if isinstance(value, ArrayValue) else value and as_typed(value)


Layout = Annotated[Any, PlainValidator(_layout), PlainSerializer(_stored)]
Scrambler = Annotated[Any, PlainValidator(_scrambler), PlainSerializer(_stored)]
