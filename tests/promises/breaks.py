"""Where today's product departs from a release's documented interface, because users gain.

Stored data has no such list.
"""

import re
from typing import NamedTuple


class Break(NamedTuple):
    in_changelog: str  # Words of its upgrade step.
    facts: str | None = None  # A pattern for the pinned facts that it ends, if there are any.


BREAKS = [
    Break("A profile file no longer loads the `module:Class` plug-ins"),
    Break("`rx --payload-out` exits with status 1"),
    Break("refuse a symbolic link among the files that they write"),
    Break("The LTE, 5G and HF models fade in power"),
    Break("`iterated-search` comes first by default"),
    Break("A key that has a default and is left empty"),
    Break("Rows of empty cells in a column of `--sent` values"),
    Break("The window sends only PNG, JPEG"),
    Break("`packets.truncated` no longer includes `damaged`"),
    Break("`packets_missed` no longer includes the damaged"),
    Break("`--packets 20` beside `--payload`", r"testbed run --packets: |run\(packets=20\)"),
    Break("always keeps 30 and ends in a checksum"),
    Break("no longer takes a `SweepReport` for a plain dict"),
    Break("`--channel` is declared as text", r"testbed \w+ --channel: "),
]


def unexcused(facts):
    patterns = [each.facts for each in BREAKS if each.facts]
    return {fact for fact in facts if not any(re.match(each, fact) for each in patterns)}
