"""Rules of one vector, arrays as parameters, and Hamiltonians."""

import functools
import importlib
import pickle

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from truth import B1_FIRST, gap, mp, same

import qplib as qp

XY = ("x", "y")
HENON = qp.Map(lambda x, y: (1 - 1.4 * x**2 + y, 0.3 * x))


def henon(u, p):
    return np.array([1 - p[0] * u[0] ** 2 + u[1], p[1] * u[0]])


def filled(u, p):
    new = np.empty(2)
    new[0], new[1] = henon(np.asarray(u, dtype=float), p)
    return new


def in_place(u, p):
    u[:] = henon(u, p)
    return u


class Model:
    def step(self, u, p):
        new = np.array([0.0, 0.0])
        new[:] = self.filled(u.astype(float), p) @ np.linalg.inv(np.eye(2))
        return new

    def filled(self, u, p):
        return filled(u, p)


class Callable(Model):
    def __call__(self, u, p):
        return self.filled(u.clip(-9, 9), p)


compiled = numba.njit(henon)


@pytest.mark.parametrize(
    ("rule", "params"),
    [
        (henon, [1.4, 0.3]),
        (henon, np.array([1.4, 0.3])),
        (henon, {"p": ("1.4", "3/10")}),
        (henon, {"a": 1.4, "b": 0.3}),
        (lambda u, p: henon(u, [p["a"], p["b"]]), {"b": 0.3, "a": 1.4}),
        (lambda u, a, b: henon(u, [a, b]), (1.4, 0.3)),
        (lambda u, b, a=1.4: henon(u, [a, b]), {"b": 0.3}),
        (lambda u, p=None: henon(u, p), [1.4, 0.3]),
        (lambda u: henon(u, [1.4, 0.3]), None),
        (lambda u, m: m @ u + [1 - 1.4 * u[0] ** 2, 0], {"m": [[0, 1], [0.3, 0]]}),
        (filled, [1.4, 0.3]),
        (in_place, [1.4, 0.3]),
        (Model().step, [1.4, 0.3]),
        (functools.partial(filled, p=[1.4, 0.3]), None),
        (Callable(), [1.4, 0.3]),
        (compiled, [1.4, 0.3]),
        (numba.njit(lambda u, p: compiled(u, p)), [1.4, 0.3]),
    ],
)
def test_each_way_to_write_a_map(rule, params):
    system = pickle.loads(pickle.dumps(qp.Map(rule, params, state=XY)))
    for digits in (15, 30, 40):
        found, true = (qp.orbit(x, (0.1, 0.2), 4, digits) for x in (system, HENON))
        assert found.names == XY and gap(found[3], true[3]) < 10.0**-digits


def test_a_compiled_rule_of_single_coordinates():
    assert qp.orbit(qp.Map(numba.njit(lambda x, r: r * x), {"r": 3}), 2, 2)[1] == (6,)


@pytest.mark.parametrize(
    ("rule", "params"),
    [
        (lambda t, y: [y[1], t - 4 * y[0]], None),
        (lambda y, t: [y[1], t - 4 * y[0]], None),
        (lambda s, y: [y[1], s - 4 * y[0]], None),
        (lambda t, y, k: [y[1], t - k * y[0]], {"k": 4}),
        (lambda t, y, k: [y[1], t - k * y[0]], (4,)),
        (lambda t, y, k, f: [y[1], f * t - k * y[0]], (4, 1)),
        (lambda time, u, p: [u[1], time - p[0] * u[0]], [4]),
        (lambda s, u, p: [u[1], p[1] * s - p[0] * u[0]], [4, 1]),
        (lambda u, p, t: [u[1], t - p * u[0]], 4),
        (lambda t, u, p: [u[1], t - 4 * u[0]], None),
    ],
)
def test_each_way_to_write_a_flow(rule, params):
    x, _ = qp.Flow(rule, params, state=("x", "v")).trajectory((1, "1/4"), 1, 2, 30)[1]
    assert gap(x, mp.cos(2) + 0.25) < 1e-30


@pytest.mark.parametrize(
    ("rule", "params"),
    [(lambda u, p: -u, None), (lambda y, _: -y, None), (lambda u, k: -k * u, [1])],
)
def test_a_flow_of_state_and_parameters_has_no_time(rule, params):
    assert gap(qp.Flow(rule, params, state="x").trajectory(1, 1, 2, 30)[1][0], 1 / mp.e) < 1e-30


@pytest.mark.parametrize(
    ("rule", "params", "state", "message"),
    [
        (henon, None, XY, r"IndexError.*as p the params \(\)"),
        (henon, [1.4, 0.3], "xyz", "IndexError.*the state as u"),
        (henon, [1.4, 0.3], ("x", "y", "z"), "returns 2 values for the 3.*name each in state"),
        (henon, [1.4, 0.3], (0.1, 0.2), "holds names"),
        (henon, [1.4, 0.3], 2, "must list the names"),
        (henon, [1.4, 0.3], ("x", "x"), "must differ"),
        (henon, [1.4, "a"], XY, r"parameter p\[1\]"),
        (henon, [1.4, [1, 2]], XY, "differ in shape"),
        (henon, [1.4, 0.3], None, "give state="),
        (lambda t, u, p: u, [1], XY, r"the rule is f\(u\) or f\(u, p\)"),
        (lambda u, a=0.5, b=1: a * u, {"B": 1}, XY, "params has B"),
        (lambda u, a: a * u[0], None, XY, r"no values.*as a the params \(\)"),
        (lambda u, p: p.a * u, {"a": 1}, XY, r"read one as p\[0\]"),
        (lambda u: u, {"k": 1}, XY, r"takes \(u\), and params has k"),
    ],
)
def test_a_mismatch_names_its_cause(rule, params, state, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qp.Map(rule, params, state=state)


def test_scans_of_an_array_s_entries(tmp_path):
    values, system = np.array([1.0, 1.25]), qp.Map(henon, [1.4, 0.25], state=XY)
    named = qp.Map(henon, {"a": 1.4, "b": 0.25}, state=XY)
    true = qp.lyapunov(named, (0, 0), 200, params={"a": values})
    for params in ({"p[0]": values}, {"p": np.array([[1, 0.25], [1.25, 0.25]])}):
        found = qp.lyapunov(system, (0, 0), 200, params=params)
        assert same(found, true) and found.axes[0].name == "p[0]"
    lone = qp.lyapunov(system, (0, 0), 200, params={"p": [1.25, 0.25]}, store=tmp_path)
    assert lone.exponents == tuple(true.exponents[1])
    for params, message in (
        ({"p": [1, 2, 3]}, r"must end in those axes.*'p\[0\]'"),
        ({"p": [values, 0.3]}, r"To vary one entry.*'p\[0\]'"),
        ({"p": [1, 2], "p[0]": 1}, "twice"),
    ):
        with pytest.raises(ValueError, match=message):
            qp.lyapunov(system, (0, 0), 200, params=params)


def test_observables_and_sections_take_the_vector_or_the_coordinates():
    system = qp.Map(henon, [0.2, 0.3], state=XY)
    ways = lambda x, y: 0.3 * y, lambda u: 0.3 * u[1], lambda u, p: p[1] * u[1]
    assert len({qp.chaos_test(system, (0, 0), f, n=50).averages[()] for f in ways}) == 1
    flow = qp.Flow(lambda t, y: [y[1], -y[0]], state=XY, conserved=lambda y: y @ y)
    for section in (lambda t, y: y[0], lambda u: u[0], lambda x, y: x):
        assert gap(qp.return_map(flow, section).return_times((0, 1), 1)[0][0], 2 * mp.pi) < 1e-29


def three_body_energy(q1, q2, p1, p2, mu):
    pull = (1 - mu) / np.hypot(q1 + mu, q2) + mu / np.hypot(q1 - 1 + mu, q2)
    return (p1**2 + p2**2) / 2 + p1 * q2 - p2 * q1 - pull


@pytest.mark.parametrize(
    ("energy", "params", "state"),
    [
        (three_body_energy, {"mu": 0.1}, None),
        (lambda u, mu: three_body_energy(*u, mu), {"mu": 0.1}, ("q1", "q2", "p1", "p2")),
        (lambda u, p: three_body_energy(*u, *p), [0.1], ("q1", "q2", "p1", "p2")),
        (lambda q, p: three_body_energy(*q, *p, 0.1), None, ("q1", "q2", "p1", "p2")),
    ],
)
def test_the_three_body_problem_from_its_hamiltonian(energy, params, state):
    section = qp.return_map(qp.Flow.hamiltonian(energy, params, state=state), lambda *u: u[1])
    q1, _, p1, _ = qp.orbit(section, qp.three_body().full_state((-0.15, 0)), 2)[1]
    assert gap((q1, p1), B1_FIRST) < 1e-29


def test_a_forgotten_parameter_is_not_taken_for_the_state():
    with pytest.raises(TypeError, match="the state as y"):
        qp.Flow(lambda y, a: -a * y, state=["x"])


def test_momenta_before_positions_draw_a_warning():
    with pytest.warns(UserWarning, match="positions first"):
        qp.Flow.hamiltonian(lambda p, q: p**2 + q**4)


def test_the_energy_is_checked_unless_it_depends_on_time():
    kepler = qp.Flow.hamiltonian(lambda x, y, u, v: (u * u + v * v) / 2 - 1 / np.hypot(x, y))
    with pytest.warns(UserWarning, match="accuracy was lost"):
        kepler.trajectory((1, 0, 0, 1e-3), 2, 2)
    driven = qp.Flow.hamiltonian(lambda q, p, t: p**2 / 2 - t * q)
    assert gap(driven.trajectory((0, 0), 3, 2, 30)[1], [4.5, 4.5]) < 1e-29


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda q, p, k: k * q * p, "as many momenta"),
        (lambda q, p: (p, q), "one value"),
        (lambda q, p: p**2 + abs(q), "smooth"),
    ],
)
def test_an_invalid_hamiltonian_is_refused(energy, message):
    with pytest.raises(TypeError, match=message):
        qp.Flow.hamiltonian(energy)


# The installed models of pynamicalsys are used unchanged. Each name maps to (coordinates,
# parameters).
PEER_MAPS = {
    "standard_map": (2, [1.5]),
    "unbounded_standard_map": (2, [1.5, 0.1]),
    "standard_nontwist_map": (2, [0.6, 0.4]),
    "extended_standard_nontwist_map": (2, [0.6, 0.4, 0.05, 3]),
    "leonel_map": (2, [0.01, 0.75]),
    "symplectic_map_4D": (4, [0.5, 0.1, 0.01]),
    "henon_map": (2, [1.4, 0.3]),
    "lozi_map": (2, [1.7, 0.5]),
    "logistic_map": (1, [3.8]),
    "rulkov_map": (2, [4.1, -1.2, 0.001]),
}
PEER_FLOWS = {
    "lorenz_system": (3, [10, 28, 2.5]),
    "henon_heiles": (4, []),
    "rossler_system": (3, [0.2, 0.2, 5.7]),
    "rossler_system_4D": (4, [0.25, 3, 0.5, 0.05]),
    "duffing": (2, [0.2, 1, 1, 0.4, 1.1]),
}
START, NAMES = np.array([0.31, 0.22, 0.13, 0.04]), ("a", "b", "c", "d")


def peer_models(kind):
    pytest.importorskip("pynamicalsys")
    return vars(importlib.import_module(f"pynamicalsys.{kind}.models"))


def test_every_model_of_the_peer_is_tested():
    for kind, tested in ("discrete_time", PEER_MAPS), ("continuous_time", PEER_FLOWS):
        rules = {name for name, value in peer_models(kind).items() if hasattr(value, "py_func")}
        assert {x.removesuffix("_backwards") for x in rules if "jacobian" not in x} == set(tested)


@pytest.mark.parametrize("name", PEER_MAPS)
def test_the_peer_s_maps(name):
    models, (size, params) = peer_models("discrete_time"), PEER_MAPS[name]
    for rule in filter(None, (models[name], models.get(f"{name}_backwards"))):
        true, system = [START[:size]], qp.Map(rule, params, state=NAMES[:size])
        for _ in range(4):
            true.append(rule(true[-1], np.array(params, float)))
        for digits in (15, 30, 40):
            assert np.allclose(qp.orbit(system, true[0], 5, digits), true, 0, 1e-11)


@pytest.mark.parametrize("name", PEER_FLOWS)
def test_the_peer_s_flows(name):
    rule, (size, params) = peer_models("continuous_time")[name], PEER_FLOWS[name]
    options = {"args": (np.array(params, float),), "rtol": 1e-13, "atol": 1e-13}
    true = solve_ivp(rule, (0, 1), START[:size], "DOP853", **options).y[:, -1]
    flow = qp.Flow(rule, params or None, state=NAMES[:size])
    for digits in (15, 30, 40):
        assert np.allclose(flow.trajectory(START[:size], 1, 2, digits)[1:], [true], 0, 1e-10)


def test_the_peer_s_hamiltonian_system():
    rule = peer_models("hamiltonian_systems")["henon_heiles_eom"]
    found = qp.Flow(rule, state=[("x", "y"), ("px", "py")]).trajectory(START, 1, 2)[1:]
    true = solve_ivp(
        lambda t, u: np.ravel(rule(u[:2], u[2:])), (0, 1), START, rtol=1e-12, atol=1e-12
    )
    assert np.allclose(found, [true.y[:, -1]], 0, 1e-10)


def test_the_peer_s_exponents():
    rule, peer = peer_models("discrete_time")["lozi_map"], importlib.import_module("pynamicalsys")
    true = peer.DiscreteDynamicalSystem(model="lozi map").lyapunov(START[:2], 10**5, [1.7, 0.5])
    found = qp.lyapunov(qp.Map(rule, [1.7, 0.5], state=XY), START[:2], 10**5)
    assert np.allclose(np.array(found.exponents, float), true, 0, 5e-3)
