"""Find the dates in the columns of a table.

`dates_at` tries three forms in turn:

1. text, such as "2003-01-31 05:00", which the delimiter may have split over several columns;
2. one column of numbers for each part, such as year, month and day;
3. *compact* dates, in which one integer holds all the parts, such as 20030131.

The parsing of a single date is in `dates.py`.
"""

import re
from dataclasses import replace

import numpy as np

from .._data.times import Times, find_time_grid
from .._engine.messages import argument, warn
from . import time_names
from .columns import FileColumn
from .dates import (
    DATE_ORDERS,
    from_day_of_year,
    from_parts,
    full_year,
    is_date_or_time,
    parse_dates,
)

MIN_AGREEMENT = 0.8
"""The fraction of a column's rows that must behave like times, for example by being valid dates or
by increasing, if the column is to be taken as a time. It is an empirical choice."""
MIN_UNNAMED_ROWS = 8
"""The number of rows needed to recognise a time from its numbers alone, without help from its name.
In fewer rows, a coordinate could easily be monotonic by chance. It is an empirical choice."""

_MAX_DATE_COLUMNS = 7  # White space splits "Wed 1 Jan 2003 05:00 PM UTC" into this many columns.
_SAMPLE_ROWS = 50  # At most this many rows are tested to decide whether columns hold dates as text.


def dates_at(table: list[FileColumn], position: int, order: str | None) -> tuple[int, Times] | None:
    """If dates begin at this column, return how many columns they occupy, and their times.

    `order` is one of `DATE_ORDERS`, or None if the order of day and month is to be detected.
    """
    columns, first = table[position:], table[position]
    if len(first) < (2 if first.name or first.values is None else MIN_UNNAMED_ROWS):
        return None

    def name(width: int) -> str:
        names = dict.fromkeys(column.name for column in columns[:width] if column.name)
        return " and ".join(names) or f"column {position}"

    if width := _text_date_width(columns):
        return width, _times_from_text(_joined_text(columns[:width]) or [], name(width), order)
    width, dates = _dates_in_parts(columns)
    if dates is None and (first.name is None or time_names.COMPACT_DATE_HINT.search(first.name)):
        width, dates = 1, _compact_dates(first)
    return None if dates is None else (width, Times.of(dates, name(width)))


def _is_named(column: FileColumn, *patterns: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(column.name or "") for pattern in patterns)


def _as_date_text(column: FileColumn) -> list[str] | None:
    """Return a column's cells as pieces of the text of a date, or None if they cannot be such."""
    if column.values is None:
        assert column.text is not None
        return list(column.text)
    reals = column.reals
    if reals is None or not column.is_integer or (reals < 0).any():
        return None
    is_time_of_day = _is_named(column, time_names.TIME_OF_DAY_NAME)
    if _is_named(column, time_names.HOUR_NAME) or (is_time_of_day and reals.max() <= 24):
        return [f"{hour:.0f}:00" for hour in reals]
    if is_time_of_day:  # The time 05:30 is written as 0530 or as 053000.
        hhmmss = reals * (100 if reals.max() <= 2400 else 1)
        return [f"{x // 10**4:.0f}:{x // 100 % 100:02.0f}:{x % 100:02.0f}" for x in hhmmss]
    return [f"{x:02.0f}" for x in reals]


def _joined_text(columns: list[FileColumn]) -> list[str] | None:
    """Return each row's cells joined by spaces, or None if some column cannot be part of a date."""
    pieces = [text for column in columns if (text := _as_date_text(column)) is not None]
    if len(pieces) < len(columns):
        return None
    if len(pieces) == 1:
        return pieces[0]
    return [" ".join(row).strip() for row in zip(*pieces, strict=True)]


def _text_date_width(columns: list[FileColumn]) -> int:
    """Return the largest number of leading columns whose joined text is a date or a time, or 0.

    Columns of numbers alone qualify only as a pair whose second is named as a time of day.
    """
    sample = [column[:: len(column) // _SAMPLE_ROWS + 1] for column in columns[:_MAX_DATE_COLUMNS]]
    time_of_day_names = time_names.TIME_OF_DAY_NAME, time_names.HOUR_NAME
    for width in range(len(sample), 0, -1):
        texts = [column.text for column in sample[:width] if column.values is None]
        is_date_and_time = width == 2 and _is_named(sample[1], *time_of_day_names)
        qualifies = (texts or is_date_and_time) and all(map(np.any, texts))
        if qualifies and (cells := _joined_text(sample[:width])):
            # The fraction is lowered for 2 to 4 rows, to tolerate one invalid cell. With exactly 3
            # rows that cell is still refused, because 1 - 1/3 rounds to more than 2/3.
            required = min(MIN_AGREEMENT, 1 - 1 / max(len(cells), 2))
            if np.mean(list(map(is_date_or_time, cells))) >= required:
                return width
    return 0


def _times_from_text(cells: list[str], name: str, order: str | None) -> Times:
    """Return the times of dates that are written as text.

    Unless `order` is given, choose the order of day, month and year that makes the most dates
    valid, and then the fewest out of sequence. If orders tie and give different dates, take one
    that spaces the dates evenly, with a warning. If none does, record the ambiguity in the result,
    so that any method that is given these times raises an error.
    """
    readings = dict(zip(DATE_ORDERS, parse_dates(cells), strict=True))
    if order:
        invalid = np.isnat(readings[order])
        if invalid.mean() > 1 - MIN_AGREEMENT:
            cell = cells[np.argmax(invalid)]
            raise ValueError(f"{cell!r} in {name} is no date in the order {order}")
        return Times.of(readings[order], name)

    def penalty(dates: np.ndarray) -> tuple[int, int]:
        valid = dates[~np.isnat(dates)]
        return -len(valid), min(np.sum(valid[1:] < valid[:-1]), np.sum(valid[1:] > valid[:-1]))

    penalties = {key: penalty(dates) for key, dates in readings.items()}
    best = [key for key in DATE_ORDERS if penalties[key] == min(penalties.values())]
    times = {key: Times.of(readings[key], name) for key in best}
    if all(np.array_equal(readings[key], readings[best[0]], equal_nan=True) for key in best):
        return times[best[0]]

    choices = " or ".join(argument("dates", key) for key in best)
    cause = f"the dates in {name} are ambiguous: in {cells[-1]!r}, day and month could be swapped"
    if best != ["dmy", "mdy"]:
        cause += ", or day and year"
    before_footer = slice(np.flatnonzero(~np.isnat(readings[best[0]]))[-1] + 1)
    even = [key for key in best if _is_evenly_spaced(times[key][before_footer])]
    if not even:
        return replace(times[best[0]], doubt=f"{cause}. Settle it with {choices}")
    warn(f"{cause}. They are read as {even[0]}, which spaces them evenly; or pass {choices}")
    return times[even[0]]


def _is_evenly_spaced(times: Times) -> bool:
    """Return whether the times lie on an evenly spaced grid, with no gaps."""
    grid = None if times.describe_disorder() else find_time_grid(times.values)
    return grid is not None and grid.steps[-1] == len(grid.steps) - 1


def _dates_in_parts(columns: list[FileColumn]) -> tuple[int, np.ndarray | None]:
    """Read the leading columns as year, month, day and so on, or as year and day of the year.

    Return the number of columns used and the dates, or (0, None) if no such dates are mostly in
    order. Columns with suitable names are used as long as their values are in range. Of unnamed
    columns, only as many are used as are needed to make the dates increase.
    """
    by_day_of_year = len(columns) > 1 and _is_named(columns[1], time_names.DAY_OF_YEAR_NAME)
    patterns = [time_names.YEAR_NAME, time_names.MONTH_NAME, time_names.DAY_NAME]
    if by_day_of_year:
        patterns = [time_names.YEAR_NAME, time_names.DAY_OF_YEAR_NAME]
    patterns += [time_names.HOUR_NAME, time_names.MINUTE_NAME, time_names.SECOND_NAME]
    parts = []
    found: tuple[int, np.ndarray | None] = 0, None
    for column, pattern in zip(columns, patterns, strict=False):
        named = _is_named(column, pattern)
        if column.reals is None or not (named or (column.name is None and column.is_integer)):
            break
        parts.append(column.reals)
        if len(parts) == 1:
            continue
        dates = from_day_of_year(parts) if by_day_of_year else from_parts(parts)
        if dates is None:
            break
        increasing = np.mean(dates[1:] > dates[:-1]) >= MIN_AGREEMENT
        if increasing or (named and np.mean(dates[1:] >= dates[:-1]) >= MIN_AGREEMENT):
            found = len(parts), dates
        if increasing and not named:
            break
    return found


def _compact_dates(column: FileColumn) -> np.ndarray | None:
    """Return the dates in a column of integers such as 200301, 20030131 or 20030131050000, or None.

    The forms YYYYDDD, YYMMDD and HHMMSS are more easily confused with plain numbers. They are
    accepted only if they leave fewer gaps than the plain numbers do: for example, the step from
    120059 to 120100 is a gap between numbers, but not between times of day.
    """
    reals = column.reals
    if reals is None or not column.is_integer or not 0 <= reals.min() <= reals.max() < 1e14:
        return None
    if np.mean(np.diff(reals) >= 0) < MIN_AGREEMENT:
        return None
    pairs, odd = divmod(len(f"{reals[0]:.0f}") - len("YYYY"), 2)  # pairs of digits after the year
    if pairs > 0 and not odd:
        years, *prefixes = [reals // 100**k for k in range(pairs, -1, -1)]
        if (dates := from_parts([years, *(prefix % 100 for prefix in prefixes)])) is not None:
            return dates

    left, middle, right = reals // 10**4, reals // 100 % 100, reals % 100
    readings = [from_day_of_year([reals // 1000, reals % 1000])]
    if left.max() < 100 and not _is_named(column, time_names.TIME_OF_DAY_NAME):
        readings.append(from_parts([full_year(left), middle, right]))
    if left.max() < 24 and max(middle.max(), right.max()) < 60:
        readings.append((3600 * left + 60 * middle + right).astype("timedelta64[s]"))
    for dates in readings:
        if dates is not None and _sparsity(Times.of(dates, "").values) < _sparsity(reals):
            return dates
    return None


def _sparsity(times: np.ndarray) -> float:
    """Return the number of grid steps per distinct time, or infinity if no even grid fits."""
    distinct = np.unique(times)
    grid = find_time_grid(distinct)
    return grid.steps[-1] / len(distinct) if grid else np.inf
