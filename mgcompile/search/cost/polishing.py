"""A short search for a plan that is cheaper to run, among those with as many microgrids and no dearer."""

from __future__ import annotations

from contextlib import suppress

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.cost.island_costs import IslandCosts, below
from mgcompile.search.cost.space import Goal, PlanSpace
from mgcompile.search.cost.tree import CostTree
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

SHARE, LEAST_EFFORT = 0.05, 800.0


def polish(
    case: Case,
    states: States,
    start: Bools,
    backend: Backend,
    stop: Stop,
    *,
    effort: float,
    seed: int,
    certifier: Certifier | None = None,
) -> Bools:
    """`effort` is what the search for `start` took. The same units are built."""
    goal = Goal(topology.microgrid_count(case, start), topology.investment(case, start) * (1 + 1e-12))
    space = PlanSpace(case, states, topology.present_units(case, start), goal, backend, stop)
    costs, best = IslandCosts(space), start

    def check() -> None:
        if space.oracle.effort > max(SHARE * effort, LEAST_EFFORT):
            raise Stopped("the effort was spent")

    with suppress(Stopped, SolverError):
        tree = CostTree(space, costs, space.everything, below(sum(map(costs.cost, space.pieces(start)))))
        tree.on_branch = check
        for value, plan in tree.plans():
            failing = (p for p in plan if certifier and not certifier.holds(space.oracle.part(p).case, stop))
            if piece := next(failing, None):
                costs.exclude(piece)
            else:
                best, tree.cutoff = space.plan(plan), below(value)
    return best
