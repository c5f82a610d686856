"""Run chunks of work on local threads, or on any executor."""

import itertools
import os
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from typing import Any

from .._numbers.precision import whole_number


def core_count() -> int:
    """`QPLIB_THREADS`, or else the cores that this process may use."""
    if asked := os.environ.get("QPLIB_THREADS"):
        return whole_number(int(asked) if asked.isdecimal() else 0, "QPLIB_THREADS", 1)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Pulse:
    """Lets a running chunk report its progress, and learn that it is no longer wanted.

    In another process it is a fresh copy that nobody hears.
    """

    def __init__(self) -> None:
        self.done = 0.0
        self.stop = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        return Pulse, ()

    def __call__(self, done: float) -> None:
        self.done = done
        if self.stop.is_set():
            raise futures.CancelledError


def _connect(executor: Any) -> tuple[Any, Callable[[], int]]:
    """A `concurrent.futures` executor, and a way to ask how many workers it has now."""
    if hasattr(executor, "get_executor"):  # a Dask client, whose cluster may grow
        return executor.get_executor(pure=False), lambda: sum(executor.nthreads().values())
    return executor, lambda: getattr(executor, "_max_workers", None) or 4 * core_count()


def require_executor(executor: Any) -> None:
    if not (executor is None or hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures executor or a dask.distributed.Client, "
            f"not {type(executor).__name__}"
        )


def run_chunks(
    work: Callable[..., Any],
    chunks: Iterable[tuple[Any, Any]],
    executor: Any,
    report: Callable[[float], Any],
) -> Generator[tuple[Any, Any], None, None]:
    """Yield (key, work(argument, pulse)) for each (key, argument), as they finish.

    Only two chunks a worker are in flight, so neither memory nor a scheduler is flooded.
    `report` hears how much the unfinished ones have done. Closing the iterator stops them.
    """
    own = futures.ThreadPoolExecutor(core_count()) if executor is None else None
    pool, workers = _connect(own or executor)
    waiting = iter(chunks)
    flying: dict[futures.Future[Any], tuple[Any, Pulse]] = {}
    try:
        while True:
            room = 2 * max(workers(), 1) - len(flying)
            for key, argument in itertools.islice(waiting, max(room, 0)):
                pulse = Pulse()
                flying[pool.submit(work, argument, pulse)] = key, pulse
            if not flying:
                return
            for future in futures.wait(flying, 0.25, futures.FIRST_COMPLETED).done:
                yield flying.pop(future)[0], future.result()
            report(sum(pulse.done for _, pulse in flying.values()))
    finally:
        for future, (_, pulse) in flying.items():
            pulse.stop.set()
            future.cancel()
        if own:
            own.shutdown(wait=False)
