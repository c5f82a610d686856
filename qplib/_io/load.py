"""`qp.load`, which reads a file as `Points`.

Loading has two stages. First, `formats.read_file` turns a file of any format into a *table*, which
is a list of columns. Then this module selects the rows, decides which column is the time and which
columns are coordinates, and assembles the points.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from .._data.points import PeriodsLike, Points, read_periods
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer
from .._engine.messages import argument, warn
from .columns import ChosenColumns, FileColumn, FileContents, label, position_of
from .dates import DATE_ORDERS
from .dialect import TextOptions
from .formats import read_file
from .rows import Conditions, footer_start, mask_fill_values, remedy_for_times, select_rows
from .save import SavedPoints
from .time_columns import (
    TimeColumn,
    TimeKind,
    best_time_column,
    find_time_columns,
    named_time_column,
)
from .tokens import parse_number

ColumnsLike = str | int | Iterable[str | int] | None
TimeLike = str | int | Literal[False] | None
MissingLike = str | float | Iterable[str | float] | None
DateOrder = Literal["dmy", "mdy", "ymd"]


def load(
    path: str | os.PathLike[str],
    columns: ColumnsLike = None,
    *,
    periods: PeriodsLike = None,
    time: TimeLike = None,
    where: Conditions | None = None,
    missing: MissingLike = None,
    dates: DateOrder | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int = 0,
) -> Points:
    """Read the points in a file, with their times, their gaps and every digit that the file has.

    The formats are text tables (such as CSV and TFS), `.xlsx`, `.npy`, `.npz`, HDF5, NetCDF 4,
    `.mat`, and the files of `qp.save`. The format and layout are detected. If the layout is
    ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        The file, which has one point in each row.
    columns : str, int, or a list of these, optional
        The coordinates, by name or by position from 0. By default, they are all the columns of
        numbers except times, row numbers and the columns in `where`. In a file of named arrays,
        `"x"` is an array, `"x[0]"` its first row, `"x[:, 0]"` its first column, `"group/x"` an
        array in an HDF5 group, and `"run.x"` a field of a MATLAB structure. An HDF5 or MATLAB file
        with several arrays needs this argument.
    periods : number, or a list of numbers and None, optional
        One entry for each coordinate: its period if it is an angle, and None otherwise. By default
        no coordinate is an angle, except that a file from `qp.save` keeps its periods.
    time : str, int or False, optional
        The name or position of the column of times. False ignores any times, so that each row is
        one step. By default the column is detected; see Notes.
    where : dict, optional
        Keep only the rows that have all these values, as in `where={"id": 1, "name": "BPM1"}`.
    missing : str, number, or a list of these, optional
        Further marks for a missing value, such as -9999. The empty cell, NaN, NA, #N/A and similar
        marks are always recognised. With `missing=""`, blank rows are read as gaps.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/03. By default, it is the order in
        which the dates are valid and in sequence.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the one that holds numbers.
    delimiter : str, optional
        The character between columns, where `" "` means any white space. By default it is detected
        from among white space, tab, comma, semicolon and `|`.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected.
    encoding : str, optional
        The encoding of a text file, such as `"cp1251"`. By default, UTF-8, UTF-16 and UTF-32 are
        detected, and any other text is read as cp1252.
    skip : int, default 0
        The number of lines to ignore at the top of a text file or sheet. Titles and comments are
        usually recognised without it. `skip=1` reads a file from `qp.save` as a plain table.

    Returns
    -------
    Points
        The n rows and d coordinates, with shape (n, d). A grid from `qp.save` keeps its shape. A
        complex column gives two coordinates, and a missing value is NaN. The points are float64 if
        that keeps every digit, and otherwise have as many digits as the longest number.
        `points.times` has the time of each row, or is None. Dates are counted in days from the
        first row, and `points.dates` has them as `datetime64`.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or in another format; if a row has the wrong length or a
        word among its numbers; or if a limit is exceeded. The limits are 2 GiB of data, 100,000
        characters in a line, 1,000 digits in a number, and exponents up to 9,999.
    OSError
        If the file cannot be opened.

    Warns
    -----
    UserWarning
        If a footer is left out; if, without `columns`, a column is left out as text or as a time
        that is not a date; if a coordinate is all NaN, or has an outlier such as -9999; or if
        skipped rows may be gaps. Times that repeat, turn back, are missing or are ambiguous also
        give only a warning here, so that the rows can be corrected, but the methods refuse them.

    See Also
    --------
    save : Write points so that they are read back bit for bit.
    spectrum : Find the frequencies of a series, even with gaps or uneven times.

    Notes
    -----
    Unless `time` is given, the time is the first of these that the table has:

    1. dates or times of day;
    2. a column with a name such as `t`, `time`, `BJD` or `turn`, which is mostly monotonic;
    3. a counter of integers, such as `n` or `step`;
    4. a column that rises or falls through 8 or more rows, and is either first or evenly spaced;
    5. row numbers, such as `index`.

    Turn numbers that repeat or go back take precedence, since they show that the table mixes
    several series. Otherwise, a column of kind 1 or 2 that is strictly monotonic is preferred to
    one that is not.

    Such columns are not coordinates, unless `columns` names them, or `periods` has an entry for
    every column of numbers other than dates. Among named arrays, the time is an array in the same
    group with a name such as `t` and the same length. In a file from `qp.save`, positions count
    only the coordinates.

    No row is added for a gap: a gap is a step that the times skip, or a row with NaN. Pickles are
    never loaded, and links to other files are never followed. docs/data.md explains times and gaps,
    and docs/formats.md lists the accepted notations.

    Examples
    --------
    This file has a title, semicolons, decimal commas and dates. One day is absent, and one value is
    marked as missing.

    >>> import tempfile
    >>> from pathlib import Path
    >>> import numpy as np
    >>> import qplib as qp
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = Path(folder.name) / "gauge.csv"
    >>> _ = path.write_text('''Tide gauge
    ... date;level
    ... 30.01.2003;1,25
    ... 31.01.2003;-9999
    ... 02.02.2003;0,5
    ... ''')
    >>> points = qp.load(path, missing=-9999)
    >>> points.names, points.times.tolist(), np.asarray(points).tolist()
    (('level',), [0.0, 1.0, 3.0], [[1.25], [nan], [0.5]])

    Select one particle from a table that mixes two.

    >>> _ = path.write_text('''turn,id,x
    ... 1,1,0.5
    ... 1,2,0.25
    ... 2,1,-0.5
    ... 2,2,0.75
    ... ''')
    >>> second = qp.load(path, "x", where={"id": 2})
    >>> second.times.tolist(), np.asarray(second).tolist()
    ([1.0, 2.0], [[0.25], [0.75]])
    >>> folder.cleanup()
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected the path of a file, not {type(path).__name__}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}")
    if dates not in (None, *DATE_ORDERS):
        raise ValueError(f"dates must be 'dmy', 'mdy' or 'ymd', not {dates!r}")
    if not isinstance(where, Mapping | None):
        raise TypeError("where must be a dict of columns and their values, such as {'id': 1}")
    if time is True or not isinstance(time, str | int | np.integer | None):
        raise TypeError("time must be the name or the position of one column, or False")
    file = Path(path).expanduser()
    missing_words, fill_values = _split_missing(missing)
    options = TextOptions(
        delimiter, decimal, encoding, read_integer(skip, "skip", 0), missing_words
    )
    selection = _Selection(periods, time, where or {}, fill_values)
    listed = [columns] if isinstance(columns, str | int | np.integer) else columns
    chosen = None if listed is None else list(listed)
    auxiliary = [*selection.where, time] if isinstance(time, str) else list(selection.where)

    try:
        contents = read_file(file, chosen, auxiliary, sheet, options)
        if isinstance(contents, SavedPoints):
            return _points_from_saved(contents, chosen, selection)
        points = _points_from_table(contents, selection, dates)
    except ValueError as error:
        raise ValueError(f"cannot read {file}: {error}") from None
    if contents.gap_warning and not points._times:
        warn(contents.gap_warning)
    return points


def _split_missing(missing: MissingLike) -> tuple[frozenset[str], list[float]]:
    """Split the user's marks for a missing value into words, in lower case, and numbers."""
    marks = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    texts = [str(mark).strip() for mark in marks if mark is not None]
    words = frozenset(text.lower() for text in texts if not parse_number(text, "."))
    return words, [float(number[0]) for text in texts if (number := parse_number(text, "."))]


@dataclass(frozen=True)
class _Selection:
    """The arguments of `load` that apply to the table of any file, and the steps that use them."""

    periods: PeriodsLike
    time: TimeLike
    where: Conditions
    fill_values: list[float]  # the numbers among the user's marks for a missing value

    def reserved_columns(
        self, table: list[FileColumn], candidates: list[TimeColumn]
    ) -> tuple[TimeColumn | None, set[int]]:
        """Return the column that `time` names, if any, and the positions in `time` and `where`."""
        positions = {position_of(table, wanted) for wanted in self.where}
        if self.time is None or self.time is False:
            return None, positions
        time_column = named_time_column(table, candidates, self.time)
        return time_column, positions | set(time_column.positions)

    def coordinates(self, table: list[FileColumn], positions: list[int]) -> Iterator[np.ndarray]:
        """Yield the values of these columns in a common precision, with NaN for fill values."""
        if not positions:
            raise ValueError("no column of numbers was chosen")
        precision = Precision(max(table[j].digits for j in positions))
        for j in positions:
            if table[j].values is None:
                raise ValueError(f"{label(table, j)} holds no numbers")
            yield mask_fill_values(table, j, self.fill_values).in_precision(precision)


def _points_from_table(contents: FileContents, selection: _Selection, order: str | None) -> Points:
    """Select the rows, the time and the coordinates of a table, and return them as points."""
    rows = select_rows(contents.table, selection.where)
    table = [column[rows] for column in contents.table]
    candidates = find_time_columns(table, order)
    time_column, reserved = selection.reserved_columns(table, candidates)
    if contents.chosen is None:
        positions = _default_coordinates(table, candidates, reserved, selection.periods)
    else:
        positions = [position_of(table, wanted) for wanted in contents.chosen]
    if selection.time is None and len(table) > 1:
        # A coordinate may also be the time, if it holds dates or is named as a time or a counter.
        eligible = [
            c for c in candidates if c.kind < TimeKind.GUESSED or c.positions[0] not in positions
        ]
        time_column = best_time_column(table, eligible)

    first_dates = next((c for c in candidates if c.kind == TimeKind.DATES), None)
    stop = footer_start(table, time_column or first_dates)
    table = [column[:stop] for column in table]

    arrays, names = [], list[str]()
    for values, j in zip(selection.coordinates(table, positions), positions, strict=True):
        arrays.append(values)
        if np.isnan(to_float64(values)).all():
            warn(
                f"{label(table, j)} is all NaN, like a dead channel. "
                f"Leave it out with {argument('columns')}"
            )
        name = table[j].name or str(j)
        names += [name] if values.shape[1] == 1 else [f"{name}.real", f"{name}.imag"]
    digits = max(table[j].digits for j in positions)
    points = Points(np.hstack(arrays), digits, read_periods(selection.periods, len(names)), names)

    if time_column:
        time_column = replace(time_column, times=time_column.times[:stop])
        points._times = replace(time_column.times, remedy=remedy_for_times(table, time_column))
        # Unusable times give only a warning here, so that the user can still correct the rows.
        if problem := points._times.error_message():
            warn(problem)
    return points


def _default_coordinates(
    table: list[FileColumn], candidates: list[TimeColumn], reserved: set[int], periods: PeriodsLike
) -> list[int]:
    """Return the positions of the coordinates, for a user who did not choose any columns.

    The coordinates are the columns of numbers that are not `candidates` for the time, or the last
    column of numbers if all are candidates. Each column that is left out gives a warning, unless
    it holds dates or is `reserved` by `time` or `where`.
    """
    excluded = reserved | {j for c in candidates if c.kind == TimeKind.DATES for j in c.positions}
    remaining = [j for j in range(len(table)) if j not in excluded]
    numeric = [j for j in remaining if table[j].values is not None]
    if periods is not None and np.array(periods, object).size == len(numeric):
        return numeric  # With a period for every column, a rising column is an angle, not a time.
    time_like = {j for c in candidates for j in c.positions}
    kept = [j for j in numeric if j not in time_like] or numeric[-1:]
    for j in remaining:
        finding = "looks like time or a row number" if j in time_like else "holds no numbers"
        if j not in kept:
            warn(
                f"{label(table, j)} {finding}, so it is not a coordinate; see {argument('columns')}"
            )
        elif j in time_like:
            warn(f"{label(table, j)} {finding}, but is used because there is no other coordinate")
    return kept


def _points_from_saved(saved: SavedPoints, chosen: ChosenColumns, selection: _Selection) -> Points:
    """Select the rows, the time and the coordinates of a file that `qp.save` wrote.

    Nothing is guessed, and the saved periods and errors are kept. The table consists of the
    coordinates alone, so positions do not count the saved times.
    """
    stored = saved.points
    table = [
        FileColumn(name, stored._values[:, j : j + 1], stored.digits)
        for j, name in enumerate(stored.names or [None] * stored.shape[1])
    ]
    times = None if selection.time is False else stored._times
    if times and selection.time == times.name:
        selection = replace(selection, time=None)
    time_column, reserved = selection.reserved_columns(table, [])
    if time_column:
        times = time_column.times
    positions = [position_of(table, wanted) for wanted in chosen or ()]
    positions = positions or [j for j in range(len(table)) if j not in reserved]
    rows = select_rows(table, selection.where)

    values = np.hstack(list(selection.coordinates(table, positions)))[rows]
    errors = None if stored._errors is None else stored._errors[rows][:, positions]
    if len(values) == len(stored) == math.prod(saved.shape[:-1]) and not times:
        values = values.reshape(*saved.shape[:-1], -1)  # A complete grid gets its shape back.
        errors = None if errors is None else errors.reshape(values.shape)
    periods = tuple(stored.periods[j] for j in positions)
    if selection.periods is not None:
        periods = read_periods(selection.periods, len(positions))
    names = [stored.names[j] for j in positions] if stored.names else None
    times = times and times[rows]
    return Points(values, stored.digits, periods, names, stored._rounding, errors, times)
