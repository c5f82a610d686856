import math
import platform

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import gap, kick, mp

import qplib as qp
from qplib._engine import kernel
from qplib._engine.formula import Formula, inputs


@pytest.mark.parametrize(
    ("rule", "remedy"),
    [
        (lambda x: x if x > 0 else -x, "np.abs"),
        (lambda x: 1 if x == 0 else x, "np.abs"),
        (lambda x: max(x, 0), "np.abs"),
        (lambda x: np.where(x > 0, x, 0), "np.abs"),
        (lambda x: math.sin(x), "np.sin for math.sin"),
        (lambda x: np.arcsinh(x), "np.arcsinh cannot be traced"),
        (lambda x: 1j * x, "real number"),
        (lambda x: None, "return statement"),
        (lambda x, y: x + y, "returns 1 values for the 2 coordinates"),
        (lambda x, y, r: (x, y), "list in params"),
        (lambda *state: state, "one named argument for each"),
        ("x + 1", "must be a Python function"),
    ],
)
def test_a_rule_that_cannot_be_traced_says_what_to_write(rule, remedy):
    with pytest.raises(TypeError, match=remedy):
        qp.Map(rule)


def test_parameters():
    with pytest.raises(ValueError, match="no argument 'k'"):
        qp.Map(lambda x, r: r * x, {"k": 1})
    rules = [
        qp.Map(lambda r, x: r * x, {"r": 0.1}),
        qp.Map(lambda x, r=0.1: r * x),
        qp.Map(lambda x, *, r: r * x if r > 0 else x, {"r": 0.1}),
        qp.Map(lambda x, k: sum(x / 100 for _ in range(k)), {"k": 10}),
    ]
    assert all(gap(qp.orbit(rule, 1, 2)[1][0], "0.1") < 1e-31 for rule in rules)
    with pytest.raises(AttributeError, match="cannot be changed"):
        rules[0].periods = (1,)


def test_numpy_arrays_in_a_rule():
    system = qp.Map(lambda x, y: np.sin(np.array([[0, 0.1], [2, 1]]) @ np.array([x, y])))
    assert gap(qp.orbit(system, (1, 2), 2)[1], [mp.sin("0.2"), mp.sin(4)]) < 1e-31


def test_a_long_constant_warns_only_above_15_digits():
    system = qp.Map(lambda x: x * (1 / 3))
    assert len(qp.orbit(system, 1, 2, digits=15)) == 2
    with pytest.warns(UserWarning, match=r"0\.3333333333333333.*qp\.exact"):
        qp.orbit(system, 1, 2)


def test_a_rule_shows_as_mathematics():
    assert r"r \sin{\left(x + y \right)} + y" in qp.standard_map(1.4)._repr_latex_()


STEPS = {
    "add": lambda a, b, m: a + b,
    "sub": lambda a, b, m: a - b,
    "mul": lambda a, b, m: m.tanh(a) * b,
    "div": lambda a, b, m: a / (2 + m.cos(b)),
    "sin": lambda a, b, m: m.sin(a),
    "root": lambda a, b, m: m.sqrt(1 + a**2),
    "log": lambda a, b, m: m.log(1 + m.exp(-(b**2))),
    "copy": lambda a, b, m: a,
}
PLACES = st.integers(0, 99)


@given(st.lists(st.tuples(st.sampled_from(list(STEPS)), PLACES, PLACES), min_size=1, max_size=20))
def test_random_rules_and_their_derivatives_agree_with_mpmath(program):
    def run(module, *state):
        values = list(state)
        for op, i, j in program:
            values.append(STEPS[op](values[i % len(values)], values[j % len(values)], module))
        return values[-1], values[0], values[-2]

    start = [mp.mpf(x) for x in ("0.3", "-0.7", "1.1")]
    true = run(mp, *run(mp, *start))
    system = qp.Map(lambda x, y, z: run(np, x, y, z))
    for digits in (15, 30, 40):
        assert gap(qp.orbit(system, start, 3, digits)[2], true) < 10.0 ** (3 - digits)
    formula = Formula.of(run(np, *inputs(3)))
    slope = formula.derivative([qp.exact(x) for x in start], [None, 1, None])[0]
    assert (
        gap(str(slope.value(200)), mp.diff(lambda y: run(mp, start[0], y, start[2])[0], start[1]))
        < 1e-40
    )


def test_a_new_rule_or_parameter_compiles_nothing():
    qp.chaos_test(qp.standard_map(1), (1, 1), kick, n=10)
    before = list(kernel.run_tape.signatures)
    qp.chaos_test(qp.standard_map(2), (1, 1), kick, n=10)
    qp.chaos_test(qp.Map(lambda a, b, c: (b, c, np.tanh(a))), (1, 1, 1), lambda *s: s, n=10)
    assert kernel.run_tape.signatures == before


def test_the_inner_loops_are_vectorised():
    if platform.machine() not in ("x86_64", "AMD64") or numba.config.CPU_NAME == "generic":
        pytest.skip("this looks for x86 vector instructions")

    @numba.njit(error_model="numpy", _nrt=False)
    def sines(memory, n):
        out, x = kernel._register(memory, 6), kernel._register(memory, 7)
        kernel._moderate_sines(0j, out, x, 0, n, memory)

    sines(np.zeros(8 * kernel.REGISTER), 8)
    code = sines.inspect_llvm(sines.signatures[0])
    assert (
        code.count("call <4 x double> @llvm.fma") + code.count("call <8 x double> @llvm.fma") > 30
    )
