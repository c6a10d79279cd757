"""Finds and makes a plug-in, and tells its failures in a line."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from testbed.errors import InputError, TestbedError
from testbed.plugins.names import Kind, ObjectName
from testbed.plugins.parameters import Spelling

# The product and the installed libraries.
NOT_THE_USERS = tuple(
    f"{each}{os.sep}" for each in (Path(__file__).parents[1], sys.prefix, sys.base_prefix)
)
_folders: list[str] = []


def folders_looked_in() -> tuple[str, ...]:
    return tuple(_folders)


def look_in_too(folders: Iterable[str]) -> None:
    """For a worker, given its parent's `folders_looked_in`."""
    sys.path += [folder for folder in folders if folder not in sys.path]


def look_in(folder: Path) -> None:
    """Lets `module:Class` find a file there. Installed modules still come first."""
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
        _folders.append(sys.path[-1])


def look_for(module: str) -> None:
    """The working folder joins the path only for a module that it holds and nothing else does.

    Libraries try to import many modules that are absent, and would run any file of such a name.
    """
    if (top := module.partition(".")[0]) not in sys.modules:
        importlib.invalidate_caches()
        if not find_spec(top) and PathFinder.find_spec(top, [str(Path.cwd())]):
            look_in(Path.cwd())


def found(name: str, kind: Kind) -> Any:
    """The class, function or object that it names. Its module is imported, and no more is run."""
    with failures_of(f"cannot load the {kind.noun} {name}"):
        if isinstance(name, ObjectName):
            if name.thing is None:
                raise InputError(
                    "only a stored file names it; give it as module:Class or an object"
                )
            return name.thing
        module, _, attribute = Spelling.of(name).head.partition(":")
        if not attribute:
            return entry_points(group=kind.entry_point_group)[module].load()
        look_for(module := module.removesuffix(".py"))
        return getattr(importlib.import_module(module), attribute)


def made(name: str, kind: Kind) -> Any:
    """A class or a function is called with the parameters. An object is used as it is."""
    thing = found(name, kind)
    parameters = name.parameters if isinstance(name, ObjectName) else Spelling.of(name).parameters
    with failures_of(f"cannot load the {kind.noun} {name}"):
        if inspect.isclass(thing) or (callable(thing) and not kind.fits(thing)):
            thing = thing(**parameters)
        elif parameters and hasattr(thing, "__dataclass_fields__"):
            thing = replace(thing, **parameters)
        elif parameters:
            raise InputError("it is an object already; name its class to give it parameters")
        if not kind.fits(thing):
            raise InputError(f"it has no method `{'` or `'.join(kind.methods)}`")
    return thing


@contextmanager
def failures_of(what: str, kind: type[TestbedError] = InputError) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise kind(f"{what}: {_described(error)}") from error


def _described(error: Exception) -> str:
    """With the last line of the user's own code, since a command prints no traceback."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*NOT_THE_USERS, "<"))
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    cause = f"{type(error).__name__}: " * (not isinstance(error, TestbedError))
    return f"{cause}{error}{place}"
