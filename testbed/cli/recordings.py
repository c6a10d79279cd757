"""The commands that read a recording."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from testbed.cli.options import (
    AllowPlugins,
    AsJson,
    Assignments,
    Force,
    MaxBer,
    PacketsCsv,
    PayloadOut,
    PayloadSent,
    Receivers,
    Workers,
)

if TYPE_CHECKING:
    from testbed.profile.loading import Layer

app = typer.Typer()

CaptureArgument = Annotated[Path, Argument(help="A recording, or a bundled sample's name.")]
ProfileOption = Annotated[
    str | None,
    Option(metavar="P", help="A profile, whose keys replace those that the recording stores."),
]
Datatype = Annotated[
    str | None,
    Option(metavar="TYPE", help="The sample type of a raw file, such as cf32, ci16 or cu8."),
]
Variable = Annotated[str | None, Option(metavar="NAME", help="Which array or recording to read.")]
HeaderBytes = Annotated[
    int | None, Option(metavar="N", help="Skip this many bytes, and read the rest as raw samples.")
]
Join = Annotated[
    str | None,
    Option(
        metavar="WHAT", help="Join the file's rows, columns or arrays end to end, as one stream."
    ),
]
Channel = Annotated[
    str | None,
    Option(
        metavar="N",
        help="The channel to read, counted from 0, or antennas to combine, such as 0,1.",
    ),
]
Start = Annotated[float | None, Option(metavar="S", help="Skip this many seconds.")]
Duration = Annotated[float | None, Option(metavar="S", help="Read this many seconds.")]
SwapIq = Annotated[bool, Option("--swap-iq", help="Exchange I and Q.")]


def _reading(**options: Any) -> "Layer":
    """These options are short for the profile's `capture` keys."""
    from testbed.profile.loading import layer_of

    given = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    return layer_of({"capture": given}, "the command line")


@app.command()
def replay(
    capture: CaptureArgument,
    profile: ProfileOption = None,
    receivers: Receivers = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    payload: PayloadSent = None,
    sent: Annotated[
        Path | None, Option(metavar="FILE", help="The symbols or bits sent in your own frames.")
    ] = None,
    payload_out: PayloadOut = None,
    export: Annotated[
        Path | None,
        Option(metavar="F.npz", help="Write each frame's symbols, bits and likelihoods here."),
    ] = None,
    all_passes: Annotated[
        bool,
        Option(
            "--all-passes",
            help="Export every receiver and pass, not just the first receiver's last.",
        ),
    ] = False,
    packets_csv: PacketsCsv = None,
    datatype: Datatype = None,
    header_bytes: HeaderBytes = None,
    variable: Variable = None,
    join: Join = None,
    channel: Channel = None,
    start: Start = None,
    duration: Duration = None,
    swap_iq: SwapIq = False,
    workers: Workers = None,
    max_ber: MaxBer = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Run the receivers on a recording."""
    from testbed.cli.console import command_layer, measure
    from testbed.jobs.measuring import replay_capture
    from testbed.jobs.outputs import Outputs

    layer = command_layer(profile, assignments, allow_plugins, receivers)
    layer |= _reading(datatype=datatype, variable=variable, channel=channel, sent=sent)
    layer |= _reading(header_bytes=header_bytes, join=join)
    layer |= _reading(start_s=start, duration_s=duration, swap_iq=swap_iq)
    outputs = Outputs(
        payload=payload_out,
        packets_csv=packets_csv,
        export=export,
        force=force,
        all_passes=all_passes,
    )
    job = partial(replay_capture, capture, layer, payload, workers=workers)
    measure("Replaying", job, outputs, as_json, max_ber)


@app.command()
def info(
    capture: CaptureArgument,
    profile: ProfileOption = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    datatype: Datatype = None,
    header_bytes: HeaderBytes = None,
    variable: Variable = None,
    join: Join = None,
    channel: Channel = None,
    as_json: AsJson = False,
) -> None:
    """Describe a recording, and draft a profile for it."""
    from testbed.cli.console import command_layer, print_result
    from testbed.jobs.info import describe, info_text

    reading = _reading(datatype=datatype, variable=variable, channel=channel)
    reading |= _reading(header_bytes=header_bytes, join=join)
    facts = describe(capture, command_layer(profile, assignments, allow_plugins) | reading)
    print_result(facts, info_text(facts), as_json)


@app.command()
def convert(
    capture: CaptureArgument,
    out: Annotated[Path, Option(metavar="PATH", help="Write PATH.sigmf-meta and PATH.sigmf-data.")],
    profile: ProfileOption = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    datatype: Datatype = None,
    header_bytes: HeaderBytes = None,
    variable: Variable = None,
    join: Join = None,
    channel: Channel = None,
    start: Start = None,
    duration: Duration = None,
    swap_iq: SwapIq = False,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Write a recording, or a part of it, as SigMF."""
    from testbed.cli.console import command_layer, monitored
    from testbed.jobs import stored_capture

    layer = command_layer(profile, assignments, allow_plugins)
    layer |= _reading(datatype=datatype, variable=variable, channel=channel)
    layer |= _reading(header_bytes=header_bytes, join=join)
    layer |= _reading(start_s=start, duration_s=duration, swap_iq=swap_iq)
    with monitored("Converting", as_json) as (monitor, show):
        made = stored_capture.convert(capture, layer, out, monitor, force=force)
        show(made, f"Wrote {made['samples']:,} samples to {' and '.join(made['files'])}")
