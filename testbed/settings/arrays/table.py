"""Numbers in rows and columns of text, as spreadsheets, instruments and scripts write them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.memory import check_memory
from testbed.settings.arrays.cells import Dialect, dialect_of, is_damaged_row, number_of, tidied
from testbed.settings.arrays.spool import BLOCK_LETTERS, check_text_size, spooled
from testbed.settings.arrays.time_column import Steps, is_rising
from testbed.settings.arrays.variables import Contents, Variable, named_pairs
from testbed.settings.encoding import open_text, text_in
from testbed.settings.units import without_unit

_JUDGED_LINES = 400  # An instrument's settings can fill the first hundred or two.
_LEAST_NUMBERS = 16  # Raw samples never spell so many by chance.
_MOST_FOOTER_LINES = 20
_BYTES_A_LETTER = 60  # While one long line is parsed, as Python's strings and numbers.
_AXIS_NAME = re.compile(r"\W*(t|n|time\w*|index|idx|sample|seconds)\W*([(\[_ ].*)?", re.IGNORECASE)
_PROBED_ROWS = 1000
_MOST_JUDGED_LETTERS = 4096
_WHOLE_CELL = re.compile(r"(^|[\s,;])-?\d+($|[\s,;])")
_PYTHONS_WHOLE = re.compile(r"\d\.0(?!\d)|\dj\)")
_SETTING = re.compile(r"\W*([a-z][\w ]*?)[\"\s]*[:=,;\t][\"\s]*(\d.*)", re.IGNORECASE)
_LEAST_PLAIN_RATE_HZ = 1000  # A smaller number with no unit may well be in kHz or MHz.


def is_table(path: Path, head: bytes) -> bool:
    lines = [line for line in map(tidied, (text_in(head) or "").splitlines()) if line.strip()]
    try:
        found = dialect_of(lines[:_JUDGED_LINES])
    except ValueError:  # Its numbers are doubtful, as reading it will say.
        return True
    except csv.Error:
        return False
    return found is not None and found[2] >= _LEAST_NUMBERS


def read_table(path: Path) -> Contents:
    """For samples, where an empty row means nothing."""
    check_text_size(path)
    table = Table(path)
    values = spooled(table.blocks(), np.complex64).reshape(-1, table.width)
    variables = table.variables(values) | table.settings()
    return Contents("text", variables, warnings=table.warnings, rows_per_s=table.rows_per_s)


class Table:
    """Titles come first, perhaps ending in the columns' names. Every later row must fit."""

    def __init__(self, path: Path, *, keeps_gaps: bool = False) -> None:
        """`keeps_gaps` makes an empty row a row of NaN."""
        self._path, self._keeps_gaps = path, keeps_gaps
        self.warnings: list[str] = []
        self.rows_per_s: float | None = None
        self._is_complex = False
        self._steps = Steps()
        self._misfits: list[str] = []
        with open_text(path) as file:
            filled = ((n, line) for n, line in enumerate(file) if line.strip(' \t\n,;"'))
            lines = {number: self._checked(line) for number, line in islice(filled, _JUDGED_LINES)}
        tidy = {number: tidied(line) for number, line in lines.items()}
        if (found := dialect_of(list(tidy.values()))) is None:
            raise InputError(f"{path} holds no samples or symbols: no line is a row of numbers")
        self._dialect, outline, _ = found
        first = next(n for n, line in tidy.items() if self._dialect.outline(line) == outline)
        cells = self._dialect.cells(tidy[first])
        self._cell_count = len(cells)
        self.width = len(cells) - len(self._dialect.word_columns)
        self._titles = [line for number, line in lines.items() if number < first]
        self._start = max((number + 1 for number in lines if number < first), default=0)
        # pandas numbers the columns, after an empty name for its index.
        if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
            self._titles, self._start = ["index"], first + 1
        elif not self._titles and _are_column_numbers(cells, list(tidy.values())[1:]):
            self._start = first + 1
        elif self._titles and is_damaged_row(cells := self._dialect.cells(tidy[self._start - 1])):
            raise InputError(self._misfit(self._start, cells))

    def blocks(self) -> Iterator[NDArray[Any]]:
        """(rows, width) each."""
        with open_text(self._path) as file:
            number = sum(1 for _ in islice(iter(file.readline, ""), self._start))
            while lines := file.readlines(BLOCK_LETTERS):
                self._checked(lines[-1])
                block = self._plain_block(lines)
                block = self._any_block(lines, number) if block is None else block
                self._steps.add(block.real)
                yield block
                number += len(lines)
        if self._misfits:
            self.warnings.append(f"{self._misfits[0]}. The rest of the file was left out.")

    def variables(self, values: NDArray[Any]) -> dict[str, Variable]:
        """Columns that are named as I and Q, or else one matrix, without any time or index."""
        values = values if self._is_complex else values.real
        names = self._names()
        self._note_times(names)
        if pairs := named_pairs({n: Variable.held(c) for n, c in zip(names, values.T)}):  # noqa: B905
            return pairs
        # Signals may lie in rows, under their times.
        if len(values) in (2, 3) and is_rising(values[0].real):
            return {"": Variable.held(values[1:])}
        probes = values[:: max(1, len(values) // _PROBED_ROWS)]
        is_empty = np.isnan(probes).all(axis=0)
        start, stop = 0, self.width
        # In a wide table, empty columns are symbols. Only a delimiter that ends each row is not.
        if len(values) > self.width:
            while stop > 1 and is_empty[stop - 1]:
                stop -= 1
            while start + 1 < stop and is_empty[start]:
                start += 1
        elif stop > 1 and is_empty[-1] and not is_empty[-2] and not self._keeps_gaps:
            stop -= 1
        is_axis = [
            bool(names and _AXIS_NAME.fullmatch(names[place])) or self._steps.rises(place)
            for place in range(stop if len(values) > 1 else 0)
        ] or [False] * stop
        while start + 1 < stop and is_axis[start]:
            start += 1
        while start + 1 < stop and is_axis[stop - 1]:
            stop -= 1
        return {"": Variable.held(values[:, start:stop])}

    def settings(self) -> dict[str, Variable]:
        """The titles that give a rate, such as `Sample rate: 2 MS/s`."""
        rates = {}
        for found in filter(None, (_SETTING.match(line[:200]) for line in self._titles)):
            text = re.sub(r'[\s,;"]+', " ", found[2]).strip()
            with suppress(ValueError):
                if (rate_hz := float(without_unit("sample_rate_hz", text))) >= _LEAST_PLAIN_RATE_HZ:
                    rates[found[1].replace(" ", "_")] = Variable.held(np.array(rate_hz))
        return rates

    def _note_times(self, names: list[str]) -> None:
        for place in dict.fromkeys((0, 1 % self.width, self.width - 1)):
            if self.width == 1 or not self._steps.rises(place):
                continue
            if self._steps.jumps(place):
                self.rows_per_s = None
                self.warnings.append(
                    f"The times or numbers in column {place + 1} of {self._path.name} jump, so "
                    "rows may be missing."
                )
                return
            name = names[place] if names else ""
            self.rows_per_s = self.rows_per_s or self._steps.rows_per_s(place, name)

    def _names(self) -> list[str]:
        title = self._titles[-1].strip("\n").lstrip("#%/! ") if self._titles else ""
        delimiters = self._dialect.delimiter, ",", " "
        for names in chain.from_iterable(
            (cells, ["index", *cells]) for cells in (Dialect(d).cells(title) for d in delimiters)
        ):
            if title and len(names) == self._cell_count:
                return [n for at, n in enumerate(names) if at not in self._dialect.word_columns]
        return []

    def _checked(self, line: str) -> str:
        if len(line) > BLOCK_LETTERS:
            check_memory(_BYTES_A_LETTER * len(line), str(self._path), "save it in columns")
        return line

    def _plain_block(self, lines: list[str]) -> NDArray[Any] | None:
        """NumPy's parser is ten times as fast, but knows only rows of plain real numbers."""
        dialect = self._dialect
        if self._keeps_gaps or self._misfits or dialect.word_columns or not lines[0].strip():
            return None
        if dialect.has_decimal_commas and dialect.delimiter != ",":
            lines = [line.replace(",", ".") for line in lines]
        try:
            block = np.loadtxt(lines, float, None, dialect.delimiter.strip(" ") or None, ndmin=2)
        except ValueError:
            return None
        return block if block.shape[1] == self.width else None

    def _any_block(self, lines: list[str], lines_before: int) -> NDArray[Any]:
        rows, words = [], self._dialect.word_columns
        for number, line in enumerate(lines, lines_before + 1):
            cells = self._dialect.cells(tidied(line))
            if not any(cells):
                if self._keeps_gaps and not line.strip(' \t\n,;"'):
                    rows.append([complex("nan")] * self.width)
                continue
            row = [number_of(cell) for place, cell in enumerate(cells) if place not in words]
            fits = len(cells) == self._cell_count and None not in row
            if not fits:
                self._misfits.append(self._misfit(number, cells))
            # A footer, or a last row that was cut short, loses nothing from the middle.
            if self._misfits and (fits or len(self._misfits) > _MOST_FOOTER_LINES):
                raise InputError(f"{self._misfits[0]}; mend or remove that line")
            if fits:
                rows.append(row)  # type: ignore[arg-type]
        block = np.array(rows, np.complex128).reshape(-1, self.width)
        self._is_complex |= bool(np.nan_to_num(block.imag).any())
        return block

    def _misfit(self, number: int, cells: list[str]) -> str:
        words = self._dialect.word_columns
        wrong = [
            cell for at, cell in enumerate(cells) if at not in words and number_of(cell) is None
        ]
        fault = f"it has {len(cells)} of the {self._cell_count} values that a row should have"
        fault = f"{wrong[0][:40]!r} is not a number" if wrong else fault
        return f"{self._path}, line {number}: {fault}"


def _are_column_numbers(cells: list[str], later: list[str]) -> bool:
    """pandas names columns 0, 1, …, and would write those as values with a point or a j."""
    if cells != list(map(str, range(len(cells)))) or not later:
        return False
    if any(_WHOLE_CELL.search(line[:_MOST_JUDGED_LETTERS]) for line in later):
        return False
    is_long = len(cells) > 1 and len(later) >= _JUDGED_LINES - 1
    return is_long or any(_PYTHONS_WHOLE.search(line[:_MOST_JUDGED_LETTERS]) for line in later)
