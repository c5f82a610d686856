"""Detect the layout of a text table: where its data begin, and the name and type of each column.

The *mask* of a line says which of its fields are numbers. The first line with the commonest mask
is certainly data, and serves as the *model* row. Lines above the model are data too if they
resemble it, apart from missing or mistyped values. The lines above the data are the header and
any titles.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._engine.messages import argument, warn
from .._spectral.line_table import MIN_POINTS
from .columns import excerpt
from .dialect import Dialect, NumberedLines, TextOptions, find_dialect, is_comment

_MAX_HEADER_ROWS = 3  # A header may have a row each for names, units and types.
_PANDAS_SAMPLE_ROWS = 20
"""The number of rows examined to decide whether a first row "0,1,2" is a header from pandas."""
_DASHES = re.compile("[-–—]+")
"""A field of dashes, which underlines a name in the header or says that a column has no unit."""
_UNIT = re.compile(
    r"[\[(].*[\])]|[-–—%1]*|UTC|TS|RN|Avg|Smp|[0-9]+[dns]|deg\w*|°\w?|arc(sec|min)|mag|counts?|ft"
    r"|([nuµmchkMG]?(m|s|V|Hz|Pa|rad|eV|bar)|sec(ond)?s?|min(ute)?s?|h|hours?|days?|met(er|re)s?)"
    r"([/^][-\w/^]+)?"
)
"""A unit or a type code, such as data loggers and data services write under a column's name."""


@dataclass(frozen=True)
class TableLayout:
    """Everything that is needed to parse the rows of a text table."""

    dialect: Dialect
    numeric: tuple[bool, ...]  # for each column, whether it holds numbers and not text
    names: Sequence[str | None]
    other_headers: Sequence[Sequence[str]]  # the other rows of the header, such as the units
    first_line: int  # the line number of the first row of data, counted from 1


def find_layout(lines: NumberedLines, options: TextOptions) -> TableLayout:
    """Return the layout of a table, given the first non-blank lines of its file."""
    # A first line such as "sep=;" is Excel's way to declare the delimiter.
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "))):
        options = replace(options, delimiter=options.delimiter or declared[1])
        lines = lines[1:]
    lines = _without_tfs_marks(lines)
    rows = [row for row in lines if not is_comment(row[1])]
    dialect = find_dialect(lines, rows, options)

    masks = [tuple(map(dialect.is_number, dialect.split(line))) for _, line in rows]
    start = _first_data_row(dialect, rows, masks)
    width = Counter(len(mask) for mask in masks[start:] if any(mask)).most_common(1)[0][0]
    for (number, line), mask in zip(rows[:start], masks, strict=False):
        if len(mask) == width > 1 and all(mask):
            raise ValueError(
                f"line {number} ({excerpt(line)}) is data above the header; use {argument('skip')}"
            )
    has_header = start > 0 and len(masks[start - 1]) == width
    if not has_header and _is_pandas_header(dialect, rows[start:]):
        start += 1

    data = [fields for _, line in rows[start:] if len(fields := dialect.split(line)) == width]
    numeric = tuple(_is_numeric(dialect, cells) for cells in zip(*data, strict=True))
    first_line = rows[start][0]
    headers = _headers(dialect, [line for line in lines if line[0] < first_line], data[0])
    names = headers[0] if headers else [None] * width
    return TableLayout(dialect, numeric, names, headers[1:], first_line)


def _without_tfs_marks(lines: NumberedLines) -> NumberedLines:
    """Turn a TFS table, as the accelerator code MAD-X writes it, into a plain table with a header.

    In TFS, the line of names begins with *, the line of types with $, and each parameter with @.
    The lines of any other file are returned unchanged.
    """
    marks = [line.lstrip()[:1] for _, line in lines]
    if ("*", "$") not in itertools.pairwise(marks):
        return lines
    return [
        (number, line.lstrip()[1:] if mark == "*" else line)
        for (number, line), mark in zip(lines, marks, strict=True)
        if mark not in "@$"
    ]


def _first_data_row(dialect: Dialect, rows: NumberedLines, masks: list[tuple[bool, ...]]) -> int:
    """Return the index in `rows` at which the data begin.

    The search moves up from the first row with the commonest mask, until it meets a header or a
    title. An early row with a missing or mistyped value must count as data, or it would be dropped
    without notice.
    """
    counts = Counter(mask for mask in masks if any(mask))
    usual = max(counts, key=lambda mask: (counts[mask], sum(mask) / len(mask)))
    start = masks.index(usual)
    model = dialect.split(rows[start][1])
    while start:
        mask, fields = masks[start - 1], dialect.split(rows[start - 1][1])
        follows_full_line = start > 1 and len(masks[start - 2]) == len(usual)
        if not any(mask):
            if not _is_row_without_numbers(dialect, fields, model, follows_full_line):
                break
        elif not mask[0] and fields[0] and len(mask) != len(usual):
            # A line such as "Run 12" is a title, unless it comes directly after a header.
            follows_header = follows_full_line and not any(masks[start - 2])
            if sum(mask) < sum(usual) and not follows_header:
                break
        start -= 1
    return start


def _is_row_without_numbers(
    dialect: Dialect, fields: list[str], model: list[str], follows_full_line: bool
) -> bool:
    """Return whether a line that holds no number is nevertheless a row of data, like `model`.

    The evidence is a date where the model has a date, a missing value where it has a number, or a
    label that the two share. `follows_full_line` says whether the line above has as many fields
    as the model, and so could be the header instead.
    """
    pairs = list(zip(fields, model, strict=False))
    same_width = len(fields) == len(model)
    if dates := [dialect.is_date(field) for field, usual in pairs if dialect.is_date(usual)]:
        return all(dates) and (same_width or follows_full_line)
    if not same_width or (fields != ["-"] and all(map(_DASHES.fullmatch, fields))):
        return False
    no_values = all(dialect.is_missing(field) for field, usual in pairs if dialect.value(usual))
    same_label = any(field == usual and not dialect.is_missing(field) for field, usual in pairs)
    return all(map(dialect.is_missing, fields)) or (follows_full_line and (no_values or same_label))


def _is_pandas_header(dialect: Dialect, rows: NumberedLines) -> bool:
    """Return whether the first row is the header 0,1,2,... that pandas writes for unnamed columns.

    That is clear only if the name of an index, which may be empty, precedes the numbers. Otherwise
    the row could be a point. It is then kept, with a warning if the next rows hold no integers.
    """
    first, *rest = (dialect.split(line) for _, line in rows[:_PANDAS_SAMPLE_ROWS])
    if not rest:
        return False
    has_index = not first[0] or not (dialect.value(first[0]) or dialect.is_date(first[0]))
    names = first[1:] if has_index else first
    if not names or names != [str(j) for j in range(len(names))]:
        return False
    if has_index:
        return dialect.is_number(rest[0][0]) or dialect.is_date(rest[0][0])
    if len(rows) >= MIN_POINTS and not any(field.isdecimal() for row in rest for field in row):
        number, line = rows[0]
        warn(
            f"line {number} ({excerpt(line)}) is taken as a point. If it is the header "
            f"that pandas writes for columns without names, pass {argument('skip', number)}"
        )
    return False


def _is_numeric(dialect: Dialect, cells: Sequence[str]) -> bool:
    """Return whether at least half of a column's cells are numbers, ignoring missing values.

    A column in which every value is missing is numeric only if some cell is spelt "nan".
    """
    present = [dialect.is_number(cell) for cell in cells if not dialect.is_missing(cell)]
    return 2 * sum(present) >= len(present) if present else "nan" in map(str.lower, cells)


def _headers(dialect: Dialect, above: NumberedLines, first_row: list[str]) -> list[list[str]]:
    """Return the fields of each header row among the lines `above` the data, with the names first.

    The names are the lowest row that does not consist of units. If all the lines above the data
    are comments, then only the last of them can be a header.
    """
    width = len(first_row)
    uncommented = [line for _, line in above if not is_comment(line)]
    lines = uncommented[-_MAX_HEADER_ROWS:] or [line for _, line in above[-1:]]
    headers = [names for line in reversed(lines) if (names := _split_header(dialect, line, width))]
    # White space splits "2003-01-31 05:00" into two columns, for which the header has one name.
    split_date = dialect.delimiter is None and all(map(dialect.is_date, first_row[:2]))
    if split_date and width > 2 and lines and not headers:
        names = _split_header(dialect, lines[-1], width - 1)
        return [[names[0], *names]] if names else []
    return sorted(headers, key=lambda header: all(map(_UNIT.fullmatch, header)))


def _split_header(dialect: Dialect, line: str, width: int) -> list[str] | None:
    """Return the `width` names in a line, or None if the line is not such a header.

    A header may be delimited differently from the data, so three ways of splitting it are tried.
    Unless white space delimits the data, the last name may be absent.
    """
    line = line.lstrip("#%!/ ").replace("#", "No.")
    for fields in (
        dialect.split(line),
        re.split(r"\s*[,;]\s*|\s{2,}|\t", line.strip()),
        line.split(),
    ):
        if len(fields) in (width, width - 1) and not all(map(dialect.is_number, fields)):
            if len(fields) == width:
                return fields
            return None if dialect.delimiter is None else [*fields, ""]
    return None
