"""Lyapunov exponents of maps and flows, compared with exact and published values."""

import numpy as np
import pytest
from truth import coupled_maps, gap, mp

import qplib as qp


@pytest.mark.parametrize(("digits", "within"), [(15, 1e-14), (30, 1e-28), (40, 1e-38)])
def test_the_cat_map(digits, within):
    cat = qp.Map(lambda x, y: (2 * x + y, x + y), periods=(1, 1))
    result, true = qp.lyapunov(cat, (0.1, 0.2), 2000, digits), mp.log((3 + mp.sqrt(5)) / 2)
    assert gap(result.exponents, [true, -true]) < min(*result.errors, within)


@pytest.mark.parametrize(
    ("system", "start", "n"),
    [
        (qp.standard_map(1.4), (0.1, 0.1), 5000),
        (coupled_maps(), (0.1, 0.1, 0.2, 0.3), 5000),
        (qp.three_body(), (-0.15, 0), 50),
    ],
)
def test_symplectic_exponents_sum_to_zero(system, start, n):
    exponents = qp.lyapunov(system, start, n).exponents
    assert len(exponents) == len(start) and list(exponents) == sorted(exponents, reverse=True)
    assert abs(mp.fsum(exponents)) < 1e-27


def test_weights_help_on_a_regular_orbit():
    ratios = []
    for n in (1000, 30_000, 1_000_000):
        plain, weighted = (
            qp.lyapunov(qp.standard_map(0.5), (np.pi, 1.2), n, 15, p=p) for p in (0, 1)
        )
        assert all(abs(r.exponents[0]) <= r.errors[0] for r in (plain, weighted))
        ratios.append(weighted.exponents[0] / plain.exponents[0])
    assert ratios[2] < ratios[1] < ratios[0] < 1


def test_lorenz():
    flow = qp.Flow(lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3))
    result = qp.lyapunov(flow, (1, 1, 20), 1000)
    published = (0.9056, 0, -14.5723)
    assert all(
        abs(e - true) < e.error < 0.1 for e, true in zip(result.exponents, published, strict=True)
    )
    assert gap(mp.fsum(result.exponents), mp.mpf(-41) / 3) < 1e-20


def test_a_limit_cycle_per_return():
    """In polar coordinates r' = r(1 − r²)/10, so each turn shrinks by exp(−2π/5)."""

    def cycle(x, y):
        return x * (1 - x * x - y * y) / 10 - y, y * (1 - x * x - y * y) / 10 + x

    (exponent,) = qp.lyapunov(qp.return_map(qp.Flow(cycle), lambda x, y: y), (1, 0), 1500).exponents
    assert gap(exponent, -2 * mp.pi / 5) < 1e-28


def test_failures():
    with pytest.raises(ValueError, match="escaped"):
        qp.lyapunov(qp.Map(lambda x: x * x), 2, 100)
    with pytest.raises(ValueError, match="minus infinity"):
        qp.lyapunov(qp.Map(lambda x: x * x), 0, 100)
    with pytest.raises(ValueError, match="blow"):
        qp.lyapunov(qp.Flow(lambda x: x * x * 1e-9), 1, 1e11, 15)
    with pytest.raises(ValueError, match="no real momentum"):
        qp.lyapunov(qp.three_body(), (0.4, 0), 100)


def attractor():
    return qp.Map(lambda x, y, a: (1 - a * x * x + y, 0.3 * x), {"a": 1.4})


def lorenz(speed=1):
    def rule(x, y, z, r):
        return speed * 10 * (y - x), speed * (x * (r - z) - y), speed * (x * y - 8 * z / 3)

    return qp.Flow(rule, {"r": 28})


def within_errors(result, truths, max_error):
    triples = zip(result.exponents, result.errors, truths, strict=True)
    return all(gap(found, true) <= error < max_error for found, error, true in triples)


def test_sprotts_table():
    henon = qp.lyapunov(attractor(), (0.1, 0.1), 10**6, 15)
    assert within_errors(henon, (0.41922, -1.62319), 0.01)
    flow = qp.Flow(lambda x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)))
    rossler = qp.lyapunov(flow, (1, 1, 0), 5000, 15, transient=100)
    assert within_errors(rossler, (0.0714, 0, -5.3943), 0.06)


def test_an_orbit_has_the_same_exponents_alone_and_in_a_scan():
    starts = np.array([(0.1, 0.1), (0, 0.9), (-0.3, 0.2)])
    scan = qp.lyapunov(attractor(), starts, 1000, 15)
    assert scan.escaped.tolist() == [False, True, False] and np.isnan(scan.errors[1]).all()
    for i in (0, 2):
        alone = qp.lyapunov(attractor(), start=starts[i : i + 1], n=1000, digits=15)
        assert alone.exponents == tuple(scan.exponents[i]) and alone.errors == tuple(scan.errors[i])
    for n in (9, 1000):
        with pytest.raises(ValueError, match="it escaped"):
            qp.lyapunov(attractor(), (0, 0.9), n + 1, 15)


def test_errors_cover_the_truth_over_a_scan():
    """The skew tent map's exponent is the entropy of its two branches."""

    def rule(x, a):
        return (x / a + (1 - x) / (1 - a) - abs(x / a - (1 - x) / (1 - a))) / 2

    a = np.linspace(0.1, 0.4, 500)
    scan = qp.lyapunov(qp.Map(rule, {"a": 0.3}), 0.0123, 5000, params={"a": a})
    true = -a * np.log(a) - (1 - a) * np.log(1 - a)
    assert np.mean(abs(np.asarray(scan.exponents)[:, 0] - true) <= scan.errors[:, 0]) >= 0.99


def test_the_logistic_map_from_its_critical_point():
    system = qp.Map(lambda x, r: r * x * (1 - x), {"r": 3})
    scan = qp.lyapunov(system, 0.5, 2000, 15, params={"r": [2, 2.5, 3.2, 4.1]})
    cycle = np.log(abs(4 + 2 * 3.2 - 3.2**2)) / 2
    assert np.allclose(scan.exponents[:3, 0], [-np.inf, np.log(0.5), cycle], 0, 1e-13)
    assert scan.escaped.tolist() == [False, False, False, True]


@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize("r", [3.0, 3.5])
def test_the_exponent_of_a_drive_is_zero_with_a_small_error(r, digits):
    def rule(t, x):
        return t + (np.sqrt(qp.exact(5)) - 1) / 2, r * (1 + 0.05 * np.cos(2 * np.pi * t)) * x * (
            1 - x
        )

    result = qp.lyapunov(qp.Map(rule, periods=(1, None)), (0, 0.5), 5000, digits)
    drive = min(result.exponents, key=abs)
    assert abs(drive) <= drive.error < 1e-9


@pytest.mark.parametrize("digits", [15, 30])
def test_stiff_flows(digits):
    stiff = qp.Flow(lambda x, y: (-50.5 * x + 49.5 * y, 49.5 * x - 50.5 * y))
    assert within_errors(qp.lyapunov(stiff, (1, 0), 100, digits), (-1, -100), 1e-9)
    contracting = qp.Flow(lambda x: 1000 * (1 - x))
    assert within_errors(qp.lyapunov(contracting, 0, 300, digits), (-1000,), 1e-6)


@pytest.mark.parametrize("speed", [10, 10**6, qp.exact("1e-6")])
def test_the_unit_of_time_does_not_matter(speed):
    result = qp.lyapunov(lorenz(speed), (1, 1, 20), 1000 / speed, 15)
    truths = [float(speed) * value for value in (0.9056, 0, -14.5723)]
    assert within_errors(result, truths, 0.15 * speed) and 0.02 < result.step * float(speed) < 1


def test_a_flow_over_its_parameters_and_with_a_given_step():
    scan = qp.lyapunov(
        lorenz(), (1, 1, 1), 100, 15, params={"r": [0.5, 0.8]}, step=0.25, transient=50
    )
    for r, found, errors in zip((0.5, 0.8), np.asarray(scan.exponents), scan.errors, strict=True):
        true = sorted([-8 / 3, *np.roots([1, 11, 10 * (1 - r)])], reverse=True)
        assert (abs(found - true) <= errors).all() and errors.max() < 1e-6
    assert scan.step.tolist() == [0.25, 0.25]
    long = qp.lyapunov(lorenz(), (1, 1, 20), 100, 15, step=5)
    assert abs(long.exponents[2] + 14.5723) <= long.errors[2]


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (attractor(), {"n": 100, "step": 1}, "a map needs none"),
        (attractor(), {}, r"lyapunov\(system, starts, n\)"),
        (attractor(), {"n": 100, "transient": -1}, "transient must be"),
        (lorenz(), {"n": 10, "step": 2}, "8 times step"),
        (lorenz(), {"n": 10, "step": 0}, "step must be a positive time"),
        (lorenz(), {"n": -10}, "n must be a positive time"),
    ],
)
def test_bad_input(system, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qp.lyapunov(system, (0.1,) * len(system.names), **options)
