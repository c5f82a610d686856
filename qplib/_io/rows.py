"""Choose the rows of a table, and mark the values that are missing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.messages import warn
from .._spectral.line_table import MIN_POINTS
from .columns import Column, label, position_of
from .time_columns import Clock
from .tokens import digits_needed, parse

Where = Mapping[str | int, str | float]

_SUMMARY = re.compile(r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|count|m[ai][xn])\b.*")
_MOST_FOOTER = 10  # rows
_FILLER = re.compile(r"-?9{2,}(\.9*|\.0)?|-?3276[78]\.0|-?1e\+[23]0|9\.9692[0-9]*e\+36")
"""Numbers that instruments write for no value. The last is NetCDF's."""
_LISTED = 6


def _cells(column: Column) -> np.ndarray:
    cells = column.text if column.values is None else column.reals
    return np.zeros(len(column)) if cells is None else cells


def _some(cells: np.ndarray) -> list[str]:
    """The first few values that occur, as a user would type them."""
    distinct = list(dict.fromkeys(cells[:100_000].tolist()))[:_LISTED]
    return [repr(value).removesuffix(".0") for value in distinct]


def _matches(column: Column, text: str) -> np.ndarray:
    """Numbers are compared with all their digits, which a catalogue's long ids need."""
    if column.values is None:
        return np.asarray(column.text == text)
    number = (parse(text, ".") or ["nan"])[0]
    precision = Precision(max(column.digits, digits_needed(number)))
    return np.asarray(precision.array(column.values[:, 0]) == precision.array([number]))


def selected(table: list[Column], where: Where) -> np.ndarray | slice:
    """The rows in which each of these columns has the given value."""
    rows = np.ones(len(table[0]), bool)
    for wanted, value in where.items():
        position = position_of(table, wanted)
        cells, matches = _cells(table[position]), _matches(table[position], str(value).strip())
        if not (rows & matches).any():
            raise ValueError(
                f"no row has {value!r} in {label(table, position)}, "
                f"whose values begin {', '.join(_some(cells[rows]))}"
            )
        rows &= matches
    return rows if where else slice(None)


def footer_start(table: list[Column], clock: Clock | None) -> int:
    """Where the last rows begin that are no points: they have no time, or are labelled as sums."""
    count = stop = len(table[0])
    texts = [column.text for column in table if column.values is None and column.text is not None]
    while stop > max(count - _MOST_FOOTER, count // 2):
        labels = [text[stop - 1] for text in texts if text[stop - 1] not in text[: count // 2]]
        summary = any(_SUMMARY.fullmatch(cell.lower()) for cell in labels)
        if not (summary or (clock and np.isnan(clock.times.values[stop - 1]))):
            break
        stop -= 1
    if stop < count:
        cells = [str(_cells(column)[stop]) for column in table[:_LISTED]]
        warn(
            f"the last {f'{count - stop} rows were' if count - stop > 1 else 'row was'} left out "
            f"as a footer, with no time or with the label of a sum: {', '.join(cells)[:80]!r}"
        )
    return stop


def remedy(table: list[Column], clock: Clock) -> str:
    """What to do about times that repeat. If some columns tell the rows apart, it names them."""
    otherwise = "pass time=False to take each row as one step"
    if clock.times.fault() is None or np.isnan(clock.times.values).any():
        return f"Mend that row, or {otherwise}"

    def numbered(cells: np.ndarray) -> np.ndarray:
        return np.unique(cells, return_inverse=True)[1]

    groups, found = numbered(clock.times.values), []
    labels = {
        j: numbered(_cells(column))
        for j, column in enumerate(table)
        if j not in clock.positions and (column.values is None or column.is_whole)
    }
    repeats = len(groups) / (groups.max() + 1)
    for j in sorted(labels, key=lambda j: labels[j].max()):
        finer = numbered(groups * (labels[j].max() + 1) + labels[j])
        if labels[j].max() < 2 * repeats and finer.max() > groups.max():
            groups = finer
            found.append(j)
    if not found:
        return f"Sort the rows and keep one for each time, or {otherwise}"
    choices = ", ".join(f"{table[j].name or j!r}: {_some(_cells(table[j]))[0]}" for j in found)
    columns = " and ".join(label(table, j) for j in found)
    selection = f"select rows by {columns}, as in where={{{choices}}}"
    return f"If several series are mixed, {selection}; or {otherwise}"


def with_gaps(table: list[Column], position: int, marks: Sequence[float]) -> Column:
    """A column with NaN for the numbers that mark a missing value. Likely marks draw a warning."""
    column = table[position]
    if column.reals is None or column.values is None:
        return column
    rows = np.isin(column.reals, marks)
    if rows.any():
        values, text = column.values.copy(), None if column.text is None else column.text.copy()
        values[rows] = Precision(column.digits).array([np.nan])
        if text is not None:
            text[rows] = "nan"
        column = replace(column, values=values, text=text)
    known = _cells(column)[np.isfinite(_cells(column))]
    for end in {float(known.min()), float(known.max())} if len(known) else ():
        rest = known[known != end] if _FILLER.fullmatch(repr(end)) else known[:0]
        if len(rest) >= MIN_POINTS and np.abs(rest - end).min() > np.ptp(rest) > 0:
            warn(
                f"{label(table, position)} has {end:g} in {len(known) - len(rest)} of its rows, "
                f"far from the others. If that marks a missing value, pass missing={end!r}"
            )
    return column
