"""Run a method over all the cells of a scan.

A method describes its work as a `ScanJob`, which `Scan` applies to the cells at two levels:

- A chunk is the unit that is sent to a thread or to a cluster's worker, and saved in the store.
- A group is a part of a chunk whose orbits are iterated together. The processor advances several
  orbits with each SIMD instruction, and the place for one of these orbits is called a lane.

The result for a cell does not depend on the other cells in its group or chunk. Results are
therefore bit-identical however the work is divided.
"""

import abc
import contextlib
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.checks import require_memory
from .._engine.messages import progress_bar
from .._engine.tape.kernel import BLOCK_STEPS
from .._engine.tracing.formula import Formula
from .._systems.propagator import Propagator
from .cells import Cells
from .executors import Executor, core_count, require_executor, run_chunks
from .orbit_sums import INTERRUPT_NANOSECONDS, ProgressCallback
from .store import Store, fingerprint

ResultArrays = dict[str, np.ndarray]
"""Results by name, each with one row per cell. The names are part of the store's format."""
Folder = str | os.PathLike[str] | None
"""The user's argument `store`: the path of a folder, or None."""

_LOCAL_CHUNK_SECONDS = 0.4
"""The target duration of a chunk on local threads. It is short, so that the progress bar moves
smoothly and little work is lost if the process is killed."""
_MAX_CHUNK_SECONDS = 30.0
"""The longest target duration of a chunk on a cluster. With chunks this long, one scheduler can
keep 1,000 cores busy; see docs/long-runs.md."""
_CLUSTER_CHUNKS = 2000
"""The target number of chunks on a cluster: two for each of 1,000 cores."""
_MIN_CHUNKS = 64
"""Even a short scan is divided into about this many chunks, to keep all local cores busy. A scan
with too few cells to fill the SIMD lanes of so many chunks gets fewer."""
_MAX_CHUNK_CELLS = 2**17
"""The most cells in a chunk. The arrays of a chunk then take a few megabytes."""
_MAX_GROUP_CELLS = 2**12
"""The most cells in a group. At this size Python's overhead per group is already negligible."""
_CELL_NANOSECONDS = 100
"""A rough estimate of the time that one cell takes apart from the steps of its orbit."""


@dataclass(frozen=True)
class ScanJob(abc.ABC):
    """The computation that a method performs for each cell.

    `propagator` iterates the system together with the terms that the method sums. `n` is the
    length of an average, `p` is the exponent of its weights, and `transient` is the number of
    steps that are discarded first. A job holds only plain data, so it can be sent to any worker.
    """

    label: ClassVar[str]
    """The name of the method, as shown in the progress bar and in messages."""
    propagator: Propagator
    n: int
    p: Formula
    transient: int

    @property
    def precision(self) -> Precision:
        return self.propagator.tape.precision

    @property
    def steps(self) -> int:
        """The number of steps that each orbit takes."""
        return self.transient + self.n

    @property
    def sum_rounding(self) -> float:
        """The relative rounding error of a weighted sum.

        Only the additions within a block of `BLOCK_STEPS` steps are rounded in the job's precision.
        Their errors normally add up as a random walk, to √BLOCK_STEPS roundings. With equal weights
        (p = 0) the errors can all be alike, and then they grow in proportion to BLOCK_STEPS.
        """
        return self.precision.epsilon * (math.sqrt(BLOCK_STEPS) if self.p()[0] else BLOCK_STEPS / 2)

    @property
    def group_size(self) -> int:
        """The number of orbits that are iterated together. No result depends on this number."""
        lanes = self.propagator.batch_size
        affordable = int(INTERRUPT_NANOSECONDS / (self.steps * self.propagator.step_cost))
        return min(max(affordable // lanes * lanes, lanes), _MAX_GROUP_CELLS)

    def fill(self, array: np.ndarray, mask: np.ndarray, value: float) -> None:
        """Do `array[mask] = value` for an array in the job's precision."""
        array[mask] = self.precision.array([value])[0]

    @abc.abstractmethod
    def describe(self) -> dict[str, object]:
        """Return what identifies the job in a store, apart from n, p and the transient, as JSON."""

    @abc.abstractmethod
    def run_group(
        self, starts: np.ndarray, params: np.ndarray, report: ProgressCallback
    ) -> ResultArrays:
        """Return the results for one group. `starts` and `params` have one row per cell."""

    def __call__(
        self, chunk: tuple[np.ndarray, np.ndarray], report: ProgressCallback
    ) -> ResultArrays:
        """Return the results for one chunk, which is a pair (starts, params)."""
        starts, params = chunk
        parts = []
        for first in range(0, len(starts), self.group_size):
            rows = slice(first, first + self.group_size)
            report_group = offset_progress(report, first * self.steps)
            with np.errstate(all="ignore"):  # an orbit that overflows is marked as escaped
                parts.append(self.run_group(starts[rows], params[rows], report_group))
        return concatenate_results(parts)


def offset_progress(report: ProgressCallback, steps_before: float) -> ProgressCallback:
    """Return a callback that adds the steps of earlier work to each count that it reports."""
    return lambda steps: report(steps_before + steps)


def concatenate_results(parts: Sequence[ResultArrays]) -> ResultArrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def insert_results(results: ResultArrays, count: int, rows: np.ndarray, part: ResultArrays) -> None:
    """Write `part` into these `rows` of `results`. A missing array is created with `count` rows.

    The new array holds zeros, which remain in the cells whose stored chunks lack that array.
    """
    for name, values in part.items():
        if name not in results:
            results[name] = np.zeros((count, *values.shape[1:]), values.dtype)
        results[name][rows] = values


class Scan:
    """Runs jobs on the cells of one scan, and collects their results.

    `run` may be called again with a longer job for some of the cells, and then overwrites their
    results. `first_job` identifies the scan in the store. `width` is the number of values per
    cell, from which the memory needed is estimated.
    """

    def __init__(
        self,
        cells: Cells,
        first_job: ScanJob,
        width: int,
        executor: Executor | None,
        store: Folder,
        progress: bool,
    ) -> None:
        require_executor(executor)
        # Each value has two float64 for its error. A cell's zeros, length and flags take three.
        bytes_per_cell = width * (cells.precision.item_size + 2 * 8) + 3 * 8
        require_memory(cells.count * bytes_per_cell, f"{first_job.label} of {cells.count} starts")
        self._cells, self._executor, self._progress = cells, executor, progress
        self._store = None if store is None else self._open_store(store, first_job)
        self._results: ResultArrays = {}

    def _open_store(self, folder: Folder, job: ScanJob) -> Store:
        cells = self._cells
        run = {**job.describe(), **cells.system._describe(), "n": job.n}
        run |= {"p": repr(job.p()[0]), "digits": cells.precision.digits}
        run["starts"] = fingerprint(cells.starts)
        # Format 1 lacks these two keys. They are omitted when unused, so that its stores match.
        if cells.varied:
            run["params"] = [[name, fingerprint(array)] for name, array in cells.varied.items()]
        if job.transient:
            run["transient"] = job.transient
        size = _chunk_size(job, cells.count, self._executor is not None)
        return Store(folder, run, size, cells.precision)

    def run(self, job: ScanJob, pending: np.ndarray | None = None) -> ResultArrays:
        """Run the job on the cells with the indices `pending`, or on all the cells.

        Cells that are in the store are not computed again. Return the results of all the cells.
        """
        cells, store = self._cells, self._store
        count = cells.count if pending is None else len(pending)
        size = store.chunk_size if store else _chunk_size(job, count, self._executor is not None)

        missing = np.zeros(cells.count, bool)
        missing[slice(None) if pending is None else pending] = True
        for indices, saved in store.load(job.n, missing) if store else ():
            insert_results(self._results, cells.count, indices, saved)

        def indices_of(number: int) -> np.ndarray:
            part = np.arange(number * size, min((number + 1) * size, count))
            part = part if pending is None else pending[part]
            return part[missing[part]]

        numbers = [number for number in range(math.ceil(count / size)) if len(indices_of(number))]
        cells_to_compute, steps_done = int(missing.sum()), 0
        label = f"{job.label}, n = {job.n:,}"
        with progress_bar(float(job.steps * cells_to_compute), label, self._progress) as bar:
            finished = run_chunks(
                job,
                ((number, cells.inputs(indices_of(number))) for number in numbers),
                self._executor,
                report=lambda unfinished: bar.update(steps_done + unfinished - bar.n),
                seconds=_estimated_seconds(job, size),
            )
            with contextlib.closing(finished):
                for number, results in finished:
                    indices = indices_of(number)
                    if store:
                        store.save(job.n, number, (indices, *cells.inputs(indices)), results)
                    steps_done += job.steps * len(indices)
                    insert_results(self._results, cells.count, indices, results)
        return self._results


def _estimated_seconds(job: ScanJob, count: int) -> float:
    """Return roughly how long one core needs for `count` cells."""
    return count * (job.steps * job.propagator.step_cost + _CELL_NANOSECONDS) * 1e-9


def _chunk_size(job: ScanJob, count: int, on_cluster: bool) -> int:
    """Return the number of cells per chunk, for a scan of `count` cells."""
    seconds = _estimated_seconds(job, count) / _CLUSTER_CHUNKS if on_cluster else 0.0
    seconds = min(max(seconds, _LOCAL_CHUNK_SECONDS), _MAX_CHUNK_SECONDS)
    size = min(seconds / _estimated_seconds(job, 1), count / _MIN_CHUNKS, _MAX_CHUNK_CELLS)
    lanes = job.propagator.batch_size
    if size > lanes / 2:
        return max(int(size), 1) if lanes == 1 else math.ceil(size / lanes) * lanes
    # A chunk with fewer orbits than SIMD lanes wastes some lanes, but idle cores would cost more.
    per_core = math.ceil(count / (_MIN_CHUNKS if on_cluster else core_count()))
    return max(min(lanes // 2, per_core), job.propagator.min_batch_size)
