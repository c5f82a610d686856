"""The speed of the chaos test compared with other programs, and its scaling in cores and size."""

import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np
from distributed import Client, LocalCluster
from pynamicalsys import DiscreteDynamicalSystem
from timing import in_new_process, report, seconds
from truth import coupled_maps, henon, kick, torus_grid

import qplib as qp
from qplib._engine.arithmetic.precision import DOUBLE_DOUBLE
from qplib._spectral.weights import read_exponent, weights

N = 20_000


def kicked(x, y, r):
    return x + y, y + r * np.sin(x + y)


STANDARD = qp.Map(kicked, params={"r": 1.4}, periods=(2 * np.pi, 2 * np.pi))


def ours(system, starts, f, digits):
    """Return the nanoseconds per step of qplib's chaos test."""
    took = seconds(lambda: qp.chaos_test(system, starts, f, N, digits=digits, progress=False))
    return took / (2 * N * np.prod(starts.shape[:-1])) * 1e9


def dig(system, starts, **options):
    """Return the nanoseconds per step of the same test in pynamicalsys, which calls it `dig`."""
    return (
        seconds(lambda: [system.dig(s, 2 * N, **options) for s in starts])
        / (2 * N * len(starts))
        * 1e9
    )


def quad():
    """Return the nanoseconds per step of quad.c, or NaN if it cannot be compiled."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("quad.c")
        try:
            subprocess.run(["gcc", "-O2", source, "-o", f"{folder}/quad", "-lquadmath"], check=True)
        except (OSError, subprocess.CalledProcessError):
            return float("nan")
        return min(float(subprocess.check_output(f"{folder}/quad").split()[0]) for _ in range(3))


def speed():
    double_double, float64 = (ours(STANDARD, torus_grid(64), kick, digits) for digits in (30, 15))
    peer = DiscreteDynamicalSystem(model="standard map")
    theirs, c = dig(peer, np.reshape(qp.grid([(0, 1)] * 2, 8), (-1, 2)), parameters=[1.4]), quad()
    for label, ns in (
        ("qplib 30", double_double),
        ("qplib 15", float64),
        ("dig", theirs),
        ("C quad", c),
    ):
        report(f"Standard Map, ns a step: {label}", f"{ns:.1f}")
    report("30 digits against C __float128", f"{c / double_double:.0f}×", "at least 80×, aim 150×")
    report(
        "30 digits against pynamicalsys dig",
        f"{theirs / double_double:.1f}×",
        "at least 5×, aim 10×",
    )
    report(
        "15 digits against pynamicalsys dig", f"{theirs / float64:.0f}×", "at least 25×, aim 40×"
    )

    def turn(u, p):
        bent = u[1] - u[0] ** 2
        return np.array([p[0] * u[0] - p[1] * bent, p[1] * u[0] + p[0] * bent])

    def couple(u, p):
        both = 0.02 * np.sin(u[0] + u[2])
        y1, y2 = u[1] + p[0] * np.sin(u[0]) + both, u[3] + p[1] * np.sin(u[2]) + both
        return np.array([u[0] + y1, y1, u[2] + y2, y2]) % (2 * np.pi)

    for name, system, starts, rule, values in (
        ("Hénon", henon(), qp.grid([(-0.3, 0.3)] * 2, 64), turn, [0.24, 0.9424**0.5]),
        ("4D", coupled_maps(), qp.grid([(0, 2 * np.pi)] * 4, 8), couple, [0.5, 0.9]),
    ):
        size = starts.shape[-1]
        peer = DiscreteDynamicalSystem(
            mapping=numba.njit(rule), system_dimension=size, number_of_parameters=2
        )
        theirs = dig(peer, np.reshape(starts, (-1, size))[::200], parameters=values)
        times = [ours(system, starts, lambda *s: np.cos(s[0]), digits) for digits in (30, 15)]
        report(
            f"{name} map, ns a step: qplib 30, qplib 15, dig",
            ", ".join(f"{t:.1f}" for t in [*times, theirs]),
        )


def scaling():
    def run(executor=None):
        return qp.chaos_test(STANDARD, torus_grid(160), kick, executor=executor, progress=False)

    report(
        "two threads against one", f"{seconds(run, 2) / seconds(run, 2, 2):.2f}×", "at least 1.8×"
    )
    times = []
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            times.append(seconds(lambda client=client: run(client), 2))
    report("two Dask workers against one", f"{times[0] / times[1]:.2f}×", "at least 1.7×")


def size():
    took, peak = in_new_process(
        "z = qp.chaos_test(qp.standard_map(1.4), torus_grid(500), kick, progress=False).zeros\n"
        "print(f'Fig. 1: {np.mean(z > 18):.1%} above 18, {np.mean(z >= 30):.1%} at 30, '\n"
        "f'{np.mean(z < 6):.1%} below 6')"
    )
    report("Fig. 1, on every core", f"{took:.0f} s, {peak:.0f} MB", "under 500 MB")
    for side in (500, 5000):
        took, peak = in_new_process(
            f"qp.chaos_test(qp.standard_map(1.4), torus_grid({side}), kick, 20, progress=False)"
        )
        report(f"a {side} × {side} grid at N = 20", f"{took:.2f} s, {peak:.0f} MB")
    took, peak = in_new_process(
        "qp.chaos_test(qp.standard_map(1.4), torus_grid(2), kick, 10**8, progress=False)"
    )
    report("four starts at N = 10^8", f"{took:.0f} s, {peak:.0f} MB", "under 500 MB")
    piece, make = 2**15, weights.__wrapped__
    seconds_per_weight = (
        seconds(lambda: make(10**8, read_exponent(1), DOUBLE_DOUBLE, 10**7, 10**7 + piece), 20)
        / piece
    )
    report("their weights' share of the time", f"{2e8 * seconds_per_weight / took:.0%}")
    step = ours(STANDARD, torus_grid(16)[:8], kick, 30) * 1e-9
    report(
        "the weights' share with 128 starts in a chunk",
        f"{seconds_per_weight / (seconds_per_weight + 128 * step):.0%}",
        "under 20%",
    )
