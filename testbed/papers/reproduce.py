"""The work behind `reproduce`: each figure is a bundled sweep, a drawing and its claims."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.files import check_outputs, claimed, replace_file
from testbed.jobs.monitor import Monitor
from testbed.papers import claims, drawings
from testbed.profile.loading import Layer, build_profile, layer_of
from testbed.receivers.registry import channel_knowledge
from testbed.scoring.display.axes import finished
from testbed.settings.bundled import figure_profiles
from testbed.sweeps import figures
from testbed.sweeps.runner import SweepOptions, run_sweep

FIGURES: dict[str, tuple[drawings.Drawing, claims.Finding | None]] = {
    "journal-2": (drawings.passes_against_ebn0, claims.five_passes),
    "journal-3": (drawings.against_ebn0, claims.over_the_dfe),
    "journal-4": (drawings.against_passes, claims.training_threshold),
    "journal-5": (drawings.against_ebn0, claims.over_rls),
    "journal-8": (drawings.staircase, claims.follows_theory),
    "journal-9": (drawings.passes_against_ebn0, claims.five_passes),
    "journal-10": (drawings.against_load, claims.load),
    "journal-11": (drawings.against_ebn0, None),
    "journal-12": (drawings.against_load, None),
    "journal-13": (drawings.against_ebn0, claims.over_rls),
    "fixed-channel-2": (drawings.staircase, claims.follows_theory),
    "interleaving-4": (drawings.staircase, claims.follows_theory),
    "interleaving-5": (drawings.staircase, claims.follows_theory),
    "interleaving-6": (drawings.against_ebn0, claims.one_plus_d),
    "cdma-3": (drawings.kalman_error, None),
    "cdma-7": (drawings.staircase, claims.follows_theory),
    "cdma-8": (drawings.passes_against_ebn0, claims.five_passes),
    "cdma-9": (drawings.against_passes, claims.follows_theory),
    "cdma-10": (drawings.passes_against_ebn0, claims.five_passes),
}
# With 200 errors expected at a BER of 1e-5.
_FULL_BITS = 20_000_000


def reproduce(
    names: Sequence[str], folder: Path, options: SweepOptions, monitor: Monitor, *, full: bool
) -> dict[str, Any]:
    names = [name.strip().lower() for name in names] or list(FIGURES)
    if unknown := [name for name in names if name not in FIGURES]:
        raise InputError(f"there is no figure {unknown[0]!r}; choose from {', '.join(FIGURES)}")
    for name in names:  # A figure beside its own sweep is ours to redraw.
        if folder.is_dir() and not (folder / name).is_dir():
            check_outputs(_files(folder, name), force=options.force)
    made: dict[str, Any] = {}
    for number, name in enumerate(names):
        parts = [part for part in figure_profiles() if part in (name, f"{name}-plain")]
        watched = replace(monitor, on_progress=partial(_report_share, monitor, number, len(names)))
        sweeps = [
            run_sweep(_layer(part, full), folder / part, options, watched) for part in sorted(parts)
        ]
        if monitor.stop.is_set():
            break
        draw, find = FIGURES[name]
        axes = draw(sweeps)
        knowledge = channel_knowledge(sweeps[0].profile["receivers"][0])
        axes.set_title(f"{name} ({knowledge} channel)")
        findings = find(sweeps) if find else []
        with claimed(_files(folder, name), force=True):
            figures.save_figure(finished(axes), folder / name)
            text = "".join(f"{claim}.\n  {seen}.\n" for claim, seen in findings)
            replace_file(folder / f"{name}.txt", text)
        made[name] = {
            "figure": str(folder / f"{name}.png"),
            "claims": [{"claim": claim, "measured": seen} for claim, seen in findings],
        }
    return {"figures": made}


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
