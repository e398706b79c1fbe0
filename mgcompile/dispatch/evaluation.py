"""The lower level of a whole plan, and the plan described for its reader."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits, least_cost, most_margin
from mgcompile.dispatch.residuals import check_dispatch
from mgcompile.errors import SolverError
from mgcompile.plan import topology
from mgcompile.plan.results import Evaluation
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.interface import Backend
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States


@dataclass(frozen=True, eq=False)
class _IslandEvaluation:
    feasible: bool
    loep: Floats | float = math.nan
    cost: float = math.nan
    note: str | None = None


def evaluate_plan(case: Case, states: States, closed: Bools, stop: Stop | None = None) -> Evaluation:
    """Solved afresh on HiGHS, and checked against the case. If pricing fails, a note says so."""
    loep, islands = np.empty(len(case.buses)), []
    with open_backend("highs") as backend:
        for part in split(case, closed):
            islands.append(_evaluate_island(part.case, restrict(states, part), backend, stop))
            loep[part.buses] = islands[-1].loep
    cost = sum(island.cost for island in islands)
    unserved = float(loep @ (states.demand_hours * case.buses.p_kw))
    return Evaluation(
        feasible=all(island.feasible for island in islands),
        operating_cost=cost if math.isfinite(cost) else None,
        loep={name: float(value) for name, value in zip(case.buses.names, loep, strict=True) if value >= 0},
        unserved_kwh=None if np.isnan(unserved) else unserved,
        broken_rules=topology.broken_rules(case, closed),
        notes=[island.note for island in islands if island.note],
    )


def _evaluate_island(island: Case, states: States, backend: Backend, stop: Stop | None) -> _IslandEvaluation:
    """The least-cost dispatch or, failing that, the one with the most margin."""
    name, feasible, note = f"the island of bus {island.buses.names[0]}", False, None
    try:
        if (dispatch := least_cost(island, states, backend, stop)) is not None:
            check_dispatch(island, states, dispatch, within_limits=True)
            return _IslandEvaluation(True, dispatch.loep, dispatch.cost)
    except SolverError as failure:
        note = f"The least operating cost of {name} is not known ({failure})."
        feasible = keeps_limits(island, states, backend, stop)
    try:
        dispatch = most_margin(island, states, backend, stop)
    except SolverError as failure:
        return _IslandEvaluation(feasible, note=note or f"The LOEP in {name} is not known ({failure}).")
    if dispatch is None:
        note = (
            f"In some state {name} cannot take its units' least output (p_min_kw, q_min_kvar), "
            "so it has no dispatch and no LOEP."
        )
        return _IslandEvaluation(False, note=note)
    check_dispatch(island, states, dispatch, within_limits=feasible)
    return _IslandEvaluation(feasible, dispatch.loep, note=note)
