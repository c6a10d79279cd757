"""Frames that users of other tools reported, replayed with only the key that each needs."""

import numpy as np
import pytest

import testbed
from tests.support.product import ROOT, command, rows


@pytest.fixture
def replay(field):
    def replayed(name, **keys):
        folder = field / "reported" / name
        settings = {f"frame.{key}": value for key, value in keys.items()}
        settings |= {"capture.sent": str(folder / "sent.npy"), "receivers": "iterated-soft"}
        return testbed.replay(
            folder / "take.npy", profile=folder / "mine.yaml", settings=settings, export="out.npz"
        ).as_dict()

    return replayed


def outcome(report):
    last = rows(report)[-1]
    return report["packets"]["scored"], last["bit_errors"], last["bits"]


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("barker13-2048", {}, (12, 0, 12 * 4096)),
        ("barker13-87", {}, (60, 0, 60 * 174)),
        ("many-lengths", {"variable_length": True}, (20, 0, 11_596)),
        ("other-mapping", {"mapping": "natural"}, (10, 0, 10_000)),
        ("other-mapping", {"mapping": [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]}, (10, 0, 10_000)),
        ("pi2-bpsk", {"turn_per_symbol_deg": 90}, (10, 0, 5000)),
        ("pi4-qpsk", {"turn_per_symbol_deg": 45}, (10, 0, 10_000)),
        ("differential", {"differential": True}, (10, 0, 9980)),
        ("one-sample-a-symbol", {}, (10, 0, 10_000)),
    ],
)
def test_right_answer(replay, name, keys, expected):
    report = replay(name, **keys)
    assert (outcome(report), report["warnings"]) == (expected, [])
    assert report["signal"]["ebn0_db"] == pytest.approx(20 - 3 * (name != "pi2-bpsk"), abs=1)


def test_a_carrier_that_leaks_is_removed_and_named(replay):
    report = replay("carrier-leak")
    assert (outcome(report), report["warnings"]) == ((10, 0, 10_000), [])
    assert report["signal"]["carrier_leak_db"] == pytest.approx(-6, abs=0.5)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("many-lengths", "frame.variable_length"),
        ("other-mapping", "frame.mapping: natural"),
        ("differential", "frame.differential: true"),
        ("oqpsk", "do not fit the description"),
        ("oqpsk", "the estimates of Eb/N0 and the clock may be false"),
    ],
)
def test_a_warning_says_what_is_amiss(replay, name, advice):
    assert advice in " ".join(replay(name)["warnings"])


def test_nan_leaves_out_symbols_of_its_own_row_alone(replay):
    assert outcome(replay("sent-nan-rows")) == (10, 360, 9200)


def test_frames_cut_short_do_not_pass_a_limit(field):
    folder = field / "reported/many-lengths"
    given = "--profile", folder / "mine.yaml", "--sent", folder / "sent.npy", "--max-ber", 1e-3
    assert command("replay", folder / "take.npy", *given).returncode == 1


def test_lost_samples_cost_one_frame(replay):
    report = replay("lost-samples")
    assert outcome(report) == (9, 0, 9000)
    assert "lost" in " ".join(report["warnings"])


def test_exported_bits_are_those_sent(replay, field):
    replay("other-mapping", mapping="natural")
    sent = np.load(field / "reported/other-mapping/sent.npy")
    assert np.array_equal(np.load("out.npz")["bits"], sent)


def hf(field, name, profile, sent):
    settings = {"capture.sent": str(field / "hf" / sent), "receivers": "iterated-soft"}
    report = testbed.replay(
        field / "hf" / name, profile=profile, settings=settings, export="out.npz"
    )
    return report.as_dict(), np.load("out.npz")


def test_hfdl_bits_obey_its_repetition_code(field):
    """At 300 bit/s each coded bit is sent twice, so a wrong scrambler or layout would show."""
    report, out = hf(field, "hfdl-three.wav", "hfdl-300", "hfdl-three-sent.npy")
    assert outcome(report) == (3, 0, 3 * 2160)
    n, table = np.arange(2160), np.zeros((40, 54), int)
    table[n % 40, (n // 40 - 17 * n) % 54] = n
    coded = out["bits"][:, table[9 * n % 40, n // 40]]
    assert np.array_equal(coded[:, ::2], coded[:, 1::2])
    assert 0 < coded.mean() < 1


@pytest.mark.parametrize(("name", "most"), [("4285.wav", 0), ("4285-emulated-fading.wav", 350)])
@pytest.mark.long(every=2)
def test_stanag_4285(field, name, most):
    _, out = hf(field, name, ROOT / "profiles/stanag-4285.yaml", "4285-sent.npy")
    is_data = np.isnan(np.load(field / "hf/4285-known.npy"))
    decided, sent = out["decisions"][:, is_data], np.load(field / "hf/4285-sent.npy")
    assert decided.shape == (92, 128)
    assert np.count_nonzero(np.abs(decided - sent) > 0.1) <= most
