"""The explorer of the Standard Map's chaos."""

import math
from collections.abc import Iterator
from typing import Any

import ipywidgets as widgets
import numpy as np

from ..._numbers.points import grid
from ..._scans.chaos import chaos_test
from ..._series.rotation import rotation_number
from ..._systems.catalogue import standard_map
from ..._systems.orbit import orbit
from .explorer import Drawing, Explorer, slider

_PASSES = ((64, 1000, 15), (192, 2000, 15), (192, 10_000, 30))  # pixels a side, n, digits
_TURN = 2 * math.pi


def _kick(x: Any, y: Any) -> Any:
    return np.sin(x + y)


class ChaosMap(Explorer):
    """Slide r, click to follow an orbit, and zoom in on the last click."""

    def __init__(self) -> None:
        buttons = {way: widgets.Button(description=f"zoom {way}") for way in ("in", "out")}
        super().__init__((6.2, 5), True, r=slider("r", 1.4, 0, 4, 0.05), **buttons)
        buttons["in"].on_click(lambda _: self.zoom(4))
        buttons["out"].on_click(lambda _: self.zoom(1 / 4))
        self._window = (0.0, _TURN, 0.0, _TURN)
        self._shown: tuple[Any, int] = (None, 0)  # the view on the screen, and its passes
        self._axes = self.figure.subplots()
        self._image = self._axes.imshow([[0]], cmap="jet", vmin=2, vmax=32, origin="lower")
        (self._dots,) = self._axes.plot([], [], ".", color="white", ms=1.5)
        self._axes.set(xlabel="x", ylabel="y")
        self.figure.colorbar(self._image, label="zeros")
        self._passes: tuple[tuple[int, int, int], ...] = _PASSES[:2]
        self._begin()
        self._passes = _PASSES

    def zoom(self, factor: float) -> None:
        """Magnify about the last click, or else about the middle."""
        left, right, bottom, top = self._window
        width = min(max((right - left) / factor, 1e-6), _TURN)
        middle = self._point or ((left + right) / 2, (bottom + top) / 2)
        x, y = (min(max(m - width / 2, 0), _TURN - width) for m in middle)
        self._window = (x, x + width, y, y + width)
        self.refresh()

    def _stages(self, **values: Any) -> Iterator[Drawing | None]:
        system, window, point = standard_map(values["r"]), self._window, self._point
        view = (values["r"], window)
        state: dict[str, Any] = {"orbit": "Click to follow an orbit.", "dots": np.empty((0, 2))}

        def drawing(zeros: np.ndarray | None = None, done: int = 0) -> Drawing:
            def draw() -> str:
                if zeros is not None:
                    self._image.set(data=zeros.T, extent=window, clim=(2, 32 if done > 2 else 17))
                    self._shown = (view, done)
                self._dots.set_data(*state["dots"].T)
                self._axes.set(xlim=window[:2], ylim=window[2:])
                side, n, digits = _PASSES[self._shown[1] - 1]
                return (
                    f"r = {values['r']:g}, width {window[1] - window[0]:.3g}, {side}² pixels, "
                    f"N = {n}, {digits} digits. {state['orbit']}"
                )

            return draw

        def picture(done: int) -> Iterator[Drawing | None]:
            side, n, digits = _PASSES[done]
            cells, rows = grid([window[:2], window[2:]], side), []
            step = 4 if digits > 15 else 64
            for first in range(0, side, step):
                strip = cells[first : first + step]
                rows.append(
                    chaos_test(system, strip, _kick, n, digits=digits, progress=False).zeros
                )
                yield None
            yield drawing(np.concatenate(rows), done + 1)

        done = self._shown[1] if self._shown[0] == view else 0
        if point:
            points = orbit(system, point, 4000)
            zeros = chaos_test(system, point, _kick, progress=False).zeros
            state["dots"] = np.asarray(points)
            state["orbit"] = f"From ({point[0]:.6g}, {point[1]:.6g}): {zeros:.1f} zeros"
        yield from [drawing()] if done else picture(0)
        if point:
            try:
                verdict = repr(rotation_number(points))[1:-1] if zeros >= 6 else "irregular"
            except ValueError:
                verdict = "too slow to give a rotation number"
            state["orbit"] += f", {verdict}."
            yield drawing()
        for finer in range(max(done, 1), len(self._passes)):
            yield from picture(finer)
