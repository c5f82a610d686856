"""The explorer of order and chaos, in any system of two coordinates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import ipywidgets as widgets
import numpy as np

from ..._data.points import Points, grid
from ..._engine.checks import read_integer
from ..._engine.tracing.composites import Term
from ..._engine.tracing.expression import RealLike, read_constant
from ..._methods.chaos_test import CHAOS_THRESHOLD, chaos_test
from ..._methods.rotation_number import rotation_number
from ..._scans.scan_result import NO_VALUE_COLOUR
from ..._systems.catalogue import standard_map
from ..._systems.map import Map
from ..._systems.orbit import OrbitError, orbit
from ..._systems.system import System, check_system
from .explorer import Drawing, Explorer, slider
from .views import Observable, Pass, Turning, View, passes, pixels, views

_ZOOM = 4  # for each press of a button
_DEEPEST = 1e-7  # of the whole width; a click is read to nine digits
_STOPS = 50  # on a slider, at least
_MAP_ORBIT, _FLOW_ORBIT = (4000, 20_000, 30), (1000, 1000, 15)  # a click's points, n and digits
_MENU = "colour by"  # no parameter has a space in its name


def _kick(x: Term, y: Term) -> Term:
    return np.sin(x + y)


def _span(ends: Sequence[RealLike], what: str) -> tuple[float, float]:
    if not np.iterable(ends) or len(ends) != 2:
        raise ValueError(f"{what} must be (low, high), not {ends!r}")
    low, high = (float(read_constant(end, f"an end of {what}")) for end in ends)
    if not low < high:
        raise ValueError(f"{what} must be (low, high), with low < high, not {ends!r}")
    return low, high


def _read_box(system: System, ranges: Sequence[Sequence[RealLike]] | None) -> np.ndarray:
    """A row (low, high) for each coordinate. Angles need no ranges."""
    check_system(system, 15)
    if len(system.names) != 2:
        raise ValueError(
            f"the explorer takes a system of two coordinates, and this one has "
            f"{len(system.names)}: {', '.join(system.names)}. Scan it with qp.chaos_test; or, "
            "if it is a return map, give it a lift to two coordinates"
        )
    if ranges is None:
        ranges = [(0, period) for period in system.periods if period is not None]
    if not np.iterable(ranges) or len(ranges) != 2:
        raise ValueError(
            f"ranges must hold one (low, high) for each of {' and '.join(system.names)}: "
            "[(-1, 1), (-1, 1)]"
        )
    named = zip(system.names, ranges, strict=True)
    return np.array([_span(ends, f"the range of {name}") for name, ends in named])


def _sliders(system: System, spans: Mapping[str, Sequence[RealLike]]) -> dict[str, Any]:
    """One for each parameter that can change, by default from 0 to twice its value."""
    if not isinstance(spans, Mapping):
        raise TypeError('sliders must give each name its ends, as in {"r": (0, 4)}')
    if unknown := spans.keys() - system.params.keys():
        known = ", ".join(system.params) or "none"
        raise ValueError(f"the system has no parameter {unknown.pop()!r}; it has {known}")
    system._allowing_changes_to(spans)
    made = {}
    for name, exact in system.params.items():
        try:
            system._allowing_changes_to([name])
        except ValueError:  # its value is built into the rule
            continue
        value = float(exact)
        usual = sorted((0, 2 * value)) if value else (-1, 1)
        low, high = _span(spans.get(name, usual), f"the slider of {name}")
        if not low <= value <= high:
            raise ValueError(f"the slider of {name} must include its value, {value:g}")
        step = 10.0 ** math.floor(math.log10((high - low) / _STOPS))
        made[name] = slider(name, value, low, high, step)
    return made


class ChaosMap(Explorer):
    """Slide the parameters, click to follow an orbit, and zoom in on the last click.

    - `system`: any map, return map or stroboscopic map of two coordinates. Without one, it is
      the Standard Map with the paper's observable.
    - `ranges`: one (low, high) for each coordinate. If both are angles, it may be left out.
    - `f`: the observable, as for `chaos_test`.
    - `sliders`: (low, high) by name. The other sliders run from 0 to twice their value.
    - `show`: whether the colours begin as the "zeros" or as the "rotation" number.
    - `transient`: steps that each orbit takes first, to settle on an attractor.

    A slow system gets fewer pixels, and a flow shorter orbits.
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
        usual = {}
        if system is None:
            system, f = standard_map(1.4), f or _kick
            usual = {} if sliders else {"r": slider("r", 1.4, 0, 4, 0.05)}
        self._whole = self._window = _read_box(system, ranges)
        self._transient = read_integer(transient, "transient", 0)
        self._system, self._f, self._views = system, f, views(system, f, self._transient)
        self._sliders = usual or _sliders(system, sliders or {})
        super().__init__((6.4, 5), self._sliders | self._buttons(show), clickable=True)
        self._untouched = self._values()
        self._shown: tuple[object, int] = (None, 0)  # the scene on the screen, and its passes
        self._caption = ""
        self._lay_out()
        self._passes = passes(system)[:-1]  # the finest waits for a gesture
        self._begin()
        self._passes = passes(system)

    def _buttons(self, show: str) -> dict[str, Any]:
        made = {}
        for way, factor in (("in", _ZOOM), ("out", 1 / _ZOOM)):
            button = widgets.Button(description=f"zoom {way}")
            button.on_click(lambda _, factor=factor: self.zoom(factor))
            made[button.description if way in self._sliders else way] = button
        first = 1 if show == "rotation" else 0
        menu = widgets.Dropdown(options=list(self._views), index=first, description=_MENU)
        return made | {_MENU: menu}

    def _lay_out(self) -> None:
        """The places are fixed, since the labels change with the zoom and the colours."""
        self.figure.set_layout_engine("none")
        self._axes = self.figure.add_axes((0.14, 0.1, 0.66, 0.85), facecolor=NO_VALUE_COLOUR)
        self._axes.set(xlabel=self._system.names[0], ylabel=self._system.names[1])
        self._image = self._axes.imshow([[0]], origin="lower", aspect="auto")
        self._bar = self.figure.colorbar(self._image, self.figure.add_axes((0.82, 0.1, 0.03, 0.85)))
        self._rims, self._dots = (  # white on black shows on every colour
            self._axes.plot([], [], ".", color=colour, ms=size, mew=0)[0]
            for colour, size in (("black", 5), ("white", 2.5))
        )

    def zoom(self, factor: float) -> None:
        """Magnify about the last click, or else about the middle."""
        (lows, highs), whole = self._whole.T, np.ptp(self._whole, axis=1)
        widths = np.clip(np.ptp(self._window, axis=1) / factor, _DEEPEST * whole, whole)
        middle = np.array(self._point or self._window.mean(axis=1))
        corner = np.clip(middle - widths / 2, lows, highs - widths)
        self._window = np.column_stack([corner, corner + widths])
        self.refresh()

    def _stages(self, values: Mapping[str, Any]) -> Iterator[Drawing | None]:
        moved = {k: values[k] for k in self._sliders if values[k] != self._untouched[k]}
        system = self._system._allowing_changes_to(moved).with_params(
            moved
        )  # the others stay exact
        view, window, point = self._views[values[_MENU]], self._window, self._point
        scene = (dict(values), window.tolist())
        place = [f"{name} = {values[name]:g}" for name in self._sliders]
        place.append(f"width {np.ptp(window[0]):.3g}")
        dots, story = np.empty((0, 2)), "Click to follow an orbit."

        def caption() -> str:
            for line in (self._rims, self._dots):
                line.set_data(*dots.T)
            return f"{', '.join(place)}, {self._caption}. {story}"

        def picture(number: int) -> Iterator[Drawing | None]:
            plan, strips = self._passes[number], []
            side, rows = pixels(view, system, plan)
            starts = grid(window, side)
            for first in range(0, side, rows):
                strips.append(view.measure(system, starts[first : first + rows], plan))
                yield None

            def draw() -> str:
                self._paint(np.concatenate(strips), view, plan, window)
                self._shown = (scene, number + 1)
                return caption()

            yield draw

        done = self._shown[1] if self._shown[0] == scene else 0
        points = None
        if point:
            dots, news, points = self._follow(system, point)
            story = f"From ({point[0]:.6g}, {point[1]:.6g}): "
            if isinstance(view, Turning):  # an island's own turning is another number
                colour = view.measure(system, point, self._passes[-1])
                story += f"{view.name} {colour:.3f}; " if np.isfinite(colour) else ""
            story += news
        yield from [caption] if done else picture(0)
        if points is not None:
            story += f", {_verdict(points)}."
            yield caption
        for finer in range(max(done, 1), len(self._passes)):
            yield from picture(finer)

    def _paint(self, picture: np.ndarray, view: View, plan: Pass, window: np.ndarray) -> None:
        self._image.set(data=picture.T, extent=window.ravel(), cmap=view.colours)
        with self._image.norm.callbacks.blocked():  # one limit alone may pass the other
            self._image.set_clim(*view.limits(picture, plan))
        self._bar.update_normal(self._image)
        self._bar.set_label(view.label)
        self._axes.set(xlim=window[0], ylim=window[1])
        n, digits = view.effort(plan)
        self._caption = f"{len(picture)}² pixels, N = {n}, {digits} digits"

    def _follow(
        self, system: System, point: tuple[float, float]
    ) -> tuple[np.ndarray, str, Points | None]:
        """The orbit's dots, what is known of it, and its points if they are still to be judged."""
        count, n, digits = _MAP_ORBIT if isinstance(system, Map) else _FLOW_ORBIT
        try:
            points = orbit(system, point, self._transient + count, digits)[self._transient :]
        except OrbitError as error:
            found = np.empty((0, 2)) if error.points is None else np.asarray(error.points)
            return self._near(found, point), str(error).partition(". ")[0] + ".", None
        dots = self._near(np.asarray(points), point)
        test = chaos_test(
            system, point, self._f, n, digits=digits, transient=self._transient, progress=False
        )
        if test.escaped:
            return dots, f"the orbit escapes within {self._transient + 2 * n} steps.", None
        if test.zeros < CHAOS_THRESHOLD:
            return dots, f"{test.zeros:.1f} zeros, irregular.", None
        return dots, f"{test.zeros:.1f} zeros", points

    def _near(self, dots: np.ndarray, point: tuple[float, float]) -> np.ndarray:
        """Of each angle's copies, that in the picture; in a wide one, that nearest to the click."""
        dots = dots.copy()
        for axis, period in enumerate(self._system.periods):
            if period is not None:
                (low, high), turn = self._whole[axis], float(period)
                edge = max(low, min(point[axis] - turn / 2, high - turn))
                dots[:, axis] = edge + (dots[:, axis] - edge) % turn
        return dots


def _verdict(points: Points) -> str:
    try:
        return repr(rotation_number(points))[1:-1]
    except ValueError:
        return "too slow to give a rotation number"
