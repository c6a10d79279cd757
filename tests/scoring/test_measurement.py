"""Whole runs, checked against theory and against counts made outside the product."""

import csv
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.captures.capture import Capture, Chunk, Provenance
from testbed.link.payload import SeededPayload
from testbed.profile.loading import build_profile, layer_of
from testbed.scoring.measurement import Measurement
from tests.support.damage import described_frames
from tests.support.outside import noise, qpsk_ber
from tests.support.product import (
    errors,
    read_pair,
    received,
    replay_samples,
    rows,
    run,
    transmitted,
)
from tests.support.scores import SHORT

FADING = SHORT | {"channel.taps": 1, "channel.power_fading": True, "channel.ebn0_db": 3}


def table():
    with Path("p.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_errors_are_those_between_the_file_sent_and_the_file_received():
    letter = np.random.default_rng(0).bytes(60 * 5)
    Path("letter").write_bytes(letter)
    sent, _ = transmitted(settings=SHORT, payload="letter")
    heard = sent + noise(np.random.default_rng(1), len(sent), 0.03)
    report = replay_samples(heard, SHORT, payload="letter", payload_out="got", packets_csv="p.csv")
    wrong = np.frombuffer(letter, np.uint8) ^ np.frombuffer(Path("got").read_bytes(), np.uint8)
    by_packet = np.unpackbits(wrong).reshape(5, -1).sum(axis=1)
    assert [int(row["errors_iterated-soft_pass_2"]) for row in table()] == by_packet.tolist()
    assert (errors(report)[-1], rows(report)[-1]["bits"]) == (by_packet.sum(), 2400)
    assert report["packets"]["crc_failed"] == np.count_nonzero(by_packet) > 0
    assert "a file of 300 bytes" in replay_samples(heard, SHORT)["warnings"][0]


def test_evm_and_changes_are_those_of_the_exported_symbols():
    clean, known = described_frames(length=264, frames=3, esn0_db=9, taps=(1, 0.9)), slice(64)
    exported = []
    for passes in (1, 2):
        clean.settings["passes"] = passes
        report = clean.replay(clean.samples, export="e.npz", force=True)
        with np.load("e.npz") as arrays:
            exported.append([np.delete(arrays[key], known, 1) for key in ("soft", "decisions")])
    (_, before), (soft, decisions) = exported
    evm_db = 10 * np.log10(np.mean(np.abs(soft - np.delete(np.load("sent.npy"), known, 1)) ** 2))
    assert rows(report)[1]["evm_db"] == pytest.approx(evm_db, abs=1e-3)
    assert rows(report)[1]["changed_share"] == pytest.approx(np.mean(decisions != before))
    assert rows(report)[1]["ber_with_lost"] is report["packets"]["missed"] is None


def test_every_packet_sent_has_a_row_and_a_part_in_every_figure():
    report = run(40, FADING, packets_csv="p.csv")
    packets, last, listed = report["packets"], rows(report)[-1], table()
    assert [int(row["packet"]) for row in listed] == list(range(40))
    missed = [row for row in listed if row["crc_ok"] == "missed"]
    assert (packets["sent"], packets["scored"]) == (40, 40 - len(missed))
    assert packets["missed"] == len(missed) > 3
    counted = np.array([int(row["errors_iterated-soft_pass_2"] or 240) for row in listed])
    assert last["ber_with_lost"] == pytest.approx(counted.mean() / 480)
    assert last["packet_error_rate"] == np.mean(counted > 0)
    assert f"{missed[0]['packet']}" in " ".join(report["warnings"])


def test_the_bound_does_not_depend_on_which_packets_arrive():
    """The symbol level draws the same fades, and loses nothing."""
    whole, simulated = (run(40, FADING | {"radio.kind": k}) for k in ("emulator", "symbols"))
    assert simulated["packets"]["missed"] == 0 < whole["packets"]["missed"]
    bounds = (each["theory"]["matched_filter_bound"] for each in (whole, simulated))
    assert next(bounds) == pytest.approx(next(bounds))


def test_a_link_that_loses_everything_is_a_coin_beside_its_bound():
    report = run(2, SHORT | {"channel.ebn0_db": -25})
    assert (report["packets"]["missed"], rows(report)[-1]["ber_with_lost"]) == (2, 0.5)
    assert report["theory"]["matched_filter_bound"] == pytest.approx(qpsk_ber(-25))
    (warning,) = report["warnings"]
    assert warning.startswith("No packets were found")


def test_a_damaged_packet_is_told_from_one_that_the_end_cut():
    samples, spans, _ = received(5, SHORT | {"channel.ebn0_db": 16})
    samples[spans[1][1] - 300 : spans[1][1] - 200] = 0
    report = replay_samples(samples[: spans[4][1] - 200], SHORT, packets_csv="p.csv")
    assert (report["packets"]["truncated"], report["packets"]["damaged"]) == (1, 1)
    assert [row["crc_ok"] for row in table()] == ["1", "damaged", "1", "1"]
    assert (rows(report)[-1]["ber"], rows(report)[-1]["ber_with_lost"]) == (0, 0.5 / 4)


def test_the_signal_and_the_theory_are_those_that_were_set():
    channel = {"channel.model": "flat", "channel.ebn0_db": 7, "channel.oscillator_ppm": 30}
    report = run(12, SHORT | channel | {"channel.taps": 1, "receivers": "iterated-soft,mmse-le"})
    signal, theory = report["signal"], report["theory"]
    assert (signal["ebn0_db"], signal["ebn0_source"], signal["full_scale"]) == (7, "set", 1)
    assert signal["estimated_ebn0_db"] == pytest.approx(7, abs=0.2)
    assert signal["carrier_offset_hz"] == pytest.approx(915 * 30, abs=30)
    assert signal["clock_offset_ppm"] == pytest.approx(30, abs=4 * signal["clock_uncertainty_ppm"])
    assert signal["delay_spread_s"] < 1.5e-7
    assert theory["matched_filter_bound"] == pytest.approx(qpsk_ber(7))
    assert theory["packet_error_bound"] == pytest.approx(1 - (1 - qpsk_ber(7)) ** 480)
    for receiver in report["receivers"].values():
        assert receiver["prediction"][-1] == pytest.approx(qpsk_ber(7), 0.05)
    assert report["warnings"] == report["caveats"] == []


def test_the_signals_figures_are_the_means_of_the_packets_own():
    samples, *_ = received(9, SHORT | {"channel.taps": [1, 0, 1], "channel.ebn0_db": 15})
    signal = replay_samples(samples, SHORT, packets_csv="p.csv")["signal"]
    ppm, ebn0_db = (
        np.array([float(row[k]) for row in table()]) for k in ("clock_offset_ppm", "ebn0_db")
    )
    assert signal["clock_offset_ppm"] == pytest.approx(ppm.mean(), abs=0.01)
    assert signal["clock_uncertainty_ppm"] == pytest.approx(ppm.std(ddof=1) / 3, 0.01)
    assert signal["ebn0_db"] == pytest.approx(
        10 * np.log10(np.mean(10 ** (ebn0_db / 10))), abs=0.01
    )
    assert signal["delay_spread_s"] == pytest.approx(1e-6, abs=1e-7)  # A tenth of a symbol.
    assert signal["level_dbfs"] == pytest.approx(
        10 * np.log10(np.mean(np.abs(samples) ** 2)), abs=1e-3
    )


def test_no_errors_carry_their_caveat_into_json():
    report = run(4, SHORT | {"channel.ebn0_db": 20})
    assert rows(report)[-1]["packet_error_interval"] == [0, 0.75]
    (caveat,) = report["caveats"]
    assert "independent errors" in caveat


def test_another_seed_is_named_and_gives_no_rate():
    testbed.run(packets=2, settings=SHORT | {"seed": 5}, record="take")
    report = testbed.replay("take", settings={"seed": 6})
    assert "2 packets were not scored: they were sent with seed 5" in report.warnings[0]
    assert report.limit_failure(1) == "nothing could be scored"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"frame.modulation": "bpsk"}, "fits bpsk far worse"),
        ({"frame.rotation_deg": 45}, "far worse"),
    ],
)
def test_a_wrong_modulation_is_named(settings, words):
    clean = described_frames(length=200, frames=2)
    clean.settings |= settings | {"capture.sent": None}
    assert words in " ".join(clean.replay(clean.samples)["warnings"])


def test_a_lock_that_slips_a_quarter_turn_is_named_by_its_errors():
    clean = described_frames(length=264, frames=3)
    sent = np.load("sent.npy")
    sent[1, 240:] *= 1j
    np.save("sent.npy", sent)
    warning = clean.replay(clean.samples)["warnings"][0]
    assert "in 1 packet (at sample 1965): the symbols' error is up to" in warning


def test_a_packets_row_holds_its_own_figures():
    report = run(1, SHORT | {"channel.ebn0_db": 2}, packets_csv="p.csv", record="take")
    ((start, stop),) = read_pair("take")[1]
    assert stop - start == 2 * (2 * (16 + 510) + 16 + 320)  # As docs/packet.md lays it out.
    (row,), signal = table(), report["signal"]
    figures = {"evm_db": rows(report)[-1]["evm_db"], "ebn0_db": signal["estimated_ebn0_db"]}
    figures |= {"carrier_offset_hz": signal["carrier_offset_hz"], "crc_ok": 0}
    figures |= {f"errors_iterated-soft_pass_{n}": errors(report)[n - 1] for n in (1, 2)}
    assert {key: float(row[key]) for key in figures} == pytest.approx(figures, abs=0.05)


def test_a_wild_count_of_packets_sent_takes_one_row():
    run(1, SHORT, record="take")
    meta = Path("take.sigmf-meta")
    meta.write_text(meta.read_text().replace('packets_sent": 1', 'packets_sent": 1000000000'))
    assert testbed.replay("take", packets_csv="p.csv").packets.missed == 10**9 - 1
    assert [row["packet"] for row in table()] == ["0", "1 to 999999999"]


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"level_dbfs": 3, "ebn0_db": 30}, "converter's limit"),
        ({"taps": [1, *[0] * 29, 0.5], "ebn0_db": 30}, "longer than the receiver's window"),
        ({"linewidth_hz": 5000, "ebn0_db": 30}, "do not fit the description"),
    ],
)
def test_a_poor_fit_gets_one_warning_which_names_its_cause_if_that_is_known(channel, words):
    samples, *_ = received(3, SHORT | {f"channel.{key}": each for key, each in channel.items()})
    (warning,) = replay_samples(samples, SHORT)["warnings"]
    assert words in warning


def test_a_result_far_from_its_prediction_says_so():
    link = {"channel.model": "proakis-c", "channel.ebn0_db": 12}
    (warning,) = run(6, link, receivers=["iterated+true"])["warnings"]
    assert "lies far above its prediction of 9.0e-09" in warning


def test_swapped_samples_get_their_remedy_and_a_repeat_its_warning():
    samples, spans, _ = received(3, SHORT)
    assert "add --swap-iq" in replay_samples(samples.conj(), SHORT)["warnings"][-1]
    again = np.concatenate([samples, samples[spans[1][1] + 20 :]])
    assert "went back at 1 packet (number 2)" in replay_samples(again, SHORT)["warnings"][0]


def test_a_frame_missing_from_a_steady_run_is_noticed():
    clean = described_frames(length=164, frames=7)
    clean.samples[slice(*clean.spans[4])] *= 0.001
    clean.settings["capture.sent"] = None
    (warning,) = clean.replay(clean.samples)["warnings"]
    assert "except 1 of 5 times" in warning


def test_a_foreign_capture_is_searched_for_slips_and_a_limit_ends_it():
    samples, spans, _ = received(4, SHORT | {"channel.ebn0_db": 20})
    cut = np.delete(samples, slice(spans[1][1] - 300, spans[1][1] - 200))
    capture = Capture([Chunk(cut, 0)], provenance=Provenance("pluto"))
    measurement = Measurement(capture, build_profile(layer_of(SHORT)), SeededPayload(0))
    *_, last = measurement.packets(
        capture.chunks, measurement.findings, lambda: measurement.counter.detected == 2
    )
    assert (last.scored.reception.number, measurement.report().packets.damaged) == (2, 1)
    assert measurement.enough_at_sample == pytest.approx(spans[2][1] - 100 + 2 * 16, abs=3)


@pytest.mark.parametrize(("seed", "packets"), [(3, 1), (163, 5)])
def test_a_packet_that_fails_at_an_end_of_a_run_is_lost(seed, packets):
    settings = {"seed": seed, "mitigation": False, "channel": {"taps": 7, "tone_db": 3}}
    settings["frame"] = {"modulation": "bpsk", "data_symbols": 127, "training_symbols": 127}
    report = testbed.run(packets=packets, settings=settings, record="take")
    assert (report.packets.lost, report.packets.truncated) == (packets, 0)
    assert testbed.replay("take").packets == report.packets
