"""Trials of the digits that orbits, trajectories, return times and observables print.

An orbit promises that each step is accurate to the `digits` of its points. It does not promise that
a perturbation will not grow later. So a trial repeats one step of a short orbit from the same
point, bit for bit, with 15 more digits or by a closed form. The miss is the largest difference in
any coordinate. The error is one unit in the last printed digit of the largest coordinate at either
end of the step, so a smaller coordinate may print digits that are not tested. A step of a flow is
a whole return or period, with all the growth of errors within it.

A return time is held to one unit in its own last digit, and an observable to its `error`.
An orbit that raises an error prints no false digit, and gives no trial.
"""

from functools import cache, partial

import numpy as np
from truth import mp

import qplib as qp
from calibration.trials import log_uniform, regime
from qplib._systems.orbit import OrbitError

EXTRA_DIGITS = 15


def at_both_precisions(function, name, draws, easy=False):
    """Register a generator of trials, which takes `rng` and `digits`, at 15 and at 30 digits."""

    def register(trials):
        def draw(rng, digits):
            try:
                return list(trials(rng, digits))
            except OrbitError:
                return []

        for digits in (15, 30):
            regime(function, f"{name}, {digits} digits", draws, draws // 25, easy)(
                partial(draw, digits=digits)
            )
        return trials

    return register


def short(x):
    """Round to six digits, so that a number is read as the same decimal at every precision."""
    return float(f"{x:.6g}")


def uniform(rng, low, high):
    return short(rng.uniform(low, high))


def decimal(x):
    return mp.mpf(str(x))


def last_digit(size, digits):
    return 10.0 ** (int(mp.floor(mp.log10(size))) + 1 - digits)


def step_trials(points, step):
    """Compare each step of an orbit with `step`, a function from one point to the next."""
    for i in range(1, len(points)):
        before, after = ([mp.mpf(x) for x in points[j]] for j in (i - 1, i))
        misses = [x - mp.mpf(y) for x, y in zip(after, step(*before), strict=True)]
        for j, period in enumerate(points.periods):
            if period is not None:
                turn = decimal(period.value(250))
                misses[j] -= turn * mp.nint(misses[j] / turn)
        yield max(map(abs, misses)), last_digit(max(map(abs, before + after)), points.digits)


def orbit_trials(system, start, n, digits):
    """Compare each step of an orbit, whose rule does not depend on the time, with more digits."""
    points = qp.orbit(system, start, n, digits)
    return step_trials(points, lambda *point: qp.orbit(system, point, 2, digits + EXTRA_DIGITS)[1])


def time_trials(times, true):
    return [(abs(mp.mpf(t) - true), last_digit(true, times.digits)) for (t,) in times]


def rotation(angle):
    """Return the map that advances the spring x″ = −x by a time."""
    c, s = mp.cos(angle), mp.sin(angle)
    return lambda x, v: (c * x + s * v, c * v - s * x)


SPRING = qp.Flow(lambda x, v: (v, -x))
PENDULUM = qp.Flow(lambda x, v: (v, -np.sin(x)))
SWINGS = qp.return_map(PENDULUM, lambda x, v: x)


# Ordinary systems.


@at_both_precisions("orbit", "maps", 200, easy=True)
def maps(rng, digits):
    a, b = uniform(rng, 0.1, 1.4), uniform(rng, -0.3, 0.3)
    system = [
        qp.standard_map(2 * a),
        qp.Map(lambda x, y: (1 - a * x * x + y, b * x)),
        qp.Map(lambda x, y: (y, a * np.tanh(y) - x + b * np.exp(-x * x))),
    ][rng.integers(3)]
    return orbit_trials(system, rng.uniform(0, 0.5, 2), rng.integers(2, 12), digits)


@at_both_precisions("orbit", "stroboscopic maps", 200, easy=True)
def stroboscopic_maps(rng, digits):
    """A damped and driven spring, against its closed form."""
    w, a, c = uniform(rng, 0.5, 3), uniform(rng, 0, 1), uniform(rng, 0.05, 0.5)
    flow = qp.Flow(lambda x, v, t: (v, a * np.cos(w * t) - x - 2 * c * v))
    system = qp.stroboscopic_map(flow, 2 * qp.pi / w)
    points = qp.orbit(system, rng.normal(size=2), rng.integers(2, 12), digits)
    w, a, c = map(decimal, (w, a, c))
    forced, rate = a / mp.mpc(1 - w * w, 2 * c * w), mp.mpc(-c, mp.sqrt(1 - c * c))

    def step(x, v):
        x, v = x - forced.real, v + w * forced.imag
        free = mp.mpc(x, -(v + c * x) / rate.imag) * mp.exp(rate * 2 * mp.pi / w)
        return (free + forced).real, (free * rate).real - w * forced.imag

    return step_trials(points, step)


@at_both_precisions("orbit", "return maps", 200, easy=True)
def return_maps(rng, digits):
    """A pendulum returns to the same state on any section, with the speed that its energy gives."""
    level, slope = uniform(rng, -0.3, 0.3), uniform(rng, 0.5, 1.7)
    system = qp.return_map(PENDULUM, lambda x, v: x - level)
    points = qp.orbit(system, (0, slope), rng.integers(2, 12), digits)
    end = decimal(level)
    return step_trials(points, lambda x, v: (end, mp.sqrt(v * v + 2 * (mp.cos(end) - mp.cos(x)))))


@at_both_precisions("trajectory", "nonlinear oscillators", 200, easy=True)
def trajectories(rng, digits):
    a, b = uniform(rng, 0, 1), uniform(rng, 0, 1)
    flow = qp.Flow(lambda x, v: (v, a * (1 - x * x) * v - x - b * x**3))
    interval, n = short(log_uniform(rng, 0.01, 0.5)), int(rng.integers(2, 8))
    points = flow.trajectory(rng.normal(size=2), qp.exact(interval) * (n - 1), n, digits)
    finer = qp.stroboscopic_map(flow, interval)
    return step_trials(points, lambda *point: qp.orbit(finer, point, 2, digits + EXTRA_DIGITS)[1])


@at_both_precisions("return_times", "pendulum", 400, easy=True)
def return_times(rng, digits):
    speed = rng.uniform(0.05, 1.7)
    times = SWINGS.return_times(np.array([0, speed]), rng.integers(1, 5), digits)
    return time_trials(times, 4 * mp.ellipk(mp.mpf(speed) ** 2 / 4))


def observe_trials(rng, digits, f, true):
    points = qp.orbit(qp.standard_map(uniform(rng, 0.1, 3)), rng.uniform(0, 6, 2), 10, digits)
    for (value,), point in zip(qp.observe(points, f), points, strict=True):
        yield abs(mp.mpf(value) - true(*map(mp.mpf, point))), value.error


@at_both_precisions("observe", "ordinary functions", 200, easy=True)
def observables(rng, digits):
    a = uniform(rng, 0.1, 3)
    f = [
        lambda m, a, x, y: m.cos(a * x + y),
        lambda m, a, x, y: y * y / 2 - a * m.cos(x),
        lambda m, a, x, y: m.exp(-a * x) * m.sqrt(1 + y),
    ][rng.integers(3)]
    return observe_trials(rng, digits, lambda x, y: f(np, a, x, y), partial(f, mp, decimal(a)))


# Terms that cancel.


def disguised_identity(rng):
    """Return a function equal to x, whose terms are of ordinary size but have singularities."""
    a = qp.exact(short(log_uniform(rng, 0.5, 5)))
    return [
        lambda x: (np.log(1 + np.exp(a * x)) - np.log(1 + np.exp(-a * x))) / a,
        lambda x: x * (np.tanh(a * x) ** 2 + np.cosh(a * x) ** -2),
        lambda x: (x + np.arctan(a * x)) - np.arctan(a * x),
        lambda x: x * np.sqrt(1 + (a * x) ** 2) / (1 + (a * x) ** 2) ** 0.5,
        lambda x: x / (1 + a * x * x) + a * x**3 / (1 + a * x * x),
        lambda x: x * (np.sin(3 * a * x) ** 2 + np.cos(3 * a * x) ** 2),
        lambda x: x + np.exp(np.log(1 + a + np.sin(x))) - (1 + a + np.sin(x)),
        lambda x: (x + np.exp(-a * x * x)) - np.exp(-a * x * x),
    ][rng.integers(8)]


def spring_start(rng):
    """Return a state of a spring. Two in three have a series that is even or odd."""
    return rng.uniform(1, 2, 2) * [(1, 0), (0, 1), (1, -1)][rng.integers(3)]


@at_both_precisions("trajectory", "cancelling series", 400)
def cancelling_series(rng, digits):
    same, interval, n = disguised_identity(rng), uniform(rng, 0.5, 4), int(rng.integers(2, 6))
    flow = qp.Flow(lambda x, v: (v, -same(x)))
    points = flow.trajectory(spring_start(rng), qp.exact(interval) * (n - 1), n, digits)
    return step_trials(points, rotation(decimal(interval)))


@at_both_precisions("orbit", "cancelling series in the section", 400)
def cancelling_section(rng, digits):
    same, level = disguised_identity(rng), uniform(rng, -0.7, 0.7)
    points = qp.orbit(
        qp.return_map(SPRING, lambda x, v: same(x) - level), spring_start(rng), 3, digits
    )
    end = decimal(level)
    return step_trials(points, lambda x, v: (end, mp.sqrt(x * x + v * v - end * end)))


def lossy_identity(rng):
    """Return a function equal to x, as a difference of terms that are up to 1e8 times larger."""
    k = qp.exact(short(log_uniform(rng, 1, 1e8)))
    return [
        lambda x: (x + k) - k,
        lambda x: k * (np.exp(np.log1p(x / (4 * k))) - 1) * 4,
        lambda x: ((k + x) ** 2 - k * k - x * x) / (2 * k),
    ][rng.integers(3)]


@at_both_precisions("orbit", "maps with large terms that cancel", 200)
def cancelling_maps(rng, digits):
    same, a = lossy_identity(rng), uniform(rng, 0.1, 1.9)
    system = qp.Map(lambda x, y: (y, a * same(np.sin(y)) - x))
    points = qp.orbit(system, rng.uniform(-1, 1, 2), rng.integers(2, 12), digits)
    return step_trials(points, lambda x, y: (y, decimal(a) * mp.sin(y) - x))


@at_both_precisions("trajectory", "large terms that cancel", 200)
def cancelling_flows(rng, digits):
    same, interval, n = lossy_identity(rng), uniform(rng, 0.1, 4), int(rng.integers(2, 12))
    flow = qp.Flow(lambda x, v: (v, -same(x)))
    points = flow.trajectory(spring_start(rng), qp.exact(interval) * (n - 1), n, digits)
    return step_trials(points, rotation(decimal(interval)))


@at_both_precisions("observe", "cancelling terms", 200)
def cancelling_observables(rng, digits):
    same = (lossy_identity if rng.integers(2) else disguised_identity)(rng)
    return observe_trials(rng, digits, lambda x, y: same(np.sin(x)), lambda x, y: mp.sin(x))


# Close passes.


@cache
def kepler(conserved):
    def rule(x, y, u, v):
        pull = (x * x + y * y) ** -1.5
        return u, v, -x * pull, -y * pull

    def energy(x, y, u, v):
        return (u * u + v * v) / 2 - (x * x + y * y) ** -0.5

    flow = qp.Flow(rule, conserved=energy if conserved else None)
    return qp.return_map(flow, lambda x, y, u, v: y)


def comet(rng):
    """Return a state far from the sun, on an ellipse that passes it at 1e-6 to 0.1."""
    return np.array([rng.uniform(0.5, 2), 0, rng.uniform(-0.3, 0.3), log_uniform(rng, 1e-3, 0.3)])


def close_passes(rng, digits, conserved):
    """A Kepler orbit is closed, so each return is to the same point."""
    points = qp.orbit(kepler(conserved), comet(rng), rng.integers(2, 5), digits)
    return step_trials(points, lambda *point: point)


def close_pass_times(rng, digits, conserved):
    start = comet(rng)
    x, _, u, v = map(mp.mpf, start)
    times = kepler(conserved).return_times(start, 1, digits)
    return time_trials(times, 2 * mp.pi * (2 / x - u * u - v * v) ** -1.5)


for conserved, label in [(True, "with"), (False, "without")]:
    name = f"close passes {label} a conserved quantity"
    at_both_precisions("orbit", name, 600)(partial(close_passes, conserved=conserved))
    at_both_precisions("return_times", name, 800)(partial(close_pass_times, conserved=conserved))

THREE_BODY = qp.three_body()


@regime("orbit", "long three-body orbits, some near collision, 15 digits", 250, 10)
def three_body(rng):
    """At 30 digits this is too slow for a trial, since one return at 45 digits takes a second."""
    start = np.array([rng.uniform(-0.48, -0.12), rng.uniform(-0.5, 0.5)])
    try:
        points = qp.orbit(THREE_BODY, start, int(log_uniform(rng, 5, 500)), 15)
    except OrbitError:
        return []
    return list(step_trials(points[-5:], lambda *point: qp.orbit(THREE_BODY, point, 2, 30)[1]))


# Slow crossings, and the neighbourhood of a separatrix.


@at_both_precisions("orbit", "grazing crossings", 400)
def grazing(rng, digits):
    level = 1 - qp.exact(short(log_uniform(rng, 1e-10, 0.1)))
    points = qp.orbit(qp.return_map(SPRING, lambda x, v: x - level), (0, 1), 4, digits)
    end = decimal(level.value(250))
    return step_trials(points, lambda x, v: (end, mp.sqrt(x * x + v * v - end * end)))


@at_both_precisions("return_times", "grazing crossings", 800)
def grazing_times(rng, digits):
    level = 1 - qp.exact(short(log_uniform(rng, 1e-10, 0.1)))
    times = qp.return_map(SPRING, lambda x, v: x - level).return_times((0, -1), 1, digits)
    return time_trials(times, mp.pi + mp.asin(decimal(level.value(250))))


def near_separatrix(rng):
    return np.array([0, 2 - log_uniform(rng, 1e-10, 0.1)])


@at_both_precisions("orbit", "return maps near a separatrix", 400)
def separatrix(rng, digits):
    points = qp.orbit(SWINGS, near_separatrix(rng), 4, digits)
    return step_trials(points, lambda x, v: (0, v))


@at_both_precisions("trajectory", "long steps near a separatrix", 600)
def separatrix_steps(rng, digits):
    start, duration = near_separatrix(rng), uniform(rng, 1, 20)
    k, t = mp.mpf(start[1]) / 2, decimal(duration)
    sn, cn = (mp.ellipfun(name, t, m=k * k).real for name in ("sn", "cn"))
    points = PENDULUM.trajectory(start, duration, 2, digits)
    return step_trials(points, lambda x, v: (2 * mp.asin(k * sn), 2 * k * cn))


@at_both_precisions("return_times", "near a separatrix", 800)
def separatrix_times(rng, digits):
    start = near_separatrix(rng)
    times = SWINGS.return_times(start, 1, digits)
    return time_trials(times, 4 * mp.ellipk(mp.mpf(start[1]) ** 2 / 4))
