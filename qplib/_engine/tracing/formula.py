"""A traced function as plain data, which can be compared, stored, pickled and differentiated.

A `Formula` is a straight-line program: a list of steps, each of which applies one operation to the
results of earlier steps. It is made from an expression graph by computing each repeated
subexpression only once. Derivatives come from forward-mode automatic differentiation, with the
partial derivatives in `primitives.py`.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .expression import Expr, RealLike, apply, exact, number, pi, topological_order
from .primitives import PRIMITIVES

Periods = tuple[Expr | None, ...]
"""The exact period of each coordinate, or None for a coordinate that is not an angle."""

_T = TypeVar("_T")


def tracers(count: int) -> list[Expr]:
    """Return the symbolic inputs numbered 0 to `count` − 1, on which to call a function."""
    return [Expr("input", leaf=i) for i in range(count)]


def unit_direction(size: int, axis: int) -> list[int | None]:
    """Return the unit vector along input `axis`, with None for zero, for `Formula.derivative`."""
    return [1 if i == axis else None for i in range(size)]


@dataclass(frozen=True)
class Formula:
    """A function of numbered inputs, as a straight-line program.

    - `steps`: triples `(operation, label, arguments)`. The arguments are indices of earlier steps.
      The label is the index of an "input", the `Fraction` of a "number", the name of a
      "parameter", and None for any other operation.
    - `outputs`: the indices of the steps whose values the function returns.
    - `long_floats`: the constants that look as if Python had rounded them to float64, such as 1/3.
      They are kept only for a warning, and are ignored when formulas are compared.

    A store identifies a rule by its steps, so their names and order are part of the stored format.
    """

    steps: tuple[tuple[str, Any, tuple[int, ...]], ...]
    outputs: tuple[int, ...]
    long_floats: tuple[float, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, results: Iterable[RealLike]) -> "Formula":
        """Return the formula that computes these expressions, with equal steps merged."""
        outputs = [exact(result) for result in results]
        steps: dict[tuple[str, object, tuple[int, ...]], int] = {}
        step_of: dict[int, int] = {}  # the index of the step for each node, keyed by id(node)
        nodes = topological_order(outputs)
        for node in nodes:
            args = [step_of[id(a)] for a in node.args]
            if node.op == "where" and args[1] == args[2]:  # equal choices make the test needless
                step_of[id(node)] = args[1]
                continue
            if node.op in ("add", "mul"):  # a + b and b + a become the same step
                args.sort()
            label = node.leaf if node.rational is None else node.rational
            step_of[id(node)] = steps.setdefault((node.op, label, tuple(args)), len(steps))
        long_floats = {n.leaf[1]: None for n in nodes if n.op == "number" and n.leaf[1]}
        return cls(tuple(steps), tuple(step_of[id(n)] for n in outputs), tuple(long_floats))

    @property
    def arity(self) -> int:
        """One more than the highest index of an input that the formula uses, and at least 1."""
        return 1 + max((index for op, index, _ in self.steps if op == "input"), default=0)

    def fold(self, visit: Callable[..., _T]) -> list[_T]:
        """Evaluate each step as `visit(operation, label, *arguments)`, and return the outputs."""
        values: list[_T] = []
        for op, label, args in self.steps:
            values.append(visit(op, label, *(values[i] for i in args)))
        return [values[i] for i in self.outputs]

    def __call__(self, *inputs: RealLike) -> list[Expr]:
        """Return the outputs as expressions, with these values substituted for the inputs."""
        return self.fold(lambda op, label, *args: _node(op, label, args, inputs))

    def with_params(self, values: Mapping[str, Expr]) -> "Formula":
        """Return the formula with the named parameters replaced by `values`, constant or not."""
        inputs = tracers(self.arity)

        # Each step is built twice, as (original, substituted). A parameter's value may be written
        # in terms of another system's parameters, whose names may also occur in `values`. A
        # parameter that is not replaced must therefore keep its original value.
        def visit(op: str, label: Any, *pairs: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
            original = _node(op, label, tuple(old for old, _ in pairs), inputs)
            if op == "parameter":
                return original, values.get(label, original)
            return original, _node(op, label, tuple(new for _, new in pairs), inputs)

        return Formula.of(new for _, new in self.fold(visit)) if values else self

    def with_params_as_inputs(self, names: Sequence[str], first: int) -> "Formula":
        """Return the formula with the named parameters as extra inputs, numbered from `first`."""
        return self.with_params(dict(zip(names, tracers(first + len(names))[first:], strict=True)))

    def derivative(
        self, inputs: Sequence[Expr], direction: Sequence[Expr | int | None]
    ) -> list[Expr]:
        """Return the Jacobian at `inputs` times the vector `direction`, in which None means zero.

        Each step carries the pair (value, tangent). A tangent of None is known to be zero, and adds
        no terms to the result.

        The derivative along a `unit_direction` may become a rule, as in `Flow.hamiltonian`. Stores
        record its steps, so it uses the plain derivatives of a power, and not `_power_partials`.
        """
        may_be_rule = not any(isinstance(x, Expr) for x in direction)
        has_branches = any(op == "where" for op, _, _ in self.steps)

        def visit(op: str, label: Any, *pairs: tuple[Expr, Any]) -> tuple[Expr, Expr | int | None]:
            args = tuple(value for value, _ in pairs)
            value = _node(op, label, args, inputs)
            if op == "input":
                return value, direction[label]
            tangents = [tangent for _, tangent in (pairs[1:] if op == "where" else pairs)]
            if all(tangent is None for tangent in tangents):
                return value, None
            if op == "where":
                # Select a tangent instead of summing terms, since the unused choice may be NaN.
                return value, apply(op, args[0], *(0 if t is None else t for t in tangents))
            primitive = PRIMITIVES[op]
            if primitive.partials is None:  # a piecewise constant function
                return value, None
            times = _product_or_zero if has_branches and primitive.is_steep else operator.mul
            partials = _power_partials if op == "pow" and not may_be_rule else primitive.partials
            factors = zip(partials(value, *args), tangents, strict=True)
            terms = [times(partial, tangent) for partial, tangent in factors if tangent is not None]
            return value, sum(terms[1:], terms[0])

        return [exact(0 if tangent is None else tangent) for _, tangent in self.fold(visit)]

    def rounding_bounds(
        self, inputs: Sequence[Expr], input_errors: Sequence[Expr] = ()
    ) -> list[Expr]:
        """Return a first-order bound on each output's absolute error, divided by ε.

        Here ε is the relative error of one rounding. A step with value v and arguments xᵢ has the
        bound |v| + Σ |∂v/∂xᵢ|·(bound of xᵢ), summed over the arguments that are not constant. The
        bound is far above |v| where terms cancel, as in 1 − cos x near 0.

        `input_errors` holds the absolute errors of the inputs, also divided by ε. By default, each
        input counts as rounded once.
        """

        def visit(op: str, label: Any, *pairs: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
            args = tuple(value for value, _ in pairs)
            value = _node(op, label, args, inputs)
            if op == "input" and input_errors:
                return value, input_errors[label]
            if op == "where":
                return value, apply(op, args[0], pairs[1][1], pairs[2][1])
            partials = PRIMITIVES[op].partials if op in PRIMITIVES else None
            if value.is_constant or partials is None:
                return value, abs(value)
            partials = _power_partials if op == "pow" else partials
            times = _product_or_zero if input_errors and PRIMITIVES[op].is_steep else operator.mul
            factors = zip(partials(value, *args), pairs, strict=True)
            terms = (times(abs(slope), bound) for slope, (x, bound) in factors if not x.is_constant)
            rounding = abs(value)
            if input_errors and op == "pow":
                # A power may be computed as exp(log v), and rounding log v costs |v·log v| more.
                rounding = _product_or_zero(1 + abs(np.log(rounding)), rounding)
            return value, sum(terms, rounding)

        return [bound for _, bound in self.fold(visit)]

    def uses(self, index: int) -> bool:
        """Return whether the formula reads the input with this index."""
        return ("input", index, ()) in self.steps

    def has_in_exponent(self, name: str) -> bool:
        """Return whether the named parameter occurs in the constant exponent of some power."""
        nodes = topological_order(self(*tracers(self.arity)))
        exponents = (x.args[1] for x in nodes if x.op == "pow" and x.args[1].is_constant)
        return any((x.op, x.leaf) == ("parameter", name) for x in topological_order(exponents))

    def listing(self) -> list[str]:
        """Return the steps as lines such as "v2 = add v0 v1". Stores record this text."""
        lines = []
        for i, (op, label, args) in enumerate(self.steps):
            head = f"v{i} = {op}" if label is None else f"v{i} = {op} {label!s}"
            lines.append(head + "".join(f" v{a}" for a in args))
        return [*lines, "return " + " ".join(f"v{i}" for i in self.outputs)]


def _node(op: str, label: Any, args: tuple[Expr, ...], inputs: Sequence[RealLike]) -> Expr:
    """Return the expression for one step, given the expressions for its arguments."""
    if op == "input":
        return exact(inputs[label])
    if op == "number":
        return number(label)
    if op == "parameter":
        return Expr(op, args, label)
    return pi if op == "pi" else apply(op, *args)


def _power_partials(power: Expr, base: Expr, exponent: Expr) -> tuple[Expr, Expr]:
    """Return the partial derivatives of v = aᵇ, in a form that also holds for a ≤ 0.

    They are b·aᵇ⁻¹, which is 0 if b = 0, and v·log|a|, which is 0 if a = 0. A negative base needs
    an integer exponent, and there v·log|a| is the derivative of the real part of the complex power.
    """
    by_base = exponent * base ** (apply("nonzero", exponent) - 1)
    return by_base, power * np.log(apply("nonzero_abs", base))


def _product_or_zero(slope: Expr, change: Expr) -> Expr:
    """Return slope·change, but 0 where `change` is 0, even if `slope` is infinite.

    This case arises when `np.clip` holds a value at the edge of a function's domain, as in
    np.sqrt(np.clip(x, 0, 1)) for x < 0. The plain product would be NaN.
    """
    return apply("where", change, slope * change, 0)
