"""Which encoding a text file has, whichever editor or system saved it."""

import codecs
import re
from pathlib import Path
from typing import TextIO

HEAD_BYTES = 2**16  # Of a file, by which its format is judged.
# Bytes of samples soon give one of these. Old editors end a file with 1A.
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1b-\x1f\x7f]")


def encoding_of(start: bytes) -> str:
    """From the file's first bytes, which may end inside a letter."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def text_in(head: bytes) -> str | None:
    """None for bytes that are not text."""
    text = head.decode(encoding_of(head), "replace")
    return None if _CONTROL.search(text) else text


def open_text(path: Path) -> TextIO:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(HEAD_BYTES))
    return path.open(encoding=encoding, errors="replace")
