"""Adds up the packets of one capture, whether scored or absent."""

from collections.abc import Iterator

from testbed.link.formats.format import FrameFormat
from testbed.scoring.advice.cadence import Cadence
from testbed.scoring.advice.channel_limits import ChannelLimits
from testbed.scoring.advice.losses import LossLog
from testbed.scoring.advice.mappings import Mappings
from testbed.scoring.advice.matching import Matching
from testbed.scoring.advice.misfits import Misfits
from testbed.scoring.score import ScoredPacket, Scorer
from testbed.scoring.signal.disturbances import Disturbances
from testbed.scoring.tally import Tally
from testbed.sync.events import Loss


class Totals:
    def __init__(self, frame: FrameFormat, scorer: Scorer) -> None:
        users = len(frame.block.known)
        self.tallies = {
            name: Tally(rows, scorer.bits_per_user, users)
            for name, rows in scorer.pass_counts.items()
        }
        self.bits_per_packet = users * scorer.bits_per_user
        self.crc_failed = self._packets = 0
        self.losses, self.cadence = LossLog(), Cadence()
        self.matching, self._limits = Matching(scorer.reference), ChannelLimits(frame)
        self._misfits, self._mappings = Misfits(frame.block.constellation), Mappings(frame)
        self.disturbances = Disturbances()
        self._may_end_early = frame.settings.variable_length or frame.settings.stream

    def add(self, scored: ScoredPacket) -> None:
        for name, scores in scored.scores.items():
            self.tallies[name].add(scores)
        self._packets += 1
        self.crc_failed += scored.crc_ok is False
        self.matching.add(scored)
        self._limits.add(scored.reception.measurements)
        self._misfits.add(scored)
        self._mappings.add(scored)
        self.disturbances.add(scored.reception.findings)
        if scored.reception.header is None and not self._may_end_early:
            self.cadence.add(scored.start_sample, scored.reception.measurements)

    def count_warnings(self, sighted: set[Loss]) -> Iterator[str]:
        yield from self.losses.warnings(any_found=self._packets > 0, sighted=sighted)
        yield from self.cadence.warnings()
        yield from self.matching.warnings()

    def model_warnings(self, *, is_clipped: bool) -> Iterator[str]:
        """A poor fit needs no warning where its cause has one."""
        yield from self._limits.warnings()
        yield from (remapped := [*self._mappings.warnings()])
        if not (is_clipped or remapped or self._limits.explain_a_poor_fit):
            yield from self._misfits.warnings()
