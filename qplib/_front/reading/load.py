"""`qp.load`."""

import numbers
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..._numbers.notices import warn
from ..._numbers.points import GivenPeriods, Points, read_periods
from ..._numbers.precision import Precision, floats, whole_number
from .arrays import MAX_BYTES, read_arrays
from .clocks import times, unevenness
from .table import Column
from .text import read_text


def _position(table: list[Column], wanted: str | int) -> int:
    names = [column.name for column in table]
    if isinstance(wanted, str) and names.count(wanted) == 1:
        return names.index(wanted)
    if isinstance(wanted, numbers.Integral) and -len(table) <= int(wanted) < len(table):
        return int(wanted) % len(table)
    if wanted in names:
        raise ValueError(f"several columns are named {wanted!r}; choose by position")
    listed = ", ".join(f"{j} ({name})" if name else str(j) for j, name in enumerate(names[:40]))
    raise ValueError(f"it has no column {wanted!r}; the columns are {listed}")


def _choose(
    table: list[Column], chosen: list[str | int] | None, periods: GivenPeriods
) -> list[int]:
    numeric = [j for j, column in enumerate(table) if column.values is not None]
    if chosen is None and periods is not None and np.array(periods, object).size == len(numeric):
        return numeric  # a column that only rises is then an angle, and no clock
    clocks = {j: t for j, column in enumerate(table) if (t := times(column, j)) is not None}
    for j, clock in clocks.items():
        if len(table) > 1 and (where := unevenness(clock)):
            warn(
                f"the sampling is uneven in {table[j].label(j)}: {where}. Results assume even steps"
            )
    if chosen is not None:
        return [_position(table, wanted) for wanted in chosen]
    kept = [j for j in numeric if j not in clocks] or numeric[-1:]
    for j, column in enumerate(table):
        if j in clocks or j not in kept:
            what = "looks like time or a row number" if j in clocks else "holds no numbers"
            action = "but is all there is" if j in kept else "and was left out; see columns"
            warn(f"{column.label(j)} {what}, {action}")
    return kept


def _points(table: list[Column], positions: list[int], periods: GivenPeriods) -> Points:
    if not positions:
        raise ValueError("no column of numbers was chosen")
    precision = Precision(max(table[j].digits for j in positions))
    parts, names = [], list[str]()
    for j in positions:
        column = table[j]
        if column.values is None:
            raise ValueError(f"{column.label(j)} holds no numbers")
        if np.isnan(floats(column.values)).all():
            warn(f"{column.label(j)} is all NaN: it is dead. Leave it out with columns")
        parts.append(column.in_precision(precision))
        name = column.name or str(j)
        names += [name] if column.values.shape[1] == 1 else [f"{name}.real", f"{name}.imag"]
    values = np.concatenate(parts, axis=1)
    return Points(values, precision.digits, read_periods(periods, len(names)), names)


def load(
    path: str | os.PathLike[str],
    columns: str | int | Iterable[str | int] | None = None,
    *,
    periods: GivenPeriods = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int = 0,
) -> Points:
    """The points in a text table, `.npy` or `.npz` file, with every digit that the file has.

    `columns` chooses by name or by position from 0. Without it, all columns of numbers are
    read except times and row numbers, which are left out with a warning. `periods` marks
    angles. The layout is detected; where it is ambiguous, the error names which of
    `delimiter`, `decimal`, `encoding` and `skip` (lines to pass over) settles it.
    docs/formats.md lists the forms and the limits.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected the path of a file, not {type(path).__name__}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}")
    file, skip = Path(path).expanduser(), whole_number(skip, "skip", 0)
    listed = [columns] if isinstance(columns, str | int | np.integer) else columns
    chosen = None if listed is None else list(listed)
    try:
        if file.exists() and not file.is_file():
            raise ValueError("it is not a regular file")
        if file.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is past the limit of {MAX_BYTES // 2**30} GiB; split it")
        with file.open("rb") as opened:
            binary = opened.read(6).startswith((b"\x93NUMPY", b"PK\3\4", b"PK\5\6"))
        if binary:
            table, chosen = read_arrays(file, chosen)
        else:
            table = read_text(file.read_bytes(), delimiter, decimal, encoding, skip)
        return _points(table, _choose(table, chosen, periods), periods)
    except ValueError as error:
        raise ValueError(f"cannot read {file}: {error}") from None
