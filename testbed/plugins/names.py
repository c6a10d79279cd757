"""A profile holds a plug-in as its name. The name of an object takes the object with it."""

import inspect
import pickle
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from importlib.metadata import entry_points
from typing import Any

from testbed.errors import InputError
from testbed.plugins.parameters import MOST_LETTERS, Spelling

_MODULE_AND_CLASS = re.compile(r"\w[\w.]*:\w+")
_LONGEST_DERIVED_NAME = 80  # More would crowd a table or a legend.


@dataclass(frozen=True)
class Kind:
    noun: str
    methods: tuple[str, ...]  # An object is of this kind if it has one of them.

    @property
    def entry_point_group(self) -> str:
        return f"testbed.{self.noun}s"

    def installed_names(self) -> list[str]:
        return sorted(entry_points(group=self.entry_point_group).names)

    def fits(self, value: object) -> bool:
        return any(callable(getattr(value, method, None)) for method in self.methods)

    def plug_in_name(self, value: Any) -> str | None:
        """As reports spell it, or None for a text that names no plug-in. Nothing is imported."""
        if isinstance(value, ObjectName):
            return value
        if not isinstance(value, str):
            return self.name_of(value)
        spelling = Spelling.of(value)
        is_named = _MODULE_AND_CLASS.fullmatch(spelling.head)
        return str(spelling) if is_named or spelling.head in self.installed_names() else None

    def name_of(self, thing: Any) -> "ObjectName":
        if not self.fits(thing):
            raise InputError(
                f"give a {self.noun}'s name, such as module:Class or module:Class(key=value), or "
                f"an object with the method `{self.methods[0]}`, not {type(thing).__name__}"
            )
        name = getattr(thing, "name", None)
        name = name.strip() if isinstance(name, str) else _derived_name(thing)
        if not (name.isprintable() and 0 < len(name) <= MOST_LETTERS):
            raise InputError(
                f"a {self.noun}'s `name` should be a line of 1 to {MOST_LETTERS} letters"
            )
        return ObjectName.of(name, thing)


RECEIVER = Kind("receiver", ("passes",))
CHANNEL = Kind("channel", ("apply",))
RADIO = Kind("radio", ("exchange", "send", "read"))


class ObjectName(str):
    """Its `thing` is None where only a stored file tells of it. Such a name is never imported."""

    pickled: bytes
    parameters: dict[str, Any]  # Those that a sweep has set.

    @classmethod
    def of(cls, name: str, thing: Any, /, **parameters: Any) -> "ObjectName":
        made = cls(name)
        made.thing, made.parameters = thing, parameters
        return made

    @cached_property
    def thing(self) -> Any:
        """In a worker it is unpickled here, where a failure can be told as the plug-in's."""
        return pickle.loads(self.pickled)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # It takes a notebook's classes along, which no worker could import.

        try:
            pickled = cloudpickle.dumps(self.thing)
        except Exception as error:
            raise InputError(
                f"{self} cannot be sent to other processes ({type(error).__name__}: {error}); "
                "use workers=1, or have it open such things on first use"
            ) from error
        return ObjectName, (str(self),), {"pickled": pickled, "parameters": self.parameters}


def check_portable(names: Iterable[str]) -> None:
    """Before a pool meets the failure, and reports it as its own."""
    pickle.dumps(list({id(n.thing): n for n in names if isinstance(n, ObjectName)}.values()))


def unlike_built_ins(name: str, is_taken: bool) -> str:
    """An object named as a built-in part would pass for it, in a recording and for theory."""
    if not (isinstance(name, ObjectName) and is_taken):
        return name
    return ObjectName.of(f"own-{name}", name.thing, **name.parameters)


def stored_name(name: str) -> ObjectName:
    return ObjectName.of(name, None)


def with_parameter(name: str, key: str, value: Any) -> str:
    spelling = Spelling.of(name).with_parameter(key, value)
    if not isinstance(name, ObjectName):
        return str(spelling)
    thing = name.thing
    if not (thing is None or inspect.isclass(thing) or is_dataclass(thing)):
        raise InputError(
            f"cannot set {key} on the object {name}; give its class, make it a dataclass, or sweep "
            "over a list of objects"
        )
    return ObjectName.of(str(spelling), thing, **name.parameters | {key: spelling.parameters[key]})


def told_apart(names: Iterable[str]) -> list[str]:
    """Numbers the objects that would share a name, so that none passes for another."""
    names = list(names)
    owners: dict[str, object] = {each: each for each in names if not isinstance(each, ObjectName)}
    for place, name in enumerate(names):
        number = 1
        while isinstance(name, ObjectName):
            head, rest = re.split(r"(?=[(+]|$)", name, maxsplit=1)
            numbered = head + f"-{number}" * (number > 1) + rest
            if owners.setdefault(numbered, name.thing) is name.thing:
                names[place] = ObjectName.of(numbered, name.thing, **name.parameters)
                break
            number += 1
    return names


def _derived_name(thing: Any) -> str:
    """Its class, with the constructor's arguments that it kept and that are not the defaults."""
    if inspect.isclass(thing):
        return thing.__name__
    head, changed = type(thing).__name__, {}
    with suppress(TypeError, ValueError):
        for key, parameter in inspect.signature(type(thing)).parameters.items():
            value = getattr(thing, key, None)
            value = value.__name__.strip("<>") if inspect.isfunction(value) else value
            if isinstance(value, int | float | str) and repr(value) != repr(parameter.default):
                changed[key] = value
    name = str(Spelling(head, changed))
    return name if len(name) <= _LONGEST_DERIVED_NAME else head
