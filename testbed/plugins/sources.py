"""The files that a plug-in is made of, found without running them."""

import ast
import hashlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import entry_points
from importlib.util import cache_from_source, find_spec
from pathlib import Path

from testbed.plugins.fingerprint import fingerprint
from testbed.plugins.loading import look_for
from testbed.plugins.names import Kind, ObjectName
from testbed.plugins.parameters import Spelling

PlugIns = Sequence[tuple[str, Kind]]
# Each module's digest when a sweep last asked, to tell that the copy in memory is out of date.
_last_digests: dict[str, str] = {}


def source_files(plug_ins: PlugIns) -> list[Path]:
    return list(_modules(plug_ins).values())


def source_digests(plug_ins: PlugIns) -> dict[str, str]:
    """By module or object. If a module has changed since the last call, all are imported afresh."""
    modules = _modules(plug_ins)
    digests = {
        name: hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        for name, path in sorted(modules.items())
    }
    if any(_last_digests.get(name, digest) != digest for name, digest in digests.items()):
        for name, path in modules.items():
            sys.modules.pop(name, None)
            with suppress(OSError):  # Python trusts it after an edit within the same second.
                Path(cache_from_source(str(path))).unlink()
    _last_digests.update(digests)
    objects = {str(name): name.thing for name, _ in plug_ins if isinstance(name, ObjectName)}
    by_id = {id(thing): thing for thing in objects.values()}
    prints = {key: fingerprint(thing) for key, thing in by_id.items()}
    return digests | {name: prints[id(thing)] for name, thing in sorted(objects.items())}


def _modules(plug_ins: PlugIns) -> dict[str, Path]:
    """Each plug-in's module, and those that it imports from its own package or folder."""
    found: dict[str, Path] = {}
    for name, kind in {each for each in plug_ins if not isinstance(each[0], ObjectName)}:
        module, colon, _ = Spelling.of(name).head.partition(":")
        if not colon:
            module = entry_points(group=kind.entry_point_group)[module].module
        look_for(module := module.removesuffix(".py"))
        if root := _root_of(top := module.partition(".")[0]):
            only = top if root.name in ("site-packages", "dist-packages") else None
            _collect(module, root, only, found)
    return found


def _root_of(top: str) -> Path | None:
    """The folder on the path that holds a module or package."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(top):
            place = next(iter(spec.submodule_search_locations or ()), spec.origin)
            return Path(place).parent if place else None
    return None


def _collect(module: str, root: Path, only: str | None, found: dict[str, Path]) -> None:
    parts = module.split(".")
    if module in found or parts[0] == "testbed" or only not in (None, parts[0]) or not all(parts):
        return
    stem = root.joinpath(*parts)
    files = (each for each in (stem / "__init__.py", stem.with_suffix(".py")) if each.is_file())
    if path := next(files, None):
        found[module] = path
        package = parts if path.name == "__init__.py" else parts[:-1]
        for name in (".".join(parts[:-1]), *_imported(path, package)):
            _collect(name, root, only, found)


def _imported(path: Path, package: list[str]) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):  # Loading it reports that.
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else []
            base = [*above, *filter(None, [node.module])]
            yield from (".".join(base), *(".".join([*base, alias.name]) for alias in node.names))
