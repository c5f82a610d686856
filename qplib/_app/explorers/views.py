"""What the chaos map can show of a system, and how finely a waiting user can afford it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._data.points import PointsLike
from ..._engine.arithmetic.precision import Precision
from ..._engine.taylor.integrator import lane_count
from ..._methods.chaos_test import chaos_test
from ..._methods.frequency_map import frequency_map
from ..._scans.scan_result import ZEROS_COLOURS
from ..._systems.map import Map
from ..._systems.system import System

Observable = Callable[..., object] | None


class Pass(NamedTuple):
    """One picture. The first is for the hand, the second for the eye, the third for who waits."""

    budget: float  # nanoseconds of one core, by the system's own rough estimate
    side: int  # pixels, if the budget allows
    n: int  # steps in each half of an orbit
    digits: int
    reddest: int  # the zeros that a typical regular orbit reaches
    recorded: int  # steps in which to find a plane's strongest line


_MAP_PASSES = (
    Pass(2e8, 64, 1000, 15, 17, 256),
    Pass(2e9, 192, 2000, 15, 17, 512),
    Pass(2e10, 192, 10_000, 30, 32, 2048),
)
_FLOW_PASSES = (
    Pass(2e8, 64, 50, 15, 6, 100),
    Pass(2e9, 192, 150, 15, 9, 300),
    Pass(2e10, 192, 400, 15, 13, 800),
)
_FEWEST_PIXELS = 8  # on a side
_STRIP = 1.5e8  # nanoseconds between two chances to abandon a picture
_LINE_COST = 100  # nanoseconds a step, to search a record for its strongest line
_SETTLED = 1e-3  # turns a step; chaos leaves a wider error, and no colour should claim more
_HALF_TURN = 0.5  # the most that a folded frequency can be
_CLIPPED = 1  # percent of the pixels at each end, which must not set the colour scale


def passes(system: System) -> tuple[Pass, ...]:
    return _MAP_PASSES if isinstance(system, Map) else _FLOW_PASSES


class Zeros:
    """The chaos test."""

    label, colours = "zeros (grey: escaped)", ZEROS_COLOURS

    def __init__(self, f: Observable, transient: int) -> None:
        self._f, self._transient = f, transient

    def effort(self, plan: Pass) -> tuple[int, int]:
        """The `n` and the `digits` of the scan."""
        return plan.n, plan.digits

    def cost(self, system: System, plan: Pass) -> float:
        """Nanoseconds a pixel."""
        return (self._transient + 2 * plan.n) * _step_cost(system, plan.digits)

    def measure(self, system: System, starts: PointsLike, plan: Pass) -> np.ndarray:
        n, digits = self.effort(plan)
        return chaos_test(
            system, starts, self._f, n, digits=digits, transient=self._transient, progress=False
        ).zeros

    def limits(self, picture: np.ndarray, plan: Pass) -> tuple[float, float]:
        return 2, plan.reddest


class Turning:
    """The rotation number of an angle, given by its name; or the plane's strongest line, folded."""

    colours = "viridis"

    def __init__(self, of: str | tuple[str, ...], transient: int) -> None:
        self._of, self._transient, self._plane = of, transient, not isinstance(of, str)
        self.name = "strongest line" if self._plane else f"ρ of {of}"
        self.label = f"{self.name}, in turns a step (grey: none found)"

    def effort(self, plan: Pass) -> tuple[int, int]:
        return plan.recorded if self._plane else 2 * plan.n, 15

    def cost(self, system: System, plan: Pass) -> float:
        n, digits = self.effort(plan)
        search = n * _LINE_COST if self._plane else 0
        return (self._transient + n) * _step_cost(system, digits) + search

    def measure(self, system: System, starts: PointsLike, plan: Pass) -> np.ndarray:
        n, digits = self.effort(plan)
        found = frequency_map(
            system, starts, n, [self._of], digits, transient=self._transient, progress=False
        )
        rho = np.where(found.errors < _SETTLED, np.asarray(found.values), np.nan)[..., 0]
        return np.minimum(rho, 1 - rho) if self._plane else rho

    def limits(self, picture: np.ndarray, plan: Pass) -> tuple[float, float]:
        settled = picture[np.isfinite(picture)]
        low, high = np.percentile(settled, [_CLIPPED, 100 - _CLIPPED]) if settled.size else (0, 1)
        high = min(max(high, low + _SETTLED), _HALF_TURN if self._plane else math.inf)
        return min(low, high - _SETTLED), high


View = Zeros | Turning


def views(system: System, f: Observable, transient: int) -> dict[str, View]:
    """By the name in the menu. The first rotation number is that of the first angle, if any."""
    found: dict[str, View] = {"zeros": Zeros(f, transient)}
    for name, period in zip(system.names, system.periods, strict=True):
        if period is not None:
            found[f"rotation of {name}"] = Turning(name, transient)
    return found | {"rotation in the plane": Turning(system.names, transient)}


def _step_cost(system: System, digits: int) -> float:
    precision = Precision(digits)
    return system._step_cost(precision) / (1 if isinstance(system, Map) else lane_count(precision))


def pixels(view: View, system: System, plan: Pass) -> tuple[int, int]:
    """How many on a side, and how many rows of them in a strip."""
    cost = view.cost(system, plan)
    side = max(min(plan.side, math.isqrt(int(plan.budget / cost))), _FEWEST_PIXELS)
    return side, math.ceil(_STRIP / (cost * side))
