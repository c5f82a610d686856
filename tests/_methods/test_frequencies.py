"""The basic frequencies of tori."""

import numpy as np
import pytest
from truth import GOLDEN, coupled_maps, gap, mp, ring, tone

import qplib as qp

A, B, C = GOLDEN, mp.sqrt(2) - 1, mp.sqrt(3) - 1.5


def torus(terms, n):
    turn = 2 * np.pi * np.arange(n)
    return sum(size * np.exp(1j * float(rate % 1) * turn) for rate, size in terms)


def test_a_torus_with_harmonics_to_25_digits():
    context, points = mp.clone(), []
    context.dps = 31
    for n in range(20_000):
        u, v = (context.mpc(mp.expjpi(2 * rate * n)) for rate in (A, B))
        points.append(u + 0.3 * v + 0.35 * u**2 + 0.1 * u * v + 0.05 * v**2 / u + 0.02 / v)
    for found, true in zip(qp.frequencies(points), (A, B), strict=True):
        assert gap(found.value, true) <= found.error < 1e-25
    rotation = qp.rotation_number(points)
    assert rotation.kind == "torus" and gap(rotation.value, A) < 1e-25


@pytest.mark.parametrize(
    ("terms", "true"),
    [
        ([(2 * A, 1), (A, 0.5), (B, 0.2), (A + B, 0.1)], (A, B)),
        ([(A, 1), (-B, 0.5), (A - B, 0.4), (C, 0.01), (2 * A, 0.3)], (A, 1 - B, C)),
    ],
)
def test_harmonics_and_sums_are_not_basic(terms, true):
    found = qp.frequencies(torus(terms, 4000), len(true))
    assert gap([f.value for f in found], true) < 1e-14


def test_there_may_be_fewer_than_asked_for():
    with pytest.raises(ValueError, match="only 1 basic frequency"):
        qp.frequencies(qp.flower(2000))
    with pytest.raises(ValueError, match="only 2 basic frequencies"):
        qp.frequencies(torus([(A, 1), (B, 0.5), (A + B, 0.3)], 2000), 3)
    with pytest.raises(ValueError, match="no steady frequency"):
        qp.frequencies(np.random.default_rng(0).normal(size=2000))
    assert gap(qp.frequencies(qp.flower(2000), 1)[0].value, GOLDEN) < 1e-30


def test_two_tones_of_nearly_equal_strength():
    found = qp.frequencies(tone(0.28, 1000) + 1.05 * tone(0.31, 1000))
    assert all(
        gap(f.folded, q) <= f.error < 1e-13 for f, q in zip(found, (0.31, 0.28), strict=True)
    )


@pytest.mark.parametrize("rates", [(0.353, 0.249), (0.14792, 0.30133), (0.0919, 0.2653)])
@pytest.mark.parametrize("weaker", [0.7, 0.001])
def test_typed_decimals_are_not_harmonics(rates, weaker):
    """The frequency 0.249 is exactly the 233rd harmonic of 0.353, and so on."""
    series = tone(rates[0], 1500) + weaker * tone(rates[1], 1500)
    assert gap([f.value for f in qp.frequencies(series, 2)], rates) < 1e-13
    assert qp.rotation_number(series).kind == "torus"


@pytest.mark.parametrize(
    ("harmonics", "kind"),
    [((3, 2), "circle"), ((4, 3), "circle"), ((4, 5, 6), "circle"), ((16, 9), "torus")],
)
def test_an_absent_fundamental_needs_low_harmonics(harmonics, kind):
    rho = float(B) / 20
    found = qp.rotation_number(sum(0.9**i * tone(k * rho, 2000) for i, k in enumerate(harmonics)))
    assert found.kind == kind
    assert gap(found.value, rho if kind == "circle" else harmonics[0] * rho) < 1e-13


@pytest.mark.parametrize("seed", range(4))
def test_a_faint_line_near_a_fraction_does_not_divide_the_fundamental(seed):
    rng = np.random.default_rng(seed)
    rho = rng.uniform(0.03, 0.09)
    points = torus([(rho, 1), (2 * rho, 0.01), (0.2503 * rho, 3e-5), (0.7496 * rho, 2e-5)], 3000)
    found = qp.rotation_number(points + rng.normal(0, 1e-4, (3000, 2)) @ [1, 1j])
    assert gap(found.value, rho) <= found.error < 1e-7


def test_a_faint_line_at_exactly_half_the_frequency_is_the_fundamental():
    found = qp.rotation_number(torus([(2 * B, 1), (B, 3e-5)], 2000))
    assert found.kind == "circle" and gap(found.folded, B) < 1e-14


def weakly_coupled_orbit(y1, y2, n):
    def rule(x1, x2, y1, y2):
        shared = 0.05 * np.sin(2 * np.pi * (x1 + x2))
        y1 = y1 + (0.3 * np.sin(2 * np.pi * x1) + shared) / (2 * np.pi)
        y2 = y2 + (0.3 * np.sin(2 * np.pi * x2) + shared) / (2 * np.pi)
        return x1 + y1, x2 + y2, y1, y2

    return qp.orbit(qp.Map(rule, periods=(1, 1, None, None)), (0, 0, y1, y2), n, 15)


def test_a_sideband_of_a_resonance_is_not_a_third_frequency():
    with pytest.raises(ValueError, match="only 2 basic frequencies"):
        qp.frequencies(weakly_coupled_orbit(0.8718, 0.2813, 2000), 3)


def test_a_torus_with_too_many_lines_to_fit_is_not_called_chaotic():
    found = qp.rotation_number(weakly_coupled_orbit(0.6579, 0.1695, 10_000))
    assert found.kind == "torus" or found.reason.startswith("an unresolved resonance")


def test_errors_allow_for_lines_that_are_not_resolved():
    """The true frequencies are the mean momenta along a much longer orbit."""
    points = weakly_coupled_orbit(0.877, 0.637, 40_000)
    true = sorted(qp.average(points[:, 2:]))
    found = sorted(qp.frequencies(points[:2000]), key=float)
    assert all(gap(f.value, q) <= f.error < 1e-5 for f, q in zip(found, true, strict=True))


@pytest.mark.parametrize("radians", [1, 2.2, 3.3])
def test_a_wide_libration_on_a_torus_has_the_right_sense_or_none(radians):
    z = torus([(A, 1), (B, 0.05)], 3000)
    points = np.column_stack([radians * z.real % (2 * np.pi), z.imag])
    (found,) = qp.frequencies(points, 1, periods=(2 * np.pi, None))
    assert found.oriented == (radians < 3)
    assert gap(found.value, A if found.oriented else 1 - A) <= found.error + 1e-16


def test_positions_may_come_before_momenta():
    points = qp.orbit(ring(), (0.1, 0, 0.1, 0), 2000, 15)
    found, usual = qp.frequencies(points[:, [0, 2, 1, 3]]), qp.frequencies(points)
    assert all(f.oriented for f in found)
    assert gap([f.value for f in found], [f.value for f in usual]) < 1e-10


def test_the_halves_of_a_4d_orbit_agree():
    points = qp.orbit(coupled_maps(), (3.4, 0.1, 3.0, 0.2), 20_000)
    first, second = qp.frequencies(points[:10_000]), qp.frequencies(points[10_000:])
    for a, b in zip(first, second, strict=True):
        assert gap(a.value, b.value) <= a.error + b.error < 1e-12
    # Near the fixed point, the frequencies are close to those of the linearised map.
    linear = np.arccos(1 - np.linalg.eigvalsh([[0.48, -0.02], [-0.02, 0.88]]) / 2) / (2 * np.pi)
    assert np.allclose(sorted(float(f.folded) for f in first), linear, atol=0.003)


def test_a_centre_in_the_hole_of_a_torus():
    points = torus([(A, 1), (B, 0.3), (A + B, 0.2)], 20_000)
    assert gap(qp.continuation(points, (0.1, 0)).value, A) < 1e-12
    rotation = qp.rotation_number(points, (0.1, 0))
    assert rotation.kind == "torus" and gap(rotation.value, A) <= rotation.error < 1e-14
    with pytest.raises(ValueError, match="winds 0 times"):
        qp.rotation_number(points, (5, 0))
    with pytest.raises(ValueError, match="cannot be continued"):
        qp.rotation_number(points, (1, 0))


@pytest.mark.parametrize("seed", range(12))
def test_random_tori_are_not_taken_for_circles(seed):
    rng = np.random.default_rng(seed)
    n, (a, b) = int(rng.integers(400, 3000)), rng.uniform((0.02, 0.52), (0.48, 0.98))
    noise = seed % 2 * 1e-3 * (rng.normal(size=(n, 2)) @ [1, 1j])
    points = torus([(a, 1), (b, 0.4), (a + b, 0.1), (2 * a, 0.2)], n) + noise
    assert qp.rotation_number(points).kind == "torus"
    assert all(
        gap(f.value, q) <= f.error for f, q in zip(qp.frequencies(points), (a, b), strict=True)
    )


def test_deep_modulation_has_no_third_frequency():
    slow, fast = 0.0137 * 2**0.5, 0.0191 * 3**0.5
    radius = 1 / (1 + 0.7 * tone(fast, 4000))
    points = np.column_stack([radius * tone(slow, 4000), radius])
    assert gap(sorted(f.folded for f in qp.frequencies(points)), [slow, fast]) < 1e-14
    with pytest.raises(ValueError, match="only 2 basic frequencies"):
        qp.frequencies(points, 3)


def test_a_response_locked_to_its_drive():
    drive = tone(float(B), 2000)
    with pytest.raises(ValueError, match="only 1 basic frequency"):
        qp.frequencies(np.column_stack([drive, np.sin(22 * drive + 1)]), 2)


def test_tunes_among_close_sidebands():
    tunes, turn = np.array([0.3101051, 0.3199909]), 2 * np.pi * np.arange(1000)[:, None]
    beam = np.exp(1j * (tunes * turn + 0.9 * np.sin(0.0018 * turn)))
    beam += 3e-3 * np.exp(-1j * np.array([tunes.sum() + 0.0018, 2 * tunes[1]]) * turn)
    found = sorted(qp.frequencies(beam), key=lambda f: f.value)
    assert all(gap(f.value, q) <= f.error < 2e-4 for f, q in zip(found, tunes, strict=True))


@pytest.mark.parametrize("count", [4, 6])
def test_planetary_modes(count):
    """Secular rates in arcseconds a year, sampled every 2,000 years."""
    rates = np.array([4.257452, 28.2449, 3.087946, 0.673019, 17.368, 7.452])[:count] / 648
    points = torus(zip(rates, 0.6 ** np.arange(count), strict=True), 10_000)
    points += 0.02 * points**2 * points.conj()
    found = qp.frequencies(points, count)
    assert all(gap(f.value, q) <= f.error + 1e-17 for f, q in zip(found, rates, strict=True))
    with pytest.raises(ValueError, match="at most 6"):
        qp.frequencies(points, 7)
