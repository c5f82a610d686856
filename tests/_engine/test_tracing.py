"""Tracing of rules: what is accepted, what is refused and why, and the resulting derivatives."""

import ctypes
import itertools
import math
import platform
import random

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, special
from truth import gap, kick, mp

import qplib as qp
from qplib._engine.tape import kernel
from qplib._engine.tracing.formula import Formula, tracers


@pytest.mark.parametrize(
    ("rule", "remedy"),
    [
        (lambda x: math.sin(x), "np.sin for math.sin"),
        (lambda x: np.arcsin(1j * x).real, "arcsin is not defined here for a complex number"),
        (lambda x: 1j * x, "real number"),
        (lambda x, y: (x + 1j * y, y), "z.real, z.imag"),
        (lambda u: u[0], "give state="),
        (lambda x: 1 - x ^ 2, r"a power is x\*\*2"),
        (lambda x: np.where(x > 0.2 & x < 0.5, x, 0), "its own parentheses"),
        (lambda x: np.nan, "NaN everywhere"),
        (lambda x: (x, x) if x > 0 else x, "2 values on one path, and 1 on another"),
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


def _reduces(x):
    while x > 1:
        x -= 1
    return x


def _converges(x):
    while True:
        x, before = np.cos(x), x
        if abs(x - before) < 1e-12:
            return x


def _never_ends(x):
    while x > 0:
        pass
    return x


_RNG, _CALLS = np.random.default_rng(0), itertools.count()
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(math.sin)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda x: x + np.random.randn(), "random"),
        (lambda x: x + np.random.default_rng().random(), "random"),
        (lambda x: x + (np.random.rand() < 1e-9), "random"),
        (lambda x: x + (random.random() < 1e-9), "random"),
        (lambda x: x + (_RNG.random() < 1e-9), "random"),
        (numba.njit(lambda x: x + np.random.randn()), "random"),
        (lambda x: x + next(_CALLS), "keeps a state"),
        (_reduces, "loops on its state"),
        (_converges, "loops on its state"),
        (_never_ends, "loops on its state"),
        (lambda x: sum(range(int(x))), "loops on its state"),
        (lambda x: sum(x if x > k else 0 for k in range(9)), "over 256 paths"),
        (lambda x: special.j0(x), "j0, which is compiled code"),
        (lambda x: math.erf(x), "compiled code"),
        (lambda x: _C_FUNCTION(x), "compiled code"),
        (lambda x: interpolate.CubicSpline([0, 1, 2], [0, 1, 0])(x), "compiled code"),
        (lambda x: np.linalg.solve([[2 + x]], [x]), "compiled code"),
        (lambda x: math.erf(x) if x < 0 else x, "compiled code"),
    ],
)
def test_a_rule_with_no_formula_says_why_and_what_to_do(rule, cause):
    with pytest.raises(TypeError, match=f"{cause}.*make the orbit yourself, and pass its points"):
        qp.Map(rule)


def test_a_rule_that_hides_the_tracer_s_error_draws_a_warning():
    def rule(x):
        try:
            return math.sqrt(x)
        except Exception:
            return 0.0

    with pytest.warns(UserWarning, match="caught the error"):
        qp.Map(rule)


def test_looking_the_state_up_in_a_set_draws_a_warning():
    with pytest.warns(UserWarning, match="never found in a set"):
        qp.Map(lambda x: 1 if x in {3, 4} else 2)


def test_a_rule_that_sets_its_own_seed_is_not_random():
    def rule(x):
        np.random.seed(1)
        return x + np.random.randint(100) + np.random.default_rng(1).integers(100)

    assert qp.orbit(qp.Map(rule), 0, 2)[1][0] == rule(0)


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


@pytest.mark.parametrize(
    ("constant", "ceiling"),
    [
        (1 + qp.exact("1e-20"), 2),
        (1 + qp.exact("1e-200"), 2),
        (qp.exact(10**60 + 1), 10**60 + 1),
        (1 + qp.pi / 10**25, 2),
        (-qp.pi, -3),
        *((np.sqrt(qp.exact(k)) ** 2, k) for k in (2, 3, 5, 7)),
    ],
)
def test_the_ceiling_of_a_constant_is_an_int_that_is_not_rounded_to_float64(constant, ceiling):
    assert type(math.ceil(constant)) is int and math.ceil(constant) == ceiling


def test_the_ceiling_of_a_parameter_is_built_into_the_rule():
    system = qp.Map(lambda x, r: x + math.ceil(10 * r), {"r": 0.3})
    assert qp.orbit(system, 0, 2)[1, 0] == 3
    with pytest.raises(ValueError, match="cannot change r"):
        system.with_params({"r": 0.5})


def test_numpy_arrays_in_a_rule():
    system = qp.Map(lambda x, y: np.sin(np.array([[0, 0.1], [2, 1]]) @ np.array([x, y])))
    assert gap(qp.orbit(system, (1, 2), 2)[1], [mp.sin("0.2"), mp.sin(4)]) < 1e-31


def test_a_long_constant_warns_only_above_15_digits():
    system = qp.Map(lambda x: x * (1 / 3))
    assert len(qp.orbit(system, 1, 2, digits=15)) == 2
    with pytest.warns(UserWarning, match=r"0\.3333333333333333.*qp\.exact"):
        qp.orbit(system, 1, 2)


GOLDEN_FLOAT = (np.sqrt(5) - 1) / 2


def test_a_long_parameter_warns_while_it_is_in_use():
    def shift(w):
        return qp.Map(lambda x, w: x + w, {"w": w}, periods=1)

    computed, typed = shift(GOLDEN_FLOAT), shift(0.3)
    flow = qp.Flow(lambda x, w: w, {"w": GOLDEN_FLOAT})
    for call in (
        lambda digits: qp.orbit(computed, 0, 2, digits),
        lambda digits: flow.trajectory(0, 1, 2, digits),
        lambda digits: qp.lyapunov(computed, 0, 10, digits),
        lambda digits: qp.frequency_map(typed, 0, 99, digits=digits, params={"w": GOLDEN_FLOAT}),
        lambda digits: qp.frequency_map(typed, 0, 99, digits=digits, params={"w": [GOLDEN_FLOAT]}),
    ):
        call(15)
        with pytest.warns(UserWarning, match=r"0\.6180339887498949 looks.*qp\.exact"):
            call(30)
    for other in (0.3, np.linspace(0, 1, 7)):
        qp.frequency_map(computed, 0, 99, digits=30, params={"w": other})


def test_a_rule_shows_as_mathematics():
    assert "cases" in qp.Map(lambda x: np.arcsin(x) if x < 0.5 else np.rint(x))._repr_latex_()
    assert qp.Map(lambda x: np.where(x < np.inf, x, np.nan))._repr_latex_() is None
    assert r"r \sin{\left(x + y \right)} + y" in qp.standard_map(1.4)._repr_latex_()


OPERATIONS = {
    "add": lambda a, b, m: a + b,
    "sub": lambda a, b, m: a - b,
    "mul": lambda a, b, m: m.tanh(a) * b,
    "div": lambda a, b, m: a / (2 + m.cos(b)),
    "sin": lambda a, b, m: m.sin(a),
    "root": lambda a, b, m: m.sqrt(1 + a**2),
    "log": lambda a, b, m: m.log(1 + m.exp(-(b**2))),
    "copy": lambda a, b, m: a,
}
INDICES = st.integers(0, 99)


@given(
    st.lists(
        st.tuples(st.sampled_from(list(OPERATIONS)), INDICES, INDICES), min_size=1, max_size=20
    )
)
def test_random_rules_and_their_derivatives_agree_with_mpmath(program):
    def run(module, *state):
        values = list(state)
        for op, i, j in program:
            values.append(OPERATIONS[op](values[i % len(values)], values[j % len(values)], module))
        return values[-1], values[0], values[-2]

    start = [mp.mpf(x) for x in ("0.3", "-0.7", "1.1")]
    true = run(mp, *run(mp, *start))
    system = qp.Map(lambda x, y, z: run(np, x, y, z))
    for digits in (15, 30, 40):
        assert gap(qp.orbit(system, start, 3, digits)[2], true) < 10.0 ** (3 - digits)
    formula = Formula.of(run(np, *tracers(3)))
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

    sines(np.zeros(8 * kernel.REGISTER_SIZE), 8)
    code = sines.inspect_llvm(sines.signatures[0])
    assert (
        code.count("call <4 x double> @llvm.fma") + code.count("call <8 x double> @llvm.fma") > 30
    )
