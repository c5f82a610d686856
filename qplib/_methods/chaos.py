"""The paper's test for chaos."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from .._engine.chunks import require_executor, run_chunks
from .._engine.formula import inputs
from .._engine.progress import progress_bar
from .._engine.store import Store
from .._engine.trace import trace, warn_of_long_floats
from .._numbers.points import read_starts
from .._numbers.precision import require_memory, whole_number
from .._numbers.result import Numbers
from .._series.weights import read_p, require_weight
from .._systems.system import System, prepare
from .halves import Halves

_ESCAPE_FACTOR = 1e12
_CHUNK_TIME = 4e8  # nanoseconds
_SAFETY = 30  # two chaotic halves agree this much better than is typical once in 50 orbits


@dataclasses.dataclass(frozen=True, repr=False)
class ChaosTest:
    """The result of `chaos_test`. Each array has the shape of the starts, less their last axis.

    - `zeros`: −log10 of the difference between the two halves' averages. NaN if escaped.
    - `averages`: those of the first half, with one more axis if `f` gives a tuple.
    - `escaped`: whether the orbit was lost.
    - `n`: the length of each half.
    """

    zeros: np.ndarray
    averages: Numbers
    escaped: np.ndarray
    n: np.ndarray

    def __repr__(self) -> str:
        if self.zeros.size == 1:
            return (
                f"<chaos test: {'escaped' if self.escaped else f'{self.zeros.item():.1f} zeros'}>"
            )
        return (
            f"<chaos test of {self.zeros.size} starts: {np.sum(self.zeros < 6)} below 6 zeros, "
            f"{np.sum(self.zeros >= 6)} at 6 or more, {np.sum(self.escaped)} escaped>"
        )


def _chunk_size(job: Halves, count: int) -> int:
    """Starts for each chunk: under a second of work if possible, and chunks for every core."""
    cost = job.system._cost(job.precision)
    size = min(_CHUNK_TIME / (2 * job.n * cost + 100), count / 64, 2**17)
    if cost >= 1000:
        return max(int(size), 1)
    return math.ceil(size / 256) * 256 if size > 128 else 128 if count > 256 else 64


def _results(
    job: Halves, starts: np.ndarray, pending: Any, executor: Any, store: Store | None, shown: bool
) -> Generator[dict[str, np.ndarray], None, None]:
    """The chunks of one round, from the store if it has them, each with its starts' `index`."""
    size = store.chunk if store else _chunk_size(job, len(pending))
    missing = []

    def index(number: int) -> np.ndarray:
        part = pending[number * size :][:size]
        return np.arange(part.start, part.stop) if isinstance(part, range) else part

    left = 0
    for number in range(math.ceil(len(pending) / size)):
        if saved := store and store.load(job.n, number, index(number)):
            yield saved
        else:
            missing.append(number)
            left += len(index(number))
    done = 0.0
    chunks = ((number, starts[index(number)]) for number in missing)
    with (
        progress_bar(2.0 * job.n * left, f"chaos test, n = {job.n:,}", shown) as bar,
        contextlib.closing(
            run_chunks(job, chunks, executor, lambda more: bar.update(done + more - bar.n))
        ) as finished,
    ):
        for number, result in finished:
            result["index"] = index(number)
            if store:
                store.save(job.n, number, {**result, "starts": starts[result["index"]]})
            done += 2.0 * job.n * len(result["index"])
            yield result


def _band(undecided: Any, digits: int) -> tuple[float, float]:
    if undecided is None:
        return (6, 18) if digits > 15 else (6, 12)
    if np.shape(undecided) != (2,) or not undecided[0] < undecided[1]:
        raise ValueError(
            f"undecided must be (low, high) in zeros, such as (6, 18), not {undecided}"
        )
    return undecided[0], undecided[1]


def chaos_test(
    system: System,
    starts: Any,
    f: Callable[..., Any],
    n: int = 20_000,
    p: Any = 1,
    digits: int = 30,
    executor: Any = None,
    store: Any = None,
    *,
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

    - `executor`: a `concurrent.futures` executor or a Dask client, in place of local threads.
    - `store`: a folder for finished chunks, from which the same call resumes.
    - `max_n`: double `n`, up to this limit, for starts whose zeros are within `undecided`.
      That is (6, 18) unless given, or (6, 12) in float64.
    - `progress`: whether a long run shows a bar.

    Results are bit-identical however the work is divided.
    Source: Das et al., EPL 114, 40005 (2016), equation 3.
    """
    precision, dimension = prepare(system, digits), len(system.names)
    n, exponent = whole_number(n, "n", 2), read_p(p)
    limit = n if max_n is None else whole_number(max_n, "max_n", n)
    low, high = _band(undecided, precision.digits)
    require_weight(n, exponent)
    require_executor(executor)
    observable, several = trace(f, inputs(dimension), system._params, "the observable f")
    warn_of_long_floats(observable.long_floats, precision)
    table = read_starts(starts, dimension, precision)
    shape, count, width = table.shape[:-1], table.size // dimension, len(observable.outputs)
    if not count or not width:
        raise ValueError("there is nothing to test: give at least one start, and one value of f")
    per_start = dimension * precision.item_size + width * (precision.item_size + 8) + 25
    require_memory(count * per_start, f"a chaos test of {count} starts")
    job = Halves(system, observable, n, exponent, precision, _ESCAPE_FACTOR)
    if store is not None:
        run = {**system._describe(), "observable": observable.listing(), "n": n}
        run |= {"p": repr(exponent()[0]), "digits": precision.digits}
        store = Store(store, run, table, _chunk_size(job, count), precision)

    averages, errors = precision.zeros((count, width)), np.empty((count, width))
    zeros, escaped, used = np.empty(count), np.empty(count, bool), np.empty(count, np.int64)
    table = table.reshape(count, dimension)
    pending: range | np.ndarray = range(count)
    while len(pending):
        with contextlib.closing(_results(job, table, pending, executor, store, progress)) as chunks:
            for chunk in chunks:
                rows = chunk["index"]
                averages[rows], errors[rows] = chunk["averages"], _SAFETY * chunk["gaps"]
                zeros[rows] = -np.log10(chunk["gaps"].max(axis=1))
                escaped[rows], used[rows] = chunk["escaped"], job.n
        if job.n == limit:
            break
        pending = np.flatnonzero((used == job.n) & (zeros >= low) & (zeros <= high))
        job = dataclasses.replace(job, n=min(2 * job.n, limit))
    full = (*shape, width) if several else shape
    numbers = Numbers(averages.reshape(full), precision.digits, errors.reshape(full))
    return ChaosTest(zeros.reshape(shape), numbers, escaped.reshape(shape), used.reshape(shape))
