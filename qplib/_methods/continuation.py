"""The paper's Embedding Continuation Method."""

from dataclasses import dataclass

import numpy as np

from .._data.number import Number
from .._data.points import PeriodsLike, Points, SeriesLike, require_points
from .._data.record import read_record
from .._engine.arithmetic.precision import Precision, to_float64, to_fraction
from .._engine.checks import read_integer
from .._engine.messages import warn
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, RealLike, exact
from .._spectral.classification import classify
from .._spectral.curve import Center, CenterLike, InvariantCurve, polar_angle, read_center
from .._spectral.line_table import MIN_POINTS
from .._spectral.refine import in_precision
from .._spectral.weights import read_exponent
from .average import mean_with_error

_SKELETON = 20_000
_NEIGHBOURS = 6
_SURVEY = 4000  # points that suffice to find the winding number


@dataclass(frozen=True, repr=False)
class Continuation:
    """The result of `continuation`, with every step on the way. Angles are in turns.

    - `center`, `delays`: those given or chosen.
    - `winding`: how often the curve winds about the centre, or None if it is no circle.
    - `angles`: φ_n, and `steps`: Δ_n = φ_(n+1) − φ_n mod 1.
    - `embedding`: Γ_n, one row a point, and `edges`: the pairs that the lift was carried along.
    - `lift`: Δ_n plus the whole numbers that make it continuous, as `Points`.
    - `value`, `error`: its weighted average mod 1, which is the winding number times ρ.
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


def _parents(embedding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tree that joins near points, as each one's parent, and pairs of neighbours to check.

    The first points form a minimum spanning tree. Each later one hangs on the nearest of them.
    """
    from scipy import sparse, spatial

    skeleton = embedding[:_SKELETON]
    count, tree = len(skeleton), spatial.KDTree(skeleton)
    lengths, near = tree.query(skeleton, min(_NEIGHBOURS + 1, count))
    edges = np.stack([np.repeat(np.arange(count), near.shape[1]), near.ravel()])
    lengths, checks = lengths.ravel(), edges
    while True:
        places = tuple(edges.astype(np.int32))  # older SciPy's spanning tree takes no other type
        graph = sparse.csr_array((lengths + 1e-300, places), shape=(count, count))
        pieces, labels = sparse.csgraph.connected_components(graph, directed=False)
        if pieces == 1:
            break
        for bit in range(int(pieces - 1).bit_length()):  # any two pieces differ in some bit
            sides = [np.flatnonzero(labels >> bit & 1 == side) for side in (0, 1)]
            for these, those in (sides, sides[::-1]):
                gaps, ends = spatial.KDTree(skeleton[those]).query(skeleton[these])
                edges = np.hstack([edges, [these, those[ends]]])
                lengths = np.append(lengths, gaps)
        edges, first = np.unique(edges, axis=1, return_index=True)
        lengths = lengths[first]
    spanning = sparse.csgraph.minimum_spanning_tree(graph)
    parents = np.maximum(sparse.csgraph.breadth_first_order(spanning, 0, directed=False)[1], 0)
    return np.append(parents, tree.query(embedding[count:])[1]).astype(np.intp), checks


def _continued(steps: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """The whole numbers that keep each step within half a turn of its parent's."""
    whole = np.rint(steps[parents] - steps)
    while parents.any():  # each pass doubles the stretch of the path to the root that is summed
        whole, parents = whole + whole[parents], parents[parents]
    return whole


def _plane(
    points: Points, center: CenterLike, precision: Precision
) -> tuple[np.ndarray, Center, int | None]:
    """The points in the plane that angles are measured in, the centre, and the winding."""
    if points.shape[1] != 2:
        raise ValueError(
            f"continuation needs points in the plane, not of dimension {points.shape[1]}"
        )
    middle = None if center is None else read_center(center)
    verdict = classify(points[:_SURVEY])
    if verdict.kind != "circle":
        if middle is None:
            raise ValueError(f"the motion is {verdict.kind}, not a circle; give a center")
        return nearest_images(points, middle, precision), middle, None
    curve = InvariantCurve(points, verdict.rate.value)
    if any(curve.wraps):
        raise ValueError("the circle wraps round the cylinder, and has no centre; leave it out")
    plane = curve.unwrapped(precision, middle)
    if middle is None:
        middle = curve.choose_center(plane, to_float64(plane).mean(axis=0))
    return plane, middle, curve.winding(plane, middle)


def nearest_images(points: Points, center: Center, precision: Precision) -> np.ndarray:
    """The points, with each angle moved to within half a period of the centre."""

    def moved(*row: Expr) -> list[Expr]:
        return [
            x if period is None else x - period * np.floor((x - middle) / period + 0.5)
            for x, middle, period in zip(row, center, points.periods, strict=True)
        ]

    return compute(moved, precision, points._values)


def _rounded(plane: np.ndarray, center: Center, precision: Precision) -> np.ndarray:
    """The curve, stretched about its centre to be as round as a linear map can make it."""
    variances, axes = np.linalg.eigh(np.cov(to_float64(plane).T))
    matrix = np.vectorize(exact)(axes / np.sqrt(variances) @ axes.T)
    middle = np.array(center)
    return compute(lambda *p: list(matrix @ (np.array(p) - middle) + middle), precision, plane)


def follow(
    points: Points,
    plane: np.ndarray,
    center: Center,
    winding: int | None,
    delays: int | None,
    p: RealLike,
) -> Continuation:
    """Angles, embedding, lift and average. With `delays=None`, the fewest that give a lift."""
    precision, exponent = Precision(points.digits), read_exponent(p)
    working = precision.working
    choices = (2, 3, 5, 8) if delays is None else (read_integer(delays, "delays", 2),)
    require_points(points, MIN_POINTS + choices[-1])
    angles = polar_angle(plane, center, working)
    steps = compute(lambda a, b: (b - a) % 1, working, angles[:-1], angles[1:])[:, 0]
    for count in choices:
        windows = np.lib.stride_tricks.sliding_window_view(to_float64(plane), count, axis=0)
        embedding = windows.swapaxes(1, 2).reshape(len(windows), -1)
        rough = to_float64(steps)[: len(embedding)]
        parents, checks = _parents(embedding)
        whole = _continued(rough, parents)
        lifted = rough + whole
        jump = max(np.ptp(lifted[checks], axis=0).max(), np.abs(lifted - lifted[parents]).max())
        if jump < 0.25:
            break
    if jump > 0.45:
        raise ValueError(
            f"the lift cannot be continued: it jumps by {jump:.2f} turns between neighbours. "
            "The centre is on or near the curve, the points or the delays are too few, "
            "or the orbit is not quasiperiodic"
        )
    lift = compute(lambda step, k: step + k, working, steps[: len(whole)], whole)
    (mean,), (error,) = mean_with_error(lift, exponent, precision)
    rho, error = in_precision(
        to_fraction(mean), error + points._rounding * len(lift) ** 0.5, precision
    )
    return Continuation(
        center=(float(center[0]), float(center[1])),
        delays=count,
        winding=winding,
        angles=to_float64(angles) % 1,
        steps=rough,
        embedding=embedding,
        edges=np.stack([parents[1:], np.arange(1, len(parents))], axis=1),
        lift=Points(precision.array(lift), points.digits),
        value=Number.of(rho, points.digits, error),
        error=error,
    )


def continuation(
    points: SeriesLike,
    center: CenterLike = None,
    delays: int | None = None,
    p: RealLike = 1,
    *,
    periods: PeriodsLike = None,
) -> Continuation:
    """The rotation number of a plane curve, by the Embedding Continuation Method alone.

    Take angles about `center` (the paper's P), embed the points with `delays` (K) delay
    coordinates, continue the lift of the angle steps between neighbours in the embedding, and
    take its weighted average with exponent `p`. With no `center`, one is chosen and the curve
    is first made round. It warns if the curve does not wind once about the centre.
    `rotation_number` needs far fewer points for the same digits.

    Source: Das et al., EPL 114, 40005 (2016), "Computing rotation numbers".
    """
    series = read_record(points, periods, min_points=MIN_POINTS).without_gaps("continuation")
    working = Precision(series.digits).working
    plane, middle, winding = _plane(series, center, working)
    if center is None:
        plane = _rounded(plane, middle, working)
    result = follow(series, plane, middle, winding, delays, p)
    if winding is not None and abs(winding) != 1:
        warn(
            f"the curve winds {abs(winding)} times about the centre, so the value is "
            f"{abs(winding)}·ρ mod 1 and not ρ. The winding number must be 1"
        )
    return result
