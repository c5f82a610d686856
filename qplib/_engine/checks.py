"""Checks of the arguments that many public functions share: counts, and sizes in memory."""

import math
import numbers
from typing import Any

from .machine import memory


def read_integer(value: Any, name: str, least: float = -math.inf) -> int:
    """`value` as an int of at least `least`; 1e6 is accepted."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if not math.isfinite(value) or value != math.floor(value) or value < least:
        bound = f" of at least {least}" if least > -math.inf else ""
        raise ValueError(f"{name} must be a whole number{bound}, not {value}")
    return int(math.floor(value))


class TooLargeError(ValueError, MemoryError):
    """A request needs more memory than the machine has."""


def require_memory(size: float, what: str) -> None:
    """Refuse at once what would take `size` bytes and cannot fit."""
    room = memory()
    if size > 0.8 * room:
        raise TooLargeError(
            f"{what} would need {size / 1e9:.3g} GB of memory, and this machine allows "
            f"{room / 1e9:.3g} GB. Ask for fewer, or work in pieces"
        )
