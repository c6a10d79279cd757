import hashlib
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.coding.choice import code_of, family_of
from testbed.coding.ldpc.alist import read_alist
from testbed.coding.ldpc.encoder import Encoder
from testbed.errors import InputError
from testbed.link.formats.settings import FrameSettings
from testbed.views.source import Source
from tests.support.codes import alist_text, dense, gallager, sparse, write_alist
from tests.support.product import errors, run

RATES = {"ldpc-1/2": 1 / 2, "ldpc-2/3": 2 / 3, "ldpc-3/4": 3 / 4, "ldpc-1/2-notch": 1 / 2}
# Part of the air format: recordings are unreadable if these change.
VECTORS = {
    ("ldpc-1/2", 301): "42ebc46c463b",
    ("ldpc-1/2", 7680): "54ecf026e2c0",
    ("ldpc-2/3", 301): "389c09e35e7e",
    ("ldpc-2/3", 7680): "c7027520a7fb",
    ("ldpc-3/4", 301): "d3636199ad82",
    ("ldpc-3/4", 7680): "f0d93e0f106f",
    ("ldpc-1/2-notch", 301): "1d92e48fcd6e",
    ("ldpc-1/2-notch", 7680): "337b3880b030",
    ("ldpc-1/2", 70000): "8324066de558",
}
# Columns and rows of several degrees, so that padding shows.
UNEVEN = np.triu(gallager(24), -3)


def vector(name, length):
    code = code_of(name, length)
    bits = np.unpackbits(np.frombuffer(hashlib.shake_128(b"bits").digest(length), np.uint8))
    return hashlib.sha256(code.encode(bits[: code.information_bits])).hexdigest()[:12]


@pytest.mark.parametrize(("name", "length"), VECTORS)
def test_the_construction_is_pinned(name, length):
    assert vector(name, length) == VECTORS[name, length]


@settings(max_examples=20)
@given(st.sampled_from([*RATES]), st.integers(192, 1500))
def test_any_length_has_its_rate_and_encodes_without_a_dense_solve(name, length):
    code = code_of(name, length).mother
    bits = np.random.default_rng(length).integers(0, 2, code.information_bits, np.uint8)
    word, matrix = code.encode(bits), dense(code.checks)
    assert len(bits) == int(length * RATES[name]) == family_of(name).information_bits(length)
    assert np.array_equal(word[: len(bits)], bits)
    assert not np.any(matrix @ word % 2)
    assert not Encoder(code.checks)._gap
    assert matrix[:, : len(bits)].sum(axis=0).min() >= 2


@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(8, 12), st.floats(0.1, 0.8))
def test_any_matrix_encodes_to_exactly_its_null_space(seed, checks, length, density):
    matrix = (np.random.default_rng(seed).random((checks, length)) < density).astype(np.uint8)
    matrix = np.vstack([matrix, matrix[0] ^ matrix[-1]])
    every = (np.arange(2**length)[:, None] >> np.arange(length) & 1).astype(np.uint8)
    words, encoder = every[~np.any(every @ matrix.T % 2, axis=1)], Encoder(sparse(matrix))
    assert 2 ** len(encoder.information_places) == len(words)
    assert np.array_equal(encoder.encode(words[:, encoder.information_places]), words)


@pytest.mark.parametrize("name", RATES)
def test_a_short_code_has_no_light_words(name):
    """Those of one or two information bits, which set a floor. At weight 5 it lies under 1e-5."""
    code = code_of(name, 400).mother
    ones = np.array([code.encode(row) for row in np.eye(code.information_bits, dtype=np.uint8)])
    signs = 1 - 2.0 * ones
    pairs = (400 - signs @ signs.T)[np.triu_indices(len(ones), 1)] / 2
    assert min(ones.sum(axis=1).min(), pairs.min()) >= 5


@pytest.mark.parametrize(
    "data",
    [
        alist_text(UNEVEN).encode(),
        alist_text(UNEVEN, padded=False).encode(),
        alist_text(UNEVEN.T).encode(),
        alist_text(UNEVEN).replace("\n", " \r\n\r\n").replace(" ", "\t").encode("utf-8-sig"),
        alist_text(UNEVEN).replace(" ", ",").rstrip().encode("utf-16"),
        f"# 24 bits\n{alist_text(UNEVEN)}".replace("\n", "\r").encode(),
    ],
    ids=range(6),
)
def test_an_alist_as_programs_save_it(data):
    Path("h.alist").write_bytes(data)
    assert np.array_equal(dense(read_alist(Path("h.alist"))), UNEVEN)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "should start with the numbers"),
        (alist_text(UNEVEN)[:-40], "may be cut short"),
        ("3 1\n1 3\n1 1 1\n3\n1\n1\n1\n0 1 2", "count from 0"),
        ("3 1\n1 3\n1 1 1\n3\n1\n1\n1\n1 2 4", "outside"),
        ("3 1\n1 2\n1 1 0\n2\n1\n1\n0\n1 3", "other ones by column than by row"),
        ("3 1\n2 3\n2 1 0\n3\n1 1\n1\n0\n1 1 2", "same place twice"),
        ("3 1\n1 3\n1 one 1\n", "on line 3"),
        ("999999999 5\n3 6\n", "past the limit"),
        (alist_text(np.eye(4, dtype=int)), "no information"),
    ],
    ids=range(9),
)
def test_a_bad_alist_is_refused_with_its_cause(text, cause):
    Path("h.alist").write_text(text)
    with pytest.raises(InputError, match=rf"frame\.code: .*h\.alist .*{cause}"):
        run(1, {"frame.code": "h.alist"})


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        ({"code": "ldpc-1/3"}, "choose from none, 1/2, 3/4, ldpc-1/2"),
        ({"code": "absent.alist"}, "cannot read .*absent.alist"),
        ({"code": "ldpc-1/2", "data_symbols": 90}, "set data_symbols to 96 or more"),
        ({"code": "code.alist", "data_symbols": 100}, "set data_symbols to 120 or more"),
        ({"code": {"length": 4, "checks": ["0 4"]}}, "past its length"),
    ],
)
def test_a_code_that_cannot_be_used_is_refused(frame, cause):
    write_alist(gallager())
    with pytest.raises(InputError, match=cause):
        run(1, {"frame": frame})


@pytest.mark.parametrize("typed", ["LDPC 2/3", "ldpc_2/3", "ldpc-0.67", "LDPC, rate 2/3"])
def test_a_name_as_people_type_it(typed):
    assert FrameSettings(code=typed).code == "ldpc-2/3"


def test_a_recording_and_a_saved_profile_hold_their_alist():
    Path("folder").mkdir()
    write_alist(gallager(), "folder/h.alist")
    text = "frame: {code: h.alist, data_symbols: 480}\nchannel: {ebn0_db: 6}"
    Path("folder/p.yaml").write_text(text)
    report = testbed.run("folder/p.yaml", packets=3, record="take").as_dict()
    Source("folder/p.yaml").save_profile(Path("saved.yaml"))
    Path("folder/h.alist").unlink()
    assert errors(report)[-1] == 0
    assert not report["warnings"]
    assert report["coding"]["rate"] == 122 / 240
    assert testbed.replay("take").as_dict()["receivers"] == report["receivers"]
    profile = pickle.loads(pickle.dumps(Source("saved.yaml").profile()))
    assert np.array_equal(dense(profile.frame.code), gallager())


def test_bits_that_no_word_fills_are_charged_and_named():
    report = run(1, {"frame": {"code": write_alist(gallager()), "data_symbols": 300}})
    assert report["coding"]["rate"] == 2 * 122 / 600
    assert "set frame.data_symbols=240" in report["warnings"][0]


def test_another_matrix_of_the_same_size_scores_nothing():
    frame = {"code": write_alist(gallager()), "data_symbols": 480}
    run(2, {"frame": frame}, record="take")
    other = {"frame.code": write_alist(gallager(seed=1), "other.alist")}
    assert testbed.replay("take", settings=other).packets.scored == 0
