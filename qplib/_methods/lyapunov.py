"""Lyapunov exponents by Benettin's method, with weighted Birkhoff averages.

An orthonormal frame of tangent vectors is carried along the orbit. At step j each vector is
multiplied by the Jacobian of the map, and Gram–Schmidt makes the frame orthonormal again. Let
rᵢ(j) be the length of vector i just before it is normalised: its tangent growth in that step.
For an orbit of N steps, exponent i is then

    λᵢ = Σ w(j/N)·log rᵢ(j) / Σ w(j/N),  for j = 0, ..., N − 1.

The classical method has equal weights w. Here w(t) = exp(−[t(1 − t)]⁻ᵖ), as in `qp.average`.
`_benettin_step` is one step of the method, and `LyapunovJob` forms the averages and their errors.
A flow is treated as the map over one renormalisation interval, which `_scans.flow_exponents`
chooses.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, NoReturn, cast

import numpy as np

from .._data.number import Number, NumberArray
from .._data.points import Points, PointsLike
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer
from .._engine.tracing.expression import Expr, RealLike, exact, read_constant
from .._engine.tracing.formula import Formula, tracers
from .._scans.cells import Axis, Cells, Params, read_cells
from .._scans.diagnostics import warn_of_collapse, warn_of_short_orbits
from .._scans.driver import Folder, ResultArrays, Scan, ScanJob
from .._scans.executors import Executor
from .._scans.flow_exponents import MIN_INTERVALS, FlowLyapunovJob
from .._scans.orbit_sums import OrbitGroup, ProgressCallback, elementwise
from .._scans.scan_result import ScanResult, columns_with_errors, read_entry
from .._spectral.truncation import MIN_POINTS_FOR_ERROR, subwindow_errors, subwindows
from .._spectral.weights import read_exponent, require_nonzero_weights
from .._systems.flow import Flow, stroboscopic_map
from .._systems.flow_map import FlowMap
from .._systems.map import Map
from .._systems.orbit import OrbitError, orbit
from .._systems.parameters import parameter
from .._systems.propagator import StepOutputs, TracedStep
from .._systems.system import System, check_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUBWINDOWS = len(subwindows(0))
"""The number of shorter windows whose averages are compared with the full one to give the error."""
_MAX_SHEAR_GROWTH = 2
"""Shear can stretch or shrink a tangent vector of a regular orbit steadily, by up to about e to
this power. Beyond that, the rate falls as 1/t, and the scatter of the subwindows shows the fall."""
_MAX_SADDLE_GROWTH = 36
"""A regular orbit that passes a saddle at the distance d stretches a tangent vector steadily, by
about 1/d² in all. This is the logarithm of that factor if d² is the rounding error of float64."""
_CONSTANT_RATE_EXPONENT = 2 / 3
"""A rate counts as constant if this fraction of the digits agree between the subwindows. The value
leaves room for rounding errors, and is a convention."""
_ROUNDINGS_PER_STEP = 8
"""An upper estimate of the rounding errors that one Jacobian and one orthogonalisation add to a
tangent vector."""
_DISPLACEMENT_ROUNDINGS = 16
"""An upper estimate of the roundings by which an exponent changes, if its periodic orbit is
displaced by one rounding error. It is empirical, from the circle map and the logistic map."""
_ORDINARY_SHRINKAGE, _CANCELLATION_ROUNDINGS = 4, 64
"""If a nonlinear map shrinks every direction by more than the first number, on average, its
Jacobian is taken to be a difference of terms whose error is the second number of roundings. Both
are empirical, from the same two maps."""
_SEED_EXTRA_DIGITS = 110
"""`_benettin_step` adds a tiny vector, the seed, to each tangent vector. The seed's length is
10^−(digits + this number). If it were much smaller, its square would underflow at 30 digits."""
_INTERVAL = "the interval"
"""The renormalisation interval of a flow varies from orbit to orbit as a parameter does. This is
the parameter's name. It contains a space, so that it cannot clash with an argument of the rule."""
_MAX_RETRACED_STEPS = 10**6
"""At most this many steps of a failed orbit are repeated, to tell the user where it fails."""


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
    """Compute all the Lyapunov exponents of one orbit or of many, with their errors.

    The exponents are natural logarithms: per step for a map, and per unit of time for a `Flow`.
    For a return map they are per return, and the direction along the flow is left out.

    Parameters
    ----------
    system : Map, return map, stroboscopic map or Flow
        The system. Its Jacobian is derived exactly from its rule.
    starts : array_like or Points, of shape (..., d)
        One initial condition or an array of them, such as a `qp.grid`. The last axis holds the d
        coordinates, and may be omitted if d is 1. Either `starts` or `start` is required.
    n : int or float
        The number of steps to average over, at least 8; or the duration, for a `Flow`. This
        argument is required.
    digits : int, default 30
        The precision of the arithmetic: float64 up to 15 digits, double-double up to 30, and the
        much slower MPFR above 30.
    p : real number from 0 to 8, default 1
        The exponent of the weights w(t) = exp(−[t(1 − t)]⁻ᵖ). With `p=0` all weights are equal.
        That gives the classical, unweighted method.
    params : dict, optional
        Values that replace the system's parameters, by name. A value may be an array. The arrays
        are broadcast against each other and against `starts` without its last axis, which gives
        the shape of the scan. Each entry of the scan is called a cell.
    transient : int or float, default 0
        The number of steps to discard before the measurement begins; or the time, for a `Flow`.
    step : float, optional
        For a `Flow` only: the renormalisation interval, that is, the time between two
        orthonormalisations of the tangent vectors. It is shortened if necessary so that it divides
        `n`, which must give at least 8 intervals. An interval that is too long gives large errors.
        By default each orbit gets its own interval, which is shortened until the tangent growth
        over one interval uses up at most a quarter of the digits.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the work. By default it runs on local threads. Other processes must have the
        same version of qplib. The results are bit-identical however the work is divided.
    store : str or path, optional
        A folder in which each finished chunk of the scan is saved. Repeating the call resumes from
        the saved chunks. A folder that was written by a different call is refused.
    progress : bool, default True
        Whether a run that lasts more than a few seconds shows a progress bar.
    start : array_like or Points, optional
        Another name for `starts`.

    Returns
    -------
    LyapunovExponents
        Its `exponents`, largest first, and their `errors` are tuples if there is one initial
        condition and no array in `params`. Otherwise they are arrays, whose last axis runs over the
        exponents. It also has `escaped`, `step`, `axes`, `plot()` and `to_pandas()`.

    Raises
    ------
    ValueError
        If a single orbit escapes, or has an exponent that is not finite. A scan instead marks such
        an orbit as `escaped`, or gives the exponent −inf.

    Warns
    -----
    UserWarning
        If a quarter of the orbits or more are too short to tell an exponent from zero, although its
        average looks steady. Also if binary arithmetic has put an orbit exactly on an unstable
        cycle, as happens for 2x mod 1.

    See Also
    --------
    chaos_test : A faster way to tell regular from chaotic orbits.
    frequency_map : The frequencies of many orbits.

    Notes
    -----
    This is Benettin's method. An orthonormal frame of tangent vectors is multiplied by the Jacobian
    at each step, and is orthonormalised again by Gram–Schmidt. If rᵢ(j) is the length of vector i
    before it is normalised in step j, then

        λᵢ = Σ w(j/N)·log rᵢ(j) / Σ w(j/N),  for j = 0, ..., N − 1.

    An error is 16 times the largest difference between this average and the averages over four
    shorter, overlapping windows, plus an allowance for rounding. It is larger if those averages
    drift smoothly. A regular orbit can stretch a tangent vector steadily for a while, although its
    exponents are zero. So if the total growth |λ|·N is below 2, or below 36 for an orbit that may
    be passing a saddle, the error is made large enough to include zero. The exception is a rate
    that is constant almost to the last digit.

    The error is a statistical estimate and not a proven bound. It cannot foresee the end of a
    transient that outlasts the run. If one step shrinks a direction to the level of rounding, the
    error is infinite. Ask for more digits then, or pass the `Flow` in place of its return map.

    References
    ----------
    G. Benettin, L. Galgani, A. Giorgilli and J.-M. Strelcyn, Meccanica 15, 9 (1980).

    S. Das, C. B. Dock, Y. Saiki, M. Salgado-Flores, E. Sander, J. Wu and J. A. Yorke,
    "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    The exponents of Arnold's cat map are ±log((3 + √5)/2):

    >>> import numpy as np
    >>> import qplib as qp
    >>> cat = qp.Map(lambda x, y: (2 * x + y, x + y), periods=(1, 1))
    >>> largest, smallest = qp.lyapunov(cat, (0.1, 0.2), 2000).exponents
    >>> print(f"{largest:.12f} {smallest:.12f} {np.log((3 + np.sqrt(5)) / 2):.12f}")
    0.962423650119 -0.962423650119 0.962423650119

    A scan of the logistic map, at a stable fixed point, a stable cycle of period 2, and in chaos:

    >>> logistic = qp.Map(lambda x, r: r * x * (1 - x), {"r": 3})
    >>> scan = qp.lyapunov(logistic, 0.3, 5000, params={"r": [2.5, 3.2, 3.9]})
    >>> print(np.round(scan.exponents[:, 0], 1))
    [-0.7 -0.9  0.5]
    """
    given = [value for value in (starts, start) if value is not None]
    if len(given) != 1 or n is None:
        raise TypeError("lyapunov needs a system, its starts, and n: lyapunov(system, starts, n)")
    as_map = stroboscopic_map(system, 1) if isinstance(system, Flow) else system
    precision, exponent = check_system(as_map, digits), read_exponent(p)
    if not as_map._exponent_count:
        raise ValueError("the section of a one-dimensional flow is a point, with no exponents")
    cells = read_cells(as_map, given[0], params, precision)

    # The job takes a `_benettin_step` at each step of each orbit, and averages the log growth.
    job: ScanJob
    if isinstance(system, Flow):
        job = _flow_job(cells, n, exponent, transient, step)
    elif step is not None:
        raise ValueError("step is the time between renormalisations of a Flow; a map needs none")
    else:
        n = read_integer(n, "n", MIN_POINTS_FOR_ERROR)
        transient = read_integer(transient, "transient", 0)
        job = lyapunov_job(cells.system, precision, list(cells.varied), n, exponent, transient)
    require_nonzero_weights(job.n, exponent)
    results = Scan(cells, job, as_map._exponent_count, executor, store, progress).run(job)

    duration = job.duration if isinstance(job, FlowLyapunovJob) else job.n
    _allow_for_finite_growth(results, duration, precision)
    warn_of_collapse(cells, results["escaped"], job.steps, lyapunov_job)
    return _lyapunov_result(cells, job, results)


@dataclass(frozen=True, repr=False)
class LyapunovExponents(ScanResult):
    """The result of `qp.lyapunov`.

    For one initial condition with no array in `params`, `exponents` and `errors` are tuples. For a
    scan they are arrays with the shape of the scan, and with one more axis for the exponents.

    Attributes
    ----------
    exponents : tuple of numbers, or array of numbers
        The Lyapunov exponents, largest first: per step, or per unit of time for a `Flow`. A
        direction that shrinks to zero, as on a superstable cycle, has the exponent −inf.
        Indexing down to one number gives an `mpf` with all its digits and an `error`.
        Arithmetic, `np.asarray`, NumPy's functions, `.T` and `.mean()` all give float64.
    errors : tuple of float, or ndarray of float
        The estimated error of each exponent. It is infinite if the direction shrinks so fast that
        it is lost in rounding errors.
    escaped : ndarray of bool
        For each cell, whether the orbit became NaN or infinite; or whether it ended 1e12 times as
        far from the origin as it began (or as 1, if that is larger) with an error that is not
        finite. The exponents and errors are then NaN.
    step : ndarray of float, or None
        For a `Flow`, the renormalisation interval of each cell, in units of time. None for a map.
    axes : tuple of Axis
        For each axis of the scan, the `name` and the `values` of the parameter or coordinate that
        changes along that axis. If there is no such quantity, the values are the indices.
        The tuple is empty for a single orbit.

    Methods
    -------
    plot
        Plot one of the exponents over the axes of the scan.
    to_pandas
        Return the results as a pandas table, with one row for each cell.
    """

    exponents: tuple[Number, ...] | NumberArray
    errors: tuple[float, ...] | np.ndarray
    escaped: np.ndarray = field(default=np.False_, compare=False)  # type: ignore[arg-type]
    step: np.ndarray | None = field(default=None, compare=False)
    axes: tuple[Axis, ...] = field(default=(), compare=False)

    def plot(self, ax: Axes | None = None, *, entry: int = 0) -> Axes:
        """Plot one of the exponents over the axes of the scan.

        A scan over one axis is drawn as dots. A scan over two axes is drawn in colour, with the
        first axis horizontal, and with grey for cells that have no value. Axes of length 1 do not
        count.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default a new figure is made.
        entry : int, default 0
            The index of the exponent to plot. The largest exponent has the index 0.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.

        Raises
        ------
        ValueError
            If the scan does not have one or two axes, or there is no such entry.
        """
        entry = read_entry(entry, self._names)
        exponents = np.asarray(self.exponents, dtype=float)[..., entry]
        return self._draw(exponents, f"Lyapunov exponent {self._names[entry]}", ax, "magma")

    @property
    def _names(self) -> list[str]:
        return [f"λ{i + 1}" for i in range(np.shape(self.errors)[-1])]

    def _summary(self) -> str:
        if isinstance(self.exponents, tuple):
            return f"Lyapunov exponents {', '.join(x.with_error() for x in self.exponents)}"
        return f"Lyapunov exponents of {self.escaped.size} starts: {self.escaped.sum()} escaped"

    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        if self.escaped[cell]:
            return dict.fromkeys(self._names, "escaped")
        exponents = self.exponents if isinstance(self.exponents, tuple) else self.exponents[cell]
        return {name: x.with_error() for name, x in zip(self._names, exponents, strict=True)}

    def _columns(self) -> dict[str, np.ndarray]:
        return columns_with_errors(self._names, self.exponents, self.errors)


def lyapunov_job(
    system: System,
    precision: Precision,
    varied: Sequence[str],
    n: int,
    p: Formula,
    transient: int = 0,
    with_contraction: bool = False,
) -> LyapunovJob:
    """Return the job that applies Benettin's method to a map.

    `varied` names the parameters that differ between orbits. With `with_contraction`, the job also
    averages the factor by which a step contracts volumes.
    """
    frame = _generic_frame(system._exponent_count, system._tangent_size)
    seed = exact(Fraction(1, 10 ** (precision.digits + _SEED_EXTRA_DIGITS)))
    observe = partial(_benettin_step, generic=frame, seed=seed, with_contraction=with_contraction)
    propagator = system._propagator(observe, precision, varied, frame.size)
    may_cancel = isinstance(system, Map) and not _is_linear(system)
    return LyapunovJob(propagator, n, p, transient, frame, may_cancel)


def _is_linear(system: Map) -> bool:
    """Return whether the Jacobian is the same at every point."""
    point = tracers(len(system.names))
    return all(x.is_constant for x in system._formula.derivative(point, [exact(1)] * len(point)))


def _generic_frame(count: int, dimension: int) -> np.ndarray:
    """Return `count` orthonormal rows that are not aligned with any axis or diagonal.

    The rows come from the digits of square roots, so they are the same on every machine.
    """
    digits = np.sqrt(np.arange(2.0, 2 + count * dimension)) * 1e3 % 1
    frame = (digits - 0.5).reshape(count, dimension)
    for i, vector in enumerate(frame):
        for earlier in [*frame[:i]] * 2:  # Gram–Schmidt, done twice to remove its rounding errors
            vector -= (earlier * vector).sum() * earlier
        vector /= np.sqrt((vector * vector).sum())
    return frame


def _benettin_step(
    step: TracedStep, generic: np.ndarray, seed: Expr, with_contraction: bool
) -> StepOutputs:
    """Multiply the frame of tangent vectors by the Jacobian, and orthonormalise it again.

    The terms to average are the logarithms of the tangent growth, under the full window and under
    each subwindow. The full window also averages diagnostics: the ratios of the size of all the
    images, and of 1, to each vector's growth; and optionally the contraction of volumes.

    A singular Jacobian can map a vector to zero. So that the vector can grow back, a negligible
    multiple `seed` of the corresponding row of the fixed frame `generic` is always added to it.
    """
    frame = np.array(step.auxiliary, dtype=object).reshape(generic.shape)
    images = np.array([step.jacobian_times(list(vector)) for vector in frame], dtype=object)
    new_frame: list[np.ndarray] = []
    log_growth, inverse_growth = [], []

    def orthogonalise(vector: np.ndarray) -> np.ndarray:
        for earlier in new_frame:
            vector = vector - (earlier @ vector) * earlier
        return vector

    for image, direction in zip(images, generic, strict=True):
        # The second pass of Gram–Schmidt removes the rounding errors of the first.
        vector = orthogonalise(orthogonalise(image) + seed * direction)
        growth = np.sqrt(vector @ vector)
        log_growth.append(np.log(growth))
        inverse_growth.append(1 / growth)
        new_frame.append(vector * inverse_growth[-1])

    # The rounding errors of the step are proportional to `norm`, the size of all the images. For a
    # return map, this includes the size of the vectors before their projection onto the section.
    norm = np.sqrt(images.ravel() @ images.ravel() + step.cancellation_size**2)
    diagnostics = [norm * x for x in inverse_growth] + inverse_growth
    if with_contraction:
        diagnostics.append(np.prod(np.array(inverse_growth)))
    terms = [log_growth + diagnostics] + [log_growth] * _SUBWINDOWS
    return StepOutputs(terms, auxiliary=list(np.ravel(new_frame)))


@dataclass(frozen=True)
class LyapunovJob(ScanJob):
    """Computes the Lyapunov exponents of a map, per step and largest first.

    `frame` holds the initial tangent vectors as rows. The results are "exponents", "errors",
    "escaped" and "drifting", which marks the orbits whose drift has left an exponent's sign
    unknown. There is also "contraction" if the propagator averages the contraction of volumes.
    """

    label = "Lyapunov exponents"
    frame: np.ndarray
    may_cancel: bool  # whether the whole Jacobian can be small because its terms cancel

    def describe(self) -> dict[str, object]:
        return {"measure": self.label}

    def run_group(
        self, starts: np.ndarray, params: np.ndarray, report: ProgressCallback
    ) -> ResultArrays:
        precision, count = self.precision, len(self.frame)
        frames = precision.array(np.tile(self.frame.ravel(), (len(starts), 1)))
        orbits = OrbitGroup(self.propagator, starts, params, report, frames)
        orbits.skip(self.transient)
        steps = range(self.n)
        sums = orbits.weighted_sums(steps, [steps, *subwindows(self.n)], self.p)
        (averages,) = elementwise(np.divide, precision.working, *sums)
        # The columns are in the order of the terms of `_benettin_step`.
        ends = [count, 2 * count, 3 * count, -_SUBWINDOWS * count]
        exponents, amplification, inverse_growth, contraction, by_subwindow = np.hsplit(
            averages, ends
        )
        rounding = self._rounding_errors(
            exponents, amplification, inverse_growth, orbits.batch.rounding
        )
        errors, drifting = self._errors(exponents, by_subwindow, rounding)

        # If the seed contributes noticeably to a vector's length, the Jacobian has mapped that
        # vector to zero, and its exponent is −inf.
        exponents = precision.array(exponents)
        log_seed = -precision.digits - _SEED_EXTRA_DIGITS
        log_seed_share = log_seed + np.log10(to_float64(inverse_growth))
        annihilated = log_seed_share > math.log10(precision.epsilon)
        self.fill(exponents, annihilated, -np.inf)
        errors[annihilated] = np.inf
        # An orbit that has merely moved far away keeps its exponents if their errors are finite.
        escaped = orbits.failed() | (orbits.escaped() & ~np.isfinite(errors).all(axis=1))
        self.fill(exponents, escaped, np.nan)
        errors[escaped] = np.nan

        order = np.argsort(-to_float64(exponents), axis=1, kind="stable")
        exponents, errors = (np.take_along_axis(x, order, axis=1) for x in (exponents, errors))
        results = {"exponents": exponents, "errors": errors, "escaped": escaped}
        results["drifting"] = drifting & ~escaped
        if contraction.size:
            results["contraction"] = to_float64(contraction)[:, 0]
        return results

    def _rounding_errors(
        self,
        exponents: np.ndarray,
        amplification: np.ndarray,
        inverse_growth: np.ndarray,
        step_rounding: np.ndarray,
    ) -> np.ndarray:
        """Return the rounding errors of the exponents, with the shape (orbit, exponent).

        `amplification` and `inverse_growth` are means for each vector: of the norm of the whole
        frame after multiplication by the Jacobian, and of 1, divided by that vector's growth.
        """
        # A vector that grows much less than the others is contaminated by their rounding errors.
        roundings = _ROUNDINGS_PER_STEP * to_float64(amplification)
        if self.may_cancel:
            # Near a superstable cycle, even the first vector shrinks because terms cancel.
            shrinkage = to_float64(inverse_growth[:, :1])
            roundings += _CANCELLATION_ROUNDINGS * np.maximum(shrinkage - _ORDINARY_SHRINKAGE, 0)
        # Once a vector's relative error reaches 1, its true direction could shrink at any rate.
        errors = roundings * step_rounding[:, None]
        errors[errors >= 1] = np.inf

        # An attractor that contracts at the rate λ retains the rounding errors of 1/|λ| steps. They
        # displace a periodic orbit, and so change its exponents.
        rates = -to_float64(exponents)
        slowest = np.where(rates * self.n > _MAX_SHEAR_GROWTH, rates, np.inf).min(axis=1)
        errors += (_DISPLACEMENT_ROUNDINGS * step_rounding / slowest)[:, None]
        return errors + self.sum_rounding * np.abs(rates)

    def _errors(
        self, exponents: np.ndarray, by_subwindow: np.ndarray, rounding: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add to `rounding` the truncation errors that the subwindows show, and mark any drift."""
        sizes = np.abs(to_float64(exponents))
        repeated = np.tile(exponents, _SUBWINDOWS)
        (changes,) = elementwise(np.subtract, self.precision.working, by_subwindow, repeated)
        differences = np.hsplit(to_float64(changes), _SUBWINDOWS)
        scatter, drift = subwindow_errors(differences, self.n, self.p, rounding)
        drifting = ((scatter + rounding < sizes) & (sizes < drift)).any(axis=1)
        return np.maximum(scatter, drift) + rounding, drifting


def _allow_for_finite_growth(results: ResultArrays, duration: float, precision: Precision) -> None:
    """Widen, in place, the errors of the exponents that a run of this length cannot tell from 0.

    On a regular orbit the exponents are 0, but tangent vectors still grow by a bounded factor, or
    in proportion to the time. If that happens slowly, all the subwindows show the same rate. So a
    rate counts as an exponent only if the total growth exceeds what such an orbit can produce,
    or if the rate is constant almost to the last digit, as it is at a fixed point.
    """
    errors, exponents = results["errors"], to_float64(results["exponents"])
    sizes, top_growth = np.abs(exponents), exponents[:, :1] * duration
    near_saddle = (top_growth >= _MAX_SHEAR_GROWTH) & (top_growth < _MAX_SADDLE_GROWTH)
    may_be_zero = sizes * duration < np.where(near_saddle, _MAX_SADDLE_GROWTH, _MAX_SHEAR_GROWTH)
    # If its total growth G is small, such an orbit's rate changes by at least G² of itself.
    least_change = sizes * np.minimum(sizes * duration, 1) ** 2
    may_be_zero &= errors > precision.epsilon**_CONSTANT_RATE_EXPONENT * least_change
    too_short = (may_be_zero & (errors < sizes)).any(axis=1) | results.get("drifting", False)
    # The error reaches well past zero, since an orbit may move on from a repeller to an attractor.
    np.maximum(errors, 3 * sizes, out=errors, where=may_be_zero)
    warn_of_short_orbits(too_short, "an exponent looks steady, but cannot yet be told from zero")


def _flow_job(
    cells: Cells, n: float, p: Formula, transient: float, step: float | None
) -> FlowLyapunovJob:
    """Return the job for a flow. `n`, `transient` and `step` are the user's arguments: times."""
    settling = _read_time(transient, "transient", may_be_zero=True)
    interval = None if step is None else _read_time(step, "step")
    duration = _read_time(n, "n")
    count = math.ceil(duration / interval) if interval else max(math.ceil(duration), MIN_INTERVALS)
    if count < MIN_POINTS_FOR_ERROR:
        raise ValueError(f"n must be at least {MIN_POINTS_FOR_ERROR} times step, which is {step}")
    skipped = math.ceil(settling * count / duration)

    flow, varied = cast(FlowMap, cells.system).flow, list(cells.varied)
    as_map = stroboscopic_map(flow, parameter(_INTERVAL, exact(1)))
    job = lyapunov_job(
        as_map, cells.precision, [*varied, _INTERVAL], count, p, skipped, with_contraction=True
    )
    return FlowLyapunovJob(
        job.propagator, count, p, skipped, job, flow, varied, duration, settling, interval
    )


def _read_time(value: RealLike, name: str, may_be_zero: bool = False) -> float:
    time = float(read_constant(value, name))
    if time < 0 or (time == 0 and not may_be_zero):
        raise ValueError(f"{name} must be a positive time, not {value}")
    return time


def _lyapunov_result(cells: Cells, job: ScanJob, results: ResultArrays) -> LyapunovExponents:
    """Return the results as tuples for a single orbit, and otherwise as arrays."""
    single = cells.count == 1 and not cells.varied
    shape = () if single else cells.shape
    results = {name: rows.reshape(shape + rows.shape[1:]) for name, rows in results.items()}
    errors, escaped, step = results["errors"], results["escaped"], results.get("step")
    exponents = NumberArray(results["exponents"], cells.precision.digits, errors)
    if not single:
        return LyapunovExponents(exponents, errors, escaped, step, cells.axes())
    if not np.isfinite(to_float64(results["exponents"])).all():
        _explain_failure(cells, job, results)
    return LyapunovExponents(tuple(exponents), tuple(errors.tolist()), escaped, step)


def _explain_failure(cells: Cells, job: ScanJob, results: ResultArrays) -> NoReturn:
    """Raise the error for a single orbit whose exponents are not all finite."""
    if results["escaped"]:
        system, steps, digits = cells.system, job.steps, cells.precision.digits
        if isinstance(job, FlowLyapunovJob):
            system = stroboscopic_map(job.flow, Fraction(results["step"].item()))
            steps = math.ceil((job.settling + job.duration) / results["step"])
        # If `orbit` meets the failure, it raises an error that gives the step and the cause.
        start = Points(cells.starts.reshape(1, -1), digits)
        orbit(system, start, min(steps, _MAX_RETRACED_STEPS) + 1, digits)
        raise OrbitError("the orbit has no exponents: it escaped, or became NaN")
    raise OrbitError(
        "the orbit has no finite exponents: a tangent vector shrinks to zero, or the rule has no "
        "derivative on the orbit. Either an exponent is minus infinity, or more digits are needed"
    )
