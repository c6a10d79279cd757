import csv
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.settings.bundled import bundled_profiles
from tests.support.outside import (
    assert_count_near,
    file_bit_errors,
    noise,
    qpsk_ber,
    rayleigh,
    through_the_air,
)
from tests.support.product import counts, errors, received, replay_samples, rows, run, transmitted


def test_default_run_converges_and_replays_to_the_same_result():
    report = testbed.run(record="take").as_dict()
    assert report["packets"]["sent"] == 20
    assert counts(report) == (20, 0, 0)
    assert errors(report)[-1] < errors(report)[0] / 10
    assert report["warnings"] == []
    assert testbed.replay("take").as_dict() == report


def test_a_file_comes_back_through_a_channel_written_elsewhere():
    rng = np.random.default_rng(0)
    original = rng.bytes(5500)
    Path("sent.bin").write_bytes(original)
    sent, spans = transmitted(payload="sent.bin")
    power = np.mean(np.abs(sent[slice(*spans[0])]) ** 2)
    wrong = 0
    for ppm in np.linspace(-50, 50, 8):
        through_the_air(rng, sent, power, rayleigh(rng, 16), ppm, 8).tofile("air.ci16")
        report = testbed.replay("air.ci16", payload_out="got.bin", payload="sent.bin", force=True)
        file_errors = file_bit_errors(Path("got.bin").read_bytes(), original)
        assert counts(report.as_dict()) == (6, 0, 0)
        # The report also counts the zeros that fill the last packet.
        assert 0 <= errors(report.as_dict())[-1] - file_errors <= 5
        wrong += file_errors
    assert qpsk_ber(8) / 2 < wrong / (8 * 8 * len(original)) <= 7.7e-4


@pytest.mark.parametrize("profile", bundled_profiles())
def test_bundled_profiles_run(profile):
    report = testbed.run(profile, packets=2).as_dict()
    assert counts(report) == (2, 0, 0)
    assert rows(report)[-1]["ber"] < 1e-2
    assert bundled_profiles()[profile].read_text().startswith("# ")


@pytest.mark.parametrize(
    ("modulation", "ebn0_db"), [("bpsk", 6), ("qpsk", 6), ("8psk", 9), ("16psk", 13)]
)
def test_each_modulation_meets_its_bound_on_a_flat_channel(modulation, ebn0_db):
    settings = {"frame.modulation": modulation, "channel.ebn0_db": ebn0_db, "channel.model": "flat"}
    report = run(20, settings)
    expected = report["theory"]["matched_filter_bound"] * rows(report)[-1]["bits"]
    assert_count_near(errors(report)[-1], expected, model_error=0.1)


def test_interleaving_is_what_reaches_the_bound_on_1_plus_d():
    plain, interleaved = (
        rows(run(10, {"channel.model": "1+d", "frame.frequency_interleaving": on}), "iterated")[-1][
            "ber"
        ]
        for on in (False, True)
    )
    assert interleaved < 5e-4
    assert plain > 5e-3


@pytest.mark.parametrize(
    "settings",
    [
        {"waveform.sample_rate_hz": 3.3e6, "waveform.center_offset_hz": 9e5},
        {"waveform.rolloff": 1},
        {"waveform.rolloff": 0.05},
        {"frame.training_symbols": 0},
        {"frame.data_symbols": 47, "frame.training_symbols": 0},
        {"frame.data_symbols": 30_000, "channel.oscillator_ppm": 50},
        {"frame.max_delay_symbols": 300, "channel.taps": 300},
        {"frame.max_delay_symbols": 1, "channel.model": "flat"},
        {"radio.carrier_hz": 2.4e9, "channel.oscillator_ppm": -50},
        {"channel.dc_offset_db": 6},
    ],
    ids=str,
)
def test_corners_of_the_settings_decode(settings):
    report = run(3, settings | {"channel.ebn0_db": 14})
    assert counts(report) == (3, 0, 0)
    assert errors(report)[-1] == 0


def test_every_pass_counts_the_same_bits_and_a_baseline_has_one_row():
    report = run(2, {"passes": 7}, receivers=["iterated", "mmse-le"])
    assert [row["bits"] for row in rows(report, "iterated")] == [2 * 956 * 8] * 7
    assert [row["bits"] for row in rows(report, "mmse-le")] == [2 * 956 * 8]


def test_the_seed_fixes_the_result():
    assert run(2, {"seed": 4}) == run(2, {"seed": 4})
    assert errors(run(2, {"seed": 4})) != errors(run(2, {"seed": 5}))


def test_another_seed_is_not_scored():
    samples, _, _ = received(2, {"seed": 77})
    report = replay_samples(samples)
    assert report["packets"]["sent"] is None
    assert set(errors(report)) == {None}
    assert "seed=77" in report["warnings"][0]


def test_a_file_is_scored_only_against_itself():
    Path("one").write_bytes(b"a" * 1500)
    Path("other").write_bytes(b"b" * 1500)
    samples, _ = transmitted(payload="one")
    assert errors(replay_samples(samples))[-1] is None
    assert errors(replay_samples(samples, payload="other"))[-1] is None
    assert errors(replay_samples(samples, payload="one"))[-1] == 0


@pytest.mark.parametrize("change", [{"frame.modulation": "8psk"}, {"frame.training_symbols": 128}])
def test_other_frame_settings_are_named_and_not_scored(change):
    report = replay_samples(transmitted(2)[0], change)
    assert counts(report) == (0, 2, 0)
    assert "other frame settings" in report["warnings"][0]


@pytest.mark.parametrize("lost", [0, 2, 4])
def test_a_missed_packet_is_counted_and_leaves_zeros(lost):
    original = np.random.default_rng(1).bytes(5 * 956 - 100)
    Path("sent").write_bytes(original)
    samples, spans = transmitted(payload="sent")
    samples[slice(*spans[lost])] = 0
    report = replay_samples(samples, payload_out="got")
    expected = bytearray(original)
    hole = slice(lost * 956, (lost + 1) * 956)
    expected[hole] = bytes(len(expected[hole]))
    assert Path("got").read_bytes() == expected
    assert counts(report) == (4, 1, 0)
    assert any("1 did not arrive" in warning for warning in report["warnings"])


def test_a_damaged_repeat_does_not_replace_an_intact_packet():
    Path("sent").write_bytes(b"payload")
    samples, _ = transmitted(payload="sent")
    damaged = samples + noise(np.random.default_rng(2), len(samples), 0.06)
    report = replay_samples(np.concatenate([samples, damaged]), payload_out="got")
    assert (report["packets"]["detected"], report["packets"]["crc_failed"]) == (2, 1)
    assert Path("got").read_bytes() == b"payload"


def test_an_empty_file_comes_back_empty():
    Path("sent").touch()
    replay_samples(transmitted(payload="sent")[0], payload_out="got")
    assert Path("got").read_bytes() == b""


def test_a_payload_over_4_gib_is_refused():
    with Path("huge").open("wb") as file:
        file.truncate(2**32 + 1)
    with pytest.raises(testbed.InputError, match="4 GiB"):
        testbed.waveform(out="tx", payload="huge")


def test_packets_csv_adds_up_to_the_report():
    report = run(4, packets_csv="packets.csv", receivers=["iterated"])
    table = list(csv.DictReader(Path("packets.csv").read_text().splitlines()))
    assert [row["packet"] for row in table] == ["0", "1", "2", "3"]
    assert sum(int(row["errors_iterated_pass_2"]) for row in table) == errors(report)[1]


def test_clipping_is_reported():
    assert "converter's limit" in run(2, {"channel.level_dbfs": 0})["warnings"][0]
