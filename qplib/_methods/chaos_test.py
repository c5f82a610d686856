"""The paper's test for chaos: compare the weighted averages over two halves of an orbit.

The weighted Birkhoff average of an observable f along the orbit of x under the map T is

    WB_N(f)(x) = Σ w(j/N)·f(Tʲx) / Σ w(j/N),  for j = 0, ..., N − 1,

with the weights w(t) = exp(−[t(1 − t)]⁻ᵖ). The test compares the first N steps with the next N:

    Δ_N = WB_N(f)(x) − WB_N(f)(Tᴺx),        zeros = −log10|Δ_N|        (Das et al., equation 3).

On a smooth quasiperiodic orbit both averages converge to the same limit faster than any power of
1/N, so Δ_N has many zeros after the decimal point. On a chaotic orbit Δ_N falls only as 1/√N, or
more slowly. The first three functions below are these formulas.

The zeros alone do not bound the error of an average, because the halves can agree by chance, and
because they cannot show an oscillation that is slower than both. Three more windows serve for that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._data.number import NumberArray
from .._data.points import PointsLike
from .._engine.arithmetic.precision import Precision, to_float64, warn_of_long_floats
from .._engine.checks import read_integer
from .._engine.tracing.expression import Expr, RealLike
from .._engine.tracing.formula import Formula, Periods
from .._scans.cells import Axis, Cells, Params, read_cells
from .._scans.default_observable import default_observable, relative_delta, warn_of_steady_growth
from .._scans.diagnostics import (
    warn_of_collapse,
    warn_of_observable_size,
    warn_of_short_orbits,
)
from .._scans.driver import Folder, ResultArrays, Scan, ScanJob
from .._scans.executors import Executor
from .._scans.orbit_sums import OrbitGroup, ProgressCallback, elementwise
from .._scans.scan_result import ScanResult, columns_with_errors
from .._spectral.truncation import (
    CLEAR_DRIFT_RATIO,
    END_WINDOWS_SMOOTHNESS,
    MIN_POINTS_FOR_ERROR,
    drift_error,
    end_windows,
    weight_variance,
    window,
)
from .._spectral.weights import read_exponent, require_nonzero_weights
from .._systems.propagator import StepOutputs, TracedStep
from .._systems.system import System, check_system
from .lyapunov import lyapunov_job

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _compare_halves(orbits: OrbitGroup, n: int, p: Formula, precision: Precision) -> np.ndarray:
    """Take 2n steps, and return WB_N(f)(x) and Δ_N for each orbit and each component of f.

    The `orbits` were set up to evaluate f at every step, and to sum it under three windows at a
    time. So three more results follow: the averages over the early, middle and late windows, each
    minus WB_N(f)(x).
    """
    first, second, early, middle, late = _windows(n)
    in_first = orbits.weighted_sums(first, [first, early, middle], p)  # Σ w·f, and Σ w
    in_second = orbits.weighted_sums(second, [second, late, middle], p)
    tables = [part for table in (*in_first, *in_second) for part in np.hsplit(table, 3)]
    return elementwise(_average_and_delta, precision, *tables)


def _average_and_delta(*terms: Expr) -> list[Expr]:
    # Each half gives three sums and their three total weights.
    first_sum, early_sum, middle_sum_1, total_weight, end_weight, middle_weight_1 = terms[:6]
    second_sum, late_sum, middle_sum_2, _, _, middle_weight_2 = terms[6:]
    average = first_sum / total_weight  # WB_N(f)(x)
    delta = (first_sum - second_sum) / total_weight  # Δ_N = WB_N(f)(x) − WB_N(f)(Tᴺx)
    middle = (middle_sum_1 + middle_sum_2) / (middle_weight_1 + middle_weight_2)
    others = early_sum / end_weight, middle, late_sum / end_weight
    return [average, delta, *(other - average for other in others)]


def _zeros(delta: np.ndarray) -> np.ndarray:
    return -np.log10(np.abs(delta))  # equation 3


def _windows(n: int) -> list[range]:
    """Return the two halves of 2n steps, and then an early, a middle and a late window."""
    early, late = end_windows(2 * n)
    return [range(n), range(n, 2 * n), early, window(*_MIDDLE_WINDOW, 2 * n), late]


CHAOS_THRESHOLD = 6
"""An orbit with fewer zeros than this is counted as chaotic. The threshold is a convention; the
paper's chaotic orbits have about 3 zeros."""
_REGULAR_THRESHOLD, _REGULAR_THRESHOLD_FLOAT64 = 18, 12
"""By default, `max_n` does not lengthen an orbit with more zeros than this. In the paper, 99.8% of
the orbits with over 18 zeros at N = 20,000 proved to be quasiperiodic. Float64 cannot reach 18
zeros, and its threshold is an empirical choice."""
_MIDDLE_WINDOW = 0.2, 0.8
"""The ends of the middle window, as fractions of the 2N steps. Its length differs from N, so that
an oscillation that has the same phase in both halves still affects it differently."""
_ERROR_FACTOR = 55
"""The error of an average is at least this many times its difference from the averages over the
second half and over the middle window. This covers oscillations that are up to about 15 times as
long as a half, and slower ones show as a drift."""


def chaos_test(
    system: System,
    starts: PointsLike,
    f: Callable[..., object] | None = None,
    n: int = 20_000,
    p: RealLike = 1,
    digits: int = 30,
    executor: Executor | None = None,
    store: Folder = None,
    *,
    params: Params = None,
    transient: int = 0,
    max_n: int | None = None,
    undecided: tuple[float, float] | None = None,
    progress: bool = True,
) -> ChaosTest:
    """Distinguish regular from chaotic orbits by how fast a weighted average converges.

    The observable `f` is averaged over the first `n` steps of each orbit, and again over the next
    `n` steps. The result counts the zeros after the decimal point in the difference of the two
    averages. A chaotic orbit has about 3 zeros. A quasiperiodic orbit has many more, up to 16 in
    float64 and 32 in double-double.

    Parameters
    ----------
    system : Map, return map or stroboscopic map
        The map to iterate. For a `Flow`, use `qp.return_map` or `qp.stroboscopic_map` first.
    starts : array_like or Points, of shape (..., d)
        One initial condition or an array of them, such as a `qp.grid`. The last axis holds the d
        coordinates, and may be omitted if d is 1.
    f : callable, optional
        The observable, called as `f(*state)`. It may name the system's parameters as further
        arguments. It returns a real number, a complex number or a tuple; the component that
        converges worst determines the zeros. Its values should have a size near 1. The default is
        described in the Notes.
    n : int, default 20000
        The number N of steps in each of the two averages, at least 2.
    p : real number from 0 to 8, default 1
        The exponent of the weights w(t) = exp(−[t(1 − t)]⁻ᵖ). With `p=0` all weights are equal.
    digits : int, default 30
        The precision of the arithmetic: float64 up to 15 digits, double-double up to 30, and the
        much slower MPFR above 30.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the work. By default it runs on local threads. Other processes must have the
        same version of qplib. The results are bit-identical however the work is divided.
    store : str or path, optional
        A folder in which each finished chunk of the scan is saved. Repeating the call resumes from
        the saved chunks. A folder that was written by a different call is refused.
    params : dict, optional
        Values that replace the system's parameters, by name. A value may be an array. The arrays
        are broadcast against each other and against `starts` without its last axis, which gives
        the shape of the scan. Each entry of the scan is called a cell.
    transient : int, default 0
        The number of steps to discard before the measurement begins.
    max_n : int, optional
        If this is given, the test is repeated with `n` doubled, up to this limit, for the cells
        whose zeros lie within `undecided`. A store can be reused with another `max_n` or
        `undecided`.
    undecided : (float, float), optional
        The range (low, high) of zeros for which `max_n` applies, including both ends. The default
        is (6, 18), or (6, 12) in float64.
    progress : bool, default True
        Whether a run that lasts more than a few seconds shows a progress bar.

    Returns
    -------
    ChaosTest
        Its arrays `zeros`, `averages`, `escaped` and `n` have an entry for each cell of the scan.
        It also has `axes`, `plot()` and `to_pandas()`.

    Warns
    -----
    UserWarning
        If the size of `f` shifts the results by about three zeros or more, or if binary arithmetic
        has put an orbit exactly on an unstable cycle, as happens for 2x mod 1. Also if a quarter of
        the orbits or more have few zeros because their averages drift. They are then too short, or
        have a coordinate that grows steadily and may be an angle without its period.

    See Also
    --------
    average : The weighted Birkhoff average of a given series.
    frequency_map : The frequencies of many orbits.
    lyapunov : The Lyapunov exponents of many orbits.

    Notes
    -----
    For the map T, the weighted Birkhoff average of f along the orbit of x is

        WB_N(f)(x) = Σ w(j/N)·f(Tʲx) / Σ w(j/N),  for j = 0, ..., N − 1,

    and the test is equation 3 of Das et al.:

        Δ_N = WB_N(f)(x) − WB_N(f)(Tᴺx),        zeros = −log10|Δ_N|.

    A poor choice of f can mislead in two ways. Multiplying f by 10⁻ᵏ adds k zeros. And if f is a
    coboundary, g(Tx) − g(x) for a bounded g, its sum telescopes even on a chaotic orbit. The
    Standard Map's kick sin(x + y) is a coboundary wherever y is confined, so it can hide chaos.

    The default observable avoids both faults. Its components are, in this order:

    1. cos(2πx/period − 1) for each angle x, and for each coordinate whose rule ends in `% period`;
    2. the offset of each other coordinate from its initial value;
    3. the squares of these offsets.

    The zeros of the offsets are counted relative to their root mean square, so the units and the
    origin of the coordinates do not matter. An initial condition far from a small attractor still
    adds zeros, so begin near the attractor.

    References
    ----------
    S. Das, C. B. Dock, Y. Saiki, M. Salgado-Flores, E. Sander, J. Wu and J. A. Yorke,
    "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    One regular and one chaotic orbit of the Standard Map:

    >>> import numpy as np
    >>> import qplib as qp
    >>> system = qp.standard_map(1.4)
    >>> regular, chaotic = qp.chaos_test(system, [(3, 0.8), (0.1, 0.1)]).zeros
    >>> print(regular > 28, chaotic < 6)
    True True

    The same test in plain NumPy, on a short orbit and with f(x, y) = cos(x):

    >>> n, x, y = 200, 3.0, 0.8
    >>> values = np.empty(2 * n)
    >>> for j in range(2 * n):
    ...     values[j] = np.cos(x)
    ...     x, y = x + y, y + 1.4 * np.sin(x + y)
    >>> t = np.arange(1, n) / n
    >>> w = np.append(0, np.exp(-1 / (t * (1 - t))))  # w(0) = 0
    >>> first, second = w @ values[:n] / w.sum(), w @ values[n:] / w.sum()
    >>> print(f"{first:.8f}, {-np.log10(abs(first - second)):.1f} zeros")
    -0.85885533, 10.3 zeros
    >>> test = qp.chaos_test(system, (3, 0.8), lambda x, y: np.cos(x), n=200)
    >>> print(f"{test.averages:.8f}, {test.zeros:.1f} zeros")
    -0.85885533, 10.3 zeros

    A grid of initial conditions, with an observable of two components:

    >>> starts = qp.grid([(2, 4), (0, 1)], 8)
    >>> test = qp.chaos_test(system, starts, lambda x, y: (x, np.cos(y)), n=1000)
    >>> test.zeros.shape, test.averages.shape
    ((8, 8), (8, 8, 2))
    """
    precision = check_system(system, digits)
    n, exponent = read_integer(n, "n", 2), read_exponent(p)
    max_n = n if max_n is None else read_integer(max_n, "max_n", n)
    low, high = _read_undecided(undecided, precision.digits)
    require_nonzero_weights(n, exponent)
    cells = read_cells(system, starts, params, precision)
    observable, is_vector = _trace_observable(f, cells)
    transient = read_integer(transient, "transient", 0)

    # Compute WB_N and Δ_N for every cell. The job calls `_compare_halves` on groups of orbits.
    job = _chaos_test_job(cells, observable, n, exponent, transient)
    components = len(job.propagator.tape.windows) // 3  # Each is summed under three windows.
    scan = Scan(cells, job, components, executor, store, progress)
    results = scan.run(job)
    zeros = _zeros(_largest_delta(results))

    # Repeat the test with n doubled, up to `max_n`, for the cells that are still undecided.
    lengths = np.full(cells.count, n)
    while job.n < max_n:
        pending = np.flatnonzero((lengths == job.n) & (zeros >= low) & (zeros <= high))
        job = replace(job, n=min(2 * job.n, max_n))
        results = scan.run(job, pending)
        zeros = _zeros(_largest_delta(results))
        lengths[pending] = job.n

    escaped = results["escaped"]
    if observable:
        warned = warn_of_observable_size(cells, observable, results["averages"], escaped, job.steps)
    else:
        warned = warn_of_steady_growth(cells.system.names, job.periods, exponent, results)
    if not (warn_of_collapse(cells, escaped, job.steps, lyapunov_job) or warned):
        warn_of_short_orbits(
            results.get("drifting", False) & (zeros < CHAOS_THRESHOLD),
            "the average drifts smoothly, so its few zeros do not mean chaos",
            "Increase n. If f grows without bound, check that each angle has its period",
        )

    averages = _averages_with_errors(results, cells, is_vector)
    zeros, escaped = zeros.reshape(cells.shape), escaped.reshape(cells.shape)
    return ChaosTest(zeros, averages, escaped, lengths.reshape(cells.shape), cells.axes())


@dataclass(frozen=True, repr=False)
class ChaosTest(ScanResult):
    """The result of `qp.chaos_test`.

    Each array has the shape of the scan, with one entry for each cell.

    Attributes
    ----------
    zeros : ndarray of float
        −log10|Δ_N|, where Δ_N is the difference between the averages over the two halves of the
        orbit. The printed summary counts the cells below 6 zeros, which usually means chaos.
    averages : array of numbers
        The weighted averages over the first half. There is one more axis, for the components, if
        `f` returns a tuple or a complex number, or was left out. Each error is at least 55·|Δ_N|,
        and is larger if averages over three more windows disagree, or show a slow drift.
        Indexing down to one number gives an `mpf` with all its digits and an `error`.
        Arithmetic, `np.asarray`, NumPy's functions, `.T` and `.mean()` all give float64.
    escaped : ndarray of bool
        Whether the orbit or `f` became NaN or infinite, or the orbit ended 1e12 times as far from
        the origin as it began (or as 1, if that is larger). The zeros and averages are then NaN.
    n : ndarray of int
        The number of steps in each half. It differs between cells only if `max_n` was given.
    axes : tuple of Axis
        For each axis of the scan, the `name` and the `values` of the parameter or coordinate that
        changes along that axis. If there is no such quantity, the values are the indices.

    Methods
    -------
    plot
        Plot `zeros` over the axes of the scan.
    to_pandas
        Return the results as a pandas table, with one row for each cell.
    """

    zeros: np.ndarray
    averages: NumberArray
    escaped: np.ndarray
    n: np.ndarray
    axes: tuple[Axis, ...] = ()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot `zeros` over the axes of the scan.

        A scan over one axis is drawn as dots. A scan over two axes is drawn in colour, with the
        first axis horizontal, and with grey for cells that have no value. Axes of length 1 do not
        count. As in the paper, dark blue is chaotic and red has converged.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.

        Raises
        ------
        ValueError
            If the scan does not have one or two axes.
        """
        return self._draw_zeros(self.zeros, self.averages._digits, ax)

    def _summary(self) -> str:
        if self.zeros.size == 1:
            outcome = "escaped" if self.escaped else f"{self.zeros.item():.1f} zeros"
            return f"chaos test: {outcome}"
        return (
            f"chaos test of {self.zeros.size} starts: "
            f"{np.sum(self.zeros < CHAOS_THRESHOLD)} below {CHAOS_THRESHOLD} zeros, "
            f"{np.sum(self.zeros >= CHAOS_THRESHOLD)} at {CHAOS_THRESHOLD} or more, "
            f"{np.sum(self.escaped)} escaped"
        )

    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        zeros = "escaped" if self.escaped[cell] else f"{self.zeros[cell]:.1f}"
        return {"zeros": zeros, "n": f"{self.n[cell]:,}"}

    def _columns(self) -> dict[str, np.ndarray]:
        components = self.averages.size // self.zeros.size
        names = [f"average {j}" for j in range(components)] if components > 1 else ["average"]
        averages = columns_with_errors(names, self.averages, self.averages._errors)
        return {"zeros": self.zeros, **averages, "n": self.n}


def _read_undecided(undecided: tuple[float, float] | None, digits: int) -> tuple[float, float]:
    if undecided is None:
        high = _REGULAR_THRESHOLD if digits > 15 else _REGULAR_THRESHOLD_FLOAT64
        return CHAOS_THRESHOLD, high
    if np.shape(undecided) != (2,) or not undecided[0] < undecided[1]:
        raise ValueError(
            f"undecided must be (low, high) in zeros, such as (6, 18), not {undecided}"
        )
    return undecided[0], undecided[1]


def _trace_observable(f: Callable[..., object] | None, cells: Cells) -> tuple[Formula | None, bool]:
    """Return f as a formula, and whether the averages need an axis for its components.

    Without f, the formula is None, which selects the default observable.
    """
    if f is None:
        return None, True
    trace = cells.system._trace(f, "the observable f")
    observable = trace.allowing_changes_to(cells.varied, "the observable f")
    warn_of_long_floats(observable.long_floats, cells.precision)
    if not observable.outputs:
        raise ValueError("there is nothing to test: f must give at least one value")
    return observable, trace.several or trace.is_complex


def _chaos_test_job(
    cells: Cells, observable: Formula | None, n: int, p: Formula, transient: int
) -> ChaosTestJob:
    periods = cells.system._effective_periods()

    def observe(step: TracedStep) -> StepOutputs:
        if observable:
            return StepOutputs([step.observe(observable)] * 3)
        # The default observable needs the initial condition, which is carried from step to step.
        terms = default_observable(step.point, step.auxiliary, periods)
        return StepOutputs([terms] * 3, auxiliary=step.auxiliary)

    auxiliary_size = 0 if observable else len(periods)
    propagator = cells.propagator(observe, auxiliary_size)
    return ChaosTestJob(propagator, n, p, transient, observable, periods)


@dataclass(frozen=True)
class ChaosTestJob(ScanJob):
    """Computes WB_N and |Δ_N| for `observable`, or for the default observable if that is None.

    The results are "averages", "errors", "drifting", "escaped" and "gaps", which is the store's
    name for |Δ_N|. The default observable adds "relative", the result of `relative_delta`.
    """

    label = "chaos test"
    observable: Formula | None
    periods: Periods

    @property
    def steps(self) -> int:
        return self.transient + 2 * self.n

    def describe(self) -> dict[str, object]:
        return {"observable": self.observable.listing() if self.observable else "its own"}

    def run_group(
        self, starts: np.ndarray, params: np.ndarray, report: ProgressCallback
    ) -> ResultArrays:
        auxiliary = None if self.observable else starts
        orbits = OrbitGroup(self.propagator, starts, params, report, auxiliary)
        orbits.skip(self.transient)
        found = _compare_halves(orbits, self.n, self.p, self.precision.working)
        averages, differences = self.precision.array(found[0]), to_float64(found[1:])
        deltas, magnitudes = np.abs(differences[0]), np.abs(to_float64(averages))
        errors, drifting = self._errors(differences, magnitudes, orbits.batch.rounding)

        escaped = orbits.escaped() | ~np.isfinite(deltas).all(axis=1)
        self.fill(averages, escaped, np.nan)
        deltas[escaped] = errors[escaped] = magnitudes[escaped] = np.nan
        results = {"averages": averages, "errors": errors, "drifting": drifting, "escaped": escaped}
        # A difference below the rounding level has no meaning, so it is raised to that level.
        floor = self.precision.min_difference
        if self.observable:
            return results | {"gaps": np.maximum(deltas, floor * np.fmax(magnitudes, 1))}
        rounding = self.steps * self.precision.epsilon
        relative = relative_delta(deltas, magnitudes, to_float64(starts), self.periods, rounding)
        relative = np.maximum(relative, floor)
        relative[escaped] = np.nan
        return results | {"gaps": np.maximum(deltas, floor * magnitudes), "relative": relative}

    def _errors(
        self, differences: np.ndarray, magnitudes: np.ndarray, step_rounding: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of the averages, and a mask of the orbits whose averages clearly drift.

        `differences` holds Δ_N, and then the three other differences that `_compare_halves` gives.
        """
        if self.n < MIN_POINTS_FOR_ERROR:
            return np.full(magnitudes.shape, np.inf), np.zeros(len(magnitudes), bool)
        delta, early, middle, late = differences
        rounding = (self.sum_rounding + step_rounding[:, None]) * magnitudes
        averages = [np.zeros_like(delta), -delta, early, middle, late]
        windows, variance = _windows(self.n), weight_variance(self.p)
        drift = drift_error(averages, windows, variance, END_WINDOWS_SMOOTHNESS, rounding)
        scatter = _ERROR_FACTOR * np.maximum(abs(delta), abs(middle))
        drifting = (drift > CLEAR_DRIFT_RATIO * scatter).any(axis=1)
        return np.maximum(scatter, drift) + rounding, drifting


def _largest_delta(results: ResultArrays) -> np.ndarray:
    """Return each cell's |Δ_N| for the component of the observable that converges worst."""
    return results["relative"] if "relative" in results else results["gaps"].max(axis=1)


def _averages_with_errors(results: ResultArrays, cells: Cells, is_vector: bool) -> NumberArray:
    """Return the averages in the shape of the scan, with a last axis if `is_vector`."""
    shape = (*cells.shape, -1) if is_vector else cells.shape
    # This is done in place, because a large scan may have no memory for a copy. "gaps" is never
    # below the rounding level, and is all that the chunks of older stores have.
    errors = results["gaps"]
    errors *= _ERROR_FACTOR
    np.maximum(errors, results.get("errors", 0), out=errors)
    averages = results["averages"].reshape(shape)
    return NumberArray(averages, cells.precision.digits, errors.reshape(shape))
