"""A user's parity checks: in MacKay's alist format, and as a resolved profile stores them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from testbed.coding.ldpc.checks import ParityChecks
from testbed.coding.ldpc.code import encoder_of
from testbed.dsp.arrays import Integers
from testbed.errors import InputError
from testbed.settings.encoding import HEAD_BYTES, encoding_of, text_in

MOST_BITS, MOST_ONES = 2**17, 2**20
_MOST_BYTES = 2**25  # Room for those, with a high degree's padding on every line.
_COMMENT = re.compile(r"[#%].*|//.*")
_NOT_A_COUNT = re.compile(r"[^\d\s]|\d{10}", re.ASCII)


def read_alist(path: Path) -> ParityChecks:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a regular file")
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"is larger than {_MOST_BYTES >> 20} MiB, the limit for an alist")
        return _usable(_checks_in(_numbers_in(path.read_bytes())))
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _numbers_in(data: bytes) -> Integers:
    if text_in(data[:HEAD_BYTES]) is None:
        raise InputError("is not text, as an alist is")
    text = "\n".join(data.decode(encoding_of(data[:HEAD_BYTES]), "replace").splitlines())
    text = re.sub("[,;\xa0\x1a]", " ", _COMMENT.sub("", text))
    if wrong := _NOT_A_COUNT.search(text):
        line = text.count("\n", 0, wrong.start())
        raise InputError(
            f"has {text.splitlines()[line].strip()[:30]!r} on line {line + 1}; an alist holds only "
            "sizes, degrees and places, as whole numbers"
        )
    return np.fromstring(text.strip(), np.int64, sep=" ")


def _checks_in(numbers: Integers) -> ParityChecks:
    """Two sizes, two greatest degrees, every degree, and the ones by column and then by row.

    Lines may be padded with zeros. Some programs write the transpose, so the longer side is taken
    for the bits.
    """
    if len(numbers) < 4 or not numbers[:2].all():
        raise InputError("should start with the numbers of bits and of checks, as an alist does")
    sizes = columns, rows = numbers[:2].tolist()
    _check_size(max(sizes), 0)
    degrees, places = np.split(numbers[4:], [columns + rows])
    by_column, by_row, places = degrees[:columns], degrees[columns:], places[places > 0]
    if len(degrees) < columns + rows or by_column.sum() != by_row.sum():
        raise InputError(
            f"should give the degrees of {columns:,} columns and of {rows:,} rows after its second "
            "line, and both should have the same sum"
        )
    _check_size(max(sizes), ones := int(by_column.sum()))
    if len(places) != 2 * ones:
        raise InputError(
            f"lists {len(places):,} places, and its degrees call for {2 * ones:,}; it may be cut "
            "short, or count from 0 where an alist counts from 1"
        )
    in_columns = places[:ones] - 1, np.repeat(np.arange(columns), by_column)
    in_rows = np.repeat(np.arange(rows), by_row), places[ones:] - 1
    if np.any(in_columns[0] >= rows) or np.any(in_rows[1] >= columns):
        raise InputError(f"lists a place outside its {rows:,} rows and {columns:,} columns")
    checks = ParityChecks.of_ones(columns, rows, *in_rows)
    if checks != ParityChecks.of_ones(columns, rows, *in_columns):
        raise InputError("lists other ones by column than by row")
    return checks if columns >= rows else checks.transposed()


def _check_size(length: int, ones: int) -> None:
    if length > MOST_BITS or ones > MOST_ONES:
        raise InputError(f"is past the limit of {MOST_BITS:,} bits and {MOST_ONES:,} ones")


def _usable(checks: ParityChecks) -> ParityChecks:
    if np.any(np.diff(checks.check_of_each_one * checks.length + checks.bits) == 0):
        raise InputError("lists the same place twice")
    if not len(checks.bits):
        raise InputError("has no ones, so it checks nothing")
    if not len(encoder_of(checks).information_places):
        raise InputError("has as many independent checks as bits, so it carries no information")
    return checks


def stored(checks: ParityChecks) -> dict[str, Any]:
    """A text for each check, with its bits counted from 0. Lists would take a line a number."""
    rows = np.split(checks.bits, checks.starts[1:-1])
    return {"length": checks.length, "checks": [" ".join(map(str, r.tolist())) for r in rows]}


def restored(value: dict[str, Any]) -> ParityChecks:
    # YAML gives its numbers as text.
    typed, texts = str(value.get("length")), value.get("checks", 0)
    length = int(typed) if typed.isascii() and typed.isdigit() and len(typed) < 10 else 0
    is_sound = length > 0 and isinstance(texts, list)
    if not is_sound or not all(isinstance(t, str) and not _NOT_A_COUNT.search(t) for t in texts):
        raise InputError("should hold a length, and checks that each list bits, such as '0 4 9'")
    rows = [text.split() for text in texts]
    _check_size(max(length, len(rows)), sum(map(len, rows)))
    bits = np.array([int(bit) for row in rows for bit in row], np.int64)
    if np.any(bits >= length):
        raise InputError(f"lists a bit past its length of {length:,}")
    checks = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    return _usable(ParityChecks.of_ones(length, len(rows), checks, bits))
