"""What `make` installs, and what a wheel holds."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distribution, requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.installs import declared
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
    """A dependency's new release must not be able to fail `make run` or `make test`."""
    lines = (ROOT / ".ci/constraints.txt").read_text().splitlines()
    pinned = {canonicalize_name(line.partition("==")[0]) for line in lines if "==" in line}
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    needed = {name for name, _ in needed_by("iterdec-testbed", "dev", set())}
    assert {"numpy", "llvmlite", "distributed"} <= needed
    assert (needed | {Requirement(each).name for each in build}) - pinned == set()


def link_dependencies(site):
    """Only what the product declares, without its extras. Installing them again takes long."""
    for name, _ in needed_by("iterdec-testbed", "", set()):
        installed = distribution(name)
        for top in {path.parts[0] for path in installed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(installed.locate_file(top))


def lend_compiled_loops(site):
    """numba trusts its cache if the source's size and time are as they were."""
    for cached in ROOT.glob("testbed/**/__pycache__/*.nb?"):
        copy = site / cached.relative_to(ROOT)
        source = cached.parents[1] / f"{cached.name.partition('.')[0]}.py"
        if source.exists() and (installed := site / source.relative_to(ROOT)).exists():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(cached, copy)
            shutil.copystat(source, installed)


def test_a_wheel_runs_and_opens_its_window_from_any_folder(tmp_path, monkeypatch):
    shutil.copy(ROOT / ".ci/constraints.txt", ".")  # pip would split a path at its spaces.
    for name in ("PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT"):
        monkeypatch.setenv(name, "constraints.txt")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", "wheel", ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "env"], check=True)
    (wheel,) = Path("wheel").iterdir()
    clean = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "QT_QPA_PLATFORM")}
    clean |= {"DISPLAY": "", "WAYLAND_DISPLAY": ""}
    its_pip = [*pip, "--python", "env"]
    subprocess.run([*its_pip, "install", "--no-deps", "--no-compile", wheel], check=True, env=clean)
    (site,) = Path("env/lib").glob("*/site-packages")
    link_dependencies(site)
    subprocess.run([*its_pip, "check"], check=True, env=clean)
    lend_compiled_loops(site)
    for arguments in (
        "run one-plus-d --packets 2 --max-ber 1e-2",
        "replay emulated-qpsk --max-ber 1e-2",
        "gui --packets 2 --screenshot window.png",
    ):
        subprocess.run([tmp_path / "env/bin/testbed", *arguments.split()], check=True, env=clean)
    assert Path("window.png").stat().st_size > 30_000


@pytest.mark.parametrize(
    ("name", "version", "system", "is_allowed"),
    [
        ("PyQt5", "5.15.11", "linux", True),
        ("PyQt5", "5.15.12", "linux", False),
        ("PyQt5", "5.15.13", "linux", False),
        ("numba", "0.62.1", "darwin", True),
        ("numba", "0.63.0", "darwin", False),
        ("pydantic", "2.7.4", "linux", False),
        ("h5py", "3.10.0", "linux", False),
    ],
)
def test_the_bounds_keep_out_what_is_known_to_fail(name, version, system, is_allowed):
    assert allows(name, version, system) == is_allowed


def allows(name, version, system):
    machine = {"sys_platform": system, "platform_machine": "x86_64"}
    bounds = [
        e for e in declared() if e.name == name and (not e.marker or e.marker.evaluate(machine))
    ]
    return all(version in each.specifier for each in bounds)


def test_numba_is_allowed_only_up_to_the_minor_version_that_is_tested():
    pinned = re.search(r"^numba==0\.(\d+)", (ROOT / ".ci/constraints.txt").read_text(), re.M)
    minors = int(pinned[1]), int(pinned[1]) + 1
    assert [allows("numba", f"0.{minor}.0", "linux") for minor in minors] == [True, False]
