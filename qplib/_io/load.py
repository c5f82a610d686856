"""`qp.load`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from .._data.points import PeriodsLike, Points, read_periods
from .._data.times import Times
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer
from .._engine.messages import warn
from .arrays import Chosen
from .columns import Column, label, position_of
from .dates import ORDERS
from .formats import read_file
from .rows import Where, footer_start, remedy, selected, with_gaps
from .save import Saved
from .text import Options
from .time_columns import DATES, GUESS, Clock, best_clock, find_clocks, named_clock
from .tokens import parse

Time = str | int | Literal[False] | None


def _coordinates(
    table: list[Column], clocks: list[Clock], set_aside: set[int], periods: PeriodsLike
) -> list[int]:
    """The columns to read where none are chosen. Those that the user `set_aside` need no word."""
    dated = {j for clock in clocks if clock.kind == DATES for j in clock.positions} | set_aside
    numeric = [j for j, column in enumerate(table) if column.values is not None and j not in dated]
    if periods is not None and np.array(periods, object).size == len(numeric):
        return numeric  # a column that only rises is then an angle, and no clock
    timed = {j for clock in clocks for j in clock.positions}
    kept = [j for j in numeric if j not in timed] or numeric[-1:]
    for j in range(len(table)):
        if j not in dated and (j in timed or j not in kept):
            what = "looks like time or a row number" if j in timed else "holds no numbers"
            action = "but is all there is" if j in kept else "and is no coordinate; see columns"
            warn(f"{label(table, j)} {what}, {action}")
    return kept


def _points(
    table: list[Column], positions: list[int], periods: PeriodsLike, marks: list[float]
) -> Points:
    if not positions:
        raise ValueError("no column of numbers was chosen")
    precision = Precision(max(table[j].digits for j in positions))
    parts, names = [], list[str]()
    for j in positions:
        column = with_gaps(table, j, marks)
        if column.values is None:
            raise ValueError(f"{label(table, j)} holds no numbers")
        if np.isnan(to_float64(column.values)).all():
            warn(f"{label(table, j)} is all NaN: it is dead. Leave it out with columns")
        parts.append(column.in_precision(precision))
        name = column.name or str(j)
        names += [name] if column.values.shape[1] == 1 else [f"{name}.real", f"{name}.imag"]
    values = np.concatenate(parts, axis=1)
    return Points(values, precision.digits, read_periods(periods, len(names)), names)


def _times(table: list[Column], clock: Clock) -> Times:
    """Times that no method can use still load, with a warning, so that the rows can be mended."""
    times = replace(clock.times, remedy=remedy(table, clock))
    if problem := times.problem():
        warn(problem)
    return times


def _assemble(
    table: list[Column],
    chosen: Chosen,
    periods: PeriodsLike,
    time: Time,
    where: Where,
    dates: str | None,
    marks: list[float],
) -> Points:
    """Choose the rows, the time and the coordinates."""
    rows = selected(table, where)
    table = [column[rows] for column in table]
    clocks, clock = find_clocks(table, dates), None
    set_aside = {position_of(table, wanted) for wanted in where}
    if time is not None and time is not False:
        clock = named_clock(table, clocks, time)
        set_aside |= set(clock.positions)
    if chosen is None:
        positions = _coordinates(table, clocks, set_aside, periods)
    else:
        positions = [position_of(table, wanted) for wanted in chosen]
    if time is None:
        sure = (c for c in clocks if c.kind < GUESS or c.positions[0] not in positions)
        clock = best_clock(table, list(sure)) if len(table) > 1 else None

    stop = footer_start(table, clock or next((c for c in clocks if c.kind == DATES), None))
    table = [column[:stop] for column in table]
    points = _points(table, positions, periods, marks)
    points._times = _times(table, replace(clock, times=clock.times[:stop])) if clock else None
    return points


def _marks(
    missing: str | float | Iterable[str | float] | None,
) -> tuple[frozenset[str], list[float]]:
    """The words and the numbers that mark a missing value."""
    listed = (
        missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    )
    texts = [str(mark).strip() for mark in listed if mark is not None]
    words = frozenset(text.lower() for text in texts if not parse(text, "."))
    return words, [float(number[0]) for text in texts if (number := parse(text, "."))]


def load(
    path: str | os.PathLike[str],
    columns: str | int | Iterable[str | int] | None = None,
    *,
    periods: PeriodsLike = None,
    time: Time = None,
    where: Where | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int = 0,
) -> Points:
    """The points in a file, with their times and every digit that the file has.

    It reads text and TFS tables, `.xlsx`, `.npy`, `.npz`, HDF5, `.mat`, and what `qp.save` wrote.

    - `columns` chooses by name or by position from 0; in a container, it names arrays. Without it,
      all columns of numbers are read except times and row numbers. `periods` marks angles.
    - `time` names the column of times, if the wrong one is found. False makes each row one step.
    - `where` keeps the rows with given values, as in `where={"id": 1, "name": "BPM1"}`.
    - `missing` adds marks for a missing value, such as -9999, to NA, NaN and the empty cell.

    The layout is detected. Where it is ambiguous, the message names which of `dates`, `sheet`,
    `delimiter`, `decimal`, `encoding` and `skip` (lines to pass over) settles it.
    docs/formats.md lists the forms and the limits.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected the path of a file, not {type(path).__name__}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}")
    if dates not in (None, *ORDERS):
        raise ValueError(f"dates must be 'dmy', 'mdy' or 'ymd', not {dates!r}")
    if not isinstance(where, Mapping | None):
        raise TypeError("where must be a dict of columns and their values, such as {'id': 1}")
    if time is True or not isinstance(time, str | int | np.integer | None):
        raise TypeError("time must be the name or the position of one column, or False")
    file, where, (words, marks) = Path(path).expanduser(), where or {}, _marks(missing)
    options = Options(delimiter, decimal, encoding, read_integer(skip, "skip", 0), words)
    listed = [columns] if isinstance(columns, str | int | np.integer) else columns
    chosen = None if listed is None else list(listed)
    try:
        also = [*where, time] if isinstance(time, str) else list(where)
        found = read_file(file, chosen, also, sheet, options)
        if isinstance(found, Saved):
            return found.points(chosen, periods, time, where, marks)
        points = _assemble(found.table, found.chosen, periods, time, where, dates, marks)
    except ValueError as error:
        raise ValueError(f"cannot read {file}: {error}") from None
    if found.passed_over and not points._times:
        warn(found.passed_over)
    return points
