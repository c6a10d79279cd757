"""Puts signals through `info`, replays them with its profile, and marks what comes out."""

from pathlib import Path

import numpy as np

import testbed

RATE_HZ = 1e6
RIGHT, UNKNOWN, WRONG = "right", "unknown", "wrong"
ESTIMATES = (
    "symbol_rate_hz",
    "center_offset_hz",
    "rolloff",
    "likely_modulation",
    "turn_per_symbol_deg",
    "frame_period_symbols",
)

# Each field recording's sample rate where its file has none, its symbol rate and its modulation.
# A number after the name is a column.
RECORDINGS = {
    **{f"pluto-qpsk/recording.mat:{column}": (1e6, 250e3, "qpsk") for column in range(4)},
    "pluto-bpsk/clean.npy": (3e6, 750e3, "bpsk"),
    "pluto-bpsk/clipped.npy": (3e6, 750e3, "bpsk"),
    "powder/recording.npy": (250e3, 31250, "qpsk"),
    "hf/4285.wav": (None, 2400, "8psk"),
    "room/front.wav": (None, 4000, "qpsk"),
}
SATELLITES = {
    "wav/il01.wav": (None, 9570, "bpsk"),
    "satellites/gr01.wav": (None, 1196.3, "bpsk"),
    "satellites/ao73.wav": (None, 1202, "bpsk"),
    "satellites/pwsat2.wav": (None, 1196, "bpsk"),
    "satellites/picsat_9k6.wav": (None, 9570, "bpsk"),
}
# Each is easily taken for something else.
HARD_RECORDINGS = {
    "aero/oqpsk.wav": (None, 5250, "oqpsk"),
    "aero/burst.wav": (None, 1200, "bpsk"),
    "hf/hfdl-three.wav": (None, 1800, "bpsk"),
    "hf/hfdl-clipped.wav": (None, 1800, "bpsk"),
    "gsm/c-953.6MHz-1M.cfile": (1e6, 270_833, "gmsk"),
    "gsm/b-953.6MHz-500k.cfile": (5e5, 270_833, "gmsk"),
    "hf/4285-emulated-fading.wav": (None, 2400, "8psk"),
    "pluto-zc/weak-0.npy": (5336e3, 667e3, "qpsk"),
    "reported/dvb-s2/apsk16.ci16": (2e6, 1e6, "16apsk"),
    "reported/oqpsk/take.npy": (1e6, 250e3, "oqpsk"),
}
RECORDINGS |= SATELLITES | HARD_RECORDINGS


def facts_of(samples, is_real=False):
    np.save("take.npy", samples.real if is_real else samples)
    return testbed.info("take.npy", settings={"waveform.sample_rate_hz": RATE_HZ})


def field_facts(field, name):
    """Also the file and the settings that open it."""
    file, _, column = name.partition(":")
    settings = {"capture.variable": "allRxSignals", "capture.channel": column} if column else {}
    if rate_hz := RECORDINGS[name][0]:
        settings["waveform.sample_rate_hz"] = rate_hz
    return testbed.info(field / file, settings=settings), field / file, settings


def replayed(facts, path="take.npy", settings=None):
    """Each frame's symbols, as a replay with the printed profile decides them."""
    Path("mine.yaml").write_text(facts["profile"])
    options = {"profile": "mine.yaml", "export": "out.npz", "force": True}
    testbed.replay(path, settings=settings, receivers=["iterated-soft"], **options)
    with np.load("out.npz") as out:
        return out["decisions"]


def has_layout(facts):
    return "\n  layout:" in (facts["profile"] or "")


def frames_read(decisions, rows):
    """How many of the sent rows came out, at any rotation, and shifted by up to 8 symbols."""

    def likeness(got, row):
        sums = np.correlate(np.pad(np.nan_to_num(got), (8, len(row) + 8)), row)[:17]
        return np.abs(sums).max() / np.vdot(row, row).real

    # Random symbols reach 0.5 at the most, by a shared preamble. One slip costs more than 0.1.
    return sum(any(likeness(got, row) > 0.9 for got in decisions) for row in rows)


def marks(signal, facts):
    """Each estimate's mark. One that the signal does not have is marked only if it is given."""
    rate_hz = RATE_HZ / signal.per_symbol
    truths = {
        "symbol_rate_hz": (rate_hz, 0.001 * rate_hz),
        "center_offset_hz": (signal.centre * RATE_HZ, 0.05 * rate_hz),
        "rolloff": (signal.rolloff, 0.1),
        "likely_modulation": (signal.modulation, None),
        "turn_per_symbol_deg": (abs(signal.turn_deg), None),
        "frame_period_symbols": (signal.period, 1),
    }
    return {
        key: _mark(facts[key], truth, tolerance)
        for key, (truth, tolerance) in truths.items()
        if truth is not None or facts[key] is not None
    }


def _mark(value, truth, tolerance):
    if value is None:
        return UNKNOWN
    is_near = tolerance and truth is not None and abs(value - truth) <= tolerance + 1e-9
    return RIGHT if value == truth or is_near else WRONG


def trial(signal, rng):
    """The marks, with one for the replay where a preamble repeats, and what `info` gave."""
    rows = signal.symbols(rng)
    facts = facts_of(signal.recorded(rng, rows), signal.is_real)
    found = marks(signal, facts)
    if has_layout(facts):
        decisions = replayed(facts)
        is_right = frames_read(decisions, rows) >= 0.9 * len(rows) and len(decisions) <= len(rows)
        found["replay"] = RIGHT if is_right and signal.preamble else WRONG
    elif signal.preamble:
        found["replay"] = UNKNOWN
    return found, facts
