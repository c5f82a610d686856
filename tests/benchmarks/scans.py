"""The speed of frequency maps, tunes and exponents, and the cost of chunks."""

import threading
import time

import nafflib
import numpy as np
from distributed import Client, LocalCluster
from pynamicalsys import DiscreteDynamicalSystem
from timing import in_new_process, report, seconds
from truth import circle_map, kick, ring, torus_grid, tracked

import qplib as qp
from qplib._engine.arithmetic.precision import DOUBLE_DOUBLE
from qplib._methods.chaos_test import _chaos_test_job
from qplib._scans.cells import read_cells
from qplib._scans.executors import run_chunks
from qplib._spectral.weights import read_exponent

LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
QUIET = {"progress": False}


def best_times(theirs, ours):
    """Return the best of five timings of each, alternating so that both run under the same load."""
    times = np.array([(seconds(theirs, 1), seconds(ours, 1)) for _ in range(5)])
    return times.min(axis=0)


def distance(a, b):
    return abs((a - b + 0.5) % 1 - 0.5)


def tune_speed():
    rng = np.random.default_rng(1)
    starts = np.zeros((10_000, 4))
    starts[:, [0, 2]] = rng.uniform(0.01, 0.25, (10_000, 2))
    x, px = tracked(starts, 1000)[:2]
    theirs, ours = best_times(
        lambda: [nafflib.tune(*pair) for pair in zip(x, px, strict=True)], lambda: qp.tunes(x, px)
    )
    report("µs a tune of 1,000 turns: qplib, nafflib", f"{ours * 100:.0f}, {theirs * 100:.0f}")
    report("tunes against nafflib", f"{theirs / ours:.1f}×", "at least 4×, aim 10×")

    long = [np.array(part) for part in tracked(starts[:500], 30_000)[:2]]
    true = np.array([nafflib.tune(*pair, window_order=4) for pair in zip(*long, strict=True)])
    for noise in (0, 1e-6, 1e-2):
        a, b = (part[:500] + noise * rng.normal(size=(500, 1000)) for part in (x, px))
        found = qp.tunes(a, b)
        mine = distance(np.asarray(found.values)[:, 0], true)
        peer = distance(np.array([nafflib.tune(*pair) for pair in zip(a, b, strict=True)]), true)
        for name, share in (("median", 50), ("99th percentile", 99)):
            errors = ", ".join(f"{np.percentile(e, share):.1e}" for e in (mine, peer))
            report(f"noise {noise:g}, {name} error: qplib, nafflib", errors)


def scan_speed():
    n, standard, starts = 5000, qp.standard_map(1.4), torus_grid(100)
    peer = DiscreteDynamicalSystem(model="standard map")
    few = np.reshape(qp.grid([(0, 1)] * 2, 10), (-1, 2))
    theirs, ours = best_times(
        lambda: [peer.lyapunov(start, n, parameters=[1.4]) for start in few],
        lambda: qp.lyapunov(standard, starts, n, 15, **QUIET),
    ) / (np.array([100, 10_000]) * n * 1e-9)
    report("ns a Lyapunov step: qplib 15, pynamicalsys", f"{ours:.1f}, {theirs:.0f}")
    report("exponents against pynamicalsys", f"{theirs / ours:.0f}×", "at least 25×, aim 100×")
    extended = seconds(lambda: qp.lyapunov(standard, torus_grid(32), n, **QUIET)) / (1024 * n)
    report("ns a Lyapunov step at 30 digits", f"{extended * 1e9:.0f}")

    tongues = {"omega": np.linspace(0, 1, 256)[:, None], "k": np.linspace(0, 1, 256)}
    kicks, line = {"r": np.linspace(0, 1, 256)[:, None]}, qp.grid([(0, 1), (0, 6)], [1, 256])[0]
    for name, system, start, params, f, of in (
        ("circle map", circle_map(), 0, tongues, lambda x: np.sin(2 * np.pi * x), "x"),
        ("Standard Map, x", standard, line, kicks, kick, "x"),
        ("Standard Map, both angles", standard, line, kicks, kick, None),
    ):
        for digits in (15, 30):
            options = {"digits": digits, "params": params, **QUIET}
            chaos, turns = best_times(
                lambda s=system, x=start, f=f, o=options: qp.chaos_test(s, x, f, 2000, **o),
                lambda s=system, x=start, of=of, o=options: qp.frequency_map(s, x, 4000, of, **o),
            ) / (256**2 * 4000e-9)
            report(
                f"{name}, {digits} digits: {turns:.1f} ns a step, chaos_test {chaos:.1f}",
                f"{chaos / turns:.2f}×",
                "at least 0.8×, aim 1×",
            )
    box = qp.grid([(0, 0.4), (0, 0), (0, 0.4), (0, 0)], [100, 1, 100, 1])
    planes = [("x", "px"), ("y", "py")]
    took = seconds(lambda: qp.frequency_map(ring(), box, 1000, planes, **QUIET))
    report("100 × 100 starts, two planes, 1,000 steps", f"{took:.2f} s")
    took, peak = in_new_process(
        "side = np.linspace(0, 1, 1000)\n"
        "params = {'omega': side[:, None], 'k': side}\n"
        "found = qp.frequency_map(circle_map(), 0, 2000, params=params, progress=False)\n"
        "import matplotlib; matplotlib.use('agg')\n"
        "found.plot(show='resonance').figure.canvas.draw()"
    )
    report("1000 × 1000 tongues, drawn, on every core", f"{took:.1f} s, {peak:.0f} MB", "under 500")


def _nothing(chunk, progress):
    return {"gaps": np.zeros(len(chunk[1][0]))}


def cluster():
    cells = read_cells(qp.standard_map(1.4), torus_grid(64), None, DOUBLE_DOUBLE)
    load = _chaos_test_job(cells, None, 10**6, read_exponent(1), 0), cells.inputs(np.arange(1024))
    with LocalCluster(n_workers=2, **LOCAL) as local, Client(local) as client:
        client.run(lambda: __import__("qplib") and None)
        began = time.process_time()  # counts the client and the scheduler, but not the workers
        list(run_chunks(_nothing, ((i, load) for i in range(500)), client, seconds=30))
        cost = (time.process_time() - began) / 500
    report("what a chunk costs the client and the scheduler", f"{cost * 1e3:.1f} ms")
    report("cores that chunks of 30 s can feed", f"{30 / cost:,.0f}", "at least 1,000")

    with LocalCluster(n_workers=0, **LOCAL) as local, Client(local) as client:
        local.adapt(minimum=0, maximum=6)
        sizes, done = [], threading.Event()

        def count():
            while not done.wait(0.5):
                sizes.append(len(client.nthreads()))

        threading.Thread(target=count, daemon=True).start()
        qp.chaos_test(qp.standard_map(1.4), torus_grid(500), kick, executor=client, **QUIET)
        done.set()
    full = f"after {sizes.index(max(sizes)) / 2:.0f} s"
    report("an adaptive cluster of 0 to 6 workers grows to", f"{max(sizes)}, {full}", "6")
