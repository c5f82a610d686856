"""How the result of a scan shows itself: as a picture over its axes, and as a small table."""

import abc
import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .cells import Axis, index_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_TABLE_ROWS = 6
_CLIPPED = 0.5  # percent of the cells at each end, which must not set the colour scale
NO_VALUE_COLOUR = "0.85"  # the grey of cells with no value
ZEROS_COLOURS = "RdYlBu_r"
"""As in the paper, dark blue is chaotic and red has converged. Colour-blind readers can read it."""


def read_entry(entry: int | str, names: Sequence[str]) -> int:
    """The place of one of a result's values, given as that or as its name."""
    if entry in names:
        return names.index(entry)
    if not isinstance(entry, int | np.integer) or not -len(names) <= entry < len(names):
        raise ValueError(
            f"entry must be an index from 0 to {len(names) - 1}, or one of "
            f"{', '.join(map(repr, names))}, not {entry!r}"
        )
    return int(entry)


def with_errors(
    names: Sequence[str], values: ArrayLike, errors: ArrayLike
) -> dict[str, np.ndarray]:
    """A column for each entry on the last axis, and one for its error."""
    values, errors = (np.asarray(x, float).reshape(-1, len(names)) for x in (values, errors))
    columns: dict[str, np.ndarray] = {}
    for j, name in enumerate(names):
        columns |= {name: values[:, j], f"error of {name}": errors[:, j]}
    return columns


class ScanResult(abc.ABC):
    """`axes` holds, for each axis of the scan, the name and values of what changes along it."""

    escaped: np.ndarray
    axes: tuple[Axis, ...]

    @abc.abstractmethod
    def _row(self, cell: tuple[int, ...]) -> dict[str, str]:
        """One cell's results as text, by heading."""

    @abc.abstractmethod
    def _columns(self) -> dict[str, np.ndarray]:
        """Arrays with the shape of the scan, by heading."""

    def to_pandas(self) -> "pd.DataFrame":
        """A float64 table with a row for each cell, indexed by the axes. Needs pandas."""
        import pandas as pd

        axes = self.axes or index_axes(self.escaped.shape or (1,))
        names, values = zip(*axes, strict=True)
        index = pd.MultiIndex.from_product(values, names=names)
        columns = {**self._columns(), "escaped": self.escaped}
        table = {heading: np.ravel(values) for heading, values in columns.items()}
        return pd.DataFrame(table, index if len(axes) > 1 else index.get_level_values(0))

    def _repr_html_(self) -> str:
        shape, size = self.escaped.shape, self.escaped.size
        rows = []
        for flat in np.linspace(0, size - 1, min(size, _TABLE_ROWS)).round().astype(int):
            cell = tuple(map(int, np.unravel_index(flat, shape)))
            where = {a.name: f"{a.values[i]:.6g}" for a, i in zip(self.axes, cell, strict=False)}
            rows.append([*where.items(), *self._row(cell).items()])
        head = "".join(f"<th>{html.escape(heading)}</th>" for heading, _ in rows[0])
        body = ["".join(f"<td>{html.escape(text)}</td>" for _, text in row) for row in rows]
        caption = repr(self)[1:-1] + (f". Here are {len(rows)}." if len(rows) < size else "")
        lines = "".join(f"<tr>{line}</tr>" for line in [head, *body])
        return f"<table><caption>{html.escape(caption)}</caption>{lines}</table>"

    def _draw(
        self,
        data: np.ndarray,
        label: str,
        ax: "Axes | None",
        colours: str = "viridis",
        limits: tuple[float, float] | None = None,
    ) -> "Axes":
        """Dots over one axis, or colours over two, of which the first runs to the right."""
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
        whole = (finite % 1 == 0).all()
        if limits is None:
            limits = np.percentile(finite, [_CLIPPED, 100 - _CLIPPED]) if finite.size else (0, 1)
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
        ax.figure.colorbar(
            mesh, ax=ax, label=label, ticks=MaxNLocator(integer=True) if whole else None
        )
        return ax

    def _draw_zeros(self, zeros: np.ndarray, ceiling: int, ax: "Axes | None") -> "Axes":
        return self._draw(zeros, "zeros", ax, ZEROS_COLOURS, (2, ceiling))
