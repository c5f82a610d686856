"""The speed of scans of return maps, compared with heyoka's float64 batches and its real128."""

import warnings

import numpy as np
from flows import motion
from timing import report, seconds
from truth import henon_heiles, star

import qplib as qp

HALF = 50  # The number of returns in each half of the chaos test.
ROUNDS = 5
# An orbit counts as chaotic if its Lyapunov exponent over 500 returns exceeds this. A regular
# orbit gives about 3/500.
MIN_CHAOTIC_EXPONENT = 0.02
BATCH_SIZES = 4, 8


def asteroid(*state, number):
    return motion(*state, number("0.1"), number("1"))


# Each entry holds a system, its equations, the index of the coordinate that is 0 on the section,
# and the ranges of the grid. The paper's energy has hardly any chaos, so a higher energy is added.
FLOWS = {
    "Hénon–Heiles": (henon_heiles(), lambda *x, number: star(*x), 0, [(-0.5, 0.7), (-0.55, 0.55)]),
    "three-body, H = −2.63": (qp.three_body(), asteroid, 1, [(-0.48, 0.28), (-3, 3)]),
    "three-body, H = −1.85": (qp.three_body(energy=-1.85), asteroid, 1, [(-0.7, 0.5), (-2, 2)]),
}


def in_batches(hy, equations, axis, states, duration, size):
    """Return a function that integrates the states in batches, and counts the section crossings."""
    variables, found = hy.make_vars("a", "b", "c", "d"), []

    def crossed(integrator, time, sign, lane):
        found.append(time)  # Also reading the state would make heyoka several times slower.

    event = hy.nt_event_batch(variables[axis], crossed, direction=hy.event_direction.positive)
    system = list(zip(variables, equations(*variables, number=float), strict=True))
    integrator = hy.taylor_adaptive_batch(system, states[:size].T.copy(), nt_events=[event])

    def run():
        found.clear()
        for first in range(0, len(states), size):
            integrator.set_time(0.0)
            integrator.state[:] = states[first : first + size].T
            integrator.propagate_until(duration)
        return len(found)

    return run


def in_real128(hy, equations, axis, states, duration):
    variables, found, number = hy.make_vars("a", "b", "c", "d"), [], hy.real128

    def crossed(integrator, time, sign):
        found.append(time)

    up = hy.event_direction.positive
    event = hy.nt_event(variables[axis], crossed, direction=up, fp_type=number)
    system = list(zip(variables, equations(*variables, number=number), strict=True))
    integrator = hy.taylor_adaptive(
        system, list(map(number, states[0])), fp_type=number, nt_events=[event]
    )

    def run():
        found.clear()
        for state in states:
            integrator.time, integrator.state[:] = number(0), list(map(number, state))
            integrator.propagate_until(number(duration))
        return len(found)

    return run


def through_the_chaos_test(system, starts, digits):
    def run():
        test = qp.chaos_test(system, starts, lambda x, p: x, HALF, digits=digits, progress=False)
        return 2 * HALF * np.sum(~test.escaped)

    return run


def microseconds(runs):
    """Return each run's median time per return. The runs alternate, to share the machine's load."""
    counts = {name: run() for name, run in runs.items()}
    rounds = [{name: seconds(run, 1) for name, run in runs.items()} for _ in range(ROUNDS)]
    return {
        name: 1e6 * np.median([times[name] for times in rounds]) / counts[name] for name in runs
    }


def flow_speed():
    try:
        import heyoka as hy

        hy.real128  # noqa: B018
    except (ImportError, AttributeError):
        return print("heyoka is not available on this platform")
    hy.set_nthreads(1)
    warnings.filterwarnings("ignore", "accuracy was lost")
    for name, (system, equations, axis, box) in FLOWS.items():
        grid = np.reshape(qp.grid(box, 32), (-1, 2))
        starts = grid[~qp.chaos_test(system, grid, n=HALF, digits=15, progress=False).escaped]
        sample = qp.lyapunov(system, starts[::7], 500, 15, progress=False)
        chaotic = np.mean(np.asarray(sample.exponents)[:, 0] > MIN_CHAOTIC_EXPONENT)
        states = np.array([system.full_state(start) for start in starts], float)
        states = states[: len(states) - len(states) % max(BATCH_SIZES)]
        period = np.mean([np.mean(system.return_times(start, 10)) for start in starts[::50]])
        runs = {digits: through_the_chaos_test(system, grid, digits) for digits in (15, 30)}
        runs["real128"] = in_real128(hy, equations, axis, states[::25], 5 * period)
        for size in BATCH_SIZES:
            runs[f"batch {size}"] = in_batches(hy, equations, axis, states, 2 * HALF * period, size)
        times = microseconds(runs)
        batch = min(times[f"batch {size}"] for size in BATCH_SIZES)
        print(f"{name}: {len(starts)} orbits, {chaotic:.0%} chaotic")
        shown = ", ".join(f"{t:.1f}" for t in (times[15], batch, times[30], times["real128"]))
        report("  µs a return: qplib 15, heyoka's batch, qplib 30, real128", shown)
        report(
            "  15 digits against the batch", f"{batch / times[15]:.2f}×", "at least 0.7×, aim 1.5×"
        )
        ratio = times["real128"] / times[30]
        report("  30 digits against real128", f"{ratio:.0f}×", "at least 60×, aim 150×")
    return None


def flow_scaling():
    def run():
        qp.chaos_test(
            henon_heiles(),
            qp.grid([(-0.5, 0.7), (-0.55, 0.55)], 40),
            n=500,
            digits=15,
            progress=False,
        )

    run()
    report("a flow on two threads against one", f"{seconds(run) / seconds(run, threads=2):.2f}×")
