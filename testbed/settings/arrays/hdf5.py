"""HDF5, as h5py, MATLAB 7.3 and Octave write it."""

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
    """Groups give dotted names. An attribute that is one number counts as a variable."""
    import h5py

    with path.open("rb") as start:
        is_matlab = start.read(6) == b"MATLAB"
    variables: dict[str, Variable] = {}

    def note(place: str, item: Any) -> None:
        name = place.replace("/", ".")
        if name.startswith("#") or item.attrs.get("MATLAB_class") in (b"char",):
            return
        # HDF5 can keep a dataset's values in any other file.
        is_own = isinstance(item, h5py.Dataset) and not item.external and not item.is_virtual
        if is_own and item.shape is not None:
            check_expansion(path, item.nbytes)
            is_octave = "OCTAVE_NEW_FORMAT" in item.parent.attrs
            array = _transposed(item) if is_matlab or is_octave else item
            variables[name.replace(".value", "") if is_octave else name] = Variable.held(array)
        for key in item.attrs:
            held = item.attrs.get_id(key)
            is_number = held.shape in ((), (1,)) and held.dtype.kind in "iuf"
            if is_number and not key.startswith(("MATLAB_", "OCTAVE_")):
                value = Variable.held(np.asarray(item.attrs[key]))
                variables.setdefault(f"{name}.{key}".lstrip("."), value)

    file = h5py.File(path, "r")  # It stays open while a dataset is in use.
    note("", file)
    file.visititems(note)
    return Contents("MATLAB 7.3" if is_matlab else "HDF5", variables, by_columns=is_matlab)


def _transposed(dataset: Any) -> LazyArray:
    """MATLAB stores a matrix by columns, so HDF5 sees its axes reversed."""
    return LazyArray(
        dataset.shape[::-1], dataset.dtype, lambda index: np.asarray(dataset[index[::-1]]).T
    )
