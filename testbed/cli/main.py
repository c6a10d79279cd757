"""The `testbed` command. Each command imports what it needs, so that `--help` is quick."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from testbed.cli import bench, recordings, sweeps
from testbed.cli.options import (
    AllowPlugins,
    AsJson,
    Assignments,
    Force,
    MaxBer,
    Packets,
    PacketsCsv,
    PayloadOut,
    PayloadToSend,
    ProfileArgument,
    Receivers,
    Record,
)
from testbed.cli.streams import discard_unwritten, prepare_streams, say, tell
from testbed.errors import TestbedError, expected_failures
from testbed.text import as_text
from testbed.version import __version__

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    """Measure iterated-decision equalization with Plutos, an emulator or recordings."""
    if version or context.invoked_subcommand is None:
        say(f"testbed {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def run(
    profile: ProfileArgument = None,
    packets: Packets = None,
    receivers: Receivers = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    payload: PayloadToSend = None,
    payload_out: PayloadOut = None,
    record: Record = None,
    packets_csv: PacketsCsv = None,
    max_ber: MaxBer = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Send packets over a link, and give each pass's BER.

    The link is emulated, unless the profile or --set names a radio.
    """
    from testbed.cli.console import command_layer, command_profile, measure
    from testbed.jobs.measuring import run_link
    from testbed.jobs.outputs import Outputs

    resolved = command_profile(
        layer := command_layer(profile, assignments, allow_plugins, receivers)
    )
    outputs = Outputs(record, payload_out, packets_csv, force=force, inputs=layer.files)
    job = partial(run_link, resolved, packets, payload=payload)
    measure("Running", job, outputs, as_json, max_ber)


@app.command()
def waveform(
    out: Annotated[Path, Option(metavar="PATH", help="Write PATH.sigmf-meta and PATH.sigmf-data.")],
    profile: ProfileArgument = None,
    payload: PayloadToSend = None,
    packets: Packets = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Write the transmit samples, for any radio or channel."""
    from testbed.cli.console import command_layer, command_profile, monitored
    from testbed.jobs.measuring import write_waveform
    from testbed.jobs.outputs import Outputs

    resolved = command_profile(layer := command_layer(profile, assignments, allow_plugins))
    outputs = Outputs(record=out, force=force, inputs=layer.files)
    with monitored("Writing", as_json) as (monitor, show):
        made = write_waveform(resolved, packets, payload, outputs, monitor)
        text = "Wrote {packets:,} packets, {samples:,} samples at {sample_rate_hz:,.0f} Hz, to "
        show(made, text.format(**made) + " and ".join(made["files"]))


@app.command()
def gui(
    source: Annotated[
        str | None, Argument(metavar="[PROFILE or CAPTURE]", help="What to open.")
    ] = None,
    profile: Annotated[str | None, Option(metavar="P", help="The profile for a capture.")] = None,
    packets: Annotated[
        int | None, Option(metavar="N", min=1, help="Start at once, and send this many packets.")
    ] = None,
    screenshot: Annotated[
        Path | None, Option(metavar="F.png", help="Save the window when the run ends, and exit.")
    ] = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    force: Force = False,
) -> None:
    """Open the window."""
    from importlib.metadata import entry_points

    from testbed.cli.console import command_layer, print_result

    command_layer(None, assignments, allow_plugins)  # A bad one is reported before a window opens.
    launch = entry_points(group="testbed.gui")["window"].load()
    report = launch(source, profile, assignments or [], packets, screenshot, force, allow_plugins)
    if report is not None and screenshot:
        print_result(report.as_dict(), str(report), as_json=False)


app.add_typer(recordings.app)
app.add_typer(sweeps.app)
app.add_typer(bench.app)


def main() -> None:
    # The matrices here are small, and BLAS threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    prepare_streams()
    try:
        sys.exit(_status_of_command())
    finally:
        discard_unwritten()


def _status_of_command() -> int | None:
    try:
        with expected_failures():
            return app(prog_name="testbed", standalone_mode=False)  # type: ignore[no-any-return]
    except TestbedError as error:
        tell(f"Error: {error}")
        return error.exit_status
    except typer.TyperException as error:
        tell(f"Error: {as_text(error.format_message())} See --help.")
        return 2
    except (typer.Abort, KeyboardInterrupt):
        return 130
