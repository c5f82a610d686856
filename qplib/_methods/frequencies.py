"""The basic frequencies of motion on a torus."""

from .._data.points import PeriodsLike, Points, SeriesLike
from .._data.record import read_record
from .._engine.checks import read_integer
from .._engine.machine import one_blas_thread
from .._engine.messages import warn
from .._spectral.basis import FrequencyEstimate, basic_rates
from .._spectral.channels import Channels
from .._spectral.classification import Classification, classify
from .._spectral.lattice import MOST_FREQUENCIES
from .._spectral.line_table import MIN_POINTS, LineTable, tabulate_lines
from .._spectral.lines import DEFAULT_SEARCH, Search
from .rotation_number import Frequency, as_frequency


@one_blas_thread()
def basis_of(
    points: Points,
    verdict: Classification,
    most: int | None = None,
    search: Search = DEFAULT_SEARCH,
) -> tuple[LineTable | None, dict[int, FrequencyEstimate]]:
    """The table behind a verdict, and its `basic_rates`: none, if the motion is irregular."""
    if verdict.period == 1:
        return None, {}
    table = verdict.table or tabulate_lines(Channels(points), search)
    if verdict.kind == "irregular":
        return table, {}
    rank, rational = table.lattice.rank, table.lattice.denominator > 1
    if rank + rational <= 1:
        return table, {rank: verdict.rate}
    return table, basic_rates(table, most)


def frequencies(
    points: SeriesLike, count: int = 2, *, periods: PeriodsLike = None
) -> tuple[Frequency, ...]:
    """The `count` basic frequencies of a series, strongest first; `count` is at most 6.

    Each has `value`, `folded` and `error`, as a rotation number does. No harmonic or sum of
    the others is offered as a new one: if there are fewer than `count`, that is an error.
    Integer combinations of basic frequencies can serve as well as they do; those returned are
    the strong lines in terms of which the others have the lowest orders. `spectrum` lists all.
    Gaps are passed over, as in `rotation_number`.
    """
    count = read_integer(count, "count", 1)
    if count > MOST_FREQUENCIES:
        raise ValueError(f"count must be at most {MOST_FREQUENCIES}, not {count}")
    record = read_record(points, periods, min_points=MIN_POINTS)
    series, steps = record.across_gaps()
    verdict = classify(series, steps)
    rates = basis_of(series, verdict, count)[1].values()
    found = tuple(as_frequency(rate, series.digits) for rate in rates)
    if not found:
        raise ValueError(f"the series has no steady frequency ({verdict.reason})")
    if len(found) < count:
        raise ValueError(
            f"the series shows only {len(found)} basic frequenc{'y' if len(found) == 1 else 'ies'} "
            f"({', '.join(str(f.value) for f in found)}); its other lines are harmonics or sums, "
            f"or too near one or too faint to tell. Ask for count={len(found)}"
        )
    for note in verdict.warnings:
        warn(note)
    return found
