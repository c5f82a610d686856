"""Run chunks of work on local threads, or on an executor that the user supplies.

A chunk is a piece of work that does not depend on any other. `run_chunks` submits a few chunks for
each worker at a time, and yields their results as they finish. A worker in another process must
have the same qplib as the caller, or its results could differ; `ChunkTask` checks this.
"""

import contextlib
import functools
import hashlib
import itertools
import math
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from pathlib import Path
from typing import Generic, Protocol, TypeVar, runtime_checkable

from .._engine.checks import read_integer

_POLL_SECONDS = 0.25
"""The time between two updates of the progress, and between two queries of a cluster's size."""
_DASK_BACKLOG_SECONDS = 30.0
"""The amount of work that is kept queued for each of Dask's threads. An adaptive cluster requests
one worker for every 5 s of queued work, so it grows even if the chunks take only a fifth of the
estimated time."""
_MAX_DASK_BACKLOG = 20_000
"""At most this many chunks are queued on Dask, or two for each of its threads if that is more.
Its scheduler needs a few minutes for this many."""
_VERSION_ADVICE = "Their results could differ: install the same qplib on both, and restart them"

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")


@runtime_checkable
class DaskClient(Protocol):
    """The methods of `dask.distributed.Client` that qplib uses. Dask itself is optional."""

    def get_executor(self, *, pure: bool) -> futures.Executor: ...

    def nthreads(self) -> dict[str, int]: ...


Executor = futures.Executor | DaskClient


def core_count() -> int:
    """Return `QPLIB_THREADS` if it is set, or else the number of cores this process may use."""
    if setting := os.environ.get("QPLIB_THREADS"):
        return read_integer(int(setting) if setting.isdecimal() else 0, "QPLIB_THREADS", 1)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def require_executor(executor: object) -> None:
    if not (executor is None or hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures executor or a dask.distributed.Client, "
            f"not {type(executor).__name__}"
        )


class ChunkProgress:
    """The callback through which a running chunk reports its progress and can be cancelled.

    A worker in another process receives a new, unconnected instance. Its chunk therefore reports
    no progress to the caller, and cannot be cancelled once it has begun.
    """

    def __init__(self) -> None:
        self.done = 0.0
        self.cancelled = threading.Event()

    def __reduce__(self) -> tuple[object, ...]:
        return ChunkProgress, ()

    def __call__(self, done: float) -> None:
        self.done = done
        if self.cancelled.is_set():
            raise futures.CancelledError


def run_chunks(
    work: Callable[[Chunk, ChunkProgress], Result],
    chunks: Iterable[tuple[int, Chunk]],
    executor: Executor | None,
    *,
    report: Callable[[float], object] = lambda done: None,
    seconds: float = 1.0,
) -> Generator[tuple[int, Result], None, None]:
    """Yield (number, work(chunk, progress)) for each (number, chunk), in the order of completion.

    `seconds` is the estimated duration of one chunk. Only a limited number of chunks is submitted
    at a time, so that neither the memory nor a scheduler is overloaded. `report` is called
    periodically with the total progress of the unfinished chunks. Closing the generator cancels
    the unfinished chunks.
    """
    pool, current_capacity = _connect(
        futures.ThreadPoolExecutor(core_count()) if executor is None else executor, seconds
    )
    waiting = iter(chunks)
    capacity, polled_at = current_capacity(), time.monotonic()
    submitted: dict[futures.Future[Result], tuple[int, ChunkProgress]] = {}
    finished: queue.SimpleQueue[futures.Future[Result]] = queue.SimpleQueue()
    try:
        while True:
            for number, chunk in itertools.islice(waiting, max(capacity - len(submitted), 0)):
                progress = ChunkProgress()
                future = pool.submit(ChunkTask(functools.partial(work, chunk, progress)))
                submitted[future] = number, progress
                future.add_done_callback(finished.put)
            if not submitted:
                return
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=_POLL_SECONDS)
                yield submitted.pop(future)[0], _task_result(future)
            if time.monotonic() - polled_at >= _POLL_SECONDS:
                report(sum(progress.done for _, progress in submitted.values()))
                capacity, polled_at = current_capacity(), time.monotonic()
    finally:
        for future, (_, progress) in submitted.items():
            progress.cancelled.set()
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)


def _connect(executor: Executor, seconds: float) -> tuple[futures.Executor, Callable[[], int]]:
    """Return a `concurrent.futures` executor, and a function that gives its current capacity.

    The capacity is the number of unfinished chunks, of about `seconds` each, that the executor
    should hold. It is at least two for each worker. An executor that does not reveal its number
    of workers is assumed to have four for each local core.
    """
    if not isinstance(executor, DaskClient):
        return executor, lambda: 2 * (getattr(executor, "_max_workers", None) or 4 * core_count())

    def capacity() -> int:
        threads = max(sum(executor.nthreads().values()), 1)
        backlog = math.ceil(threads * _DASK_BACKLOG_SECONDS / seconds)
        return max(2 * threads, min(backlog, _MAX_DASK_BACKLOG))

    return executor.get_executor(pure=False), capacity


class ChunkTask(Generic[Result]):
    """A call without arguments, which can safely be sent to a worker with a different qplib.

    A worker that cannot unpickle its task dies, and a Dask cluster then waits for ever. The task
    is therefore pickled as `partial(pickle.loads, payload)`, which needs only the standard
    library. The payload is unpickled when the worker runs the task, so a failure becomes an
    ordinary exception of that task. On a thread of this process, nothing is pickled.
    """

    def __init__(self, call: Callable[[], Result]) -> None:
        self.call = call

    def __call__(self) -> Result:
        return self.call()

    def __reduce__(self) -> tuple[object, ...]:
        return functools.partial, (pickle.loads, pickle.dumps(_RunsWhenUnpickled(self.call)))


class _RunsWhenUnpickled:
    """The payload of a `ChunkTask`. Unpickling it checks the version, and then makes the call."""

    def __init__(self, call: Callable[[], object]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[object, ...]:
        return _run_on_worker, (_version(), pickle.dumps(self._call))


def _run_on_worker(caller_version: str, pickled_call: bytes) -> object:
    if caller_version != _version():
        raise ValueError(
            f"a worker has qplib version {_version()}, and the caller has {caller_version}. "
            f"{_VERSION_ADVICE}"
        )
    return pickle.loads(pickled_call)()


def _version() -> str:
    return f"{sys.modules['qplib'].__version__} (source {_source_digest()})"


@functools.cache
def _source_digest() -> str:
    """Return a hash of qplib's source files, ignoring the style of their line endings.

    The version number is not enough, because two checkouts with the same number can differ.
    """
    package = Path(__file__).parent.parent
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(sorted(texts))).hexdigest()[:8]


def _task_result(future: futures.Future[Result]) -> Result:
    """Return a finished task's result, or explain that its worker could not import this module."""
    try:
        return future.result()
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "qplib":
            raise
        raise ValueError(
            f"a worker has an older version of qplib than the caller, or none. {_VERSION_ADVICE}"
        ) from error
