"""A plan described for its reader."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case, Status
from mgcompile.plan import topology
from mgcompile.plan.results import PLAN_FORMAT, Evaluation, Island, Result, SolveStatus


def describe_plan(
    case: Case, u: Bools, evaluation: Evaluation, *, status: SolveStatus, **fields: Any
) -> Result:
    """Name a plan's parts. `fields` are further fields of the `Result`."""
    lines, closed = partial(topology.line_names, case), topology.closed_lines(case, u)
    label, present = topology.island_labels(case, u), topology.present_units(case, u)
    microgrids: list[Island] = []
    others: list[Island] = []
    for number in range(label.max() + 1):
        units = np.flatnonzero(present & (label[case.units.bus] == number))
        island = Island(
            buses=[case.buses.names[bus] for bus in np.flatnonzero(label == number)],
            units=[case.units.names[unit] for unit in units],
        )
        (microgrids if case.units.makes_microgrid[units].any() else others).append(island)
    notes = [*fields.pop("notes", ()), *evaluation.notes]
    return Result(
        format=PLAN_FORMAT if case.units.is_candidate.any() else 1,
        status=status,
        closed_lines=lines(closed),
        microgrids=microgrids,
        grid_islands=[island for island in others if island.units],
        pccs=lines(topology.pccs(case, u)),
        built=lines(closed & (case.lines.status == Status.CANDIDATE)),
        built_units=topology.built_unit_names(case, u),
        investment=topology.investment(case, u),
        operating_cost=evaluation.operating_cost,
        unserved_kwh=evaluation.unserved_kwh,
        loep=evaluation.loep,
        spectral_objective=topology.spectral_objective(case, u),
        notes=notes,
        **fields,
    )
