"""The result of a run or a replay."""

from dataclasses import asdict
from typing import Any

from testbed.scoring.report_text import report_text
from testbed.scoring.summary import Summary


class Report(Summary):
    """`as_dict()` is the commands' JSON, and `str()` is their table. The rest is internal."""

    def as_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = _as_json(asdict(self))
        for receiver in document["receivers"].values():
            receiver["passes"] = [{"pass": row.pop("number"), **row} for row in receiver["passes"]]
        return document

    def __str__(self) -> str:
        return report_text(self)

    def limit_failure(self, max_ber: float) -> str | None:
        """Why the result does not meet a BER limit, judged on the first receiver's last pass."""
        name, receiver = next(iter(self.receivers.items()))
        ber, counts = receiver.passes[-1].ber, self.packets
        if ber is None:
            return "nothing could be scored"
        if ber > max_ber:
            return f"the BER of {name}, {ber:.2e}, is above {max_ber:g}"
        if counts.lost:
            return f"{counts.missed or 0} packets were missed and {counts.damaged} damaged"
        if counts.missed is None and counts.scored < counts.detected:
            return f"{counts.detected - counts.scored} frames match no row of --sent"
        return None


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    return [_as_json(item) for item in value] if isinstance(value, tuple | list) else value
