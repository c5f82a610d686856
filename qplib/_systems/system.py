"""What all systems share: a traced rule, and a way to run it step by step."""

import abc
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NoReturn, Self

import numpy as np

from .._data.points import PeriodsLike, read_periods
from .._engine.arithmetic.precision import Precision, warn_of_long_floats
from .._engine.tracing.expression import Expr, TraceError
from .._engine.tracing.formula import Formula, Periods, tracers
from .._engine.tracing.plain_python import Function
from .._engine.tracing.trace import Trace, refuse_to_change, required_arguments, trace, tracer_array
from .parameters import Group, Pack, arguments, members, parameter, read_constants
from .propagator import Propagator, StepObserver
from .signature import TIME_NAMES, ParamsLike, StateNames, read_signature

ACCURACY_LOSS_ROUNDINGS = 2000
"""A step that errs by this many roundings has lost accuracy."""


class Model:
    """What maps and flows have alike. Its attributes are set once, by `_set`."""

    names: tuple[str, ...]
    periods: Periods
    _params: dict[str, Expr]
    _long_floats: tuple[float, ...]
    # A system that was pickled without the following has these values.
    _long_params: Mapping[str, tuple[float, ...]] = MappingProxyType({})
    _groups: tuple[Group | Pack, ...] = ()
    _sizes: tuple[int, ...] = ()  # of a vector rule's arguments
    _fixed: frozenset[str] = frozenset()  # as in `Trace`

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def _changed(self, **attributes: object) -> Self:
        """A copy with other attributes, and none of the cached properties."""
        copy = object.__new__(type(self))
        for name, value in self.__dict__.items():
            if not isinstance(getattr(type(self), name, None), cached_property):
                copy._set(**{name: value})
        copy._set(**attributes)
        return copy

    @property
    def params(self) -> dict[str, Expr]:
        """The parameters' exact values, by name."""
        return dict(self._params)

    def _flatten_params(self, values: Mapping[str, object]) -> dict[str, object]:
        """These values of parameters, with an array's or a complex number's taken apart."""
        return members(values, self._groups)

    def _allowing_changes_to(self, names: Collection[str]) -> Self:
        """The same system, in a form in which these parameters may take other values."""
        refuse_to_change(self._fixed, names, "the system")
        return self

    def _warn_of_long_floats(self, precision: Precision, varied: Collection[str] = ()) -> None:
        given = [x for name, xs in self._long_params.items() if name not in varied for x in xs]
        warn_of_long_floats([*self._long_floats, *given], precision)

    def _trace(self, function: Function, what: str, time: Expr | None = None) -> Trace:
        """Trace a function of the state, which may name the parameters and the time.

        It takes the coordinates one by one; or, if the rule took vectors, as the rule did.
        """
        state, named = tracers(len(self.names)), arguments(self._params, self._groups)
        if time is not None:
            named = dict.fromkeys(TIME_NAMES if self._sizes else ["t"], time) | named
        free = [name for name in required_arguments(function, what) if name not in named]
        for sizes in (self._sizes, [len(state)]) if self._sizes else ():
            if len(free) == len(sizes) and tuple(free) != self.names:
                return trace(function, _vectors(state, sizes), named, what)
        return trace(function, state, named, what)


def _vectors(state: Sequence[Expr], sizes: Sequence[int]) -> list[np.ndarray]:
    return np.split(tracer_array(state), np.cumsum(sizes)[:-1])


def _long_floats(constants: Mapping[str, Expr]) -> dict[str, tuple[float, ...]]:
    return {name: Formula.of([value]).long_floats for name, value in constants.items()}


class Rule(Model):
    """A function of the state, traced once, with its parameters and periods."""

    _formula: Formula

    def _read(
        self,
        rule: Function,
        params: ParamsLike,
        periods: PeriodsLike,
        state: StateNames,
        timed: bool,
    ) -> Trace:
        """Trace the rule, and set all but the formula."""
        signature = read_signature(rule, params, timed, state)
        constants = read_constants(members(signature.values, signature.groups))
        values = {name: parameter(name, value) for name, value in constants.items()}
        *point, time = tracers(len(signature.names) + 1)
        named = arguments(values, signature.groups)
        if signature.time:
            named[signature.time] = time
        given = _vectors(point, signature.sizes) if signature.sizes else point
        found = trace(rule, given, named, "the rule", signature.advice)
        if not found.formula.outputs:
            raise TraceError(f"the rule returns no values. {signature.advice}")
        if found.is_complex:
            raise TraceError("the rule must return real numbers: z.real, z.imag for a complex z")
        angles = read_periods(periods, len(point))
        self._set(names=signature.names, periods=angles, _sizes=signature.sizes)
        self._set(_params=values, _groups=signature.groups, _fixed=found.fixed)
        self._set(_long_floats=found.formula.long_floats + period_formula(angles).long_floats)
        self._set(_long_params=_long_floats(constants))
        return found

    def _set_formula(self, formula: Formula) -> None:
        if len(formula.outputs) != len(self.names):
            remedy = "list in params every argument that is not a coordinate"
            raise TraceError(
                f"the rule returns {len(formula.outputs)} values for the {len(self.names)} "
                f"coordinates ({', '.join(self.names)}). Return one value for each, and "
                f"{'name each in state' if self._sizes else remedy}"
            )
        self._set(_formula=formula)

    def with_params(self, values: Mapping[str, object]) -> Self:
        """The same rule with other values for some of its parameters."""
        constants = read_constants(values)
        changes = {name: parameter(name, value) for name, value in constants.items()}
        return self._changed(
            _formula=self._formula.with_params(changes),
            _params=self._params | changes,
            _long_params={**self._long_params, **_long_floats(constants)},
        )

    def __repr__(self) -> str:
        params = "".join(f", {name}={value!r}" for name, value in self._params.items())
        return f"<{type(self).__name__} of ({', '.join(self.names)}){params}>"

    def _describe(self) -> dict[str, object]:
        """All that defines the rule, as JSON values."""
        return {
            "parameters": {name: repr(value) for name, value in self._params.items()},
            "rule": self._formula.listing(),
            "periods": period_formula(self.periods).listing(),
        }


def period_formula(periods: Periods) -> Formula:
    """The periods, with 0 for a coordinate that is not an angle."""
    return Formula.of(0 if period is None else period for period in periods)


class Run(abc.ABC):
    """One orbit, handed out piece by piece."""

    failure: str | None = None
    """Why the orbit ended, if more is known than that its points turn NaN."""
    rounding: float
    """The largest error that one step is known to have added."""

    @abc.abstractmethod
    def take(self, count: int) -> np.ndarray:
        """The next points. The first of all is the start."""


class System(Model, abc.ABC):
    """Anything that moves a point to the next: a map, or a map made from a flow.

    Its methods serve the layers above, and are not part of the public interface.
    """

    @abc.abstractmethod
    def _run(self, start: np.ndarray, precision: Precision) -> Run: ...

    @abc.abstractmethod
    def _propagator(
        self,
        watch: StepObserver,
        precision: Precision,
        varied: Sequence[str] = (),
        carried: int = 0,
    ) -> Propagator:
        """Assemble a measure that has `carried` numbers of its own, with these parameters free."""

    @abc.abstractmethod
    def with_params(self, values: Mapping[str, object]) -> Self: ...

    @abc.abstractmethod
    def _step_cost(self, precision: Precision) -> float:
        """Roughly how many nanoseconds one step of one orbit takes, to size chunks of work."""

    @abc.abstractmethod
    def _describe(self) -> dict[str, object]:
        """All that defines the system, as JSON values."""

    def _effective_periods(self) -> Periods:
        """The periods, and those that the rule shows without their being declared."""
        return self.periods

    def _lifted(self, angles: Sequence[int], varied: Sequence[str]) -> Self:
        """The same motion, in a form whose `Step.advance` is that of these angles' lifts."""
        return self

    @property
    def _tangent_size(self) -> int:
        """The length of a tangent vector."""
        return len(self.names)

    @property
    def _exponent_count(self) -> int:
        """How many Lyapunov exponents there are."""
        return len(self.names)


def check_system(system: object, digits: int) -> Precision:
    """Check that `system` can be run at `digits`."""
    if isinstance(system, Rule) and not isinstance(system, System):
        raise TypeError(
            "a Flow has no steps of its own; use qp.return_map(flow, section), "
            "qp.stroboscopic_map(flow, period) or flow.trajectory(start, duration)"
        )
    if not isinstance(system, System):
        raise TypeError(f"expected a system such as qp.Map(rule), not {type(system).__name__}")
    return Precision.of(digits)
