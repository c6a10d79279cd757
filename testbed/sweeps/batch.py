"""The unit of a sweep's work: some packets of one point, as a run of their own."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from testbed.errors import InputError
from testbed.jobs.measuring import run_link
from testbed.jobs.monitor import Monitor
from testbed.jobs.outputs import Outputs
from testbed.plugins.loading import look_in_too
from testbed.profile.model import Profile
from testbed.scoring.advice.caveats import far_from_predictions
from testbed.scoring.coded_theory import Capacity
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import PacketResult
from testbed.scoring.score import PassScores
from testbed.scoring.signal.link_quality import Rates
from testbed.version import __version__

LEAST_PACKETS = 20  # With fewer, the interval cannot tell how much packets differ.
_FIRST_SYMBOLS = 2**17  # In a first batch, so that long blocks are still shared out and saved.


@dataclass(frozen=True)
class Batch:
    profile: Profile
    numbers: range
    record: Path | None = None
    # Where plug-ins were found, and the release that asks, for a worker in another process.
    folders: tuple[str, ...] = ()
    version: str = __version__


class Scored(NamedTuple):
    scores: dict[str, PassScores]
    expected: Rates
    ebn0_db: float | None  # As estimated. The symbol level estimates none.
    capacity: Capacity | None = None


@dataclass(frozen=True)
class Outcome:
    """By packet number. A packet that is in neither was missed."""

    scored: dict[int, Scored]
    damaged: set[int]
    level_dbfs: float | None
    clipped_share: float | None
    warnings: tuple[str, ...]


def batch_from(profile: Profile, first: int) -> range:
    """Batches depend on the profile alone, so results do not depend on who runs them."""
    size = max(
        1,
        min(
            LEAST_PACKETS,
            _FIRST_SYMBOLS // (profile.frame.block_symbols * profile.users.chips_per_symbol),
        ),
    )
    size *= min(5, 1 + first // (4 * size)) if profile.radio.traits.can_be_shared else 1
    return range(first, min(first + size, profile.sweep.max_packets))


def run_batch(batch: Batch, watcher: Monitor | None = None) -> Outcome:
    if batch.version != __version__:
        raise InputError(f"a worker has version {__version__}; install {batch.version} on all")
    look_in_too(batch.folders)
    given = watcher or Monitor()
    scored: dict[int, Scored] = {}
    damaged: set[int] = set()
    stream_bits = 0

    def keep(result: PacketResult) -> None:
        given.on_packet(result)
        if result.scored.sent is not None:
            quality, has_waveform = result.quality, batch.profile.radio.traits.has_waveform
            scored[result.scored.reception.number] = Scored(
                result.scored.scores,
                quality.expected,
                quality.ebn0_db if has_waveform else None,
                quality.capacity,
            )

    def keep_block(result: PacketResult) -> None:
        """A stream's blocks are not those that were sent, so their bits fill those up in turn."""
        nonlocal stream_bits
        given.on_packet(result)
        if (sent := result.scored.sent) is not None:
            size, count = batch.profile.frame.sent_bits, int(sent.is_counted.sum())
            number = batch.numbers[min((stream_bits + count // 2) // size, len(batch.numbers) - 1)]
            stream_bits, scores = stream_bits + count, result.scored.scores
            if before := scored.get(number):
                scores = {
                    name: before.scores[name].joined(each, size) for name, each in scores.items()
                }
            scored[number] = Scored(scores, result.quality.expected, result.quality.ebn0_db)

    def note(absence: Absence) -> None:
        given.on_absence(absence)
        damaged.update(absence.numbers if absence.loss.is_damage else ())

    on_packet = keep_block if batch.profile.frame.stream else keep
    monitor = replace(given, on_packet=on_packet, on_absence=note, on_progress=lambda _: None)
    outputs = Outputs(record=batch.record, force=True)
    with threadpool_limits(1):  # Threads would change the rounding, and fight the other workers.
        report = run_link(batch.profile, len(batch.numbers), outputs, monitor, batch.numbers.start)
    given.on_report(report)
    # A point is compared with theory by its own totals, and not by one batch's.
    far = far_from_predictions(report.receivers)
    warnings = tuple(text for text in report.warnings if text not in far)
    return Outcome(scored, damaged, report.signal.level_dbfs, report.signal.clipped_share, warnings)
