"""Values computed apart from qplib, with MPFR at 150 to 220 bits, and systems to test on."""

import time

import mpmath
import numpy as np

import qplib as qp

mp = mpmath.mp.clone()
mp.dps = 70

GOLDEN = (mp.sqrt(5) - 1) / 2
CIRCLE_RHO = mp.mpf("0.120552721940043780132130001332469767162")
CIRCLE_AT_1E7 = ("5.158239900330905036826854471797659", "-0.265520748128600449022067019996782")
CIRCLE_MAP_RHO = mp.mpf("0.292739824395543538873767374387191598")
HENON_RHO = mp.mpf("0.206174514865714621538460509767199241")
HENON_INNER = mp.mpf("-0.0466526052237102322092")
B1_RHO = mp.mpf("0.0639909420359638656435012233421644962")
B1_FIRST = ("-0.151485517285507305455127247444776", "0.958958984812025635534546668179050")
B1_100TH = ("-0.302728679223518218735031705629063", "1.210056927879234514664649979226221")


def gap(a, b):
    """The largest distance between two numbers, or two lists of them."""
    pairs = zip(a, b, strict=True) if isinstance(a, tuple | list) else [(a, b)]
    return max(float(abs(mp.convert(x) - mp.convert(y))) for x, y in pairs)


def tone(q, n):
    return np.cos(2 * np.pi * q * np.arange(n) + 0.4)


def kick(x, y):
    return np.sin(x + y)


def torus_grid(side):
    return qp.grid([(0, 2 * np.pi), (0, 2 * np.pi)], side)


def henon():
    def rule(x, y, c):
        s = np.sqrt(1 - c**2)
        return c * x - s * (y - x**2), s * x + c * (y - x**2)

    return qp.Map(rule, {"c": 0.24})


def coupled_maps():
    """Froeschlé's symplectic map in four dimensions."""

    def rule(x1, y1, x2, y2, a, b, c):
        y1 = y1 + a * np.sin(x1) + c * np.sin(x1 + x2)
        y2 = y2 + b * np.sin(x2) + c * np.sin(x1 + x2)
        return x1 + y1, y1, x2 + y2, y2

    return qp.Map(rule, {"a": 0.5, "b": 0.9, "c": 0.02}, periods=[2 * np.pi] * 4)


def circle_map(omega=0.3, k=0.5):
    def rule(x, omega, k):
        return x + omega - k * np.sin(2 * np.pi * x) / (2 * np.pi)

    return qp.Map(rule, {"omega": omega, "k": k}, periods=1)


def ring_turn(x, px, y, py, qx=0.168, qy=0.201):
    """A storage ring with one sextupole: Hénon's map in four dimensions."""
    px, py = px + x * x - y * y, py - 2 * x * y
    cx, sx, cy, sy = (f(2 * np.pi * q) for q in (qx, qy) for f in (np.cos, np.sin))
    return cx * x + sx * px, cx * px - sx * x, cy * y + sy * py, cy * py - sy * y


def ring():
    return qp.Map(ring_turn)


def tracked(starts, turns):
    """The ring's particles, tracked by NumPy alone, as (coordinate, particle, turn)."""
    record, state = np.empty((4, len(starts), turns)), np.transpose(starts)
    with np.errstate(all="ignore"):
        for turn in range(turns):
            record[..., turn], state = state, ring_turn(*state)
    return record


MEASURES = {
    "chaos test": lambda system, starts, n, **more: qp.chaos_test(system, starts, n=n, **more),
    "frequency map": lambda system, starts, n, **more: qp.frequency_map(
        system, starts, n, [system.names[0], system.names], **more
    ),
    "exponents": qp.lyapunov,
}
"""Each measure of a scan, for a system of two coordinates whose first is an angle."""


def nap(seconds, pulse):
    """A chunk of work that any worker can import."""
    time.sleep(seconds)


def same(a, b):
    """Whether two scans agree in every bit."""

    def bits(result):
        fields = [getattr(x, "_values", x) for name, x in vars(result).items() if name != "axes"]
        arrays = map(np.asarray, fields)
        return [x.tolist() if x.dtype == object else x.tobytes() for x in arrays]

    return bits(a) == bits(b)


def star(x, y, px, py):
    return px, py, -x - 2 * x * y, -y - x**2 + y**2


def henon_heiles():
    """Its section x = 0 at the energy 1/8, where order and chaos have about equal shares."""

    def lift(y, py):
        return 0, y, np.sqrt(0.25 - py**2 - y**2 + 2 * y**3 / 3), py

    return qp.return_map(qp.Flow(star), lambda x, y, px, py: x, lift=lift)
