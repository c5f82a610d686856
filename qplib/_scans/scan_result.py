"""What the results of all scans share: their printed form, their tables and their plots."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._engine.arithmetic.precision import Precision
from .._engine.messages import html_table, printable
from .cells import Axis, index_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MAX_TABLE_ROWS = 6
"""A notebook shows at most this many cells of a result, spread evenly over the scan."""
_OUTLIER_PERCENT = 0.5
"""A colour scale ignores this percentage of the cells at each end of the range of values."""
_MIN_PLOTTED_ZEROS = 2
"""The lower end of the colour scale for zeros, just below the 3 zeros that are typical of chaos."""
NO_VALUE_COLOUR = "0.85"
"""The shade of grey for cells that have no value."""
ZEROS_COLOURS = "RdYlBu_r"
"""The colour map for zeros. As in the paper, dark blue is chaotic and red has converged. The map
is also legible to colour-blind readers."""


class ScanResult(abc.ABC):
    """The base class of the results of scans. A subclass supplies the text and the columns."""

    escaped: np.ndarray
    axes: tuple[Axis, ...]

    @abc.abstractmethod
    def _summary(self) -> str:
        """Return one line that describes the result, for its repr and for its table's caption."""

    @abc.abstractmethod
    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        """Return the results of one cell as text, keyed by the headings of the HTML table."""

    @abc.abstractmethod
    def _columns(self) -> dict[str, np.ndarray]:
        """Return the columns for `to_pandas`, each with one value per cell, keyed by heading."""

    def to_pandas(self) -> pd.DataFrame:
        """Return the results as a pandas table, with one row for each cell of the scan.

        Returns
        -------
        pandas.DataFrame
            The table is indexed by the values of `axes`. It has named columns for the results and
            their errors, rounded to float64, and a boolean column "escaped".

        Raises
        ------
        ImportError
            If pandas, which is optional, is not installed.
        """
        import pandas as pd

        axes = self.axes or index_axes(self.escaped.shape or (1,))
        names, values = zip(*axes, strict=True)
        index = pd.MultiIndex.from_product(values, names=names)
        columns = {**self._columns(), "escaped": self.escaped}
        table = {heading: np.ravel(values) for heading, values in columns.items()}
        return pd.DataFrame(table, index if len(axes) > 1 else index.get_level_values(0))

    def __repr__(self) -> str:
        return printable(f"<{self._summary()}>")

    def _repr_html_(self) -> str:
        shape, size = self.escaped.shape, self.escaped.size
        rows = []
        for index in np.linspace(0, size - 1, min(size, _MAX_TABLE_ROWS)).round().astype(int):
            cell = tuple(map(int, np.unravel_index(index, shape)))
            position = {a.name: f"{a.values[i]:.6g}" for a, i in zip(self.axes, cell, strict=False)}
            results = self._row(cell)
            rows.append([*position.values(), *results.values()])
        caption = self._summary() + (f". Here are {len(rows)}." if len(rows) < size else "")
        return html_table(caption, [*position, *results], rows)

    def _draw(
        self,
        data: np.ndarray,
        label: str,
        ax: Axes | None,
        colours: str = "viridis",
        limits: tuple[float, float] | None = None,
    ) -> Axes:
        """Plot one value per cell: as dots for a scan over one axis, and as colours for two.

        Axes of length 1 are ignored, and the first remaining axis is horizontal. `colours` names
        the colour map, and `limits` gives the ends of its scale.
        """
        import matplotlib.pyplot as plt
        from matplotlib.ticker import MaxNLocator

        axes = [axis for axis in self.axes or index_axes(data.shape) if len(axis.values) > 1]
        data = np.squeeze(data)
        if len(axes) not in (1, 2):
            raise ValueError(
                f"a plot needs a scan over one axis or two, and this one has {len(axes)}. "
                "Draw a slice of its arrays with Matplotlib"
            )
        ax = ax or plt.subplots()[1]
        if len(axes) == 1:
            ax.plot(axes[0].values, data, ".", markersize=2, rasterized=True)
            ax.set(xlabel=axes[0].name, ylabel=label)
            return ax
        finite = data[np.isfinite(data)]
        if limits is None:
            percentiles = [_OUTLIER_PERCENT, 100 - _OUTLIER_PERCENT]
            limits = np.percentile(finite, percentiles) if finite.size else (0, 1)
        mesh = ax.pcolormesh(
            axes[0].values,
            axes[1].values,
            np.clip(data.T, *limits),
            cmap=plt.get_cmap(colours).with_extremes(bad=NO_VALUE_COLOUR),
            vmin=limits[0],
            vmax=limits[1],
            shading="nearest",
            rasterized=True,
        )
        ax.set(xlabel=axes[0].name, ylabel=axes[1].name)
        ticks = MaxNLocator(integer=True) if (finite % 1 == 0).all() else None
        ax.figure.colorbar(mesh, ax=ax, label=label, ticks=ticks)
        return ax

    def _draw_zeros(self, zeros: np.ndarray, digits: int, ax: Axes | None) -> Axes:
        """Plot zeros in the paper's colours, on a scale up to the most that `digits` can give."""
        limits = _MIN_PLOTTED_ZEROS, Precision(digits).max_zeros
        return self._draw(zeros, "zeros", ax, ZEROS_COLOURS, limits)


def columns_with_errors(
    names: Sequence[str], values: ArrayLike, errors: ArrayLike
) -> dict[str, np.ndarray]:
    """Return two float64 columns for each name: its values, and their errors.

    The last axis of `values` and of `errors` runs over the names.
    """
    values, errors = (np.asarray(x, float).reshape(-1, len(names)) for x in (values, errors))
    columns: dict[str, np.ndarray] = {}
    for j, name in enumerate(names):
        columns |= {name: values[:, j], f"error of {name}": errors[:, j]}
    return columns


def read_entry(entry: int | str, names: Sequence[str]) -> int:
    """Return the index into `names` that the user's `entry`, an index or a name, selects."""
    if entry in names:
        return names.index(entry)
    if not isinstance(entry, int | np.integer) or not -len(names) <= entry < len(names):
        raise ValueError(
            f"entry must be an index from 0 to {len(names) - 1}, or one of "
            f"{', '.join(map(repr, names))}, not {entry!r}"
        )
    return int(entry)
