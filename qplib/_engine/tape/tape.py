"""Assemble expressions into a tape, and run the tape in any precision.

A *tape* is a list of instructions for the register machine in `kernel`. Assembling it means
lowering the expressions to the kernel's operations and allocating a register to each value. The
compiled kernel runs a tape in float64 and double-double, and a Python loop runs it in MPFR.
`compute` is the simplest way to use a tape: it applies a function to every row of an array.
"""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from ..arithmetic import operations
from ..arithmetic.precision import DOUBLE_DOUBLE, DOUBLE_DOUBLE_DTYPE, Precision, for_kernel
from ..tracing.expression import Expr
from ..tracing.formula import Formula, Periods, tracers
from ..tracing.primitives import MPFR
from . import kernel, opcodes
from .kernel import SCRATCH_REGISTERS, Streams
from .lowering import GUARD_BITS, LoweredFormula, lower

_MPFR_FUNCTIONS = {
    **MPFR,
    "copy": operator.pos,
    "when": lambda test, a: operations.keep_if(test, a, True),
    "unless": lambda test, a: operations.keep_if(test, a, False),
    "join": operator.add,
}
_BINARY = ("add", "sub", "mul", "div", "atan2", "pow", "less", "when", "unless", "join")
# For each opcode: its MPFR function (None if it is not a function), and whether that is binary.
_DECODED = {
    code: (_MPFR_FUNCTIONS.get(name), name in _BINARY) for name, code in opcodes.BY_NAME.items()
}
_CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return float64 zeros that begin on a cache line, so that no SIMD vector spans two lines."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE_BYTES // 8)
    first = -memory.ctypes.data % _CACHE_LINE_BYTES // 8
    return memory[first : first + size].reshape(shape)


class RunningSums:
    """An array of running sums whose accumulated rounding error is negligible.

    In the compiled precisions, `parts` stores each sum as three float64 numbers along its last
    axis. Otherwise it stores MPFR numbers.
    """

    def __init__(self, shape: tuple[int, ...], precision: Precision) -> None:
        self.precision = precision.working
        self.parts = np.zeros((*shape, 3)) if precision.compiled else precision.zeros(shape)

    def add(self, rows: np.ndarray) -> "RunningSums":
        """Add each row of a full-precision array (rows, *shape) to the sums, and return self."""
        if self.precision.compiled:
            table = for_kernel(DOUBLE_DOUBLE.array(rows)).reshape(len(rows), -1)
            kernel.add_rows(table, self.parts.reshape(-1, 3))
        else:
            with gmpy2.context(precision=self.precision.bits + 32):
                self.parts += rows.sum(axis=0)
        return self

    def values(self) -> np.ndarray:
        """Return the sums, as an array of double-doubles or of MPFR numbers."""
        if not self.precision.compiled:
            return self.parts
        values = np.empty(self.parts.shape[:-1], DOUBLE_DOUBLE_DTYPE)
        high, low = self.parts[..., 0], self.parts[..., 1] + self.parts[..., 2]
        with np.errstate(invalid="ignore"):  # FastTwoSum renormalises the two parts.
            values["hi"] = high + low
            values["lo"] = low - (values["hi"] - high)
        return values


class _TapeInstruction(NamedTuple):
    """An instruction that refers to values by index, before registers have been allocated."""

    op: int
    result: int | None  # None if the instruction produces no new value
    operands: tuple[int, ...]
    column: int = 0  # the column of a stream, or the row of the periods
    # An instruction without a result may change a state variable or a sum. This is its position,
    # counting the state variables first and then the sums.
    target: int = 0


class Tape:
    """One step of a computation, to be repeated many times for many orbits at once.

    The inputs of the expressions are the state variables, followed by `loads` values that are read
    from an input stream at each step. In one step, the tape

    - writes the values of `records` to the output stream;
    - adds each expression in `sums[j]`, times column j of the weights, to its own running sum;
    - replaces the state by `update`, and reduces each variable that has a period to [0, period),
      or to (−period, period) if `signed` is true.

    A state variable that has no period and is its own update, such as a parameter, costs nothing
    per step. The set-up code computes, once per run, the values that depend only on such variables.

    The attribute `codes` holds the set-up code and the code for one step. `records` is the number
    of recorded values, and `windows` gives the column of the weights for each sum.
    """

    def __init__(
        self,
        precision: Precision,
        *,
        update: Sequence[Expr] = (),
        periods: Periods = (),
        records: Sequence[Expr] = (),
        sums: Sequence[Sequence[Expr]] = (),
        loads: int = 0,
        signed: bool = False,
    ) -> None:
        self.precision = precision
        self.records = len(records)
        self.windows = [column for column, terms in enumerate(sums) for _ in terms]
        size = len(update)
        periods = (*periods, *[None] * (size - len(periods)))
        fixed = [j for j, x in enumerate(update) if x.op == "input" and x.leaf == j]
        fixed = [j for j in fixed if periods[j] is None]
        outputs = Formula.of([*update, *records, *itertools.chain(*sums)])
        lowered = lower(outputs, size + loads, precision, invariant_inputs=fixed)
        self._constants = precision.array(list(lowered.constants.values()))
        self._periods = _split_periods(periods, precision)
        wrap = opcodes.WRAP_SIGNED if signed else opcodes.WRAP
        stores = {
            j: opcodes.COPY if periods[j] is None else wrap for j in range(size) if j not in fixed
        }
        self.codes = self._assemble(lowered, size, self._instructions(lowered, size, loads, stores))

    def _instructions(
        self, lowered: LoweredFormula, size: int, loads: int, stores: dict[int, int]
    ) -> list[_TapeInstruction]:
        """Return the instructions of one step: loads, arithmetic, records, sums and the update.

        `stores` maps each state variable that changes to the opcode that stores its new value.
        """
        code = [_TapeInstruction(opcodes.LOAD, size + j, (), column=j) for j in range(loads)]
        for (op, x, y), result in lowered.steps.items():
            code.append(_TapeInstruction(opcodes.BY_NAME[op], result, (x, y)))
        update, others = lowered.outputs[:size], lowered.outputs[size:]
        for j, value in enumerate(others[: self.records]):
            code.append(_TapeInstruction(opcodes.RECORD, None, (value,), column=j))
        for j, value in enumerate(others[self.records :]):
            code.append(_TapeInstruction(opcodes.SUM, None, (value,), self.windows[j], size + j))
        for j in stores:
            # If the new value is an old state variable, copy it before it is overwritten.
            if update[j] < size:
                code.append(_TapeInstruction(opcodes.COPY, lowered.size + j, (update[j],) * 2))
                update[j] = lowered.size + j
        for j, store in stores.items():
            code.append(_TapeInstruction(store, None, (update[j],), column=j, target=j))
        return code

    def _assemble(
        self, lowered: LoweredFormula, size: int, instructions: list[_TapeInstruction]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Allocate registers, and return the set-up code and the code for one step.

        The set-up code computes the invariant values. The register of any other intermediate value
        is reused once that value has been read for the last time.
        """
        instructions = sorted(instructions, key=lambda x: x.result not in lowered.invariant)
        first_constant = SCRATCH_REGISTERS + size + len(self.windows)
        registers = {j: SCRATCH_REGISTERS + j for j in range(size)}
        registers |= {value: first_constant + j for j, value in enumerate(lowered.constants)}
        last_read = {value: i for i, x in enumerate(instructions) for value in x.operands}
        permanent = set(registers) | lowered.invariant
        free: list[int] = []
        self._register_count = first_constant + len(lowered.constants)
        code = np.zeros((len(instructions), 4), np.int64)
        for i, (op, result, operands, column, target) in enumerate(instructions):
            # Allocate the result before freeing the operands. If they shared a register, the
            # kernel's loop would detect the overlap and fall back from SIMD to scalar code.
            if result is not None:
                if not free:
                    free.append(self._register_count)
                    self._register_count += 1
                registers[result] = free.pop()
            out = SCRATCH_REGISTERS + target if result is None else registers[result]
            left = registers[operands[0]] if operands else 0
            code[i] = op, out, left, registers[operands[1]] if len(operands) == 2 else column
            free += [registers[v] for v in set(operands) - permanent if last_read[v] == i]
        setup_length = sum(x.result in lowered.invariant for x in instructions)
        return code[:setup_length], code[setup_length:]

    def run(
        self,
        state: np.ndarray,
        steps: int,
        *,
        source: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        totals: RunningSums | None = None,
    ) -> np.ndarray:
        """Advance each row of `state` in place, and return the records as (step, orbit, record).

        `source` is the input stream, with the axes (step, orbit, input), and `weights` has the axes
        (step, column). The weighted sums are added to `totals`, which has the shape (orbits, sums).
        """
        zeros = self.precision.zeros
        records = zeros((steps, len(state), self.records))
        source = zeros((0, 0, 0)) if source is None else source
        weights = zeros((0, 0)) if weights is None else weights
        parts = (totals or RunningSums((len(state), 0), self.precision)).parts
        if not self.precision.compiled:
            with self.precision.context():
                for orbit in range(len(state)):
                    self._interpret(state, (source, records, weights), parts, orbit)
            return records
        is_double_double = state.dtype == DOUBLE_DOUBLE_DTYPE
        zero = 0j if is_double_double else 0.0
        lanes = kernel.DOUBLE_DOUBLE_LANES if is_double_double else kernel.FLOAT64_LANES
        memory = aligned_zeros(self._register_count * kernel.REGISTER_SIZE)
        constants, periods = for_kernel(self._constants), for_kernel(self._periods)
        streams = for_kernel(source), for_kernel(records), for_kernel(weights)
        state = state.view(type(zero))
        kernel.run_tape(zero, self.codes, constants, periods, memory, state, streams, parts, lanes)
        return records

    def _interpret(
        self, state: np.ndarray, streams: Streams, totals: np.ndarray, orbit: int
    ) -> None:
        """Run the tape for one orbit on MPFR numbers. This mirrors `kernel.run_tape`."""
        source, records, weights = streams
        first_sum = SCRATCH_REGISTERS + state.shape[1]
        memory: list[gmpy2.mpfr] = [None] * SCRATCH_REGISTERS
        memory += [*state[orbit], *totals[orbit], *self._constants]
        memory += [None] * (self._register_count - len(memory))
        setup, code = (
            [(op, *_DECODED[op], *arguments) for op, *arguments in instructions.tolist()]
            for instructions in self.codes
        )
        for step in range(len(records)):
            for op, function, binary, target, left, right in code if step else setup + code:
                x = memory[left]
                if function:
                    memory[target] = function(x, memory[right]) if binary else function(x)
                elif op <= opcodes.WRAP_SIGNED:
                    period = self._periods[right, 0]
                    memory[target] = x % period if op == opcodes.WRAP else gmpy2.fmod(x, period)
                elif op == opcodes.SUM:
                    memory[target] += x * weights[step, right] if weights[step, right] else 0
                elif op == opcodes.LOAD:
                    memory[target] = source[step, orbit, right]
                else:
                    records[step, orbit, right] = x
        state[orbit] = memory[SCRATCH_REGISTERS:first_sum]
        totals[orbit] = memory[first_sum : first_sum + len(self.windows)]

    def apply(self, table: np.ndarray) -> np.ndarray:
        """Return the records for each row of inputs in `table`. The tape must have no state."""
        zeros, rows = self.precision.zeros, self.precision.array(table)
        # The kernel is fastest with one orbit per row, and the interpreter with one step per row.
        if self.precision.compiled:
            return self.run(zeros((len(table), 0)), 1, source=rows[None])[0]
        return self.run(zeros((1, 0)), len(table), source=rows[:, None])[:, 0]


def _split_periods(periods: Periods, precision: Precision) -> np.ndarray:
    """Return each period rounded to this precision, and the true minus the rounded period.

    The result has one row per variable. The row is zero for a variable that has no period.
    """
    bits = precision.bits + GUARD_BITS
    true = np.array([gmpy2.mpfr(0) if p is None else p.value(bits) for p in periods], object)
    rounded = precision.array(true)
    finer = Precision(precision.digits + 40)
    with finer.context():
        tail = true - finer.array(rounded)
    return np.stack([rounded, precision.array(tail)], axis=1)


def formula_tape(function: Callable[..., object], count: int, precision: Precision) -> Tape:
    """Return a tape whose `apply` evaluates `function`, of `count` numbers, on each row."""
    result: Any = function(*tracers(count))
    results = result if isinstance(result, list | tuple) else [result]
    return Tape(precision, records=results, loads=count)


def compute(
    function: Callable[..., object], precision: Precision, *arrays: np.ndarray
) -> np.ndarray:
    """Evaluate `function` on each row, and return a full-precision array with axes (row, result).

    The arrays must have equally many rows. `function` takes their columns as its arguments, in
    order, and returns a number or a list or tuple of numbers.
    """
    tables = [precision.array(array).reshape(len(array), -1) for array in arrays]
    table = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)
    return formula_tape(function, table.shape[1], precision).apply(table)


def column_sums(rows: np.ndarray, precision: Precision) -> np.ndarray:
    """Return the sum of a full-precision array over its first axis, in at least double-double."""
    return RunningSums(rows.shape[1:], precision).add(rows).values()
