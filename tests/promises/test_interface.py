"""A program written against a release works in every later one, but for the listed breaks."""

from pathlib import Path

import numpy as np
import pytest

import testbed
from tests.promises import surface
from tests.promises.breaks import unexcused
from tests.support.outside import qpsk
from tests.support.product import ROOT, errors, run

ONE_USER = "iterated-soft iterated iterated-unguarded mmse-le zf-le mmse-dfe zf-dfe rls-dfe mlsd"
MANY_USERS = (
    "iterated-soft iterated iterated-unguarded matched-filter decorrelator mmse multistage "
    "rls-linear optimum kalman-mmse kalman-zf kalman-mf kalman-dfe"
)
PLUG_IN = """
import numpy as np
import testbed

class Twice:
    iterative = True
    sequential = False

    def passes(self, observation):
        assert isinstance(observation, testbed.Observation)
        received, channel, noise = observation.spectra()
        names = "samples", "known", "is_known", "points"
        seen = {name: getattr(observation, name) for name in names}
        np.savez("seen.npz", received=received, channel=channel, noise=noise, **seen)
        for factor in (20, 1):
            weights = channel.conj() / (np.abs(channel) ** 2 + factor * noise)
            soft = np.fft.ifft(weights * received)[: len(observation.known)]
            soft /= np.mean(weights * channel)
            yield testbed.Pass(observation.slice(soft), soft, variance=noise)

class InOrder(Twice):
    sequential = True
"""


@pytest.mark.parametrize(
    "part",
    [surface.commands, surface.calls, surface.profile_keys, surface.outputs],
    ids=lambda part: part.__name__,
)
@pytest.mark.usefixtures("undrawn")
def test_nothing_released_is_gone_or_changed(promised, part):
    assert unexcused(set(promised[part.__name__]) - set(part())) == set()


def test_nor_from_the_commands_that_use_a_radio(promised, server):
    assert (
        unexcused(set(promised["radio_outputs"]) - set(surface.radio_outputs(server.uri))) == set()
    )


def test_the_bundled_profiles_keep_their_names(promised):
    bundled = {path.stem for path in (ROOT / "profiles").rglob("*.yaml")}
    assert set(promised["profiles"]) - bundled == set()


@pytest.mark.parametrize("receiver", ONE_USER.split())
def test_equalize_gives_vectors(receiver):
    sent = qpsk(np.random.default_rng(0), 300)
    last = testbed.equalize(
        np.convolve(sent, [1, 0.3]), channel=[1, 0.3], noise_variance=1e-3, receiver=receiver
    )[-1]
    assert last.decisions.shape == last.soft.shape == (300,)
    assert isinstance(last.variance, float)
    assert np.allclose(last.decisions, sent)


@pytest.mark.parametrize("receiver", MANY_USERS.split())
def test_detect_gives_a_row_even_for_one_user(receiver):
    sent = qpsk(np.random.default_rng(0), 60)[np.newaxis]
    training = {"training_positions": range(20), "training_symbols": sent[:, :20]}
    last = testbed.detect([[1], [0.5j]] @ sent, receiver=receiver, **training)[-1]
    assert last.decisions.shape == last.soft.shape == (1, 60)
    assert np.allclose(last.decisions, sent)


@pytest.fixture
def plug_in(monkeypatch):
    Path("released_plug_in.py").write_text(PLUG_IN)
    monkeypatch.syspath_prepend(Path.cwd())


@pytest.mark.usefixtures("plug_in")
@pytest.mark.parametrize("knowledge", ["", "+true"])
def test_a_plug_in_sees_what_it_saw(knowledge):
    report = run(2, receivers=[f"released_plug_in:Twice{knowledge}", f"mmse-le{knowledge}"])
    assert {name: each.shape for name, each in np.load("seen.npz").items()} == {
        "samples": (2, 4096),
        "known": (4096,),
        "is_known": (4096,),
        "points": (4,),
        "received": (4096,),
        "channel": (4096,),
        "noise": (),
    }
    first, second, *_ = errors(report)
    (linear,) = errors(report, f"mmse-le{knowledge}")
    assert abs(second - linear) <= 4 * np.sqrt(linear) < first - second


@pytest.mark.usefixtures("plug_in")
def test_a_plug_ins_soft_symbols_are_decoded():
    assert errors(run(1, {"frame.code": "1/2"}, receivers=["released_plug_in:Twice"]))[-1] == 0


@pytest.mark.usefixtures("plug_in")
def test_a_sequential_plug_in_refuses_an_interleaved_block():
    with pytest.raises(testbed.InputError, match="frequency_interleaving"):
        run(1, receivers=["released_plug_in:InOrder"])
