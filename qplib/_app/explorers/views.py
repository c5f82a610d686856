"""The quantities by which `ChaosMap` colours its pixels, and the resolution that it can afford.

Each pixel is an initial condition. A *view* is a quantity that is measured on the pixel's orbit:
the zeros of the chaos test, or a frequency. The picture is computed in three *passes* of increasing
cost: preview, normal and fine. Each pass has a time budget, which is compared with the system's
estimate of the cost of one step to choose the number of pixels. A pass is computed in *strips* of
pixels, and can be cancelled after each strip.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._data.points import PointsLike
from ..._engine.arithmetic.precision import DOUBLE_DOUBLE, FLOAT64, Precision
from ..._engine.taylor.integrator import lane_count
from ..._methods.chaos_test import chaos_test
from ..._methods.frequency_map import frequency_map
from ..._scans.scan_result import ZEROS_COLOURS
from ..._systems.map import Map
from ..._systems.system import System

Observable = Callable[..., object] | None


class RenderPass(NamedTuple):
    """The settings for computing one picture."""

    budget_ns: float  # The estimated time that the picture may take on one core.
    max_side: int  # The number of pixels on each side, if the budget allows.
    n: int  # The chaos test averages over two halves of n steps each.
    precision: Precision  # The chaos test runs in this precision.
    max_zeros: int  # The colour scale ends here, at the zeros of a typical regular orbit.
    n_spectrum: int  # The number of steps that are searched for the strongest spectral line.
    transient: int = 0  # The number of steps that are discarded at the beginning of each orbit.


# The preview, normal and fine passes. Their numbers are empirical choices. A step of a flow costs
# far more than a step of a map, so a flow's orbits are shorter.
_MAP_PASSES = (
    RenderPass(2e8, 64, 1000, FLOAT64, 17, 256),
    RenderPass(2e9, 192, 2000, FLOAT64, 17, 512),
    RenderPass(2e10, 192, 10_000, DOUBLE_DOUBLE, 32, 2048),
)
_FLOW_PASSES = (
    RenderPass(2e8, 64, 50, FLOAT64, 6, 100),
    RenderPass(2e9, 192, 150, FLOAT64, 9, 300),
    RenderPass(2e10, 192, 400, FLOAT64, 13, 800),
)
_MIN_SIDE = 8  # A picture has at least this many pixels on each side, whatever they cost.
_STRIP_NS = 1.5e8  # The intended time for one strip, which is the delay in cancelling a pass.
_LINE_SEARCH_NS = 100  # The rough cost, per step, of finding an orbit's strongest spectral line.
_MIN_ZEROS = 2  # The colour scale of the zeros begins here. A chaotic orbit has about 3.

# A frequency is shown only if its error, in turns per step, is below this empirical limit. Chaotic
# orbits have larger errors. The colour scale also spans at least this range, so that it does not
# show differences that may be mere error.
_MAX_FREQUENCY_ERROR = 1e-3
_MAX_FOLDED_FREQUENCY = 0.5  # A folded frequency is min(ρ, 1 − ρ).
_OUTLIER_PERCENT = 1  # The colour scale ignores this percentage of the frequencies at each end.


def render_passes(system: System, transient: int) -> list[RenderPass]:
    """Return the preview, normal and fine passes for a system."""
    passes = _MAP_PASSES if isinstance(system, Map) else _FLOW_PASSES
    return [plan._replace(transient=transient) for plan in passes]


class ZerosView:
    """Colour each pixel by the zeros of the chaos test with the observable `f`."""

    label = "zeros of the chaos test (grey: escaped)"
    colours = ZEROS_COLOURS

    def __init__(self, f: Observable) -> None:
        self._f = f

    def n_and_digits(self, plan: RenderPass) -> tuple[int, int]:
        """Return the arguments `n` and `digits` of the scan that computes this pass."""
        return plan.n, plan.precision.digits

    def pixel_ns(self, system: System, plan: RenderPass) -> float:
        """Return the estimated time for one pixel, in nanoseconds."""
        return (plan.transient + 2 * plan.n) * _step_ns(system, plan.precision)

    def measure(self, system: System, starts: PointsLike, plan: RenderPass) -> np.ndarray:
        """Return the zeros for each initial condition, with NaN where the orbit escapes."""
        n, digits = self.n_and_digits(plan)
        return chaos_test(
            system, starts, self._f, n, digits=digits, transient=plan.transient, progress=False
        ).zeros

    def colour_limits(self, picture: np.ndarray, plan: RenderPass) -> tuple[float, float]:
        return _MIN_ZEROS, plan.max_zeros


class FrequencyView:
    """Colour each pixel by a frequency from `frequency_map`, computed in float64.

    If `of` is the name of an angle, the frequency is that angle's rotation number. If it is the
    names of both coordinates, the frequency is the strongest spectral line of the motion in their
    plane, folded into [0, 1/2]. The methods have the same meanings as in `ZerosView`.
    """

    colours = "viridis"

    def __init__(self, of: str | tuple[str, ...]) -> None:
        self._of = of
        self._in_plane = not isinstance(of, str)
        self.name = "strongest line" if self._in_plane else f"ρ of {of}"
        self.label = f"{self.name}, in turns per step (grey: none found)"

    def n_and_digits(self, plan: RenderPass) -> tuple[int, int]:
        return plan.n_spectrum if self._in_plane else 2 * plan.n, FLOAT64.digits

    def pixel_ns(self, system: System, plan: RenderPass) -> float:
        n, _ = self.n_and_digits(plan)
        search_ns = n * _LINE_SEARCH_NS if self._in_plane else 0
        return (plan.transient + n) * _step_ns(system, FLOAT64) + search_ns

    def measure(self, system: System, starts: PointsLike, plan: RenderPass) -> np.ndarray:
        """Return the frequency for each initial condition, with NaN where it is too uncertain."""
        n, digits = self.n_and_digits(plan)
        scan = frequency_map(
            system, starts, n, [self._of], digits, transient=plan.transient, progress=False
        )
        rho = np.where(scan.errors < _MAX_FREQUENCY_ERROR, np.asarray(scan.values), np.nan)[..., 0]
        return np.minimum(rho, 1 - rho) if self._in_plane else rho

    def colour_limits(self, picture: np.ndarray, plan: RenderPass) -> tuple[float, float]:
        known = picture[np.isfinite(picture)]
        percentiles = [_OUTLIER_PERCENT, 100 - _OUTLIER_PERCENT]
        low, high = np.percentile(known, percentiles) if known.size else (0, 1)
        ceiling = _MAX_FOLDED_FREQUENCY if self._in_plane else math.inf
        high = min(max(high, low + _MAX_FREQUENCY_ERROR), ceiling)
        return min(low, high - _MAX_FREQUENCY_ERROR), high


View = ZerosView | FrequencyView


def views_of(system: System, f: Observable) -> dict[str, View]:
    """Return the views by their names in the menu: the zeros, each angle, and then the plane."""
    views: dict[str, View] = {"zeros": ZerosView(f)}
    for name, period in zip(system.names, system.periods, strict=True):
        if period is not None:
            views[f"rotation of {name}"] = FrequencyView(name)
    return views | {"rotation in the plane": FrequencyView(system.names)}


def resolution(view: View, system: System, plan: RenderPass) -> tuple[int, int]:
    """Return the number of pixels on each side of a pass, and the number of rows in a strip."""
    pixel_ns = view.pixel_ns(system, plan)
    side = max(min(plan.max_side, math.isqrt(int(plan.budget_ns / pixel_ns))), _MIN_SIDE)
    return side, math.ceil(_STRIP_NS / (pixel_ns * side))


def _step_ns(system: System, precision: Precision) -> float:
    """Return the estimated time for one step of one orbit in a scan, in nanoseconds."""
    # A flow's integrator advances `lane_count` orbits at once with vector instructions, so these
    # orbits share its cost.
    return system._step_cost(precision) / (1 if isinstance(system, Map) else lane_count(precision))
