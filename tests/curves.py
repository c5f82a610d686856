"""Seeded random curves with known rotation numbers, made without qplib."""

import gmpy2
import mpmath
import numpy as np


def to_mpf(x):
    mantissa, exponent = x.as_mantissa_exp()
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))


def random_curve(seed, longest=10_000):
    """Points, ρ, and (kind of data, length, strongest harmonic, noise). Most cross themselves."""
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(100), np.log(longest))))
    form = ("float64", "wide", "noisy")[seed % 3]
    top, decay = rng.integers(2, 9), rng.uniform(0, 0.5)
    harmonics = [1, *(k for k in range(-top, top + 1) if k != 1 and rng.random() < 0.6)]
    sizes = rng.uniform(0.2, 1, len(harmonics)) * np.exp(-decay * np.abs(harmonics))
    terms = dict(zip(harmonics, sizes * np.exp(2j * np.pi * rng.random(len(sizes))), strict=True))
    with gmpy2.context(precision=140):
        rho = gmpy2.sqrt(rng.uniform(0.02, 0.98) ** 2)
        turns = [gmpy2.exp(2j * gmpy2.const_pi() * rho * j) for j in range(n)]
        exact = [sum(c * z ** int(k) for k, c in terms.items()) for z in turns]
    noise = 10 ** rng.uniform(-8, -1.5) * (form == "noisy")
    if form == "wide":
        points = [(f"{z.real:.30g}", f"{z.imag:.30g}") for z in exact]
    else:
        points = np.array(exact, complex) + noise * (rng.normal(size=(n, 2)) @ [1, 1j])
    strongest = max((k for k in terms if k), key=lambda k: abs(terms[k]))
    return points, to_mpf(rho), (form, n, int(strongest), float(noise))
