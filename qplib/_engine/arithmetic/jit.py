"""The decorators that compile qplib's code with Numba, with the same options everywhere.

A `kernel` is a compiled function that Python calls. The functions that a kernel calls are marked
`inlined`, `called` or `specialised`. They remain ordinary Python functions too, which lets the same
source run in the interpreter on MPFR numbers.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload, register_jitable

from .vectors import DoubleDoubleVector, Function

# Division by zero gives inf or NaN as in NumPy, and compiled code cannot allocate arrays. The
# option fastmath must stay off, since it would optimise away the error terms of double-doubles.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_INLINE_OPTIONS: Any = {**_OPTIONS, "forceinline": True}

inlined = register_jitable(**_INLINE_OPTIONS)
"""Mark a function that kernels may call. Its code is copied into each compiled caller."""

called = register_jitable(**_OPTIONS)
"""Mark a function that kernels may call, and that is too long to be copied into each caller."""

intrinsic: Any = numba.extending.intrinsic
"""Define a function by the LLVM code that it generates. Callers omit its first argument."""


def specialised(
    for_float64: Callable[..., object], for_double_double: Callable[..., object]
) -> Callable[[Function], Function]:
    """Return a decorator that gives a function one compiled implementation for each precision.

    The type of the first argument, which may be a scalar or a SIMD vector, selects the
    implementation. The decorated body itself runs only in the interpreter, on MPFR numbers.
    """

    def register(function: Function) -> Function:
        @overload(function, jit_options=_INLINE_OPTIONS, strict=False)
        def choose(*argument_types: numba.types.Type) -> Callable[..., object]:
            first = getattr(argument_types[0], "dtype", argument_types[0])
            is_double_double = isinstance(first, numba.types.Complex | DoubleDoubleVector)
            return for_double_double if is_double_double else for_float64

        return function

    return register


def kernel(function: Callable[..., object]) -> numba.core.dispatcher.Dispatcher:
    """Compile a function for calls from Python. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # The cache uses Numba's internals. If they have changed, the kernel works without a cache.
    with contextlib.suppress(Exception):
        from .cache import CheckedCache

        compiled._cache = CheckedCache(function)
    return compiled
