"""Scoring a described frame against `--sent`."""

from pathlib import Path

import numpy as np
import pytest

import testbed
from tests.support.damage import described_frames
from tests.support.outside import qpsk
from tests.support.product import rows


def scored_against(change, length=164, frames=4, **options):
    clean = described_frames(length=length, frames=frames)
    np.save("sent.npy", change(np.load("sent.npy")[:, 64:]))
    return clean.replay(clean.samples, **options)


def last(report):
    row = rows(report)[-1]
    return report["packets"]["scored"], row["bit_errors"], row["bits"]


def test_nan_in_one_row_leaves_out_only_those_symbols():
    def change(sent):
        sent[0, 20:], sent[1:, 90:] = np.nan, -sent[1:, 90:]
        return np.vstack([np.full(100, np.nan), sent[::-1]])

    report = scored_against(change)
    assert last(report) == (4, 3 * 20, 40 + 3 * 200)
    assert not any("--sent" in warning for warning in report["warnings"])


def test_rows_that_no_frame_matched_are_named_but_copies_are_not():
    unrelated = qpsk(np.random.default_rng(9), (2, 100))
    report = scored_against(lambda sent: np.vstack([unrelated[:1], sent, sent[:1], unrelated[1:]]))
    assert last(report) == (4, 0, 800)
    assert rows(report)[-1]["packet_error_rate"] == 0
    (warning,) = report["warnings"]
    assert warning.startswith("No frame matched rows 0 and 6 of --sent, counting")


def test_of_many_such_rows_the_first_are_named():
    unrelated = qpsk(np.random.default_rng(9), (25, 100))
    (warning,) = scored_against(lambda sent: np.vstack([sent, unrelated]))["warnings"]
    assert "22 and 23 of --sent, nor 5 more" in warning


def test_a_frame_that_matches_no_row_is_named_and_fails_if_a_row_is_left_over():
    def change(sent):
        sent[2] = qpsk(np.random.default_rng(9), 100)
        return sent

    report = scored_against(change, packets_csv="p.csv")
    assert last(report) == (3, 0, 600)
    assert rows(report)[-1]["packet_error_rate"] == 0.25
    assert report["warnings"][0].startswith("No row of --sent matches 1 frame (at sample 2530)")
    assert [row[-1] == "," for row in Path("p.csv").read_text().split()[1:]] == [0, 0, 1, 0]
    assert rows(scored_against(lambda sent: sent[:3]))[-1]["packet_error_rate"] == 0


@pytest.mark.parametrize("count", [1, 2000])
def test_unrelated_rows_give_no_ber_however_many_there_are(count):
    report = scored_against(lambda _: qpsk(np.random.default_rng(9), (count, 16)), length=80)
    assert last(report) == (0, None, None)
    assert "do not resemble --sent" in report["warnings"][0]


def test_a_few_matches_among_many_frames_count_only_if_they_are_no_flukes():
    assert last(scored_against(lambda sent: sent[:2], frames=22))[0] == 2
    assert last(scored_against(lambda sent: sent[:2, -6:], frames=22))[0] == 0


def test_short_rows_are_still_found_among_2000():
    unrelated = qpsk(np.random.default_rng(9), (2000, 16))
    assert last(scored_against(lambda sent: np.vstack([unrelated, sent]), length=80)) == (4, 0, 128)


def test_bits_and_a_short_row_stand_for_the_frames_end():
    def last_bits(sent):
        return np.stack([sent.imag < 0, sent.real < 0], axis=2).reshape(4, -1)[:, -60:] * 1.0

    report = scored_against(last_bits)
    assert last(report) == (4, 0, 240)
    assert "60 of a frame's 200 data bits" in report["warnings"][0]
    assert last(scored_against(np.ravel)) == (4, 0, 800)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda sent: np.ones((2, 2, 100)), "finite vector"),
        (lambda sent: sent + np.inf, "finite vector"),
        (lambda sent: np.arange(7) % 2, "not whole symbols"),
        (lambda sent: sent.ravel()[:150], "a frame has 100 of data"),
        (lambda sent: 1.07 * sent, "neither bits nor qpsk"),
        (lambda sent: np.nan * sent, "all NaN"),
    ],
)
def test_a_reference_that_cannot_be_right_is_refused(change, cause):
    with pytest.raises(testbed.InputError, match=cause):
        scored_against(change)


def test_the_reported_case_of_nan_rows(field):
    folder = field / "reported/sent-nan-rows"
    settings = {"capture.sent": folder / "sent.npy"}
    report = testbed.replay(folder / "take.npy", profile=folder / "mine.yaml", settings=settings)
    assert last(report.as_dict()) == (10, 360, 9200)


@pytest.mark.parametrize(
    ("cells", "between"),
    [("{0.real},{0.imag}", ",\n"), ("{0}", '""\n'), ("{0}", "\n" * 5), ("{0}", "\n")],
)
def test_empty_rows_between_frames_are_never_symbols(cells, between):
    clean = described_frames(length=164, frames=4)
    frames = np.load("sent.npy")[:, 64:].tolist()
    texts = ["".join(cells.format(each) + "\n" for each in frame) for frame in frames]
    Path("sent.csv").write_text(between.join(texts))
    np.save("take.npy", clean.samples)
    settings = clean.settings | {"capture.sent": "sent.csv"}
    if between == "\n":
        assert last(testbed.replay("take.npy", settings=settings).as_dict()) == (4, 0, 800)
    else:
        with pytest.raises(testbed.InputError, match="has empty rows, which may part frames"):
            testbed.replay("take.npy", settings=settings)
