"""The cells of a scan: its initial conditions, broadcast against the parameters that vary.

A cell is one entry of a scan: one initial condition, with one value of each parameter. The shape
of the scan is found by NumPy's broadcasting rules, and a cell is identified by its index in the
flattened scan. Throughout the scans, `starts` holds initial conditions, and `params` holds the
corresponding values of the parameters that vary. Both are full-precision arrays: arrays in
whichever of float64, double-double and MPFR is in use.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.number import NumberArray
from .._data.points import Points, PointsLike, read_initial_conditions
from .._engine.arithmetic.precision import Precision, to_float64, warn_of_long_floats
from .._engine.tracing.expression import is_complex
from .._engine.tracing.formula import Formula
from .._systems.propagator import Propagator, StepObserver
from .._systems.system import System

Params = Mapping[str, object] | None
"""The user's argument `params`: a value, or an array of values, for some of the parameters."""


class Axis(NamedTuple):
    """The quantity that changes along one axis of a scan.

    Attributes
    ----------
    name : str
        The name of the parameter or coordinate that rises or falls along this axis, and is constant
        along the others. If there is none, the name is "index", or "index on axis 0" and so on.
    values : ndarray
        The quantity's float64 value at each position along the axis, or else the indices.

    Examples
    --------
    >>> import qplib as qp
    >>> test = qp.chaos_test(qp.standard_map(1), (3, 1), n=100, params={"r": [0.5, 1.5]})
    >>> test.axes
    (Axis(name='r', values=array([0.5, 1.5])),)
    """

    name: str
    values: np.ndarray


@dataclass(frozen=True)
class Cells:
    """All the inputs of a scan.

    Parameters that were given as scalars are built into `system`. `varied` holds the arrays
    of the other parameters, in alphabetical order. These arrays and `starts` keep their own
    shapes, and are broadcast only one chunk at a time, which saves memory in a large scan.
    """

    system: System
    precision: Precision
    starts: np.ndarray
    varied: dict[str, np.ndarray]
    shape: tuple[int, ...]

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def inputs(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the initial conditions and the varied parameters, with a row for each index."""
        shape = self.shape or (1,)
        cells = np.unravel_index(indices, shape)
        params = self.precision.zeros((len(indices), len(self.varied)))
        for column, array in enumerate(self.varied.values()):
            params[:, column] = np.broadcast_to(array, shape)[cells]
        return np.broadcast_to(self.starts, (*shape, self.starts.shape[-1]))[cells], params

    def propagator(self, observe: StepObserver, auxiliary_size: int = 0) -> Propagator:
        return self.system._propagator(observe, self.precision, list(self.varied), auxiliary_size)

    def axes(self) -> tuple[Axis, ...]:
        """Return an `Axis` for each axis of the scan, preferring parameters to coordinates."""
        coordinates = dict(zip(self.system.names, np.moveaxis(self.starts, -1, 0), strict=True))
        quantities = {
            name: np.broadcast_to(to_float64(np.asarray(array)), self.shape)
            for name, array in (self.varied | coordinates).items()
        }
        axes = list(index_axes(self.shape))
        for axis in range(len(axes)):
            for name, quantity in quantities.items():
                rows = np.moveaxis(quantity, axis, -1)
                first = rows[(0,) * (rows.ndim - 1)]
                monotonic = (first[1:] > first[:-1]).all() or (first[1:] < first[:-1]).all()
                if monotonic and len(first) > 1 and (rows == first).all():
                    axes[axis] = Axis(name, first.copy())
                    break
        return tuple(axes)


def index_axes(shape: Sequence[int]) -> tuple[Axis, ...]:
    name = "index" if len(shape) == 1 else "index on axis {}"
    return tuple(Axis(name.format(axis), np.arange(length)) for axis, length in enumerate(shape))


def read_cells(system: System, starts: PointsLike, params: Params, precision: Precision) -> Cells:
    """Check the user's arguments `starts` and `params`, and return the cells that they define."""
    if not isinstance(params, Mapping | None):
        raise TypeError("params must be a dict such as {'r': np.linspace(0, 1, 100)}")
    fixed, varied = {}, {}
    for name, values in system._flatten_params(params or {}).items():
        if isinstance(values, list | tuple | range) or len(getattr(values, "shape", ())):
            varied[name] = _read_parameter_values(name, values, precision)
        else:
            fixed[name] = values
    points = read_initial_conditions(starts, len(system.names), precision)
    try:
        shape = np.broadcast_shapes(points.shape[:-1], *(array.shape for array in varied.values()))
    except ValueError:
        shapes = "".join(f", {name} has {array.shape}" for name, array in varied.items())
        last = list(varied)[-1]
        raise ValueError(
            f"the shapes do not broadcast: the starts, without their last axis, have "
            f"{points.shape[:-1]}{shapes}. To scan every combination, give each array its own "
            f"axis, as in params={{{last!r}: {last}[:, None]}}"
        ) from None
    if not math.prod(shape):
        raise ValueError(
            "there is nothing to test: give at least one initial condition, and one value of "
            "each parameter"
        )
    system = system._allowing_changes_to([*fixed, *varied])._substitute(fixed)
    system._warn_of_long_floats(precision, varied)
    return Cells(system, precision, points, dict(sorted(varied.items())), shape)


def _read_parameter_values(name: str, values: object, precision: Precision) -> np.ndarray:
    """Return the values of one parameter as a full-precision array.

    As for initial conditions, a float in a list means the decimal number that was typed, and a
    float in a NumPy array means its exact binary value.
    """
    if isinstance(values, Points):  # one coordinate of a grid
        if values.shape[-1] != 1:
            raise ValueError(
                f"parameter {name} is given points of {values.shape[-1]} coordinates; "
                "choose one, as in grid[..., 0]"
            )
        return precision.array(values._values[..., 0])
    if isinstance(values, NumberArray):
        return precision.array(values._values)
    array = np.asarray(values) if hasattr(values, "__array__") else np.array(values, dtype=object)
    if array.dtype.kind in "iu":  # float64 holds integers exactly only up to 2**53
        array = array.astype(object if abs(array).max(initial=0) > 2**53 else float)
    if not hasattr(values, "__array__") and precision.digits > 15:
        typed = [x for x in array.flat if isinstance(x, float) and math.isfinite(x)]
        warn_of_long_floats(Formula.of(typed).long_floats, precision)
    try:
        return read_initial_conditions(array[..., None], 1, precision)[..., 0]
    except (TypeError, ValueError) as error:
        # An error in one value is re-raised with a mention of initial conditions. Quote the
        # original error, which gives only the cause.
        cause = error.__context__ if error.__suppress_context__ else error
        message = f"parameter {name}: {cause}"
        if any(map(is_complex, array.flat)):
            message += ". To scan complex values, give the system a complex value, such as 0j"
        raise type(error)(message) from None
