"""A receiver's gain that steps or settles within a frame is followed, and named as gain."""

import numpy as np
import pytest

import testbed
from tests.support.crowded import heard
from tests.support.damage import described_frames
from tests.support.product import errors, replay_samples, run

SOFT = {"receivers": "iterated-soft"}


def stepped(samples, step_db, every):
    return samples * 10 ** (step_db / 20 * (np.arange(len(samples)) // every % 2))


def assert_named(report, change_db):
    signal = report["signal"]
    assert signal["gain_change_db"] == pytest.approx(change_db, abs=0.6)
    assert (signal["doppler_spread_hz"], signal["bursts"], signal["interferers"]) == (0, None, [])


@pytest.mark.parametrize(("step_db", "ebn0_db"), [(3, 10), (1, 25), (-6, 12)])
@pytest.mark.parametrize("taps", [None, [1]], ids=["multipath", "flat"])
def test_steps_within_our_packets(taps, step_db, ebn0_db):
    samples = heard(np.random.default_rng(2), 8, ebn0_db=ebn0_db, taps=taps)
    report = replay_samples(stepped(samples, step_db, 15_100), SOFT)
    assert (report["packets"]["scored"], errors(report)[-1] < 3) == (8, True)
    assert_named(report, abs(step_db))


def test_a_gain_that_settles_in_each_described_frame():
    clean = described_frames(length=1500, esn0_db=16, taps=(1, 0.3j))
    for start, stop in clean.spans:
        clean.samples[start - 100 : stop] *= 1 + np.exp(-np.arange(stop - start + 100) / 1500)
    report = clean.replay(clean.samples)
    assert (report["packets"]["scored"], errors(report)[-1], report["warnings"]) == (6, 0, [])
    assert_named(report, 5.2)


def test_the_reported_agc(field):
    folder = field / "reported/agc"
    settings = {"capture.sent": folder / "sent.npy"}
    report = testbed.replay(
        folder / "agc-1e-2.ci16", profile=folder / "mine.yaml", settings=settings
    )
    assert (report.packets.scored, errors(report.as_dict())[-1], report.warnings) == (12, 0, ())
    assert (report.signal.doppler_spread_hz, report.signal.bursts) == (0, None)
    assert "Gain:    gain changes by " in str(report)


@pytest.mark.parametrize("ebn0_db", [15, 30])
def test_a_fade_of_one_path_is_no_gain_since_it_leaves_the_noise_alone(ebn0_db):
    channel = {"taps": 1, "doppler_hz": 100, "power_fading": True, "ebn0_db": ebn0_db}
    signal = run(10, SOFT | {"channel": channel})["signal"]
    assert signal["gain_change_db"] is None
    assert signal["doppler_spread_hz"] > 60


def test_a_step_down_is_no_loss_of_samples():
    steps = {"channel.gain_step_db": 6, "channel.gain_step_interval_s": 5e-3}
    assert run(10, SOFT | steps)["packets"]["damaged"] == 0


def test_a_clipped_cable_is_distortion_and_no_fading():
    report = run(10, SOFT | {"channel": {"model": "flat", "level_dbfs": 0, "ebn0_db": 25}})
    assert (report["signal"]["doppler_spread_hz"], errors(report)[-1]) == (0, 0)
    assert report["signal"]["distortion_db"] > -20
    assert any("converter's limit" in each for each in report["warnings"])
