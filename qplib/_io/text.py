"""Read the rows of a text table, keeping every digit.

`read_text` detects the layout from the first lines, and removes any footer and blank rows from
the *body*, which is the text from the first row of data onwards. It then uses one of two parsers.
A long table of float64 numbers goes to `np.loadtxt`, which is fast. Any other table is parsed line
by line in Python, which handles every precision and can name the line at fault.
"""

import contextlib
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.messages import argument, warn
from .._spectral.line_table import MIN_POINTS
from .columns import ChosenColumns, FileColumn, FileContents, excerpt
from .dialect import HASH_VALUE, Dialect, TextOptions, is_blank, is_comment
from .layout import TableLayout, find_layout
from .tokens import FLOAT64_DIGITS, ROUND_TRIP_DIGITS, LimitError, ParsedNumber, digits_needed

# These limits and sample sizes are empirical choices.
_MAX_LINE_LENGTH = 100_000  # characters
_LAYOUT_LINES = 2000  # The layout is detected from this many lines, not counting comments.
_MAX_FOOTER_LINES = 50
_MIN_LENGTH_FOR_NUMPY = 200_000  # A body with fewer characters is always parsed line by line.

# To estimate the precision of a long table, a few lines are read at evenly spaced places.
_SAMPLE_PLACES = 200
_SAMPLE_LINES_PER_PLACE = 4
_SAMPLE_LENGTH_PER_PLACE = 4000  # characters
_LENGTH_MARGIN = 4  # Other numbers may be this many characters longer than the longest sampled.

_DIGITS_TO_ZEROS = bytes.maketrans(b"123456789.E", b"0000000000e")
"""Maps digits and points to 0, and E to e, so that any long number becomes a run of zeros."""
_DELIMITERS_ONLY_LINE = re.compile(r'\n[ "]*[,;|\t][ ",;|\t]*(?=\n)')
_EMPTY_LINE = re.compile(r"\n[ ,;|\t]*(?=\n)")
_QUOTED_EMPTY_LINE = re.compile(r'\n""(?=\n)')
_COMMENTED_LINE = re.compile(r"\n[#%!]+(.*)")


class _NotANumberError(ValueError):
    """A field in a column of numbers is neither a number nor a mark for a missing value."""


def read_text(text: str, chosen: ChosenColumns, options: TextOptions) -> FileContents:
    """Return the columns of a text table."""
    # A word for a missing value, such as "####", must not be mistaken for a comment.
    for word in filter(is_comment, options.missing_words):
        text = re.sub(rf"(?i)(?<![^\s,;|\"]){re.escape(word)}(?![^\s,;|\"])", "NA", text)
    head = _head(text, options.skip)
    layout = find_layout([(number, line) for number, line, _ in head], options)
    offset = next(offset for number, _, offset in head if number == layout.first_line)
    body, gap_warning = _resolve_blank_rows(_without_footer(text[offset:], layout), layout)

    table = _parse_with_numpy(body, layout) or _parse_line_by_line(body, layout)
    while table[-1].values is None and not table[-1].name and not np.any(table[-1].text):
        table.pop()  # A delimiter at the end of every line leaves an empty column with no name.
    aliases = list(zip(*layout.other_headers, strict=True)) or [()] * len(table)
    table = [replace(column, aliases=words) for column, words in zip(table, aliases, strict=False)]
    return FileContents(table, chosen, gap_warning or _commented_rows_warning(body, layout))


def _nonblank_lines(text: str, first_number: int = 1) -> Iterator[tuple[int, str, int]]:
    """Yield the number, the text and the character offset of each line that is not blank."""
    number, start = first_number, 0
    while start < len(text):
        if (stop := text.find("\n", start)) < 0:
            stop = len(text)
        if stop - start > _MAX_LINE_LENGTH:
            raise ValueError(
                f"line {number} is past the limit of {_MAX_LINE_LENGTH} characters; "
                "put each point on its own line"
            )
        if not is_blank(line := text[start:stop]):
            yield number, line, start
        number += 1
        start = stop + 1


def _head(text: str, skip: int) -> list[tuple[int, str, int]]:
    """Return the lines from which the layout is detected, in the form of `_nonblank_lines`."""
    head, count = [], 0
    for number, line, offset in _nonblank_lines(text):
        if number > skip:
            count += not is_comment(line)
            if count > _LAYOUT_LINES:
                break
            head.append((number, line, offset))
    return head


def _without_footer(body: str, layout: TableLayout) -> str:
    """Remove, with a warning, any last lines that begin with a word and are not valid rows."""
    footer_start = stop = len(body)
    for _ in range(_MAX_FOOTER_LINES):
        start = body.rfind("\n", 0, max(stop - 1, 0)) + 1
        line = body[start:stop].rstrip("\n")
        if not start or len(line) > _MAX_LINE_LENGTH:
            break
        if not (is_blank(line) or is_comment(line)):
            first_field = next(filter(None, layout.dialect.split(line)), "")
            if layout.dialect.value(first_field) or layout.dialect.is_date(first_field):
                break
            try:
                _parse_row(line, layout)
                break
            except ValueError:
                footer_start = start
        stop = start
    if footer_start < len(body):
        number = layout.first_line + body.count("\n", 0, footer_start)
        line = body[footer_start:].split("\n", 1)[0]
        warn(f"the text from line {number} on ({excerpt(line)}) was left out as a footer")
    return body[:footer_start]


def _resolve_blank_rows(body: str, layout: TableLayout) -> tuple[str, str | None]:
    """Remove the rows whose cells are all empty, or fill them with NaN if the user gave missing="".

    Return the new body, and the text of a warning if the removed rows may have been gaps.
    """
    width, dialect = len(layout.numeric), layout.dialect
    nan_row = "\n" + (dialect.delimiter or " ").join(["nan"] * width)
    # Blank rows after the last row of data are never gaps.
    end = body.find("\n", len(body.rstrip(' ",;|\t\n')))
    body = body[:end] if end > 0 else body
    blank_row = _EMPTY_LINE if width == 1 else _DELIMITERS_ONLY_LINE
    if width == 1:
        body = _QUOTED_EMPTY_LINE.sub(nan_row, body)  # pandas writes NaN in a single column as "".
    if "" in dialect.missing_words:
        return blank_row.sub(nan_row, body), None
    if not (first := blank_row.search(body)):
        return body, None
    body, count = blank_row.subn("\n", body)  # An empty line remains, to keep the line numbers.
    rows = body.count("\n") + 1 - count
    if rows < MIN_POINTS or count >= rows - 1:  # The table is too short, or it is double-spaced.
        return body, None
    number = layout.first_line + body.count("\n", 0, first.start()) + 1
    return body, (
        f"{count} blank row{'s were' if count > 1 else ' was'} passed over, from line {number} on. "
        f"If a blank row is a gap, pass {argument('missing', '')}"
    )


def _commented_rows_warning(body: str, layout: TableLayout) -> str | None:
    """Return the text of a warning if some comments in the body look like commented-out rows."""
    found = []
    for match in _COMMENTED_LINE.finditer(body):
        with contextlib.suppress(ValueError):
            _parse_row(match[1], layout)
            if is_comment(match[0]):
                found.append(match)
    if not found or len(body.split("\n", MIN_POINTS)) <= MIN_POINTS:
        return None
    number = layout.first_line + body.count("\n", 0, found[0].end())
    return (
        f"line {number} ({excerpt(found[0][0].strip())}) is passed over as a comment, but looks "
        f"like a row ({len(found)} in all). The table has no times, so the rows before and after "
        "it are taken as consecutive steps"
    )


def _fits_float64(body: str, dialect: Dialect) -> bool:
    """Return whether float64 appears to keep every digit of a long table.

    Only a sample of the numbers is tested exactly. The whole text is then searched for any number
    that is much longer than the sampled ones, or whose negative exponent has three digits.
    """
    places = range(0, len(body), len(body) // _SAMPLE_PLACES)
    pieces = (body[i : i + _SAMPLE_LENGTH_PER_PLACE].split("\n")[1:-1] for i in places)
    lines = [line for whole_lines in pieces for line in whole_lines[:_SAMPLE_LINES_PER_PLACE]]
    numbers = [parts[0] for line in lines for parts in dialect.numbers(line)]
    if not numbers or max(map(digits_needed, numbers)) > FLOAT64_DIGITS:
        return False
    longest = max(len(re.sub(r"e.*|[+-]", "", number)) for number in numbers)
    too_long = b"0" * (max(longest + _LENGTH_MARGIN, ROUND_TRIP_DIGITS) + 1)
    with_points = body.replace(",", ".") if dialect.decimal == "," else body
    zeros = with_points.encode().translate(_DIGITS_TO_ZEROS)
    return too_long not in zeros and b"e-000" not in zeros


def _parse_with_numpy(body: str, layout: TableLayout) -> list[FileColumn] | None:
    """Parse a long table of float64 numbers, missing values and text with `np.loadtxt`.

    Return None if the table is short, may need a higher precision, or cannot be parsed this way.
    """
    dialect = layout.dialect
    if len(body) < _MIN_LENGTH_FOR_NUMPY or not _fits_float64(body, dialect):
        return None
    # NumPy may treat # as the start of a comment only if no cell can contain that character.
    hash_in_cells = not all(layout.numeric) or ("#" in body and HASH_VALUE.search(body))
    comments = None if hash_in_cells else "#"
    if not comments and any(map(is_comment, re.findall(r"\n[ \t]*[#%!/].*", body))):
        return None

    def to_float(field: str) -> float:
        """Convert a field in any notation. Python's `float` is tried first, for speed."""
        try:
            if "_" in field or (dialect.decimal == "," and "." in field):
                raise ValueError  # `float` would misread 1_000, and 1.234 with a decimal comma.
            return float(field.replace(dialect.decimal, "."))
        except ValueError:
            # Unpacking raises a ValueError unless the field is a single real number.
            (text,) = dialect.value(field) or ()
            return float(text)

    converters: dict[int | str, Callable[[str], float]] = {
        j: to_float for j, numeric in enumerate(layout.numeric) if numeric
    }
    # NumPy's own conversion is the fastest, but cannot read a decimal comma or a missing value.
    attempts = [(dialect.delimiter, None), (dialect.delimiter, converters)]
    if dialect.decimal == ",":
        del attempts[0]
    if dialect.delimiter is None:  # An empty cell between tabs is lost by splitting at white space.
        attempts.append(("\t", converters))
    dtype = np.dtype([("", float if numeric else object) for numeric in layout.numeric])
    content = body.encode()
    loadtxt = partial(np.loadtxt, ndmin=1, encoding="utf-8", quotechar='"')
    for delimiter, conversion in attempts:
        try:
            records: np.ndarray = loadtxt(
                io.BytesIO(content), dtype, comments, delimiter, conversion
            )
        except ValueError:
            continue
        arrays = [records[key] for key in dtype.names or ()]
        if any(np.isinf(array).any() for array in arrays if array.dtype == float):
            return None  # A finite number may have overflowed float64.
        return [
            FileColumn(name, array[:, None])
            if array.dtype == float
            else _text_column(name, [*map(str.strip, array)], dialect)
            for name, array in zip(layout.names, arrays, strict=True)
        ]
    return None


def _parse_line_by_line(body: str, layout: TableLayout) -> list[FileColumn]:
    """Parse a table in any precision. Raise a `ValueError` that names the first invalid line."""
    rows = []
    for number, line, _ in _nonblank_lines(body, layout.first_line):
        if is_comment(line):
            continue
        try:
            rows.append(_parse_row(line, layout))
        except LimitError as error:
            raise ValueError(f"line {number}: {error}") from None
        except ValueError as error:
            message = f"line {number} {error}"
            if isinstance(error, _NotANumberError):
                message += f". If that marks a gap, name it in {argument('missing')}"
            if number == layout.first_line and not any(layout.names):
                message += f". If the line is not data, pass {argument('skip', number)}"
            raise ValueError(message) from None
    columns = map(list, zip(*rows, strict=True))
    return [
        _numeric_column(name, cells) if numeric else _text_column(name, cells, layout.dialect)
        for name, numeric, cells in zip(layout.names, layout.numeric, columns, strict=True)
    ]


def _parse_row(line: str, layout: TableLayout) -> list[ParsedNumber | str]:
    """Return the cells of one line. The message of any error is meant to follow "line N"."""
    width, dialect = len(layout.numeric), layout.dialect
    fields = dialect.split(line)
    if len(fields) < width and dialect.delimiter is None and line.count("\t") == width - 1:
        fields = line.split("\t")  # An empty cell between tabs is lost by splitting at white space.
    # A row may have extra fields if they are empty, and may lack its last fields if they are text.
    if any(fields[width:]) or any(layout.numeric[len(fields) :]):
        raise ValueError(
            f"({excerpt(line)}) has {len(fields)} values, where the other lines have {width}"
        )
    cells: list[ParsedNumber | str] = []
    for field, numeric in zip([*fields, *[""] * width], layout.numeric, strict=False):
        if (cell := dialect.value(field) if numeric else field) is None:
            raise _NotANumberError(f"has {excerpt(field)} among the numbers")
        cells.append(cell)
    return cells


def _numeric_column(name: str | None, numbers: list[ParsedNumber]) -> FileColumn:
    """Return a column in the lowest precision that keeps every digit of its numbers."""
    # If any number is complex, the width is 2, and the real numbers get the imaginary part 0.
    width = max(map(len, numbers))
    parts = [part for number in numbers for part in (*number, "0")[:width]]
    digits = max(map(digits_needed, parts))
    text = np.array(parts, dtype=object).reshape(-1, width)
    values = text.astype(float) if digits <= FLOAT64_DIGITS else Precision(digits).array(text)
    return FileColumn(name, values, digits, text)


def _text_column(name: str | None, cells: list[str], dialect: Dialect) -> FileColumn:
    """Return a column that the layout classed as text, or a numeric column if that was wrong.

    The layout sees only the first lines, in which a column of numbers may be entirely missing.
    """
    numbers = list(itertools.takewhile(bool, map(dialect.value, cells)))
    if len(numbers) == len(cells) and any(map(dialect.is_number, cells)):
        return _numeric_column(name, [number for number in numbers if number])
    return FileColumn(name, None, text=np.array(cells, dtype=object))
