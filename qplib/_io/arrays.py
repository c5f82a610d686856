"""Columns from the named arrays of a container, and from NumPy's files. No pickle is loaded."""

import math
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from .._data.points import as_points
from .columns import Column, require_size
from .time_columns import is_time_name

Chosen = list[str | int] | None

_PART = re.compile(r"(.+?)\[(:, ?)?([0-9]{1,9})\]")
_LISTED = 40


@dataclass(frozen=True)
class Entry:
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    item_size: int
    read: Callable[[], np.ndarray]

    @property
    def size(self) -> int:
        """In bytes, once its numbers are float64."""
        return math.prod(self.shape) * max(self.item_size, np.dtype(float).itemsize)


def _read_npy(opener: Callable[[], IO[bytes]], dtype: np.dtype) -> np.ndarray:
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")
    with opener() as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def npy_entry(opener: Callable[[], IO[bytes]]) -> Entry:
    formats = np.lib.format
    with opener() as file:
        first = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (
            formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        )(file)
    shape = () if dtype.hasobject else shape  # so that a pickle never passes for the times
    return Entry(shape, dtype.itemsize, partial(_read_npy, opener, dtype))


def npz_entries(archive: zipfile.ZipFile) -> dict[str, Entry]:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): npy_entry(partial(archive.open, name)) for name in names}


def _is_wide(array: np.ndarray) -> bool:
    return array.ndim == 2 and array.shape[1] > max(len(array), 64)


def _columns(array: np.ndarray, name: str | None) -> list[Column]:
    if array.dtype.names and array.ndim == 1:
        return [c for field in array.dtype.names for c in _columns(array[field], field)]
    if _is_wide(array):
        remedy = f"choose one row, as in '{name}[0]'" if name else "save its transpose"
        raise ValueError(
            f"{name or 'it'} has shape {array.shape}, more columns than rows; {remedy}"
        )
    if array.ndim == 2:
        return [c for column in array.T for c in _columns(column, None)]
    if array.ndim != 1 or not array.size:
        raise ValueError(f"expected a series or an (n, d) table, not shape {array.shape}")
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    if array.dtype.kind not in "fiucb":
        text = np.strings.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array
        return [Column(name, None, text=np.strings.strip(text.astype(str)).astype(object))]
    points = as_points(array)
    return [Column(name, points._values, points.digits)]


def _whole_name(entries: dict[str, Entry], wanted: str | int) -> str | None:
    """The array that is meant by a name, by name[i] for a row, or by name[:, j] for a column."""
    part = _PART.fullmatch(str(wanted))
    names = [wanted, part[1]] if part else [wanted]
    spellings = (
        form for name in names if isinstance(name, str) for form in (name, name.lstrip("/"))
    )
    return next((name for name in spellings if name in entries), None)


def _pick(entries: dict[str, Entry], wanted: str) -> list[Column]:
    name = _whole_name(entries, wanted) or wanted
    array, part = entries[name].read(), None if wanted in entries else _PART.fullmatch(wanted)
    if not part:
        return _columns(array, wanted or None)
    axis, index = int(bool(part[2])), int(part[3])
    if axis >= array.ndim or index >= array.shape[axis]:
        raise ValueError(f"{name} has shape {array.shape}; choose one row, as in '{name}[0]'")
    return _columns(array.take(index, axis=axis), wanted)


def _time_beside(entries: dict[str, Entry], name: str, count: int) -> list[str]:
    """An array in the same group that is named as the time, and has the same length."""

    def split(path: str) -> tuple[str, str]:
        cut = max(path.rfind("/"), path.rfind(".")) + 1
        return path[:cut], path[cut:]

    return [
        other
        for other, entry in entries.items()
        if entry.shape == (count,) and split(other)[0] == split(name)[0]
        if is_time_name(split(other)[1])
    ][:1]


def _require_room(entries: dict[str, Entry], names: list[str]) -> None:
    size = sum(entries[_whole_name(entries, name) or name].size for name in names)
    require_size(size, f"the size of {', '.join(names[:_LISTED]) or 'its array'}")


def read_entries(
    entries: dict[str, Entry], chosen: Chosen, also: Sequence[str | int], side_by_side: bool
) -> tuple[list[Column], Chosen]:
    """The columns, and which of them are chosen. The arrays named in `also` come along.

    Unless arrays are chosen by name, there must be only one, or they are laid `side_by_side`.
    """
    if not entries:
        raise ValueError("it holds no arrays of its own; links to other files are not followed")
    listed = ", ".join(f"{name} {entry.shape}" for name, entry in list(entries.items())[:_LISTED])
    advice = f"name the arrays to read in columns, from {listed}"
    unknown = [wanted for wanted in chosen or () if _whole_name(entries, wanted) is None]
    by_name = bool(chosen) and not unknown
    if not by_name and len(entries) > 1 and not side_by_side:
        cause = "it holds several arrays"
        if unknown:
            cause = f"it has no array {unknown[0]!r}, and links are not followed"
        raise ValueError(f"{cause}; {advice}")
    names = list(map(str, chosen or ())) if by_name else list(entries)
    others = [str(x) for x in also if x not in names and _whole_name(entries, x)]
    _require_room(entries, names + others)
    try:
        columns = [column for name in names for column in _pick(entries, name)]
    except ValueError as error:
        raise ValueError(f"{error}{'' if by_name or len(names) == 1 else '; ' + advice}") from None

    a_table = len(names) == 1 < len(columns) and not side_by_side  # which may hold its own times
    if by_name:
        chosen = None if a_table else list(range(len(columns)))
        beside = _time_beside(entries, _whole_name(entries, names[0]) or "", len(columns[0]))
        others += [name for name in beside if name not in names + others]
        _require_room(entries, names + others)
    columns += [column for name in others for column in _pick(entries, name)]
    if len(set(map(len, columns))) > 1:
        raise ValueError(f"its arrays differ in length; {advice}")
    return columns, chosen
