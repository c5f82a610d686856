"""An observable along an orbit, in the orbit's own precision."""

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
from .._systems.parameters import arguments, groups_among, members, read_constants

_ROUNDINGS = 12  # that each operation is taken to err by: the worst in docs/precision.md is 11


def _formula(
    f: Function, points: Points, params: Mapping[str, object]
) -> tuple[Formula, tuple[str, ...] | None]:
    """The observable, and the names of its values."""
    groups, point = groups_among(params), tracers(points.shape[-1])
    named = arguments(read_constants(members(params, groups)), groups)
    free = [name for name in required_arguments(f, "f") if name not in named]
    whole = ComplexExpr(*point) if points.names == ("real", "imag") else tracer_array(point)
    takes_one = len(free) == 1 or getattr(f, "nin", None) == 1
    found = trace(f, [whole] if takes_one and len(point) > 1 else point, named, "the observable f")
    if not found.formula.outputs:
        raise ValueError("there is nothing to observe: f must give at least one value")
    return found.formula, ("real", "imag") if found.is_complex else None


def observe(points: SeriesLike, f: Function, params: Mapping[str, object] | None = None) -> Points:
    """`f` at each point, with all the digits that the points have.

    `f` takes the coordinates one by one, as one vector, or as the numbers of a complex series.
    It is written as a map's rule is, and may give one number, a complex one, or a tuple. `params`
    has the values of its further arguments, such as a system's `params`.

    `qp.average` and the other methods take the result as they take an orbit. Each value has an
    `error`, which grows where the terms of `f` cancel.
    """
    if not isinstance(params, Mapping | None):
        raise TypeError("params must be a dict such as {'r': 1.4}")
    if callable(points):
        raise TypeError("the points come first, and then the function: qp.observe(points, f)")
    given = as_points(points)
    precision, dimension = Precision(given.digits), given.shape[-1]
    formula, names = _formula(f, given, params or {})
    warn_of_long_floats(formula.long_floats, precision)
    table, width = given._values.reshape(-1, dimension), len(formula.outputs)
    require_memory(len(table) * width * (precision.item_size + 8), f"{len(table)} values of f")
    values = compute(formula, precision, table)
    doubts = np.abs(to_float64(table)) * max(given._rounding, precision.epsilon)
    if given._errors is not None:
        doubts = np.maximum(doubts, given._errors.reshape(table.shape))
    errors = _errors(formula, table, doubts, precision)
    shape = (*given.shape[:-1], width)
    values, errors = values.reshape(shape), errors.reshape(shape)
    return Points(values, given.digits, None, names, given._rounding, errors, given._times)


def _errors(
    formula: Formula, table: np.ndarray, doubts: np.ndarray, precision: Precision
) -> np.ndarray:
    """To first order, from the points' own errors and each operation's rounding."""
    size, unit = table.shape[1], _ROUNDINGS * precision.epsilon
    bounds = compute(
        lambda *x: formula.rounding_bounds(x[:size], x[size:]), FLOAT64, table, doubts / unit
    )
    return np.nan_to_num(bounds * unit, nan=np.inf, posinf=np.inf)
