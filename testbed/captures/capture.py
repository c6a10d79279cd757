"""A stream of received samples, live or from a file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from testbed.dsp.arrays import Complexes


@dataclass(frozen=True, eq=False)
class Chunk:
    """Samples with full scale at 1: (time,) from one antenna, and (time, antennas) from several.

    `index` counts the sampling instants delivered before these.

    `gap` says that it does not follow on from the last chunk: another capture begins, or, where it
    `is_dropout`, one capture has lost samples. `overflow` marks each chunk of a stretch in which
    the radio reported losing some.
    """

    samples: Complexes
    index: int
    gap: bool = False
    overflow: bool = False
    is_dropout: bool = False
    # Of its first sample, where known: its index in the source's own stream, and when it came.
    global_index: int | None = None
    time: datetime | None = None

    @property
    def by_antenna(self) -> Complexes:
        """(antennas, time), even for one."""
        return np.atleast_2d(self.samples.T)


@dataclass(frozen=True)
class Provenance:
    """What is known of how the samples came to be."""

    # The radio's kind, "transmitter" for a waveform, or None for another program.
    source: str | None = None
    profile: dict[str, Any] | None = None
    # The Eb/N0 that an emulator set; any other is an estimate.
    ebn0_db: float | None = None
    # Whether each packet was sent over and over, so that the capture holds it whole at least once.
    cyclic: bool = False
    # What each radio reported of itself, by role.
    devices: dict[str, Any] = field(default_factory=dict)
    # Whether samples may have been added or removed since the source gave them.
    is_altered: bool = False
    # The source's own number for each antenna, since a file may be read or copied in part. If it
    # is empty, all are here in their order.
    antennas: tuple[int, ...] = ()


@dataclass(eq=False)
class Capture:
    chunks: Iterable[Chunk]
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    provenance: Provenance = field(default_factory=Provenance)
    sample_count: int | None = None
    # The SigMF type that holds the samples exactly.
    datatype: str = "cf32_le"
    # How many packets were sent while it ran. A live capture knows once it has ended.
    packets_sent: int | None = None
    first_packet: int = 0  # The number of the first of them.
    warnings: list[str] = field(default_factory=list)
    # Which samples of its file these are, if any part of that file is quick to reach.
    seekable_part: range | None = None
    files: tuple[Path, ...] = ()  # That it and its profile are read from.
    channels: tuple[int, ...] = ()  # Each antenna's number in its file.
    is_real: bool = False
    likelier_type: Callable[[], str | None] = lambda: None
    rate_origin: str = "capture"  # Of `sample_rate_hz`. Also "file name" or "time column".

    @property
    def antennas(self) -> tuple[int, ...]:
        """As their source numbered them. It is empty for a live capture, which has them all."""
        return self.provenance.antennas or self.channels

    @property
    def rate_source(self) -> str:
        return self.rate_origin if self.sample_rate_hz else "profile"
