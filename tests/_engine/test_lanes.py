"""SIMD vectors give the same bits in each lane as scalar code and NumPy do."""

import math
from fractions import Fraction

import numba
import numpy as np
import pytest

from qplib._engine.arithmetic import double_double, lanes
from qplib._engine.arithmetic.lanes import as_table, high_parts, narrowed

compiled = numba.njit(error_model="numpy")


@compiled
def double_double_operations(a, b, c):
    product = double_double.mul(a, b)
    return (
        product,
        double_double.div(double_double.sub(product, c), b),
        double_double.sqrt(a),
        double_double.div_integer(c, 7),
    )


def test_a_lane_rounds_as_a_scalar_does():
    @compiled
    def in_lanes(like, memory):
        table = as_table(like, memory)
        table[3], table[4], table[5], table[6] = double_double_operations(
            table[0], table[1], table[2]
        )

    rng = np.random.default_rng(0)
    for _ in range(20):
        memory = rng.normal(size=(2, 7, 8))
        memory[1] *= memory[0] * 1e-17
        memory[:, 0, :2] = [[0, math.inf], [0, 0]]
        in_lanes((0j,) * 8, memory)
        for lane in range(8):
            scalars = double_double_operations(
                *(complex(*memory[:, slot, lane]) for slot in range(3))
            )
            parts = [[x.real for x in scalars], [x.imag for x in scalars]]
            assert np.array_equal(memory[:, 3:, lane], parts, equal_nan=True)


def test_masks_choices_and_approximate_functions_against_numpy():
    @compiled
    def run(like, memory):
        table = as_table(like, memory)
        x, y = table[0], table[1]
        table[2], table[3] = lanes.where((x < y) & ~(x >= 0.0), x, 7), max(x, y)
        table[4] = lanes.approximate_log2(abs(y))
        table[5] = lanes.power_of_two(lanes.round_down(table[4]))
        narrowed(high_parts(table))[6] = narrowed(table)[1]
        return lanes.bitmask(x > y)

    memory = np.zeros((1, 7, 16))
    x, y, chosen, larger, log, power, narrow = memory[0]
    x[:], y[:] = np.random.default_rng(1).normal(size=(2, 16)) * 10.0 ** np.arange(-160, 160, 20)
    x[5] = np.nan
    assert run((0.0,) * 16, memory) == sum(1 << int(i) for i in np.flatnonzero(x > y))
    assert np.array_equal(chosen, np.where((x < y) & (x < 0), x, 7))
    assert np.array_equal(larger, np.maximum(x, y), equal_nan=True)
    assert ((log <= np.log2(abs(y))) & (log > np.log2(abs(y)) - 0.09)).all()
    assert np.array_equal(power, 2.0 ** (np.frexp(y)[1] - 1))
    assert np.array_equal(narrow, np.where(np.arange(16) < lanes.NARROW_LANES, y, 0))


@pytest.mark.parametrize("divisor", [1, 3, 10, 49])
def test_division_by_an_integer_is_correctly_rounded(divisor):
    divide = compiled(lambda x, n: double_double.float64_div_integer(x, n))
    for x in np.random.default_rng(divisor).normal(size=300):
        assert divide(x, divisor) == float(Fraction(x) / divisor)
