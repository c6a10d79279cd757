import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import testbed
from testbed.captures.capture import Chunk
from testbed.dsp.phase_smoothing import smooth_phase
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import FrameSettings
from testbed.link.waveform import Waveform
from testbed.profile.loading import build_profile
from testbed.sync.alignment import Alignment, receive_filter
from testbed.sync.events import Loss, LostPacket, Packet
from testbed.sync.packets.header import read_header
from testbed.sync.scanner import Scanner
from tests.support.outside import noise
from tests.support.product import counts, received, replay_samples, rows, run, transmitted


def events(chunks):
    scanner = Scanner(PacketFormat(FrameSettings()), Waveform(), 915e6)
    return [e for e in scanner.events(chunks) if isinstance(e, Packet | LostPacket)]


def test_noise_alone_gives_no_packet_in_1e7_samples():
    rng = np.random.default_rng(0)
    chunks = (Chunk(noise(rng, 10**5).astype(np.complex64), n * 10**5) for n in range(100))
    assert events(chunks) == []


def test_narrow_band_noise_gives_no_packet():
    coloured = lfilter([1], [1, -0.995j], noise(np.random.default_rng(1), 10**6))
    assert events([Chunk(coloured.astype(np.complex64), 0)]) == []


def test_results_do_not_depend_on_where_chunks_are_cut():
    samples, _, _ = received(4)
    whole = events([Chunk(samples, 0)])
    assert [packet.header.number for packet in whole] == [0, 1, 2, 3]

    @settings(max_examples=10)
    @given(st.lists(st.integers(1, len(samples) - 1), max_size=30))
    def check(cuts):
        starts = [0, *sorted(cuts)]
        pieces = np.split(samples, starts[1:])
        cut = events(map(Chunk, pieces, starts))
        for one, other in zip(whole, cut, strict=True):
            assert np.array_equal(one.observation.samples, other.observation.samples)

    check()


def test_a_packet_is_found_once_wherever_it_lies():
    samples, spans = transmitted(1)
    for delay in range(11_500, 13_000, 37):  # Across the boundary of two stretches.
        (packet,) = events([Chunk(np.pad(samples, (delay, 0)), 0)])
        assert packet.measurements.start_sample == pytest.approx(delay + spans[0][0], abs=0.51)


def test_a_flagged_gap_costs_only_the_packet_it_hits():
    samples, spans, _ = received(3)
    cut = spans[1][0] + 5000
    found = events([Chunk(samples[:cut], 0), Chunk(samples[cut + 1000 :], cut, gap=True)])
    assert [e.header.number for e in found if isinstance(e, Packet)] == [0, 2]
    assert found[1].loss is Loss.TRUNCATED


@pytest.mark.parametrize("ppm", [-50, 0, 50])
def test_carrier_and_clock_are_measured(ppm):
    report = run(10, {"channel.oscillator_ppm": ppm})
    assert counts(report) == (10, 0, 0)
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(915 * ppm, abs=10)
    assert report["signal"]["clock_offset_ppm"] == pytest.approx(ppm, abs=8)
    assert report["signal"]["estimated_ebn0_db"] == pytest.approx(8, abs=0.2)


@pytest.mark.long
def test_the_clocks_error_has_no_bias():
    """One packet's reading scatters by about 7 ppm, so the mean of 400 by 0.35."""
    report = run(400, {"channel.oscillator_ppm": 50, "receivers": "mmse-le"})
    assert report["signal"]["clock_offset_ppm"] == pytest.approx(50, abs=1.4)


def test_the_clock_is_not_inferred_from_the_carrier():
    samples, _, _ = received(10, {"channel.oscillator_ppm": 100, "radio.carrier_hz": 0})
    report = replay_samples(samples * np.exp(-2j * np.pi * 0.02 * np.arange(len(samples))))
    assert report["signal"]["clock_offset_ppm"] == pytest.approx(100, abs=8)
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(-40_000, abs=10)
    assert rows(report)[-1]["ber"] < 7.7e-4


def test_a_weak_first_path_and_a_late_strong_one():
    taps = [0.4] + [0] * 30 + [1]
    report = run(3, {"channel.taps": taps, "channel.ebn0_db": 30})
    assert rows(report)[-1]["evm_db"] < -31


@pytest.mark.long
def test_headers_survive_where_the_ber_is_far_above_1e_2():
    """benchmarks/link.py measures the loss rate itself, over thousands of packets."""
    short = {"frame.modulation": "bpsk", "frame.data_symbols": 256, "frame.training_symbols": 32}
    report = run(300, short | {"channel.ebn0_db": 4, "passes": 3})
    assert rows(report)[-1]["ber"] > 1e-2
    assert counts(report) == (300, 0, 0)


def test_phase_smoother_fits_a_line_or_follows_a_walk():
    rng, line = np.random.default_rng(2), 0.3 * np.arange(40)
    jitter, precision = rng.normal(0, 0.05, 40), np.full(40, 0.05**-2)
    assert np.std(smooth_phase(line + jitter, precision, line, 2)[0] - line) < 0.02
    walk = line + np.cumsum(rng.normal(0, 0.2, 40))
    assert np.std(smooth_phase(walk + jitter, precision, line, 2)[0] - walk) < 0.06


@pytest.mark.parametrize("count", [20, 1000])
@pytest.mark.parametrize("inside", [1500, 2400, 5000, 8000])
def test_samples_lost_without_a_flag_cost_one_packet_and_no_bit_errors(inside, count):
    samples, spans, _ = received(3, {"channel.ebn0_db": 14})
    cut = spans[1][0] + inside
    report = replay_samples(np.delete(samples, slice(cut, cut + count)))
    assert counts(report) in ((2, 0, 1), (2, 1, 0))
    assert rows(report)[-1]["bit_errors"] == 0
    assert len(report["warnings"]) == 1


def test_a_loss_in_one_packets_lead_spares_the_packet_before():
    samples, spans, _ = received(60, {"receivers": "mmse-le"})
    lost = np.concatenate([np.arange(start + 500, start + 4500) for start, _ in spans[1::2]])
    assert (
        replay_samples(np.delete(samples, lost), {"receivers": "mmse-le"})["packets"]["detected"]
        == 30
    )


def test_a_packet_that_the_next_one_overlaps_is_not_whole():
    samples, spans = transmitted(3)
    report = replay_samples(np.delete(samples, slice(spans[1][1] - 1000, spans[1][1])))
    assert (*counts(report), rows(report)[-1]["bit_errors"]) == (2, 0, 1, 0)


@pytest.mark.long
def test_a_narrow_channel_is_not_taken_for_lost_samples():
    """Leaving its packets out would flatter the BER."""
    report = replay_samples(received(20, {"channel.taps": [1] * 30, "passes": 1})[0], {"passes": 1})
    assert counts(report)[2] == 0 < report["packets"]["detected"]


@pytest.mark.long
def test_nor_is_fast_fading():
    samples, _, report = received(40, {"channel.doppler_hz": 80, "passes": 1})
    assert counts(report) == counts(replay_samples(samples, {"passes": 1})) == (40, 0, 0)


@pytest.mark.parametrize("count", [8192, 16_384, 65_536])
@pytest.mark.parametrize("inside", [3000, 6000, 9000])
@pytest.mark.long(every=2)
def test_a_lost_buffer_that_takes_headers_with_it_adds_no_bit_errors(inside, count):
    _, spans, _ = received(11, {"channel.ebn0_db": 14, "receivers": "iterated-soft"})
    cut, stored = spans[1][0] + inside, np.fromfile("take.sigmf-data", "<i4")
    np.delete(stored, slice(cut, cut + count)).tofile("take.sigmf-data")
    report = testbed.replay("take").as_dict()
    assert (sum(counts(report)), rows(report)[-1]["bit_errors"]) == (11, 0)
    assert any("lost inside" in warning for warning in report["warnings"])
    testbed.convert("take", out="copy")
    assert testbed.replay("copy").as_dict() == report


@pytest.mark.parametrize(
    "settings",
    [
        {"frame.modulation": "bpsk", "frame.code": "1/2", "channel.ebn0_db": 1.5},
        {"users.count": 2, "users.spreading": 32, "channel.ebn0_db": 4, "channel.model": "flat"},
    ],
    ids=["coded", "spread"],
)
def test_headers_keep_up_with_a_block_that_works_below_the_noise(settings):
    short = {"frame.data_symbols": 256, "frame.training_symbols": 64, "receivers": "iterated-soft"}
    report = run(60, short | settings)
    assert rows(report)[-1]["ber"] > 1e-2
    assert counts(report) == (60, 0, 0)


def test_a_wandering_phase_seldom_slips_a_cycle():
    """A slip costs hundreds of bits. A fit that stops early gives a BER of 0.05."""
    settings = {"channel.linewidth_hz": 30, "receivers": "iterated-soft"}
    assert rows(run(60, settings))[-1]["ber"] < 0.025


def test_a_guess_that_falls_on_zeros_has_no_header():
    """A muted radio gives exact zeros, and a guess may lie just before the signal begins."""
    profile = build_profile({})
    frame, zeros = profile.frame_format(), np.zeros((1, 20_000), np.complex64)
    coarse = Alignment.coarse(
        zeros,
        1,
        0,
        profile.waveform,
        receive_filter(profile.waveform),
        100,
        0,
        frame.packet_symbols,
        2,
    )
    assert read_header(frame, coarse) is None
