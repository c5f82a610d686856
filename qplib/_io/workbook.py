"""Convert a sheet of an .xlsx workbook to tab-separated text, using openpyxl.

The text reader then finds the header, dates and missing values, just as in an exported file.
"""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from typing import IO

from .._engine.messages import argument
from .columns import require_size
from .dialect import TextOptions

_MAX_ROWS = 2**20  # Excel allows no more rows in a sheet.
_BYTES_PER_CELL = 8  # For the limit on size, each cell counts as one float64.
_NEEDS_QUOTES = re.compile(r'"|\s(?:%|!|//)|.#')
"""Text that the text reader would take for a quoted field or a trailing comment."""
_NUMERIC_CELL = re.compile(r"(^|\t)[-+−]?[0-9][-+0-9.,eE]*(\t|$)")


def sheet_as_text(
    file: IO[bytes], sheet: str | int | None, options: TextOptions
) -> tuple[str, TextOptions]:
    """Return a sheet as text with one line for each row, and the options for reading that text.

    If `sheet` is None, exactly one sheet must hold a table of numbers. A formula gives the value
    that was stored with it: nothing is computed, and no link is followed.
    """
    import openpyxl

    # The declared sizes can be trusted, because zipfile never reads beyond them.
    with zipfile.ZipFile(file) as archive:
        require_size(sum(part.file_size for part in archive.infolist()), "what it expands to")
    # openpyxl warns of the styles and extensions that it ignores, which do not affect the values.
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        names = ", ".join(repr(each.title) for each in book.worksheets)
        wanted = [each for j, each in enumerate(book.worksheets) if sheet in (None, j, each.title)]
        if not wanted:
            raise ValueError(f"it has no sheet {sheet!r}; the sheets are {names}")
        tables = []
        for worksheet in wanted:
            worksheet.reset_dimensions()  # Some programs record the sheet's size wrongly.
            if table := _rows_as_text(worksheet.iter_rows(values_only=True), options):
                tables.append(table)
            if len(tables) > 1:
                raise ValueError(
                    f"several sheets hold numbers; choose with {argument('sheet')} from {names}"
                )
    if not tables:
        raise ValueError(
            "it holds no table of numbers. If they are formulas, open it in a spreadsheet and save "
            "it, which stores their values"
        )
    return tables[0]


def _rows_as_text(
    rows: Iterable[tuple[object, ...]], options: TextOptions
) -> tuple[str, TextOptions] | None:
    """Return the text of a sheet and its options, or None if fewer than two rows hold a number.

    Empty columns to the left of the table are dropped.
    """
    lines: list[str] = []
    width = 0
    decimal = options.decimal  # It stays unknown if all the non-integers are stored as text.
    for row in rows:
        line = "\t".join(_cell_as_text(value, options.decimal or ".") for value in row).rstrip("\t")
        lines.append(line)
        width = max(width, line.count("\t") + 1)
        require_size(_BYTES_PER_CELL * width * len(lines), "the size of the sheet")
        if len(lines) > _MAX_ROWS:
            raise ValueError(f"the sheet is past the limit of {_MAX_ROWS} rows")
        if not decimal and any(isinstance(value, float) for value in row):
            decimal = "."
    if sum(1 for line in lines if _NUMERIC_CELL.search(line)) < 2:
        return None
    margin = min(len(line) - len(line.lstrip("\t")) for line in lines if line)
    padded = (line + "\t" * (width - 1 - line.count("\t")) for line in lines)
    text = "\n".join(line[margin:] for line in padded)
    return text, replace(options, delimiter="\t", decimal=decimal)


def _cell_as_text(value: object, decimal: str) -> str:
    """Return a cell as a field of text. A boolean becomes 0 or 1, and a duration its seconds."""
    if isinstance(value, bool):
        value = int(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float | int):
        return repr(value).replace(".", decimal)
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
