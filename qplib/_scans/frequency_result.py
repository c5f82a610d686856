"""The result of `frequency_map` and of `tunes`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._numbers.precision import Precision, whole_number
from .._numbers.printing import printable
from .._numbers.result import Numbers
from .cells import Axis
from .driver import Arrays
from .picture import ScanResult, read_entry, with_errors
from .relations import lowest_orders

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class FrequencyMap(ScanResult):
    """Frequencies in turns a step. Each array has the shape of the scan.

    - `values`, `errors`: with one more axis, whose entries are named in `names`.
      `np.asarray(values)` is float64, and a full index gives the `mpf`.
    - `zeros`: −log10 of the largest difference between the two halves' frequencies.
    - `escaped`: whether the orbit was lost. Its numbers are then NaN.
    """

    values: Numbers
    errors: np.ndarray
    zeros: np.ndarray
    escaped: np.ndarray
    names: tuple[str, ...]
    axes: tuple[Axis, ...]

    @classmethod
    def of(
        cls, results: Arrays, precision: Precision, names: list[str], axes: tuple[Axis, ...]
    ) -> "FrequencyMap":
        shape = tuple(len(axis.values) for axis in axes)
        values, errors = (results[name].reshape(*shape, -1) for name in ("values", "errors"))
        zeros = -np.log10(np.fmax.reduce(results["gaps"], axis=1)).reshape(shape)
        numbers, escaped = Numbers(values, precision.digits, errors), results["escaped"]
        return cls(numbers, errors, np.asarray(zeros), escaped.reshape(shape), tuple(names), axes)

    def resonance(self, most: int = 50) -> np.ndarray:
        """The lowest order Σ|k| for which k·values is a whole number within the errors, or 0.

        For a single frequency that is locked to p/q, it is q. It is 0 if there is no relation
        up to the order `most`, or if the errors are too wide to tell one from chance.
        """
        width = len(self.names)
        table = np.asarray(self.values).reshape(-1, width), self.errors.reshape(-1, width)
        return lowest_orders(*table, whole_number(most, "most", 1)).reshape(self.escaped.shape)

    def __repr__(self) -> str:
        if self.escaped.size == 1:
            row = self._row((0,) * self.escaped.ndim)
            listed = ", ".join(f"{name}: {text}" for name, text in row.items())
            return printable(f"<frequencies {listed}>")
        return printable(
            f"<frequencies of {', '.join(self.names)} for {self.escaped.size} orbits: "
            f"{self.escaped.sum()} escaped>"
        )

    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        if self.escaped[cell]:
            return dict.fromkeys([*self.names, "zeros"], "escaped")
        row = {name: self.values[*cell, j].with_error() for j, name in enumerate(self.names)}
        return row | {"zeros": f"{self.zeros[cell]:.1f}"}

    def _columns(self) -> dict[str, np.ndarray]:
        names = [f"frequency of {name}" for name in self.names]
        return with_errors(names, self.values, self.errors) | {"zeros": self.zeros}

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        show: Literal["values", "zeros", "resonance"] = "values",
        entry: int | str = 0,
    ) -> "Axes":
        """Draw the frequency that `entry` picks, or what `show` names, over the scan's axes."""
        if show == "zeros":
            return self._draw_zeros(self.zeros, Precision(self.values._digits).ceiling, ax)
        if show == "resonance":
            orders = self.resonance()
            return self._draw(np.where(orders, orders, np.nan), "order of resonance", ax)
        if show != "values":
            raise ValueError(f"show must be 'values', 'zeros' or 'resonance', not {show!r}")
        entry = read_entry(entry, self.names)
        label = f"frequency of {self.names[entry]} (turns a step)"
        return self._draw(np.asarray(self.values)[..., entry], label, ax)
