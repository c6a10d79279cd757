"""The commands for a bench with Plutos."""

import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from testbed.cli.options import (
    AllowPlugins,
    AsJson,
    Assignments,
    Force,
    MaxBer,
    PacketsCsv,
    PayloadOut,
    PayloadSent,
    PayloadToSend,
    ProfileArgument,
    Receivers,
    Record,
)
from testbed.cli.streams import say, tell
from testbed.errors import InputError

app = typer.Typer()


@app.command()
def tx(
    profile: ProfileArgument = None,
    duration: Annotated[float | None, Option(metavar="S", help="Stop after S seconds.")] = None,
    payload: PayloadToSend = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    as_json: AsJson = False,
) -> None:
    """Transmit through a Pluto until stopped.

    It sends numbered packets, or a file over and over, for `rx` on another host to receive.
    """
    from testbed.cli.console import command_layer, command_profile, monitored
    from testbed.jobs.measuring import transmit_link

    resolved = command_profile(command_layer(profile, assignments, allow_plugins))
    label = f"Transmitting at {resolved.radio.carrier_hz / 1e6:g} MHz; Ctrl-C stops"
    with monitored(label, as_json, endless=True) as (monitor, show):
        sent = transmit_link(resolved, duration, monitor, payload)
        show(
            sent,
            f"Queued {sent['packets_queued']:,} packets. The radio is muted.\nIts transmit "
            "oscillator is off; `testbed doctor --uri URI --restore` turns it on again.",
        )


@app.command()
def rx(
    profile: ProfileArgument = None,
    packets: Annotated[int | None, Option(metavar="N", help="Stop after N packets.")] = None,
    duration: Annotated[
        float | None, Option(metavar="S", help="Stop after S seconds of samples.")
    ] = None,
    receivers: Receivers = None,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
    payload: PayloadSent = None,
    payload_out: PayloadOut = None,
    record: Record = None,
    packets_csv: PacketsCsv = None,
    max_ber: MaxBer = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Listen with a Pluto, and score what `tx` sends.

    It transmits nothing. It ends when it is stopped, or when a file has arrived whole. With
    --payload-out, it exits with status 1 if the file has not.
    """
    from testbed.cli.console import command_layer, command_profile, measure
    from testbed.jobs.measuring import receive_link
    from testbed.jobs.outputs import Outputs

    resolved = command_profile(
        layer := command_layer(profile, assignments, allow_plugins, receivers)
    )
    outputs = Outputs(record, payload_out, packets_csv, force=force, inputs=layer.files)
    job = partial(receive_link, resolved, packets, duration, payload=payload)
    measure("Receiving; Ctrl-C stops", job, outputs, as_json, max_ber, endless=True)


@app.command()
def virtual_pluto(
    port: Annotated[
        int,
        Option(metavar="N", min=0, max=65534, help="The TCP port to serve on; 0 takes a free one."),
    ],
    profile: ProfileArgument = None,
    pair: Annotated[bool, Option("--pair", help="Serve two linked units, on N and N + 1.")] = False,
    fault: Annotated[
        Literal["overflow", "stall", "disconnect"] | None, Option(help="Inject this fault, once.")
    ] = None,
    fault_after: Annotated[
        int, Option(metavar="N", min=0, help="Receive buffers to serve before the fault.")
    ] = 0,
    assignments: Assignments = None,
    allow_plugins: AllowPlugins = False,
) -> None:
    """Serve an emulated Pluto on 127.0.0.1, TX cabled to RX."""
    from testbed.cli.console import command_layer, interruptible
    from testbed.jobs.virtual_bench import virtual_bench

    layer = command_layer(profile, assignments, allow_plugins)
    with interruptible(endless=True) as stop, virtual_bench(layer, port, pair=pair) as servers:
        if fault:
            servers[-1].unit.inject(fault, fault_after)
        for server in servers:
            say(f"Virtual Pluto {server.unit.serial} at {server.uri}")
        stop.wait()
        for server in servers:
            for line in server.unit.radiated.summary():
                tell(f"{server.unit.serial}: {line}.")


@app.command()
def doctor(
    uri: Annotated[str | None, Option("--uri", metavar="URI", help="Check this radio.")] = None,
    list_usb: Annotated[bool, Option("--list", help="List the radios on USB.")] = False,
    silence: Annotated[bool, Option("--silence", help="Mute the radio.")] = False,
    restore: Annotated[
        bool, Option("--restore", help="Turn its transmit oscillator on again, for other programs.")
    ] = False,
    self_test: Annotated[
        Path | None,
        Option(metavar="FILE", help="Loop packets back inside the chip, and write a report."),
    ] = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Check the installation and, given an address, the radio."""
    from testbed.cli.console import hide_native_messages, print_result
    from testbed.files import claimed
    from testbed.jobs.doctor import examine
    from testbed.radios.settings import checked_uri

    if uri is None and (silence or restore or self_test):
        raise InputError("--silence, --restore and --self-test need the radio's --uri")
    address = None if uri is None else checked_uri(uri)
    hide_native_messages()
    with claimed(filter(None, [self_test]), force=force):
        result = examine(
            address, list_usb=list_usb, silence=silence, restore=restore, report=self_test
        )
    print_result(asdict(result), str(result), as_json)
    if failed := {check.name for check in result.checks if not check.ok}:
        sys.exit(1 if failed <= {"Qt", "libiio"} else 3)
