"""`Points`, the conversion of a user's data and initial conditions into points, and `grid`.

Floats are read in two ways. A float typed as an initial condition means the decimal that it prints
as, so 0.1 is exactly 1/10. Floats in an array, and all floats given as data, are taken bit for bit.

A *full-precision array* holds float64, double-double or MPFR numbers, whichever are in use.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, SupportsComplex, TypeVar, overload

import gmpy2
import numpy as np
from numpy.typing import ArrayLike

from .._engine.arithmetic.precision import (
    DOUBLE_DOUBLE,
    DOUBLE_DOUBLE_DTYPE,
    FLOAT64,
    MAX_DIGITS,
    Precision,
    to_float64,
)
from .._engine.checks import read_integer, require_memory
from .._engine.messages import printable
from .._engine.tracing.expression import Expr, RealLike, exact, read_constant
from .._engine.tracing.formula import Periods
from . import balls
from .arrays import ExtendedArray
from .frames import frame_parts, is_frame
from .number import Number, NumberArray
from .times import Times

if TYPE_CHECKING:
    import pandas as pd

_LONG_DOUBLE_DIGITS = 18
"""The decimal digits that an x86 long double holds, with its 64-bit significand."""
_MAX_DOUBLE_DOUBLE_BITS = 110
"""An `mpf` with at most this many bits is stored as a double-double, which holds about 106."""
_GRID_GUARD_BITS = 128
"""The extra bits with which `grid` evaluates the ends of its ranges."""

_T = TypeVar("_T")

PeriodsLike = RealLike | Sequence[RealLike | None] | np.ndarray | None
"""One period for each coordinate, with None for a coordinate that is not an angle. A single number
serves if there is one coordinate, and None alone means that there are no angles."""
PointsLike = (
    ExtendedArray | ArrayLike | RealLike | Sequence[RealLike] | Sequence[Sequence[RealLike]]
)
"""One point or an array of points, with the coordinates on the last axis: `Points`, a NumPy array,
or nested sequences of real numbers or text. A single number is a point with one coordinate."""
SeriesLike = (
    ExtendedArray | ArrayLike | Iterable[RealLike | SupportsComplex] | Iterable[Sequence[RealLike]]
)
"""The n points of one orbit or record: `Points`, an (n, d) array, a real or complex series, a list
of numbers, text or tuples, or a pandas `Series` or `DataFrame`."""


class Points(ExtendedArray):
    """An array of points in extended precision, with the coordinates on the last axis.

    `qp.orbit`, `qp.grid`, `qp.load`, `qp.observe`, `qp.fish` and `qp.flower` return `Points`. The
    constructor is private, and is not needed: a function that takes points also takes an (n, d)
    array, a real or complex series, a list of numbers, strings or tuples, or a pandas `Series` or
    `DataFrame`. NaN marks a missing value.

    Indexing keeps all the digits. For n points with d coordinates:

    - `points[i]` is one point, as a tuple of d `mpf`s, and `points[i, j]` is one `mpf`.
    - A slice, a list of rows or a boolean mask gives `Points`, with their times.
    - `points[:, j]` is one coordinate, as `Points` of shape (n, 1).

    Everything else gives plain float64: `np.asarray(points)`, arithmetic, NumPy's functions, and
    methods such as `.mean()`. So `points.T[j]` is a float64 array of shape (n,). To compute with
    all the digits, index first, or use `qp.observe`. Two `Points` are equal under `==` only if they
    are the same object, so compare `list(points)` or `np.asarray(points)` instead.

    Attributes
    ----------
    digits : int
        The number of significant digits with which the points were computed or read.
    names : tuple of str, or None
        The names of the coordinates, if they are known.
    periods : tuple
        The exact period of each coordinate, or None for a coordinate that is not an angle.
    times : ndarray of float, or None
        The time of each row, if times came with the data. Dates are counted in days from the first
        date of the original table.
    dates : ndarray of datetime64, or None
        The times as dates, if they were given as dates. Time zones are converted to UTC.
    shape : tuple of int
        The shape of the array.
    ndim, size : int
        The number of axes, and the total number of values.
    T : ndarray
        The transpose, in float64.

    Methods
    -------
    to_pandas()
        Return a float64 table with named columns.
    to_numpy()
        Return the values as a float64 array.
    sum, mean, std, min, max, argmin, argmax, round
        NumPy's methods of these names, applied to the float64 array.
    astype, flatten, ravel, reshape, squeeze, tolist, transpose
        NumPy's methods of these names, applied to the float64 array.

    See Also
    --------
    orbit : Compute the points of an orbit.
    load : Read points from a file.
    observe : Evaluate a function at each point, with all the digits.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> points = qp.orbit(qp.Map(lambda x, y: (y, (x + y) / 3)), (0, 1), 4)
    >>> points.shape, points.names, points.digits
    ((4, 2), ('x', 'y'), 30)
    >>> points[2]
    (0.333333333333333333333333333333, 0.444444444444444444444444444444)
    >>> np.asarray(points)[2]
    array([0.33333333, 0.44444444])
    >>> points[:, 0].shape, points.T[0].shape
    ((4, 1), (4,))
    """

    # These defaults serve pickles from releases in which the two attributes did not exist.
    _errors: np.ndarray | None = None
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
        """Wrap a full-precision array of shape (..., d). This constructor is private.

        `rounding` is the relative error that each step added, if the points are a computed orbit,
        and is otherwise 0. `errors` holds the absolute error of each value, if that is known.
        """
        self._values, self._errors, self._times = values, errors, times
        self._rounding = rounding
        self.digits = digits
        self.periods = periods or (None,) * values.shape[-1]
        self.names = tuple(names) if names else None

    @property
    def times(self) -> np.ndarray | None:
        """The time of each row, or None. Dates are in days from the original table's first date."""
        return self._times.values.copy() if self._times else None

    @property
    def dates(self) -> np.ndarray | None:
        """The times as `datetime64` in UTC if they were given as dates, and otherwise None."""
        return self._times.dates if self._times else None

    @overload
    def __getitem__(self, index: int) -> tuple[Number, ...] | Points: ...
    @overload
    def __getitem__(self, index: slice | Sequence[bool] | list[int] | np.ndarray) -> Points: ...
    @overload
    def __getitem__(self, index: tuple[object, ...]) -> Number | tuple[Number, ...] | Points: ...

    def __getitem__(self, index: object) -> Number | tuple[Number, ...] | Points:
        column_shape = (*self.shape[:-1], 1)
        if isinstance(index, np.ndarray) and index.dtype == bool and index.shape == column_shape:
            index = index[..., 0]  # a mask such as points[:, 0] > 3 selects whole points

        # Split the index into a part that selects points and a part that selects coordinates.
        rows: tuple[Any, ...] = index if isinstance(index, tuple) else (index,)
        columns: Any = slice(None)
        has_ellipsis = any(part is Ellipsis for part in rows[:-1])
        axes_indexed = sum(np.ndim(part) if np.asarray(part).dtype == bool else 1 for part in rows)
        if has_ellipsis or axes_indexed == len(self.shape):
            rows, columns = rows[:-1], rows[-1]
        chosen = np.arange(self.shape[-1])[columns]
        if not isinstance(columns, slice):
            columns = np.atleast_1d(chosen)  # keep the last axis, even for a single coordinate

        values = self._values[rows][..., columns]
        errors = None if self._errors is None else self._errors[rows][..., columns]
        if values.ndim == 1:  # a single point
            point_errors = [0.0] * len(values) if errors is None else errors
            point = tuple(map(Number.of, values, [self.digits] * len(values), point_errors))
            return point if chosen.ndim else point[0]
        periods = tuple(self.periods[j] for j in chosen.flat)
        names = self.names and [self.names[j] for j in chosen.flat]
        times = self._times[rows] if self._times and values.ndim == 2 else None
        return Points(values, self.digits, periods, names, self._rounding, errors, times)

    def to_pandas(self) -> pd.DataFrame:
        """Return the points as a float64 table. This needs pandas to be installed.

        Returns
        -------
        pandas.DataFrame
            One row for each point, and one column for each coordinate, named if `names` is known.
            The index holds the dates or times, if there are any. For a grid of points, it is a
            `MultiIndex` of their positions.

        Examples
        --------
        >>> import qplib as qp
        >>> qp.orbit(qp.Map(lambda x, y: (y, x + y)), (0, 1), 3).to_pandas()
             x    y
        0  0.0  1.0
        1  1.0  1.0
        2  1.0  2.0
        """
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
    """Check the argument `periods`, and return an exact period or None for each coordinate."""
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


def masked_to_nan(values: _T) -> _T | list[object] | np.ndarray:
    """Replace masked values by NaN, also inside lists, whose masks NumPy's conversions drop."""
    if isinstance(values, list | tuple):
        return list(map(masked_to_nan, values))
    if np.ma.is_masked(values):
        array = np.asanyarray(values)
        return np.ma.filled(array.astype(np.result_type(array.dtype, 1.0)), np.nan)[()]
    return values


def _object_array(values: object, what: str) -> np.ndarray:
    """Return nested sequences as an array of objects, checking that the rows are equally long."""
    if isinstance(values, Iterator | range):
        values = list(values)
    array = np.array(masked_to_nan(values), dtype=object)
    if any(isinstance(x, list | tuple | np.ndarray | Points) for x in array.flat):
        raise ValueError(f"the rows of {what} differ in length; each needs the same coordinates")
    return array


def _is_long_double(value: object) -> bool:
    """Return whether `value` has the dtype long double, and that is wider than float64 here."""
    return getattr(value, "dtype", None) == np.longdouble != np.dtype(float)


def _from_floats(array: np.ndarray) -> np.ndarray:
    """Return long doubles as an array of double-doubles, and any other floats as float64."""
    if not _is_long_double(array):
        return array.astype(float, copy=False)
    result = np.zeros(array.shape, DOUBLE_DOUBLE_DTYPE)
    result["hi"] = array
    np.subtract(
        array, result["hi"], out=result["lo"], where=np.isfinite(array), casting="same_kind"
    )
    return result


def _read_coordinate(item: Any) -> Expr | float:
    """Return one coordinate of an initial condition as an exact constant, if it is finite."""
    if isinstance(item, float | np.floating) and not np.isfinite(item):
        return float(item)  # it may be the last point of an orbit that escaped
    if _is_long_double(item):
        item = Fraction(*item.as_integer_ratio())
    return read_constant(item, "a start")


def read_initial_conditions(starts: PointsLike, dimension: int, precision: Precision) -> np.ndarray:
    """Return initial conditions as an array of shape (..., dimension) in `precision`.

    A float on its own or in a list is read as by `exact`. An array of floats is taken bit for bit.
    """
    if isinstance(starts, ExtendedArray):
        values = starts._values
    elif isinstance(starts, np.ndarray) and starts.dtype.kind == "f":
        values = _from_floats(np.asarray(masked_to_nan(starts)))
    else:
        values = _object_array(starts, "starts")
        values.reshape(-1)[:] = [_read_coordinate(x) for x in values.flat]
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


def _apparent_digits(item: Any) -> int:
    """Estimate how many significant digits a number in the user's data has, from its type."""
    if isinstance(item, Number):
        return item.digits
    if isinstance(item, float | np.floating):
        return _LONG_DOUBLE_DIGITS if _is_long_double(item) else FLOAT64.digits
    if isinstance(item, str | Decimal) and "/" not in str(item):
        return max(DOUBLE_DOUBLE.digits, len(Decimal(item).as_tuple().digits))
    if hasattr(item, "_mpf_"):
        bits = item._mpf_[3]
        if bits <= FLOAT64.bits:
            return FLOAT64.digits
        if bits > _MAX_DOUBLE_DOUBLE_BITS:
            return int(bits * math.log10(2))
    return DOUBLE_DOUBLE.digits


def _column_digits(column: np.ndarray) -> int:
    """Return the digits of one coordinate in the user's data, or 0 if it holds only integers.

    Integers fit any precision, so they have no say. The others get the digits that the longest
    needs, but no more than a result, a rounded float or the longest rounded `mpf` among them has.
    """
    items = [
        x for x in column if not (isinstance(x, int | np.integer) and abs(x) < 2**FLOAT64.bits)
    ]
    counts = list(map(_apparent_digits, items))
    if len(set(counts)) <= 1:
        return max(counts, default=0)
    limits, mpf_counts = [max(counts)], []
    for x, count in zip(items, counts, strict=True):
        if isinstance(x, Number) or (
            isinstance(x, float | np.floating) and balls.from_real(x).radius
        ):
            limits.append(count)
        elif hasattr(x, "_mpf_") and balls.from_real(x).radius:
            mpf_counts.append(count)  # an `mpf` whose last bits are 0 looks shorter than it is
    return min(*limits, max(mpf_counts, default=MAX_DIGITS))


def _from_objects(items: np.ndarray) -> tuple[np.ndarray, int]:
    """Convert an array of objects to a full-precision array with the digits of its best column.

    Return that array and its number of digits.
    """
    values = np.empty(items.size, object)
    for i, item in enumerate(items.flat):
        if isinstance(item, float | np.floating):
            values[i] = _read_coordinate(item) if _is_long_double(item) else float(item)
        elif hasattr(item, "_mpf_"):
            sign, mantissa, exponent, _ = item._mpf_
            # The mantissa is 0 for zero, infinity and NaN.
            values[i] = (
                (-1) ** sign * mantissa * gmpy2.mpq(2) ** exponent if mantissa else float(item)
            )
        else:
            try:
                constant = exact(item)
            except (TypeError, ValueError) as error:
                raise type(error)(f"row {i * len(items) // items.size}: {error}") from None
            values[i] = constant if constant.rational is None else constant.rational
    columns = items.reshape(len(items), -1).T
    digits = min(max(map(_column_digits, columns)) or DOUBLE_DOUBLE.digits, MAX_DIGITS)
    return Precision(digits).array(values.reshape(items.shape)), digits


def as_points(data: SeriesLike) -> Points:
    """Convert any series or table of numbers to `Points`. Values need not be finite.

    A complex column becomes two coordinates, and a masked value becomes NaN.
    """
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
    if isinstance(data, NumberArray) and data.ndim in (1, 2) and data.size:
        values, errors = (x.reshape(len(data), -1) for x in (data._values, data._errors))
        return Points(values, data._digits, errors=errors)
    is_array = hasattr(data, "__array__")
    array = np.asarray(masked_to_nan(data)) if is_array else _object_array(data, "the points")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"expected a series or an (n, d) table of points, not shape {array.shape}")
    names = None
    # In an array of a numeric dtype, the first item shows whether all the items are complex.
    items = array.flat if array.dtype == object else array.flat[:1]
    if any(isinstance(x, complex | np.complexfloating) or hasattr(x, "_mpc_") for x in items):
        names = ("real", "imag") if array.size == len(array) else None
        split = np.frompyfunc(lambda x: (x.real, x.imag), 1, 2)
        array = np.stack(split(array) if array.dtype == object else (array.real, array.imag), -1)
    if _is_long_double(array):
        values, digits = _from_floats(array), _LONG_DOUBLE_DIGITS
    elif array.dtype.kind in "fb" or (array.dtype.kind in "iu" and np.abs(array).max() < 2**53):
        values, digits = array.astype(float), FLOAT64.digits  # float64 holds these exactly
    else:
        values, digits = _from_objects(array.astype(object))
    values = values.reshape(len(values), -1)
    item_errors = [getattr(x, "error", 0.0) for x in array.flat] if array.dtype == object else []
    error_table = np.reshape(item_errors, values.shape) if any(item_errors) else None
    if error_table is not None:  # a result may have been rounded to fewer digits than it had
        rounding = Precision(digits).epsilon * np.abs(to_float64(values))
        np.fmax(error_table, rounding, out=error_table, where=error_table > 0)
    return Points(values, digits, names=names, errors=error_table)


def require_points(points: Points, minimum: int) -> None:
    if len(points) < minimum:
        hint = "; put one point in each row" if points.shape[1] > minimum else ""
        raise ValueError(
            f"the series is too short: {len(points)} points are too few, "
            f"and at least {minimum} are needed{hint}"
        )


def column_label(position: int | np.integer, names: Sequence[str | None] | None) -> str:
    """Return the name of a column for use in a message, such as "column 1 (y)"."""
    name = names and names[int(position)]
    return f"column {position}" + (f" ({name})" if name else "")


def grid(
    ranges: Sequence[Sequence[RealLike]] | np.ndarray, n: int | Sequence[int], *, digits: int = 30
) -> Points:
    """Return the centres of the cells of a regular grid, as initial conditions for a scan.

    Parameters
    ----------
    ranges : sequence of (low, high)
        The interval of each of the d coordinates. The ends are read as by `qp.exact`, so 0.1 is
        exactly 1/10 and `2 * np.pi` is exactly 2π.
    n : int or sequence of int
        The number of cells along every side, or one such number for each coordinate.
    digits : int, default 30
        The precision of the centres. Raise it if the scan is to run at more than 30 digits.

    Returns
    -------
    Points
        The centres, with shape (n₁, ..., n_d, d). Axis 0 runs along the first coordinate, as with
        `np.meshgrid(..., indexing="ij")`.

    Raises
    ------
    ValueError
        If `ranges` and `n` do not match, or the grid would not fit in memory.

    See Also
    --------
    chaos_test, frequency_map, lyapunov : The scans that take a grid of initial conditions.

    Notes
    -----
    Along a side with n cells, centre i is low + (high − low)·(i + ½)/n, for i = 0, ..., n − 1. It
    is computed in extended precision, and so is right to `digits` digits.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> cells = qp.grid([(0, 1), (0, 2 * np.pi)], [3, 2])
    >>> cells.shape
    (3, 2, 2)
    >>> cells[0, 0]
    (0.166666666666666666666666666667, 1.57079632679489661923132169164)
    """
    box = _object_array(ranges, "ranges")
    if box.ndim != 2 or box.shape[1] != 2:
        raise ValueError("ranges must hold one (low, high) for each coordinate: [(0, 1), (0, 1)]")
    counts = _object_array(n, "n") if np.ndim(n) else [n] * len(box)
    sizes = [read_integer(count, "n", 1) for count in counts]
    if len(sizes) != len(box):
        raise ValueError(f"n has {len(sizes)} entries for {len(box)} ranges; give one for each")
    precision = Precision.of(digits)
    require_memory(math.prod(sizes) * len(box) * precision.item_size, f"a grid of {sizes} cells")
    values = precision.zeros((*sizes, len(box)))
    bits = precision.bits + _GRID_GUARD_BITS
    for axis, (ends, size) in enumerate(zip(box, sizes, strict=True)):
        low, high = (read_constant(end, "a range's end").value(bits) for end in ends)
        with precision.context():
            centres = [low + (high - low) * (2 * i + 1) / (2 * size) for i in range(size)]
        np.moveaxis(values[..., axis], axis, -1)[...] = precision.array(centres)
    return Points(values, precision.digits)
