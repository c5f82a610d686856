"""The resources of this computer: its memory limit, its instruction set, and its BLAS threads."""

import contextlib
import functools
import platform
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import llvmlite.binding
import psutil
from threadpoolctl import ThreadpoolController

_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Yield the files in which Linux control groups (cgroups) may limit this process's memory.

    Containers and job schedulers set such limits, on the process's own group or on an ancestor.
    """
    with contextlib.suppress(OSError, ValueError):
        for line in _CGROUP_MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            group = PurePosixPath(path.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:  # cgroup version 2
                    yield _CGROUP_ROOT / folder / "memory.max"
                elif "memory" in controllers.split(","):  # cgroup version 1
                    yield _CGROUP_ROOT / "memory" / folder / "memory.limit_in_bytes"


@functools.cache
def memory_limit() -> int:
    """Return the bytes that this process may use: the physical memory, or a lower cgroup limit."""
    limits = [psutil.virtual_memory().total]
    for path in _limit_files():
        # If a group has no limit, its file is absent or holds the word "max".
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_bytes()))
    return min(limits)


def warn_without_fma() -> None:
    """Warn if an x86 processor has no fused multiply-add (FMA) instruction.

    The kernels then call the C library's `fma`, which gives the same results far more slowly. Every
    64-bit ARM processor has the instruction, so only x86 is checked.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return
    with contextlib.suppress(RuntimeError):  # LLVM could not detect the processor's features
        if not llvmlite.binding.get_host_cpu_features().get("fma"):
            warnings.warn(
                "this processor has no fused multiply-add (FMA), so qplib's results are the same "
                "but may take 100 times as long. In a virtual machine or an emulator, let it use "
                "the real processor's instructions, or use a native Python",
                stacklevel=3,
            )


_controller = functools.cache(ThreadpoolController)
_lock = threading.Lock()
_blas_limits: list[Any] = []
"""One entry for each active use of `one_blas_thread`. The first entry is the object that restores
the original number of threads, and the others are None."""


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the BLAS library, which does NumPy's linear algebra, to one thread within this block.

    The limit applies to the whole process. If several Python threads use the block at once, the
    first to enter sets the limit, and the last to leave removes it.
    """
    with _lock:
        _blas_limits.append(
            None if _blas_limits else _controller().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _lock:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()
