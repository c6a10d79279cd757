import re
import shlex
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from docs.update import DOCS, key_table
from testbed.radios.registry import RADIOS
from testbed.receivers.registry import RECEIVERS
from tests.support.product import ROOT, command
from tests.sync.test_described_frames import prepared

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# With the tests of a radio, and with those of sweeps.
RUN_ELSEWHERE = "bench.md", "papers.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands_in(page):
    lines = (
        line.partition(" > ")[0] for block in blocks(page, "sh") for line in block.splitlines()
    )
    return [shlex.split(line)[1:] for line in lines if line.startswith("testbed ")]


@pytest.fixture
def registries():
    """Takes out again what an example registers."""
    with patch.dict(RECEIVERS), patch.dict(RADIOS):
        yield


def test_the_key_table_is_current():
    assert key_table() in (DOCS / "profiles.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```" in page.read_text() and page.name not in RUN_ELSEWHERE],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, registries):
    """With the files that a reader of the guide to their own frame would have."""
    samples, _, symbols, _ = prepared()
    np.save("take.npy", samples)
    np.save("preamble.npy", symbols[0, :100])
    Path("known.npy").unlink()
    for block in blocks(page, "python"):
        exec(block, {})
    runs = commands_in(page)
    for block in blocks(page, "yaml"):
        name = next((word for words in runs for word in words if word.endswith(".yaml")), "p.yaml")
        name = titled[1] if (titled := re.match(r"# (\w+\.yaml)\n", block)) else name
        Path(name).write_text(block)
        runs = runs or [["run", name, "--packets", "1"]]
    for words in runs:
        # Starting workers would take longer than these sweeps do.
        done = command(*words, *["--workers=1"] * (words[0] == "sweep"))
        assert done.returncode == 0, done.stderr
        assert "No packets" not in done.stderr
