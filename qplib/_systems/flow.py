"""Flows, and the maps made by stopping them on a section or at fixed times."""

from typing import Self

import numpy as np

from .._data.points import PeriodsLike, Points, PointsLike
from .._engine.checks import read_integer
from .._engine.messages import warn
from .._engine.tracing.expression import (
    OWN_ORBIT_ADVICE,
    Expr,
    RealLike,
    TraceError,
    exact,
    read_constant,
)
from .._engine.tracing.formula import Formula, tracers, unit_direction
from .._engine.tracing.plain_python import Function
from .._engine.tracing.trace import Trace, required_arguments, trace
from .display import latex
from .field import Field
from .flow_map import FlowMap
from .orbit import orbit
from .parameters import arguments
from .signature import ParamsLike, StateNames, hamiltonian_state
from .symmetry import changes_under_shift, corner, is_zero

MAX_STEPS = 20_000


class Flow(Field):
    """A differential equation, from a plain function that returns the derivatives.

    The arguments of `rule` that are not in `params` are the coordinates, except that one
    named `t` is the time, which starts at 0. If `state` names the coordinates instead, the rule
    is f(t, y), f(u, p) or f(t, u, p) of one vector. `params` and `periods` are as for `Map`.

    The rule must be smooth, so branches, abs, floor and mod are out. If `conserved` gives a
    conserved quantity, such as the energy, orbits watch it and warn when accuracy is lost.
    """

    def __init__(
        self,
        rule: Function,
        params: ParamsLike = None,
        periods: PeriodsLike = None,
        state: StateNames = None,
        *,
        conserved: Function | None = None,
    ) -> None:
        self._set_formula(self._read(rule, params, periods, state, timed=True).formula)
        _require_smooth(self._formula, len(self.names) + 1, "the rule of a flow")
        self._set(_conserved=None)
        if conserved:
            found = self._scalar(conserved, "the conserved quantity")
            self._set(_conserved=found.formula, _fixed=self._fixed | found.fixed)

    @classmethod
    def hamiltonian(
        cls,
        H: Function,
        params: ParamsLike = None,
        periods: PeriodsLike = None,
        state: StateNames = None,
    ) -> Self:
        """The flow dq/dt = ∂H/∂p, dp/dt = −∂H/∂q of H(q1, ..., p1, ...), with exact derivatives.

        The first half of the coordinates are positions, and the second half their momenta. With
        `state`, H takes one vector, or q and p. Orbits watch H, unless it depends on the time.
        """
        flow = object.__new__(cls)
        state = hamiltonian_state(H, params, state)
        energy = _one_value(flow._read(H, params, periods, state, timed=True), "H").formula
        size = len(flow.names)
        if size % 2:
            raise TraceError(
                f"H needs as many momenta as positions, but its coordinates are "
                f"({', '.join(flow.names)}). List in params every argument that is not one"
            )
        if flow.names[0].startswith("p") and flow.names[size // 2].startswith("q"):
            warn(f"H takes the positions first, so {flow.names[0]} is one. Write H(q, p)")
        _require_smooth(energy, size + 1, "H")
        slopes = [
            energy.derivative(tracers(size + 1), unit_direction(size + 1, i))[0]
            for i in range(size)
        ]
        flow._set_formula(Formula.of([*slopes[size // 2 :], *(-x for x in slopes[: size // 2])]))
        flow._set(_conserved=None if energy.uses(size) else energy)
        return flow

    def _scalar(self, function: Function, what: str) -> Trace:
        return _one_value(self._trace(function, what, tracers(len(self.names) + 1)[-1]), what)

    def _repr_latex_(self) -> str | None:
        return latex(self._formula, self.names, r"\dot{%s} &=")

    def trajectory(
        self, start: PointsLike, duration: RealLike, n: int = 1000, digits: int = 15
    ) -> Points:
        """`n` evenly timed states, from `start` at time 0 to the state at time `duration`."""
        n = read_integer(n, "n", 2)
        step = read_constant(duration, "duration") / (n - 1)
        return orbit(stroboscopic_map(self, step), start, n, digits)


def _one_value(found: Trace, what: str) -> Trace:
    if len(found.formula.outputs) != 1:
        given = "a complex one" if found.is_complex else len(found.formula.outputs)
        raise TraceError(f"{what} must return one value, not {given}")
    return found


def _require_smooth(formula: Formula, count: int, what: str) -> None:
    op = corner(formula, count)
    if op in ("where", "less"):
        raise TraceError(
            f"{what} must be smooth, and a branch (if, where, min, max, clip) is not: a Taylor "
            "series cannot see it coming. Round it off, as in (1 + np.tanh(x / 0.01)) / 2 for "
            f"x > 0; or {OWN_ORBIT_ADVICE}"
        )
    if op:
        raise TraceError(
            f"{what} must be smooth, since a Taylor series cannot see the corner or jump "
            f"of {op}. Round it off, as in x * np.tanh(x / 0.01) for abs(x), and "
            "declare angles in periods"
        )


def _require_flow(flow: object) -> None:
    if not isinstance(flow, Flow):
        raise TypeError(f"expected a qp.Flow(rule), not {type(flow).__name__}")


def _on_circle(flow: Flow, section: Formula) -> tuple[Expr, Expr]:
    """The section and its guard. One that sets an angle to a value is met at every turn."""
    count = len(flow.names) + 1
    (level,) = section(*tracers(count))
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
    section: Function,
    direction: int = +1,
    *,
    lift: Function | None = None,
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
    found = flow._scalar(section, "the section")
    surface, fixed = found.formula, found.fixed
    _require_smooth(surface, len(flow.names) + 1, "the section")
    kept, lifted = None, None
    if lift is not None:
        named = arguments(flow._params, flow._groups)
        names = [name for name in required_arguments(lift, "lift") if name not in named]
        found = trace(lift, tracers(len(names)), named, "lift")
        lifted, fixed = found.formula, fixed | found.fixed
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
        max_steps=read_integer(max_steps, "max_steps", 1),
        lift=lifted,
        kept=kept,
        fixed=fixed,
    )


def stroboscopic_map(
    flow: Flow, period: RealLike, *, max_steps: int = 50 * MAX_STEPS
) -> FlowMap[Flow]:
    """The map that advances a flow by the time `period`."""
    _require_flow(flow)
    duration = read_constant(period, "period")
    if float(duration) <= 0:
        raise ValueError(f"the time to advance by must be positive, not {duration!r}")
    return FlowMap(
        flow,
        duration=duration,
        long_floats=Formula.of([duration]).long_floats,
        max_steps=read_integer(max_steps, "max_steps", 1),
    )
