"""Flows, return maps and stroboscopic maps, against exact solutions and other integrators."""

import numpy as np
import pytest
from truth import B1_100TH, B1_FIRST, B1_RHO, gap, mp

import qplib as qp

SPRING = qp.Flow(lambda x, v: (v, -x))
PRECISIONS = pytest.mark.parametrize("digits", [15, 30, 40])


def test_three_body_returns():
    system = qp.three_body()
    assert gap(system.full_state((-0.15, 0))[3], "5.413539897446246450903391472123051") < 1e-30
    points = qp.orbit(system, (-0.15, 0), 3000)
    assert gap(points[1], B1_FIRST) < 1e-29 and gap(points[100], B1_100TH) < 1e-27
    rotation = qp.rotation_number(points)
    assert gap(rotation.folded, B1_RHO) < min(rotation.error, 1e-30)
    assert gap(qp.orbit(system, (-0.15, 0), 2, 40)[1], B1_FIRST) < 1e-33
    assert gap(qp.orbit(system, (-0.15, 0), 2, 15)[1], B1_FIRST) < 1e-12


def test_energy_and_rho_over_20000_returns():
    system, mu = qp.three_body(), mp.mpf("0.1")
    section = qp.return_map(system.flow, lambda q1, q2, p1, p2: q2)
    points = qp.orbit(section, system.full_state((-0.15, 0)), 20_001)
    for q1, q2, p1, p2 in (map(mp.mpf, point) for point in points[::20]):
        pull = (1 - mu) / mp.hypot(q1 + mu, q2) + mu / mp.hypot(q1 - 1 + mu, q2)
        assert gap((p1**2 + p2**2) / 2 + p1 * q2 - p2 * q1 - pull, "-2.63") < 1e-28
    assert gap(qp.rotation_number(points[:20_000, [0, 2]]).folded, B1_RHO) < 1e-30


@PRECISIONS
def test_pendulum_against_elliptic_functions(digits):
    flow = qp.Flow(lambda x, v: (v, -np.sin(x)))
    x, v = qp.orbit(qp.stroboscopic_map(flow, 3), (0, 1), 11, digits)[10]
    true = 2 * mp.asin(mp.ellipfun("sn", 30, m=0.25) / 2), mp.ellipfun("cn", 30, m=0.25)
    assert gap([x, v], true) < 10.0 ** (2 - digits)


@PRECISIONS
@pytest.mark.parametrize("period", [qp.pi, qp.exact(1.3)], ids=["the drive's", "another"])
def test_driven_spring_against_its_closed_form(period, digits):
    flow = qp.Flow(lambda x, v, t, a: (v, -2 * x + a * np.cos(2 * t)), {"a": 0.6})
    t = 10 * mp.mpf(str(period.value(250)))
    true = mp.mpf("1.3") * mp.cos(mp.sqrt(2) * t) - mp.mpf("0.3") * mp.cos(2 * t)
    point = qp.orbit(qp.stroboscopic_map(flow, period), (1, 0), 11, digits)[10]
    assert gap(point[0], true) < 10.0 ** (2 - digits)


def test_kepler_comes_back_to_its_start():
    def kepler(x, y, u, v):
        return u, v, -x / np.hypot(x, y) ** 3, -y / np.hypot(x, y) ** 3

    section = qp.return_map(qp.Flow(kepler), lambda x, y, u, v: y)
    assert gap(qp.orbit(section, (1, 0, 0.3, 0.8), 11)[10], [1, 0, "0.3", "0.8"]) < 1e-28


FUNCTIONS = {
    "tan": (lambda t: np.tan(t), lambda t: mp.tan(t)),
    "exp": (lambda t: np.exp(-t * t), lambda t: mp.exp(-t * t)),
    "log": (lambda t: np.log(1 + t), lambda t: mp.log(1 + t)),
    "tanh": (lambda t: np.tanh(5 * t - 2), lambda t: mp.tanh(5 * t - 2)),
    "atan2": (lambda t: np.arctan2(t - 0.5, 1 + t), lambda t: mp.atan2(t - 0.5, 1 + t)),
    "power": (lambda t: (1 + t) ** 0.375 + 2**t, lambda t: (1 + t) ** 0.375 + 2**t),
    "roots": (
        lambda t: np.sqrt(1 + t * t) + (2 - t) ** -2.5,
        lambda t: mp.sqrt(1 + t * t) + (2 - t) ** -2.5,
    ),
    "arctan": (lambda t: np.arctan(3 * t) / 7, lambda t: mp.atan(3 * t) / 7),
    "fraction": (lambda t: (t**3 - t) / (2 + t * t), lambda t: (t**3 - t) / (2 + t * t)),
    "sparse": (lambda t: np.sin(t**3), lambda t: mp.sin(t**3)),
    "flatter than the order": (lambda t: t**60, lambda t: t**60),
    "a high zero on the way": (lambda t: np.sin(6 * t) ** 40, lambda t: mp.sin(6 * t) ** 40),
    "pulse": (lambda t: np.exp(-((100 * t - 50) ** 2)), lambda t: mp.exp(-((100 * t - 50) ** 2))),
    "switch": (lambda t: np.tanh(200 * t - 100), lambda t: mp.tanh(200 * t - 100)),
    "flat": (lambda t: t**9, lambda t: t**9),
}


@PRECISIONS
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_recurrence_against_quadrature(name, digits):
    ours, theirs = FUNCTIONS[name]
    (x,) = qp.Flow(lambda x, t: ours(t)).trajectory(0, 1, 2, digits)[1]
    assert gap(x, mp.quad(theirs, mp.linspace(0, 1, 21))) < 10.0**-digits * 2


@pytest.mark.parametrize("digits", [15, 30])
def test_switches_of_any_steepness(digits):
    """Each rate is an odd function about t = 1/2, so its integral from 0 to 1 vanishes."""
    for k in range(20, 300, 7):
        flow = qp.Flow(lambda x, t, k: np.tanh(k * (2 * t - 1)), {"k": k})
        assert abs(flow.trajectory(0, 1, 2, digits)[1][0]) < 10.0**-digits


@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize("wave", [np.sin, np.cos])
def test_pulses_that_are_high_powers(wave, digits):
    for n in (*range(2, 130, 2), 200, 1000, 4096):
        flow = qp.Flow(lambda x, t, n: wave(np.pi * t) ** n, {"n": n})
        (x,) = flow.trajectory(0, 4, 2, digits)[1]
        assert gap(x, 4 * mp.binomial(n, n // 2) / 2**n) < (10 + n) * 10.0**-digits


@pytest.mark.parametrize("digits", [15, 30])
def test_pulses_that_are_high_powers_of_a_coordinate(digits):
    for n in (*range(2, 130, 6), 200, 1000, 4096):
        flow = qp.Flow(lambda x, v, y, n: (v, -x, x**n), {"n": n})
        _, _, y = flow.trajectory((0, 1, 0), 4 * qp.pi, 2, digits)[1]
        assert gap(y, 4 * mp.pi * mp.binomial(n, n // 2) / 2**n) < (10 + n) * 10.0**-digits


@pytest.mark.parametrize("digits", [15, 30])
def test_a_start_is_not_its_own_return_at_any_time_scale(digits):
    for power in range(-40, 40):
        rate = qp.exact(10) ** power
        flow = qp.Flow(lambda x, v, w: (w * v, -w * x), {"w": rate})
        times = qp.return_map(flow, lambda x, v: x - 0.5).return_times((0.5, 1), 6, digits)
        assert np.allclose(np.asarray(times) * float(rate), 2 * np.pi, rtol=1e-13, atol=0)


def test_a_driven_nonlinear_flow_against_heyoka():
    hy = pytest.importorskip("heyoka")
    x, v = hy.make_vars("x", "v")
    real = lambda text: hy.real(text, 170)  # noqa: E731
    equations = [(x, v), (v, (1 - x * x) * v * real("0.2") - x + hy.cos(2 * hy.time) / 2)]
    peer = hy.taylor_adaptive(equations, [real("1"), real("0")], fp_type=hy.real, compact_mode=True)
    peer.propagate_until(real(str(10 * mp.pi)))
    flow = qp.Flow(lambda x, v, t: (v, (1 - x * x) * v / 5 - x + np.cos(2 * t) / 2))
    ours = qp.orbit(qp.stroboscopic_map(flow, np.pi), (1, 0), 11)[10]
    assert gap(ours, [str(value) for value in peer.state]) < 1e-28


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    flow = qp.Flow(lambda x, v, w: (v, -w * w * x), {"w": scale})
    x, _ = flow.trajectory((scale, 0), 10 / qp.exact(scale), 2, 30)[1]
    assert gap(mp.mpf(x) / mp.mpf(str(scale)), mp.cos(10)) < 1e-29


@PRECISIONS
@pytest.mark.parametrize("direction", [1, -1])
def test_direction_and_a_start_on_the_section(direction, digits):
    points = qp.orbit(qp.return_map(SPRING, lambda x, v: x, direction), (0, 1), 5, digits)
    assert all(gap(point, [0, direction]) < 10.0 ** (1 - digits) for point in points[1:])


@pytest.mark.parametrize(("level", "digits"), [("0.999", 15), ("0.999", 40), ("0." + "9" * 20, 30)])
def test_two_crossings_in_one_step(level, digits):
    clocked = qp.Flow(lambda x, v, s: (v, -x, 1))
    points = qp.orbit(
        qp.return_map(clocked, lambda x, v, s: x - qp.exact(level)), (0, 1, 0), 21, digits
    )
    true = [mp.asin(level) + 2 * mp.pi * k for k in range(20)]
    assert gap([s for _, _, s in points[1:]], true) < 1e-11


def test_many_crossings_close_together():
    section = qp.return_map(qp.Flow(lambda x: 1), lambda x: (x - 1) * (x - 1.001) * (x - 1.002))
    assert np.allclose(qp.orbit(section, 0, 3), [[0], [1], [1.002]], rtol=0, atol=1e-15)


@pytest.mark.parametrize("level", [0, 1])
def test_a_section_of_an_angle_is_met_at_every_turn(level):
    flow = qp.Flow(lambda a, s: (1, 1), periods=(2 * np.pi, None))
    points = qp.orbit(qp.return_map(flow, lambda a, s: a - level), (level, 0), 4)
    assert gap([s for _, s in points], [2 * mp.pi * k for k in range(4)]) < 1e-29


@pytest.mark.parametrize(
    ("system", "start", "cause"),
    [
        (qp.return_map(SPRING, lambda x, v: x - 2), (0, 1), "never returns"),
        (qp.return_map(qp.Flow(lambda x: 1), lambda x: x + 1), 0, "never returns"),
        (qp.return_map(qp.Flow(lambda x, y: (0, -y)), lambda x, y: x), (0, 1), "never returns"),
        (qp.three_body(), (0.4, 0), "no real momentum"),
        (qp.stroboscopic_map(qp.Flow(lambda x, v: (v, -1 / x**2)), 0.5), (1, 0), "collision"),
        (qp.stroboscopic_map(qp.Flow(lambda x: x * x), 0.3), 1, "blow-up"),
        (qp.stroboscopic_map(qp.Flow(lambda x: x), 100), 1, "blows up"),
    ],
)
@pytest.mark.parametrize("digits", [15, 30])
def test_an_orbit_that_cannot_be_continued(system, start, cause, digits):
    with pytest.raises(ValueError, match=cause) as caught:
        qp.orbit(system, start, 10, digits)
    assert len(caught.value.points) < 10 and np.isfinite(caught.value.points).all()
    assert qp.chaos_test(system, start, lambda *state: state[0], n=10, digits=digits).escaped


def test_a_near_collision_warns_of_lost_accuracy():
    with pytest.warns(UserWarning, match="accuracy was lost"):
        assert qp.orbit(qp.three_body(), (-0.45, 0), 200).digits < 30


def test_the_chaos_test_on_a_return_map():
    test = qp.chaos_test(qp.three_body(), [(-0.15, 0), (0.4, 0)], lambda q1, p1: q1, n=1000)
    assert test.zeros[0] > 8 and list(test.escaped) == [False, True]
    assert gap(test.averages[0], qp.average(qp.orbit(qp.three_body(), (-0.15, 0), 1000))[0]) < 1e-30


@PRECISIONS
def test_a_particle_does_not_jump_a_barrier(digits):
    flow = qp.Flow(lambda x, v: (v, 20 * x * np.exp(-x * x)))
    assert gap(flow.trajectory((-15, 1), 30, 2, digits)[1][1], -1) < 10.0 ** (2 - digits)


def test_misuse():
    with pytest.raises(TypeError, match="must be smooth"):
        qp.Flow(lambda x: -abs(x))
    with pytest.raises(TypeError, match="return_map"):
        qp.orbit(SPRING, (0, 1), 5)
    with pytest.raises(ValueError, match="direction"):
        qp.return_map(SPRING, lambda x, v: x, 0)
    with pytest.raises(ValueError, match="positive"):
        qp.stroboscopic_map(SPRING, -1)


@pytest.mark.parametrize("digits", [15, 30])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("power", [64, 200, 1000])
def test_pulses_that_are_high_powers_of_a_polynomial(power, start, digits):
    flow = qp.Flow(lambda x, t: (4 * t * (1 - t)) ** power)
    true = start + 4**power * mp.beta(power + 1, power + 1)
    assert gap(flow.trajectory(start, 1, 2, digits)[1][0], true) < 10.0 ** (1 - digits)
