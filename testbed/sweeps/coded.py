"""Where a coded link reaches a packet error rate, against capacity and the code in noise alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.link.formats.settings import FrameSettings
from testbed.scoring.summary import PacketRate
from testbed.sweeps.crossing import Crossing, packet_crossing
from testbed.sweeps.curves import Curve, curves_of
from testbed.sweeps.results import EBN0, Results
from testbed.theory.confidence import share_interval
from testbed.theory.decoders import packet_errors_in_noise


@dataclass(frozen=True)
class PacketTarget:
    crossing: Crossing
    capacity_ebn0_db: float | None
    noise_alone_ebn0_db: float | None

    @property
    def from_capacity_db(self) -> float | None:
        capacity_db = self.capacity_ebn0_db
        return None if capacity_db is None else self.crossing.ebn0_db - capacity_db

    def as_dict(self) -> dict[str, Any]:
        return {
            "ebn0_db": self.crossing.ebn0_db,
            "interval_db": list(self.crossing.interval_db),
            "capacity_ebn0_db": self.capacity_ebn0_db,
            "from_capacity_db": self.from_capacity_db,
            "noise_alone_ebn0_db": self.noise_alone_ebn0_db,
        }


def target_of(sweeps: Sequence[Results]) -> float:
    return float(sweeps[0].profile["sweep"]["target_packet_error_rate"])


def frame_of(curve: Curve) -> FrameSettings | None:
    """That of a coded curve against Eb/N0."""
    return curve.marks[0].results.coded_frame(curve.marks[0].index)


def noise_alone(frame: FrameSettings) -> list[tuple[float, PacketRate]]:
    """By Eb/N0."""
    return [
        (ebn0_db, PacketRate(1, ber=failed / packets, interval=share_interval(failed, packets)))
        for ebn0_db, failed, packets in packet_errors_in_noise(
            frame.code, frame.points, frame.sent_bits
        )
    ]


def capacity_ebn0_db(curve: Curve, near_db: float) -> float | None:
    """As it was measured at the points beside this Eb/N0."""
    known = [(mark.x, mark.point.mean("capacity_ebn0_db")) for mark in curve.marks]
    points = np.array([each for each in known if each[1] is not None])
    return float(np.interp(near_db, *points.T)) if len(points) else None


def packet_targets(sweeps: Sequence[Results]) -> dict[str, PacketTarget | None]:
    """For each coded curve; None unless two points enclose the target."""
    curves, target = curves_of(sweeps, EBN0) if sweeps[0].varies_ebn0 else [], target_of(sweeps)
    return {c.label: _reached(c, frame, target) for c in curves if (frame := frame_of(c))}


def _reached(curve: Curve, frame: FrameSettings, target: float) -> PacketTarget | None:
    found = packet_crossing([(m.x, m.passes[-1].by_packets()) for m in curve.marks], target)
    if found is None:
        return None
    alone = packet_crossing(noise_alone(frame), target)
    alone_db = alone.ebn0_db if alone else None
    return PacketTarget(found, capacity_ebn0_db(curve, found.ebn0_db), alone_db)
