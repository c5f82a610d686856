"""The columns of a file, before any are chosen."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.points import column_label
from .._engine.arithmetic.precision import Precision, to_float64

MAX_BYTES = 2**31
"""The most that a file may hold, or a compressed one expand to."""


def require_size(size: float, what: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{what} is past the limit of {MAX_BYTES // 2**30} GiB; split it")


@dataclass(frozen=True, eq=False)
class Column:
    """`values` is a wide array with one column, or two if complex. It is None for text."""

    name: str | None
    values: np.ndarray | None
    digits: int = 15
    text: np.ndarray | None = None  # the cells as written, where `values` may not say all
    other_names: tuple[str, ...] = ()  # by which it may be chosen too

    def __len__(self) -> int:
        cells = self.text if self.values is None else self.values
        assert cells is not None
        return len(cells)

    def __getitem__(self, rows: slice | np.ndarray) -> "Column":
        values, text = (None if x is None else x[rows] for x in (self.values, self.text))
        return replace(self, values=values, text=text)

    @property
    def reals(self) -> np.ndarray | None:
        """The float64 values, if they are real numbers."""
        real = self.values is not None and self.values.shape[1] == 1
        return to_float64(self.values)[:, 0] if self.values is not None and real else None

    @property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers, and perhaps some that are missing."""
        reals = self.reals
        return (
            reals is not None and not (np.abs(reals - np.rint(reals.clip(-1e18, 1e18))) > 0).any()
        )

    def in_precision(self, precision: Precision) -> np.ndarray:
        """The values, read again from their text if the table is finer than this column."""
        assert self.values is not None
        if self.text is not None and precision.digits > self.digits:
            return precision.array(self.text)
        return precision.array(self.values)


def label(table: list[Column], position: int) -> str:
    return column_label(position, [column.name for column in table])


def position_of(table: list[Column], wanted: str | int) -> int:
    names = [column.name for column in table]
    if isinstance(wanted, str) and names.count(wanted) == 1:
        return names.index(wanted)
    others = [j for j, column in enumerate(table) if wanted in column.other_names]
    if wanted not in names and len(others) == 1:
        return others[0]
    if isinstance(wanted, int | np.integer) and -len(table) <= wanted < len(table):
        return int(wanted) % len(table)
    if wanted in names:
        raise ValueError(f"several columns are named {wanted!r}; choose by position")
    listed = ", ".join(f"{j} ({name})" if name else str(j) for j, name in enumerate(names[:40]))
    raise ValueError(f"it has no column {wanted!r}; the columns are {listed}")
