"""`ChaosMap`, the explorer of order and chaos in any system of two coordinates.

This file handles the controls, the zoom and the clicked orbit. views.py defines the *views* (the
quantities that can colour the pixels) and the *passes* (the preview, normal and fine pictures).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import ipywidgets as widgets
import numpy as np

from ..._data.points import Points, grid
from ..._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64
from ..._engine.checks import read_integer
from ..._engine.tracing.expression import RealLike, read_constant
from ..._methods.chaos_test import CHAOS_THRESHOLD, chaos_test
from ..._methods.rotation_number import rotation_number
from ..._scans.scan_result import NO_VALUE_COLOUR
from ..._systems.catalogue import standard_map
from ..._systems.map import Map
from ..._systems.orbit import OrbitError, orbit
from ..._systems.system import System, check_system
from .explorer import Explorer, Settings, Stages, slider, summary
from .views import FrequencyView, Observable, RenderPass, View, render_passes, resolution, views_of

_ZOOM_FACTOR = 4  # Each press of a zoom button changes the window's size by this factor.
_MIN_SLIDER_STEPS = 50  # A slider's step is the largest power of ten that gives this many steps.
_MENU = "colour by"  # The menu's key in `controls`. The space sets it apart from any parameter.

# The smallest window, as a fraction of the full ranges. A click is rounded to nine digits, so it
# could not select a point in a much smaller window.
_MIN_WINDOW = 1e-7

# For a clicked orbit: the number of points to draw and classify, the chaos test's n, and the
# number of digits. These orbits are longer than a pixel's.
_CLICKED_MAP_ORBIT = (4000, 20_000, DOUBLE_DOUBLE.digits)
_CLICKED_FLOW_ORBIT = (1000, 1000, FLOAT64.digits)


class ChaosMap(Explorer):
    """Explore order and chaos in any map, return map or stroboscopic map of two coordinates.

    Each pixel is an initial condition, coloured by the chaos test or by a rotation number. Move
    the sliders to change the parameters, click to draw and measure an orbit, and zoom in on the
    last click. With no arguments, the picture is the paper's Figure 1.

    Parameters
    ----------
    system : map, optional
        A `qp.Map`, return map or stroboscopic map of two coordinates. The default is the Standard
        Map at r = 1.4, with a slider from 0 to 4 and the paper's observable sin(x + y).
    ranges : sequence of two (low, high) pairs, optional
        The range of each coordinate. If both coordinates are angles, the default is from 0 to
        their periods; otherwise the ranges must be given.
    f : callable, optional
        The observable of the chaos test, as for `qp.chaos_test`. If a `system` is given without
        `f`, the chaos test chooses its own observables.
    sliders : dict of str to (low, high), optional
        The ends of the parameters' sliders, by name. They must include the parameter's value. By
        default a slider runs from 0 to twice the value, or from −1 to 1 if the value is 0.
    show : {"zeros", "rotation"}, default "zeros"
        The colouring at first: the zeros of the chaos test, or the rotation number of the first
        angle. For a system with no angle, "rotation" shows the strongest line in the plane.
    transient : int, default 0
        The number of steps that each orbit takes before it is measured. Give a few hundred for a
        system with attractors.

    Attributes
    ----------
    controls : dict of str to widget
        A slider under the name of each parameter; the zoom buttons "in" and "out" ("zoom in" or
        "zoom out" if a parameter has the short name); and the menu "colour by". Setting a
        control's `value` acts like moving it. The menu offers "zeros", "rotation of x" for each
        angle x, and "rotation in the plane".
    message : str
        The text under the picture. It gives the parameters, the width of the window, the numbers
        of pixels, steps and digits, and the results for the clicked orbit.
    figure : matplotlib.figure.Figure
        The picture and its colour bar.

    Methods
    -------
    click
        Draw the orbit of a point (x, y), and report its zeros and its rotation number.
    zoom
        Magnify the picture about the last click, by a given factor.
    refresh
        Update the picture from the controls.
    wait
        Wait until the finest picture has been computed.

    Raises
    ------
    ValueError
        If the system does not have two coordinates, or a range or slider is missing or invalid.
    TypeError
        If `system` is a `qp.Flow`. Make a return map or a stroboscopic map of it first.

    See Also
    --------
    qplib.chaos_test, qplib.frequency_map : The scans that compute the pictures.

    Notes
    -----
    **Colours.** For the zeros, dark blue is chaotic and red has converged. "Rotation in the plane"
    is the strongest spectral line of the two coordinates, folded into [0, 1/2], as in
    `qp.frequency_map`. It is the rotation number ρ on a round curve, but may be a multiple of ρ
    on other curves. A pixel is grey if its orbit escaped, or if it has no rotation number that is
    known to 0.001, as for a chaotic orbit, or for a point at rest in the plane.

    **Resolution.** Each change gives a coarse picture at once, and then two finer ones. The
    opening picture is the second of the three. A slow system gets fewer pixels. A flow gets short
    orbits in float64, on which a low number of zeros may only mean slow convergence.

    **Clicks.** A clicked orbit gets a longer chaos test than a pixel does: N = 20,000 at 30 digits
    for a map, and N = 1,000 in float64 for a flow. If the orbit is regular, the result of
    `qp.rotation_number` is given too. The zoom buttons centre on the last click, and magnify or
    shrink by a factor of 4.

    **Sliders.** A parameter whose value is built into the rule has no slider, and neither has the
    energy of `qp.three_body`. A stroboscopic map's period must match its drive, so if the drive's
    angular frequency is a parameter w, give the period as ``2 * qp.pi / flow.params["w"]``. The
    period then follows the slider.

    Examples
    --------
    The area-preserving Hénon map. In a notebook, end the cell with `explorer` to see it.

    >>> import qplib as qp
    >>> from qplib import explore
    >>> henon = qp.Map(lambda x, y, a: (a * x - y - x**2, x), {"a": 0.5})
    >>> explorer = explore.ChaosMap(henon, [(-1, 1), (-1, 1)], sliders={"a": (-2, 2)})
    >>> list(explorer.controls)
    ['a', 'in', 'out', 'colour by']
    >>> explorer.message
    'a = 0.5, width 2, 192² pixels, N = 2000, 15 digits. Click to follow an orbit.'

    A program can make the same gestures as a user. The finest picture takes several seconds.

    >>> explorer.controls["colour by"].value = "rotation in the plane"  # doctest: +SKIP
    >>> explorer.click(0.1, 0.2)  # doctest: +SKIP
    >>> explorer.zoom(4)  # doctest: +SKIP
    >>> explorer.wait()  # doctest: +SKIP
    >>> explorer.figure.savefig("henon.png")  # doctest: +SKIP
    """

    def __init__(
        self,
        system: System | None = None,
        ranges: Sequence[Sequence[RealLike]] | None = None,
        f: Observable = None,
        *,
        sliders: Mapping[str, Sequence[RealLike]] | None = None,
        show: Literal["zeros", "rotation"] = "zeros",
        transient: int = 0,
    ) -> None:
        if show not in ("zeros", "rotation"):
            raise ValueError(f"show must be 'zeros' or 'rotation', not {show!r}")
        default_sliders = {}
        if system is None:
            system = standard_map(1.4)
            f = f or (lambda x, y: np.sin(x + y))
            default_sliders = {} if sliders else {"r": slider("r", 1.4, 0, 4, 0.05)}
        self._system, self._f = system, f
        self._ranges = _read_ranges(system, ranges)
        self._window = self._ranges  # The part of the ranges that is in view.
        self._transient = read_integer(transient, "transient", 0)
        self._views = views_of(system, f)
        self._sliders = default_sliders or _parameter_sliders(system, sliders or {})
        super().__init__((6.4, 5), self._sliders | self._buttons_and_menu(show), clickable=True)
        self._initial_settings = self._settings()
        # The settings and window of the picture on the screen, and how many passes it has had.
        self._on_screen: tuple[object, int] = (None, 0)
        self._resolution_text = ""
        self._lay_out()
        passes = render_passes(system, self._transient)
        self._passes = passes[:-1]  # The opening picture blocks the cell, so skip the fine pass.
        self._draw_first_picture()
        self._passes = passes

    def zoom(self, factor: float) -> None:
        """Magnify the picture about the last click, or about its centre if there was no click.

        The window always stays within the explorer's `ranges`, and is at least 1e-7 times their
        size. The work runs in the background; call `wait` before reading the result.

        Parameters
        ----------
        factor : float
            The magnification. A factor between 0 and 1 zooms out.
        """
        lows, highs = self._ranges.T
        full_widths, widths = highs - lows, np.ptp(self._window, axis=1)
        widths = np.clip(widths / factor, _MIN_WINDOW * full_widths, full_widths)
        centre = np.array(self._last_click or self._window.mean(axis=1))
        corner = np.clip(centre - widths / 2, lows, highs - widths)
        self._window = np.column_stack([corner, corner + widths])
        self.refresh()

    def _buttons_and_menu(self, show: str) -> dict[str, widgets.Widget]:
        buttons = {}
        for direction, factor in (("in", _ZOOM_FACTOR), ("out", 1 / _ZOOM_FACTOR)):
            button = widgets.Button(description=f"zoom {direction}")
            button.on_click(lambda _, factor=factor: self.zoom(factor))
            # If a parameter is named "in" or "out", its slider keeps that key.
            buttons[button.description if direction in self._sliders else direction] = button
        selected = 1 if show == "rotation" else 0
        menu = widgets.Dropdown(options=list(self._views), index=selected, description=_MENU)
        return buttons | {_MENU: menu}

    def _lay_out(self) -> None:
        """Create the axes at fixed positions, so that they stay still when their labels change."""
        self.figure.set_layout_engine("none")
        self._axes = self.figure.add_axes((0.14, 0.1, 0.66, 0.85), facecolor=NO_VALUE_COLOUR)
        self._axes.set(xlabel=self._system.names[0], ylabel=self._system.names[1])
        self._image = self._axes.imshow([[0]], origin="lower", aspect="auto")
        self._bar = self.figure.colorbar(self._image, self.figure.add_axes((0.82, 0.1, 0.03, 0.85)))
        # The clicked orbit is drawn as white dots on larger black dots, to show on every colour.
        self._orbit_layers = [
            self._axes.plot([], [], ".", color=colour, ms=size, mew=0)[0]
            for colour, size in (("black", 5), ("white", 2.5))
        ]

    def _stages(self, settings: Settings) -> Stages:
        """Yield the preview with the clicked orbit, that orbit's kind, and then the finer passes.

        Passes that are already on the screen, as after a click, are not computed again.
        """
        # A slider holds a rounded value, so only those that were moved replace an exact parameter.
        moved = {k: settings[k] for k in self._sliders if settings[k] != self._initial_settings[k]}
        system = self._system._allowing_changes_to(moved)._substitute(moved)
        view = self._views[str(settings[_MENU])]
        window, start = self._window, self._last_click
        scene = (dict(settings), window.tolist())
        scene_text = [f"{name} = {settings[name]:g}" for name in self._sliders]
        scene_text.append(f"width {np.ptp(window[0]):.3g}")
        dots = np.empty((0, 2))
        orbit_text = "Click to follow an orbit."

        def draw_orbit() -> str:
            for layer in self._orbit_layers:
                layer.set_data(*dots.T)
            return f"{', '.join(scene_text)}, {self._resolution_text}. {orbit_text}"

        def compute_pass(index: int) -> Stages:
            plan = self._passes[index]
            side, strip_rows = resolution(view, system, plan)
            starts = grid(window, side)
            strips = []
            for first in range(0, side, strip_rows):
                strips.append(view.measure(system, starts[first : first + strip_rows], plan))
                yield None

            def draw() -> str:
                self._draw_pixels(np.concatenate(strips), view, plan, window)
                self._on_screen = (scene, index + 1)
                return draw_orbit()

            yield draw

        passes_done = self._on_screen[1] if self._on_screen[0] == scene else 0
        regular_orbit = None
        if start:
            dots, test_text, regular_orbit = self._test_orbit(system, start)
            orbit_text = f"From ({start[0]:.6g}, {start[1]:.6g}): "
            if isinstance(view, FrequencyView):
                # Also report the frequency that the colour shows. In an island it differs from the
                # result of `rotation_number`, which counts turns about the island's centre.
                frequency = view.measure(system, start, self._passes[-1])
                orbit_text += f"{view.name} {frequency:.3f}; " if np.isfinite(frequency) else ""
            orbit_text += test_text
        yield from [draw_orbit] if passes_done else compute_pass(0)
        if regular_orbit is not None:
            try:
                orbit_text += f", {summary(rotation_number(regular_orbit))}."
            except ValueError:
                orbit_text += ", but the orbit turns too slowly to give a rotation number."
            yield draw_orbit
        for index in range(max(passes_done, 1), len(self._passes)):
            yield from compute_pass(index)

    def _draw_pixels(
        self, picture: np.ndarray, view: View, plan: RenderPass, window: np.ndarray
    ) -> None:
        """Show the values of a finished pass, indexed as (x, y), and update the colour bar."""
        self._image.set(data=picture.T, extent=window.ravel(), cmap=view.colours)
        # The two limits are set one after the other. Hide that from the colour bar, because the
        # new lower limit may exceed the old upper limit.
        with self._image.norm.callbacks.blocked():
            self._image.set_clim(*view.colour_limits(picture, plan))
        self._bar.update_normal(self._image)
        self._bar.set_label(view.label)
        self._axes.set(xlim=window[0], ylim=window[1])
        n, digits = view.n_and_digits(plan)
        self._resolution_text = f"{len(picture)}² pixels, N = {n}, {digits} digits"

    def _test_orbit(
        self, system: System, start: tuple[float, float]
    ) -> tuple[np.ndarray, str, Points | None]:
        """Compute the orbit of a clicked point, and apply the chaos test to it.

        Return the (n, 2) dots to draw, the result of the test as text, and the orbit itself if it
        is regular and so has a rotation number to be measured. Otherwise the last item is None.
        """
        count, n, digits = _CLICKED_MAP_ORBIT if isinstance(system, Map) else _CLICKED_FLOW_ORBIT
        try:
            points = orbit(system, start, self._transient + count, digits)[self._transient :]
        except OrbitError as error:
            return self._wrap_angles(np.asarray(error.points), start), f"{error.reason}.", None
        dots = self._wrap_angles(np.asarray(points), start)
        test = chaos_test(
            system, start, self._f, n, digits=digits, transient=self._transient, progress=False
        )
        if test.escaped:
            return dots, f"the orbit escapes within {self._transient + 2 * n} steps.", None
        if test.zeros < CHAOS_THRESHOLD:
            return dots, f"{test.zeros:.1f} zeros, irregular.", None
        return dots, f"{test.zeros:.1f} zeros", points

    def _wrap_angles(self, dots: np.ndarray, start: tuple[float, float]) -> np.ndarray:
        """Return the dots with each angle reduced, modulo its period, into the explorer's range.

        If the range is wider than one period, the angle is reduced into the interval of one period
        that lies within the range and is most nearly centred on the clicked point `start`.
        """
        dots = dots.copy()
        for axis, period in enumerate(self._system.periods):
            if period is not None:
                low, high = self._ranges[axis]
                turn = float(period)
                edge = max(low, min(start[axis] - turn / 2, high - turn))
                dots[:, axis] = edge + (dots[:, axis] - edge) % turn
        return dots


def _read_ranges(system: System, ranges: Sequence[Sequence[RealLike]] | None) -> np.ndarray:
    """Check the system and its ranges, and return one row (low, high) for each coordinate."""
    check_system(system, FLOAT64.digits)
    if len(system.names) != 2:
        raise ValueError(
            f"the explorer takes a system of two coordinates, and this one has "
            f"{len(system.names)}: {', '.join(system.names)}. Scan it with qp.chaos_test; or, "
            "if it is a return map, reduce it to two coordinates with the lift of qp.return_map"
        )
    if ranges is None:
        ranges = [(0, period) for period in system.periods if period is not None]
    if not np.iterable(ranges) or len(ranges) != 2:
        raise ValueError(
            f"ranges must hold one (low, high) for each of {' and '.join(system.names)}, "
            "such as [(-1, 1), (-1, 1)]"
        )
    named = zip(system.names, ranges, strict=True)
    return np.array([_read_interval(ends, f"the range of {name}") for name, ends in named])


def _read_interval(ends: Sequence[RealLike], what: str) -> tuple[float, float]:
    """Check a pair (low, high), and return it as floats. `what` names the pair in messages."""
    if not np.iterable(ends) or len(ends) != 2:
        raise ValueError(f"{what} must be (low, high), not {ends!r}")
    low, high = (float(read_constant(end, f"an end of {what}")) for end in ends)
    if not low < high:
        raise ValueError(f"{what} must be (low, high), with low < high, not {ends!r}")
    return low, high


def _parameter_sliders(
    system: System, ends: Mapping[str, Sequence[RealLike]]
) -> dict[str, widgets.FloatSlider]:
    """Return a slider for each parameter that can be changed, with the user's `ends` if given."""
    if not isinstance(ends, Mapping):
        raise TypeError('sliders must give each name its ends, as in {"r": (0, 4)}')
    if unknown := ends.keys() - system.params.keys():
        known = ", ".join(system.params) or "none"
        raise ValueError(f"the system has no parameter {unknown.pop()!r}; it has {known}")
    system._allowing_changes_to(ends)  # This raises if a requested parameter cannot be changed.
    sliders = {}
    for name, exact_value in system.params.items():
        try:
            system._allowing_changes_to([name])
        except ValueError:  # The parameter's value is built into the rule.
            continue
        value = float(exact_value)
        default_ends = sorted((0, 2 * value)) if value else (-1, 1)
        low, high = _read_interval(ends.get(name, default_ends), f"the slider of {name}")
        if not low <= value <= high:
            raise ValueError(f"the slider of {name} must include its value, {value:g}")
        step = 10.0 ** math.floor(math.log10((high - low) / _MIN_SLIDER_STEPS))
        sliders[name] = slider(name, value, low, high, step)
    return sliders
