"""Adds up the scored packets of one capture."""

from collections import Counter

from testbed.link.formats.format import FrameFormat
from testbed.link.header import SeededStream, Stream
from testbed.scoring.channel_limits import ChannelLimits
from testbed.scoring.score import ScoredPacket, Scorer
from testbed.scoring.tally import Tally

# Without a header to vouch for it, a reference with a BER above this is not what was sent.
_CHANCE_BER = 0.3


class Totals:
    def __init__(self, frame: FrameFormat, scorer: Scorer) -> None:
        self._frame, self._notes, users = frame, scorer.reference.notes, len(frame.block.known)
        self.tallies = {
            name: Tally(rows, scorer.bits_per_user, users)
            for name, rows in scorer.pass_counts.items()
        }
        self.bits_per_packet = users * scorer.bits_per_user
        self.crc_failed = self._packets = self._scored = self._errors = self._misfits = 0
        self._unscored: Counter[Stream] = Counter()
        self._limits = ChannelLimits(frame)

    def add(self, scored: ScoredPacket) -> None:
        for name, scores in scored.scores.items():
            self.tallies[name].add(scores)
        self._packets += 1
        self._limits.add(scored.reception.measurements)
        self.crc_failed += scored.crc_ok is False
        self._misfits += scored.is_misfit
        if (errors := scored.bit_errors) is not None:
            self._scored, self._errors = self._scored + 1, self._errors + errors
        elif scored.reception.header is not None:
            self._unscored[scored.reception.header.stream] += 1

    @property
    def scored(self) -> int:
        """Zero where the errors show only that the reference is not what was sent."""
        is_like = self._errors <= _CHANCE_BER * self._scored * self.bits_per_packet
        return self._scored if self._frame.has_header or is_like else 0

    def warnings(self) -> list[str]:
        unscored = self._unscored.items()
        warnings = [f"{count} packets were not scored: {_why(each)}" for each, count in unscored]
        if self.scored < self._scored:
            warnings.append(
                "The frames do not resemble --sent, so there is no BER. Check the file, the "
                "modulation and --swap-iq. Bits may be mapped otherwise; give symbols."
            )
        if 2 * self._misfits > self._packets:
            warnings.append(
                f"The data fits {self._frame.block.constellation.name} far worse than the known "
                "symbols fit. Check frame.modulation, frame.rotation_deg and the frame's length."
            )
        return [*self._notes, *self._limits.warnings(), *warnings]


def _why(stream: Stream) -> str:
    if isinstance(stream, SeededStream):
        return f"they were sent with seed {stream.seed}. Use --set seed={stream.seed}."
    return (
        f"they carry a file of {stream.size_bytes:,} bytes. Give that file as --payload to count "
        "bit errors."
    )
