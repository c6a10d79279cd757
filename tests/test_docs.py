import doctest
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import testbed
from docs.reference import GROUPS, reference_page
from docs.update import DOCS, key_table
from tests.support.plug_ins import EXAMPLES, example
from tests.support.product import ROOT, command
from tests.sync.test_described_frames import prepared

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# With the tests of a radio, with those of sweeps, and as doctests.
RUN_ELSEWHERE = "bench.md", "papers.md", "reference.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands_in(page):
    lines = (
        line.partition(" > ")[0] for block in blocks(page, "sh") for line in block.splitlines()
    )
    return [shlex.split(line)[1:] for line in lines if line.startswith("testbed ")]


def test_the_key_table_is_current():
    assert key_table() in (DOCS / "profiles.md").read_text()


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def links(page):
    """Each as a file and an anchor."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    targets = (each.partition("#") for each in re.findall(r"\]\(([^):]+)\)", prose))
    return [((page.parent / name).resolve() if name else page, place) for name, _, place in targets]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    assert [file for file, _ in links(page) if not file.exists()] == []
    assert [(file, at) for file, at in links(page) if at and at not in anchors(file)] == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {file for file, _ in links(PAGES[0])}
    assert set(DOCS.rglob("*.png")) <= {file for page in PAGES for file, _ in links(page)}


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```" in page.read_text() and page.name not in RUN_ELSEWHERE],
    ids=lambda page: page.name,
)
def test_the_examples_run(page):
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


def test_the_reference_is_current_and_has_every_public_name():
    assert reference_page() == (DOCS / "reference.md").read_text()
    assert sorted(" ".join(GROUPS.values()).split()) == sorted(testbed.__all__)


@pytest.mark.parametrize("name", testbed.__all__)
def test_each_public_name_has_an_example_that_stands_alone(name):
    examples = doctest.DocTestParser().get_examples(getattr(testbed, name).__doc__)
    assert re.match(r"import .*testbed", examples[0].source)


def test_every_script_is_linked():
    page = (DOCS / "extending.md").read_text()
    assert [each.name for each in EXAMPLES.glob("*.py") if f"/{each.name})" not in page] == []


@pytest.mark.usefixtures("undrawn")
def test_the_receiver_in_a_sweep_finds_that_damping_slows_the_passes(capsys):
    example("own_receiver", run_name="__main__")
    rates = dict(line.split() for line in capsys.readouterr().out.splitlines())
    none, some, much = (float(rates[f"Soft(damping={each})"]) for each in (0, 0.2, 0.6))
    assert 0 < none < some < much / 2
    assert Path("damping.png").exists()


def test_the_own_channel_is_seen_to_move(capsys):
    example("own_channel", run_name="__main__")
    # Two rays 300 Hz apart, one 3 dB down, have a spread of 2·300·√2/3 Hz.
    spread_hz = float(re.search(r"Doppler spread (\d+)", capsys.readouterr().out)[1])
    assert spread_hz == pytest.approx(283, rel=0.15)


def test_the_learnt_decider_beats_the_plain_one_on_another_recording(capsys):
    example("learnt_decider", run_name="__main__")
    learnt, plain = map(int, re.findall(r"(\d+) errors", capsys.readouterr().out))
    assert plain - learnt > 3 * (plain + learnt) ** 0.5


def test_the_turbo_example_decodes(capsys):
    example("turbo_receiver", run_name="__main__")
    assert "3 detected, 0 missed, 0 truncated, 0 failed" in capsys.readouterr().out
