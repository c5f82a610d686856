"""The instructions that fill Taylor series, in all lanes at once. `jets` strings them together."""

import math

import numpy as np

from ..arithmetic import operations as a
from ..arithmetic.jit import called, inlined, specialised
from ..arithmetic.lanes import Rough, Table, Wide, get_lane, set_lane, spread
from ..tape import opcodes

"""An instruction is (operation, result, x, y, n). Beside the tape's own operations there are:

- CONVOLVE: the sum of n products, from slot x upward and from slot y downward.
- SQUARE: order n of the square of the series x.
- TIMES, OVER: x·n and x/n. INTEGRATE: x/n times the unit of time.
- ROOT: x^(n/2) for an odd n. NEXT_ROOT: a higher order of that; its series begins at y.
"""


@inlined
def _function(op: int, x: Wide, y: Wide) -> Wide:
    """Of one lane's numbers."""
    if op == opcodes.POW:
        return a.power(x, y)
    if op in (opcodes.SIN, opcodes.COS):
        return a.sin(x) if op == opcodes.SIN else a.cos(x)
    if op == opcodes.EXP:
        return a.exp(x)
    if op == opcodes.LOG:
        return a.log(x)
    if op == opcodes.TANH:
        return a.tanh(x)
    if op == opcodes.ATAN2:
        return a.atan2_from(x, y, math.atan2(a.rough(x), a.rough(y)))
    if op == opcodes.FLOOR:
        return a.floor(x)
    if op == opcodes.LESS:
        return a.less(x, y)
    if op in (opcodes.WHEN, opcodes.UNLESS):
        return a.kept(x, y, op == opcodes.WHEN)
    if op == opcodes.JOIN:
        return a.join(x, y)
    return a.mul(x, a.sign(x)) if op == opcodes.ABS else a.sign(x)


@called
def _each_lane(op: int, c: Table, v: int, x: int, y: int, lanes: int) -> None:
    for lane in range(lanes):
        value = get_lane(c, x, lane)
        if not math.isnan(a.rough(value)):  # an idle lane holds NaN, and costs nothing
            value = _function(op, value, get_lane(c, y, lane))
        set_lane(c, v, lane, value)


@inlined
def _root(x: Wide, halves: int) -> Wide:
    """x^(halves/2), for an odd number of halves."""
    value = a.sqrt(x)
    for _ in range(abs(halves) // 2):
        value = a.mul(value, x)
    return value if halves > 0 else a.div(a.widen(x, spread(x, 1.0)), value)


def _one_chain(zero: Wide, c: Table, x: int, y: int, count: int) -> Wide:
    total = zero
    for j in range(1, count):
        total = a.add_product(total, c[x + j], c[y - j])
    return a.settle(a.add_product(total, c[x], c[y]))


def _two_chains(zero: Rough, c: Table, x: int, y: int, count: int) -> Rough:
    """In float64, one chain of dependent operations would leave the processor waiting."""
    even = odd = zero
    for j in range(1, count - 1, 2):
        odd = a.add_product(odd, c[x + j], c[y - j])
        even = a.add_product(even, c[x + j + 1], c[y - j - 1])
    if count & 1 == 0:
        odd = a.add_product(odd, c[x + count - 1], c[y - count + 1])
    return a.add_product(even, c[x], c[y]) + odd


@specialised(_two_chains, _one_chain)
def _convolve(zero: Wide, c: Table, x: int, y: int, count: int) -> Wide:
    """The sum of c[x + j]·c[y − j] over 0 ≤ j < count.

    The first term comes last: it has the newest order, for which the others then need not wait.
    """
    return _one_chain(zero, c, x, y, count)


@inlined
def _next_of_root(zero: Wide, c: Table, v: int, x: int, halves: int, k: int) -> Wide:
    """Order k of v = x^p, from x·v′ = p·x′·v. With p = halves/2, the weights are exact."""
    total, weight = zero, -float(k)
    for j in range(1, k + 1):
        weight += 0.5 * halves + 1
        total = a.add_product(total, a.times(c[x + j], weight), c[v + k - j])
    return a.div(a.settle(total), a.settle(a.times(c[x], float(k))))


@called
def run(code: np.ndarray, c: Table, unit: Rough, lanes: int) -> None:
    """Fill slots of `c`, with time counted in `unit`s. Only the first `lanes` lanes matter."""
    zero = a.widen(c[0], spread(c, 0.0))
    for line in range(len(code)):
        op, v, x, y, n = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]
        if op == opcodes.INTEGRATE:
            c[v] = a.over(a.scale(c[x], unit), n)
        elif op == opcodes.ADD:
            c[v] = a.add(c[x], c[y])
        elif op == opcodes.SUB:
            c[v] = a.sub(c[x], c[y])
        elif op == opcodes.MUL:
            c[v] = a.mul(c[x], c[y])
        elif op == opcodes.CONVOLVE:
            c[v] = _convolve(zero, c, x, y, n)
        elif op == opcodes.SQUARE:
            twice = a.scale(_convolve(zero, c, x, x + n, (n + 1) >> 1), 2.0)
            c[v] = twice if n & 1 else a.multiply_add(c[x + (n >> 1)], c[x + (n >> 1)], twice)
        elif op == opcodes.NEG:
            c[v] = -c[x]
        elif op == opcodes.ROOT_TERM:
            c[v] = _next_of_root(zero, c, y, x, n, v - y)
        elif op == opcodes.MUL_INTEGER:
            c[v] = a.times(c[x], float(n))
        elif op == opcodes.DIV_INTEGER:
            c[v] = a.over(c[x], n)
        elif op == opcodes.DIV:
            c[v] = a.div(c[x], c[y])
        elif op == opcodes.COPY:
            c[v] = c[x]
        elif op in (opcodes.SQRT, opcodes.ROOT):
            c[v] = _root(c[x], 1 if op == opcodes.SQRT else n)
        else:
            _each_lane(op, c, v, x, y, lanes)
