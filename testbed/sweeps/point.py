"""One point's totals. Packets are added in order, so they are the same on every run."""

import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from testbed.coding.choice import family_of
from testbed.profile.model import Profile
from testbed.receivers.registry import channel_knowledge
from testbed.scoring.coded_theory import Trajectory, trajectory_of
from testbed.scoring.expectation import BOUND, emulated_bound, theory_name
from testbed.scoring.summary import ReceiverResult
from testbed.scoring.tally import Tally
from testbed.sweeps.batch import LEAST_PACKETS, Outcome, Scored
from testbed.theory.error_rates import from_db, to_db

# Bin k holds the packets with 2^(k − 1) to 2^k − 1 errors, and bin 0 those with none.
_BINS = 32
_FAILED_WORDS = 20  # Their count then gives the packet error rate to about a quarter.
_NOMINAL_BITS = 1000  # For a packet of a point that scored none. Its BER is a half in any case.


@dataclass
class Point:
    sent: int = 0
    is_done: bool = False
    tallies: dict[str, Tally] = field(default_factory=dict)
    # For each receiver's last pass: the packets in each bin, and their errors.
    spreads: dict[str, list[list[int]]] = field(default_factory=dict)
    # Theory's BER by pass, summed over the scored packets.
    expected: dict[str, list[float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    damaged: int = 0
    # By name, a sum over packets and their count. Powers are summed, and not their decibels.
    sums: dict[str, list[float]] = field(default_factory=dict)
    # For each turbo equalizer: the first packet that it decoded, or else the first.
    trajectories: dict[str, Trajectory] = field(default_factory=dict)

    @property
    def scored(self) -> int:
        return next((tally.scored for tally in self.tallies.values()), 0)

    @property
    def errors(self) -> int:
        return next((sum(spread[1]) for spread in self.spreads.values()), 0)

    @property
    def failed(self) -> int:
        """Packets that were lost, or that hold an error after the first receiver's last pass."""
        return self.sent - next((spread[0][0] for spread in self.spreads.values()), 0)

    @property
    def lost(self) -> int:
        return self.sent - self.scored

    @property
    def bound(self) -> float | None:
        total, count = self.sums.get("lost_bound", (0, 0))
        if BOUND not in self.expected and not count:
            return None
        return (sum(self.expected.get(BOUND, ())) + total) / (self.scored + count)

    @property
    def bound_covers_lost(self) -> bool:
        return self.sums.get("lost_bound", (0, 0))[1] == self.lost

    def mean(self, name: str) -> float | None:
        total, count = self.sums.get(name, (0, 0))
        return total / count if count else None

    def mean_db(self, name: str) -> float | None:
        return to_db(mean) if (mean := self.mean(name)) else None

    def result(self, name: str) -> ReceiverResult:
        """A point that scored nothing has one pass, since all would be alike."""
        totals = self.expected.get(theory_name(name))
        prediction = tuple(total / self.scored for total in totals) if totals else None
        passes = (self.tallies.get(name) or Tally(1, _NOMINAL_BITS)).results(self.lost)
        return ReceiverResult(channel_knowledge(name), passes, prediction)

    def add(self, profile: Profile, numbers: range, outcome: Outcome) -> None:
        kinds = set(map(_kind, self.warnings))
        self.warnings += [
            f"{text} (Seen first among packets {numbers[0]} to {numbers[-1]}.)"
            for text in outcome.warnings
            if _kind(text) not in kinds
        ]
        level = None if outcome.level_dbfs is None else from_db(outcome.level_dbfs)
        for number in numbers:
            self.sent += 1
            self._sum(level=level, clipped_share=outcome.clipped_share)
            if number in outcome.scored:
                self._add_scored(profile, number, outcome.scored[number])
            else:
                self.damaged += number in outcome.damaged
                self._sum(lost_bound=_true_bound(profile, number))
            has_enough = all(count >= least for count, least in self._counts(profile))
            if (
                has_enough and self.sent >= LEAST_PACKETS
            ) or self.sent >= profile.sweep.max_packets:
                self.is_done = True
                return

    def _counts(self, profile: Profile) -> tuple[tuple[int, int], ...]:
        """Each count that ends a point, with the value that it must reach."""
        least, code = profile.sweep.min_packet_errors, profile.frame.code
        if least is None:
            least = _FAILED_WORDS if code is not None and family_of(code).fails_whole else 0
        return (self.errors, profile.sweep.min_errors), (self.failed, least)

    def _add_scored(self, profile: Profile, number: int, packet: Scored) -> None:
        for name, each in packet.scores.items():
            assert each.bit_errors is not None
            if name not in self.tallies:
                rows, users = each.bit_errors.shape
                self.tallies[name] = Tally(
                    rows, profile.frame_format().payload_bits // users, users
                )
                self.spreads[name] = [[0] * _BINS, [0] * _BINS]
            self.tallies[name].add(each)
            errors = int(each.bit_errors[-1].sum())
            self.spreads[name][0][errors.bit_length()] += 1
            self.spreads[name][1][errors.bit_length()] += errors
            kept, path = self.trajectories.get(name), trajectory_of(number, each, packet.capacity)
            if path and (kept is None or path.is_decoded > kept.is_decoded):
                self.trajectories[name] = path
        if capacity := packet.capacity:
            self._sum(capacity_ebn0_db=capacity.ebn0_db, outage=capacity.is_outage)
        for name, rates in packet.expected.items():
            self.expected[name] = np.add(self.expected.get(name, 0), rates).tolist()
        self._sum(ebn0=None if packet.ebn0_db is None else from_db(packet.ebn0_db))

    def _sum(self, **values: float | None) -> None:
        for name, value in values.items():
            if value is not None:
                total, count = self.sums.get(name, (0, 0))
                self.sums[name] = [total + value, count + 1]

    def likely_packets(self, profile: Profile) -> int:
        """How many it will have taken in the end."""
        if self.is_done:
            return self.sent
        by_rate = max(self.sent * least // max(count, 1) for count, least in self._counts(profile))
        return min(max(by_rate, LEAST_PACKETS, self.sent + 1), profile.sweep.max_packets)

    def state(self) -> dict[str, Any]:
        return {
            "sent": self.sent,
            "done": self.is_done,
            "receivers": {
                name: tally.state() | {"spread": self.spreads[name]}
                for name, tally in self.tallies.items()
            },
            "expected": dict(sorted(self.expected.items())),
            "warnings": self.warnings,
            "damaged": self.damaged,
            "sums": dict(sorted(self.sums.items())),
            "trajectories": {name: each._asdict() for name, each in self.trajectories.items()},
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        receivers = state["receivers"]
        return cls(
            int(state["sent"]),
            bool(state["done"]),
            {name: Tally.restored(each) for name, each in receivers.items()},
            {name: each["spread"] for name, each in receivers.items()},
            dict(state["expected"]),
            list(state["warnings"]),
            int(state["damaged"]),
            {name: [float(t), int(n)] for name, (t, n) in state["sums"].items()},
            {name: Trajectory(**each) for name, each in state["trajectories"].items()},
        )


def _true_bound(profile: Profile, number: int) -> float | None:
    ebn0_db = profile.channel.ebn0_db if profile.radio.traits.knows_channel else None
    return emulated_bound(profile, profile.frame_format(), ebn0_db, number)


def _kind(warning: str) -> str:
    """Without the numbers and names in which two batches' warnings of one thing differ."""
    return re.sub(r"\(.*?\)|[^a-rt-z]", "", warning)
