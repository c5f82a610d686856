"""The form in which every reader returns a file: a list of columns, called a table.

This module also holds the limit on a file's size, and the helpers with which messages name a
column or quote a line.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._data.points import column_label
from .._engine.arithmetic.precision import Precision, to_float64
from .tokens import FLOAT64_DIGITS

ChosenColumns = list[str | int] | None
"""The names or positions of the coordinates, or None if they are to be chosen automatically."""

MAX_BYTES = 2**31
"""The largest size of a file, and of the data that a compressed file expands to."""
MAX_LISTED_NAMES = 40
"""The largest number of columns or arrays that a message lists."""
_MAX_QUOTED_CHARACTERS = 60


@dataclass(frozen=True, eq=False)
class FileColumn:
    """One column of a file, which holds either numbers or text.

    For numbers, `values` is a full-precision array in the precision `digits`. Its shape is (n, 1)
    for n rows, or (n, 2) for the real and imaginary parts of complex numbers. `text` may hold the
    same numbers as decimal strings, so that they can be converted again in a higher precision.

    For text, `values` is None, and `text` holds the n cells.
    """

    name: str | None
    values: np.ndarray | None
    digits: int = FLOAT64_DIGITS
    text: np.ndarray | None = None
    aliases: tuple[str, ...] = ()  # the column's words in the other rows of the header

    def __len__(self) -> int:
        cells = self.text if self.values is None else self.values
        assert cells is not None
        return len(cells)

    def __getitem__(self, rows: slice | np.ndarray) -> "FileColumn":
        values, text = (None if x is None else x[rows] for x in (self.values, self.text))
        return replace(self, values=values, text=text)

    @property
    def reals(self) -> np.ndarray | None:
        """The n values as float64, or None if the column holds text or complex numbers."""
        if self.values is None or self.values.shape[1] != 1:
            return None
        return to_float64(self.values)[:, 0]

    @property
    def is_integer(self) -> bool:
        """Whether the column is real, and every value other than NaN is an integer up to 1e18."""
        if (reals := self.reals) is None:
            return False
        return not (np.abs(reals - np.rint(reals.clip(-1e18, 1e18))) > 0).any()

    def in_precision(self, precision: Precision) -> np.ndarray:
        """Return the values in `precision`. To gain digits, convert the decimal text again."""
        assert self.values is not None
        if self.text is not None and precision.digits > self.digits:
            return precision.array(self.text)
        return precision.array(self.values)


@dataclass(frozen=True)
class FileContents:
    """The `table` that a reader found in a file, and the columns `chosen` as coordinates.

    `gap_warning` describes blank or commented-out rows that were skipped but may be gaps.
    `qp.load` issues that warning only if the table has no times, since times would show the gaps.
    """

    table: list[FileColumn]
    chosen: ChosenColumns
    gap_warning: str | None = None


def position_of(table: list[FileColumn], wanted: str | int) -> int:
    """Return the position of a column that the user gave by name, by alias or by position."""
    names = [column.name for column in table]
    if isinstance(wanted, str) and names.count(wanted) == 1:
        return names.index(wanted)
    by_alias = [j for j, column in enumerate(table) if wanted in column.aliases]
    if wanted not in names and len(by_alias) == 1:
        return by_alias[0]
    if isinstance(wanted, int | np.integer) and -len(table) <= wanted < len(table):
        return int(wanted) % len(table)
    if wanted in names:
        raise ValueError(f"several columns are named {wanted!r}; choose by position")
    listed = [f"{j} ({name})" if name else str(j) for j, name in enumerate(names)]
    raise ValueError(
        f"it has no column {wanted!r}; the columns are {', '.join(listed[:MAX_LISTED_NAMES])}"
    )


def label(table: list[FileColumn], position: int) -> str:
    """Return the words by which a message names a column, such as "column 1 (x)"."""
    return column_label(position, [column.name for column in table])


def excerpt(text: str) -> str:
    """Return the beginning of a line or cell in quotation marks, for use in a message."""
    return repr(text[:_MAX_QUOTED_CHARACTERS])


def require_size(size: float, what: str) -> None:
    """Check that `size`, in bytes, is within `MAX_BYTES`. `what` begins the error message."""
    if size > MAX_BYTES:
        raise ValueError(f"{what} is past the limit of {MAX_BYTES // 2**30} GiB; split it")
