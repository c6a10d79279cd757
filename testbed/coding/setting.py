"""The profile's value for a code: a name, or parity checks, which are inline once resolved."""

import os
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from testbed.coding.choice import CODES, CodeChoice, code_name
from testbed.coding.ldpc.alist import restored, stored
from testbed.coding.ldpc.checks import ParityChecks
from testbed.errors import InputError
from testbed.settings.section import OrNone


def names_a_file(value: Any) -> bool:
    """Names hold slashes and rates hold dots, so a file is told by a suffix that starts a word."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    return code_name(value) is None and value.partition(".")[2].strip("0123456789 ") != ""


def as_stored(value: Any) -> Any:
    return stored(value) if isinstance(value, ParityChecks) else value


def _validated(value: Any) -> CodeChoice | None:
    if value is None or isinstance(value, ParityChecks):
        return value
    if isinstance(value, dict):
        return restored(value)
    if (name := code_name(value)) is None:
        raise InputError(f"choose from none, {', '.join(CODES)}, or give an .alist file")
    return name


CodeSetting = Annotated[Any, PlainValidator(_validated), PlainSerializer(as_stored), OrNone]
