"""Reads YAML with every scalar left as text, so that only the profile's model gives it a type."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from testbed.errors import InputError
from testbed.settings.encoding import encoding_of
from testbed.settings.section import DoubtfulList

MAX_BYTES = 2**20
MAX_VALUES = 100_000
MAX_DEPTH = 16
_NULL_TAG = "tag:yaml.org,2002:null"
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+(e[-+]?\d+)?\s*[a-z]*", re.IGNORECASE)
_LEAST_PATTERN = 5  # So many of 0 and ±1 are bits or symbols, however they are grouped.


class Keys(dict[str, Any]):
    """A mapping that remembers the line of each key, and which have nothing after their colon."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}
        self.blank: set[str] = set()


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES >> 20} MiB for a profile")
    return parse_yaml(data.decode(encoding_of(data), "replace"), str(path))


def parse_yaml(text: str, source: str) -> Any:
    # Text pasted from a page has no-break spaces and curled quotes; some editors indent by tabs.
    text = text.translate(str.maketrans("\u00a0“”‘’", " \"\"''")).rstrip("\x1a").expandtabs(2)
    try:
        _check_depth(text, source)
        documents = [
            node for node in yaml.compose_all(text, yaml.SafeLoader) if node.tag != _NULL_TAG
        ]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{source} is not YAML: it holds characters that are not text") from None
    if len(documents) > 1:
        raise InputError(f"{source} holds several YAML documents; remove the '---' between them")
    return _Builder(source).build(documents[0], 0) if documents else None


def _check_depth(text: str, source: str) -> None:
    """Before composing, which recurses, and before a long file has been scanned to its end."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        _check_limits(source, depth, count)


def _check_limits(source: str, depth: int, count: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{source} is nested more than {MAX_DEPTH} deep")
    if count > MAX_VALUES:
        raise InputError(f"{source} holds more than {MAX_VALUES} values, with aliases expanded")


def _listed(items: list[Any], node: yaml.SequenceNode) -> list[Any]:
    """Doubtful if spaces part the items into groups, and each would be one decimal number."""
    if not (items and node.flow_style and all(isinstance(item, str) for item in items)):
        return items
    if len(items) >= _LEAST_PATTERN and {item.lstrip("+-") for item in items} <= {"0", "1"}:
        return items
    groups = [[items[0]]]
    for item, (before, after) in zip(items[1:], pairwise(node.value), strict=True):
        if after.start_mark.index == before.end_mark.index + 1:
            groups[-1].append(item)
        else:
            groups.append([item])
    joined = [",".join(group) for group in groups if len(group) > 1]
    if len(groups) == 1 or not joined or not all(map(_DECIMAL_COMMA.fullmatch, joined)):
        return items
    doubtful = DoubtfulList(items)
    doubtful.example = joined[0][:40]
    return doubtful


class _Builder:
    def __init__(self, source: str) -> None:
        self._source = source
        self._count = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self._count += 1
        _check_limits(self._source, depth, self._count)
        if isinstance(node, yaml.SequenceNode):
            return _listed([self.build(item, depth + 1) for item in node.value], node)
        if not isinstance(node, yaml.MappingNode):
            return None if node.tag == _NULL_TAG else node.value
        keys = Keys()
        for key_node, value_node in node.value:
            key, line = str(self.build(key_node, depth + 1)), key_node.start_mark.line + 1
            if key in keys:
                raise InputError(
                    f"{self._source}, line {line}: {key} is repeated from line {keys.lines[key]}"
                )
            keys[key], keys.lines[key] = self.build(value_node, depth + 1), line
            if value_node.tag == _NULL_TAG and not value_node.value:
                keys.blank.add(key)
        return keys
