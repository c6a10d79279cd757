"""What a sweep has measured so far, and its table."""

import csv
import io
import itertools
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np

from testbed.link.formats.layout import is_parts
from testbed.link.formats.settings import FrameSettings
from testbed.profile.sweep_settings import swept_parameter, with_swept_parameter
from testbed.scoring.advice.caveats import far_from_predictions, no_errors_caveat
from testbed.scoring.summary import PassResult, ReceiverResult
from testbed.sweeps.point import Point
from testbed.text import as_text, csv_label

EBN0 = "channel.ebn0_db"
_MOST_WARNINGS, _MOST_NAMED_POINTS, _LONGEST_LABEL = 20, 6, 40


@dataclass(frozen=True)
class Results:
    name: str
    profile: dict[str, Any]  # Resolved, for the first point.
    versions: list[str]
    points: list[Point]
    plug_ins: dict[str, str] = field(default_factory=dict)  # The digest of each module.

    @property
    def axes(self) -> dict[str, list[Any]]:
        return dict(self.profile["sweep"]["over"])

    @property
    def varies_ebn0(self) -> bool:
        return len(self.axes.get(EBN0, ())) > 1 and None not in self.axes[EBN0]

    @cached_property
    def settings(self) -> list[dict[str, Any]]:
        """Each point's values of the swept keys."""
        axes = {
            key: [_by_place(key, n, value) for n, value in enumerate(values)]
            for key, values in self.axes.items()
        }
        return [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]

    def label(self, index: int, key: str) -> str:
        """A point's value of a swept key, told apart from that key's other values."""
        return _equation(key, self.text(index, key))

    def text(self, index: int, key: str) -> str:
        """The same without the key."""
        return abridged(self.settings[index][key])

    def value(self, index: int, key: str) -> Any:
        section, _, name = key.rpartition(".")
        if key in self.settings[index]:
            return self.settings[index][key]
        if swept_parameter(key):  # Another sweep, laid over this one, varies it.
            return None
        return (self.profile[section] if section else self.profile)[name]

    @property
    def receiver_parameters(self) -> list[str]:
        """Those that are swept."""
        parameters = filter(None, map(swept_parameter, self.axes))
        return [name for owner, name in parameters if owner == "receivers"]

    def coded_frame(self, index: int) -> FrameSettings | None:
        """A point's frame, if it has a code."""
        if self.value(index, "frame.code") is None:
            return None
        places = np.unravel_index(index, [len(values) for values in self.axes.values()])
        swept = {
            key.removeprefix("frame."): values[place]
            for (key, values), place in zip(self.axes.items(), places, strict=True)
            if key.startswith("frame.")
        }
        return FrameSettings.model_validate(self.profile["frame"] | swept)

    def receivers(self, index: int) -> dict[str, ReceiverResult]:
        point, names = self.points[index], self.value(index, "receivers")
        names = names or list(point.tallies)  # The default, where it differs between the points.
        for key in self.receiver_parameters:
            names = with_swept_parameter(names, key, self.settings[index][f"receivers.{key}"])
        return {name: point.result(name) for name in names if point.sent}

    def rows(self) -> Iterator[dict[str, Any]]:
        """One for each point, receiver and pass. A point that scored nothing has one a receiver."""
        for index, point in enumerate(self.points):
            for name, result in self.receivers(index).items():
                for row in result.passes:
                    yield self.settings[index] | _figures(point, name, result, row)

    def csv_text(self) -> str:
        text, blank = io.StringIO(), Point().result("")
        columns = _figures(Point(), "", blank, blank.passes[0])
        table = csv.writer(text, lineterminator="\n")
        table.writerow([*self.axes, *columns])
        for row in self.rows():
            table.writerow(
                _cell(value, is_setting=column not in columns) for column, value in row.items()
            )
        return text.getvalue()

    def warnings(self) -> list[str]:
        """Each names the points that it holds for."""
        by_text: defaultdict[str, list[int]] = defaultdict(list)
        for index in range(len(self.points)):
            for text in _warnings_of(self.points[index]):
                by_text[text].append(index)
        warnings = [f"At {self._named(indices)}: {text}" for text, indices in by_text.items()]
        if (more := len(warnings) - _MOST_WARNINGS) > 0:
            warnings[_MOST_WARNINGS:] = [f"{more} more warnings are in results.csv, by point."]
        return warnings

    def _named(self, indices: list[int]) -> str:
        if len(indices) == len(self.points) > _MOST_NAMED_POINTS or not self.axes:
            return "every point"
        labels = [
            ", ".join(self.label(index, key) for key in self.axes)
            for index in indices[:_MOST_NAMED_POINTS]
        ]
        more = len(indices) - len(labels)
        return "; ".join(labels) + f"; and {more} more points" * (more > 0)


def _by_place(key: str, place: int, value: Any) -> Any:
    """An array or a layout is too long for a label, so its place in the list stands for it."""
    if isinstance(value, dict):
        return f"{'alist' if 'checks' in value else 'array'} {place}"
    return f"{key.rpartition('.')[2]} {place}" if is_parts(value) else value


def _warnings_of(point: Point) -> Iterator[str]:
    if point.lost:
        yield (
            f"{point.lost} of {point.sent} packets were lost. The curves and ber_with_lost count "
            "half of their bits as wrong."
        )
    if point.bound is not None and not point.bound_covers_lost:
        yield "The matched-filter bound is a mean over only the packets that were scored."
    yield from point.warnings
    yield from far_from_predictions({name: point.result(name) for name in point.tallies})
    if any(tally.rests_on_few for tally in point.tallies.values()):
        yield (
            "A few packets hold most of the errors, so the intervals may be too narrow. Raise "
            "sweep.min_errors and sweep.max_packets."
        )


def _figures(point: Point, name: str, result: ReceiverResult, row: PassResult) -> dict[str, Any]:
    """By column."""
    low, high = row.interval or (None, None)
    low_with_lost, high_with_lost = row.interval_with_lost or (None, None)
    is_last = row is result.passes[-1]
    return {
        "receiver": name,
        "channel_knowledge": result.channel_knowledge,
        "pass": row.number,
        "packets_sent": point.sent,
        "packets_lost": point.lost,
        "packets_missed": point.lost - point.damaged,
        "packets_damaged": point.damaged,
        "bit_errors": row.bit_errors,
        "bits": row.bits,
        "ber": row.ber,
        "interval_low": low,
        "interval_high": high,
        "packet_errors": row.packet_errors,
        "evm_db": row.evm_db,
        "predicted_ber": result.prediction and result.prediction[row.number - 1],
        "bound_ber": point.bound,
        "complete": point.is_done,
        "ber_with_lost": row.ber_with_lost,
        "interval_with_lost_low": low_with_lost,
        "interval_with_lost_high": high_with_lost,
        "packet_error_rate": row.packet_error_rate,
        "packet_error_rate_high": row.packet_error_interval and row.packet_error_interval[1],
        "estimated_ebn0_db": point.mean_db("ebn0"),
        "level_dbfs": point.mean_db("level"),
        "clipped_share": point.mean("clipped_share"),
        "caveat": no_errors_caveat(row),
        "warnings": " ".join(_warnings_of(point)) or None if is_last else None,
        "capacity_ebn0_db": point.mean("capacity_ebn0_db"),
        "outage_share": point.mean("outage"),
    }


def _equation(key: str, text: str) -> str:
    return f"Eb/N0 = {text} dB" if key == EBN0 else f"{key} = {text}"


def abridged(value: Any) -> str:
    """Long values that start alike must not share a label, or their curves would be joined."""
    text = shown(value)
    return text if len(text) <= _LONGEST_LABEL else f"{text[:30]}… {crc32(text.encode()):08x}"


def shown(value: Any) -> str:
    """A setting as a profile would spell it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return as_text(value) if isinstance(value, str) else json.dumps(value).replace("null", "none")


def _cell(value: Any, *, is_setting: bool) -> str:
    if isinstance(value, str):
        return csv_label(value)
    if is_setting:
        return shown(value)
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else shown(value)
