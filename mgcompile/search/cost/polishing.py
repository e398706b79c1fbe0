"""The short search for a plan that is as good by its objective, and cheaper to run."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from functools import partial

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import Stopped
from mgcompile.plan import topology
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.cost.island_costs import IslandCosts
from mgcompile.search.cost.regions import RegionSearch
from mgcompile.search.cost.space import Goal, PlanSpace
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

SHARE, LEAST_EFFORT = 0.08, 800.0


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
    """A plan with as many microgrids, and no more investment or operating cost.

    `effort` is what the search for `start` took, of which this takes a share.
    """
    if stop.due:
        return start
    goal = Goal(topology.microgrid_count(case, start), topology.investment(case, start) * (1 + 1e-12))
    space = PlanSpace(case, states, goal, backend, stop)
    if certifier:
        # A copy shares the verifications, but an island that fails here is no part of the proof.
        space.oracle.examine = partial(copy(certifier).examine, space.oracle)
    search, best = RegionSearch(IslandCosts(space), seed), start
    plan, allowed = space.graph.layout(start), max(SHARE * effort, LEAST_EFFORT)
    with suppress(Stopped):
        for cheaper in search.improvements(plan, allowed, largest=len(case.units)):
            best = space.graph.closed(cheaper)
    return best
