from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.plugins.parameters import Spelling, items_of
from testbed.profile.loading import build_profile, layer_of
from tests.support.plug_ins import SHORT
from tests.support.product import command_json, errors, run

ECHO = """
import testbed
class Echo(testbed.IteratedSoft):
    def __init__(self, **given):
        open("given.txt", "w").write(repr(given))
ready = testbed.IteratedSoft()
def make(damping):
    return testbed.IteratedSoft(damping=damping)
"""
PLAIN = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False)
VALUES = PLAIN | st.text("ab1 ,=()[].-", max_size=8) | st.lists(PLAIN, max_size=2)


@given(st.dictionaries(st.sampled_from(["a", "Gain_db", "n2"]), VALUES))
def test_a_name_reads_back_as_it_was_spelt(parameters):
    name = str(spelling := Spelling("mine:Soft", parameters, "+true"))
    assert list(items_of([f"{name},{name}"])) == [name, name]
    assert Spelling.of(name) == spelling


@pytest.mark.parametrize(
    "text",
    [
        "receivers: [echo:Echo(n=3, Gain=1e-3, on=true, mode=fast, taps=(1, 0.5j)), mmse-le]",
        "receivers: echo:Echo( n = 3,Gain=0.001,on=True,mode='fast',taps=(1,0.5j), ), mmse-le",
        "receivers:\n  - echo:Echo(n=3, Gain=.001, on=TRUE, mode=fast, taps=[1,.5j])\n  - MMSE-LE",
    ],
    ids=["flow", "text", "block"],
)
def test_parameters_in_a_profile_reach_the_class(text):
    Path("p.yaml").write_text(text)
    assert build_profile(layer_of("p.yaml", allow_plugins=True)).receivers == (
        "echo:Echo(n=3, Gain=0.001, on=true, mode=fast, taps=(1, 0.5j))",
        "mmse-le",
    )


def test_the_commands_take_classes_objects_and_functions_with_parameters():
    Path("echo.py").write_text(ECHO)
    names = "echo:Echo(n=3, mode=fast)", "echo:ready(damping=0.7)", "echo:make(damping=0.7)"
    words = [f"--receiver={name}" for name in (*names, "iterated-soft(damping=0.7)")]
    report = command_json("run", "--packets=1", "--record=take", *words)
    assert Path("given.txt").read_text() == "{'n': 3, 'mode': 'fast'}"
    usual, *damped = (errors(report, name) for name in report["receivers"])
    assert usual != damped[0] == damped[1] == damped[2]
    assert errors(command_json("replay", "take")) == damped[2]


@dataclass
class Mine:
    gain: float = 1.0
    table: tuple = ()

    def passes(self, observation):
        soft = self.gain * observation.cancel(observation.known, 1)[0]
        yield testbed.Pass(observation.slice(soft), soft)


def test_no_object_passes_for_another_or_for_ours():
    same, named = Mine(), Mine(-1)
    named.name = "MMSE-LE"
    given = [same, same, Mine(table=(1,)), Mine(0.5), Mine, named, "mmse-le"]
    report = run(1, SHORT, receivers=given, record="take")
    names = ["Mine", "Mine-2", "Mine(gain=0.5)", "Mine-3", "own-MMSE-LE", "mmse-le"]
    assert list(report["receivers"]) == names
    assert report["receivers"]["own-MMSE-LE"]["prediction"] is None
    assert list(testbed.replay("take").as_dict()["receivers"]) == ["mmse-le"]
    assert list(run(1, SHORT, receivers=same)["receivers"]) == ["Mine"]
