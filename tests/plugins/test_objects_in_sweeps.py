"""Objects as a notebook defines them: in a `__main__` that no other process can import."""

import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.plugins.fingerprint import fingerprint
from tests.support.plug_ins import SHORT

NOTEBOOK = """
import numpy as np
import testbed

WEIGHTS, MODES = np.array([1.0, 2.0]), {"a", "b", "c"}

def scale():
    return WEIGHTS[0] * ("a" in MODES)

class Base:
    @staticmethod
    def offset():
        return 0.0

class Mine(Base):
    def __init__(self, noise=1.0):
        self.noise, self.table = noise, np.ones(3)

    def passes(self, observation):
        soft, _ = observation.cancel(observation.known, self.noise * scale())
        yield testbed.Pass(observation.slice(soft + self.offset()), soft)

class Echo:
    def apply(self, samples, sample_rate_hz, rng):
        return np.convolve(samples, [1, 0, rng.normal()])

class Cable:
    radiates = False
    def exchange(self, samples):
        return samples / 2
"""
GRID = SHORT | {"sweep.max_packets": 4, "channel.ebn0_db": 4}
pytestmark = pytest.mark.usefixtures("undrawn")


def cells(text=NOTEBOOK):
    exec(text, names := {"__name__": "__main__"})
    return names


def sweep(out, names, **options):
    over = {"receivers": [names["Mine"](), names["Mine"](0.01)]}
    settings = GRID | {"sweep.over": over, "channel.model": names["Echo"]()}
    return testbed.sweep(out=out, settings=settings, **options).rows()


def test_workers_and_dask_give_the_results_of_one_process():
    from distributed import LocalCluster

    alone = sweep("alone", cells(), workers=1)
    assert [row["receiver"] for row in alone] == ["Mine", "Mine(noise=0.01)"]
    assert 0 < alone[0]["bit_errors"] < alone[1]["bit_errors"]
    assert sweep("shared", cells(), workers=2) == alone
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        assert sweep("cluster", cells(), scheduler=cluster.scheduler_address) == alone


def test_a_simulated_radio_and_a_class_with_a_swept_parameter_go_to_workers():
    names = cells()
    settings = GRID | {"radio.kind": names["Cable"](), "receivers": names["Mine"]}
    settings["sweep.over"] = {"receivers.noise": np.array([0.5, 2])}
    rows = testbed.sweep(out="curve", settings=settings, workers=2).rows()
    assert [(row["receiver"], row["bits"] > 0) for row in rows] == [
        ("Mine(noise=0.5)", True),
        ("Mine(noise=2.0)", True),
    ]
    assert testbed.sweep(out="curve", settings=settings, workers=1).rows() == rows


def test_an_object_that_cannot_travel_is_refused_before_any_folder_is_made():
    (mine := cells()["Mine"]()).lock = threading.Lock()
    with pytest.raises(testbed.InputError, match="workers=1"):
        testbed.sweep(out="curve", settings=GRID | {"receivers": [mine]}, workers=2)
    assert not Path("curve").exists()
    assert testbed.sweep(out="curve", settings=GRID | {"receivers": [mine]}, workers=1)["complete"]


def test_a_sweep_resumes_with_the_same_cells_and_refuses_edited_ones():
    rows = sweep("curve", cells(), workers=1)
    assert sweep("curve", cells(f"# A comment moves every line.\n{NOTEBOOK}"), workers=1) == rows
    for old, new, name in (("return 0.0", "return 0.1", "Mine"), ("[1, 0, ", "[1, 1, ", "Echo")):
        with pytest.raises(testbed.InputError, match=f"another version of the plug-in {name}"):
            sweep("curve", cells(NOTEBOOK.replace(old, new)), workers=1)


@pytest.mark.parametrize(
    ("old", "new"),
    [("[1.0, 2.0]", "[1.5, 2.0]"), ('"c"', '"d"'), ("ones(3)", "zeros(3)"), ("soft +", "soft -")],
)
def test_a_fingerprint_follows_code_state_and_globals(old, new):
    before, after = (
        fingerprint(cells(x)["Mine"]()) for x in (NOTEBOOK, NOTEBOOK.replace(old, new))
    )
    assert before != after


@pytest.mark.parametrize("wrapper", ["functools.cache", "numba.njit"])
def test_a_fingerprint_is_the_same_in_another_process_and_sees_through_wrappers(wrapper):
    text = NOTEBOOK.replace("def scale", f"import functools, numba\n@{wrapper}\ndef scale")
    assert fingerprint(cells(text)["Mine"]()) != fingerprint(
        cells(text.replace("S[0]", "S[1]"))["Mine"]()
    )
    Path("script.py").write_text(
        f"{text}\nfrom testbed.plugins.fingerprint import fingerprint\nprint(fingerprint(Mine()))"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == fingerprint(cells(text)["Mine"]())


def test_a_profile_sweeps_a_named_channels_parameter_and_notices_an_edit(monkeypatch):
    source = (
        NOTEBOOK
        + "class Gain:\n def __init__(s, k=1): s.k = k\n def apply(s, x, *_): return s.k * x"
    )
    Path("swept_parts.py").write_text(source)
    monkeypatch.syspath_prepend(Path.cwd())
    Path("p.yaml").write_text(
        "channel: {model: swept_parts:Gain, power_fading: true}\n"
        "sweep:\n  over:\n    channel.model.k: [1, 2]\n"
        "    receivers: [swept_parts:Mine(noise=2), iterated-soft(damping=0.1)]"
    )
    rows = testbed.sweep("p.yaml", allow_plugins=True, out="curve", settings=GRID, workers=1).rows()
    levels_db = {row["channel.model.k"]: row["estimated_ebn0_db"] for row in rows}
    assert levels_db == pytest.approx({1: 4, 2: 10}, abs=0.4)
    Path("swept_parts.py").write_text(source.replace("s.k * x", "x"))
    with pytest.raises(testbed.InputError, match="swept_parts"):
        testbed.sweep("p.yaml", allow_plugins=True, out="curve", settings=GRID, workers=1)


def test_a_sweep_resumes_with_a_receiver_that_is_named_as_a_channel_model_is():
    settings = GRID | {"receivers": [testbed.IteratedSoft(name="Custom")]}
    first, again = (testbed.sweep(out="curve", settings=settings, workers=1) for _ in range(2))
    assert again.rows() == first.rows() != []


def test_any_parameter_of_an_object_can_be_swept():
    settings = GRID | {"receivers": testbed.IteratedSoft, "sweep.over": {"receivers.name": ["a"]}}
    rows = testbed.sweep(out="curve", settings=settings, workers=1).rows()
    assert rows[0]["receiver"] == "IteratedSoft(name=a)"
