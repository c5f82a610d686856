"""The main loop of the Taylor integrator, which stops orbits on a section or after a given time.

An integration *segment* takes one orbit to its next *stop*, which is a crossing of the section or
the end of the given time. Each *lane* (position in a SIMD vector) integrates one segment, with its
own step sizes. When the segment ends, its orbit joins a queue, and the lane takes the orbit at the
front of the queue. A segment starts from nothing but its initial state, so its result does not
depend, by a single bit, on the lane or on any other segment.

Each lane measures time in its own *unit*, a power of two near its previous step. That keeps the
Taylor coefficients within the range of float64, and scaling by it is exact.

The same source runs compiled for float64 and double-double, and in the interpreter for MPFR.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arithmetic import operations as ops
from ..arithmetic.jit import inlined, kernel
from ..arithmetic.lanes import (
    NARROW_LANES,
    Extended,
    Float64,
    Mask,
    SlotTable,
    approximate_log2,
    as_table,
    bitmask,
    broadcast,
    get_lane,
    high_parts,
    narrowed,
    power_of_two,
    round_down,
    set_lane,
    where,
)
from .crossings import SectionEvent, first_crossing
from .polynomials import TaylorSeries, increment
from .recurrences import execute
from .step_size import MAX_STEP, StepSizeControl, choose_step, series_size

# The status of a segment: it has reached its stop; it has met a singularity; a coordinate has grown
# too large; it was abandoned without reaching a stop; or it is still being integrated.
ARRIVED, SINGULAR, UNBOUNDED, NO_RETURN, _RUNNING = range(5)
IDLE = -1
"""The orbit index of a lane that has no segment to integrate."""

# The slots of the float64 table `progress`, in which each lane keeps track of its segment.
_UNIT = 0  # the unit of time
_LONGEST = 1  # the duration of the longest step so far
_SIDE = 2  # the last sign of the section function, or 0 if that is not yet known
_SKIPPED = 3  # the fraction of the next step in which crossings are ignored
_STEPS = 4  # the number of steps so far
_STATUS = 5
FIRST_CARRY = 6  # From here on, one slot per state variable holds its compensated-summation error.

# An orbit is unbounded once a coordinate reaches this size, since its square would soon overflow.
_MAX_COORDINATE = 1e150
# A segment is abandoned if its unit of time rises above this value. It has met a singularity if
# failed steps shrink that unit below the reciprocal of this value.
_MAX_UNIT = 1e100
# If the unit of time proves far too long or too short, it is changed by this factor for a new try.
_UNIT_RETRY_FACTOR = 2.0**12
# An orbit that begins on the section ignores crossings in this fraction of its first step, so that
# its initial condition is not mistaken for a return.
_DEPARTURE_FRACTION = 2.0**-30


class TaylorProgram(NamedTuple):
    """The code and the settings for one flow. The inputs' series come first in the table."""

    low_order_code: np.ndarray  # computes the orders below `full_orders`, in the working precision
    high_order_code: np.ndarray  # computes the remaining orders, which need only float64
    finish_code: np.ndarray  # turns the state at a stop into the next state and the records
    finish_results: int  # the first slot of the results of `finish_code`
    full_orders: int
    order: int
    max_steps: float  # per segment
    # A step shorter than this fraction of the segment's longest step indicates a singularity.
    min_step_ratio: float
    control: StepSizeControl
    # If the section's direction is 0, a segment instead lasts for the time given by the last input.
    section: SectionEvent


class IntegrationBatch(NamedTuple):
    """The orbits being integrated. All that changes is in arrays, so a run can be paused."""

    states: np.ndarray  # (orbit, input)
    on_section: np.ndarray  # whether each orbit's next segment begins on the section
    statuses: np.ndarray  # the status of each orbit's last segment
    segments: np.ndarray  # the number of segments that each orbit has completed
    records: np.ndarray  # (segment, orbit, value)
    queue: np.ndarray  # a ring buffer of the orbits that are waiting for a lane
    queue_ends: np.ndarray  # the position of the queue's front, and the position after its back
    lane_orbits: np.ndarray  # the orbit in each lane, or IDLE


@inlined
def _count_down(
    series: TaylorSeries, row: int, step: Float64, unit: Float64
) -> tuple[Mask, Extended]:
    """Subtract a step from the remaining time of the segment, which is kept in the slot `row`.

    Return the lanes whose time runs out within the step, and the time at which each lane stops.
    """
    remaining = series.table[row]
    arrived = ops.high_part(remaining) <= step * unit
    time = where(arrived, ops.scale(remaining, 1.0 / unit), ops.extend(remaining, step))
    series.table[row] = where(step > 0.0, ops.sub(remaining, ops.scale(time, unit)), remaining)
    return arrived, time


@inlined
def _stays_on_section(series: TaylorSeries, row: int, skipped: Float64, step: Float64) -> Mask:
    """Return the lanes whose unit of time is too short for the orbit to leave the section.

    An orbit that begins on the section is off it by a rounding error. If a slow flow moves less
    than that in the time `skipped`, its departure could be mistaken for a return.
    """
    stays = series_size(series, row, skipped) < 2.0 * abs(series.high[row])
    return stays & (skipped > 0.0) & (step >= MAX_STEP)


@inlined
def _compute_series(program: TaylorProgram, table: SlotTable, unit: Float64, lanes: int) -> None:
    execute(program.low_order_code, table, unit, lanes)
    execute(program.high_order_code, high_parts(table), unit, lanes)


@inlined
def _take_step(
    program: TaylorProgram,
    table: SlotTable,
    progress: SlotTable,
    weights: SlotTable,
    last_input: int,
    lanes: int,
) -> Float64:
    """Take one Taylor step in each of the first `lanes` lanes, and return each lane's status."""
    size, length, section = program.control.size, program.order + 1, program.section
    unit = progress[_UNIT]
    if lanes <= NARROW_LANES:  # With few orbits, narrow vectors avoid work on idle lanes.
        _compute_series(program, narrowed(table), narrowed(progress)[_UNIT], lanes)
    else:
        _compute_series(program, table, unit, lanes)
    series = TaylorSeries(table, high_parts(table), program.full_orders, program.order, lanes)
    step = choose_step(series, program.control, weights, unit, progress[_LONGEST])
    # There is no valid step if the series overflowed or the vector field is not finite. Such a lane
    # keeps its state, and tries again with a shorter unit of time.
    moves = step > 0.0
    retry_factor = broadcast(unit, 1 / _UNIT_RETRY_FACTOR)

    # Find the time at which each lane stops: where its segment ends, or else after the step.
    if section.direction:
        begin = step * progress[_SKIPPED]
        too_short = _stays_on_section(series, section.row, begin, step)
        moves = moves & ~too_short
        retry_factor = where(too_short, _UNIT_RETRY_FACTOR, retry_factor)
        begin = where(moves, begin, math.nan)
        arrived, time, side = first_crossing(series, section, begin, step, progress[_SIDE])
        progress[_SIDE], progress[_SKIPPED] = side, where(moves, 0.0, progress[_SKIPPED])
    else:
        arrived, time = _count_down(series, last_input * length, step, unit)

    # Advance the state by compensated summation: each rounding error is added to the next step.
    bounded = unit > 0.0  # This mask is true in every busy lane.
    for i in range(size):
        before, carry = table[i * length], progress[FIRST_CARRY + i]
        bounded = bounded & (abs(ops.high_part(before)) < _MAX_COORDINATE)
        after, error = ops.add_with_carry(before, increment(series, i * length, time, carry))
        table[i * length] = where(moves, after, before)
        progress[FIRST_CARRY + i] = where(moves, error, carry)

    # Choose the next unit of time, and decide whether the segment has ended.
    collapsed = moves & (step * unit < program.min_step_ratio * progress[_LONGEST])
    progress[_LONGEST] = max(progress[_LONGEST], where(moves, step * unit, 0.0))
    progress[_STEPS] = progress[_STEPS] + 1.0
    unit = unit * where(moves, power_of_two(round_down(approximate_log2(step))), retry_factor)
    progress[_UNIT] = unit
    abandoned = (progress[_STEPS] >= program.max_steps) | (unit > _MAX_UNIT)
    status = where(arrived & moves, ARRIVED, where(abandoned, NO_RETURN, _RUNNING))
    status = where(collapsed | (~moves & (unit < 1 / _MAX_UNIT)), SINGULAR, status)
    return where(bounded, status, UNBOUNDED)


@inlined
def _begin_segment(
    program: TaylorProgram,
    batch: IntegrationBatch,
    table: SlotTable,
    progress: SlotTable,
    lane: int,
) -> None:
    """Move the orbit at the front of the queue into an idle lane."""
    orbit = batch.lane_orbits[lane] = batch.queue[batch.queue_ends[0] % len(batch.queue)]
    batch.queue_ends[0] += 1
    for i in range(batch.states.shape[1]):
        set_lane(table, i * (program.order + 1), lane, batch.states[orbit, i])
    for slot in range(FIRST_CARRY + program.control.size):
        set_lane(progress, slot, lane, 0.0)
    set_lane(progress, _UNIT, lane, 1.0)
    set_lane(progress, _SKIPPED, lane, _DEPARTURE_FRACTION if batch.on_section[orbit] else 0.0)


@inlined
def _enqueue(batch: IntegrationBatch, orbit: int) -> None:
    """Put an orbit at the back of the queue, or at the front if it lags behind the orbit there.

    Otherwise a slow orbit would be left to finish alone, while the other lanes are idle.
    """
    queue, ends = batch.queue, batch.queue_ends
    if ends[0] < ends[1] and batch.segments[orbit] < batch.segments[queue[ends[0] % len(queue)]]:
        ends[0] -= 1
        queue[ends[0] % len(queue)] = orbit
    else:
        queue[ends[1] % len(queue)] = orbit
        ends[1] += 1


@inlined
def _end_segment(
    program: TaylorProgram, batch: IntegrationBatch, table: SlotTable, lane: int, status: int
) -> None:
    """Store a lane's results and make the lane idle. Its orbit is queued if it has more to do."""
    orbit = batch.lane_orbits[lane]
    size, results = program.control.size, program.finish_results
    for i in range(size):
        if status == ARRIVED:
            batch.states[orbit, i] = get_lane(table, results + i, lane)
            status = ARRIVED if abs(ops.high_part(batch.states[orbit, i])) < math.inf else SINGULAR
        set_lane(table, i * (program.order + 1), lane, ops.extend(batch.states[orbit, i], math.nan))
    batch.statuses[orbit] = status
    batch.lane_orbits[lane] = IDLE
    if status == ARRIVED:
        for i in range(batch.records.shape[2]):
            value = get_lane(table, results + size + i, lane)
            batch.records[batch.segments[orbit], orbit, i] = value
        batch.segments[orbit] += 1
        batch.on_section[orbit] = True
        if batch.segments[orbit] < len(batch.records):
            _enqueue(batch, orbit)


def integrate(
    like: tuple[float | complex, ...],
    program: TaylorProgram,
    batch: IntegrationBatch,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    steps: int,
) -> bool:
    """Take up to `steps` Taylor steps in all lanes, and return whether every orbit has finished.

    `like` has one zero per lane, 0.0 or 0j, whose type selects the arithmetic. `memory` holds the
    Taylor coefficients, the progress of each lane, and scratch space for step-size control.
    """
    table = as_table(like, memory[0])
    progress = high_parts(as_table(like, memory[1]))
    weights = high_parts(as_table(like, memory[2]))
    for _ in range(steps):
        busy = 0  # Bit i is set if lane i has an orbit.
        lanes = 0  # The lanes from this index on are idle.
        for lane in range(len(batch.lane_orbits)):
            if batch.lane_orbits[lane] == IDLE and batch.queue_ends[0] < batch.queue_ends[1]:
                _begin_segment(program, batch, table, progress, lane)
            if batch.lane_orbits[lane] != IDLE:
                busy = busy | 1 << lane
                lanes = lane + 1
        if not busy:
            return True
        status = _take_step(program, table, progress, weights, batch.states.shape[1] - 1, lanes)
        progress[_STATUS] = status
        if bitmask(status == ARRIVED) & busy:
            execute(program.finish_code, table, progress[_UNIT], lanes)
        ended = bitmask(status < _RUNNING) & busy
        for lane in range(lanes if ended else 0):
            if ended >> lane & 1:
                _end_segment(program, batch, table, lane, int(get_lane(progress, _STATUS, lane)))
    return False


integrate_compiled = kernel(integrate)
