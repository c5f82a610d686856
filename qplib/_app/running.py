"""Run notebooks through papermill, each in a kernel of its own."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Mapping
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

from .._scans.executors import core_count

_AT_ONCE = 2  # lessons: while one follows a single orbit, a scan of the other fills the cores
_TICK = 0.2  # seconds; on Windows, Ctrl-C does not end a wait


def run_notebook(
    source: Path,
    result: Path,
    parameters: Mapping[str, object],
    timeout: int | None,
    quiet: bool = False,
    started: Callable[[subprocess.Popen[bytes]], object] = lambda process: None,
) -> None:
    """Run a notebook on this very Python, whatever kernels are installed.

    `started` is given the kernel's process.
    """
    import papermill
    import zmq
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class OwnKernel(AsyncKernelManager):
        def _kernel_spec_manager_default(self) -> KernelSpecManager:
            return KernelSpecManager(kernel_dirs=[])

        def _transport_encryption_default(self) -> str:
            return "auto" if zmq.has("curve") else "disabled"

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            """The cells' output goes to the notebook. These streams carry the kernel's own log,
            which reports the interrupt that is part of every shutdown as an error."""
            silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            await super().start_kernel(**options | silent)
            started(self.provisioner.process)  # type: ignore[union-attr]

    shown = sys.stderr.isatty() and not quiet
    papermill.execute_notebook(
        source,
        result,
        dict(parameters),
        kernel_name="python3",
        kernel_manager_class=OwnKernel,
        execution_timeout=timeout,
        progress_bar=shown,
        stderr_file=sys.stderr if shown else None,
        request_save_on_cell_execute=False,
    )


class Outcome(NamedTuple):
    source: Path
    seconds: float
    failure: str | None


def _attempt(
    source: Path,
    parameters: Mapping[str, object],
    quiet: bool,
    kernels: list[subprocess.Popen[bytes]],
) -> Outcome:
    """Run a lesson for what it saves."""
    from nbclient.exceptions import DeadKernelError
    from papermill.exceptions import PapermillExecutionError

    began, failure = time.monotonic(), None
    with tempfile.TemporaryDirectory() as scratch:
        try:
            result = Path(scratch, source.name)
            run_notebook(source, result, parameters, None, quiet, kernels.append)
        except PapermillExecutionError as error:
            failure = f"{error.ename} in cell {error.exec_count}: {error.evalue}".rstrip(": ")
        except DeadKernelError:
            failure = "its kernel died, which most often means that memory ran out"
        except Exception as error:  # the kernel did not start, or the file is no notebook
            failure = str(error) or type(error).__name__
    return Outcome(source, time.monotonic() - began, failure and " ".join(failure.split()))


def run_lessons(
    sources: list[Path], parameters: Mapping[str, object]
) -> Generator[Outcome, None, None]:
    """Yield each outcome as it comes. Ctrl-C, or closing the iterator, ends the kernels."""
    logging.getLogger("papermill").addHandler(logging.NullHandler())  # it repeats each failure
    os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")  # importing ipykernel 6 would warn
    at_once = min(len(sources), core_count(), _AT_ONCE)
    kernels: list[subprocess.Popen[bytes]] = []
    pool = futures.ThreadPoolExecutor(at_once)
    waiting = {pool.submit(_attempt, path, parameters, at_once > 1, kernels) for path in sources}
    try:
        while waiting:
            done, waiting = futures.wait(waiting, _TICK, futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        while running := [future for future in waiting if not future.done()]:
            for kernel in kernels:  # again and again, since one may just be starting
                kernel.kill()
            futures.wait(running, _TICK)
