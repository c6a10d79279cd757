"""Quicker twins of standard tools, for the records that each packet makes by the hundred."""

import dataclasses
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

__all__ = ["cached_property", "record", "replace", "with_cache"]
Kind = TypeVar("Kind")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(dataclasses.field,))
def record(kind: type[Kind]) -> type[Kind]:
    """A dataclass that is frozen to mypy alone. Freezing it at run time makes it slow to build."""
    return dataclasses.dataclass(eq=False)(kind)


def with_cache(old: Kind, /, **changes: Any) -> Kind:
    """As `replace`, for fields on which none of its cached properties depends."""
    new = object.__new__(type(old))
    vars(new).update(vars(old), **changes)
    return new


if TYPE_CHECKING:  # They mean the same, and mypy knows the originals.
    from dataclasses import replace
    from functools import cached_property
else:

    @cache
    def _fields(kind: type) -> tuple[Callable[[Any], tuple[Any, ...]], dict[str, int]]:
        names = [field.name for field in dataclasses.fields(kind)]
        return attrgetter(*names), {name: place for place, name in enumerate(names)}

    def replace(old: Any, /, **changes: Any) -> Any:
        """For two fields or more, of which none is keyword-only."""
        read, places = _fields(type(old))
        values = list(read(old))
        for name, value in changes.items():
            values[places[name]] = value
        return type(old)(*values)

    class cached_property:
        """Without Python 3.11's lock, which all the instances of a class share."""

        def __init__(self, getter: Any) -> None:
            self._getter, self._name, self.__doc__ = getter, getter.__name__, getter.__doc__

        def __get__(self, owner: Any, _kind: Any = None) -> Any:
            if owner is None:
                return self
            object.__setattr__(owner, self._name, value := self._getter(owner))
            return value
