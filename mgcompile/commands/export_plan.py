"""`export-plan`: a plan and its AC dispatch at peak load, for pandapower or OpenDSS."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.reader import CaseLike, as_case
from mgcompile.circuits import pandapower_net
from mgcompile.circuits.opendss_script import Renamed, Script
from mgcompile.errors import Fault, InputError
from mgcompile.plan.reader import PlanLike, read_plan
from mgcompile.plan.results import Record
from mgcompile.plan.topology import broken_rules
from mgcompile.runtime.files import PathLike, write_text
from mgcompile.runtime.progress import Listener, Progress, silent
from mgcompile.runtime.stopping import Stop
from mgcompile.verification.ac.peak import peak_dispatch

TOOLS = {".json": "pandapower", ".dss": "opendss"}


@dataclass(frozen=True, kw_only=True)
class ExportedPlan(Record):
    """The dispatch that was written, by the case's names. `broken` lists the AC limits that it breaks."""

    file: str
    tool: str
    demand_kw: float
    served_kw: float
    references: list[str]
    voltages: dict[str, float]
    unit_kw: dict[str, float]
    unit_kvar: dict[str, float]
    taps: dict[str, float]
    capacitor_kvar: dict[str, float]
    shed_kw: dict[str, float]
    renamed: Renamed
    broken: list[dict[str, Any]]
    broken_rules: list[str]


def export_plan(
    case: CaseLike, plan: PlanLike, output: PathLike, *, progress: Listener = silent
) -> ExportedPlan:
    """Write the plan as a pandapower net (`.json`) or an OpenDSS script (`.dss`).

    The file has the plan's switching, a reference source in every island, and an AC dispatch at peak load
    with nothing out.
    """
    file, tool = os.fspath(output), TOOLS.get(Path(output).suffix.lower())
    if tool is None:
        raise InputError(Fault("must end in .json for pandapower or .dss for OpenDSS", file))
    case = as_case(case)
    u = read_plan(case, plan)
    if isinstance(plan, str | os.PathLike) and os.path.exists(file):
        source = os.path.join(plan, "plan.json") if os.path.isdir(plan) else plan
        if os.path.samefile(source, file):
            raise InputError(Fault("is the plan itself; give the net another name", file))
    if tool == "pandapower":
        pandapower_net.library()  # if it is missing, say so before the work
    progress(Progress("looking for an AC dispatch"))
    dispatch = peak_dispatch(case, u, Stop())
    if not dispatch.lit.any():
        raise InputError("the plan has no forming unit, so the circuit would have no source")
    progress(Progress("writing"))
    script = Script(dispatch) if tool == "opendss" else None
    write_text(file, script.text if script else pandapower_net.net_json(dispatch))
    buses, lines, units = case.buses, case.lines, case.units
    shed = (dispatch.demand_kva - dispatch.served_kva).real
    return ExportedPlan(
        file=file,
        tool=tool,
        demand_kw=float(dispatch.demand_kva.real.sum()),
        served_kw=float(dispatch.served_kva.real.sum()),
        references=[units.names[unit] for unit in np.flatnonzero(dispatch.set_point)],
        voltages=_named(buses.names, np.abs(dispatch.voltage), np.isfinite(dispatch.voltage)),
        unit_kw=_named(units.names, dispatch.output_kva.real, dispatch.present),
        unit_kvar=_named(units.names, dispatch.output_kva.imag, dispatch.present),
        taps=_named(lines.names, dispatch.taps, dispatch.closed & (lines.tap_range > 0)),
        capacitor_kvar=_named(buses.names, dispatch.capacitor_kvar, buses.capacitor_kvar > 0),
        shed_kw=_named(buses.names, shed, shed > 1e-9 * dispatch.demand_kva.real),
        renamed=script.renamed if script else {"buses": {}, "lines": {}, "units": {}},
        broken=dispatch.broken,
        broken_rules=broken_rules(case, u),
    )


def _named(names: Sequence[str], values: Floats, kept: Bools) -> dict[str, float]:
    return {names[row]: float(values[row]) for row in np.flatnonzero(kept).tolist()}
