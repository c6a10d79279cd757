"""The work behind `sweep` and `report`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.files import check_outputs, writing
from testbed.jobs.monitor import Monitor
from testbed.profile.loading import Layer
from testbed.sweeps.results import Results
from testbed.sweeps.runner import SweepOptions, run_sweep
from testbed.sweeps.store import load_results


def sweep(layer: Layer, folder: Path, options: SweepOptions, monitor: Monitor) -> dict[str, Any]:
    return _reported([run_sweep(layer, folder, options, monitor)], folder)


def redraw(folders: Sequence[Path], out: Path | None, *, force: bool) -> dict[str, Any]:
    from testbed.sweeps.page import REPORT_FILES

    if out is None and len(folders) != 1:
        raise InputError(
            "give one sweep's folder, or several and --out DIR to lay them over each other"
        )
    sweeps = [load_results(folder) for folder in folders]
    if out is not None:
        with writing(out):
            out.mkdir(parents=True, exist_ok=True)
        check_outputs((out / name for name in REPORT_FILES), force=force)
    return _reported(sweeps, out or folders[0])


def _reported(sweeps: Sequence[Results], folder: Path) -> dict[str, Any]:
    from testbed.sweeps.page import needed_ebn0, write_report  # matplotlib loads slowly.

    write_report(sweeps, folder)
    return {
        "report": str(folder / "report.html"),
        "complete": all(point.is_done for results in sweeps for point in results.points),
        "target_ber": sweeps[0].profile["sweep"]["target_ber"],
        "ebn0_db_for_target": needed_ebn0(sweeps),
        "rows": [row for results in sweeps for row in results.rows()],
        "warnings": [warning for results in sweeps for warning in results.warnings()],
    }
