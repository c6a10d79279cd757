"""A small process that mutes a transmitter if the program that uses it is killed or crashes.

It waits on a pipe from that program, and loads no more than the standard library until then. It
connects to the radio only afterwards, since USB allows one program at a time.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_READY, _STAND_DOWN = b"ready", b"all is well"
_PATIENCE_S = 10.0  # For the system to free the dead program's connection, and for a brief outage.
_LOOK_S = 0.2


class Guardian:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def watch(self, radio_name: str, mute: Callable[[], object]) -> None:
        """`mute` is pickled now. If the guardian cannot start, this raises OSError."""
        order = pickle.dumps((os.getpid(), sys.path, radio_name, pickle.dumps(mute)))
        # Apart from this program's group and console, which are often killed as a whole.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NO_WINDOW}
        # -P keeps this folder's modules from standing in for the standard ones.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=_standard_error(),
            **apart,
        )
        assert process.stdin and process.stdout  # noqa: PT018
        process.stdin.write(order)
        process.stdin.flush()
        with process.stdout:
            if not process.stdout.read().endswith(_READY):
                raise ChildProcessError("it ended at once")

    def stand_down(self) -> None:
        """The program has muted the radio, or has told the user that it could not."""
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.write(_STAND_DOWN)
                self._process.stdin.flush()

    def close(self) -> None:
        """Unless it was stood down, it mutes the radio first."""
        process, self._process = self._process, None
        if process and process.stdin:
            with suppress(OSError):
                process.stdin.close()
            process.wait()


def _standard_error() -> int | None:
    with suppress(AttributeError, OSError, ValueError):  # A notebook's may be no file.
        return sys.stderr.fileno()
    return None


def _was_abandoned(program: int) -> bool:
    """A forked child of the program holds the pipe open, so the parent is watched too."""
    said: list[bytes] = []
    listener = threading.Thread(target=lambda: said.append(os.read(0, 64)), daemon=True)
    listener.start()
    while listener.is_alive() and (os.name != "posix" or os.getppid() == program):
        listener.join(_LOOK_S)
    listener.join(_LOOK_S)
    return said != [_STAND_DOWN]


def _outcome(pickled_mute: bytes) -> str:
    end_s = time.monotonic() + _PATIENCE_S
    while True:
        try:
            pickle.loads(pickled_mute)()
        except Exception as error:
            if time.monotonic() > end_s:
                return f"It may still be transmitting; unplug it. Muting it failed: {error}"
            time.sleep(_LOOK_S)
        else:
            return "It is muted now."


def _guard() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
        if hasattr(signal, name):  # A supervisor signals every process of a service.
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    program, sys.path, radio_name, pickled_mute = pickle.load(sys.stdin.buffer)
    # A driver's own messages would come with every try, and nobody may be left to read them.
    messages, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    with suppress(OSError):
        os.write(1, _READY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    if _was_abandoned(program):
        text = f"The program that was sending through {radio_name} ended without muting it."
        os.write(messages, f"{text} {_outcome(pickled_mute)}\n".encode(errors="replace"))


if __name__ == "__main__":
    _guard()
