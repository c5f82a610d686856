"""Call a user's function on tracers, and record what it computes as a `Formula`.

`trace` is the entry point. It matches the state and the parameters to the function's arguments, and
follows every branch (see `branches.py`). If the function does not accept tracers as it is written,
an adapted copy is traced instead (see `plain_python.py`). The function is then traced again, to
check that it is deterministic.

Throughout, the argument `what` names the function in error messages, as in "the observable f".
"""

import ctypes
import dataclasses
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numba
import numpy as np

from ..messages import warn
from .branches import NoReturnError, PathExplorer
from .expression import NAN, OWN_ORBIT_ADVICE, ComplexExpr, Expr, TraceError, as_expression, exact
from .formula import Formula
from .operand import OperandArray
from .plain_python import Function, python_function, random_states, traceable_copy

_FLOAT_CHECK_TOLERANCE = 1e-6
"""The largest difference, relative to the largest output, that is accepted between a formula and
its function run on floats. It is far above float64 rounding, and far below a missing term."""

_TRACING_ERRORS = (
    TypeError,
    ValueError,
    AttributeError,
    LookupError,
    numba.NumbaError,
    ctypes.ArgumentError,
)
"""The exceptions that a function may raise because it was given tracers instead of floats."""


def arguments_of(function: Function, what: str) -> list[inspect.Parameter]:
    """Return the arguments in the function's signature, or [] if it has none, as for a ufunc."""
    if not callable(function):
        raise TypeError(
            f"{what} must be a Python function, such as lambda x, y: np.sin(x + y), "
            f"not {type(function).__name__}"
        )
    if isinstance(function, np.ufunc):
        return []
    try:
        return list(inspect.signature(python_function(function)).parameters.values())
    except ValueError:
        return []


def required_arguments(function: Function, what: str) -> list[str]:
    """Return the names of the function's positional arguments that have no default."""
    return [
        a.name
        for a in arguments_of(function, what)
        if a.default is a.empty and a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)
    ]


def tracer_array(items: Sequence[Expr]) -> OperandArray:
    """Return expressions as one vector, for a function that takes its state as an array."""
    return OperandArray.of(np.array(items, dtype=object))


@dataclasses.dataclass(frozen=True)
class Trace:
    """The result of tracing a function.

    - `formula`: what the function computes.
    - `several`: whether the function returned a sequence, rather than a single number.
    - `is_complex`: whether it returned one complex number. The formula's two outputs are then the
      real and imaginary parts.
    - `fixed`: the names of the parameters whose values are built into the formula, because they
      chose a branch or were converted to plain numbers.
    - `general`: a second trace, which follows both sides of each branch on a parameter and so has
      fewer fixed parameters. It is None if there is no such branch, or if that trace failed.
    """

    formula: Formula
    several: bool = False
    is_complex: bool = False
    fixed: frozenset[str] = frozenset()
    general: "Trace | None" = None

    def allowing_changes_to(self, names: Collection[str], what: str) -> Formula:
        """Return a formula that stays valid when the named parameters change, or raise an error."""
        if self.general and not self.fixed.isdisjoint(names):
            return self.general.allowing_changes_to(names, what)
        require_changeable(self.fixed, names, what)
        return self.formula


def require_changeable(fixed: frozenset[str], names: Collection[str], what: str) -> None:
    if conflicts := sorted(fixed.intersection(names)):
        raise ValueError(
            f"params cannot change {conflicts[0]}, since its value is built into {what}: by a "
            "branch, or as a plain number, as in range(), float() or math.sqrt. Write np.sqrt for "
            "math.sqrt, and so on; or make a new system for each value"
        )


def _bind_arguments(
    function: Function, state: Sequence[Any], named: Mapping[str, object], what: str
) -> tuple[list[object], dict[str, object]]:
    """Return the positional and keyword arguments with which to call `function`.

    An argument whose name is in `named` gets that value, and `state` fills the others in order.
    """
    arguments, required = arguments_of(function, what), required_arguments(function, what)
    if len(required) == len(state):
        # The state needs every required argument, even one that has the name of a parameter.
        named = {name: value for name, value in named.items() if name not in required}
    unused = list(state)
    positional: list[object] = []
    keywords: dict[str, object] = {}
    for a in arguments:
        is_required = a.name in required
        takes_state = is_required or (a.kind is not a.KEYWORD_ONLY and len(required) < len(state))
        if a.name in named and (a.kind is a.KEYWORD_ONLY or not (unused or is_required)):
            keywords[a.name] = named[a.name]
        elif a.name in named:
            positional.append(named[a.name])
        elif a.kind is a.VAR_POSITIONAL:
            positional += unused
            unused = []
        elif unused and takes_state:
            positional.append(unused.pop(0))
        elif a.default is a.empty and a.kind is not a.VAR_KEYWORD:
            raise TraceError(
                f"{what} takes ({', '.join(b.name for b in arguments)}), but there are "
                f"{sum(np.ravel(part).size for part in state)} coordinates and no parameter "
                f"{a.name!r}"
            )
        elif not is_required and a.kind is a.POSITIONAL_OR_KEYWORD and not keywords:
            positional.append(a.default)
    # A function with no signature gets the whole state. A ufunc gives its argument count as `nin`.
    if unused and (arguments or getattr(function, "nin", len(unused)) != len(unused)):
        raise TraceError(f"{what} must take one argument for each of the {len(state)} coordinates")
    return positional + unused, keywords


def _is_sequence(result: Any) -> bool:
    return isinstance(result, tuple | list) or np.ndim(result) > 0


def _flatten(result: Any) -> Iterator[Expr | ComplexExpr]:
    """Yield, in order, an expression for each number in a result that may be a nested sequence."""
    if _is_sequence(result):
        for item in np.asarray(result) if isinstance(result, np.matrix) else result:
            yield from _flatten(item)
    else:
        yield as_expression(result)


def _copy_if_array(value: object) -> object:
    """Copy an array argument for one call, because a rule may write into the arrays it is given."""
    return value.copy() if isinstance(value, OperandArray) else value


def _trial_value(index: int) -> Expr:
    """Return an arbitrary value between 0.1 and 0.7 for the input with this index.

    The constants are primes, so that the first 113 inputs get different values.
    """
    return exact(Fraction(31 + 17 * index % 113, 211))


def _at_trial_point(value: object) -> Any:
    """Convert an argument to NumPy floats, replacing each tracer by its `_trial_value`."""
    if isinstance(value, OperandArray):
        return np.reshape([_at_trial_point(item) for item in value.flat], value.shape)
    if isinstance(value, ComplexExpr):
        return np.complex128(_at_trial_point(value.real), _at_trial_point(value.imag))
    if isinstance(value, Expr):
        return np.float64(float(value if value.is_constant else _trial_value(value.leaf)))
    return value


class _BoundFunction:
    """A user's function together with its symbolic arguments, which can be traced repeatedly."""

    def __init__(
        self, function: Function, positional: list[object], keywords: dict[str, object]
    ) -> None:
        self.original = function
        self.traced = function
        """The function that `trace` calls: the original, or a traceable copy of it."""
        self._positional, self._keywords = positional, keywords
        self._several = self._is_complex = False

    def evaluate(self, function: Function, convert: Callable[[object], object]) -> list[Expr]:
        """Call `function` with `convert` applied to each argument. Return its real outputs."""
        keywords = {name: convert(value) for name, value in self._keywords.items()}
        result = function(*map(convert, self._positional), **keywords)
        if result is None:
            raise NoReturnError("it returned None; end it with a return statement")
        self._several = _is_sequence(result)
        items = list(_flatten(result))
        self._is_complex |= any(isinstance(item, ComplexExpr) for item in items)
        if self._is_complex and self._several:
            raise TraceError("it must return real numbers: write z.real, z.imag for a complex z")
        return [items[0].real, items[0].imag] if self._is_complex else [x.real for x in items]

    def trace(self, explore_parameters: bool = False) -> tuple[Trace, PathExplorer]:
        """Trace every path. Also return the explorer, which records what the function did."""
        self._is_complex = False
        paths = PathExplorer(lambda: self.evaluate(self.traced, _copy_if_array), explore_parameters)
        outputs = paths.outputs()
        if any(output is NAN for output in outputs):
            raise TraceError("it returns NaN everywhere")
        fixed = frozenset(paths.branch_parameters | paths.converted_parameters)
        return Trace(Formula.of(outputs), self._several, self._is_complex, fixed), paths


def _trace_original_or_copy(bound: _BoundFunction) -> tuple[Trace, PathExplorer]:
    """Trace the function as it is written. If that fails, switch `bound` to a traceable copy.

    The copy is also used for any function with complex numbers, because NumPy's own np.array would
    make a plain array of objects, whose `.imag` is always zero.
    """
    try:
        traced, paths = bound.trace()
        if not paths.met_complex:
            return traced, paths
    except _TRACING_ERRORS:
        pass
    bound.traced = traceable_copy(bound.original)
    return bound.trace()


def _is_deterministic(bound: _BoundFunction, first: Trace) -> bool:
    """Return whether another trace equals the `first`, and draws no random numbers."""
    for _ in range(2):  # try twice, since another thread may have used a global random generator
        before = random_states(bound.original)
        if bound.trace()[0] != first:
            return False
        if random_states(bound.original) == before:
            return True
    return False


def _check_against_floats(bound: _BoundFunction, formula: Formula) -> None:
    """Check that `formula` agrees with the original function at one trial point.

    NumPy sometimes turns a list of complex tracers into a plain array of objects, where qplib
    cannot intervene. The `.imag` of that array is zero, so the formula would silently be wrong.
    """
    try:
        with np.errstate(all="ignore"):
            expected = np.array(bound.evaluate(bound.original, _at_trial_point), float)
    except Exception:  # the function works only on tracers, so there is nothing to compare with
        return
    actual = np.array(formula(*map(_trial_value, range(formula.arity))), float)
    if actual.shape != expected.shape:
        return
    if (abs(actual - expected) > _FLOAT_CHECK_TOLERANCE * abs(expected).max()).any():
        raise TraceError(
            "it gives other values on plain numbers. NumPy loses the imaginary parts in an array "
            "that it makes from a list of traced values: write np.array([z1, z2]) for [z1, z2]"
        )


def _trace_and_check(bound: _BoundFunction) -> Trace:
    """Trace the function, check the result, and add the `general` trace if one is needed."""
    traced, paths = _trace_original_or_copy(bound)
    if not _is_deterministic(bound, traced):
        raise TraceError(
            "it is random, or keeps a state from call to call, and qplib would freeze its first "
            f"call. Draw any fixed random numbers outside the rule. For noise, {OWN_ORBIT_ADVICE}"
        )
    if paths.met_complex:
        _check_against_floats(bound, traced.formula)
    if paths.converted_state:
        warn(
            "the function caught the error that it got for turning its state into a plain number, "
            "as math.sqrt does. Its formula is whatever it computed after catching that error"
        )
    if not paths.branch_parameters:
        return traced
    try:
        return dataclasses.replace(traced, general=bound.trace(explore_parameters=True)[0])
    except Exception:  # a branch for other parameter values failed, so the parameters stay fixed
        return traced


def trace(
    function: Function,
    state: Sequence[object],
    named: Mapping[str, object],
    what: str,
    advice: str = "",
) -> Trace:
    """Trace `function`, or raise a `TraceError` that says why it cannot be traced.

    An argument whose name is in `named` gets that value. The tracers, or arrays of tracers, in
    `state` fill the other arguments in order. `advice` is added to the error message unless qplib
    has a specific remedy for the failure.
    """
    bound = _BoundFunction(
        python_function(function), *_bind_arguments(function, state, named, what)
    )
    try:
        return _trace_and_check(bound)
    except _TRACING_ERRORS as error:
        for reason in (error, error.__cause__):  # NumPy wraps the error from float(tracer)
            if isinstance(reason, TraceError):
                raise TraceError(f"{what} cannot be traced: {reason}") from error
        cause, _, _ = str(error).partition("\n")
        raise TraceError(
            f"{what} cannot be traced ({type(error).__name__}: {cause}). {advice}Use arithmetic "
            f"and NumPy's elementary functions. If it must call compiled code, {OWN_ORBIT_ADVICE}"
        ) from error
