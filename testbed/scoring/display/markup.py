"""HTML in which users' text stays text."""

import html
from collections.abc import Iterable, Sequence

# A notebook would otherwise take what lies between dollar signs for a formula.
_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(element(tag, cell) for cell in cells) + "</tr>"

    return "\n".join(["<table>", line("th", head), *(line("td", row) for row in rows), "</table>"])


def element(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(text)}</{tag}>"


def warning(text: str) -> str:
    return f"<p>{element('b', text)}</p>"


def in_notebook(parts: Iterable[str]) -> str:
    return "\n".join([f"<div {_NO_MATHS}>", *parts, "</div>"])
