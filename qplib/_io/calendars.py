"""Find the dates in a table: as text, as numbers like 20030101, or spread over several columns."""

import re
from dataclasses import replace

import numpy as np

from .._data.times import Times, find_time_grid
from .._engine.messages import warn
from .columns import Column
from .dates import ORDERS, from_day_of_year, from_parts, full_year, is_moment, read_moments

MOST = 0.8
"""The share of a column's cells that must agree, for it to be taken as the time."""

ENOUGH = 8
"""The rows that it takes, before numbers that only rise can be no coordinate."""

_PARTS = (
    *("years?|yr|y+|jahr", "months?|mon?|m+|monat", "days?|dy|d+|tag"),
    *("hours?|hr|h+|stunde", "minutes?|min|mn|m+", "seconds?|secs?|s+"),
)
_DAY_OF_YEAR = "doy|day.?of.?year|yday|jday"
_TIME_OF_DAY = "time|utc?|gmt|hhmm(ss)?|zeit|uhrzeit"
_MOST_COLUMNS = 7  # as in "Wed 1 Jan 2003 05:00 PM UTC", split at its spaces
_SAMPLE = 50
_DATE_NAME = re.compile("^t$|dat|time|day|month|yy|ymd|utc|gmt|zeit|fecha", re.IGNORECASE)


def _is_named(column: Column, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, column.name or "", re.IGNORECASE))


def _words(column: Column) -> list[str] | None:
    """The cells as text, if they can be a part of a date."""
    if column.values is None:
        assert column.text is not None
        return list(column.text)
    reals = column.reals
    if reals is None or not column.is_whole or (reals < 0).any():
        return None
    if _is_named(column, _PARTS[3]) or (_is_named(column, _TIME_OF_DAY) and reals.max() <= 24):
        return [f"{hour:.0f}:00" for hour in reals]
    if _is_named(column, _TIME_OF_DAY):  # as 0530, or 053000
        clock = reals * (100 if reals.max() <= 2400 else 1)
        return [f"{x // 10**4:.0f}:{x // 100 % 100:02.0f}:{x % 100:02.0f}" for x in clock]
    return [f"{x:02.0f}" for x in reals]


def _joined(columns: list[Column]) -> list[str] | None:
    parts = [words for column in columns if (words := _words(column)) is not None]
    if len(parts) < len(columns):
        return None
    return (
        parts[0] if len(parts) == 1 else [" ".join(row).strip() for row in zip(*parts, strict=True)]
    )


def _text_width(columns: list[Column]) -> int:
    """How many of these columns, from the first on, make a date together, when read as text."""
    sample = [column[:: len(column) // _SAMPLE + 1] for column in columns[:_MOST_COLUMNS]]
    for width in range(len(sample), 0, -1):
        texts = [column.text for column in sample[:width] if column.values is None]
        timed = width == 2 and _is_named(sample[1], f"{_TIME_OF_DAY}|{_PARTS[3]}")
        cells = _joined(sample[:width]) if (texts or timed) and all(map(np.any, texts)) else None
        if cells and np.mean(list(map(is_moment, cells))) >= min(MOST, 1 - 1 / max(len(cells), 2)):
            return width
    return 0


def _is_even(times: Times) -> bool:
    grid = None if times.fault() else find_time_grid(times.values)
    return grid is not None and grid.steps[-1] == len(grid.steps) - 1


def _from_text(cells: list[str], name: str, order: str | None) -> Times:
    """The order of day and month is that under which the dates exist, and run one way."""
    readings = dict(zip(ORDERS, read_moments(cells), strict=True))
    if order:
        if np.isnat(readings[order]).mean() > 1 - MOST:
            cell = cells[np.argmax(np.isnat(readings[order]))]
            raise ValueError(f"{cell!r} in {name} is no date in the order {order}")
        return Times.of(readings[order], name)

    def flaws(moments: np.ndarray) -> tuple[int, int]:
        known = moments[~np.isnat(moments)]
        return -len(known), min(np.sum(known[1:] < known[:-1]), np.sum(known[1:] > known[:-1]))

    scores = {key: flaws(moments) for key, moments in readings.items()}
    best = [key for key in ORDERS if scores[key] == min(scores.values())]
    rivals = {key: Times.of(readings[key], name) for key in best}
    if all(np.array_equal(readings[key], readings[best[0]], equal_nan=True) for key in best):
        return rivals[best[0]]

    choices = " or ".join(f"dates={key!r}" for key in best)
    doubt = f"the dates in {name} are ambiguous: in {cells[-1]!r}, day and month could be swapped"
    if best != ["dmy", "mdy"]:
        doubt += ", or day and year"
    whole = slice(np.flatnonzero(~np.isnat(readings[best[0]]))[-1] + 1)  # without any footer
    even = [key for key in best if _is_even(rivals[key][whole])]
    if not even:
        return replace(rivals[best[0]], doubt=f"{doubt}. Settle it with {choices}")
    warn(f"{doubt}. They are read as {even[0]}, which spaces them evenly; or pass {choices}")
    return rivals[even[0]]


def _emptiness(times: np.ndarray) -> float:
    """The steps for each row; infinite if the rows lie on none."""
    distinct = np.unique(times)
    grid = find_time_grid(distinct)
    return grid.steps[-1] / len(distinct) if grid else np.inf


def _compact(column: Column) -> np.ndarray | None:
    """Dates written as numbers: 200301, 20030101 and so on, down to the second.

    Forms that say less, such as 030101, 2003001 or the time 120000, must also close some gaps.
    """
    reals = column.reals
    if reals is None or not column.is_whole or not 0 <= reals.min() <= reals.max() < 1e14:
        return None
    if np.mean(np.diff(reals) >= 0) < MOST:
        return None
    pairs, odd = divmod(len(f"{reals[0]:.0f}") - len("2003"), 2)
    if pairs > 0 and not odd:
        parts = [reals // 100**k for k in range(pairs, -1, -1)]
        if (moments := from_parts([parts[0], *(part % 100 for part in parts[1:])])) is not None:
            return moments

    high, middle, low = reals // 10**4, reals // 100 % 100, reals % 100
    readings = [from_day_of_year([reals // 1000, reals % 1000])]
    if high.max() < 100 and not _is_named(column, _TIME_OF_DAY):
        readings += [from_parts([full_year(high), middle, low])]
    if high.max() < 24 and max(middle.max(), low.max()) < 60:
        readings += [(3600 * high + 60 * middle + low).astype("timedelta64[s]")]
    for moments in readings:
        if moments is not None and _emptiness(Times.of(moments, "").values) < _emptiness(reals):
            return moments
    return None


def _in_parts(columns: list[Column]) -> tuple[int, np.ndarray | None]:
    """Columns of years, months and so on. With no names, as few as make the times rise."""
    by_day = len(columns) > 1 and _is_named(columns[1], _DAY_OF_YEAR)
    patterns = (_PARTS[0], _DAY_OF_YEAR, *_PARTS[3:]) if by_day else _PARTS
    parts = []
    found: tuple[int, np.ndarray | None] = 0, None
    for column, pattern in zip(columns, patterns, strict=False):
        named = _is_named(column, pattern)
        if column.reals is None or not (named or (column.name is None and column.is_whole)):
            break
        parts.append(column.reals)
        if len(parts) == 1:
            continue
        if (moments := (from_day_of_year if by_day else from_parts)(parts)) is None:
            break
        rises = np.mean(moments[1:] > moments[:-1]) >= MOST
        if rises or (named and np.mean(moments[1:] >= moments[:-1]) >= MOST):
            found = len(parts), moments
        if rises and not named:
            break
    return found


def dates_at(table: list[Column], first: int, order: str | None) -> tuple[int, Times] | None:
    """If dates begin at this column: how many columns they take, and their times."""
    columns = table[first:]
    if len(columns[0]) < (2 if columns[0].name or columns[0].values is None else ENOUGH):
        return None
    width, moments = _text_width(columns), None
    if not width:
        width, moments = _in_parts(columns)
    if not width and (columns[0].name is None or _DATE_NAME.search(columns[0].name)):
        moments = _compact(columns[0])
        width = 0 if moments is None else 1
    if not width:
        return None
    names = dict.fromkeys(column.name for column in columns[:width] if column.name)
    name = " and ".join(names) or f"column {first}"
    if moments is not None:
        return width, Times.of(moments, name)
    return width, _from_text(_joined(columns[:width]) or [], name, order)
