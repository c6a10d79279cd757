"""The one small array in a file that a profile names: symbols, bits or taps."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.settings.arrays.cells import tidied
from testbed.settings.arrays.formats import ARRAY_FORMATS, NPY, TEXT, damage_reported, head_of
from testbed.settings.arrays.spool import check_text_size
from testbed.settings.arrays.table import Table
from testbed.settings.arrays.variables import Variable, named_pairs, part_names
from testbed.settings.encoding import open_text, text_in

_LETTERS_A_VALUE = 64  # NumPy gives a complex one 60.
_MOST_TEXT_BYTES = 2**28  # Text is read whole.
_BIT_LINE = re.compile(r"""[01\s_,;"']*""")
_EMPTY_CELL = re.compile(r"(^|[,;\t]) *[,;\t]")
_MOST_BITS_A_SYMBOL = 8
_LEAST_PAIRS = 12  # Fewer rows say too little about what they are.
# Blank lines that merely set a text out come singly, or in twos and threes.
_BLANK_CELLS = re.compile(r"\S[ \t]*(\n[ \t]*){5}")
_EMPTY_ROW = re.compile(r'^[ \t]*(""|[,;\t])[,;" \t]*$', re.MULTILINE)


def read_values(path: Path, most: int, *, has_data_slots: bool) -> NDArray[Any]:
    """In a table that `has_data_slots`, an empty row is one. In any other it is doubtful."""
    head = head_of(path)
    found = next((each for each in ARRAY_FORMATS if each.recognises(path, head)), None)
    if found is None and text_in(head) is None:
        found = next((each for each in ARRAY_FORMATS if path.suffix.lower() in each.suffixes), None)
        if found in (None, TEXT):
            return _byte_bits(path, most)
    with damage_reported(path, (found := found or TEXT).name):
        if found is not TEXT:
            if (contents := found.read(path)).warnings:
                raise InputError(f"{path} is cut short; save it again")
            variables = contents.variables
        else:
            check_text_size(path, min(_LETTERS_A_VALUE * most, _MOST_TEXT_BYTES))
            with open_text(path) as file:
                text = file.read()
            if (bits := _bits(text)) is not None:
                return bits
            variables = _table(path, text, most, has_data_slots)
        variable = _only_array(path, variables)
        if (size := math.prod(variable.shape)) > most:
            raise InputError(f"{path} should hold 1 to {most} values, not {size}")
        values = np.asarray(variable.load()[()])
    if names := part_names(values.dtype):
        return np.asarray(values[names[0]] + 1j * values[names[1]])
    # A .npy can hold complex values, so its two columns are what they seem.
    return values if found is NPY else _joined_if_plain(values)


def holds_bytes(path: Path) -> bool:
    """Whether it is in no format at all. Bytes may spell text, which a name in .bin then tells."""
    head, suffix = head_of(path), path.suffix.lower()
    formats = (each for each in ARRAY_FORMATS if each is not TEXT)
    if not head or any(each.recognises(path, head) or suffix in each.suffixes for each in formats):
        return False
    text = text_in(head)
    return text is None or (suffix == ".bin" and not _BIT_LINE.fullmatch(text))


def _byte_bits(path: Path, most: int) -> NDArray[np.uint8]:
    """A byte for each bit, as GNU Radio writes them."""
    with path.open("rb") as file:
        bits = np.frombuffer(file.read(most + 1), np.uint8)
    if bits.max() > 1:
        raise InputError(f"{path} is not NumPy, MATLAB, HDF5 or text; save it as one of them")
    if len(bits) > most:
        raise InputError(f"{path} should hold 1 to {most} values, not {path.stat().st_size}")
    return bits


def _bits(text: str) -> NDArray[np.uint8] | None:
    """Lines of one length are rows, unless each is as short as a symbol or a byte."""
    lines = [line for line in map(tidied, text.splitlines()) if line.strip()]
    titles = next((n for n, line in enumerate(lines) if not re.search(r"[^\W\d]{2}", line)), 0)
    if _has_gaps(text) or any(re.search("nan|#", line.lower()) for line in lines[:titles]):
        return None
    lines = lines[titles:]
    is_plain = all(_BIT_LINE.fullmatch(line) and not _EMPTY_CELL.search(line) for line in lines)
    rows = [re.sub("[^01]", "", line) for line in lines]
    if not is_plain or not any(rows):
        return None
    bits = np.frombuffer("".join(rows).encode(), np.uint8) - ord("0")
    is_matrix = len(set(map(len, rows))) == 1 and len(rows[0]) > _MOST_BITS_A_SYMBOL
    return bits.reshape(len(rows), -1) if is_matrix else bits


def _has_gaps(text: str) -> bool:
    """Whether its empty rows stand for data symbols. They do not beside a written NaN."""
    if re.search(r"\bnan", text, re.IGNORECASE):
        return False
    return bool(_EMPTY_ROW.search(text) or _BLANK_CELLS.search(text))


def _table(path: Path, text: str, most: int, has_data_slots: bool) -> dict[str, Variable]:
    table = Table(path, keeps_gaps=_has_gaps(text) or bool(_EMPTY_CELL.search(text)))
    blocks, rows = [], 0
    for block in table.blocks():
        blocks.append(block)
        if (rows := rows + len(block)) > most:
            raise InputError(f"{path} should hold 1 to {most} values, but has more rows than that")
    if table.warnings:
        raise InputError(table.warnings[0].rpartition(". ")[0] + "; mend or remove that line")
    values = np.concatenate(blocks)
    variables = table.variables(values)
    # Where each row is a whole frame, an empty one moves no symbol.
    is_column = all(math.prod(each.shape[1:]) <= 2 for each in variables.values())
    if is_column and not has_data_slots and _has_gaps(text) and np.isnan(values).all(axis=1).any():
        raise InputError(
            f"{path} has empty rows, which may part frames or stand for unknown values; remove "
            "them, or write NaN in them"
        )
    return variables


def _only_array(path: Path, variables: dict[str, Variable]) -> Variable:
    """Single numbers beside it are settings. Of several arrays, it has the file's own name."""
    if len(variables) == 1:
        return next(iter(variables.values()))
    arrays = {
        name: each
        for name, each in variables.items()
        if each.size > 1 or (each.dtype.kind == "b" and math.prod(each.shape) > 1)
    }
    if len(arrays) == 2:
        arrays = named_pairs(arrays) or arrays
    if len(arrays) == 1 or path.stem in arrays:
        return arrays.get(path.stem) or next(iter(arrays.values()))
    listed = ", ".join(f"{name} ({each.description})" for name, each in [*arrays.items()][:30])
    raise InputError(
        f"{path} holds {listed or 'no array of numbers'}; save the one array that is meant in a "
        "file of its own"
    )


def _joined_if_plain(values: NDArray[Any]) -> NDArray[Any]:
    """Two real columns are I and Q if they look like symbols, not like responses of two taps."""
    if values.dtype.kind not in "iuf" or values.shape[1:] != (2,) or len(values) < _LEAST_PAIRS:
        return values
    joined = np.ascontiguousarray(values, float).view(complex)[:, 0]
    if not np.isfinite(joined).all():
        return joined
    if np.isin(values, (0, 1)).all():
        return values.ravel()
    has_few_levels = 2 * len(np.unique(np.abs(values))) <= len(values)
    return joined if has_few_levels or np.allclose(abs(joined), abs(joined[0]), 0.01) else values
