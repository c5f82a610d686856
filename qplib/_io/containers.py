"""List the arrays of HDF5 and MATLAB files, through h5py and SciPy."""

import math
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, TYPE_CHECKING

import numpy as np

from .arrays import Entry
from .columns import MAX_BYTES, require_size

if TYPE_CHECKING:
    import h5py

_TEXT = np.dtype("S100")  # for text of any length, whose size cannot be known before it is read
_MAT_HEADER, _MAT_TAG, _MAT_COMPRESSED = 128, 8, 15  # MathWorks, "MAT-File Format", level 5
_PIECE = 2**16  # of a compressed variable, which expands about 1,000 times at most


def _as_series(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A single row or column is a series."""
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape


def _read_dataset(dataset: "h5py.Dataset", field: str | None) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} is stored in other files, and links are not followed")
    require_size(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, "a compressed chunk")
    dtype = dataset.dtype[field] if field else dataset.dtype
    if dtype.hasobject:
        dtype = _TEXT
    array = dataset.astype(np.dtype([(field, dtype)]) if field else dtype)[...]
    array = array[field] if field else array
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    if array.dtype.kind in "iuf":  # as NetCDF marks gaps, and packs numbers
        attributes = dataset.attrs
        for mark in (
            attributes[key] for key in ("_FillValue", "missing_value") if key in attributes
        ):
            array = np.where(np.isin(array, mark), np.nan, array)
        if "scale_factor" in attributes or "add_offset" in attributes:
            array = array * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    array = array.T if "MATLAB_class" in dataset.attrs else array
    return array.reshape(_as_series(array.shape))


def hdf5_entries(file: "h5py.File") -> dict[str, Entry]:
    """The datasets, and each field of those that are tables. `visititems` follows no link."""
    import h5py

    entries = {}

    def visit(name: str, item: "h5py.Group | h5py.Dataset") -> None:
        if not isinstance(item, h5py.Dataset) or not item.shape or name.startswith("#"):
            return  # MATLAB keeps its own affairs under #refs#
        shape = _as_series(item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape)
        fields = None if item.dtype.names == ("real", "imag") else item.dtype.names
        for field in fields or [None]:
            dtype = item.dtype[field] if field else item.dtype
            if not dtype.hasobject or h5py.check_string_dtype(dtype):
                size = _TEXT.itemsize if dtype.hasobject else dtype.itemsize
                read = partial(_read_dataset, item, field)
                entries[f"{name}/{field}" if field else name] = Entry(shape, size, read)

    file.visititems(visit)
    return entries


def _expanded_size(variable: bytes) -> int:
    """Of a file with one variable. It is counted in pieces, up to just past the limit."""
    order = "little" if variable[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else "big"
    kind = int.from_bytes(variable[_MAT_HEADER : _MAT_HEADER + 4], order)  # type: ignore[arg-type]
    if kind != _MAT_COMPRESSED:
        return len(variable)
    stream, size = zlib.decompressobj(), 0
    for first in range(_MAT_HEADER + _MAT_TAG, len(variable), _PIECE):
        size += len(stream.decompress(variable[first : first + _PIECE]))
        if size > MAX_BYTES:
            break
    return size


def _fields(name: str, value: object) -> Iterator[tuple[str, Entry]]:
    """The arrays of numbers or of text in a variable, and in its fields if it is a structure."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _fields(f"{name}.{field}", inner)
    elif isinstance(value, np.ndarray) and value.size > 1:
        plain = value.dtype.kind in "fiucbU" or all(isinstance(x, str) for x in value.flat)
        if plain:
            yield name, Entry(value.shape, value.itemsize, value.view)


def mat_entries(file: IO[bytes]) -> dict[str, Entry]:
    """The variables of a MATLAB file from before version 7.3, which is HDF5."""
    from scipy.io import matlab

    declared = matlab.whosmat(file)
    size = sum(math.prod(shape) for _, shape, kind in declared if kind != "sparse")
    require_size(size * np.dtype(float).itemsize, "the size of its arrays")
    size = 0
    for _, variable in matlab.varmats_from_mat(file) if matlab.matfile_version(file)[0] else ():
        size += _expanded_size(variable.getvalue())
        require_size(size, "what it expands to")
    file.seek(0)
    names = [name for name, _, kind in declared if kind != "sparse" and not name.startswith("__")]
    variables = matlab.loadmat(file, variable_names=names, simplify_cells=True)
    return dict(entry for name in names for entry in _fields(name, variables.get(name)))
