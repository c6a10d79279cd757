"""A sweep's folder. Every file is replaced whole, so a kill at any moment leaves it readable."""

import json
import math
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from filelock import FileLock, Timeout

from testbed.errors import InputError
from testbed.files import check_outputs, check_unlinked, replace_file, writing
from testbed.plugins.sources import source_digests, source_files
from testbed.profile.loading import flat_layer
from testbed.profile.sweep_settings import axes_of
from testbed.sweeps.grid import Grid
from testbed.sweeps.point import Point
from testbed.sweeps.results import Results
from testbed.sweeps.storage.migration import migrated_head, migrated_point
from testbed.text import as_text
from testbed.version import __version__

SWEEP_VERSION = 1
_HEAD, _LOCK, _POINTS, _TABLE = "sweep.json", ".lock", "points", "results.csv"
CAPTURES = "captures"
FIGURES = "ber", "passes", "packets"
CODED_FIGURES = "packet-error-rate", "transfer-chart"
_KINDS = "png", "pdf", "svg"
REPORT_FILES = (
    "report.html",
    *(f"{name}.{kind}" for name in (*FIGURES, *CODED_FIGURES) for kind in _KINDS),
)
_NAMES = _HEAD, _LOCK, _POINTS, _TABLE, CAPTURES, *REPORT_FILES


def load_results(folder: Path) -> Results:
    path = folder / _HEAD
    try:
        head = json.loads(path.read_bytes())
        if head["version"] != SWEEP_VERSION:
            raise InputError(f"{path} has version {head['version']}; upgrade iterdec-testbed")
        head = migrated_head(head)
        count = math.prod(map(len, axes_of(head["profile"]["sweep"]["over"]).values()))
        points = [_load_point(_point_path(folder, index)) for index in range(count)]
        name, plug_ins = as_text(folder.resolve().name), dict(head["plug_ins"])
        return Results(name, head["profile"], list(head["testbed"]), points, plug_ins)
    except OSError as error:
        raise InputError(
            f"{folder} holds no sweep: cannot read {_HEAD}: {error.strerror}"
        ) from error
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a sweep's description") from error


def save(folder: Path, results: Results, changed: set[int]) -> None:
    for index in sorted(changed):
        replace_file(_point_path(folder, index), json.dumps(results.points[index].state()) + "\n")
    replace_file(folder / _TABLE, results.csv_text())


@contextmanager
def claimed(folder: Path, grid: Grid, inputs: Iterable[Path], *, force: bool) -> Iterator[Results]:
    """The folder's results so far, for this process alone."""
    plug_ins = list(dict.fromkeys(each for profile in grid.profiles for each in profile.plug_ins))
    digests = source_digests(plug_ins)
    _check_harmless(folder, [*inputs, *source_files(plug_ins)])
    _resumable(folder, grid, digests, force)
    lock = FileLock(folder / _LOCK, timeout=0)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{folder} is in use by another sweep; wait, or choose another"
            ) from None
    try:
        before = _resumable(folder, grid, digests, force)  # Another process may have got in first.
        with writing(folder):
            for name in () if before else (_POINTS, CAPTURES):
                shutil.rmtree(folder / name, ignore_errors=True)
            for name, kind in product(() if before else CODED_FIGURES, _KINDS):
                (folder / f"{name}.{kind}").unlink(missing_ok=True)  # The next may not draw them.
            for draft in (*folder.glob(".*.tmp"), *folder.glob(f"{_POINTS}/.*.tmp")):
                draft.unlink()
        versions = list(dict.fromkeys([*(before.versions if before else ()), __version__]))
        head = {"version": SWEEP_VERSION, "testbed": versions, "profile": grid.description()}
        replace_file(folder / _HEAD, json.dumps(head | {"plug_ins": digests}, indent=1) + "\n")
        with writing(folder):
            (folder / _POINTS).mkdir(exist_ok=True)
        yield load_results(folder)
    finally:
        lock.release()


def _check_harmless(folder: Path, inputs: list[Path]) -> None:
    """All that a sweep overwrites or discards must be its own, and no input."""
    check_unlinked(ours := [folder / name for name in _NAMES])
    check_unlinked(inside := [*folder.glob(f"{_POINTS}/**/*"), *folder.glob(f"{CAPTURES}/**/*")])
    for path in filter(Path.is_file, [*ours, *inside]):
        check_outputs([path], force=True, inputs=inputs)


def _resumable(folder: Path, grid: Grid, digests: dict[str, str], force: bool) -> Results | None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out names a folder")
    if not (folder / _HEAD).exists():
        if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder} holds other files; choose a new or empty folder")
        return None
    results = load_results(folder)
    if force:
        return None
    # Only compared, since building a profile from it could import what it names.
    theirs = flat_layer(results.profile, str(folder / _HEAD))
    ours = flat_layer(grid.description(), "")
    for key in ours:
        differs = json.dumps(theirs[key].value) != json.dumps(ours[key].value)
        if differs and not key.startswith("sweep.target_"):
            raise InputError(
                f"{folder} holds another experiment, which differs in {key}; choose another "
                "folder, or use --force to discard it"
            )
    if results.plug_ins and (changed := sorted(results.plug_ins.items() ^ digests.items())):
        names = (name for each in grid.profiles for name, _ in each.plug_ins)
        noun = "plug-in" if changed[0][0] in names else "plug-in's module"
        raise InputError(
            f"{folder} was measured with another version of the {noun} {changed[0][0]}; "
            "undo the change, choose another folder, or use --force to discard the results"
        )
    return results


def _point_path(folder: Path, index: int) -> Path:
    return folder / _POINTS / f"{index:04}.json"


def _load_point(path: Path) -> Point:
    try:
        return Point.restored(migrated_point(json.loads(path.read_bytes())))
    except FileNotFoundError:
        return Point()
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged; delete it, and that point is measured again"
        ) from error
