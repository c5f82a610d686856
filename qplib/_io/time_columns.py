"""Recognise the columns of times and of row numbers, and choose the one that is the time."""

import re
from dataclasses import dataclass, replace

import numpy as np

from .._data.times import TIME_NAME_PATTERN, Times, find_time_grid
from .._engine.messages import warn
from .calendars import ENOUGH, MOST, dates_at
from .columns import Column, label, position_of

_SUFFIX = r"s?([ _(\[/].*)?"
_TURNS = re.compile(r"(turn|iter|iteration)" + _SUFFIX, re.IGNORECASE)
_COUNTS = re.compile(r"(n|i|k|sample|step)" + _SUFFIX, re.IGNORECASE)
_ROWS = re.compile(r"|(no\.?|idx|index|row|unnamed: 0)" + _SUFFIX, re.IGNORECASE)
_CALENDAR = re.compile(r"(year|day|hour|minute|second)" + _SUFFIX, re.IGNORECASE)
_ALSO_QUANTITIES = re.compile(r"(hour|minute|second|elapsed|temps)" + _SUFFIX, re.IGNORECASE)
_LONG = 100  # rows, before one that nearly always rises by 1 can be none
_NEARLY_ALWAYS = 0.95
_LARGEST = 1e300  # whose differences cannot overflow

# What a column is taken for. The first of these that a table has is its time, but never OTHER.
DATES, TIME, COUNT, GUESS, ROWS, OTHER = range(6)


@dataclass(frozen=True, eq=False)
class Clock:
    """The `positions` of the columns that give these `times`, and what `kind` they are."""

    positions: range
    times: Times
    kind: int


def is_time_name(name: str) -> bool:
    return bool(TIME_NAME_PATTERN.fullmatch(name) or _TURNS.fullmatch(name))


def _one_way(steps: np.ndarray) -> float:
    """The share of the steps that go the way that most go."""
    return float(max(np.mean(steps > 0), np.mean(steps < 0))) if len(steps) else 0.0


def _is_on_steps(values: np.ndarray) -> bool:
    grid = find_time_grid(np.unique(values))
    return grid is not None and grid.exact and ENOUGH <= len(grid.steps) > grid.steps[-1] / 2


def _by_shape(values: np.ndarray, position: int) -> bool:
    """Whether numbers that have no telling name run as only a clock does."""
    steps = np.diff(values)
    if len(values) > _LONG and np.mean(steps == 1) > _NEARLY_ALWAYS:
        return True
    if len(values) >= ENOUGH and _one_way(steps) == 1:
        return position == 0 or _is_on_steps(values)
    ahead = abs(steps.sum()) > MOST * np.abs(steps).sum()  # but for some that repeat or go back
    return position == 0 and ahead and _is_on_steps(values)


def _kind(column: Column, position: int) -> int | None:
    """What a column of numbers is taken for; None for a coordinate."""
    values = np.empty(0) if column.reals is None else column.reals[np.isfinite(column.reals)]
    if len(values) < max(2, MOST * len(column)) or np.abs(values).max() > _LARGEST:
        return None
    name, steps = column.name, np.diff(values)
    if name is None or not (is_time_name(name) or _COUNTS.fullmatch(name) or _ROWS.fullmatch(name)):
        return GUESS if _by_shape(values, position) else None
    if _ALSO_QUANTITIES.fullmatch(name) and not _by_shape(values, 0):
        return None
    if is_time_name(name) and not _CALENDAR.fullmatch(name):  # it may repeat in every other row
        return TIME if _one_way(steps[steps != 0]) >= MOST else None
    share = _one_way(steps)
    if _COUNTS.fullmatch(name) and column.is_whole:
        return COUNT if share >= MOST or _by_shape(values, 0) else None
    if share < MOST:
        return None
    if share < 1 or _COUNTS.fullmatch(name):
        return OTHER
    return TIME if _CALENDAR.fullmatch(name) else ROWS


def _numbers(table: list[Column], position: int, kind: int) -> Clock:
    column = table[position]
    if column.reals is None:
        raise ValueError(
            f"{label(table, position)} holds neither numbers nor dates that qplib knows"
        )
    times = Times.of(column.reals, column.name or f"column {position}")
    return Clock(range(position, position + 1), times, kind)


def _dates(table: list[Column], position: int, order: str | None) -> Clock | None:
    found = dates_at(table, position, order)
    return found and Clock(range(position, position + found[0]), found[1], DATES)


def find_clocks(table: list[Column], order: str | None) -> list[Clock]:
    """Every column, or run of columns, that looks like a time or a row number."""
    clocks, position = [], 0
    while position < len(table):
        clock = _dates(table, position, order)
        if not clock and (kind := _kind(table[position], position)) is not None:
            clock = _numbers(table, position, kind)
        clocks += [clock] if clock else []
        position = clock.positions.stop if clock else position + 1
    return _with_times_of_day(clocks)


def _with_times_of_day(clocks: list[Clock]) -> list[Clock]:
    """Dates with no time of their own take the times of day from another column."""
    dated = [clock for clock in clocks if clock.kind == DATES]
    hours = next((clock for clock in dated if clock.times.origin is None), None)
    days = next((clock for clock in dated if clock.times.origin is not None), None)
    if not hours or not days or (days.times.values % 1 > 0).any() or not days.times.fault():
        return clocks
    values = days.times.values + hours.times.values % 1
    name = f"{days.times.name} and {hours.times.name}"
    times = replace(days.times, values=values, name=name)
    return [replace(clock, times=times) if clock in (days, hours) else clock for clock in clocks]


def named_clock(table: list[Column], clocks: list[Clock], wanted: str | int) -> Clock:
    position = position_of(table, wanted)
    dated = (clock for clock in clocks if clock.kind == DATES and position in clock.positions)
    return next(dated, None) or _numbers(table, position, TIME)


def best_clock(table: list[Column], clocks: list[Clock]) -> Clock | None:
    """The time of the table. Turns that repeat come first, since they show rows that interleave."""

    def rank(clock: Clock) -> tuple[bool, bool, int]:
        repeats = clock.times.fault() is not None
        turns = repeats and bool(_TURNS.fullmatch(clock.times.name))
        return not turns, clock.kind > TIME or (repeats and not clock.times.doubt), clock.kind

    best = min(clocks, key=rank, default=None)
    if best and best.kind != OTHER:
        return best
    for j, column in enumerate(table):
        unread = column.values is None and TIME_NAME_PATTERN.fullmatch(column.name or "")
        if unread or (best and j in best.positions):
            why = "holds no dates that qplib knows" if unread else "does not run one way in steps"
            warn(f"{label(table, j)} {why}, so each row is one step, and gaps would go unnoticed")
    return None
