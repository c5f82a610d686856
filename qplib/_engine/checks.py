"""Checks that many public functions share: of integer arguments, and of the memory required."""

import math
import numbers

from .machine import memory_limit

_MAX_MEMORY_FRACTION = 0.8
"""The largest fraction of the memory limit that one request may need. The rest is a margin for
Python and for other programs."""


def read_integer(value: object, name: str, least: float = -math.inf) -> int:
    """Return the argument `name` as an int, checking that it is at least `least`.

    A float with an integer value, such as 1e6, is accepted.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if not math.isfinite(value) or value != math.floor(value) or value < least:
        bound = f" of at least {least}" if least > -math.inf else ""
        raise ValueError(f"{name} must be an integer{bound}, not {value}")
    return int(math.floor(value))


class TooLargeError(ValueError, MemoryError):
    """A request needs more memory than the process may use."""


def require_memory(size: float, what: str) -> None:
    """Raise a `TooLargeError` if `size` bytes would not fit. `what` describes the request."""
    limit = memory_limit()
    if size > _MAX_MEMORY_FRACTION * limit:
        raise TooLargeError(
            f"{what} would need {size / 1e9:.3g} GB of memory, and this machine allows "
            f"{limit / 1e9:.3g} GB. Ask for fewer, or work in pieces"
        )
