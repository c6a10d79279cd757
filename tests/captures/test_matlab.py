"""MATLAB's own ways of storing arrays, which SciPy and h5py do not write by themselves."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import testbed
from testbed.settings.array_setting import load_array
from testbed.settings.arrays.hdf5 import read_hdf5
from testbed.settings.arrays.matlab import read_matlab
from tests.captures.reading import opened, samples_of, signal

DOUBLE_CLASS, CLASS_PLACE = 6, 144  # Of the first variable, by the format's specification.
SAMPLES = signal(100).astype(complex)


def stored_as_integers(values, **others):
    """As MATLAB saves doubles that are whole numbers."""
    savemat("x.mat", {"x": values} | others)
    data = bytearray(Path("x.mat").read_bytes())
    struct.pack_into("B", data, CLASS_PLACE, DOUBLE_CLASS)
    Path("x.mat").write_bytes(data)
    return "x.mat"


@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
def test_whole_doubles_are_doubles_and_their_neighbours_keep_their_classes(dtype):
    values = np.arange(100, dtype=dtype)[:, np.newaxis] % 3 + 1
    name = stored_as_integers(values, iq=SAMPLES, shorts=np.int16([1, 2]), flags=[True, False])
    assert np.array_equal(samples_of(opened(name, variable="x")), values[:, 0])
    assert np.array_equal(samples_of(opened(name, variable="iq")), SAMPLES)
    variables = read_matlab(Path(name)).variables
    assert (variables["shorts"].dtype, variables["flags"].size) == (np.int16, 2)


def test_version_4_has_only_doubles():
    savemat("x.mat", {"x": np.uint8([1, 2] * 50)}, format="4")
    assert samples_of(opened("x.mat"))[:2].tolist() == [1, 2]


def save_as_7_3(variables):
    """Lists are cells, dicts are structs, and a tuple of dicts is an array of structs."""

    def references(group, name, members):
        pool = group.file.require_group("#refs#")
        listed = [[put(pool, str(len(pool)), each).ref] for each in members]
        return group.create_dataset(name, data=listed, dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict | tuple):
            item, kind = group.create_group(name), "struct"
            for key in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(item, key, value[key])
                else:
                    references(item, key, [each[key] for each in value])
        elif isinstance(value, list):
            item, kind = references(group, name, value), "cell"
        elif not np.size(value):
            item, kind = group.create_dataset(name, data=np.uint64([0, 0])), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            data = np.atleast_2d(value)
            if np.iscomplexobj(data):
                data = data.view([("real", "<f8"), ("imag", "<f8")])
            item, kind = group.create_dataset(name, data=data), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File("x.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with Path("x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "x.mat"


def test_cells_and_structs_are_followed_and_named_as_in_an_older_file():
    runs = {"rx": SAMPLES, "n": 1.0}, {"rx": -SAMPLES, "n": 2.0}
    name = save_as_7_3({"c": [np.zeros(0), {"iq": 2 * SAMPLES}], "runs": runs, "one": [SAMPLES]})
    cell = np.array([np.zeros(0), {"iq": 2 * SAMPLES}], object)
    structs = np.array([tuple(each.values()) for each in runs], [("rx", "O"), ("n", "O")])
    savemat("old.mat", {"c": cell, "runs": structs, "one": SAMPLES})
    sizes = (
        {key: each.size for key, each in contents.variables.items()}
        for contents in (read_hdf5(Path(name)), read_matlab(Path("old.mat")))
    )
    assert next(sizes) == next(sizes)
    assert np.array_equal(samples_of(opened(name, variable="c{2}.iq")), 2 * SAMPLES)
    assert np.array_equal(samples_of(opened(name, variable="runs{2}.rx")), -SAMPLES)


def test_an_empty_array_is_not_its_own_sizes():
    name = save_as_7_3({"unused": np.zeros(0), "taps": np.array([1, 0.5])})
    assert load_array(Path(name)).values.tolist() == [1, 0.5]
    with pytest.raises(testbed.InputError, match="not 0"):
        load_array(Path(save_as_7_3({"taps": np.zeros(0)})))


def test_a_cell_leads_neither_round_in_a_circle_nor_to_another_file():
    SAMPLES.real.tofile("private.bin")
    with h5py.File(name := save_as_7_3({"c": [SAMPLES, 0.0, 0.0]}), "r+") as file:
        outside = file["#refs#"].create_dataset("z", (100,), "<f8", external="private.bin")
        file["c"][1, 0], file["c"][2, 0] = file["c"].ref, outside.ref
    assert list(read_hdf5(Path(name)).variables) == ["c{1}"]
