"""The commands that measure and draw curves."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from testbed.cli.options import (
    AllowPlugins,
    AsJson,
    Assignments,
    Force,
    ProfileArgument,
    Receivers,
    Workers,
)

app = typer.Typer()

Out = Annotated[
    Path,
    Option(metavar="DIR", help="The folder for the results. Run the same command again to resume."),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Restart = Annotated[bool, Option("--force", help="Discard the sweep that the folder holds.")]


@app.command()
def sweep(
    out: Out,
    profile: ProfileArgument = None,
    receivers: Receivers = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    keep_captures: Annotated[
        bool, Option("--keep-captures", help="Record the samples of every batch in DIR/captures.")
    ] = False,
    as_json: AsJson = False,
    force: Restart = False,
) -> None:
    """Measure a grid of settings into a table and a report."""
    from testbed.cli.console import command_layer, hide_native_messages, monitored
    from testbed.sweeps import jobs
    from testbed.sweeps.runner import SweepOptions

    layer = command_layer(profile, assignments, allow_plugins, receivers)
    if "radio.uri" in layer:
        hide_native_messages()
    options = SweepOptions(workers, scheduler, keep_captures, force)
    with monitored("Sweeping", as_json) as (monitor, show):
        made = jobs.sweep(layer, out, options, monitor)
        show(made, f"Results: {out / 'results.csv'}\n{_summary(made)}")


@app.command()
def report(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="The folders of one or more sweeps.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the report. It is needed with several sweeps."),
    ] = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Redraw a sweep's report, or overlay several."""
    from testbed.cli.console import print_result
    from testbed.sweeps import jobs

    made = jobs.redraw(folders, out, force=force)
    print_result(made, _summary(made), as_json)


def _summary(made: dict[str, Any]) -> str:
    lines = [f"Report:  {made['report']}"]
    if made["ebn0_db_for_target"]:
        lines.append(f"Eb/N0 for a BER of {made['target_ber']:g}, and its 95% interval:")
    for label, db in made["ebn0_db_for_target"].items():
        interval = made["ebn0_db_for_target_interval"][label]
        found = interval and "{:.2f} dB ({:.2f} to {:.2f})".format(db, *interval)
        unknown = "not known; it needs a point with errors on each side of the target"
        lines.append(f"  {label}: {found or unknown}")
    if made["packet_targets"]:
        lines.append(f"Eb/N0 for a packet error rate of {made['target_packet_error_rate']:g}:")
    lines += [f"  {label}: {_target_text(each)}" for label, each in made["packet_targets"].items()]
    return "\n".join(
        lines + ["Not finished; the same sweep command resumes."] * (not made["complete"])
    )


def _target_text(target: dict[str, Any] | None) -> str:
    if target is None:
        return "not known; it needs a point on each side of the target"
    text = "{:.2f} dB ({:.2f} to {:.2f})".format(target["ebn0_db"], *target["interval_db"])
    if (distance_db := target["from_capacity_db"]) is None:
        return text
    return f"{text}, which is {distance_db:z.2f} dB from capacity"


@app.command()
def reproduce(
    out: Out,
    figures: Annotated[
        list[str] | None,
        Argument(
            metavar="[FIGURE]...",
            help="The figures to draw, such as journal-3; all if none is given.",
        ),
    ] = None,
    full: Annotated[
        bool,
        Option("--full", help="Send enough bits to measure a BER of 1e-5. This takes much longer."),
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    force: Restart = False,
) -> None:
    """Redraw the papers' figures, simulated and in theory."""
    from testbed.cli.console import monitored
    from testbed.papers import reproduce as papers
    from testbed.sweeps.runner import SweepOptions

    options = SweepOptions(workers, scheduler, force=force)
    with monitored("Reproducing", as_json) as (monitor, show):
        made, lines = papers.reproduce(figures or [], out, options, monitor, full=full), []
        for each in made["figures"].values():
            lines += [each["figure"], *map(papers.claim_text, each["claims"])]
        show(made, "\n".join(lines))
