"""Weighted sums along a group of orbits, in strides short enough for Ctrl-C to get through."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._engine.arithmetic.precision import DOUBLE_DOUBLE_DTYPE, Precision, to_float64
from .._engine.tape.kernel import BLOCK
from .._engine.tape.tape import RunningSums, formula_tape
from .._engine.tracing.formula import Formula
from .._spectral.weights import WEIGHT_BLOCK, weights
from .._systems.propagator import Propagator

BEAT = 1e8
"""Nanoseconds of work between two looks at whether to stop."""
_ESCAPE_FACTOR = 1e12  # how much farther out than its start an orbit must end, to have escaped

ProgressCallback = Callable[[float], None]
"""Hears how many steps have been taken, and raises if the work is no longer wanted."""


class Sums(NamedTuple):
    """Weighted sums as (orbit, term), and the sum of each one's weights, in working precision."""

    totals: np.ndarray
    weights: np.ndarray


_tape = functools.lru_cache(maxsize=32)(formula_tape)


def elementwise(
    function: Callable[..., object], precision: Precision, *tables: np.ndarray
) -> np.ndarray:
    """`function` of the items of wide tables of one shape, with its results on the first axis.

    Its tape is kept for the next chunk, so give a function that is defined once.
    """
    item = (
        complex if precision.dtype == DOUBLE_DOUBLE_DTYPE else precision.dtype
    )  # records are slow to copy
    rows = np.stack([precision.array(table).view(item) for table in tables], axis=-1)
    table = rows.view(precision.dtype).reshape(-1, len(tables))
    results = _tape(function, len(tables), precision).apply(table)
    return np.moveaxis(results.reshape(*rows.shape[:-1], -1), -1, 0)


class Walk:
    """Orbits that go on from one call to the next. Steps count from the end of the transient."""

    def __init__(
        self,
        propagator: Propagator,
        starts: np.ndarray,
        values: np.ndarray,
        carried: np.ndarray | None = None,
        report: ProgressCallback = lambda steps: None,
    ) -> None:
        self._tape, self._starts, self._report = propagator.tape, starts, report
        carried = starts[:, :0] if carried is None else carried
        self.orbits = propagator.begin(starts, values, carried, self._pause)
        # The stride must not depend on the group, or the rounding would.
        stride = int(BEAT / propagator.step_cost / propagator.lanes)
        self._stride = min(WEIGHT_BLOCK, stride // BLOCK * BLOCK or max(stride, 1))
        self._taken = 0

    def _pause(self) -> None:
        self._report(self._taken * len(self._starts))

    def _strides(self, steps: range) -> Iterator[range]:
        """Pieces of `steps`, for as long as any orbit lives."""
        for first in steps[:: self._stride]:
            self._pause()
            if self.failed().all():
                return
            stride = range(first, min(first + self._stride, steps.stop))
            yield stride
            self._taken += len(stride)

    def skip(self, count: int) -> None:
        for stride in self._strides(range(count)):
            self.orbits.skip(len(stride))

    def sums(
        self, steps: range, windows: Sequence[range], p: Formula, records: np.ndarray | None = None
    ) -> Sums:
        """Take `steps`, under weights that rise and fall over each of `windows`.

        What the measure records goes into `records`, as (step, orbit, value).
        """
        precision, columns = self._tape.precision, self._tape.windows
        totals = RunningSums((len(self._starts), len(columns)), precision)
        weight = RunningSums((len(windows),), precision)
        for stride in self._strides(steps):
            table = precision.zeros((len(stride), len(windows)))
            for column, window in enumerate(windows):
                first, stop = max(stride.start, window.start), min(stride.stop, window.stop)
                if first < stop:
                    table[first - stride.start : stop - stride.start, column] = weights(
                        len(window), p, precision, first - window.start, stop - window.start
                    )
            weight.add(table)
            seen = self.orbits.advance(table, totals)
            if records is not None:
                records[stride.start : stride.stop] = to_float64(seen)
        values = totals.values()
        return Sums(values, np.broadcast_to(weight.values()[columns], values.shape))

    def failed(self) -> np.ndarray:
        """Which orbits have turned NaN or infinite."""
        return ~np.isfinite(to_float64(self.orbits.points)).all(axis=1)

    def escaped(self) -> np.ndarray:
        """Which orbits have failed, or are very much farther out than they began."""
        begun, now = (np.abs(to_float64(x)).max(axis=1) for x in (self._starts, self.orbits.points))
        return ~(now / _ESCAPE_FACTOR < np.fmax(begun, 1))
