"""Arithmetic between results and arrays that carry a unit or a mask."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from astropy import units
from astropy.table import Column
from astropy.utils.masked import Masked

import qplib as qp
from qplib._data.number import Number, NumberArray, complex_number

THIRD = Number.of(Fraction(1, 3), 30, 1e-25)
RESULTS = {
    "Number": (THIRD, np.float64(1 / 3)),
    "ComplexNumber": (complex_number(THIRD, 2 * THIRD), np.complex128(1 / 3 + 2j / 3)),
    "NumberArray": (NumberArray(np.array([0.5, 2]), 15, np.zeros(2)), np.array([0.5, 2])),
    "Points": (qp.grid([(0, 2)], 2), np.array([[0.5], [1.5]])),
    "exact constant": (qp.pi, np.float64(np.pi)),
}
OTHERS = {
    "scalar quantity": 2.5 * units.m,
    "quantity": [2.5, 4] * units.m,
    "scaled quantity": [250, 40] * units.percent,
    "masked": np.ma.array([2.5, 4], mask=[False, True]),
    "masked integers": np.ma.array([3, 4], mask=[True, False]),
    "masked scalar": np.ma.masked,
}
OPERATIONS = [
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.floordiv, operator.mod),
    *(operator.pow, operator.lt, operator.ge, operator.eq, operator.ne),
    *(np.multiply, np.divide, np.hypot),
]


def assert_as_with_floats(operation, result, plain, other):
    """Check the type, the unit, the mask and the values, with the operands in either order."""
    for order in (1, -1):
        context = operation.__name__, order
        try:
            true = operation(*(plain, other)[::order])
        except (TypeError, ValueError):
            with pytest.raises((TypeError, ValueError)):
                operation(*(result, other)[::order])
            continue
        found = operation(*(result, other)[::order])
        assert type(found) is type(true), context
        assert getattr(found, "unit", None) == getattr(true, "unit", None), context
        assert np.array_equal(np.ma.getmaskarray(found), np.ma.getmaskarray(true)), context
        values = [np.ma.filled(getattr(x, "value", x), 0) for x in (found, true)]
        assert np.asarray(values[0]).dtype != object and np.allclose(*values, 1e-15, 0), context


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")  # from a unit's power
@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
@pytest.mark.parametrize(("result", "plain"), RESULTS.values(), ids=RESULTS)
def test_a_unit_or_a_mask_is_kept_as_with_floats(result, plain, other):
    with np.errstate(all="ignore"):  # the masked scalar holds a 0
        for operation in OPERATIONS:
            assert_as_with_floats(operation, result, plain, other)


@pytest.mark.parametrize("operation", [operator.mul, operator.truediv])
@pytest.mark.parametrize(("result", "plain"), RESULTS.values(), ids=RESULTS)
def test_a_bare_unit_makes_a_quantity(result, plain, operation):
    assert_as_with_floats(operation, result, plain, units.m)


@pytest.mark.parametrize("operation", [operator.mul, operator.truediv])
@pytest.mark.parametrize("other", [units.m, *OTHERS.values()], ids=["unit", *OTHERS])
def test_an_array_of_numbers_keeps_a_unit_or_a_mask(other, operation):
    with np.errstate(all="ignore"):
        assert_as_with_floats(operation, THIRD * np.array([1, 2]), np.array([1, 2]) / 3, other)


def test_a_unit_or_a_mask_is_kept_in_place():
    lengths, masked = [3.0, 6.0] * units.m, np.ma.array([3.0, 6.0], mask=[False, True])
    lengths *= THIRD
    masked /= THIRD
    assert lengths.unit == units.m and lengths.value.tolist() == [1, 2]
    assert masked.tolist() == [9, None]


def test_astropy_s_columns_and_masked_quantities():
    column, masked = Column([3.0, 6.0], unit="m"), Masked([3.0, 6.0] * units.m, [False, True])
    assert (THIRD * column).unit == (column * THIRD).unit == units.m
    for product in (THIRD * masked, masked * THIRD):
        assert product.unit == units.m and product.mask.tolist() == [False, True]


def test_a_masked_array_of_results_keeps_its_mask():
    masked = np.ma.array([THIRD, THIRD], mask=[False, True])
    assert (RESULTS["NumberArray"][0] * masked).tolist() == [1 / 6, None]


def test_a_masked_array_in_a_rule_is_not_rounded():
    factors = np.ma.array([2, 3])
    system = qp.Map(lambda x, y: (x + qp.pi * factors[:1])[0] * np.ones(2))
    assert abs(qp.orbit(system, (0, 0), 2)[1][0] - 2 * qp.pi) < 1e-30
