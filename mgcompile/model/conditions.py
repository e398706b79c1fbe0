"""What each state means for each element, and the scaling that follows from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.states.model import States

# Voltages, angles and each bus's allowance of lost energy are counted in thousandths.
MILLI = 1000.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """Tables are state by element."""

    line_live: Bools
    unit_live: Bools
    load: Floats  # factors on the nominal load
    priced_hours: Floats  # hours times discount, as one column
    most_shed: Floats  # the largest share that a bus may shed in the state without passing its limit
    allowance_used: Floats  # the share of the bus's limit that shedding so much uses up
    allowance_kwh: Floats  # by bus
    weights: Floats  # by state


def conditions(case: Case, states: States) -> Conditions:
    buses = case.buses
    live = ~states.out[states.outage].toarray()
    load = states.factors[states.profile]
    demand_hours = states.demand_hours
    allowed = buses.loep_max * demand_hours
    at_stake = states.hours[:, None] * load * (buses.p_kw > 0)
    larger = np.maximum(at_stake, allowed)
    priced_hours = states.hours * states.discount
    return Conditions(
        line_live=live[:, : len(case.lines)],
        unit_live=live[:, len(case.lines) :],
        load=load,
        priced_hours=priced_hours[:, None],
        most_shed=np.divide(allowed, larger, out=np.ones_like(larger), where=larger > 0),
        allowance_used=np.divide(at_stake, larger, out=np.zeros_like(larger), where=larger > 0),
        allowance_kwh=allowed * buses.p_kw,
        weights=power_of_two(priced_hours),
    )


def power_of_two(sizes: Floats) -> Floats:
    """The next power of two above each size, and 1 for 0. Scaling by it rounds nothing."""
    return np.ldexp(1.0, np.frexp(sizes)[1])
