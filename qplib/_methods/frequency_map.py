"""Rotation numbers of angles and planes, for many starts and parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._data.number import NumberArray
from .._data.points import PointsLike
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer, require_memory
from .._engine.messages import printable
from .._engine.tracing.expression import Expr, RealLike
from .._scans.cells import Axis, Params, read_cells
from .._scans.driver import Arrays, Folder, Measure, Scan
from .._scans.executors import Executor
from .._scans.orbit_sums import ProgressCallback, Sums, Walk, elementwise
from .._scans.relations import lowest_orders
from .._scans.scan_result import ScanResult, read_entry, with_errors
from .._scans.strongest_line import LEAST_POINTS, SAFETY, strongest_lines
from .._spectral.weights import read_exponent, require_nonzero_weights
from .._systems.propagator import StepOutputs, TracedStep
from .._systems.system import ACCURACY_LOSS_ROUNDINGS, System, check_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Entry = tuple[int, ...]
"""The place of an angle among the coordinates, or the two places of a plane."""

_RECORD_BYTES = 2**25  # what one group of orbits may record, unless a single orbit needs more
_SEARCH_BYTES = 64  # for each recorded number: itself, its copies, the windows and the FFT


@dataclass(frozen=True, repr=False)
class FrequencyMap(ScanResult):
    """Frequencies in turns a step. Each array has the shape of the scan.

    - `values`, `errors`: with one more axis, whose entries are named in `names`.
      `np.asarray(values)` is float64, and a full index gives the `mpf`.
    - `zeros`: −log10 of the largest difference between the two halves' frequencies.
    - `escaped`: whether the orbit was lost. Its numbers are then NaN.
    """

    values: NumberArray
    errors: np.ndarray
    zeros: np.ndarray
    escaped: np.ndarray
    names: tuple[str, ...]
    axes: tuple[Axis, ...]

    @classmethod
    def of(
        cls, results: Arrays, precision: Precision, names: list[str], axes: tuple[Axis, ...]
    ) -> "FrequencyMap":
        shape = tuple(len(axis.values) for axis in axes)
        values, errors = (results[name].reshape(*shape, -1) for name in ("values", "errors"))
        zeros = -np.log10(np.fmax.reduce(results["gaps"], axis=1)).reshape(shape)
        numbers, escaped = NumberArray(values, precision.digits, errors), results["escaped"]
        return cls(numbers, errors, np.asarray(zeros), escaped.reshape(shape), tuple(names), axes)

    def resonance(self, most: int = 50) -> np.ndarray:
        """The lowest order Σ|k| for which k·values is a whole number within the errors, or 0.

        For a single frequency that is locked to p/q, it is q. It is 0 if there is no relation
        up to the order `most`, or if the errors are too wide to tell one from chance.
        """
        width = len(self.names)
        table = np.asarray(self.values).reshape(-1, width), self.errors.reshape(-1, width)
        return lowest_orders(*table, read_integer(most, "most", 1)).reshape(self.escaped.shape)

    def __repr__(self) -> str:
        if self.escaped.size == 1:
            row = self._row((0,) * self.escaped.ndim)
            listed = ", ".join(f"{name}: {text}" for name, text in row.items())
            return printable(f"<frequencies {listed}>")
        return printable(
            f"<frequencies of {', '.join(self.names)} for {self.escaped.size} orbits: "
            f"{self.escaped.sum()} escaped>"
        )

    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        if self.escaped[cell]:
            return dict.fromkeys([*self.names, "zeros"], "escaped")
        row = {name: self.values[*cell, j].with_error() for j, name in enumerate(self.names)}
        return row | {"zeros": f"{self.zeros[cell]:.1f}"}

    def _columns(self) -> dict[str, np.ndarray]:
        names = [f"frequency of {name}" for name in self.names]
        return with_errors(names, self.values, self.errors) | {"zeros": self.zeros}

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        show: Literal["values", "zeros", "resonance"] = "values",
        entry: int | str = 0,
    ) -> "Axes":
        """Draw the frequency that `entry` picks, or what `show` names, over the scan's axes."""
        if show == "zeros":
            return self._draw_zeros(self.zeros, Precision(self.values._digits).max_zeros, ax)
        if show == "resonance":
            orders = self.resonance()
            return self._draw(np.where(orders, orders, np.nan), "order of resonance", ax)
        if show != "values":
            raise ValueError(f"show must be 'values', 'zeros' or 'resonance', not {show!r}")
        entry = read_entry(entry, self.names)
        label = f"frequency of {self.names[entry]} (turns a step)"
        return self._draw(np.asarray(self.values)[..., entry], label, ax)


def _whole_and_halves(*terms: Expr) -> list[Expr]:
    """The mean advance in turns, and how far that of each half is from it.

    Each half has a sum under the whole window and one under its own, and then their weights.
    """
    begun, early, w_begun, w_early, ended, late, w_ended, w_late, period = terms
    whole = (begun + ended) / (w_begun + w_ended) / period
    return [whole, early / w_early / period - whole, late / w_late / period - whole]


@dataclass(frozen=True)
class Rotations(Measure):
    """The tape sums the advance of each of `angles`, and records both coordinates of each plane."""

    label = "frequency map"
    entries: list[Entry]
    angles: list[int]
    periods: np.ndarray  # of `angles`, in working precision

    @property
    def group(self) -> int:
        recorded = 8 * self.n * self.propagator.tape.records
        return min(super().group, max(_RECORD_BYTES // max(recorded, 1), 1))

    def describe(self) -> dict[str, object]:
        return {"measure": self.label, "of": [list(entry) for entry in self.entries]}

    def measure(self, starts: np.ndarray, values: np.ndarray, report: ProgressCallback) -> Arrays:
        walk = Walk(self.propagator, starts, values, report=report)
        walk.skip(self.transient)
        records = np.zeros((self.n, len(starts), self.propagator.tape.records))
        whole, halves = range(self.n), (range(self.n // 2), range(self.n // 2, self.n))
        first, second = (walk.sums(half, [whole, half], self.p, records) for half in halves)
        shape = (len(starts), len(self.entries))
        found, errors, gaps = self.precision.zeros(shape), np.empty(shape), np.empty(shape)
        turning = self._turning(first, second, walk) if self.angles else ()
        recorded = iter(records.T)
        # A coordinate that rests at 0 still moves by the rounding of the others.
        states = np.hstack([to_float64(starts), to_float64(walk.orbits.points)])
        still = (ACCURACY_LOSS_ROUNDINGS * walk.orbits.rounding * np.abs(states).max(axis=1))[
            :, None
        ]
        for j, entry in enumerate(self.entries):
            if len(entry) == 1:
                value, errors[:, j], gaps[:, j] = (x[:, self.angles.index(*entry)] for x in turning)
            else:
                x, y = (self._signal(next(recorded), axis, turning) for axis in entry)
                x, y = (np.where(np.ptp(z, axis=1, keepdims=True) > still, z, 0) for z in (x, y))
                value, errors[:, j], gaps[:, j] = strongest_lines(x, y, noisy=False)
            found[:, j] = self.precision.array(value)
        escaped = walk.escaped()
        found[escaped] = self.precision.array([np.nan])[0]
        errors[escaped] = gaps[escaped] = np.nan
        gaps = np.maximum(gaps, self.precision.min_difference)
        return {"values": found, "errors": errors, "gaps": gaps, "escaped": escaped}

    def _turning(self, first: Sums, second: Sums, walk: Walk) -> tuple[np.ndarray, ...]:
        """Each angle's rotation number, its error, and the difference of its halves."""
        tables = [part for table in (*first, *second) for part in np.hsplit(table, 2)]
        periods = np.broadcast_to(self.periods, tables[0].shape)
        whole, early, late = elementwise(
            _whole_and_halves, self.precision.working, *tables, periods
        )
        early, late = to_float64(early), to_float64(late)
        # An angle that is not reduced rounds more coarsely with each turn.
        turns = np.abs(to_float64(walk.orbits.points)[:, self.angles] / to_float64(self.periods))
        in_sums = self.sum_rounding * np.fmax(np.abs(to_float64(whole)), 1)
        rounding = in_sums + walk.orbits.rounding[:, None] * np.fmax(turns, 1)
        return whole, SAFETY * np.maximum(abs(early), abs(late)) + rounding, abs(early - late)

    def _signal(self, record: np.ndarray, axis: int, turning: tuple[np.ndarray, ...]) -> np.ndarray:
        """A coordinate as (orbit, step). An angle is its lift, less its steady advance."""
        if axis not in self.angles:
            return record
        column = self.angles.index(axis)
        period = to_float64(self.periods)[column]
        swings = record - period * to_float64(turning[0])[:, column, None]
        return period + np.cumsum(swings, axis=1) - swings  # the offset shows what is rounding


def _read_entries(system: System, of: Sequence[str | Sequence[str]] | None) -> list[Entry]:
    names = system.names
    angles = [name for name, p in zip(names, system.periods, strict=True) if p is not None]
    remedy = "Declare an angle in the system's periods"
    if len(names) > 1:
        remedy += f", or name a plane, as in of=[{names[:2]!r}]"
    listed = angles if of is None else [of] if isinstance(of, str) else of
    if not isinstance(listed, list | tuple):
        raise TypeError(f"of must be a list of names and pairs of names, not {type(of).__name__}")
    if not listed:
        cause = "the system has no angles" if of is None else "`of` is empty"
        raise ValueError(f"there is nothing to measure: {cause}. {remedy}")
    entries: list[Entry] = []
    for item in listed:
        parts = list(item) if isinstance(item, list | tuple) else [item]
        for name in parts:
            if name not in names:
                raise ValueError(
                    f"the system has no coordinate {name!r}; write one of {', '.join(names)}"
                )
        if isinstance(item, str) and item not in angles:
            raise ValueError(f"{item} is not an angle, so it has no turns of its own. {remedy}")
        if not isinstance(item, str) and (len(parts) != 2 or parts[0] == parts[1]):
            raise ValueError(f"a plane is a pair of two different coordinates, not {item!r}")
        entries.append(tuple(names.index(name) for name in parts))
    return entries


def frequency_map(
    system: System,
    starts: PointsLike,
    n: int,
    of: Sequence[str | Sequence[str]] | None = None,
    digits: int = 15,
    *,
    params: Params = None,
    transient: int = 0,
    p: RealLike = 1,
    executor: Executor | None = None,
    store: Folder = None,
    progress: bool = True,
) -> FrequencyMap:
    """The frequencies of each orbit over `n` steps, in turns a step.

    `of` lists what to measure, by the coordinates' names. By default that is every angle.

    - A name is an angle. Its frequency is the weighted mean advance of its lift, which is not
      reduced mod 1, and has up to `digits` digits. `p` chooses the weights.
    - A pair of names is a plane. Its frequency is that of its strongest line, counterclockwise
      and from 0 to 1, and has up to 15 digits. It is NaN if the point rests.

    The result's `zeros` tells how well the two halves of the orbit agree: few mean chaos, or too
    short an orbit. `params`, `transient`, `executor`, `store` and `progress` are as for
    `chaos_test`.

    Sources: Das et al., EPL 114, 40005 (2016), and Laskar, Physica D 67, 257 (1993).
    """
    precision, entries = check_system(system, digits), _read_entries(system, of)
    recorded = [axis for entry in entries if len(entry) == 2 for axis in entry]
    n, exponent = read_integer(n, "n", LEAST_POINTS), read_exponent(p)
    transient = read_integer(transient, "transient", 0)
    require_nonzero_weights(n // 2 | 1, exponent)
    require_memory(_SEARCH_BYTES * n * len(recorded), f"a plane's lines over {n} steps")
    cells = read_cells(system, starts, params, precision)
    angles = sorted({i for entry in entries for i in entry if system.periods[i] is not None})

    def watch(step: TracedStep) -> StepOutputs:
        records = [step.advance[i] if i in angles else step.point[i] for i in recorded]
        return StepOutputs([[step.advance[i] for i in angles]] * 2, records)

    varied = list(cells.varied)
    propagator = cells.system._lifted(angles, varied)._propagator(watch, precision, varied)
    periods = precision.working.array([system.periods[i] for i in angles])
    job = Rotations(propagator, n, exponent, transient, entries, angles, periods)
    results = Scan(cells, job, 2 * len(entries), executor, store, progress).run(job)
    names = [", ".join(system.names[i] for i in entry) for entry in entries]
    names = [f"({name})" if len(e) == 2 else name for name, e in zip(names, entries, strict=True)]
    return FrequencyMap.of(results, precision, names, cells.axes())
