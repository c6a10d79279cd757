"""A dependency's new release must not be able to fail `make run` or `make test`."""

import tomllib
from importlib.metadata import requires

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.product import ROOT


def needed_by(name, extra, found):
    for requirement in map(Requirement, requires(name) or ()):
        applies = requirement.marker is None or requirement.marker.evaluate({"extra": extra})
        for its_extra in ("", *requirement.extras) if applies else ():
            if (entry := (canonicalize_name(requirement.name), its_extra)) not in found:
                found.add(entry)
                needed_by(*entry, found)
    return found


def test_everything_that_make_installs_is_pinned():
    lines = (ROOT / ".ci/constraints.txt").read_text().splitlines()
    pinned = {canonicalize_name(line.partition("==")[0]) for line in lines if "==" in line}
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    needed = {name for name, _ in needed_by("iterdec-testbed", "dev", set())}
    assert {"numpy", "llvmlite", "distributed"} <= needed
    assert (needed | {Requirement(each).name for each in build}) - pinned == set()
