"""The time per return of the three-body orbit from (-0.15, 0), compared with heyoka and SciPy."""

import functools

import numpy as np
from scipy.integrate import solve_ivp
from timing import report, seconds
from truth import B1_100TH, gap

import qplib as qp


def motion(q1, q2, p1, p2, mu, one):
    planet = (one - mu) * ((q1 + mu) ** 2 + q2**2) ** -1.5
    moon = mu * ((q1 - (one - mu)) ** 2 + q2**2) ** -1.5
    both = planet + moon
    return p1 + q2, p2 - q1, p2 - (q1 + mu) * both + moon, -p1 - q2 * both


def with_heyoka(hy, number, start):
    state, found = hy.make_vars("q1", "q2", "p1", "p2"), []

    def crossed(integrator, time, sign):
        if time > 1e-3:
            integrator.update_d_output(time)
            found.append([str(integrator.d_output[i]) for i in (0, 2)])

    event = hy.nt_event(state[1], crossed, direction=hy.event_direction.positive, fp_type=number)
    equations = list(zip(state, motion(*state, number("0.1"), number("1")), strict=True))
    integrator = hy.taylor_adaptive(
        equations, list(map(number, start)), fp_type=number, nt_events=[event]
    )

    def run():
        found.clear()
        integrator.time, integrator.state[:] = number("0"), list(map(number, start))
        integrator.propagate_until(number(str(duration())))
        return found[99]

    return run


@functools.cache
def duration():
    """Return a time that is slightly longer than the first 100 returns take."""
    timed_flow = qp.Flow(lambda a, b, c, d, s: (*motion(a, b, c, d, qp.exact(0.1), 1), 1))
    start = (*qp.three_body().full_state((-0.15, 0)), 0)
    return (
        float(qp.orbit(qp.return_map(timed_flow, lambda a, b, c, d, s: b), start, 101)[100][4])
        + 0.01
    )


def returns():
    system = qp.three_body()
    start = [f"{x:.38e}" for x in system.full_state((-0.15, 0), 40)]

    def upward(t, state):
        return state[1]

    upward.direction = 1

    def with_scipy():
        options = {"rtol": 3e-14, "atol": 1e-15, "events": upward}
        path = solve_ivp(
            lambda t, s: motion(*s, 0.1, 1),
            (0, duration()),
            np.array(start, float),
            "DOP853",
            **options,
        )
        return list(path.y_events[0][100][[0, 2]])

    runs = {f"qplib {d}": lambda d=d: qp.orbit(system, (-0.15, 0), 101, d)[100] for d in (30, 15)}
    runs["SciPy DOP853"] = with_scipy
    try:
        import heyoka as hy

        runs["heyoka real128"] = with_heyoka(hy, hy.real128, start)
        runs["heyoka float64"] = with_heyoka(hy, float, start)
    except (ImportError, AttributeError):
        print("heyoka is not available on this platform")
    times = {name: seconds(run) * 10 for name, run in runs.items()}
    for name, run in runs.items():
        report(
            f"ms a return: {name}",
            f"{times[name]:.3f}",
            f"100th is off by {gap(run(), B1_100TH):.0e}",
        )
    if "heyoka real128" in times:
        ratio = times["heyoka real128"] / times["qplib 30"]
        report("30 digits against heyoka real128", f"{ratio:.0f}×", "at least 12×, aim 40×")
