"""What all scans share: parameters, the transient and plots."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from truth import MEASURES, circle_map, gap, kick, mp, same, torus_grid

import qplib as qp

EVERY_METHOD = pytest.mark.parametrize("method", MEASURES.values(), ids=MEASURES)


def first_value(result):
    field = next(name for name in ("averages", "values", "exponents") if hasattr(result, name))
    return np.asarray(getattr(result, field), float)


def pendulum(g):
    flow = qp.Flow(
        lambda x, v, t, g: (v, np.cos(3 * t) / 9 - g * np.sin(x)), {"g": g}, (2 * np.pi, None)
    )
    return qp.stroboscopic_map(flow, 1)


@EVERY_METHOD
@pytest.mark.parametrize("digits", [15, 30, 35])
def test_a_varied_parameter_gives_what_a_fixed_one_does(method, digits):
    starts, values = [(3, 0.8), (2, 2), (0.1, 0.1)], [[0.4], [1.4]]
    scan = method(qp.standard_map(9), starts, 40, digits=digits, params={"r": values})
    assert scan.escaped.shape == (2, 3)
    for row, (r,) in zip(first_value(scan), values, strict=True):
        fixed = method(qp.standard_map(r), starts, 40, digits=digits)
        assert np.array_equal(row, first_value(fixed))
        assert same(fixed, method(qp.standard_map(9), starts, 40, digits=digits, params={"r": r}))


@EVERY_METHOD
def test_a_varied_parameter_of_a_flow_gives_what_a_fixed_one_does(method):
    scan = method(pendulum(9), (0, 2.5), 40, params={"g": [0.5, 2]}, transient=3)
    for row, g in zip(first_value(scan), (0.5, 2), strict=True):
        assert np.array_equal(row, first_value(method(pendulum(g), (0, 2.5), 40, transient=3)))


@EVERY_METHOD
@pytest.mark.parametrize("digits", [15, 30, 35])
def test_a_parameter_for_which_the_rule_fails_marks_only_its_own_cells(method, digits):
    def rule(x, y, r):
        return x + y, y + np.sin(x + y) / np.sqrt(r)

    system, starts = qp.Map(rule, {"r": 4}, [2 * np.pi] * 2), [(3, 0.8), (2, 2)]
    r = np.array([[4], [-1], [0], [np.nan], [9]])
    scan = method(system, starts, 40, digits=digits, params={"r": r})
    assert scan.escaped.T.tolist() == [[False, True, True, True, False]] * 2
    valid = method(system, starts, 40, digits=digits, params={"r": r[::4]})
    assert np.array_equal(first_value(scan)[::4], first_value(valid))
    assert np.isnan(first_value(scan)[1:4]).all()


@pytest.mark.parametrize("name", ["frequency map", "exponents"])
def test_a_transient_is_the_same_as_a_later_initial_condition(name):
    system = qp.Map(lambda x, y: (x + y, 0.9 * y + 0.3 + np.sin(x + y)), periods=(2 * np.pi, None))
    later = qp.orbit(system, (1, 9), 301)[300:]
    skipped, begun = (
        MEASURES[name](system, (1, 9), 50, transient=300),
        MEASURES[name](system, later, 50),
    )
    assert np.allclose(first_value(skipped), first_value(begun), 0, 1e-13)
    assert not np.allclose(first_value(skipped), first_value(MEASURES[name](system, (1, 9), 50)))


def test_the_observable_sees_each_cells_parameter_after_the_transient():
    system = qp.Map(lambda x, a: x + a, {"a": 0})
    with pytest.warns(UserWarning, match="the average drifts"):
        test = qp.chaos_test(
            system, 0, lambda x, a: x / a, 11, 0, params={"a": range(1, 4)}, transient=7
        )
    assert np.asarray(test.averages).tolist() == [12] * 3


def test_parameters_are_read_as_initial_conditions_are():
    def speeds(omega):
        found = qp.frequency_map(circle_map(k=0), 0, 50, digits=30, params={"omega": omega})
        return [row[0] for row in found.values]

    assert gap(speeds([0.1, "1/3", qp.pi]), [mp.mpf(1) / 10, mp.mpf(1) / 3, mp.pi]) < 1e-30
    assert gap(speeds(np.array([0.1])), [0.1]) < 1e-30
    assert gap(speeds(qp.grid([(0, 1)], 3)), [mp.mpf(k) / 6 for k in (1, 3, 5)]) < 1e-30


def test_an_integer_exponent_may_have_a_negative_base():
    system = qp.Map(lambda x, k: -0.5 + x**k / 5, {"k": 2})
    scan = qp.lyapunov(system, -0.5, 500, params={"k": np.arange(2, 5)})
    fixed = [qp.lyapunov(system, -0.5, 500, params={"k": k}).exponents[0] for k in (2, 3)]
    assert gap([scan.exponents[i, 0] for i in (0, 1)], fixed) < 1e-28


@EVERY_METHOD
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"r": np.ones(4)}, r"have \(3,\), r has \(4,\).*r\[:, None\]"),
        ({"k": 1}, "no parameter 'k'; its parameters are r"),
        ({"x": [1, 2, 3]}, "vary it through the starts"),
        ({"r": ["a", "b", "c"]}, "parameter r: 'a' is not"),
        ({"r": 1j * np.ones(3)}, "parameter r: expected a real.*such as 0j"),
        ({"r": [[1], [1, 2]]}, "differ in length"),
        ({"r": np.nan}, "parameter r: expected a finite"),
        ({"r": np.ones((0, 1))}, "nothing to test"),
        ({"r": qp.grid([(0, 1)] * 2, 3)}, r"grid\[\.\.\., 0\]"),
        ([1.4], "must be a dict"),
    ],
)
def test_bad_parameters(method, params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        method(qp.standard_map(1), [(1, 1)] * 3, 100, params=params)


@EVERY_METHOD
def test_a_plot_labels_the_axes(method):
    def drawn(starts, **options):
        result = method(qp.standard_map(1), starts, 100, **options)
        assert "<table>" in pickle.loads(pickle.dumps(result))._repr_html_()
        return result.plot(Figure().add_subplot())

    ax = drawn(qp.grid([(0, 2), (1, 4)], [5, 7]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert np.allclose([ax.get_xlim(), ax.get_ylim()], [(0, 2), (1, 4)])
    ax = drawn(qp.grid([(1, 1), (1, 4)], [1, 7]), params={"r": np.linspace(0, 1, 3)[:, None, None]})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("r", "y")
    ax = drawn((1, 1), params={"r": [0.5, 0.25]})
    assert ax.get_xlabel() == "r" and ax.lines[0].get_xdata().tolist() == [0.5, 0.25]
    assert drawn([(1, 1), (3, 3), (2, 2)]).get_xlabel() == "index"
    with pytest.raises(ValueError, match="one axis or two"):
        drawn((1, 1))


def test_a_plot_of_another_entry():
    found, ax = qp.frequency_map(qp.standard_map(1), [(0, 2), (0, 3)], 100), Figure().add_subplot()
    assert found.plot(ax, entry="y").get_ylabel() == "frequency of y (turns per step)"
    with pytest.raises(ValueError, match="from 0 to 1, or one of 'x', 'y', not 2"):
        found.plot(ax, entry=2)


def test_the_first_axis_runs_to_the_right():
    test = qp.chaos_test(qp.standard_map(1.4), torus_grid(6)[:, :4], kick, 500)
    (mesh,) = test.plot(Figure().add_subplot()).collections
    assert np.array_equal(mesh.get_array(), np.clip(test.zeros.T, 2, 32))
