"""Damage to a recording costs its packet and is named. A fade is never taken for damage."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import testbed
from testbed.sync.damage.ending import ends_early
from testbed.sync.measurements import Measurements
from tests.captures.formats import encoded, sigmf
from tests.support.damage import (
    FORMATS,
    damaged,
    described_frames,
    own_packets,
    random_damage,
    verdict,
)
from tests.support.fading import faded
from tests.support.other_radio import FINE
from tests.support.outside import noise
from tests.support.product import command, received, replay_samples, rows, transmitted


@pytest.mark.parametrize(
    ("name", "kind", "at", "count", "words"),
    [
        ("packet", "zeroed", 5000, 1024, "zeroed"),
        ("packet", "zeros inserted", 5000, 64, "zeroed"),
        ("packet", "repeated", 6000, 4096, "repeated"),
        ("packet", "stale", 6000, 1024, "repeated"),
        ("packet", "dropped", 721, 33, "lost"),
        ("packet", "dropped", 10_300, 6, "lost"),
        ("packet", "noise inserted", 4000, 300, "inserted"),
        ("plain", "dropped", 1898, 64, "lost"),
        ("plain", "dropped", 5200, 230, "lost"),
        ("users", "repeated", 2900, 5, "repeated"),
        ("users", "zeroed", 2800, 40, "zeroed"),
        ("described", "zeroed", 1000, 2, "zeroed"),
        ("described", "dropped", 900, 2, "lost"),
        ("described", "dropped", 900, 8, "lost"),
        ("described", "dropped", 900, 200, "lost"),
        ("described", "dropped", 900, 1000, "lost"),
        ("described", "repeated", 1500, 1024, "repeated"),
        ("back to back", "dropped", 500, 8, "lost"),
        ("pilots", "noise inserted", 1400, 8, "inserted"),
    ],
)
def test_damage_costs_its_packet_alone_and_is_named(name, kind, at, count, words):
    clean = FORMATS[name]()
    start = clean.spans[2][0]
    report = clean.replay(damaged(clean.samples, kind, start + at, count))
    packets = report["packets"]
    assert (packets["scored"], packets["damaged"]) == (len(clean.spans) - 1, 1)
    assert rows(report)[-1]["bit_errors"] == 0
    assert rows(report)[-1]["packet_error_rate"] == 1 / len(clean.spans)
    assert words in report["warnings"][0]
    place = report["warnings"][0].partition("(")[2].partition(")")[0].split()
    assert place == ["number", "2"] or abs(int(place[-1]) - start) < 200


@pytest.mark.parametrize("lost_samples", [200, 300, 400])
@pytest.mark.parametrize("ebn0_db", [12, 25])
def test_a_loss_that_ends_inside_a_preamble_costs_that_packet_too(ebn0_db, lost_samples):
    clean = own_packets(5, channel__ebn0_db=ebn0_db)
    first, last = clean.spans[1][0] + 4000, clean.spans[3][0] + lost_samples
    report = clean.replay(damaged(clean.samples, "dropped", first, last - first))
    assert (report["packets"]["scored"], report["packets"]["damaged"]) == (2, 2)


def test_a_recording_that_was_written_over_in_place_is_not_trusted():
    _, spans, _ = received(3, {"channel.ebn0_db": 16})
    np.memmap("take.sigmf-data", "<i4")[spans[1][0] + 5000 :][:1024] = 0
    report = testbed.replay("take")
    assert (report.packets.sent, report.packets.scored, report.packets.damaged) == (3, 2, 1)


def test_a_stuck_value_is_damage_too():
    clean = described_frames()
    clean.samples[clean.spans[2][0] + 900 :][:200] = -1 - 1j  # Zero bytes, read as unsigned.
    assert verdict(clean.replay(clean.samples), clean) == "found"


@pytest.mark.parametrize("name", ["packet", "plain", "described", "back to back"])
@pytest.mark.long(every=3)
def test_random_damage_leaves_right_counts_or_is_named(name):
    clean, rng = FORMATS[name](), np.random.default_rng(2)
    assert clean.replay(clean.samples)["warnings"] == []
    cases = [random_damage(rng, clean) for _ in range(20)]
    verdicts = {case: verdict(clean.replay(damaged(clean.samples, *case)), clean) for case in cases}
    assert [case for case in cases if verdicts[case] == "silent"] == []
    assert [*verdicts.values()].count("found") >= 10


def test_the_reported_case_of_lost_samples(field):
    folder = field / "reported/lost-samples"
    settings = {"capture.sent": folder / "sent.npy"}
    report = testbed.replay(folder / "take.npy", profile=folder / "mine.yaml", settings=settings)
    assert (report.packets.scored, report.packets.damaged) == (9, 1)
    assert rows(report.as_dict())[-1]["bit_errors"] == 0
    assert "Samples were lost inside 1 packet" in report.warnings[0]
    assert "row 4 of --sent" in report.warnings[1]


def test_max_ber_fails_on_damage_but_not_on_the_captures_ends():
    samples, spans, _ = received(10, {"channel.ebn0_db": 14, "receivers": "mmse-le"})
    cuts = np.concatenate([np.arange(100) + start + 5000 for start, _ in spans[:9]])
    np.delete(samples, cuts).tofile("cut.cf32")
    samples[spans[0][0] + 5000 : spans[3][0] + 5000].tofile("ends.cf32")
    done = command("replay", "cut.cf32", "--max-ber", 1e-3)
    assert (done.returncode, "9 damaged" in done.stderr) == (1, True)
    ends = testbed.replay("ends.cf32")
    assert (ends.packets.truncated, ends.limit_failure(1e-3)) == (2, None)


@pytest.mark.parametrize("name", ["packet", "described"])
def test_a_dropout_that_the_recorder_flagged_is_damage_and_stays_so_when_converted(name):
    clean = FORMATS[name]()
    cut = clean.spans[2][0] + 2 * (clean.spans[2][1] - clean.spans[2][0]) // 3
    segments = [{"sample_start": 0}, {"sample_start": cut, "global_index": cut + 100}]
    sigmf(encoded(damaged(clean.samples, "dropped", cut, 100), "<f4"), "cf32_le", segments)
    meta = json.loads(Path("x.sigmf-meta").read_text())
    del meta["global"]["core:sample_rate"]
    Path("x.sigmf-meta").write_text(json.dumps(meta))
    testbed.convert("x", out="copy")
    for each in ("x", "copy"):
        packets = testbed.replay(each, settings=clean.settings).packets
        assert (packets.scored, packets.truncated, packets.damaged) == (len(clean.spans) - 1, 0, 1)


@pytest.mark.parametrize("place", [0.5, 0.97, 1.02])
@pytest.mark.parametrize("name", ["packet", "described"])
def test_a_fade_into_the_noise_is_counted_and_not_excused(name, place):
    clean = own_packets(channel__ebn0_db=40) if name == "packet" else described_frames(esn0_db=50)
    (start, stop), times = clean.spans[2], np.arange(len(clean.samples))
    depth = np.exp(-(((times - start - place * (stop - start)) / 500) ** 2))
    level = np.mean(np.abs(clean.samples) ** 2)
    heard = clean.samples * (1 - depth) + noise(np.random.default_rng(0), len(times), level / 30)
    packets = clean.replay(heard)["packets"]
    assert (packets["detected"], packets["damaged"]) == (len(clean.spans), 0)


def test_nor_is_the_swing_of_a_signal_through_a_narrow_channel():
    rng, taps, symbols, snr = np.random.default_rng(0), np.hanning(16), 200, 20
    measured = SimpleNamespace(snr=snr, power_response=np.abs(np.fft.fft(taps, 256)) ** 2)
    measured.flatness = Measurements.flatness.fget(measured)
    plain = {"mixing": np.eye(1), "dc_offset": np.zeros(1), "antennas": 1, "noise_share": 1}
    plain["weights"] = None
    for _ in range(3000):
        heard = np.convolve(noise(rng, 2 * symbols + 15, 1 / np.sum(taps**2)), taps, "valid")
        heard = (heard + noise(rng, len(heard), 2 / snr)).astype(np.complex64)
        alignment = SimpleNamespace(resampled=heard[None], dc_shape=np.ones(len(heard)), **plain)
        assert not ends_early(alignment, range(symbols), measured)


@pytest.mark.parametrize(
    "channel",
    [
        {"taps": 2, "doppler_hz": 80, "power_fading": True, "ebn0_db": 14},
        {"taps": 3, "doppler_hz": 900, "ebn0_db": 25},
        {"level_dbfs": 0, "ebn0_db": 20},
        {"level_dbfs": -62},
        {"ebn0_db": None, "oscillator_ppm": 0},
        {"ebn0_db": None, "oscillator_ppm": 0, "linewidth_hz": 0, "adc_bits": 7},
    ],
    ids=["two paths", "fast", "clipped", "coarse", "noiseless", "noiseless and coarse"],
)
def test_nor_is_any_other_habit_of_a_channel_or_a_converter(channel):
    short = {"frame.data_symbols": 700, "frame.training_symbols": 64, "passes": 1}
    samples, *_ = received(12, short | {"channel": channel, "receivers": "mmse-le"})
    assert replay_samples(samples, short | {"receivers": "mmse-le"})["packets"]["damaged"] == 0


@pytest.mark.long
def test_nor_is_a_cyclic_prefix_that_slow_fading_has_changed():
    channel = {"doppler_hz": 40, "oscillator_ppm": 50}
    report = testbed.run(packets=300, receivers="mmse-le", settings={"channel": channel})
    assert report.packets.damaged == 0


def test_nor_are_close_paths_that_swing_the_timing():
    def fading(rng, fine):
        return faded(rng, fine, [0, FINE // 2], 1e-3 / FINE, unit_energy=False)

    clean = described_frames(25, frames=10, esn0_db=25, gap_symbols=0, fading=fading)
    assert clean.replay(clean.samples)["packets"]["damaged"] == 0


def test_a_noiseless_waveform_may_repeat_itself():
    sent, _ = transmitted(2)
    assert replay_samples(np.tile(sent, 2))["warnings"] == []
