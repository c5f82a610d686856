"""What this computer has to offer: its memory, and a fused multiply-add."""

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

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Where Linux's control groups, of version 2 or 1, limit this process or a group above it."""
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            group = PurePosixPath(path.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    yield _GROUPS / folder / "memory.max"
                elif "memory" in controllers.split(","):
                    yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"


@functools.cache
def memory() -> int:
    """The bytes that this process may use: the machine's, or a container's or a job's limit."""
    limits = [psutil.virtual_memory().total]
    for path in _limit_files():
        with contextlib.suppress(OSError, ValueError):  # no limit is no file, or the word "max"
            limits.append(int(path.read_bytes()))
    return min(limits)


def warn_without_fma() -> None:
    """The C library's `fma` stands in, with the same results. Every 64-bit ARM has its own."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return
    with contextlib.suppress(RuntimeError):  # LLVM could not tell
        if not llvmlite.binding.get_host_cpu_features().get("fma"):
            warnings.warn(
                "this processor has no fused multiply-add (FMA), so qplib's results are the same "
                "but may take 100 times as long. In a virtual machine or an emulator, let it use "
                "the real processor's instructions, or use a native Python",
                stacklevel=3,
            )


_controller = functools.cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's: the first thread in sets it, and the last lifts it."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()
