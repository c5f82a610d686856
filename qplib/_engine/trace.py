"""Call a user's function on stand-ins, and record what it computes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._numbers.expression import SUPPORTED, Expr, TraceError, constant, exact
from .._numbers.notices import warn
from .._numbers.precision import Precision
from .formula import Formula


def _arguments(function: Callable[..., Any], what: str) -> list[inspect.Parameter]:
    if not callable(function):
        raise TypeError(
            f"{what} must be a Python function, such as lambda x, y: np.sin(x + y), "
            f"not {type(function).__name__}"
        )
    if isinstance(function, np.ufunc):
        return []
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:
        return []


def plain_names(function: Callable[..., Any], what: str) -> list[str]:
    """The names of the arguments that are given by position and have no default."""
    return [
        a.name
        for a in _arguments(function, what)
        if a.default is a.empty and a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)
    ]


def read_params(rule: Callable[..., Any], params: Mapping[str, Any] | None) -> dict[str, Expr]:
    """The rule's parameters as exact constants: those given, and numeric defaults."""
    if not isinstance(params, Mapping | None):
        raise TypeError("params must be a dict such as {'r': 1.4}")
    arguments = _arguments(rule, "the rule")
    defaults = {a.name: a.default for a in arguments if isinstance(a.default, float | Expr)}
    names = [a.name for a in arguments]
    for name in params or {}:
        if name not in names:
            raise ValueError(f"the rule has no argument {name!r}; it takes {', '.join(names)}")
    values = {**defaults, **(params or {})}
    return {name: parameter(name, value) for name, value in values.items()}


def parameter(name: str, value: object) -> Expr:
    """A constant that remembers its name, so that a scan can give it other values."""
    # Through a formula and back, so that a long float is not held against a parameter.
    return Expr("parameter", tuple(Formula.of([constant(value, f"parameter {name}")])()), name)


def trace(
    function: Callable[..., Any], state: Sequence[Expr], named: Mapping[str, Expr], what: str
) -> tuple[Formula, bool]:
    """The formula of `function`, and whether it returned a sequence.

    Arguments whose names are in `named` get those values; `state` fills the others in order.
    """
    arguments = _arguments(function, what)
    plain = plain_names(function, what)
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
                f"{len(state)} coordinates and no parameter {a.name!r}"
            )
        elif a.name not in plain and a.kind is a.POSITIONAL_OR_KEYWORD and not keywords:
            values.append(a.default)
    if rest and (arguments or getattr(function, "nin", len(rest)) != len(rest)):
        raise TraceError(f"{what} must take one argument for each of the {len(state)} coordinates")
    try:
        result = function(*values, *rest, **keywords)
        several = isinstance(result, tuple | list) or np.ndim(result) > 0
        if result is None:
            raise TraceError("it returned None; end it with a return statement")
        return Formula.of([exact(r) for r in (result if several else [result])]), several
    except TraceError as error:
        raise TraceError(f"{what} cannot be traced: {error}") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise TraceError(
            f"{what} cannot be traced ({error}). Write it for real numbers, one for each "
            f"argument, with {SUPPORTED}"
        ) from error


def warn_of_long_floats(long_floats: Sequence[float], precision: Precision) -> None:
    """Above 15 digits, a constant that Python rounded to float64 changes the system."""
    if long_floats and precision.digits > 15:
        warn(
            f"the constant {long_floats[0]!r} looks as if it was computed in float64, and then "
            f"only 16 of the {precision.digits} digits are right. Write it exactly, as in "
            'qp.exact("1/3") or np.sqrt(1 - qp.exact(0.24)**2), or compute it in the rule '
            "from a parameter"
        )
