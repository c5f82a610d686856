"""`Points`, and the reading of whatever stands for points."""

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, SupportsComplex, overload

import gmpy2
import numpy as np
from numpy.typing import ArrayLike

from .._engine.arithmetic.precision import DOUBLE_DOUBLE_DTYPE, MAX_DIGITS, Precision
from .._engine.checks import read_integer, require_memory
from .._engine.messages import printable
from .._engine.tracing.expression import Expr, RealLike, exact, read_constant
from .._engine.tracing.formula import Periods
from .arrays import ExtendedArray
from .frames import frame_parts, is_frame
from .number import Number, NumberArray
from .times import Times

if TYPE_CHECKING:
    import pandas as pd

_LONG_DOUBLE_DIGITS = 18  # that x86's 64 bits hold

PeriodsLike = RealLike | Sequence[RealLike | None] | np.ndarray | None
"""One period for each coordinate, with None where it is not an angle."""
PointsLike = (
    ExtendedArray | ArrayLike | RealLike | Sequence[RealLike] | Sequence[Sequence[RealLike]]
)
"""One point or many, with the coordinates on the last axis."""
SeriesLike = (
    ExtendedArray | ArrayLike | Iterable[RealLike | SupportsComplex] | Iterable[Sequence[RealLike]]
)
"""The points of an orbit, one in each row; or real or complex numbers."""


class Points(ExtendedArray):
    """Points in full precision, with the coordinates on the last axis.

    `points[i]` is a tuple of `mpf`, a slice is `Points`, and `np.asarray(points)` is float64.
    `points[:, j]` is one coordinate, as `Points` of dimension 1. `periods` marks the angles,
    and `names` holds the coordinates' names where they are known. Points from a file or from
    pandas may have `times` and `dates`, which a slice keeps. NaN is a missing value.
    """

    _errors: np.ndarray | None = None  # of each value, if it was computed from other points
    _times: Times | None = None

    def __init__(
        self,
        values: np.ndarray,
        digits: int,
        periods: Periods | None = None,
        names: Sequence[str] | None = None,
        rounding: float = 0.0,
        errors: np.ndarray | None = None,
        times: Times | None = None,
    ) -> None:
        self._values, self._errors, self._times = values, errors, times
        self._rounding = rounding  # the error that each step of an orbit added
        self.digits = digits
        self.periods = periods or (None,) * values.shape[-1]
        self.names = tuple(names) if names else None

    @property
    def times(self) -> np.ndarray | None:
        """The time of each row, if known. Dates are counted in days from the file's first."""
        return self._times.values.copy() if self._times else None

    @property
    def dates(self) -> np.ndarray | None:
        """The same as `datetime64`, if they were given as dates. Time zones go to UTC."""
        return self._times.dates if self._times else None

    @overload
    def __getitem__(self, index: int) -> "tuple[Number, ...] | Points": ...
    @overload
    def __getitem__(self, index: slice | Sequence[bool] | list[int] | np.ndarray) -> "Points": ...
    @overload
    def __getitem__(self, index: tuple[object, ...]) -> "Number | tuple[Number, ...] | Points": ...

    def __getitem__(self, index: object) -> "Number | tuple[Number, ...] | Points":
        column = (*self.shape[:-1], 1)
        if isinstance(index, np.ndarray) and index.dtype == bool and index.shape == column:
            index = index[..., 0]  # as from points[:, 0] > 3
        parts: tuple[Any, ...] = index if isinstance(index, tuple) else (index,)
        columns: Any = slice(None)
        has_ellipsis = any(part is Ellipsis for part in parts[:-1])
        axes = sum(np.ndim(p) if np.asarray(p).dtype == bool else 1 for p in parts)
        if has_ellipsis or axes == len(self.shape):
            parts, columns = parts[:-1], parts[-1]
        chosen = np.arange(self.shape[-1])[columns]
        last = columns if isinstance(columns, slice) else np.atleast_1d(chosen)
        values = self._values[parts][..., last]
        errors = None if self._errors is None else self._errors[parts][..., last]
        if values.ndim == 1:
            doubts = [0.0] * len(values) if errors is None else errors
            point = tuple(map(Number.of, values, [self.digits] * len(values), doubts))
            return point if chosen.ndim else point[0]
        periods = tuple(self.periods[j] for j in chosen.flat)
        names = self.names and [self.names[j] for j in chosen.flat]
        times = self._times[parts] if self._times and values.ndim == 2 else None
        return Points(values, self.digits, periods, names, self._rounding, errors, times)

    def to_pandas(self) -> "pd.DataFrame":
        """A float64 table with a row for each point, and any names and times. Needs pandas."""
        import pandas as pd

        rows = self.shape[:-1]
        index = pd.MultiIndex.from_product(list(map(range, rows))) if len(rows) > 1 else None
        if self._times:
            index = pd.Index(self.times if self.dates is None else self.dates, name="time")
        return pd.DataFrame(self.to_numpy().reshape(-1, self.shape[-1]), index, self.names)

    def __repr__(self) -> str:
        names = f" of ({', '.join(self.names)})" if self.names else ""
        timed = f", with times from {self._times.name}" if self._times else ""
        return printable(
            f"<{' × '.join(map(str, self.shape[:-1]))} points{names}, {self.digits} digits{timed}>"
        )


def read_periods(periods: PeriodsLike, dimension: int) -> Periods:
    """One exact period, or None, for each coordinate."""
    if periods is None:
        return (None,) * dimension
    listed: list[Any] = (
        list(periods) if isinstance(periods, list | tuple | np.ndarray) else [periods]
    )
    if len(listed) != dimension:
        raise ValueError(
            f"periods has {len(listed)} entries for {dimension} coordinates; "
            "give one for each, with None where the coordinate is not an angle"
        )
    result = tuple(None if p is None else read_constant(p, "a period") for p in listed)
    if any(p is not None and float(p) <= 0 for p in result):
        raise ValueError("a period must be positive, or None where the coordinate is not an angle")
    return result


def _objects(values: Any, what: str) -> np.ndarray:
    if isinstance(values, Iterator | range):
        values = list(values)
    array = np.array(values, dtype=object)
    if any(isinstance(x, list | tuple | np.ndarray | Points) for x in array.flat):
        raise ValueError(f"the rows of {what} differ in length; each needs the same coordinates")
    return array


def _is_long_double(value: object) -> bool:
    return getattr(value, "dtype", None) == np.longdouble != np.dtype(float)


def _every_bit(array: np.ndarray) -> np.ndarray:
    """Floats as a wide array: of pairs, if they are wider than float64."""
    if not _is_long_double(array):
        return array.astype(float, copy=False)
    pairs = np.zeros(array.shape, DOUBLE_DOUBLE_DTYPE)
    pairs["hi"] = array
    np.subtract(array, pairs["hi"], out=pairs["lo"], where=np.isfinite(array), casting="same_kind")
    return pairs


def _start(item: Any) -> Expr | float:
    if isinstance(item, float | np.floating) and not np.isfinite(item):
        return float(item)  # an orbit that escaped
    return read_constant(
        Fraction(*item.as_integer_ratio()) if _is_long_double(item) else item, "a start"
    )


def read_initial_conditions(starts: PointsLike, dimension: int, precision: Precision) -> np.ndarray:
    """A wide array of shape (..., dimension). Typed floats are decimals; arrays are bits."""
    if isinstance(starts, ExtendedArray):
        values = starts._values
    elif isinstance(starts, np.ndarray) and starts.dtype.kind == "f":
        values = _every_bit(starts)
    else:
        values = _objects(starts, "starts")
        values.reshape(-1)[:] = [_start(x) for x in values.flat]
    if dimension == 1 and values.shape[-1:] != (1,):
        values = values[..., None]
    if values.shape[-1:] != (dimension,):
        raise ValueError(
            f"the system has {dimension} coordinates, but the shape given is {values.shape}; "
            f"the last axis of a start must have length {dimension}"
        )
    if values.dtype != precision.dtype:
        require_memory(values.size * precision.item_size, f"{values.size // dimension} starts")
    return precision.array(values)


def _digits_held(item: Any) -> int:
    """How many digits a number in the user's list seems to have been computed with."""
    if isinstance(item, Number):
        return item.digits
    if isinstance(item, float | np.floating):
        return _LONG_DOUBLE_DIGITS if _is_long_double(item) else 15
    if isinstance(item, str | Decimal) and "/" not in str(item):
        return max(30, len(Decimal(item).as_tuple().digits))
    if hasattr(item, "_mpf_"):
        bits = item._mpf_[3]
        return 15 if bits <= 53 else 30 if bits <= 110 else int(bits * math.log10(2))
    return 30


def _exact_data(items: np.ndarray) -> tuple[np.ndarray, int]:
    values = np.empty(items.size, object)
    for i, item in enumerate(items.flat):
        if isinstance(item, float | np.floating):
            values[i] = _start(item) if _is_long_double(item) else float(item)
            continue
        if hasattr(item, "_mpf_"):
            sign, mantissa, exponent, _ = item._mpf_
            values[i] = (
                (-1) ** sign * mantissa * gmpy2.mpq(2) ** exponent if mantissa else float(item)
            )
            continue
        try:
            read = exact(item)
        except (TypeError, ValueError) as error:
            raise type(error)(f"row {i * len(items) // items.size}: {error}") from None
        values[i] = read if read.rational is None else read.rational
    digits = min(max(map(_digits_held, items.flat)), MAX_DIGITS)
    return Precision(digits).array(values.reshape(items.shape)), digits


def _errors_of(items: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """Those of the results among the data, if there are any."""
    errors = [getattr(x, "error", 0.0) for x in items.flat] if items.dtype == object else []
    return np.reshape(errors, shape) if any(errors) else None


def as_points(data: SeriesLike) -> Points:
    """Any series or table of numbers as `Points`, finite or not."""
    if isinstance(data, Points):
        return data
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError("expected points, not text or a path; read a file with qp.load(path)")
    if is_frame(data):
        table, labels, times = frame_parts(data)
        points = as_points(table)
        points._times = times
        if labels and len(labels) == points.shape[1] and not points.names:
            points.names = tuple(labels)
        return points
    if np.ma.is_masked(data):
        data = np.ma.filled(np.asanyarray(data) * 1.0, np.nan)
    if isinstance(data, NumberArray) and data.ndim in (1, 2) and data.size:
        values, errors = (x.reshape(len(data), -1) for x in (data._values, data._errors))
        return Points(values, data._digits, errors=errors)
    array = np.asarray(data) if hasattr(data, "__array__") else _objects(data, "the points")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"expected a series or an (n, d) table of points, not shape {array.shape}")
    names = None
    items = array.flat if array.dtype == object else array.flat[:1]
    if any(isinstance(x, complex | np.complexfloating) or hasattr(x, "_mpc_") for x in items):
        names = ("real", "imag") if array.size == len(array) else None
        split = np.frompyfunc(lambda x: (x.real, x.imag), 1, 2)
        array = np.stack(split(array) if array.dtype == object else (array.real, array.imag), -1)
    if _is_long_double(array):
        values, digits = _every_bit(array), _LONG_DOUBLE_DIGITS
    elif array.dtype.kind in "fb" or (array.dtype.kind in "iu" and np.abs(array).max() < 2**53):
        values, digits = array.astype(float), 15
    else:
        values, digits = _exact_data(array.astype(object))
    values = values.reshape(len(values), -1)
    return Points(values, digits, names=names, errors=_errors_of(array, values.shape))


def require_points(points: Points, minimum: int) -> None:
    """Raise a `ValueError` if a series has fewer than `minimum` points."""
    if len(points) < minimum:
        hint = "; put one point in each row" if points.shape[1] > minimum else ""
        raise ValueError(
            f"the series is too short: {len(points)} points are too few, "
            f"and at least {minimum} are needed{hint}"
        )


def column_label(position: int | np.integer, names: Sequence[str | None] | None) -> str:
    """A column, as a message names it."""
    name = names and names[int(position)]
    return f"column {position}" + (f" ({name})" if name else "")


def grid(
    ranges: Sequence[Sequence[RealLike]] | np.ndarray, n: int | Sequence[int], *, digits: int = 30
) -> Points:
    """The exact cell centres of a box, of shape (n, ..., n, d); axis 0 is the first coordinate.

    `ranges` holds one (low, high) for each coordinate. `n` is the number of cells along
    every side, or a list with one number for each. Ask for `digits` above 30 if the
    grid is to be run at that precision.
    """
    box = _objects(ranges, "ranges")
    if box.ndim != 2 or box.shape[1] != 2:
        raise ValueError("ranges must hold one (low, high) for each coordinate: [(0, 1), (0, 1)]")
    sizes = [read_integer(k, "n", 1) for k in (_objects(n, "n") if np.ndim(n) else [n] * len(box))]
    if len(sizes) != len(box):
        raise ValueError(f"n has {len(sizes)} entries for {len(box)} ranges; give one for each")
    precision = Precision.of(digits)
    require_memory(math.prod(sizes) * len(box) * precision.item_size, f"a grid of {sizes} cells")
    values = precision.zeros((*sizes, len(box)))
    for axis, (ends, size) in enumerate(zip(box, sizes, strict=True)):
        low, high = (
            read_constant(end, "a range's end").value(precision.bits + 128) for end in ends
        )
        with precision.context():
            centres = [low + (high - low) * (2 * i + 1) / (2 * size) for i in range(size)]
        np.moveaxis(values[..., axis], axis, -1)[...] = precision.array(centres)
    return Points(values, precision.digits)
