"""Read NumPy's .npy and .npz files. Pickles are never loaded."""

import math
import re
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._numbers.points import from_data
from .table import Column

MAX_BYTES = 2**31


def _read(file: IO[bytes]) -> np.ndarray:
    formats = np.lib.format
    version = formats.read_magic(file)
    header = formats.read_array_header_1_0 if version == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")
    if math.prod(shape) * max(dtype.itemsize, 1) > MAX_BYTES:
        raise ValueError(f"an array of shape {shape} is past the limit of {MAX_BYTES // 2**30} GiB")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _columns(array: np.ndarray, name: str | None) -> list[Column]:
    if array.dtype.names and array.ndim == 1:
        return [c for field in array.dtype.names for c in _columns(array[field], field)]
    if array.ndim == 2 and array.shape[1] > max(len(array), 64):
        raise ValueError(f"shape {array.shape} has more columns than rows; save its transpose")
    if array.ndim == 2:
        return [c for column in array.T for c in _columns(column, None)]
    if array.ndim != 1 or not array.size:
        raise ValueError(f"expected a series or an (n, d) table, not shape {array.shape}")
    if array.dtype.kind not in "fiucb":
        return [Column(name, None, text=tuple(map(str, array)))]
    points = from_data(array)
    return [Column(name, points._values, points.digits)]


def _pick(archive: zipfile.ZipFile, wanted: str) -> list[Column]:
    """An array by name, or a row of one as name[i], or a column as name[:, j]."""
    match = re.fullmatch(r"(.+?)\[(:, ?)?([0-9]{1,9})\]", wanted)
    with archive.open(f"{match[1] if match else wanted}.npy") as file:
        array = _read(file)
    if match and array.ndim > bool(match[2]) and int(match[3]) < array.shape[bool(match[2])]:
        return _columns(array.take(int(match[3]), axis=int(bool(match[2]))), wanted)
    if match or (array.ndim == 2 and array.shape[1] > max(len(array), 64)):
        name = match[1] if match else wanted
        raise ValueError(f"{name} has shape {array.shape}; choose one row, as in '{name}[0]'")
    return _columns(array, wanted)


def _read_archive(path: Path, chosen: list[Any] | None) -> tuple[list[Column], list[Any] | None]:
    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise ValueError("it is a zip file with no arrays; save a spreadsheet as CSV")
        by_name = bool(chosen) and all(str(c).split("[")[0] in names for c in chosen or ())
        advice = f"name the arrays to read in columns, from {', '.join(names[:40])}"
        try:
            columns = [
                c for name in (chosen if by_name else names) or () for c in _pick(archive, name)
            ]
        except ValueError as error:
            raise ValueError(
                f"{error}{'' if by_name or len(names) == 1 else '; ' + advice}"
            ) from None
        if len({len(c.text if c.values is None else c.values) for c in columns}) > 1:
            raise ValueError(f"its arrays differ in length; {advice}")
        return columns, list(range(len(columns))) if by_name else chosen


def read_arrays(path: Path, chosen: list[Any] | None) -> tuple[list[Column], list[Any] | None]:
    """The columns, and which of them are chosen."""
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                file.seek(0)
                return _columns(_read(file), None), chosen
        return _read_archive(path, chosen)
    except ValueError:
        raise
    except Exception as error:  # damage shows as almost any error of the zip and npy readers
        raise ValueError(f"it is damaged ({error})") from None
