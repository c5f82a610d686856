"""Functions on SIMD vectors, whose lanes hold one number for each of several orbits.

No arithmetic mixes lanes, and each lane rounds as a scalar float64 does, so the result for an orbit
does not depend on the orbits beside it. In compiled code the values have the types defined in
`vectors`, and each function is replaced by the LLVM code given to `compiled_as`. In the interpreter
there is one lane, and the Python bodies run. The type aliases name the interpreter's types.
"""

from typing import TypeAlias

import gmpy2
import numpy as np
from llvmlite import ir
from numba import types

from .vectors import (
    DOUBLE,
    INT64,
    CallSite,
    DoubleDoubleTable,
    DoubleDoubleVector,
    Float64Table,
    Float64Vector,
    MaskVector,
    SimdType,
    TableType,
    compiled_as,
    float64_type,
)

Float64: TypeAlias = np.float64
"""A float64 in each lane."""
Extended: TypeAlias = gmpy2.mpfr
"""A number in the working precision (float64, double-double or MPFR): a scalar, or one per lane."""
Mask: TypeAlias = np.bool_
"""A boolean in each lane. Combine masks with the operators &, | and ~."""
SlotTable: TypeAlias = np.ndarray
"""An array of slots, each of which holds one number per lane."""

NARROW_LANES = 4
"""The number of float64 lanes in one AVX2 register. A narrower vector would be no faster."""

_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023  # These describe the IEEE 754 format of a float64.


@compiled_as(float64_type, lambda call: call.intrinsic("fma", *call.vectors()), (types.Type,) * 3)
def fma(a: float, b: float, c: float) -> Float64:
    """Return a·b + c. In compiled code this is a fused multiply-add, which rounds only once.

    On a processor without that instruction, the C library's function gives the same result.
    """
    return np.float64(a) * b + c


def _emit_where(call: CallSite) -> ir.Value:
    if isinstance(call.return_type, DoubleDoubleVector):
        choices = list(zip(call.parts(1), call.parts(2), strict=True))
    else:
        choices = [(call.vector(1), call.vector(2))]
    return call.pack([call.builder.select(call.args[0], *choice) for choice in choices])


@compiled_as(
    lambda mask, yes, no: yes if isinstance(yes, DoubleDoubleVector) else float64_type(mask),
    _emit_where,
    (MaskVector, types.Type, types.Type),
    (types.Boolean, types.Float, types.Float),
)
def where(mask: Mask | bool, yes: Extended | float, no: Extended | float) -> Extended:
    """Return `yes` in the lanes where the mask is true, and `no` in the others."""
    chosen = yes if mask else no
    return np.float64(chosen) if isinstance(chosen, int | float) else chosen


def _emit_bitmask(call: CallSite) -> ir.Value:
    return call.builder.zext(call.builder.bitcast(call.args[0], ir.IntType(call.width)), INT64)


@compiled_as(lambda mask: types.int64, _emit_bitmask, (MaskVector,))
def bitmask(mask: Mask) -> int:
    """Return the integer whose bit i is lane i of the mask. It is nonzero if any lane is true."""
    return int(mask)


@compiled_as(float64_type, lambda call: call.vector(1), (SimdType, types.Number))
def broadcast(like: SlotTable | Extended, value: float) -> Float64:
    """Return a float64 vector that has as many lanes as `like`, each holding `value`."""
    return np.float64(value)


def _emit_log2(call: CallSite) -> ir.Value:
    """Emit bits/2^52 − 1023, where `bits` is the bit pattern of the argument read as an integer.

    This is the piecewise linear function that agrees with log2 at the powers of two.
    """
    builder, dropped_bits = call.builder, 64 - _FRACTION_BITS
    bits = builder.bitcast(call.args[0], ir.VectorType(INT64, call.width))
    # AVX2 cannot convert 64-bit integers to floats. So the top 52 bits are placed in the fraction
    # field of the float 2^52, and then 2^52 is subtracted.
    offset = call.constant(DOUBLE, 2.0**_FRACTION_BITS)
    top = builder.lshr(bits, call.constant(INT64, dropped_bits))
    shifted = builder.bitcast(builder.or_(top, builder.bitcast(offset, bits.type)), offset.type)
    scale = call.constant(DOUBLE, 2.0 ** (dropped_bits - _FRACTION_BITS))
    bias = call.constant(DOUBLE, -_EXPONENT_BIAS)
    return call.intrinsic("fma", builder.fsub(shifted, offset), scale, bias)


@compiled_as(float64_type, _emit_log2, (Float64Vector,))
def approximate_log2(x: Float64) -> Float64:
    """Return log2(x), which compiled code approximates.

    The approximation is exact at powers of two, up to 0.09 too small between them, and −1023 at 0.
    """
    return np.log2(x)


@compiled_as(float64_type, lambda call: call.intrinsic("floor", *call.args), (Float64Vector,))
def round_down(x: float) -> Float64:
    return np.floor(x)


def _emit_power_of_two(call: CallSite) -> ir.Value:
    """Emit code that puts the biased exponent in the low bits, and shifts it into its field."""
    builder = call.builder
    offset = call.constant(DOUBLE, 2.0**_FRACTION_BITS + _EXPONENT_BIAS)
    shift = call.constant(INT64, _FRACTION_BITS)
    bits = builder.bitcast(builder.fadd(call.args[0], offset), shift.type)
    return builder.bitcast(builder.shl(bits, shift), offset.type)


@compiled_as(float64_type, _emit_power_of_two, (Float64Vector,), (types.Float,))
def power_of_two(exponent: float) -> Float64:
    """Return 2^exponent, for an integer exponent from −1022 to 1023."""
    return np.exp2(exponent)


def _table_type(like: types.UniTuple, memory: types.Array) -> TableType:
    kind = Float64Table if like.dtype == types.float64 else DoubleDoubleTable
    return kind(like.count, like.count)


def _emit_table(call: CallSite) -> ir.Value:
    builder, array = call.builder, call.array(1)
    part_size = builder.sdiv(array.nitems, builder.extract_value(array.shape, 0))
    parts = [array.data, builder.gep(array.data, [part_size])]
    return call.pack(parts if isinstance(call.return_type, DoubleDoubleTable) else parts[:1])


@compiled_as(_table_type, _emit_table, (types.UniTuple, types.Array))
def as_table(like: tuple[float | complex, ...], memory: np.ndarray) -> SlotTable:
    """Return a table that views `memory`, an array with the axes (high or low part, slot, lane).

    Only the type of `like` matters. It has one zero per lane: 0.0 for float64, or 0j for
    double-double.
    """
    return memory[0, :, 0]


@compiled_as(
    lambda table: Float64Table(table.width, table.stride),
    lambda call: call.parts(0)[0],
    (TableType,),
)
def high_parts(table: SlotTable) -> SlotTable:
    """Return a float64 table of the same slots.

    For MPFR numbers this is a copy and not a view, so it must be taken after the table is filled.
    """
    return table.astype(float, copy=False)


@compiled_as(
    lambda table: type(table)(NARROW_LANES, table.stride), lambda call: call.args[0], (TableType,)
)
def narrowed(table: SlotTable) -> SlotTable:
    """Return a view of the table that has only the first `NARROW_LANES` lanes of each slot."""
    return table


@compiled_as(
    lambda table, *_: types.float64 if isinstance(table, Float64Table) else types.complex128,
    lambda call: call.load(one_lane=True),
    (TableType, types.Integer, types.Integer),
)
def get_lane(table: SlotTable, slot: int, lane: int) -> Extended:
    return table[slot]


@compiled_as(
    lambda *_: types.none,
    lambda call: call.store(one_lane=True),
    (Float64Table, types.Integer, types.Integer, types.Float),
    (DoubleDoubleTable, types.Integer, types.Integer, types.Complex),
)
def set_lane(table: SlotTable, slot: int, lane: int, value: Extended) -> None:
    table[slot] = value
