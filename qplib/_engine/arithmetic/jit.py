"""Compile with Numba, with the same options everywhere."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload, register_jitable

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
            return pair if isinstance(first, numba.types.Complex | PairVector) else single

        return function

    return register


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL and is cached across processes."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(Exception):  # a Numba with other internals loses only the cache
        from .cache import CheckedCache

        compiled._cache = CheckedCache(function)
    return compiled
