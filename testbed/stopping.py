"""Turns the signals that ask a process to end into an orderly stop."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_POLL_S = 0.005  # A stop is seen this soon, at no cost that shows.


class StopFlag:
    """Like threading.Event, but with no lock.

    A signal's handler runs between any two lines, so it could wait for ever on a lock that the
    interrupted line holds, with the transmitter on.
    """

    def __init__(self, also: Callable[[], bool] = lambda: False) -> None:
        """It also reads as set for as long as `also` holds."""
        self._also = also
        self._due_s: float | None = None

    def set(self, patience_s: float = math.inf) -> None:
        """Work that is under way may take this long to finish. Setting it again ends that."""
        self._due_s = time.monotonic() + (patience_s if self._due_s is None else 0)

    def is_set(self) -> bool:
        return self._due_s is not None or self._also()

    def is_overdue(self) -> bool:
        return self._due_s is not None and time.monotonic() >= self._due_s

    def wait(self, timeout_s: float = math.inf) -> bool:
        end_s = time.monotonic() + timeout_s
        while not self.is_set() and (left_s := end_s - time.monotonic()) > 0:
            time.sleep(min(left_s, _POLL_S))
        return self.is_set()


@contextmanager
def stop_on_signals(stop: Callable[[int], object]) -> Iterator[list[int]]:
    """Calls `stop` for each such signal, and lists those that came. `stop` must take no lock."""
    received: list[int] = []

    def handle(number: int, _frame: object) -> None:
        received.append(number)
        stop(number)

    # A signal that the parent chose to ignore, as nohup does, stays ignored.
    with _handling(handle, lambda handler: handler is not signal.SIG_IGN):
        yield received


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Holds such signals back until the block has ended."""
    received: list[int] = []
    try:
        with stop_on_signals(lambda _: None) as received:
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


@contextmanager
def signals_blocked() -> Iterator[None]:
    """A process that is started within the block never receives such signals."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    numbers = [getattr(signal, name) for name in _ENDING if hasattr(signal, name)]
    before = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def signals_unwind() -> Iterator[None]:
    """Where such a signal would kill the process outright, it raises SystemExit and cleans up."""

    def handle(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    with _handling(handle, lambda handler: handler is signal.SIG_DFL):
        yield


@contextmanager
def suspending_refused(is_on_air: Callable[[], bool]) -> Iterator[None]:
    """After Ctrl-Z the shell says "Stopped", but a cyclic buffer would play on."""

    def handle(_number: int, _frame: object) -> None:
        if not is_on_air():
            signal.raise_signal(signal.SIGSTOP)

    with _handling(handle, lambda handler: handler is signal.SIG_DFL, ("SIGTSTP",)):
        yield


@contextmanager
def _handling(
    handle: Callable[[int, object], None],
    replaces: Callable[[object], bool],
    names: tuple[str, ...] = _ENDING,
) -> Iterator[None]:
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    wanted = [number for number in numbers if in_main and replaces(signal.getsignal(number))]
    before = {number: signal.signal(number, handle) for number in wanted}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
