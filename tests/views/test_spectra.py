"""The spectra and the overview, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from testbed.views import overview
from testbed.views.open_file import OpenFile
from testbed.views.source import Source
from testbed.views.spectra import Transforms
from tests.support.outside import noise


def scipys(samples, bins):
    """(segments, bins)."""
    options = {"noverlap": 0, "detrend": False, "return_onesided": False, "scaling": "spectrum"}
    powers = signal.spectrogram(samples, window="hann", nperseg=bins, **options)[2]
    return np.fft.fftshift(powers, axes=0).T


def overviews_of(samples, settings=None, part=None):
    np.save("take.npy", samples)
    file = OpenFile.of(Source.named("take.npy").changed(settings or {}))
    return list(filter(None, file.overviews(part)))


@given(st.lists(st.integers(0, 700), max_size=5), st.sampled_from([1e-20, 1, 1e25]))
def test_a_stream_gives_scipys_spectrogram_however_it_is_cut_or_scaled(cuts, scale):
    samples, transforms = noise(np.random.default_rng(0), 700), Transforms(64)
    chunks = np.split((scale * samples).astype(np.complex64), sorted(cuts))
    powers = np.concatenate([transforms.powers(each)[0] for each in chunks])
    assert powers / scale**2 == pytest.approx(scipys(samples, 64), rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("swap_iq", [False, True])
def test_an_overview_holds_every_sample(swap_iq):
    samples = noise(np.random.default_rng(1), 3000 * 512 + 77, 0.01).astype(np.complex64)
    samples[500_000] = np.nan
    (made,) = overviews_of(samples, {"capture.swap_iq": swap_iq})
    read = np.nan_to_num(samples.imag + 1j * samples.real if swap_iq else samples)
    by_column = scipys(read, 512).reshape(1000, 3, 512)
    np.testing.assert_allclose(made.spectrogram, by_column.mean(axis=1), rtol=1e-3)
    np.testing.assert_allclose(made.peak_powers, by_column.sum(axis=2).max(axis=1) / 1.5, rtol=1e-3)
    assert made.mean_powers.mean() == pytest.approx(0.01, rel=0.01)


def test_a_long_file_is_glanced_at_first_and_then_loses_no_burst(monkeypatch):
    monkeypatch.setattr(overview, "_LONG_SAMPLES", 1000)
    monkeypatch.setattr(overview, "_MOST_COLUMNS", 20)
    samples = np.round(noise(np.random.default_rng(2), 400 * 512, 100)).astype(np.complex64)
    samples[115 * 512 : 116 * 512] += 1000  # In the second half of column 5.
    glance, *_, whole = overviews_of(samples)
    assert (glance.share_read, whole.share_read) == (0, 1)
    assert glance.mean_powers * 2048**2 == pytest.approx(np.full(20, 100), rel=0.1)
    assert np.flatnonzero(whole.peak_powers > 0.1).tolist() == [5]


def test_a_part_outside_the_file_or_shorter_than_a_segment_has_no_overview():
    samples = noise(np.random.default_rng(3), 5000)
    parts = range(-900, -10), range(6000, 7000), range(10, 20), range(-50, 10**9)
    assert [len(overviews_of(samples, part=part)) for part in parts] == [0, 0, 0, 1]
