"""The result of `sweep` and `report`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from testbed.sweeps.curves import curves_of, x_key_of
from testbed.sweeps.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SweepReport(dict[str, Any]):
    """What `sweep` and `report` return. It is a dict of what their `--json` prints.

    A notebook shows it as a table of each point's last pass.

    >>> import tempfile, testbed
    >>> grid = {"sweep.over": {"channel.ebn0_db": [2, 4]}, "receivers": "mmse-le"}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     curve = testbed.sweep(out=folder, settings=grid, workers=1)
    >>> curve["complete"], [row["channel.ebn0_db"] for row in curve.rows()]
    (True, [2.0, 4.0])
    >>> curve.plot().get_xlabel()
    'Eb/N0, dB'
    """

    _sweeps: Sequence[Results] = ()

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `results.csv`, one for each point, receiver and pass, for `pandas.DataFrame`.

        Where several sweeps lie over each other, the column `sweep` names each row's.
        """
        is_several = len(self._sweeps) > 1
        return [
            {"sweep": results.name} | row if is_several else row
            for results in self._sweeps
            for row in results.rows()
        ]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the last pass's BER against the swept key, on these Matplotlib axes or new ones.

        It returns the axes. Half of the bits of each lost packet count as wrong.
        """
        from testbed.scoring.display.axes import users_axes, with_legend
        from testbed.sweeps.figures import by_setting

        x_key = x_key_of(self._sweeps[0])
        return with_legend(by_setting(curves_of(self._sweeps, x_key), x_key, axes=users_axes(ax)))

    def __repr__(self) -> str:
        points = [point for results in self._sweeps for point in results.points]
        done, warnings = sum(point.is_done for point in points), len(self.get("warnings", ()))
        warned = f"; {warnings} warning{'s' * (warnings > 1)}" * (warnings > 0)
        return f"<SweepReport: {done} of {len(points)} points done{warned}>"

    def _repr_html_(self) -> str:
        from testbed.sweeps.page import notebook_html

        return notebook_html(self._sweeps)


def report_of(document: dict[str, Any], sweeps: Sequence[Results]) -> SweepReport:
    report = SweepReport(document)
    report._sweeps = sweeps
    return report
