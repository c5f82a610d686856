"""How numbers with wide or unknown errors print."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qplib._data.number import Number, NumberArray, complex_number


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (412, 170, "410 ± 170"),
        (-41234.5, 17, "-41234 ± 17"),
        (412.3, 9.7, "412 ± 10"),
        (-0.3, 170, "0 ± 170"),
        (412, 5300, "400 ± 5300"),
        (6.022e23, 1.7e21, "6.022e+23 ± 1.7e+21"),
        (412, math.inf, "410 ± inf"),
        (412.3, 3, "412 ± 3"),
        (0.61803, 2e-4, "0.6180 ± 0.0002"),
        (0.618033989, 2e-8, "0.61803399 ± 2e-08"),
        (0.025, 0.51, "0.025 ± 0.51"),
    ],
)
def test_a_value_and_its_error_print_in_one_style(value, error, text):
    assert Number.of(value, 15, error).with_error() == text


def test_a_number_with_one_known_digit_prints_its_error_plainly():
    printed = [str(Number.of(value, 15, error)) for value, error in [(412, 170), (412, 9), (3, 2)]]
    assert printed == ["410 ± 170", "412 ± 9", "3 ± 2"]


@given(st.floats(), st.floats(min_value=0) | st.just(math.nan))
def test_printing_never_raises(value, error):
    number = Number.of(value, 15, error)
    assert str(number) and number.with_error() and f"{number:>9}"


def test_an_error_that_is_nan_is_infinite():
    number = Number.of(0.5, 30, math.nan)
    array = NumberArray(np.array([0.5]), 15, np.array([math.nan]))
    for x in (number, pickle.loads(pickle.dumps(number)), array[0], number + 0):
        assert x.error == math.inf and str(x) == x.with_error() == "0.5 ± inf"
    assert "± inf" in repr(array) and "± inf" in str(complex_number(number, number))
