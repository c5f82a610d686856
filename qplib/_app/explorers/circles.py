"""Explorers of invariant circles: their centres, their Fourier series and their tori."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import ipywidgets as widgets
import numpy as np

from ..._engine.tracing.expression import exact, pi
from ..._methods.conjugacy import conjugacy
from ..._methods.continuation import follow
from ..._methods.rotation_number import rotation_number
from ..._spectral.curve import InvariantCurve, read_center
from ..._systems.catalogue import fish, flower, standard_map, three_body
from ..._systems.orbit import orbit
from .explorer import Drawing, Explorer, slider


class Center(Explorer):
    """Click to move the point P, and see the winding number, the lift and the average change."""

    def __init__(self) -> None:
        choice = widgets.ToggleButtons(options=("flower", "fish"))
        super().__init__((8, 3.8), {"curve": choice}, clickable=True)
        self._curves = {"flower": flower(5000), "fish": fish(5000)}
        self._centers = {"flower": (0.5, 1.5), "fish": (7.0, 4.0)}
        self._rho = exact(rotation_number(self._curves["fish"]).value).rational or Fraction(0)
        self._left, self._right = self.figure.subplots(1, 2)
        self._lines = [
            *self._left.plot([], [], "C0", [], [], "kx"),
            *self._right.plot([], [], "C1.", ms=1),
        ]
        self._left.set(xlabel="x", ylabel="y")
        self._right.set(xlabel="θ = nρ mod 1", ylabel="lift of the step (turns)", xlim=(0, 1))
        self._begin()

    def click(self, x: float, y: float) -> None:
        self._centers[self.controls["curve"].value] = (x, y)
        self.refresh()

    def _stages(self, values: Mapping[str, Any]) -> Iterator[Drawing | None]:
        points, place = self._curves[values["curve"]], self._centers[values["curve"]]
        curve, center = InvariantCurve(points, self._rho), read_center(place)
        try:
            winding = curve.winding(points._values, center)
            result = follow(points, points._values, center, winding, 3, 1)
            lift = np.asarray(result.lift)[:, 0]
            text = f"winding number {winding}, and the lift averages to {result.value} mod 1"
        except ValueError as error:
            lift, text = np.empty(0), str(error)

        def draw() -> str:
            self._lines[0].set_data(*np.asarray(points)[curve.order].T)
            self._lines[1].set_data(*np.array([place]).T)
            self._lines[2].set_data(curve.theta[: len(lift)] % 1, lift)
            for axes in (self._left, self._right):
                axes.relim()
                axes.autoscale_view()
            return f"P = ({place[0]:.4g}, {place[1]:.4g}): {text}"

        yield draw


class Circle(Explorer):
    """Move the start (π, y) of a Standard Map orbit outward, until its circle breaks."""

    def __init__(self) -> None:
        super().__init__((8, 3.6), {"y": slider("y", 1.5, 0.1, 2.5, 0.02)})
        left, right = self.figure.subplots(1, 2)
        self._lines = [axes.plot([], [], ".", ms=size)[0] for axes, size in ((left, 1), (right, 2))]
        left.set(xlabel="x", ylabel="y", xlim=(0, 2 * np.pi), ylim=(-np.pi, np.pi))
        right.set(xlabel="k", ylabel="log₁₀ |aₖ|", xlim=(0, 400), ylim=(-32, 0))
        self._begin()

    def _stages(self, values: Mapping[str, Any]) -> Iterator[Drawing | None]:
        points = orbit(standard_map(1), (pi, values["y"]), 30_000)

        def drawing(text: str, sizes: dict[int, float]) -> Drawing:
            def draw() -> str:
                x, y = np.asarray(points[:3000]).T
                self._lines[0].set_data(x, (y + np.pi) % (2 * np.pi) - np.pi)
                self._lines[1].set_data(list(sizes), np.log10(list(sizes.values())))
                return f"From (π, {values['y']:g}): {text}"

            return draw

        yield drawing("measuring…", {})
        try:
            fit = conjugacy(points)
            terms = {k: fit.coefficient(k) for k in range(2, min(fit.resolved, 400) + 1, 2)}
        except ValueError:
            yield drawing(f"the circle has broken, {repr(rotation_number(points))[1:-1]}", {})
            return
        sizes = {k: float(abs(a)) for k, a in terms.items() if abs(a) > a.error}
        text = f"a circle with folded ρ = {fit.rotation.folded}, and |aₖ| ~ exp(−{fit.decay:.2g} k)"
        yield drawing(text, sizes)


class ThreeBody(Explorer):
    """Click the section to launch an asteroid, and see the torus that it winds round."""

    def __init__(self) -> None:
        super().__init__((8.4, 4), {}, clickable=True)
        self._system, self._point = three_body(), (-0.15, 0.0)
        left = self.figure.add_subplot(121, xlabel="q₁", ylabel="p₁")
        for q1 in (-0.24, -0.21, -0.18, -0.13, 0.0, 0.04, 0.08, 0.1):
            left.plot(*np.asarray(orbit(self._system, (q1, 0), 300, 15)).T, ".", color="0.7", ms=1)
        (self._dots,) = left.plot([], [], "C1.", ms=2)
        left.set(xlim=(-0.55, 0.4), ylim=(-3, 3))
        self._right: Any = self.figure.add_subplot(122, projection="3d")
        self._right.set(xlabel="q₁", ylabel="q₂", zlabel="p₁")
        self._right.locator_params(nbins=4)
        self._right.set_box_aspect(None, zoom=0.85)
        (self._path,) = self._right.plot([], [], [], lw=0.3)
        self._begin()

    def _stages(self, values: Mapping[str, Any]) -> Iterator[Drawing | None]:
        point, system = self._point, self._system
        path = np.asarray(system.flow.trajectory(system.full_state(point), 20, 6000))[:, :3]

        def drawing(returns: Any, text: str) -> Drawing:
            def draw() -> str:
                self._dots.set_data(*np.asarray(returns).T)
                self._path.set_data_3d(*path.T)
                self._right.auto_scale_xyz(*path.T, had_data=False)
                return f"From ({point[0]:.4g}, {point[1]:.4g}): {len(returns)} returns, {text}"

            return draw

        yield drawing(orbit(system, point, 100, 15), "measuring…")
        returns = orbit(system, point, 1000, 15)
        yield drawing(returns, repr(rotation_number(returns))[1:-1])
