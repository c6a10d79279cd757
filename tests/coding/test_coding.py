import itertools

import komm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.coding import convolutional
from testbed.coding.choice import code_of
from testbed.link.formats.settings import FrameSettings
from tests.support.outside import rayleigh
from tests.support.product import errors, rows, run
from tests.support.simulation import interleaved_errors

# komm writes generators with the newest bit lowest, so 171 and 133 read backwards.
OUTSIDE = komm.ConvolutionalCode([[0o117, 0o155]])


@given(st.integers(0, 2**32), st.integers(1, 9))
def test_viterbi_equals_brute_force(seed, length):
    llr = np.random.default_rng(seed).normal(size=2 * (length + 6))
    words = np.array(list(itertools.product([0, 1], repeat=length)), np.uint8)
    scores = [llr @ (1 - 2.0 * convolutional.encode(word)) for word in words]
    assert np.array_equal(convolutional.decode(llr), words[np.argmax(scores)])


def test_encoder_and_decoder_agree_with_komm():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, 300, np.uint8)
    outside = komm.TerminatedConvolutionalCode(OUTSIDE, 300, "zero-termination")
    word = convolutional.encode(bits)
    assert np.array_equal(word, outside.encode(bits))
    llr = 1 - 2.0 * word + rng.normal(0, 1.1, len(word))
    decoded = convolutional.decode(llr)
    assert np.any(decoded != bits)
    assert np.array_equal(decoded, komm.ViterbiDecoder(outside, "soft").decode(llr))


@pytest.mark.parametrize(("name", "distance"), [("1/2", 10), ("3/4", 5)])
def test_codes_have_their_published_free_distance(name, distance):
    code = code_of(name, 48)
    words = np.array(list(itertools.product([0, 1], repeat=11)), np.uint8)[1:]
    padded = np.pad(words, ((0, 0), (0, code.information_bits - 11)))
    assert min(int(code.encode(word).sum()) for word in padded) == distance


@given(st.sampled_from(["1/2", "3/4"]), st.integers(40, 500), st.integers(0, 99))
def test_any_length_survives_a_wrong_bit(name, sent_bits, seed):
    code, rng = code_of(name, sent_bits), np.random.default_rng(seed)
    bits = rng.integers(0, 2, code.information_bits, np.uint8)
    llr = 1 - 2.0 * code.encode(bits)
    llr[rng.integers(sent_bits)] *= -1
    assert np.array_equal(code.decode_hard(llr)[0], bits)


@pytest.mark.parametrize("typed", ["3/4", "0.75", "conv-3/4", "K=7 rate 3/4"])
def test_a_rate_as_people_type_it(typed):
    assert FrameSettings(code=typed).code == "3/4"


def test_64_known_taps_are_within_0_3_db_of_noise_alone():
    faded, _ = interleaved_errors("iterated", lambda rng: rayleigh(rng, 64), 3, 200, "1/2")
    flat, _ = interleaved_errors("mmse-le", lambda rng: np.ones(1, complex), 2.7, 200, "1/2")
    assert 0 < faded[-1] <= flat[-1]


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/2", 4), ("3/4", 5.5)])
def test_a_coded_link_charges_its_rate_and_a_baseline_decodes_once(rate, ebn0_db):
    report = run(
        10, {"frame.code": rate, "channel.ebn0_db": ebn0_db}, receivers=["iterated", "mmse-le"]
    )
    assert report["signal"]["estimated_ebn0_db"] == pytest.approx(ebn0_db, abs=0.3)
    assert errors(report, "mmse-le")[0] > 10 * max(errors(report)[-1], 5)
    assert rows(report, "mmse-le")[0]["packet_error_rate"] > rows(report)[-1]["packet_error_rate"]
