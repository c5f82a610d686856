"""Peaks that exist, but are not steady lines."""

import pickle

import numpy as np
import pytest
from calibration import REGIMES
from families import TAU, run
from line_families import LINE_FAMILIES, mark
from matplotlib.figure import Figure
from scipy.signal import lfilter
from truth import GOLDEN, tone

import qplib as qp

N = 4000


def wandering(rng, frequency, radians):
    """A tone whose phase is a random walk, which strays by about this many radians."""
    return np.cos(TAU * frequency * np.arange(N) + rng.normal(0, radians / N**0.5, N).cumsum())


@pytest.mark.parametrize("seed", range(6))
def test_a_wandering_line_is_listed_before_a_faint_steady_one(seed):
    rng = np.random.default_rng(seed)
    walk = np.convolve(rng.normal(size=N + 999), np.hanning(1000), "valid")
    series = np.cos(TAU * 0.0731 * np.arange(N) + walk / walk.std()) + 0.003 * tone(0.3183, N)
    lines = qp.spectrum(series)
    assert abs(lines.frequencies[0] - 0.0731) <= lines.errors[0] < 30 / N and not lines.steady[0]
    assert np.allclose(lines.frequencies[lines.steady], [0.3183]) and not len(lines.basis)
    assert qp.rotation_number(series).kind == "irregular"


@pytest.mark.parametrize("seed", range(10))
def test_the_error_covers_the_centre_of_a_resonance_driven_by_noise(seed):
    rng = np.random.default_rng(seed)
    centre, damping = rng.uniform(0.1, 0.4), rng.uniform(5, 50) / N
    pole = np.exp(1j * TAU * centre - damping)
    lines = qp.spectrum(lfilter([1], [1, -pole], rng.normal(size=2 * N))[N:].real)
    assert abs(lines.frequencies[0] - centre) <= lines.errors[0] < 50 / N
    assert len(lines) <= 2 and not lines.steady.any()


@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 0.99, 1])
def test_noise_has_no_peak(memory):
    rng = np.random.default_rng(1)
    for n in rng.integers(100, 5000, 20):
        assert not len(qp.spectrum(lfilter([1], [1, -memory], rng.normal(size=n))))


def test_a_torus_does_not_rest_on_a_line_weaker_than_an_unexplained_peak():
    rng = np.random.default_rng(0)
    steady = tone(0.1414, N) + 0.03 * tone(0.4321, N)
    assert qp.rotation_number(steady + 0.02 * wandering(rng, 0.27, 10)).kind == "torus"
    assert qp.rotation_number(steady + 0.3 * wandering(rng, 0.27, 10)).kind == "irregular"


@pytest.mark.parametrize("seed", range(12))
def test_a_smooth_drift_does_not_make_a_tone_irregular(seed):
    drift = lfilter([1], np.poly([0.99, 0.99]), np.random.default_rng(seed).normal(size=1000))
    assert qp.rotation_number(tone(0.2718, 1000) + 2 * drift / drift.std()).kind == "circle"


def test_a_decaying_line_is_not_steady_but_keeps_its_precision():
    with pytest.warns(UserWarning, match="decays"):
        lines = qp.spectrum(tone(0.2718, N) * np.exp(-1.5 * np.arange(N) / N))
    assert not lines.steady[0] and abs(lines.frequencies[0] - 0.2718) <= lines.errors[0] < 0.01 / N


def test_the_table_and_the_plot_mark_what_is_not_steady():
    series = wandering(np.random.default_rng(0), 0.1, 10) + 0.2 * tone(0.37, N)
    lines = pickle.loads(pickle.dumps(qp.spectrum(series)))
    assert lines.steady.tolist() == [False, True] and lines.band == (0, 0.5)
    assert ["not steady" in row for row in repr(lines).splitlines()[2:]] == [True, False]
    assert lines._repr_html_().count("not steady") == 1
    ax = lines.plot(Figure().subplots())
    assert "not steady" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert "steady" not in repr(qp.spectrum(tone(0.37, N)))


def test_a_spectrum_that_was_pickled_without_the_new_attributes():
    lines = qp.spectrum(tone(0.37, N))
    del vars(lines)["steady"], vars(lines)["band"]
    old = pickle.loads(pickle.dumps(lines))
    assert old.steady.tolist() == [True] and repr(old).startswith("1 line; misfit")


@pytest.mark.parametrize("name", LINE_FAMILIES)
def test_a_few_records_of_each_family_get_the_right_lines(name):
    marks = [mark(name, seed) for seed in range(6)]
    assert "wrong" not in marks and marks.count("right") >= 4


def test_an_empty_table_gives_its_band_and_advice():
    lines = qp.spectrum(tone(0.37, N), times=np.arange(N) / 24, band=(1, 3))
    assert lines.band == (1, 3) and lines.steady.shape == (0,)
    assert "0 lines from 1 to 3 turns per" in repr(lines) and "Try another band" in repr(lines)


@pytest.mark.parametrize(
    ("column", "rows", "period", "amplitude"),
    [
        (2, 3000, 41.06, 0.0094),
        (2, 1000, 41.45, None),
        (1, 3000, 410, 0.0112),
        (1, 1000, 421, None),
    ],
)
def test_the_earths_obliquity_and_eccentricity(data, column, rows, period, amplitude):
    """The expected values are the highest peaks of Hann periodograms of the La2004 solution."""
    table = np.loadtxt(data / "la2004_first_3000.asc")[:rows]
    lines = qp.spectrum(table[:, column], times=table[:, 0])
    assert abs(lines.frequencies[0] - 1 / period) * rows < 0.1 and lines.errors[0] * rows < 5
    assert amplitude is None or np.isclose(abs(lines.amplitudes[0, 0]), amplitude, rtol=0.02)
    assert not lines.steady[0] and not len(lines.basis)


def test_a_strange_nonchaotic_attractor_is_not_declared_chaotic():
    """The map is from Grebogi, Ott, Pelikan and Yorke, Physica D 13, 261 (1984)."""

    def rule(u):
        return 3 * np.tanh(u[0]) * np.cos(TAU * u[1]), (u[1] + float(GOLDEN)) % 1

    found = qp.rotation_number(run(rule, (0.3, 0.1), 5000), periods=(None, 1))
    assert found.kind == "irregular" and "or a strange nonchaotic attractor" in found.reason


@pytest.mark.parametrize("phase", [0.2, 0.5, 0.8])
def test_the_error_of_a_slow_beat_reaches_one_of_its_tones(phase):
    true = 0.2718 + np.array([0, 0.4 / N])
    series = np.cos(2 * np.pi * np.outer(np.arange(N), true) + [0, phase]) @ [1, 0.9]
    with pytest.warns(UserWarning, match="record a whole beat"):
        lines = qp.spectrum(series)
    assert abs(lines.frequencies[0] - true).min() <= lines.errors[0] < 1 / N


def test_a_decay_that_levels_off_is_not_taken_for_a_beat():
    with pytest.warns(UserWarning, match="decays"):
        lines = qp.spectrum(tone(0.2718, N) * (1 + 2 * np.exp(-4 * np.arange(N) / N)))
    assert abs(lines.frequencies[0] - 0.2718) <= lines.errors[0] < 0.02 / N


@pytest.mark.parametrize("seed", [10112, 10346, 10543])
def test_a_sideband_of_a_slow_beat_is_no_line_of_its_own(seed):
    (beats,) = (x for x in REGIMES if str(x) == "spectrum: two tones that beat slowly")
    miss, error = beats.trials(seed).T
    assert len(miss) > 1 and (miss <= error).all()
