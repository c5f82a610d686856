"""The error of a Fourier coefficient, against the closed form for 1/(1.25 − cos 2πθ)."""

import numpy as np
import pytest
from truth import GOLDEN, gap, mp

import qplib as qp


def samples(rho, n):
    return [mp.nstr(1 / (1.25 - mp.cospi(2 * j * rho)), 30) for j in range(n)]


def coefficient(k):
    return mp.mpf(4) / 3 / 2 ** abs(k)


@pytest.mark.parametrize(("n", "k", "within"), [(200, 0, 1e-3), (200, 21, 1), (20_000, 21, 1e-23)])
def test_the_error_includes_truncation(n, k, within):
    (found,) = qp.fourier(samples(GOLDEN, n), GOLDEN, [k])
    assert gap(found, coefficient(k)) <= found.error < within


def test_only_true_digits_are_printed():
    (mean,) = qp.fourier(samples(GOLDEN, 200), GOLDEN, [0])
    assert str(mean.real).startswith("1.33") and set(str(mean.real)[2:]) == {"3"}


def test_floats_give_no_more_than_their_own_digits():
    (found,) = qp.fourier(np.array(samples(GOLDEN, 20_000), float), GOLDEN, [1])
    assert gap(found, coefficient(1)) <= found.error < 1e-14


def test_the_value_is_still_the_finite_sum():
    n, k = 100, 55
    w = [mp.exp(-(mp.mpf(n) ** 2) / (j * (n - j))) for j in range(1, n)]
    finite_sum = mp.fdot(w, [mp.expjpi(-2 * k * j * GOLDEN) for j in range(1, n)]) / mp.fsum(w)
    (found,) = qp.fourier(np.ones(n), GOLDEN, [k])
    assert gap(found, finite_sum) < 1e-30 and abs(found) <= found.error


@pytest.mark.parametrize(("rho", "k"), [(GOLDEN, 987), (mp.mpf(1) / 3 + 1e-6, 0)])
def test_a_harmonic_that_the_series_cannot_resolve(rho, k):
    with pytest.warns(UserWarning, match=f"tell coefficient {k} from.*Lengthen the series"):
        (found,) = qp.fourier(samples(rho, 200), rho, [k])
    assert 0.1 < gap(found, coefficient(k)) <= found.error


def test_a_rational_frequency_has_an_ordinary_limit():
    (annual,) = qp.fourier(np.cos(2 * np.pi * np.arange(2400) / 12), 1 / 12, [1])
    assert gap(annual, 0.5) <= annual.error < 1e-11
