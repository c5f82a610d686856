"""Send a call to another process, which must have the same qplib.

A worker that cannot unpickle its task dies, and a Dask cluster then waits for ever. So a task
travels as bytes, beside nothing but the standard library, and is opened only when it runs.
"""

import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Generic, TypeVar

Result = TypeVar("Result")
_REMEDY = "Their results could differ: install the same qplib on both, and restart them"


@functools.cache
def _source_digest() -> str:
    """Two checkouts can differ under one version number. Line ends do not count."""
    package = Path(__file__).parent.parent
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(sorted(texts))).hexdigest()[:8]


def _version() -> str:
    return f"{sys.modules['qplib'].__version__} (source {_source_digest()})"


def _run(version: str, call: bytes) -> object:
    if version != _version():
        raise ValueError(
            f"a worker has qplib version {_version()}, and the caller has {version}. {_REMEDY}"
        )
    return pickle.loads(call)()


class _RunsWhenUnpickled:
    def __init__(self, call: Callable[[], object]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[object, ...]:
        return _run, (_version(), pickle.dumps(self._call))


class Task(Generic[Result]):
    """A call with no arguments. On a thread of this process, it is just that."""

    def __init__(self, call: Callable[[], Result]) -> None:
        self.call = call

    def __call__(self) -> Result:
        return self.call()

    def __reduce__(self) -> tuple[object, ...]:
        return functools.partial, (pickle.loads, pickle.dumps(_RunsWhenUnpickled(self.call)))


def outcome(future: Future[Result]) -> Result:
    """A finished task's result."""
    try:
        return future.result()
    except ModuleNotFoundError as error:
        if "qplib" not in str(error):
            raise
        raise ValueError(
            f"a worker has an older version of qplib than the caller, or none. {_REMEDY}"
        ) from error
