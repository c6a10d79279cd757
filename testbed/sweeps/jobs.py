"""The work behind `sweep` and `report`."""

from collections.abc import Sequence
from pathlib import Path

from testbed.errors import InputError
from testbed.files import check_unlinked, claimed, writing
from testbed.jobs.monitor import Monitor
from testbed.profile.loading import Layer
from testbed.sweeps.coded import packet_targets, target_of
from testbed.sweeps.report import SweepReport, report_of
from testbed.sweeps.results import Results
from testbed.sweeps.runner import SweepOptions, run_sweep
from testbed.sweeps.storage.store import REPORT_FILES, load_results


def sweep(layer: Layer, folder: Path, options: SweepOptions, monitor: Monitor) -> SweepReport:
    return _reported([run_sweep(layer, folder, options, monitor)], folder, force=True)


def redraw(folders: Sequence[Path], out: Path | None, *, force: bool) -> SweepReport:
    if out is None and len(folders) != 1:
        raise InputError(
            "give one sweep's folder, or several and --out DIR to lay them over each other"
        )
    sweeps = [load_results(folder) for folder in folders]
    if out is not None:
        if out.is_file():
            raise InputError(f"{out} is a file; --out names a folder")
        with writing(out):
            out.mkdir(parents=True, exist_ok=True)
    return _reported(sweeps, out or folders[0], force=force or out is None)


def _reported(sweeps: Sequence[Results], folder: Path, *, force: bool) -> SweepReport:
    from testbed.sweeps.page import needed_ebn0, write_report  # matplotlib loads slowly.

    check_unlinked(files := [folder / name for name in REPORT_FILES])
    with claimed(files, force=force):
        write_report(sweeps, folder)
    needed, reached = needed_ebn0(sweeps), packet_targets(sweeps)
    crossings = [*needed.items(), *((label, t and t.crossing) for label, t in reached.items())]
    wide = [
        f"The Eb/N0 of {label} rests on points {each.gap_db:g} dB apart, which is too wide a gap "
        f"to trust. Add points near {each.ebn0_db:.1f} dB."
        for label, each in crossings
        if each and each.is_too_wide
    ]
    document = {
        "report": str(folder / "report.html"),
        "complete": all(point.is_done for results in sweeps for point in results.points),
        "target_ber": sweeps[0].profile["sweep"]["target_ber"],
        "ebn0_db_for_target": {label: each and each.ebn0_db for label, each in needed.items()},
        "ebn0_db_for_target_interval": {
            label: each and list(each.interval_db) for label, each in needed.items()
        },
        "target_packet_error_rate": target_of(sweeps),
        "packet_targets": {label: each and each.as_dict() for label, each in reached.items()},
        "rows": [row for results in sweeps for row in results.rows()],
        "warnings": [*(warning for results in sweeps for warning in results.warnings()), *wide],
    }
    return report_of(document, sweeps)
