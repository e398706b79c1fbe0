"""What each state means for each element, and the scaling that follows from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.states.model import States

# Voltages, angles and each bus's allowance of lost energy are counted in thousandths.
MILLI = 1000.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """Tables are state by element."""

    line_live: Bools
    unit_live: Bools
    rating_kva: Floats  # 0 where the line is out
    hours: Floats  # as one column
    load: Floats  # factors on the nominal load
    priced_hours: Floats  # hours times discount, as one column
    most_shed: Floats  # the largest share that a bus may shed in the state without passing its limit
    allowance_used: Floats  # the share of the bus's limit that shedding so much uses up
    allowance_kwh: Floats  # by bus
    weights: Floats  # by state
    available: Floats  # the share of each unit's segments that it can give: 0 where it is out
    step_hours: Floats  # as one column
    opens_window: Bools  # by state
    step_before: Ints  # by state; for a window's first step, its last
    followers_settled: bool  # followers that no forming unit reaches count as out, so no token is needed


def conditions(
    case: Case,
    states: States,
    allowed: Floats | None = None,
    written_off: Bools | None = None,
    running: Bools | None = None,
) -> Conditions:
    """The defaults are those of a whole case.

    For some of its states, give the hours of nominal load that each bus is `allowed` to lose, and by state
    and bus the loads whose loss is `written_off`: counted already, so that no limit holds it back.
    With the lines given, so is which units are `running`: live, and joined to a live forming unit.
    """
    buses = case.buses
    live = ~states.out[states.outage].toarray()
    load = states.factors[states.profile]
    allowed = buses.loep_max * states.demand_hours if allowed is None else allowed
    at_stake = states.hours[:, None] * load * (buses.p_kw > 0)
    if written_off is not None:
        at_stake[written_off] = 0
    larger = np.maximum(at_stake, allowed)
    priced_hours = states.hours * states.discount
    unit_live = live[:, len(case.lines) :] if running is None else running
    starts, before = states.window_starts, np.arange(-1, len(states) - 1)
    before[starts[:-1]] = starts[1:] - 1
    return Conditions(
        line_live=live[:, : len(case.lines)],
        unit_live=unit_live,
        rating_kva=np.where(live[:, : len(case.lines)], case.lines.rating_kva, 0.0),
        hours=states.hours[:, None],
        load=load,
        priced_hours=priced_hours[:, None],
        most_shed=np.divide(allowed, larger, out=np.ones_like(larger), where=larger > 0),
        allowance_used=np.divide(at_stake, larger, out=np.zeros_like(larger), where=larger > 0),
        allowance_kwh=allowed * buses.p_kw,
        weights=power_of_two(priced_hours),
        available=np.where(
            unit_live, 1.0 if states.available is None else states.available[states.profile], 0.0
        ),
        step_hours=np.ones((len(states), 1)) if states.step_hours is None else states.step_hours[:, None],
        opens_window=before >= np.arange(len(states)),
        step_before=before,
        followers_settled=running is not None,
    )


def intact_state(case: Case) -> States:
    """One hour at nominal load with nothing out: enough to learn a stencil's shape."""
    first, one = np.zeros(1, dtype=int), np.ones(1)
    nothing_out = csr_array((1, len(case.lines) + len(case.units)), dtype=bool)
    return States(one, one, first, first, nothing_out, np.ones((1, len(case.buses))))


def power_of_two(sizes: Floats) -> Floats:
    """The next power of two above each size, and 1 for 0. Scaling by it rounds nothing."""
    return np.ldexp(1.0, np.frexp(sizes)[1])
