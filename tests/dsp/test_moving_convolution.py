import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import convolution_matrix

from testbed.dsp.deconvolution import deconvolve
from testbed.dsp.moving_convolution import MovingConvolution
from tests.support.outside import noise

SIZES = st.tuples(st.integers(1, 90), st.integers(1, 12), st.integers(1, 40))


def example(count, length, spacing):
    rng = np.random.default_rng(count)
    sent = noise(rng, count + length - 1)
    through = MovingConvolution(sent, length, spacing)
    return sent, through, noise(rng, through.knots * 2 * length).reshape(-1, 2, length)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(SIZES)
def test_it_equals_the_sum_with_taps_joined_by_lines(sizes):
    count, length, spacing = sizes
    sent, through, taps = example(*sizes)
    times, knots = np.arange(count), spacing * np.arange(len(taps))
    for row, heard in enumerate(through(taps)):
        paths = (
            np.interp(times, knots, taps[:, row, k]) * sent[times + length - 1 - k]
            for k in range(length)
        )
        assert np.allclose(heard, sum(paths), atol=1e-4)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(SIZES)
def test_its_adjoint_is_one(sizes):
    _, through, taps = example(*sizes)
    samples = noise(np.random.default_rng(1), 2 * sizes[0]).reshape(2, -1)
    assert np.vdot(samples, through(taps)) == pytest.approx(
        np.vdot(through.adjoint(samples), taps), abs=1e-3
    )
    values, levels = samples[0].real, taps[:, 0, 0].real
    assert values @ through.between_knots(levels) == pytest.approx(
        through.knot_sums(values) @ levels, abs=1e-4
    )


@pytest.mark.parametrize("unknowns", [20, 260], ids=["directly", "by products"])
def test_deconvolution_equals_least_squares(unknowns):
    rng = np.random.default_rng(0)
    kernels, time = noise(rng, 2 * 70).reshape(2, -1), unknowns + 69
    samples = noise(rng, 3 * 2 * time).reshape(3, 2, time)
    weights, ridge = rng.uniform(0.2, 1, time) * (np.arange(time) > 4), rng.uniform(1, 9, unknowns)
    root = np.sqrt(np.tile(weights, 2))[:, None]
    echoes = np.vstack([convolution_matrix(kernel, unknowns) for kernel in kernels])
    matrix = np.vstack([root * echoes, np.diag(np.sqrt(ridge))])
    targets = np.pad(root * samples.reshape(3, -1).T, ((0, unknowns), (0, 0)))
    best = np.linalg.lstsq(matrix, targets)[0].T
    assert np.linalg.norm(
        deconvolve(samples, kernels, weights, ridge) - best
    ) < 0.01 * np.linalg.norm(best)
