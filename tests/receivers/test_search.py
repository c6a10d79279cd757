"""The soft sequence search, against brute force, and `iterated-search` as users meet it."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.dsp.transforms import minimum_phase
from testbed.link.block import Block
from testbed.link.constellation import constellation
from testbed.receivers.beliefs import Beliefs
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.observation import Observation
from testbed.receivers.search import searched_pass
from testbed.sweeps.grid import profiles_of
from testbed.sweeps.storage.store import load_results
from testbed.views.source import Source
from tests.support.outside import noise, qpsk, qpsk_bit_errors, rayleigh, through_taps
from tests.support.product import errors, run

PLAIN = {"frame.frequency_interleaving": False}
NOTCH = {"channel.model": "proakis-b", "channel.ebn0_db": 14}
DEFAULT = ["iterated-soft", "iterated"]


@pytest.mark.parametrize("bins", [63, 256])
def test_the_minimum_phase_factor_reflects_zeros_into_the_circle(bins):
    gain = np.abs(np.fft.fft(np.poly([2, 0.5j]), bins)) ** 2
    taps = np.fft.ifft(minimum_phase(gain))
    assert np.allclose(taps, np.pad(2 * np.poly([0.5, 0.5j]), (0, bins - 3)), atol=1e-6)


@pytest.mark.parametrize(("name", "count"), [("bpsk", 13), ("qpsk", 7), ("8psk", 5)])
@pytest.mark.parametrize("seed", range(4))
def test_the_posterior_is_that_of_brute_force_whatever_the_guess(name, count, seed):
    rng, points, variance = np.random.default_rng(seed), constellation(name), 0.3 / count**0.5
    phasors = np.exp(2j * np.pi * rng.random(count)).astype(np.complex64)
    sent, taps = rng.choice(points.points, count) * phasors, rayleigh(rng, 3)
    is_known = np.arange(count) == 2
    block = Block(points, (sent * is_known)[np.newaxis], is_known, scrambler=phasors)
    heard = np.convolve(sent, taps) + noise(rng, count + 2, variance)

    words = np.array(list(itertools.product(points.points, repeat=count))) * phasors
    words = words[np.isclose(words[:, 2], sent[2])]
    echoed = sum(tap * np.pad(words, ((0, 0), (k, 2 - k))) for k, tap in enumerate(taps))
    chances = np.exp(-np.sum(np.abs(heard - echoed) ** 2, axis=1) / variance)
    expected = chances @ words / chances.sum()

    samples = np.pad(heard, (0, 100)).astype(np.complex64)[np.newaxis]
    observation = Observation(block, samples, 3, cyclic=False)
    channel = ChannelEstimate(observation, taps[None, None, None], np.array([variance]))
    guess = block.slice(noise(rng, count).astype(np.complex64)[np.newaxis])
    _, beliefs = searched_pass(channel, Beliefs.hard(guess, guess, 0))
    assert np.abs(beliefs.posterior_mean[0] - expected).max() < 0.03


def test_on_a_long_channel_it_keeps_what_the_loop_has_won():
    rng, wrong = np.random.default_rng(0), np.zeros(2, int)
    for _ in range(6):
        sent, taps = qpsk(rng, 4000), rayleigh(rng, 128)
        heard, variance = through_taps(rng, sent, taps, 7)
        given = {"channel": taps, "noise_variance": variance, "receiver": "iterated-search"}
        passes = testbed.equalize(heard, **given)
        wrong += [qpsk_bit_errors(each.decisions, sent) for each in passes[-2:]]
    assert 20 < wrong[1] <= 1.1 * wrong[0]


def test_it_is_the_soft_loop_with_one_more_pass():
    heard = testbed.emulate(
        testbed.transmit(packets=2, settings=PLAIN).samples, settings=PLAIN | NOTCH
    )
    settings = PLAIN | {"passes": 3}
    alone = testbed.receive(heard, receivers="iterated-soft", settings=settings)
    for one, both in zip(alone, testbed.receive(heard, settings=settings), strict=True):
        soft, (*loop, last) = one.passes["iterated-soft"], both.passes["iterated-search"]
        assert [each.soft.tobytes() for each in loop] == [each.soft.tobytes() for each in soft]
        assert np.any(last.decisions != loop[-1].decisions)
    report = run(2, settings | NOTCH)
    assert [len(errors(report, name)) for name in report["receivers"]] == [4, 3, 3]


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({}, DEFAULT),
        (PLAIN, ["iterated-search", *DEFAULT]),
        (
            {"frame.layout": [{"known": "m-sequence-127"}, {"data": 99}]},
            ["iterated-search", *DEFAULT],
        ),
        (PLAIN | {"users.count": 2, "frame.data_symbols": 99}, DEFAULT),
        (PLAIN | {"receivers": DEFAULT}, DEFAULT),
    ],
)
def test_it_comes_first_by_default_on_a_single_link_without_interleaving(settings, names):
    assert list(run(1, settings)["receivers"]) == names


@pytest.mark.parametrize(
    ("settings", "said"), [({}, "frequency_interleaving=false"), ({"users.count": 2}, "one user")]
)
def test_it_refuses_other_links(settings, said):
    with pytest.raises(testbed.InputError, match=said):
        run(1, settings, receivers="iterated-search")


@pytest.mark.parametrize(
    "more",
    [
        {"receivers": "iterated-search+true,iterated-soft+true"},
        {"receivers": "iterated-search(damping=0.3),iterated-soft"},
        {"radio.kind": "symbols"},
        {"channel.antennas": 2, "channel.ebn0_db": 11},
        {"frame.modulation": "16qam", "channel.ebn0_db": 20},
        {"frame.code": "3/4", "channel.model": "proakis-c", "channel.ebn0_db": 10, "passes": 2},
        {
            "frame.layout": [{"known": "m-sequence-127"}, {"data": 2000}],
            "frame.differential": True,
            "frame.turn_per_symbol_deg": 45,
        },
    ],
    ids=["told", "damped", "symbol level", "antennas", "16-QAM", "coded", "differential"],
)
def test_it_mends_the_loops_runs_in_combination(more):
    report = run(6, PLAIN | NOTCH | more)
    search, soft, *_ = (errors(report, name)[-1] for name in report["receivers"])
    assert search < soft / 5


@pytest.mark.usefixtures("undrawn")
def test_each_point_of_a_sweep_has_its_own_default_receivers():
    over = {"frame.frequency_interleaving": [False, True]}
    settings = {"sweep.over": over, "sweep.max_packets": 2}
    for _ in range(2):  # The second resumes.
        table = testbed.sweep(out="both", settings=settings).rows()
    assert {row["receiver"] for row in table} == {"iterated-search", *DEFAULT}
    plain, interleaved = profiles_of(load_results(Path("both")))
    assert (len(plain.receivers), len(interleaved.receivers)) == (3, 2)


def test_a_saved_profile_keeps_the_choice_of_receivers():
    source = Source.named("default").changed(PLAIN)
    assert "receivers" not in source.profile_text()
    assert "receivers" in source.changed({"receivers": DEFAULT}).profile_text()
