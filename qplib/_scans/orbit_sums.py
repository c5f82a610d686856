"""Weighted sums along a group of orbits, without storing the points of the orbits.

A window is a range of steps over which the weights of a weighted Birkhoff average rise from zero
and fall again. A `Propagator` iterates the system, and evaluates at each step the terms that a
method wants to average. It adds up these terms under one or more windows at the same time. Its
instructions for one step are called a tape.

Compiled code cannot be interrupted, so the steps are taken in short runs, called strides. Between
two strides, Python reports the progress and can respond to Ctrl-C.
"""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._engine.arithmetic.precision import DOUBLE_DOUBLE_DTYPE, Precision, to_float64
from .._engine.tape.kernel import BLOCK_STEPS
from .._engine.tape.tape import RunningSums, formula_tape
from .._engine.tracing.formula import Formula
from .._spectral.weights import WEIGHT_BLOCK, weights
from .._systems.propagator import Propagator

INTERRUPT_NANOSECONDS = 1e8
"""The target time between two checks of whether the computation has been cancelled."""
_ESCAPE_FACTOR = 1e12
"""An orbit has escaped if its largest coordinate ends up this many times larger than it began, or
than 1 if it began below 1. The value is a convention."""

ProgressCallback = Callable[[float], None]
"""Receives the number of steps taken so far, summed over the orbits. It raises an exception if
the computation has been cancelled."""


class OrbitGroup:
    """Orbits that are iterated together. Each call continues from where the last call ended.

    `starts`, `params` and `auxiliary` have one row per orbit. `auxiliary` is the initial value of
    any state that the method passes from step to step, such as tangent vectors.
    """

    def __init__(
        self,
        propagator: Propagator,
        starts: np.ndarray,
        params: np.ndarray,
        report: ProgressCallback,
        auxiliary: np.ndarray | None = None,
    ) -> None:
        self._tape, self._starts, self._report = propagator.tape, starts, report
        auxiliary = starts[:, :0] if auxiliary is None else auxiliary
        self.batch = propagator.begin(starts, params, auxiliary, self._report_progress)
        # The stride affects the rounding of the sums, so it must not depend on the group's size.
        stride = int(INTERRUPT_NANOSECONDS / propagator.step_cost / propagator.batch_size)
        self._stride = min(WEIGHT_BLOCK, stride // BLOCK_STEPS * BLOCK_STEPS or max(stride, 1))
        self._steps_taken = 0

    def _report_progress(self) -> None:
        self._report(self._steps_taken * len(self._starts))

    def _strides(self, steps: range) -> Iterator[range]:
        """Yield `steps` in consecutive strides, and stop early if every orbit has failed."""
        for first in steps[:: self._stride]:
            self._report_progress()
            if self.failed().all():
                return
            stride = range(first, min(first + self._stride, steps.stop))
            yield stride
            self._steps_taken += len(stride)

    def skip(self, count: int) -> None:
        """Take `count` steps without summing or recording anything."""
        for stride in self._strides(range(count)):
            self.batch.skip(len(stride))

    def weighted_sums(
        self, steps: range, windows: Sequence[range], p: Formula, records: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the next len(steps) steps, and return Σ w·term and Σ w for the propagator's terms.

        Both have at least double-double precision, and the shape (orbit, term).

        `steps` gives these steps their numbers, to which `windows` and `records` refer. Each term
        is summed under the window that the propagator assigns to it, with the weight exponent
        `p`. The values that the propagator records are written to `records`, a float64 array with
        the shape (step, orbit, value).
        """
        precision, window_of_term = self._tape.precision, self._tape.windows
        term_sums = RunningSums((len(self._starts), len(window_of_term)), precision)
        weight_sums = RunningSums((len(windows),), precision)
        for stride in self._strides(steps):
            table = precision.zeros((len(stride), len(windows)))
            for column, window in enumerate(windows):
                first, stop = max(stride.start, window.start), min(stride.stop, window.stop)
                if first < stop:
                    table[first - stride.start : stop - stride.start, column] = weights(
                        len(window), p, precision, first - window.start, stop - window.start
                    )
            weight_sums.add(table)
            recorded = self.batch.advance(table, term_sums)
            if records is not None:
                records[stride.start : stride.stop] = to_float64(recorded)
        totals = term_sums.values()
        return totals, np.broadcast_to(weight_sums.values()[window_of_term], totals.shape)

    def failed(self) -> np.ndarray:
        """Return a mask of the orbits that have become NaN or infinite."""
        return ~np.isfinite(to_float64(self.batch.points)).all(axis=1)

    def escaped(self) -> np.ndarray:
        """Return a mask of the orbits that have failed, or have grown by `_ESCAPE_FACTOR`."""
        initial_size = np.abs(to_float64(self._starts)).max(axis=1)
        current_size = np.abs(to_float64(self.batch.points)).max(axis=1)
        return ~(current_size / _ESCAPE_FACTOR < np.fmax(initial_size, 1))


_cached_tape = functools.lru_cache(maxsize=32)(formula_tape)


def elementwise(
    function: Callable[..., object], precision: Precision, *arrays: np.ndarray
) -> np.ndarray:
    """Apply `function`, in `precision`, to corresponding elements of equally shaped arrays.

    The result has an extra first axis, which runs over the values that `function` returns. The
    function's tape is cached, so do not pass a new lambda at each call.
    """
    # NumPy copies records slowly, so double-doubles are viewed as complex numbers for stacking.
    dtype = complex if precision.dtype == DOUBLE_DOUBLE_DTYPE else precision.dtype
    stacked = np.stack([precision.array(array).view(dtype) for array in arrays], axis=-1)
    table = stacked.view(precision.dtype).reshape(-1, len(arrays))
    results = _cached_tape(function, len(arrays), precision).apply(table)
    return np.moveaxis(results.reshape(*stacked.shape[:-1], -1), -1, 0)
