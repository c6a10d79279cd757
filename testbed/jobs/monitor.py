"""How a caller follows a job, retunes it and ends it early."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from testbed.dsp.arrays import Complexes
from testbed.profile.model import Profile
from testbed.radios.radio import Radio
from testbed.radios.settings import TUNING_KEYS
from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report import Report
from testbed.stopping import StopFlag


def is_retuning(before: Profile, after: Profile) -> bool:
    """Whether an open radio can go from one to the other."""
    free = {"radio": TUNING_KEYS}
    first, second = (each.model_dump(mode="json", exclude=free) for each in (before, after))
    return before.radio.traits.retunes and first == second


def _ignore(*_: object) -> None:
    """The default listener."""


@dataclass(frozen=True)
class Monitor:
    """The calls come from the job's thread."""

    stop: StopFlag = field(default_factory=StopFlag)
    on_progress: Callable[[float], None] = _ignore  # The share done.
    # Samples as they come, and as they are analysed. A listener's may come long before, and on a
    # thread of their own.
    on_arrival: Callable[[Measurement, Complexes], None] = _ignore
    on_chunk: Callable[[Measurement, Complexes], None] = _ignore
    on_radio: Callable[[Radio, Profile], None] = _ignore  # Each one, before it is opened.
    on_packet: Callable[[PacketResult], None] = _ignore
    on_absence: Callable[[Absence], None] = _ignore
    on_partial_report: Callable[[Report], None] = _ignore  # Just before a failure is raised.
    on_report: Callable[[Report], None] = _ignore  # Of each batch that a sweep runs here.
    on_shortfall: Callable[[str], None] = _ignore  # A listener has ended without its file.
    on_note: Callable[[str], None] = _ignore  # News for someone who is waiting.
    # Append the running profile with another carrier or other gains. The counts start again.
    retunings: deque[Profile] = field(default_factory=lambda: deque(maxlen=1))
