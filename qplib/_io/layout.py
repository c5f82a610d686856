"""Work out where the data of a text table begin, and what their columns are."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .._engine.messages import warn
from .._spectral.line_table import MIN_POINTS
from .dialect import Dialect, Lines, find_dialect, is_comment
from .tokens import parse

_ROWS_COMPARED = 20
_DASHES = re.compile("[-–—]+")  # an underline, or units that say "none"
_MOST_HEADERS = 3  # names, units and types
_UNIT = re.compile(
    r"[\[(].*[\])]|[-–—%1]*|UTC|TS|RN|Avg|Smp|[0-9]+[dns]|deg\w*|°\w?|arc(sec|min)|mag|counts?|ft"
    r"|([nuµmchkMG]?(m|s|V|Hz|Pa|rad|eV|bar)|sec(ond)?s?|min(ute)?s?|h|hours?|days?|met(er|re)s?)"
    r"([/^][-\w/^]+)?"
)
"""A unit, or the type of a column, as loggers and data services write them under its name."""


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    numeric: tuple[bool, ...]  # for each column
    names: Sequence[str | None]
    other_names: Sequence[Sequence[str]]  # from any further rows of the header
    first: int  # the number of the first line of data


def _share(pattern: tuple[bool, ...]) -> float:
    """The share of a line's fields that are numbers; a split that finds none scores 0."""
    return sum(pattern) / max(len(pattern), 1)


def _header(dialect: Dialect, line: str, width: int) -> list[str] | None:
    line = line.lstrip("#%!/ ").replace("#", "No.")
    for fields in (
        dialect.split(line),
        re.split(r"\s*[,;]\s*|\s{2,}|\t", line.strip()),
        line.split(),
    ):
        if len(fields) in (width, width - 1) and not all(parse(f, dialect.decimal) for f in fields):
            return (
                fields
                if len(fields) == width
                else None
                if dialect.delimiter is None
                else [*fields, ""]
            )
    return None


def _without_tfs_marks(lines: Lines) -> Lines:
    """In a TFS table, * marks the names, $ their types, and @ the parameters."""
    marks = [line.lstrip()[:1] for _, line in lines]
    if not any(pair == ("*", "$") for pair in itertools.pairwise(marks)):
        return lines
    return [
        (number, line.lstrip()[1:] if mark == "*" else line)
        for (number, line), mark in zip(lines, marks, strict=True)
        if mark not in "@$"
    ]


def _is_row(dialect: Dialect, fields: list[str], model: list[str], headed: bool) -> bool:
    """Whether a line with no number is still a row like `model`, with gaps or faults."""
    pairs = list(zip(fields, model, strict=False))
    fits = len(fields) == len(model)
    if dated := [dialect.is_date(field) for field, usual in pairs if dialect.is_date(usual)]:
        return all(dated) and (fits or headed)
    if not fits or (fields != ["-"] and all(map(_DASHES.fullmatch, fields))):
        return False
    empty = all(dialect.is_missing(field) for field, usual in pairs if dialect.number(usual))
    same_label = any(field == usual and not dialect.is_missing(field) for field, usual in pairs)
    return all(map(dialect.is_missing, fields)) or (headed and (empty or same_label))


def _first_row(dialect: Dialect, rows: Lines, patterns: list[tuple[bool, ...]]) -> int:
    """Go up from the first usual row. One with a fault or a gap must not pass for a title."""
    usual = Counter(p for p in patterns if any(p)).most_common()
    numeric = max(usual, key=lambda entry: (entry[1], _share(entry[0])))[0]
    start = patterns.index(numeric)
    model = dialect.split(rows[start][1])
    while start:
        pattern, fields = patterns[start - 1], dialect.split(rows[start - 1][1])
        under_its_like = start > 1 and len(patterns[start - 2]) == len(numeric)
        if not any(pattern):
            if not _is_row(dialect, fields, model, under_its_like):
                break
        elif not pattern[0] and fields[0] and len(pattern) != len(numeric):
            headed = under_its_like and not any(patterns[start - 2])
            if sum(pattern) < sum(numeric) and not headed:
                break
        start -= 1
    return start


def _is_numbered_header(dialect: Dialect, rows: Lines) -> bool:
    """Whether the first row is the 0,1,2 that pandas writes for columns without names.

    With no name for an index before them, they may be a point, and only draw a warning.
    """
    first, *rest = (dialect.split(line) for _, line in rows[:_ROWS_COMPARED])
    if not rest:
        return False
    indexed = not dialect.number(first[0]) and not dialect.is_date(first[0]) or not first[0]
    if first[indexed:] != [str(j) for j in range(max(len(first) - indexed, 1))]:
        return False
    if indexed:
        return bool(parse(rest[0][0], dialect.decimal)) or dialect.is_date(rest[0][0])
    if len(rows) >= MIN_POINTS and not any(field.isdecimal() for row in rest for field in row):
        warn(
            f"line {rows[0][0]} ({rows[0][1][:60]!r}) is taken as a point. If it is the header "
            f"that pandas writes for columns without names, pass skip={rows[0][0]}"
        )
    return False


def _headers(dialect: Dialect, above: Lines, model: list[str]) -> list[list[str]]:
    """The rows of words just above the data. The names come first: the last that is not units."""
    width, plain = len(model), [line for _, line in above if not is_comment(line)]
    lines = plain[-_MOST_HEADERS:] or [line for _, line in above[-1:]]
    headers = [header for line in reversed(lines) if (header := _header(dialect, line, width))]
    dated = dialect.delimiter is None and width > 2 and all(map(dialect.is_date, model[:2]))
    if dated and lines and not headers and (short := _header(dialect, lines[-1], width - 1)):
        return [[short[0], *short]]  # a date and its time of day have one name
    return sorted(headers, key=lambda header: all(map(_UNIT.fullmatch, header)))


def find_layout(
    lines: Lines, delimiter: str | None, decimal: str | None, missing: frozenset[str]
) -> Layout:
    """The layout, from the first lines that are not blank."""
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" ")) if lines else None:
        delimiter, lines = delimiter or hint[1], lines[1:]
    lines = _without_tfs_marks(lines)
    rows = [row for row in lines if not is_comment(row[1])]
    dialect = find_dialect(lines, rows, delimiter, decimal, missing)
    patterns = [dialect.pattern(line) for _, line in rows]
    start = _first_row(dialect, rows, patterns)
    width = Counter(len(p) for p in patterns[start:] if any(p)).most_common(1)[0][0]
    for (number, line), pattern in zip(rows[:start], patterns, strict=False):
        if len(pattern) == width > 1 and all(pattern):
            raise ValueError(f"line {number} ({line[:60]!r}) is data above the header; use skip")
    headed = start > 0 and len(patterns[start - 1]) == width
    if not headed and _is_numbered_header(dialect, rows[start:]):
        start += 1
    data = [fields for _, line in rows[start:] if len(fields := dialect.split(line)) == width]
    numeric = []
    for cells in zip(*data, strict=True):
        known = [bool(parse(f, dialect.decimal)) for f in cells if not dialect.is_missing(f)]
        numeric.append(2 * sum(known) >= len(known) if known else "nan" in map(str.lower, cells))
    first = rows[start][0]
    headers = _headers(dialect, [line for line in lines if line[0] < first], data[0])
    return Layout(
        dialect, tuple(numeric), headers[0] if headers else [None] * width, headers[1:], first
    )
