"""What a sweep has measured so far, and its table."""

import csv
import io
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from testbed.files import csv_label
from testbed.receivers.registry import channel_knowledge
from testbed.scoring.expectation import BOUND
from testbed.scoring.summary import PassResult
from testbed.sweeps.point import Point

_COLUMNS = (
    *("receiver", "channel_knowledge", "pass", "packets_sent", "packets_missed", "bit_errors"),
    *("bits", "ber", "interval_low", "interval_high", "packet_errors", "evm_db", "predicted_ber"),
    *("bound_ber", "complete"),
)


@dataclass(frozen=True)
class Results:
    name: str
    profile: dict[str, Any]  # Resolved, for the first point.
    versions: list[str]
    points: list[Point]

    @property
    def axes(self) -> dict[str, list[Any]]:
        return dict(self.profile["sweep"]["over"])

    @cached_property
    def settings(self) -> list[dict[str, Any]]:
        """Each point's values of the swept keys. An array stands as its place in the list."""
        axes = {
            key: [
                f"array {n}" if isinstance(value, dict) else value for n, value in enumerate(values)
            ]
            for key, values in self.axes.items()
        }
        return [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]

    def value(self, index: int, key: str) -> Any:
        section, _, name = key.rpartition(".")
        return self.settings[index].get(
            key, (self.profile[section] if section else self.profile)[name]
        )

    def rows(self) -> Iterator[dict[str, Any]]:
        """One for each point, receiver and pass. A point that scored nothing has one a receiver."""
        for index, point in enumerate(self.points):
            for name in self.value(index, "receivers") if point.sent else ():
                predicted, bound = point.prediction(name), point.prediction(BOUND)
                tally = point.tallies.get(name)
                for row in tally.results() if tally else [PassResult(1)]:
                    values = (
                        *(name, channel_knowledge(name), row.number),
                        *(point.sent, point.sent - point.scored, row.bit_errors, row.bits, row.ber),
                        *(row.interval or (None, None)),
                        *(row.packet_errors, row.evm_db, predicted and predicted[row.number - 1]),
                        *(bound and bound[0], point.is_done),
                    )
                    yield self.settings[index] | dict(zip(_COLUMNS, values, strict=True))

    def csv_text(self) -> str:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow([*self.axes, *_COLUMNS])
        for row in self.rows():
            table.writerow(
                _cell(value, is_setting=column not in _COLUMNS) for column, value in row.items()
            )
        return text.getvalue()

    def warnings(self) -> list[str]:
        warnings = list(dict.fromkeys(text for point in self.points for text in point.warnings))[
            :20
        ]
        if bursty := sum(any(t.rests_on_few for t in p.tallies.values()) for p in self.points):
            warnings.append(
                f"At {bursty} points a few packets hold most of the errors, so the intervals may "
                "be too narrow. Raise sweep.min_errors and sweep.max_packets."
            )
        return warnings


def shown(value: Any) -> str:
    """A setting as a profile would spell it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value).replace("null", "none")


def _cell(value: Any, *, is_setting: bool) -> str:
    if isinstance(value, str):
        return csv_label(value)
    if is_setting:
        return shown(value)
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else shown(value)
