"""Frames without numbers leave no gap in a count when they are missed, but may in their timing."""

from collections import Counter
from collections.abc import Iterator

from testbed.scoring.advice.naming import listed
from testbed.sync.measurements import Measurements

_LEAST_REGULAR = 3  # Fewer equal spacings may be chance.
_REGULAR_SHARE = 0.6
_MOST_SPACINGS = 64  # Frames with more kinds of spacing than this keep no cadence.
_MOST_NAMED = 5


class Cadence:
    def __init__(self) -> None:
        self._tolerance_samples = 0.0
        self._last: float | None = None
        self._counts: Counter[float] = Counter()
        self._first_at: dict[float, int] = {}

    def add(self, sample: float, measured: Measurements) -> None:
        last, self._last = self._last, sample
        doubt_samples = measured.start_doubt_symbols * measured.symbol_period_samples
        self._tolerance_samples = max(self._tolerance_samples, doubt_samples)
        if last is None or len(self._counts) > _MOST_SPACINGS:
            return
        alike = (s for s in self._counts if abs(s - (sample - last)) <= self._tolerance_samples)
        spacing = next(alike, sample - last)
        self._counts[spacing] += 1
        self._first_at.setdefault(spacing, round(last))

    def interrupt(self) -> None:
        """By a gap, or by a loss that has a warning of its own."""
        self._last = None

    def warnings(self) -> Iterator[str]:
        if not 1 < len(self._counts) <= _MOST_SPACINGS:
            return
        ((usual, count),), total = self._counts.most_common(1), self._counts.total()
        if count >= max(_LEAST_REGULAR, _REGULAR_SHARE * total):
            places = [at for spacing, at in self._first_at.items() if spacing != usual]
            yield (
                f"Frames come every {usual:,.0f} samples, except {total - count:,} of {total:,} "
                f"times, as after the one at sample {listed(places[:_MOST_NAMED])}. A frame may "
                "have been missed there, or samples lost or added."
            )
