"""Compile with Numba, and keep the machine code in a cache that cannot do harm.

Numba's own cache returns stale code when a callee in another file changes, and trusts
damaged files. This one is keyed by all the compiled sources and checks what it loads.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize
from numba.extending import overload, register_jitable

from .files import write_atomically
from .vectors import PairVector

# No fastmath: it would optimise the error terms of double-double arithmetic away.
_OPTIONS: Any = {"error_model": "numpy", "_nrt": False}
_INLINED: Any = {**_OPTIONS, "forceinline": True}

inlined = register_jitable(**_INLINED)
"""Plain Python when called from Python, and inlined when called from a kernel."""

called = register_jitable(**_OPTIONS)
"""Like `inlined`, for code too long to copy into each caller."""

intrinsic: Any = numba.extending.intrinsic
"""Defines a function by the LLVM code that it stands for. Callers omit its first argument."""


def specialised(single: Callable[..., Any], pair: Callable[..., Any]) -> Callable[..., Any]:
    """Give a function two compiled forms, chosen by the type of its first argument.

    `single` serves float64 and `pair` double-double, alone or in lanes. The decorated body
    serves MPFR.
    """

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        @overload(function, jit_options=_INLINED, strict=False)
        def choose(*args: Any) -> Callable[..., Any]:
            first = getattr(args[0], "dtype", args[0])
            form = pair if isinstance(first, numba.types.Complex | PairVector) else single
            return getattr(form, "py_func", form)

        return function

    return register


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    return Path(os.environ.get("QPLIB_CACHE_DIR") or platformdirs.user_cache_dir("qplib"))


@functools.cache
def _source_hash() -> str:
    package = Path(__file__).parent.parent
    sources = sorted([*package.glob("_numbers/*.py"), *package.glob("_engine/*.py")])
    texts = (path.read_bytes() for path in sources)
    compiled = (text for text in texts if b"jit import" in text or b"from numba" in text)
    return hashlib.sha256(b"".join(compiled)).hexdigest()


class _CheckedCache(caching.NullCache):
    """One file for each signature: a SHA-256 digest, then the compiled function."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, context: Any) -> Path:
        processor = context.codegen().magic_tuple()
        key = repr((_source_hash(), str(signature), processor, numba.__version__, sys.version))
        return cache_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            content = self._path(sig, target_context).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(content[32:]))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        payload = serialize.dumps(cres._reduce())
        path = self._path(cres.signature.args, cres.target_context)
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            write_atomically(path, hashlib.sha256(payload).digest() + payload)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL and is cached across processes."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = _CheckedCache(function.__name__)
    return compiled
