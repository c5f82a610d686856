"""Read a text table, keeping every digit."""

import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from ..._numbers.precision import Precision
from .layout import MAX_LINE, SPREADSHEET_ERROR, Layout, decode, find_layout, is_blank, is_comment
from .table import Column
from .tokens import LimitError, digits_needed, parse

_HEAD = 2000  # lines that are looked at to find the layout
_SHAPES = bytes(48 if chr(b) in "0123456789." else 101 if chr(b) in "eE" else b for b in range(256))


def _lines(text: str) -> Iterator[tuple[int, str, int]]:
    """The number, text and offset of each line that is not blank."""
    number, start = 0, 0
    while start < len(text):
        stop = text.find("\n", start)
        number, stop = number + 1, len(text) if stop < 0 else stop
        if stop - start > MAX_LINE:
            raise ValueError(
                f"line {number} is past the limit of {MAX_LINE} characters; put a point a line"
            )
        if not is_blank(line := text[start:stop]):
            yield number, line, start
        start = stop + 1


def _quickly(body: str, layout: Layout) -> np.ndarray | None:
    """A long table of plain float64 numbers, by NumPy. None if it may be anything else."""
    dialect = layout.dialect
    if len(body) < 200_000 or not all(layout.numeric) or not body.isascii():
        return None
    if ("#" in body and SPREADSHEET_ERROR.search(body)) or (dialect.decimal == "," and "." in body):
        return None
    samples = [
        body[i : i + 4000].split("\n")[1:-1][:4] for i in range(0, len(body), len(body) // 200)
    ]
    fields = [f for lines in samples for line in lines for f in dialect.split(line)]
    numbers = [parts[0] for f in fields if (parts := parse(f, dialect.decimal))]
    if not numbers or max(map(digits_needed, numbers)) > 15:
        return None
    content = (body.replace(",", ".") if dialect.decimal == "," else body).encode()
    shapes = content.translate(_SHAPES)
    longest = max(len(re.sub(r"e.*|[+-]", "", number)) for number in numbers)
    if b"0" * (max(longest + 4, 17) + 1) in shapes or b"e-000" in shapes:
        return None  # a number unlike those sampled may need more than float64
    try:
        table = np.loadtxt(io.BytesIO(content), delimiter=dialect.delimiter, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == len(layout.numeric) and not np.isinf(table).any() else None


def _column(name: str | None, numbers: list[tuple[str, ...]]) -> Column:
    width = max(map(len, numbers))
    parts = [part for number in numbers for part in (*number, "0")[:width]]
    digits = max(map(digits_needed, parts))
    if digits <= 15:
        values = np.array([float(part) for part in parts])
    else:
        values = Precision(digits).array(np.array(parts, dtype=object))
    return Column(name, values.reshape(-1, width), digits, tuple(parts))


def _carefully(text: str, layout: Layout) -> list[Column]:
    width, dialect = len(layout.numeric), layout.dialect
    cells: list[list] = [[] for _ in range(width)]
    for number, line, _ in _lines(text):
        if number < layout.first or is_comment(line):
            continue
        fields = dialect.split(line)
        hint = f". If it is no data, pass skip={number}" if number == layout.first else ""
        if any(fields[width:]) or any(layout.numeric[len(fields) :]):
            raise ValueError(
                f"line {number} ({line[:60]!r}) has {len(fields)} values, "
                f"where the other lines have {width}{hint}"
            )
        for j, field in enumerate([*fields, *[""] * width][:width]):
            try:
                value = parse(field or "nan", dialect.decimal) if layout.numeric[j] else field
            except LimitError as error:
                raise ValueError(f"line {number}: {error}") from None
            if value is None:
                raise ValueError(f"line {number} has {field[:60]!r} among the numbers{hint}")
            cells[j].append(value)
    columns = [
        _column(name, values) if numeric else Column(name, None, text=tuple(values))
        for name, values, numeric in zip(layout.names, cells, layout.numeric, strict=True)
    ]
    while not (columns[-1].values is not None or columns[-1].name or any(columns[-1].text)):
        columns.pop()  # each line ends in a separator
    return columns


def read_text(
    content: bytes, delimiter: str | None, decimal: str | None, encoding: str | None, skip: int
) -> list[Column]:
    text = decode(content, encoding)
    rest = (line for line in _lines(text) if line[0] > skip)
    counter = itertools.count()
    head = list(itertools.takewhile(lambda x: is_comment(x[1]) or next(counter) < _HEAD, rest))
    layout = find_layout([(number, line) for number, line, _ in head], delimiter, decimal)
    offset = next(offset for number, _, offset in head if number == layout.first)
    table = _quickly(text[offset:], layout)
    if table is None:
        return _carefully(text, layout)
    return [Column(name, table[:, j : j + 1]) for j, name in enumerate(layout.names)]
