"""Three explorers of invariant circles: their centres, their Fourier series and their tori."""

from __future__ import annotations

from fractions import Fraction

import ipywidgets as widgets
import numpy as np

from ..._data.points import Points
from ..._engine.tracing.expression import exact, pi
from ..._methods.conjugacy import conjugacy
from ..._methods.continuation import embedding_continuation
from ..._methods.rotation_number import rotation_number
from ..._spectral.curve import InvariantCurve, read_center
from ..._systems.catalogue import fish, flower, standard_map, three_body
from ..._systems.orbit import orbit
from .explorer import Drawing, Explorer, Settings, Stages, add_3d_axes, slider, summary

_MAX_HARMONIC = 400  # `Circle` plots the Fourier coefficients aₖ up to this k.
_FIRST_ASTEROID = (-0.15, 0.0)  # `ThreeBody` launches from this (q₁, p₁) until the first click.


class Center(Explorer):
    """Explore how the Embedding Continuation Method depends on the choice of its centre P.

    The left panel shows 5,000 points on the paper's flower or fish. Click it to move the point P,
    about which angles are measured. The right panel shows the lift of the angle increments: the
    change of the angle in one step, plus the integer that makes it a continuous function of the
    position θ on the curve.

    Attributes
    ----------
    controls : dict of str to widget
        One pair of buttons, "curve", whose `value` is "flower" or "fish". Setting the value acts
        like pressing a button. Each curve keeps its own P.
    message : str
        The text under the picture. It gives P, the curve's winding number about P, and the
        weighted average of the lift; or the reason why there is no lift, as for a P on the curve.
    figure : matplotlib.figure.Figure
        The two panels.

    Methods
    -------
    click
        Move P to a point (x, y).
    refresh
        Update the picture from the controls.
    wait
        Wait until the picture has been computed.

    See Also
    --------
    qplib.continuation : The method itself, for any curve in the plane.

    Notes
    -----
    If the curve winds W times about P, the lift averages to W·ρ mod 1. Both curves have
    ρ = (√5 − 1)/2. The average therefore changes only when P crosses the curve.

    Examples
    --------
    The flower winds six times about the origin, and 6ρ mod 1 is 0.708.

    >>> from qplib import explore
    >>> explorer = explore.Center()
    >>> explorer.click(0, 0)
    >>> explorer.wait()
    >>> explorer.message  # doctest: +ELLIPSIS
    'P = (0, 0): winding number 6, and the lift averages to 0.708... mod 1'
    """

    def __init__(self) -> None:
        choice = widgets.ToggleButtons(options=("flower", "fish"))
        super().__init__((8, 3.8), {"curve": choice}, clickable=True)
        self._curves = {"flower": flower(5000), "fish": fish(5000)}
        self._centers = {"flower": (0.5, 1.5), "fish": (7.0, 4.0)}
        # The two curves have the same rotation number.
        self._rho = exact(rotation_number(self._curves["fish"]).value).rational or Fraction(0)
        left, right = self.figure.subplots(1, 2)
        self._outline, self._center_mark = left.plot([], [], "C0", [], [], "kx")
        (self._lift_dots,) = right.plot([], [], "C1.", ms=1)
        left.set(xlabel="x", ylabel="y")
        right.set(xlabel="θ = nρ mod 1", ylabel="lift of the angle increment (turns)", xlim=(0, 1))
        self._draw_first_picture()

    def click(self, x: float, y: float) -> None:
        """Move the centre P of the current curve, as a click in the left panel does.

        The work runs in the background; call `wait` before reading the result.

        Parameters
        ----------
        x, y : float
            The new position of P.
        """
        self._centers[self.controls["curve"].value] = (x, y)
        self.refresh()

    def _stages(self, settings: Settings) -> Stages:
        name = str(settings["curve"])
        points, (x, y) = self._curves[name], self._centers[name]
        curve, center = InvariantCurve(points, self._rho), read_center((x, y))
        try:
            winding = curve.winding(points._values, center)
            # Embed the points with 3 delays, and average with the weight exponent p = 1.
            result = embedding_continuation(points, points._values, center, winding, 3, 1)
            lift = np.asarray(result.lift)[:, 0]
            text = f"winding number {winding}, and the lift averages to {result.value} mod 1"
        except ValueError as error:
            lift, text = np.empty(0), str(error)

        def draw() -> str:
            self._outline.set_data(*np.asarray(points)[curve.order].T)
            self._center_mark.set_data([x], [y])
            self._lift_dots.set_data(curve.theta[: len(lift)] % 1, lift)
            for axes in self.figure.axes:
                axes.relim()
                axes.autoscale_view()
            return f"P = ({x:.4g}, {y:.4g}): {text}"

        yield draw


class Circle(Explorer):
    """Explore an invariant circle of the Standard Map at r = 1, and its Fourier coefficients.

    The left panel shows the orbit of (π, y). The right panel shows the sizes of the Fourier
    coefficients aₖ of its conjugacy to a rigid rotation, found from 30,000 points. As y grows,
    the coefficients decay more slowly, until the circle breaks up into islands and chaos.

    Attributes
    ----------
    controls : dict of str to widget
        One slider, "y", from 0.1 to 2.5. Its first value, 1.5, gives the circle of the paper's
        Figure 3. Setting the slider's `value` acts like moving it.
    message : str
        The text under the picture. It gives the folded rotation number, min(ρ, 1 − ρ), and the
        decay rate of the coefficients; or the kind of motion, if the orbit is not on a circle.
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
    qplib.conjugacy : The Fourier coefficients of any invariant circle.

    Notes
    -----
    The plot shows the even coefficients up to k = 400 that exceed their errors. The odd
    coefficients vanish, because the circle is symmetric about its centre.

    Examples
    --------
    >>> from qplib import explore
    >>> explorer = explore.Circle()
    >>> explorer.message  # doctest: +ELLIPSIS
    'From (π, 1.5): a circle with folded ρ = 0.12055272194..., and |aₖ| ~ exp(−... k)'
    """

    def __init__(self) -> None:
        super().__init__((8, 3.6), {"y": slider("y", 1.5, 0.1, 2.5, 0.02)})
        left, right = self.figure.subplots(1, 2)
        (self._orbit_dots,) = left.plot([], [], ".", ms=1)
        (self._coefficient_dots,) = right.plot([], [], ".", ms=2)
        left.set(xlabel="x", ylabel="y", xlim=(0, 2 * np.pi), ylim=(-np.pi, np.pi))
        right.set(xlabel="k", ylabel="log₁₀ |aₖ|", xlim=(0, _MAX_HARMONIC), ylim=(-32, 0))
        self._draw_first_picture()

    def _stages(self, settings: Settings) -> Stages:
        points = orbit(standard_map(1), (pi, settings["y"]), 30_000)

        def drawing(text: str, sizes: dict[int, float]) -> Drawing:
            def draw() -> str:
                x, y = np.asarray(points[:3000]).T
                self._orbit_dots.set_data(x, (y + np.pi) % (2 * np.pi) - np.pi)
                self._coefficient_dots.set_data(list(sizes), np.log10(list(sizes.values())))
                return f"From (π, {settings['y']:g}): {text}"

            return draw

        yield drawing("measuring…", {})
        try:
            fit = conjugacy(points)
            even_harmonics = range(2, min(fit.resolved, _MAX_HARMONIC) + 1, 2)
            coefficients = {k: fit.coefficient(k) for k in even_harmonics}
        except ValueError:
            yield drawing(f"the circle has broken, {summary(rotation_number(points))}", {})
            return
        sizes = {k: float(abs(a)) for k, a in coefficients.items() if abs(a) > a.error}
        text = f"a circle with folded ρ = {fit.rotation.folded}, and |aₖ| ~ exp(−{fit.decay:.2g} k)"
        yield drawing(text, sizes)


class ThreeBody(Explorer):
    """Launch an asteroid in the restricted three-body problem, and see the torus of its orbit.

    The left panel is the Poincaré section (q₁, p₁) of `qp.three_body()`, with a few orbits in
    grey. Click it to launch an asteroid from that point; its first 1,000 returns to the section
    are drawn in colour. The right panel shows its trajectory in (q₁, q₂, p₁) for 20 units of time.

    Attributes
    ----------
    controls : dict
        Empty, since this explorer takes only clicks.
    message : str
        The text under the picture. It gives the kind of motion and the rotation number of the
        returns; or the reason why there is no orbit, as when no momentum gives the right energy.
    figure : matplotlib.figure.Figure
        The two panels.

    Methods
    -------
    click
        Launch an asteroid from a point (q₁, p₁) of the section.
    refresh
        Compute the picture again.
    wait
        Wait until the picture has been computed.

    See Also
    --------
    qplib.three_body : The return map, for any mass ratio and energy.
    ChaosMap : A picture of the whole section.

    Examples
    --------
    >>> from qplib import explore
    >>> explorer = explore.ThreeBody()
    >>> explorer.message  # doctest: +ELLIPSIS
    'From (-0.15, 0): 1000 returns, circle: ρ = 0.0639909420...'
    """

    def __init__(self) -> None:
        super().__init__((8.4, 4), {}, clickable=True)
        self._system = three_body()
        left = self.figure.add_subplot(121, xlabel="q₁", ylabel="p₁")
        for q1 in (-0.24, -0.21, -0.18, -0.13, 0.0, 0.04, 0.08, 0.1):
            background = orbit(self._system, (q1, 0), n=300, digits=15)
            left.plot(*np.asarray(background).T, ".", color="0.7", ms=1)
        (self._return_dots,) = left.plot([], [], "C1.", ms=2)
        left.set(xlim=(-0.55, 0.4), ylim=(-3, 3))
        self._right = add_3d_axes(self.figure, 122, ("q₁", "q₂", "p₁"))
        (self._trajectory,) = self._right.plot([], [], [], lw=0.3)
        self._draw_first_picture()

    def _stages(self, settings: Settings) -> Stages:
        system, start = self._system, self._last_click or _FIRST_ASTEROID
        states = system.flow.trajectory(system.full_state(start), duration=20, n=6000)
        path = np.asarray(states)[:, :3]

        def drawing(returns: Points, text: str) -> Drawing:
            def draw() -> str:
                self._return_dots.set_data(*np.asarray(returns).T)
                self._trajectory.set_data_3d(*path.T)
                self._right.auto_scale_xyz(*path.T, had_data=False)
                return f"From ({start[0]:.4g}, {start[1]:.4g}): {len(returns)} returns, {text}"

            return draw

        yield drawing(orbit(system, start, n=100, digits=15), "measuring…")
        returns = orbit(system, start, n=1000, digits=15)
        yield drawing(returns, summary(rotation_number(returns)))
