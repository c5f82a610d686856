"""Flows, and the maps made by stopping them on a section or at fixed times."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._engine.formula import Formula, inputs
from .._engine.trace import plain_names, trace
from .._numbers.expression import Expr, TraceError, constant, exact
from .._numbers.points import Points
from .._numbers.precision import whole_number
from .display import latex
from .field import Field
from .flow_map import FlowMap
from .orbit import orbit
from .symmetry import changes_under_shift, corner, is_zero

MAX_STEPS = 20_000


class Flow(Field):
    """A differential equation, from a plain function that returns the derivatives.

    The arguments of `rule` that are not in `params` are the coordinates, except that one
    named `t` is the time, which starts at 0. `periods` is as for `Map`. The rule must be
    smooth, so abs, floor and mod are out. If `conserved` gives a conserved quantity, such as
    the energy, orbits watch it and warn when accuracy is lost.
    """

    def __init__(
        self,
        rule: Callable[..., Any],
        params: Mapping[str, Any] | None = None,
        periods: Any = None,
        *,
        conserved: Callable[..., Any] | None = None,
    ) -> None:
        self._trace(rule, params, periods, timed=True)
        _require_smooth(self._formula, len(self.names) + 1, "the rule of a flow")
        self._set(_conserved=conserved and self._scalar(conserved, "the conserved quantity"))

    def _scalar(self, function: Callable[..., Any], what: str) -> Formula:
        *state, time = inputs(len(self.names) + 1)
        formula, _ = trace(function, state, {"t": time, **self._params}, what)
        if len(formula.outputs) != 1:
            raise TraceError(f"{what} must return one value, not {len(formula.outputs)}")
        return formula

    def _repr_latex_(self) -> str | None:
        return latex(self._formula, self.names, r"\dot{%s} &=")

    def trajectory(self, start: Any, duration: Any, n: int = 1000, digits: int = 15) -> Points:
        """`n` evenly timed states, from `start` at time 0 to the state at time `duration`."""
        n = whole_number(n, "n", 2)
        step = constant(duration, "duration") / (n - 1)
        return orbit(stroboscopic_map(self, step), start, n, digits)


def _require_smooth(formula: Formula, count: int, what: str) -> None:
    if op := corner(formula, count):
        raise TraceError(
            f"{what} must be smooth, since a Taylor series cannot see the corner or jump "
            f"of {op}. Round it off, as in x * np.tanh(x / 0.01) for abs(x), and "
            "declare angles in periods"
        )


def _require_flow(flow: Any) -> None:
    if not isinstance(flow, Flow):
        raise TypeError(f"expected a qp.Flow(rule), not {type(flow).__name__}")


def _on_circle(flow: Flow, section: Formula) -> tuple[Expr, Expr]:
    """The section and its guard. One that sets an angle to a value is met at every turn."""
    count = len(flow.names) + 1
    (level,) = section(*inputs(count))
    turns = []
    for axis, period in enumerate(flow.periods):
        if period is not None:
            first, *others = (
                change for (change,) in changes_under_shift(section, count, axis, period)
            )
            if not all(is_zero(other - first) for other in others):
                raise ValueError(
                    f"the section is not well defined, since {flow.names[axis]} is an angle; "
                    "make it linear in that angle, or write it with np.sin and np.cos"
                )
            turns += [] if is_zero(first) else [abs(first)]
    if not turns:
        return level, exact(1)
    phase = 2 * np.pi * level / min(turns)
    return np.sin(phase), np.cos(phase)


def return_map(
    flow: Flow,
    section: Callable[..., Any],
    direction: int = +1,
    *,
    lift: Callable[..., Any] | None = None,
    max_steps: int = MAX_STEPS,
) -> FlowMap[Flow]:
    """The map from a state to the next crossing of `section(*state) == 0`.

    Only crossings where the section's value rises count, or falls if `direction` is -1.
    A start on the section is not its own return. An orbit is given up after `max_steps`
    integration steps with no crossing.

    The map acts on the full state, unless `lift` is given: a function of some coordinates,
    by name, that returns the full state on the section, typically at a fixed energy.
    """
    _require_flow(flow)
    if direction not in (1, -1):
        raise ValueError(f"direction must be +1 or -1, not {direction!r}")
    surface = flow._scalar(section, "the section")
    _require_smooth(surface, len(flow.names) + 1, "the section")
    kept, lifted = None, None
    if lift is not None:
        names = [name for name in plain_names(lift, "lift") if name not in flow._params]
        lifted, _ = trace(lift, inputs(len(names)), flow._params, "lift")
        if not set(names) <= set(flow.names) or len(lifted.outputs) != len(flow.names):
            raise TraceError(f"lift must take some of {flow.names} by name, and return them all")
        if flow._formula.uses(len(flow.names)):
            raise ValueError("lift needs a flow that does not depend on time")
        kept = [flow.names.index(name) for name in names]
    return FlowMap(
        flow,
        stop=Formula.of(_on_circle(flow, surface)),
        direction=int(direction),
        long_floats=surface.long_floats + (lifted.long_floats if lifted else ()),
        max_steps=whole_number(max_steps, "max_steps", 1),
        lift=lifted,
        kept=kept,
    )


def stroboscopic_map(flow: Flow, period: Any, *, max_steps: int = 50 * MAX_STEPS) -> FlowMap[Flow]:
    """The map that advances a flow by the time `period`."""
    _require_flow(flow)
    duration = constant(period, "period")
    if float(duration) <= 0:
        raise ValueError(f"the time to advance by must be positive, not {duration!r}")
    return FlowMap(
        flow,
        duration=duration,
        long_floats=Formula.of([duration]).long_floats,
        max_steps=whole_number(max_steps, "max_steps", 1),
    )
