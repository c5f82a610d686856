"""Frequency maps of angles and planes, their errors, and their resonances."""

import numpy as np
import pytest
from scipy.special import ellipk
from truth import (
    B1_RHO,
    CIRCLE_MAP_RHO,
    CIRCLE_RHO,
    GOLDEN,
    HENON_RHO,
    circle_map,
    coupled_maps,
    gap,
    henon,
    mp,
    ring,
)

import qplib as qp
from qplib._scans.relations import lowest_orders

TURN = 2 * np.pi
CRITICAL_OMEGA = 0.606661063470112


def matches(found, *truths, within):
    """Return whether one orbit's errors cover the true frequencies and are below `within`.

    The true values have 36 digits.
    """
    pairs = zip(found.values, found.errors, truths, strict=True)
    return all(gap(value, true) - 1e-36 <= error < within for value, error, true in pairs)


@pytest.mark.parametrize(
    ("digits", "n", "within"), [(15, 20_000, 1e-14), (30, 100_000, 1e-29), (36, 60_000, 1e-33)]
)
def test_a_circle_map_at_any_precision(digits, n, within):
    found = qp.frequency_map(circle_map(0.3, -0.5), 0, n, digits=digits, p=1 + (digits > 30))
    assert matches(found, CIRCLE_MAP_RHO, within=within) and found.resonance() == 0


def test_the_tongue_of_zero_has_straight_edges():
    omega, k = np.linspace(-0.2, 0.2, 201)[:, None], np.linspace(0.05, 1, 20)
    params = {"omega": omega, "k": k}
    found = qp.frequency_map(circle_map(), 0.1, 2000, params=params, transient=20_000)
    values, inside = np.asarray(found.values)[..., 0], abs(omega) <= k / TURN
    assert np.array_equal(found.resonance() == 1, inside)
    assert abs(values[inside]).max() < 1e-15 and (np.sign(values) == np.sign(omega))[~inside].all()


def test_the_golden_mean_at_the_critical_line():
    found = qp.frequency_map(circle_map(CRITICAL_OMEGA, 1), 0, 10**6)
    assert matches(found, GOLDEN, within=1e-9) and found.resonance(1000) == 0


def test_locked_orbits_have_the_order_of_their_period():
    omegas = np.linspace(0, 1, 400)
    found = qp.frequency_map(circle_map(k=1), 0, 4000, params={"omega": omegas}, transient=4000)
    x, periods, turns = np.zeros(400), np.zeros(400, int), []
    for step in range(20_021):
        x = x + omegas - np.sin(TURN * x) / TURN
        turns += [x] * (step >= 20_000)
    for q in range(20, 0, -1):
        periods[abs((turns[q] - turns[0] + 0.5) % 1 - 0.5) < 1e-9] = q
    assert np.array_equal(found.resonance(20), periods) and 0.5 < np.mean(periods > 0) < 0.9


def test_a_lift_is_not_reduced():
    omegas = [-1.25, 2.75, "1/3"]
    found = qp.frequency_map(circle_map(k=0), 0.9, 100, params={"omega": omegas}, digits=30)
    assert gap([row[0] for row in found.values], [-1.25, 2.75, mp.mpf(1) / 3]) < 1e-30


@pytest.mark.parametrize("p", [0, 1])
def test_errors_cover_the_rounding_of_a_rigid_rotation(p):
    omega = np.linspace(0.01, 3, 999)
    found = qp.frequency_map(circle_map(k=0), 0, 1024, params={"omega": omega}, p=p)
    assert (abs(np.asarray(found.values)[:, 0] - omega) <= found.errors[:, 0]).all()


def reduced_by_mod(x, y, r):
    x = (x + y) % TURN
    return x, (y + r * np.sin(x)) % TURN


def centred(x, y, r):
    x = x + y - TURN * np.floor((x + y) / TURN)
    return x, (y + r * np.sin(x) + np.pi) % TURN - np.pi


@pytest.mark.parametrize("rule", [None, reduced_by_mod, centred])
def test_an_angle_that_librates_across_its_edge_and_drives_another(rule):
    """Fig. 3's circle runs clockwise about (π, 0), and so crosses y = 0."""
    system = qp.Map(rule, {"r": 1}, [TURN] * 2) if rule else qp.standard_map(1)
    found = qp.frequency_map(system, (np.pi, 1.5), 20_000, ["x", "y", ("x", "y")])
    assert matches(found, 0, 0, 1 - CIRCLE_RHO, within=1e-11)
    above = qp.frequency_map(system, (np.pi, TURN - 1.5), 20_000, transient=77)
    assert matches(above, 1, 0, within=1e-11)
    circle = qp.frequency_map(system, (0, 2.5), 20_000, "x", params={"r": [0.5]})
    true = qp.rotation_number(qp.orbit(qp.standard_map(0.5), (0, 2.5), 5000)).value
    assert gap(circle.values[0, 0], true) <= circle.errors[0, 0] < 1e-12


def test_the_lift_is_found_when_a_parameters_own_value_is_at_its_edge():
    def rule(x, y, a):
        return reduced_by_mod(x, y, np.sqrt(a - 1))

    system = qp.Map(rule, {"a": 1}, [TURN] * 2)
    assert (
        abs(qp.frequency_map(system, (np.pi, 1.5), 20_000, params={"a": [2]}).values[0, 0]) < 1e-11
    )


def test_angles_that_drive_each_other():
    pair = qp.Map(lambda x, y: (y, 2 * y - x + 0.5 * np.sin(y)), periods=[TURN] * 2)
    true = qp.frequency_map(qp.standard_map(0.5), (0, 2.5), 20_000).values[0]
    assert matches(qp.frequency_map(pair, (0, 2.5), 5000), true, true, within=1e-7)


def test_a_modulo_that_belongs_to_the_rule_is_kept():
    """The second angle advances by the mean of a sawtooth."""

    def rule(t, x):
        return t + (np.sqrt(qp.exact(5)) - 1) / 2, x + 0.4 * (t % 1)

    found = qp.frequency_map(qp.Map(rule, periods=(1, 1)), (0.1, 0), 20_000)
    assert matches(found, GOLDEN, 0.2, within=1e-2)


def test_a_mod_that_the_rest_of_the_rule_reads():
    def rule(t, x):
        t = (t + (np.sqrt(qp.exact(5)) - 1) / 2) % 1
        return t, x + 0.4 * t

    found = qp.frequency_map(qp.Map(rule, periods=(1, 1)), (0.1, 0), 20_000)
    assert matches(found, GOLDEN, 0.2, within=1e-2)


def test_a_period_that_the_rule_does_not_have():
    with pytest.raises(ValueError, match="with %, but not by its period"):
        qp.frequency_map(qp.Map(lambda x: (x + 2) % 6.283185307, periods=TURN), 0.1, 100)
    with pytest.warns(UserWarning, match="does not repeat when x grows by its period, 1,"):
        qp.frequency_map(qp.Map(lambda x: x + 2.1 - np.sin(x) / 2, periods=1), 0.1, 100)


@pytest.mark.parametrize("digits", [15, 30])
def test_rounding_about_zero_is_no_motion(digits):
    driven = qp.stroboscopic_map(qp.Flow(lambda x, v, t: (v, np.cos(t) - x - v / 5)), TURN)
    starts = np.random.default_rng(1).normal(size=(5, 2))
    found = qp.frequency_map(driven, starts, 100, [("x", "v")], digits, transient=200)
    assert np.isnan(found.values).all() and not found.resonance().any()


def test_two_winding_angles_get_one_frequency_each_in_order():
    start, params = (0, 2.3, 0, 1.0), {"a": 0.1, "b": 0.1}
    found = qp.frequency_map(coupled_maps(), start, 20_000, ["x1", "x2"], params=params)
    x1, y1, x2, y2 = start
    for _ in range(100_000):
        both = 0.02 * np.sin(x1 + x2)
        y1, y2 = y1 + 0.1 * np.sin(x1) + both, y2 + 0.1 * np.sin(x2) + both
        x1, x2 = x1 + y1, x2 + y2
    assert gap(list(found.values), [x1 / TURN / 1e5, x2 / TURN / 1e5]) < 1e-6
    assert found.names == ("x1", "x2") and found.zeros > 12 and found.resonance() == 0


def test_a_plane_turns_counterclockwise_whatever_its_units():
    found = qp.frequency_map(henon(), (0.4, 0), 3000, [("x", "y"), ("y", "x")])
    assert matches(found, HENON_RHO, 1 - HENON_RHO, within=1e-11)

    def stretched(x, y):
        s, bent = np.sqrt(1 - qp.exact(0.24) ** 2), 1e9 * y - x**2
        return 0.24 * x - s * bent, (s * x + 0.24 * bent) / 1e9

    found = qp.frequency_map(qp.Map(stretched), (0.4, 0), 3000, [("x", "y")])
    assert matches(found, HENON_RHO, within=1e-11)


def test_islands_a_fixed_point_and_an_escape():
    found = qp.frequency_map(henon(), [(0.5, 0), (0, 0), (2, 2), (0.4, 0)], 5000, [("x", "y")])
    assert found.resonance().tolist() == [5, 0, 0, 0]
    assert found.escaped.tolist() == [False, False, True, False]
    assert np.isnan(found.values).ravel().tolist() == [False, True, True, False]


def test_chaos_has_few_zeros_and_no_resonance():
    starts = np.random.default_rng(0).uniform(0, 0.3, (300, 2))
    found = qp.frequency_map(qp.standard_map(2), starts, 2000, "x")
    free = found.zeros < 6  # the other orbits stick to the main island and share its frequency
    assert free.mean() > 0.99 and not found.resonance()[free].any()


def test_the_halves_of_a_chaotic_plane_do_not_agree():
    beam = qp.grid([(0.1, 0.5), (0, 0), (0.2, 0.5), (0, 0)], [70, 1, 70, 1])
    found = qp.frequency_map(ring(), beam, 4000, [("px", "x")])
    chaotic = np.asarray(qp.lyapunov(ring(), beam, 4000, 15).exponents)[..., 0] > 0.01
    assert chaotic.sum() > 500 and np.nanmax(found.zeros[chaotic]) < 8


def test_maps_made_from_flows():
    found = qp.frequency_map(qp.three_body(), [(-0.15, 0), (0.4, 0)], 1500, [("q1", "p1")])
    assert gap(found.values[0, 0], B1_RHO) <= found.errors[0, 0] < 1e-12 and found.escaped[1]

    pendulum = qp.Flow(lambda x, v, g: (v, -g * np.sin(x)), {"g": 1}, (TURN, None))
    g = np.array([0.5, 1, 4, np.nan])
    found = qp.frequency_map(qp.stroboscopic_map(pendulum, 5), (0, 3), 2000, params={"g": g})
    true = [*(5 * 3 / (4 * ellipk(4 * g[:2] / 9))), 0]  # two rotations and a libration
    assert (abs(np.asarray(found.values)[:3, 0] - true) <= found.errors[:3, 0]).all()
    assert found.errors[:3].max() < 1e-5 and found.escaped.tolist() == [False] * 3 + [True]


def test_the_period_of_a_drive_varies_with_its_parameter():
    flow = qp.Flow(lambda x, t, w: 1 + np.cos(w * t), {"w": 1}, 1)
    sampled = qp.stroboscopic_map(flow, 2 * qp.pi / flow.params["w"])
    found = qp.frequency_map(sampled, 0, 40, params={"w": [1, 3, 0, -1]})
    assert np.allclose(np.asarray(found.values)[:2, 0], [TURN, TURN / 3], 0, 1e-13)
    assert found.escaped.tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("system", "ranges", "of", "params"),
    [
        (circle_map(), [(0, 1)], "x", {"omega": (0, 1), "k": (0, 1)}),
        (coupled_maps(), [(0, TURN), (2, 4)] * 2, "x1", {"b": (0, 0.4), "c": (0, 0.003)}),
        (ring(), [(0.1, 0.25), (0, 0), (0, 0.2), (0, 0)], ("x", "px"), {"qx": (0.16, 0.19)}),
    ],
)
def test_errors_cover_the_truth_on_regular_orbits(system, ranges, of, params):
    rng = np.random.default_rng(21)
    starts = rng.uniform(*np.transpose(ranges), (500, len(ranges)))
    params = {name: rng.uniform(*ends, 500) for name, ends in params.items()}
    long, short = (qp.frequency_map(system, starts, n, [of], params=params) for n in (40_000, 500))
    regular = long.zeros > 10
    misses = abs(np.subtract(long.values, short.values)) > short.errors
    assert regular.sum() > 300 and misses[regular].mean() <= 0.01


def test_the_lowest_relation_against_brute_force():
    rng = np.random.default_rng(2)
    values, ks = rng.random((60, 3)), rng.integers(-3, 4, (60, 3))
    values[:40, 2] = (2 - (ks[:40, :2] * values[:40, :2]).sum(axis=1)) / np.fmax(abs(ks[:40, 2]), 1)
    every = np.reshape(np.mgrid[-9:10, -9:10, -9:10], (3, -1))
    order = abs(every).sum(axis=0)
    fits = (abs((values @ every + 0.5) % 1 - 0.5) < 1e-12) & (order > 0) & (order <= 9)
    expected = [order[row].min() if row.any() else 0 for row in fits]
    assert lowest_orders(values, np.full((60, 3), 1e-14), 9).tolist() == expected
    assert all(expected[:40]) and not any(expected[40:])


@pytest.mark.parametrize(
    ("system", "of", "message"),
    [
        (henon(), None, r"nothing to measure.*of=\[\('x', 'y'\)\]"),
        (henon(), ("x", "y"), r"x is not an angle.*of=\[\('x', 'y'\)\]"),
        (henon(), [("x", "z")], "no coordinate 'z'; write one of x, y"),
        (henon(), [("x", "x")], "two different"),
        (qp.standard_map(1), [], "nothing to measure"),
        (qp.standard_map(1), [0], "no coordinate 0"),
        (qp.Map(lambda x, y: (2 * x + y, x + y), periods=(1, 1)), None, "no rotation number"),
        (
            qp.Map(lambda x, y: (np.arctan2(np.sin(x + y), np.cos(x + y)), y), None, (TURN, None)),
            None,
            r"x \+ advance",
        ),
    ],
)
def test_what_cannot_be_measured(system, of, message):
    with pytest.raises(ValueError, match=message):
        qp.frequency_map(system, (0.1, 0.2), 100, of)
