"""A sheet of an .xlsx workbook, through openpyxl, as the text that a spreadsheet would export."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import IO

from .columns import require_size

_MOST_ROWS = 2**20  # of a sheet, in Excel
_CELL_BYTES = 8  # as float64
_NEEDS_QUOTES = re.compile(r'"|\s(?:%|!|//)|.#')


def _written(value: object, decimal: str) -> str:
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


def _as_text(
    rows: Iterable[tuple[object, ...]], decimal: str | None
) -> tuple[str, str | None] | None:
    """The cells between tabs, and their decimal mark; or None if the sheet has no table."""
    lines, margins, width, numbered, mark = list[str](), list[int](), 0, 0, decimal
    for row in rows:
        line = "\t".join(_written(value, decimal or ".") for value in row).rstrip("\t")
        lines.append(line)
        width = max(width, line.count("\t") + 1)
        require_size(_CELL_BYTES * width * len(lines), "the size of the sheet")
        if len(lines) > _MOST_ROWS:
            raise ValueError(f"the sheet is past the limit of {_MOST_ROWS} rows")
        if line:
            margins.append(len(line) - len(line.lstrip("\t")))
            numbered += bool(re.search(r"(^|\t)[-+−]?[0-9][-+0-9.,eE]*(\t|$)", line))
        if not mark and any(isinstance(value, float) for value in row):
            mark = "."
    if numbered < 2:
        return None
    padded = (line + "\t" * (width - 1 - line.count("\t")) for line in lines)
    margin = min(margins)
    return "\n".join(line[margin:] for line in padded), mark


def sheet_text(
    file: IO[bytes], sheet: str | int | None, decimal: str | None
) -> tuple[str, str | None]:
    """A sheet with one line for each row, and its decimal mark if that is known.

    A formula gives the value that was stored with it. Nothing is computed, and no link is followed.
    """
    import openpyxl

    with zipfile.ZipFile(file) as archive:  # which never reads past the size that it declares
        require_size(sum(part.file_size for part in archive.infolist()), "what it expands to")
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
        sheets = openpyxl.load_workbook(
            file, read_only=True, data_only=True, keep_links=False
        ).worksheets
        names = ", ".join(repr(one.title) for one in sheets)
        wanted = [one for j, one in enumerate(sheets) if sheet in (None, j, one.title)]
        if not wanted:
            raise ValueError(f"it has no sheet {sheet!r}; the sheets are {names}")
        tables = []
        for one in wanted:
            one.reset_dimensions()  # which some programs get wrong
            if table := _as_text(one.iter_rows(values_only=True), decimal):
                tables.append(table)
            if len(tables) > 1:
                raise ValueError(f"several sheets hold numbers; choose with sheet from {names}")
    if not tables:
        raise ValueError(
            "it holds no table of numbers. If they are formulas, open it in a spreadsheet and save "
            "it, which stores their values"
        )
    return tables[0]
