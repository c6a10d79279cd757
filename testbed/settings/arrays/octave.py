"""What Octave's `save` writes by default: text, with `# name:` and `# type:` before each value."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.settings.arrays.spool import BLOCK_LETTERS, check_text_size, spooled
from testbed.settings.arrays.variables import Contents, Variable
from testbed.settings.encoding import encoding_of, open_text

_START = re.compile(r"^[#%] name: .*\s+[#%] type: ", re.MULTILINE)
_BINARY_MAGICS = b"Octave-1-L", b"Octave-1-B"
_NUMERIC = re.compile(
    r"(?:global )?(?:(u?int\d+|float) )?(complex )?(?:bool )?(scalar|matrix|bool)"
)
_AS_SPACES = str.maketrans("(),", "   ")


@dataclass
class _Container:
    """A struct or a cell, whose members follow it."""

    name: str
    members: int
    seen: int = 0


def is_octave(path: Path, head: bytes) -> bool:
    text = head.decode(encoding_of(head), "replace")
    is_text = text.lstrip().startswith(("#", "%")) and _START.search(text) is not None
    return is_text or head.startswith(_BINARY_MAGICS)


def read_octave(path: Path) -> Contents:
    """Every full numeric array. A struct's fields have dotted names."""
    with path.open("rb") as start:
        if start.read(10) in _BINARY_MAGICS:
            raise InputError(f"{path} is in Octave's own binary format; save it with -v7 or -text")
    check_text_size(path)
    variables: dict[str, Variable] = {}
    inside: list[_Container] = []
    with open_text(path) as file:
        for fields, shape, lines in _values(file):
            while inside and inside[-1].seen >= inside[-1].members:
                inside.pop()
            name, kind = fields["name"], fields.get("type", "")
            if inside:
                inside[-1].seen += 1
                name = inside[-1].name + (
                    f"{{{inside[-1].seen}}}" if name[0] == "<" else f".{name}"
                )
            if kind.endswith(("struct", "cell")):
                inside.append(_Container(name, int(fields.get("length", math.prod(shape)))))
            elif found := _NUMERIC.fullmatch(kind):
                values = spooled(_numbers(lines), _component(found[1]))
                values = values.view(np.result_type(values, np.complex64)) if found[2] else values
                if values.size != math.prod(shape):
                    raise InputError(
                        f"{path} is cut short or damaged: {name[:40]} has {values.size:,} of its "
                        f"{math.prod(shape):,} values; save it again"
                    )
                array = values.reshape(shape, order="F" if "ndims" in fields else "C")
                variables[name] = Variable.held(array)
    return Contents("Octave text", variables, by_columns=True)


def _values(file: Iterator[str]) -> Iterator[tuple[dict[str, str], tuple[int, ...], Iterator[str]]]:
    """For each value: its `# key: text` lines, its shape, and the lines of its numbers."""
    count = 0

    def value_number(line: str) -> int:
        nonlocal count
        count += line.startswith("name: ", 2)
        return count

    for number, lines in groupby(filter(str.strip, file), value_number):
        fields: dict[str, str] = {}
        shape: tuple[int, ...] = ()
        first: list[str] = []
        for line in lines if number else ():
            if line.startswith(("#", "%")):
                key, _, text = line[1:].partition(":")
                fields.setdefault(key.strip(), text.strip())
            elif "ndims" in fields and not shape:
                shape = tuple(map(int, line.split()))
            else:
                first = [line]
                break
        if "rows" in fields:
            shape = int(fields["rows"]), int(fields["columns"])
        if "name" in fields:
            yield fields, shape, chain(first, lines)


def _numbers(lines: Iterator[str]) -> Iterator[NDArray[Any]]:
    block, letters = [], 0
    for line in chain(lines, [""]):
        block.append(line)
        letters += len(line)
        if letters >= BLOCK_LETTERS or not line:
            text = "".join(block).translate(_AS_SPACES).replace("NA", "nan").replace("\n", " ")
            if text.strip():
                yield np.loadtxt([text], ndmin=1)
            block, letters = [], 0


def _component(word: str | None) -> np.dtype[Any]:
    return np.dtype({None: "float64", "float": "float32"}.get(word, word))
