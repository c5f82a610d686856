"""Run chunks of work on local threads, or on any executor."""

import contextlib
import functools
import itertools
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from typing import Any, Protocol, TypeVar, runtime_checkable

from .._engine.checks import read_integer
from .remote import Result, Task, outcome

_TICK = 0.25  # seconds between looks at progress, and at the size of a cluster
_BACKLOG = 30.0
"""Seconds of work that wait for each of Dask's threads. An adaptive cluster asks for a worker
for each 5 s that wait, so it grows even where chunks take a fifth of the time expected."""
_MOST_WAITING = 20_000  # chunks, which take a scheduler a few minutes to get through

Chunk = TypeVar("Chunk")


@runtime_checkable
class DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> futures.Executor: ...

    def nthreads(self) -> dict[str, int]: ...


Executor = futures.Executor | DaskClient


def core_count() -> int:
    """`QPLIB_THREADS`, or else the cores that this process may use."""
    if asked := os.environ.get("QPLIB_THREADS"):
        return read_integer(int(asked) if asked.isdecimal() else 0, "QPLIB_THREADS", 1)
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


def _connect(executor: Executor, seconds: float) -> tuple[futures.Executor, Callable[[], int]]:
    """A `concurrent.futures` executor, and a way to ask how many chunks it should hold now."""
    if not isinstance(executor, DaskClient):
        return executor, lambda: 2 * (getattr(executor, "_max_workers", None) or 4 * core_count())

    def room() -> int:
        threads = max(sum(executor.nthreads().values()), 1)
        return max(2 * threads, min(math.ceil(threads * _BACKLOG / seconds), _MOST_WAITING))

    return executor.get_executor(pure=False), room


def require_executor(executor: object) -> None:
    if not (executor is None or hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures executor or a dask.distributed.Client, "
            f"not {type(executor).__name__}"
        )


def run_chunks(
    work: Callable[[Chunk, Pulse], Result],
    chunks: Iterable[tuple[int, Chunk]],
    executor: Executor | None,
    *,
    report: Callable[[float], object] = lambda done: None,
    seconds: float = 1.0,
) -> Generator[tuple[int, Result], None, None]:
    """Yield (number, work(chunk, pulse)) for each (number, chunk), as they finish.

    A chunk should take about `seconds`. Only a few are in flight for each worker, so neither
    memory nor a scheduler is flooded. `report` hears how much the unfinished ones have done.
    Closing the iterator stops them.
    """
    pool, ask_room = _connect(
        futures.ThreadPoolExecutor(core_count()) if executor is None else executor, seconds
    )
    waiting, room, asked = iter(chunks), ask_room(), time.monotonic()
    flying: dict[futures.Future[Result], tuple[int, Pulse]] = {}
    finished: queue.SimpleQueue[futures.Future[Result]] = queue.SimpleQueue()
    try:
        while True:
            for number, chunk in itertools.islice(waiting, max(room - len(flying), 0)):
                pulse = Pulse()
                future = pool.submit(Task(functools.partial(work, chunk, pulse)))
                flying[future] = number, pulse
                future.add_done_callback(finished.put)
            if not flying:
                return
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=_TICK)
                yield flying.pop(future)[0], outcome(future)
            if time.monotonic() - asked >= _TICK:
                report(sum(pulse.done for _, pulse in flying.values()))
                room, asked = ask_room(), time.monotonic()
    finally:
        for future, (_, pulse) in flying.items():
            pulse.stop.set()
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)
