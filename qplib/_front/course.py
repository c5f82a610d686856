"""Find, run and hand out the notebooks."""

import itertools
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

from .._engine.chunks import core_count
from .ledger import write_ledger

LONG = "11_how_far_to_trust_the_test"
"""At the paper's size this lesson takes most of an hour, so it has its own command."""
_AT_ONCE = 2  # lessons: while one follows a single orbit, a scan of the other fills the cores
_PACKAGE = Path(__file__).parent.parent


def shipped(name: str) -> Path:
    """`notebooks` or `figures`: inside an installed wheel, or beside the package in a checkout."""
    inside = _PACKAGE / "_course" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def lessons() -> list[Path]:
    return sorted(shipped("notebooks").glob("[0-9]*.ipynb"))


def run_notebook(
    source: Path, result: Path, parameters: dict[str, Any], timeout: int | None, quiet: bool = False
) -> None:
    """Run a notebook through papermill, on this very Python whatever kernels are installed."""
    import papermill
    import zmq
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class OwnKernel(AsyncKernelManager):
        def _kernel_spec_manager_default(self) -> KernelSpecManager:
            return KernelSpecManager(kernel_dirs=[])

        def _transport_encryption_default(self) -> str:
            return "auto" if zmq.has("curve") else "disabled"

    shown = sys.stderr.isatty() and not quiet
    papermill.execute_notebook(
        source,
        result,
        parameters,
        kernel_name="python3",
        kernel_manager_class=OwnKernel,
        execution_timeout=timeout,
        progress_bar=shown,
        stderr_file=sys.stderr if shown else None,
        request_save_on_cell_execute=False,
    )


def _run_lesson(source: Path, parameters: dict[str, Any], quiet: bool) -> str:
    """Run a lesson for what it saves, and tell how long it took."""
    from papermill.exceptions import PapermillExecutionError

    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            run_notebook(source, Path(scratch, source.name), parameters, None, quiet)
        except PapermillExecutionError as error:
            raise ValueError(f"{source.name} failed: {error.ename}: {error.evalue}") from None
    return f"{source.name}: {time.monotonic() - began:.0f} s"


def _run_lessons(sources: list[Path], parameters: dict[str, Any]) -> Iterator[str]:
    """Each has a process, which Ctrl-C reaches. None waits in a queue, so none starts after it."""
    if min(len(sources), core_count()) == 1:
        yield from (_run_lesson(source, parameters, quiet=False) for source in sources)
        return
    yield f"Running {len(sources)} lessons, {_AT_ONCE} at a time."
    waiting, running = iter(sources), set[futures.Future[str]]()
    with futures.ProcessPoolExecutor(_AT_ONCE, multiprocessing.get_context("spawn")) as pool:
        while True:
            for source in itertools.islice(waiting, _AT_ONCE - len(running)):
                running.add(pool.submit(_run_lesson, source, parameters, quiet=True))
            if not running:
                return
            done, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)


def make_figures(sources: list[Path], size: str, out: Path | None, **parameters: Any) -> None:
    """Run lessons, which save their figures and claims in `out`, and rebuild the ledger there."""
    out = (out or Path("figures" if size == "paper" else "figures-quick")).resolve()
    out.mkdir(parents=True, exist_ok=True)
    for line in _run_lessons(sources, {"size": size, "out": str(out), **parameters}):
        print(line, flush=True)
    write_ledger(out)
    print(f"The figures are in {out}")


def lay_copy(folder: Path) -> Path:
    """Copy the lessons and their pictures into `folder`, leaving alone what is there already."""
    for source in [*lessons(), *shipped("figures").glob("*.png"), *shipped("figures").glob("*.md")]:
        target = folder / source.parent.name / source.name
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    return folder


def open_lab(folder: Path | None, options: list[str]) -> int:
    """Open JupyterLab on the checkout, if we are in it, or else on a working copy."""
    here = Path.cwd()
    checkout = (here / "qplib").is_dir() and (here / "notebooks" / lessons()[0].name).exists()
    root = here if checkout and not folder else lay_copy((folder or Path("qplib-course")).resolve())
    print(f"The lessons are in {root / 'notebooks'}", flush=True)
    first = f"--LabApp.default_url=/lab/tree/notebooks/{lessons()[0].name}"
    return subprocess.call([sys.executable, "-m", "jupyterlab", first, *options], cwd=root)
