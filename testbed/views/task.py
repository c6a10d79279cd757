"""What the window is asked to do with its source."""

from enum import Enum


class Task(Enum):
    """Each value is the command that does the same."""

    LINK = "run"
    LISTEN = "rx"
    SEND = "tx"
    REPLAY = "replay"

    @property
    def sends(self) -> bool:
        return self in (Task.LINK, Task.SEND)
