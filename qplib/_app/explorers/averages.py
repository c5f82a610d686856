"""Explorers of weights, and of the embedding that averages give."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64, to_float64
from ..._engine.tape.phases import phases
from ..._engine.tape.tape import compute
from ..._engine.tracing.expression import pi
from ..._methods.average import weighted_mean
from ..._spectral.weights import read_exponent, weights
from .explorer import Drawing, Explorer, slider


class Weights(Explorer):
    """Move p, N and ρ, and watch the average of cos 2πθ + cos 6πθ along θ = nρ approach 0."""

    def __init__(self) -> None:
        super().__init__(
            (8, 3.2),
            {
                "p": slider("p", 1, 0, 3, 0.25),
                "length": slider("log₁₀ N", 4, 2, 4.5, 0.25),
                "rho": slider("ρ", 0.61803, 0, 1, 0.00001),
            },
        )
        left, self._right = self.figure.subplots(1, 2, width_ratios=(1, 2))
        left.set(xlabel="t = n/N", ylabel="weight", xlim=(0, 1), ylim=(0, 1.05))
        self._right.set(xscale="log", yscale="log", xlim=(10, 4e4), ylim=(1e-35, 10))
        self._right.set(xlabel="N", ylabel="error")
        self._right.minorticks_off()
        (self._shape,) = left.plot([], [], "C1")
        self._curves = [self._right.plot([], [], ".-", label=s)[0] for s in ("plain", "weighted")]
        self._right.legend(loc="lower left")
        self._begin()

    def _stages(self, values: Mapping[str, Any]) -> Iterator[Drawing | None]:
        p, n, rho = read_exponent(values["p"]), round(10 ** values["length"]), values["rho"]
        theta = phases(rho, np.arange(n), DOUBLE_DOUBLE)
        series = compute(lambda t: np.cos(2 * pi * t) + np.cos(6 * pi * t), DOUBLE_DOUBLE, theta)
        sizes = np.geomspace(10, n, 24).round().astype(int)
        errors = [
            [
                abs(to_float64(weighted_mean(series[:k], exponent, DOUBLE_DOUBLE))[0]) + 1e-34
                for k in sizes
            ]
            for exponent in (read_exponent(0), p)
        ]

        def draw() -> str:
            self._shape.set_data(np.arange(200) / 200, weights(200, p, FLOAT64, 0, 200))
            for curve, error in zip(self._curves, errors, strict=True):
                curve.set_data(sizes, error)
            plain, weighted = (math.floor(-math.log10(error[-1])) for error in errors)
            return (
                f"ρ = {rho:g}, N = {n}: the plain average has {max(plain, 0)} zeros, "
                f"and p = {values['p']:g} has {max(weighted, 0)}"
            )

        yield draw


class Embedding(Explorer):
    """Turn a cloud of three averages. `regular` marks the red points."""

    def __init__(
        self, averages: ArrayLike, regular: ArrayLike, labels: tuple[str, str, str]
    ) -> None:
        super().__init__(
            (6, 4.8),
            {
                "azimuth": slider("azimuth", 30, -180, 180, 10),
                "elevation": slider("elevation", 20, -90, 90, 10),
            },
        )
        cloud, red = np.asarray(averages).reshape(-1, 3), np.ravel(regular)
        self._axes: Any = self.figure.add_subplot(projection="3d")
        for chosen, colour in ((~red, "navy"), (red, "red")):
            points = cloud[chosen]
            self._axes.plot(*points[:: len(points) // 6000 + 1].T, ".", color=colour, ms=1.5)
        self._axes.set(xlabel=labels[0], ylabel=labels[1], zlabel=labels[2])
        self._axes.locator_params(nbins=4)
        self._axes.set_box_aspect(None, zoom=0.85)
        self._begin()

    def _stages(self, values: Mapping[str, Any]) -> Iterator[Drawing | None]:
        def draw() -> str:
            self._axes.view_init(values["elevation"], values["azimuth"])
            return f"azimuth {values['azimuth']:g}°, elevation {values['elevation']:g}°"

        yield draw
