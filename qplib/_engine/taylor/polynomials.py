"""Evaluate the Taylor polynomials of one step, by Horner's rule, at a time within the step.

A series occupies consecutive slots of a table, one per order. It is identified by its `row`, which
is the slot of its coefficient of order 0.
"""

from typing import NamedTuple

from ..arithmetic import operations as ops
from ..arithmetic.jit import called, inlined
from ..arithmetic.lanes import Extended, Float64, SlotTable, broadcast, fma


class TaylorSeries(NamedTuple):
    """The Taylor coefficients of all series in the current step."""

    table: SlotTable  # in the working precision; valid for the orders below `full_orders`
    high: SlotTable  # the same slots in float64; valid for all orders
    full_orders: int  # the number of orders that are computed in the working precision
    order: int  # the highest order
    lanes: int  # The lanes from this index on are idle.


@inlined
def increment(series: TaylorSeries, row: int, time: Extended, carry: Float64) -> Extended:
    """Return the change of a series from time 0 to `time`, plus the small correction `carry`."""
    table, high, full_orders, order, _ = series
    tail = broadcast(table, 0.0)
    for k in range(order, full_orders - 1, -1):
        tail = fma(tail, ops.high_part(time), high[row + k])
    value = ops.extend(time, tail)
    for k in range(full_orders - 1, 0, -1):
        value = ops.add_product(table[row + k], value, time)
    return ops.multiply_add(ops.renormalise(value), time, ops.extend(time, carry))


@called
def evaluate(series: TaylorSeries, row: int, time: Extended) -> Extended:
    """Return the value of a series at `time`, in the working precision."""
    return ops.add(series.table[row], increment(series, row, time, broadcast(time, 0.0)))


@inlined
def derivative(series: TaylorSeries, row: int, time: Extended) -> Extended:
    """Return the derivative of a series at `time`, in the working precision."""
    table, high, full_orders, order, _ = series
    value = ops.extend(time, broadcast(table, 0.0))
    for k in range(order, 0, -1):
        term = table[row + k] if k < full_orders else ops.extend(time, high[row + k])
        value = ops.multiply_add(value, time, ops.mul_float64(term, float(k)))
    return value


@inlined
def value_and_slope(series: TaylorSeries, row: int, time: Float64) -> tuple[Float64, Float64]:
    """Return the value and the derivative of a series at `time`, both computed in float64."""
    value, slope = series.high[row + series.order], broadcast(time, 0.0)
    for k in range(series.order - 1, -1, -1):
        value, slope = fma(value, time, series.high[row + k]), fma(slope, time, value)
    return value, slope
