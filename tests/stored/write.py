"""Pickle one of everything with the importable release: `python write.py RELEASE`.

`results_RELEASE.pickle` maps "kind/name" to pickled bytes. `expected_RELEASE.json` has that
release's answers to `questions`, after unpickling. Write a release's files once, and never again.
"""

import contextlib
import json
import operator
import pickle
import sys
import tempfile
import warnings
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np

import qplib as qp
from qplib.lesson import Lesson

HERE = Path(__file__).parent
GOLDEN = (5**0.5 - 1) / 2
FIRST_RELEASE = not hasattr(qp, "spectrum")

ATTRIBUTES = {
    "points": "shape digits names periods times dates",
    "numbers": "shape",
    "number": "real imag error",
    "rotation": "value folded error oriented kind islands inner period misfit",
    "frequency": "value folded error oriented",
    "continuation": "value error winding center delays angles steps embedding edges lift",
    "conjugacy": "rotation.value rotation.error rotation.kind",
    "spectrum": "frequencies errors amplitudes basis labels trend misfit",
    "chaos_test": "zeros averages escaped n axes",
    "frequency_map": "values errors zeros escaped names axes",
    "lyapunov": "exponents errors escaped step axes",
    "map": "names periods params",
    "flow": "names periods params",
    "flow_map": "names periods params flow.names flow.params",
    "error": "points",
}


def plain(x):
    """As JSON. A real number becomes text, with enough digits to give its bits back."""
    if x is None or isinstance(x, bool | int | str):
        return x
    if isinstance(x, mpmath.mpf):
        return mpmath.libmp.to_str(x._mpf_, max(17, int(x._mpf_[3] * 0.302) + 3))
    if isinstance(x, float | type(qp.pi)):
        return repr(float(x))
    if isinstance(x, complex | mpmath.mpc):
        return [plain(x.real), plain(x.imag)]
    if isinstance(x, dict):
        return {name: plain(value) for name, value in x.items()}
    if isinstance(x, np.ndarray | np.generic):
        return plain((x.astype(str) if x.dtype.kind == "M" else x).tolist())
    if hasattr(x, "name"):
        return [x.name, plain(x.values)]
    return [plain(item) for item in x]


def in_full(constant):
    return qp.orbit(qp.Map(lambda x: x), constant, 1, 40)[0]


def start_of(system):
    return (-0.2, 0) if "q1" in system.names else (0.25, 0.125, 0.375, 0.5)[: len(system.names)]


def first_coordinate(system):
    return {1: lambda a: a, 2: lambda a, b: a, 4: lambda a, b, c, d: a}[len(system.names)]


def varied_scan(system):
    params = {name: [float(value), 0.875 * float(value)] for name, value in system.params.items()}
    return qp.chaos_test(system, start_of(system), n=4, params=params).averages


def saved_text(points):
    with tempfile.TemporaryDirectory() as folder:
        qp.save(path := Path(folder, "points.txt"), points)
        return path.read_text()


def questions(kind):
    """Functions of an object: for what it holds, and what it computes at 30 digits or float64."""
    stored = {name: operator.attrgetter(name) for name in ATTRIBUTES.get(kind, "").split()}
    wide, narrow = {}, {}
    if kind in ("points", "numbers", "array"):
        stored["items"] = list
    if kind == "points":
        stored["saved"] = saved_text
    if kind == "numbers":
        stored["errors"] = lambda x: [x[index].error for index in np.ndindex(x.shape)]
    if kind == "number":
        stored["printed"] = str
        wide["arithmetic"] = lambda x: 1 - 3 * x.real
    if kind == "exact":
        wide["value"] = lambda x: [in_full(part) for part in ([x] if is_real(x) else parts(x))]
    if kind == "conjugacy":
        wide["coefficient"] = lambda x: [x.coefficient(k) for k in (1, -3)]
        wide["curve_coefficient"] = lambda x: x.curve_coefficient(2)
        wide["predict"] = lambda x: x.predict(1000)
        narrow = {name: operator.attrgetter(name) for name in ("center", "decay", "resolved")}
        narrow["g"] = lambda x: x.g([0.1, 0.7])
    if kind == "frequency_map":
        narrow["resonance"] = lambda x: x.resonance()
    if kind in ("map", "flow_map"):
        wide["orbit"] = lambda x: qp.orbit(x, start_of(x), 4)
        wide["scan"] = lambda x: qp.chaos_test(x, [start_of(x)], first_coordinate(x), 4).averages
        wide["varied_scan"] = varied_scan
        narrow["exponents"] = lambda x: qp.lyapunov(x, start_of(x), 8).exponents
    if kind == "flow_map":
        wide["full_state"] = lambda x: x.full_state(start_of(x))
        wide["return_times"] = lambda x: x.return_times(start_of(x), 3)
    if kind == "flow":
        wide["trajectory"] = lambda x: x.trajectory(start_of(x), 1, 4, 30)
    if kind == "error":
        stored["caught_as"] = lambda x: [
            isinstance(x, base) for base in (ValueError, TypeError, MemoryError)
        ]
    if kind == "lesson":
        stored["pick"] = lambda x: x.pick(quick="quick", paper="paper")
    return {"stored": stored, "wide": wide, "narrow": narrow}


def is_real(constant):
    return isinstance(constant, type(qp.pi))


def parts(constant):
    return constant.real, constant.imag


def answers(name, content):
    """Each question is put to a new copy. Those that this release cannot ask are left out."""
    later = {"saved", "varied_scan", "printed"} if FIRST_RELEASE else set()  # printing changed
    found = {}
    for group, asked in questions(name.split("/")[0]).items():
        for label, ask in asked.items():
            if label not in later:
                with contextlib.suppress(AttributeError):
                    found.setdefault(group, {})[label] = plain(ask(pickle.loads(content)))
    return found


def load(text, *arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.csv")).write_text(text)
        return qp.load(path, *arguments, **options)


def error_of(function, *arguments):
    try:
        function(*arguments)
    except (ValueError, TypeError) as error:
        return error
    raise AssertionError("there was no error")


def tones(times):
    return np.cos(2 * np.pi * times / 12.42) + 0.5 * np.cos(2 * np.pi * times * GOLDEN / 3)


def tent(x, a):
    if x < a:
        return x / a
    return (1 - x) / (1 - a)


def switch(x, a):
    return 3 * x * (1 - x) if a > 0.28 else a * x


def turn(x, y, c):
    z = c * (x + 1j * y) + abs(x + 1j * y) / 8
    return z.real, z.imag


def systems():
    pendulum = qp.Flow(lambda x, v, t, a: (v, a * np.cos(3 * t) - np.sin(x)), {"a": 0.1})
    spring = qp.Flow(
        lambda x, v, k: (v, -k * x), {"k": 2}, conserved=lambda x, v, k: v**2 + k * x**2
    )
    yield "map/standard", qp.standard_map(1.4)
    yield "map/long floats", qp.Map(lambda x, a: (x + a + np.sin(x) / 3**0.5) % 7, {"a": 1 / 3})
    yield "flow/driven", pendulum
    yield "flow/conserved", spring
    yield "flow_map/return", qp.return_map(spring, lambda x, v: v, -1)
    yield "flow_map/lifted", qp.return_map(spring, lambda x, v: x, lift=lambda v: (0, v))
    yield "flow_map/stroboscopic", qp.stroboscopic_map(pendulum, 2 * qp.pi / 3)
    yield "flow_map/autonomous", qp.stroboscopic_map(spring, 0.5)
    yield "flow_map/three_body", qp.three_body()
    if FIRST_RELEASE:
        return
    xy = ("x", "y")
    swing = qp.Flow.hamiltonian(
        lambda q, p, g: p**2 / 2 - g * np.cos(q), {"g": 2}, (2 * qp.pi, None)
    )
    linear = qp.Flow(lambda t, u, A: A @ u, {"A": [[-0.125, 1], [-1, 0.25]]}, state=xy)
    yield "map/branch", qp.Map(tent, {"a": 0.3})
    yield "map/branch on parameter", qp.Map(switch, {"a": 0.3})
    yield "map/complex", qp.Map(turn, {"c": 0.6 + 0.7j})
    yield (
        "map/vector",
        qp.Map(lambda u, p: [1 - p[0] * u[0] ** 2 + u[1], p[1] * u[0]], [1.4, 0.3], state=xy),
    )
    yield "map/named", qp.Map(lambda u, p: [u[1], p["a"] * u[0]], {"a": 0.5}, state=xy)
    yield "flow/hamiltonian", swing
    yield "flow/vector", linear
    yield "flow_map/vector", qp.return_map(linear, lambda u: u[0])
    yield "flow_map/period of parameter", qp.stroboscopic_map(swing, 1 / swing.params["g"])


def used(name, item):
    """The same object, with whatever it caches."""
    for asked in questions(name.split("/")[0]).values():
        for ask in asked.values():
            with contextlib.suppress(AttributeError, TypeError):  # the first release has less
                ask(item)
    return item


def results():
    standard, steps = qp.standard_map(1), np.arange(300)
    circle, cells = qp.orbit(standard, (3, 0.8), 300), qp.grid([(2, 4), (0, 1)], 2)
    rho = qp.rotation_number(circle)
    for digits in (15, 30, 40):
        points = qp.orbit(standard, (3, 0.8), 8, digits)
        test = qp.chaos_test(standard, cells, lambda x, y: (x, np.cos(y)), 10, digits=digits)
        yield f"points/{digits} digits", points
        yield f"number/{digits} digits", qp.average(points[:, 0])
        yield f"chaos_test/{digits} digits", test
        yield f"numbers/{digits} digits", test.averages
        yield f"lyapunov/{digits} digits", qp.lyapunov(standard, (3, 0.8), 20, digits)
    yield "points/grid", cells
    yield "points/fish", qp.fish(5)
    yield "points/names", load("a,b\n0.5,1\n0.25,-2\n0.75,3\n", periods=(1, None))
    yield "points/complex", load("(1+2j)\n(3-1j)\n")
    yield "points/section", qp.orbit(qp.three_body(), (-0.2, 0), 3)
    yield "number/coordinate", circle[5][0]
    yield "number/rotation", rho.value
    yield "number/complex", qp.average(np.exp(2j * np.pi * GOLDEN * steps) + 1 - 2j)
    yield "number/fourier", qp.fourier(circle[:, 1], rho.value, [1])[0]
    yield "exact/pi", qp.pi
    yield "exact/expression", np.sqrt(qp.exact(2)) - qp.exact(Fraction(1, 3)) * qp.pi + 0.1
    yield "exact/of a result", qp.exact(rho.value)
    yield "exact/parameter", standard.params["r"]
    yield "rotation/circle", rho
    yield "rotation/scalar", qp.rotation_number(np.cos(2 * np.pi * GOLDEN * steps))
    yield "rotation/islands", qp.rotation_number(qp.orbit(standard, (0.1, 3.1), 600))
    yield "rotation/periodic", qp.rotation_number(np.exp(2j * np.pi * (2 * steps % 7) / 7))
    yield "rotation/torus", qp.rotation_number(tones(steps))
    yield "rotation/irregular", qp.rotation_number(np.random.default_rng(0).normal(size=300))
    yield "frequency/second", qp.frequencies(tones(steps))[1]
    yield "continuation/circle", qp.continuation(circle[:60], (3.14, 0))
    yield "lyapunov/section", qp.lyapunov(qp.three_body(), (-0.2, 0), 8)
    yield "chaos_test/escaped", qp.chaos_test(qp.Map(lambda x: x**2), [[0.5], [2]], lambda x: x, 20)
    yield "error/orbit", error_of(qp.orbit, qp.Map(lambda x: np.log(x)), 3, 10)
    yield "error/trace", error_of(qp.Map, lambda x: float(x))
    yield "error/too large", error_of(qp.orbit, standard, (3, 0.8), 10**15)
    yield "error/too short", error_of(qp.rotation_number, np.sin(steps / 100))
    yield "lesson/quick", Lesson("01_one", "quick")


def later_results():
    """What the first release did not have."""
    standard, steps = qp.standard_map(1), np.arange(200)
    circle = qp.Map(lambda x, w, k: x + w - k * np.sin(2 * np.pi * x), {"w": 0, "k": 0}, periods=1)
    params = {"w": np.linspace(0.25, 0.5, 3)[:, None], "k": [0, 0.1]}
    uneven = np.sort(np.random.default_rng(0).uniform(0, 200, 200))
    stiff = qp.Flow(lambda x, y, a: (y - x, -a * y), {"a": 1})
    beam = np.cos(2 * np.pi * np.array([[0.31], [0.28], [np.nan]]) * steps)
    yield "points/times", load("t,x\n0,1\n0.5,-1\n1.25,2\n")
    yield "points/dates", load("date,x\n2003-01-30,1\n2003-01-31,-1\n2003-02-01,2\n")
    yield "points/gaps", load("date,x\n2003-01-30,1\n2003-01-31,\n2003-02-03,2\n")
    yield "points/faulty times", load("t,x\n1,1\n2,0\n2,2\n3,1\n")
    yield "points/doubtful dates", load("date,x\n01/02/03,1\n02/03/03,0\n05/04/03,2\n")
    yield "points/observed", qp.observe(qp.fish(4), lambda x, y: np.exp(1j * x) * y)
    yield "points/return times", qp.three_body().return_times((-0.2, 0), 3)
    yield "error/limit", error_of(lambda: load("1\n2\n", missing="1e99999"))
    yield "exact/complex", qp.exact(1) / 3 + 2j
    yield "exact/modulus", abs(qp.exact(1) + 2j)
    yield "array/of constants", qp.pi * np.array([1, 2])
    yield "array/of results", qp.average(tones(steps)) * np.array([1, 2])
    yield "spectrum/even", qp.spectrum(tones(steps), 4)
    yield "spectrum/uneven", qp.spectrum(tones(uneven), 4, uneven)
    yield "spectrum/dates", qp.spectrum(tones(steps), 4, np.datetime64("2003-01-01T00") + steps)
    yield "chaos_test/params", qp.chaos_test(circle, 0.1, n=20, params=params, max_n=80)
    yield "frequency_map/params", qp.frequency_map(circle, 0.1, 200, digits=30, params=params)
    yield "frequency_map/plane", qp.frequency_map(standard, [(3, 0.8), (3, 1)], 200, [("x", "y")])
    yield "frequency_map/tunes", qp.tunes(beam)
    yield "lyapunov/params", qp.lyapunov(circle, 0.1, 20, params=params)
    yield "lyapunov/flow", qp.lyapunov(stiff, (1, 1), 5)
    yield "lyapunov/flow with params", qp.lyapunov(stiff, (1, 1), 5, 15, params={"a": [2, 10]})


def conjugacies():
    yield "conjugacy/fish", qp.conjugacy(qp.fish(250), (8.25, 4.4))
    yield "conjugacy/wrapping", qp.conjugacy(qp.orbit(qp.standard_map(0.1), (0, 3.9), 250))


def everything():
    yield from results()
    yield from () if FIRST_RELEASE else later_results()
    for made in (systems, conjugacies):
        yield from list(made())
        yield from [(f"{name}, used", used(name, item)) for name, item in made()]


def main(release):
    with warnings.catch_warnings(action="ignore"):
        pickles = {name: pickle.dumps(item, 4) for name, item in everything()}
        expected = {name: answers(name, content) for name, content in pickles.items()}
    (HERE / f"results_{release}.pickle").write_bytes(pickle.dumps(pickles, 4))
    rows = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in expected.items())
    (HERE / f"expected_{release}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    print(f"{len(pickles)} objects from {Path(qp.__file__).parent}")


if __name__ == "__main__":
    main(sys.argv[1])
