"""A profile file is data. Only the user can let it load the code that it names."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.plugins.parameters import items_of
from testbed.profile.sweep_settings import NAMING_KEYS

_MOST_LETTERS = 200


class ConsentNeededError(InputError):
    def __init__(self, path: Path, names: list[str]) -> None:
        self.path, self.names = path, ", ".join(names)[:_MOST_LETTERS]
        super().__init__(
            f"{path} would run the code of {self.names}. If you trust that file, add "
            "--allow-plugins, or allow_plugins=True in Python."
        )


def code_named_in(values: Mapping[str, Any]) -> list[str]:
    """Each `module:Class` among a profile's values, by dotted key, or on its sweep's axes."""
    return list(dict.fromkeys(head for head in _heads(values) if ":" in head))


def _heads(values: Mapping[str, Any]) -> Iterator[str]:
    for key in NAMING_KEYS:
        for value in (values.get(key), *values.get("sweep.over", {}).get(key, ())):
            for name in items_of(value if isinstance(value, list) else [value]):
                yield name.partition("(")[0].strip() if isinstance(name, str) else ""
