"""Says which packets could not be compared with what was sent, and which rows met no frame."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from testbed.link.header import SeededStream, Stream
from testbed.scoring.advice.naming import NamedPackets, counted, listed
from testbed.scoring.references import CHANCE_BER, MOST_CHANCE, Reference
from testbed.scoring.score import ScoredPacket

# Flukes match one frame in a thousand, so this share of the frames cannot be flukes.
_TELLING_SHARE = 0.1
_MOST_ROWS = 20


class Matching:
    def __init__(self, reference: Reference) -> None:
        self._reference, self._unused = reference, set(reference.row_numbers)
        self._scored = self._errors = self._bits = 0
        self._least_chance = 1.0
        self._other_streams: Counter[Stream] = Counter()
        self._unmatched = NamedPackets()

    def add(self, scored: ScoredPacket) -> None:
        if (sent := scored.sent) is not None:
            self._scored += 1
            self._errors += scored.bit_errors or 0
            self._bits += int(np.count_nonzero(sent.is_counted))
            self._least_chance = min(self._least_chance, sent.chance)
            self._unused.discard(sent.row)
        elif scored.reception.header is not None:
            self._other_streams[scored.reception.header.stream] += 1
        elif self._reference.is_given:
            self._unmatched.add(None, scored.start_sample)

    @property
    def scored(self) -> int:
        """Zero where the errors show only that the reference is not what was sent."""
        if not self._reference.is_given:
            return self._scored
        frames = self._scored + self._unmatched.count
        is_fluke = (
            self._scored < _TELLING_SHARE * frames and self._least_chance * frames > MOST_CHANCE
        )
        return 0 if is_fluke or self._errors > CHANCE_BER * self._bits else self._scored

    @property
    def garbled(self) -> int:
        """Frames that match no row, while rows match no frame, were likely received wrongly."""
        return min(self._unmatched.count, len(self._unused))

    def warnings(self) -> Iterator[str]:
        yield from self._reference.notes
        for stream, count in self._other_streams.items():
            yield f"{count} packets were not scored: {_why(stream)}"
        if not self.scored:
            if self._scored or self._unmatched.count:
                yield (
                    "The frames do not resemble --sent more than chance explains, so there is no "
                    "BER. Check the file, --swap-iq, and the frame's modulation, mapping and "
                    "scrambler."
                )
            return
        if self._unmatched.count:
            what = "row" if self._reference.row_numbers else "part"
            yield (
                f"No {what} of --sent matches {counted(self._unmatched.count, 'frame')}"
                f"{self._unmatched.places} better than chance. The BER leaves those out, so it is "
                "too low if they were sent from it."
            )
        if rows := sorted(self._unused):
            more = f", nor {len(rows) - _MOST_ROWS:,} more" * (len(rows) > _MOST_ROWS)
            yield (
                f"No frame matched row{'s' * (len(rows) > 1)} {listed(rows[:_MOST_ROWS])} of --sent"
                f"{more}, counting from 0. Frames may have been missed, which the BER leaves out."
            )


def _why(stream: Stream) -> str:
    if isinstance(stream, SeededStream):
        return f"they were sent with seed {stream.seed}. Use --set seed={stream.seed}."
    return (
        f"they carry a file of {stream.size_bytes:,} bytes. Give that file as --payload to count "
        "bit errors."
    )
