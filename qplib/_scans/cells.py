"""The cells of a scan: its starts, broadcast against the parameters that vary."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.number import NumberArray
from .._data.points import Points, PointsLike, read_initial_conditions
from .._engine.arithmetic.precision import Precision, to_float64, warn_of_long_floats
from .._engine.tracing.formula import Formula
from .._systems.system import System

Params = Mapping[str, object] | None


class Axis(NamedTuple):
    """What changes along one axis of a scan."""

    name: str
    values: np.ndarray


@dataclass(frozen=True)
class Cells:
    """`system` has the parameters that were given one value. `varied` has the others.

    The arrays keep their own shapes, so a large scan is spelt out only a chunk at a time.
    """

    system: System
    precision: Precision
    starts: np.ndarray
    varied: dict[str, np.ndarray]
    shape: tuple[int, ...]

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def rows(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the parameters at these places in the flattened scan."""
        shape = self.shape or (1,)
        place = np.unravel_index(index, shape)
        values = self.precision.zeros((len(index), len(self.varied)))
        for column, array in enumerate(self.varied.values()):
            values[:, column] = np.broadcast_to(array, shape)[place]
        return np.broadcast_to(self.starts, (*shape, self.starts.shape[-1]))[place], values

    def axes(self) -> tuple[Axis, ...]:
        """For each axis, a coordinate or parameter that rises or falls along it alone."""
        coordinates = dict(zip(self.system.names, np.moveaxis(self.starts, -1, 0), strict=True))
        columns = {
            name: np.broadcast_to(to_float64(np.asarray(array)), self.shape)
            for name, array in (self.varied | coordinates).items()
        }
        axes = list(index_axes(self.shape))
        for axis in range(len(axes)):
            for name, column in columns.items():
                lines = np.moveaxis(column, axis, -1)
                first = lines[(0,) * (lines.ndim - 1)]
                monotone = (first[1:] > first[:-1]).all() or (first[1:] < first[:-1]).all()
                if monotone and len(first) > 1 and (lines == first).all():
                    axes[axis] = Axis(name, first.copy())
                    break
        return tuple(axes)


def index_axes(shape: Sequence[int]) -> tuple[Axis, ...]:
    """Axes of which nothing is known but their lengths."""
    name = "index" if len(shape) == 1 else "index on axis {}"
    return tuple(Axis(name.format(axis), np.arange(length)) for axis, length in enumerate(shape))


def _read_values(name: str, values: object, precision: Precision) -> np.ndarray:
    """An array of one parameter's values, read as starts are."""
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
    if array.dtype.kind in "iu":
        array = array.astype(object if abs(array).max(initial=0) > 2**53 else float)
    if not hasattr(values, "__array__") and precision.digits > 15:
        typed = [x for x in array.flat if isinstance(x, float) and math.isfinite(x)]
        warn_of_long_floats(Formula.of(typed).long_floats, precision)
    try:
        return read_initial_conditions(array[..., None], 1, precision)[..., 0]
    except (TypeError, ValueError) as error:
        cause = str(error).removeprefix("a start: ")
        remedy = ". To scan complex values, give the system one, such as 0j" * ("complex" in cause)
        raise type(error)(f"parameter {name}: {cause}{remedy}") from None


def _unknown(system: System, name: str) -> str:
    known = f"its parameters are {', '.join(system.params)}" if system.params else "it has none"
    remedy = "To vary a number in a rule, make it an argument, and list it in the system's params"
    if name in system.names:
        remedy = f"{name} is a coordinate: vary it through the starts"
    return f"the system has no parameter {name!r}; {known}. {remedy}"


def read_cells(system: System, starts: PointsLike, params: Params, precision: Precision) -> Cells:
    if not isinstance(params, Mapping | None):
        raise TypeError("params must be a dict such as {'r': np.linspace(0, 1, 100)}")
    fixed, varied = {}, {}
    for name, values in system._flatten_params(params or {}).items():
        if name not in system.params:
            raise ValueError(_unknown(system, name))
        if isinstance(values, list | tuple | range) or len(getattr(values, "shape", ())):
            varied[name] = _read_values(name, values, precision)
        else:
            fixed[name] = values
    table = read_initial_conditions(starts, len(system.names), precision)
    try:
        shape = np.broadcast_shapes(table.shape[:-1], *(array.shape for array in varied.values()))
    except ValueError:
        shapes = "".join(f", {name} has {array.shape}" for name, array in varied.items())
        last = list(varied)[-1]
        raise ValueError(
            f"the shapes do not broadcast: the starts, less their last axis, have "
            f"{table.shape[:-1]}{shapes}. For every combination, give each its own axis, "
            f"as in params={{{last!r}: {last}[:, None]}}"
        ) from None
    if not math.prod(shape):
        raise ValueError(
            "there is nothing to test: give at least one start, and one value of each parameter"
        )
    system = system._allowing_changes_to([*fixed, *varied]).with_params(fixed)
    system._warn_of_long_floats(precision, varied)
    return Cells(system, precision, table, dict(sorted(varied.items())), shape)
