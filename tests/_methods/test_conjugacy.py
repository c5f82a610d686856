from decimal import Decimal

import numpy as np
import pytest
from truth import CIRCLE_AT_1E7, CIRCLE_RHO, gap, henon, mp

import qplib as qp

TABLE = {
    **{2: "2.179733e-2", 4: "5.655511e-3", 100: "3.743344e-8", 500: "3.192089e-17"},
    **{504: "1.096173e-16", 506: "4.009931e-16", 508: "1.100610e-16", 1000: "5.386170e-30"},
}


def test_the_circle_of_figure_3():
    fit = qp.conjugacy(qp.orbit(qp.standard_map(1), (np.pi, 1.5), 10**6))
    assert gap(fit.rotation.value, 1 - CIRCLE_RHO) < min(fit.rotation.error, 1e-30)
    assert gap(fit.center, [mp.pi, 0]) < 1e-28 and abs(fit.coefficient(3)) < 1e-31
    for k, listed in TABLE.items():
        last_digit = 10.0 ** Decimal(listed).as_tuple().exponent
        assert gap(abs(fit.coefficient(k)), listed) < max(last_digit / 2, 1e-31)
    x, y = fit.predict(10**7)
    assert gap([x, y - 2 * mp.pi], CIRCLE_AT_1E7) < min(x.error, y.error, 1e-22)


def test_an_off_centre_circle_in_closed_form():
    """About −c, the angle of exp(2πiθ) is θ + Im log(1 + c·exp(−2πiθ))/2π."""
    rho, c = mp.sqrt(2) - 1, mp.mpf("0.25")
    fit = qp.conjugacy([mp.expjpi(2 * rho * n) for n in range(5000)], (-0.25, 0))
    for k in (1, 2, -2, 9, 30):
        true = 1j * mp.sign(k) * -((-c) ** abs(k)) / (4 * mp.pi * abs(k))
        assert gap(fit.coefficient(k), true) < fit.coefficient(k).error < 1e-26
    assert abs(fit.decay - np.log(4)) < 0.1
    assert np.isclose(fit.g(0.25), np.angle(1 - 0.25j) / (2 * np.pi))


def test_the_curve_itself():
    fit = qp.conjugacy(qp.flower(1000))
    assert gap(fit.curve_coefficient(6), [0.5, -0.5j]) < 1e-29
    assert gap(fit.predict(10**5), qp.flower(10**5 + 1)[-1]) < 1e-24


@pytest.mark.parametrize(
    ("system", "start", "columns"),
    [
        (qp.standard_map(0.5), (0, 2.1), slice(None)),
        (qp.standard_map(0.5), (0, -2.1), slice(None)),
        (qp.Map(lambda x: x + 0.3 + np.sin(2 * np.pi * x) / 20, periods=1), 0, slice(None)),
        (henon(), (0.3, 0), slice(None)),
        (henon(), (0.3, 0), slice(1)),
    ],
)
@pytest.mark.parametrize(("n", "digits"), [(300, 15), (5000, 30)])
def test_predictions_hold_their_errors(system, start, columns, n, digits):
    fit = qp.conjugacy(qp.orbit(system, start, n, digits)[:, columns])
    later = qp.orbit(system, start, 10 * n)[-1, columns]
    for guess, true in zip(fit.predict(10 * n - 1), later, strict=True):
        assert gap(guess, true) <= guess.error < (1e-2 if digits == 15 else 1e-10)
    assert np.isfinite(fit.g(0.3)) and abs(fit.coefficient(1)) < 0.2


def test_refusals_and_warnings():
    with pytest.raises(ValueError, match="irregular"):
        qp.conjugacy(qp.orbit(qp.standard_map(1.4), (0.1, 0.1), 2000))
    with pytest.raises(ValueError, match="one island"):
        qp.conjugacy(qp.orbit(henon(), (0.5, 0), 2000))
    with pytest.warns(UserWarning, match="cannot resolve coefficient 500"):
        term = qp.conjugacy(qp.fish(300)).coefficient(500)
    assert term.error >= abs(term)


def test_a_prediction_between_short_arcs_holds_its_error():
    z = np.exp(2j * np.pi * 0.181819337 * np.arange(995))
    fit = qp.conjugacy(z / (1 - 0.413 * z) + 0.08 / z)
    for n in range(20_000, 20_011):
        z = np.exp(2j * np.pi * 0.181819337 * n)
        x, _ = fit.predict(n)
        assert gap(x, (z / (1 - 0.413 * z) + 0.08 / z).real) <= x.error


def test_the_error_of_a_coefficient_covers_the_side_lobes_of_the_window():
    z = np.exp(2j * np.pi * 0.195587311 * np.arange(114))
    a, _ = qp.conjugacy(z / (1 - 0.27 * z) + 0.274 / z).curve_coefficient(6)
    assert gap(a, 0.27**5 / 2) <= a.error < 0.05
