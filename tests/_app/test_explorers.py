"""The explorers, operated through their programmatic interface and without a browser."""

import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import qplib as qp
from qplib import explore
from qplib._app.explorers.explorer import Explorer


def test_a_new_gesture_cancels_the_last():
    explorer = explore.ChaosMap()
    explorer._passes = explorer._passes[:2]
    seen = []
    explorer._text.observe(lambda change: seen.append(change.new), "value")
    with explorer._figure_lock:  # This blocks the first gesture until the others are made.
        for r in (0.5, 0.6, 0.7):
            explorer.controls["r"].value = r
    explorer.wait()
    assert explorer.message.startswith("r = 0.7") and "192² pixels" in explorer.message
    assert not any("r = 0.6" in text or ("r = 0.5" in text and "192²" in text) for text in seen)


def test_no_thread_is_left_when_the_work_is_done():
    explorer = explore.Embedding(np.eye(3), [True, False, True], ("x", "y", "z"))
    before = set(threading.enumerate())
    for azimuth in (40, 50, 60):
        explorer.controls["azimuth"].value = azimuth
    explorer.wait()
    assert explorer.message.startswith("azimuth 60°") and set(threading.enumerate()) <= before


def test_a_failure_is_a_message():
    explorer = explore.ThreeBody()
    explorer.click(0.4, 0)
    explorer.wait()
    assert "That did not work" in explorer.message and "momentum" in explorer.message


@pytest.mark.parametrize(
    ("y", "expected"), [(0.5, "a circle with folded ρ = 0.16"), (2.5, "has broken")]
)
def test_the_circle_breaks(y, expected):
    explorer = explore.Circle()
    explorer.controls["y"].value = y
    explorer.wait()
    assert expected in explorer.message


def henon(x, y, c):
    s = np.sqrt(1 - c**2)
    return c * x - s * (y - x**2), s * x + c * (y - x**2)


def fast_chaos_map(*arguments, **options):
    """Return a ChaosMap that skips the fine pass, which takes seconds."""
    explorer = explore.ChaosMap(*arguments, **options)
    explorer._passes = explorer._passes[:2]
    return explorer


def picture(explorer):
    """Wait for the explorer, and return its pixels, indexed as (x, y)."""
    explorer.wait()
    return explorer.figure.axes[0].images[0].get_array().filled(np.nan).T


def test_any_map_with_its_sliders_clicks_and_zoom():
    box = [(-1, 1), (-0.5, 0.7)]
    explorer = fast_chaos_map(qp.Map(henon, {"c": 0.3}), box)
    explorer.controls["c"].value = 0.24
    scan = qp.chaos_test(qp.Map(henon, {"c": 0.24}), qp.grid(box, 192), n=2000, digits=15)
    assert np.array_equal(picture(explorer), scan.zeros, equal_nan=True)
    for point, expected in [((0.9, 0.6), "ends at step"), ((0.4, 0), "ρ = 0.2061745148657146")]:
        explorer.click(*point)
        explorer.wait()
        assert expected in explorer.message
    explorer.zoom(4)
    explorer.wait()
    assert np.allclose(explorer.figure.axes[0].axis(), (0.15, 0.65, -0.15, 0.15))


def test_the_rotation_number_of_an_angle():
    twist = qp.Map(
        lambda x, y, out, size: (x + out * y, size * y), {"out": 2, "size": 1}, (1, None)
    )
    explorer = fast_chaos_map(twist, [(-0.5, 0.5), (0, 1)], show="rotation")
    explorer.controls["out"].value = 3
    assert np.allclose(picture(explorer), 3 * (np.arange(192) + 0.5) / 192, rtol=0, atol=1e-12)
    explorer.click(-0.3, 0.123)
    explorer.wait()
    assert np.abs(explorer.figure.axes[0].lines[0].get_xdata()).max() <= 0.5


def test_chaos_is_given_no_rotation_number():
    explorer = fast_chaos_map(qp.standard_map(8), show="rotation")
    assert np.isnan(picture(explorer)).mean() > 0.95


def test_a_flow_turns_in_the_plane():
    spring = qp.Flow(lambda x, v, k: (v, -k * x), {"k": 1})
    explorer = fast_chaos_map(
        qp.stroboscopic_map(spring, 1), [(-1, 1), (1, 2)], sliders={"k": (0, 9)}
    )
    explorer.controls["k"].value = 4
    explorer.controls["colour by"].value = "rotation in the plane"
    assert np.allclose(picture(explorer), 1 / np.pi, rtol=0, atol=1e-9)


def test_a_transient_is_dropped():
    folding = qp.Map(lambda x, y: (1 - x**2 + y, 0.3 * x))  # It has an attractor of period 4.
    explorer = fast_chaos_map(folding, [(-0.5, 0.5), (-0.1, 0.1)], show="rotation", transient=500)
    explorer.click(0.1, 0)
    assert np.allclose(picture(explorer), 0.5)
    assert explorer.figure.axes[0].images[0].get_clim()[1] <= 0.5
    assert len(np.unique(explorer.figure.axes[0].lines[0].get_xdata().round(9))) == 4
    assert "strongest line 0.500; 32.0 zeros, periodic" in explorer.message


def test_an_orbit_is_drawn_under_the_click_in_a_wide_picture():
    explorer = fast_chaos_map(qp.standard_map(0.8), [(-2 * np.pi, 2 * np.pi)] * 2, show="rotation")
    explorer.click(3, 0.8)
    explorer.wait()
    assert abs(explorer.figure.axes[0].lines[0].get_xydata() - (np.pi, 0)).max() < 1.2
    assert "0.000; " in explorer.message and "circle: ρ = 0.86" in explorer.message


def test_an_untouched_parameter_stays_exact_and_a_built_in_one_has_no_slider():
    def rule(x, y, rho, times):
        return x + sum(rho for _ in range(times)), y

    golden = (np.sqrt(qp.exact(5)) - 1) / 2
    explorer = fast_chaos_map(qp.Map(rule, {"rho": golden, "times": 1}, (1, 1)))
    explorer.click(0.5, 0.5)
    explorer.wait()
    assert "times" not in explorer.controls and "0.61803398874989484820458" in explorer.message


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (qp.Map(lambda x: x), {}, "two coordinates, and this one has 1"),
        (qp.Flow(lambda x, v: (v, -x)), {}, "a Flow has no steps"),
        (qp.three_body(), {}, "for each of q1 and p1"),
        (None, {"ranges": (0, 1)}, "the range of x must be"),
        (None, {"ranges": [(0, 1), (2, 2)]}, "the range of y must be"),
        (None, {"sliders": {"k": (0, 1)}}, "no parameter 'k'; it has r"),
        (None, {"sliders": {"r": (0, 1)}}, "must include its value, 1.4"),
        (None, {"sliders": ["r"]}, "give each name its ends"),
        (None, {"transient": -1}, "transient must be"),
        (None, {"show": "rho"}, "'zeros' or 'rotation'"),
    ],
)
def test_what_the_chaos_map_refuses(system, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        explore.ChaosMap(system, **options)


def test_the_backend_is_left_alone():
    program = (
        "import matplotlib; matplotlib.use('svg'); from qplib import explore; explore.Center(); "
        "print(matplotlib.get_backend(), matplotlib.is_interactive())"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"svg", b"False"]


class Blocking(Explorer):
    """An explorer whose work lasts until `release` is set, and which counts its running stages."""

    def __init__(self):
        super().__init__((1, 1), {})
        self.started, self.release = threading.Event(), threading.Event()
        self.running, self.overlapped = 0, False

    def _stages(self, settings):
        self.running += 1
        self.overlapped |= self.running > 1
        self.started.set()
        self.release.wait(10)
        self.running -= 1
        yield lambda: "done"


@pytest.mark.skipif(sys.platform == "win32", reason="it needs signal.pthread_kill")
def test_gestures_still_take_turns_after_an_interrupted_wait():
    explorer = Blocking()
    explorer.refresh()
    explorer.started.wait()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
        explorer.wait()
    explorer.refresh()
    threading.Timer(0.2, explorer.release.set).start()
    explorer.wait()
    assert explorer.message == "done" and not explorer.overlapped
