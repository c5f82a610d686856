"""A system with changed parameters is the system that is made with those values."""

import math

import numpy as np
import pytest

import qplib as qp


def switch(x, r, a):
    return a * x if r > 0 else x / 4


def second_point(system, start=1):
    return np.asarray(qp.orbit(system, start, 2))[1].tolist()


def test_the_copy_changes_and_the_original_does_not():
    system = qp.Map(switch, {"r": 1, "a": 0.5})
    assert second_point(system.with_params({"a": 3})) == [3]
    assert second_point(system) == [0.5]


def test_a_changed_parameter_chooses_its_branch():
    assert second_point(qp.Map(switch, {"r": 1, "a": 0.5}).with_params({"r": -1})) == [0.25]


def test_a_scan_over_a_branch_keeps_an_earlier_change():
    system = qp.Map(switch, {"r": 1, "a": 0.5}).with_params({"a": 0.125})
    found = qp.lyapunov(system, 0, 10, params={"r": [1, -1]})
    assert np.allclose(found.exponents, np.log([[0.125], [0.25]]))


def test_an_array_is_changed_whole_or_by_entry():
    system = qp.Map(lambda u, p: p * u, [2, 3], state=("x", "y"))
    assert second_point(system.with_params({"p": [4, 5]}), (1, 1)) == [4, 5]
    assert second_point(system.with_params({"p[1]": 7}), (1, 1)) == [2, 7]


def test_the_period_of_a_stroboscopic_map_follows():
    flow = qp.Flow(lambda x, w: 1 + 0 * w * x, {"w": 1})
    system = qp.stroboscopic_map(flow, 1 / flow.params["w"])
    assert second_point(system.with_params({"w": 4})) == [1.25]
    for w in (-1, 0):
        with pytest.raises(ValueError, match="must be positive and finite"):
            system.with_params({"w": w})


@pytest.mark.parametrize(
    ("values", "message"),
    [({"q": 2}, "no parameter 'q'"), ({"x": 2}, "x is a coordinate"), ({"k": 9}, "built into")],
)
def test_a_change_that_would_have_no_effect_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        qp.Map(lambda x, k: math.sqrt(k) * x, {"k": 4}).with_params(values)
