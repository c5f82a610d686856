import numpy as np
import pytest
from truth import GOLDEN, gap, henon, kick, mp, same, torus_grid

import qplib as qp

STANDARD = qp.standard_map(1.4)


@pytest.mark.parametrize("p", [0, 1, 2, 1.5])
@pytest.mark.parametrize("dps", [30, 45])
def test_average_against_its_definition(p, dps):
    n, texts = 101, [mp.nstr(mp.sin(k * k), dps) for k in range(101)]
    w = [mp.exp(-((mp.mpf(k * (n - k)) / n**2) ** -p)) if k * p else int(p == 0) for k in range(n)]
    assert gap(qp.average(texts, p), mp.fdot(w, map(mp.mpf, texts)) / mp.fsum(w)) < 10.0**-dps


def test_average_of_other_shapes():
    points = qp.fish(20_000)
    assert gap(qp.average(points), ["4.1", "1.34"]) < 1e-30
    assert abs(qp.average(np.asarray(points) @ [1, 1j]) - (4.1 + 1.34j)) < 1e-14


def test_the_error_of_an_average_holds():
    rng, held = np.random.default_rng(1), []
    for trial in range(300):
        n = int(rng.integers(100, 3000))
        series = rng.normal(size=n) if trial % 2 else np.cos(rng.uniform(0.5, 3) * np.arange(n))
        result = qp.average(series, p=trial % 3)
        held.append(abs(result) <= result.error)
    assert np.mean(held) >= 0.99


def test_fourier_sums():
    terms = qp.fourier(qp.fish(30_000)[:, 0], GOLDEN, [0, 2, -2, 3])
    true = ["4.1", mp.mpc("-1.25", "-0.876"), mp.mpc("-1.25", "0.876"), 0]
    assert gap(terms, true) < 1e-30
    assert gap(qp.fourier(np.asarray(qp.fish(3000)) @ [1, 1j], GOLDEN, [-1]), [1.4 - 2j]) < 1e-14


def test_reference_pixels():
    starts = torus_grid(500)[[250, 10, 250, 100], [10, 240, 60, 100]]
    zeros = qp.chaos_test(STANDARD, starts, kick).zeros
    assert abs(zeros[0] - 26.79) < 0.05 and abs(zeros[1] - 30.29) < 0.5
    assert zeros[2] > 31 and zeros[3] < 6
    averages = qp.chaos_test(STANDARD, starts[:3], lambda x, y: np.cos(y)).averages
    true = [
        "0.99285402163705448303844469027718",
        "-0.96996827626202477141594114842970",
        "0.79353711064872453937157655744614",
    ]
    assert gap(list(averages), true) < 1e-28


def test_fifty_zeros_need_more_digits():
    start = (2 * qp.pi * 250.5 / 500, 2 * qp.pi * 60.5 / 500)
    assert abs(qp.chaos_test(STANDARD, start, kick, digits=55).zeros - 50.29) < 0.05


def test_the_diagonal():
    starts = qp.grid([(0, 2 * np.pi)], 12_086)[:, [0, 0]]
    assert np.sum(qp.chaos_test(STANDARD, starts, kick).zeros > 18) == 2458


def test_the_worst_component_counts():
    parts = [lambda x, y: np.cos(y), lambda x, y: y]
    alone = [qp.chaos_test(STANDARD, [(3, 0.8)], f, n=1000) for f in parts]
    both = qp.chaos_test(STANDARD, [(3, 0.8)], lambda x, y: [f(x, y) for f in parts], n=1000)
    assert both.zeros == min(test.zeros for test in alone) < alone[0].zeros
    assert both.averages.shape == (1, 2) and both.averages[0, 1] == alone[1].averages[0]
    assert gap(both.averages[0, 1], qp.average(qp.orbit(STANDARD, (3, 0.8), 1000))[1]) < 1e-29


@pytest.mark.parametrize(("digits", "ceiling"), [(15, 16), (30, 32), (40, 42)])
def test_equal_halves_give_the_ceiling(digits, ceiling):
    assert qp.chaos_test(STANDARD, (0, 0), kick, n=100, digits=digits).zeros == ceiling


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_escapes_leave_their_neighbours_alone(digits):
    starts = np.array([(0.1, 0), (5, 5), (0.2, 0), (np.nan, 0), (0.3, 0)])
    test = qp.chaos_test(henon(), starts, lambda x, y: np.tanh(x), n=300, digits=digits)
    alone = qp.chaos_test(henon(), starts[::2], lambda x, y: np.tanh(x), n=300, digits=digits)
    assert list(test.escaped) == [False, True, False, True, False]
    assert np.isnan(test.zeros[1::2]).all() and np.array_equal(test.zeros[::2], alone.zeros)


def test_a_finite_escape_is_not_regular():
    assert qp.chaos_test(qp.Map(lambda x: 2 * x), 1, np.tanh, n=100).escaped


def test_doubling_goes_to_undecided_starts_only():
    starts = torus_grid(16)
    first = qp.chaos_test(STANDARD, starts, kick, n=1000)
    test = qp.chaos_test(STANDARD, starts, kick, n=1000, max_n=7000)
    assert set(test.n.flat) == {1000, 2000, 4000, 7000}
    assert np.array_equal(test.n > 1000, (first.zeros >= 6) & (first.zeros <= 18))
    for n in (1000, 2000, 7000):
        again = qp.chaos_test(STANDARD, starts[test.n == n], kick, n=n)
        assert np.array_equal(again.zeros, test.zeros[test.n == n])
    assert same(first, qp.chaos_test(STANDARD, starts, kick, n=1000, max_n=1000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 1}, "n must be"),
        ({"n": "many"}, "n must be"),
        ({"p": -1}, "p must lie"),
        ({"p": 8, "n": 3}, "too few"),
        ({"digits": 1e9}, "digits must be"),
        ({"starts": np.zeros((4, 3))}, "2 coordinates"),
        ({"starts": np.zeros((0, 2))}, "nothing to test"),
        ({"f": lambda x: x}, "one argument for each"),
        ({"f": lambda x, y, z: x}, "no parameter 'z'"),
        ({"max_n": 5}, "max_n must be"),
        ({"executor": 4}, "executor must be"),
        ({"system": kick}, "qp.Map"),
    ],
)
def test_bad_requests(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qp.chaos_test(**{"system": STANDARD, "starts": (1, 1), "f": kick, **change})
