"""A plan's AC dispatch at peak load with nothing out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Complexes, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import split
from mgcompile.plan.topology import closed_lines, present_units
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.order import NameOrder
from mgcompile.states.timeline import Timeline
from mgcompile.verification.ac.controls import Controls
from mgcompile.verification.ac.findings import Findings, broken_limits
from mgcompile.verification.ac.limits import OperatingPoint
from mgcompile.verification.ac.redispatch import redispatch
from mgcompile.verification.ac.sample import steps_of
from mgcompile.verification.ac.step_lp import Allowance

OTHER_STEPS = 1e-3  # their weight beside the peak's, where a store must last through them
WIDEST_RANKS = 100.0  # the price of the tightest limit's kW over that of the loosest limit below 1


@dataclass(frozen=True, eq=False)
class PeakDispatch:
    """By the whole case's buses, lines and units. An island with no forming unit is not `lit`."""

    case: Case
    closed: Bools
    present: Bools
    demand_kva: Complexes
    lit: Bools
    served_kva: Complexes
    voltage: Complexes  # per unit; NaN where the bus is dead, or the power flow found no solution
    capacitor_kvar: Floats  # at 1 per unit
    taps: Floats
    output_kva: Complexes
    set_point: Floats  # the voltage that a reference unit holds, and 0 for any other unit
    broken: list[Findings]


def peak_dispatch(case: Case, u: Bools, stop: Stop) -> PeakDispatch:
    """At the step at which the whole case has the most load, in the horizon's heaviest year."""
    year, horizon = Timeline.of(case), case.horizon
    step = int((year.loads.factors @ year.loads.totals(case.buses.p_kw)).argmax())
    growth = max(1.0, (1.0 + horizon.growth) ** (horizon.years - 1))
    buses, lines, units = len(case.buses), len(case.lines), len(case.units)
    found = PeakDispatch(
        case,
        closed_lines(case, u),
        present_units(case, u),
        growth * year.loads.factors[step, year.loads.column] * (case.buses.p_kw + 1j * case.buses.q_kvar),
        lit=np.zeros(buses, dtype=bool),
        served_kva=np.zeros(buses, dtype=complex),
        voltage=np.full(buses, np.nan, dtype=complex),
        capacitor_kvar=np.zeros(buses),
        taps=np.zeros(lines),
        output_kva=np.zeros(units, dtype=complex),
        set_point=np.zeros(units),
        broken=[],
    )
    with open_backend("highs") as backend:
        for part in (part for part in split(case, u) if part.case.units.forming.any()):
            order = NameOrder.of(part.case)
            island = replace(order.sort(part.case), periods=case.periods)  # `step` counts in their order
            point, state = _dispatch(island, step, growth, backend, stop)
            controls, settings, flow = point.controls, point.settings, point.flow
            bus, line, unit = part.buses[order.buses], part.lines[order.lines], part.units[order.units]
            found.lit[bus], found.served_kva[bus] = True, controls.served(settings)[state]
            found.voltage[bus] = flow.voltage[state] if flow.converged[state] else np.nan
            found.capacitor_kvar[bus] = controls.of("capacitor", settings)[state]
            found.taps[line] = controls.of("tap", settings)[state]
            uncovered_kw, uncovered_kvar = np.split(point.uncovered[state] * flow.converged[state], 2)
            found.output_kva[unit] = controls.output(settings)[state] + uncovered_kw + 1j * uncovered_kvar
            found.set_point[unit] = controls.of("voltage", settings)[state]
            found.broken.extend(broken_limits(point, state))
    return found


def _dispatch(
    island: Case, step: int, growth: float, backend: Backend, stop: Stop
) -> tuple[OperatingPoint, int]:
    """The day that holds the step, or the event that starts with it, and the step's place there."""
    year = Timeline.of(island)
    place = (step - year.first) % len(year.step_hours)
    window = replace(year.take(np.array([place.argmin()])), count=np.ones(1), growth=np.full(1, growth))
    states, state = steps_of(window), int(place.min())
    hours = np.where(np.arange(len(states)) == state, 1.0, OTHER_STEPS)
    nothing_out = csr_array((1, len(island.lines) + len(island.units)), dtype=bool)
    controls = Controls(island, replace(states, hours=hours, out=nothing_out), stop)
    # Every bus may shed all, so the limits only say which buses shed first.
    room = np.full(len(island.buses), 2.0)
    allowance = Allowance.of(controls, np.zeros(controls.lit.shape), controls.states.demand_hours, room)
    looser, tightest = island.buses.limit_ranks()
    price = allowance.price * WIDEST_RANKS ** (looser / tightest)
    allowance = replace(allowance, limit=np.ones(len(room)), price=price)
    return redispatch(controls, allowance, backend, stop), state
