"""The kind of motion, and the evidence for it."""

import tracemalloc

import numpy as np
import pytest
from families import FAMILIES, TAU, draw, mark, run
from scipy.integrate import odeint
from scipy.signal import lfilter
from truth import GOLDEN, gap, henon, tone

import qplib as qp


@pytest.mark.parametrize("name", FAMILIES)
def test_a_few_series_of_each_family_are_classified_correctly(name):
    marks = [mark(draw(name, seed)) for seed in range(4)]
    assert "wrong" not in marks and marks.count("right") >= 3


def logistic(r, n):
    return run(lambda x: r * x * (1 - x), 0.4, n)


def rossler(n):
    def flow(u, t):
        return -u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - 5.7)

    return odeint(flow, [1, 1, 0], 0.5 * np.arange(n + 400), rtol=1e-10)[400:]


def standard_orbit(start, n):
    return run(lambda u: np.mod(u + [u[1], 0] + 1.4 * np.sin(u[0]), TAU), np.array(start), n, 0)


@pytest.mark.parametrize(
    "series",
    [logistic(3.6, 20_000), logistic(3.853, 2000), rossler(2000), *rossler(2000).T],
    ids=["two bands", "three bands", "Rössler", "its x", "its y", "its z"],
)
def test_chaos_with_a_sharp_line(series):
    found = qp.rotation_number(series)
    assert found.kind == "irregular" and "chaos" in found.reason and found.misfit > 0.01
    with pytest.raises(ValueError, match="no steady frequency.*chaos"):
        qp.frequencies(series, 1)


def test_the_same_line_in_noise_is_regular():
    """Shuffling the chaos makes it noise, but keeps the line and the size of the residual."""
    chaos = logistic(3.9, 2000)
    shuffled = np.random.default_rng(0).permutation(chaos)
    first, second = (qp.rotation_number(tone(2**-1.5, 2000) + part) for part in (chaos, shuffled))
    assert first.kind == "irregular" and first.reason.startswith("chaos")
    assert second.kind == "circle" and second.reason.endswith("noise")
    expected = chaos.std() / np.sqrt(0.5 + chaos.var())
    assert np.allclose([first.misfit, second.misfit], expected, rtol=0.02)


def test_two_orbits_of_the_standard_map():
    sticky = standard_orbit((5.910553314826429, 4.874508798441175), 5000)
    assert qp.rotation_number(sticky, periods=(TAU, TAU)).kind == "irregular"
    chain = standard_orbit((1.9963854680131645, 4.656528053075044), 1000)
    assert qp.rotation_number(chain, periods=(TAU, TAU)).islands == 6


def test_a_short_chain_with_many_harmonics():
    found = qp.rotation_number(qp.orbit(henon(), (0.5, 0), 1000, 15))
    assert found.islands == 5 and "1/5" in found.reason


def test_the_critical_circle_map():
    lift = run(lambda x: x + 0.7 - np.sin(TAU * x) / TAU, 0.0, 1000, skip=1000)
    found = qp.rotation_number(lift % 1, periods=1)
    assert found.kind == "circle" and gap(found.value, 0.731258) < 2e-6 < found.error < 1e-4


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_tide_with_a_line_at_one_twelfth(noise):
    hours, sizes = np.array([12.4206012, 23.9344721, 12]), [1, 0.5, 0.05]
    series = np.cos(TAU * np.arange(5000)[:, None] / hours + 1) @ sizes
    found = qp.rotation_number(series + np.random.default_rng(0).normal(0, noise, 5000))
    assert found.kind == "torus" and gap(found.value, 1 / hours[0]) <= found.error + 1e-16


def test_round_numbers_are_not_taken_for_islands():
    assert (
        qp.rotation_number(tone(1 / 12.4206012, 5000) + 0.05 * tone(1 / 12, 5000)).kind == "torus"
    )
    height = 3 * tone(1 / 12.42, 2000) + tone(1 / 23.93, 2000)
    assert qp.rotation_number(height + 0.1 * height**2).kind == "torus"


def test_a_late_burst_over_a_faint_line():
    n = np.arange(30_000)
    ramp = np.interp(n, [18_000, 20_000, 26_000, 28_000], [0, 1, 1, 0])
    noise = np.random.default_rng(0).normal(0, 0.01, len(n))
    with pytest.warns(UserWarning, match=r"a burst; only points 1[78]\d{3} to 2[78]\d{3}"):
        found = qp.rotation_number(
            ramp * tone(0.2718, len(n)) + 0.02 * tone(0.1414, len(n)) + noise
        )
    assert gap(found.value, 0.2718) <= found.error < 1e-5


def test_narrow_dips_in_noise():
    phase = (0.01234 * np.arange(1500) + 0.3) % 1
    noise = np.random.default_rng(0).normal(0, 0.03, 1500)
    found = qp.rotation_number(1 - (abs(phase - 0.5) < 0.03) - 0.3 * (phase < 0.05) + noise)
    assert found.kind == "circle" and gap(found.value, 0.01234) <= found.error < 1e-4


@pytest.mark.parametrize("start", [(0, 2.1), (0, -2.1), (np.pi, 1), (np.pi, -0.5)])
def test_angles_without_their_periods(start):
    points = qp.orbit(qp.standard_map(0.5), start, 2000, 15)
    with pytest.warns(UserWarning, match="like an angle.*periods"):
        found = qp.rotation_number(np.asarray(points))
    assert found.kind == "circle" and not found.oriented
    assert gap(found.value, qp.rotation_number(points).folded) <= found.error


@pytest.mark.parametrize("method", [qp.rotation_number, qp.frequencies, qp.spectrum, qp.conjugacy])
@pytest.mark.parametrize("rows", [2, 20])
def test_a_wide_table_is_refused_at_once(method, rows):
    table = np.random.default_rng(0).normal(size=(rows, 20_000))
    tracemalloc.start()
    with pytest.raises(ValueError, match="put one point in each row"):
        method(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * table.nbytes


def test_short_tones_have_no_spurious_line_at_one_half():
    rng = np.random.default_rng(0)
    tones = (tone(rho, 30) + rng.normal(0, 1e-8, 30) for rho in rng.uniform(0.1, 0.4, 60))
    assert {len(qp.spectrum(series)) for series in tones} == {1}


def test_a_ramp_is_not_taken_for_an_angle():
    with pytest.warns(UserWarning, match="enclose no area") as caught:
        qp.rotation_number(np.column_stack([np.arange(1000), tone(0.1234567, 1000)]))
    assert len(caught) == 1


def test_more_channels_than_points():
    rng = np.random.default_rng(0)
    beam = np.cos(TAU * float(GOLDEN) * np.arange(100)[:, None] + rng.uniform(0, TAU, 300))
    found = qp.rotation_number(beam + rng.normal(0, 0.05, beam.shape))
    assert found.kind == "circle" and gap(found.folded, 1 - GOLDEN) <= found.error


@pytest.mark.parametrize(
    ("series", "reason"),
    [
        (lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=900)), "noise"),
        (tone(0.0015, 1000) + np.random.default_rng(0).normal(0, 0.1, 1000), "too few turns"),
        (tone(0.5, 300) + np.random.default_rng(0).normal(0, 0.1, 300), "unresolved resonance"),
    ],
)
@pytest.mark.filterwarnings("ignore:the points lie on a few arcs")
def test_reasons(series, reason):
    found = qp.rotation_number(series)
    assert found.kind == "irregular" and found.error == 0.5
    assert reason in found.reason


def test_a_noisy_cycle_is_periodic():
    series = np.tile([0.0, 3, 1, 4, 1, 5], 200) + np.random.default_rng(0).normal(0, 1e-3, 1200)
    assert qp.rotation_number(series).period == 6
    with pytest.raises(ValueError, match="only 1 basic frequency"):
        qp.frequencies(series, 2)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_units_do_not_matter(scale):
    points = np.asarray(qp.fish(500)) * [scale, 1]
    found = qp.rotation_number(points)
    assert found.kind == "circle" and gap(found.value, GOLDEN) <= found.error < 1e-14


@pytest.mark.parametrize("sigma", [0.3, 1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("n", [60, 600])
def test_noisy_tones_come_within_twice_the_cramer_rao_bound(sigma, n):
    rng, results = np.random.default_rng(n), []
    for rho in rng.uniform(0.1, 0.4, 25):
        found = qp.rotation_number(tone(rho, n) + rng.normal(0, sigma, n))
        results.append((gap(found.folded, rho), found.error))
    misses, errors = np.transpose(results)
    assert (misses <= errors).all()
    assert np.sqrt(np.mean(misses**2)) < 2 * 24**0.5 * sigma / (TAU * n**1.5)
