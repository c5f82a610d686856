"""An adaptive Taylor integrator, which stops orbits on a section or after a given time.

A *leg* takes one orbit from one stop to the next. Each lane runs a leg with its own steps. When it
ends, the orbit joins a queue, and the lane takes the orbit at the front. A leg starts
afresh from its state, so its bits do not depend on the lane, or on the legs beside or before it.

The same source runs compiled for float64 and double-doubles, and interpreted for MPFR.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arithmetic import operations as a
from ..arithmetic.jit import inlined, kernel
from ..arithmetic.lanes import (
    NARROW,
    Mask,
    Rough,
    Table,
    Wide,
    bits,
    get_lane,
    narrowed,
    power_of_two,
    rough_log2,
    rough_table,
    round_down,
    set_lane,
    spread,
    where,
    wide_table,
)
from .crossings import Section, first_crossing
from .polynomials import Series, increment
from .recurrences import run
from .step_size import GROWTH, Control, series_size, trusted_step

ARRIVED, SINGULAR, UNBOUNDED, NO_RETURN, _UNDER_WAY = range(5)

# Each lane's notes on its leg: its unit of time; its longest step; the side of the section; the
# share of its first step to ignore; its steps; its status. Then come the coordinates' carries.
_UNIT, _LONGEST, _SIDE, _IGNORED, _STEPS, _STATUS, NOTES = range(7)
IDLE = -1

_LARGEST = 1e150  # the square of a larger coordinate would overflow
_UNIT_RANGE = 1e100  # a unit of time beyond this, or its inverse, means a leg that cannot end
_UNIT_CHANGE = 2.0**12  # for another try at a step, if the unit proves far too long or too short
_LEAVING = 2.0**-30  # of its first step, a start on the section takes to get off it


class Plan(NamedTuple):
    """The code, and where it keeps things. The inputs' series come first in the table."""

    lower: np.ndarray  # for the field's orders below `wide`
    upper: np.ndarray  # for the others, which are small enough for float64
    finish: np.ndarray  # for what is made of an arrival: the next start, then the records
    finished: int  # the first slot of those
    wide: int  # how many orders are computed in full precision
    order: int
    max_steps: float
    collapse: float  # a step that is this share of the leg's longest means a singularity
    control: Control
    section: Section  # a direction of 0 means that the last input is the time to go


class Work(NamedTuple):
    """Orbits and their legs. All that changes is in arrays, so a run can pause at any step."""

    states: np.ndarray  # (orbit, input)
    on_section: np.ndarray  # for each orbit
    statuses: np.ndarray  # of each orbit's last leg
    legs: np.ndarray  # how many each has finished
    records: np.ndarray  # (leg, orbit, value)
    queue: np.ndarray  # a ring of the orbits that wait
    ends: np.ndarray  # its front, and the place after its back
    orbits: np.ndarray  # that of each lane, or IDLE


@inlined
def _time_left(series: Series, row: int, step: Rough, unit: Rough) -> tuple[Mask, Wide]:
    """Whether the time to go, in the slot `row`, ends within the step; and when to stop."""
    left = series.c[row]
    arrived = a.rough(left) <= step * unit
    time = where(arrived, a.scale(left, 1.0 / unit), a.widen(left, step))
    series.c[row] = where(step > 0.0, a.sub(left, a.scale(time, unit)), left)
    return arrived, time


@inlined
def _stays_on_section(series: Series, row: int, leaving: Rough, step: Rough) -> Mask:
    """Whether the unit is so short that `leaving` does not undo the start's rounding.

    The start of a slow flow would then be taken for its own return.
    """
    stays = series_size(series, row, leaving) < 2.0 * abs(series.rough[row])
    return stays & (leaving > 0.0) & (step >= GROWTH)


@inlined
def _expand(plan: Plan, c: Table, unit: Rough, lanes: int) -> None:
    run(plan.lower, c, unit, lanes)
    run(plan.upper, rough_table(c), unit, lanes)


@inlined
def _step(plan: Plan, c: Table, notes: Table, weights: Table, last_input: int, lanes: int) -> Rough:
    """Take one step in each lane, and return its status. Those from `lanes` on are idle."""
    size, length, unit = plan.control.size, plan.order + 1, notes[_UNIT]
    if lanes <= NARROW:  # so that a lone orbit does not pay for the idle lanes
        _expand(plan, narrowed(c), narrowed(notes)[_UNIT], lanes)
    else:
        _expand(plan, c, unit, lanes)
    series = Series(c, rough_table(c), plan.wide, plan.order, lanes)
    step = trusted_step(series, plan.control, weights, unit, notes[_LONGEST])
    moves = step > 0.0  # or else the series overflowed, or the rule is not finite here
    retry = spread(unit, 1 / _UNIT_CHANGE)
    if plan.section.direction:
        begin = step * notes[_IGNORED]
        too_short = _stays_on_section(series, plan.section.row, begin, step)
        moves, retry = moves & ~too_short, where(too_short, _UNIT_CHANGE, retry)
        begin = where(moves, begin, math.nan)
        arrived, time, side = first_crossing(series, plan.section, begin, step, notes[_SIDE])
        notes[_SIDE], notes[_IGNORED] = side, where(moves, 0.0, notes[_IGNORED])
    else:
        arrived, time = _time_left(series, last_input * length, step, unit)

    bounded = unit > 0.0
    for i in range(size):
        before, carry = c[i * length], notes[NOTES + i]
        bounded = bounded & (abs(a.rough(before)) < _LARGEST)
        after, lost = a.add_with_carry(before, increment(series, i * length, time, carry))
        c[i * length], notes[NOTES + i] = where(moves, after, before), where(moves, lost, carry)

    collapsed = moves & (step * unit < plan.collapse * notes[_LONGEST])
    notes[_LONGEST], notes[_STEPS] = (
        max(notes[_LONGEST], where(moves, step * unit, 0.0)),
        notes[_STEPS] + 1.0,
    )
    unit = unit * where(moves, power_of_two(round_down(rough_log2(step))), retry)
    notes[_UNIT] = unit
    given_up = (notes[_STEPS] >= plan.max_steps) | (unit > _UNIT_RANGE)
    status = where(arrived & moves, ARRIVED, where(given_up, NO_RETURN, _UNDER_WAY))
    status = where(collapsed | (~moves & (unit < 1 / _UNIT_RANGE)), SINGULAR, status)
    return where(bounded, status, UNBOUNDED)


@inlined
def _begin_leg(plan: Plan, work: Work, c: Table, notes: Table, lane: int) -> None:
    """Give a lane the orbit at the front of the queue."""
    orbit = work.orbits[lane] = work.queue[work.ends[0] % len(work.queue)]
    work.ends[0] += 1
    for i in range(work.states.shape[1]):
        set_lane(c, i * (plan.order + 1), lane, work.states[orbit, i])
    for note in range(NOTES + plan.control.size):
        set_lane(notes, note, lane, 0.0)
    set_lane(notes, _UNIT, lane, 1.0)
    set_lane(notes, _IGNORED, lane, _LEAVING if work.on_section[orbit] else 0.0)


@inlined
def _join_queue(work: Work, orbit: int) -> None:
    """An orbit that lags goes to the front, or it would be left to finish beside idle lanes."""
    queue, ends = work.queue, work.ends
    if ends[0] < ends[1] and work.legs[orbit] < work.legs[queue[ends[0] % len(queue)]]:
        ends[0] -= 1
        queue[ends[0] % len(queue)] = orbit
    else:
        queue[ends[1] % len(queue)] = orbit
        ends[1] += 1


@inlined
def _end_leg(plan: Plan, work: Work, c: Table, lane: int, status: int) -> None:
    """Keep what a lane has found, and leave it idle. An orbit with more to do queues again."""
    orbit, size = work.orbits[lane], plan.control.size
    for i in range(size):
        if status == ARRIVED:
            work.states[orbit, i] = get_lane(c, plan.finished + i, lane)
            status = ARRIVED if abs(a.rough(work.states[orbit, i])) < math.inf else SINGULAR
        set_lane(c, i * (plan.order + 1), lane, a.widen(work.states[orbit, i], math.nan))
    work.statuses[orbit], work.orbits[lane] = status, IDLE
    if status == ARRIVED:
        for i in range(work.records.shape[2]):
            work.records[work.legs[orbit], orbit, i] = get_lane(c, plan.finished + size + i, lane)
        work.legs[orbit] += 1
        work.on_section[orbit] = True
        if work.legs[orbit] < len(work.records):
            _join_queue(work, orbit)


def integrate(
    like: tuple[float | complex, ...],
    plan: Plan,
    work: Work,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    steps: int,
) -> bool:
    """Take up to `steps` steps, and tell whether the work is done.

    `like` has a zero of the precision for each lane. `memory` has the series, the notes, and
    scratch for the choice of a step.
    """
    c = wide_table(like, memory[0])
    notes = rough_table(wide_table(like, memory[1]))
    weights = rough_table(wide_table(like, memory[2]))
    for _ in range(steps):
        busy = lanes = 0
        for lane in range(len(work.orbits)):
            if work.orbits[lane] == IDLE and work.ends[0] < work.ends[1]:
                _begin_leg(plan, work, c, notes, lane)
            if work.orbits[lane] != IDLE:
                busy, lanes = busy | 1 << lane, lane + 1
        if not busy:
            return True
        status = notes[_STATUS] = _step(plan, c, notes, weights, work.states.shape[1] - 1, lanes)
        if bits(status == ARRIVED) & busy:
            run(plan.finish, c, notes[_UNIT], lanes)
        ended = bits(status < _UNDER_WAY) & busy
        for lane in range(lanes if ended else 0):
            if ended >> lane & 1:
                _end_leg(plan, work, c, lane, int(get_lane(notes, _STATUS, lane)))
    return False


integrate_compiled = kernel(integrate)
