"""How a caller follows a job and ends it early."""

from collections.abc import Callable
from dataclasses import dataclass, field

from testbed.dsp.arrays import Complexes
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report import Report
from testbed.stopping import StopFlag


def _ignore(*_: object) -> None:
    """The default listener."""


@dataclass(frozen=True)
class Monitor:
    """The calls come from the job's thread."""

    stop: StopFlag = field(default_factory=StopFlag)
    on_progress: Callable[[float], None] = _ignore  # The share done.
    on_chunk: Callable[[Measurement, Complexes], None] = _ignore
    on_packet: Callable[[PacketResult], None] = _ignore
    on_absence: Callable[[Absence], None] = _ignore
    on_partial_report: Callable[[Report], None] = _ignore  # Just before a failure is raised.
