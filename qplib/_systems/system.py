"""The base classes of maps and flows.

- `Dynamics` has what all of them share: coordinate names, periods and parameters.
- `TracedDynamics`, in `rule.py`, adds the formula of a user's rule. `Map` and `Flow` have one.
- `System` adds discrete time steps, which orbits and scans need. `Map` and `FlowMap` (a return map
  or a stroboscopic map) are systems, and a `Flow` is not.

A *rule* is the Python function that defines a map or a flow. It is *traced*: called on symbolic
values, the tracers, so that its operations are recorded as a `Formula`. An *angle* is a coordinate
that has a period. A *long float* is a float with so many digits, such as the result of `1 / 3`,
that it was probably rounded to float64 before qplib saw it.
"""

from __future__ import annotations

import abc
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import NoReturn, Self

import numpy as np

from .._engine.arithmetic.precision import Precision, warn_of_long_floats
from .._engine.tracing.expression import Expr
from .._engine.tracing.formula import Formula, Periods, tracers
from .._engine.tracing.plain_python import Function
from .._engine.tracing.trace import (
    Trace,
    require_changeable,
    required_arguments,
    trace,
    tracer_array,
)
from .parameters import Group, Pack, flatten_params, named_arguments, parameter, read_constants
from .propagator import Propagator, StepObserver
from .signature import TIME_NAMES

ACCURACY_LOSS_ROUNDINGS = 2000
"""A step has lost accuracy if its relative error exceeds this multiple of the machine epsilon.

The value is an empirical choice, which amounts to a loss of about three digits.
"""
_ERROR_MARGIN = 2
"""A safety factor on the estimated error of a step, checked by tests/calibration/orbits.py."""


class Dynamics:
    """The coordinates and parameters of a map or a flow.

    Instances are immutable: constructors assign attributes with `_set`, and `_replace` makes a
    modified copy. The attribute names are the keys of a pickle, so they must not change.
    """

    names: tuple[str, ...]
    periods: Periods
    _params: dict[str, Expr]
    _long_floats: tuple[float, ...]
    """The long floats in the formulas and the periods, apart from the values of parameters."""

    # The remaining attributes have defaults, because the oldest pickles lack them.
    _long_params: Mapping[str, tuple[float, ...]] = MappingProxyType({})
    """For each parameter, the long floats in its value."""
    _groups: tuple[Group | Pack, ...] = ()
    """The arguments of the rule that hold several real parameters."""
    _sizes: tuple[int, ...] = ()
    """The length of each state vector that the rule takes; empty if it takes single coordinates."""
    _fixed: frozenset[str] = frozenset()
    """The parameters whose values were built into a formula in tracing, and so cannot vary."""

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def _replace(self, **attributes: object) -> Self:
        copy = object.__new__(type(self))
        copy._set(**self.__dict__ | attributes)
        return copy

    @property
    def params(self) -> dict[str, Expr]:
        """The exact value of each real parameter, by name.

        An array or a complex number is listed entry by entry, as "A[0,1]" or "c.real".
        The dict is a copy, so use `with_params` to change a value.

        Each value remembers its parameter's name. If you build it into another system, as in the
        period `2 * qp.pi / flow.params["w"]`, it follows any later change of that system's
        parameter of the same name. To take just the number, use `float(value)` outside the rule.
        """
        return dict(self._params)

    def with_params(self, values: Mapping[str, object]) -> Self:
        """Return a copy with other values for some of the parameters.

        Parameters
        ----------
        values : dict
            The new value of each parameter to change, by name. An array or a complex parameter may
            be given whole, or entry by entry under the names in `params`.

        Returns
        -------
        Map, Flow or FlowMap
            A new object of the same type. The original is unchanged.

        Raises
        ------
        ValueError
            If there is no parameter of that name. Also if the value of a parameter is built into
            the rule, as by `range(k)` or `math.sqrt(k)`, or by a branch in a flow. The rule is not
            called again, so such a change needs a new system.

        Examples
        --------
        >>> import qplib as qp
        >>> qp.standard_map(1).with_params({"r": 0.5})
        <Map of (x, y), r=0.5>
        """
        values = self._flatten_params(values)
        return self._allowing_changes_to(values)._substitute(values)

    def _substitute(self, values: Mapping[str, object]) -> Self:
        """Return a copy with these real values put into every formula, without any check."""
        changes, long_params = read_parameters(values)
        formulas = {
            name: attribute.with_params(changes)
            for name, attribute in vars(self).items()
            if isinstance(attribute, Formula)
        }
        long_params = {**self._long_params, **long_params}
        return self._replace(_params=self._params | changes, _long_params=long_params, **formulas)

    def _flatten_params(self, values: Mapping[str, object]) -> dict[str, object]:
        """Check the names in `values`, and split each array or complex value into real entries."""
        if not isinstance(values, Mapping):
            raise TypeError("give the parameters as a dict, such as {'r': 1.4}")
        flat = flatten_params(values, self._groups)
        for name in flat:
            if name not in self._params:
                raise ValueError(self._unknown_parameter_message(name))
        return flat

    def _unknown_parameter_message(self, name: str) -> str:
        known = f"its parameters are {', '.join(self._params)}" if self._params else "it has none"
        remedy = "To vary a number in a rule, make it an argument, and list it in params"
        if name in self.names:
            remedy = f"{name} is a coordinate: vary it through the starts"
        return f"the system has no parameter {name!r}; {known}. {remedy}"

    def _allowing_changes_to(self, names: Collection[str]) -> Self:
        """Return an equivalent system in which the named parameters may take other values.

        Raise a `ValueError` if the value of one of them is built into the formula.
        """
        require_changeable(self._fixed, names, "the system")
        return self

    def _warn_of_long_floats(self, precision: Precision, varied: Collection[str] = ()) -> None:
        """Warn if a long float limits the accuracy. The parameters in `varied` are ignored."""
        in_params = [x for name, xs in self._long_params.items() if name not in varied for x in xs]
        warn_of_long_floats([*self._long_floats, *in_params], precision)

    def _trace(self, function: Function, what: str, time: Expr | None = None) -> Trace:
        """Trace a function of the state, such as an observable. Errors refer to it as `what`.

        The function takes one argument for each coordinate. If the rule takes vectors, the function
        may instead take the same vectors, or the whole state as one vector. Further arguments may
        name parameters, and also the time if a tracer is given as `time`.
        """
        state = tracers(len(self.names))
        named = named_arguments(self._params, self._groups)
        if time is not None:
            named = dict.fromkeys(TIME_NAMES if self._sizes else ["t"], time) | named
        state_arguments = tuple(x for x in required_arguments(function, what) if x not in named)
        if self._sizes and state_arguments != self.names:
            for sizes in (self._sizes, [len(state)]):
                if len(state_arguments) == len(sizes):
                    return trace(function, split_into_vectors(state, sizes), named, what)
        return trace(function, state, named, what)


class System(Dynamics, abc.ABC):
    """A discrete-time dynamical system: a map, or a map made from a flow."""

    @abc.abstractmethod
    def _propagator(
        self,
        observer: StepObserver | None,
        precision: Precision,
        varied: Sequence[str] = (),
        auxiliary_size: int = 0,
    ) -> Propagator:
        """Return a propagator that runs orbits and evaluates `observer` at each step.

        The parameters named in `varied` have a value for each orbit. The observer keeps
        `auxiliary_size` numbers from step to step. If it is None, the orbits yield their points.
        """

    @abc.abstractmethod
    def _step_cost(self, precision: Precision) -> float:
        """Return a rough time in nanoseconds for one step of one orbit, to size chunks of work."""

    @abc.abstractmethod
    def _describe(self) -> dict[str, object]:
        """Return the JSON values by which a store identifies the system."""

    def _effective_periods(self) -> Periods:
        """Return the declared periods, and also any that the rule imposes itself with `%`."""
        return self.periods

    def _lifted(self, angles: Sequence[int], varied: Sequence[str]) -> Self:
        """Return an equivalent system whose steps give the true advance of the listed angles.

        That is, `TracedStep.advance` never jumps by a period for the coordinates with these
        indices; see `lift.py`. A flow moves its angles continuously, so it needs no change.
        """
        return self

    @property
    def _tangent_size(self) -> int:
        """The number of components of a tangent vector."""
        return len(self.names)

    @property
    def _exponent_count(self) -> int:
        """The number of Lyapunov exponents."""
        return len(self.names)


def check_system(system: object, digits: int) -> Precision:
    """Check that `system` is a discrete-time system, and return the precision for `digits`."""
    if isinstance(system, System):
        return Precision.of(digits)
    if isinstance(system, Dynamics):
        raise TypeError(
            "a Flow has no steps of its own; use qp.return_map(flow, section), "
            "qp.stroboscopic_map(flow, period) or flow.trajectory(start, duration)"
        )
    raise TypeError(f"expected a system such as qp.Map(rule), not {type(system).__name__}")


def correct_digits(sizes: np.ndarray, errors: np.ndarray, most: int) -> int:
    """Return how many digits of all these numbers are right to one unit, from 1 up to `most`.

    A number is ignored if its size or its error is NaN.
    """
    with np.errstate(all="ignore"):
        digits = np.floor(np.log10(sizes)) + 1 - np.ceil(np.log10(_ERROR_MARGIN * errors))
    return int(max(1, np.fmin.reduce(digits[sizes > 0], initial=most)))


def read_parameters(
    values: Mapping[str, object],
) -> tuple[dict[str, Expr], dict[str, tuple[float, ...]]]:
    """Return two dicts: each value as an exact, named parameter, and the long floats in it."""
    constants = read_constants(values)
    params = {name: parameter(name, value) for name, value in constants.items()}
    return params, {name: Formula.of([value]).long_floats for name, value in constants.items()}


def split_into_vectors(state: Sequence[Expr], sizes: Sequence[int]) -> list[np.ndarray]:
    """Split the tracers of the coordinates into consecutive vectors of the given lengths."""
    return np.split(tracer_array(state), np.cumsum(sizes)[:-1])
