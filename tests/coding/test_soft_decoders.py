import itertools

import komm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from testbed.coding.choice import CODES, code_of
from testbed.coding.code import hard_bits
from testbed.coding.convolutional import ConvolutionalCode
from testbed.coding.ldpc import propagation
from testbed.coding.ldpc.code import LdpcCode
from testbed.link.constellation import CONSTELLATIONS
from testbed.link.demapping import Demapper
from tests.coding.test_coding import OUTSIDE
from tests.support.codes import gallager, sparse
from tests.support.outside import noise

SEEDS = st.integers(0, 2**32)
EVERY_CODE = [*CODES, sparse(gallager())]


def posterior_llr(log_chances, bits):
    """Of each column of `bits`, whose rows have these chances."""
    zero, one = (logsumexp(log_chances[:, None], 0, b=bits == value) for value in (0, 1))
    return zero - one


@given(SEEDS, st.integers(1, 8), st.sampled_from([0.1, 2, 6]))
def test_bcjr_equals_brute_force(seed, length, deviation):
    code = ConvolutionalCode(length)
    llr = np.random.default_rng(seed).normal(0, deviation, code.length).clip(-20, 20)
    inputs = np.array(list(itertools.product([0, 1], repeat=length)), np.uint8)
    words = np.array([code.encode(each) for each in inputs])
    chances, decoding = -(words @ llr), code.decode_soft(llr)
    assert decoding.information_llr == pytest.approx(posterior_llr(chances, inputs), abs=1e-3)
    varies = words.any(axis=0)
    extrinsic = posterior_llr(chances, words[:, varies]) - llr[varies]
    assert decoding.extrinsic_llr[varies] == pytest.approx(extrinsic, abs=1e-3)


def test_bcjr_agrees_with_komm():
    rng, code = np.random.default_rng(0), ConvolutionalCode(60)
    word = code.encode(rng.integers(0, 2, 60, np.uint8))
    llr = 1.5 * (1 - 2.0 * word) + rng.normal(0, 3**0.5, len(word))
    outside = komm.BCJRDecoder(komm.TerminatedConvolutionalCode(OUTSIDE, 60, "zero-termination"))
    assert code.decode_soft(llr).information_llr == pytest.approx(outside.decode(llr), abs=1e-3)


@given(SEEDS)
def test_belief_propagation_agrees_with_komm_on_a_graph_without_cycles(seed):
    """There it is exact, once the messages have crossed the graph."""
    rng, matrix = np.random.default_rng(seed), np.zeros((4, 10), int)
    for check, new in enumerate(([1, 2, 3], [4], [5, 6], [7, 8, 9])):
        matrix[check, [rng.integers(new[0]), *new]] = 1
    llr, code, decoding = rng.normal(0, 2, 10), LdpcCode(sparse(matrix)), None
    for _ in range(4):
        decoding = code.decode_soft(llr, decoding)
    outside = komm.BlockCode(check_matrix=matrix)
    words = outside.codewords()
    exact = posterior_llr(-(words @ llr), words)
    assert llr + decoding.extrinsic_llr == pytest.approx(exact, abs=1e-4)
    places = [np.flatnonzero((row == outside.generator_matrix.T).all(1))[0] for row in np.eye(6)]
    theirs = komm.ExhaustiveBitwiseDecoder(outside).decode(llr)
    assert (llr + decoding.extrinsic_llr)[places] == pytest.approx(theirs, abs=1e-4)


def test_one_decoding_leaves_little_for_more_rounds_to_gain():
    """A baseline decodes once, and must not be beaten by patience alone."""
    code, rng, mean = code_of("ldpc-1/2", 2000).mother, np.random.default_rng(0), 2.5
    once = at_last = 0
    for _ in range(200):
        llr = rng.normal(mean, np.sqrt(2 * mean), code.length).astype(np.float32)
        decoding = code.decode_soft(llr)
        once += not decoding.is_final
        for _ in range(0 if decoding.is_final else 5):
            decoding = code.decode_soft(llr, decoding)
        at_last += not decoding.is_final
    assert 20 < once <= 1.08 * at_last


def test_a_word_is_final_only_if_every_check_holds():
    matrix, rng, seen = gallager(), np.random.default_rng(0), set()
    for _ in range(40):
        llr = rng.normal(2.6, 5.2**0.5, (2, 240))
        posterior, _, holds = propagation.propagate(sparse(matrix), llr)
        assert holds == (not np.any(hard_bits(posterior) @ matrix.T % 2))
        seen.add(holds)
    assert seen == {True, False}


@pytest.mark.parametrize("choice", EVERY_CODE, ids=str)
def test_every_code_gives_true_extrinsic_likelihoods(choice):
    """A bit with an LLR of L must be wrong once in 1 + exp|L|, whatever the channel said of it."""
    code, rng, wrong, expected = code_of(choice, 1001), np.random.default_rng(1), 0, 0
    for _ in range(20):
        word = code.encode(rng.integers(0, 2, code.information_bits, np.uint8))
        llr = 1.8 * (1 - 2.0 * word) + rng.normal(0, 3.6**0.5, len(word))
        extrinsic = code.decode_soft(llr).extrinsic_llr
        wrong += np.sum(hard_bits(extrinsic) != word)
        expected += np.sum(1 / (1 + np.exp(np.abs(extrinsic))))
    assert wrong > 1000
    assert wrong == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("choice", EVERY_CODE, ids=str)
@pytest.mark.parametrize("size", [0, 1e-30, 1e30])
def test_every_code_bears_silence_and_certain_nonsense(choice, size):
    code, decoding = code_of(choice, 480), None
    llr = size * np.random.default_rng(0).choice([-1.0, 1.0], 480).astype(np.float32)
    for _ in range(3):
        decoding = code.decode_soft(llr, decoding)
    assert np.isfinite(decoding.extrinsic_llr).all()
    assert np.isfinite(decoding.information_llr).all()


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_the_demapper_equals_brute_force_with_the_other_bits_as_priors(name):
    rng, points = np.random.default_rng(0), CONSTELLATIONS[name]
    soft, variance = noise(rng, 20), rng.uniform(0.3, 1, 20)
    prior = rng.normal(0, 2, (20, points.bits_per_symbol)).astype(np.float32)
    demapper = Demapper(points, soft, variance)
    llr, (mean, spread) = demapper.llr(prior.ravel()), demapper.posterior(prior.ravel())
    for n in range(20):
        logs = -(np.abs(soft[n] - points.points) ** 2) / variance[n] - points.labels @ prior[n]
        exact = posterior_llr(logs, points.labels) - prior[n]
        assert llr.reshape(20, -1)[n] == pytest.approx(exact, abs=1e-3)
        chances = np.exp(logs - logsumexp(logs))
        assert mean[n] == pytest.approx(chances @ points.points, abs=1e-4)
        assert spread[n] == pytest.approx(chances @ np.abs(points.points - mean[n]) ** 2, abs=1e-4)
