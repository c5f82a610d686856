"""Rotation numbers: their classification, accuracy compared with nafflib, and cost."""

import tracemalloc
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

import line_families
import mpmath
import nafflib
import numpy as np
from families import FAMILIES, Case, draw, mark
from timing import report, seconds
from truth import coupled_maps, gap, henon, tone

import qplib as qp


def efficiency():
    """Compare the accuracy on noisy tones with the Cramér–Rao bound."""
    rng = np.random.default_rng(0)
    for sigma in (0.3, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10):
        rows = []
        for _ in range(200):
            n, rho = int(10 ** rng.uniform(1.7, 3.7)), rng.uniform(0.05, 0.45)
            with warnings.catch_warnings(action="ignore"):
                found = qp.rotation_number(tone(rho, n) + rng.normal(0, sigma, n))
            bound = 24**0.5 * sigma / (2 * np.pi * n**1.5)
            rows.append(gap(found.folded, rho) / bound)
        ratio = np.sqrt(np.mean(np.square(rows)))
        report(f"200 tones in noise {sigma:g}: RMS over Cramér–Rao", f"{ratio:.2f}×", "under 2×")


def _mark(trial):
    return mark(draw(*trial))


def verdicts():
    """Classify each family of series at 100 seeds that no test uses. "Open" means undecided."""
    total = Counter()
    with ProcessPoolExecutor() as pool:
        for name in FAMILIES:
            marks = Counter(pool.map(_mark, [(name, seed) for seed in range(10_000, 10_100)]))
            total += marks
            report(f"{name}: right, open, wrong", "{right}, {open}, {wrong}".format_map(marks))
    shares = ", ".join(f"{total[key] / total.total():.2%}" for key in ("right", "open", "wrong"))
    report(f"all {total.total()} series", shares, "at least 93% right, at most 0.5% wrong")


def lines():
    """Score the lines of each family of records, at 100 seeds that no test uses."""
    with ProcessPoolExecutor() as pool:
        for name in line_families.LINE_FAMILIES:
            marks = Counter(pool.map(line_families.mark, [name] * 100, range(10_000, 10_100)))
            report(f"{name}: right, open, wrong", "{right}, {open}, {wrong}".format_map(marks))


def short_orbits():
    """Classify short parts of regular Standard Map orbits, taking 30,000 points as the truth."""
    rng, marks = np.random.default_rng(1), defaultdict(Counter)
    for _ in range(500):
        system = qp.standard_map(rng.choice([0.6, 0.9, 1.2]))
        start = tuple(rng.uniform(0, 2 * np.pi, 2).round(5))
        test = qp.chaos_test(system, start, lambda x, y: (np.cos(x), np.cos(y)), digits=15)
        if test.zeros < 10:
            continue
        orbit = np.asarray(qp.orbit(system, start, 30_000, 15))
        with warnings.catch_warnings(action="ignore"):
            true = qp.rotation_number(orbit, periods=system.periods)
        for n in (100, 300, 1000, 3000) if true.kind != "irregular" else ():
            value, slack = float(true.folded), true.error + 1e-16
            case = Case(orbit[:n], (true.kind,), value, true.islands, system.periods, slack)
            marks[true.kind, n][mark(case)] += 1
    for (kind, n), tally in sorted(marks.items()):
        report(
            f"{kind}, {n} points: right, open, wrong", "{right}, {open}, {wrong}".format_map(tally)
        )


def calls():
    """Time `rotation_number` on 1,000 float64 points, against nafflib on the Hénon circle."""
    noise = np.random.default_rng(0).normal(0, 0.1, 1000)
    inputs = {
        "Hénon circle": qp.orbit(henon(), (0.4, 0), 1000, 15),
        "flower": np.asarray(qp.flower(1000)),
        "noisy tone": tone(0.2345678, 1000) + noise,
        "circle of Fig. 3": qp.orbit(qp.standard_map(1), (np.pi, 1.5), 1000, 15),
        "chain of islands": qp.orbit(henon(), (0.5, 0), 1000, 15),
        "4D torus": qp.orbit(coupled_maps(), (3.4, 0.1, 3.0, 0.2), 1000, 15),
        "chaos": qp.orbit(qp.standard_map(1.4), (0.1, 0.1), 1000, 15),
    }
    x, y = np.asarray(inputs["Hénon circle"]).T.copy()
    peer = seconds(lambda: nafflib.tune(x, y), 20)
    for name, points in inputs.items():
        took = seconds(lambda points=points: qp.rotation_number(points), 20)
        report(f"{name}: ms, and times nafflib's one tune", f"{1e3 * took:.0f}, {took / peer:.0f}×")


def against_nafflib():
    """Compare errors on circles of the Hénon and Standard maps, against long 30-digit orbits."""
    orbits = [(henon(), (x, 0)) for x in np.linspace(0.05, 0.42, 12).round(3)]
    orbits += [(qp.standard_map(0.7), (3.1, y)) for y in np.linspace(0.1, 1.2, 12).round(3)]
    known = [(s, x, qp.rotation_number(qp.orbit(s, x, 50_000))) for s, x in orbits]
    known = [case for case in known if case[2].kind == "circle" and case[2].error < 1e-20]
    for n in (200, 1000, 5000):
        misses = []
        for system, start, true in known:
            x, y = np.asarray(qp.orbit(system, start, n, 15)).T
            y = (y + np.pi) % (2 * np.pi) - np.pi
            tunes = [
                abs(nafflib.tune(x - x.mean(), y - y.mean(), window_order=k)) for k in range(1, 9)
            ]
            values = [qp.rotation_number(x + 1j * y).folded, *tunes]
            misses.append([gap(value, true.folded) for value in values])
        ours, *theirs = np.median(misses, axis=0)
        report(
            f"median error from {n} points: qplib, nafflib's best window",
            f"{ours:.1e}, {min(theirs):.1e}",
        )


def cost():
    for method in (qp.rotation_number, lambda points: qp.continuation(points, 0.5 + 1.5j)):
        figures = []
        for points in (qp.flower(10**5), qp.flower(10**6)):
            took = seconds(lambda points=points, method=method: method(points))
            tracemalloc.start()
            method(points)
            figures.append((took, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        name = "rotation_number" if method is qp.rotation_number else "continuation"
        ratios = "{:.1f}×, {:.1f}×".format(*np.divide(figures[1], figures[0]))
        report(f"{name}, 10^6 against 10^5 points: time, memory", ratios, "at most 13×, 11×")
    points = qp.flower(200_000)
    listed = list(points)
    with mpmath.workdps(32):
        plain = [(+x - mpmath.mpf(0.5), +y - mpmath.mpf(1.5)) for x, y in listed]
        angles = seconds(lambda: [mpmath.atan2(y, x) for x, y in plain], 1)
    whole = seconds(lambda: qp.continuation(points, 0.5 + 1.5j))
    report(
        "flower at 200,000: continuation, mpmath's angles alone",
        f"{whole:.2f}, {angles:.2f} s",
        "less",
    )
