"""The paper's test for chaos."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._data.number import NumberArray
from .._data.points import PointsLike
from .._engine.arithmetic.precision import Precision, to_float64, warn_of_long_floats
from .._engine.checks import read_integer
from .._engine.tracing.expression import Expr, RealLike, pi
from .._engine.tracing.formula import Formula, Periods
from .._scans.cells import Axis, Cells, Params, read_cells
from .._scans.diagnostics import warn_of_collapse, warn_of_size
from .._scans.driver import Arrays, Folder, Measure, Scan
from .._scans.executors import Executor
from .._scans.orbit_sums import ProgressCallback, Walk, elementwise
from .._scans.scan_result import ScanResult, with_errors
from .._spectral.weights import read_exponent, require_nonzero_weights
from .._systems.propagator import StepOutputs, TracedStep
from .._systems.system import System, check_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAFETY = 30  # two chaotic halves agree this much better than is typical once in 50 orbits
CHAOS_THRESHOLD = 6  # fewer zeros than this; the paper's chaotic orbits have about 3


@dataclasses.dataclass(frozen=True, repr=False)
class ChaosTest(ScanResult):
    """The result of `chaos_test`. Each array has the shape of the scan.

    - `zeros`: −log10 of the difference between the two halves' averages. NaN if escaped.
    - `averages`: those of the first half, with one more axis if `f` gives a tuple or is left out.
    - `escaped`: whether the orbit was lost.
    - `n`: the length of each half.
    """

    zeros: np.ndarray
    averages: NumberArray
    escaped: np.ndarray
    n: np.ndarray
    axes: tuple[Axis, ...] = ()

    def __repr__(self) -> str:
        if self.zeros.size == 1:
            return (
                f"<chaos test: {'escaped' if self.escaped else f'{self.zeros.item():.1f} zeros'}>"
            )
        return (
            f"<chaos test of {self.zeros.size} starts: "
            f"{np.sum(self.zeros < CHAOS_THRESHOLD)} below {CHAOS_THRESHOLD} zeros, "
            f"{np.sum(self.zeros >= CHAOS_THRESHOLD)} at {CHAOS_THRESHOLD} or more, "
            f"{np.sum(self.escaped)} escaped>"
        )

    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        zeros = "escaped" if self.escaped[cell] else f"{self.zeros[cell]:.1f}"
        return {"zeros": zeros, "n": f"{self.n[cell]:,}"}

    def _columns(self) -> dict[str, np.ndarray]:
        count = self.averages.size // self.zeros.size
        names = [f"average {j}" for j in range(count)] if count > 1 else ["average"]
        averages = with_errors(names, self.averages, self.averages._errors)
        return {"zeros": self.zeros, **averages, "n": self.n}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `zeros` over the axes of the scan."""
        return self._draw_zeros(self.zeros, Precision(self.averages._digits).max_zeros, ax)


@dataclasses.dataclass(frozen=True)
class Halves(Measure):
    """The averages over two halves of each orbit: of `observable`, or else of `_own_terms`."""

    label = "chaos test"
    observable: Formula | None
    periods: Periods

    @property
    def steps(self) -> int:
        return self.transient + 2 * self.n

    def describe(self) -> dict[str, object]:
        return {"observable": self.observable.listing() if self.observable else "its own"}

    def measure(self, starts: np.ndarray, values: np.ndarray, report: ProgressCallback) -> Arrays:
        walk = Walk(self.propagator, starts, values, None if self.observable else starts, report)
        walk.skip(self.transient)
        half = range(self.n)
        first, second = (walk.sums(half, [half], self.p) for _ in range(2))
        means, gaps = elementwise(_mean_and_gap, self.precision.working, *first, second.totals)
        averages, gaps = self.precision.array(means), np.abs(to_float64(gaps))
        escaped = walk.escaped() | ~np.isfinite(gaps).all(axis=1)
        averages[escaped], gaps[escaped] = self.precision.array([np.nan])[0], np.nan
        least, sizes = self.precision.min_difference, np.abs(to_float64(averages))
        if self.observable:
            gaps = np.maximum(gaps, least * np.fmax(sizes, 1))
            return {"averages": averages, "gaps": gaps, "escaped": escaped}
        relative = np.maximum(self._relative(gaps, sizes, to_float64(starts)), least)
        relative[escaped] = np.nan
        gaps = np.maximum(gaps, least * sizes)
        return {"averages": averages, "gaps": gaps, "escaped": escaped, "relative": relative}

    def _relative(self, gaps: np.ndarray, sizes: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The largest gap of `_own_terms`, with each coordinate in units of its own reach.

        A coordinate that should be constant, as on a section, moves by rounding alone. A gap
        that rounding can explain is therefore set against the size of the whole state.
        """
        angles = sum(period is not None for period in self.periods)
        mean_gaps, square_gaps = np.hsplit(gaps[:, angles:], 2)
        reach = np.sqrt(np.hsplit(sizes[:, angles:], 2)[1])
        lengths = np.fmax(mean_gaps, np.where(reach > 0, square_gaps / (2 * reach), 0))
        state = np.hstack([np.abs(starts), reach]).max(axis=1, keepdims=True)
        rounding = self.steps * self.precision.epsilon * state
        units = np.where(lengths > rounding, reach, state)
        return np.hstack([gaps[:, :angles], np.where(lengths == 0, 0, lengths / units)]).max(axis=1)


def _mean_and_gap(first: Expr, weight: Expr, second: Expr) -> list[Expr]:
    return [first / weight, (first - second) / weight]


def _own_terms(step: TracedStep, periods: Periods) -> StepOutputs:
    """A wave for each angle. For the other coordinates, the offsets from the start, then squares.

    A term that is some function's change over a step sums to nothing on any bounded orbit, and
    so hides chaos. A kick often is the sine or cosine of an angle, so the waves are turned by a
    radian. A velocity often is a coordinate, but its square is no such change.
    """
    waves, offsets = [], []
    for x, start, period in zip(step.point, step.carried, periods, strict=True):
        if period is None:
            offsets.append(x - start)
        else:
            waves.append(np.cos(x * (2 * pi / period) - 1))
    return StepOutputs([[*waves, *offsets, *(x * x for x in offsets)]], carried=step.carried)


def _halves(cells: Cells, observable: Formula | None, n: int, p: Formula, transient: int) -> Halves:
    system, periods = cells.system, cells.system._effective_periods()

    def watch(step: TracedStep) -> StepOutputs:
        return StepOutputs([step.observe(observable)]) if observable else _own_terms(step, periods)

    carried = 0 if observable else len(periods)
    propagator = system._propagator(watch, cells.precision, list(cells.varied), carried)
    return Halves(propagator, n, p, transient, observable, periods)


def _band(undecided: tuple[float, float] | None, digits: int) -> tuple[float, float]:
    if undecided is None:
        return (CHAOS_THRESHOLD, 18) if digits > 15 else (CHAOS_THRESHOLD, 12)
    if np.shape(undecided) != (2,) or not undecided[0] < undecided[1]:
        raise ValueError(
            f"undecided must be (low, high) in zeros, such as (6, 18), not {undecided}"
        )
    return undecided[0], undecided[1]


def _zeros(results: Arrays) -> np.ndarray:
    return -np.log10(results["relative"] if "relative" in results else results["gaps"].max(axis=1))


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
    """Tell regular orbits from chaotic ones, by how well two halves agree on an average.

    `f(*state)` is averaged over the first `n` steps from each start, and over the next `n`.
    The result's `zeros` counts the leading zeros of the difference: about 3 on a chaotic
    orbit, and up to the precision's ceiling (16 or 32) on a quasiperiodic one. If `f` gives a
    tuple, the component that converges worst counts. An orbit has `escaped` if it or `f`
    turns NaN or infinite, or if it ends 1e12 times as far out as it began.

    Give `f` a size near 1, or leave it out. The test then averages cos(2πx/period − 1) for
    each angle. For each other coordinate it averages the offset from the start and its square,
    and counts their zeros relative to the offset's size, so that units do not matter.

    - `params`: other values for the system's parameters, by name. Arrays broadcast, as in
      NumPy, against the starts less their last axis. That gives the shape of the scan.
    - `transient`: steps to take before the measurement begins.
    - `executor`: a `concurrent.futures` executor or a Dask client, in place of local threads.
    - `store`: a folder for finished chunks, from which the same call resumes.
    - `max_n`: double `n`, up to this limit, for starts whose zeros are within `undecided`.
      That is (6, 18) unless given, or (6, 12) in float64.
    - `progress`: whether a long run shows a bar.

    Results are bit-identical however the work is divided.
    Source: Das et al., EPL 114, 40005 (2016), equation 3.
    """
    precision = check_system(system, digits)
    n, exponent = read_integer(n, "n", 2), read_exponent(p)
    limit = n if max_n is None else read_integer(max_n, "max_n", n)
    low, high = _band(undecided, precision.digits)
    require_nonzero_weights(n, exponent)
    cells = read_cells(system, starts, params, precision)
    observable, several = None, True
    if f is not None:
        found = cells.system._trace(f, "the observable f")
        observable = found.allowing_changes_to(cells.varied, "the observable f")
        several = found.several or found.is_complex
        warn_of_long_floats(observable.long_floats, precision)
        if not observable.outputs:
            raise ValueError("there is nothing to test: f must give at least one value")
    job = _halves(cells, observable, n, exponent, read_integer(transient, "transient", 0))
    width = len(job.propagator.tape.windows)

    scan = Scan(cells, job, width, executor, store, progress)
    results, used = scan.run(job), np.full(cells.count, n)
    zeros = _zeros(results)
    while job.n < limit:
        pending = np.flatnonzero((used == job.n) & (zeros >= low) & (zeros <= high))
        job = dataclasses.replace(job, n=min(2 * job.n, limit))
        zeros, used[pending] = _zeros(scan.run(job, pending)), job.n

    if observable:
        warn_of_size(cells, observable, results["averages"], results["escaped"], job.steps)
    warn_of_collapse(cells, results["escaped"], job.steps)
    shape, full = cells.shape, (*cells.shape, width) if several else cells.shape
    results["gaps"] *= _SAFETY
    averages = NumberArray(
        results["averages"].reshape(full), precision.digits, results["gaps"].reshape(full)
    )
    escaped = results["escaped"].reshape(shape)
    return ChaosTest(zeros.reshape(shape), averages, escaped, used.reshape(shape), cells.axes())
