"""Turn a formula into instructions that fill the Taylor series of each of its values.

A series is a run of slots in a table, one for each order, and is named by its first slot. The
recurrences are spelt out here for each order, so that terms known to be zero cost nothing.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import gmpy2
import numpy as np

from ..arithmetic.operations import MAX_HALVES
from ..arithmetic.precision import Precision
from ..tape import opcodes
from ..tape.lowering import Lowered, lower
from ..tracing.formula import Formula

Instruction = tuple[int, int, int, int, int]

_LINEAR = ("add", "sub", "neg", "sech²")


def _encode(code: Sequence[Instruction]) -> np.ndarray:
    return np.array(code, np.int32).reshape(-1, 5)


class Layout:
    """Hands out the slots of a table, and notes the constants that belong in them."""

    def __init__(self, precision: Precision) -> None:
        self.precision, self.size = precision, 0
        self.constants: dict[int, gmpy2.mpfr] = {}

    def take(self, count: int, length: int = 1) -> list[int]:
        """The first slots of `count` series, one after another."""
        self.size += count * length
        return list(range(self.size - count * length, self.size, length))

    def place(self, flat: Lowered, inputs: Sequence[int], lengths: Sequence[int]) -> list[int]:
        """The first slot of each value. The inputs have theirs already."""
        slots = [*inputs, *(self.take(1, length)[0] for length in lengths[len(inputs) :])]
        self.constants |= {slots[value]: number for value, number in flat.constants.items()}
        return slots


def value_code(formula: Formula, inputs: Sequence[int], layout: Layout) -> tuple[np.ndarray, int]:
    """Code for a formula's plain values, and the slot from which it leaves its results."""
    flat = lower(formula, len(inputs), layout.precision)
    slots, results = layout.place(flat, inputs, [1] * flat.size), layout.take(len(flat.outputs))
    code = [
        (opcodes.BY_NAME[op], slots[v], slots[x], slots[y], 0)
        for (op, x, y), v in flat.steps.items()
    ]
    for result, value in zip(results, flat.outputs, strict=True):
        code.append((opcodes.COPY, result, slots[value], slots[value], 0))
    return _encode(code), results[0]


class _Line(NamedTuple):
    """v = op(x, y), on numbered values."""

    op: str
    v: int
    x: int
    y: int
    halves: int = 0  # of the exponent of a root
    chain: tuple[tuple[int, int], ...] = ()  # for each operand, its ramp t·x′ and the slope by it

    @property
    def reads(self) -> tuple[int, ...]:
        """The values whose newest order it reads."""
        return self.x, self.y, *(ramp for ramp, _ in self.chain)


def _tanh_slope(flat: Lowered, v: int, x: int) -> int:
    """1 − v², but with its order 0 from x. Far out on the flank, the difference is all rounding,
    and the series would blow that up by e² for each unit that x moves inward.
    """
    step, size = flat.step, flat.step("abs", x)
    flat.steady.add(size)  # so that all that follows from it has order 0 alone
    small = step("exp", step("mul", size, gmpy2.mpfr(-2)))
    total = step("add", small, gmpy2.mpfr(1))
    first = step("div", step("mul", small, gmpy2.mpfr(4)), step("mul", total, total))
    return step("sech²", first, step("mul", v, v))


def _slopes(flat: Lowered, op: str, v: int, x: int, y: int) -> list[int]:
    """The derivative of v = op(x, y) by each operand, if it has no recurrence of its own."""
    step, one = flat.step, gmpy2.mpfr(1)
    if op == "atan2":
        square = step("add", step("mul", x, x), step("mul", y, y))
        return [step("div", y, square), step("neg", step("div", x, square))]
    rules = {
        "sin": lambda: step("cos", x),
        "cos": lambda: step("neg", step("sin", x)),
        "exp": lambda: v,
        "log": lambda: step("div", one, x),
        "tanh": lambda: _tanh_slope(flat, v, x),
        "pow": lambda: step("mul", step("div", v, x), y),
    }
    return [rules[op]()] if op in rules else []


def _halves(flat: Lowered, op: str, y: int) -> int:
    """Twice the exponent of a root such as x^(−3/2), or 0."""
    if op == "pow" and y in flat.constants and gmpy2.is_finite(flat.constants[y]):
        halves, denominator = flat.constants[y].as_integer_ratio()
        return int(halves) if denominator == 2 and abs(halves) <= MAX_HALVES else 0
    return int(op == "sqrt")


def _by_depth(lines: list[_Line]) -> list[_Line]:
    """Put lines that do not need each other together, so that the processor overlaps them."""
    depths: dict[int, int] = {}
    for line in lines:
        depths[line.v] = 1 + max(depths.get(value, 0) for value in line.reads)
    return sorted(lines, key=lambda line: depths[line.v])


def _lines(flat: Lowered) -> list[_Line]:
    """Every function v = f(x) follows from v′ = f′(x)·x′, so each only needs its slope f′(x).

    Order k of v reads lower orders of the slope, which may thus be computed from v itself.
    The slopes are added to `flat` on the way.
    """
    lines: list[_Line] = []
    ramps: dict[int, int] = {}
    done = 0
    while done < len(flat.steps):
        (op, x, y), v = list(flat.steps.items())[done]
        done += 1
        if halves := _halves(flat, op, y):
            lines.append(_Line("root", v, x, x, halves))
            continue
        chain = []
        slopes = [] if v in flat.steady else _slopes(flat, op, v, x, y)
        for operand, slope in zip((x, y), slopes, strict=False):
            if operand in flat.steady:
                continue
            if operand not in ramps:
                ramps[operand], flat.size = flat.size, flat.size + 1
                lines.append(_Line("ramp", ramps[operand], operand, operand))
            chain.append((ramps[operand], slope))
        lines.append(_Line(op, v, x, y, chain=tuple(chain)))
    return _by_depth(lines)


def _needed(lines: list[_Line], values: set[int]) -> list[_Line]:
    """The lines that one order of these values needs, of that same order."""
    for line in reversed(lines):
        if line.v in values:
            values = values | set(line.reads)
    return [line for line in lines if line.v in values]


class Jet:
    """The series of a field, whose first `size` inputs are the state and first `size` results its
    rates. The other inputs are steady. `inputs` are their slots, with room for every order.
    """

    def __init__(
        self, field: Formula, inputs: Sequence[int], size: int, order: int, layout: Layout
    ) -> None:
        held = range(size, len(inputs))
        flat = lower(field, len(inputs), layout.precision, held=held, for_series=True)
        self._lines, self._rates, self._order = _lines(flat), flat.outputs[:size], order
        self._degrees = self._find_degrees(flat)
        products = [line.v for line in self._lines if line.op == "mul" and self._is_dense(line)]
        pulses = [line.x for line in self._lines if line.op in ("exp", "tanh") and line.chain]
        waves = sorted({line.x for line in self._lines if line.op in ("sin", "cos") and line.chain})
        moving = [line for line in self._lines if line.v not in flat.steady]
        roots = [line.v for line in moving if line.halves > 0 or line.op == "pow"]
        angles = [line.v for line in moving if line.op == "atan2"]
        # These are needed up to the last order, beside the state.
        wanted = {*flat.outputs[size:], *pulses, *waves, *roots, *angles}
        self._whole = {*range(len(inputs)), *wanted, *self._read_again()}
        # The other values keep order 0 and the latest order, which leaves the cache to these.
        lengths = [order + 1 if value in self._whole else 2 for value in range(flat.size)]
        self._slots = layout.place(flat, inputs, lengths)
        self._last_lines = _needed(self._lines, wanted)
        self._zero, *self._scratch = layout.take(3)

        def rows(values: Sequence[int]) -> np.ndarray:
            return np.array([self._slots[value] for value in values], np.int64)

        self.others = rows(flat.outputs[size:]).tolist()
        """The series of the results after the rates."""
        self.products, self.pulses, self.waves = rows(products), rows(pulses), rows(waves)
        """Those of products, of the arguments of exp and tanh, and of those of sin and cos."""
        self.roots, self.angles = rows(roots), rows(angles)
        """Those of powers that may have a corner at zero, and of atan2."""
        self.power = self._highest_power(products)
        """The most factors that meet in one product."""
        self.varying = rows(sorted(self._whole - flat.steady))
        """All that are kept whole and are not steady."""

    def _find_degrees(self, flat: Lowered) -> list[int]:
        """For each value, the order above which its series is zero: such as 1 for time."""
        degrees = [0 if value in flat.steady else self._order for value in range(flat.size)]
        for state, rate in enumerate(self._rates):
            degrees[state] = 1 if rate in flat.steady else self._order
        for op, v, x, y, _, _ in self._lines:
            if op in (*_LINEAR, "ramp") or (op == "div" and not degrees[y]):
                degrees[v] = max(degrees[x], degrees[y])
            elif op == "mul":
                degrees[v] = degrees[x] + degrees[y]
        return degrees

    def _highest_power(self, products: list[int]) -> int:
        powers: dict[int, int] = {}
        for op, v, x, y, _, _ in self._lines:
            if op in (*_LINEAR, "mul"):
                factors = powers.get(x, 1), powers.get(y, 1)
                powers[v] = sum(factors) if v in products else max(factors)
        return max(powers.values(), default=1)

    def _is_dense(self, line: _Line) -> bool:
        """Whether its recurrence reads lower orders."""
        x, y = self._degrees[line.x], self._degrees[line.y]
        if line.op in (*_LINEAR, "ramp"):
            return False
        return bool(x and y if line.op == "mul" else y if line.op == "div" else x or y)

    def _read_again(self) -> Iterator[int]:
        """The values whose lower orders some recurrence reads."""
        for line in filter(self._is_dense, self._lines):
            yield from (line.v, line.x, line.y)
            yield from (value for pair in line.chain for value in pair)

    def _at(self, value: int, k: int) -> int:
        if k > self._degrees[value]:
            return self._zero
        return self._slots[value] + (k if value in self._whole else min(k, 1))

    def _product(self, into: int, x: int, y: int, k: int, first: int, last: int) -> Instruction:
        """The sum of order j of x times order k − j of y, from j = first to j = last."""
        first, last = max(first, k - self._degrees[y]), min(last, self._degrees[x])
        count = last - first + 1
        op = opcodes.MUL if count == 1 else opcodes.CONVOLVE
        return op, into, self._at(x, first), self._at(y, k - first), count

    def _higher(self, line: _Line, k: int) -> Iterator[Instruction]:
        """Order k ≥ 1 of one value."""
        op, v, x, y, halves, chain = line
        into, (total, part) = self._at(v, k), self._scratch
        if op in _LINEAR:  # sech² has no higher orders in x, so it is a difference too
            yield (
                {"add": opcodes.ADD, "neg": opcodes.NEG}.get(op, opcodes.SUB),
                into,
                self._at(x, k),
                self._at(y, k),
                0,
            )
        elif op == "ramp":
            yield opcodes.MUL_INTEGER, into, self._at(x, k), 0, k
        elif op == "root":
            yield opcodes.ROOT_TERM, into, self._slots[x], self._slots[v], halves
        elif op == "mul" and x == y and k <= self._degrees[x]:
            yield opcodes.SQUARE, into, self._slots[x], 0, k
        elif op == "mul":
            yield self._product(into, x, y, k, 0, k)
        elif op == "div" and not self._degrees[y]:
            yield opcodes.DIV, into, self._at(x, k), self._slots[y], 0
        elif op == "div":
            yield self._product(total, v, y, k, 0, k - 1)
            yield opcodes.SUB, total, self._at(x, k), total, 0
            yield opcodes.DIV, into, total, self._slots[y], 0
        else:
            yield self._product(total, *chain[0], k, 1, k)
            for ramp, slope in chain[1:]:
                yield self._product(part, ramp, slope, k, 1, k)
                yield opcodes.ADD, total, total, part, 0
            yield opcodes.DIV_INTEGER, into, total, 0, k

    def _first(self, line: _Line) -> Instruction:
        """Order 0 of one value."""
        v, x, y = (self._slots[value] for value in (line.v, line.x, line.y))
        op = opcodes.COPY if line.op in ("sech²", "held") else opcodes.BY_NAME[line.op]
        return op, v, x, y, line.halves

    def code(self, orders: range) -> np.ndarray:
        """The instructions that fill these orders, once the lower ones are there."""
        code: list[Instruction] = []
        for k in orders:
            if k == 0:
                code += [self._first(line) for line in self._lines if line.op != "ramp"]
                continue
            for state, rate in enumerate(self._rates):
                if k <= self._degrees[state]:
                    code.append(
                        (opcodes.INTEGRATE, self._at(state, k), self._at(rate, k - 1), 0, k)
                    )
            for line in self._lines if k < self._order else self._last_lines:
                if k <= self._degrees[line.v]:
                    code += self._higher(line, k)
        return _encode(code)
