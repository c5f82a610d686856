"""Warnings that point at the user's line."""

import contextvars
import sys
import warnings

listener: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("notes", default=None)
"""A list that takes this thread's warnings instead. Python's own filters are not per thread."""


def warn(message: str) -> None:
    """Issue a `UserWarning` from the nearest caller outside qplib."""
    if (notes := listener.get()) is not None:
        notes.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("qplib."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
