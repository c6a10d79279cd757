"""Whole links through fading: errors, what the report says of the channel, and its warnings."""

import numpy as np
import pytest

import testbed
from tests.support.fading import faded
from tests.support.other_radio import FINE, OtherRadio, known_pattern
from tests.support.outside import assert_count_near, q_function, qpsk_ber
from tests.support.product import counts, errors, received, replay_samples, rows, run
from tests.support.real_channels import ber_with_lost, hf_standard_point, through_fading

SOFT = {"receivers": "iterated-soft"}
PLAIN = {"frame.frequency_interleaving": False}


@pytest.mark.parametrize(
    ("doppler_hz", "most"), [(30, 5e-4), (200, 5e-4), (400, 1e-3), (800, 5e-4)]
)
@pytest.mark.long(every=2)
def test_the_default_link_holds(doppler_hz, most):
    """The limit is four deviations or more above the 2.2e-4 to 3.3e-4 of long runs."""
    rng, packets = np.random.default_rng(doppler_hz), 15
    reports = {ppm: through_fading(rng, packets, doppler_hz, ppm) for ppm in (-50, 50)}
    assert qpsk_ber(8) / 2 < np.mean([ber_with_lost(r, packets) for r in reports.values()]) <= most
    for ppm, report in reports.items():
        signal = report["signal"]
        assert report["warnings"] == []
        assert signal["estimated_ebn0_db"] == pytest.approx(8, abs=0.3)
        assert signal["clock_offset_ppm"] == pytest.approx(
            ppm, abs=4 * signal["clock_uncertainty_ppm"]
        )
        assert signal["clock_uncertainty_ppm"] < 5
        assert signal["carrier_offset_hz"] == pytest.approx(915 * ppm, abs=0.1 * doppler_hz + 5)
        # Clarke's spectrum has a deviation of f/√2, and 16 equal taps one of 4.6 symbols.
        assert signal["doppler_spread_hz"] == pytest.approx(2**0.5 * doppler_hz, rel=0.15)
        assert signal["delay_spread_s"] == pytest.approx(np.std(np.arange(16)) * 1e-6, rel=0.1)


@pytest.mark.parametrize("preamble", [0, 192])
@pytest.mark.long(every=2)
def test_the_hf_standards_uncoded_point(preamble):
    report = hf_standard_point(np.random.default_rng(0), 25, preamble=preamble, ppm=40)
    assert (report["packets"]["detected"], report["warnings"]) == (25, [])
    assert rows(report)[-1]["ber"] <= 1e-3
    assert report["signal"]["doppler_spread_hz"] == pytest.approx(0.5, rel=0.25)
    assert report["signal"]["delay_spread_s"] == pytest.approx(1e-3, rel=0.2)


@pytest.mark.parametrize("model", ["etu", "eva"])
def test_the_clock_is_right_on_paths_that_are_not_whole_symbols_apart(model):
    settings = {"channel.model": model, "channel.doppler_hz": 200, "channel.oscillator_ppm": 60}
    signal = run(16, settings, receivers=["mmse-le"])["signal"]
    assert signal["clock_uncertainty_ppm"] < 10
    assert signal["clock_offset_ppm"] == pytest.approx(60, abs=4 * signal["clock_uncertainty_ppm"])


@pytest.mark.parametrize("delays", [(0, 35), (0, 20, 50)])
@pytest.mark.long(every=2)
def test_a_short_preamble_is_enough_to_start_from(delays):
    """It is too short to show the fading, so decisions must not reach far from it at once."""
    rng, points = np.random.default_rng(0), np.exp(1j * np.pi * (np.arange(4) / 2 + 1 / 4))
    radio = OtherRadio(
        frames=8, esn0_db=25, fading=lambda rng, x: faded(rng, x, delays, 1e-4 / FINE)
    )
    known = known_pattern(rng, points, 2000, range(64))
    samples, symbols, _ = radio.send(rng, known, points)
    np.save("sent.npy", symbols)
    report = replay_samples(samples, radio.settings(known) | SOFT | {"capture.sent": "sent.npy"})
    assert (report["packets"]["detected"], errors(report)[-1]) == (8, 0)


def test_a_still_channel_shows_no_fading_and_its_delay_spread():
    signal = run(10, {"channel.taps": [1, 0, 0, 0, 1j]})["signal"]
    assert signal["doppler_spread_hz"] == 0
    assert signal["delay_spread_s"] == pytest.approx(2e-6, rel=0.03)
    assert run(10, {"channel.model": "flat"})["signal"]["delay_spread_s"] < 0.15e-6


@pytest.mark.long
def test_the_bound_follows_the_fades_of_a_block_that_is_not_interleaved():
    """On one Rayleigh path it has a closed form, and nothing is left for an equalizer to lose."""
    fading = {"channel.taps": 1, "channel.doppler_hz": 400, "channel.power_fading": True}
    report = run(40, SOFT | PLAIN | fading | {"channel.ebn0_db": 12})
    rayleigh_ber = (1 - np.sqrt(1 / (1 + 10**-1.2))) / 2
    bound = report["theory"]["matched_filter_bound"]
    # Forty packets hold about 100 fades.
    assert bound == pytest.approx(rayleigh_ber, rel=0.4)
    assert rows(report)[-1]["ber"] == pytest.approx(bound, rel=0.3)
    assert report["signal"]["estimated_ebn0_db"] == pytest.approx(12, abs=1.3)
    assert bound > 1000 * q_function(np.sqrt(2 * 10**1.2))


def test_a_coded_link_holds():
    settings = {"frame.code": "1/2"}
    report = through_fading(np.random.default_rng(0), 10, 200, 50, settings, ebn0_db=2)
    assert (counts(report), errors(report)[-1]) == ((10, 0, 0), 0)


def test_a_decoder_weighs_each_symbol_by_its_fade():
    """Without that, the noise that the equalizer lifts in a fade outweighs the sound symbols."""
    fading = {"channel.taps": 1, "channel.doppler_hz": 300, "channel.ebn0_db": 12}
    report = run(8, PLAIN | fading | {"frame.code": "1/2"}, receivers=["iterated-soft", "mmse-le"])
    assert errors(report)[-1] == errors(report, "mmse-le")[-1] == 0


@pytest.mark.parametrize(
    ("name", "frame", "theory"),
    [
        ("mmse-le", {}, "mmse-le"),
        ("zf-le", {}, "zf-le"),
        ("iterated", {}, "mmse-le"),
        ("mmse-dfe", PLAIN, "mmse-le"),
        ("mlsd", PLAIN, "mmse-le"),
    ],
)
def test_every_receiver_gets_an_estimate_nearly_as_good_as_the_truth(name, frame, theory):
    """With the truth, each is no worse than theory's linear equalizer."""
    fading = {"channel.taps": 3, "channel.doppler_hz": 200, "channel.ebn0_db": 9}
    report = run(4, frame | fading, receivers=[name, f"{name}+true", theory])
    estimated, true = errors(report, name)[-1], errors(report, f"{name}+true")[-1]
    assert true < 1.5 * report["receivers"][theory]["prediction"][0] * rows(report)[0]["bits"]
    assert_count_near(estimated, true, model_error=0.4)


@pytest.mark.parametrize("doppler_hz", [10, 600])
def test_the_true_channel_reaches_the_bound(doppler_hz):
    report = run(12, {"channel.doppler_hz": doppler_hz}, receivers=["iterated-soft+true"])
    # A still channel lies a sixth above the bound.
    assert_count_near(errors(report)[-1], 1.15 * qpsk_ber(8) * rows(report)[0]["bits"])


def test_a_header_is_read_though_its_phase_slips_in_a_fade():
    flat = {"channel.taps": 1, "channel.doppler_hz": 800, "channel.ebn0_db": 12}
    assert counts(run(40, flat | {"frame.data_symbols": 200}, receivers=["mmse-le"])) == (40, 0, 0)


@pytest.mark.long
def test_fading_is_not_taken_for_lost_samples_and_lost_samples_are_still_found():
    flat = {"receivers": "iterated", "passes": 1}
    report = through_fading(np.random.default_rng(1), 40, 200, 20, flat, taps=1)
    assert (report["packets"]["truncated"], report["packets"]["damaged"]) == (0, 0)
    samples, spans, _ = received(3, {"channel.doppler_hz": 20, "passes": 1})
    cut = spans[2][0] + 4000
    damaged = np.pad(np.delete(samples, slice(cut, cut + 1000)), (0, 3000))
    assert counts(replay_samples(damaged)) == (2, 0, 1)


def said(report, words):
    return [warning for warning in report["warnings"] if words in warning]


def test_fading_that_is_too_fast_is_named_from_the_samples_alone():
    report = through_fading(np.random.default_rng(0), 6, 1500, 0)
    assert "symbol rate" in said(report, "too fast to follow")[0]
    assert said(
        hf_standard_point(np.random.default_rng(0), 2, preamble=192, spread_hz=10), "too fast"
    )


def test_so_is_fading_that_the_training_or_the_receiver_cannot_bear():
    untrained = {"frame.training_symbols": 0, "channel.doppler_hz": 500, "channel.ebn0_db": 20}
    assert said(run(3, SOFT | untrained), "too fast to follow")
    users = {"users.count": 2, "frame.data_symbols": 300, "channel.doppler_hz": 200}
    assert said(run(3, SOFT | users), "too fast to follow")


def test_the_emulator_warns_where_no_packet_would_be_found():
    assert "symbol_rate_hz to at least" in said(run(1, {"channel.doppler_hz": 5000}), "too fast")[0]


def test_echoes_past_the_prefix_are_named_from_the_samples_alone():
    samples, _, _ = received(3, {"channel.taps": [1, *[0] * 69, 0.5], "channel.ebn0_db": 15})
    (warning,) = said(replay_samples(samples), "longer than")
    wanted = int(warning.partition("at least ")[2].split()[0])
    mended = {"channel.taps": [1, *[0] * 69, 0.5], "frame.max_delay_symbols": wanted}
    report = run(3, mended | {"channel.ebn0_db": 15})
    assert (report["warnings"], errors(report)[-1]) == ([], 0)


def test_the_table_gives_both_spreads():
    text = str(testbed.run("poor-hf", packets=1))
    assert " us; Doppler spread " in text or " ms; Doppler spread " in text
    assert "no fading seen" in str(testbed.run(packets=1))
    assert text.isascii()
