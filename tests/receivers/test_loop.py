"""The loop takes parts that it has never met."""

import pickle
from dataclasses import fields, replace

import numpy as np
import pytest

import testbed
from testbed.captures.capture import Chunk
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import FrameSettings
from testbed.link.waveform import Waveform
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.estimators.least_squares import LeastSquares
from testbed.receivers.iterated import Iterated
from testbed.receivers.observation import Observation
from testbed.receivers.registry import RECEIVERS
from testbed.receivers.state import Acquisition
from testbed.receivers.stopping_rules import Verdict, stop_when_settled
from testbed.sync.events import Packet
from testbed.sync.scanner import Scanner
from tests.support.outside import assert_count_near, noise, qpsk, qpsk_bit_errors, rayleigh
from tests.support.product import errors, received, rows, run


def decide_by_clipping(estimates, before, channel):
    """A soft decider that is not the product's: a straight line in place of the tanh."""
    block = channel.observation.block
    parts = (1.3 * estimates.soft).view(np.float32).clip(-(0.5**0.5), 0.5**0.5)
    mean = np.where(block.is_known, block.known, parts.view(np.complex64))
    variance = np.maximum(1 - np.mean(np.abs(mean) ** 2, axis=1, dtype=float), 1e-4)
    return Beliefs.hard(block.slice(estimates.soft), mean, variance)


@pytest.fixture
def mine(monkeypatch):
    return lambda receiver: monkeypatch.setitem(RECEIVERS, "mine", receiver)


def test_a_decider_of_ones_own_gets_the_estimator_and_the_canceller(mine):
    mine(Iterated(cancel, decide_by_clipping, stop_when_settled))
    report = run(10, receivers=["mine", "iterated-soft"])
    wrong = errors(report)
    assert wrong[0] == errors(report, "iterated-soft")[0]
    assert wrong[1] != errors(report, "iterated-soft")[1]
    assert wrong[-1] < wrong[0] / 8


def test_it_serves_many_users_too(mine):
    mine(Iterated(cancel, decide_by_clipping, stop_when_settled))
    wrong = errors(testbed.run("full-load", packets=1, receivers=["mine+true"]).as_dict())
    assert wrong[-1] < wrong[0] / 10


@pytest.mark.parametrize(("verdict", "kept"), [(Verdict.LAST, 3), (Verdict.DISCARD, 2)])
def test_a_stopping_rule_of_ones_own_ends_the_passes(mine, verdict, kept):
    def on_the_third(step):
        return verdict if step.number == 3 else Verdict.GO_ON

    mine(replace(RECEIVERS["iterated-soft"], stop=on_the_third))
    report = run(2, receivers=["mine", "iterated-soft"])
    usual = errors(report, "iterated-soft")
    assert usual[1] > usual[2] > usual[-1]
    assert errors(report) == usual[:kept] + usual[kept - 1 : kept] * (10 - kept)


def test_an_estimator_of_ones_own_serves_a_baseline_too(mine):
    class OneTap(LeastSquares):
        def update(self, observation, beliefs, before):
            channel = super().update(observation, beliefs, before)
            strongest = np.abs(channel.taps) == np.abs(channel.taps).max()
            return replace(channel, taps=channel.taps * strongest)

    mine(replace(RECEIVERS["mmse-le"], estimator=OneTap()))
    report = run(1, receivers=["mine", "mmse-le"])
    assert rows(report)[0]["ber"] > 0.1 > rows(report, "mmse-le")[0]["ber"]


@pytest.mark.parametrize("name", ["mlsd", "mmse-dfe", "mmse-le"])
def test_a_baseline_with_the_true_channel_is_realigned(name):
    """Without that, the phase that the training alone gives cost 16-QAM a hundred errors here."""
    frame = {"modulation": "16qam", "frequency_interleaving": False}
    settings = {"frame": frame, "channel.taps": [1, 0.3], "channel.ebn0_db": 14}
    report = run(20, settings, receivers=[name, f"{name}+true"])
    (estimated,), (true,) = (errors(report, each) for each in report["receivers"])
    assert true <= estimated + 4 * np.sqrt(estimated + 1)


def test_a_multiuser_baseline_is_realigned():
    """Orthogonal users leave iteration nothing to cancel, so it must not seem to gain."""
    flat = {"channel.model": "flat", "users.signatures": "hadamard", "channel.ebn0_db": 6}
    both = ["iterated-soft", "mmse"]
    report = testbed.run("eight-users", packets=20, receivers=both, settings=flat).as_dict()
    assert_count_near(errors(report, "mmse")[0], errors(report)[-1])


def test_an_observation_is_plain_data():
    scanner = Scanner(PacketFormat(FrameSettings()), Waveform(), 915e6)
    events = scanner.events([Chunk(received(1)[0], 0)])
    (observation,) = (event.observation for event in events if isinstance(event, Packet))
    assert not any(callable(getattr(observation, each.name)) for each in fields(observation))
    copy = pickle.loads(pickle.dumps(observation))
    assert copy.samples.shape == (2, 4096)
    assert copy.block.known.shape == (1, 4096)
    assert copy.prior.taps.shape == (1, 2, 1, 44)
    assert copy.prior.noise_variance.shape == (2,)


def test_each_antennas_noise_is_estimated_so_that_a_noisy_one_does_no_harm():
    rng, is_known = np.random.default_rng(0), np.arange(16_384) % 8 == 0
    sent, levels = qpsk(rng, len(is_known)), np.array([0.15, 5])
    block = Block(QPSK, (sent * is_known).astype(np.complex64)[np.newaxis], is_known)
    samples = np.array(
        [np.convolve(sent, rayleigh(rng, 3)) + noise(rng, len(sent) + 2, n0) for n0 in levels]
    )

    def wrong(samples, antennas):
        observation = Observation(block, samples, 3, cyclic=False, antennas=antennas)
        passes = RECEIVERS["iterated-soft"].receive(Acquisition(observation), 10).passes
        return qpsk_bit_errors(passes[-1].decisions[0], sent)

    alone = wrong(samples[:1], 1)
    assert wrong(samples, 2) <= alone
    assert wrong(samples, 1) > 4 * alone > 0
