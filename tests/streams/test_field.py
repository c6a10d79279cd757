"""Real streams, offset signals and odd rates. Each signal's own code has proved its bits."""

import numpy as np
import pytest

import testbed
from tests.support.product import rows


@pytest.fixture
def replay(field):
    def replayed(recording, profile, sent, **keys):
        folder = (field / recording).parent
        settings = {key.replace("__", "."): value for key, value in keys.items()}
        settings["capture.sent"] = sent if sent.startswith("prbs") else str(folder / sent)
        options = {"profile": folder / profile, "receivers": "iterated-search"}
        return testbed.replay(field / recording, settings=settings, **options).as_dict()

    return replayed


def outcome(report):
    return report["packets"]["scored"], rows(report)[-1]["bit_errors"]


def stream_of(path, rate_hz, centre_hz):
    """Its symbols as ±1, from an export's rows."""
    settings = {"frame": {"stream": True, "modulation": "bpsk"}, "receivers": "iterated-search"}
    settings["waveform"] = {"symbol_rate_hz": rate_hz, "center_offset_hz": centre_hz}
    testbed.replay(path, settings=settings, export="out.npz")
    with np.load("out.npz") as out:
        bits = [row[:count] for row, count in zip(out["bits"], out["bit_count"], strict=True)]
    return 1 - 2.0 * np.concatenate(bits)


def least_errors(symbols, row):
    """At any place, and with either sign."""
    row = np.nan_to_num(row.real)
    return round(
        (np.count_nonzero(row) - np.abs(np.correlate(np.pad(symbols, (0, len(row))), row)).max())
        / 2
    )


@pytest.mark.parametrize(
    ("name", "rate_hz", "centre_hz", "frames"),
    [("gr01", 1200, 1500, 1), ("pwsat2", 1200, 1500, 4), ("picsat_9k6", 9600, 12000, 57)],
)
@pytest.mark.long(every=2)
def test_a_satellite_as_a_stream(field, name, rate_hz, centre_hz, frames):
    symbols = stream_of(field / f"satellites/{name}.wav", rate_hz, centre_hz)
    sent = np.load(field / f"satellites/{name}-symbols.npy")
    assert [least_errors(symbols, row) for row in sent] == [0] * frames


def test_a_differential_satellite_as_a_stream(field):
    symbols = stream_of(field / "satellites/ao73.wav", 1200, 1100)
    changes = 2 * np.load(field / "satellites/ao73-changes.npy") - 1
    assert least_errors(symbols[1:] * symbols[:-1], changes) <= 2


@pytest.mark.parametrize(
    ("recording", "profile", "sent", "frames"),
    [
        ("aero/oqpsk.wav", "oqpsk.yaml", "oqpsk-sent.npy", 19),
        ("pluto-zc/clean-0.npy", "mine.yaml", "sent.npy", 2),
        ("pluto-zc/weak-0.npy", "mine.yaml", "sent.npy", 2),
        ("pluto-zc/strong-0.npy", "mine.yaml", "sent.npy", 3),
        ("loudspeaker/psk_sig.mat", "psk_sig.yaml", "psk_sig-sent.npy", 1),
        ("reported/gmsk/take.cf32", "mine.yaml", "sent.npy", 14),
        ("reported/differential-sync/dbpsk.cf32", "dbpsk.yaml", "sent.npy", 19),
        ("reported/differential-sync/dqpsk.cf32", "dqpsk.yaml", "framed.bin", 19),
        ("reported/two-modulations/take.ci16", "mine.yaml", "payload.npy", 12),
    ],
)
def test_every_frame_comes_without_errors(replay, recording, profile, sent, frames):
    report = replay(recording, profile, sent)
    assert (report["packets"]["detected"], *outcome(report)) == (frames, frames, 0)


def test_offset_qpsk_needs_only_its_name(replay):
    report = replay("reported/oqpsk/take.npy", "mine.yaml", "sent.npy", frame__modulation="oqpsk")
    assert outcome(report) == (report["packets"]["detected"], 0)
    assert rows(report)[-1]["bits"] > 1000


@pytest.mark.parametrize(
    ("cell", "recording", "keys", "bursts", "most"),
    [
        ("b", "b-953.6MHz-500k", {}, 251, 0),
        ("c", "c-953.6MHz-1M", {"waveform__sample_rate_hz": 1e6}, 133, 0),
        ("d", "c-953.6MHz-1M", {"waveform__sample_rate_hz": 1e6}, 128, 10),
    ],
)
def test_a_gsm_cell(replay, field, cell, recording, keys, bursts, most):
    keys = keys | {"waveform__center_offset_hz": 4e5 * (cell == "d")}
    scored = errors = 0
    for kind in ("normal", "dummy", "sch"):
        profile = "normal5.yaml" if (cell, kind) == ("d", "normal") else f"{kind}.yaml"
        report = replay(f"gsm/{recording}.cfile", profile, f"{cell}-{kind}-sent.npy", **keys)
        scored, errors = np.add((scored, errors), outcome(report))
        marked = np.loadtxt(field / f"gsm/{cell}-{kind}-starts.txt", ndmin=2)
        assert report["packets"]["detected"] <= len(marked)
    assert scored >= bursts
    assert errors <= most


def test_the_bundled_gsm_profile_reads_a_real_cell(field):
    settings = {
        "waveform.sample_rate_hz": 5e5,
        "capture.sent": str(field / "gsm/b-normal-sent.npy"),
    }
    report = testbed.replay(field / "gsm/b-953.6MHz-500k.cfile", profile="gsm", settings=settings)
    scored, errors = outcome(report.as_dict())
    assert scored >= len(np.load(field / "gsm/b-normal-sent.npy"))
    assert errors == 0


@pytest.mark.parametrize("name", ["16qam", "8psk"])
def test_the_samples_tell_the_level_of_known_symbols(replay, name):
    recording, sent = f"reported/known-level/{name}.ci16", f"{name}-sent.npy"
    typed = replay(recording, f"{name}-integers.yaml", sent)
    assert outcome(typed) == (typed["packets"]["detected"], 0)
    esn0_db = typed["signal"]["ebn0_db"] + 10 * np.log10(typed["signal"]["bits_per_symbol"])
    assert esn0_db == pytest.approx(-rows(typed)[-1]["evm_db"], abs=0.4)
    assert not typed["warnings"]


def test_pilots_of_another_level_among_apsk(replay):
    report = replay("reported/dvb-s2/apsk16.ci16", "apsk16.yaml", "apsk16-sent.npy")
    assert rows(report)[-1]["bit_errors"] <= 4
    assert all("No frame matched rows 0 and 7" in each for each in report["warnings"])  # Cut off.


@pytest.mark.parametrize(
    ("recording", "sent"),
    [
        ("tutorial-stream/take.cf32", "sent.bin"),
        ("pn9/take.ci16", "prbs-9"),
        ("pn9/take.ci16", "pn9.txt"),
    ],
)
def test_a_stream_against_its_pattern(replay, recording, sent):
    report = replay(f"reported/{recording}", "mine.yaml", sent)
    stream, last = report["stream"], rows(report)[-1]
    assert (last["bit_errors"], stream["slips"], stream["lock_losses"]) == (0, 0, 0)
    assert last["bits"] > 0.95 * 2 * stream["symbols"]
    assert stream["locked_share"] > 0.95


def test_a_narrow_signal_in_a_wide_band_has_its_centre_named(replay):
    files = "reported/narrow-in-wide/b2400.cu8", "b2400.yaml", "b2400-sent.npy"
    assert "center_offset_hz=113" in " ".join(replay(*files)["warnings"])
    assert outcome(replay(*files, waveform__center_offset_hz=113e3)) == (2, 0)


@pytest.mark.parametrize("centre_hz", [450e3, -450e3])
def test_an_inverted_spectrum_is_named_on_either_side(replay, centre_hz):
    files = "reported/inverted/qpsk-sync.cs8", "qpsk-sync.yaml", "sent.npy"
    assert "--swap-iq" in " ".join(replay(*files, waveform__center_offset_hz=centre_hz)["warnings"])
