import itertools
from contextlib import chdir

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import convolution_matrix

import testbed
from testbed.link.constellation import constellation
from testbed.receivers.registry import receiver_names
from testbed.theory.baselines import SINR_FOR_CHANNEL, SINR_FOR_SEVERE_ISI
from tests.support.outside import (
    assert_count_near,
    noise,
    q_function,
    qpsk,
    rayleigh,
    through_taps,
)
from tests.support.product import errors, rows, run
from tests.support.simulation import interleaved_errors, outside_link_errors, proakis_c


@given(
    st.integers(0, 999), st.sampled_from([("bpsk", 9), ("qpsk", 5), ("16qam", 3)]), st.booleans()
)
def test_mlsd_equals_brute_force(seed, case, with_known):
    (name, count), rng = case, np.random.default_rng(seed)
    points, taps = constellation(name).points, rayleigh(rng, 3)
    sent = rng.choice(points, count)
    received = np.convolve(sent, taps) + noise(rng, count + 2, 0.5)
    words = np.array(list(itertools.product(points, repeat=count)))
    known = {"training_positions": [1], "training_symbols": sent[1:2]} if with_known else {}
    words = words[words[:, 1] == sent[1]] if with_known else words
    distances = np.linalg.norm(words @ convolution_matrix(taps, count).T - received, axis=1)
    found = testbed.equalize(
        received, channel=taps, noise_variance=0.5, receiver="mlsd", modulation=name, **known
    )
    assert np.allclose(found[0].decisions, words[np.argmin(distances)])


def test_mlsd_states_its_limit():
    with pytest.raises(testbed.InputError, match=r"4096 states.*iterated-search"):
        run(1, {"frame.frequency_interleaving": False}, receivers=["mlsd"])


@pytest.mark.parametrize("name", [*SINR_FOR_CHANNEL, "rls-dfe"])
def test_the_error_power_is_that_of_theory(name):
    """At 16 dB no wrong decision is fed back."""
    rng, taps = np.random.default_rng(5), np.array([0.5, 0.75j, -0.2, 0.1 + 0.3j])
    sent = qpsk(rng, 30_000)
    received, variance = through_taps(rng, sent, taps, 16)
    soft = testbed.equalize(received, channel=taps, noise_variance=variance, receiver=name)[0].soft
    theory = SINR_FOR_CHANNEL[name.replace("rls", "mmse")]
    sinr = theory(np.abs(np.fft.fft(taps, 1024)) ** 2 / variance)
    tolerance = 0.1 if name == "rls-dfe" else 0.04  # Its filters are finite, and it forgets.
    assert np.mean(np.abs(soft - sent) ** 2) == pytest.approx(1 / sinr, tolerance)


def test_rls_that_forgets_nothing_is_the_least_squares_filter_of_the_given_lengths():
    """Each output comes from the fit to all the symbols before it, which are known here."""
    rng, taps = np.random.default_rng(3), np.array([0.6, 0.64j, -0.48])
    sent = qpsk(rng, 2000)
    received, variance = through_taps(rng, sent, taps, 12)
    given = {"channel": taps, "noise_variance": variance}
    given |= {"training_positions": np.arange(1999), "training_symbols": sent[:-1]}
    receiver = "rls-dfe(forgetting=1, forward_taps=3, feedback_taps=1)"
    soft = testbed.equalize(received, receiver=receiver, **given)[0].soft
    inputs = np.column_stack([*(received[k : k + 2000] for k in range(3)), np.r_[0, sent[:-1]]])
    fitted = [inputs[n] @ np.linalg.lstsq(inputs[:n], sent[:n])[0] for n in range(1900, 2000)]
    assert (
        np.abs(np.angle(soft[1900:] / fitted)).max() < 1e-3
    )  # It also undoes the fit's shrinkage.
    with pytest.raises(testbed.InputError, match="remembers 2 symbols"):
        testbed.equalize(received, receiver="rls-dfe(forgetting=0.5)", **given)


@pytest.mark.parametrize("name", SINR_FOR_SEVERE_ISI)
def test_severe_isi_is_the_limit_of_many_taps(name):
    response = np.abs(noise(np.random.default_rng(6), 400_000)) ** 2
    assert SINR_FOR_CHANNEL[name](10 * response) == pytest.approx(
        SINR_FOR_SEVERE_ISI[name](10), 0.01
    )


@pytest.mark.parametrize(("ebn0_db", "ber"), [(6, 1.084e-2), (8, 2.266e-3), (10, 2.159e-4)])
def test_ideal_mmse_dfe_of_journal_25(ebn0_db, ber):
    sinr = SINR_FOR_SEVERE_ISI["mmse-dfe"](2 * 10 ** (ebn0_db / 10))
    assert q_function(np.sqrt(sinr)) == pytest.approx(ber, 1e-3)


def test_all_receivers_rank_as_theory_says_on_one_capture():
    report = testbed.run("compare-all", packets=12).as_dict()
    assert set(report["receivers"]) == set(receiver_names(is_spread=False)) - {"iterated-unguarded"}
    last = {name: errors(report, name)[-1] for name in report["receivers"]}
    assert last["mlsd"] < last["iterated-soft"] < last["mmse-dfe"] < last["mmse-le"] < last["zf-le"]
    assert last["mmse-dfe"] < last["zf-dfe"]
    assert last["rls-dfe"] < last["mmse-le"]
    linear = report["receivers"]["mmse-le"]
    assert_count_near(last["mmse-le"], linear["prediction"][0] * linear["passes"][0]["bits"], 0.1)


@pytest.mark.parametrize("name", ["mmse-dfe", "zf-dfe", "rls-dfe", "mlsd"])
def test_a_sequential_receiver_refuses_an_interleaved_block(name):
    with pytest.raises(testbed.InputError, match="frequency_interleaving=false"):
        run(1, receivers=[name])


def test_soft_receiver_on_proakis_c():
    wrong, bits = interleaved_errors("iterated-soft", proakis_c, 12, blocks=100)
    assert wrong[-1] / bits < 1e-5


@pytest.mark.parametrize(("modulation", "ebn0_db"), [("16qam", 11.5), ("64qam", 16.5)])
def test_qam_nears_its_bound(modulation, ebn0_db):
    report = run(15, {"frame.modulation": modulation, "channel.ebn0_db": ebn0_db})
    last = rows(report)[-1]
    assert_count_near(
        last["bit_errors"], report["theory"]["matched_filter_bound"] * last["bits"], 0.5
    )


def test_the_true_channel_is_labelled_and_helps():
    settings = {"channel.ebn0_db": 4, "frame.max_delay_symbols": 64, "channel.taps": 64}
    report = testbed.run(packets=8, settings=settings, receivers=["iterated", "iterated+true"])
    assert "iterated+true (true channel)" in str(report)
    result = report.as_dict()
    knowledge = [each["channel_knowledge"] for each in result["receivers"].values()]
    assert knowledge == ["estimated", "true"]
    assert errors(result, "iterated+true")[0] < errors(result, "iterated")[0]


def test_only_the_emulator_knows_the_channel():
    with pytest.raises(testbed.InputError, match="needs the emulator"):
        run(1, {"radio.kind": "loopback"}, receivers=["mmse-le+true"])


@pytest.fixture(scope="module")
def measured_channels(field, tmp_path_factory):
    """Each one's capacity at 8 dB in bits a symbol, and its BER through the outside link."""
    responses = np.load(field / "channels/uwb-apartment.npy")
    snr = 2 * 10**0.8 * np.abs(np.fft.fft(responses, 1024)) ** 2
    with chdir(tmp_path_factory.mktemp("measured")):
        wrong, bits = outside_link_errors(responses, 1, {"frame.max_delay_symbols": 36})
    return np.mean(np.log2(1 + snr), axis=1), wrong / bits


@pytest.mark.long
def test_measured_channels_with_room_for_qpsk(measured_channels):
    capacities, rates = measured_channels
    assert np.count_nonzero(capacities < 2.2) == 2
    assert rates[capacities >= 2.2].mean() <= 7.7e-4


@pytest.mark.xfail(strict=True, reason="two have a capacity of 1.6 and 2.1 bits, and QPSK sends 2")
@pytest.mark.long
def test_all_measured_channels(measured_channels):
    assert measured_channels[1].mean() <= 7.7e-4
