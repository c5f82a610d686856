"""Two explorers of weighted averages: their convergence, and the embedding that they give."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64, to_float64
from ..._engine.tape.phases import phases
from ..._engine.tape.tape import compute
from ..._engine.tracing.expression import pi
from ..._methods.average import weighted_mean
from ..._spectral.weights import read_exponent, weights
from .explorer import Explorer, Settings, Stages, add_3d_axes, slider

_ERROR_FLOOR = 1e-34  # This is added to each error, so that an exact 0 shows on a logarithmic axis.
_MAX_DOTS = 6000  # `Embedding` draws at most this many points of each colour, for speed.


class Weights(Explorer):
    """Explore how a weighted Birkhoff average converges, depending on p, N and ρ.

    The series is cos 2πθ + cos 6πθ at θ = nρ, whose true average is 0 for an irrational ρ. The
    left panel shows the weights. The right panel shows the errors of the plain and the weighted
    average against the number of points, computed in 30 digits.

    Attributes
    ----------
    controls : dict of str to widget
        Three sliders: "p", the exponent of the weights, from 0 to 3; "length", which is log₁₀ N,
        from 2 to 4.5; and "rho", the rotation number ρ, from 0 to 1. Setting a slider's `value`
        acts like moving it.
    message : str
        The text under the picture. It gives the number of zeros (−log₁₀ of the error, rounded
        down) of both averages over N points.
    figure : matplotlib.figure.Figure
        The two panels.

    Methods
    -------
    click
        Only refresh the picture, since this explorer takes no clicks.
    refresh
        Update the picture from the controls.
    wait
        Wait until the picture has been computed.

    See Also
    --------
    qplib.average : The weighted Birkhoff average of any series.

    Notes
    -----
    Point n of N has the weight w(t) = exp(−[t(1 − t)]^(−p)) at t = n/N, drawn scaled to a maximum
    of 1. With p = 0 the weights are all equal, which gives the plain average.

    Examples
    --------
    Near ρ = 1/3 the second cosine hardly changes from step to step, so no weights can cancel it.

    >>> from qplib import explore
    >>> explorer = explore.Weights()
    >>> explorer.controls["rho"].value = 0.33333
    >>> explorer.wait()
    >>> explorer.message
    'ρ = 0.33333, N = 10000: the plain average has 0 zeros, and p = 1 has 0'
    """

    def __init__(self) -> None:
        controls = {
            "p": slider("p", 1, 0, 3, 0.25),
            "length": slider("log₁₀ N", 4, 2, 4.5, 0.25),
            "rho": slider("ρ", 0.61803, 0, 1, 0.00001),
        }
        super().__init__((8, 3.2), controls)
        left, right = self.figure.subplots(1, 2, width_ratios=(1, 2))
        left.set(xlabel="t = n/N", ylabel="weight", xlim=(0, 1), ylim=(0, 1.05))
        right.set(xscale="log", yscale="log", xlim=(10, 4e4), ylim=(1e-35, 10))
        right.set(xlabel="N", ylabel="error")
        right.minorticks_off()
        (self._weight_curve,) = left.plot([], [], "C1")
        self._error_curves = [right.plot([], [], ".-", label=s)[0] for s in ("plain", "weighted")]
        right.legend(loc="lower left")
        self._draw_first_picture()

    def _stages(self, settings: Settings) -> Stages:
        p, log_n, rho = (float(settings[name]) for name in ("p", "length", "rho"))
        n = round(10**log_n)
        theta = phases(rho, np.arange(n), DOUBLE_DOUBLE)
        series = compute(lambda t: np.cos(2 * pi * t) + np.cos(6 * pi * t), DOUBLE_DOUBLE, theta)
        lengths = np.geomspace(10, n, 24).round().astype(int)
        errors = []
        for exponent in (read_exponent(0), read_exponent(p)):
            means = (weighted_mean(series[:k], exponent, DOUBLE_DOUBLE) for k in lengths)
            errors.append([abs(to_float64(mean)[0]) + _ERROR_FLOOR for mean in means])

        def draw() -> str:
            t = np.arange(200) / 200
            self._weight_curve.set_data(t, weights(len(t), read_exponent(p), FLOAT64, 0, len(t)))
            for curve, error in zip(self._error_curves, errors, strict=True):
                curve.set_data(lengths, error)
            plain, weighted = (max(math.floor(-math.log10(error[-1])), 0) for error in errors)
            return (
                f"ρ = {rho:g}, N = {n}: the plain average has {plain} zeros, "
                f"and p = {p:g} has {weighted}"
            )

        yield draw


class Embedding(Explorer):
    """Rotate a three-dimensional cloud of averages, as in the paper's Figure 2.

    Each point holds the averages of three observables along one orbit. Orbits on the same
    invariant circle have the same averages, so a family of circles appears as a curve.

    Parameters
    ----------
    averages : array_like of float, shape (..., 3)
        The three averages of each orbit, such as the `averages` of a `qp.chaos_test` whose
        observable returns three values.
    regular : array_like of bool, shape (...)
        Whether each orbit is regular. Regular orbits are drawn in red, and the others in dark
        blue. At most 6,000 points of each colour are drawn.
    labels : tuple of three str
        The labels of the three axes.

    Attributes
    ----------
    controls : dict of str to widget
        Two sliders that set the direction of view, in degrees: "azimuth", from −180 to 180, and
        "elevation", from −90 to 90. Setting a slider's `value` acts like moving it.
    message : str
        The text under the picture, which gives the direction of view.
    figure : matplotlib.figure.Figure
        The picture of the cloud.

    Methods
    -------
    click
        Only refresh the picture, since this explorer takes no clicks.
    refresh
        Update the picture from the controls.
    wait
        Wait until the picture has been drawn.

    See Also
    --------
    qplib.chaos_test : The averages, and the zeros that tell regular orbits from chaotic orbits.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> from qplib import explore
    >>> def f(x, y):
    ...     return np.cos(x), np.cos(y), np.cos(x) * np.cos(y)
    >>> starts = qp.grid([(0, 2 * np.pi)] * 2, 10)
    >>> test = qp.chaos_test(qp.standard_map(1), starts, f, n=2000, digits=15)
    >>> labels = ("cos x", "cos y", "cos x cos y")
    >>> explorer = explore.Embedding(test.averages, test.zeros >= 6, labels)
    >>> explorer.controls["azimuth"].value = 90
    >>> explorer.wait()
    >>> explorer.message
    'azimuth 90°, elevation 20°'
    """

    def __init__(
        self, averages: ArrayLike, regular: ArrayLike, labels: tuple[str, str, str]
    ) -> None:
        controls = {
            "azimuth": slider("azimuth", 30, -180, 180, 10),
            "elevation": slider("elevation", 20, -90, 90, 10),
        }
        super().__init__((6, 4.8), controls)
        cloud, is_regular = np.asarray(averages).reshape(-1, 3), np.ravel(regular)
        self._axes = add_3d_axes(self.figure, 111, labels)
        for points, colour in ((cloud[~is_regular], "navy"), (cloud[is_regular], "red")):
            self._axes.plot(*points[:: len(points) // _MAX_DOTS + 1].T, ".", color=colour, ms=1.5)
        self._draw_first_picture()

    def _stages(self, settings: Settings) -> Stages:
        def draw() -> str:
            self._axes.view_init(settings["elevation"], settings["azimuth"])
            return f"azimuth {settings['azimuth']:g}°, elevation {settings['elevation']:g}°"

        yield draw
