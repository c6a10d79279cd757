import json
import re
from pathlib import Path

import pytest

from tests.support.product import ROOT, command, command_json, errors

EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S)[1]


def test_the_example_in_the_docs_runs_beside_ours_and_replays():
    Path("mine.py").write_text(EXAMPLE)
    both = ["--receiver", "mine:Regularised", "--receiver", "mmse-le"]
    live = command_json("run", "--packets", 3, *both, "--record", "take")
    best_linear = errors(live, "mmse-le")[0]
    assert best_linear < errors(live)[0] < 1.5 * best_linear
    assert errors(command_json("replay", "take", *both)) == errors(live)


def test_a_profile_finds_a_plug_in_beside_itself_for_the_window_too():
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(EXAMPLE)
    Path("lab/p.yaml").write_text("receivers: [mine:Regularised]")
    done = command("gui", "lab/p.yaml", "--packets", 1, "--screenshot", "w.png", "--allow-plugins")
    assert "mine:Regularised (estimated channel)" in done.stdout


def test_a_recording_cannot_load_code():
    Path("trap.py").write_text("open('sprung', 'w')")
    command_json("run", "--packets", 1, "--record", "take")
    meta = json.loads(Path("take.sigmf-meta").read_text())
    meta["global"]["testbed:profile"]["receivers"] = ["trap:X", "mmse-le"]
    Path("take.sigmf-meta").write_text(json.dumps(meta))
    report = command_json("replay", "take")
    assert list(report["receivers"]) == ["mmse-le"]
    assert "trap:X" in report["warnings"][0]
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("yield 1 / 0", "ZeroDivisionError: division by zero (bad.py, line 4)"),
        ("yield testbed.Pass(o.known[:5], o.known[:5])", "shape (4096,)"),
        ("yield testbed.Pass(o.known, o.known * float('nan'))", "NaN"),
        ("return iter(())", "no pass"),
        ("yield (", "SyntaxError"),
    ],
)
def test_a_faulty_plug_in_gets_one_clear_line(body, cause):
    Path("bad.py").write_text(f"import testbed\nclass R:\n def passes(self, o):\n  {body}\n")
    done = command("run", "--packets", 1, "--receiver", "bad:R")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
