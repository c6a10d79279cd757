"""The kernel's queue of receive buffers."""

from collections import deque


class ReceiveQueue:
    """Buffers fill in turn whether or not anyone reads, and then hold stale samples.

    The reader keeps the last one that it took, until it asks for the next.
    """

    def __init__(self, buffers: int, duration_s: float, now_s: float) -> None:
        self._duration_s = duration_s
        self._starts_s = deque(now_s + index * duration_s for index in range(buffers))
        self.is_one_held = False
        # A sample that comes later finds no buffer.
        self.end_s = now_s + buffers * duration_s

    def take(self, now_s: float, lost_s: float) -> float:
        """When the next buffer began to fill. Samples that were lost inside it delay the rest."""
        if self.is_one_held:
            self._starts_s.append(max(self.end_s, now_s))
            self.end_s = self._starts_s[-1] + self._duration_s
        self.is_one_held, start_s = True, self._starts_s.popleft()
        self._starts_s = deque(each + lost_s for each in self._starts_s)
        self.end_s += lost_s
        return start_s
