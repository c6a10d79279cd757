"""Work that would stall the window, done beside the bench's job. It never touches a radio."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from threading import Thread
from typing import Any, TypeVar

from testbed.errors import expected_failures

Result = TypeVar("Result")
Failed = Callable[[Exception], object]
_LATE_S = 0.02, 0.15  # A usual frame is drawn before the first.
_NAP_S = 0.003


class Pulse:
    """Threads share Python's lock, so a window that is busy drawing is soon done if they wait."""

    def __init__(self) -> None:
        self._beat_s = -math.inf

    def beat(self) -> None:
        self._beat_s = time.monotonic()

    def wait_for_beat(self) -> None:
        """Until the window has drawn what it was about to."""
        asked_s = time.monotonic()
        while self._beat_s < asked_s and time.monotonic() - self._beat_s < _LATE_S[1]:
            time.sleep(_NAP_S)

    def give_way(self) -> None:
        """But not for long: a window that is stuck must hold up no work."""
        while _LATE_S[0] < time.monotonic() - self._beat_s < _LATE_S[1]:
            time.sleep(_NAP_S)


WINDOW = Pulse()


class _Errand(Thread):
    def __init__(
        self, work: Callable[[], Iterable[Any]], take: Callable[[Any], object], failed: Failed
    ) -> None:
        super().__init__(name="testbed-errand")
        self._work, self._take, self._failed = work, take, failed
        self.is_wanted = True
        self._news: deque[tuple[Callable[[Any], object], Any]] = deque()

    def run(self) -> None:
        WINDOW.wait_for_beat()
        try:
            with expected_failures():
                for result in self._work():
                    WINDOW.give_way()
                    if not self.is_wanted:
                        return
                    self._news += [(self._take, result)] * (result is not None)
        except Exception as error:
            self._news.append((self._failed, error))

    def deliver(self) -> None:
        while self.is_wanted and self._news:
            tell, news = self._news.popleft()
            tell(news)


class Errands:
    """A new errand replaces any of the same name. Results arrive in `poll`, on its thread."""

    def __init__(self, failed: Failed) -> None:
        self._failed = failed
        self._running: dict[str, _Errand] = {}
        self._waiting: dict[str, _Errand] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._running)

    def run(
        self,
        name: str,
        work: Callable[[], Result],
        take: Callable[[Result], object],
        failed: Failed | None = None,
    ) -> None:
        self.stream(name, lambda: [work()], take, failed)

    def stream(
        self,
        name: str,
        work: Callable[[], Iterable[Result | None]],
        take: Callable[[Result], object],
        failed: Failed | None = None,
    ) -> None:
        """`work` may give None, which is only a chance to end it."""
        self.cancel(name)
        errand = _Errand(work, take, failed or self._failed)
        if name in self._running:
            self._waiting[name] = errand
        else:
            self._running[name] = errand
            errand.start()

    def cancel(self, name: str) -> None:
        self._waiting.pop(name, None)
        if errand := self._running.get(name):
            errand.is_wanted = False

    def poll(self) -> None:
        for name, errand in list(self._running.items()):
            has_ended = not errand.is_alive()
            errand.deliver()
            if has_ended and self._running.get(name) is errand:
                del self._running[name]
                if following := self._waiting.pop(name, None):
                    self._running[name] = following
                    following.start()

    def close(self) -> None:
        for name in list(self._running):
            self.cancel(name)
        while self._running:
            self._running.popitem()[1].join()
