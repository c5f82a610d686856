"""Recognise the columns that hold times or row numbers, and choose one as the time of the table.

Dates are recognised by `calendars.py`. Any other column of numbers is classified by its name and by
how its values progress. A column that is recognised here is by default not a coordinate.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from .._data.times import TIME_NAME_PATTERN, Times, find_time_grid
from .._engine.messages import warn
from . import time_names
from .calendars import MIN_AGREEMENT, MIN_UNNAMED_ROWS, dates_at
from .columns import FileColumn, label, position_of

# Whatever its name, a column is a counter if it has at least `_MIN_COUNTER_ROWS` rows, and more
# than the fraction `_MIN_UNIT_INCREMENTS` of its increments equal 1. Both are empirical choices.
_MIN_COUNTER_ROWS = 101
_MIN_UNIT_INCREMENTS = 0.95
_MAX_TIME = 1e300  # Differences of larger values might overflow, so these are not taken as times.


class TimeKind(IntEnum):
    """Why a column looks like a time. In choosing the table's time, earlier kinds rank first."""

    DATES = 0  # dates, times of day or durations
    NAMED_TIME = 1  # numbers under a name such as "time" or "turn"
    COUNTER = 2  # integers under a name such as "n" or "step"
    GUESSED = 3  # numbers that progress like a time, although their name does not say so
    ROW_NUMBER = 4  # numbers under a name such as "index"
    IRREGULAR = 5  # named like a time or an index, but too irregular to be chosen as the time


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """A candidate for the time of a table. A date may occupy several adjacent `positions`."""

    positions: range
    times: Times
    kind: TimeKind


def find_time_columns(table: list[FileColumn], order: str | None) -> list[TimeColumn]:
    """Return every candidate for the time. `order` is the user's order of day, month and year."""
    candidates, position = [], 0
    while position < len(table):
        width, times = dates_at(table, position, order) or (1, None)
        if times is not None:
            candidates.append(TimeColumn(range(position, position + width), times, TimeKind.DATES))
        elif (kind := _classify(table[position], position)) is not None:
            candidates.append(_from_numbers(table, position, kind))
        position += width
    return _join_dates_and_times_of_day(candidates)


def named_time_column(
    table: list[FileColumn], candidates: list[TimeColumn], wanted: str | int
) -> TimeColumn:
    """Return the time that the user chose: the dates that include that column, or its numbers."""
    position = position_of(table, wanted)
    dates = (c for c in candidates if c.kind == TimeKind.DATES and position in c.positions)
    return next(dates, None) or _from_numbers(table, position, TimeKind.NAMED_TIME)


def best_time_column(table: list[FileColumn], candidates: list[TimeColumn]) -> TimeColumn | None:
    """Return the candidate to use as the time, or None. Warn if a likely column is unusable.

    Turn numbers that repeat or go back rank first, because they reveal that the table mixes several
    series. Next come dates and named times that are strictly monotonic, or whose order of day and
    month is ambiguous. Otherwise the order of `TimeKind` decides.
    """

    def rank(candidate: TimeColumn) -> tuple[bool, bool, TimeKind]:
        faulty = candidate.times.describe_disorder() is not None
        mixes_series = faulty and bool(time_names.TURN_NAME.fullmatch(candidate.times.name))
        weak = candidate.kind > TimeKind.NAMED_TIME or (faulty and not candidate.times.doubt)
        return not mixes_series, weak, candidate.kind

    best = min(candidates, key=rank, default=None)
    if best and best.kind != TimeKind.IRREGULAR:
        return best
    consequence = "so each row is one step, and gaps would go unnoticed"
    for j, column in enumerate(table):
        if column.values is None and TIME_NAME_PATTERN.fullmatch(column.name or ""):
            warn(f"{label(table, j)} holds no dates that qplib knows, {consequence}")
        elif best and j in best.positions:
            warn(f"{label(table, j)} does not rise or fall in regular steps, {consequence}")
    return None


def _from_numbers(table: list[FileColumn], position: int, kind: TimeKind) -> TimeColumn:
    """Return the candidate whose times are the numbers in one column."""
    column = table[position]
    if column.reals is None:
        raise ValueError(
            f"{label(table, position)} holds neither numbers nor dates that qplib knows"
        )
    times = Times.of(column.reals, column.name or f"column {position}")
    return TimeColumn(range(position, position + 1), times, kind)


def _classify(column: FileColumn, position: int) -> TimeKind | None:
    """Return the kind of time that a column of numbers holds, or None if it holds no time."""
    if (reals := column.reals) is None:
        return None
    values = reals[np.isfinite(reals)]
    if len(values) < max(2, MIN_AGREEMENT * len(column)) or np.abs(values).max() > _MAX_TIME:
        return None
    name = column.name or ""
    named_time = time_names.is_time_name(name)
    named_counter = time_names.COUNTER_NAME.fullmatch(name)
    named_calendar_unit = time_names.CALENDAR_UNIT_NAME.fullmatch(name)
    named_row_number = column.name is not None and time_names.ROW_NUMBER_NAME.fullmatch(name)
    if not (named_time or named_counter or named_row_number):
        return TimeKind.GUESSED if _progresses_like_time(values, position == 0) else None
    if time_names.AMBIGUOUS_TIME_NAME.fullmatch(name) and not _progresses_like_time(values, True):
        return None

    increments = np.diff(values)
    if named_time and not named_calendar_unit:
        # Ignore repeated times, since a table that mixes series gives each time several rows.
        monotonicity = _monotonicity(increments[increments != 0])
        return TimeKind.NAMED_TIME if monotonicity >= MIN_AGREEMENT else None
    monotonicity = _monotonicity(increments)
    if named_counter and column.is_integer:
        counts = monotonicity >= MIN_AGREEMENT or _progresses_like_time(values, True)
        return TimeKind.COUNTER if counts else None
    if monotonicity < MIN_AGREEMENT:
        return None
    if monotonicity < 1 or named_counter:
        return TimeKind.IRREGULAR
    return TimeKind.NAMED_TIME if named_calendar_unit else TimeKind.ROW_NUMBER


def _monotonicity(increments: np.ndarray) -> float:
    """Return the fraction of the increments that are positive, or negative if that is larger."""
    return float(max(np.mean(increments > 0), np.mean(increments < 0))) if len(increments) else 0.0


def _progresses_like_time(values: np.ndarray, expected: bool) -> bool:
    """Return whether numbers progress as a time or a counter does, and as a coordinate rarely does.

    They do if they are many and nearly always rise by 1, or if they are strictly monotonic and fill
    an even grid. If a time is `expected`, because of the column's name or because it is the first
    column, then it is enough to be strictly monotonic, or to fill a grid while mostly advancing.
    """
    increments = np.diff(values)
    if len(values) >= _MIN_COUNTER_ROWS and np.mean(increments == 1) > _MIN_UNIT_INCREMENTS:
        return True
    if len(values) >= MIN_UNNAMED_ROWS and _monotonicity(increments) == 1:
        return expected or _fills_even_grid(values)
    # A few values may repeat or go back, if the net change is most of the total variation.
    advances = abs(increments.sum()) > MIN_AGREEMENT * np.abs(increments).sum()
    return expected and advances and _fills_even_grid(values)


def _fills_even_grid(values: np.ndarray) -> bool:
    """Return whether the values lie on an evenly spaced grid, and occupy at least half of it."""
    grid = find_time_grid(np.unique(values))
    if grid is None or not grid.exact:
        return False
    return len(grid.steps) >= MIN_UNNAMED_ROWS and len(grid.steps) > grid.steps[-1] / 2


def _join_dates_and_times_of_day(candidates: list[TimeColumn]) -> list[TimeColumn]:
    """Add times of day from another column to dates that are whole days and not strictly monotonic.

    Both candidates then have the combined times, so it does not matter which of them is chosen.
    """
    dated = [c for c in candidates if c.kind == TimeKind.DATES]
    hours = next((c for c in dated if c.times.origin is None), None)
    days = next((c for c in dated if c.times.origin is not None), None)
    if not (hours and days):
        return candidates
    if (days.times.values % 1 > 0).any() or not days.times.describe_disorder():
        return candidates
    values = days.times.values + hours.times.values % 1
    times = replace(days.times, values=values, name=f"{days.times.name} and {hours.times.name}")
    return [replace(c, times=times) if c in (days, hours) else c for c in candidates]
