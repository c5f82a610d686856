"""A traced function as plain data, which can be compared, stored, sent and differentiated."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .expression import Expr, apply, exact, number, pi, topological_order
from .primitives import PRIMITIVES


def tracers(count: int) -> list[Expr]:
    """Stand-ins for the arguments of a function."""
    return [Expr("input", leaf=i) for i in range(count)]


def unit_direction(size: int, axis: int) -> list[int | None]:
    """The direction along one input, as `Formula.derivative` takes it."""
    return [1 if i == axis else None for i in range(size)]


@dataclass(frozen=True)
class Formula:
    """Steps `(operation, label, arguments)`, each computed once, and which are the results.

    Stores identify a rule by these steps, so their names and order are part of that format.
    """

    steps: tuple[tuple[str, Any, tuple[int, ...]], ...]
    outputs: tuple[int, ...]
    long_floats: tuple[float, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, results: Iterable[Any]) -> "Formula":
        outputs = [exact(result) for result in results]
        steps: dict[tuple[str, Any, tuple[int, ...]], int] = {}
        places: dict[int, int] = {}
        nodes = topological_order(outputs)
        for node in nodes:
            args = [places[id(a)] for a in node.args]
            if node.op == "where" and args[1] == args[2]:  # both paths of a rule agree here
                places[id(node)] = args[1]
                continue
            label = node.leaf if node.rational is None else node.rational
            step = (node.op, label, tuple(sorted(args) if node.op in ("add", "mul") else args))
            places[id(node)] = steps.setdefault(step, len(steps))
        long_floats = {n.leaf[1]: None for n in nodes if n.op == "number" and n.leaf[1]}
        return cls(tuple(steps), tuple(places[id(n)] for n in outputs), tuple(long_floats))

    @property
    def arity(self) -> int:
        return 1 + max((j for op, j, _ in self.steps if op == "input"), default=0)

    def fold(self, visit: Callable[..., Any]) -> list[Any]:
        """The results, with `visit(operation, label, *arguments)` giving each step's value."""
        values: list[Any] = []
        for op, label, args in self.steps:
            values.append(visit(op, label, *(values[i] for i in args)))
        return [values[i] for i in self.outputs]

    def __call__(self, *arguments: Any) -> list[Expr]:
        return self.fold(lambda op, label, *args: _node(op, label, args, arguments))

    def with_params(self, values: Mapping[str, Expr]) -> "Formula":
        """This formula with other values, constant or not, for some of its parameters."""
        arguments = tracers(self.arity)

        def visit(op: str, label: Any, *pairs: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
            old = _node(op, label, tuple(old for old, _ in pairs), arguments)
            if op == "parameter":  # its value may be written with another system's parameters
                return old, values.get(label, old)
            return old, _node(op, label, tuple(new for _, new in pairs), arguments)

        return Formula.of(new for _, new in self.fold(visit)) if values else self

    def with_params_as_inputs(self, names: Sequence[str], first: int) -> "Formula":
        """This formula with these parameters as further inputs, numbered from `first`."""
        return self.with_params(dict(zip(names, tracers(first + len(names))[first:], strict=True)))

    def derivative(self, arguments: Sequence[Expr], direction: Sequence[Any]) -> list[Expr]:
        """The Jacobian at `arguments` times `direction`, in which None stands for zero."""
        branches = any(op == "where" for op, _, _ in self.steps)

        def visit(op: str, label: Any, *pairs: tuple[Expr, Any]) -> tuple[Expr, Any]:
            args = tuple(value for value, _ in pairs)
            value = _node(op, label, args, arguments)
            if op == "input":
                return value, direction[label]
            if all(change is None for _, change in pairs[op == "where" :]):
                return value, None
            if op == "where":  # not a sum of terms: the other branch may be NaN
                return value, apply(op, args[0], *(0 if c is None else c for _, c in pairs[1:]))
            partials = PRIMITIVES[op].partials
            if partials is None:
                return value, None
            slopes = partials(value, *args)
            times = _unless_zero if branches and PRIMITIVES[op].is_steep else operator.mul
            terms = [times(s, c) for s, (_, c) in zip(slopes, pairs, strict=True) if c is not None]
            return value, sum(terms[1:], terms[0])

        return [exact(0 if change is None else change) for _, change in self.fold(visit)]

    def rounding_bounds(self, arguments: Sequence[Expr], doubts: Sequence[Expr] = ()) -> list[Expr]:
        """A bound on each result's error, to first order, in units of one relative rounding.

        It is far above the result's size where terms cancel, as in 1 − cos x near 0. `doubts`
        has the arguments' own errors in that unit; by default each has one rounding.
        """

        def visit(op: str, label: Any, *pairs: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
            args = tuple(value for value, _ in pairs)
            value = _node(op, label, args, arguments)
            if op == "input" and doubts:
                return value, doubts[label]
            if op == "where":
                return value, apply(op, args[0], pairs[1][1], pairs[2][1])
            partials = PRIMITIVES[op].partials if op in PRIMITIVES else None
            if value.is_constant or partials is None:
                return value, abs(value)
            slopes = zip(partials(value, *args), pairs, strict=True)
            times = _unless_zero if doubts and PRIMITIVES[op].is_steep else operator.mul
            terms = (times(abs(s), e) for s, (x, e) in slopes if not x.is_constant)
            own = abs(value)
            if doubts and op == "pow":  # it may be an exp, whose argument was rounded
                own = _unless_zero(1 + abs(np.log(own)), own)
            return value, sum(terms, own)

        return [error for _, error in self.fold(visit)]

    def uses(self, index: int) -> bool:
        """Whether an input is read at all."""
        return ("input", index, ()) in self.steps

    def has_in_exponent(self, name: str) -> bool:
        """Whether a parameter is part of some constant exponent."""
        nodes = topological_order(self(*tracers(self.arity)))
        exponents = (x.args[1] for x in nodes if x.op == "pow" and x.args[1].is_constant)
        return any((x.op, x.leaf) == ("parameter", name) for x in topological_order(exponents))

    def listing(self) -> list[str]:
        """The steps as text, one on each line."""
        lines = [
            " ".join([f"v{i} = {op}", *([] if label is None else [str(label)])])
            + "".join(f" v{a}" for a in args)
            for i, (op, label, args) in enumerate(self.steps)
        ]
        return [*lines, "return " + " ".join(f"v{i}" for i in self.outputs)]


def _node(op: str, label: Any, args: tuple[Expr, ...], arguments: Sequence[Any]) -> Expr:
    if op == "input":
        return exact(arguments[label])
    if op == "number":
        return number(label)
    if op == "parameter":
        return Expr(op, args, label)
    return pi if op == "pi" else apply(op, *args)


def _unless_zero(slope: Expr, change: Expr) -> Expr:
    return apply("where", change, slope * change, 0)


Periods = tuple[Expr | None, ...]
