"""Exports a chart in another process. Loading Matplotlib here would stall the window."""

from pathlib import Path

from testbed.jobs.pools import process_pool
from testbed.views.charts.chart import Chart


def save_apart(chart: Chart, path: Path, size_cm: tuple[float, float], origin: str) -> None:
    with process_pool(1) as pool:
        pool.submit(_save, chart, path.absolute(), size_cm, origin).result()


def _save(chart: Chart, path: Path, size_cm: tuple[float, float], origin: str) -> None:
    from testbed.views.charts.export import save_chart

    save_chart(chart, path, size_cm, origin)
