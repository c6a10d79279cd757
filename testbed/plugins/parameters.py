"""Names that carry parameters, such as `iterated-soft(damping=0.3)+true`."""

import ast
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from testbed.errors import InputError

MOST_LETTERS = 300
_SPELLING = re.compile(r"([^()+]*?)\s*(\+\w+)?\s*(?:\((.*)\))?\s*(\+\w+)?", re.DOTALL)
_PIECE = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|.""", re.DOTALL)
_WORD = re.compile(r"[^\W\d][\w./-]*")
_KEYWORDS = {"true": True, "false": False, "none": None, "null": None}


@dataclass(frozen=True)
class Spelling:
    head: str
    parameters: Mapping[str, Any]
    suffix: str = ""

    @classmethod
    def of(cls, name: str) -> Self:
        if len(name) > MOST_LETTERS:
            raise InputError(f"a name with its parameters may have {MOST_LETTERS} characters")
        if not (match := _SPELLING.fullmatch(name.strip())):
            raise InputError(f"cannot read {name!r}; write it as name(key=value, key=value)")
        parameters = {}
        for item in filter(str.strip, items_of([match[3] or ""])):
            key, equals, text = (part.strip() for part in item.partition("="))
            if not (equals and text and key.isidentifier()):
                raise InputError(
                    f"write each parameter of {match[1]} as key=value, with a point in a decimal "
                    f"number; {item.strip()!r} is not one"
                )
            if key in parameters:
                raise InputError(f"{match[1]} is given {key} twice")
            parameters[key] = value_of(text)
        return cls(match[1], parameters, (match[2] or match[4] or "").lower())

    def __str__(self) -> str:
        listed = ", ".join(f"{key}={text_of(value)}" for key, value in self.parameters.items())
        return self.head + f"({listed})" * bool(listed) + self.suffix

    def with_parameter(self, key: str, value: Any) -> Self:
        return replace(self, parameters={**self.parameters, key: value_of(value)})

    def without(self, keys: Iterable[str]) -> Self:
        left_out = set(keys)
        kept = {key: value for key, value in self.parameters.items() if key not in left_out}
        return replace(self, parameters=kept)


def items_of(values: Iterable[Any]) -> Iterator[Any]:
    """Cuts texts at the commas outside brackets, and joins what a YAML list cut inside them."""
    text, depth = "", 0
    for value in values:
        if type(value) is not str:
            yield value
            continue
        for piece in (*_PIECE.findall(value), ","):
            depth += (piece in "([") - (piece in ")]")
            if piece == "," and depth <= 0:
                yield text
                text, depth = "", 0
            else:
                text += piece
    if text:
        yield text.removesuffix(",")


def value_of(given: Any) -> Any:
    """A number, a flag, none, a word or quoted text, or a list of those. Nothing is run."""
    text = (given if isinstance(given, str) else text_of(given)).strip().replace("−", "-")
    if text.lower() in _KEYWORDS:
        return _KEYWORDS[text.lower()]
    if text[:1] + text[-1:] in ("[]", "()"):
        items = [value_of(item) for item in items_of([text[1:-1]]) if item.strip()]
        return items[0] if text[0] == "(" and len(items) == 1 and "," not in text else items
    failures = ValueError, SyntaxError, TypeError, MemoryError, RecursionError
    with suppress(*failures), warnings.catch_warnings(action="ignore"):
        value = ast.literal_eval(text)
        if isinstance(value, int | float | complex | str):
            return value
    with suppress(ValueError):
        if not math.isnan(float(text)):  # Such as inf, or 007.
            return float(text)
    return text


def text_of(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        # Round, since a YAML list of names could not hold square ones.
        return f"({', '.join(map(text_of, value))}{',' * (len(value) == 1)})"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value if _WORD.fullmatch(value) and value_of(value) == value else repr(value)
    if not isinstance(value, int | float | complex):
        raise InputError(
            f"a parameter in a name is a number, a flag, text or a list, not {type(value).__name__}"
        )
    return repr(value).strip("()")
