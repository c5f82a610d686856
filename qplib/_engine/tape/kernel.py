"""The compiled kernel that runs any tape.

Each instruction is one short SIMD loop over a group of orbits, so a new rule needs no
compiler, and the cost of decoding is shared by the group. A register holds one value for
every orbit of the group: all the high parts, then all the low parts.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..arithmetic import double_double
from ..arithmetic import elementary as e
from ..arithmetic import operations as a
from ..arithmetic.jit import called, inlined, kernel, specialised
from ..arithmetic.vectors import DOUBLE, INT64, Call, compiled_as
from . import opcodes

DOUBLE_DOUBLE_LANES, FLOAT64_LANES = 128, 256
_LOW = DOUBLE_DOUBLE_LANES + 8  # the padding keeps registers off each other's cache sets
REGISTER = 2 * _LOW
SCRATCH = 6
"""The first registers belong to the sine."""
BLOCK = 256
"""Sums move into a wider total after this many steps, so long runs lose nothing."""


def _emit_register(call: Call) -> ir.Value:
    return call.builder.gep(call.array(0).data, [call.builder.mul(call.args[1], INT64(REGISTER))])


@compiled_as(lambda *_: types.CPointer(types.float64), _emit_register, (types.Array, types.Integer))
def _register(memory: np.ndarray, index: int) -> np.ndarray:
    """A bare pointer to a register: indexing it needs no checks that would stop SIMD."""
    return memory[index * REGISTER :]


@specialised(lambda like, x, i: x[i], lambda like, x, i: complex(x[i], x[i + _LOW]))
def _get(like: Any, x: Any, i: int) -> Any: ...


def _put_single(value: float, x: Any, i: int) -> None:
    x[i] = value


def _put_pair(value: complex, x: Any, i: int) -> None:
    x[i], x[i + _LOW] = value.real, value.imag


@specialised(_put_single, _put_pair)
def _put(value: Any, x: Any, i: int) -> None: ...


def _single_sines(k: float, out: Any, x: Any, quarters: int, n: int, memory: Any) -> int:
    large = 0
    for i in range(n):
        large += abs(x[i]) > e.LARGE_ANGLE
        out[i] = e.single_sine(x[i], quarters)
    return large


def _emit_copy_row(call: Call) -> ir.Value:
    builder, row_pointer = call.builder, ir.VectorType(DOUBLE, 4).as_pointer()
    source = builder.gep(builder.bitcast(call.array(0).data, row_pointer), [call.args[1]])
    target = builder.gep(builder.bitcast(call.args[2], row_pointer), [call.args[3]])
    builder.store(builder.load(source, align=8), target, align=8)
    return call.context.get_dummy_value()


@compiled_as(
    lambda *_: types.none,
    _emit_copy_row,
    (types.Array, types.Integer, types.CPointer, types.Integer),
)
def _copy_row(table: np.ndarray, row: int, rows: np.ndarray, place: int) -> None:
    """Copy a row of four doubles in one move, where Numba would make four."""
    rows[4 * place : 4 * place + 4] = table[row].view(float)


def _pair_sines(k: complex, out: Any, x: Any, quarters: int, n: int, memory: Any) -> int:
    t, z, odd = _register(memory, 0), _register(memory, 1), _register(memory, 2)
    even, rows, large = _register(memory, 3), _register(memory, 4), 0
    for i in range(n):
        large += abs(x[i]) > e.LARGE_ANGLE
        reduced, out[i] = e.sine_reduce(_get(k, x, i))
        _put(reduced, t, i)
    for i in range(n):
        _copy_row(e.SINE_TABLE, e.sine_row(out[i], quarters), rows, i)
    for i in range(n):
        square = double_double.loose_product(-_get(k, t, i), _get(k, t, i))
        _put(square, z, i)
        _put(e.series_tail(square.real, 1), odd, i)
        _put(e.series_tail(square.real, 0), even, i)
    for i in range(n):
        ratio = e.series_head(_get(k, odd, i), _get(k, z, i), 1)
        _put(double_double.loose_product(ratio, _get(k, t, i)), odd, i)
    for i in range(n):
        _put(e.series_head(_get(k, even, i), _get(k, z, i), 0), even, i)
    for i in range(n):
        sine, cosine = (
            complex(rows[4 * i], rows[4 * i + 1]),
            complex(rows[4 * i + 2], rows[4 * i + 3]),
        )
        _put(e.sine_of_sum(sine, cosine, _get(k, odd, i), _get(k, even, i)), out, i)
    return large


@specialised(_single_sines, _pair_sines)
def _moderate_sines(k: Any, out: Any, x: Any, quarters: int, n: int, memory: Any) -> Any:
    """Fill `out`, and count the angles that were too large for it."""


@called
def _sines(k: Any, out: Any, x: Any, cosine: bool, n: int, memory: Any) -> None:
    if _moderate_sines(k, out, x, int(cosine), n, memory):
        for i in range(n):
            if abs(x[i]) > e.LARGE_ANGLE:
                _put(a.cos(_get(k, x, i)) if cosine else a.sin(_get(k, x, i)), out, i)


@inlined
def _rough_logs(out: Any, x: Any, n: int) -> None:
    unusual = 0
    for i in range(n):
        unusual += not e.is_normal(x[i])
        out[i] = e.single_log(x[i])
    for i in range(n if unusual else 0):
        if not e.is_normal(x[i]):
            out[i] = math.log(x[i])


@called
def _seldom(k: Any, op: int, out: Any, x: Any, y: Any, n: int, guess: Any) -> None:
    if op == opcodes.DIV:
        for i in range(n):
            _put(a.div(_get(k, x, i), _get(k, y, i)), out, i)
    elif op == opcodes.SQRT:
        for i in range(n):
            _put(a.sqrt(_get(k, x, i)), out, i)
    elif op == opcodes.EXP:
        for i in range(n):
            _put(a.exp(_get(k, x, i)), out, i)
    elif op == opcodes.TANH:
        for i in range(n):
            _put(a.tanh(_get(k, x, i)), out, i)
    elif op == opcodes.LOG:
        _rough_logs(guess, x, n)
        for i in range(n):
            _put(a.log_from(_get(k, x, i), guess[i]), out, i)
    elif op == opcodes.ATAN2:
        for i in range(n):
            guess[i] = math.atan2(x[i], y[i])
        for i in range(n):
            _put(a.atan2_from(_get(k, x, i), _get(k, y, i), guess[i]), out, i)
    elif op == opcodes.POW:
        for i in range(n):
            _put(a.power(_get(k, x, i), _get(k, y, i)), out, i)
    elif op == opcodes.ABS:
        for i in range(n):
            _put(a.scale(_get(k, x, i), math.copysign(1.0, x[i])), out, i)
    elif op == opcodes.FLOOR:
        for i in range(n):
            _put(a.floor(_get(k, x, i)), out, i)
    elif op == opcodes.LESS:
        for i in range(n):
            _put(a.less(_get(k, x, i), _get(k, y, i)), out, i)
    elif op in (opcodes.WHEN, opcodes.UNLESS):
        wanted = op == opcodes.WHEN
        for i in range(n):
            _put(a.kept(_get(k, x, i), _get(k, y, i), wanted), out, i)
    elif op == opcodes.JOIN:
        for i in range(n):
            _put(a.join(_get(k, x, i), _get(k, y, i)), out, i)
    else:
        for i in range(n):
            _put(a.sign(_get(k, x, i)), out, i)


@inlined
def _arithmetic(k: Any, op: int, out: Any, x: Any, y: Any, n: int, memory: Any) -> None:
    if op == opcodes.ADD:
        for i in range(n):
            _put(a.add(_get(k, x, i), _get(k, y, i)), out, i)
    elif op == opcodes.SUB:
        for i in range(n):
            _put(a.sub(_get(k, x, i), _get(k, y, i)), out, i)
    elif op == opcodes.MUL:
        for i in range(n):
            _put(a.mul(_get(k, x, i), _get(k, y, i)), out, i)
    elif op in (opcodes.NEG, opcodes.COPY):
        factor = -1.0 if op == opcodes.NEG else 1.0
        for i in range(n):
            _put(a.scale(_get(k, x, i), factor), out, i)
    elif op in (opcodes.SIN, opcodes.COS):
        _sines(k, out, x, op == opcodes.COS, n, memory)
    else:
        _seldom(k, op, out, x, y, n, _register(memory, 0))


@called
def _run_block(
    k: Any, code: Any, memory: Any, periods: Any, streams: Any, steps: Any, first: int, n: int
) -> None:
    source, records, weights = streams
    for step in range(steps[0], steps[1]):
        for line in range(len(code)):
            op, target, left, right = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
            out, x = _register(memory, target), _register(memory, left)
            if op < opcodes.WRAP:
                _arithmetic(k, op, out, x, _register(memory, right), n, memory)
            elif op <= opcodes.WRAP_SIGNED:
                period, rest = periods[right, 0], a.rough(periods[right, 1])
                inverse = 1 / a.rough(period)
                for i in range(n):
                    turns = (
                        np.floor(x[i] * inverse) if op == opcodes.WRAP else np.trunc(x[i] * inverse)
                    )
                    _put(a.unwind(_get(k, x, i), turns, period, rest), out, i)
            elif op == opcodes.SUM:
                weight = weights[step, right]
                for i in range(n):
                    _put(a.multiply_add(_get(k, x, i), weight, _get(k, out, i)), out, i)
            elif op == opcodes.LOAD:
                for i in range(n):
                    _put(source[step, first + i, right], out, i)
            else:
                for i in range(n):
                    records[step, first + i, right] = _get(k, x, i)


@kernel
def run_tape(
    k: Any,
    codes: tuple[np.ndarray, np.ndarray],
    constants: np.ndarray,
    periods: np.ndarray,
    memory: np.ndarray,
    state: np.ndarray,
    streams: tuple[np.ndarray, np.ndarray, np.ndarray],
    totals: np.ndarray,
    lanes: int,
) -> None:
    """Advance every row of `state`. `k` is a zero of the precision to work in.

    The first of `codes` is run once, and the second at each step. After the scratch registers
    come the state, then the sums, then the constants.
    """
    setup, code = codes
    width, dimension = state.shape
    count, sums = len(streams[1]), totals.shape[1]
    for j in range(len(constants)):
        for i in range(min(lanes, width)):
            _put(constants[j], _register(memory, SCRATCH + dimension + sums + j), i)
    for first in range(0, width, lanes):
        n = min(lanes, width - first)
        for j in range(dimension):
            for i in range(n):
                _put(state[first + i, j], _register(memory, SCRATCH + j), i)
        _run_block(k, setup, memory, periods, streams, (0, 1), first, n)
        for begin in range(0, count, BLOCK):
            for j in range(sums):
                for i in range(n):
                    _put(k, _register(memory, SCRATCH + dimension + j), i)
            steps = (begin, min(begin + BLOCK, count))
            _run_block(k, code, memory, periods, streams, steps, first, n)
            for j in range(sums):
                for i in range(n):
                    part = complex(_get(k, _register(memory, SCRATCH + dimension + j), i))
                    _absorb(totals[first + i, j], part)
        for j in range(dimension):
            for i in range(n):
                state[first + i, j] = _get(k, _register(memory, SCRATCH + j), i)


@inlined
def _absorb(total: np.ndarray, part: complex) -> None:
    pair, total[2] = double_double.absorb(complex(total[0], total[1]), total[2], part)
    total[0], total[1] = pair.real, pair.imag


@kernel
def add_rows(values: np.ndarray, totals: np.ndarray) -> None:
    """Add the rows of a table of pairs into totals of three doubles."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            _absorb(totals[j], values[i, j])
