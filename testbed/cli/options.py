"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ProfileArgument = Annotated[
    str | None, Argument(metavar="[PROFILE]", help="A YAML file, or a bundled profile's name.")
]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Set a profile key, such as channel.ebn0_db=6. It may be repeated.",
    ),
]
Receivers = Annotated[
    list[str] | None,
    Option(
        "--receiver", metavar="NAME", help="Run this receiver, such as mmse-le. It may be repeated."
    ),
]
Packets = Annotated[int | None, Option(metavar="N", help="Packets to send; 20 if not given.")]
Record = Annotated[
    Path | None,
    Option(metavar="PATH", help="Record the samples as PATH.sigmf-meta and PATH.sigmf-data."),
]
PayloadToSend = Annotated[Path | None, Option(metavar="FILE", help="Send this file.")]
PayloadSent = Annotated[
    Path | None, Option(metavar="FILE", help="The file that was sent, to count errors against.")
]
PayloadOut = Annotated[Path | None, Option(metavar="FILE", help="Write the received payload here.")]
PacketsCsv = Annotated[
    Path | None, Option(metavar="FILE", help="Write a CSV table with a row for each packet.")
]
MaxBer = Annotated[
    float | None,
    Option(
        metavar="X",
        min=0,
        max=1,
        help="Exit with status 1 if the BER is above X, or if a packet is lost.",
    ),
]
AllowPlugins = Annotated[
    bool,
    Option("--allow-plugins", help="Let a profile file run the module:Class code that it names."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON document in place of text.")]
Force = Annotated[bool, Option("--force", help="Overwrite outputs that exist.")]
Workers = Annotated[
    int | None,
    Option(
        metavar="N",
        min=1,
        help="Processes to use. The default is one for each core; a replay keeps them within 2 GB.",
    ),
]
