"""Synchronisation's compiled loops against the plain formulas that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from testbed.dsp.phase_smoothing import smooth_phase
from testbed.sync import alignment, measurements
from testbed.sync.damage import samples as damage
from testbed.sync.damage import slips, timing
from testbed.sync.described import lock
from testbed.sync.disturbance import flaws, limiter
from testbed.sync.knots import as_rows, corrected, undoing_of
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search import known_sums, repeat_sums
from testbed.sync.tracking import segment_fit
from testbed.sync.tracking.track import Expectation
from tests.support.kernels import seeds, single
from tests.support.outside import noise


@given(seeds, st.sampled_from([0, 0.5]))
def test_what_tracking_expects(rng, variance):
    taps, sent = noise(rng, 16).reshape(4, 4), single(rng, 60)
    expected = Expectation.of(taps, sent, 0.2, variance)
    spectra = np.fft.fft(taps, 64) * np.fft.fft(sent, 64)
    weighted = spectra / (0.2 + variance * np.sum(np.abs(np.fft.fft(taps, 64)) ** 2, axis=0))
    plain = [
        [pair.T.ravel()[:120] for pair in np.split(np.fft.ifft(each), 2)]
        for each in (spectra, weighted)
    ]
    assert np.allclose([expected.samples, expected.weighted], plain, atol=2e-4)


@given(seeds)
def test_correcting_the_samples(rng):
    raw, shape, offsets, mixing = (
        single(rng, 3, 120),
        single(rng, 120),
        single(rng, 3),
        single(rng, 2, 3),
    )
    phase_rad, gain = rng.uniform(-300, 300, 15), rng.uniform(0.5, 2, 15).astype(np.float32)
    heard = corrected(raw, shape, offsets, undoing_of(phase_rad, gain), mixing)
    plain = mixing @ (raw - np.outer(offsets, shape)) * (np.exp(-1j * phase_rad) / gain).repeat(8)
    assert np.allclose(heard, plain, atol=1e-4)
    assert np.array_equal(alignment.in_order(as_rows(heard)), heard)


@given(seeds)
def test_the_sums_over_segments(rng):
    (heard, e, w, shape), correction = single(rng, 4, 120), single(rng, 15)
    de, dw = (np.convolve(x, np.array([1, -9, 45, 0, -45, 9, -1]) / 30, "same") for x in (e, w))
    dw[:4] = dw[-4:] = 0
    d, sums = shape * correction.repeat(8), np.empty((8, 2), complex)
    pairs = (w, heard), (w, e), (dw, heard), (dw, e), (dw, de), (d, heard), (d, e), (d, d)
    plain = np.array([[np.vdot(a[n], b[n]) for n in np.s_[:48, 48:]] for a, b in pairs])
    plain[4] = plain[4].real
    segment_fit.segment_sums(heard, e, w, shape, correction, np.array([0, 6, 15]), sums)
    assert np.allclose(sums, plain, rtol=1e-3, atol=1e-3)


@given(seeds, st.booleans())
def test_the_fit_to_those_sums(rng, follow_gain):
    edges, knots = np.array([2, 9, 17, 24, 32, 40]), np.arange(44)
    old_rad, old_gain = 0.01 * knots, np.linspace(1, 1.1, 44, dtype=np.float32)
    by_antenna = (
        3 * noise(rng, 80).reshape(2, 8, 5) + np.array([99, 99, 0, 0, 400, 0, 0, 60])[:, None]
    )
    heard, aligned, slope_heard, slope_aligned, curvature = by_antenna.sum(axis=0)[:5]
    centres, strength = (edges[1:] + edges[:-1] - 1) / 2, aligned.real
    error, present = (heard - aligned) / strength, 0.01 * centres
    fitted, bend, walk = smooth_phase(present + error.imag, 2 * strength, centres, 2)
    before = nepers = np.log(np.interp(centres, knots, old_gain))
    gain_walk = 0
    if follow_gain:
        steps = error.real - np.average(error.real, weights=strength)
        nepers, _, gain_walk = smooth_phase(before + np.log(1 + steps), 2 * strength, centres, 0)
    turn = np.exp(1j * (present - fitted) + before - nepers)
    leaning = -slope_aligned.imag.sum() / strength.sum()
    pulls = 2 * (slope_heard * turn - slope_aligned + 1j * leaning * (heard * turn - aligned)).real
    lines = np.array([np.ones(5), 4 * centres])
    normal = lines * 2 * (curvature.real - leaning**2 * strength) @ lines.T
    clock = np.linalg.solve(normal + np.diag([1, 200e-6**-2]), lines @ pulls)

    quick = segment_fit.fit_segments(by_antenna, edges, old_rad, old_gain, follow_gain)
    rest = fitted - bend * np.add.reduceat(knots**2, edges)[:-1] / np.diff(edges)
    slope = (rest[-1] - rest[0]) / np.ptp(centres)
    trend = slope * knots + bend * knots**2
    assert np.allclose(quick[0], np.interp(knots, centres, rest - slope * centres) + trend)
    assert np.allclose(
        quick[1], np.exp(np.interp(knots, centres, nepers)) if follow_gain else old_gain
    )
    assert np.allclose(quick[2], turn)
    gained, share = strength @ np.abs(np.log(turn)) ** 2, strength.sum() / (6 * 8 * 38)
    assert quick[3] == pytest.approx((gained, walk * share, gain_walk * share, bend), 1e-4)
    assert quick[4][:4] == pytest.approx((*clock, clock @ normal @ clock, leaning), 1e-3)

    offsets, unmixing, precision = single(rng, 3), single(rng, 3, 2), np.array([5, 5, 2, 2, 2])
    pull = (by_antenna[:, 5] - by_antenna[:, 6] / turn) @ precision
    plain = offsets + unmixing @ (pull / (by_antenna[:, 7].real @ precision))
    refitted = segment_fit.refitted_dc(offsets, unmixing, by_antenna, turn, edges, 17, 5.0, 2.0)
    assert np.allclose(refitted, plain / np.maximum(np.abs(plain), 1), atol=1e-5)


@given(seeds)
def test_the_gate_finds_what_repeats(rng):
    band = single(rng, 2000)
    band[864:928] = band[800:864] * np.exp(0.7j)
    now, later = (sliding_window_view(x, 64)[::8] for x in (band[:-64], band[64:]))
    likeness = (
        2 * np.abs(np.vecdot(now, later)) / (np.vecdot(now, now) + np.vecdot(later, later)).real
    )
    peaks = [
        k for k, x in enumerate(likeness) if x > 0.2 and x == likeness[max(0, k - 8) : k + 8].max()
    ]
    assert repeat_sums.repeats(band[np.newaxis], 64, 0.2).tolist() == peaks
    assert 100 in peaks
    (periods,), turn_rad = repeat_sums.steadied(band[np.newaxis], 800, 64)
    assert turn_rad == pytest.approx(0.7, 1e-5)
    assert np.allclose(periods, band[800:928] * np.exp(-0.7j * np.arange(128) / 64), atol=1e-5)


@given(seeds)
def test_the_search_over_carriers_and_windows(rng):
    spectrum, known, bins = single(rng, 2, 60), single(rng, 30), rng.integers(60, size=(5, 30))
    phases = repeat_sums.unit_phases(spectrum)
    assert np.allclose(phases, spectrum / np.linalg.norm(spectrum, axis=0), atol=1e-6)
    products = repeat_sums.shifted_products(phases, bins, known)
    assert np.allclose(products, phases[:, bins] * known.conj(), atol=1e-6)
    powers = np.sum(np.abs(products) ** 2, axis=0)
    best = sum(np.roll(powers, -k, axis=1) for k in range(7)).max(axis=1)
    most, carrier = repeat_sums.fullest_window(products, 7)
    assert (most, best[carrier]) == pytest.approx((best.max(), best.max()), 1e-5)


@given(st.integers(0, 62), st.integers(1, 9))
def test_the_window_is_centred_on_the_paths_anywhere_in_the_circle(first, paths):
    profile = np.roll(np.r_[np.full(paths, 5.0), np.ones(63 - paths)], first)
    assert (repeat_sums.place_window(profile, 1.0, 11) - first + (12 - paths) // 2) % 63 == 0


@given(seeds, st.integers(2, 9))
def test_the_known_symbols_scores(rng, width):
    (scores, weights), correlation = rng.random((2, 2, 50), np.float32), single(rng, 2, 50)
    plain = scores + np.abs(correlation) ** 2 * weights
    known_sums.add_shares(scores, correlation, 2 * weights, 0.5, 0)
    assert np.allclose(scores, plain, rtol=1e-5)
    likeness, scales = scores.copy(), np.array([0.2, 0.4])
    known_sums.raise_to_sums(likeness, scores, width, scales)
    plain = np.maximum(scores, uniform_filter1d(scores, width) * width * scales[:, np.newaxis])
    assert np.allclose(likeness[:, width:-width], plain[:, width:-width], rtol=1e-5)


@given(seeds, st.floats(1, 6), st.integers(1, 40))
def test_standing_out_without_a_sort(rng, factor, count):
    values = rng.exponential(size=count).astype(np.float32)
    exact = values.max() > np.float32(factor) * np.sort(values)[3 * count // 4]
    assert limiter._stands_out(values, values, factor) == exact


@given(seeds, st.integers(-30, 150), st.integers(1, 1200), st.sampled_from([1e-30, 1, 1e30]))
def test_cleaning_removes_the_mean_at_any_level(rng, start, count, level):
    buffer, samples = SampleBuffer(100, 2), (single(rng, 2, 1000) + 3) * np.float32(level)
    buffer.append(samples)
    (cleaned, peak), plain = buffer.cleaned(start, start + count), np.zeros((2, 1500), complex)
    inside = samples[:, max(start - 100, 0) : max(start + count - 100, 0)].astype(complex)
    if inside.shape[1] > 1:
        assert peak == np.abs(inside.view(float)).max()
        plain[:, max(start, 100) + 30 :][:, : inside.shape[1]] = (
            inside - inside.mean(1)[:, None]
        ) / peak
    assert np.allclose(cleaned, plain[:, start + 30 :][:, :count], atol=1e-6)


@given(seeds, st.integers(20, 300), st.integers(0, 500), st.integers(0, 900))
def test_a_copy_is_found_wherever_it_lies_among_whole_numbers(rng, length, source, gap):
    samples = np.rint(300 * single(rng, 2100)).astype(np.complex64)
    assert damage._longest_copy(damage._codes(samples)) == (0, 0, 0)
    start = source + length + gap
    samples[start : start + length] = samples[source : source + length]
    assert damage._longest_copy(damage._codes(samples)) == (start, start + length, length + gap)


@given(st.lists(st.sampled_from([0.0, -0.0, 1.0, 2.0, 3.0]), max_size=12))
def test_the_longest_run_by_brute_force(values):
    runs = [
        (start, stop)
        for start in range(len(values))
        for stop in range(start + 1, len(values) + 1)
        if len(set(values[start:stop])) == 1 and (stop > start + 1 or not values[start])
    ]
    longest = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
    codes = damage._codes(np.array(values, np.complex64))
    assert damage._longest_run(codes) == (*longest, np.count_nonzero(np.diff(values) == 0))


@given(seeds)
def test_the_sums_that_show_a_slip(rng):
    heard, expected, weighted = single(rng, 3, 2, 200)
    products = [
        (weighted.conj() * each).real[:, :192].reshape(2, 6, 32) for each in (expected, heard)
    ]
    known, (due, came) = slips.Known(heard, expected, weighted), np.sum(products, (1, 3))
    assert np.allclose(known.levels, [due, came], atol=1e-4)
    absent_from = np.cumsum((due - 2 * came)[::-1])[::-1]
    assert known.vanishing == pytest.approx(
        (32 * absent_from.argmax(), absent_from.max()), abs=0.01
    )
    edges = single(rng, 2, 2, 100)
    upper, lower = np.roll(edges, -9, axis=2)[..., :96]
    line, *powers = (
        sliding_window_view(each.sum(axis=0), 40)[::8].sum(axis=1)
        for each in (upper * lower.conj(), np.abs(upper) ** 2, np.abs(lower) ** 2)
    )
    assert np.allclose(
        timing._window_sums(edges, 9, 12), [line, np.prod(powers, 0) ** 0.5], atol=1e-3
    )


@pytest.mark.parametrize(
    ("step_rad", "drift_rad", "places"), [(1, 0, [8]), (0.5, 0, []), (1, 0.2, [])]
)
def test_a_step_in_timing_is_large_and_sudden(step_rad, drift_rad, places):
    lines = np.exp(1j * (step_rad * (np.arange(40) > 16) + drift_rad * np.arange(40)))
    is_step = timing._is_step(lines, np.ones(40))
    assert np.flatnonzero(is_step).tolist() == [n + k for n in places for k in range(-3, 4)]


@given(seeds)
def test_the_radios_flaws_terms(rng):
    (residual, expected, mirrored, leak, shape), correction = single(rng, 5, 64), single(rng, 8)
    undoing = correction.repeat(8)
    turn = (shape * undoing / np.abs(undoing)) ** 2
    plain = (
        expected,
        expected * (np.arange(64) < 24),
        shape * undoing,
        leak,
        expected.conj() * turn,
        mirrored,
        expected * turn**2,
        residual,
    )
    terms = flaws._terms(residual, expected, mirrored, leak, shape, correction, 24)
    assert np.allclose(terms, plain, rtol=1e-4, atol=1e-5)


@given(seeds)
def test_the_delay_profile_and_its_variance(rng):
    taps = single(rng, 3, 4, 10)
    profile = alignment.in_order(np.abs(taps) ** 2).sum(axis=1).mean(axis=0)
    assert np.allclose(measurements.delay_profile(taps), profile, rtol=1e-5)
    variance = np.cov(np.arange(20) / 2, aweights=profile, ddof=0)
    assert measurements._delay_variance(profile.astype(float), 0.0) == pytest.approx(variance, 1e-5)


@given(seeds)
def test_a_sample_is_weighted_by_how_sure_its_symbols_are(rng):
    taps, variance = single(rng, 2, 6), rng.random(20)
    profile = np.sum(np.abs(taps) ** 2, axis=0)
    doubt = np.convolve(np.pad(variance, 5, constant_values=1), profile / profile.sum(), "valid")
    weights, unsure = lock._cleanness(taps, variance)
    assert np.allclose(weights, 1 / (doubt + 0.01), rtol=1e-4)
    assert np.allclose(unsure, np.correlate(weights, variance, "valid"), rtol=1e-4)
