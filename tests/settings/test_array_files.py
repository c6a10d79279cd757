"""A profile's arrays, from files other than `.npy`."""

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import testbed
from testbed.settings.array_setting import MAX_ARRAY_VALUES, load_array

NAN = np.nan
FRAME = np.r_[np.tile([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j], 4), np.full(9, NAN), 1 + 1j, NAN]
ROWS = np.random.default_rng(0).choice([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j], (3, 20))


def loaded(text=None, name="k.txt"):
    if text is not None:
        Path(name).write_text(text)
    return load_array(Path(name), has_data_slots=True).values


def hdf5(name, values):
    with h5py.File(name, "w") as file:
        file["k"] = values


def npz(name, **arrays):
    with Path(name).open("wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize("values", [FRAME, ROWS], ids=["frame", "rows"])
@pytest.mark.parametrize(
    "save",
    [
        lambda name, values: savemat(name, {"known": values, "fs": 1e6}),
        lambda name, values: npz(name, known=values, count=3),
        lambda name, values: npz(name, re=values.real, im=values.imag),
        hdf5,
        np.savetxt,
        lambda name, values: np.savetxt(name, values, delimiter=",", header="my symbols"),
    ],
)
def test_each_format_reads_like_a_npy(save, values):
    save("k.dat", values)
    assert np.array_equal(loaded(name="k.dat"), values, equal_nan=True)


@pytest.mark.parametrize("header", ["", "I,Q"])
def test_two_columns_of_symbols_are_i_and_q(header):
    np.savetxt("k.csv", np.c_[FRAME.real, FRAME.imag], "%g", ",", header=header, comments="")
    assert np.array_equal(loaded(name="k.csv"), FRAME, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0101 1\n", [0, 1, 0, 1, 1]),
        ("bits\n0\n1\n1\n", [0, 1, 1]),
        ("[0, 1, 1, 0]", [0, 1, 1, 0]),
        ("01\n10\n", [0, 1, 1, 0]),
        ("000000011\n111111100\n", [[0] * 7 + [1, 1], [1] * 7 + [0, 0]]),
        ("1 -1 NaN 1", [1, -1, NAN, 1]),
        ("1,-1,,,1\n", [1, -1, NAN, NAN, 1]),
        ("1,-1,1,\n", [1, -1, 1]),
        ("1+1i\nNaN+0i\n-1-1i\n", [1 + 1j, NAN, -1 - 1j]),
        ("0,5;-0,25\n", [0.5, -0.25]),
        ("0\n1.0\n-1.0\n", [1, -1]),  # pandas names a column 0.
        ("0\n0.5\n-0.5\n", [0, 0.5, -0.5]),
        ("# name: k\n# type: matrix\n# rows: 1\n# columns: 3\n 1 NA -1\n", [1, NAN, -1]),
        ("\0\1\1\0", [0, 1, 1, 0]),
    ],
)
def test_bits_and_typed_values(text, values):
    assert np.array_equal(loaded(text), values, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no samples or symbols"),
        ("1\n-1\none\n-1\n", "line 3"),
        ("1\n-1\n1\n-1x\n", "line 4"),
        ("1x\n-1\n1\n-1\n", "line 1"),
        ("1\n(1)\n1\n1\n", "line 2"),
        ("1\n#REF!\n0\n1\n", "line 2"),
        ("#DIV/0!\n1\n0\n1\n", "line 1"),
        ("I,Q\n#DIV/0!,0.7\n0.7,0.7\n-0.7,0.7\n", "line 2"),
        ("I,Q\nabout 0.7,0.7\n0.7,0.7\n-0.7,0.7\n", "line 2"),
        ("\0\0\3\7", "not NumPy, MATLAB, HDF5 or text"),
        ("01" * MAX_ARRAY_VALUES, f"1 to {MAX_ARRAY_VALUES} values"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_no_value_is_dropped_in_silence(text, cause):
    with pytest.raises(testbed.InputError, match=cause):
        loaded(text)


def test_a_matlab_7_3_matrix_keeps_its_rows():
    rows = np.arange(6.0).reshape(2, 3)
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        file["sent"] = rows.T  # MATLAB stores by columns.
    with Path("x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(load_array(Path("x.mat")).values, rows)


def test_of_several_arrays_the_one_with_the_files_name_is_meant():
    for name in "sent.npz", "both.npz":
        np.savez(name, known=FRAME, sent=ROWS)
    assert np.array_equal(loaded(name="sent.npz"), ROWS)
    with pytest.raises(testbed.InputError, match=r"known \(27 complex128\), sent"):
        loaded(name="both.npz")


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text('01259-+.,;\t \n\n"ejiNa()#', max_size=40))
def test_any_text_gives_values_or_a_clear_error(text):
    with suppress(testbed.InputError):
        assert loaded(text).size


def test_known_and_sent_symbols_as_text_and_matlab_give_the_same_result(field):
    folder = field / "reported/files"
    np.savetxt("known.csv", np.load(folder / "known.npy"), delimiter=",")
    savemat("sent.mat", {"tx": np.load(folder / "sent.npy")})
    files = {"frame.known_symbols": "known.csv", "capture.sent": "sent.mat"}
    report = testbed.replay(folder / "take.sdriq", profile=folder / "mine.yaml", settings=files)
    last = report.as_dict()["receivers"]["iterated"]["passes"][-1]
    assert (last["bits"], last["bit_errors"]) == (10_000, 0)
