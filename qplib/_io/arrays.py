"""Turn the named arrays of a file into columns, and list the arrays of .npy and .npz files.

A file is first listed as a dictionary of `StoredArray`, which gives each array's size. Only the
arrays that are needed are then read, except that a MATLAB file before version 7.3 is read whole.
Pickles are never loaded.

The user chooses an array with a *selector*: its name, "name[i]" for its row i, or "name[:, j]" for
its column j.
"""

import math
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from .._data.points import as_points
from .._engine.messages import argument
from .columns import MAX_LISTED_NAMES, ChosenColumns, FileColumn, FileContents, require_size
from .time_names import is_time_name

_INDEXED_SELECTOR = re.compile(r"(.+?)\[(:, ?)?([0-9]{1,9})\]")
_MAX_PLAUSIBLE_COLUMNS = 64
"""An array with more columns than this, and more columns than rows, is refused as transposed."""


@dataclass(frozen=True)
class StoredArray:
    """An array in a file: its shape, its bytes per item, and a function that reads its values."""

    shape: tuple[int, ...]
    item_size: int
    read: Callable[[], np.ndarray]

    @property
    def size(self) -> int:
        """The size in bytes, counting each item as at least one float64."""
        return math.prod(self.shape) * max(self.item_size, np.dtype(float).itemsize)


def npy_array(opener: Callable[[], IO[bytes]]) -> StoredArray:
    """Return the array of the .npy file that `opener` opens. Only the header is read at first."""
    npy = np.lib.format
    with opener() as file:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def read() -> np.ndarray:
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")
        with opener() as file:
            return npy.read_array(file, allow_pickle=False)

    # A pickled array gets the empty shape, so that it is never chosen automatically as the times.
    return StoredArray(() if dtype.hasobject else shape, dtype.itemsize, read)


def npz_arrays(archive: zipfile.ZipFile) -> dict[str, StoredArray]:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): npy_array(partial(archive.open, name)) for name in names}


def read_arrays(
    arrays: dict[str, StoredArray],
    chosen: ChosenColumns,
    auxiliary: Sequence[str | int],
    side_by_side: bool,
) -> FileContents:
    """Return the columns of the `chosen` arrays, followed by the `auxiliary` arrays and times.

    If `chosen` does not consist of selectors, every array is read, and `chosen` refers to the
    resulting columns. The file must then hold only one array, unless `side_by_side` is true.
    """
    if not arrays:
        raise ValueError("it holds no arrays of its own; links to other files are not followed")
    listed = [f"{name} {array.shape}" for name, array in list(arrays.items())[:MAX_LISTED_NAMES]]
    advice = f"name the arrays to read in {argument('columns')}, from {', '.join(listed)}"
    unknown = [wanted for wanted in chosen or () if _array_name(arrays, wanted) is None]
    by_selector = bool(chosen) and not unknown
    if not by_selector and len(arrays) > 1 and not side_by_side:
        cause = "it holds several arrays"
        if unknown:
            cause = f"it has no array {unknown[0]!r}, and links are not followed"
        raise ValueError(f"{cause}; {advice}")
    selectors = list(map(str, chosen or ())) if by_selector else list(arrays)
    others = [str(x) for x in auxiliary if x not in selectors and _array_name(arrays, x)]
    _require_total_size(arrays, selectors + others)
    try:
        table = [column for selector in selectors for column in _read_selector(arrays, selector)]
    except ValueError as error:
        if by_selector or len(selectors) == 1:
            raise
        raise ValueError(f"{error}; {advice}") from None

    if by_selector:
        # One HDF5 or MATLAB array with several columns is a table that may include its own times.
        is_table = len(selectors) == 1 and len(table) > 1 and not side_by_side
        chosen = None if is_table else list(range(len(table)))
        times = _time_array_beside(arrays, _array_name(arrays, selectors[0]) or "", len(table[0]))
        if times and times not in selectors + others:
            others.append(times)
        _require_total_size(arrays, selectors + others)
    table += [column for selector in others for column in _read_selector(arrays, selector)]
    if len(set(map(len, table))) > 1:
        raise ValueError(f"its arrays differ in length; {advice}")
    return FileContents(table, chosen)


def _array_name(arrays: dict[str, StoredArray], selector: str | int) -> str | None:
    """Return the name of the array that a selector refers to, or None. A leading / is optional."""
    if not isinstance(selector, str):
        return None
    indexed = _INDEXED_SELECTOR.fullmatch(selector)
    names = [selector, indexed[1]] if indexed else [selector]
    spellings = (spelling for name in names for spelling in (name, name.lstrip("/")))
    return next((name for name in spellings if name in arrays), None)


def _require_total_size(arrays: dict[str, StoredArray], selectors: list[str]) -> None:
    size = sum(arrays[_array_name(arrays, selector) or selector].size for selector in selectors)
    require_size(size, f"the size of {', '.join(selectors[:MAX_LISTED_NAMES]) or 'its array'}")


def _read_selector(arrays: dict[str, StoredArray], selector: str) -> list[FileColumn]:
    """Read the array, row or column that a selector refers to, and return it as columns."""
    name = _array_name(arrays, selector) or selector
    array = arrays[name].read()
    indexed = None if selector in arrays else _INDEXED_SELECTOR.fullmatch(selector)
    if not indexed:
        return _as_columns(array, selector or None)
    axis = 1 if indexed[2] else 0
    index = int(indexed[3])
    if axis >= array.ndim or index >= array.shape[axis]:
        raise ValueError(f"{name} has shape {array.shape}; choose one row, as in '{name}[0]'")
    return _as_columns(array.take(index, axis=axis), selector)


def _as_columns(array: np.ndarray, name: str | None) -> list[FileColumn]:
    """Return a 1-D array as one column, and a 2-D or structured array as several.

    Durations are converted to seconds. Dates become text, to be parsed like the dates of any file.
    """
    if array.dtype.names and array.ndim == 1:
        return [column for key in array.dtype.names for column in _as_columns(array[key], key)]
    if array.ndim == 2:
        if array.shape[1] > max(len(array), _MAX_PLAUSIBLE_COLUMNS):
            remedy = f"choose one row, as in '{name}[0]'" if name else "save its transpose"
            raise ValueError(
                f"{name or 'it'} has shape {array.shape}, more columns than rows; {remedy}"
            )
        return [column for series in array.T for column in _as_columns(series, None)]
    if array.ndim != 1 or not array.size:
        raise ValueError(f"expected a series or an (n, d) table, not shape {array.shape}")
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    if array.dtype.kind not in "fiucb":
        text = np.strings.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array
        return [FileColumn(name, None, text=np.strings.strip(text.astype(str)).astype(object))]
    points = as_points(array)
    return [FileColumn(name, points._values, points.digits)]


def _time_array_beside(arrays: dict[str, StoredArray], name: str, length: int) -> str | None:
    """Return the name of any array of times that has this `length` and is in `name`'s group."""

    def group_and_leaf(path: str) -> tuple[str, str]:
        cut = max(path.rfind("/"), path.rfind(".")) + 1
        return path[:cut], path[cut:]

    for other, array in arrays.items():
        group, leaf = group_and_leaf(other)
        if array.shape == (length,) and group == group_and_leaf(name)[0] and is_time_name(leaf):
            return other
    return None
