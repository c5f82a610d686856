"""Assemble a formula into a tape of instructions, and run it in any precision."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import gmpy2
import numpy as np

from .._numbers.expression import MPFR, Expr
from .._numbers.points import Periods
from .._numbers.precision import DOUBLE, PAIR, Precision, for_kernel
from . import kernel as k
from .formula import Formula, inputs
from .lowering import Lowered, lower

_INTERPRETED = {**MPFR, "copy": operator.pos}
_BINARY = ("add", "sub", "mul", "div", "atan2", "pow")


class Totals:
    """Running sums that gather no rounding error worth the name."""

    def __init__(self, shape: tuple[int, ...], precision: Precision) -> None:
        self.precision = DOUBLE if precision.compiled else precision
        self.parts = np.zeros((*shape, 3)) if precision.compiled else precision.zeros(shape)

    def add(self, rows: np.ndarray) -> "Totals":
        """Take in a wide array with one more axis in front."""
        if self.precision.compiled:
            table = for_kernel(DOUBLE.array(rows)).reshape(len(rows), -1)
            k.add_rows(table, self.parts.reshape(-1, 3))
        else:
            with gmpy2.context(precision=self.precision.bits + 32):
                self.parts += rows.sum(axis=0)
        return self

    def values(self) -> np.ndarray:
        """The sums: double-doubles, or MPFR numbers."""
        if not self.precision.compiled:
            return self.parts
        values = np.empty(self.parts.shape[:-1], PAIR)
        high, low = self.parts[..., 0], self.parts[..., 1] + self.parts[..., 2]
        with np.errstate(invalid="ignore"):
            values["hi"] = high + low
            values["lo"] = low - (values["hi"] - high)
        return values


class Tape:
    """One step of a computation, to be repeated for many orbits at once.

    The expressions read the state, and then `loads` more inputs from a stream. At each step
    the tape records `records`, adds weight·`sums` to the totals, and moves to `update`.
    Angles are kept in [0, period), or in (−period, period) if `signed`.
    """

    def __init__(
        self,
        precision: Precision,
        *,
        update: Sequence[Expr] = (),
        periods: Periods = (),
        records: Sequence[Expr] = (),
        sums: Sequence[Expr] = (),
        loads: int = 0,
        signed: bool = False,
    ) -> None:
        self.precision, self.records, self.sums = precision, len(records), len(sums)
        size = len(update)
        lowered = lower(Formula.of([*update, *records, *sums]), size + loads, precision)
        self.constants = precision.array(list(lowered.constants.values()))
        self.periods = split_periods(periods or (None,) * size, precision)
        wrap = k.TRIM if signed else k.WRAP
        moves = [k.COPY if period is None else wrap for period in periods or (None,) * size]
        self.code = self._assemble(lowered, loads, moves)
        self.registers = int(self.code[:, 1:].max()) + k.SCRATCH + size + len(self.constants)

    def _assemble(self, lowered: Lowered, loads: int, moves: list[int]) -> np.ndarray:
        size = len(moves)
        fixed = k.SCRATCH + size + self.sums
        places = {j: k.SCRATCH + j for j in range(size)}
        places |= {value: fixed + j for j, value in enumerate(lowered.constants)}
        lines: list[tuple[int, int | None, tuple[int, ...], int]] = []  # op, result, reads, extra
        lines += [(k.LOAD, size + j, (), j) for j in range(loads)]
        lines += [
            (k.OPERATIONS.index(op), out, (x, y), 0) for (op, x, y), out in lowered.steps.items()
        ]
        update, rest = lowered.outputs[:size], lowered.outputs[size:]
        lines += [(k.RECORD, None, (value,), j) for j, value in enumerate(rest[: self.records])]
        lines += [(k.SUM, None, (value,), size + j) for j, value in enumerate(rest[self.records :])]
        for j, value in enumerate(update):
            if value < size:  # the old state is about to be overwritten
                update[j] = lowered.size + j
                lines.append((k.COPY, update[j], (value, value), 0))
        lines += [(moves[j], None, (value,), j) for j, value in enumerate(update)]

        last_read = {value: i for i, line in enumerate(lines) for value in line[2]}
        permanent, free, unused = set(places), list[int](), fixed + len(lowered.constants)
        code = []
        for i, (op, result, reads, extra) in enumerate(lines):
            if result is not None:  # never an operand's register: overlap would stop SIMD
                places[result], unused = (free.pop(), unused) if free else (unused, unused + 1)
            target = k.SCRATCH + extra if result is None else places[result]
            left = places[reads[0]] if reads else 0
            code.append((op, target, left, places[reads[1]] if len(reads) == 2 else extra))
            free += [places[v] for v in set(reads) - permanent if last_read[v] == i]
        return np.array(code, np.int64)

    def run(
        self,
        state: np.ndarray,
        steps: int,
        *,
        source: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        totals: Totals | None = None,
    ) -> np.ndarray:
        """Advance the rows of `state` in place, and return the records (step, row, value)."""
        zeros = self.precision.zeros
        records = zeros((steps, len(state), self.records))
        streams = (
            zeros((0, 0, 0)) if source is None else source,
            records,
            zeros(0) if weights is None else weights,
        )
        parts = (totals or Totals((len(state), 0), self.precision)).parts
        if not self.precision.compiled:
            with self.precision.context():
                for row in range(len(state)):
                    self._interpret(state, streams, parts, row)
            return records
        memory = np.empty(self.registers * k.REGISTER + 8)
        memory = memory[-memory.ctypes.data % 64 // 8 :]  # aligned to a cache line
        zero, lanes = (0j, k.PAIR_LANES) if state.dtype == PAIR else (0.0, k.SINGLE_LANES)
        tables = map(for_kernel, (self.constants, self.periods))
        arrays = tuple(map(for_kernel, streams))
        moving = state.view(type(zero))
        k.run_tape(zero, self.code, *tables, memory, moving, arrays, parts, lanes)
        return records

    def _interpret(self, state: np.ndarray, streams: Any, totals: np.ndarray, row: int) -> None:
        source, records, weights = streams
        size = state.shape[1]
        memory = [None] * k.SCRATCH + [*state[row], *totals[row], *self.constants]
        memory += [None] * (self.registers - len(memory))
        code = [
            (op, _INTERPRETED.get(k.OPERATIONS[op]), k.OPERATIONS[op] in _BINARY, *places)
            for op, *places in self.code.tolist()
        ]
        for step in range(len(records)):
            for op, function, binary, target, left, right in code:
                x = memory[left]
                if function:
                    memory[target] = function(x, memory[right]) if binary else function(x)
                elif op <= k.TRIM:
                    period = self.periods[right, 0]
                    memory[target] = x % period if op == k.WRAP else gmpy2.fmod(x, period)
                elif op == k.SUM:
                    memory[target] += x * weights[step]
                elif op == k.LOAD:
                    memory[target] = source[step, row, right]
                else:
                    records[step, row, right] = x
        state[row] = memory[k.SCRATCH : k.SCRATCH + size]
        totals[row] = memory[k.SCRATCH + size : k.SCRATCH + size + self.sums]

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
    result = function(*inputs(count))
    several = isinstance(result, list | tuple)
    return Tape(precision, records=list(result) if several else [result], loads=count)


def compute(function: Callable[..., Any], precision: Precision, *arrays: np.ndarray) -> np.ndarray:
    """`function` of the columns of `arrays`, row by row, as a wide array (row, result)."""
    tables = [precision.array(array).reshape(len(array), -1) for array in arrays]
    table = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)
    return formula_tape(function, table.shape[1], precision).apply(table)


def total(rows: np.ndarray, precision: Precision) -> np.ndarray:
    """The sum of a wide array over its first axis."""
    return Totals(rows.shape[1:], precision).add(rows).values()
