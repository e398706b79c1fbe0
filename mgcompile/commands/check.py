"""`check`: a case's size and totals, and what is legal in it but probably not meant."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mgcompile.arrays import Floats, sums
from mgcompile.case.diagnostics import some
from mgcompile.case.model import Case, Status
from mgcompile.case.plausibility import doubts
from mgcompile.case.reader import CaseLike, Reading, read_case
from mgcompile.case.state_table import unused_outages
from mgcompile.plan.results import Record
from mgcompile.states.build import count_states
from mgcompile.states.enumeration import TooManyStates


@dataclass(frozen=True, kw_only=True)
class Summary(Record):
    """A case that passed. Counts and capacities include candidates; `states` spans the whole horizon.

    `states` is 0, and a warning says why, if they are past one of the case's limits.
    """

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
    advice: list[str] = field(default_factory=list)
    features: list[str] = field(default_factory=list)
    regulators: int = 0
    capacitors: int = 0
    capacitor_kvar: float = 0.0
    following_units: int = 0
    batteries: int = 0
    battery_kwh: float = 0.0
    tanks: int = 0
    tank_kwh: float = 0.0
    profiles: list[str] = field(default_factory=list)
    profile_steps: int = 0
    step_hours: float | None = None
    windows: int = 0
    islanding: dict[str, float] | None = None
    candidate_units: int = 0
    candidate_kw: float = 0.0
    sites: int = 0
    groups: int = 0
    costs: dict[str, float] = field(default_factory=dict)
    priced_pccs: int = 0
    rules: dict[str, Any] = field(default_factory=dict)


def check(case: CaseLike) -> Summary:
    """Raises `InputError` with every fault. Only a path gives the assumptions and warnings about files."""
    return summarise(Reading(case, [], []) if isinstance(case, Case) else read_case(case))


def summarise(reading: Reading) -> Summary:
    case = reading.case
    profiles, table = case.profiles, case.table
    lines, units = case.lines, case.units
    warnings = [*map(str, reading.warnings), *doubts(case)]
    try:
        states, unlisted = count_states(case)
    except TooManyStates as error:
        states, unlisted = 0, 0.0
        warnings.append(
            "solve and front need --certify for this case, and evaluate, validate and compile cannot "
            f"take it: {error}"
        )
    advice = list(_single_bus_microgrids(case))
    if unused := unused_outages(case):
        advice.append(f"solve --certify and verify set the table's outages aside. {unused}")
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
        candidate_cost=float(lines.cost.sum() + units.cost.sum()),
        method=case.scenarios.method,
        years=case.horizon.years,
        states=states,
        unlisted_probability=unlisted,
        fingerprint=case.fingerprint,
        assumptions=reading.assumptions,
        warnings=[*warnings, *_odd_system(case, unlisted)],
        advice=advice,
        features=sorted(case.features),
        regulators=int((lines.tap_range > 0).sum()),
        capacitors=int((case.buses.capacitor_kvar > 0).sum()),
        capacitor_kvar=float(case.buses.capacitor_kvar.sum()),
        following_units=int((~units.forming).sum()),
        batteries=int(units.is_battery.sum()),
        battery_kwh=float(units.energy_kwh[units.is_battery].sum()),
        tanks=int(units.is_tank.sum()),
        tank_kwh=float(units.energy_kwh[units.is_tank].sum()),
        profiles=list(profiles.names) if profiles else [],
        profile_steps=profiles.steps if profiles else 0,
        step_hours=profiles.step_hours if profiles else None,
        windows=len(set(table.window.tolist()) - {""}) if table else 0,
        islanding=asdict(case.islanding) if case.islanding else None,
        candidate_units=len(units.candidates),
        candidate_kw=float(units.p_max_kw[units.is_candidate].sum()),
        sites=len(units.sites),
        groups=len(case.buses.groups),
        costs=asdict(case.costs),
        priced_pccs=int((case.pcc_costs > 0).sum()),
        rules=asdict(case.rules),
    )


def _single_bus_microgrids(case: Case) -> Iterator[str]:
    """Name the buses that could each count as a microgrid on their own units, with nothing to pay."""
    buses, lines, units, size = case.buses, case.lines, case.units, len(case.buses)
    barriers = np.where((lines.status == Status.CLOSED) & ~lines.switchable, 1.0, case.pcc_costs)
    free = sums(lines.from_bus, barriers, size) + sums(lines.to_bus, barriers, size) == 0
    for members in buses.groups.values():
        free[members] &= len(members) == 1
    out = (case.event_unavailability if case.islanding else case.unavailability)[len(lines) :]
    dark = np.ones(size)
    np.multiply.at(dark, units.bus[units.forming], out[units.forming])
    able = (sums(units.bus, units.p_max_kw, size) >= buses.p_kw) & (dark <= buses.loep_max)
    hosts = sums(units.bus, units.makes_microgrid.astype(float), size) > 0
    lone = np.flatnonzero(hosts & able & free & (buses.p_kw >= case.rules.min_microgrid_kw))
    if len(lone) and size > 1 and not case.costs.microgrid:
        names = some(buses.names[bus] for bus in lone)
        yield (
            f"a single bus may count as a microgrid ({names}), since breakers and controllers are free; "
            "to discourage that, set rules.min_microgrid_kw, costs.pcc or costs.microgrid"
            + ", which need format = 2 in case.toml"
            * (case.format == 1)
        )


def _demand(case: Case) -> Floats:
    """The forecast load of the whole feeder at each level that it takes, in the first and the last year."""
    kw, profiles = case.buses.p_kw, case.profiles
    if profiles is not None:
        by_profile = sums(profiles.columns(case.buses.profile) + 1, kw, len(profiles.names) + 1)
        levels = by_profile[0] + profiles.factors @ by_profile[1:]
    elif case.table is not None and case.scenarios.method == "table":
        levels = case.table.factors @ kw
    else:
        levels = np.array([period.load for period in case.periods]) * kw.sum()
    return np.outer((1 + case.horizon.growth) ** np.array([0, case.horizon.years - 1]), levels)


def _event_outages(case: Case) -> bool:
    return bool((case.lines.event_out > 0).any() or (case.units.event_out > 0).any())


def _odd_system(case: Case, unlisted: float) -> Iterator[str]:
    units, loaded = case.units, case.buses.p_kw > 0
    if not units.is_der.any():
        yield "there is no der unit, so no plan has a microgrid"
    elif not units.makes_microgrid.any():
        yield "no der unit is forming, so no plan has a microgrid"
    if not loaded.any():
        yield "no bus has load"
    if not (case.unavailability.any() or (case.islanding and _event_outages(case))):
        yield "no line or unit has failure data (failures_per_year, repair_hours), so verify sees no outages"
    running = units.is_der | (case.islanding is None)
    demand, capacity = _demand(case), units.p_max_kw[running].sum()
    if demand.max() > capacity:
        which = "all der units" if case.islanding else "all units"
        yield f"the peak load of {demand.max():,.0f} kW is above the {capacity:,.0f} kW of {which} together"
    if demand.min() < units.p_min_kw[running & ~units.is_candidate].sum():
        yield f"the lowest load, {demand.min():,.0f} kW, is below the units' p_min_kw, so no plan is feasible"
    tightest = np.min(case.buses.loep_max)
    if unlisted > tightest:
        yield (
            f"the outage sets left out have a probability of {unlisted:.2g}, above the "
            f"tightest loep_max ({tightest:g}); a plan may fail verify, so use solve --certify or a smaller "
            "scenarios.min_probability"
        )
    if case.scenarios.method == "sample" and case.scenarios.keep < case.scenarios.samples:
        yield "reducing the samples loses most outages; a plan may fail verify, so use solve --certify"
