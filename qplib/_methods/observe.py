"""Evaluate an observable f at each point of an orbit, in the precision of the orbit.

NumPy would round the points to float64. Here f is traced into a formula, as the rule of a map is,
and the formula is evaluated with all the digits of the points. The error of each value is bounded
to first order, from the errors of the points and from the rounding of each operation in f.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._data.points import Points, SeriesLike, as_points
from .._engine.arithmetic.precision import FLOAT64, Precision, to_float64, warn_of_long_floats
from .._engine.checks import require_memory
from .._engine.tape.tape import compute
from .._engine.tracing.expression import ComplexExpr
from .._engine.tracing.formula import Formula, tracers
from .._engine.tracing.plain_python import Function
from .._engine.tracing.trace import required_arguments, trace, tracer_array
from .._systems.parameters import find_groups, flatten_params, named_arguments, read_constants

_OPERATION_ROUNDINGS = 12
"""The error allowed for one operation, in units of the rounding error. The worst that was
measured for any elementary function is 11; see docs/precision.md."""


def observe(points: SeriesLike, f: Function, params: Mapping[str, object] | None = None) -> Points:
    """Evaluate a function at each point, with all the digits that the points have.

    Parameters
    ----------
    points : Points, array_like or pandas object
        An orbit, a grid, a table with one point in each row, or a real or complex series.
    f : callable
        The observable, written like the rule of a `Map`. It takes the coordinates one by one, in
        the order of the columns whatever its arguments are called. If it has only one argument, it
        gets the point as a vector, or one number of a complex series. It may return a real number,
        a complex number or a tuple.
    params : dict, optional
        The values of further arguments of `f`, by name, such as the `params` of a system.

    Returns
    -------
    Points
        The values of `f`, with one column for each; a complex value has two. They keep the digits
        and the times of `points`. Each has an `error`, which grows where the terms of `f` cancel.

    See Also
    --------
    average : The weighted Birkhoff average of such values.

    Notes
    -----
    The errors are propagated to first order, so they miss a discontinuity of `f` that lies within
    rounding error of a point.

    Examples
    --------
    The paper's flower is 3z/4 + z⁶ with |z| = 1, so its mean squared radius is 9/16 + 1.

    >>> import qplib as qp
    >>> squares = qp.observe(qp.flower(20_000), lambda x, y: x**2 + y**2)
    >>> print(f"{qp.average(squares):.25f}")
    1.5625000000000000000000000
    """
    if not isinstance(params, Mapping | None):
        raise TypeError("params must be a dict such as {'r': 1.4}")
    if callable(points):
        raise TypeError("the points come first, and then the function: qp.observe(points, f)")
    given = as_points(points)
    precision = Precision(given.digits)

    formula, names = _trace_observable(f, given, params or {})
    warn_of_long_floats(formula.long_floats, precision)

    table, width = given._values.reshape(-1, given.shape[-1]), len(formula.outputs)
    require_memory(len(table) * width * (precision.item_size + 8), f"{len(table)} values of f")
    shape = (*given.shape[:-1], width)
    values = compute(formula, precision, table).reshape(shape)
    errors = _error_bounds(formula, given, table, precision).reshape(shape)
    return Points(values, given.digits, None, names, given._rounding, errors, given._times)


def _trace_observable(
    f: Function, points: Points, params: Mapping[str, object]
) -> tuple[Formula, tuple[str, ...] | None]:
    """Return the formula of `f`, and the column names that mark a complex result, if it has one."""
    groups = find_groups(params)
    named = named_arguments(read_constants(flatten_params(params, groups)), groups)
    point = tracers(points.shape[-1])
    free = [name for name in required_arguments(f, "f") if name not in named]
    takes_one_argument = len(free) == 1 or getattr(f, "nin", None) == 1  # a ufunc has `nin`
    packed = ComplexExpr(*point) if points.names == ("real", "imag") else tracer_array(point)
    positional = [packed] if takes_one_argument and len(point) > 1 else point
    traced = trace(f, positional, named, "the observable f")
    if not traced.formula.outputs:
        raise ValueError("there is nothing to observe: f must give at least one value")
    return traced.formula, ("real", "imag") if traced.is_complex else None


def _error_bounds(
    formula: Formula, points: Points, table: np.ndarray, precision: Precision
) -> np.ndarray:
    """Bound the error of the formula, to first order, at each row of the points' `table`."""
    point_errors = np.abs(to_float64(table)) * max(points._rounding, precision.epsilon)
    if points._errors is not None:
        point_errors = np.maximum(point_errors, points._errors.reshape(table.shape))
    d, unit = table.shape[1], _OPERATION_ROUNDINGS * precision.epsilon
    scaled = point_errors / unit
    bounds = compute(lambda *row: formula.rounding_bounds(row[:d], row[d:]), FLOAT64, table, scaled)
    return np.nan_to_num(bounds * unit, nan=np.inf, posinf=np.inf)
