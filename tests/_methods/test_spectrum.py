"""The table of spectral lines."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat
from scipy.signal import lfilter, lombscargle
from truth import GOLDEN, coupled_maps, henon, tone

import qplib as qp
from qplib._spectral.significance import FALSE_ALARM, detection_threshold

TAU = 2 * np.pi
RATES = np.array([2**0.5 / 10, 3**0.5 / 7, 2**0.5 / 10 + 3**0.5 / 7])
AMPLITUDES = np.array([[2, 1j], [0.5 - 0.5j, 0.3], [0, 0.05j]])


def series_at(times, rates=RATES, amplitudes=AMPLITUDES):
    return (np.exp(1j * TAU * np.outer(times, rates)) @ amplitudes).real


def labels_hold(lines, step=1):
    """Return whether each labelled line equals label·basis, up to whole turns per step."""
    pairs = zip(lines.frequencies, lines.errors, lines.labels, strict=True)
    misses = [((f - lines.basis @ k) * step, error) for f, error, k in pairs if k is not None]
    return bool(misses) and all(abs(d - round(d)) <= 3 * e * step + 1e-12 for d, e in misses)


def test_a_closed_form():
    lines = qp.spectrum(series_at(np.arange(700)) + [5, -1] + np.arange(700)[:, None] * [0, 1e-3])
    assert (abs(lines.frequencies - RATES) <= lines.errors).all() and lines.errors.max() < 1e-13
    assert np.allclose(lines.amplitudes, AMPLITUDES, atol=1e-10)
    assert np.allclose(lines.trend, [[5, -1], [0, 1e-3]]) and lines.misfit < 1e-10
    assert np.abs(lines.labels).tolist() == [[1, 0], [0, 1], [1, 1]] and labels_hold(lines)


@pytest.mark.parametrize(
    "points",
    [
        qp.flower(500),
        qp.orbit(henon(), (0.5, 0), 3000),
        qp.orbit(coupled_maps(), (3.4, 0.1, 3.0, 0.2), 3000),
        qp.orbit(qp.standard_map(0.5), (0, 2.1), 1000),
        tone(0.28, 1000) + 0.5 * tone(0.31, 1000),
        np.tile([0.0, 3, 1, 4, 1, 5, 9], 20),
    ],
    ids=["circle", "chain", "torus", "angles", "round numbers", "cycle"],
)
def test_spectrum_frequencies_and_rotation_number_agree(points):
    lines = qp.spectrum(points)
    basis = qp.frequencies(points, len(lines.basis))
    assert lines.basis.tolist() == [float(f.value) for f in basis] and labels_hold(lines)
    with pytest.raises(ValueError, match="shows only"):
        qp.frequencies(points, len(lines.basis) + 1)
    rotation = qp.rotation_number(points)
    if rotation.kind == "torus":
        assert abs(rotation.folded - lines.frequencies[0]) <= lines.errors[0]
    if rotation.kind == "circle":
        assert lines.basis[0] == float(rotation.value) and lines.misfit == rotation.misfit


def test_an_angle_that_oscillates_across_its_wrap():
    lines = qp.spectrum(0.5 * tone(RATES[0], 600) % 360, periods=360)
    assert lines.amplitudes.shape[1] == 1
    assert np.isclose(lines.amplitudes[0, 0], 0.5 * np.exp(0.4j), rtol=1e-4)


def test_count_and_band():
    sawtooth = float(GOLDEN) * np.arange(20_000) % 1
    everything = qp.spectrum(sawtooth)
    assert np.array_equal(qp.spectrum(sawtooth, 3).frequencies, everything.frequencies[:3])
    assert len(everything) <= 80 < len(qp.spectrum(sawtooth, 120))
    part = qp.spectrum(sawtooth, band=(0.1, 0.12))
    assert ((part.frequencies >= 0.1) & (part.frequencies <= 0.12)).all()
    orders = np.abs([k for k in part.labels if k])[:, 0]
    assert orders.max() > 100  # weaker than every line that is listed without a band
    assert np.allclose(abs(part.amplitudes[:4, 0]), 1 / (np.pi * orders[:4]), rtol=0.05)


@pytest.mark.parametrize("pattern", ["even", "holes", "nights", "uneven"])
def test_times(pattern):
    rng, steps = np.random.default_rng(0), np.arange(3000)
    kept = {"even": steps, "holes": steps[rng.random(3000) < 0.7], "nights": steps[steps % 24 < 9]}
    steps = kept.get(pattern, np.sort(rng.uniform(0, 3000, 2500)))
    values = series_at(steps - steps[0]) + rng.normal(0, 0.02, (len(steps), 2))
    lines = qp.spectrum(values, times=50 + steps / 24)
    assert len(lines) == 3 and (abs(lines.frequencies - 24 * RATES) <= lines.errors).all()
    assert np.allclose(lines.amplitudes, AMPLITUDES, atol=0.01) and labels_hold(lines, 1 / 24)
    grid = np.linspace(0.139, 0.144, 2001)
    peak = grid[np.argmax(lombscargle(steps * 1.0, values[:, 0], TAU * grid))]
    assert abs(lines.frequencies[0] / 24 - peak) < 2e-5


def test_uneven_times_reach_past_the_mean_rate():
    times = np.sort(np.random.default_rng(1).uniform(0, 500, 500))
    lines = qp.spectrum(np.cos(TAU * 3.21 * times), times=times, band=(2, 4))
    assert np.allclose(lines.frequencies, [3.21], rtol=0, atol=1e-12)


def test_rounded_times_widen_the_error():
    lines = qp.spectrum(tone(RATES[0], 1000), times=1.7e9 + 1e-3 * np.arange(1000))
    assert abs(lines.frequencies[0] - 1e3 * RATES[0]) <= lines.errors[0] < 1e-3


def test_counts_that_happen_to_repeat():
    lines = qp.spectrum(np.round(30 * np.cos(TAU * 0.1234567 * np.arange(1000))))
    assert abs(lines.frequencies[0] - 0.1234567) <= lines.errors[0]


def test_weights_suppress_bad_points():
    rng = np.random.default_rng(0)
    sigma = np.where(rng.random(1000) < 0.2, 3, 1e-3)
    values = tone(RATES[0], 1000) + rng.normal(0, sigma)
    plain, weighted = qp.spectrum(values), qp.spectrum(values, weights=sigma**-2)
    assert abs(weighted.frequencies[0] - RATES[0]) <= weighted.errors[0] < plain.errors[0] / 100


def test_errors_hold_in_coloured_noise():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        rates = rng.uniform(0.02, 0.1, 3) + [0, 0.15, 0.3]
        noise = lfilter([1], [1, -rng.uniform(-0.5, 0.95)], rng.normal(0, 0.05, 1500))
        lines = qp.spectrum(series_at(np.arange(1500), rates, [1, 0.5j, 0.2]) + noise)
        assert len(lines) == 3
        covered += list(abs(lines.frequencies - rates) <= lines.errors)
    assert all(covered)


def test_the_threshold_of_a_peak_has_its_false_alarm_rate():
    rng, trials, samples = np.random.default_rng(0), 2_000_000, 6.5
    ratios = rng.exponential(size=trials) / rng.gamma(samples, 1 / samples, trials)
    assert 0.7 < np.mean(ratios > detection_threshold(1, samples)) / FALSE_ALARM < 1.3


def test_chaos_has_lines_but_no_basis():
    logistic = qp.Map(lambda x: 3.6 * x * (1 - x))
    lines = qp.spectrum(qp.orbit(logistic, 0.4, 3000, 15)[100:])
    assert lines.frequencies[0] == 0.5 and not len(lines.basis) and set(lines.labels) == {None}


@pytest.mark.parametrize("series", [np.full(50, 2.0), np.random.default_rng(0).normal(size=500)])
def test_no_lines(series):
    lines = qp.spectrum(series)
    assert len(lines) == 0 and lines.amplitudes.shape == (0, 1) and "0 lines" in repr(lines)
    assert lines.plot(Figure().subplots()).get_ylabel() == "amplitude"


def test_showing_and_storing():
    lines = pickle.loads(pickle.dumps(qp.spectrum(series_at(np.arange(700)))))
    assert "0.14142135623" in repr(lines) and lines._repr_html_().count("<tr>") == 4
    ax = lines.plot(Figure().subplots())
    assert np.array_equal(ax.lines[1].get_xdata(), lines.frequencies) and ax.texts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "at least 1"),
        ({"count": 10**6}, "at most 500"),
        ({"band": (0.3, 0.1)}, "low < high"),
        ({"band": 0.3}, "low < high"),
        ({"band": (0.1, None)}, "low < high"),
        ({"band": (0.6, 0.7)}, "folds all frequencies into 0 to 0.5"),
        ({"times": np.arange(99)}, "one for each of 100"),
        ({"times": np.arange(100) // 2}, "row 1 is no later"),
        ({"times": [np.nan] * 100}, "row 0 of times is not finite"),
        ({"times": ["noon"] * 100}, "real numbers"),
        ({"times": np.arange(100) ** 1.5, "band": (0, 1e9)}, "give a band that ends below"),
        ({"times": np.r_[0:50, 40:90]}, "backwards in times, between rows 49 and 50"),
        ({"weights": np.arange(100)}, "must be positive"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qp.spectrum(tone(0.31, 100), **options)


def test_the_tide_at_honolulu(data):
    """Compare with the known tidal periods, and with the amplitudes that UTide fits."""
    days, heights = np.loadtxt(data / "honolulu_2010.asc").T
    fit = loadmat(data / "honolulu_2010.mat", simplify_cells=True)["coef"]
    hours = {"M2": 12.4206012, "K1": 23.9344721, "O1": 25.8193387, "S2": 12, "N2": 12.6583475}
    lines = qp.spectrum(heights, times=days)
    for name, period in hours.items():
        line = np.argmin(abs(lines.frequencies - 24 / period))
        assert abs(lines.frequencies[line] - 24 / period) <= lines.errors[line]
        assert (
            abs(abs(lines.amplitudes[line, 0]) / fit["A"][list(fit["name"]).index(name)] - 1) < 0.1
        )
    found = qp.rotation_number(heights)
    assert found.kind == "torus" and abs(found.value - 1 / hours["M2"]) <= found.error
