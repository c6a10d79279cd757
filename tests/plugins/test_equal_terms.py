"""A plug-in, or a loop with a user's part, does what the built-in receiver does."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.special import softmax

import testbed
from testbed.coding.ldpc.propagation import propagate
from tests.support.plug_ins import SHORT, errors_by_packet, example, is_tie, link, predicted_errors
from tests.support.product import errors, run

EBN0 = "channel.ebn0_db"
Soft, Turbo = example("own_receiver")["Soft"], example("turbo_receiver")["Turbo"]
USERS = {"users.count": 10, "frame.data_symbols": 300, "frame.training_symbols": 64}
BARKER = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]
DESCRIBED = {"frame.layout": [{"known": BARKER * 6}, {"data": 900}], "channel.taps": [1, 0.5j]}
LINKS = {
    "still": SHORT | {EBN0: 6},
    "antennas": SHORT | {EBN0: 3, "channel.antennas": 2},
    "fading": {EBN0: 7, "channel.doppler_hz": 400},
    "fading in order": {EBN0: 7, "channel.doppler_hz": 300, "frame.frequency_interleaving": False},
    "users": USERS | {EBN0: 6, "channel.model": "flat"},
    "users with echoes": USERS | {EBN0: 6, "channel.taps": [1, 0.5]},
    "turned": DESCRIBED | {EBN0: 6, "frame.turn_per_symbol_deg": 45},
    "differential": DESCRIBED | {EBN0: 7, "frame.differential": True},
    "coded": SHORT | {EBN0: 2, "frame.code": "1/2"},
    "coded users": USERS | {EBN0: 2.5, "frame.code": "1/2", "channel.model": "flat"},
}


def gaussian(soft, variance, points):
    return -(np.abs(soft[:, None] - points) ** 2) / variance[:, None]


class AnyLink:
    """Expectation propagation on `cancel` and `refit`, with no thought for the kind of link."""

    iterative = True

    def passes(self, observation):
        known, is_known = observation.known, observation.is_known
        points = observation.scrambler[:, None] * observation.points
        mean, variance = known, np.full(known.shape, 1 - is_known.mean())
        while True:
            soft, error = observation.cancel(mean, variance)
            error = np.broadcast_to(error, soft.shape)
            yield testbed.Pass(observation.slice(soft), soft, error)
            chances = softmax(-(np.abs(soft[..., None] - points) ** 2) / error[..., None], axis=-1)
            posterior = np.where(is_known, known, np.sum(chances * points, axis=-1))
            by_symbol = np.maximum(1 - np.abs(posterior) ** 2, 0)
            observation = observation.refit(posterior, by_symbol)
            spread = np.clip(by_symbol.mean(axis=-1, keepdims=True), 1e-7, 0.9 * error)
            fresh = 1 / (1 / spread - 1 / error)
            mean = 0.1 * mean + 0.9 * fresh * (posterior / spread - soft / error)
            variance = 0.1 * variance + 0.9 * fresh


class Stale(Turbo):
    def passes(self, observation):
        observation.refit = lambda *_: observation
        return super().passes(observation)


def test_the_soft_formulas_tie_on_16_qam():
    settings = {"frame.modulation": "16qam", EBN0: 13}
    mine, ours = errors_by_packet(100, settings, [Soft(), "iterated-soft"])
    assert ours.sum() > 25
    assert is_tie(mine, ours)


def test_only_refit_brings_a_decoders_beliefs_to_the_channel():
    settings = {"frame.code": "ldpc-1/2", EBN0: 1.9}
    mine, stale = errors_by_packet(20, settings, [Turbo(), Stale()])
    assert stale.sum() > mine.sum()
    assert not is_tie(stale, mine)


@pytest.mark.parametrize(
    "settings",
    [
        {"frame.code": "1/2", EBN0: 2.2},
        {"frame.code": "ldpc-1/2", EBN0: 1.9},
        {"frame.code": "1/2", EBN0: 5, "channel.model": "proakis-c"},
    ],
    ids=["K = 7", "LDPC", "notch"],
)
def test_a_turbo_equalizer_ties(settings):
    mine, ours, linear = errors_by_packet(20, settings, [Turbo(), "iterated-soft", "mmse-le"])
    assert 100 < ours.sum() < linear.sum()
    assert is_tie(mine, ours)
    assert not is_tie(mine, linear)


@pytest.mark.parametrize("code", ["1/2", "ldpc-1/2"])
def test_with_the_same_damping_its_passes_are_the_built_in_ones(code):
    (packet,) = link(1, {"frame.code": code, EBN0: 1.5}, [Turbo(), "iterated-soft(damping=0.2)"])[1]
    mine, ours = (np.array([each.soft for each in passes[:4]]) for passes in packet.passes.values())
    assert np.mean(np.abs(mine - ours) ** 2) < 1e-3 * np.mean(np.abs(ours[3] - ours[2]) ** 2)


@pytest.mark.parametrize("kind", [kind for kind in LINKS if "coded" not in kind])
def test_one_plug_in_serves_every_kind_of_link(kind):
    mine, ours = errors_by_packet(8, LINKS[kind], [AnyLink(), "iterated-soft"])
    assert ours.sum() > 10
    assert is_tie(mine, ours)


@pytest.mark.parametrize("kind", LINKS)
def test_a_loop_of_parts_that_do_as_ours_is_ours(kind):
    whole = testbed.IteratedSoft(
        decider=gaussian,
        canceller=testbed.Observation.cancel,
        estimator=lambda observation, *_: observation.channel,
    )
    mine, bare, ours = errors_by_packet(
        5, LINKS[kind], [whole, testbed.IteratedSoft(), "iterated-soft"]
    )
    assert ours.sum() > 5
    assert np.array_equal(bare, ours)
    assert is_tie(mine, ours)


@pytest.mark.parametrize(
    "part",
    [
        {"decider": lambda soft, variance, points: gaussian(soft + 0.4, variance, points)},
        {"canceller": lambda observation, mean, _: observation.cancel(0 * mean, 1)},
        {"estimator": lambda observation, *_: observation.channel * np.exp(0.5j)},
        {"damping": 0.97},
    ],
    ids=lambda part: next(iter(part)),
)
@pytest.mark.parametrize("settings", [{}, {"frame.code": "1/2", EBN0: 3.5}], ids=["plain", "coded"])
def test_a_poor_part_is_really_used(part, settings):
    report = run(3, settings, receivers=[testbed.IteratedSoft(**part), "iterated-soft"])
    assert errors(report)[-1] > 3 * errors(report, "iterated-soft")[-1] + 10


@pytest.mark.parametrize("settings", [{}, {"frame.code": "1/2", EBN0: 3}], ids=["plain", "coded"])
def test_the_built_in_receiver_takes_the_same_damping(settings):
    named = "iterated-soft(damping=0.8)"
    report = run(2, settings, receivers=[testbed.IteratedSoft(damping=0.8), named, "iterated-soft"])
    assert errors(report) == errors(report, named) != errors(report, "iterated-soft")


@pytest.mark.parametrize("kind", ["still", "antennas", "fading", "users with echoes"])
def test_the_channel_that_it_sees_explains_its_samples(kind):
    settings, seen = LINKS[kind] | {EBN0: 25}, []
    sent = testbed.transmit(packets=1, settings=settings).symbols[0]

    class Told:
        def passes(self, observation):
            seen.append(observation.refit(sent, 0))
            yield testbed.Pass(sent, sent)

    run(1, settings, receivers=[Told()])
    (observation,) = seen
    on_air, taps = np.atleast_2d(sent), observation.channel
    if observation.interleaver is not None:
        on_air = np.fft.ifft(np.fft.fft(on_air)[:, observation.interleaver])
    taps = taps.reshape(*taps.shape[:2], len(on_air), -1)
    times = np.arange(observation.samples.shape[1])
    shares = np.array([np.interp(times, observation.knot_times, row) for row in np.eye(len(taps))])
    history = np.array([np.roll(on_air, delay, axis=1) for delay in range(taps.shape[3])])
    explained = np.einsum("kn,krud,dun->rn", shares, taps, history, optimize=True)
    left = np.mean(np.abs(observation.samples - explained) ** 2)
    assert left < 1.2 * observation.noise_variance.mean() < 0.03 * np.mean(np.abs(explained) ** 2)
    assert observation.antennas == settings.get("channel.antennas", 1)
    assert (len(taps) > 1) == (kind == "fading")


class Altered:
    """A linear receiver whose pass is changed on its way out."""

    def __init__(self, change):
        self.change = change

    def passes(self, observation):
        soft, variance = observation.cancel(observation.known, 1)
        chances = softmax(gaussian(soft, np.full(len(soft), variance), observation.points), axis=1)
        ones = (chances @ observation.labels)[~observation.is_known].ravel().clip(1e-9, 1 - 1e-9)
        result = testbed.Pass(observation.slice(soft), soft, llr=np.log((1 - ones) / ones))
        yield self.change(result, observation)


def test_its_own_likelihoods_and_bits_are_kept():
    settings = SHORT | {EBN0: 4}
    doubled = Altered(lambda result, _: replace(result, llr=2 * result.llr))
    absent = Altered(lambda result, _: replace(result, soft=0.3 * result.soft, llr=None))
    sent, (packet,) = link(1, settings, [Altered(lambda result, _: result), doubled, absent])
    (plain,), (twice,), (fitted,) = packet.passes.values()
    assert np.allclose(twice.llr, 2 * plain.llr)
    counted = np.sum(fitted.bits != sent.bits[0])
    assert predicted_errors(fitted.llr) == pytest.approx(counted, abs=3 * counted**0.5)
    inverted = Altered(lambda result, _: replace(result, bits=result.llr > 0, llr=None))
    assert errors(run(1, settings, receivers=[inverted]))[-1] == sent.bits.size - counted


def test_on_a_coded_link_its_likelihoods_of_the_sent_bits_are_decoded():
    blind = Altered(lambda result, _: replace(result, soft=np.ones_like(result.soft)))
    assert errors(run(2, SHORT | {"frame.code": "1/2"}, receivers=[blind]))[-1] == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p, _: replace(p, llr=-p.llr), r"log P\(0\)/P\(1\)"),
        (lambda p, _: replace(p, llr=p.llr[1:]), r"`llr` must have shape \(1800,\)"),
        (lambda p, _: replace(p, llr=p.llr * np.nan), "NaN"),
        (lambda p, _: replace(p, llr=p.llr * 1j), "must be real"),
        (lambda p, _: replace(p, bits=np.full(1800, 2)), "0 and 1"),
        (lambda p, _: replace(p, variance=-1), "negative"),
        (lambda p, _: replace(p, variance="low"), "numbers"),
        (lambda p, _: replace(p, soft=1e300 * p.soft.astype(complex)), "infinity"),
        (lambda p, _: (p.decisions, p.soft), "yield testbed.Pass"),
        (lambda p, o: o.refit(p.soft[1:], 0.1), r"refit\(\)'s mean must have shape"),
        (lambda p, o: o.refit(p.soft, np.nan), r"refit\(\)'s variance holds NaN"),
        (lambda p, o: o.decode(p.llr), "frame.code"),
    ],
)
def test_what_it_gives_is_checked(change, cause):
    with pytest.raises(testbed.InputError, match=f"the receiver Altered.* failed: .*{cause}"):
        run(1, SHORT, receivers=[Altered(change)])


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ({"decider": lambda *given: softmax(gaussian(*given), axis=1)}, "logarithms"),
        ({"decider": lambda soft, *_: soft.real}, r"shape \(900, 4\)"),
        ({"decider": lambda *given: gaussian(*given) * np.nan}, "NaN"),
        ({"canceller": lambda _, mean, __: mean}, "two things"),
        ({"estimator": lambda observation, *_: observation.channel[0]}, "shape"),
    ],
)
def test_what_a_part_gives_is_checked(part, cause):
    with pytest.raises(testbed.InputError, match=cause):
        run(1, SHORT, receivers=[testbed.IteratedSoft(**part)])


def test_objects_serve_on_arrays_and_at_the_symbol_level_and_can_be_told_the_channel():
    sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 200))
    given = {"modulation": "bpsk", "noise_variance": 0.01, "receiver": AnyLink()}
    last = testbed.equalize(np.convolve(sent[0], [1, 0.7]), channel=[1, 0.7], **given)[-1]
    assert np.array_equal(last.decisions, sent[0])
    signatures = np.array([[1, 0.6], [0, 0.8]])
    assert np.array_equal(
        testbed.detect(signatures @ sent, signatures, **given)[-1].decisions, sent
    )
    told = [testbed.IteratedSoft(name="mine+true"), "iterated-soft+true"]
    report = run(2, {"radio.kind": "symbols"}, receivers=told)
    assert errors(report) == errors(report, "iterated-soft+true")
    assert report["receivers"]["mine+true"]["channel_knowledge"] == "true"


def test_a_plug_in_that_ignores_fading_is_told_and_spoils_no_other_figure(caplog):
    (still := Soft()).name = "still"
    both = run(2, LINKS["fading"], receivers=[still, "iterated-soft"])
    alone = run(2, LINKS["fading"], receivers=["iterated-soft"])
    assert caplog.text.count("still calls spectra()") == 1
    assert (both["signal"], both["theory"]) == (alone["signal"], alone["theory"])


def test_the_ldpc_decoder_goes_on_from_where_it_was():
    """Either start often leads to the same fixed point, so the messages themselves are watched."""
    with patch("testbed.coding.ldpc.code.propagate", wraps=propagate) as watched:
        run(1, SHORT | {"frame.code": "ldpc-1/2", EBN0: 1, "passes": 3}, receivers=[Turbo()])
    assert [call.args[2] is not None for call in watched.call_args_list] == [False, True, True]
