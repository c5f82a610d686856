"""`qp.save`, and the reading of what it wrote. docs/formats.md describes the format."""

import math
import os
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Literal
from urllib.parse import quote, unquote

import gmpy2
import numpy as np

from .._data.points import PeriodsLike, Points, SeriesLike, as_points, read_periods
from .._data.times import Times
from .._engine.arithmetic.precision import DOUBLE_DOUBLE_DTYPE, Precision, to_float64
from .._engine.files import write_atomically
from .._engine.messages import warn
from .._engine.tracing.expression import Expr, exact, pi
from .arrays import Chosen
from .columns import Column, position_of, require_size
from .dialect import is_blank, is_comment
from .rows import Where, selected, with_gaps
from .tokens import MISSING

FORMAT = 1

_FIRST_LINE = re.compile(r'(?:.{0,20}\n){0,3}?"?# qplib points format ([0-9]+)')  # after sep=, say
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,10})?|inf)")
_LONGEST_HEADER = 20  # lines
_OTHER_FORMATS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".xlsx", ".xls", ".ods", ".tfs", ".gz")
_FLOAT_DIGITS = 17  # which tell any float64 from its neighbours
_PAIR_BITS = 2200  # which hold the sum of any two float64 exactly
_SPARE_DIGITS = 40  # of a period that has no short form
_SIMPLE = 10**12  # the largest denominator of a multiple of π


def _escaped(name: str) -> str:
    """In ASCII, and with nothing that could begin a cell or a formula in a spreadsheet."""
    return quote(name, safe="()[]/^*:").replace("-", "%2D") or "%"


def _unescaped(text: str) -> str:
    return "" if text == "%" else unquote(text)


def _period_text(period: Expr | None, precision: Precision) -> str:
    if period is None or period.rational is not None:
        return "none" if period is None else str(period.rational)
    digits = precision.working.digits + _SPARE_DIGITS
    bits = Precision(digits).bits
    ratio = Fraction(*map(int, (period / pi).value(bits).as_integer_ratio()))
    simple = ratio.limit_denominator(_SIMPLE)
    close = abs(simple / ratio - 1) < Fraction(1, 10**digits)
    return f"{simple}pi" if close else f"{period.value(bits):.{digits}g}"


def read_period(text: str) -> Expr | None:
    """From "none", a number, or a multiple of π such as "2pi"."""
    if text.lower() in ("none", "-", ""):
        return None
    return exact(text[:-2].rstrip("*") or 1) * pi if text.endswith("pi") else exact(text)


def _pair_text(high: float, low: float) -> str:
    """The sum, down to the last digit of the smaller part."""
    if not math.isfinite(high) or not high:
        return repr(high)
    if not low:
        return str(Decimal(high)).lower()
    digits = math.ceil(math.log10(abs(high)) - math.log10(abs(low))) + _FLOAT_DIGITS + 1
    return f"{gmpy2.mpfr(high) + low:.{digits}g}"


def _written(values: np.ndarray, precision: Precision) -> list[str]:
    """Each number, with the digits that give its bits back."""
    if values.dtype == float:
        return list(map(repr, values.tolist()))
    if values.dtype == DOUBLE_DOUBLE_DTYPE:
        with gmpy2.context(precision=_PAIR_BITS):
            return [_pair_text(high, low) for high, low in values.tolist()]
    digits = math.ceil(precision.bits * math.log10(2)) + 1
    return [f"{value:.{digits}g}" for value in values]


def _read(cells: list[str], precision: Precision) -> np.ndarray:
    if precision.dtype == float:
        return np.array(list(map(float, cells)))
    if precision.dtype != DOUBLE_DOUBLE_DTYPE:
        return precision.array(cells)
    with gmpy2.context(precision=_PAIR_BITS):
        sums = map(gmpy2.mpfr, cells)
        pairs = [(high := float(x), float(x - high) if math.isfinite(high) else 0.0) for x in sums]
    return np.array(pairs, DOUBLE_DOUBLE_DTYPE)


def _header(points: Points) -> dict[str, list[str]]:
    precision, times, dimension = Precision(points.digits), points._times, points.shape[-1]
    header = {
        "shape": list(map(str, points.shape)),
        "digits": [str(points.digits)],
        "names": list(map(_escaped, points.names or ())),
        "periods": [_period_text(period, precision) for period in points.periods],
        "rounding": [repr(float(points._rounding))] * bool(points._rounding),
    }
    if points._errors is not None:
        errors = np.where(np.isnan(to_float64(points._values)), 0, points._errors)
        header["errors"] = list(map(repr, errors.reshape(-1, dimension).max(axis=0).tolist()))
    if times:
        origin = [] if times.origin is None else [str(times.origin)]
        header["time"] = [_escaped(times.name), *[times.unit or ""] * bool(times.unit), *origin]
    return {key: words for key, words in header.items() if words}


def save(path: str | os.PathLike[str], points: SeriesLike) -> None:
    """Write points as a text table that `qp.load` reads back bit for bit.

    It keeps their digits, names, periods and times. The columns are separated by commas in a
    `.csv` file, and otherwise by tabs, so that `np.loadtxt` and spreadsheets open it too.
    A file that exists is replaced whole, or not at all.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("the path comes first, and then the points: qp.save(path, points)")
    file = Path(os.path.realpath(Path(path).expanduser()))
    if file.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"qp.save writes text, not {file.suffix}; name the file .csv or .txt")
    if file.exists() and not file.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    points = as_points(points)
    if not points.size:
        raise ValueError("there are no points to save")
    precision, dimension = Precision(points.digits), points.shape[-1]
    columns = [_written(column, precision) for column in points._values.reshape(-1, dimension).T]
    titles = list(points.names or map(str, range(dimension)))
    if points._times:
        if points._times.doubt:
            raise ValueError(points._times.doubt)
        columns, titles = (
            [_written(points._times.values, precision), *columns],
            [points._times.name, *titles],
        )
    separator = "," if Path(path).suffix.lower() == ".csv" else "\t"
    lines = [
        f"# qplib points format {FORMAT}",
        *(f"# {key}: {' '.join(words)}" for key, words in _header(points).items()),
        "# " + separator.join(map(_escaped, titles)),
        *map(separator.join, zip(*columns, strict=True)),
    ]
    content = "\n".join([*lines, ""]).encode("ascii")
    require_size(len(content), "the file")
    try:
        write_atomically(file, content)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


@dataclass(frozen=True)
class Saved:
    """The `whole` of a saved file as (n, d) points, and the `shape` that it had."""

    whole: Points
    shape: tuple[int, ...]

    def points(
        self,
        chosen: Chosen,
        periods: PeriodsLike,
        time: str | int | Literal[False] | None,
        where: Where,
        marks: list[float],
    ) -> Points:
        """As `qp.load` chooses. Positions count the coordinates, and not the time."""
        whole, count = self.whole, len(self.whole)
        names = whole.names or [None] * whole.shape[1]
        table = [
            Column(name, whole._values[:, j : j + 1], whole.digits) for j, name in enumerate(names)
        ]
        times, aside = None if time is False else whole._times, [*where]
        if time is not None and time is not False and not (times and time == times.name):
            column, aside = position_of(table, time), [*where, time]
            times = Times.of(
                to_float64(whole._values[:, column]), names[column] or f"column {column}"
            )
        unused = {position_of(table, wanted) for wanted in aside}
        positions = [position_of(table, wanted) for wanted in chosen or ()]
        positions = positions or [j for j in range(len(table)) if j not in unused]
        rows = selected(table, where)
        precision = Precision(whole.digits)
        values = np.hstack([with_gaps(table, j, marks).in_precision(precision) for j in positions])[
            rows
        ]
        kept = [whole.periods[j] for j in positions] if periods is None else periods
        errors = None if whole._errors is None else whole._errors[rows][:, positions]
        if len(values) == count == math.prod(self.shape[:-1]) and not times:
            values = values.reshape(*self.shape[:-1], -1)
            errors = None if errors is None else errors.reshape(values.shape)
        labels = [whole.names[j] for j in positions] if whole.names else None
        angles = read_periods(kept, len(positions))
        return Points(
            values, whole.digits, angles, labels, whole._rounding, errors, times and times[rows]
        )


def is_saved(text: str) -> bool:
    return bool(_FIRST_LINE.match(text))


def _rows(lines: list[str], first: int, width: int) -> list[list[str]]:
    """The cells from line `first` on, also as a spreadsheet saves them again."""
    rows = []
    for number, line in enumerate(lines[first:], first + 1):
        line = line.replace('"', "")
        if is_comment(line) or is_blank(line):
            continue
        separator = next((mark for mark in "\t;" if mark in line), "," if width > 1 else "\t")
        cells = [cell.strip().replace(",", ".") for cell in line.split(separator)]
        if len(cells) < width or any(cells[width:]):
            raise ValueError(f"line {number} has {len(cells)} values, and not {width}")
        for j, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell):
                if not MISSING.fullmatch(cell):
                    raise ValueError(f"line {number} has {cell[:60]!r} among the numbers")
                cells[j] = "nan"
        rows.append(cells[:width])
    return rows


def _parse(text: str, first: int) -> Saved:
    lines = text.split("\n")
    fields = (
        re.fullmatch(r'"?# ([a-z]+): (.*?)[",; \t]*', line) for line in lines[:_LONGEST_HEADER]
    )
    header = {match[1]: match[2].split() for match in fields if match}
    if missing := {"shape", "digits", "periods"} - set(header):
        raise ValueError(f"its header has lost the line for {min(missing)}")
    shape, precision = tuple(map(int, header["shape"])), Precision.of(int(header["digits"][0]))
    name, unit, origin = (*header.get("time", ()), None, None, None)[:3]
    rows = _rows(lines, first, shape[-1] + bool(name))
    if not rows:
        raise ValueError("it has no rows")
    if len(rows) != math.prod(shape[:-1]):
        warn(f"the file was saved with {math.prod(shape[:-1])} rows, but now has {len(rows)}")
    elif not text.endswith("\n"):
        warn("the file does not end as it was saved, so its last number may be cut short")
    require_size(len(rows) * shape[-1] * precision.item_size, "the size of its numbers")
    columns, times = [list(cells) for cells in zip(*rows, strict=True)], None
    if name:
        start = None if origin is None else np.datetime64(origin)
        remedy = "Select rows with where, or pass time=False to take each row as one step"
        times = Times(_read(columns.pop(0), Precision(15)), _unescaped(name), remedy, unit, start)
    values = np.stack([_read(cells, precision) for cells in columns], axis=1)
    periods = read_periods(list(map(read_period, header["periods"])), shape[-1])
    names = list(map(_unescaped, header.get("names", ())))
    if len(names) not in (0, shape[-1]):
        raise ValueError(f"it has {len(names)} names for {shape[-1]} coordinates")
    errors = (
        np.array(header["errors"], float) * np.ones(values.shape) if "errors" in header else None
    )
    rounding = float(header.get("rounding", [0])[0])
    return Saved(Points(values, precision.digits, periods, names, rounding, errors, times), shape)


def read_saved(text: str) -> Saved:
    match = _FIRST_LINE.match(text)
    assert match
    if int(match[1]) != FORMAT:
        raise ValueError(f"it has the points format {match[1]}, which needs a later qplib")
    try:
        return _parse(text, match[0].count("\n"))
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"it has changed since qp.save wrote it: {error}. "
            "To read it as a plain table, pass skip=1"
        ) from None
