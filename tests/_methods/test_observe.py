import pickle

import numpy as np
import pytest
from truth import GOLDEN, gap, mp

import qplib as qp

TURN = qp.Map(lambda x: x + (np.sqrt(qp.exact(5)) - 1) / 2, periods=1)


def test_an_average_keeps_30_digits():
    start = qp.grid([(0, 2 * np.pi)] * 2, 500)[250, 60]
    points = qp.orbit(qp.standard_map(1.4), start, 20_000)
    for f in (lambda x, y: np.cos(y), lambda u: np.cos(u[1])):
        found = qp.average(qp.observe(points, f))
        assert gap(found, "0.79353711064872453937157655744614") <= found.error < 1e-29
    fused = qp.chaos_test(qp.standard_map(1.4), start, lambda x, y: np.cos(y)).averages[()]
    assert gap(found, fused) < 1e-31  # what is left above is the orbit's own drift


@pytest.mark.parametrize("digits", [15, 30, 45])
def test_real_complex_and_several_values(digits):
    points = qp.orbit(TURN, 0, 30_000 if digits > 30 else 8000, digits)

    def mean(f, **params):
        return qp.average(qp.observe(points, f, params), p=2)

    found = mean(lambda x, k: np.exp(k * np.cos(2 * np.pi * x)), k=0.5)
    assert gap(found, mp.besseli(0, 0.5)) <= found.error < 10.0 ** (2 - digits)
    found = mean(lambda x, c: c / (3 - np.exp(2j * np.pi * x)), c=1 + 2j)
    assert gap(found, mp.mpc(1, 2) / 3) <= found.error < 10.0 ** (2 - digits)
    assert gap(mean(lambda x: (x < 0.25, 1)), [0.25, 1]) < 1e-3


def test_digits_that_cancel_are_not_printed():
    points = qp.orbit(TURN, 0, 1000)
    values = qp.observe(points, lambda x: (1 + x * 1e-20) - 1 + qp.exact("1/3") * 1e10 - 3333333333)
    for copy in (values[1:], pickle.loads(pickle.dumps(values))[1:], qp.observe(values, abs)[1:]):
        assert gap(copy[0][0], GOLDEN / 10**20 + mp.mpf(1) / 3) <= copy[0][0].error
        assert len(str(copy[0][0])) < 25 and qp.average(copy).error > 1e-23


def test_grids_data_and_a_system_s_parameters():
    system = qp.standard_map(1.4)
    kicks = qp.observe(qp.grid([(0, 1), (0, 1)], 3), lambda x, y, r: r * x, system.params)
    assert kicks.shape == (3, 3, 1) and gap(kicks[1, 2, 0], "0.7") < 1e-31
    assert qp.observe([1.0, 4.0], np.sqrt).tolist() == [[1], [2]]


def test_bad_input():
    with pytest.raises(TypeError, match="points come first"):
        qp.observe(np.cos, qp.fish(3))
    with pytest.raises(TypeError, match="no parameter 'r'"):
        qp.observe(qp.fish(3), lambda x, y, r: r * x)
    with pytest.raises(ValueError, match="row 1 is NaN"):
        qp.average(qp.observe([1, -1, 1], np.sqrt))


def test_a_complex_series_comes_as_complex_numbers():
    squares = qp.observe([3 + 4j, 1j], lambda z: z**2)
    assert qp.observe(squares, lambda z: (abs(z), z.imag)).tolist() == [[25, 24], [1, 0]]
    assert qp.observe(squares, np.abs).tolist() == [[25], [1]]


def test_an_average_of_results_keeps_their_errors():
    found = qp.frequency_map(qp.standard_map(0.5), [(0, 2)] * 10, 100, ["x"])
    for values in (found.values, list(found.values[:, 0])):
        assert qp.average(values).error >= found.errors[0, 0] * 0.999 > 1e-12


@pytest.mark.parametrize("digits", [15, 30])
def test_each_value_is_within_its_error(digits):
    points = qp.orbit(qp.Map(lambda x: 1.7 * x), "1e-60", 500, digits)
    for f in (
        lambda x, m: x ** qp.exact(1.3) if m is np else x ** mp.mpf("1.3"),
        lambda x, m: 1 - m.cos(x / (1 + x)),
        lambda x, m: m.log1p(x) - m.tanh(x) * m.cbrt(x),
    ):
        found = qp.observe(points, lambda x, f=f: f(x, np))
        for (x,), (value,) in zip(points, found, strict=True):
            assert gap(value, f(mp.convert(x), mp)) <= value.error


@pytest.mark.parametrize(("digits", "low", "width"), [(15, 1000, "1e-11"), (30, 0, "1e100")])
def test_the_error_covers_the_least_accurate_function(digits, low, width):
    points = qp.orbit(qp.Map(lambda x: x + 0.618033988749, periods=1), 0.1, 6000, digits)
    found = qp.observe(points, lambda x: np.log10(low + x * qp.exact(width)))
    for (x,), (value,) in zip(points, found, strict=True):
        assert gap(value, mp.log10(low + mp.convert(x) * mp.mpf(width))) <= value.error
