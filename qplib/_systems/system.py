"""What all systems share: a traced rule, and a way to run it step by step."""

import abc
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from .._engine.formula import Formula, inputs
from .._engine.trace import parameter, plain_names, read_params, trace, warn_of_long_floats
from .._numbers.expression import Expr, TraceError
from .._numbers.points import Periods, read_periods
from .._numbers.precision import Precision
from .follow import Follower, Watch

LOSS = 2000
"""A step that errs by this many roundings has lost accuracy."""


class Model:
    """What maps and flows have alike. Its attributes are set once, by `_set`."""

    names: tuple[str, ...]
    periods: Periods
    _params: dict[str, Expr]
    _long_floats: tuple[float, ...]

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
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


class Rule(Model):
    """A function of the state, traced once, with its parameters and periods."""

    _formula: Formula

    def _trace(
        self, rule: Callable[..., Any], params: Mapping[str, Any] | None, periods: Any, timed: bool
    ) -> None:
        values = read_params(rule, params)
        timed = timed and "t" not in values
        names = [n for n in plain_names(rule, "the rule") if n not in values]
        names = [n for n in names if not (timed and n == "t")]
        if not names:
            raise TraceError(
                "the rule has no state: give it one named argument for each coordinate, "
                "as in def rule(x, y, r), and list the others in params"
            )
        *state, time = inputs(len(names) + 1)
        formula, _ = trace(rule, state, {**values, "t": time} if timed else values, "the rule")
        if len(formula.outputs) != len(names):
            raise TraceError(
                f"the rule returns {len(formula.outputs)} values for the {len(names)} coordinates "
                f"({', '.join(names)}). Return one value for each, and list in params every "
                "argument that is not a coordinate"
            )
        angles = read_periods(periods, len(names))
        long_floats = formula.long_floats + period_formula(angles).long_floats
        self._set(names=tuple(names), periods=angles, _params=values)
        self._set(_formula=formula, _long_floats=long_floats)

    def with_params(self, values: Mapping[str, object]) -> Self:
        """The same rule with other values for some of its parameters."""
        changes = {name: parameter(name, value) for name, value in values.items()}
        formula = self._formula.with_params(changes)
        return self._changed(_formula=formula, _params=self._params | changes)

    def __repr__(self) -> str:
        params = "".join(f", {name}={value!r}" for name, value in self._params.items())
        return f"<{type(self).__name__} of ({', '.join(self.names)}){params}>"

    def describe(self) -> dict[str, object]:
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
    def run(self, start: np.ndarray, precision: Precision) -> Run: ...

    @abc.abstractmethod
    def follower(
        self, watch: Watch, precision: Precision, varied: Sequence[str] = (), carried: int = 0
    ) -> Follower:
        """Assemble a measure that has `carried` numbers of its own, with these parameters free."""

    @abc.abstractmethod
    def with_params(self, values: Mapping[str, object]) -> Self: ...

    @abc.abstractmethod
    def step_cost(self, precision: Precision) -> float:
        """Roughly how many nanoseconds one step of one orbit takes, to size chunks of work."""

    @abc.abstractmethod
    def describe(self) -> dict[str, object]:
        """All that defines the system, as JSON values."""

    def wraps(self) -> Periods:
        """The periods, and those that the rule shows without their being declared."""
        return self.periods

    def lifted(self, angles: Sequence[int], varied: Sequence[str]) -> Self:
        """The same motion, in a form whose `Step.advance` is that of these angles' lifts."""
        return self

    @property
    def tangent_size(self) -> int:
        """The length of a tangent vector."""
        return len(self.names)

    @property
    def rank(self) -> int:
        """How many Lyapunov exponents there are."""
        return len(self.names)


def prepare(system: Any, digits: Any) -> Precision:
    """Check that `system` can be run at `digits`."""
    if isinstance(system, Rule) and not isinstance(system, System):
        raise TypeError(
            "a Flow has no steps of its own; use qp.return_map(flow, section), "
            "qp.stroboscopic_map(flow, period) or flow.trajectory(start, duration)"
        )
    if not isinstance(system, System):
        raise TypeError(f"expected a system such as qp.Map(rule), not {type(system).__name__}")
    precision = Precision.of(digits)
    warn_of_long_floats(system._long_floats, precision)
    return precision
