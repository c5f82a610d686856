"""Work out which arguments of a rule are the state, the time and the parameters.

A *scalar rule*, such as f(x, y, r), has one argument for each coordinate. A *vector rule*, such as
f(u, p) or f(t, y), takes the coordinates as one or more vectors, whose entries the user names in
`state`. The page docs/rules.md lists the forms that are accepted.
"""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._engine.tracing.expression import ComplexExpr, Expr, RealLike, TraceError
from .._engine.tracing.plain_python import Function
from .._engine.tracing.trace import arguments_of, required_arguments
from .parameters import Group, Pack, find_groups

ParamsLike = Mapping[str, object] | Sequence[object] | ArrayLike | RealLike | None
"""Parameter values by name. A vector rule also accepts them in order, like SciPy's `args`."""
StateNames = Sequence[str] | Sequence[Sequence[str]] | None
"""The names of the coordinates in a vector rule's state vector, or in each of several vectors."""

# These conventional names of arguments tell the forms of a vector rule apart, such as f(t, y) from
# f(u, p). A rule that ignores the time often calls it _ or _t.
TIME_NAMES = ("t", "time")
_UNUSED_TIME_NAMES = ("_", "_t")
_STATE_NAMES = ("u", "y", "state")
_PACK_NAMES = ("p", "params", "parameters")


@dataclass(frozen=True)
class RuleSignature:
    """The roles of a rule's arguments."""

    names: tuple[str, ...]
    """The names of the coordinates."""
    sizes: tuple[int, ...]
    """The length of each state vector. It is empty for a scalar rule."""
    time: str | None
    """The name of the argument that takes the time, if the rule may have one."""
    values: dict[str, object]
    """The parameter values as the user gave them, with arrays not yet split into entries."""
    groups: tuple[Group | Pack, ...]
    advice: str
    """A sentence to add to the error if tracing fails, in case the arguments were misread."""


def read_signature(
    rule: Function, params: ParamsLike, has_time: bool, state: StateNames
) -> RuleSignature:
    """Return the roles of the arguments of `rule`. `has_time` is true for the rule of a flow."""
    if state is None:
        return _scalar_signature(rule, params, has_time)
    return _vector_signature(rule, params, has_time, _read_state(state))


def hamiltonian_state(energy: Function, params: ParamsLike, state: StateNames) -> StateNames:
    """Return `state`, split into positions and momenta if the Hamiltonian takes two vectors.

    Without the split, H(q, p) would be read as f(u, p), with p as the vector of parameters.
    """
    if state is None or len(vectors := _read_state(state)) > 1:
        return state
    not_state = {*TIME_NAMES, *(params if isinstance(params, Mapping) else ())}
    unassigned = [name for name in required_arguments(energy, "H") if name not in not_state]
    takes_two_vectors = len(unassigned) - _needs_params_argument(energy, params) >= 2
    names, half = vectors[0], len(vectors[0]) // 2
    return [names[:half], names[half:]] if half and takes_two_vectors else state


def _scalar_signature(rule: Function, params: ParamsLike, has_time: bool) -> RuleSignature:
    advice = 'For a rule of one vector, such as f(u, p) or f(t, y), give state=("x", "y")'
    if not isinstance(params, Mapping | None):
        raise TypeError(f"params must be a dict such as {{'r': 1.4}}. {advice}")
    known = [a.name for a in arguments_of(rule, "the rule")]
    for name in params or {}:
        if name not in known:
            raise ValueError(
                f"the rule has no argument {name!r}; it takes {', '.join(known)}. {advice}"
            )
    values = _default_params(rule) | dict(params or {})
    time = "t" if has_time and "t" not in values else None
    names = tuple(n for n in required_arguments(rule, "the rule") if n not in values and n != time)
    if not names:
        raise TraceError(
            "the rule has no state: give it one named argument for each coordinate, "
            "as in def rule(x, y, r), and list the others in params"
        )
    return RuleSignature(names, (), time, values, find_groups(values), f"{advice}. ")


def _vector_signature(
    rule: Function, params: ParamsLike, has_time: bool, vectors: list[tuple[str, ...]]
) -> RuleSignature:
    """Return the signature of a rule whose state vectors have the coordinate names `vectors`."""
    all_arguments = arguments_of(rule, "the rule")
    known = [a.name for a in all_arguments]
    by_name = dict(params) if isinstance(params, Mapping) else {}
    by_position = params is not None and not isinstance(params, Mapping)
    unmatched = tuple(name for name in by_name if name not in known)
    values = _default_params(rule) | by_name

    # The required arguments that have no value yet are the time, the state, and then any others.
    unassigned = [name for name in required_arguments(rule, "the rule") if name not in values]
    needs_params = _needs_params_argument(rule, params)
    time = _find_time(unassigned, vectors, needs_params) if has_time else None
    unassigned = [name for name in unassigned if name != time]
    state_arguments, others = unassigned[: len(vectors)], unassigned[len(vectors) :]

    # Parameters that match no argument by name go to those other arguments, or else to optional
    # ones. Named parameters never go to an argument whose default is a number, because the name is
    # then more probably a misspelling.
    optional = [a for a in all_arguments if a.default is not a.empty and a.name not in by_name]
    receivers = others or [
        a.name for a in optional if by_position or not isinstance(a.default, numbers.Number)
    ]
    packs = []
    if isinstance(params, list | tuple) and len(receivers) == len(params) > 1:
        values |= dict(zip(receivers, params, strict=True))
    elif len(state_arguments) < len(vectors) or len(others) > 1 or (needs_params and not receivers):
        forms = "f(t, y), f(u, p) or f(t, u, p)" if has_time else "f(u) or f(u, p)"
        given = f"has {', '.join(by_name)}" if by_name else "names none of them"
        raise TraceError(
            f"with state, the rule is {forms}, and any further arguments are named in params. "
            f"This one takes ({', '.join(known)}), and params {given}"
        )
    elif by_position:
        values[receivers[0]] = params
    elif unmatched or others:
        packs.append(Pack(receivers[0], unmatched))

    advice = f"It was given the state as {', '.join(state_arguments)}"
    advice += f", the time as {time}" if time else ""
    advice += "".join(f", and as {p.name} the params ({', '.join(p.members)})" for p in packs)
    names = tuple(name for vector in vectors for name in vector)
    groups: tuple[Group | Pack, ...] = (*find_groups(values), *packs)
    return RuleSignature(names, tuple(map(len, vectors)), time, values, groups, f"{advice}. ")


def _read_state(state: StateNames) -> list[tuple[str, ...]]:
    """Check the argument `state`, and return the names of the coordinates in each state vector."""
    listed = [state] if isinstance(state, str) else state
    if not isinstance(listed, list | tuple) or not listed:
        raise TypeError(
            f'state must list the names of the coordinates, as in ("x", "y"), not {state!r}'
        )
    is_nested = all(isinstance(part, list | tuple) and part for part in listed)
    vectors = [tuple(part) for part in listed] if is_nested else [tuple(listed)]
    names = [name for vector in vectors for name in vector]
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(f'state holds names, as in ("x", "y"), not initial values; got {state!r}')
    if len(set(names)) < len(names):
        raise ValueError(f"the names in state must differ, but they are {', '.join(names)}")
    return vectors  # type: ignore[return-value]


def _default_params(rule: Function) -> dict[str, object]:
    """Return the parameters that are declared by a float, complex or exact default value."""
    given = {a.name: a.default for a in arguments_of(rule, "the rule")}
    return {k: v for k, v in given.items() if isinstance(v, float | complex | Expr | ComplexExpr)}


def _needs_params_argument(rule: Function, params: ParamsLike) -> bool:
    """Return whether some parameter matches no argument by name, so another must receive it."""
    if not isinstance(params, Mapping):
        return params is not None
    return not set(params) <= {a.name for a in arguments_of(rule, "the rule")}


def _find_time(
    unassigned: list[str], vectors: list[tuple[str, ...]], needs_params: bool
) -> str | None:
    """Return which of a vector rule's unassigned arguments is the time, if any is.

    An argument with a conventional name for the time is preferred. Otherwise the time is the first
    argument, provided that the state and the parameters leave one over, and that its name does not
    suggest a state.
    """
    if named := [name for name in unassigned if name in (*TIME_NAMES, *_UNUSED_TIME_NAMES)]:
        return named[0]
    takes_params = needs_params or any(name in _PACK_NAMES for name in unassigned[len(vectors) :])
    has_spare = len(unassigned) > len(vectors) + takes_params
    return (
        unassigned[0] if has_spare and unassigned[0] not in (*_STATE_NAMES, *vectors[0]) else None
    )
