"""Frames of every kind from an independent transmitter. `benchmarks.described_frames` runs more."""

import numpy as np
import pytest
import yaml

from tests.support.described import barker_failures, exported_bits, faults, random_faults
from tests.support.product import errors, replay_samples
from tests.support.random_frames import BARKER_13, Air, barker_frame, gray_frame, m_sequence, sent

LONG_SEEDS = [pytest.param(seed, marks=pytest.mark.long) for seed in range(12, 30)]


# The last five have a long chirp, whose delay and carrier are hard to tell apart.
@pytest.mark.parametrize("seed", [*range(12), *LONG_SEEDS, 277, 301, 342, 390, 407])
def test_a_random_frame_decodes_exactly(seed):
    assert random_faults(seed) is None


def test_barker_13_locks_at_15_db():
    cases = [("bpsk", 87), ("qpsk", 87), ("qpsk", 500), ("8psk", 87), ("16qam", 87)]
    failures = [
        barker_failures(seed, *case, has_gaps, frames=20)
        for seed, case in enumerate(cases)
        for has_gaps in (False, True)
    ]
    assert sum(failures) <= 1


@pytest.mark.parametrize("seed", [5, 9, 12])
@pytest.mark.long(every=3)
def test_a_wider_window_keeps_the_phase_that_barker_13_gave(seed):
    assert barker_failures(seed, "8psk", 2048, has_gaps=True) == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long(every=3)
def test_the_data_fixes_the_carrier_that_a_chirp_leaves_open(seed):
    chirp = np.exp(-1j * np.pi * np.arange(64) ** 2 / 64)
    frame = gray_frame("8psk").add({"known": "zadoff-chu-64"}, chirp).with_data(300)
    rng = np.random.default_rng(seed)
    air = Air(esn0_db=20, carrier_per_symbol=rng.uniform(-0.03, 0.03))
    samples, bits = sent(rng, frame, air, [50 * (seed % 2)] * 8)
    got = exported_bits(samples, {"frame": frame.keys, "waveform": air.keys()})[1]
    assert np.mean(np.not_equal(got, bits)) < 1e-3


@pytest.mark.parametrize(("repeats", "seed"), [(2, 0), (2, 4), (3, 1)])
def test_a_preamble_that_repeats_is_not_found_early_for_the_rhythms_sake(repeats, seed):
    """The second frame would lie midway between the others, were it one repeat earlier."""
    part, air = {"known": "barker-13", "repeat": repeats}, Air(esn0_db=25, taps=(1, 0.5j))
    frame = gray_frame("qpsk").add(part, np.tile(BARKER_13, repeats)).with_data(200)
    samples, bits = sent(np.random.default_rng(seed), frame, air, [100, 113, 87])
    got = exported_bits(samples, {"frame": frame.keys, "waveform": air.keys()})[1]
    assert faults(got, bits) is None


def test_noise_holds_no_barker_frame():
    frame, air = barker_frame("qpsk", 87), Air()
    samples = air.carry(np.random.default_rng(0), np.zeros(100_000))
    assert exported_bits(samples, {"frame": frame.keys, "waveform": air.keys()})[1] == []


def with_preamble(modulation, data_symbols=300):
    part = {"known": "m-sequence", "polynomial": [6, 1, 0]}
    return gray_frame(modulation).add(part, m_sequence(6, 1)).with_data(data_symbols)


@pytest.mark.parametrize("gap", [0, 3, 100])
def test_frames_end_in_silence_or_at_the_next_preamble(gap):
    frame, air = with_preamble("qpsk"), Air(esn0_db=20, taps=(1, 0.4j), carrier_per_symbol=0.01)
    samples, bits = sent(
        np.random.default_rng(gap), frame, air, [gap] * 5, [363, 90, 200, 362, 130]
    )
    profile = {"frame": frame.keys | {"variable_length": True}, "waveform": air.keys()}
    assert faults(exported_bits(samples, profile)[1], bits) is None


def advice(frame, **wrong_keys):
    """The warnings for a profile with these keys, and the errors once their advice is taken."""
    air = Air(esn0_db=30)
    samples, bits = sent(np.random.default_rng(1), frame, air, [50] * 4)
    np.save("sent.npy", bits)
    settings = {"capture.sent": "sent.npy", "receivers": "iterated-soft"}
    profile = {"frame": frame.keys | wrong_keys, "waveform": air.keys()}
    (text,) = (
        w for w in replay_samples(samples, settings, profile=profile)["warnings"] if "Set " in w
    )
    typed = text.split("Set ")[1].removesuffix(".").replace(" and ", "\n")
    report = replay_samples(samples, settings | yaml.safe_load(typed), profile=profile)
    assert (report["packets"]["scored"], report["warnings"]) == (4, [])
    return text, errors(report)[-1]


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_the_mapping_that_the_sent_bits_fit_is_named(modulation):
    frame = with_preamble(modulation)
    frame.points = np.roll(frame.points, 1) if len(frame.points) > 2 else -frame.points
    assert advice(frame)[1] == 0


@pytest.mark.parametrize("turn_deg", [90, -45, 180])
def test_the_rotation_that_the_sent_bits_fit_is_named(turn_deg):
    frame = with_preamble("qpsk")
    frame.points = frame.points * np.exp(1j * np.radians(turn_deg))
    text, left = advice(frame)
    assert (f"frame.rotation_deg: {turn_deg}." in text, left) == (True, 0)


@pytest.mark.parametrize("was_differential", [False, True])
def test_differential_coding_is_named(was_differential):
    frame = with_preamble("qpsk")
    frame.sectors = 4 * was_differential
    text, left = advice(frame, differential=not was_differential)
    assert ("frame.differential" in text, left) == (True, 0)


def test_sent_bits_may_have_a_frame_in_each_column():
    frame, air = with_preamble("qpsk"), Air(esn0_db=30)
    samples, bits = sent(np.random.default_rng(1), frame, air, [50] * 10)
    bits[2][:7] ^= 1
    np.savetxt("sent.csv", np.transpose(bits), "%d", ",")
    profile = {"frame": frame.keys, "waveform": air.keys()}
    report = replay_samples(samples, {"capture.sent": "sent.csv"}, profile=profile)
    assert (report["packets"]["scored"], errors(report)[-1]) == (10, 7)


def test_a_short_frame_is_trained_by_the_next_preamble_only_where_it_follows(monkeypatch):
    from testbed.sync.described import reader

    closings, real = [], reader.closing_symbols
    monkeypatch.setattr(
        reader, "closing_symbols", lambda *given: closings.append(found := real(*given)) or found
    )
    frame, air = with_preamble("qpsk", 100), Air(esn0_db=9, taps=(1, 0, 0.7j))
    samples, _ = sent(np.random.default_rng(2), frame, air, [0, 0, 1, 0, 40])
    replay_samples(samples, profile={"frame": frame.keys, "waveform": air.keys()}, workers=1)
    assert [*map(len, closings)] == [63, 0, 63, 0, 0]
