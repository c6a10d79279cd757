"""Several antennas, mostly through a channel that shares no code with the product."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from testbed.dsp.spatial import first_mixing, free_antennas, remixed_taps, whitening
from testbed.errors import InputError
from tests.support.antennas import Link, interferer, replayed
from tests.support.described import faults
from tests.support.outside import assert_count_near, noise, qpsk_ber, rayleigh
from tests.support.product import counts, errors, run
from tests.support.random_frames import Air, barker_frame, gray_frame, m_sequence, sent

SOFT = {"receivers": "iterated-soft"}
WIDEBAND = {"band_noise_db": 15, "band_noise_width_hz": 2e6, "band_noise_hz": 0}


def gaussian(rng, *shape):
    return noise(rng, np.prod(shape)).reshape(shape)


def summed_db(*levels_db):
    return 10 * np.log10(np.sum(10 ** (np.array(levels_db) / 10)))


def signal_start(heard):
    """Where the signal begins, from its power."""
    return (
        int(np.argmax(np.convolve(np.abs(heard[0]) ** 2, np.ones(40))[: len(heard[0])] > 20)) - 20
    )


@pytest.fixture
def link():
    return Link(np.random.default_rng(0), 8)


@pytest.mark.parametrize("antennas", [2, 3, 8])
def test_mixings_leave_equal_and_unrelated_rows(antennas):
    rng = np.random.default_rng(antennas)
    levels = 10 ** rng.uniform(-2, 0, (antennas, 1))
    heard = levels * (
        gaussian(rng, antennas, 4000) + 5 * np.outer(rayleigh(rng, antennas), noise(rng, 4000))
    )
    first = first_mixing(heard, nulls=True)
    for mixing in first, whitening(heard, heard, 10**9, nulls=True):
        products = (mixing @ heard) @ (mixing @ heard).conj().T
        assert np.allclose(products / products[0, 0], np.eye(antennas), atol=0.01)
    assert free_antennas(first @ heard) == pytest.approx(antennas)
    for mixing in first_mixing(heard, nulls=False), whitening(heard, heard, 10**9, nulls=False):
        assert np.allclose(mixing, np.diag(mixing.diagonal()))
        powers = np.var(mixing @ heard, axis=1)
        assert np.allclose(powers, powers[0], rtol=0.01)
        assert free_antennas(mixing @ heard) < 0.75 * antennas
    taps, other = gaussian(rng, 3, antennas, 2, 5), gaussian(rng, antennas, antennas)
    old, new = (
        (each @ taps.reshape(3, antennas, -1)).reshape(3, -1, 1, 5) for each in (first, other)
    )
    assert np.allclose(remixed_taps(old, first, other), new, atol=1e-3)


@pytest.mark.parametrize(
    ("ebn0s_db", "taps"), [((3, 3), 16), ((6, -9), 16), ((-3,) * 8, 16), ((-3,) * 8, 1)]
)
def test_the_antennas_energies_add_up(link, ebn0s_db, taps):
    heard = link.heard(ebn0s_db, taps=taps)
    # Estimating the channel costs about 0.1 dB, and interference that is left as much again.
    assert_count_near(link.errors(heard), link.bits * qpsk_ber(summed_db(*ebn0s_db)), 0.2)
    signal = replayed(heard)["signal"]
    assert signal["antenna_ebn0_db"] == pytest.approx(ebn0s_db, abs=0.6)
    assert signal["estimated_ebn0_db"] == pytest.approx(signal["antenna_ebn0_db"][0])
    assert signal["combined_ebn0_db"] == pytest.approx(summed_db(*ebn0s_db), abs=0.3)


@pytest.mark.parametrize("interferer_db", [0, 25])
def test_an_interferer_costs_one_antenna(link, interferer_db):
    heard = link.heard([5, 5, 5], interferer_db)
    assert link.errors(heard) < 1e-3 * link.bits
    assert link.errors(heard[:1]) > 0.05 * link.bits


@pytest.mark.parametrize("start_symbols", [350, 1500])
def test_an_interferer_may_set_in_after_the_preamble(link, start_symbols):
    heard = link.heard([9, 9])
    is_on, delay = np.zeros(heard.shape[1]), signal_start(heard) - link.spans[0][0]
    for start, stop in link.spans:
        is_on[delay + start + 2 * start_symbols : delay + stop - 200] = 1
    assert link.errors(heard + is_on * interferer(link.rng, *heard.shape, 15)) < 1e-3 * link.bits


def test_useless_antennas_and_unequal_gains_do_no_harm(link):
    good, other = both = link.heard([6, 6])
    alone, together = link.errors([good]), link.errors(both)
    assert alone > 10 * together
    for heard in [0 * good, good], [good, 0.3j * good], [good, 0 * good + 5]:
        assert link.errors(heard) == pytest.approx(alone, rel=0.03)
    assert link.errors([1e4 * good, other]) == pytest.approx(together, abs=2)
    deafening = np.array([noise(link.rng, len(good), 1e4), good])
    assert link.errors(deafening) == pytest.approx(alone, rel=0.1)
    assert counts(replayed(deafening)) == (8, 0, 0)
    assert counts(replayed(deafening[:, 7000:-7000])) == (6, 0, 2)
    assert replayed([0 * good, good])["signal"]["antenna_ebn0_db"][0] is None


def test_a_tone_beside_antennas_that_add_nothing(link):
    (good,) = link.heard([6])
    alone, tone = link.errors([good]), 3 * np.exp(0.3j * np.arange(len(good)))
    hiss = noise(link.rng, len(good), 1e-3)
    for heard in [0 * good, good + tone], [good + tone / 30, good + hiss], [tone + hiss, good]:
        assert link.errors(heard) == pytest.approx(alone, rel=0.2)
    assert counts(replayed([good + tone])) == (len(link.spans), 0, 0)


def test_a_tone_that_hides_under_a_nulled_interferer(link):
    heard = link.heard([8, 8], 25)
    heard += np.outer([0.5, 0.5j], np.exp(0.3j * np.arange(heard.shape[1])))
    assert link.errors(heard) < 2e-3 * link.bits


def test_without_mitigation_antennas_are_levelled_but_null_nothing(link):
    plain, heard = {"mitigation": False}, link.heard([6, -9])
    assert link.errors(heard, plain) == pytest.approx(link.errors(heard), rel=0.1)
    heard = link.heard([8, 8], 0)
    assert link.errors(heard, plain) > 20 * link.errors(heard)


def long_preamble():
    part = {"known": "m-sequence", "polynomial": [6, 1, 0]}
    return gray_frame("qpsk").add(part, m_sequence(6, 1)).with_data(300)


@pytest.mark.parametrize("is_described", [False, True])
def test_passing_signals_are_not_taken_for_frames(is_described):
    """Each makes the antennas alike for a while, so that they no longer even out each other."""
    rng = np.random.default_rng(0)
    heard = gaussian(rng, 4, 60_000)
    for start in range(0, 57_000, 3000):
        heard[:, start : start + 1500] += interferer(rng, 4, 1500, 15)
    report = replayed(heard, profile={"frame": long_preamble().keys} if is_described else None)
    assert not any(report["packets"].values())


@pytest.mark.parametrize(
    ("frame", "antennas", "esn0_db", "interferer_db", "lengths"),
    [
        (long_preamble(), 3, 15, 15, None),
        (barker_frame("qpsk", 200), 4, 13, -99, None),
        (barker_frame("qpsk", 200), 3, 20, 25, None),
        (long_preamble(), 3, 20, 0, [120, 363, 200]),
    ],
)
def test_described_frames(frame, antennas, esn0_db, interferer_db, lengths):
    rng, air = np.random.default_rng(1), Air(2, carrier_per_symbol=0.01, ppm=20, esn0_db=200)
    frame = replace(frame, keys=frame.keys | {"variable_length": lengths is not None})
    clean, bits = sent(rng, frame, air, [50, 80, 100], lengths)
    heard = np.outer(rayleigh(rng, antennas) * antennas**0.5, clean)
    heard += gaussian(rng, *heard.shape) * (2 / 10 ** (esn0_db / 10)) ** 0.5
    heard += interferer(rng, *heard.shape, interferer_db)
    replayed(heard, SOFT, profile={"frame": frame.keys, "waveform": air.keys()}, export="out.npz")
    with np.load("out.npz") as out:
        got = [row[:count] for row, count in zip(out["bits"], out["bit_count"], strict=True)]
    assert faults(got, bits) is None


def test_antennas_find_described_frames_that_one_misses():
    rng, frame, air = np.random.default_rng(0), long_preamble(), Air(2, esn0_db=200)
    clean, _ = sent(rng, frame, air, [50] * 6)
    # Each hears it at another time, so that no beam holds it all.
    heard = np.array([np.roll(clean, 2 * n) for n in range(8)]) + 2.3 * gaussian(rng, 8, len(clean))
    profile = {"frame": frame.keys, "waveform": air.keys()}
    assert counts(replayed(heard[:1], profile=profile))[0] <= 2
    assert counts(replayed(heard, profile=profile))[0] == 6


@pytest.mark.parametrize("kind", ["emulator", "symbols"])
def test_bound_prediction_and_true_channel_allow_for_the_antennas(kind):
    channel = {"antennas": 3, "noise_spread_db": 6, "ebn0_db": 3}
    names = ["iterated-soft", "iterated-soft+true"]
    report = run(6, {"radio.kind": kind, "channel": channel}, receivers=names)
    bound = qpsk_ber(summed_db(3, 0, -3))
    assert report["theory"]["matched_filter_bound"] == pytest.approx(bound)
    assert report["theory"]["prediction"][-1] == pytest.approx(bound, 0.25)
    for name in names:
        assert_count_near(errors(report, name)[-1], 6 * 7680 * bound, 0.25)


def test_the_bound_of_antennas_that_fade():
    """Proakis's formula for two Rayleigh branches, over as many packets as are drawn here."""
    channel = {"antennas": 2, "taps": 1, "power_fading": True, "ebn0_db": 0}
    frame = {"data_symbols": 64, "training_symbols": 0}
    settings = {"radio.kind": "symbols", "channel": channel, "frame": frame}
    report = run(400, settings, receivers=["mmse-le+true"])
    miss = (1 - 0.5**0.5) / 2
    assert report["theory"]["matched_filter_bound"] == pytest.approx(miss**2 * (3 - 2 * miss), 0.15)
    assert_count_near(errors(report)[-1], 400 * 96 * report["theory"]["matched_filter_bound"], 0.05)


@pytest.mark.parametrize("kind", ["emulator", "symbols"])
def test_every_baseline_gains_from_eight_antennas(kind):
    names = ["iterated", "mmse-le", "zf-le", "mmse-dfe", "zf-dfe", "mlsd", "mmse-dfe+true"]
    settings = {"radio.kind": kind, "frame.frequency_interleaving": False}
    report = run(
        1, settings | {"channel": {"antennas": 8, "taps": 2, "ebn0_db": -1}}, receivers=names
    )
    for name in names:  # One antenna would get a tenth of the 7,680 bits wrong.
        assert errors(report, name)[-1] < 20


@pytest.mark.parametrize(
    ("settings", "receivers"),
    [
        ({"channel.doppler_hz": 300}, "iterated-soft,iterated-soft+true"),
        ({"frame.code": "1/2", "channel.ebn0_db": 3}, "iterated-soft"),
        ({"users.count": 4, "channel.ebn0_db": 10}, "iterated-soft"),
        ({"frame.frequency_interleaving": False, "channel.taps": 2}, "rls-dfe"),
    ],
)
def test_other_links_null_an_interferer_too(settings, receivers):
    channel = {f"channel.{key}": each for key, each in WIDEBAND.items()}
    channel |= {"channel.antennas": 3, "channel.ebn0_db": 8, "receivers": receivers}
    report = run(2, channel | settings)
    assert counts(report) == (2, 0, 0)
    for name in receivers.split(","):
        assert errors(report, name)[-1] < 10


def test_users_at_the_symbol_level():
    settings = {"radio.kind": "symbols", "users.count": 4, "channel.model": "flat"}
    names = ["iterated-soft", "iterated-soft+true"]
    settings |= {"channel.antennas": 4, "channel.ebn0_db": 3}
    report = run(1, settings, receivers=names)
    assert max(errors(report, name)[-1] for name in names) < 10
    fast = {"users.signatures": "spread", "users.fading": "reverse", "users.doppler_per_chip": 0.01}
    with pytest.raises(InputError, match=r"channel\.antennas=1"):
        run(1, settings | fast, receivers=names[1:])


def test_the_report_names_each_antennas_level():
    report = testbed.run(packets=2, settings={"channel": {"antennas": 2, "noise_spread_db": 6}})
    first, second = report.as_dict()["signal"]["antenna_ebn0_db"]
    assert (first, second) == pytest.approx((8, 2), abs=0.5)
    assert f"Antennas: Eb/N0 {first:.1f}, {second:.1f} dB; " in str(report)
    assert "Antennas" not in str(testbed.run(packets=1))
