"""A described frame is locked outward, as far at a time as its phase is sure."""

import numpy as np
import pytest
from scipy.special import logsumexp

import testbed
from testbed.link.constellation import constellation
from testbed.sync.tracking.ahead import _follow, phase_information
from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.outside import noise
from tests.support.product import errors, replay_samples


def replayed(modulation, length, change=lambda rng, samples: samples, **radio):
    rng, points = np.random.default_rng(5), constellation(modulation).points
    radio, known = OtherRadio(**radio), known_pattern(rng, points, length, range(64))
    samples, symbols, _ = radio.send(rng, known, points)
    settings = {"capture.sent": symbols, "frame.modulation": modulation}
    return replay_samples(change(rng, samples), radio.settings(known) | settings)


@pytest.mark.parametrize(("modulation", "walk_rad"), [("qpsk", 0.025), ("16qam", 0.01)])
def test_a_phase_that_wanders_by_radians_causes_no_slip(modulation, walk_rad):
    def wandering(rng, samples):
        steps = rng.normal(0, walk_rad / OtherRadio.per_symbol**0.5, len(samples))
        return samples * np.exp(1j * np.cumsum(steps))

    report = replayed(modulation, 3000, wandering, frames=12, esn0_db=26, taps=(1, 0.4j))
    assert (report["packets"]["scored"], errors(report)[-1]) == (12, 0)


def test_data_through_a_narrow_channel_does_not_cut_its_own_frame():
    settings = {"frame.layout": [{"known": "m-sequence-63"}, {"data": 1000}]}
    settings |= {"frame.modulation": "8psk", "channel": {"model": "proakis-c", "ebn0_db": 20}}
    samples = testbed.emulate(
        testbed.transmit(packets=40, settings=settings).samples, settings=settings
    )
    report = replay_samples(samples, settings | {"receivers": "iterated-search"})
    assert (report["packets"]["scored"], report["warnings"]) == (40, [])


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("variance", [1, 0.1, 0.001])
def test_the_datas_information_on_the_phase_is_the_curvature_of_its_likelihood(
    modulation, variance
):
    rng, points, step = np.random.default_rng(0), constellation(modulation).points, 1e-3
    heard = rng.choice(points, 100_000) + noise(rng, 100_000, variance)
    before, at, after = (
        logsumexp(-(np.abs(heard * np.exp(1j * turn) - points[:, None]) ** 2) / variance, axis=0)
        for turn in (-step, 0, step)
    )
    curvatures = (2 * at - before - after) / step**2
    chance = 4 * curvatures.std() / len(heard) ** 0.5
    found = phase_information(constellation(modulation), variance)
    assert found == pytest.approx(curvatures.mean(), abs=chance + 0.05 * found)


def test_on_known_symbols_the_filter_is_kalmans_and_it_stops_where_it_is_unsure():
    rng, variance, walk, tolerated = np.random.default_rng(1), 0.01, 1e-5, 0.004
    known, is_known = np.ones(400, np.complex64), np.arange(400) < 60
    soft = (np.exp(1e-3j * np.arange(400)) + noise(rng, 400, variance)).astype(np.complex64)
    soft[60:] = 0  # Data that tells nothing.
    state, spread, expected, end = np.zeros(2), np.diag([1e-3, 16e-5]), [], None
    for knot in range(100):
        end = end or (4 * knot if spread[0, 0] > tolerated else None)
        if knot < 15:
            gains = spread[0] / (spread[0, 0] + variance / 8)
            state = state + gains * np.mean(soft[4 * knot :][:4] * np.exp(-1j * state[0])).imag
            spread = spread - np.outer(gains, spread[0])
        expected.append(state[0])
        step = np.array([[1, 1], [0, 1]])
        state, spread = step @ state, step @ spread @ step.T + np.diag([4 * walk, 64e-9])
    model, start, track = (variance, 0.0, walk, 0.0), (0.0, 1e-3, 1e-5), np.zeros((2, 100))
    given = (soft, known, is_known, known[np.newaxis, :1]), model, 1e-9, start, tolerated
    assert _follow(*given, 400, 0, track)[0] == end
    assert 60 < end < 400
    assert np.allclose(track[0], expected, atol=1e-4)
