"""One point's totals. Packets are added in order, so they are the same on every run."""

import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from testbed.profile.model import Profile
from testbed.scoring.expectation import theory_name
from testbed.scoring.tally import Tally
from testbed.sweeps.batch import LEAST_PACKETS, Outcome

# Bin k holds the packets with 2^(k − 1) to 2^k − 1 errors, and bin 0 those with none.
_BINS = 32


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

    @property
    def scored(self) -> int:
        return next((tally.scored for tally in self.tallies.values()), 0)

    @property
    def errors(self) -> int:
        return next((sum(spread[1]) for spread in self.spreads.values()), 0)

    def prediction(self, name: str) -> list[float] | None:
        totals = self.expected.get(theory_name(name))
        return totals and [total / self.scored for total in totals]

    def add(self, profile: Profile, numbers: range, outcome: Outcome) -> None:
        kinds = {re.sub(r"[\d.,+-]+", "", text) for text in self.warnings}
        self.warnings += [w for w in outcome.warnings if re.sub(r"[\d.,+-]+", "", w) not in kinds]
        for number in numbers:
            self.sent += 1
            scores, expected = outcome.packets.get(number, ({}, {}))
            for name, each in scores.items():
                assert each.bit_errors is not None
                if name not in self.tallies:
                    rows, users = each.bit_errors.shape
                    self.tallies[name] = Tally(rows, 8 * profile.frame.payload_bytes, users)
                    self.spreads[name] = [[0] * _BINS, [0] * _BINS]
                self.tallies[name].add(each)
                errors = int(each.bit_errors[-1].sum())
                self.spreads[name][0][errors.bit_length()] += 1
                self.spreads[name][1][errors.bit_length()] += errors
            for name, rates in expected.items():
                self.expected[name] = np.add(self.expected.get(name, 0), rates).tolist()
            has_enough = self.sent >= LEAST_PACKETS and self.errors >= profile.sweep.min_errors
            if has_enough or self.sent >= profile.sweep.max_packets:
                self.is_done = True
                return

    def likely_packets(self, profile: Profile) -> int:
        """How many it will have taken in the end."""
        if self.is_done:
            return self.sent
        by_rate = self.sent * profile.sweep.min_errors // max(self.errors, 1)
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
        )
