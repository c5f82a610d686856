"""Taylor coefficients of a traced flow, by recurrences generated from its formula."""

import math
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from .._numbers import arithmetic as a
from .._numbers.jit import called, inlined
from .._numbers.precision import Precision, floats, for_kernel
from .formula import Formula
from .kernel import ABS, ADD, ATAN2, COS, DIV, EXP, FLOOR, LOG, MUL, NEG, POW, SIN, SQRT, SUB, TANH
from .kernel import OPERATIONS as _BASIC
from .lowering import lower

_OPERATIONS = (*_BASIC, "scale", "square", "ramp")
SCALE, SQUARE, RAMP = range(len(_BASIC), len(_OPERATIONS))


class Jet(NamedTuple):
    """Instructions, and the series that they fill: one row a value, the inputs first."""

    code: np.ndarray  # operation, result, two operands, and two (ramp, slope) pairs of rows
    outputs: np.ndarray
    series: np.ndarray
    shadow: np.ndarray  # the same series in float64


def make_jet(formula: Formula, count: int, order: int, precision: Precision) -> Jet:
    """Every function v = f(x) follows from v' = f'(x)·x', so each only needs its slope f'(x).

    Order k of v reads lower orders of the slope, which may thus be computed from v itself.
    """
    flat = lower(formula, count, precision, keep_roots=True)
    step, one = flat.step, gmpy2.mpfr(1)

    def slopes(op: str, v: int, x: int, y: int) -> list[int]:
        if op == "atan2":
            square = step("add", step("mul", x, x), step("mul", y, y))
            return [step("div", y, square), step("neg", step("div", x, square))]
        rules = {
            "sin": lambda: step("cos", x),
            "cos": lambda: step("neg", step("sin", x)),
            "exp": lambda: v,
            "log": lambda: step("div", one, x),
            "tanh": lambda: step("sub", one, step("mul", v, v)),
            "pow": lambda: step("mul", step("div", v, x), y),
        }
        return [rules[op]()] if order and op in rules else []

    lines: list[list[int]] = []
    ramps: dict[int, int] = {}
    done = 0
    while done < len(flat.steps):
        (op, x, y), v = list(flat.steps.items())[done]
        done += 1
        chain = []
        for operand, slope in zip((x, y), slopes(op, v, x, y), strict=False):
            if operand not in ramps:
                ramps[operand], flat.size = flat.size, flat.size + 1
                lines.append([RAMP, ramps[operand], operand, operand, 0, 0, 0, 0])
            chain += [ramps[operand], slope]
        if op == "mul" and (x in flat.constants or y in flat.constants):
            op, x, y = ("scale", y, x) if x in flat.constants else ("scale", x, y)
        op = "square" if op == "mul" and x == y else op
        lines.append([_OPERATIONS.index(op), v, x, y, *chain, *[0] * (4 - len(chain))])
    series = precision.zeros((flat.size, order + 1))
    series[list(flat.constants), 0] = precision.array(list(flat.constants.values()))
    code = np.array(lines, np.int64).reshape(-1, 8)
    return Jet(code, np.array(flat.outputs), for_kernel(series), floats(series).copy())


@called
def _function(op: int, x: Any, y: Any) -> Any:
    if op == SQRT:
        return a.sqrt(x)
    if op == POW:
        return a.power(x, y)
    if op in (SIN, COS):
        return a.sin(x) if op == SIN else a.cos(x)
    if op == EXP:
        return a.exp(x)
    if op == LOG:
        return a.log(x)
    if op == TANH:
        return a.tanh(x)
    if op == ATAN2:
        return a.atan2_from(x, y, math.atan2(a.rough(x), a.rough(y)))
    if op == FLOOR:
        return a.floor(x)
    return a.mul(x, a.sign(x)) if op == ABS else a.sign(x)


@inlined
def _convolve(c: Any, x: int, y: int, k: int, first: int, stop: int) -> Any:
    """The sum of c[x, j]·c[y, k − j] over first ≤ j < stop, in two independent chains."""
    even = odd = a.widen(c[0, 0], 0.0)
    left, right = a.index(first), a.index(k - first)
    for _ in range((stop - first) >> 1):
        even = a.add_product(even, c[x, left], c[y, right])
        odd = a.add_product(odd, c[x, left + a.index(1)], c[y, right - a.index(1)])
        left, right = left + a.index(2), right - a.index(2)
    if (stop - first) & 1:
        even = a.add_product(even, c[x, left], c[y, right])
    return a.add(a.settle(even), odd)


@called
def fill_order(code: Any, c: Any, k: int) -> None:
    """Compute order k of every row from that of the inputs."""
    now, start = a.index(k), a.index(0)
    for line in range(len(code)):
        op, v = code[line, 0], a.index(code[line, 1])
        x, y = a.index(code[line, 2]), a.index(code[line, 3])
        if op == ADD:
            value = a.add(c[x, now], c[y, now])
        elif op == SUB:
            value = a.sub(c[x, now], c[y, now])
        elif op == SCALE:
            value = a.mul(c[x, now], c[y, start])
        elif op == MUL:
            value = _convolve(c, x, y, k, 0, k + 1)
        elif op == SQUARE:
            value = a.scale(_convolve(c, x, x, k, 0, (k + 1) >> 1), 2.0)
            if k & 1 == 0:
                value = a.multiply_add(c[x, k >> 1], c[x, k >> 1], value)
        elif op == NEG:
            value = a.scale(c[x, now], -1.0)
        elif op == RAMP:
            value = a.mul(c[x, now], a.widen(c[0, 0], float(k)))
        elif op == DIV:
            value = a.div(a.sub(c[x, now], _convolve(c, v, y, k, 0, k)), c[y, start])
        elif k == 0:
            value = _function(op, c[x, start], c[y, start])
        elif op == SQRT:
            rest = a.sub(c[x, now], _convolve(c, v, v, k, 1, k))
            value = a.div(rest, a.scale(c[v, start], 2.0))
        else:
            value = _convolve(c, a.index(code[line, 4]), a.index(code[line, 5]), k, 1, k + 1)
            if op == ATAN2:
                ramp, slope = a.index(code[line, 6]), a.index(code[line, 7])
                value = a.add(value, _convolve(c, ramp, slope, k, 1, k + 1))
            value = a.div(value, a.widen(value, float(k)))
        c[v, now] = value


@inlined
def _next_order(jet: Jet, c: Any, size: int, k: int, unit: float) -> None:
    for i in range(
        size
    ):  # a rounded 1/k would err the same way at each step, and energy would drift
        c[i, k] = a.div(a.scale(c[jet.outputs[i], k - 1], unit), a.widen(c[0, 0], float(k)))
    fill_order(jet.code, c, k)


@called
def expand(jet: Jet, size: int, unit: float, wide: int) -> None:
    """Fill the series about the state in column 0, with time counted in `unit`s.

    Orders from `wide` on are small enough for float64.
    """
    c, shadow = jet.series, jet.shadow
    fill_order(jet.code, c, 0)
    for k in range(1, wide):
        _next_order(jet, c, size, k, unit)
    for row in range(len(c)):
        for k in range(wide):
            shadow[row, k] = a.rough(c[row, k])
    for k in range(wide, c.shape[1]):
        _next_order(jet, shadow, size, k, unit)


@called
def increment(jet: Jet, row: int, wide: int, time: Any, carry: float) -> Any:
    """How much one series changes until `time`, plus a small `carry`."""
    tail = 0.0
    for k in range(jet.shadow.shape[1] - 1, wide - 1, -1):
        tail = tail * a.rough(time) + jet.shadow[row, k]
    value = a.widen(time, tail)
    for k in range(wide - 1, 0, -1):
        value = a.add_product(jet.series[row, k], value, time)
    return a.multiply_add(a.settle(value), time, a.widen(time, carry))


@inlined
def evaluate(jet: Jet, row: int, wide: int, time: Any) -> Any:
    return a.add(jet.series[row, 0], increment(jet, row, wide, time, 0.0))


@called
def slope(jet: Jet, row: int, wide: int, time: Any) -> Any:
    """The derivative of one series at `time`, to the accuracy that Newton's method needs."""
    value = a.widen(time, 0.0)
    for k in range(jet.shadow.shape[1] - 1, 0, -1):
        term = jet.series[row, k] if k < wide else a.widen(time, jet.shadow[row, k])
        value = a.multiply_add(value, time, a.mul(term, a.widen(time, float(k))))
    return value
