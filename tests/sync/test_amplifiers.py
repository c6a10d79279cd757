"""An amplifier's distortion is learnt, cancelled and named."""

import numpy as np
import pytest

import testbed
from tests.support.amplifiers import AMPLIFIERS, amplified
from tests.support.crowded import band, heard
from tests.support.product import errors, replay_samples, rows, run, transmitted

SOFT = {"receivers": "iterated-soft"}


def through(kind, backoff_db, packets, settings=None, **air):
    def before(sent):
        return amplified(sent, kind, backoff_db)

    samples = heard(np.random.default_rng(4), packets, settings, before=before, **air)
    return replay_samples(samples, SOFT | (settings or {}))


@pytest.mark.parametrize("kind", AMPLIFIERS)
def test_saturation_costs_the_default_link_next_to_nothing(kind):
    """The 20 packets hold about 35 errors on a linear link, and 1,000 without the cancelling."""
    report = through(kind, 0, 20)
    assert (report["packets"]["scored"], report["warnings"]) == (20, [])
    assert rows(report)[-1]["ber"] < 6e-4
    assert (report["signal"]["interferers"], report["signal"]["doppler_spread_hz"]) == ([], 0)


def test_nor_does_3_db_of_backoff_cost_16qam():
    # Here Eb/N0 is reckoned for two bits a symbol, so this is 12 dB.
    report = through("tanh", 3, 10, {"frame.modulation": "16qam"}, ebn0_db=15)
    assert (report["packets"]["scored"], rows(report)[-1]["ber"] < 6e-4) == (10, True)


@pytest.mark.parametrize(("kind", "backoff_db"), [("tanh", 3), ("saleh", 9), ("limiter", 2)])
def test_the_level_is_that_which_a_matched_filter_passes(kind, backoff_db):
    sent, spans = transmitted(3)
    sent /= np.std(sent[slice(*spans[0])])
    bent = amplified(sent, kind, backoff_db)
    error = bent / (np.vdot(sent, bent) / np.vdot(sent, sent)) - sent
    cycles = np.abs(np.fft.fftfreq(len(sent), 1 / 2))
    raised_cosine = (1 + np.cos(np.pi * np.clip((cycles - 0.375) / 0.25, 0, 1))) / 2
    powers = [raised_cosine @ np.abs(np.fft.fft(each)) ** 2 for each in (error, sent)]
    found_db = through(kind, backoff_db, 3, ebn0_db=20)["signal"]["distortion_db"]
    assert found_db == pytest.approx(10 * np.log10(powers[0] / powers[1]), abs=1)


def test_later_passes_do_not_spoil_64qam_and_its_regrowth_is_no_interferer():
    link = {"frame.modulation": "64qam", "channel.backoff_db": 6, "channel.ebn0_db": 30}
    report = testbed.run(packets=6, settings=SOFT | link)
    assert (errors(report.as_dict())[-1], report.signal.interferers) == (0, ())
    assert "Gain:    distortion -25." in str(report)


@pytest.mark.parametrize(
    "link",
    [
        {"channel.doppler_hz": 200, "channel.ebn0_db": 10},
        {"channel.antennas": 2, "channel.ebn0_db": 7},
        {"channel.tone_db": 10, "channel.iq_gain_db": 1, "channel.ebn0_db": 10},
    ],
)
def test_it_is_cancelled_beside_the_models_other_terms(link):
    report = run(5, SOFT | link | {"channel.backoff_db": 0})
    assert errors(report)[-1] < 8
    assert report["signal"]["distortion_db"] == pytest.approx(-15.4, abs=0.5)


@pytest.mark.parametrize(
    "link",
    [
        {
            "frame.modulation": "16qam",
            "frame.frequency_interleaving": False,
            "channel.model": "flat",
        },
        {"frame.modulation": "16qam", "channel.ebn0_db": 6},
        {"channel.linewidth_hz": 100, "channel.ebn0_db": 25},
        {"channel.ebn0_db": None},
    ],
)
def test_a_linear_amplifier_has_none(link):
    assert run(4, SOFT | link)["signal"]["distortion_db"] is None


def test_nor_do_unsure_decisions_make_one_up():
    """Beside a wide band the first pass is poor, and a false term would stall the others."""
    rng, last_passes = np.random.default_rng(0), []
    for offset_hz in (-150e3, -75e3, 0):
        samples = heard(rng, 4)
        samples = samples + band(0, offset_hz, 200e3)(rng, len(samples))
        last_passes.append(errors(replay_samples(samples, SOFT))[-1])
    assert sum(last_passes) < 300


def clipped(samples, deviations):
    rail = deviations * samples.real.std()
    return samples.real.clip(-rail, rail) + 1j * samples.imag.clip(-rail, rail)


def test_a_receiver_that_clips_is_mended_in_multipath():
    """Bussgang's theorem puts the distortion of a Gaussian signal, cut at 2σ, 20 dB under it,
    and the receive filter takes a third of that.
    """
    link = SOFT | {"frame.modulation": "16qam"}
    samples = clipped(heard(np.random.default_rng(0), 6, link, ebn0_db=18), 2)
    report, plain = (replay_samples(samples, link | {"mitigation": on}) for on in (True, False))
    assert errors(report)[-1] < errors(plain)[-1] / 2
    assert report["signal"]["distortion_db"] == pytest.approx(-22, abs=2.5)
    assert (report["signal"]["doppler_spread_hz"], report["signal"]["interferers"]) == (0, [])


def test_a_transmitter_that_clips_i_and_q_apart_is_mended():
    def before(sent):
        return clipped(sent, 1.5)

    link = SOFT | {"frame.modulation": "16qam"}
    samples = heard(np.random.default_rng(0), 4, link, before=before, ebn0_db=25)
    report = replay_samples(samples, link)
    # An amplifier's terms alone leave −20 dB.
    assert (errors(report)[-1], rows(report)[-1]["evm_db"] < -23) == (0, True)


def test_samples_that_were_cast_to_three_levels_are_named_as_distortion(field):
    folder = field / "reported/three-levels"
    options = {"profile": folder / "mine.yaml", "settings": {"capture.sent": folder / "sent.npy"}}
    report = testbed.replay(folder / "take.ci16", **options)
    (warning,) = report.warnings
    assert warning.startswith("The signal holds distortion")
    assert -16 < report.signal.distortion_db < -8
