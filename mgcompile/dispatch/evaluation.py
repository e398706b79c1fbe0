"""The lower level of a whole plan, and the plan described for its reader."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case, Status
from mgcompile.dispatch.islands import restrict, split
from mgcompile.dispatch.objectives import keeps_limits, least_cost, most_margin
from mgcompile.dispatch.residuals import check_dispatch
from mgcompile.errors import SolverError
from mgcompile.plan import topology
from mgcompile.plan.results import Evaluation, Island, Result, SolveStatus
from mgcompile.runtime.stopping import Stop
from mgcompile.solvers.registry import open_backend
from mgcompile.states.model import States


def evaluate_plan(case: Case, states: States, closed: Bools, stop: Stop | None = None) -> Evaluation:
    """Solved afresh on HiGHS, and checked against the case. If pricing fails, a note says so."""
    loep = np.full(len(case.buses), np.nan)
    cost, feasible, priced, notes = 0.0, True, True, []
    with open_backend("highs") as backend:
        for part in split(case, closed):
            island, own = part.case, restrict(states, part)
            try:
                dispatch = least_cost(island, own, backend, stop)
                if dispatch is not None:
                    check_dispatch(island, own, dispatch, within_limits=True)
                kept = dispatch is not None
            except SolverError as failure:
                notes.append(f"The least operating cost is not known ({failure}).")
                dispatch, priced, kept = None, False, keeps_limits(island, own, backend, stop)
            feasible &= kept
            if dispatch is None and (dispatch := most_margin(island, own, backend, stop)) is not None:
                check_dispatch(island, own, dispatch, within_limits=kept)
            if dispatch is None:
                notes.append(
                    f"In some state the island of bus {part.case.buses.names[0]} cannot take its units' "
                    "least output (p_min_kw, q_min_kvar), so it has no dispatch and no LOEP."
                )
                continue
            loep[part.buses] = dispatch.loep
            cost += dispatch.cost
    unserved = float(loep @ (states.demand_hours * case.buses.p_kw))
    return Evaluation(
        feasible=feasible,
        operating_cost=cost if feasible and priced else None,
        loep={name: float(value) for name, value in zip(case.buses.names, loep, strict=True) if value >= 0},
        unserved_kwh=None if np.isnan(unserved) else unserved,
        broken_rules=topology.broken_rules(case, closed),
        notes=notes,
    )


def describe_plan(
    case: Case, closed: Bools, evaluation: Evaluation, *, status: SolveStatus, **fields: Any
) -> Result:
    """Name a plan's parts. `fields` are further fields of the `Result`."""

    lines = partial(topology.line_names, case)
    microgrids: list[Island] = []
    others: list[Island] = []
    for part in split(case, closed):
        island = Island(buses=list(part.case.buses.names), units=list(part.case.units.names))
        (microgrids if part.case.units.is_der.any() else others).append(island)
    result = Result(
        status=status,
        closed_lines=lines(closed),
        microgrids=microgrids,
        grid_islands=[island for island in others if island.units],
        pccs=lines(topology.pccs(case, closed)),
        built=lines(closed & (case.lines.status == Status.CANDIDATE)),
        investment=topology.investment(case, closed),
        operating_cost=evaluation.operating_cost,
        unserved_kwh=evaluation.unserved_kwh,
        loep=evaluation.loep,
        spectral_objective=topology.spectral_objective(case, closed),
        **fields,
    )
    return replace(result, notes=[*result.notes, *evaluation.notes])
