"""Changes to a record that must not change the answer, tried on seeded random series."""

import numpy as np
import pytest
from families import TAU, draw, rotation
from scipy.signal import lfilter
from truth import gap, star

import qplib as qp

pytestmark = pytest.mark.filterwarnings("ignore:the signal")
N = 1500


def circle(rng, n):
    k = np.arange(-3, 4)
    shape = (k == 1) + 0.2 * 0.4 ** abs(k) * (rng.normal(size=(7, 2)) @ [1, 1j])
    return np.exp(1j * TAU * rng.choice([-1, 1]) * rotation(rng, N) * np.outer(n, k)) @ shape


def torus(rng, n):
    u, v = np.exp(1j * TAU * np.outer(rng.uniform(0.05, 0.95, 2), n))
    return u + 0.4 * v + 0.1 * u * v


def chain(rng, n):
    inner = np.exp(1j * TAU * rotation(rng, N // 5) * n / 5)
    return np.exp(1j * TAU * rng.integers(1, 5) * n / 5) * (
        1 + 0.1 * inner.real + 0.14j * inner.imag
    )


def cycle(rng, n):
    return np.exp(1j * TAU * rng.integers(1, 7) * n / 7) * rng.uniform(0.9, 1.1, 7)[n % 7]


def noisy_circle(rng, n):
    return circle(rng, n) + rng.normal(0, 0.01, (N, 2)) @ [1, 1j]


def decay(rng, n):
    return np.exp((1j * TAU * rotation(rng, N) - rng.uniform(2, 8) / N) * n)


def chaos_on_a_circle(rng, n):
    u = np.asarray(qp.orbit(qp.Map(lambda u: 3.95 * u * (1 - u)), rng.uniform(0.2, 0.8), N, 15))
    return circle(rng, n) + 0.1 * u[:, 0]


KINDS = {
    circle: "circle",
    noisy_circle: "circle",
    decay: "circle",
    torus: "torus",
    chain: "islands",
    cycle: "periodic",
    chaos_on_a_circle: "irregular",
}


@pytest.fixture(
    params=[(f, seed) for f in KINDS for seed in range(3)], ids=lambda p: f"{p[0].__name__}-{p[1]}"
)
def case(request):
    """A random generator, the points of a series in the plane, and their rotation number."""
    make, seed = request.param
    rng = np.random.default_rng(seed)
    z = make(rng, np.arange(N))
    points = np.column_stack([z.real, z.imag])
    found = qp.rotation_number(points)
    assert found.kind == KINDS[make]
    return rng, points, found


def assert_same(found, expected, mirrored=False):
    """The kind and the value are the same, and at most one digit is lost."""
    assert (found.kind, found.oriented) == (expected.kind, expected.oriented)
    if found.kind != "irregular":
        assert (
            gap(found.value, 1 - expected.value if mirrored else expected.value)
            <= found.error + expected.error
        )
        assert found.error < 10 * expected.error + 1e-14


def test_units_and_offsets(case):
    rng, points, expected = case
    changed = (points + rng.normal(0, 10, 2)) * 10 ** rng.uniform(-12, 12, 2)
    assert_same(qp.rotation_number(changed), expected)


def test_swapping_the_columns_is_a_reflection(case):
    _, points, expected = case
    assert_same(qp.rotation_number(points[:, ::-1]), expected, mirrored=True)


def test_reversing_time_gives_one_minus_rho(case):
    _, points, expected = case
    assert_same(qp.rotation_number(points[::-1]), expected, mirrored=True)


@pytest.mark.parametrize("added", ["rounding", "white noise", "red noise"])
def test_an_added_column(case, added):
    rng, points, expected = case
    column = {
        "rounding": points[:, 0] * 0.1 * points[:, 1] - 0.1 * points.prod(axis=1),
        "white noise": rng.normal(0, 1000, N),
        "red noise": lfilter([1], [1, -0.95], rng.normal(size=N)),
    }[added]
    wider = np.insert(points, rng.integers(3), column, axis=1)
    assert_same(qp.rotation_number(wider), expected)
    lines, wider_lines = qp.spectrum(points), qp.spectrum(wider)
    assert (
        abs(wider_lines.frequencies[0] - lines.frequencies[0])
        <= wider_lines.errors[0] + lines.errors[0]
    )
    assert len(wider_lines.basis) == len(lines.basis)


@pytest.mark.parametrize("noise", [1e-6, 1e-3, 1])
def test_a_noisy_copy_of_a_column(case, noise):
    rng, points, expected = case
    found = qp.rotation_number(np.column_stack([points, points[:, 0] + rng.normal(0, noise, N)]))
    assert found.kind == expected.kind
    assert gap(found.value, expected.value) <= found.error + expected.error


def test_chaos_in_an_added_column_is_noticed():
    rng = np.random.default_rng(0)
    z, chaos = circle(rng, np.arange(N)), qp.orbit(qp.Map(lambda u: 4 * u * (1 - u)), 0.3, N)
    assert (
        qp.rotation_number(np.column_stack([z.real, z.imag, np.asarray(chaos)])).kind == "irregular"
    )


@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize(
    ("y", "kind"), [(0.12, "circle"), (0.1, "circle"), (0.55, "islands"), (0.57, "islands")]
)
def test_the_coordinate_that_defines_a_section(y, kind, digits):
    """On the section x = 0 of the Hénon–Heiles flow, x holds only rounding errors."""
    section = qp.return_map(qp.Flow(star), lambda x, y, px, py: x)
    px = np.sqrt(qp.exact("1/4") - qp.exact(y) ** 2 + 2 * qp.exact(y) ** 3 / 3)
    points = qp.orbit(section, (0, y, px, 0), N, digits)
    found, expected = qp.rotation_number(points), qp.rotation_number(points[:, 1:])
    assert (found.kind, found.islands) == (kind, expected.islands)
    values = (found.inner, expected.inner) if found.islands else (found.value, expected.value)
    assert gap(*values) <= values[0].error < 2 * values[1].error


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "name", ["noisy_torus", "jittering_phase", "resonant_noise", "chirp", "eccentric_planet"]
)
def test_the_strongest_line_stays_when_a_tenth_of_the_record_is_removed(name, seed):
    series = draw(name, seed).series
    tenth, lines = len(series) // 10, qp.spectrum(series)
    for part in map(qp.spectrum, (series[tenth:], series[:-tenth])):
        assert abs(part.frequencies[0] - lines.frequencies[0]) <= part.errors[0] + lines.errors[0]
