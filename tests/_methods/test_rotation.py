"""Rotation numbers, from `rotation_number` and from `continuation`."""

import numpy as np
import pytest
from curves import random_curve
from truth import CIRCLE_MAP_RHO, GOLDEN, HENON_INNER, HENON_RHO, gap, henon, mp, tone

import qplib as qp

NEAR_031 = [0.31, 0.31 + 2**0.5 / 1000, 0.31 + 2**0.5 * 1e-7]


def holds(rotation, true, within, field="value"):
    """Return whether the true value is within both the reported error and `within`."""
    miss = gap(getattr(rotation, field), true)
    return miss <= rotation.error and miss < within


@pytest.mark.parametrize(
    ("curve", "center", "n"), [(qp.fish, 7 + 4j, 20_000), (qp.flower, (0.5, 1.5), 200_000)]
)
def test_the_papers_method_with_its_centres(curve, center, n):
    result = qp.continuation(curve(n), center)
    assert holds(result, GOLDEN, 1e-30) and result.winding == 1
    assert round(np.ptp(np.asarray(result.lift)), 3) == (0.871 if curve is qp.fish else 1.171)
    assert np.allclose(np.sin(np.pi * (np.asarray(result.lift)[:, 0] - result.steps)), 0)


def test_continuation_chooses_its_own_centre_and_bridges_gaps():
    assert holds(qp.continuation(qp.flower(20_000)), GOLDEN, 1e-15)
    rho = 0.2 + 1 / 4990  # in clusters of four or five, which nearest neighbours do not join
    z = np.exp(2j * np.pi * (0.37 + 1e-7) * np.arange(3000))
    assert holds(qp.continuation(z, 0j), 0.37 + 1e-7, 1e-14)
    assert holds(qp.continuation(np.exp(2j * np.pi * rho * np.arange(5000)), 0.3j), rho, 1e-4)


@pytest.mark.parametrize(("turns", "center"), [(25.3, None), (25.3, 0j), (3.3, 0j), (1.6, 0j)])
def test_continuation_uses_the_whole_of_a_slow_orbit(turns, center):
    rho = turns / 200_000
    z = np.exp(2j * np.pi * rho * np.arange(200_000))
    result = qp.continuation(z + 0.2 * z**2, center)
    assert holds(result, rho, rho / 10) and result.winding == (1 if turns > 2 else None)
    assert sorted(result.edges[:, 1]) == list(range(1, len(result.steps)))


@pytest.mark.parametrize("curve", [qp.fish, qp.flower])
def test_thirty_digits_from_a_thousand_points(curve):
    rotation = qp.rotation_number(curve(1000))
    assert rotation.kind == "circle" and holds(rotation, GOLDEN, 1e-30)
    assert str(rotation.value) == mp.nstr(GOLDEN, 30)
    assert holds(qp.rotation_number(curve(1000, 40)), GOLDEN, 1e-40)


def test_every_form_of_points():
    points = qp.flower(500)
    table = np.asarray(points)
    extra = np.column_stack([table, table[:, 0] * table[:, 1]])
    for form in (table, table.tolist(), table @ [1, 1j], list(table @ [1, 1j]), extra):
        assert holds(qp.rotation_number(form), GOLDEN, 1e-15)
    for form in (list(points), [mp.mpc(*point) for point in points]):
        assert holds(qp.rotation_number(form), GOLDEN, 1e-28)
    assert holds(qp.rotation_number(table * [1, -1]), 1 - GOLDEN, 1e-15)
    assert holds(qp.rotation_number(table.astype(np.float32)), GOLDEN, 1e-9)
    assert holds(qp.rotation_number([x for x, _ in points]), 1 - GOLDEN, 1e-28)


@pytest.mark.parametrize("q", NEAR_031)
def test_series_that_other_tools_get_wrong(q):
    assert holds(qp.rotation_number(5 + 0.01 * tone(q, 500)), q, 1e-10)
    assert holds(qp.rotation_number(np.round(80 + 30 * tone(q, 500))), q, 1e-5)
    fast = qp.rotation_number(np.exp(2j * np.pi * (1 - q) * np.arange(500)))
    assert holds(fast, 1 - q, 1e-14) and holds(fast, q, 1e-14, "folded")


@pytest.mark.parametrize("series", [tone(0.002, 256), tone(0.31, 12), [1.0, 2.0]])
def test_too_short(series):
    with pytest.raises(ValueError, match="too short"):
        qp.rotation_number(series)


def test_no_motion_and_locking():
    still = qp.rotation_number(np.full(50, 3.7))
    assert (still.kind, still.value, still.period) == ("periodic", 0, 1)
    locked = qp.Map(lambda x: x + 0.35 + 0.95 / (2 * np.pi) * np.sin(2 * np.pi * x), periods=1)
    with pytest.warns(UserWarning, match="transient"):
        rotation = qp.rotation_number(qp.orbit(locked, 0, 3000))
    assert rotation.period == 3 and holds(rotation, mp.mpf(1) / 3, 1e-30)


@pytest.mark.parametrize("q", [0.28, 0.28 + 2**0.5 / 100])
@pytest.mark.parametrize("seed", range(3))
def test_a_dying_signal(q, seed):
    noise = np.random.default_rng(seed).normal(0, 1e-3, 1000)
    with pytest.warns(UserWarning, match="decays"):
        rotation = qp.rotation_number(
            tone(q, 1000) * np.exp(-((np.arange(1000) / 50) ** 2)) + noise
        )
    assert holds(rotation, q, 1e-4) and rotation.error < 1e-3


@pytest.mark.parametrize(
    ("center", "message"), [(5 + 5j, "winds 0"), (0j, "winds 6"), ((1.75, 0), "on the curve")]
)
def test_a_bad_centre(center, message):
    with pytest.raises(ValueError, match=message):
        qp.rotation_number(qp.flower(1000), center)


def test_continuation_warns_of_a_multiple():
    with pytest.warns(UserWarning, match="winds 6 times"):
        assert holds(qp.continuation(qp.flower(5000), (0, 0)), 6 * GOLDEN % 1, 1e-8)


def test_points_on_a_line_give_the_folded_value():
    with pytest.warns(UserWarning, match="on a line"):
        rotation = qp.rotation_number(np.outer(tone(float(GOLDEN), 500), [1, 2]))
    assert holds(rotation, 1 - GOLDEN, 1e-14) and not rotation.oriented


@pytest.mark.parametrize(("r", "start"), [(2.004, 0.4), (2.003, 0.44), (2.008, 0.39)])
def test_a_spiral_onto_a_circle_keeps_its_sense(r, start):
    """The delayed logistic map turns counterclockwise, by nearly 1/6, about its fixed point."""
    points = qp.orbit(qp.Map(lambda x, y: (r * x * (1 - y), x)), (start, start), 2000, 15)
    found = qp.rotation_number(points)
    assert found.oriented and abs(found.value - 1 / 6) < 1e-3


@pytest.mark.parametrize("degrees", [60, 150, 178, 200, 400])
def test_the_sense_of_a_wide_libration(degrees):
    z = np.exp(2j * np.pi * float(GOLDEN) * np.arange(2000))
    points = np.column_stack([degrees * z.real % 360, z.imag])
    assert holds(qp.rotation_number(points, periods=(360, None)), GOLDEN, 1e-13)


@pytest.mark.filterwarnings("ignore:the points lie on", "ignore:the signal")
def test_unresolved_harmonics_do_not_give_a_false_sense():
    """Near ρ = 2/3, harmonics 1 and −2 share a line, which turns the way of neither for certain."""
    for seed in range(20):
        rng, k = np.random.default_rng(seed), np.arange(-5, 6)
        sizes, rho = rng.normal(size=(11, 2)) @ [1, 1j] * 0.6 ** abs(k), 2 / 3 - 0.8 / 900
        found = qp.rotation_number(np.exp(2j * np.pi * rho * np.outer(np.arange(300), k)) @ sizes)
        if found.oriented and gap(found.folded, 1 - rho) <= found.error:
            assert (found.value > 0.5) == (k @ abs(sizes) ** 2 > 0)


def test_a_folded_value_is_printed_as_folded():
    series = tone(float(GOLDEN), 500)
    assert "(folded)" in repr(qp.rotation_number(series))
    assert "(folded)" in repr(qp.frequencies(series, 1))
    assert "folded" not in repr(qp.rotation_number(qp.fish(500)))


def test_errors_name_the_row_that_is_not_finite():
    series = tone(0.3, 100)
    series[[17, 40]] = np.inf, np.nan
    with pytest.raises(ValueError, match="row 17 is infinite"):
        qp.rotation_number(series)
    series[17:] = np.nan
    with pytest.raises(ValueError, match=r"lost at row 17.*points\[:17\]"):
        qp.rotation_number(series)


def test_angles():
    system = qp.Map(lambda x: x + 0.3 + 0.5 / (2 * np.pi) * np.sin(2 * np.pi * x), periods=1)
    points = qp.orbit(system, 0, 40_000)
    assert holds(qp.rotation_number(points), CIRCLE_MAP_RHO, 1e-29)
    assert holds(qp.rotation_number(np.asarray(points[:5000]), periods=1), CIRCLE_MAP_RHO, 1e-15)
    assert holds(qp.rotation_number(np.asarray(points[:5000])), CIRCLE_MAP_RHO, 1e-5)


@pytest.mark.parametrize("y", [2.1, -2.1])
def test_a_circle_round_the_cylinder(y):
    system = qp.standard_map(0.5)
    speed = qp.chaos_test(system, (0, y), lambda x, y: y, n=100_000).averages[()]
    assert (
        gap(qp.rotation_number(qp.orbit(system, (0, y), 5000)).value, speed / (2 * mp.pi)) < 1e-20
    )


def test_henon_circle_and_islands():
    assert holds(qp.rotation_number(qp.orbit(henon(), (0.4, 0), 20_000)), HENON_RHO, 1e-30)
    chain = qp.rotation_number(qp.orbit(henon(), (0.5, 0), 100_000))
    assert (chain.kind, chain.islands) == ("islands", 5) and holds(chain, mp.mpf(1) / 5, 1e-30)
    assert gap(chain.inner, 1 + HENON_INNER) < chain.inner.error < 1e-18


@pytest.mark.parametrize("n", [200, 1000, 5000, 20_000, 100_000])
def test_chaos_is_irregular(n):
    rotation = qp.rotation_number(qp.orbit(qp.standard_map(1.4), (0.1, 0.1), n))
    assert rotation.kind == "irregular" and "±" in str(rotation.value)


def test_noise_is_irregular():
    rng = np.random.default_rng(2)
    series = [rng.normal(size=(n, d)) for n in (30, 100, 1000) for d in (1, 2) for _ in range(3)]
    series.append(rng.normal(size=2000).cumsum())
    assert {qp.rotation_number(x).kind for x in series} == {"irregular"}


@pytest.mark.filterwarnings("ignore:the points lie on")
@pytest.mark.parametrize("seed", [*range(45), 113, 157, 171, 246, 258, 1370])
def test_random_curves(seed):
    points, rho, _ = random_curve(seed, 10_000 if seed > 100 else 1500)
    rotation = qp.rotation_number(points)
    assert holds(rotation, min(rho, 1 - mp.mpf(rho)), 0.5, "folded")
    near_resonance = min(abs(q * rho - round(q * rho)) for q in range(1, 17)) * len(points) < 3
    assert rotation.kind == "circle" or near_resonance


def test_one_noisy_tone_comes_near_the_cramer_rao_bound():
    rng, n, sigma, results = np.random.default_rng(3), 1000, 0.1, []
    for rho in rng.uniform(0.05, 0.45, 100):
        found = qp.rotation_number(tone(rho, n) + rng.normal(0, sigma, n))
        results.append((gap(found.folded, rho), found.error))
    misses, errors = np.transpose(results)
    assert np.mean(misses <= errors) >= 0.99 and errors.max() < 1e-3
    assert np.sqrt(np.mean(misses**2)) < 3 * 24**0.5 * sigma / (2 * np.pi * n**1.5)


@pytest.mark.parametrize("r", [0.5, 1.4])
def test_two_islands_wider_than_their_spacing(r):
    points = qp.orbit(qp.standard_map(r), (0, 3.2), 2000)
    chain = qp.rotation_number(points)
    assert (chain.kind, chain.islands, chain.value) == ("islands", 2, 0.5)
    assert chain.inner == qp.rotation_number(points[::2]).value


@pytest.mark.filterwarnings("ignore:the points lie on")
@pytest.mark.parametrize("rho", [0.4998, 0.50001, 0.49991, 0.5007, 0.33337, 0.25002])
def test_a_rotation_near_a_simple_fraction(rho):
    found = qp.rotation_number(np.exp(2j * np.pi * rho * np.arange(1000)))
    assert holds(found, min(rho, 1 - rho), 0.5, "folded")


def test_a_trend_an_outlier_and_a_blend():
    q, n = 2**0.5 - 1.1, np.arange(1000)
    assert holds(qp.rotation_number(tone(q, 1000) + 3e-6 * n), q, 1e-12)
    assert holds(qp.rotation_number(tone(q, 1000) + 10 * (n == 450)), q, 1e-4)
    merged = np.exp(2j * np.pi * q * n) + 0.5 * np.exp(2j * np.pi * (q + 1e-4) * n)
    assert holds(qp.rotation_number(merged), q, 1e-3)


@pytest.mark.parametrize("librations", [1.1, 1.25, 1.4])
def test_the_second_harmonic_of_a_slow_libration_is_not_its_rotation_number(librations):
    rate = 2 * np.pi * librations * 1.07 / 800  # The amplitude 1 lengthens the period by 7%.
    points = qp.orbit(qp.standard_map(round(rate**2, 8)), (4.14, 0), 800, 15)
    found = qp.rotation_number(points)
    assert found.kind == "irregular" and "too few turns" in found.reason


@pytest.mark.parametrize(("rho", "n", "a"), [(0.749995288, 448, 0.133), (0.857141423, 1203, 0.263)])
def test_the_error_covers_an_unresolved_harmonic_that_is_in_phase(rho, n, a):
    z = np.exp(2j * np.pi * rho * np.arange(n))
    found = qp.rotation_number(z / (1 - a * z) + 0.2 / z)
    assert found.kind == "circle" and abs(float(found) - rho) <= found.error < 1e-4


def test_the_error_covers_the_rounding_that_a_separatrix_amplifies():
    system = qp.standard_map(0.01)
    for speed in np.linspace(0.001, 0.003, 20):
        start = np.array([0, speed])
        found, true = (qp.rotation_number(qp.orbit(system, start, 1000, d)) for d in (15, 30))
        assert abs(found.folded - true.folded) <= found.error < 1e-9
