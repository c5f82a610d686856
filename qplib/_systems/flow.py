"""Flows, and the two ways to make a map from a flow: return maps and stroboscopic maps.

A flow is the solution of an ordinary differential equation dx/dt = f(x, t). It is integrated with
Taylor series, whose coefficients come from the traced formula of f, so f must be smooth. The
formulas in this module take the coordinates, followed by the time, as their inputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from .._data.points import PeriodsLike, Points, PointsLike
from .._engine.arithmetic.precision import FLOAT64, to_float64
from .._engine.checks import read_integer
from .._engine.messages import warn
from .._engine.tape.tape import compute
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
from .flow_map import FlowMap
from .orbit import orbit
from .parameters import named_arguments
from .rule import TracedDynamics, changes_under_shift, is_zero, nonsmooth_operation, typeset
from .signature import ParamsLike, StateNames, hamiltonian_state

# These are the default limits on the number of Taylor steps within one step of a return map and of
# a stroboscopic map. Both are empirical choices.
_MAX_RETURN_STEPS = 20_000
_MAX_STROBOSCOPIC_STEPS = 1_000_000


class Flow(TracedDynamics):
    """A differential equation, defined by a function that returns the time derivatives.

    Parameters
    ----------
    rule : callable
        A plain Python function that returns the time derivative of each coordinate. An argument
        named `t` is the time, which starts at 0. The other arguments that are not in `params` are
        the coordinates, unless `state` is given. The rule may be compiled with `numba.njit`.
    params : dict or sequence, optional
        The values of the parameters, by name. A value may be an array, or complex. An argument
        with a float as its default is a parameter too. With `state`, the values may also be listed
        in order, like SciPy's `args`.
    periods : number or sequence, optional
        One period for each coordinate, or None where the coordinate is not an angle. By default
        there are no angles.
    state : sequence of str, optional
        The names of the coordinates, for a rule that takes them as one vector: f(u), f(t, y),
        f(y, t), f(u, p) or f(t, u, p). Nested names give the rule several vectors.
    conserved : callable, optional
        A conserved quantity, such as the energy, as a function of the coordinates and of any
        parameters that it names. An orbit compares its values at consecutive points, and warns
        if their difference shows that accuracy was lost.

    Attributes
    ----------
    names : tuple of str
        The names of the coordinates.
    periods : tuple
        The exact period of each coordinate, or None where it is not an angle.
    params : dict
        The exact value of each real parameter. An array or a complex number is listed entry by
        entry, as "A[0,1]" or "c.real".

    Methods
    -------
    hamiltonian
        Construct the flow of a Hamiltonian. This is a class method.
    trajectory
        Return states at evenly spaced times.
    with_params
        Return a copy with other values for some of the parameters.

    Raises
    ------
    TypeError
        If the rule cannot be traced, is not smooth, or does not return one real value for each
        coordinate.

    See Also
    --------
    return_map, stroboscopic_map : Make a map from a flow, as `orbit` and the scans require.
    Map : The same for a discrete-time system.

    Notes
    -----
    The flow is integrated by an adaptive Taylor method, at up to 200 digits. The rule is written
    as for a `Map`, but it must be smooth: it may not apply `if`, `np.where`, `abs`, `floor` or `%`
    to the state or the time. The page docs/rules.md has the details.

    Examples
    --------
    A forced pendulum, whose position x is an angle:

    >>> import numpy as np
    >>> import qplib as qp
    >>> def rule(x, v, t, a):
    ...     return v, -np.sin(x) + a * np.cos(3 * t)
    >>> qp.Flow(rule, {"a": 0.1}, periods=(2 * qp.pi, None))
    <Flow of (x, v), a=0.1>

    Exponential growth, in SciPy's form f(t, y), gives e at t = 1.

    >>> growth = qp.Flow(lambda t, y: y, state=["x"])
    >>> print(f"{growth.trajectory(1, 1, n=2, digits=30)[1, 0]:.25f}")
    2.7182818284590452353602875
    """

    _conserved: Formula | None

    def __init__(
        self,
        rule: Function,
        params: ParamsLike = None,
        periods: PeriodsLike = None,
        state: StateNames = None,
        *,
        conserved: Function | None = None,
    ) -> None:
        self._set_formula(self._read_rule(rule, params, periods, state, has_time=True).formula)
        self._require_smooth(self._formula, "the rule of a flow")
        self._set(_conserved=None)
        if conserved:
            traced = self._trace_scalar(conserved, "the conserved quantity")
            self._set(_conserved=traced.formula, _fixed=self._fixed | traced.fixed)

    @classmethod
    def hamiltonian(
        cls,
        H: Function,
        params: ParamsLike = None,
        periods: PeriodsLike = None,
        state: StateNames = None,
    ) -> Self:
        """Return the flow of a Hamiltonian, which qplib differentiates exactly.

        Parameters
        ----------
        H : callable
            The Hamiltonian H(q1, ..., p1, ...). The first half of its coordinates are the
            positions, and the second half are their momenta. An argument named `t` is the time.
        params : dict or sequence, optional
            The values of the parameters, as for `Flow`.
        periods : sequence, optional
            One period for each coordinate, or None where the coordinate is not an angle.
        state : sequence of str, optional
            The names of the coordinates, if H takes one vector, or the two vectors q and p.

        Returns
        -------
        Flow
            The flow dq/dt = ∂H/∂p, dp/dt = −∂H/∂q. Unless H depends on the time, orbits check H as
            their `conserved` quantity.

        Raises
        ------
        TypeError
            If H is not smooth, does not return one value, or has an odd number of coordinates.

        Warns
        -----
        UserWarning
            If the names of the coordinates suggest that the momenta were put first.

        Examples
        --------
        >>> import numpy as np
        >>> import qplib as qp
        >>> def energy(q, p, g):
        ...     return p**2 / 2 - g * np.cos(q)
        >>> pendulum = qp.Flow.hamiltonian(energy, {"g": 9.81})
        >>> swing = pendulum.trajectory((1, 0), 10, digits=30)
        >>> values = qp.observe(swing, energy, pendulum.params)
        >>> bool(abs(values[-1, 0] - values[0, 0]) < 1e-28)
        True
        """
        flow = object.__new__(cls)
        state = hamiltonian_state(H, params, state)
        traced = flow._read_rule(H, params, periods, state, has_time=True)
        energy = _require_scalar(traced, "H").formula
        size, half = len(flow.names), len(flow.names) // 2
        if size % 2:
            raise TraceError(
                f"H needs as many momenta as positions, but its coordinates are "
                f"({', '.join(flow.names)}). List in params every argument that is not one"
            )
        if flow.names[0].startswith("p") and flow.names[half].startswith("q"):
            warn(f"H takes the positions first, so {flow.names[0]} is a position. Write H(q, p)")
        flow._require_smooth(energy, "H")
        gradient = [
            energy.derivative(tracers(size + 1), unit_direction(size + 1, i))[0]
            for i in range(size)
        ]
        flow._set_formula(Formula.of([*gradient[half:], *(-x for x in gradient[:half])]))
        flow._set(_conserved=None if energy.uses(size) else energy)
        return flow

    def trajectory(
        self, start: PointsLike, duration: RealLike, n: int = 1000, digits: int = 15
    ) -> Points:
        """Return the states at `n` evenly spaced times, as for a plot.

        Parameters
        ----------
        start : number or sequence of numbers
            The state at time 0, with one value for each of `names`.
        duration : number
            The time of the last state. It must be positive.
        n : int, default 1000
            The number of states, which is at least 2.
        digits : int, default 15
            The number of significant digits, up to 200.

        Returns
        -------
        Points
            The states, with the shape (n, number of coordinates). The first is `start`, and the
            others have their angles in [0, period). The points carry no `times`, so frequencies
            found from them are per sample. Their times are `np.linspace(0, duration, n)`. As for
            `orbit`, they have fewer `digits` if the step from one state to the next loses some.

        Raises
        ------
        OrbitError
            A `ValueError`, if the solution blows up or reaches a singularity. Its `points`
            attribute holds the states found before that.

        See Also
        --------
        stroboscopic_map : The trajectory is an orbit of this map, with period duration / (n − 1).

        Examples
        --------
        A harmonic oscillator follows x = cos t.

        >>> import numpy as np
        >>> import qplib as qp
        >>> spring = qp.Flow(lambda x, v: (v, -x))
        >>> np.asarray(spring.trajectory((1, 0), qp.pi, n=4))[:, 0].round(12)
        array([ 1. ,  0.5, -0.5, -1. ])
        """
        n = read_integer(n, "n", 2)
        interval = read_constant(duration, "duration") / (n - 1)
        return orbit(stroboscopic_map(self, interval), start, n, digits)

    def _repr_latex_(self) -> str | None:
        return typeset(self._formula, self.names, r"\dot{%s} &=")

    def _trace_scalar(self, function: Function, what: str) -> Trace:
        """Trace a function of the state and the time that must return one real value."""
        time = tracers(len(self.names) + 1)[-1]
        return _require_scalar(self._trace(function, what, time), what)

    def _require_smooth(self, formula: Formula, what: str) -> None:
        """Check that a formula of the state and the time has no branch, corner or jump."""
        op = nonsmooth_operation(formula, len(self.names) + 1)
        if op in ("where", "less"):
            raise TraceError(
                f"{what} must be smooth, and a branch (if, where, min, max, clip) is not: a Taylor "
                "series cannot detect it. Smooth it, as in (1 + np.tanh(x / 0.01)) / 2 for "
                f"x > 0; or {OWN_ORBIT_ADVICE}"
            )
        if op:
            raise TraceError(
                f"{what} must be smooth, since a Taylor series cannot detect the corner or jump "
                f"of {op}. Smooth it, as in x * np.tanh(x / 0.01) for abs(x), and "
                "declare angles in periods"
            )

    def _spectral_radii(
        self, points: np.ndarray, varied: Sequence[str], values: np.ndarray
    ) -> np.ndarray:
        """Return the spectral radius of the rule's Jacobian at each point, at time 0.

        This is the fastest rate of the linearised flow. It is infinite where the Jacobian is not
        finite. For each point, `values` has a row with the parameters that are named in `varied`.
        """
        size = len(self.names)
        formula = self._formula.with_params_as_inputs(varied, size + 1)

        def jacobian_columns(*row: Expr) -> list[Expr]:
            inputs = [*row[:size], exact(0), *row[size:]]
            directions = (unit_direction(len(inputs), j) for j in range(size))
            return [x for direction in directions for x in formula.derivative(inputs, direction)]

        table = np.hstack([to_float64(points), to_float64(values)])
        matrices = compute(jacobian_columns, FLOAT64, table).reshape(-1, size, size)
        finite = np.isfinite(matrices).all(axis=(1, 2))
        radii = np.full(len(points), np.inf)
        radii[finite] = np.abs(np.linalg.eigvals(matrices[finite])).max(axis=1)
        return radii


def return_map(
    flow: Flow,
    section: Function,
    direction: int = +1,
    *,
    lift: Function | None = None,
    max_steps: int = _MAX_RETURN_STEPS,
) -> FlowMap:
    """Return the Poincaré map that takes a state to its next crossing of a section.

    Parameters
    ----------
    flow : Flow
        The differential equation.
    section : callable
        A smooth function of the flow's coordinates, which is zero on the section. It may name the
        time `t` and the flow's parameters as further arguments. If the flow's rule takes a vector,
        the section may take the vector too.
    direction : {+1, -1}, default +1
        Whether to count the crossings at which the value of `section` rises (+1) or falls (-1).
    lift : callable, optional
        A function that takes some of the coordinates, by name, and returns the full state on the
        section, typically at a fixed energy. The map then acts on those coordinates alone; by
        default it acts on all of them. The state must lie on the section and move in `direction`,
        which is not checked. The flow must not depend on the time.
    max_steps : int, default 20000
        The number of integration steps without a crossing after which an orbit is abandoned.

    Returns
    -------
    FlowMap
        A system that can be used wherever a `Map` can. It also has the attribute `flow` and the
        methods `full_state` and `return_times`.

    Raises
    ------
    TypeError
        If `section` is not smooth or does not return one value, or if `lift` does not take some
        coordinates and return them all.
    ValueError
        If `section` is neither linear nor periodic in an angle, or if `lift` is given for a flow
        that depends on the time.

    See Also
    --------
    stroboscopic_map : Sample a flow at equal intervals of time.
    three_body : A return map with a lift.

    Notes
    -----
    An initial condition on the section does not count as its own return. A section that sets an
    angle to a value, such as `lambda x, v: x - 1`, is crossed at every turn of that angle.

    The map is discontinuous where an orbit is tangent to the section, so that a regular orbit can
    look irregular. `qp.orbit` warns if its orbit grazes the section repeatedly.

    The map's rotation number counts turns per return. The help of `return_times` shows how to
    convert it to the frequencies of the flow.

    Examples
    --------
    A damped oscillator returns to x = 0 at intervals of 2π, with its speed multiplied by
    exp(−0.2π) each time.

    >>> import numpy as np
    >>> import qplib as qp
    >>> damped = qp.Flow(lambda x, v: (v, -1.01 * x - 0.2 * v))
    >>> section = qp.return_map(damped, lambda x, v: x)
    >>> np.asarray(qp.orbit(section, (0, 1), 3))[:, 1].round(6)
    array([1.      , 0.533488, 0.28461 ])

    With a lift, the same map acts on the velocity alone.

    >>> qp.return_map(damped, lambda x, v: x, lift=lambda v: (0, v))
    <return map on (v) of <Flow of (x, v)>>
    """
    _require_flow(flow)
    if direction not in (1, -1):
        raise ValueError(f"direction must be +1 or -1, not {direction!r}")
    traced = flow._trace_scalar(section, "the section")
    section_formula, fixed = traced.formula, traced.fixed
    flow._require_smooth(section_formula, "the section")
    long_floats = section_formula.long_floats
    kept, lift_formula = None, None
    if lift is not None:
        named = named_arguments(flow._params, flow._groups)
        names = [name for name in required_arguments(lift, "lift") if name not in named]
        traced = trace(lift, tracers(len(names)), named, "lift")
        lift_formula, fixed = traced.formula, fixed | traced.fixed
        if not set(names) <= set(flow.names) or len(lift_formula.outputs) != len(flow.names):
            raise TraceError(f"lift must take some of {flow.names} by name, and return them all")
        if flow._formula.uses(len(flow.names)):
            raise ValueError("lift needs a flow that does not depend on time")
        kept = [flow.names.index(name) for name in names]
        long_floats += lift_formula.long_floats
    return FlowMap(
        flow,
        stop=Formula.of(_section_and_guard(flow, section_formula)),
        direction=int(direction),
        long_floats=long_floats,
        max_steps=read_integer(max_steps, "max_steps", 1),
        lift=lift_formula,
        kept=kept,
        fixed=fixed,
    )


def stroboscopic_map(
    flow: Flow, period: RealLike, *, max_steps: int = _MAX_STROBOSCOPIC_STEPS
) -> FlowMap:
    """Return the map that advances a flow by a fixed time.

    Parameters
    ----------
    flow : Flow
        The differential equation. Its time is 0 at the first point of an orbit.
    period : number
        The time of one step, which must be positive. It may be written with the flow's `params`.
    max_steps : int, default 1000000
        The number of integration steps within one period after which an orbit is abandoned.

    Returns
    -------
    FlowMap
        A system that can be used wherever a `Map` can. Its attribute `flow` is the flow.

    See Also
    --------
    return_map : Sample a flow where it crosses a section.
    Flow.trajectory : Sample a flow densely, for a plot.

    Notes
    -----
    For a periodically forced flow, the period must match the forcing to the working precision, or
    the phase slips at each step and a fixed point drifts. The forcing cos(w·t) with w = 2/3 as a
    float, and the period `3 * np.pi`, match in float64. Above 15 digits they do not, and orbits and
    scans warn of the slip. Where the angular frequency is a parameter `w`, give the period as
    `2 * qp.pi / flow.params["w"]`. That is exact, and it also follows `w` when a scan, a slider or
    `with_params` changes it.

    Examples
    --------
    A forced pendulum, sampled once per period of the forcing, traces an invariant circle.

    >>> import numpy as np
    >>> import qplib as qp
    >>> def rule(x, v, t, a, w):
    ...     return v, -np.sin(x) + a * np.cos(w * t)
    >>> pendulum = qp.Flow(rule, {"a": 0.1, "w": 3})
    >>> sampled = qp.stroboscopic_map(pendulum, 2 * qp.pi / pendulum.params["w"])
    >>> qp.rotation_number(qp.orbit(sampled, (0.5, 0), 1000)).kind
    'circle'
    """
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


def _require_scalar(traced: Trace, what: str) -> Trace:
    if len(traced.formula.outputs) != 1:
        given = "a complex one" if traced.is_complex else len(traced.formula.outputs)
        raise TraceError(f"{what} must return one value, not {given}")
    return traced


def _require_flow(flow: object) -> None:
    if not isinstance(flow, Flow):
        raise TypeError(f"expected a qp.Flow(rule), not {type(flow).__name__}")


def _section_and_guard(flow: Flow, section: Formula) -> tuple[Expr, Expr]:
    """Return a function whose zeros are the crossings, and a guard that is positive at them.

    Usually these are the section function g itself, and 1. But if one turn of an angle adds a
    constant c to g, as for g = x − 1, then the orbit is on the section whenever g is a multiple of
    c. The function is then sin(2πg/c), and the guard cos(2πg/c) rejects the zeros halfway between.
    If several angles change g, the smallest |c| is used.
    """
    input_count = len(flow.names) + 1
    (level,) = section(*tracers(input_count))
    changes_per_turn = []
    for axis, period in enumerate(flow.periods):
        if period is None:
            continue
        first, *others = (x for (x,) in changes_under_shift(section, input_count, axis, period))
        if not all(is_zero(other - first) for other in others):
            raise ValueError(
                f"the section is not well defined, since {flow.names[axis]} is an angle; "
                "make it linear in that angle, or write it with np.sin and np.cos"
            )
        if not is_zero(first):
            changes_per_turn.append(abs(first))
    if not changes_per_turn:
        return level, exact(1)
    phase = 2 * np.pi * level / min(changes_per_turn)
    return np.sin(phase), np.cos(phase)
