"""The columns of a file, before any are chosen."""

from dataclasses import dataclass

import numpy as np

from ..._numbers.precision import Precision


@dataclass(frozen=True)
class Column:
    """`values` is a wide array with one column, or two if complex. It is None for text."""

    name: str | None
    values: np.ndarray | None
    digits: int = 15
    text: tuple[str, ...] = ()  # the cells as written, where `values` may not say all

    def in_precision(self, precision: Precision) -> np.ndarray:
        """The values, read again from their text if the table is finer than this column."""
        assert self.values is not None
        if self.text and precision.digits > self.digits:
            return precision.array(np.array(self.text, dtype=object)).reshape(self.values.shape)
        return precision.array(self.values)

    def label(self, position: int) -> str:
        return f"column {position}" + (f" ({self.name})" if self.name else "")
