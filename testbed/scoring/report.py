"""The result of a run or a replay."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from testbed.scoring.report_text import ber_text, report_html, report_text
from testbed.scoring.summary import PassResult, Summary
from testbed.text import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Report(Summary):
    """What `run`, `replay` and `rx` return. `print` gives the command's table, as does a notebook.

    Only the methods below are public.

    >>> import testbed
    >>> report = testbed.run(packets=2, receivers=["iterated-soft", "mmse-le"])
    >>> [(row["receiver"], row["pass"]) for row in report.rows()][-2:]
    [('iterated-soft', 10), ('mmse-le', 1)]
    >>> report.plot().get_ylabel()
    'Bit error rate'
    """

    def as_dict(self) -> dict[str, Any]:
        """What the command's `--json` prints."""
        document: dict[str, Any] = _as_json(asdict(self))
        for receiver in document["receivers"].values():
            receiver["passes"] = [{"pass": row.pop("number"), **row} for row in receiver["passes"]]
        return document

    def rows(self) -> list[dict[str, Any]]:
        """One flat dict for each receiver and pass, for `pandas.DataFrame`.

        The columns are the JSON's fields of a pass, with each interval as `_low` and `_high`, and
        `receiver`, `channel_knowledge`, `packets_scored`, `packets_lost` and `predicted_ber`.
        """
        counts = self.packets
        return [
            {"receiver": name, "channel_knowledge": receiver.channel_knowledge}
            | _flat(row)
            | {
                "packets_scored": counts.scored,
                "packets_lost": None if counts.missed is None else counts.lost,
                "predicted_ber": receiver.prediction and receiver.prediction[row.number - 1],
            }
            for name, receiver in self.receivers.items()
            for row in receiver.passes
        ]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each receiver's BER by pass, on these Matplotlib axes or new ones, and return them.

        Half of the bits of each lost packet count as wrong. Without sent bits it draws EVM in dB.
        """
        from testbed.scoring.display.axes import draw_passes, users_axes

        return draw_passes(users_axes(ax), self)

    def __str__(self) -> str:
        return report_text(self)

    def __repr__(self) -> str:
        name, receiver = next(iter(self.receivers.items()))
        counts, ber = self.packets, ber_text(receiver.passes[-1].leading())
        lost, warned = f", {counts.lost} lost" * (counts.lost > 0), len(self.warnings)
        warnings = f"; {warned} warning{'s' * (warned > 1)}" * (warned > 0)
        return f"<Report: {counts.detected} packets{lost}; {as_text(name)} BER {ber}{warnings}>"

    def _repr_html_(self) -> str:
        return report_html(self)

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
        if self.stream and (self.stream.slips or self.stream.lock_losses):
            return "the stream slipped or lost its lock"
        if counts.missed is None and counts.scored < counts.detected:
            return f"{counts.detected - counts.scored} frames match no row of --sent"
        return None


def _flat(row: PassResult) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for key, value in asdict(row).items():
        if "interval" in key:
            columns[f"{key}_low"], columns[f"{key}_high"] = value or (None, None)
        else:
            columns["pass" if key == "number" else key] = value
    return columns


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    return [_as_json(item) for item in value] if isinstance(value, tuple | list) else value
