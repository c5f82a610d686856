"""How near a rotation number is to a fraction, and what that costs."""

import math
from collections.abc import Iterator
from fractions import Fraction


def convergents(x: Fraction, limit: float) -> Iterator[Fraction]:
    """The best rational approximations of x, with denominators up to `limit`."""
    (p, q), (p_before, q_before), rest = (math.floor(x), 1), (1, 0), x % 1
    while q <= limit:
        yield Fraction(p, q)
        if not rest:
            return
        whole, rest = divmod(1 / rest, 1)
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q


def resonance(rho: Fraction, n: int) -> tuple[Fraction, float]:
    """The simplest p/q for which n points lie on q arcs, and the share of the circle they cover.

    That share is also the distance, in bins, from each harmonic to the one q higher.
    """
    shares = ((c, float(abs(rho - c)) * c.denominator * n) for c in convergents(rho, math.inf))
    return next((ratio, share) for ratio, share in shares if share < 1)
