"""A digest of an object's code and state that is the same in every process, unlike its pickle."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from testbed.plugins.loading import NOT_THE_USERS

_PLAIN = type(None), bool, int, float, complex, str, bytes, type(...)
_IMMUTABLE = 1 << 8  # The flag of a type that is written in C.


def fingerprint(thing: object) -> str:
    digest, waiting = hashlib.sha256(), [thing]
    seen: dict[int, tuple[int, object]] = {}  # Each is kept alive, or its id would be reused.
    while waiting:
        value = waiting.pop()
        digest.update(type(value).__name__.encode())
        if isinstance(value, _PLAIN):
            digest.update(value if isinstance(value, bytes) else ascii(value).encode())
        elif isinstance(value, tuple):
            waiting += [len(value), *value]
        elif id(value) in seen:
            digest.update(str(seen[id(value)][0]).encode())
        else:
            seen[id(value)] = len(seen), value
            waiting += _parts(value)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield value.shape, value.dtype.str, value.tobytes()
    elif isinstance(value, list | dict):
        yield tuple(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, set | frozenset):
        yield tuple(sorted(map(fingerprint, value)))
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_consts, value.co_names
    elif isinstance(value, ModuleType):
        yield _source_of(value) or value.__name__
    elif isinstance(value, FunctionType | type):
        yield value.__qualname__
        yield from _definition(value) if _is_the_users(value) else ()
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, cached_property):
        yield value.func
    elif inspect.getattr_static(value, "__wrapped__", None) is not None:
        yield value.__wrapped__  # A static method, or a function that is cached or compiled.
    else:
        yield type(value)
        with suppress(Exception):  # What cannot be pickled, such as a lock, holds no setting.
            reduced = value.__reduce_ex__(2)
            yield tuple(list(each) if isinstance(each, Iterator) else each for each in reduced)


def _definition(value: FunctionType | type) -> Iterator[Any]:
    if isinstance(value, type):
        yield value.__bases__
        # Python and its libraries add names with an underscore as a class is used.
        yield tuple(
            (key, each)
            for key, each in vars(value).items()
            if isinstance(each, FunctionType) or not key.startswith(("__", "_abc_"))
        )
        return
    yield value.__code__, value.__defaults__, value.__kwdefaults__
    yield tuple(value.__globals__.get(name) for name in _names_in(value.__code__))
    for cell in value.__closure__ or ():
        with suppress(ValueError):
            yield cell.cell_contents


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names that it reads."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()


def _is_the_users(value: FunctionType | type) -> bool:
    if isinstance(value, FunctionType):
        return not value.__code__.co_filename.startswith((*NOT_THE_USERS, "<frozen"))
    module = sys.modules.get(value.__module__)
    if value.__module__ == "__main__" or getattr(module, value.__qualname__, None) is not value:
        return not value.__flags__ & _IMMUTABLE
    return not getattr(module, "__file__", NOT_THE_USERS[0]).startswith(NOT_THE_USERS)


def _source_of(module: ModuleType) -> bytes | None:
    path = getattr(module, "__file__", None)
    with suppress(OSError):
        if path and not path.startswith(NOT_THE_USERS):
            return Path(path).read_bytes()
    return None
