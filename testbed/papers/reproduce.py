"""The work behind `reproduce`: each figure is a bundled sweep, a drawing and its claims."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context

from testbed.errors import InputError
from testbed.files import check_outputs, check_unlinked, claimed, replace_file
from testbed.jobs.monitor import Monitor
from testbed.papers.figures import FIGURES, sweep_names
from testbed.profile.loading import Layer, build_profile, layer_of
from testbed.receivers.registry import TRUE_CHANNEL
from testbed.scoring.display.axes import finished, set_heading
from testbed.settings.bundled import figure_profiles
from testbed.sweeps import figures
from testbed.sweeps.results import Results
from testbed.sweeps.runner import SweepOptions, run_sweep

# With 200 errors expected at a BER of 1e-5.
_FULL_BITS = 20_000_000


def reproduce(
    names: Sequence[str], folder: Path, options: SweepOptions, monitor: Monitor, *, full: bool
) -> dict[str, Any]:
    names = [name.strip().lower() for name in names] or list(FIGURES)
    if unknown := [name for name in names if name not in FIGURES]:
        raise InputError(f"there is no figure {unknown[0]!r}; choose from {', '.join(FIGURES)}")
    for name in names:
        check_unlinked([*_files(folder, name), *(folder / part for part in sweep_names(name))])
        # A figure beside its own sweep is ours to redraw.
        if folder.is_dir() and not (folder / name).is_dir():
            check_outputs(_files(folder, name), force=options.force)
    made: dict[str, Any] = {}
    for number, name in enumerate(names):
        watched = replace(monitor, on_progress=partial(_report_share, monitor, number, len(names)))
        sweeps = [
            run_sweep(
                _layer(part, full and FIGURES[name].counts_errors), folder / part, options, watched
            )
            for part in sweep_names(name)
        ]
        if monitor.stop.is_set():
            break
        made[name] = _drawn(name, sweeps, folder)
    return {"figures": made}


@rc_context(figures.WITHOUT_LATEX)
def _drawn(name: str, sweeps: Sequence[Results], folder: Path) -> dict[str, Any]:
    figure, is_told = FIGURES[name], sweeps[0].profile["receivers"][0].endswith(TRUE_CHANNEL)
    knowledge = "true channel given" if is_told else "channel learnt from training"
    set_heading(axes := figure.draw(sweeps), figure.title, ["QPSK", figure.conditions, knowledge])
    claims = [
        {"claim": claim.said, "measured": claim.measured, "table": claim.table}
        for claim in (figure.find(sweeps) if figure.find else [])
    ]
    with claimed(_files(folder, name), force=True):
        figures.save_figure(finished(axes), folder / name)
        replace_file(folder / f"{name}.txt", "".join(f"{claim_text(each)}\n" for each in claims))
    return {"figure": str(folder / f"{name}.png"), "claims": claims}


def claim_text(claim: dict[str, Any]) -> str:
    widths = [max(map(len, column)) for column in zip(*claim["table"], strict=True)]
    rows = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in claim["table"])
    return "\n    ".join([f"Claim: {claim['claim']}.\n  {claim['measured']}:", *rows])


def _files(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.{kind}" for kind in ("png", "pdf", "svg", "txt")]


def _report_share(monitor: Monitor, number: int, count: int, share: float) -> None:
    monitor.on_progress((number + share) / count)


def _layer(name: str, full: bool) -> Layer:
    layer = layer_of(figure_profiles()[name])
    if not full:
        return layer
    profile = build_profile(layer)
    packets = _FULL_BITS // (profile.frame.data_bits * profile.users.user_count)
    limits = {
        "min_errors": 5 * profile.sweep.min_errors,
        "max_packets": max(packets, profile.sweep.max_packets),
    }
    return layer | layer_of({"sweep": limits})
