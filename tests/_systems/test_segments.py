"""Orbits of a flow that are integrated together in SIMD lanes must not affect each other."""

import _thread
import threading

import numpy as np
import pytest
from truth import gap, henon_heiles, mp, same

import qplib as qp
from qplib._engine.taylor import kernel

COMPILED = pytest.mark.parametrize("digits", [15, 30])
DRIVEN = qp.Flow(
    lambda x, v, t, a, w: (v, -np.sin(x) - np.tanh(5 * v) / 200 + a * np.cos(w * t) ** 9),
    {"a": 0.5, "w": 1.3},
    periods=(2 * qp.pi, None),
)
SYSTEMS_AND_RANGES = {
    "a section": (henon_heiles(), [(-0.5, 0.7), (-0.55, 0.55)]),
    "close passes": (qp.three_body(), [(-0.8, 0.5), (-2, 2)]),
    "an angle's section": (
        qp.return_map(DRIVEN, lambda x, v: x - 1, max_steps=1000),
        [(0, 6), (1, 4)],
    ),
    "a fixed time": (qp.stroboscopic_map(DRIVEN, 2), [(0, 6), (-3, 3)]),
}


@pytest.fixture
def steps(monkeypatch):
    """A list that gains one entry for each Taylor step that the lanes take together."""
    taken, real = [], kernel.integrate_compiled

    def one_at_a_time(like, plan, work, memory, _):
        taken.append(1)
        return real(like, plan, work, memory, 1)

    monkeypatch.setattr(kernel, "integrate_compiled", one_at_a_time)
    return taken


@COMPILED
@pytest.mark.parametrize("name", SYSTEMS_AND_RANGES)
def test_bits_depend_on_neither_lane_nor_neighbours(name, digits):
    system, box = SYSTEMS_AND_RANGES[name]
    rng = np.random.default_rng(digits)
    starts = rng.uniform(*np.transpose(box), size=(50, 2))

    def measure(places):
        test = qp.chaos_test(system, starts[places], n=12, digits=digits)
        return test.averages._values.tobytes(), test.averages._values

    whole, order = measure(np.arange(50))[1], rng.permutation(50)
    assert np.isfinite(whole.view(float)).all(axis=1).sum() > 5
    for places in (order, order[:7], *order[:6, None]):
        assert measure(places)[0] == whole[places].tobytes()


@COMPILED
def test_exponents_of_a_scan_are_those_of_each_start(digits):
    system, starts = henon_heiles(), qp.grid([(-0.2, 0.4), (-0.2, 0.2)], 5)
    scan = qp.lyapunov(system, starts, 40, digits)
    for cell in [(0, 0), (2, 3), (4, 4)]:
        assert qp.lyapunov(system, starts[cell], 40, digits).exponents == tuple(
            scan.exponents[cell]
        )


def test_orbits_with_different_intervals_share_a_scan():
    flow = qp.Flow(lambda x, y, a, b: (-b * x + y, -a * y), {"a": 1, "b": 1})
    a, b = np.array([0.002, 300, 0.5, 40, 300, 0.003]), np.array([0.001, 1, 0.1, 1, 2, 0.001])
    scan = qp.lyapunov(flow, (1, 1), 2000, 15, params={"a": a, "b": b})
    assert (abs(np.asarray(scan.exponents) + np.stack([b, a], axis=1)) <= scan.errors).all()
    assert len(set(scan.step)) > 3 and (scan.errors[1:5] < 1e-6).all()
    for i in range(len(a)):
        alone = qp.lyapunov(flow, (1, 1), 2000, 15, params={"a": a[i : i + 1], "b": b[i : i + 1]})
        assert alone.exponents[0][1] == scan.exponents[i][1]


@COMPILED
def test_pausing_the_integrator_changes_nothing(digits, steps, monkeypatch):
    system, box = SYSTEMS_AND_RANGES["close passes"]
    paused = qp.chaos_test(system, qp.grid(box, 5), n=5, digits=digits)
    monkeypatch.undo()
    assert len(steps) > 100 and same(
        paused, qp.chaos_test(system, qp.grid(box, 5), n=5, digits=digits)
    )


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_each_lane_has_its_own_parameters_and_period(digits):
    """The spring x″ = −k·x + cos(wt), sampled three times at the drive's period."""
    flow = qp.Flow(lambda x, v, t, k, w: (v, -k * x + np.cos(w * t)), {"k": 2, "w": 3})
    system = qp.stroboscopic_map(flow, 2 * qp.pi / flow.params["w"])
    ks, ws = [0.5, 2], [[3], [5], [0], [-1]]
    test = qp.chaos_test(
        system,
        (1, 0),
        lambda x, v: x,
        n=2,
        p=0,
        digits=digits,
        transient=2,
        params={"k": ks, "w": ws},
    )
    assert test.escaped.tolist() == [[False] * 2] * 2 + [[True] * 2] * 2
    for i, j in np.ndindex(2, 2):
        k, w = mp.mpf(ks[j]), mp.mpf(ws[i][0])
        forced = 1 / (k - w * w)
        xs = [forced + (1 - forced) * mp.cos(mp.sqrt(k) * n * 2 * mp.pi / w) for n in (2, 3)]
        assert gap(test.averages[i, j], sum(xs) / 2) < 10.0 ** (1 - digits)


@COMPILED
def test_a_varying_exponent_meets_zero_and_negative_bases(digits):
    """At energy 1, the oscillation x″ = −xⁿ has the mean square velocity (2n + 2)/(n + 3)."""
    flow = qp.Flow(lambda x, v, n: (v, -(x**n)), {"n": 1})
    powers = np.array([3, 1, 5, 1.5, 3, np.nan])
    test = qp.chaos_test(
        qp.stroboscopic_map(flow, 0.7),
        (0, np.sqrt(2)),
        lambda x, v: v * v,
        n=3000,
        digits=digits,
        params={"n": powers},
    )
    true = np.where(powers % 1 == 0, (2 * powers + 2) / (powers + 3), np.nan)
    assert np.allclose(np.asarray(test.averages), true, rtol=0, atol=1e-7, equal_nan=True)


@COMPILED
def test_each_failure_marks_one_cell_and_delays_no_other(digits, steps, monkeypatch):
    def kepler(x, y, u, v):
        return u, v, -x / np.hypot(x, y) ** 3, -y / np.hypot(x, y) ** 3

    def lift(x, u, v):
        return x, 0, u, np.sqrt(v)

    monkeypatch.setenv("QPLIB_THREADS", "1")
    section = qp.return_map(qp.Flow(kepler), lambda x, y, u, v: y, lift=lift, max_steps=500)
    good = np.array([(1, u, 1) for u in np.linspace(0, 0.3, 29)])
    alone, cost = qp.chaos_test(section, good, n=20, digits=digits), len(steps)
    falls_in, has_no_state, flies_off = (1, 0, 0), (1, 0, -1), (1, 0, 9)
    starts = np.insert(good, [0, 5, 29], [falls_in, has_no_state, flies_off], axis=0)
    steps.clear()
    test = qp.chaos_test(section, starts, n=20, digits=digits)
    assert np.flatnonzero(test.escaped).tolist() == [0, 6, 31]
    assert np.array_equal(test.zeros[~test.escaped], alone.zeros)
    assert len(steps) < cost + 500


def test_lanes_are_refilled(steps, monkeypatch):
    """Springs whose speeds differ a hundredfold keep nearly all lanes busy."""
    monkeypatch.setenv("QPLIB_THREADS", "1")
    system = qp.stroboscopic_map(qp.Flow(lambda x, v, w: (w * v, -w * x), {"w": 1}), 1)

    def cost(speeds):
        steps.clear()
        qp.chaos_test(system, (1, 0), n=20, digits=15, params={"w": speeds})
        return len(steps)

    assert cost(np.tile([1, 1, 100, 1], 16)) < 0.4 * cost(np.full(64, 100))


@pytest.mark.parametrize("call", ["orbit", "scan"])
def test_ctrl_c_interrupts_one_endless_step(call):
    """The step would take years, so the test can end only if the step is interrupted."""
    spring = qp.Flow(lambda x, v: (v, -x))
    endless = qp.return_map(spring, lambda x, v: x - 2, max_steps=10**15)
    qp.orbit(qp.stroboscopic_map(spring, 1), (0, 1), 2)
    threads = set(threading.enumerate())
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        qp.orbit(endless, (0, 1), 2) if call == "orbit" else qp.chaos_test(endless, (0, 1))
    for thread in set(threading.enumerate()) - threads:
        if not thread.daemon:
            thread.join(60)
            assert not thread.is_alive()


@COMPILED
def test_the_error_holds_where_a_return_contracts_to_rounding(digits):
    """The circle r = 1 attracts as exp(−2at), and a turn takes 2π."""

    def rule(x, y, a):
        pull = a * (1 - x * x - y * y)
        return pull * x - y, pull * y + x

    section, a = qp.return_map(qp.Flow(rule, {"a": 1}), lambda x, y: y), np.arange(1, 40) / 4
    found = qp.lyapunov(section, (1, 0), 50, digits, params={"a": a})
    misses = abs(np.asarray(found.exponents)[:, 0] + 4 * np.pi * a)
    assert (misses <= found.errors[:, 0] + 1e-13).all() and found.errors[0, 0] < 1e-12
