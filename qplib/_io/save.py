"""`qp.save`, and the reader of the files that it writes.

Such a file is a text table under a header of comments, which give the shape, precision, names,
periods and times. Nothing has to be guessed in reading it. docs/formats.md specifies the format.
"""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from urllib.parse import quote, unquote

import gmpy2
import numpy as np

from .._data.points import Points, SeriesLike, as_points, read_periods
from .._data.times import Times
from .._engine.arithmetic.precision import DOUBLE_DOUBLE_DTYPE, FLOAT64, Precision, to_float64
from .._engine.files import write_atomically
from .._engine.messages import argument, warn
from .._engine.tracing.expression import Expr, exact, pi
from .columns import excerpt, require_size
from .dialect import is_blank, is_comment
from .tokens import MISSING_VALUE, ROUND_TRIP_DIGITS

_FORMAT_VERSION = 1
_FORMAT_LINE = re.compile(r'(?:.{0,20}\n){0,3}?"?# qplib points format ([0-9]+)')
"""The line that identifies a saved file. A spreadsheet may add short lines above, such as sep=;."""
_HEADER_LINE = re.compile(r'"?# ([a-z]+): (.*?)[",; \t]*')
"""A line "# key: words", with any quotation marks and delimiters that a spreadsheet has added."""
_MAX_HEADER_LINES = 20
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,10})?|inf)")
_OTHER_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".xlsx", ".xls", ".ods", ".tfs", ".gz")
"""Suffixes that `save` refuses, because they would promise another format."""

_EXACT_SUM_BITS = 2200
"""Enough bits to add any two float64 exactly: their bits range from 2^1023 down to 2^-1074."""
_PERIOD_GUARD_DIGITS = 40
"""The extra digits written for a period that is neither rational nor a rational multiple of π."""
_MAX_PI_DENOMINATOR = 10**12
"""The largest denominator q for which a period (p/q)π is recognised and written exactly."""


def save(path: str | os.PathLike[str], points: SeriesLike) -> None:
    """Write points to a text file that `qp.load` reads back bit for bit.

    The file keeps the points' precision, shape, names, periods and times.

    Parameters
    ----------
    path : str or path-like
        The file to write. Commas separate the columns if its name ends in `.csv`, and tabs
        otherwise. An existing file is replaced completely, or not at all if writing fails.
    points : Points, array_like, or pandas Series or DataFrame
        An orbit, a measured series or a grid, with the coordinates on the last axis. A complex
        series is saved as two coordinates.

    Raises
    ------
    ValueError
        If the suffix names another format, such as `.npy` or `.xlsx`; if there are no points;
        if their dates are ambiguous; or if the file would be larger than 2 GiB.
    OSError
        If the file cannot be written.

    See Also
    --------
    load : Read this format, and many others.

    Notes
    -----
    The file is ASCII text with one point in each row. Any times are its first column. The header
    consists of comments that begin with `#`, so `np.loadtxt` and spreadsheets can read the file
    too, as float64. A spreadsheet that saves it again keeps only 15 digits. docs/formats.md
    specifies the format.

    Examples
    --------
    An orbit with 30 digits comes back exactly, and its coordinates are still angles.

    >>> import tempfile
    >>> from pathlib import Path
    >>> import numpy as np
    >>> import qplib as qp
    >>> orbit = qp.orbit(qp.standard_map(1), (3, 0.8), 50)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "orbit.txt"
    ...     qp.save(path, orbit)
    ...     again = qp.load(path)
    ...     table = np.loadtxt(path)
    >>> again[49] == orbit[49], again.digits, again.periods == orbit.periods
    (True, 30, True)
    >>> table.shape
    (50, 2)
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("the path comes first, and then the points: qp.save(path, points)")
    file = Path(os.path.realpath(Path(path).expanduser()))
    if file.suffix.lower() in _OTHER_SUFFIXES:
        raise ValueError(f"qp.save writes text, not {file.suffix}; name the file .csv or .txt")
    if file.exists() and not file.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    points = as_points(points)
    if not points.size:
        raise ValueError("there are no points to save")

    precision, dimension = Precision(points.digits), points.shape[-1]
    columns = [_format_numbers(x, precision) for x in points._values.reshape(-1, dimension).T]
    titles = list(points.names or map(str, range(dimension)))
    if times := points._times:
        if times.doubt:
            raise ValueError(times.doubt)
        columns.insert(0, _format_numbers(times.values, FLOAT64))
        titles.insert(0, times.name)
    delimiter = "," if Path(path).suffix.lower() == ".csv" else "\t"
    lines = [
        f"# qplib points format {_FORMAT_VERSION}",
        *(f"# {key}: {' '.join(words)}" for key, words in _header(points).items() if words),
        "# " + delimiter.join(map(_escape, titles)),
        *map(delimiter.join, zip(*columns, strict=True)),
    ]
    content = "\n".join([*lines, ""]).encode("ascii")
    require_size(len(content), "the file")
    try:
        write_atomically(file, content)
    except OSError as error:  # Name the user's file in the message, and not the temporary one.
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


def _header(points: Points) -> dict[str, list[str]]:
    """Return the words of each line of the header, by key. A line with no words is not written."""
    header = {
        "shape": list(map(str, points.shape)),
        "digits": [str(points.digits)],
        "names": list(map(_escape, points.names or ())),
        "periods": [_format_period(period, Precision(points.digits)) for period in points.periods],
        "rounding": [repr(float(points._rounding))] if points._rounding else [],
    }
    if points._errors is not None:
        errors = np.where(np.isnan(to_float64(points._values)), 0, points._errors)
        largest = errors.reshape(-1, points.shape[-1]).max(axis=0)
        header["errors"] = list(map(repr, largest.tolist()))
    if times := points._times:
        optional = [str(word) for word in (times.unit, times.origin) if word is not None]
        header["time"] = [_escape(times.name), *optional]
    return header


def _escape(name: str) -> str:
    """Percent-encode a name, as in a URL, so that it is a single word in ASCII.

    The result has no character that a spreadsheet would take for a delimiter or for the start of a
    formula. The empty name is written as "%".
    """
    return quote(name, safe="()[]/^*:").replace("-", "%2D") or "%"


def _unescape(text: str) -> str:
    return "" if text == "%" else unquote(text)


def _format_period(period: Expr | None, precision: Precision) -> str:
    """Return "none", a fraction, a fraction followed by "pi", or failing those a long decimal."""
    if period is None:
        return "none"
    if period.rational is not None:
        return str(period.rational)
    digits = precision.working.digits + _PERIOD_GUARD_DIGITS
    bits = Precision(digits).bits
    ratio = Fraction(*map(int, (period / pi).value(bits).as_integer_ratio()))
    simple = ratio.limit_denominator(_MAX_PI_DENOMINATOR)
    is_multiple_of_pi = abs(simple / ratio - 1) < Fraction(1, 10**digits)
    return f"{simple}pi" if is_multiple_of_pi else f"{period.value(bits):.{digits}g}"


def parse_period(text: str) -> Expr | None:
    """Return the exact period for a number or a multiple of π such as "2pi", or None for "none"."""
    if text.lower() in ("none", "-", ""):
        return None
    return exact(text[:-2].rstrip("*") or 1) * pi if text.endswith("pi") else exact(text)


def _format_numbers(values: np.ndarray, precision: Precision) -> list[str]:
    """Return each number of a 1-D full-precision array, with enough digits to recover its bits."""
    if values.dtype == float:
        return list(map(repr, values.tolist()))
    if values.dtype == DOUBLE_DOUBLE_DTYPE:
        with gmpy2.context(precision=_EXACT_SUM_BITS):
            return [_format_double_double(high, low) for high, low in values.tolist()]
    digits = math.ceil(precision.bits * math.log10(2)) + 1
    return [f"{value:.{digits}g}" for value in values]


def _format_double_double(high: float, low: float) -> str:
    """Return the sum high + low as one decimal number, down to the last digit of the low part."""
    if not math.isfinite(high) or not high:
        return repr(high)
    if not low:  # Write the high part exactly, or its rounding would be read as a low part.
        return str(Decimal(high)).lower()
    digits = math.ceil(math.log10(abs(high)) - math.log10(abs(low))) + ROUND_TRIP_DIGITS + 1
    return f"{gmpy2.mpfr(high) + low:.{digits}g}"


def _parse_numbers(cells: list[str], precision: Precision) -> np.ndarray:
    """Return the full-precision array from which `_format_numbers` made these cells."""
    if precision.dtype == float:
        return np.array(list(map(float, cells)))
    if precision.dtype != DOUBLE_DOUBLE_DTYPE:
        return precision.array(cells)
    with gmpy2.context(precision=_EXACT_SUM_BITS):
        sums = map(gmpy2.mpfr, cells)
        pairs = [(high := float(x), float(x - high) if math.isfinite(high) else 0.0) for x in sums]
    return np.array(pairs, DOUBLE_DOUBLE_DTYPE)


@dataclass(frozen=True)
class SavedPoints:
    """The `points` of a saved file as an (n, d) table, and their `shape` when they were saved."""

    points: Points
    shape: tuple[int, ...]


def read_saved(text: str) -> SavedPoints | None:
    """Return the points in the text of a file, or None if `save` did not write that file."""
    if not (match := _FORMAT_LINE.match(text)):
        return None
    if int(match[1]) != _FORMAT_VERSION:
        raise ValueError(f"it has the points format {match[1]}, which needs a later qplib")
    try:
        return _parse_saved(text, lines_above=match[0].count("\n"))
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"it has changed since qp.save wrote it: {error}. "
            f"To read it as a plain table, pass {argument('skip', 1)}"
        ) from None


def _parse_saved(text: str, lines_above: int) -> SavedPoints:
    """Parse a saved file, in which `lines_above` lines precede the line that names the format."""
    lines = text.split("\n")
    matches = map(_HEADER_LINE.fullmatch, lines[:_MAX_HEADER_LINES])
    header = {match[1]: match[2].split() for match in matches if match}
    if absent := {"shape", "digits", "periods"} - set(header):
        raise ValueError(f"its header has lost the line for {min(absent)}")
    shape = tuple(map(int, header["shape"]))
    precision = Precision.of(int(header["digits"][0]))
    count, dimension = math.prod(shape[:-1]), shape[-1]
    time_name, unit, origin = (*header.get("time", ()), None, None, None)[:3]

    rows = _split_rows(lines, lines_above, dimension + 1 if time_name else dimension)
    if not rows:
        raise ValueError("it has no rows")
    if len(rows) != count:
        warn(f"the file was saved with {count} rows, but now has {len(rows)}")
    elif not text.endswith("\n"):
        warn("the file does not end as it was saved, so its last number may be cut short")
    require_size(len(rows) * dimension * precision.item_size, "the size of its numbers")

    columns = [list(cells) for cells in zip(*rows, strict=True)]
    times = None
    if time_name:
        remedy = (
            f"Select rows with {argument('where')}, or pass {argument('time', False)} "
            "to take each row as one step"
        )
        start = None if origin is None else np.datetime64(origin)
        elapsed = _parse_numbers(columns.pop(0), FLOAT64)
        times = Times(elapsed, _unescape(time_name), remedy, unit, start)
    values = np.stack([_parse_numbers(cells, precision) for cells in columns], axis=1)
    periods = read_periods(list(map(parse_period, header["periods"])), dimension)
    names = list(map(_unescape, header.get("names", ())))
    if len(names) not in (0, dimension):
        raise ValueError(f"it has {len(names)} names for {dimension} coordinates")
    errors = None
    if "errors" in header:
        errors = np.array(header["errors"], float) * np.ones(values.shape)
    rounding = float(header.get("rounding", [0])[0])
    points = Points(values, precision.digits, periods, names, rounding, errors, times)
    return SavedPoints(points, shape)


def _split_rows(lines: list[str], skip: int, width: int) -> list[list[str]]:
    """Return the `width` cells of each row of data, after the first `skip` lines.

    A spreadsheet may have saved the file again, so quotation marks, semicolons, decimal commas and
    marks for missing values are accepted.
    """
    rows = []
    for number, line in enumerate(lines[skip:], skip + 1):
        line = line.replace('"', "")
        if is_comment(line) or is_blank(line):
            continue
        delimiter = next((mark for mark in "\t;" if mark in line), "," if width > 1 else "\t")
        cells = [cell.strip().replace(",", ".") for cell in line.split(delimiter)]
        if len(cells) < width or any(cells[width:]):
            raise ValueError(f"line {number} has {len(cells)} values, and not {width}")
        for j, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell):
                if not MISSING_VALUE.fullmatch(cell):
                    raise ValueError(f"line {number} has {excerpt(cell)} among the numbers")
                cells[j] = "nan"
        rows.append(cells[:width])
    return rows
