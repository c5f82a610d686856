"""The compiled kernel that runs any tape (a list of instructions), in float64 or double-double.

The kernel is an interpreter for a register machine, so a new rule needs no compilation. It advances
a group of orbits together, each in its own *lane*. Every instruction is one short SIMD loop over
the lanes, which spreads the cost of decoding the instruction over the group.

A register is a stretch of the float64 array `memory` that holds one value per lane: first all the
high parts, and then, for double-doubles, all the low parts. An instruction is four integers
(opcode, target, left, right). The last three are registers, except that `right` is a row of the
periods for WRAP and WRAP_SIGNED, and a column of a stream for LOAD, RECORD and SUM.

Throughout, `n` is the number of lanes in use, and `zero` is 0.0 for float64 or 0j for
double-double. Numba selects the arithmetic by the type of `zero`.
"""

import math
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types

from ..arithmetic import double_double, elementary
from ..arithmetic import operations as ops
from ..arithmetic.jit import called, inlined, kernel, specialised
from ..arithmetic.lanes import Extended
from ..arithmetic.vectors import DOUBLE, INT64, CallSite, compiled_as
from . import opcodes

Register: TypeAlias = np.ndarray
"""The memory from the beginning of a register onwards. In compiled code it is a raw pointer."""
Streams: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The inputs and the records, with the axes (step, orbit, column), and weights (step, column)."""

DOUBLE_DOUBLE_LANES, FLOAT64_LANES = 128, 256
# The distance from a high part to its low part. The padding of 8 keeps different registers from
# mapping to the same sets of the processor's cache.
_LOW_OFFSET = DOUBLE_DOUBLE_LANES + 8
REGISTER_SIZE = 2 * _LOW_OFFSET
"""The number of float64 entries in one register."""
SCRATCH_REGISTERS = 6
"""The number of registers, at the start of memory, that sin, cos, log and atan2 use as scratch."""
BLOCK_STEPS = 256
"""After this many steps, partial sums move into more precise totals, to limit rounding errors."""


def _emit_register(call: CallSite) -> ir.Value:
    offset = call.builder.mul(call.args[1], INT64(REGISTER_SIZE))
    return call.builder.gep(call.array(0).data, [offset])


@compiled_as(lambda *_: types.CPointer(types.float64), _emit_register, (types.Array, types.Integer))
def _register(memory: np.ndarray, index: int) -> Register:
    """Return a raw pointer to a register. An array's index checks would prevent vectorisation."""
    return memory[index * REGISTER_SIZE :]


@specialised(lambda zero, x, i: x[i], lambda zero, x, i: complex(x[i], x[i + _LOW_OFFSET]))
def _get(zero: complex, x: Register, i: int) -> Extended:
    """Return lane i of the register x. This function exists only in compiled code."""


def _put_float64(value: float, x: Register, i: int) -> None:
    x[i] = value


def _put_double_double(value: complex, x: Register, i: int) -> None:
    x[i], x[i + _LOW_OFFSET] = value.real, value.imag


@specialised(_put_float64, _put_double_double)
def _put(value: Extended, x: Register, i: int) -> None:
    """Store a value in lane i of the register x. This function exists only in compiled code."""


def _emit_copy_row(call: CallSite) -> ir.Value:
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
def _copy_row(table: np.ndarray, row: np.int64, rows: Register, i: int) -> None:
    """Copy a row of two double-doubles in one vector move, where Numba would emit four moves."""
    rows[4 * i : 4 * i + 4] = table[row].view(float)


def _float64_sines(
    zero: float, out: Register, x: Register, quarters: int, n: int, memory: np.ndarray
) -> int:
    too_large = 0
    for i in range(n):
        too_large += abs(x[i]) > elementary.MAX_MODERATE_ANGLE
        out[i] = elementary.float64_sine(x[i], quarters)
    return too_large


def _double_double_sines(
    zero: complex, out: Register, x: Register, quarters: int, n: int, memory: np.ndarray
) -> int:
    """Run the stages of the double-double sine in `elementary`, each in a loop of its own."""
    t, z = _register(memory, 0), _register(memory, 1)  # the reduced angle t, and −t²
    sin_t, cos_t = _register(memory, 2), _register(memory, 3)
    rows = _register(memory, 4)  # The table's rows take four numbers per lane, so two registers.
    too_large = 0
    for i in range(n):
        too_large += abs(x[i]) > elementary.MAX_MODERATE_ANGLE
        reduced, out[i] = elementary.reduce_angle(_get(zero, x, i))
        _put(reduced, t, i)
    for i in range(n):
        _copy_row(elementary.SINE_TABLE, elementary.sine_row(out[i], quarters), rows, i)
    for i in range(n):
        square = double_double.mul_unnormalised(-_get(zero, t, i), _get(zero, t, i))
        _put(square, z, i)
        _put(elementary.series_tail(square.real, 1), sin_t, i)
        _put(elementary.series_tail(square.real, 0), cos_t, i)
    for i in range(n):
        ratio = elementary.series_head(_get(zero, sin_t, i), _get(zero, z, i), 1)
        _put(double_double.mul_unnormalised(ratio, _get(zero, t, i)), sin_t, i)
    for i in range(n):
        _put(elementary.series_head(_get(zero, cos_t, i), _get(zero, z, i), 0), cos_t, i)
    for i in range(n):
        sin_a = complex(rows[4 * i], rows[4 * i + 1])
        cos_a = complex(rows[4 * i + 2], rows[4 * i + 3])
        sine = elementary.sine_of_sum(sin_a, cos_a, _get(zero, sin_t, i), _get(zero, cos_t, i))
        _put(sine, out, i)
    return too_large


@specialised(_float64_sines, _double_double_sines)
def _moderate_sines(
    zero: complex, out: Register, x: Register, quarters: int, n: int, memory: np.ndarray
) -> int:
    """Set `out` to sin(x + quarters·π/2), and return how many angles were too large for this."""
    raise NotImplementedError("this function exists only in compiled code")


@called
def _sines(
    zero: complex, out: Register, x: Register, cosine: bool, n: int, memory: np.ndarray
) -> None:
    """Set `out` to sin x or cos x. Huge angles, which are rare, are recomputed one at a time."""
    if _moderate_sines(zero, out, x, int(cosine), n, memory):
        for i in range(n):
            if abs(x[i]) > elementary.MAX_MODERATE_ANGLE:
                _put(ops.cos(_get(zero, x, i)) if cosine else ops.sin(_get(zero, x, i)), out, i)


@inlined
def _float64_logs(out: Register, x: Register, n: int) -> None:
    """Set `out` to the float64 logarithms of the high parts of x.

    The C library recomputes the rare arguments that the vectorised logarithm does not accept.
    """
    out_of_range = 0
    for i in range(n):
        out_of_range += not elementary.in_log_range(x[i])
        out[i] = elementary.float64_log(x[i])
    for i in range(n if out_of_range else 0):
        if not elementary.in_log_range(x[i]):
            out[i] = math.log(x[i])


@called
def _less_common_operation(
    zero: complex, op: int, out: Register, x: Register, y: Register, n: int, guess: Register
) -> None:
    """Set `out` to op(x, y), for the operations that are not inlined into the main loop.

    `guess` is a scratch register for the float64 values of log and atan2.
    """
    if op == opcodes.DIV:
        for i in range(n):
            # The correction of a double-double quotient is NaN if the divisor is 0 or infinite.
            quotient, rounded = ops.div(_get(zero, x, i), _get(zero, y, i)), x[i] / y[i]
            is_nan = math.isnan(ops.high_part(quotient))
            _put(ops.extend(zero, rounded) if is_nan else quotient, out, i)
    elif op == opcodes.SQRT:
        for i in range(n):
            _put(ops.sqrt(_get(zero, x, i)), out, i)
    elif op == opcodes.EXP:
        for i in range(n):
            _put(ops.exp(_get(zero, x, i)), out, i)
    elif op == opcodes.TANH:
        for i in range(n):
            _put(ops.tanh(_get(zero, x, i)), out, i)
    elif op == opcodes.LOG:
        _float64_logs(guess, x, n)
        for i in range(n):
            _put(ops.refine_log(_get(zero, x, i), guess[i]), out, i)
    elif op == opcodes.ATAN2:
        for i in range(n):
            guess[i] = math.atan2(x[i], y[i])
        for i in range(n):
            _put(ops.refine_atan2(_get(zero, x, i), _get(zero, y, i), guess[i]), out, i)
    elif op == opcodes.POW:
        for i in range(n):
            _put(ops.power(_get(zero, x, i), _get(zero, y, i)), out, i)
    elif op == opcodes.ABS:
        for i in range(n):
            _put(ops.scale(_get(zero, x, i), math.copysign(1.0, x[i])), out, i)
    elif op == opcodes.FLOOR:
        for i in range(n):
            _put(ops.floor(_get(zero, x, i)), out, i)
    elif op == opcodes.LESS:
        for i in range(n):
            _put(ops.less(_get(zero, x, i), _get(zero, y, i)), out, i)
    elif op in (opcodes.WHEN, opcodes.UNLESS):
        wanted = op == opcodes.WHEN
        for i in range(n):
            _put(ops.keep_if(_get(zero, x, i), _get(zero, y, i), wanted), out, i)
    elif op == opcodes.JOIN:
        for i in range(n):
            _put(ops.join(_get(zero, x, i), _get(zero, y, i)), out, i)
    else:
        for i in range(n):
            _put(ops.sign(_get(zero, x, i)), out, i)


@inlined
def _operation(
    zero: complex, op: int, out: Register, x: Register, y: Register, n: int, memory: np.ndarray
) -> None:
    """Set `out` to op(x, y) in the first n lanes. A unary operation ignores y."""
    if op == opcodes.ADD:
        for i in range(n):
            _put(ops.add(_get(zero, x, i), _get(zero, y, i)), out, i)
    elif op == opcodes.SUB:
        for i in range(n):
            _put(ops.sub(_get(zero, x, i), _get(zero, y, i)), out, i)
    elif op == opcodes.MUL:
        for i in range(n):
            _put(ops.mul(_get(zero, x, i), _get(zero, y, i)), out, i)
    elif op in (opcodes.NEG, opcodes.COPY):
        factor = -1.0 if op == opcodes.NEG else 1.0
        for i in range(n):
            _put(ops.scale(_get(zero, x, i), factor), out, i)
    elif op in (opcodes.SIN, opcodes.COS):
        _sines(zero, out, x, op == opcodes.COS, n, memory)
    else:
        _less_common_operation(zero, op, out, x, y, n, _register(memory, 0))


@called
def _run_block(
    zero: complex,
    code: np.ndarray,
    memory: np.ndarray,
    periods: np.ndarray,
    streams: Streams,
    steps: tuple[int, int],
    first: int,
    n: int,
) -> None:
    """Run `code` once for each step in range(*steps), on the n orbits that begin at `first`."""
    source, records, weights = streams
    for step in range(steps[0], steps[1]):
        for line in range(len(code)):
            op, target, left, right = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
            out, x = _register(memory, target), _register(memory, left)
            if op < opcodes.WRAP:
                _operation(zero, op, out, x, _register(memory, right), n, memory)
            elif op <= opcodes.WRAP_SIGNED:
                period, tail = periods[right, 0], ops.high_part(periods[right, 1])
                inverse = 1 / ops.high_part(period)
                for i in range(n):
                    ratio = x[i] * inverse
                    turns = np.floor(ratio) if op == opcodes.WRAP else np.trunc(ratio)
                    _put(ops.unwind(_get(zero, x, i), turns, period, tail), out, i)
            elif op == opcodes.SUM:
                weight = weights[step, right]
                for i in range(n if weight != 0 else 0):  # Outside its window, a sum costs nothing.
                    _put(ops.multiply_add(_get(zero, x, i), weight, _get(zero, out, i)), out, i)
            elif op == opcodes.LOAD:
                for i in range(n):
                    _put(source[step, first + i, right], out, i)
            else:
                for i in range(n):
                    records[step, first + i, right] = _get(zero, x, i)


@kernel
def run_tape(
    zero: complex,
    codes: tuple[np.ndarray, np.ndarray],
    constants: np.ndarray,
    periods: np.ndarray,
    memory: np.ndarray,
    state: np.ndarray,
    streams: Streams,
    totals: np.ndarray,
    lanes: int,
) -> None:
    """Advance each row of `state` in place, by as many steps as the records in `streams` have.

    Orbits are taken in groups of `lanes`. The first of `codes` runs once for each group, and the
    second at every step. The weighted sums are added to `totals`, which has the axes (orbit, sum,
    part). The registers are, in order: scratch, the state, the sums, the constants and temporaries.
    """
    setup, code = codes
    orbits, dimension = state.shape
    step_count, sums = len(streams[1]), totals.shape[1]
    first_sum = SCRATCH_REGISTERS + dimension
    for j in range(len(constants)):
        for i in range(min(lanes, orbits)):
            _put(constants[j], _register(memory, first_sum + sums + j), i)
    for first in range(0, orbits, lanes):
        n = min(lanes, orbits - first)
        for j in range(dimension):
            for i in range(n):
                _put(state[first + i, j], _register(memory, SCRATCH_REGISTERS + j), i)
        _run_block(zero, setup, memory, periods, streams, (0, 1), first, n)
        for begin in range(0, step_count, BLOCK_STEPS):
            for j in range(sums):
                for i in range(n):
                    _put(zero, _register(memory, first_sum + j), i)
            steps = (begin, min(begin + BLOCK_STEPS, step_count))
            _run_block(zero, code, memory, periods, streams, steps, first, n)
            for j in range(sums):
                for i in range(n):
                    partial_sum = complex(_get(zero, _register(memory, first_sum + j), i))
                    _accumulate(totals[first + i, j], partial_sum)
        for j in range(dimension):
            for i in range(n):
                state[first + i, j] = _get(zero, _register(memory, SCRATCH_REGISTERS + j), i)


@inlined
def _accumulate(total: np.ndarray, term: complex) -> None:
    """Add a double-double to a total that is stored as three float64 parts."""
    leading, total[2] = double_double.accumulate(complex(total[0], total[1]), total[2], term)
    total[0], total[1] = leading.real, leading.imag


@kernel
def add_rows(values: np.ndarray, totals: np.ndarray) -> None:
    """Add each column of a double-double table to its total, which has three float64 parts."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            _accumulate(totals[j], values[i, j])
