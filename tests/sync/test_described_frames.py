from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.captures import recording
from tests.support.other_radio import OtherRadio, known_pattern
from tests.support.outside import assert_count_near, noise, qpsk_ber
from tests.support.product import command, command_json, counts, errors, replay_samples, rows

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
QAM = (np.arange(-3, 4, 2)[:, None] + 1j * np.arange(-3, 4, 2)).ravel() / np.sqrt(10)
ECHOES = (0.5, 1, -0.5j, 0, 0.3)
LAYOUTS = {
    "preamble": (1000, range(100)),
    "short preamble": (2500, range(32)),
    "pilots": (3000, range(0, 3000, 10)),
    "sparse pilots": (4000, range(5, 4000, 32)),
    "both": (1500, [*range(48), *range(60, 1500, 20)]),
    "midamble": (300, range(130, 170)),
    "two ends": (2000, [*range(40), *range(1960, 2000)]),
}


def prepared(layout="preamble", points=QPSK, seed=0, **radio):
    rng, radio = np.random.default_rng(seed), OtherRadio(**radio)
    known = known_pattern(rng, points, *LAYOUTS[layout]) if isinstance(layout, str) else layout
    samples, symbols, starts = radio.send(rng, known, points)
    np.save("sent.npy", symbols)
    return samples, radio.settings(known) | {"capture.sent": "sent.npy"}, symbols, starts


def assert_decodes(samples, settings, symbols, starts):
    report = replay_samples(samples, settings, export="out.npz")
    assert counts(report)[::2] == (len(starts), 0)
    assert [errors(report, name)[-1] for name in report["receivers"]] == [0, 0, 0]
    out = np.load("out.npz")
    assert np.allclose(out["decisions"], symbols, atol=1e-5)
    assert np.vdot(symbols, out["soft"]).real / symbols.size == pytest.approx(1, abs=0.07)
    reach = 0.6 + 0.25 * settings["waveform.sample_rate_hz"] / 1e5
    assert np.abs(out["start_sample"] - starts).max() <= reach
    return report


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("carrier", [-0.04, 0.013])
@pytest.mark.long(every=3)
def test_known_symbols_may_lie_anywhere(layout, carrier):
    report = assert_decodes(*prepared(layout, taps=ECHOES, carrier_per_symbol=carrier, ppm=50))
    assert report["signal"]["carrier_offset_hz"] == pytest.approx(carrier * 1e5, abs=10)
    assert report["warnings"] == []


@pytest.mark.parametrize(
    "radio",
    [
        {"per_symbol": 2},
        {"per_symbol": 2, "rolloff": 1},
        {"per_symbol": 2.37, "rolloff": 0.15},
        {"per_symbol": 41.7},
        {"ppm": 200},
        {"ppm": -200, "per_symbol": 2},
        {"gap_symbols": 0, "frames": 12, "taps": ECHOES},
        {"esn0_db": 200},
    ],
    ids=str,
)
@pytest.mark.long(every=2)
def test_rates_clocks_and_spacing(radio):
    assert_decodes(*prepared("short preamble", **radio))


@pytest.mark.parametrize("damage", ["off centre", "real", "settling", "clipped", "dc", "tiny"])
def test_what_real_receivers_do_to_a_signal(damage):
    samples, settings, *rest = prepared(per_symbol=8, esn0_db=25)
    n = np.arange(len(samples))
    if damage in ("off centre", "real"):
        samples = samples * np.exp(2j * np.pi * 0.2 * n)
        settings["waveform.center_offset_hz"] = 160e3
    samples = {
        "real": samples.real,
        "settling": samples * (1 + 6 * np.exp(-n / 2500)),
        "clipped": samples.view(float).clip(-0.6, 0.6).view(complex),
        "dc": samples + 3 - 2j,
        "tiny": samples * 1e-20,
    }.get(damage, samples)
    assert_decodes(samples, settings, *rest)


def test_qam_while_the_gain_settles():
    samples, settings, *rest = prepared(points=QAM, esn0_db=27, taps=ECHOES)
    samples *= 1 - 0.6 * np.exp(-np.arange(len(samples)) / 3000)
    assert_decodes(samples, settings | {"frame.modulation": "16qam"}, *rest)


@pytest.mark.parametrize(
    "training",
    [
        np.tile([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], 2),
        np.tile(QPSK[[0, 3, 3, 1, 2, 0, 1, 1]], 20),
        np.r_[np.tile([1, -1], 16), [1, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1], np.ones(5)],
        np.exp(-1j * np.pi * 25 * np.arange(63) * np.arange(1, 64) / 63),
        np.exp(-1j * np.pi * np.arange(64) ** 2 / 64),
    ],
    ids=["barker twice", "period 8", "dotting", "zadoff-chu", "chirp"],
)
def test_training_with_poor_correlation(training):
    assert_decodes(*prepared(np.r_[training, np.full(500, np.nan)], carrier_per_symbol=0.02))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("layout", ["two ends", "midamble", "pilots"])
@pytest.mark.long(every=5)
def test_dense_constellations_lock_from_few_known_symbols(layout, seed):
    """Noise alone makes almost no errors here, and a wrong carrier spoils a whole frame."""
    rng = np.random.default_rng(seed)
    name, points = [("8psk", np.exp(2j * np.pi * np.arange(8) / 8)), ("16qam", QAM)][seed % 2]
    radio = {"taps": (1, *noise(rng, 2, 0.1)), "esn0_db": 25, "ppm": rng.uniform(-200, 200)}
    samples, settings, *_ = prepared(
        layout, points, seed, carrier_per_symbol=rng.uniform(-0.04, 0.04), **radio
    )
    report = replay_samples(samples, settings | {"frame.modulation": name})
    assert report["packets"]["detected"] == 4
    assert rows(report)[-1]["ber"] < 1e-3


def test_a_long_preamble_allows_a_long_channel():
    rng = np.random.default_rng(1)
    known = known_pattern(rng, QPSK, 3400, range(900))
    radio = {"taps": tuple(noise(rng, 60)), "esn0_db": 16, "per_symbol": 2, "frames": 3}
    samples, settings, *_ = prepared(known, **radio)
    report = replay_samples(samples, settings | {"frame.max_delay_symbols": 64})
    assert (report["packets"]["detected"], errors(report)[-1]) == (3, 0)


def test_a_short_preamble_is_found_on_two_equal_paths():
    assert_decodes(*prepared("short preamble", taps=(1, -0.95j), rolloff=0.2))


def test_the_ber_is_that_of_theory_on_a_flat_channel():
    samples, settings, *_ = prepared(esn0_db=9, frames=40, ppm=30)
    last = rows(replay_samples(samples, settings))[-1]
    assert last["bits"] == 40 * 1800
    assert_count_near(last["bit_errors"], qpsk_ber(9 - 3.01) * last["bits"], 0.2)


def test_passes_help_on_severe_multipath():
    taps = tuple(noise(np.random.default_rng(1), 14))
    samples, settings, *_ = prepared(esn0_db=12, frames=20, taps=taps)
    wrong = errors(replay_samples(samples, settings))
    assert wrong[-1] < wrong[0] / 5


def test_without_the_sent_symbols_there_is_evm_and_no_ber():
    samples, settings, *_ = prepared(esn0_db=11, taps=ECHOES)
    del settings["capture.sent"]
    first, second, *_, last = rows(replay_samples(samples, settings))
    assert last["ber"] is last["bit_errors"] is None
    assert last["evm_db"] < first["evm_db"]
    assert second["changed_share"] > last["changed_share"]


def test_bits_score_like_symbols_and_the_wrong_ones_give_no_ber():
    samples, settings, symbols, _ = prepared(esn0_db=8)
    data, expected = symbols[:, 100:], errors(replay_samples(samples, settings))
    bits = np.stack([data.imag < 0, data.real < 0], axis=-1).astype(np.uint8)
    for same in (bits.ravel(), np.sign(data.real) + 1j * np.sign(data.imag)):
        np.save("sent.npy", same)
        assert errors(replay_samples(samples, settings)) == expected
    np.save("sent.npy", data[:, ::-1])
    report = replay_samples(samples, settings)
    assert errors(report)[-1] is None
    assert "do not resemble" in report["warnings"][0]


def test_qpsk_on_the_axes_is_noticed_and_can_be_described():
    samples, settings, *rest = prepared(points=1j ** np.arange(4))
    unscored = settings | {"capture.sent": None}
    assert "rotation_deg" in replay_samples(samples, unscored)["warnings"][0]
    assert_decodes(samples, settings | {"frame.rotation_deg": 45}, *rest)


def test_cut_and_damaged_frames_cost_only_themselves_wherever_chunks_end(monkeypatch):
    samples, settings, _, starts = prepared(frames=14, gap_symbols=0)
    samples[int(starts[5]) + 2000] = np.nan
    samples = samples[int(starts[0]) + 40 : int(starts[-1]) + 2000]
    whole = replay_samples(samples, settings)
    assert [whole["packets"][key] for key in ("detected", "truncated", "damaged")] == [11, 2, 1]
    assert errors(whole)[-1] == 0
    monkeypatch.setattr(recording, "CHUNK_SAMPLES", 1777)
    assert replay_samples(samples, settings) == whole


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.long(every=3)
def test_noise_tones_and_other_data_hold_no_frames(layout):
    rng = np.random.default_rng(9)
    other = OtherRadio(frames=1).send(rng, np.full(20_000, np.nan), QPSK)[0]
    tone = 30 * np.exp(0.01j * np.arange(50_000)) + noise(rng, 50_000)
    report = replay_samples(np.r_[noise(rng, 50_000), other, tone], prepared(layout)[1])
    assert counts(report)[::2] == (0, 0)


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        (np.ones(50), "no NaN"),
        (np.r_[1, 1, np.full(50, np.nan)], "at least 12"),
        (np.full((3, 50), np.nan), "vector"),
        (np.array(["a"]), "numbers"),
    ],
)
def test_a_bad_description_names_its_cause(known, cause):
    with pytest.raises(testbed.InputError, match=cause):
        replay_samples(np.ones(100), OtherRadio().settings(known))


@pytest.mark.parametrize(("column", "frames"), list(enumerate([3, 4, 4, 3])))
@pytest.mark.long(every=3)
def test_real_pluto_qpsk(field, column, frames):
    folder = field / "pluto-qpsk"
    pattern = ", ".join(f"{z:.0f}" for z in np.load(folder / "known.npy")[:18] * 2**0.5)
    Path("p.yaml").write_text(
        f"frame:\n  layout:\n    - {{known: [{pattern}], repeat: 50}}\n    - data: 3722\n"
        "waveform:\n  sample_rate_hz: 1e6\n  symbol_rate_hz: 250e3\n  rolloff: 0.6\n"
    )
    options = ["--profile", "p.yaml", "--export", "out.npz", "--sent", folder / "data.npy"]
    report = command_json("replay", folder / "recording.mat", "--channel", column, *options)
    assert (report["packets"]["detected"], errors(report)[-1]) == (frames, 0)
    out = np.load("out.npz")
    assert np.allclose(out["decisions"][:, -3719:], np.load(folder / "data.npy")[column])
    assert column or np.allclose(out["start_sample"], [33023, 66463, 99903], rtol=0, atol=1)


@pytest.mark.parametrize(("name", "frames"), [("clean", 62), ("clipped", 24), ("empty", 0)])
def test_real_pluto_bpsk(field, name, frames):
    folder = field / "pluto-bpsk"
    rest = "".join(str(int(z.real < 0)) for z in np.load(folder / "known.npy")[13:56])
    Path("p.yaml").write_text(
        f"frame:\n  modulation: bpsk\n  layout:\n    - known: barker-13\n    - bits: {rest}\n"
        "    - data: 64\n"
        "waveform:\n  sample_rate_hz: 3e6\n  symbol_rate_hz: 750e3\n  rolloff: 0.35\n"
    )
    done = command("replay", folder / f"{name}.npy", "--profile", "p.yaml", "--export", "out.npz")
    decisions = np.load("out.npz")["decisions"]
    assert decisions.shape == (frames, 120)
    assert np.allclose(decisions[:, 56:], np.load(folder / "data.npy"))
    said = {"clean": "", "clipped": "converter's limit", "empty": "a tone near -2,"}[name]
    assert said in done.stderr
    assert bool(said) == bool(done.stderr)
