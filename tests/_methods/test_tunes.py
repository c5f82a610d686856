"""Tunes of simulated and measured turn-by-turn records."""

import numpy as np
import pytest
from truth import ring, tracked

import qplib as qp


def beam(tunes, n, noise=0.0, seed=0):
    """Return x and px on tilted, off-centre ellipses, with a second harmonic and unequal units."""
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * (tunes[..., None] * np.arange(n) + rng.random((*tunes.shape, 1)))
    x = 3 + np.cos(phase) + 0.1 * np.cos(2 * phase + 1) + noise * rng.normal(size=phase.shape)
    return x, 1e-4 * (noise * rng.normal(size=phase.shape) - np.sin(phase + 0.5))


def deviation(found, true):
    """Return the distance between the measured and the true tunes, modulo 1."""
    return abs((np.asarray(found.values)[..., 0] - true + 0.5) % 1 - 0.5)


def test_the_direction_of_rotation_and_folding_without_px():
    true = np.array([[0.168, 0.31, 0.45], [0.59, 0.72, 0.91]])
    x, px = beam(true, 1000)
    found, folded = qp.tunes(x, px), qp.tunes(x)
    assert found.values.shape == found.errors.shape == (2, 3, 1) and found.zeros.shape == (2, 3)
    assert deviation(found, true).max() < 1e-15 and deviation(qp.tunes(x, -px), -true).max() < 1e-15
    assert deviation(folded, np.minimum(true, 1 - true)).max() < 1e-15 and found.zeros.min() > 11
    assert deviation(qp.tunes(x, 0 * px), np.minimum(true, 1 - true)).max() < 1e-15
    assert qp.tunes(x[0, 0].tolist(), px[0, 0]).values[0] == found.values[0, 0, 0]


@pytest.mark.parametrize("n", [32, 97, 1000])
@pytest.mark.parametrize("noise", [0, 1e-6, 0.3])
def test_errors_cover_the_truth_even_near_0_and_one_half(n, noise):
    rng = np.random.default_rng(n)
    true = np.concatenate([rng.random(600), rng.uniform(-3 / n, 3 / n, 400) + [0, 0.5] * 200]) % 1
    x, px = beam(true, n, noise)
    for found, values in ((qp.tunes(x, px), true), (qp.tunes(x), np.minimum(true, 1 - true))):
        assert np.mean(deviation(found, values) <= found.errors[:, 0]) >= 0.99


def test_in_noise_the_scatter_is_within_twice_the_cramer_rao_bound():
    n, noise, true = 1000, 0.01, np.random.default_rng(1).uniform(0.1, 0.3, 1000)
    found = qp.tunes(beam(true, n, noise)[0])
    bound = np.sqrt(24 / n**3) * noise / (2 * np.pi)
    assert np.sqrt(np.mean(deviation(found, true) ** 2)) < 2 * bound
    assert np.median(found.errors) < 100 * bound


@pytest.mark.parametrize("n", [32, 500])
def test_noise_alone_has_no_line(n):
    x, px = np.random.default_rng(3).normal(size=(2, 2000, n))
    assert np.mean(qp.tunes(x).errors < 0.5) < 2e-3 > np.mean(qp.tunes(x, px).errors < 0.5)
    assert np.mean(qp.tunes(x).zeros > 1) < 2e-3


def test_a_band_finds_a_weak_line_beside_a_strong_one():
    turns = 2 * np.pi * np.arange(2000)
    x = np.cos(0.31 * turns) + 1e-5 * np.cos(0.28 * turns) + 1e-6 * np.cos(0.12 * turns)
    for band, true in (((0.2, 0.3), 0.28), ((0, 0.2), 0.12), (None, 0.31)):
        found = qp.tunes(x, band=band)
        assert deviation(found, true) <= found.errors[0] < 1e-4
    assert qp.tunes(x, band=(0.3105, 0.32)).errors[0] > 1e-3


def test_tunes_agree_with_the_frequency_map_of_the_same_ring():
    starts = np.random.default_rng(4).uniform(0.02, 0.15, (50, 4)) * [1, 0, 1, 0]
    x, px, y, py = tracked(starts, 2000)
    recorded = qp.tunes([x, y], [px, py])
    mapped = qp.frequency_map(ring(), starts, 2000, [("px", "x"), ("py", "y")])
    assert abs(np.asarray(recorded.values)[..., 0].T - mapped.values).max() < 1e-12


def test_a_lost_particle_spoils_no_other(monkeypatch):
    x, px = beam(np.linspace(0.1, 0.4, 1500), 400)
    intact = qp.tunes(x, px)
    x[1, 300:], px[2, 17], x[3, -1] = np.nan, np.inf, 1e200
    x[4, 250:] = px[4, 250:] = 0
    x[5, 99:], px[5, 99:] = x[5, 98], px[5, 98]
    x[6], px[6] = 2.5, 0  # a dead monitor
    x = np.ma.masked_array(x, np.arange(x.size).reshape(x.shape) == 7 * 400)
    monkeypatch.setenv("QPLIB_THREADS", "3")
    found = qp.tunes(x, px)
    assert np.flatnonzero(found.escaped).tolist() == [1, 2, 3, 4, 5, 7]
    assert np.isnan(found.values[1:8]).all() and np.isnan(found.zeros[1:8]).all()
    for other in (found, qp.tunes(x[5:], px[5:])):
        assert np.array_equal(other.values[-1492:], intact.values[8:])
        assert np.array_equal(other.errors[-1492:], intact.errors[8:])


def test_integers_that_repeat_are_not_lost():
    x = np.round(3 * np.cos(2 * np.pi * 0.0123 * np.arange(977))).astype(np.int16)
    found = qp.tunes(x)
    assert x[-1] == x[-3] and deviation(found, 0.0123) <= found.errors[0] < 1e-3


def test_losses_in_rounded_data():
    x = np.round(30 * beam(np.linspace(0.1, 0.4, 400), 500, 0.03)[0])
    x[::2, 480:] = 0
    assert qp.tunes(x).escaped.tolist() == [True, False] * 200


def test_a_warning_when_the_window_hides_the_beam():
    n = np.arange(1024)
    x = np.cos(2 * np.pi * 0.3127 * n) * np.exp(-n / 60) + 0.01 * np.cos(2 * np.pi * 0.05 * n)
    with pytest.warns(UserWarning, match="only the turns with a strong signal"):
        qp.tunes(x)
    assert deviation(qp.tunes(x[:100]), 0.3127) < 1e-6


def test_measured_beams(data):
    sps = qp.tunes(np.loadtxt(data / "sps_5bpms.dat").T)
    assert deviation(sps, [0.12, 0.12, 0.17, 0.17, 0])[:4].max() < 5e-4 and sps.escaped[4]
    lhc = qp.tunes(np.loadtxt(data / "lhc_doros_1L1B1.dat").T)
    assert deviation(lhc, [0.269988, 0.321986]).max() < 2e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((500, 3)),), r"give x\.T"),
        ((np.ones((3, 50)), np.ones((2, 50))), "one px for each x"),
        ((np.ones(50) * 1j,), "z.real and -z.imag"),
        (([[1.0] * 50, [1.0] * 40],), "rows of one length"),
        (("beam.csv",), "real numbers"),
        ((np.ones((0, 50)),), "nothing to measure"),
        ((np.ones(50), None, (0.6, 0.7)), "1 − q"),
        ((np.ones(50), np.ones(50), (0.3, 0.2)), "low < high"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qp.tunes(*arguments)


@pytest.mark.parametrize("dtype", [float, np.float32, int, object])
def test_masks_inside_lists_mark_lost_records(dtype):
    records = beam(np.array([0.11, 0.23, 0.31]), 400)
    x, px = (np.ma.array(1e6 * values).astype(dtype) for values in records)
    x[1, 300:] = px[2, 17] = np.ma.masked
    whole = qp.tunes(x, px)
    for collect in (list, tuple, lambda rows: [list(rows)], lambda rows: list(map(list, rows))):
        found = qp.tunes(collect(x), collect(px))
        assert found.escaped.ravel().tolist() == [False, True, True]
        assert np.array_equal(found.values.ravel(), whole.values.ravel(), equal_nan=True)
