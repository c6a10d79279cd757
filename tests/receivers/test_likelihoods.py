import itertools

import komm
import numpy as np
import pytest

import testbed
from testbed.link.block import Block
from testbed.link.constellation import constellation
from testbed.link.demapping import Demapper
from testbed.receivers.likelihoods import llr_of
from tests.support.outside import noise
from tests.support.plug_ins import SHORT, link, predicted_errors

EBN0 = "channel.ebn0_db"
USERS = {"users.count": 8, "frame.data_symbols": 400, "frame.training_symbols": 64}
# Each has packets enough for several hundred errors, or on a coded link for a hundred bursts.
CASES = {
    "default": ({}, 250, "iterated-soft"),
    "weak": ({EBN0: 2}, 6, "iterated-soft"),
    "short": (SHORT | {EBN0: 6}, 100, "iterated-soft"),
    "16-QAM": ({EBN0: 9, "frame.modulation": "16qam"}, 10, "iterated-soft"),
    "hard": ({EBN0: 4}, 6, "iterated"),
    "hard in order": ({EBN0: 6, "frame.frequency_interleaving": False}, 10, "iterated"),
    "hard K = 7": ({EBN0: 2, "frame.code": "1/2"}, 15, "iterated"),
    "linear": ({EBN0: 4}, 4, "mmse-le"),
    "feedback": ({EBN0: 6, "frame.frequency_interleaving": False}, 10, "mmse-dfe"),
    "users": (USERS | {EBN0: 5, "channel.model": "flat"}, 15, "iterated-soft"),
    "Kalman": (
        USERS | {EBN0: 4, "channel.model": "flat", "frame.training_symbols": 200},
        6,
        "kalman-mmse",
    ),
    "fading": ({EBN0: 6, "channel.doppler_hz": 200}, 20, "iterated-soft"),
    "K = 7": ({EBN0: 2, "frame.code": "1/2"}, 30, "iterated-soft"),
    "LDPC": ({EBN0: 1.8, "frame.code": "ldpc-1/2"}, 30, "iterated-soft"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_errors_that_they_predict_are_those_counted(case):
    settings, packets, receiver = CASES[case]
    sent, received = link(packets, settings, [receiver])
    totals = np.zeros((2, 2))
    for packet in received:
        for row, place in zip(totals, (0, -1), strict=True):
            llr = packet.passes[receiver][place].llr
            row += predicted_errors(llr), np.sum((llr < 0) != sent.bits[packet.number])
    predicted, counted = totals.T
    assert counted.min() > 300
    assert predicted == pytest.approx(counted, rel=0.3)


def test_each_size_of_likelihood_is_wrong_as_often_as_it_says():
    sent, received = link(30, {EBN0: 5}, ["iterated-soft"])
    llr = np.array([packet.passes["iterated-soft"][-1].llr for packet in received])
    for low, high in itertools.pairwise([0, 0.5, 1, 2, 3, 4]):
        chosen = (low <= np.abs(llr)) & (np.abs(llr) < high)
        counted = np.sum((llr < 0)[chosen] != sent.bits[chosen])
        assert counted > 100
        assert predicted_errors(llr[chosen]) == pytest.approx(counted, rel=0.3)


def test_with_a_given_channel_they_are_komms():
    rng, points = np.random.default_rng(0), constellation("16qam").by_label
    received = rng.choice(points, 50) + noise(rng, 50, 0.1)
    given = {"channel": [2j], "noise_variance": 0.4, "modulation": "16qam"}
    (result,) = testbed.equalize(2j * received, receiver="mmse-le", **given)
    posteriors = komm.Constellation(points[:, None].astype(complex)).posteriors(received, 0.1)
    assert np.allclose(result.llr, komm.NaturalLabeling(4).marginalize(posteriors), atol=2e-3)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk"])
def test_differential_likelihoods_equal_brute_force(name):
    points, rng = constellation(name), np.random.default_rng(1)
    is_known = np.array([True, False, False, True, False])
    known = (is_known * points.points[[1, 0, 0, 0, 0]]).astype(np.complex64)[None]
    block = Block(points, known, is_known, is_differential=True)
    words = np.array(list(itertools.product((0, 1), repeat=3 * points.bits_per_symbol)), np.uint8)
    frames = np.array([block.carrying(word[None])[0, ~is_known] for word in words])
    soft = frames[5] + noise(rng, 3, 0.5)
    chances = np.exp(-np.sum(np.abs(soft - frames) ** 2, axis=1) / 0.5)
    exact = np.log(chances @ (1 - words) / (chances @ words))
    assert np.allclose(llr_of(block, [Demapper(points, soft, 0.5)]), exact, atol=1e-3)


@pytest.mark.parametrize("receiver", ["iterated-soft", "iterated", "mlsd", "zf-dfe", "rls-dfe"])
def test_they_are_finite_without_any_noise(receiver):
    bits = np.random.default_rng(0).integers(2, size=300)
    received = np.convolve(1 - 2 * bits, [1, 0.4])
    llr = testbed.equalize(received, channel=[1, 0.4], modulation="bpsk", receiver=receiver)[-1].llr
    assert np.all((1 - 2 * bits) * llr > 10)
    assert np.isfinite(llr).all()


@pytest.mark.parametrize(
    "settings", [{"channel.taps": 50, "frame.max_delay_symbols": 64}, {"channel.doppler_hz": 400}]
)
def test_leverage_is_how_far_a_belief_moves_its_own_estimate_through_the_channels_fit(settings):
    sent, seen = testbed.transmit(packets=1, settings=settings), []
    truth, rng = sent.symbols[0], np.random.default_rng(0)

    class Probe:
        def passes(self, observation):
            for _ in range(4):
                observation = observation.refit(truth, 0)
            # In size alone, which the phase tracker does not follow.
            change = 0.1 * rng.choice([-1, 1], len(truth)) * truth * ~sent.is_known
            before, after = (observation.refit(each, 0) for each in (truth, truth + change))
            moved = after.cancel(truth, 0)[0] - before.cancel(truth, 0)[0]
            pull = np.vdot(change, moved).real / np.vdot(change, change).real
            seen.extend([before._state.channel.leverage, pull])
            yield testbed.Pass(truth, truth)

    testbed.run(packets=1, settings=settings, receivers=[Probe()])
    # With 50 taps, one packet gives the pull to about a seventh.
    assert seen[0] == pytest.approx(seen[1], rel=0.4)
