"""Work out which of a rule's arguments are the state, the time and the parameters."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._engine.tracing.expression import ComplexExpr, Expr, RealLike, TraceError
from .._engine.tracing.plain_python import Function
from .._engine.tracing.trace import arguments_of, required_arguments
from .parameters import Group, Pack, groups_among

ParamsLike = Mapping[str, object] | Sequence[object] | ArrayLike | RealLike | None
"""Values by name. A vector rule also takes them in order, as SciPy's `args` are."""
StateNames = Sequence[str] | Sequence[Sequence[str]] | None
"""The names of the coordinates in a vector rule's argument, or in each of several."""

TIME_NAMES = ("t", "time")
_UNUSED_TIME_NAMES = ("_", "_t")
_STATE_NAMES = ("u", "y", "state")
_PACK_NAMES = ("p", "params", "parameters")  # by which f(u, p) differs from f(t, y)


@dataclass(frozen=True)
class Signature:
    """`sizes` has the length of each vector argument, and is empty if coordinates come singly."""

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    time: str | None
    values: dict[str, object]
    groups: tuple[Group | Pack, ...]
    advice: str
    """For a rule that fails, in case it was not meant to be read this way."""


def _defaults(rule: Function) -> dict[str, object]:
    """Arguments with a float for a default are parameters too."""
    given = {a.name: a.default for a in arguments_of(rule, "the rule")}
    return {k: v for k, v in given.items() if isinstance(v, float | complex | Expr | ComplexExpr)}


def _single(rule: Function, params: ParamsLike, timed: bool) -> Signature:
    vector_rules = 'For a rule of one vector, such as f(u, p) or f(t, y), give state=("x", "y")'
    if not isinstance(params, Mapping | None):
        raise TypeError(f"params must be a dict such as {{'r': 1.4}}. {vector_rules}")
    known = [a.name for a in arguments_of(rule, "the rule")]
    for name in params or {}:
        if name not in known:
            raise ValueError(
                f"the rule has no argument {name!r}; it takes {', '.join(known)}. {vector_rules}"
            )
    values = _defaults(rule) | dict(params or {})
    time = "t" if timed and "t" not in values else None
    names = tuple(n for n in required_arguments(rule, "the rule") if n not in values and n != time)
    if not names:
        raise TraceError(
            "the rule has no state: give it one named argument for each coordinate, "
            "as in def rule(x, y, r), and list the others in params"
        )
    return Signature(names, (), time, values, groups_among(values), f"{vector_rules}. ")


def read_state(state: StateNames) -> list[tuple[str, ...]]:
    """The names in each vector."""
    listed = [state] if isinstance(state, str) else state
    if not isinstance(listed, list | tuple) or not listed:
        raise TypeError(
            f'state must list the names of the coordinates, as in ("x", "y"), not {state!r}'
        )
    several = all(isinstance(part, list | tuple) and part for part in listed)
    vectors = [tuple(part) for part in listed] if several else [tuple(listed)]
    names = [name for part in vectors for name in part]
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(f'state holds names, as in ("x", "y"), and no start: not {state!r}')
    if len(set(names)) < len(names):
        raise ValueError(f"the names in state must differ, but they are {', '.join(names)}")
    return vectors  # type: ignore[return-value]


def _find_time(free: list[str], vectors: list[tuple[str, ...]], has_loose: bool) -> str | None:
    """The argument that is named as the time; or else the first, if there is one to spare."""
    if named := [name for name in free if name in (*TIME_NAMES, *_UNUSED_TIME_NAMES)]:
        return named[0]
    takes_pack = has_loose or any(name in _PACK_NAMES for name in free[len(vectors) :])
    spare = len(free) > len(vectors) + takes_pack
    return free[0] if spare and free[0] not in (*_STATE_NAMES, *vectors[0]) else None


def _vector(rule: Function, params: ParamsLike, timed: bool, state: StateNames) -> Signature:
    vectors, every = read_state(state), arguments_of(rule, "the rule")
    known, by_name = [a.name for a in every], dict(params) if isinstance(params, Mapping) else {}
    loose = tuple(name for name in by_name if name not in known)
    in_order = params is not None and not isinstance(params, Mapping)
    values = _defaults(rule) | by_name
    free = [name for name in required_arguments(rule, "the rule") if name not in values]
    time = _find_time(free, vectors, _has_loose(rule, params)) if timed else None
    free = [name for name in free if name != time]
    held, rest = free[: len(vectors)], free[len(vectors) :]
    optional = [a for a in every if a.default is not a.empty and a.name not in by_name]
    # A misspelt name must not land in an argument that stands for one number.
    unfilled = [a.name for a in optional if in_order or not isinstance(a.default, numbers.Number)]
    takers, packs = rest or unfilled, []
    if isinstance(params, list | tuple) and len(takers) == len(params) > 1:
        values |= dict(zip(takers, params, strict=True))
    elif len(held) < len(vectors) or len(rest) > 1 or (not takers and (in_order or loose)):
        forms = "f(t, y), f(u, p) or f(t, u, p)" if timed else "f(u) or f(u, p)"
        given = f"has {', '.join(by_name)}" if by_name else "names none of them"
        raise TraceError(
            f"with state, the rule is {forms}, and any further arguments are named in params. "
            f"This one takes ({', '.join(known)}), and params {given}"
        )
    elif in_order:
        values[takers[0]] = params
    elif loose or rest:
        packs.append(Pack(takers[0], loose))
    advice = f"It was given the state as {', '.join(held)}" + f", the time as {time}" * bool(time)
    advice += "".join(f", and as {p.name} the params ({', '.join(p.members)})" for p in packs)
    names = tuple(name for part in vectors for name in part)
    groups: tuple[Group | Pack, ...] = (*groups_among(values), *packs)
    return Signature(names, tuple(map(len, vectors)), time, values, groups, f"{advice}. ")


def read_signature(rule: Function, params: ParamsLike, timed: bool, state: StateNames) -> Signature:
    return _single(rule, params, timed) if state is None else _vector(rule, params, timed, state)


def hamiltonian_state(energy: Function, params: ParamsLike, state: StateNames) -> StateNames:
    """`state` in two halves, if the Hamiltonian takes two vectors: H(q, p) is no f(u, p)."""
    if state is None or len(vectors := read_state(state)) > 1:
        return state
    taken = {*TIME_NAMES, *(params if isinstance(params, Mapping) else ())}
    free = [name for name in required_arguments(energy, "H") if name not in taken]
    (names,), half = vectors, len(vectors[0]) // 2
    takes_two = len(free) - _has_loose(energy, params) >= 2
    return [names[:half], names[half:]] if half and takes_two else state


def _has_loose(rule: Function, params: ParamsLike) -> bool:
    """Whether some parameters name no argument, and so need one to hold them."""
    if not isinstance(params, Mapping):
        return params is not None
    return not set(params) <= {a.name for a in arguments_of(rule, "the rule")}
