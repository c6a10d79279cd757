"""Names the packets that a warning is about, in a few words however many they are."""

_MOST_NAMED = 5


class NamedPackets:
    def __init__(self) -> None:
        self.count = 0
        self._numbers: list[int] = []
        self._samples: list[int] = []

    def add(self, number: int | None, sample: float | None, count: int = 1) -> None:
        self.count += count
        room = _MOST_NAMED - len(self._numbers) - len(self._samples)
        if number is not None:
            self._numbers += range(number, number + min(count, room))
        elif sample is not None and room:
            self._samples.append(max(0, round(sample)))

    def __str__(self) -> str:
        """Such as "3 packets (numbers 4, 7 and 9)"."""
        return counted(self.count, "packet") + self.places

    @property
    def places(self) -> str:
        lists = ("number", self._numbers), ("at sample", self._samples)
        parts = [f"{noun}{'s' * (len(each) > 1)} {listed(each)}" for noun, each in lists if each]
        more = ", among others" * (len(self._numbers) + len(self._samples) < self.count)
        return f" ({'; '.join(parts)}{more})" if parts else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(values: list[int]) -> str:
    *first, last = map(str, values)
    return f"{', '.join(first)} and {last}" if first else last
