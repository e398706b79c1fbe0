"""What can be asked of an island: whether it keeps its limits, at what least cost, and with what margin."""

from __future__ import annotations

import math

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.dispatch import feasibility
from mgcompile.dispatch.island_lp import IslandLp
from mgcompile.dispatch.screening import island_solver
from mgcompile.dispatch.shedding import TOLERANCE, Dispatch, SheddingProblem
from mgcompile.errors import SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

QUICK_CELLS = 2500  # state-bus pairs in the largest LP of a test that may give no answer


def keeps_limits(island: Case, states: States, backend: Backend, stop: Stop | None = None) -> bool:
    """Whether some dispatch keeps every bus within its limit."""
    bench = island_solver(island, backend, stop)
    # Most islands are decided before an LP of every state, which costs the most.
    task = SheddingProblem(bench, states, cheapest=False, settle=False)
    if (verdict := feasibility.decide(task, math.inf)) is not None:
        return verdict
    if task.wired.any() and len(task.hard) * len(island.buses) > feasibility.FIRST_CELLS:
        task = SheddingProblem(bench, states, cheapest=False)
    return not task.ruled_out() and (not len(task.hard) or task.within(task.room) is not None)


def quick_verdict(
    island: Case, states: States, backend: Backend, stop: Stop, *, loose: Bools | None = None
) -> bool | None:
    """`keeps_limits` if small LPs can tell, and otherwise None. See `Network` for `loose`."""
    task = SheddingProblem(island_solver(island, backend, stop, loose), states, cheapest=False, settle=False)
    return feasibility.decide(task, QUICK_CELLS)


def least_cost(
    island: Case, states: States, backend: Backend, stop: Stop | None = None, *, loose: Bools | None = None
) -> Dispatch | None:
    """The lower level's optimum, (9)-(24), or None if it is infeasible."""
    task = SheddingProblem(island_solver(island, backend, stop, loose), states, cheapest=True)
    if task.ruled_out():
        return None
    if not len(task.hard):
        return task.dispatch(None)

    def goal(program: IslandLp) -> None:
        # Weights centred on 1 keep the rarest states above the solver's tolerance.
        weight = program.frame.hours * program.frame.discount
        weight = weight / np.sqrt(weight.max() * max(weight.min(), 1e-6 * weight.max()) or 1.0)
        task.ratio_rows(program, task.room)
        program.charge(program.segments, weight[program.segment_state] * program.prices)
        value = island.buses.voll[program.shed_bus] * program.shed_kw
        program.charge(program.shed, weight[program.shed_state] * value)

    settled = task.bench.settle(task.frame, task.wired, goal, cheapest=True)
    return None if settled is None else task.dispatch(settled[0])


def most_margin(
    island: Case,
    states: States,
    backend: Backend,
    stop: Stop | None = None,
    *,
    base_loep: Floats | None = None,
    demand_hours: Floats | None = None,
) -> Dispatch | None:
    """Minimise the worst ratio of LOEP to limit; None if some state has no dispatch at all.

    Where outages alone set the worst ratio, the shortages are levelled over the other buses.
    """
    task = SheddingProblem(
        island_solver(island, backend, stop), states, False, base_loep=base_loep, demand_hours=demand_hours
    )
    if task.screen.impossible.any():
        return None
    if not len(task.hard):
        return task.dispatch(None)
    worst, level = task.forced.max(), task.water_level()
    even = np.maximum(level - task.forced, 0)
    if (point := task.shared(even * (1 + TOLERANCE))) is not None:
        filled = task.energy * (even > 0) * (level >= worst)
        return task.dispatch(point, filled / (filled.sum() or 1.0))
    cap = worst - task.forced
    lowest = task.least_excess(even, cap) if level < worst else None
    if lowest is not None:
        allowance, weights = np.minimum(even + lowest[0], cap), np.zeros(len(cap))
    elif (lowest := task.least_excess(cap, np.full(len(cap), np.inf))) is not None:
        allowance, weights = cap + lowest[0], lowest[1]
    else:
        raise SolverError(f"{backend.name} found no dispatch for states that each have one")
    return task.dispatch(task.within(allowance * (1 + TOLERANCE) + TOLERANCE / 10) or lowest[2], weights)


def least_loep(
    island: Case, states: States, buses: Ints, backend: Backend, stop: Stop | None = None
) -> Floats:
    """The LOEP of each of these buses if all others are shed first; 1 if a state has no dispatch."""
    task = SheddingProblem(island_solver(island, backend, stop), states, cheapest=False)
    if task.screen.impossible.any():
        return np.ones(len(buses))
    least = (task.forced * task.limit)[buses]
    for place, bus in enumerate(buses.tolist() if len(task.hard) else ()):
        task.bench.stop.check()
        if task.shared(np.where(np.arange(len(task.limit)) == bus, 0, 2 / task.limit)) is None:

            def goal(program: IslandLp, bus: int = bus) -> None:
                program.charge(program.shed, program.shed_bus == bus)

            # No row ties the states together, so each gives the bus its least, whatever its weight.
            settled = task.bench.settle(task.frame, task.wired, goal, cheapest=False)
            least[place] = 1.0 if settled is None else task.dispatch(settled[0]).loep[bus]
    return least
