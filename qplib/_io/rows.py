"""Operations on the rows of a table: selection by value, footers and fill values.

A *fill value* is a number, such as -9999, that an instrument writes in place of a missing value.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.messages import argument, on_command_line, warn
from .._spectral.line_table import MIN_POINTS
from .columns import FileColumn, label, position_of
from .time_columns import TimeColumn
from .tokens import digits_needed, parse_number

Conditions = Mapping[str | int, str | float]
"""The argument `where`: for some columns, the value that a row must have in order to be kept."""

_MAX_FOOTER_ROWS = 10  # Only this many last rows can be a footer. It is an empirical choice.
_MAX_LISTED_CELLS = 6  # A message quotes at most this many cells.
_MAX_SEARCHED_ROWS = 100_000  # A message takes its examples of values from this many first rows.

_SUMMARY_LABEL = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|count|m[ai][xn])\b.*"
)
_USUAL_FILL_VALUE = re.compile(r"-?9{2,}(\.9*|\.0)?|-?3276[78]\.0|-?1e\+[23]0|9\.9692[0-9]*e\+36")
"""The usual fill values: runs of 9s, the limits of int16, ±1e20, ±1e30, and NetCDF's default."""


def _cells(column: FileColumn) -> np.ndarray:
    """Return a column's text or its float64 values. A complex column gives zeros."""
    cells = column.text if column.values is None else column.reals
    return np.zeros(len(column)) if cells is None else cells


def _equals(column: FileColumn, text: str) -> np.ndarray:
    """Return the mask of the rows in which a column has the value `text`.

    Numbers are compared in full precision, since long identifiers can be equal as float64.
    """
    if column.values is None:
        return np.asarray(column.text == text)
    number = (parse_number(text, ".") or ["nan"])[0]
    precision = Precision(max(column.digits, digits_needed(number)))
    return np.asarray(precision.array(column.values[:, 0]) == precision.array([number]))


def select_rows(table: list[FileColumn], where: Conditions) -> np.ndarray | slice:
    """Return an index for the rows that meet every condition. It is an error if there are none."""
    rows = np.ones(len(table[0]), bool)
    for wanted, value in where.items():
        position = position_of(table, wanted)
        matches = _equals(table[position], str(value).strip())
        if not (rows & matches).any():
            distinct = dict.fromkeys(_cells(table[position])[rows][:_MAX_SEARCHED_ROWS].tolist())
            raise ValueError(
                f"no row has {value!r} in {label(table, position)}, whose values begin "
                + ", ".join(map(_literal, list(distinct)[:_MAX_LISTED_CELLS]))
            )
        rows &= matches
    return rows if where else slice(None)


def footer_start(table: list[FileColumn], time_column: TimeColumn | None) -> int:
    """Return the number of rows that precede any footer, and warn if there is a footer.

    A last row belongs to the footer if it has no time, or if it has a label such as "Total" that
    does not occur in the first half of the table.
    """
    count = stop = len(table[0])
    texts = [column.text for column in table if column.values is None and column.text is not None]
    while stop > max(count - _MAX_FOOTER_ROWS, count // 2):
        new_labels = [text[stop - 1] for text in texts if text[stop - 1] not in text[: count // 2]]
        is_summary = any(_SUMMARY_LABEL.fullmatch(cell.lower()) for cell in new_labels)
        lacks_time = time_column and np.isnan(time_column.times.values[stop - 1])
        if not (is_summary or lacks_time):
            break
        stop -= 1
    if stop < count:
        cells = [str(_cells(column)[stop]) for column in table[:_MAX_LISTED_CELLS]]
        rows = f"{count - stop} rows were" if count - stop > 1 else "row was"
        warn(
            f"the last {rows} left out as a footer, having no time or the label of a summary: "
            f"{', '.join(cells)[:80]!r}"
        )
    return stop


def remedy_for_times(table: list[FileColumn], time_column: TimeColumn) -> str:
    """Return the advice to give if the times are missing, repeat or turn back.

    Times often repeat because the table mixes several series, such as one for each particle. The
    advice then names the columns that tell the series apart.
    """
    otherwise = f"pass {argument('time', False)} to take each row as one step"
    if time_column.times.describe_disorder() is None or np.isnan(time_column.times.values).any():
        return f"Correct that row, or {otherwise}"

    def group_numbers(cells: np.ndarray) -> np.ndarray:
        """Number the distinct values 0, 1, 2, ..., and return the number of each cell."""
        return np.unique(cells, return_inverse=True)[1]

    groups = group_numbers(time_column.times.values)
    rows_per_time = len(groups) / (groups.max() + 1)
    candidates = {
        j: group_numbers(_cells(column))
        for j, column in enumerate(table)
        if j not in time_column.positions and (column.values is None or column.is_integer)
    }
    # Try the columns with the fewest distinct values first. A column identifies a series if it
    # splits some group of rows, and has at most about twice as many values as a time has rows.
    keys = []
    for j in sorted(candidates, key=lambda j: candidates[j].max()):
        finer = group_numbers(groups * (candidates[j].max() + 1) + candidates[j])
        if candidates[j].max() < 2 * rows_per_time and finer.max() > groups.max():
            groups = finer
            keys.append(j)
    if not keys:
        return f"Sort the rows and keep one for each time, or {otherwise}"
    columns = " and ".join(label(table, j) for j in keys)
    example = _where_argument([(table[j].name or j, _cells(table[j]).item(0)) for j in keys])
    return f"If several series are mixed, select rows by {columns}, as in {example}; or {otherwise}"


def _where_argument(conditions: list[tuple[str | int, str | float]]) -> str:
    """Return pairs of a column and a value in the form `where={'id': 1}` or `--where id=1`."""
    if not on_command_line.get():
        entries = (f"{column!r}: {_literal(value)}" for column, value in conditions)
        return f"where={{{', '.join(entries)}}}"
    words = (
        f"{column}={value if isinstance(value, str) else _literal(value)}"
        for column, value in conditions
    )
    return "--where " + " ".join(f'"{word}"' if " " in word else word for word in words)


def _literal(value: str | float) -> str:
    """Return the value of a cell as a user would type it in Python, such as 1 for 1.0."""
    return repr(value).removesuffix(".0")


def mask_fill_values(
    table: list[FileColumn], position: int, fill_values: Sequence[float]
) -> FileColumn:
    """Return a column with its `fill_values` replaced by NaN.

    Warn if the smallest or largest remaining value looks like an undeclared fill value: it is one
    of the usual ones, and its distance from the other values exceeds their whole range.
    """
    column = table[position]
    if column.reals is None or column.values is None:
        return column
    rows = np.isin(column.reals, fill_values)
    if rows.any():
        values = column.values.copy()
        values[rows] = Precision(column.digits).array([np.nan])
        text = None if column.text is None else np.where(rows[:, None], "nan", column.text)
        column = replace(column, values=values, text=text)
    finite = _cells(column)[np.isfinite(_cells(column))]
    extremes = {float(finite.min()), float(finite.max())} if len(finite) else set()
    for suspect in (value for value in extremes if _USUAL_FILL_VALUE.fullmatch(repr(value))):
        rest = finite[finite != suspect]
        if len(rest) >= MIN_POINTS and np.abs(rest - suspect).min() > np.ptp(rest) > 0:
            warn(
                f"{label(table, position)} has {suspect:g} in {len(finite) - len(rest)} of its "
                "rows, far from the others. If that marks a missing value, pass "
                + argument("missing", suspect)
            )
    return column
