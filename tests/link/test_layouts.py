"""`frame.layout` as people type it, and the sequences that it names."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq

from testbed import InputError
from testbed.profile.loading import build_profile, layer_of


def profile_of(layout, more=""):
    Path("p.yaml").write_text(f"frame:\n  modulation: bpsk\n  layout: {layout}\n  {more}\n")
    return build_profile(layer_of("p.yaml"))


def known(part):
    """The symbols of one part, after a preamble."""
    block = profile_of(f"[{{known: barker-13}}, {{data: 1}}, {part}]").frame_format().block
    return block.known[0, 14:]


@pytest.mark.parametrize(
    "part",
    [
        "{known: [1, 1, -1, -1, 1, -1, 1, -1]}",
        "{known: [0, 0, 1, 1, 0, 1, 0, 1]}",
        "{bits: 00110101}",
        "{bits: '0011 0101'}",
        "{bits: 0b00110101}",
        "{hex: 35}",
        "{hex: 0x35}",
        "{known: 0x35}",
        "{known: {hex: '35'}}",
        "{known: word.npy}",
        "{bits: word.txt}",
        "{parts: [{known: [1], repeat: 2}, {hex: D}, {bits: '01'}]}",
        "{hex: CA, rotation_deg: 180}",
    ],
)
def test_each_way_to_write_a_sync_word(part):
    np.save("word.npy", word := np.array([1, 1, -1, -1, 1, -1, 1, -1]))
    Path("word.txt").write_text("0 0 1 1 0 1 0 1\n")
    assert known(part) == pytest.approx(word, abs=1e-6)


@pytest.mark.parametrize("length", [2, 3, 4, 5, 7, 11, 13])
def test_barker_side_lobes_are_at_most_one(length):
    code = known(f"{{known: barker-{length}}}").real
    assert len(code) == length
    assert np.abs(np.correlate(code, code, "full")[: length - 1]).max() == 1


def cyclic_side_lobes(values):
    return np.fft.ifft(np.abs(np.fft.fft(values.astype(complex))) ** 2)[1:]


@pytest.mark.parametrize("degree", range(2, 15))
def test_an_m_sequence_is_scipys_and_has_flat_side_lobes(degree):
    values = known(f"{{known: m-sequence-{2**degree - 1}}}")
    assert np.array_equal(values, 1 - 2 * max_len_seq(degree)[0])
    assert cyclic_side_lobes(values) == pytest.approx(-1, abs=1e-6)


def test_an_m_sequence_follows_its_polynomial_from_its_start():
    bits = known("{known: m-sequence, polynomial: x^5 + x^2 + 1, start: '01011', length: 80}") < 0
    assert bits[:5].tolist() == [0, 1, 0, 1, 1]
    assert np.array_equal(bits[5:], bits[2:-3] ^ bits[:-5])


@pytest.mark.parametrize(("length", "root"), [(63, 25), (64, 3), (139, 1)])
def test_zadoff_chu_has_no_side_lobes(length, root):
    values = known(f"{{known: zadoff-chu, length: {length}, root: {root}}}")
    assert np.abs(values) == pytest.approx(np.ones(length))
    assert np.abs(cyclic_side_lobes(values)).max() < 1e-4


@pytest.mark.parametrize(
    ("layout", "said"),
    [
        ("[{known: barker-13}]", "has no data"),
        ("[{known: barker-7}, {data: 9}]", "at least 12 known"),
        ("[{known: barker-12}, {data: 9}]", "part 1"),
        ("[{known: barker-13, data: 9}]", "just one of"),
        ("[{known: barker-13}, {dta: 9}]", "did you mean data"),
        ("[{known: barker-13}, {data: -9}]", "part 2"),
        ("[{known: barker-13}, {data: 9, root: 2}]", "root does not apply"),
        ("[{known: gold}, {data: 9}]", "barker-13, m-sequence or zadoff-chu"),
        ("[{known: absent.npy}, {data: 9}]", "absent.npy"),
        ("[{hex: 1G}, {data: 9}]", "only the digits"),
        ("[{bits: '101', modulation: qpsk}, {data: 9}]", "not whole symbols"),
        ("[{known: zadoff-chu, length: 63, root: 21}, {data: 9}]", "root"),
        ("[{known: m-sequence-31, start: '00000'}, {data: 9}]", "start"),
        ("[{repeat: 100000, parts: [{repeat: 100000, parts: [{data: 99}]}]}]", "limit"),
        ("barker-13", "a dash before each part"),
    ],
)
def test_a_bad_layout_is_refused_with_its_cause(layout, said):
    with pytest.raises(InputError, match=said):
        profile_of(layout)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("scrambler: [1, -1]", "one for each"),
        ("scrambler: [1, 0, 1]", "phasors"),
        ("mapping: [1, 1j, -1]", "mapping"),
        ("mapping: [1, 1]", "mapping"),
        ("mapping: grey-ish", "mapping"),
        ("known_symbols: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, .nan]", "known_symbols"),
    ],
)
def test_a_bad_key_beside_it_is_refused(more, said):
    with pytest.raises(InputError, match=said):
        profile_of("[{known: barker-13}, {data: 3}]", more)


def test_a_list_from_python_may_hold_complex_nan():
    values = [1] * 12 + [complex(np.nan, np.nan)]
    assert build_profile(layer_of({"frame.known_symbols": values})).frame_format().payload_bits == 2


LEAVES = st.one_of(
    st.integers(1, 9).map(lambda count: ({"data": count}, [0] * count)),
    st.lists(st.sampled_from([1, -1]), min_size=1).map(lambda each: ({"known": each}, each)),
)


def repeated(times, parts):
    return {"repeat": times, "parts": [p[0] for p in parts]}, [
        v for p in parts for v in p[1]
    ] * times


TREES = st.recursive(
    LEAVES,
    lambda inner: st.builds(repeated, st.integers(1, 3), st.lists(inner, min_size=1, max_size=3)),
    max_leaves=6,
)


@given(TREES)
def test_repeats_unfold_and_survive_being_stored(tree):
    part, values = tree
    layout = [{"known": "barker-13"}, {"data": 1}, part]
    profile = build_profile(layer_of({"frame.layout": layout, "frame.modulation": "bpsk"}))
    for each in (profile, build_profile(layer_of(profile.resolved()))):
        assert each.frame_format().block.known[0, 14:].tolist() == values


@pytest.mark.parametrize(("pilot", "size"), [(1, 1), (3, 3 / 5**0.5)])
def test_known_symbols_are_in_the_mappings_units_unless_their_own_are_unit(pilot, size):
    layout = f"[{{known: [{pilot}, -{pilot}], repeat: 6}}, {{data: 1}}]"
    block = profile_of(layout, "mapping: [-3, -1, 3, 1]").frame_format().block
    assert block.known[0, 0] == pytest.approx(size)
