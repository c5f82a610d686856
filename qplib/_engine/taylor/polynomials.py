"""The values of a step's Taylor series, at a time within the step."""

from typing import NamedTuple

from ..arithmetic import operations as a
from ..arithmetic.jit import called, inlined
from ..arithmetic.lanes import Rough, Table, Wide, fma, spread


class Series(NamedTuple):
    """Filled series. `c` has the orders below `wide`, and `rough` has all in float64."""

    c: Table
    rough: Table
    wide: int
    order: int
    lanes: int  # those after these are idle


@inlined
def increment(series: Series, row: int, time: Wide, carry: Rough) -> Wide:
    """How much one series changes until `time`, plus a small `carry`."""
    c, rough, wide, order, _ = series
    tail = spread(c, 0.0)
    for k in range(order, wide - 1, -1):
        tail = fma(tail, a.rough(time), rough[row + k])
    value = a.widen(time, tail)
    for k in range(wide - 1, 0, -1):
        value = a.add_product(c[row + k], value, time)
    return a.multiply_add(a.settle(value), time, a.widen(time, carry))


@called
def evaluate(series: Series, row: int, time: Wide) -> Wide:
    return a.add(series.c[row], increment(series, row, time, spread(time, 0.0)))


@inlined
def slope(series: Series, row: int, time: Wide) -> Wide:
    c, rough, wide, order, _ = series
    value = a.widen(time, spread(c, 0.0))
    for k in range(order, 0, -1):
        term = c[row + k] if k < wide else a.widen(time, rough[row + k])
        value = a.multiply_add(value, time, a.times(term, float(k)))
    return value


@inlined
def rough_value_and_slope(series: Series, row: int, time: Rough) -> tuple[Rough, Rough]:
    value, rate = series.rough[row + series.order], spread(time, 0.0)
    for k in range(series.order - 1, -1, -1):
        value, rate = fma(value, time, series.rough[row + k]), fma(rate, time, value)
    return value, rate
