"""Read a text table, keeping every digit."""

import contextlib
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.messages import warn
from .._spectral.line_table import MIN_POINTS
from .columns import Column
from .dialect import Dialect, is_blank, is_comment
from .layout import Layout, find_layout
from .tokens import LimitError, digits_needed, parse

_MAX_LINE = 100_000
_HEAD = 2000  # lines that are looked at to find the layout
_MOST_FOOTER = 50  # lines
_SHAPES = bytes(48 if chr(b) in "0123456789." else 101 if chr(b) in "eE" else b for b in range(256))
_SEPARATORS_ALONE = re.compile(r'\n[ "]*[,;|\t][ ",;|\t]*(?=\n)')
_EMPTY_LINE = re.compile(r"\n[ ,;|\t]*(?=\n)")
_COMMENT_LINE = re.compile(r"\n[#%!]+(.*)")
_EMPTY_CELL = re.compile(r'\n""(?=\n)')


@dataclass(frozen=True)
class Options:
    """What the user says of the layout. `missing` has more words for a gap, in lower case."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    skip: int
    missing: frozenset[str]


def _lines(text: str, first: int = 1) -> Iterator[tuple[int, str, int]]:
    """The number, text and offset of each line that is not blank."""
    number, start = first - 1, 0
    while start < len(text):
        stop = text.find("\n", start)
        number, stop = number + 1, len(text) if stop < 0 else stop
        if stop - start > _MAX_LINE:
            raise ValueError(
                f"line {number} is past the limit of {_MAX_LINE} characters; put a point a line"
            )
        if not is_blank(line := text[start:stop]):
            yield number, line, start
        start = stop + 1


def _fits_float64(body: str, dialect: Dialect) -> bool:
    """Whether a sample of the numbers does, and none is much longer than those."""
    samples = [
        body[i : i + 4000].split("\n")[1:-1][:4] for i in range(0, len(body), len(body) // 200)
    ]
    fields = [f for lines in samples for line in lines for f in dialect.split(line)]
    numbers = [parts[0] for f in fields if (parts := parse(f, dialect.decimal))]
    if not numbers or max(map(digits_needed, numbers)) > 15:
        return False
    shapes = (
        (body.replace(",", ".") if dialect.decimal == "," else body).encode().translate(_SHAPES)
    )
    longest = max(len(re.sub(r"e.*|[+-]", "", number)) for number in numbers)
    return b"0" * (max(longest + 4, 17) + 1) not in shapes and b"e-000" not in shapes


def _quickly(body: str, layout: Layout) -> list[Column] | None:
    """A long table of float64 numbers, gaps and text, by NumPy. None if it may be anything else."""
    dialect, plain = layout.dialect, all(layout.numeric)
    if len(body) < 200_000 or not _fits_float64(body, dialect):
        return None
    comments = "#" if plain and not dialect.has_marked_value(body) else None
    if not comments and any(map(is_comment, re.findall(r"\n[ \t]*[#%!/].*", body))):
        return None

    def number(field: str) -> float:
        """For all that NumPy's own conversion refuses."""
        try:
            if "_" in field or (dialect.decimal == "," and "." in field):
                raise ValueError
            return float(field.replace(dialect.decimal, "."))
        except ValueError:
            (text,) = dialect.number(field) or ()
            return float(text)

    kinds = np.dtype([("", float if numeric else object) for numeric in layout.numeric])
    slowly: dict[int | str, Callable[[str], float]] = {
        j: number for j, numeric in enumerate(layout.numeric) if numeric
    }
    attempts = [(dialect.delimiter, converters) for converters in (None, slowly)]
    if dialect.decimal == ",":
        del attempts[0]
    if dialect.delimiter is None:  # an empty cell may show that tabs are the separators
        attempts.append(("\t", slowly))
    content = body.encode()
    for delimiter, converters in attempts:
        try:
            table = np.loadtxt(
                io.BytesIO(content),
                kinds,
                comments,
                delimiter,
                converters,
                ndmin=1,
                encoding="utf-8",
                quotechar='"',
            )
        except ValueError:
            continue
        cells = [table[key] for key in kinds.names or ()]
        if any(np.isinf(column).any() for column in cells if column.dtype == float):
            return None
        return [
            Column(name, x[:, None])
            if x.dtype == float
            else _text_column(name, [*map(str.strip, x)], dialect)
            for name, x in zip(layout.names, cells, strict=True)
        ]
    return None


def _column(name: str | None, numbers: list[tuple[str, ...]]) -> Column:
    width = max(map(len, numbers))
    parts = [part for number in numbers for part in (*number, "0")[:width]]
    digits, text = max(map(digits_needed, parts)), np.array(parts, dtype=object).reshape(-1, width)
    return Column(
        name, text.astype(float) if digits <= 15 else Precision(digits).array(text), digits, text
    )


def _text_column(name: str | None, cells: list[str], dialect: Dialect) -> Column:
    """It holds numbers after all, if its head was one long gap."""
    numbers = list(itertools.takewhile(bool, map(dialect.number, cells)))
    if len(numbers) == len(cells) and any(parse(cell, dialect.decimal) for cell in cells):
        return _column(name, [number for number in numbers if number])
    return Column(name, None, text=np.array(cells, dtype=object))


def _row(line: str, layout: Layout) -> list[tuple[str, ...] | str]:
    """The numbers and the text of one line. An error says what is wrong with it."""
    width, dialect = len(layout.numeric), layout.dialect
    fields = dialect.split(line)
    if len(fields) < width and dialect.delimiter is None and line.count("\t") == width - 1:
        fields = line.split("\t")  # an empty cell shows that they are the separators
    if any(fields[width:]) or any(layout.numeric[len(fields) :]):
        raise ValueError(
            f"({line[:60]!r}) has {len(fields)} values, where the other lines have {width}"
        )
    cells: list[tuple[str, ...] | str] = []
    for field, numeric in zip([*fields, *[""] * width], layout.numeric, strict=False):
        if (cell := dialect.number(field) if numeric else field) is None:
            raise ValueError(f"has {field[:60]!r} among the numbers")
        cells.append(cell)
    return cells


def _carefully(body: str, layout: Layout) -> list[Column]:
    rows = []
    for number, line, _ in _lines(body, layout.first):
        try:
            rows += [] if is_comment(line) else [_row(line, layout)]
        except LimitError as error:
            raise ValueError(f"line {number}: {error}") from None
        except ValueError as error:
            hint = ". If that marks a gap, name it in missing" * str(error).startswith("has")
            if number == layout.first and not any(layout.names):
                hint += f". If the line is no data, pass skip={number}"
            raise ValueError(f"line {number} {error}{hint}") from None
    return [
        _column(name, cells) if numeric else _text_column(name, cells, layout.dialect)
        for name, numeric, cells in zip(
            layout.names, layout.numeric, map(list, zip(*rows, strict=True)), strict=True
        )
    ]


def _without_footer(body: str, layout: Layout) -> str:
    """Cut off the last lines, from the first on that begins with a word and fits no row."""
    stop = end = len(body)
    for _ in range(_MOST_FOOTER):
        start = body.rfind("\n", 0, max(stop - 1, 0)) + 1
        line = body[start:stop].rstrip("\n")
        if not start or len(line) > _MAX_LINE:
            break
        if not (is_blank(line) or is_comment(line)):
            first = next(filter(None, layout.dialect.split(line)), "")
            if layout.dialect.number(first) or layout.dialect.is_date(first):
                break
            try:
                _row(line, layout)
                break
            except ValueError:
                end = start
        stop = start
    if end < len(body):
        number, line = layout.first + body.count("\n", 0, end), body[end:].split("\n", 1)[0]
        warn(f"the text from line {number} on ({line[:60]!r}) was left out as a footer")
    return body[:end]


def _with_blank_rows(body: str, layout: Layout) -> tuple[str, str | None]:
    """Rows of empty cells are passed over, unless the user says that they are gaps."""
    width, dialect = len(layout.numeric), layout.dialect
    gap = "\n" + (dialect.delimiter or " ").join(["nan"] * width)
    end = body.find("\n", len(body.rstrip(' ",;|\t\n')))  # of the last line that holds anything
    body = body[:end] if end > 0 else body
    blank = _EMPTY_LINE if width == 1 else _SEPARATORS_ALONE
    if width == 1:
        body = _EMPTY_CELL.sub(gap, body)
    if "" in dialect.missing:
        return blank.sub(gap, body), None
    if not (first := blank.search(body)):
        return body, None
    body, count = blank.subn("\n", body)
    rows = body.count("\n") + 1 - count
    if rows < MIN_POINTS or count >= rows - 1:  # it is no series, or it is double spaced
        return body, None
    number = layout.first + body.count("\n", 0, first.start()) + 1
    return body, (
        f"{count} blank row{'s were' if count > 1 else ' was'} passed over, from line {number} on. "
        "If a blank row is a gap, pass missing=''"
    )


def _rows_in_comments(body: str, layout: Layout) -> str | None:
    """A warning, if some comments among the rows could be rows themselves."""
    found = []
    for match in _COMMENT_LINE.finditer(body):
        with contextlib.suppress(ValueError):
            _row(match[1], layout)
            found += [match] * is_comment(match[0])
    if not found or len(body.split("\n", MIN_POINTS)) <= MIN_POINTS:
        return None
    number = layout.first + body.count("\n", 0, found[0].end())
    return (
        f"line {number} ({found[0][0].strip()[:60]!r}) is passed over as a comment, but looks "
        f"like a row, as {len(found)} in all do. With no times, the gap that it leaves is closed up"
    )


def _head(text: str, skip: int, count: int) -> list[tuple[int, str, int]]:
    rest, counter = (line for line in _lines(text) if line[0] > skip), itertools.count()
    return list(itertools.takewhile(lambda x: is_comment(x[1]) or next(counter) < count, rest))


def read_text(text: str, options: Options) -> tuple[list[Column], str | None]:
    """The columns, and a warning if lines were passed over that may be gaps."""
    for mark in filter(is_comment, options.missing):
        text = re.sub(rf"(?i)(?<![^\s,;|\"]){re.escape(mark)}(?![^\s,;|\"])", "NA", text)
    head = _head(text, options.skip, _HEAD)
    layout = find_layout(
        [line[:2] for line in head], options.delimiter, options.decimal, options.missing
    )
    offset = next(offset for number, _, offset in head if number == layout.first)
    body, blank_rows = _with_blank_rows(_without_footer(text[offset:], layout), layout)
    columns = _quickly(body, layout) or _carefully(body, layout)
    while not (columns[-1].values is not None or columns[-1].name or np.any(columns[-1].text)):
        columns.pop()  # each line ends in a separator
    others = list(zip(*layout.other_names, strict=True)) or [()] * len(columns)
    columns = [replace(c, other_names=names) for c, names in zip(columns, others, strict=False)]
    return columns, blank_rows or _rows_in_comments(body, layout)
