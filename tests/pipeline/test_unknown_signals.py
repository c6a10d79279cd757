"""What `info` makes of a signal that it is told nothing about."""

import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

import testbed
from tests.pipeline.marking import (
    ESTIMATES,
    HARD_RECORDINGS,
    RATE_HZ,
    RECORDINGS,
    RIGHT,
    SATELLITES,
    WRONG,
    facts_of,
    field_facts,
    has_layout,
    marks,
    replayed,
    trial,
)
from tests.support.product import command, command_json, rows
from tests.support.streams import Generator
from tests.support.unknown import OTHER_SIGNALS, Signal, other_signal, white

SHORT = Signal(data=200, frames=6)
SIGNALS = {
    "back to back": SHORT,
    "bursts": replace(SHORT, modulation="8psk", gap=70.25, rolloff=0.2, frames=8),
    "uneven bursts": replace(SHORT, modulation="bpsk", gap=60, gap_spread=200, esn0_db=12),
    "real audio": replace(SHORT, modulation="16qam", per_symbol=6.125, centre=0.2, is_real=True),
    "rectangular": replace(SHORT, rolloff=None, per_symbol=8),
    "turned forwards": replace(SHORT, turn_deg=45, centre=0.02),
    "turned backwards": replace(SHORT, turn_deg=-45),
    "turned BPSK": replace(SHORT, modulation="bpsk", turn_deg=-90),
    "another kind of preamble": replace(SHORT, preamble_kind="bpsk", preamble=64, data=700),
    "pilots": replace(SHORT, pilots=12, gap=50),
    "no preamble": replace(SHORT, modulation="64qam", preamble=0, data=600, esn0_db=30),
}


def rng(seed=0):
    return np.random.default_rng(seed)


def given(facts):
    return {key: facts[key] for key in (*ESTIMATES, "profile") if facts[key] is not None}


@pytest.mark.parametrize("name", SIGNALS)
def test_the_estimates_are_right_and_the_profile_replays(name):
    found, facts = trial(SIGNALS[name], rng())
    assert found == dict.fromkeys(found, RIGHT), given(facts)
    assert has_layout(facts) == bool(SIGNALS[name].preamble)


def test_a_narrow_rectangular_pulse_is_not_read_at_a_harmonic():
    signal = replace(SHORT, modulation="16qam", rolloff=None, per_symbol=30, gap=300, esn0_db=25)
    draft = yaml.safe_load(facts_of(signal.recorded(rng()))["profile"])
    assert draft["waveform"]["symbol_rate_hz"] == pytest.approx(RATE_HZ / 30, rel=1e-3)


def test_a_weak_signal_gives_only_guesses():
    signal = Signal("16qam", esn0_db=6, preamble=0, frames=20)
    facts = facts_of(signal.recorded(rng()))
    assert WRONG not in marks(signal, facts).values()
    assert facts["likely_modulation"] is facts["symbol_rate_hz"] is None
    guessed_hz = yaml.safe_load(facts["profile"])["waveform"]["symbol_rate_hz"]
    assert guessed_hz == pytest.approx(RATE_HZ / signal.per_symbol, rel=1e-3)
    assert "modulation: qpsk  # A guess" in facts["profile"]


def test_a_strong_late_echo_gives_no_false_rolloff():
    signal = replace(SHORT, rolloff=0.5, echo=-0.5, echo_symbols=2.8, frames=30)
    found = marks(signal, facts_of(signal.recorded(rng())))
    assert found["likely_modulation"] == RIGHT
    assert WRONG not in found.values()


def test_one_spacing_is_no_period():
    signal = replace(SHORT, frames=2, data=600, gap=100)
    facts = facts_of(signal.recorded(rng()))
    assert facts["frame_period_symbols"] is None
    assert len(replayed(facts)) == 2


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.long] * (n == "two tones")) for n in OTHER_SIGNALS],
)
def test_other_signals_give_no_estimate(name):
    assert given(facts_of(other_signal(rng(), name))) == {}


@pytest.mark.parametrize(
    "samples",
    [np.zeros(5000), np.ones(5000), np.full(5000, np.nan), SHORT.recorded(rng())[200:400], [1, 1j]],
    ids=["zeros", "constant", "NaN", "46 symbols", "two samples"],
)
def test_too_little_gives_no_estimate(samples):
    assert given(facts_of(np.asarray(samples, np.complex64))) == {}


def test_damaged_samples_and_any_scale_are_borne():
    samples = SHORT.recorded(rng()) * np.float32(1e-12)
    samples[[900, 3000]] = np.nan, np.inf
    assert set(marks(SHORT, facts_of(samples)).values()) == {RIGHT}


def test_the_printed_profile_replays_as_it_stands():
    np.save("a: b #.npy", SHORT.recorded(rng()))
    text = command("info", "a: b #.npy").stdout
    assert "stand-in" in text
    Path("mine.yaml").write_text(text[text.index("# A profile") :])
    report = command_json("replay", "a: b #.npy", "--profile", "mine.yaml")
    assert report["packets"]["detected"] == SHORT.frames


def test_without_a_sample_rate_no_frequency_is_made_up():
    np.save("take.npy", SHORT.recorded(rng()))
    facts = json.loads(json.dumps(testbed.info("take.npy"), allow_nan=False))
    assert facts["symbol_rate_hz"] is facts["center_offset_hz"] is None
    assert facts["likely_samples_per_symbol"] == pytest.approx(SHORT.per_symbol, rel=1e-3)


def test_the_text_says_what_is_not_known():
    np.save("take.npy", white(rng(), 5000))
    lines = [line.split(None, 1) for line in command("info", "take.npy").stdout.splitlines()]
    assert ["symbol_rate_hz", "not known"] in lines


def test_a_huge_file_takes_little_memory():
    samples, count = SHORT.recorded(rng()), 2**27
    with Path("huge.cf32").open("wb") as file:
        file.truncate(8 * count)
        file.seek(8 * count // 2)
        samples.tofile(file)
    tracemalloc.start()
    try:
        facts = testbed.info("huge.cf32", settings={"waveform.sample_rate_hz": RATE_HZ})
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert marks(SHORT, facts)["symbol_rate_hz"] == RIGHT
    assert peak_bytes < 150e6


@pytest.mark.parametrize(
    ("name", "period_symbols", "frames"),
    [
        ("pluto-qpsk/recording.mat:0", 8360, 3),
        ("pluto-bpsk/clipped.npy", 130, 24),
    ],
)
@pytest.mark.long(every=2)
def test_real_recordings_replay_from_the_printed_profile(field, name, period_symbols, frames):
    facts, path, settings = field_facts(field, name)
    _, rate_hz, modulation = RECORDINGS[name]
    assert facts["symbol_rate_hz"] == pytest.approx(rate_hz, rel=1e-3)
    assert facts["likely_modulation"] == modulation
    assert facts["frame_period_symbols"] == pytest.approx(period_symbols, abs=0.5)
    assert len(replayed(facts, path, settings)) == frames


def test_a_preamble_that_repeats_within_itself_does_not_pull_the_clock(field):
    facts = field_facts(field, "hf/4285.wav")[0]
    assert (facts["likely_modulation"], facts["frame_period_symbols"]) == ("8psk", 256)


@pytest.mark.parametrize("name", HARD_RECORDINGS)
@pytest.mark.long(every=10)
def test_nothing_false_is_stated(field, name):
    facts, (_, rate_hz, modulation) = field_facts(field, name)[0], HARD_RECORDINGS[name]
    assert facts["symbol_rate_hz"] in (None, pytest.approx(rate_hz, rel=2e-3))
    assert facts["likely_modulation"] in (None, modulation)


@pytest.mark.parametrize("name", SATELLITES)
@pytest.mark.long(every=3)
def test_a_satellites_draft_gives_a_clean_constellation(field, name):
    facts, path, _ = field_facts(field, name)
    assert facts["symbol_rate_hz"] == pytest.approx(SATELLITES[name][1], rel=1e-3)
    Path("mine.yaml").write_text(facts["profile"])
    report = testbed.replay(path, profile="mine.yaml").as_dict()
    assert report["stream"]["symbols"] > 1400
    assert rows(report)[-1]["evm_db"] < -9


@pytest.mark.parametrize("modulation", ["oqpsk", "gmsk"])
def test_an_offset_signal_is_drafted_as_one(modulation):
    generator = Generator(modulation, per_symbol=8, ebn0_db=18)
    draft = yaml.safe_load(facts_of(generator.stream(rng(), 5000)[0])["profile"])
    assert draft["frame"] == {"modulation": modulation, "stream": True}
    assert draft["waveform"]["symbol_rate_hz"] == pytest.approx(RATE_HZ / 8, rel=1e-3)


@pytest.mark.parametrize(
    ("folder", "frames"),
    [("barker13-87", 60), ("many-lengths", 20), ("pi4-qpsk", 10), ("one-sample-a-symbol", 10)],
)
def test_reported_frames_replay_from_the_printed_profile(field, folder, frames):
    path = field / "reported" / folder / "take.npy"
    assert len(replayed(testbed.info(path), path)) == frames


def test_real_recordings_of_other_things_name_no_constellation(field):
    assert given(testbed.info(field / "pluto-bpsk/empty.npy")) == {}
    assert testbed.info(field / "sigmf/dmr_call_48k")["likely_modulation"] is None
