"""Run any measure over the cells of a scan: chunks, threads or a cluster, the store, progress."""

import abc
import contextlib
import math
import os
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.checks import require_memory
from .._engine.messages import progress_bar
from .._engine.tape.kernel import BLOCK
from .._engine.tracing.formula import Formula
from .._systems.propagator import Propagator
from .cells import Cells
from .executors import Executor, core_count, require_executor, run_chunks
from .orbit_sums import BEAT, ProgressCallback
from .store import Store, fingerprint

Arrays = dict[str, np.ndarray]
"""Results by name, each with a row for each cell."""
Folder = str | os.PathLike[str] | None

_SHORT_CHUNK = 0.4  # seconds: a bar moves smoothly, and a kill loses little
_LONG_CHUNK = 30.0  # seconds: a scheduler can then feed 1,000 cores (docs/long-runs.md)
_CLUSTER_CHUNKS = 2000  # two for each of those cores
_LEAST_CHUNKS = 64  # so that even a short scan keeps every core of one machine busy
_MOST_ROWS = 2**17  # in a chunk: a few megabytes
_MOST_GROUP = 2**12  # orbits that walk together: by then Python's share of the time is slight
_ROW_COST = 100  # nanoseconds that a cell takes apart from its steps


@dataclass(frozen=True)
class Measure(abc.ABC):
    """The work to do for any cells. It is plain data, so any worker can be sent it."""

    label: ClassVar[str]
    propagator: Propagator
    n: int
    p: Formula
    transient: int

    @property
    def precision(self) -> Precision:
        return self.propagator.tape.precision

    @property
    def steps(self) -> int:
        """How many steps each orbit takes."""
        return self.transient + self.n

    @property
    def sum_rounding(self) -> float:
        """The relative error of a weighted sum on the tape.

        A block's roundings add up as a random walk, unless equal weights make them all alike.
        """
        return self.precision.epsilon * (math.sqrt(BLOCK) if self.p()[0] else BLOCK / 2)

    @property
    def group(self) -> int:
        """How many orbits walk together. No result depends on it."""
        lanes = self.propagator.lanes
        fitting = int(BEAT / (self.steps * self.propagator.step_cost)) // lanes * lanes
        return min(max(fitting, lanes), _MOST_GROUP)

    @abc.abstractmethod
    def describe(self) -> dict[str, object]:
        """What defines the measure besides n, p and the transient, as JSON values."""

    @abc.abstractmethod
    def measure(self, starts: np.ndarray, values: np.ndarray, report: ProgressCallback) -> Arrays:
        """The results for one group of orbits."""

    def __call__(self, chunk: tuple[np.ndarray, np.ndarray], report: ProgressCallback) -> Arrays:
        (starts, values), parts = chunk, []
        for first in range(0, len(starts), self.group):
            rows = slice(first, first + self.group)

            def report_all(steps: float, before: int = first * self.steps) -> None:
                report(before + steps)

            with np.errstate(all="ignore"):  # lost orbits are marked, and need no warning
                parts.append(self.measure(starts[rows], values[rows], report_all))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _seconds(measure: Measure, count: int) -> float:
    return count * (measure.steps * measure.propagator.step_cost + _ROW_COST) * 1e-9


def _chunk_size(measure: Measure, count: int, on_cluster: bool) -> int:
    """How many cells make a chunk."""
    share = _seconds(measure, count) / _CLUSTER_CHUNKS if on_cluster else 0.0
    seconds = min(max(share, _SHORT_CHUNK), _LONG_CHUNK)
    size = min(seconds / _seconds(measure, 1), count / _LEAST_CHUNKS, _MOST_ROWS)
    lanes = measure.propagator.lanes
    if size > lanes / 2:
        return max(int(size), 1) if lanes == 1 else math.ceil(size / lanes) * lanes
    # Lanes idle in a smaller chunk, but that is better than cores that do.
    each_core = math.ceil(count / (_LEAST_CHUNKS if on_cluster else core_count()))
    return max(min(lanes // 2, each_core), measure.propagator.fewest)


class Scan:
    """Fills `results` with what measures find. A later round overwrites the cells that it redoes.

    `first` is the measure of the first round, and `width` counts its values for each cell.
    """

    def __init__(
        self,
        cells: Cells,
        first: Measure,
        width: int,
        executor: Executor | None,
        store: Folder,
        progress: bool,
    ) -> None:
        require_executor(executor)
        # Each value has an error, and each cell a few marks: about three more float64s.
        per_cell = width * (cells.precision.item_size + 8) + 3 * 8
        require_memory(cells.count * per_cell, f"{first.label} of {cells.count} starts")
        self._cells, self._executor, self._progress = cells, executor, progress
        self._store = None if store is None else self._open(store, first)
        self.results: Arrays = {}

    def _open(self, folder: Folder, measure: Measure) -> Store:
        """What a scan does not use is left out, so that stores of format 1 still match."""
        cells = self._cells
        run = {**measure.describe(), **cells.system._describe(), "n": measure.n}
        run |= {"p": repr(measure.p()[0]), "digits": cells.precision.digits}
        run["starts"] = fingerprint(cells.starts)
        if cells.varied:
            run["params"] = [[name, fingerprint(array)] for name, array in cells.varied.items()]
        if measure.transient:
            run["transient"] = measure.transient
        size = _chunk_size(measure, cells.count, self._executor is not None)
        return Store(folder, run, size, cells.precision)

    def run(self, measure: Measure, pending: np.ndarray | None = None) -> Arrays:
        """Measure these places in the flattened scan, or all of them."""
        with contextlib.closing(self._chunks(measure, pending)) as chunks:
            for index, chunk in chunks:
                for name, rows in chunk.items():
                    if name not in self.results:
                        shape = (self._cells.count, *rows.shape[1:])
                        self.results[name] = np.empty(shape, rows.dtype)
                    self.results[name][index] = rows
        return self.results

    def _chunks(
        self, measure: Measure, pending: np.ndarray | None
    ) -> Generator[tuple[np.ndarray, Arrays], None, None]:
        """Each chunk's places and results, from the store if it has them."""
        cells, store = self._cells, self._store
        count = cells.count if pending is None else len(pending)
        size = store.chunk if store else _chunk_size(measure, count, self._executor is not None)

        def places(number: int) -> np.ndarray:
            part = np.arange(number * size, min((number + 1) * size, count))
            return part if pending is None else pending[part]

        missing, left, done = [], 0, 0
        for number in range(math.ceil(count / size)):
            if saved := store and store.load(measure.n, number, places(number)):
                yield places(number), saved
            else:
                missing.append(number)
                left += len(places(number))
        label = f"{measure.label}, n = {measure.n:,}"
        with progress_bar(float(measure.steps * left), label, self._progress) as bar:
            finished = run_chunks(
                measure,
                ((number, cells.rows(places(number))) for number in missing),
                self._executor,
                report=lambda more: bar.update(done + more - bar.n),
                seconds=_seconds(measure, size),
            )
            with contextlib.closing(finished):
                for number, result in finished:
                    index = places(number)
                    if store:
                        store.save(measure.n, number, index, *cells.rows(index), result)
                    done += measure.steps * len(index)
                    yield index, result
