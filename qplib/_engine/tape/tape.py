"""Assemble a formula into a tape of instructions, and run it in any precision."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from ..arithmetic import operations
from ..arithmetic.precision import DOUBLE_DOUBLE, DOUBLE_DOUBLE_DTYPE, Precision, for_kernel
from ..tracing.expression import MPFR, Expr
from ..tracing.formula import Formula, Periods, tracers
from . import kernel as k
from . import opcodes
from .lowering import Lowered, lower

_INTERPRETED = {
    **MPFR,
    "copy": operator.pos,
    "when": lambda test, a: operations.kept(test, a, True),
    "unless": lambda test, a: operations.kept(test, a, False),
    "join": operator.add,
}
_BINARY = ("add", "sub", "mul", "div", "atan2", "pow", "less", "when", "unless", "join")
_BY_OPCODE = {
    code: (_INTERPRETED.get(name), name in _BINARY) for name, code in opcodes.BY_NAME.items()
}
_CACHE_LINE = 64  # bytes


def aligned(*shape: int) -> np.ndarray:
    """Zeros in float64 that begin on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) + _CACHE_LINE // 8)
    return memory[-memory.ctypes.data % _CACHE_LINE // 8 :][: math.prod(shape)].reshape(shape)


class RunningSums:
    """Running sums that gather no rounding error worth the name."""

    def __init__(self, shape: tuple[int, ...], precision: Precision) -> None:
        self.precision = DOUBLE_DOUBLE if precision.compiled else precision
        self.parts = np.zeros((*shape, 3)) if precision.compiled else precision.zeros(shape)

    def add(self, rows: np.ndarray) -> "RunningSums":
        """Take in a wide array with one more axis in front."""
        if self.precision.compiled:
            table = for_kernel(DOUBLE_DOUBLE.array(rows)).reshape(len(rows), -1)
            k.add_rows(table, self.parts.reshape(-1, 3))
        else:
            with gmpy2.context(precision=self.precision.bits + 32):
                self.parts += rows.sum(axis=0)
        return self

    def values(self) -> np.ndarray:
        """The sums: double-doubles, or MPFR numbers."""
        if not self.precision.compiled:
            return self.parts
        values = np.empty(self.parts.shape[:-1], DOUBLE_DOUBLE_DTYPE)
        high, low = self.parts[..., 0], self.parts[..., 1] + self.parts[..., 2]
        with np.errstate(invalid="ignore"):
            values["hi"] = high + low
            values["lo"] = low - (values["hi"] - high)
        return values


class _Line(NamedTuple):
    """An instruction on numbered values, before they have registers."""

    op: int
    result: int | None
    reads: tuple[int, ...]
    column: int = 0  # of a stream, or the row of a period
    target: int = 0  # with no result: the place among the state and the sums that it changes


class Tape:
    """One step of a computation, to be repeated for many orbits at once.

    The expressions read the state, and then `loads` more inputs from a stream. At each step
    the tape records `records`, adds weight·`sums` to the totals, and moves to `update`.
    `sums` has one list for each column of the weights. Angles are kept in [0, period), or in
    (−period, period) if `signed`.

    An entry of the state that is its own update, such as a parameter, costs nothing at each
    step: what depends on such entries alone is computed once for each orbit.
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
        self.precision, self.records = precision, len(records)
        self.windows = [column for column, terms in enumerate(sums) for _ in terms]
        """For each sum, its column of the weights."""
        size = len(update)
        periods = (*periods, *[None] * (size - len(periods)))
        held = [j for j, x in enumerate(update) if (x.op, x.leaf, periods[j]) == ("input", j, None)]
        outputs = Formula.of([*update, *records, *itertools.chain(*sums)])
        lowered = lower(outputs, size + loads, precision, held=held)
        self.constants = precision.array(list(lowered.constants.values()))
        self.periods = split_periods(periods, precision)
        wrap = opcodes.WRAP_SIGNED if signed else opcodes.WRAP
        moves = {
            j: opcodes.COPY if periods[j] is None else wrap for j in range(size) if j not in held
        }
        self.codes = self._assemble(lowered, size, loads, moves)

    def _lines(self, lowered: Lowered, size: int, loads: int, moves: dict[int, int]) -> list[_Line]:
        lines = [_Line(opcodes.LOAD, size + j, (), column=j) for j in range(loads)]
        lines += [
            _Line(opcodes.BY_NAME[op], out, (x, y)) for (op, x, y), out in lowered.steps.items()
        ]
        update, rest = lowered.outputs[:size], lowered.outputs[size:]
        lines += [_Line(opcodes.RECORD, None, (rest[j],), column=j) for j in range(self.records)]
        for j, value in enumerate(rest[self.records :]):
            lines.append(_Line(opcodes.SUM, None, (value,), self.windows[j], target=size + j))
        for j in moves:
            if update[j] < size:  # the old state is about to be overwritten
                lines.append(_Line(opcodes.COPY, lowered.size + j, (update[j], update[j])))
                update[j] = lowered.size + j
        return lines + [_Line(op, None, (update[j],), j, target=j) for j, op in moves.items()]

    def _assemble(
        self, lowered: Lowered, size: int, loads: int, moves: dict[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each value a register: the code to run once, and that for each step."""
        lines = self._lines(lowered, size, loads, moves)
        lines.sort(key=lambda line: line.result not in lowered.steady)
        fixed = k.SCRATCH + size + len(self.windows)
        places = {j: k.SCRATCH + j for j in range(size)}
        places |= {value: fixed + j for j, value in enumerate(lowered.constants)}
        last_read = {value: i for i, line in enumerate(lines) for value in line.reads}
        permanent, free = set(places) | lowered.steady, list[int]()
        self.registers = fixed + len(lowered.constants)
        code = np.zeros((len(lines), 4), np.int64)
        for i, (op, result, reads, column, target) in enumerate(lines):
            if result is not None:  # never an operand's register: overlap would stop SIMD
                if not free:
                    free.append(self.registers)
                    self.registers += 1
                places[result] = free.pop()
            out = k.SCRATCH + target if result is None else places[result]
            left = places[reads[0]] if reads else 0
            code[i] = op, out, left, places[reads[1]] if len(reads) == 2 else column
            free += [places[v] for v in set(reads) - permanent if last_read[v] == i]
        once = sum(line.result in lowered.steady for line in lines)
        return code[:once], code[once:]

    def run(
        self,
        state: np.ndarray,
        steps: int,
        *,
        source: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        totals: RunningSums | None = None,
    ) -> np.ndarray:
        """Advance the rows of `state` in place, and return the records (step, row, value)."""
        zeros = self.precision.zeros
        records = zeros((steps, len(state), self.records))
        streams = (
            zeros((0, 0, 0)) if source is None else source,
            records,
            zeros((0, 0)) if weights is None else weights,
        )
        parts = (totals or RunningSums((len(state), 0), self.precision)).parts
        if not self.precision.compiled:
            with self.precision.context():
                for row in range(len(state)):
                    self._interpret(state, streams, parts, row)
            return records
        memory = aligned(self.registers * k.REGISTER)
        zero, lanes = (
            (0j, k.DOUBLE_DOUBLE_LANES)
            if state.dtype == DOUBLE_DOUBLE_DTYPE
            else (0.0, k.FLOAT64_LANES)
        )
        tables = map(for_kernel, (self.constants, self.periods))
        arrays = tuple(map(for_kernel, streams))
        moving = state.view(type(zero))
        k.run_tape(zero, self.codes, *tables, memory, moving, arrays, parts, lanes)
        return records

    def _interpret(self, state: np.ndarray, streams: Any, totals: np.ndarray, row: int) -> None:
        source, records, weights = streams
        size = state.shape[1]
        memory = [None] * k.SCRATCH + [*state[row], *totals[row], *self.constants]
        memory += [None] * (self.registers - len(memory))
        setup, code = (
            [(op, *_BY_OPCODE[op], *places) for op, *places in lines.tolist()]
            for lines in self.codes
        )
        for step in range(len(records)):
            for op, function, binary, target, left, right in code if step else setup + code:
                x = memory[left]
                if function:
                    memory[target] = function(x, memory[right]) if binary else function(x)
                elif op <= opcodes.WRAP_SIGNED:
                    period = self.periods[right, 0]
                    memory[target] = x % period if op == opcodes.WRAP else gmpy2.fmod(x, period)
                elif op == opcodes.SUM:
                    memory[target] += x * weights[step, right]
                elif op == opcodes.LOAD:
                    memory[target] = source[step, row, right]
                else:
                    records[step, row, right] = x
        state[row] = memory[k.SCRATCH : k.SCRATCH + size]
        totals[row] = memory[k.SCRATCH + size : k.SCRATCH + size + len(self.windows)]

    def apply(self, table: np.ndarray) -> np.ndarray:
        """For a tape with no state: the records for each row of `table`."""
        source = self.precision.array(table)[None]
        if self.precision.compiled:
            return self.run(self.precision.zeros((len(table), 0)), 1, source=source)[0]
        return self.run(self.precision.zeros((1, 0)), len(table), source=source.swapaxes(0, 1))[
            :, 0
        ]


def split_periods(periods: Periods, precision: Precision) -> np.ndarray:
    """Each period as its rounded value and what that misses; zero where there is none."""
    exact = np.array(
        [gmpy2.mpfr(0) if p is None else p.value(precision.bits + 128) for p in periods]
    )
    rounded = precision.array(exact.astype(object))
    finer = Precision(precision.digits + 40)
    with finer.context():
        rest = exact - finer.array(rounded)
    return np.stack([rounded, precision.array(rest.astype(object))], axis=1)


def formula_tape(function: Callable[..., Any], count: int, precision: Precision) -> Tape:
    """A tape that applies `function`, of `count` numbers, to the rows of a table."""
    result = function(*tracers(count))
    several = isinstance(result, list | tuple)
    return Tape(precision, records=list(result) if several else [result], loads=count)


def compute(function: Callable[..., Any], precision: Precision, *arrays: np.ndarray) -> np.ndarray:
    """`function` of the columns of `arrays`, row by row, as a wide array (row, result)."""
    tables = [precision.array(array).reshape(len(array), -1) for array in arrays]
    table = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)
    return formula_tape(function, table.shape[1], precision).apply(table)


def column_sums(rows: np.ndarray, precision: Precision) -> np.ndarray:
    """The sum of a wide array over its first axis."""
    return RunningSums(rows.shape[1:], precision).add(rows).values()
