"""Generate the instructions that compute the Taylor series (the *jet*) of a flow's solution.

This is automatic differentiation in Taylor mode. Every intermediate value of the vector field has a
series in time, and its coefficient of order k follows by a recurrence from the coefficients of its
operands. A product uses the Cauchy product, and a function v = f(x) uses v′ = f′(x)·x′. The
differential equation then turns order k of the vector field into order k + 1 of the state.

A series occupies consecutive slots of a table, one per order, and its first slot is called its
*row*. The recurrences are unrolled here for each order, so that terms that are known to be zero
cost nothing. The formula is first *lowered*, that is, rewritten with only the kernels' operations.
The module `recurrences` executes the instructions.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import gmpy2
import numpy as np

from ..arithmetic.operations import MAX_HALVES
from ..arithmetic.precision import Precision
from ..tape import opcodes
from ..tape.lowering import LoweredFormula, lower
from ..tracing.formula import Formula

Instruction = tuple[int, int, int, int, int]
"""(opcode, out, x, y, n), as described in `recurrences`."""

# The operations that act on each order separately, with the opcode for orders above 0. The
# operation "sech²" is a difference at those orders, as `_tanh_derivative` explains.
_LINEAR = {"add": opcodes.ADD, "sub": opcodes.SUB, "neg": opcodes.NEG, "sech²": opcodes.SUB}


def _encode(code: Sequence[Instruction]) -> np.ndarray:
    return np.array(code, np.int32).reshape(-1, 5)


class SlotAllocator:
    """Allocates the slots of a table, and records the constants with which to initialise them."""

    def __init__(self, precision: Precision) -> None:
        self.precision = precision
        self.size = 0
        self.constants: dict[int, gmpy2.mpfr] = {}

    def allocate(self, count: int, length: int = 1) -> list[int]:
        """Allocate `count` consecutive series of `length` slots each, and return their rows."""
        first = self.size
        self.size += count * length
        return list(range(first, self.size, length))

    def allocate_values(
        self, lowered: LoweredFormula, inputs: Sequence[int], lengths: Sequence[int]
    ) -> list[int]:
        """Give value i of a formula `lengths[i]` slots, and return the rows of all its values.

        The formula's inputs already have slots, at the rows `inputs`.
        """
        rows = [*inputs, *(self.allocate(1, length)[0] for length in lengths[len(inputs) :])]
        self.constants |= {rows[value]: number for value, number in lowered.constants.items()}
        return rows


def value_code(
    formula: Formula, inputs: Sequence[int], allocator: SlotAllocator
) -> tuple[np.ndarray, int]:
    """Return code that evaluates a formula on numbers (not series), and its first result's slot.

    The code reads its arguments from the slots `inputs`, and writes to consecutive slots.
    """
    lowered = lower(formula, len(inputs), allocator.precision)
    slots = allocator.allocate_values(lowered, inputs, [1] * lowered.size)
    results = allocator.allocate(len(lowered.outputs))
    code = [
        (opcodes.BY_NAME[op], slots[v], slots[x], slots[y], 0)
        for (op, x, y), v in lowered.steps.items()
    ]
    for result, value in zip(results, lowered.outputs, strict=True):
        code.append((opcodes.COPY, result, slots[value], slots[value], 0))
    return _encode(code), results[0]


class _SeriesNode(NamedTuple):
    """The operation v = op(x, y) on series, where v, x and y are indices of values.

    Besides the operations of a lowered formula, `op` may be "root" for x^(halves/2), "sech²" for
    the derivative of tanh, or "t·d/dt" for the series t·x′(t), whose coefficients are k·x[k].
    """

    op: str
    v: int
    x: int
    y: int
    halves: int = 0  # twice the exponent of a "root"
    # The terms of the chain rule: for each operand u that varies, the values t·u′ and ∂v/∂u.
    chain: tuple[tuple[int, int], ...] = ()

    @property
    def dependencies(self) -> tuple[int, ...]:
        """The values whose coefficient of order k is needed before order k of v is computed."""
        return self.x, self.y, *(scaled_derivative for scaled_derivative, _ in self.chain)


def _tanh_derivative(lowered: LoweredFormula, v: int, x: int) -> int:
    """Append sech²(x), the derivative of v = tanh(x), to the formula, and return its index.

    Its higher orders are those of 1 − v², but its order 0 is computed as 4e/(1 + e)² with
    e = exp(−2|x|). For large |x|, the difference 1 − v² would be nothing but rounding error, and
    the series would amplify that error by exp(2) for each unit by which x moves towards 0.
    """
    step = lowered.step
    size = step("abs", x)
    lowered.invariant.add(size)  # Only order 0 is then computed of the values derived from |x|.
    e = step("exp", step("mul", size, gmpy2.mpfr(-2)))
    total = step("add", e, gmpy2.mpfr(1))
    order_zero = step("div", step("mul", e, gmpy2.mpfr(4)), step("mul", total, total))
    return step("sech²", order_zero, step("mul", v, v))


def _partial_derivatives(lowered: LoweredFormula, op: str, v: int, x: int, y: int) -> list[int]:
    """Append the partial derivatives of v = op(x, y) to the formula, and return their indices.

    The list is empty for operations such as "mul", which have a recurrence of their own.
    """
    step = lowered.step
    if op == "atan2":
        square = step("add", step("mul", x, x), step("mul", y, y))
        return [step("div", y, square), step("neg", step("div", x, square))]
    rules = {
        "sin": lambda: step("cos", x),
        "cos": lambda: step("neg", step("sin", x)),
        "exp": lambda: v,
        "log": lambda: step("div", gmpy2.mpfr(1), x),
        "tanh": lambda: _tanh_derivative(lowered, v, x),
        "pow": lambda: step("mul", step("div", v, x), y),
    }
    return [rules[op]()] if op in rules else []


def _halves(lowered: LoweredFormula, op: str, y: int) -> int:
    """Return n if the operation is a power x^(n/2) with a small odd n, and otherwise 0."""
    if op == "pow" and y in lowered.constants and gmpy2.is_finite(lowered.constants[y]):
        halves, denominator = lowered.constants[y].as_integer_ratio()
        return int(halves) if denominator == 2 and abs(halves) <= MAX_HALVES else 0
    return int(op == "sqrt")


def _sorted_by_depth(nodes: list[_SeriesNode]) -> list[_SeriesNode]:
    """Sort nodes by depth in the graph, so that the processor can overlap independent ones."""
    depths: dict[int, int] = {}
    for node in nodes:
        depths[node.v] = 1 + max(depths.get(value, 0) for value in node.dependencies)
    return sorted(nodes, key=lambda node: depths[node.v])


def _series_nodes(lowered: LoweredFormula) -> list[_SeriesNode]:
    """Return the operations on series that a formula needs, in an order of evaluation.

    The series of a function v = f(x) follows from v′ = f′(x)·x′, so f′(x) is appended to `lowered`
    and is itself processed in turn. Order k of v needs only lower orders of f′(x), so f′(x) may be
    written in terms of v.
    """
    nodes: list[_SeriesNode] = []
    scaled_derivatives: dict[int, int] = {}  # maps a value x to the value t·x′
    done = 0
    while done < len(lowered.steps):
        (op, x, y), v = list(lowered.steps.items())[done]
        done += 1
        if halves := _halves(lowered, op, y):
            nodes.append(_SeriesNode("root", v, x, x, halves))
            continue
        chain = []
        partials = [] if v in lowered.invariant else _partial_derivatives(lowered, op, v, x, y)
        for operand, partial in zip((x, y), partials, strict=False):
            if operand in lowered.invariant:
                continue
            if operand not in scaled_derivatives:
                scaled_derivatives[operand] = lowered.size
                nodes.append(_SeriesNode("t·d/dt", lowered.size, operand, operand))
                lowered.size += 1
            chain.append((scaled_derivatives[operand], partial))
        nodes.append(_SeriesNode(op, v, x, y, chain=tuple(chain)))
    return _sorted_by_depth(nodes)


def _nodes_needed_for(nodes: list[_SeriesNode], values: set[int]) -> list[_SeriesNode]:
    """Return the nodes that must be computed at order k to obtain order k of `values`."""
    for node in reversed(nodes):
        if node.v in values:
            values = values | set(node.dependencies)
    return [node for node in nodes if node.v in values]


class Jet:
    """The Taylor series of a vector field: where they are stored, and the code that computes them.

    The first `size` inputs of `field` are the state, and its first `size` outputs are the state's
    time derivatives. The other inputs are invariant. `inputs` gives the rows of all the inputs,
    each of which has slots for the orders from 0 to `order`.

    `extra_outputs` lists the rows of the remaining outputs. The other attributes describe the
    series that step-size control watches, and are explained in `step_size.StepSizeControl`.
    """

    def __init__(
        self, field: Formula, inputs: Sequence[int], size: int, order: int, allocator: SlotAllocator
    ) -> None:
        fixed = range(size, len(inputs))
        lowered = lower(
            field, len(inputs), allocator.precision, invariant_inputs=fixed, for_series=True
        )
        nodes = self._nodes = _series_nodes(lowered)
        self._rates = lowered.outputs[:size]
        self._order = order
        self._degrees = self._find_degrees(lowered)
        varying = [node for node in nodes if node.v not in lowered.invariant]
        nonlinear = list(filter(self._reads_lower_orders, nodes))
        exp_arguments = [node.x for node in varying if node.op in ("exp", "tanh") and node.chain]
        trig_arguments = {node.x for node in varying if node.op in ("sin", "cos") and node.chain}
        roots = [node.v for node in varying if node.halves > 0 or node.op == "pow"]
        angles = [node.v for node in varying if node.op == "atan2"]
        # Apart from the state, only these values are needed up to the highest order.
        watched = {*lowered.outputs[size:], *exp_arguments, *trig_arguments, *roots, *angles}
        self._last_order_nodes = _nodes_needed_for(nodes, watched)
        # These values have a slot for every order. The others have two slots, for order 0 and for
        # the current order, which keeps the table small enough for the processor's cache.
        self._fully_stored = {*range(len(inputs)), *watched, *self._values_read_again()}
        lengths = [order + 1 if v in self._fully_stored else 2 for v in range(lowered.size)]
        self._rows = allocator.allocate_values(lowered, inputs, lengths)
        self._zero, *self._scratch = allocator.allocate(3)

        def rows(values: Sequence[int]) -> np.ndarray:
            return np.array([self._rows[value] for value in values], np.int64)

        self.extra_outputs = rows(lowered.outputs[size:]).tolist()
        self.varying = rows(sorted(self._fully_stored - lowered.invariant))
        self.nonlinear = rows([node.v for node in nonlinear])
        self.roots, self.angles = rows(roots), rows(angles)
        self.exp_arguments, self.trig_arguments = rows(exp_arguments), rows(sorted(trig_arguments))
        self.max_factors = self._count_factors([n.v for n in nonlinear if n.op == "mul"])

    def _find_degrees(self, lowered: LoweredFormula) -> list[int]:
        """Return, for each value, an order above which its series is zero or is not computed.

        For example, an invariant value has the degree 0, and time has the degree 1.
        """
        degrees = [0 if v in lowered.invariant else self._order for v in range(lowered.size)]
        for variable, rate in enumerate(self._rates):
            degrees[variable] = 1 if rate in lowered.invariant else self._order
        for op, v, x, y, _, _ in self._nodes:
            if op in (*_LINEAR, "t·d/dt") or (op == "div" and not degrees[y]):
                degrees[v] = max(degrees[x], degrees[y])
            elif op == "mul":
                degrees[v] = degrees[x] + degrees[y]
        return degrees

    def _count_factors(self, products: list[int]) -> int:
        """Return the largest number of varying factors in any product, such as 5 for x²·sin³t."""
        counts: dict[int, int] = {}
        for op, v, x, y, _, _ in self._nodes:
            if op in (*_LINEAR, "mul"):
                factors = counts.get(x, 1), counts.get(y, 1)
                counts[v] = sum(factors) if v in products else max(factors)
        return max(counts.values(), default=1)

    def _reads_lower_orders(self, node: _SeriesNode) -> bool:
        """Return whether the node's recurrence for order k reads orders between 0 and k."""
        x_varies, y_varies = self._degrees[node.x] > 0, self._degrees[node.y] > 0
        if node.op in (*_LINEAR, "t·d/dt"):
            return False
        if node.op == "mul":
            return x_varies and y_varies
        return y_varies if node.op == "div" else x_varies or y_varies

    def _values_read_again(self) -> Iterator[int]:
        """Yield the values whose lower orders may be read by the recurrence for a higher order."""
        for node in filter(self._reads_lower_orders, self._nodes):
            yield from (node.v, node.x, node.y)
            yield from (value for term in node.chain for value in term)

    def _slot(self, value: int, k: int) -> int:
        """Return the slot that holds the coefficient of order k of a value."""
        if k > self._degrees[value]:
            return self._zero
        return self._rows[value] + (k if value in self._fully_stored else min(k, 1))

    def _cauchy_sum(self, out: int, x: int, y: int, k: int, first: int, last: int) -> Instruction:
        """Return the instruction that sums x[j]·y[k − j] over first ≤ j ≤ last, omitting zeros."""
        first, last = max(first, k - self._degrees[y]), min(last, self._degrees[x])
        count = last - first + 1
        op = opcodes.MUL if count == 1 else opcodes.CONVOLVE
        return op, out, self._slot(x, first), self._slot(y, k - first), count

    def _order_zero(self, node: _SeriesNode) -> Instruction:
        v, x, y = (self._rows[value] for value in (node.v, node.x, node.y))
        op = opcodes.COPY if node.op in ("sech²", "constant_term") else opcodes.BY_NAME[node.op]
        return op, v, x, y, node.halves

    def _higher_order(self, node: _SeriesNode, k: int) -> Iterator[Instruction]:
        """Yield the instructions that compute a node's coefficient of order k ≥ 1."""
        op, v, x, y, halves, chain = node
        out = self._slot(v, k)
        total, term = self._scratch
        if op in _LINEAR:
            yield _LINEAR[op], out, self._slot(x, k), self._slot(y, k), 0
        elif op == "t·d/dt":
            yield opcodes.MUL_INTEGER, out, self._slot(x, k), 0, k
        elif op == "root":
            yield opcodes.ROOT_TERM, out, self._rows[x], self._rows[v], halves
        elif op == "mul" and x == y and k <= self._degrees[x]:
            yield opcodes.SQUARE, out, self._rows[x], 0, k
        elif op == "mul":
            yield self._cauchy_sum(out, x, y, k, 0, k)
        elif op == "div" and not self._degrees[y]:
            yield opcodes.DIV, out, self._slot(x, k), self._rows[y], 0
        elif op == "div":  # From v·y = x: v[k] = (x[k] − Σ v[j]·y[k − j]) / y[0], over j < k.
            yield self._cauchy_sum(total, v, y, k, 0, k - 1)
            yield opcodes.SUB, total, self._slot(x, k), total, 0
            yield opcodes.DIV, out, total, self._rows[y], 0
        else:  # By the chain rule, k·v[k] is order k of Σ (t·u′)·∂v/∂u, over the operands u.
            yield self._cauchy_sum(total, *chain[0], k, 1, k)
            for scaled_derivative, partial in chain[1:]:
                yield self._cauchy_sum(term, scaled_derivative, partial, k, 1, k)
                yield opcodes.ADD, total, total, term, 0
            yield opcodes.DIV_INTEGER, out, total, 0, k

    def code(self, orders: range) -> np.ndarray:
        """Return the instructions that compute these orders, given all the lower orders."""
        code: list[Instruction] = []
        for k in orders:
            if k == 0:
                code += [self._order_zero(node) for node in self._nodes if node.op != "t·d/dt"]
                continue
            for variable, rate in enumerate(self._rates):
                if k <= self._degrees[variable]:
                    slots = self._slot(variable, k), self._slot(rate, k - 1)
                    code.append((opcodes.INTEGRATE, *slots, 0, k))
            for node in self._nodes if k < self._order else self._last_order_nodes:
                if k <= self._degrees[node.v]:
                    code += self._higher_order(node, k)
        return _encode(code)
