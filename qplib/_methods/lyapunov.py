"""Lyapunov exponents, as weighted averages of the local stretching."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, NoReturn, cast

import numpy as np

from .._data.number import Number, NumberArray
from .._data.points import Points, PointsLike
from .._engine.arithmetic.precision import to_float64
from .._engine.checks import read_integer
from .._engine.tracing.expression import RealLike, read_constant
from .._scans.cells import Axis, Cells, Params, read_cells
from .._scans.diagnostics import warn_of_collapse
from .._scans.driver import Arrays, Folder, Measure, Scan
from .._scans.executors import Executor
from .._scans.flow_exponents import FlowTangentGrowth
from .._scans.scan_result import ScanResult, read_entry, with_errors
from .._scans.tangent_growth import TangentGrowth, tangent_propagator
from .._spectral.weights import MIN_POINTS_FOR_ERROR, read_exponent, require_nonzero_weights
from .._systems.flow import Flow, stroboscopic_map
from .._systems.flow_map import FlowMap
from .._systems.orbit import OrbitError, orbit
from .._systems.system import System, check_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RETRACED = 10**6  # steps of a lost orbit that are taken again, to say where it ends


@dataclass(frozen=True, repr=False)
class LyapunovExponents(ScanResult):
    """The result of `lyapunov`: `exponents`, largest first, and their `errors`.

    For one start they are tuples. For a scan they are arrays of its shape, with one more axis,
    and `escaped` marks the orbits that were lost. `step` has the intervals used for a `Flow`.
    """

    exponents: tuple[Number, ...] | NumberArray
    errors: tuple[float, ...] | np.ndarray
    escaped: np.ndarray = field(default=np.False_, compare=False)  # type: ignore[arg-type]
    step: np.ndarray | None = field(default=None, compare=False)
    axes: tuple[Axis, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        if isinstance(self.exponents, tuple):
            return f"<Lyapunov exponents {', '.join(x.with_error() for x in self.exponents)}>"
        return f"<Lyapunov exponents of {self.escaped.size} starts: {self.escaped.sum()} escaped>"

    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        exponents = self.exponents if isinstance(self.exponents, tuple) else self.exponents[cell]
        return {
            f"λ{i}": "escaped" if self.escaped[cell] else exponent.with_error()
            for i, exponent in enumerate(exponents, 1)
        }

    def _columns(self) -> dict[str, np.ndarray]:
        names = [f"λ{i + 1}" for i in range(np.shape(self.errors)[-1])]
        return with_errors(names, self.exponents, self.errors)

    def plot(self, ax: "Axes | None" = None, *, entry: int = 0) -> "Axes":
        """Draw the largest exponent, or that with the index `entry`, over the axes of the scan."""
        exponents = np.asarray(self.exponents, dtype=float)
        names = [f"λ{i + 1}" for i in range(exponents.shape[-1])]
        entry = read_entry(entry, names)
        return self._draw(exponents[..., entry], f"Lyapunov exponent {names[entry]}", ax, "magma")


def _time(value: RealLike, name: str, may_be_zero: bool = False) -> float:
    time = float(read_constant(value, name))
    if time < 0 or not (time or may_be_zero):
        raise ValueError(f"{name} must be a positive time, not {value}")
    return time


def _explain_failure(cells: Cells, job: Measure, results: Arrays) -> NoReturn:
    """Raise the error for a lone orbit. If it was lost, `orbit` knows where and why."""
    if results["escaped"]:
        system, steps, digits = cells.system, job.steps, cells.precision.digits
        if isinstance(job, FlowTangentGrowth):
            system = stroboscopic_map(job.flow, Fraction(results["step"].item()))
            steps = math.ceil((job.settling + job.duration) / results["step"])
        orbit(
            system, Points(cells.starts.reshape(1, -1), digits), min(steps, _RETRACED) + 1, digits
        )
        raise OrbitError("the orbit has no exponents: it escaped, or turned NaN")
    raise OrbitError(
        "the orbit has no finite exponents: a direction shrinks to nothing, or the rule has no "
        "derivative on it. Either an exponent is minus infinity, or it takes more digits to follow"
    )


def lyapunov(
    system: System | Flow,
    starts: PointsLike | None = None,
    n: float | None = None,
    digits: int = 30,
    *,
    p: RealLike = 1,
    params: Params = None,
    transient: float = 0,
    step: float | None = None,
    executor: Executor | None = None,
    store: Folder = None,
    progress: bool = True,
    start: PointsLike | None = None,
) -> LyapunovExponents:
    """All Lyapunov exponents of each orbit, in natural logarithms per step, with their errors.

    A `Flow` is followed for `n` units of time, after `transient` units, and its exponents are
    per unit of time. Those of a return map are per return, and leave out the direction along
    the flow. `p` chooses the weights, and `p=0` is the usual plain average. `params`,
    `executor`, `store` and `progress` are as for `chaos_test`.
    `start` is another name for `starts`.

    One start gives tuples, and raises a `ValueError` if its orbit fails. In a scan, such an
    orbit is marked `escaped`, and a direction that shrinks to nothing has the exponent −inf.

    Tangent vectors are carried by the exact derivative of the rule and orthonormalised at
    each step (Benettin's method); the logarithms of their stretching are then averaged.
    For a `Flow`, each orbit gets an interval that is short enough for its most negative
    exponent, unless `step` sets it.
    """
    given = [value for value in (starts, start) if value is not None]
    if len(given) != 1 or n is None:
        raise TypeError("lyapunov needs a system, its starts, and n: lyapunov(system, starts, n)")
    stepped = stroboscopic_map(system, 1) if isinstance(system, Flow) else system
    precision, exponent = check_system(stepped, digits), read_exponent(p)
    if not stepped._exponent_count:
        raise ValueError("the section of a one-dimensional flow is a point, with no exponents")
    cells = read_cells(stepped, given[0], params, precision)
    job: Measure
    if isinstance(system, Flow):
        flow = cast(FlowMap[Flow], cells.system).flow
        times = _time(transient, "transient", True), None if step is None else _time(step, "step")
        job = FlowTangentGrowth.of(cells, flow, _time(n, "n"), exponent, *times)
        if job.n < MIN_POINTS_FOR_ERROR:
            raise ValueError(
                f"n must be at least {MIN_POINTS_FOR_ERROR} times step, which is {step}"
            )
    elif step is not None:
        raise ValueError("step is the time between renormalisations of a Flow; a map needs none")
    else:
        propagator = tangent_propagator(cells.system, precision, list(cells.varied))
        n, transient = (
            read_integer(n, "n", MIN_POINTS_FOR_ERROR),
            read_integer(transient, "transient", 0),
        )
        job = TangentGrowth.of(cells.system, propagator, n, exponent, transient)
    require_nonzero_weights(job.n, exponent)

    results = Scan(cells, job, stepped._exponent_count, executor, store, progress).run(job)
    warn_of_collapse(cells, results["escaped"], job.steps)
    lone = cells.count == 1 and not cells.varied
    shape = () if lone else cells.shape
    arrays = {name: rows.reshape(shape + rows.shape[1:]) for name, rows in results.items()}
    exponents = NumberArray(arrays["exponents"], precision.digits, arrays["errors"])
    if not lone:
        return LyapunovExponents(
            exponents, arrays["errors"], arrays["escaped"], arrays.get("step"), cells.axes()
        )
    if not np.isfinite(to_float64(arrays["exponents"])).all():
        _explain_failure(cells, job, arrays)
    errors = tuple(arrays["errors"].tolist())
    return LyapunovExponents(tuple(exponents), errors, arrays["escaped"], arrays.get("step"))
