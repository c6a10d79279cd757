import numpy as np
import pytest
from scipy.optimize import brentq

import testbed
from testbed.link.constellation import QPSK
from testbed.link.formats.settings import FrameSettings
from testbed.scoring.coded_theory import Trajectory, transfer_chart
from testbed.theory.capacity import margin_db
from testbed.theory.decoders import packet_errors_in_noise
from tests.support.codes import outside_packet_errors
from tests.support.outside import q_function, rayleigh
from tests.support.product import counts, errors, rows, run
from tests.support.simulation import proakis_c

SOFT = ["iterated-soft"]


def failures(report, receiver=None):
    return [row["packet_errors"] for row in rows(report, receiver)]


@pytest.mark.parametrize(
    ("code", "draw_taps", "ebn0_db"),
    [
        ("ldpc-1/2", lambda rng: rayleigh(rng, 16), 2.7),
        ("1/2", proakis_c, 5.5),
        ("ldpc-1/2-notch", proakis_c, 4.5),
    ],
    ids=["rayleigh", "K=7", "notch"],
)
def test_the_passes_decode_what_one_cannot_through_the_outside_channel(code, draw_taps, ebn0_db):
    """The benchmark fails at most 2% here, so more than one in eight has a chance of 1%."""
    failed, lost, _ = outside_packet_errors({"frame.code": code}, draw_taps, ebn0_db, 8)
    assert (failed[0] >= 4, failed[-1] <= 1, lost) == (True, True, 0)


def test_soft_feedback_decodes_where_hard_feedback_cannot():
    settings = {"frame.code": "1/2", "channel.model": "proakis-c", "channel.ebn0_db": 5.5}
    report = run(3, settings, receivers=["iterated-soft", "iterated", "mmse-le"])
    assert [failures(report, name)[-1] for name in report["receivers"]] == [0, 3, 3]
    assert errors(report)[0] == errors(report, "mmse-le")[0]


@pytest.mark.parametrize(
    ("ebn0_db", "settings"),
    [
        (6.4, {"frame.modulation": "16qam"}),
        (7.0, {"frame.modulation": "8psk", "frame.code": "ldpc-2/3"}),
        (5.0, {"frame.code": "ldpc-3/4"}),
        (3.2, {"channel.doppler_hz": 300}),
        (3.2, {"channel.doppler_hz": 30}),
        (-1.0, {"channel.antennas": 2}),
        (5.5, {"users": {"count": 8, "spreading": 8, "signatures": "random"}}),
        (8.0, {"frame.modulation": "16qam", "frame.mapping": "natural", "frame.code": "1/2"}),
    ],
    ids=str,
)
def test_turbo_equalization_serves_every_kind_of_link(ebn0_db, settings):
    report = run(
        3, {"frame.code": "ldpc-1/2", "channel.ebn0_db": ebn0_db} | settings, receivers=SOFT
    )
    assert counts(report) == (3, 0, 0)
    assert errors(report)[0] > 20
    assert errors(report)[-1] == 0
    assert ebn0_db - 5 < report["coding"]["capacity_ebn0_db"] < ebn0_db - 0.5


def test_headers_hold_on_a_notch_below_where_the_block_does():
    settings = {"frame.code": "ldpc-1/2-notch", "channel.model": "proakis-c", "passes": 1}
    report = run(25, settings | {"frame.data_symbols": 256, "channel.ebn0_db": 3.5}, receivers=SOFT)
    assert counts(report) == (25, 0, 0)


def test_a_long_block_with_thin_training_is_foreseen_to_its_end(monkeypatch):
    """A clock left uncorrected, or the lead's noisy taps, would pass for a channel that moves."""
    levels = {}

    def last_quarter(known):
        samples, expected, weighted = known.samples, known.expected, known.weighted
        part = np.s_[:, -samples.shape[1] // 4 :]
        heard, due = (np.vdot(weighted[part], each[part]).real for each in (samples, expected))
        levels[known] = heard / due
        return False

    # This is asked once, of the training as the last round left it.
    monkeypatch.setattr(
        "testbed.sync.synchronisers.packet_damage", lambda _, __, known, **___: last_quarter(known)
    )
    frame = {"data_symbols": 31_744, "training_symbols": 1024, "max_delay_symbols": 64}
    channel = {"taps": 64, "ebn0_db": -1.5, "oscillator_ppm": 40}
    run(16, {"frame": frame, "channel": channel, "passes": 1}, receivers=["mmse-le"])
    # One packet's level has a deviation of 0.065.
    assert (len(levels), np.mean([*levels.values()])) == (16, pytest.approx(1, abs=0.05))


def capacity_ebn0_db(gains, bits):
    def spare(db):
        return np.mean(np.log2(1 + bits * 10 ** (db / 10) * gains)) - bits

    return brentq(spare, -20, 20)


NOTCHED = np.abs(np.fft.fft(proakis_c(None), 4096)) ** 2


@pytest.mark.parametrize(
    ("settings", "expected_db"),
    [
        ({"channel.model": "flat"}, 0),
        ({"channel.model": "flat", "frame.modulation": "16qam"}, 10 * np.log10(3 / 2)),
        ({"channel.model": "flat", "channel.antennas": 2}, -3.01),
        ({"channel.model": "proakis-c"}, capacity_ebn0_db(NOTCHED, 1)),
        ({"channel.model": "proakis-c", "receivers": "mmse-le+true"}, capacity_ebn0_db(NOTCHED, 1)),
        ({"channel.model": "proakis-c", "radio.kind": "symbols"}, capacity_ebn0_db(NOTCHED, 1)),
        ({"channel.model": "flat", "users": {"count": 4, "signatures": "hadamard"}}, 0),
    ],
    ids=str,
)
def test_the_capacity_is_that_of_the_channel(settings, expected_db):
    base = {"frame.code": "ldpc-1/2", "channel.ebn0_db": 8, "receivers": SOFT}
    coding = run(2, base | settings)["coding"]
    assert coding["capacity_ebn0_db"] == pytest.approx(expected_db, abs=0.12)
    assert coding["outage_share"] == 0


def test_the_capacity_needs_no_set_level_and_tells_an_outage():
    settings = {"frame.code": "ldpc-1/2-notch", "passes": 3}
    assert outside_packet_errors(settings, proakis_c, 6, 2)[2] == pytest.approx(2.9, abs=0.15)
    report = run(2, settings | {"channel.model": "proakis-c", "channel.ebn0_db": 2.3})
    assert report["coding"]["outage_share"] == 1
    assert report["coding"]["capacity_bits_per_symbol"] == pytest.approx(0.93, abs=0.04)


def test_the_margin_of_a_flat_channel_is_shannons():
    assert margin_db(np.full(4, 30.0), 2) == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "usual", "net"),
    [
        ({}, 2, 8 * 956 / 5248),
        ({"frame.code": "ldpc-3/4"}, 1.5, 8 * 716 / 5248),
        ({"frame.code": "1/2", "radio.kind": "symbols"}, 1, 8 * 475 / 4096),
    ],
)
def test_the_net_bits_charge_all_that_is_not_payload(settings, usual, net):
    report = testbed.run(packets=1, settings=settings | {"passes": 1})
    assert (report.signal.bits_per_symbol, report.signal.net_bits_per_symbol) == (usual, net)
    assert f"{usual:g} a data symbol, or {net:.3g} net" in str(report)


def test_the_curve_in_noise_alone_lies_under_the_union_bound_and_near_it():
    """The K = 7 code has 11 paths at distance 10, 38 at 12, 193 at 14 and 1,331 at 16."""
    curve = packet_errors_in_noise("1/2", QPSK, 1000)
    assert (curve[0].failed, curve[-1].failed) == (curve[0].packets, 0)
    tail = [each for each in curve if each.ebn0_db >= 3]
    distances, paths = np.array([10, 12, 14, 16]), np.array([11, 38, 193, 1331])
    expected = sum(
        packets * 494 * paths @ q_function(np.sqrt(distances * 10 ** (ebn0_db / 10)))
        for ebn0_db, _, packets in tail
    )
    assert abs(sum(each.failed for each in tail) - expected) < 3 * expected**0.5 < expected


@pytest.mark.parametrize(("code", "is_open"), [("ldpc-1/2-notch", True), ("ldpc-1/2", False)])
def test_the_transfer_curves_tell_which_code_gets_through_a_notch(code, is_open):
    path = Trajectory(0, is_open, (10**0.45 * NOTCHED).tolist(), [0.0], [0.5])
    chart = transfer_chart(FrameSettings(code=code), path)
    variances, sinrs_db = chart["canceller"]
    assert sinrs_db[-1] == pytest.approx(4.5)
    needed_db = np.interp(variances[:-1], *(each[::-1] for each in chart["decoder"]))
    assert np.all(sinrs_db[:-1] > needed_db) == is_open
