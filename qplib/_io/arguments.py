"""The arguments of `qp.load`, as the readers receive them and as messages quote them."""

from collections.abc import Mapping
from dataclasses import dataclass

from .._engine.messages import on_command_line

Conditions = Mapping[str | int, str | float]
"""The argument `where`: for some columns, the value that a row must have in order to be kept."""
ChosenColumns = list[str | int] | None
"""The names or positions of the coordinates, or None if they are to be chosen automatically."""


@dataclass(frozen=True)
class TextOptions:
    """The arguments that say how a text table is written. None means that the reader detects it."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    skip: int
    missing_words: frozenset[str]  # the user's own words for a missing value, in lower case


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
