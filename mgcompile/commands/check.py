"""`check`: a case's size and totals, and what is legal in it but probably not meant."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mgcompile.case.model import Case, Status
from mgcompile.case.plausibility import doubts
from mgcompile.case.reader import CaseLike, Reading, read_case
from mgcompile.plan.results import Record
from mgcompile.states.build import build_states
from mgcompile.states.model import States


@dataclass(frozen=True, kw_only=True)
class Summary(Record):
    """A case that passed. `lines` includes ties and candidates; `states` spans the whole horizon."""

    name: str
    buses: int
    lines: int
    ties: int
    candidates: int
    units: int
    der_units: int
    total_kw: float
    total_kvar: float
    der_kw: float
    grid_kw: float
    budget: float
    candidate_cost: float
    method: str
    years: int
    states: int
    unlisted_probability: float
    fingerprint: str
    assumptions: list[str]
    warnings: list[str]


def check(case: CaseLike) -> Summary:
    """Raises `InputError` with every fault. Only a path gives the assumptions and warnings about files."""
    return summarise(Reading(case, [], []) if isinstance(case, Case) else read_case(case))


def summarise(reading: Reading) -> Summary:
    case = reading.case
    lines, units, states = case.lines, case.units, build_states(case)
    return Summary(
        name=case.name,
        buses=len(case.buses),
        lines=len(lines),
        ties=int((lines.status == Status.OPEN).sum()),
        candidates=int((lines.status == Status.CANDIDATE).sum()),
        units=len(units),
        der_units=int(units.is_der.sum()),
        total_kw=float(case.buses.p_kw.sum()),
        total_kvar=float(case.buses.q_kvar.sum()),
        der_kw=float(units.p_max_kw[units.is_der].sum()),
        grid_kw=float(units.p_max_kw[~units.is_der].sum()),
        budget=case.budget,
        candidate_cost=float(lines.cost.sum()),
        method=case.scenarios.method,
        years=case.horizon.years,
        states=len(states),
        unlisted_probability=states.unlisted_probability,
        fingerprint=case.fingerprint,
        assumptions=reading.assumptions,
        warnings=[*map(str, reading.warnings), *doubts(case), *_odd_system(case, states)],
    )


def _odd_system(case: Case, states: States) -> Iterator[str]:
    units, loaded = case.units, case.buses.p_kw > 0
    if not units.is_der.any():
        yield "there is no der unit, so no plan has a microgrid"
    if not loaded.any():
        yield "no bus has load"
    if not case.unavailability.any():
        yield "no line or unit has failure data (failures_per_year, repair_hours), so verify sees no outages"
    demand, capacity = states.factors @ case.buses.p_kw, units.p_max_kw.sum()
    if demand.max() > capacity:
        yield f"the peak load of {demand.max():,.0f} kW is above the {capacity:,.0f} kW of all units together"
    if demand.min() < units.p_min_kw.sum():
        yield f"the lowest load, {demand.min():,.0f} kW, is below the units' p_min_kw, so no plan is feasible"
    tightest = np.min(case.buses.loep_max)
    if states.unlisted_probability > tightest:
        yield (
            f"the outage sets left out have a probability of {states.unlisted_probability:.2g}, above the "
            f"tightest loep_max ({tightest:g}); a plan may fail verify, so use solve --certify or a smaller "
            "scenarios.min_probability"
        )
    if case.scenarios.method == "sample" and case.scenarios.keep < case.scenarios.samples:
        yield "reducing the samples loses most outages; a plan may fail verify, so use solve --certify"
