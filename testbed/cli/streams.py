"""Standard output and error, which may be closed, full, or unable to show a letter."""

import io
import os
import sys
from contextlib import suppress

from testbed.errors import DeviceError

_CLOSED_PIPE_STATUS = 141  # 128 + SIGPIPE


def prepare_streams() -> None:
    """A closed one is taken up, or the first file to open would get its number and its text."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = getattr(sys, name)
        if stream is None:
            # Writing to a result that nobody can read must still fail.
            mode = os.O_WRONLY if name == "stderr" else os.O_RDONLY
            os.dup2(os.open(os.devnull, mode), number)
            os.set_inheritable(number, True)
            setattr(sys, name, stream := os.fdopen(number, "w" if number else "r"))
        if number and isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # Its reader has seen enough, as `head` does. That needs no message.
        raise SystemExit(_CLOSED_PIPE_STATUS) from None
    except OSError as error:
        raise DeviceError(f"cannot write to standard output: {error.strerror}") from error


def tell(text: str) -> None:
    """On standard error. If that fails, the exit status must still tell the truth."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def discard_unwritten() -> None:
    """Python would try again as it exits, and then change the status to 120."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
