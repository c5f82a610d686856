"""Rotation numbers of angles and planes, for many starts and parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._engine.chunks import Executor
from .._numbers.expression import Expr, Real
from .._numbers.points import Starts
from .._numbers.precision import floats, require_memory, whole_number
from .._series.weights import read_p, require_weight
from .._systems.follow import Reading, Step
from .._systems.system import LOSS, System, prepare
from .cells import Params, read_cells
from .driver import Arrays, Folder, Measure, Scan
from .frequency_result import FrequencyMap
from .strongest import LEAST_POINTS, SAFETY, strongest_lines
from .walk import Report, Sums, Walk, each

Entry = tuple[int, ...]
"""The place of an angle among the coordinates, or the two places of a plane."""

_RECORD_BYTES = 2**25  # what one group of orbits may record, unless a single orbit needs more
_SEARCH_BYTES = 64  # for each recorded number: itself, its copies, the windows and the FFT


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
        recorded = 8 * self.n * self.follower.tape.records
        return min(super().group, max(_RECORD_BYTES // max(recorded, 1), 1))

    def describe(self) -> dict[str, object]:
        return {"measure": self.label, "of": [list(entry) for entry in self.entries]}

    def measure(self, starts: np.ndarray, values: np.ndarray, report: Report) -> Arrays:
        walk = Walk(self.follower, starts, values, report=report)
        walk.skip(self.transient)
        records = np.zeros((self.n, len(starts), self.follower.tape.records))
        whole, halves = range(self.n), (range(self.n // 2), range(self.n // 2, self.n))
        first, second = (walk.sums(half, [whole, half], self.p, records) for half in halves)
        shape = (len(starts), len(self.entries))
        found, errors, gaps = self.precision.zeros(shape), np.empty(shape), np.empty(shape)
        turning = self._turning(first, second, walk) if self.angles else ()
        recorded = iter(records.T)
        # A coordinate that rests at 0 still moves by the rounding of the others.
        states = np.hstack([floats(starts), floats(walk.orbits.points)])
        still = (LOSS * walk.orbits.rounding * np.abs(states).max(axis=1))[:, None]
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
        gaps = np.maximum(gaps, self.precision.least_gap)
        return {"values": found, "errors": errors, "gaps": gaps, "escaped": escaped}

    def _turning(self, first: Sums, second: Sums, walk: Walk) -> tuple[np.ndarray, ...]:
        """Each angle's rotation number, its error, and the difference of its halves."""
        tables = [part for table in (*first, *second) for part in np.hsplit(table, 2)]
        periods = np.broadcast_to(self.periods, tables[0].shape)
        whole, early, late = each(_whole_and_halves, self.precision.working, *tables, periods)
        early, late = floats(early), floats(late)
        # An angle that is not reduced rounds more coarsely with each turn.
        turns = np.abs(floats(walk.orbits.points)[:, self.angles] / floats(self.periods))
        in_sums = self.sum_rounding * np.fmax(np.abs(floats(whole)), 1)
        rounding = in_sums + walk.orbits.rounding[:, None] * np.fmax(turns, 1)
        return whole, SAFETY * np.maximum(abs(early), abs(late)) + rounding, abs(early - late)

    def _signal(self, record: np.ndarray, axis: int, turning: tuple[np.ndarray, ...]) -> np.ndarray:
        """A coordinate as (orbit, step). An angle is its lift, less its steady advance."""
        if axis not in self.angles:
            return record
        column = self.angles.index(axis)
        period = floats(self.periods)[column]
        swings = record - period * floats(turning[0])[:, column, None]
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
    starts: Starts,
    n: int,
    of: Sequence[str | Sequence[str]] | None = None,
    digits: int = 15,
    *,
    params: Params = None,
    transient: int = 0,
    p: Real = 1,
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
    precision, entries = prepare(system, digits), _read_entries(system, of)
    recorded = [axis for entry in entries if len(entry) == 2 for axis in entry]
    n, exponent = whole_number(n, "n", LEAST_POINTS), read_p(p)
    transient = whole_number(transient, "transient", 0)
    require_weight(n // 2 | 1, exponent)
    require_memory(_SEARCH_BYTES * n * len(recorded), f"a plane's lines over {n} steps")
    cells = read_cells(system, starts, params, precision)
    angles = sorted({i for entry in entries for i in entry if system.periods[i] is not None})

    def watch(step: Step) -> Reading:
        records = [step.advance[i] if i in angles else step.point[i] for i in recorded]
        return Reading([[step.advance[i] for i in angles]] * 2, records)

    varied = list(cells.varied)
    follower = cells.system.lifted(angles, varied).follower(watch, precision, varied)
    periods = precision.working.array([system.periods[i] for i in angles])
    job = Rotations(follower, n, exponent, transient, entries, angles, periods)
    results = Scan(cells, job, 2 * len(entries), executor, store, progress).run(job)
    names = [", ".join(system.names[i] for i in entry) for entry in entries]
    names = [f"({name})" if len(e) == 2 else name for name, e in zip(names, entries, strict=True)]
    return FrequencyMap.of(results, precision, names, cells.axes())
