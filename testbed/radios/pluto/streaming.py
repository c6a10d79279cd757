"""Reads one receive buffer without a break, and works out where samples were lost all the same."""

import math
import time
from collections.abc import Generator
from datetime import UTC, datetime, timedelta
from itertools import count

from testbed.captures.capture import Chunk
from testbed.dsp.arrays import Complexes
from testbed.errors import DeviceError
from testbed.radios.pluto import buffers
from testbed.radios.pluto.unit import PlutoUnit
from testbed.stopping import StopFlag

KERNEL_BUFFERS = 16  # With these blocks, the host may pause for 1.5 s.
# One buffer is the host's. How far it is behind is known to about two more.
_NEARLY_DRY_BLOCKS = KERNEL_BUFFERS - 3
_BLOCK_S = 0.1  # A stop is seen this soon.
_MOST_BLOCK_SAMPLES = 2**19  # The queue then takes 32 MB of the radio's memory.
_USB_SAMPLES_PER_S = 5e6  # What USB is sure to carry.
_CLOCK_SLACK = 1.001  # The host's clock and the radio's differ by far less.
_SLOW_READ = 1.2  # Of a block's own length; jitter stays under this.
_MOST_SLOW_READS = 3  # In a row. One pause of the host causes fewer.
# A pause leaves the queue without slack, so a few more gaps may follow it. On a link that is too
# slow every block has one, and this many are known before the first of them is reached.
_MOST_GAPS = 12
_MOST_GAP_SHARE = 0.05  # Of the blocks. A link that has kept up for long is forgiven a busy spell.


class Losses:
    """Places what the overflow flag reports, which comes with neither a time nor a count.

    A host that is late lets the queue run dry. The buffers that wait in it are still whole, and
    the gap lies just before the one that the host hands back next. Any other overflow happened
    somewhere among the samples that have come since the last look at the flag.

    The kernel clears the flag as it gets a buffer back. A gap between a look and that moment
    leaves no trace, so a buffer that went back to a nearly dry queue is doubted.
    """

    def __init__(self, block_s: float) -> None:
        self.gaps: dict[int, datetime] = {}  # When each block that follows a gap began.
        self.doubtful: set[int] = set()  # Samples may be missing in these blocks, or just before.
        self.slow_reads = 0
        self._block_s = block_s
        self.behind_blocks = 0.0

    def note(
        self, block: int, since_last_s: float, read_s: float, *, flagged: bool, still_dry: bool
    ) -> None:
        """Just before asking for this block, which hands back the last one's buffer.

        The last read ended `read_s` after the last look.
        """
        took_blocks, was_behind = since_last_s / self._block_s, self.behind_blocks
        self.slow_reads = self.slow_reads + 1 if took_blocks > _SLOW_READ else 0
        self.behind_blocks = min(max(was_behind + took_blocks - _CLOCK_SLACK, 0), KERNEL_BUFFERS)
        handed_back = block + KERNEL_BUFFERS - 1
        if was_behind + read_s / self._block_s > _NEARLY_DRY_BLOCKS:
            self.doubtful.add(handed_back - 1)
        if flagged and still_dry and max(was_behind, self.behind_blocks) > KERNEL_BUFFERS / 2:
            self.gaps.setdefault(handed_back, datetime.now(UTC))
        elif flagged:
            # A queue that is dry so soon is shorter than was asked for, by who knows how much.
            reach = KERNEL_BUFFERS if still_dry else 1 + int(self.behind_blocks)
            self.doubtful.update(range(block - 1, block + reach))


class Stream:
    """`is_too_fast` says that the link to the host does not carry the rate."""

    def __init__(self, unit: PlutoUnit, rate_hz: float, block_s: float | None = None) -> None:
        self.is_too_fast = False
        self.block_samples = min(
            2 * round((block_s or _BLOCK_S) * rate_hz / 2), _MOST_BLOCK_SAMPLES // unit.rx_channels
        )
        self._unit, self._rate_hz = unit, rate_hz
        self._block_s = self.block_samples / rate_hz
        self._losses = Losses(self._block_s)
        self._looked_s, self._read_s, self._is_flag_stale = math.nan, 0.0, True
        self._index, self._gaps_passed, self._time = 0, 0, datetime.now(UTC)

    def chunks(self, wanted_samples: float, stop: StopFlag) -> Generator[Chunk, None, None]:
        """Each block waits for the next look at the flag and the settings, which vouches for it."""
        unit, waiting, next_check = self._unit, None, 0
        try:
            with unit.talking():
                buffers.start_receiving(unit, self.block_samples, self._block_s, KERNEL_BUFFERS)
            self._time = datetime.now(UTC)
            for block in count():
                with unit.talking():
                    # A check vouches for the queued blocks too, so a late reader needs fewer.
                    if block >= next_check:
                        next_check = block + int(self._losses.behind_blocks) // 2
                        unit.check_settings()
                    self._look_at_flag(block)
                is_last = wanted_samples <= 0 or stop.is_set()
                failure, samples = None, None
                try:
                    with unit.talking():
                        samples = None if is_last else buffers.next_buffer(unit)
                except DeviceError as error:
                    failure = error
                self._read_s = time.monotonic() - self._looked_s
                if waiting is not None:
                    yield self._chunk(block - 1, waiting)
                if failure:
                    raise failure
                if samples is None:
                    return
                if len(samples) < self.block_samples:  # A short read raises nothing.
                    self._losses.gaps.setdefault(block + 1, datetime.now(UTC))
                waiting = samples[: math.ceil(min(wanted_samples, len(samples)))]
                wanted_samples -= len(waiting)
        finally:
            buffers.stop_receiving(unit)

    def _look_at_flag(self, block: int) -> None:
        flagged = buffers.take_overflow(self._unit)
        still_dry = flagged and buffers.take_overflow(self._unit)
        losses, now_s = self._losses, time.monotonic()
        if block:
            flagged &= not self._is_flag_stale
            since_s = now_s - self._looked_s
            losses.note(block, since_s, self._read_s, flagged=flagged, still_dry=still_dry)
        # It is set from before the start, and an older libiio starts only at the first read.
        self._looked_s, self._is_flag_stale = now_s, block == 0 and still_dry
        is_beyond_usb = self._rate_hz * self._unit.rx_channels > _USB_SAMPLES_PER_S
        is_slow = is_beyond_usb and losses.slow_reads >= _MOST_SLOW_READS
        gaps = self._gaps_passed + len(losses.gaps)
        is_broken = gaps >= max(_MOST_GAPS, _MOST_GAP_SHARE * block)
        self.is_too_fast = is_broken or (is_slow and block < KERNEL_BUFFERS)

    def _chunk(self, block: int, samples: Complexes) -> Chunk:
        resumed = self._losses.gaps.pop(block, None)
        index, came, is_cut = self._index, resumed or self._time, resumed is not None
        self._index += len(samples)
        self._gaps_passed += is_cut
        self._time = came + timedelta(seconds=len(samples) / self._rate_hz)
        overflow = is_cut or block in self._losses.doubtful
        self._losses.doubtful.discard(block)
        return Chunk(samples, index, is_cut, overflow, is_cut, time=came)
