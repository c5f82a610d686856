"""How numbers, initial conditions and data are read, and how numbers print."""

import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import gap, mp

import qplib as qp
from qplib._data.number import Number
from qplib._data.points import as_points

IDENTITY = qp.Map(lambda x: x)


@pytest.mark.parametrize(
    ("typed", "true"),
    [
        *((x, mp.mpf(14) / 10) for x in (1.4, "1.4", "7/5", Fraction(7, 5), Decimal("1.4"))),
        *((x, mp.pi) for x in (np.pi, qp.pi, mpmath.pi, +mp.pi)),
        (np.float32(1.4), mp.mpf(14) / 10),
        (-3 * np.pi / 7, -3 * mp.pi / 7),
        (2 * np.pi / 1.3, 20 * mp.pi / 13),
        (0.5 / (2 * np.pi), 1 / (4 * mp.pi)),
        (np.sqrt(1 - qp.exact(0.24) ** 2), mp.sqrt(mp.mpf("0.9424"))),
        (3.14159, mp.mpf("3.14159")),
    ],
)
@pytest.mark.parametrize("digits", [30, 50])
def test_numbers_mean_what_was_typed(typed, true, digits):
    assert gap(qp.orbit(IDENTITY, [typed], 1, digits)[0][0], true) < 10.0 ** -(digits + 1)


def test_arrays_are_taken_bit_for_bit():
    assert qp.orbit(IDENTITY, np.array([0.1]), 1)[0][0] == 0.1


@pytest.mark.parametrize("text", ["__import__('os')", "", "1/0", "nan", "1e999999999", "pi"])
def test_text_that_is_not_a_number_is_refused(text):
    with pytest.raises(ValueError, match="not a finite number"):
        qp.exact(text)


def test_grid_has_exact_cell_centres():
    cells = qp.grid([(0, 2 * np.pi), (-1, 0.4)], 500)
    assert cells.shape == np.asarray(cells).shape == (500, 500, 2)
    true = [2 * mp.pi * 250.5 / 500, -1 + mp.mpf("1.4") * 10.5 / 500]
    assert gap(cells[250, 10], true) == gap(cells[250][10], true) < 1e-31
    assert qp.grid([(0, 1)] * 3, [2, 3, 4]).shape == (2, 3, 4, 3)


def test_points_index_like_an_array():
    points = qp.fish(10)
    table = np.asarray(points)
    assert isinstance(points[3], tuple) and isinstance(points[3][0], mpmath.mpf)
    for index in (np.s_[2:7:2], np.s_[[1, 4]], table[:, 0] > 4, np.s_[:, ::-1], np.s_[1:, [1]]):
        assert np.array_equal(points[index], table[index])
    assert points[3, 1] == points[3][1] and points[..., 0].shape == (10, 1)
    assert len(list(points)) == 10 and pickle.loads(pickle.dumps(points))[9] == points[9]


@given(st.floats(-1e6, 1e6), st.floats(1e-28, 1e-2))
def test_every_printed_digit_is_within_one_unit(value, error):
    number = Number.of(value, 30, error)
    printed = Decimal(str(number))
    unit = 10.0 ** printed.as_tuple().exponent
    assert abs(Fraction(printed) - Fraction(value)) + Fraction(error) <= unit * 1.000001
    assert str(pickle.loads(pickle.dumps(number))) == str(number)


def test_a_digit_that_is_right_to_a_unit_is_printed():
    printed = [str(Number.of(value, 15, 0.007)) for value in (0.47, 0.4721, -0.468, 12.3399)]
    assert printed == ["0.47", "0.47", "-0.47", "12.34"]


def test_results_keep_their_digits_under_any_global_precision():
    third = qp.orbit(IDENTITY, ["1/3"], 1)[0][0]
    assert str(third) == "0." + "3" * 30 and f"{third:.20f}" == "0." + "3" * 20


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qp.grid([(0, 1), (0, 1)], 10**7), "GB of memory"),
        (lambda: qp.orbit(IDENTITY, 0, 10**13), "GB of memory"),
        (lambda: qp.grid((0, 1), 5), "one .low, high. for each"),
        (lambda: qp.orbit(IDENTITY, 0, 2.5), "n must be an integer"),
        (lambda: qp.orbit(IDENTITY, 0, 5, digits=0), "digits must be"),
        (lambda: qp.orbit(IDENTITY, (0, 1), 5), "one start"),
        (lambda: qp.orbit(qp.standard_map(1), (0, 1, 2), 5), "2 coordinates"),
        (lambda: qp.average([(1, 2), (3,)]), "differ in length"),
        (lambda: qp.average([1, "two", 3]), "row 1"),
        (lambda: qp.average([]), "expected a series"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_arithmetic_on_results_keeps_digits_and_error():
    third, seventh = (Number.of(Fraction(1, k), 30, 1e-25) for k in (3, 7))
    assert gap([1 - third, third / seventh, -third % 1], [mp.mpf(k) / 3 for k in (2, 7, 2)]) < 1e-60
    assert str(1 / third) == "3." + "0" * 24 and gap((third * 1j).imag, mp.mpf(1) / 3) < 1e-60
    assert abs((third * seventh).error - 1e-25 * (1 / 3 + 1 / 7)) < 1e-40


@pytest.mark.parametrize("digits", [30, 40])
@pytest.mark.parametrize("collect", [np.array, list])
def test_long_doubles_keep_every_bit(collect, digits):
    values = [np.longdouble(1) / 3, np.longdouble(np.pi) + np.longdouble(2) ** -62]
    true = [Fraction(*x.as_integer_ratio()) for x in values]
    if np.finfo(np.longdouble).nmant != 63:
        pytest.skip("this is for the 64 bits of x86")
    assert list(qp.orbit(qp.Map(lambda x, y: (x, y)), collect(values), 1, digits)[0]) == true
    assert [x for (x,) in qp.observe(collect(values), abs)] == true


@pytest.mark.parametrize("zero", [0, np.int64(0), Fraction(0), "0", qp.exact(0), mpmath.mpf(0)])
def test_an_exact_zero_among_floats_is_read_as_a_float(zero):
    floats = np.sin(2 * np.pi * 0.4 * np.arange(300)).tolist()
    found, true = qp.rotation_number([zero, *floats[1:]]), qp.rotation_number(floats)
    assert (found.value, found.error) == (true.value, true.error) and found.error < 1e-13


THIRD = Number.of(Fraction(1, 3), 30, 1e-31)


@pytest.mark.parametrize(
    ("data", "digits"),
    [
        ([0, 0.5], 15),
        ([(0, 0.1), (1, 0.2)], 15),
        ([0, 0.1 + 0.2j], 15),
        ([0, 1], 30),
        ([2**60 + 1, 1], 30),
        ([Fraction(1, 3), 0.5], 30),
        ([Fraction(1, 3), 0.1], 15),
        (["0." + "3" * 40, "0.5", 0, np.nan], 40),
        ([THIRD, 0, 0.25, np.nan, "0.1", mpmath.mpf(1)], 30),
        ([THIRD, 0.1], 15),
        ([THIRD, mpmath.mpf("0.1")], 15),
        ([THIRD, Number.of(0.1, 15)], 15),
        ([Number.of(Fraction(1, 3), 50), "0", Fraction(1, 7)], 50),
        ([(0.1, THIRD), (0.2, THIRD)], 30),
    ],
)
def test_a_mixed_list_has_the_digits_of_its_least_precise_rounded_number(data, digits):
    assert as_points(data).digits == digits


def test_a_result_that_is_rounded_among_floats_keeps_an_honest_error():
    (third,) = as_points([THIRD, 0.1])[0]
    assert gap(third, mp.mpf(1) / 3) <= third.error < 1e-16


@pytest.mark.parametrize("dtype", [float, int, object])
@pytest.mark.parametrize(
    "collect", [np.ma.array, list, tuple, iter, lambda rows: list(map(tuple, rows))]
)
def test_masked_values_become_nan_however_the_rows_are_collected(collect, dtype):
    table = np.ma.array([[1, 2], [3, 4]], dtype, mask=[[False, True], [False, False]])
    assert np.array_equal(as_points(collect(table)), [[1, np.nan], [3, 4]], equal_nan=True)


@pytest.mark.parametrize("collect", [np.ma.array, list])
def test_a_masked_initial_condition_counts_as_escaped(collect):
    starts = np.ma.array([[3, 0.8], [3, 0.9]], mask=[[False, True], [False, False]])
    test = qp.chaos_test(qp.standard_map(1), collect(starts), n=50)
    assert test.escaped.tolist() == [True, False]
