"""`sweep`, `report` and `reproduce` as Python calls. Each returns what its `--json` prints."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from testbed.api.commands import PathText
from testbed.errors import expected_failures
from testbed.jobs.monitor import Monitor
from testbed.profile.loading import ProfileSource, layer_of
from testbed.sweeps import jobs
from testbed.sweeps.runner import SweepOptions


@expected_failures()
def sweep(
    profile: ProfileSource = None,
    *,
    out: PathText,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_captures: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Measure the profile's grid into a folder, or resume there."""
    layer = layer_of(profile, "profile") | layer_of(settings)
    return jobs.sweep(
        layer, Path(out), SweepOptions(workers, scheduler, keep_captures, force), Monitor()
    )


@expected_failures()
def report(*folders: PathText, out: PathText | None = None, force: bool = False) -> dict[str, Any]:
    """Redraw a sweep's report, or lay several sweeps over each other in `out`."""
    return jobs.redraw(
        [Path(each) for each in folders], None if out is None else Path(out), force=force
    )


@expected_failures()
def reproduce(
    *figures: str,
    out: PathText,
    full: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Redraw these figures of the papers, or all."""
    from testbed.papers import reproduce as papers

    options = SweepOptions(workers, scheduler, force=force)
    return papers.reproduce(figures, Path(out), options, Monitor(), full=full)
