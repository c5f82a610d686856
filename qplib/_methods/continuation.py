"""The paper's Embedding Continuation Method, which finds the rotation number of a plane curve.

The points γ_n lie on a closed curve, which may cross itself, and advance along it by ρ turns per
step. Choose a centre P that the curve winds about once, and measure all angles in turns.

1. Let φ_n be the angle of γ_n about P, and Δ_n = φ_(n+1) − φ_n mod 1. The true change of angle is
   Δ_n + k_n, for some integer k_n, and its average is ρ. It is called the lift of Δ_n.
2. The lift is a continuous function on the curve, so nearby points have nearly the same lift. But
   where the curve crosses itself, nearby points may belong to different branches. The delay
   embedding Γ_n = (γ_n, ..., γ_(n+K−1)) separates the branches, by the theorem of Takens.
3. Join the Γ_n by a tree of short edges. Set k_0 = 0, and along each edge choose the k_n that keeps
   Δ_n + k_n continuous. This gives the lift, up to one integer that is the same for all n.
4. The weighted Birkhoff average of the lift is ρ, mod 1.

`continuation` prepares the plane and the centre, and `embedding_continuation` takes the four steps.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._data.number import Number
from .._data.points import PeriodsLike, Points, SeriesLike, require_points
from .._data.record import read_record
from .._engine.arithmetic.precision import Precision, to_float64, to_fraction
from .._engine.checks import read_integer
from .._engine.messages import warn
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, RealLike, exact
from .._spectral.classification import TooShortError, classify
from .._spectral.curve import Center, CenterLike, InvariantCurve, polar_angle, read_center
from .._spectral.line_table import MIN_POINTS
from .._spectral.sampling import distance_to_integer
from .._spectral.weights import read_exponent
from .average import mean_with_error

_DELAY_CHOICES = (2, 3, 5, 8)
"""The values of K that are tried, in this order, if the user gives none."""

_CONTINUOUS_JUMP = 0.25
"""If the lift changes by less than this many turns between neighbours, no larger K is tried."""

_AMBIGUOUS_JUMP = 0.45
"""If the lift changes by more turns than this between neighbours, the integer k_n is ambiguous."""

_MAX_TREE_POINTS = 20_000
"""Only a sample of this many points enters the spanning tree, to limit its cost."""

_NEIGHBOURS = 6
"""Each point is joined to this many of its nearest neighbours: about three on each side."""

_FIRST_POINTS = 4000
"""To save time, the curve's rotation number is first sought in only this many points."""

_MAX_PHASE_ERROR = 1e-3
"""That estimate suffices if it gives the phase of the last point to within this many turns."""


def continuation(
    points: SeriesLike,
    center: CenterLike = None,
    delays: int | None = None,
    p: RealLike = 1,
    *,
    periods: PeriodsLike = None,
) -> Continuation:
    """Find the rotation number of a plane curve by the Embedding Continuation Method.

    This is the paper's method, and its result holds every intermediate step. If you want only the
    number, `rotation_number` gives the same digits from far fewer points.

    Parameters
    ----------
    points : Points, array_like or pandas object
        Consecutive points of an orbit in the plane, as an (N, 2) table or a complex series. There
        must be no gaps.
    center : (x, y) or complex, optional
        The point P about which angles are measured, in the units of `points`. The curve should
        wind about it once. By default a centre is chosen, and the curve is first made as round
        as a linear map can make it, which speeds up the convergence.
    delays : int, optional
        The number K of consecutive points in the delay embedding, at least 2. By default it is
        the first of 2, 3, 5 and 8 that gives a continuous lift.
    p : real, default 1
        The exponent of the weight function, from 0 to 8, as for `average`.
    periods : sequence of real or None, optional
        The period of each coordinate, or None where it is not an angle. By default these are the
        periods that an orbit brings from its system.

    Returns
    -------
    Continuation
        `value` is the rotation number in turns per step, and `error` estimates its error. The
        other attributes are `center`, `delays`, `winding`, `angles`, `steps`, `embedding`,
        `edges` and `lift`.

    Raises
    ------
    ValueError
        If no continuous lift is found, as when the centre is on the curve or the orbit is chaotic.

    Warns
    -----
    UserWarning
        If the winding number about the centre is not ±1. The value is then that multiple of ρ.

    See Also
    --------
    rotation_number : Needs no centre, and also classifies the motion.

    Notes
    -----
    With φ_n the angle of point n about P, in turns, the method [1]_ computes::

        ρ = WB_N(Δ_n + k_n) mod 1,    Δ_n = φ_(n+1) − φ_n mod 1.

    WB_N is the weighted Birkhoff `average`. The integers k_n are chosen so that Δ_n + k_n changes
    little between points that are neighbours in the delay embedding.

    References
    ----------
    .. [1] S. Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016), section
       "Computing rotation numbers".

    Examples
    --------
    The paper's fish has the rotation number (√5 − 1)/2, and winds once about the point (7, 4).

    >>> import qplib as qp
    >>> result = qp.continuation(qp.fish(5000), center=(7, 4))
    >>> print(result.winding, f"{result.value:.15f}")
    1 0.618033988749895
    """
    series = read_record(points, periods, min_points=MIN_POINTS).without_gaps("continuation")
    plane, origin, winding = _prepare_plane(series, center)
    result = embedding_continuation(series, plane, origin, winding, delays, p)
    if winding is not None and abs(winding) != 1:
        warn(
            f"the curve winds {abs(winding)} times about the centre, so the value is "
            f"{abs(winding)}·ρ mod 1 and not ρ. The winding number must be 1"
        )
    return result


def embedding_continuation(
    points: Points,
    plane: np.ndarray,
    center: Center,
    winding: int | None,
    delays: int | None,
    p: RealLike,
) -> Continuation:
    """Carry out the four steps of the method on `plane`, a full-precision array of the γ_n.

    `points` is the orbit that `plane` came from, and sets the precision. `winding` is only
    recorded in the result.
    """
    precision, exponent = Precision(points.digits), read_exponent(p)
    working = precision.working
    choices = _DELAY_CHOICES if delays is None else (read_integer(delays, "delays", 2),)
    require_points(points, MIN_POINTS + choices[-1])

    # Step 1: the angles φ_n, and their differences Δ_n.
    angles = polar_angle(plane, center, working)
    steps = compute(lambda now, later: (later - now) % 1, working, angles[:-1], angles[1:])[:, 0]

    for delay_count in choices:
        # Step 2: the delay embedding Γ_n, and a tree that joins each point to a nearby one.
        embedding = _delay_embedding(to_float64(plane), delay_count)
        parents, neighbours = _spanning_tree(embedding)

        # Step 3: the integers k_n. The lift must also be continuous between those neighbours
        # that the tree does not join, or else the embedding still crosses itself.
        steps_float64 = to_float64(steps)[: len(embedding)]
        integers = _continue_along_tree(steps_float64, parents)
        jump = _largest_jump(steps_float64 + integers, parents, neighbours)
        if jump < _CONTINUOUS_JUMP:
            break
    if jump > _AMBIGUOUS_JUMP:
        raise ValueError(
            f"the lift cannot be continued: it jumps by {jump:.2f} turns between neighbours. "
            "The centre is on or near the curve, the points or the delays are too few, "
            "or the orbit is not quasiperiodic"
        )

    # Step 4: the weighted average of the lift. The rounding errors of a computed orbit add up
    # like a random walk, and carry it to nearby curves that have other rotation numbers.
    lift = compute(lambda step, k: step + k, working, steps[: len(integers)], integers)
    turns = len(lift) * distance_to_integer(to_float64(lift).mean())
    (mean,), (error,) = mean_with_error(Points(lift, points.digits), exponent, bool(turns >= 1))
    error += points._rounding * len(lift) ** 0.5
    rho, error = round_turns(to_fraction(mean), error, precision)

    return Continuation(
        center=(float(center[0]), float(center[1])),
        delays=delay_count,
        winding=winding,
        angles=to_float64(angles) % 1,
        steps=steps_float64,
        embedding=embedding,
        edges=np.stack([parents[1:], np.arange(1, len(parents))], axis=1),
        lift=Points(precision.array(lift), points.digits),
        value=Number.of(rho, points.digits, error),
        error=error,
    )


@dataclass(frozen=True, repr=False)
class Continuation:
    """The result of `continuation`, with every intermediate step. All angles are in turns.

    ``float(result)`` and ``f"{result:.10f}"`` use `value`. Below, N is the number of points, K is
    `delays`, and M = N − K + 1. If no centre was given, the arrays describe the curve after it was
    made round by a linear map about `center`, and not the original points.

    Attributes
    ----------
    value : Number
        The weighted average of the lift, mod 1, in turns per step and counterclockwise about the
        centre. It is the winding number times ρ.
    error : float
        An estimate of the error of `value`.
    center : tuple of float
        The centre P, as it was given or chosen.
    delays : int
        The number K of consecutive points in the embedding, as it was given or chosen.
    winding : int or None
        The signed winding number of the curve about the centre, or None if the orbit is not
        classified as a circle. With a given centre, the value does not need that classification.
    angles : ndarray, shape (N,)
        The angles φ_n about the centre.
    steps : ndarray, shape (M,)
        The differences Δ_n = φ_(n+1) − φ_n mod 1.
    embedding : ndarray, shape (M, 2K)
        The delay embedding Γ_n, with one point in each row.
    edges : ndarray, shape (M − 1, 2)
        The pairs of indices (from, to) along which the lift was continued.
    lift : Points, shape (M, 1)
        The differences Δ_n, plus the integers that make them continuous.

    Examples
    --------
    >>> import qplib as qp
    >>> result = qp.continuation(qp.fish(1000), center=(7, 4), delays=3)
    >>> result.embedding.shape
    (998, 6)
    """

    center: tuple[float, float]
    delays: int
    winding: int | None
    angles: np.ndarray
    steps: np.ndarray
    embedding: np.ndarray
    edges: np.ndarray
    lift: Points
    value: Number
    error: float

    def __repr__(self) -> str:
        return f"<continuation about {self.center} with {self.delays} delays: {self.value}>"

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)


def _delay_embedding(plane: np.ndarray, delays: int) -> np.ndarray:
    """Return the table whose row n is (γ_n, ..., γ_(n+delays−1))."""
    windows = np.lib.stride_tricks.sliding_window_view(plane, delays, axis=0)
    return windows.swapaxes(1, 2).reshape(len(windows), -1)


def _spanning_tree(embedding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the points by a tree of short edges, whose root is point 0.

    Up to `_MAX_TREE_POINTS` points, drawn from the whole record, form a minimum spanning tree. Each
    other point is attached to the nearest of them. Return the index of each point's parent, where
    the root is its own parent, and the pairs of nearest neighbours as an array of two rows.
    """
    from scipy import sparse, spatial

    in_tree = np.zeros(len(embedding), bool)
    in_tree[0] = True
    in_tree[
        1 + np.random.default_rng(0).permutation(len(embedding) - 1)[: _MAX_TREE_POINTS - 1]
    ] = True
    rows, nodes = np.flatnonzero(in_tree), embedding[in_tree]
    count, search_tree = len(nodes), spatial.KDTree(nodes)
    distances, nearest = search_tree.query(nodes, min(_NEIGHBOURS + 1, count))
    neighbours = np.stack([np.repeat(np.arange(count), nearest.shape[1]), nearest.ravel()])
    edges, lengths = neighbours, distances.ravel()
    while True:
        # SciPy ignores an edge of length 0, and its older versions need 32-bit indices.
        indices = tuple(edges.astype(np.int32))
        graph = sparse.csr_array((lengths + 1e-300, indices), shape=(count, count))
        components, labels = sparse.csgraph.connected_components(graph, directed=False)
        if components == 1:
            break
        # Connect the components. Split them into two sides by each binary digit of their labels,
        # which separates any two at least once, and join each point to the other side.
        for bit in range(int(components - 1).bit_length()):
            sides = [np.flatnonzero(labels >> bit & 1 == side) for side in (0, 1)]
            for sources, targets in (sides, sides[::-1]):
                distances, nearest = spatial.KDTree(nodes[targets]).query(nodes[sources])
                edges = np.hstack([edges, [sources, targets[nearest]]])
                lengths = np.append(lengths, distances)
        edges, first_occurrences = np.unique(edges, axis=1, return_index=True)
        lengths = lengths[first_occurrences]
    tree = sparse.csgraph.minimum_spanning_tree(graph)
    parents = np.empty(len(embedding), np.intp)
    parents[in_tree] = sparse.csgraph.breadth_first_order(tree, 0, directed=False)[1].clip(min=0)
    parents[~in_tree] = search_tree.query(embedding[~in_tree])[1]
    return rows[parents], rows[neighbours]


def _continue_along_tree(steps: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Return the integers k_n that bring each Δ_n + k_n within half a turn of its parent's value.

    Each edge needs one integer, and k_n is their sum along the path from point n to the root.
    Every pass of the loop doubles the length of the path that has been summed (pointer jumping).
    """
    integers, ancestors = np.rint(steps[parents] - steps), parents
    while ancestors.any():
        integers, ancestors = integers + integers[ancestors], ancestors[ancestors]
    return integers


def _largest_jump(lift: np.ndarray, parents: np.ndarray, neighbours: np.ndarray) -> float:
    """Return the largest change of the lift between neighbours, or from a point to its parent."""
    return max(np.ptp(lift[neighbours], axis=0).max(), np.abs(lift - lift[parents]).max())


def round_turns(value: Fraction, error: float, precision: Precision) -> tuple[Fraction, float]:
    """Return a number of turns mod 1, rounded to a precision, and its error including rounding."""
    rounded = to_fraction(precision.array([value - round(value)])[0]) % 1
    return rounded, min(error + 2 * precision.epsilon, 0.5)


def _prepare_plane(points: Points, center: CenterLike) -> tuple[np.ndarray, Center, int | None]:
    """Return the γ_n at full precision, the centre, and the winding number if there is one."""
    if points.shape[1] != 2:
        raise ValueError(
            f"continuation needs points in the plane, not of dimension {points.shape[1]}"
        )
    precision = Precision(points.digits).working
    given = None if center is None else read_center(center)
    curve = _invariant_circle(points)
    if isinstance(curve, str):
        if given is None:
            raise ValueError(f"{curve}; give a center")
        # The method itself needs only a centre. Only the winding number needs a circle.
        return nearest_images(points, given, precision), given, None

    plane = curve.in_plane(precision, given)
    if given is not None:
        return plane, given, curve.winding(plane, given)
    chosen = curve.choose_center(plane, to_float64(plane).mean(axis=0))
    winding = curve.winding(plane, chosen)
    return _made_round(plane, chosen, precision), chosen, winding


def _invariant_circle(points: Points) -> InvariantCurve | str:
    """Return the circle on which the points lie, or else a sentence that says why there is none."""
    for count in sorted({min(_FIRST_POINTS, len(points)), len(points)}):
        try:
            found = classify(points[:count])
        except TooShortError:
            problem = "the series is too short: it makes under two turns"
            continue
        precise = count == len(points) or found.rate.error * len(points) < _MAX_PHASE_ERROR
        if found.kind == "circle" and precise:
            return InvariantCurve(points, found.rate.value)
        problem = f"the motion is {found.kind}, not a circle"
    return problem


def nearest_images(points: Points, center: Center, precision: Precision) -> np.ndarray:
    """Shift each angular coordinate by whole periods, to within half a period of the centre."""

    def shifted(*point: Expr) -> list[Expr]:
        return [
            x if period is None else x - period * np.floor((x - middle) / period + 0.5)
            for x, middle, period in zip(point, center, points.periods, strict=True)
        ]

    return compute(shifted, precision, points._values)


def _made_round(plane: np.ndarray, center: Center, precision: Precision) -> np.ndarray:
    """Apply the linear map about `center` that makes the covariance of the points the identity.

    On a thin curve the polar angle changes abruptly at the two ends, which slows the convergence.
    """
    variances, axes = np.linalg.eigh(np.cov(to_float64(plane).T))
    matrix = np.vectorize(exact)(axes / np.sqrt(variances) @ axes.T)
    origin = np.array(center)
    return compute(lambda *p: list(matrix @ (np.array(p) - origin) + origin), precision, plane)
