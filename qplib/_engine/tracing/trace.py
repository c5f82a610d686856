"""Call a user's function on stand-ins, and record what it computes."""

import ctypes
import dataclasses
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numba
import numpy as np

from ..messages import warn
from .branches import NoReturnError, Paths
from .expression import NAN, OWN_ORBIT_ADVICE, ComplexExpr, Expr, TraceError, as_expression, exact
from .formula import Formula
from .operand import OperandArray
from .plain_python import Function, adapted, random_states, source_of

_AGREEMENT = 1e-6  # far above what float64 rounds a rule by, and far below a lost term
_UNTRACEABLE = (
    TypeError,
    ValueError,
    AttributeError,
    LookupError,
    numba.NumbaError,
    ctypes.ArgumentError,
)


def arguments_of(function: Function, what: str) -> list[inspect.Parameter]:
    if not callable(function):
        raise TypeError(
            f"{what} must be a Python function, such as lambda x, y: np.sin(x + y), "
            f"not {type(function).__name__}"
        )
    if isinstance(function, np.ufunc):
        return []
    try:
        return list(inspect.signature(source_of(function)).parameters.values())
    except ValueError:
        return []


def required_arguments(function: Function, what: str) -> list[str]:
    """The names of the arguments that are given by position and have no default."""
    return [
        a.name
        for a in arguments_of(function, what)
        if a.default is a.empty and a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)
    ]


def tracer_array(items: Sequence[Expr]) -> OperandArray:
    return OperandArray.of(np.array(items, dtype=object))


@dataclasses.dataclass(frozen=True)
class Trace:
    """What a function computes.

    - `several`: whether it returned a sequence. `is_complex`: whether it returned one complex
      number, whose parts are then the formula's two results.
    - `fixed`: the parameters whose values are built into the formula, since they chose a branch
      or became plain numbers.
    - `general`: a trace with fewer of those, which has both sides of their branches.
    """

    formula: Formula
    several: bool = False
    is_complex: bool = False
    fixed: frozenset[str] = frozenset()
    general: "Trace | None" = None

    def allowing_changes_to(self, names: Collection[str], what: str) -> Formula:
        """A formula in which these parameters may take other values."""
        if self.general and not self.fixed.isdisjoint(names):
            return self.general.allowing_changes_to(names, what)
        refuse_to_change(self.fixed, names, what)
        return self.formula


def refuse_to_change(fixed: frozenset[str], names: Collection[str], what: str) -> None:
    if stuck := sorted(fixed.intersection(names)):
        raise ValueError(
            f"params cannot change {stuck[0]}, since its value is built into {what}: by a branch, "
            "or as a plain number, as in range(), float() or math.sqrt. Write np.sqrt for "
            "math.sqrt, and so on; or make a new system for each value"
        )


def _coordinates(state: Sequence[Any]) -> list[object]:
    return [x for part in state for x in np.ravel(part)]


def _bind(
    function: Function, state: Sequence[object], named: Mapping[str, object], what: str
) -> tuple[list[object], dict[str, object]]:
    """Arguments whose names are in `named` get those values; `state` fills the others in order."""
    arguments, plain = arguments_of(function, what), required_arguments(function, what)
    if len(plain) == len(state) and len(set(plain) - set(named)) < len(state):
        named = {name: value for name, value in named.items() if name not in plain}
    rest, values, keywords = list(state), [], {}
    for a in arguments:
        if a.name in named and (a.kind is a.KEYWORD_ONLY or (not rest and a.name not in plain)):
            keywords[a.name] = named[a.name]
        elif a.name in named:
            values.append(named[a.name])
        elif a.kind is a.VAR_POSITIONAL:
            values, rest = values + rest, []
        elif rest and a.kind is not a.KEYWORD_ONLY and (a.name in plain or len(plain) < len(state)):
            values.append(rest.pop(0))
        elif a.default is a.empty and a.kind is not a.VAR_KEYWORD:
            raise TraceError(
                f"{what} takes ({', '.join(b.name for b in arguments)}), but there are "
                f"{len(_coordinates(state))} coordinates and no parameter {a.name!r}"
            )
        elif a.name not in plain and a.kind is a.POSITIONAL_OR_KEYWORD and not keywords:
            values.append(a.default)
    if rest and (arguments or getattr(function, "nin", len(rest)) != len(rest)):
        raise TraceError(f"{what} must take one argument for each of the {len(state)} coordinates")
    return values + rest, keywords


def _is_sequence(result: Any) -> bool:
    return isinstance(result, tuple | list) or np.ndim(result) > 0


def _flat(result: Any) -> Iterator[Expr | ComplexExpr]:
    if _is_sequence(result):
        for item in np.asarray(result) if isinstance(result, np.matrix) else result:
            yield from _flat(item)
    else:
        yield as_expression(result)


def _fresh(value: object) -> object:
    """A rule may write into the arrays that it is given."""
    return value.copy() if isinstance(value, OperandArray) else value


def _trial(index: int) -> Expr:
    """An arbitrary value for one input, from 0.1 to 0.7. Primes keep the values apart."""
    return exact(Fraction(31 + 17 * index % 113, 211))


def _in_floats(value: object) -> Any:
    """An argument as the function would get it without qplib, at the trial point."""
    if isinstance(value, OperandArray):
        return np.reshape([_in_floats(item) for item in value.flat], value.shape)
    if isinstance(value, ComplexExpr):
        return np.complex128(*(_in_floats(part) for part in (value.real, value.imag)))
    if isinstance(value, Expr):
        return np.float64(float(value if value.is_constant else _trial(value.leaf)))
    return value


class _Call:
    """A function with its arguments, which gives real expressions."""

    def __init__(
        self, function: Function, values: list[object], keywords: dict[str, object]
    ) -> None:
        self.function, self._values, self._keywords = function, values, keywords
        self.several = self.is_complex = False

    def __call__(self) -> list[Expr]:
        return self._results(self.function, _fresh)

    def on_floats(self, function: Function) -> list[Expr]:
        return self._results(function, _in_floats)

    def _results(self, function: Function, given: Callable[[object], object]) -> list[Expr]:
        keywords = {name: given(value) for name, value in self._keywords.items()}
        result = function(*map(given, self._values), **keywords)
        if result is None:
            raise NoReturnError("it returned None; end it with a return statement")
        self.several = _is_sequence(result)
        items = list(_flat(result))
        self.is_complex |= any(isinstance(item, ComplexExpr) for item in items)
        if self.is_complex and self.several:
            raise TraceError("it must return real numbers: write z.real, z.imag for a complex z")
        return [items[0].real, items[0].imag] if self.is_complex else [x.real for x in items]

    def trace(self, both_ways: bool = False) -> tuple[Trace, Paths]:
        paths, self.is_complex = Paths(self, both_ways), False
        outputs = paths.outputs()
        if any(output is NAN for output in outputs):
            raise TraceError("it returns NaN everywhere")
        fixed = frozenset(paths.branched_on | paths.made_plain)
        return Trace(Formula.of(outputs), self.several, self.is_complex, fixed), paths


def _trace_as_needed(call: _Call) -> tuple[Trace, Paths]:
    """Trace the function as it is. If it needs `adapted`, leave that in its place.

    Complex numbers need it, since an array from the real np.array would lose their `.imag`.
    """
    try:
        found, paths = call.trace()
        if not paths.met_complex:
            return found, paths
    except _UNTRACEABLE:
        pass
    call.function = adapted(call.function)
    return call.trace()


def _repeats(call: _Call, function: Function, found: Trace) -> bool:
    """Whether further calls give the same formula, and draw no random numbers."""
    for _ in range(2):  # once may be the doing of another thread
        before = random_states(function)
        if call.trace()[0] != found:
            return False
        if random_states(function) == before:
            return True
    return False


def _compare_with_floats(call: _Call, function: Function, formula: Formula) -> None:
    """Some arrays of objects cannot be kept from NumPy, which gives 0 for their `.imag`."""
    try:
        with np.errstate(all="ignore"):
            true = np.array(call.on_floats(function), float)
    except Exception:  # it is written for stand-ins alone, and so there is nothing to compare
        return
    found = np.array(formula(*map(_trial, range(formula.arity))), float)
    if found.shape == true.shape and (abs(found - true) > _AGREEMENT * abs(true).max()).any():
        raise TraceError(
            "it gives other values on plain numbers. NumPy loses the imaginary parts in an array "
            "that it makes from a list of traced values: write np.array([z1, z2]) for [z1, z2]"
        )


def _trace_repeatably(call: _Call) -> Trace:
    function = call.function
    found, paths = _trace_as_needed(call)
    if not _repeats(call, function, found):
        raise TraceError(
            "it is random, or keeps a state from call to call, and qplib would freeze its first "
            f"call. Draw any fixed random numbers outside the rule. For noise, {OWN_ORBIT_ADVICE}"
        )
    if paths.met_complex:
        _compare_with_floats(call, function, found.formula)
    if paths.was_refused:
        warn(
            "the function caught the error that it got for turning its state into a plain number, "
            "as math.sqrt does. What it did after that is taken for its formula"
        )
    if not paths.branched_on:
        return found
    try:
        return dataclasses.replace(found, general=call.trace(both_ways=True)[0])
    except Exception:  # with other values, the rule may fail in any way; these then stay fixed
        return found


def trace(
    function: Function,
    state: Sequence[object],
    named: Mapping[str, object],
    what: str,
    advice: str = "",
) -> Trace:
    """Trace `function`. Arguments in `named` get those values, and `state` fills the others.

    `advice` goes into the error, if the function fails in a way that has no message of its own.
    """
    call = _Call(source_of(function), *_bind(function, state, named, what))
    try:
        return _trace_repeatably(call)
    except TraceError as error:
        raise TraceError(f"{what} cannot be traced: {error}") from error
    except _UNTRACEABLE as error:
        if isinstance(error.__cause__, TraceError):  # as NumPy wraps that of float()
            raise TraceError(f"{what} cannot be traced: {error.__cause__}") from error
        cause, _, _ = str(error).partition("\n")
        raise TraceError(
            f"{what} cannot be traced ({type(error).__name__}: {cause}). {advice}Use arithmetic "
            f"and NumPy's elementary functions. If it must call compiled code, {OWN_ORBIT_ADVICE}"
        ) from error
