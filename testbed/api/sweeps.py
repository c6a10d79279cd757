"""`sweep`, `report` and `reproduce` as Python calls. Each returns what its `--json` prints."""

from typing import Any

from testbed.api.options import PathText, Settings, layer_from, needed_path, path_of
from testbed.errors import expected_failures
from testbed.jobs.monitor import Monitor
from testbed.profile.loading import ProfileSource
from testbed.sweeps import jobs
from testbed.sweeps.report import SweepReport
from testbed.sweeps.runner import SweepOptions


@expected_failures()
def sweep(
    profile: ProfileSource = None,
    *,
    out: PathText,
    settings: Settings = None,
    allow_plugins: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_captures: bool = False,
    force: bool = False,
) -> SweepReport:
    """Measure the grid `sweep.over` into the folder `out`, or resume there.

    It returns a `SweepReport`. It uses every core, unless you give a number of `workers`, or the
    address of a Dask cluster as `scheduler`. Each worker gets its own copy of a receiver, channel
    or radio that is an object.

    >>> import tempfile, testbed
    >>> grid = {"receivers": "iterated-soft", "channel.ebn0_db": 3, "frame.data_symbols": 600}
    >>> grid["sweep.over"] = {"receivers.damping": [0, 0.3]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     curve = testbed.sweep(out=folder, settings=grid, workers=1)
    >>> curve.rows()[-1]["receiver"]
    'iterated-soft(damping=0.3)'
    """
    layer = layer_from(profile, settings, allow_plugins)
    return jobs.sweep(
        layer,
        needed_path(out, "out"),
        SweepOptions(workers, scheduler, keep_captures, force),
        Monitor(),
    )


@expected_failures()
def report(*folders: PathText, out: PathText | None = None, force: bool = False) -> SweepReport:
    """Open a sweep's folder and redraw its report, or lay several sweeps over each other in `out`.

    It returns a `SweepReport`.

    >>> import tempfile, testbed
    >>> point = {"receivers": "mmse-le", "frame.data_symbols": 600}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     first = testbed.sweep(out=folder, settings=point, workers=1)
    ...     testbed.report(folder).rows() == first.rows()
    True
    """
    return jobs.redraw(
        [needed_path(each, "a sweep's folder") for each in folders],
        path_of(out, "out"),
        force=force,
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
    """Measure and draw these figures of the papers, or all, into the folder `out`.

    It returns what `--json` prints. `full` sends enough bits to measure a BER of 1e-5, which
    takes much longer.

    >>> import pathlib, tempfile, testbed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     made = testbed.reproduce("cdma-3", out=folder, workers=1)
    ...     pathlib.Path(folder, "cdma-3.png").exists()
    True
    """
    from testbed.papers import reproduce as papers

    options = SweepOptions(workers, scheduler, force=force)
    return papers.reproduce(
        list(map(str, figures)), needed_path(out, "out"), options, Monitor(), full=full
    )
