"""The band that is searched at uneven times, and the aliases beyond it."""

import re

import numpy as np
import pytest
from families import TAU

import qplib as qp


def nights(rng, count=300, scatter=0.12):
    """One time on each of some nights in five years, in days."""
    return np.sort(rng.choice(1800, count, replace=False)) + rng.uniform(-scatter, scatter, count)


def sawtooth_like(rng, times, frequency, noise=0.05):
    waves = [np.cos(TAU * k * frequency * times + k) / k**1.3 for k in (1, 2, 3)]
    return np.sum(waves, axis=0) + rng.normal(0, noise, len(times))


@pytest.mark.parametrize("frequency", [0.21, 1.13, 2.29, 3.87])
@pytest.mark.parametrize("unit", [1, 86_400])
def test_the_default_band_suits_nightly_data_in_any_unit(frequency, unit):
    rng = np.random.default_rng(0)
    times = nights(rng)
    lines = qp.spectrum(sawtooth_like(rng, times, frequency), times=times * unit)
    assert abs(lines.frequencies[0] * unit - frequency) <= lines.errors[0] * unit < 1e-3
    assert len(lines.basis) == 1 and lines.steady.all()
    assert lines.band[0] == 0 and lines.frequencies.max() <= lines.band[1]
    assert np.isclose(lines.band[1] * unit, 5, rtol=0.01)


@pytest.mark.parametrize(("frequency", "band"), [(1.13, (0, 0.5)), (2.29, (0, 0.5)), (6.3, None)])
def test_a_line_above_the_band_is_not_listed_at_its_alias(frequency, band):
    rng = np.random.default_rng(1)
    times = nights(rng)
    values = np.cos(TAU * frequency * times) + rng.normal(0, 0.1, len(times))
    with pytest.warns(UserWarning, match="above the band") as caught:
        lines = qp.spectrum(values, times=times, band=band)
    assert abs(float(re.search(r"at ([\d.]+)", str(caught[0].message))[1]) - frequency) < 1e-3
    assert not len(lines) and not len(lines.basis)


@pytest.mark.parametrize("frequency", [0.13, 0.87, 3.13])
@pytest.mark.parametrize("seed", range(3))
def test_the_error_covers_aliases_that_the_data_cannot_exclude(frequency, seed):
    rng = np.random.default_rng(seed)
    times = nights(rng, scatter=0.004)
    values = np.cos(TAU * frequency * times) + rng.normal(0, 0.5, len(times))
    with pytest.warns(UserWarning, match="fits as well.*error covers both"):
        lines = qp.spectrum(values, times=times)
    assert len(lines) == 1 and abs(lines.frequencies[0] - frequency) <= lines.errors[0]


def test_random_times_are_searched_beyond_half_their_rate():
    times = np.sort(np.random.default_rng(2).uniform(0, 500, 500))
    assert np.allclose(qp.spectrum(np.cos(TAU * 3.21 * times), times=times).frequencies, [3.21])
    with pytest.raises(ValueError, match="default band is 0 to.*finite end"):
        qp.spectrum(np.cos(TAU * 3.21 * times), times=times, band=(50, np.inf))


@pytest.mark.parametrize("seed", range(8))
def test_many_exposures_on_a_few_nights(seed):
    rng = np.random.default_rng(seed)
    days = np.sort(rng.choice(100, 14, replace=False)) + rng.uniform(-0.1, 0.1, 14)
    times, frequency = (days[:, None] + 0.01 * np.arange(10)).ravel(), rng.uniform(0.05, 0.45)
    values = np.cos(TAU * frequency * times) + rng.normal(0, 0.02, len(times))
    lines = qp.spectrum(values, times=times, band=(0, 0.5))
    assert len(lines) == 1 and abs(lines.frequencies[0] - frequency) <= lines.errors[0] < 1e-3


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("name", "period", "last_digit"),
    [("OGLE-BLG-RRLYR-02924.dat", 0.435945, 1e-6), ("OGLE-LMC-CEP-0005.dat", 5.612, 1e-3)],
)
def test_two_pulsating_stars(data, name, period, last_digit, weighted):
    """The periods are those of astropy's Lomb–Scargle periodogram."""
    days, magnitudes, sigmas = np.loadtxt(data / name).T
    lines = qp.spectrum(magnitudes, times=days, weights=sigmas**-2 if weighted else None)
    assert abs(1 / lines.frequencies[0] - period) <= lines.errors[0] * period**2 + last_digit
    assert lines.errors[0] < 1e-4 and len(lines.basis) == 1 and lines.labels[:2] == ((1,), (2,))


@pytest.mark.filterwarnings("ignore:at these times")
def test_the_radial_velocities_of_toi_141(data):
    """Astropy's periodogram peaks at 4.749 days, or at 4.786 with the errors as weights."""
    table = np.loadtxt(data / "rvs_toi141.dat", usecols=(0, 1, 2))
    days, velocities, sigmas = table[np.argsort(table[:, 0])].T
    for band in ((0, 0.9), None):
        assert 4.7 < 1 / qp.spectrum(velocities, times=days, band=band).frequencies[0] < 4.8
    lines = qp.spectrum(velocities, times=days, band=(0, 0.9), weights=sigmas**-2)
    assert abs(lines.frequencies[0] - 1 / 4.786) <= min(lines.errors[0], 0.003)
