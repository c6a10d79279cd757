"""A sweep's report: figures for print, and one page that needs no other file."""

import base64
import html
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import yaml
from matplotlib import rc_context
from matplotlib.axes import Axes

from testbed.files import replace_file
from testbed.scoring.display import markup
from testbed.scoring.display.axes import finished, set_heading
from testbed.scoring.report_text import ber_text, interval_text, packet_rate_text
from testbed.sweeps import coded_figures, figures
from testbed.sweeps.coded import PacketTarget, packet_targets, target_of
from testbed.sweeps.crossing import Crossing
from testbed.sweeps.curves import Curve, Mark, curves_of, shared_words, x_key_of
from testbed.sweeps.results import EBN0, Results, shown
from testbed.sweeps.storage.store import CODED_FIGURES, FIGURES
from testbed.sweeps.words import axis_label, conditions, quantity

_METHOD = (
    "Half of the bits of each missed or damaged packet count as wrong. The 95% intervals "
    "allow for errors clustering by packet. Where there were no errors, the upper bound assumes "
    "independent errors; if they come in bursts, only the bound on the packet error rate holds."
)
_CHART = (
    "The canceller turns the feedback's error variance into an SINR, and the decoder turns that "
    "into the next variance. The passes go on while the canceller's curve lies above the "
    "decoder's. The steps are one packet's, measured against what was sent."
)
_UNKNOWN = "needs a point on each side"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
table { border-collapse: collapse } pre { background: #f4f4f4; padding: 1em }
td, th { padding: .15em .7em; text-align: right; border-bottom: 1px solid #ddd }
td:first-child, th:first-child { text-align: left }
"""


def needed_ebn0(sweeps: Sequence[Results]) -> dict[str, Crossing | None]:
    """Where each curve reaches the target; None unless two points enclose it."""
    if not sweeps[0].varies_ebn0:
        return {}
    target = sweeps[0].profile["sweep"]["target_ber"]
    return {curve.label: curve.crossing(target) for curve in curves_of(sweeps, EBN0)}


@rc_context(figures.WITHOUT_LATEX)
def write_report(sweeps: Sequence[Results], folder: Path) -> None:
    x_key = x_key_of(sweeps[0])
    curves, target = curves_of(sweeps, x_key), sweeps[0].profile["sweep"]["target_ber"]
    # The last point with enough errors to show a shape.
    chosen = [
        (c, next((m for m in c.marks[::-1] if sum(m.spread[1]) >= 30), c.marks[0])) for c in curves
    ]
    shared = shared_words(curves)
    series = [(f"{c.worded(shared)}; {mark.words(x_key)}", mark) for c, mark in chosen]
    heading = [*conditions(sweeps), *shared]
    drawn = {
        f"Bit error rate against {quantity(x_key)}": figures.by_setting(
            curves, x_key, None, shared
        ),
        "Bit error rate by pass": figures.by_pass(series),
        "How the errors are spread over the packets": figures.by_packet(series),
    }
    ber, passes, packets = (
        _saved(axes, title, heading, folder / name)
        for (title, axes), name in zip(drawn.items(), FIGURES, strict=True)
    )
    title = html.escape(" and ".join(results.name for results in sweeps))
    parts = [f"<h1>{title}</h1>", *map(markup.warning, _notes(sweeps))]
    parts += [ber, f"<p>{_METHOD}</p>"]
    if needed := needed_ebn0(sweeps):
        rows = ([label, str(each or _UNKNOWN)] for label, each in needed.items())
        table = markup.table(["Receiver", "Eb/N0, and its 95% interval"], rows)
        parts += [f"<h2>Eb/N0 for a BER of {target:g}</h2>", table]
    if any(mark.results.coded_frame(mark.index) for curve in curves for mark in curve.marks):
        parts += _coded_parts(sweeps, curves, x_key, folder)
    parts += ["<h2>By pass</h2>", passes, "<h2>Spread over packets</h2>", packets]
    parts += ["<h2>Last pass</h2>", _last_passes(curves, x_key)]
    for results in sweeps:
        made = f"Settings of {results.name}, with iterdec-testbed {', '.join(results.versions)}"
        settings = yaml.safe_dump(results.profile, sort_keys=False, default_flow_style=None)
        parts.append(f"<h2>{html.escape(made)}</h2><pre>{html.escape(settings[:20_000])}</pre>")
    head = f'<!doctype html><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    replace_file(folder / "report.html", "\n".join([head, *parts, ""]))


def notebook_html(sweeps: Sequence[Results]) -> str:
    x_key = x_key_of(sweeps[0])
    table, method = _last_passes(curves_of(sweeps, x_key), x_key), f"<p>{_METHOD}</p>"
    return markup.in_notebook([*map(markup.warning, _notes(sweeps)), table, method])


def _last_passes(curves: Sequence[Curve], x_key: str) -> str:
    columns = ["Receiver", axis_label(x_key), "BER with lost", "95% interval", "PER", "Errors"]
    return markup.table(
        [*columns, "Scored", "Lost", "Share of errors in the worst tenth of packets"], _rows(curves)
    )


def _coded_parts(
    sweeps: Sequence[Results], curves: Sequence[Curve], x_key: str, folder: Path
) -> Iterator[str]:
    rates_name, chart_name = CODED_FIGURES
    shared, title = shared_words(curves), f"Packet error rate against {quantity(x_key)}"
    rates = coded_figures.packet_error_rates(curves, x_key, shared)
    yield "<h2>Packet error rate</h2>"
    yield _saved(rates, title, [*conditions(sweeps), *shared], folder / rates_name)
    if reached := packet_targets(sweeps):
        yield f"<h2>Eb/N0 for a packet error rate of {target_of(sweeps):g}</h2>"
        columns = ["Receiver", "Eb/N0, and its 95% interval", "Capacity", "From capacity"]
        rows = (_target_row(label, each) for label, each in reached.items())
        yield markup.table([*columns, "In noise alone"], rows)
    if charts := coded_figures.transfer_charts(curves, x_key):
        yield "<h2>Transfer chart</h2>"
        yield _image(figures.save_figure(charts, folder / chart_name), "Transfer chart")
        yield f"<p>{_CHART}</p>"


def _target_row(label: str, target: PacketTarget | None) -> list[str]:
    if target is None:
        return [label, _UNKNOWN, "", "", ""]
    levels_db = target.capacity_ebn0_db, target.from_capacity_db, target.noise_alone_ebn0_db
    return [
        label,
        str(target.crossing),
        *("" if db is None else f"{db:z.2f} dB" for db in levels_db),
    ]


def _notes(sweeps: Sequence[Results]) -> list[str]:
    notes = [warning for results in sweeps for warning in results.warnings()]
    for results in sweeps:
        if left := sum(not point.is_done for point in results.points):
            notes.append(f"{results.name} is not finished: {left} points are left.")
    return notes


def _rows(curves: Sequence[Curve]) -> Iterable[list[str]]:
    for curve in curves:
        for mark in curve.marks:
            row = mark.passes[-1]
            rates = ber_text(row), interval_text(row), packet_rate_text(row)
            counts = f"{row.bit_errors or 0:,}", f"{sum(mark.spread[0]):,}", str(mark.lost)
            yield [curve.label, shown(mark.x), *rates, *counts, _worst_tenth(mark)]


def _worst_tenth(mark: Mark) -> str:
    left, held = sum(mark.spread[0]) / 10, 0.0
    for packets, errors in zip(mark.spread[0][::-1], mark.spread[1][::-1], strict=True):
        taken = min(packets, left)
        held, left = held + errors * taken / max(packets, 1), left - taken
    return f"{held / sum(mark.spread[1]):.0%}" if held else ""


def _saved(axes: Axes, title: str, heading: Sequence[str], stem: Path) -> str:
    set_heading(axes, title, heading)
    return _image(figures.save_figure(finished(axes), stem), title)


def _image(svg: str, title: str) -> str:
    data = base64.b64encode(svg.encode()).decode()
    return f'<img alt="{html.escape(title)}" src="data:image/svg+xml;base64,{data}">'
