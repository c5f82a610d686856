"""Run notebooks with papermill, each in its own Jupyter kernel, and collect their failures."""

import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Mapping
from concurrent import futures
from pathlib import Path
from subprocess import DEVNULL, Popen
from typing import NamedTuple

from .._scans.executors import core_count

# Two lessons run at a time, so that while one iterates a single orbit on one core, a scan in the
# other can use the remaining cores.
_MAX_CONCURRENT_LESSONS = 2

# The longest single wait for a lesson. On Windows, Ctrl-C takes effect only between waits.
_POLL_SECONDS = 0.2


def run_notebook(
    source: Path,
    result: Path,
    parameters: Mapping[str, object],
    timeout: int | None,
    quiet: bool = False,
    on_start: Callable[[Popen[bytes]], object] = lambda process: None,
) -> None:
    """Run the notebook `source` with these parameters, and save the executed copy as `result`.

    The kernel runs on the current Python interpreter, whichever kernels are installed. `timeout`
    is the limit for each cell, in seconds. Progress is shown on a terminal, unless `quiet` is set.
    `on_start` is called with the kernel's process, so that the caller can kill it.
    """
    import papermill
    import zmq
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class CurrentPythonKernel(AsyncKernelManager):
        def _kernel_spec_manager_default(self) -> KernelSpecManager:
            # With no folders to search, "python3" resolves to this interpreter's ipykernel.
            return KernelSpecManager(kernel_dirs=[])

        def _transport_encryption_default(self) -> str:
            return "auto" if zmq.has("curve") else "disabled"

        async def start_kernel(self, **options: object) -> None:  # type: ignore[override]
            # Discard the kernel's own log, which reports as an error the interrupt that is part
            # of every shutdown. The output of the cells still goes to the notebook.
            await super().start_kernel(**options | {"stdout": DEVNULL, "stderr": DEVNULL})
            on_start(self.provisioner.process)  # type: ignore[union-attr]

    show_progress = sys.stderr.isatty() and not quiet
    papermill.execute_notebook(
        source,
        result,
        dict(parameters),
        kernel_name="python3",
        kernel_manager_class=CurrentPythonKernel,
        execution_timeout=timeout,
        progress_bar=show_progress,
        stderr_file=sys.stderr if show_progress else None,
        request_save_on_cell_execute=False,
    )


class LessonOutcome(NamedTuple):
    """How long a lesson ran, and why it failed (in one line), or None if it succeeded."""

    source: Path
    seconds: float
    failure: str | None


def _run_lesson(
    source: Path, parameters: Mapping[str, object], quiet: bool, kernels: list[Popen[bytes]]
) -> LessonOutcome:
    """Run a lesson, and add its kernel's process to `kernels`. The executed copy is discarded."""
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
        except Exception as error:  # the kernel did not start, or the file is not a notebook
            failure = str(error) or type(error).__name__
    return LessonOutcome(source, time.monotonic() - began, failure and " ".join(failure.split()))


def run_lessons(
    sources: list[Path], parameters: Mapping[str, object]
) -> Generator[LessonOutcome, None, None]:
    """Run lessons concurrently, and yield the outcome of each as it finishes.

    Ctrl-C, or closing the generator, kills the kernels that are still running.
    """
    # Without a handler, papermill's log would print each failure a second time.
    logging.getLogger("papermill").addHandler(logging.NullHandler())
    # Without this variable, the debugger in ipykernel 6 prints a warning when it is imported.
    os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")
    workers = min(len(sources), core_count(), _MAX_CONCURRENT_LESSONS)
    kernels: list[Popen[bytes]] = []
    pool = futures.ThreadPoolExecutor(workers)
    waiting = {pool.submit(_run_lesson, path, parameters, workers > 1, kernels) for path in sources}
    try:
        while waiting:
            done, waiting = futures.wait(waiting, _POLL_SECONDS, futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        while running := [future for future in waiting if not future.done()]:
            # Kill the kernels on every pass, because a thread may only just have started one.
            for kernel in kernels:
                kernel.kill()
            futures.wait(running, _POLL_SECONDS)
