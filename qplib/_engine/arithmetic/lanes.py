"""Functions on one number for each of several orbits, which run side by side in SIMD lanes.

No operation mixes lanes, and each rounds as it does on a float64, so a lane's bits depend on
nothing beside it. Compiled, the numbers are the types of `vectors`. In the interpreter there is one
lane, and each function is its plain Python body; the annotations name the types there.
"""

from typing import TypeAlias

import gmpy2
import numpy as np
from llvmlite import ir
from numba import types

from .vectors import (
    DOUBLE,
    INT64,
    Call,
    Laned,
    PairSlots,
    PairVector,
    Slots,
    Slotted,
    Truths,
    Vector,
    compiled_as,
    widest,
)

Rough: TypeAlias = np.float64
"""A float64 in each lane."""
Wide: TypeAlias = gmpy2.mpfr
"""A number of the working precision in each lane."""
Mask: TypeAlias = np.bool_
"""A truth in each lane. Combine them with & | ~."""
Table: TypeAlias = np.ndarray
"""Numbered slots, each with a number for each lane."""

NARROW = 4
"""The lanes of one AVX2 register. Fewer would cost no less."""

_FRACTION_BITS, _BIAS = 52, 1023  # of a float64


@compiled_as(widest, lambda call: call.llvm("fma", *call.vectors()), (types.Type,) * 3)
def fma(a: float, b: float, c: float) -> Rough:
    """a·b + c. Compiled, it rounds once: a processor without FMA gets the C library's."""
    return np.float64(a) * b + c


def _select(call: Call) -> ir.Value:
    if isinstance(call.result, PairVector):
        choices = list(zip(call.parts(1), call.parts(2), strict=True))
    else:
        choices = [(call.vector(1), call.vector(2))]
    return call.joined([call.builder.select(call.args[0], *choice) for choice in choices])


@compiled_as(
    lambda mask, yes, no: yes if isinstance(yes, PairVector) else widest(mask),
    _select,
    (Truths, types.Type, types.Type),
    (types.Boolean, types.Float, types.Float),
)
def where(mask: Mask | bool, yes: Wide | float, no: Wide | float) -> Wide:
    """`yes` in the lanes of the mask, and `no` in the others."""
    chosen = yes if mask else no
    return np.float64(chosen) if isinstance(chosen, int | float) else chosen


@compiled_as(
    lambda mask: types.int64,
    lambda c: c.builder.zext(c.builder.bitcast(c.args[0], ir.IntType(c.width)), INT64),
    (Truths,),
)
def bits(mask: Mask) -> int:
    """A whole number whose bit i is lane i of the mask: so 0 if the mask holds nowhere."""
    return int(mask)


@compiled_as(widest, lambda call: call.vector(1), (Laned, types.Number))
def spread(like: Table | Wide, value: float) -> Rough:
    """A float64 in each of the lanes that `like` has."""
    return np.float64(value)


def _log2(call: Call) -> ir.Value:
    """A float64's bits, read as a whole number, are a broken line through its logarithm."""
    builder, dropped = call.builder, 64 - _FRACTION_BITS
    whole = builder.bitcast(call.args[0], ir.VectorType(INT64, call.width))
    # AVX2 cannot convert 64-bit integers, so the top bits go into the fraction of 2^52.
    large = call.filled(DOUBLE, 2.0**_FRACTION_BITS)
    top = builder.lshr(whole, call.filled(INT64, dropped))
    raised = builder.bitcast(builder.or_(top, builder.bitcast(large, whole.type)), large.type)
    scale = call.filled(DOUBLE, 2.0 ** (dropped - _FRACTION_BITS))
    return call.llvm("fma", builder.fsub(raised, large), scale, call.filled(DOUBLE, -_BIAS))


@compiled_as(widest, _log2, (Vector,))
def rough_log2(x: Rough) -> Rough:
    """log2 of x: exact at powers of 2, up to 0.09 too small between, and at most −1023 at 0."""
    return np.log2(x)


@compiled_as(widest, lambda call: call.llvm("floor", *call.args), (Vector,))
def round_down(x: float) -> Rough:
    return np.floor(x)


def _power_of_two(call: Call) -> ir.Value:
    builder = call.builder
    shifted = builder.fadd(call.args[0], call.filled(DOUBLE, 2.0**_FRACTION_BITS + _BIAS))
    whole = builder.bitcast(shifted, ir.VectorType(INT64, call.width))
    return builder.bitcast(builder.shl(whole, call.filled(INT64, _FRACTION_BITS)), shifted.type)


@compiled_as(widest, _power_of_two, (Vector,))
def power_of_two(exponent: Rough) -> Rough:
    """2 to a whole power, from −1022 to 1023."""
    return np.exp2(exponent)


def _open_table(call: Call) -> ir.Value:
    builder = call.builder
    array = call.array(1)
    plane = builder.sdiv(array.nitems, builder.extract_value(array.shape, 0))
    planes = [array.data, builder.gep(array.data, [plane])]
    return call.joined(planes if isinstance(call.result, PairSlots) else planes[:1])


@compiled_as(
    lambda like, memory: (Slots if like.dtype == types.float64 else PairSlots)(
        like.count, like.count
    ),
    _open_table,
    (types.UniTuple, types.Array),
)
def wide_table(like: tuple[float | complex, ...], memory: np.ndarray) -> Table:
    """View a float64 array (part, slot, lane). `like` has a zero of the precision for each lane."""
    return memory[0, :, 0]


@compiled_as(
    lambda table: Slots(table.width, table.stride), lambda call: call.parts(0)[0], (Slotted,)
)
def rough_table(table: Table) -> Table:
    """The same slots in float64. Of MPFR numbers it is a copy, so take it after any change."""
    return table.astype(float, copy=False)


@compiled_as(lambda table: type(table)(NARROW, table.stride), lambda call: call.args[0], (Slotted,))
def narrowed(table: Table) -> Table:
    """The same slots, with only their first `NARROW` lanes."""
    return table


@compiled_as(
    lambda table, slot, lane: types.float64 if isinstance(table, Slots) else types.complex128,
    lambda call: call.load(lane=2),
    (Slotted, types.Integer, types.Integer),
)
def get_lane(table: Table, slot: int, lane: int) -> Wide:
    return table[slot]


@compiled_as(
    lambda *kinds: types.none,
    lambda call: call.store(lane=2),
    (Slots, types.Integer, types.Integer, types.Float),
    (PairSlots, types.Integer, types.Integer, types.Complex),
)
def set_lane(table: Table, slot: int, lane: int, value: Wide) -> None:
    table[slot] = value
