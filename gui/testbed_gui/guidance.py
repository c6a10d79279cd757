"""What the window advises while it has no packets to show."""

from typing import NamedTuple

from testbed.views.task import Task
from testbed_gui.bench import Bench

_FIRST = (
    "Press Start to send packets through an emulated channel. The window then shows the "
    "constellation and the bit error rate after each pass of the receiver.\n\n"
    "For real samples, connect to a Pluto or open a recording."
)
_BY_TASK = {
    Task.LINK: (
        "Ready to transmit",
        "Transmit sends packets and measures what comes back. Check first that the carrier and "
        "the gain are legal where you are, and that any cable from TX to RX has an attenuator.\n\n"
        "A cable has no echoes. Tick Impair to add emulated multipath and noise to what is sent.",
    ),
    Task.LISTEN: (
        "Ready to listen",
        "Listen shows the band about the carrier, and decodes any packets that fit the profile. "
        "It sends nothing.",
    ),
    Task.SEND: (
        "Ready to transmit",
        "Transmit sends packets until you stop it, for another program or host to receive. Check "
        "first that the carrier and the gain are legal where you are.",
    ),
}


class Advice(NamedTuple):
    heading: str
    text: str
    commands: tuple[str, ...] = ()


def first_steps(bench: Bench) -> Advice:
    if bench.problem and (capture := bench.source.capture):
        if bench.open_choices:
            return Advice(
                f"How should {capture.name} be read?", "It can be read in several ways. Choose one."
            )
        return Advice(f"{capture.name} cannot be read", bench.problem, ("Open…",))
    if bench.problem:
        return Advice("These settings cannot run", bench.problem)
    if bench.task is Task.REPLAY:
        return Advice(
            "The recording could not be replayed", str(bench.failure or ""), ("Start", "Open…")
        )
    if not bench.uses_radio:
        return Advice(
            "Watch an equalizer iterate",
            _FIRST,
            ("Start", "Connect to a Pluto…", "Open…", "Sweep…", "Quick guide"),
        )
    if bench.is_on_air:
        return Advice(
            "Transmitting",
            "Nothing is received here. The carrier and the gain can be changed on the air.",
            ("Stop",),
        )
    return Advice(*_BY_TASK[bench.task], ("Start", "Connect to a Pluto…"))


def without_packets(bench: Bench) -> Advice | None:
    report, is_file = bench.report, bench.task is Task.REPLAY
    has_frame = any(key.startswith(("frame.", "waveform.")) for key in bench.source.changes)
    commands = ("Describe the frame…", "Forget the frame")[: is_file * (1 + has_frame)]
    if report is None:
        return (
            Advice("These settings do not suit the file", bench.problem, commands)
            if bench.problem and is_file
            else None
        )
    heading = "No packets so far" if bench.is_measuring() else "No packets were found"
    return Advice(
        heading, " ".join(report.warnings).replace("No packets were found. ", ""), commands
    )
