"""Recognise a column of times or row numbers, and see whether it is even."""

import re
import warnings

import numpy as np

from ..._numbers.precision import floats
from .table import Column

_NAMES = re.compile(
    r"(t|time|timestamp|date|datetime|day|year|epoch|m?jd|n|i|k|no\.?|idx|index|row|sample|step"
    r"|turn|iter|iteration|unnamed: 0)s?([ _(\[/].*)?",
    re.IGNORECASE,
)
_ENOUGH = 8  # rows, before a column that only rises can be no coordinate


def _dates(text: tuple[str, ...]) -> np.ndarray | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # of time zones, which it does apply
            dates = np.array(text, dtype="datetime64[us]")
    except (ValueError, OverflowError):
        return None
    return None if np.isnat(dates).any() else (dates - dates[0]) / np.timedelta64(1, "s")


def times(column: Column, position: int) -> np.ndarray | None:
    """The times that a column holds, or None if it is not a clock."""
    if column.values is None:
        return _dates(column.text)
    values = floats(column.values)[:, 0]
    if column.values.shape[1] > 1 or len(values) < 2 or not (np.abs(values) < 1e300).all():
        return None
    steps = np.diff(values)
    if column.name is not None and (not column.name or _NAMES.fullmatch(column.name)):
        return values if max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.8 else None
    rises = len(values) >= _ENOUGH and ((steps > 0).all() or (steps < 0).all())
    nearly = (
        len(values) > 100 and np.mean(steps == np.median(steps)) > 0.95 and np.median(steps) == 1
    )
    return values if nearly or (rises and (position == 0 or unevenness(values) is None)) else None


def unevenness(values: np.ndarray) -> str | None:
    """Where the step between times changes by more than their printing explains."""
    steps = np.diff(values)
    if not len(steps):
        return None
    usual, head = np.median(steps), values[:200]
    printed = (10.0**-k for k in range(10) if np.allclose(head, head.round(k), 1e-14, 0))
    unit = next(printed, 0.0)
    slack = max(1e-6 * abs(usual), 4 * np.spacing(np.abs(values).max()))
    odd = np.flatnonzero(np.abs(steps - usual) > slack + 1.01 * unit * (unit < 0.2 * abs(usual)))
    if not len(odd):
        return None
    return f"it steps by {steps[odd[0]]:g} into row {odd[0] + 1}, and mostly by {usual:g}"
