"""The arguments of `qp.load` as the readers receive them, and as messages name them.

Many messages recommend an argument. A Python user should see `skip=1`, whereas a user of
`qplib analyze` should see `--skip 1`. So a message gets that part of its text from `argument`,
which writes the form that suits the caller. The rest of the message is the same for both.
"""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass

Conditions = Mapping[str | int, str | float]
"""The argument `where`: for some columns, the value that a row must have in order to be kept."""
ChosenColumns = list[str | int] | None
"""The names or positions of the coordinates, or None if they are to be chosen automatically."""

on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)
"""Whether messages name command-line flags in place of keyword arguments."""


@dataclass(frozen=True)
class TextOptions:
    """The arguments that say how a text table is written. None means that the reader detects it."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    skip: int
    missing_words: frozenset[str]  # the user's own words for a missing value, in lower case


def argument(name: str, value: str | float | None = None) -> str:
    """Return an argument as the user would type it: `skip` or `skip=1`; `--skip` or `--skip 1`."""
    if not on_command_line.get():
        return name if value is None else f"{name}={value!r}"
    if value is None:
        return f"--{name}"
    return f"--{name} none" if value is False else f"--{name} {value!r}"


def where_argument(conditions: list[tuple[str | int, str | float]]) -> str:
    """Return pairs of a column and a value in the form `where={'id': 1}` or `--where id=1`."""
    if not on_command_line.get():
        entries = (f"{column!r}: {literal(value)}" for column, value in conditions)
        return f"where={{{', '.join(entries)}}}"
    words = (
        f"{column}={value if isinstance(value, str) else literal(value)}"
        for column, value in conditions
    )
    return "--where " + " ".join(f'"{word}"' if " " in word else word for word in words)


def literal(value: str | float) -> str:
    """Return the value of a cell as a user would type it in Python, such as 1 for 1.0."""
    return repr(value).removesuffix(".0")
