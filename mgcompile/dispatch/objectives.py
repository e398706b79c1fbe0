"""What can be asked of an island: whether it keeps its limits, at what least cost, and with what margin."""

from __future__ import annotations

import math
from dataclasses import fields

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.dispatch import feasibility
from mgcompile.dispatch.batches import batch_of, has_store
from mgcompile.dispatch.island_lp import BatchDispatch, IslandLp
from mgcompile.dispatch.screening import BATCH_STEPS, dispatch_alone, island_solver
from mgcompile.dispatch.shedding import TOLERANCE, Dispatch, SheddingProblem
from mgcompile.dispatch.windows import chunks
from mgcompile.errors import SolverError
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

QUICK_CELLS = 2500  # state-bus pairs in the largest LP of a test that may give no answer
SHED_FIRST = 1e15  # an allowance so large that deficits go to its bus before any other


def keeps_limits(island: Case, states: States, backend: Backend, stop: Stop | None = None) -> bool:
    """Whether some dispatch keeps every bus within its limit."""
    solver = island_solver(island, backend, stop)
    if (verdict := feasibility.decide_by_longest(solver, states)) is not None:
        return verdict
    # Most islands are decided before an LP of every state, which costs the most.
    problem = SheddingProblem(solver, states, cheapest=False, use_lp=False)
    if (verdict := feasibility.decide(problem, math.inf)) is not None:
        return verdict
    if problem.wired.any() and len(problem.hard) * len(island.buses) > feasibility.FIRST_CELLS:
        problem = SheddingProblem(solver, states, cheapest=False)
    return not problem.ruled_out() and (not len(problem.hard) or problem.within(problem.room) is not None)


def quick_verdict(
    island: Case, states: States, backend: Backend, stop: Stop, *, loose: Bools | None = None
) -> bool | None:
    """`keeps_limits` if small LPs can tell, and otherwise None. See `Network` for `loose`."""
    solver = island_solver(island, backend, stop, loose)
    if solver.network.extensions.restrict:
        # Under a family that is not known, more buses and units need not be a relaxation of fewer.
        return keeps_limits(island, states, backend, stop) if loose is None else None
    if (verdict := feasibility.decide_by_longest(solver, states)) is not None:
        return verdict
    return feasibility.decide(SheddingProblem(solver, states, cheapest=False, use_lp=False), QUICK_CELLS)


def least_cost(
    island: Case, states: States, backend: Backend, stop: Stop | None = None, *, loose: Bools | None = None
) -> Dispatch | None:
    """The lower level's optimum, (9)-(24), or None if it is infeasible."""
    problem = SheddingProblem(island_solver(island, backend, stop, loose), states, cheapest=True)
    if problem.ruled_out():
        return None
    if not len(problem.hard):
        return problem.dispatch(None)
    if has_store(island) and (found := _cheapest_window_by_window(problem)) is not None:
        return problem.dispatch(found)

    def objective(program: IslandLp) -> None:
        # Weights centred on 1 keep the rarest states above the solver's tolerance.
        weight = program.batch.hours * program.batch.discount
        program.charge_operating_cost(
            weight.max() * np.sqrt(max(weight.min() / (weight.max() or 1), 1e-6)) or 1.0
        )
        program.limit_rows(problem.room)

    solved = problem.solve(objective, cheapest=True)
    return None if solved is None else problem.dispatch(solved[0])


def _cheapest_window_by_window(problem: SheddingProblem) -> BatchDispatch | None:
    """Each hard window at its least cost, if that keeps the limits. It spares one LP of them all."""
    batch = batch_of(problem.island, problem.states, problem.hard)
    parts, added = [], np.zeros(len(problem.room))
    for run in chunks(batch.starts, BATCH_STEPS):
        part = batch.take(run)
        if (alone := dispatch_alone(problem.solver, part, True, problem.wired[run])) is None:
            return None
        parts.append(alone)
        added += (alone.shed * problem.ratio_per_share(part)).sum(axis=0)
        if (added > problem.room).any():
            return None
    return BatchDispatch(
        *(np.concatenate([getattr(own, item.name) for own in parts]) for item in fields(BatchDispatch))
    )


def most_margin(
    island: Case,
    states: States,
    backend: Backend,
    stop: Stop | None = None,
    *,
    base_loep: Floats | None = None,
    demand_hours: Floats | None = None,
    leftovers: bool = True,
) -> Dispatch | None:
    """Minimise the protected buses' worst ratio of LOEP to limit; None if some state has no dispatch at all.

    Where outages alone set the worst ratio, the shortages are levelled over the other protected buses.
    The buses with a limit of 1 then share what is left. Without `leftovers` that step is spared, and they
    may lose anything.
    """
    problem = SheddingProblem(
        island_solver(island, backend, stop), states, False, base_loep=base_loep, demand_hours=demand_hours
    )
    if problem.screen.impossible.any():
        return None
    if not len(problem.hard):
        return problem.dispatch(None)
    protected, found, weights = island.buses.protected, None, None
    if protected.any() and (first := _levelled(problem, protected, np.full(len(protected), np.inf))):
        found, weights = first
    if not protected.any() or (found is not None and leftovers and island.buses.unprotected_loads.any()):
        kept = 0.0 if found is None else problem.added(found.shed) * (1 + TOLERANCE)
        found = _leftovers(problem, np.where(protected, kept, np.inf)) or found
    if found is not None:
        return problem.dispatch(found, weights)
    if problem.solver.network.extensions.link_states:
        return None
    raise SolverError(f"{backend.name} found no dispatch for states that each have one")


def _leftovers(problem: SheddingProblem, allowance: Floats) -> BatchDispatch | None:
    """Serve the buses with a limit of 1, while each protected bus adds at most `allowance` to its ratio.

    Levelling their LOEP takes a degenerate LP that can run for minutes, so only a small problem gets it.
    """
    unprotected = ~problem.island.buses.protected
    if problem.batch.factor.size <= QUICK_CELLS:
        levelled = _levelled(problem, unprotected, allowance)
        return levelled and levelled[0]
    return problem.shared(np.minimum(allowance, SHED_FIRST)) or problem.within(
        np.where(unprotected, 2 * problem.reach, allowance + TOLERANCE / 10)
    )


def _levelled(problem: SheddingProblem, among: Bools, others: Floats) -> tuple[BatchDispatch, Floats] | None:
    """The dispatch with the least worst ratio `among` some buses, and the duals of their limits.

    Each other bus adds at most `others` to its ratio, which is infinite if it is free to shed everything.
    """
    # A bus with no kW loses nothing by being shed, however often it is cut off.
    forced, among = problem.forced, among & (problem.island.buses.p_kw > 0)
    free = ~among & np.isinf(others)
    worst, level = forced[among].max(initial=0), problem.water_level(among, others)
    even = np.where(among, np.maximum(level - forced, 0), np.minimum(others, SHED_FIRST))
    if (found := problem.shared(even * (1 + TOLERANCE))) is not None:
        filled = problem.energy * among * (even > 0) * (level >= worst)
        return found, filled / (filled.sum() or 1.0)
    # A free bus gets an allowance that it cannot use up, and that is of a size which suits the solver.
    even[free] = 2 * problem.reach[free]
    cap = np.where(among, worst - forced, even)
    lowest = problem.least_excess(even, cap) if level < worst else None
    if lowest is not None:
        allowance, weights = np.minimum(even + lowest[0], cap), np.zeros(len(cap))
    elif (lowest := problem.least_excess(cap, np.where(among | free, np.inf, cap))) is not None:
        allowance, weights = cap + among * lowest[0], lowest[1] * among
    else:
        return None
    return problem.within(allowance * (1 + TOLERANCE) + TOLERANCE / 10, free) or lowest[2], weights


def least_loep(
    island: Case, states: States, buses: Ints, backend: Backend, stop: Stop | None = None
) -> Floats:
    """The LOEP of each of these buses if all others are shed first; 1 if a state has no dispatch."""
    problem = SheddingProblem(island_solver(island, backend, stop), states, cheapest=False)
    if problem.screen.impossible.any():
        return np.ones(len(buses))
    least = (problem.forced * problem.limit)[buses]
    for place, bus in enumerate(buses.tolist() if len(problem.hard) else ()):
        problem.solver.stop.check()
        if problem.shared(np.where(np.arange(len(problem.limit)) == bus, 0, 2 / problem.limit)) is None:

            def objective(program: IslandLp, bus: int = bus) -> None:
                own = program.shed_bus == bus
                # Where no row ties the states together, each gives the bus its least, whatever its weight.
                if has_store(island) or problem.solver.network.extensions.link_states:
                    program.charge(
                        program.shed, own * program.shed_kw * program.batch.hours[program.shed_state]
                    )
                else:
                    program.charge(program.shed, own)

            solved = problem.solver.solve(problem.batch, problem.wired, objective, cheapest=False)
            least[place] = 1.0 if solved is None else problem.dispatch(solved[0]).loep[bus]
    return least
