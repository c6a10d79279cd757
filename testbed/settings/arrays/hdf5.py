"""HDF5, as h5py, MATLAB 7.3 and Octave write it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from testbed.memory import check_expansion
from testbed.settings.arrays.variables import Contents, LazyArray, Variable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PLACES = (0, *(512 << power for power in range(7)))  # A user's own block may come first.


def is_hdf5(path: Path, head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, place) for place in _PLACES)


def read_hdf5(path: Path) -> Contents:
    """Groups give dotted names, and the members of MATLAB's cells numbers.

    An attribute that is one number counts as a variable.
    """
    import h5py

    with path.open("rb") as start:
        is_matlab = start.read(6) == b"MATLAB"
    variables: dict[str, Variable] = {}
    file = h5py.File(path, "r")  # It stays open while a dataset is in use.
    for name, item in _items("", file, set()):
        if _is_own(item):
            check_expansion(path, item.nbytes)
            is_octave = not is_matlab and "OCTAVE_NEW_FORMAT" in item.parent.attrs
            array = _transposed(item) if is_matlab or is_octave else item
            if "MATLAB_empty" in item.attrs:  # Its values are the array's sizes.
                array = np.zeros(0)
            variables[name.replace(".value", "") if is_octave else name] = Variable.held(array)
        for key in item.attrs:
            held = item.attrs.get_id(key)
            is_number = held.shape in ((), (1,)) and held.dtype.kind in "iuf"
            if is_number and not key.startswith(("MATLAB_", "OCTAVE_")):
                value = Variable.held(np.asarray(item.attrs[key]))
                variables.setdefault(f"{name}.{key}".lstrip("."), value)
    return Contents("MATLAB 7.3" if is_matlab else "HDF5", variables, by_columns=is_matlab)


def _is_own(item: Any) -> bool:
    """Whether it is a dataset with values in this file. HDF5 can keep them in any other."""
    import h5py

    is_dataset = isinstance(item, h5py.Dataset) and item.shape is not None
    return is_dataset and not item.external and not item.is_virtual


def _items(name: str, item: Any, entered: set[Any]) -> Iterator[tuple[str, Any]]:
    """This one and all within it. Links and references can go round in a circle."""
    import h5py

    if name.startswith("#") or item.id in entered or item.attrs.get("MATLAB_class") in (b"char",):
        return
    if isinstance(item, h5py.Group):
        entered.add(item.id)
        yield name, item
        for key in sorted(item):
            if isinstance(item.get(key, getlink=True), h5py.HardLink):  # Others can leave the file.
                yield from _items(f"{name}.{key}" if name else key, item[key], entered)
    elif _is_own(item) and h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        entered.add(item.id)
        check_expansion(Path(item.file.filename), item.nbytes)
        for member, reference in _members(name, item):
            if reference:
                yield from _items(member, item.file[reference], entered)
    else:
        yield name, item


def _members(name: str, references: Any) -> Iterator[tuple[str, Any]]:
    """Named as in an older file. An array of structs holds a list like a cell's for each field."""
    is_cell = "MATLAB_class" in references.attrs
    head, dot, field = (name, "", "") if is_cell else name.rpartition(".")
    for number, reference in enumerate(np.ravel(references[()]), 1):
        yield name if references.size == 1 else f"{head}{{{number}}}{dot}{field}", reference


def _transposed(dataset: Any) -> LazyArray:
    """MATLAB stores a matrix by columns, so HDF5 sees its axes reversed."""
    return LazyArray(
        dataset.shape[::-1], dataset.dtype, lambda index: np.asarray(dataset[index[::-1]]).T
    )
