"""Execute the instructions that compute Taylor coefficients, for one orbit per SIMD lane.

The module `jets` generates the instructions. Each consists of integers (opcode, out, x, y, n), of
which `out`, `x` and `y` are *slots*: indices into a table of coefficients. Besides the functions
that `tape.kernel` also has, the opcodes are these, where [x] stands for the content of slot x:

- CONVOLVE: the sum of [x + j]·[y − j] over 0 ≤ j < n, which is a coefficient of a Cauchy product.
- SQUARE: the coefficient of order n in the square of the series that begins at slot x.
- MUL_INTEGER and DIV_INTEGER: [x]·n and [x]/n.
- INTEGRATE: [x]/n times the unit of time, which turns order n − 1 of a derivative into order n.
- ROOT: [x]^(n/2), for an odd n.
- ROOT_TERM: a higher coefficient of that power. The series of the base begins at slot x and the
  series of the power at slot y, so the order is out − y.
"""

import math

import numpy as np

from ..arithmetic import operations as ops
from ..arithmetic.jit import called, inlined, specialised
from ..arithmetic.lanes import Extended, Float64, SlotTable, broadcast, get_lane, set_lane
from ..tape import opcodes


@inlined
def _scalar_function(op: int, x: Extended, y: Extended) -> Extended:
    """Return op(x, y) for the numbers of a single lane. A unary function ignores y."""
    if op == opcodes.POW:
        return ops.power(x, y)
    if op in (opcodes.SIN, opcodes.COS):
        return ops.sin(x) if op == opcodes.SIN else ops.cos(x)
    if op == opcodes.EXP:
        return ops.exp(x)
    if op == opcodes.LOG:
        return ops.log(x)
    if op == opcodes.TANH:
        return ops.tanh(x)
    if op == opcodes.ATAN2:
        return ops.refine_atan2(x, y, math.atan2(ops.high_part(x), ops.high_part(y)))
    if op == opcodes.FLOOR:
        return ops.floor(x)
    if op == opcodes.LESS:
        return ops.less(x, y)
    if op in (opcodes.WHEN, opcodes.UNLESS):
        return ops.keep_if(x, y, op == opcodes.WHEN)
    if op == opcodes.JOIN:
        return ops.join(x, y)
    return ops.mul(x, ops.sign(x)) if op == opcodes.ABS else ops.sign(x)


@called
def _lane_by_lane(op: int, table: SlotTable, out: int, x: int, y: int, lanes: int) -> None:
    """Execute an instruction that has no SIMD implementation, one lane at a time."""
    for lane in range(lanes):
        value = get_lane(table, x, lane)
        if not math.isnan(ops.high_part(value)):  # Idle lanes hold NaN, and are skipped.
            value = _scalar_function(op, value, get_lane(table, y, lane))
        set_lane(table, out, lane, value)


@inlined
def _root(x: Extended, halves: int) -> Extended:
    """Return x^(halves/2), where `halves` is odd."""
    value = ops.sqrt(x)
    for _ in range(abs(halves) // 2):
        value = ops.mul(value, x)
    return value if halves > 0 else ops.div(ops.extend(x, broadcast(x, 1.0)), value)


def _convolve_one_sum(zero: Extended, table: SlotTable, x: int, y: int, count: int) -> Extended:
    total = zero
    for j in range(1, count):
        total = ops.add_product(total, table[x + j], table[y - j])
    return ops.renormalise(ops.add_product(total, table[x], table[y]))


def _convolve_two_sums(zero: Float64, table: SlotTable, x: int, y: int, count: int) -> Float64:
    """Sum the even and the odd terms separately, so that the processor can overlap the two sums.

    In float64, a single sum would spend most of its time waiting for the previous addition.
    """
    even = odd = zero
    for j in range(1, count - 1, 2):
        odd = ops.add_product(odd, table[x + j], table[y - j])
        even = ops.add_product(even, table[x + j + 1], table[y - j - 1])
    if count & 1 == 0:
        odd = ops.add_product(odd, table[x + count - 1], table[y - count + 1])
    return ops.add_product(even, table[x], table[y]) + odd


@specialised(_convolve_two_sums, _convolve_one_sum)
def _convolve(zero: Extended, table: SlotTable, x: int, y: int, count: int) -> Extended:
    """Return the sum of table[x + j]·table[y − j] over 0 ≤ j < count.

    The term j = 0 is added last. It contains the most recently computed coefficient, so the
    processor can sum the other terms before that coefficient is ready.
    """
    return _convolve_one_sum(zero, table, x, y, count)


@inlined
def _root_term(zero: Extended, table: SlotTable, v: int, x: int, halves: int, k: int) -> Extended:
    """Return coefficient k of the series v = x^p, where p = halves/2.

    The identity x·v′ = p·x′·v gives k·x[0]·v[k] = Σ ((p + 1)·j − k)·x[j]·v[k − j], summed over
    1 ≤ j ≤ k. Since p is a multiple of 1/2, the weights are exact in float64.
    """
    total, weight = zero, -float(k)
    for j in range(1, k + 1):
        weight += 0.5 * halves + 1
        total = ops.add_product(total, ops.mul_float64(table[x + j], weight), table[v + k - j])
    return ops.div(ops.renormalise(total), ops.renormalise(ops.mul_float64(table[x], float(k))))


@called
def execute(code: np.ndarray, table: SlotTable, unit: Float64, lanes: int) -> None:
    """Execute `code` on the slots of `table`, with time measured in multiples of `unit`.

    Only the first `lanes` lanes are sure to be computed.
    """
    zero = ops.extend(table[0], broadcast(table, 0.0))
    for i in range(len(code)):
        op, out, x, y, n = code[i, 0], code[i, 1], code[i, 2], code[i, 3], code[i, 4]
        if op == opcodes.INTEGRATE:
            table[out] = ops.div_integer(ops.scale(table[x], unit), n)
        elif op == opcodes.ADD:
            table[out] = ops.add(table[x], table[y])
        elif op == opcodes.SUB:
            table[out] = ops.sub(table[x], table[y])
        elif op == opcodes.MUL:
            table[out] = ops.mul(table[x], table[y])
        elif op == opcodes.CONVOLVE:
            table[out] = _convolve(zero, table, x, y, n)
        elif op == opcodes.SQUARE:
            # Each product occurs twice, except the square of the middle coefficient if n is even.
            twice = ops.scale(_convolve(zero, table, x, x + n, (n + 1) >> 1), 2.0)
            middle = x + (n >> 1)
            table[out] = twice if n & 1 else ops.multiply_add(table[middle], table[middle], twice)
        elif op == opcodes.NEG:
            table[out] = -table[x]
        elif op == opcodes.ROOT_TERM:
            table[out] = _root_term(zero, table, y, x, n, out - y)
        elif op == opcodes.MUL_INTEGER:
            table[out] = ops.mul_float64(table[x], float(n))
        elif op == opcodes.DIV_INTEGER:
            table[out] = ops.div_integer(table[x], n)
        elif op == opcodes.DIV:
            table[out] = ops.div(table[x], table[y])
        elif op == opcodes.COPY:
            table[out] = table[x]
        elif op in (opcodes.SQRT, opcodes.ROOT):
            table[out] = _root(table[x], 1 if op == opcodes.SQRT else n)
        else:
            _lane_by_lane(op, table, out, x, y, lanes)
