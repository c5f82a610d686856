"""List the arrays in HDF5 files (with h5py) and in MATLAB files (with SciPy).

NetCDF 4 and MATLAB 7.3 files are HDF5 files. `arrays.py` chooses among the listed arrays, and turns
them into columns.
"""

import math
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, TYPE_CHECKING

import numpy as np

from .arrays import StoredArray
from .columns import MAX_BYTES, require_size

if TYPE_CHECKING:
    import h5py

_FIXED_LENGTH_TEXT = np.dtype("S100")
"""Strings of variable length are cut to 100 bytes, so their size is known before reading."""

# These three values are from MathWorks, "MAT-File Format", level 5.
_MAT_HEADER_BYTES = 128
_MAT_TAG_BYTES = 8
_MAT_COMPRESSED_TYPE = 15

_DECOMPRESSION_BYTES = 2**16
"""The compressed bytes to expand at once. zlib can expand them about 1,000 times at most."""


def hdf5_arrays(file: "h5py.File") -> dict[str, StoredArray]:
    """Return the datasets by path, unread. Each field of a compound dataset is "path/field"."""
    import h5py

    arrays = {}

    def visit(name: str, item: "h5py.Group | h5py.Dataset") -> None:
        # MATLAB keeps its internal data under names that begin with #, such as #refs#.
        if not isinstance(item, h5py.Dataset) or not item.shape or name.startswith("#"):
            return
        shape = _squeezed(item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape)
        fields = None if item.dtype.names == ("real", "imag") else item.dtype.names
        for field in fields or [None]:
            dtype = item.dtype[field] if field else item.dtype
            if not dtype.hasobject or h5py.check_string_dtype(dtype):
                size = _FIXED_LENGTH_TEXT.itemsize if dtype.hasobject else dtype.itemsize
                read = partial(_read_dataset, item, field)
                arrays[f"{name}/{field}" if field else name] = StoredArray(shape, size, read)

    file.visititems(visit)  # It follows neither soft links nor links to other files.
    return arrays


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return (n,) for the shape (n, 1) or (1, n), and any other shape unchanged."""
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape


def _read_dataset(dataset: "h5py.Dataset", field: str | None) -> np.ndarray:
    """Return the values of a dataset, or of one field of a compound dataset."""
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} is stored in other files, and links are not followed")
    require_size(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, "a compressed chunk")
    dtype = dataset.dtype[field] if field else dataset.dtype
    if dtype.hasobject:
        dtype = _FIXED_LENGTH_TEXT
    array = dataset.astype(np.dtype([(field, dtype)]) if field else dtype)[...]
    array = array[field] if field else array
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    attributes = dataset.attrs
    if array.dtype.kind in "iuf":  # Apply NetCDF's conventions for missing and packed values.
        for key in ("_FillValue", "missing_value"):
            if key in attributes:
                array = np.where(np.isin(array, attributes[key]), np.nan, array)
        if "scale_factor" in attributes or "add_offset" in attributes:
            array = array * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    if "MATLAB_class" in attributes:  # MATLAB stores arrays in column-major order.
        array = array.T
    return array.reshape(_squeezed(array.shape))


def mat_arrays(file: IO[bytes]) -> dict[str, StoredArray]:
    """Return the arrays of a MATLAB file older than version 7.3, by name.

    The whole file is read at once, so its declared and decompressed sizes are checked first.
    """
    from scipy.io import matlab

    dense = [(name, shape) for name, shape, kind in matlab.whosmat(file) if kind != "sparse"]
    count = sum(math.prod(shape) for _, shape in dense)
    require_size(count * np.dtype(float).itemsize, "the size of its arrays")
    if matlab.matfile_version(file)[0]:  # It is 0 for MATLAB 4 files, which are never compressed.
        size = 0
        for _, variable in matlab.varmats_from_mat(file):
            size += _decompressed_size(variable.getvalue())
            require_size(size, "what it expands to")
    file.seek(0)
    names = [name for name, _ in dense if not name.startswith("__")]
    variables = matlab.loadmat(file, variable_names=names, simplify_cells=True)
    return dict(pair for name in names for pair in _arrays_in(name, variables.get(name)))


def _decompressed_size(content: bytes) -> int:
    """Return the decompressed size, in bytes, of a MATLAB file that holds a single variable.

    The data are decompressed in pieces and discarded, and the count stops once it passes the limit.
    """
    header, tag = content[:_MAT_HEADER_BYTES], content[_MAT_HEADER_BYTES : _MAT_HEADER_BYTES + 4]
    data_type = int.from_bytes(tag, "little" if header.endswith(b"IM") else "big")
    if data_type != _MAT_COMPRESSED_TYPE:
        return len(content)
    stream = zlib.decompressobj()
    size = 0
    for start in range(_MAT_HEADER_BYTES + _MAT_TAG_BYTES, len(content), _DECOMPRESSION_BYTES):
        size += len(stream.decompress(content[start : start + _DECOMPRESSION_BYTES]))
        if size > MAX_BYTES:
            break
    return size


def _arrays_in(name: str, value: object) -> Iterator[tuple[str, StoredArray]]:
    """Yield the arrays of numbers or text in a variable. A structure's are named "name.field"."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _arrays_in(f"{name}.{field}", inner)
    elif isinstance(value, np.ndarray) and value.size > 1:
        is_numbers_or_text = value.dtype.kind in "fiucbU"
        if is_numbers_or_text or all(isinstance(x, str) for x in value.flat):
            yield name, StoredArray(value.shape, value.itemsize, value.view)
