"""How a line of text parts into numbers, and which way a given file does it."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

Kind = Literal["number", "word", "junk"]

_DELIMITERS = ";", "\t", ",", "|", " "  # Of two that read a file equally well, the first wins.
_JUDGED_CELLS = 32  # Of each line. A file of one row can have millions.
_JUDGED_LETTERS = 4096
_MISSING = {"", "na", "n/a", "#n/a", "none", "null"}
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?](?=\s*($|[,;\t]))")  # Such as #DIV/0!
_COMMENT = re.compile(rf"(^|\s)(?!{_FAILED_FORMULA.pattern})(#(?!N/A)|%|//|!).*")
_BRACKETED_REAL = re.compile(r"\([\d.]+\)")  # A spreadsheet may write a negative value so.
_ENDS_IN_DECIMAL = re.compile(r"\s-?\d+\.\d+$")
_REAL = r"[-+]?(?:[\d.]+(?:e[-+]?\d+)?|nan|inf)"
_BRACKETED_PAIR = re.compile(rf"\(\s*({_REAL})\s*,\s*({_REAL})\s*\)", re.IGNORECASE)
# Spaces after the sign show that it joins two parts; those in `1 -2j` part two values.
_LOOSE_SIGN = re.compile(r"(?<=[\d.nN]) *([-+]) +(?=(?:-?[\d.][\d.eE+-]*|NaN)?[ij](?![a-z]))")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_NUMBER_START = re.compile(r"[-+(.\s]*\d")
_DATE_OR_TIME = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_PLAIN_LETTERS = str.maketrans("−–\u00a0[]\x1a", "--    ")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    has_decimal_commas: bool = False
    word_columns: tuple[int, ...] = ()  # Such as a time of day, or a label. They are left out.

    def cells(self, line: str) -> list[str]:
        """Of a line that `tidied` gave."""
        if '"' in line:
            spaced = line.strip() if self.delimiter == " " else line
            cells = next(csv.reader([spaced], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(None if self.delimiter == " " else self.delimiter)
        if self.has_decimal_commas and "," in line:
            cells = [_DECIMAL_COMMA.sub(".", cell) for cell in cells]
        return [cell.strip(" \t'") for cell in cells]

    def outline(self, line: str) -> tuple[Kind, ...] | None:
        """The kinds of its first cells, or None if they are all empty."""
        cells = self.cells(line[:_JUDGED_LETTERS])[:_JUDGED_CELLS]
        return tuple(map(kind_of, cells)) if any(cells) else None


def tidied(line: str) -> str:
    """Without its comment and brackets, and with each complex value as one cell."""
    line = _COMMENT.sub("", line.rstrip("\n").translate(_PLAIN_LETTERS))
    if "(" in line:
        line = _BRACKETED_PAIR.sub(r"\1+\2j", line)
    return _LOOSE_SIGN.sub(r"\1", line) if "i" in line or "j" in line else line


def number_of(cell: str) -> complex | None:
    """NaN for an empty cell, and None for one that is no number."""
    try:
        return float(cell)
    except ValueError:
        text = cell.lower().strip("()").replace("+-", "-").replace("++", "+")
    if text in _MISSING:
        return math.nan
    if _BRACKETED_REAL.fullmatch(cell):
        return None
    try:
        # Alone, an I is a column's name.
        return complex(f"{text[:-1]}j" if text.endswith("i") and text != "i" else text)
    except ValueError:
        return None


def kind_of(cell: str) -> Kind:
    """Junk is a damaged number, or a line of YAML. Leaving it out would change the signal."""
    if number_of(cell) is not None:
        return "number"
    is_junk = _NUMBER_START.match(cell) and not _DATE_OR_TIME.search(cell)
    is_yaml = cell.endswith(":") or cell == "-"
    return "junk" if is_junk or is_yaml or _FAILED_FORMULA.match(cell) else "word"


def is_damaged_row(cells: list[str]) -> bool:
    """Whether the line above the first good row is a bad one, and no title."""
    filled = [cell for cell in cells if cell]
    others = [cell for cell in filled if kind_of(cell) != "number"]
    if any(map(_FAILED_FORMULA.match, others)):
        return True
    if 0 < len(others) < len(filled) and all(map(_ENDS_IN_DECIMAL.search, others)):
        return True
    has_words = "word" in map(kind_of, others) or re.search(r"[^\W\d]{3}", "".join(filled))
    return bool(filled) and not has_words


def dialect_of(lines: list[str]) -> tuple[Dialect, tuple[Kind, ...], int] | None:
    """The one that finds the most numbers, a row's outline in it, and how many numbers."""
    text, best_score, best = "\n".join(line[:_JUDGED_LETTERS] for line in lines), 0.0, None
    for delimiter in _DELIMITERS:
        if delimiter not in text and delimiter != " ":
            continue
        outlines = Counter(map(Dialect(delimiter, True).outline, lines))
        for outline, rows in outlines.items():
            if outline is None or "junk" in outline:
                continue
            numbers = outline.count("number")
            if (score := rows * (numbers - outline.count("word") / 2)) > best_score:
                best_score, best = score, (delimiter, outline, rows * numbers)
    if best is None:
        return None
    delimiter, outline, count = best
    rows_seen = [
        Dialect(delimiter).cells(line[:_JUDGED_LETTERS])[:_JUDGED_CELLS]
        for line in lines
        if Dialect(delimiter, True).outline(line) == outline
    ]
    if delimiter == "," and _is_one_decimal_column(rows_seen):
        return Dialect(";", True), ("number",), count // 2
    words = tuple(place for place, kind in enumerate(outline) if kind == "word")
    return Dialect(delimiter, _has_decimal_commas(rows_seen), words), outline, count


def _is_one_decimal_column(rows: list[list[str]]) -> bool:
    """`-1,25` may be I and Q. Decimals have no sign, and only they start with 0, as in `0,05`."""
    pairs = [row for row in rows if len(row) == 2]
    if not pairs or not all(re.fullmatch(r"-?\d+,\d+([eE]\S+)?", ",".join(row)) for row in pairs):
        return False
    return any(whole == "-0" or re.match(r"0\d", decimals) for whole, decimals in pairs)


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    for column in zip(*rows, strict=True):
        marked = [cell for cell in column if "," in cell or "." in cell]
        has_hundreds = any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in column)
        if marked and has_hundreds and all(map(_THOUSANDS.fullmatch, marked)):
            raise ValueError(
                f"{marked[0]} may be a decimal or thousands; save it with plain digits"
            )
    # After whole numbers alone, a later comma is more likely to mark thousands, and is refused.
    cells = [cell for row in rows for cell in row]
    return any("," in cell for cell in cells) or not any(re.search(r"\d\d", cell) for cell in cells)
