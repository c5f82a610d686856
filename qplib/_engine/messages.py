"""Warnings that point at the user's line."""

import codecs
import contextvars
import sys
import warnings

from tqdm import tqdm

collected_warnings: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar(
    "notes", default=None
)
"""A list that takes this thread's warnings instead. Python's own filters are not per thread."""


def warn(message: str) -> None:
    """Issue a `UserWarning` from the nearest caller outside qplib."""
    if (notes := collected_warnings.get()) is not None:
        notes.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("qplib."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


_SPELLINGS = {"ρ": "rho", "λ": "lambda", "π": "pi", "±": "+/-", "×": "x", "−": "-", "·": "*"}
SPELL_OUT = "qplib-spell-out"
"""The name of an error handler for `str.encode` and for text streams."""


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(sign, "?") for sign in lacking), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """`text`, with the signs that the standard output lacks spelt out."""
    encoding = getattr(sys.stdout, "encoding", None)
    return text.encode(encoding, SPELL_OUT).decode(encoding) if isinstance(encoding, str) else text


def progress_bar(total: float, label: str, shown: bool = True) -> tqdm:
    """A text bar with the time left. Text, unlike a widget, works in every front end.

    The bar comes last, so a narrow terminal cuts that off and not the time.
    """
    layout = "{desc}: {percentage:3.0f}%, {elapsed} gone, {remaining} left |{bar:20}|"
    options = {"delay": 2, "mininterval": 1, "smoothing": 0.05, "leave": False}
    return tqdm(total=total, desc=label, bar_format=layout, disable=not shown, **options)
