"""A described frame's window is chosen from the samples."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from testbed.captures.capture import Chunk
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.settings import FrameSettings
from testbed.link.waveform import Waveform
from testbed.settings.array_setting import ArrayValue
from testbed.sync.events import Packet
from testbed.sync.scanner import Scanner
from testbed.sync.search.known_pattern import autocorrelation, noise_growth
from tests.support.fading import faded
from tests.support.other_radio import FINE, OtherRadio, known_pattern
from tests.support.outside import noise
from tests.support.product import errors, replay_samples

QPSK = np.exp(1j * np.pi * (np.arange(4) / 2 + 1 / 4))


def replayed(taps, known_count, length, more=None, seed=0, **radio):
    rng = np.random.default_rng(seed)
    known = known_pattern(rng, QPSK, length, range(known_count))
    usual = {"per_symbol": 2, "frames": 2, "esn0_db": 20, "gap_symbols": len(taps) + 9.3}
    sender = OtherRadio(taps=tuple(taps), **usual | radio)
    samples, symbols, _ = sender.send(rng, known, QPSK)
    np.save("sent.npy", symbols)
    given = {"capture.sent": "sent.npy", "receivers": "iterated-soft"}
    return replay_samples(samples, sender.settings(known) | given | (more or {}))


def room(count):
    """A direct path, and a tail with twice its energy that falls by 17 dB."""
    tail = noise(np.random.default_rng(count), count) * np.exp(-2 * np.arange(count) / count)
    return np.append(1, tail * 2**0.5 / np.linalg.norm(tail))


def test_hundreds_of_taps_need_no_setting():
    taps = room(400)
    report = replayed(taps, 1500, 5000, ppm=60)
    assert (report["packets"]["detected"], errors(report)[-1], report["warnings"]) == (2, 0, [])
    powers, delays = np.abs(taps) ** 2, np.arange(len(taps))
    spread = np.sqrt(np.cov(delays, aweights=powers, bias=True))
    assert report["signal"]["delay_spread_s"] * 1e5 == pytest.approx(spread, rel=0.05)
    assert report["signal"]["estimated_ebn0_db"] == pytest.approx(17, abs=1)


@pytest.mark.parametrize(
    "taps", [[0.7, *[0] * 120, 1], [1, *[0] * 120, 0.7]], ids=["early", "late"]
)
def test_a_lone_echo_is_found_on_either_side(taps):
    report = replayed(taps, 600, 2000)
    assert (report["packets"]["detected"], errors(report)[-1], report["warnings"]) == (2, 0, [])


def test_a_far_echo_may_fade_too():
    def fading(rng, fine):
        return faded(rng, fine, (0, FINE, 70 * FINE), 1e-4 / FINE)

    report = replayed([1], 600, 3000, fading=fading, esn0_db=25, gap_symbols=100)
    assert (report["packets"]["detected"], errors(report)[-1]) == (2, 0)
    assert report["signal"]["doppler_spread_hz"] > 5


@pytest.mark.parametrize(
    ("known_count", "more", "remedy"),
    [(1500, {"frame.max_delay_symbols": 64}, "leave it out"), (150, {}, "known symbols")],
)
def test_a_window_that_must_stay_short_gets_a_warning_with_the_remedy(known_count, more, remedy):
    report = replayed([1, *[0] * 199, 0.5], known_count, 3000, more)
    (warning,) = report["warnings"]
    assert "longer than" in warning
    assert remedy in warning


@settings(
    derandomize=True,
    max_examples=12,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.integers(1, 1024), st.sampled_from([40, 300, 2048]), st.sampled_from([1, 30, 300]))
def test_no_window_length_fails(limit, known_count, taps):
    report = replayed(
        room(taps), known_count, known_count + 300, {"frame.max_delay_symbols": limit}, frames=1
    )
    assert report["packets"]["detected"] == 1 or report["warnings"]


def test_a_frame_of_pilots_alone_has_its_paths_in_the_middle_of_the_window():
    """A path that has faded at the start needs room on either side. Side lobes must not take it."""
    rng, waveform = np.random.default_rng(0), Waveform(sample_rate_hz=4e6, rolloff=0.35)
    known = known_pattern(rng, QPSK, 1920, np.flatnonzero(np.arange(1920) % 48 >= 32))
    samples, _, starts = OtherRadio(frames=30, taps=(1, 0.9j)).send(rng, known, QPSK)
    scanner = Scanner(DescribedFormat(FrameSettings(known_symbols=ArrayValue(known))), waveform, 0)
    events = scanner.events([Chunk(samples.astype(np.complex64), 0)])
    windows = [each.observation.prior.taps[0, 0, 0] for each in events if isinstance(each, Packet)]
    assert len(windows) == len(starts)
    assert max(abs(np.argmax(np.abs(taps)) - len(taps) / 2) for taps in windows) <= 3


@given(st.integers(0, 1000), st.integers(1, 60))
def test_the_noise_growth_is_that_of_the_inverted_matrix(seed, taps):
    lags = autocorrelation(noise(np.random.default_rng(seed), 80), taps)
    inverse = np.linalg.inv(toeplitz(lags))
    assert noise_growth(lags) == pytest.approx(np.trace(inverse).real / taps, rel=1e-6)


@pytest.mark.parametrize("known", [np.ones(3000), np.hanning(3000), np.tile([1, 1j, -1], 1000)])
def test_known_symbols_with_a_few_lines_identify_no_long_window(known):
    assert noise_growth(autocorrelation(known, 600)) > 100
