"""A result as the report shows it: by bus and by line, with named islands."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from mgcompile.arrays import Bools, Ints
from mgcompile.case.model import Case, Status
from mgcompile.plan import topology
from mgcompile.plan.results import BusCheck, Result


class Role(StrEnum):
    """What a plan does with a line."""

    CLOSED = "closed"
    BUILT = "built"
    TIE_CLOSED = "tie closed"
    PCC = "PCC"
    OPENED = "opened"
    TIE_OPEN = "tie open"
    NOT_BUILT = "not built"


class Technology(StrEnum):
    """What a unit is, as far as its fields tell."""

    GRID = "grid"
    GENERATOR = "generator"
    VARIABLE = "solar or wind"
    BATTERY = "battery"
    TANK = "generator with tank"


ROLES = {
    (Status.CLOSED, True): Role.CLOSED,
    (Status.CLOSED, False): Role.OPENED,
    (Status.OPEN, True): Role.TIE_CLOSED,
    (Status.OPEN, False): Role.TIE_OPEN,
    (Status.CANDIDATE, True): Role.BUILT,
    (Status.CANDIDATE, False): Role.NOT_BUILT,
}


@dataclass(frozen=True, eq=False)
class View:
    """A result with no plan shows the network as it stands, and no microgrids."""

    case: Case
    result: Result
    closed: Bools
    roles: np.ndarray  # by line
    present: Bools  # by unit: it exists, or is built
    technologies: np.ndarray  # by unit
    island: Ints  # by bus
    island_names: list[str]
    is_microgrid: Bools  # by island
    checks: dict[str, BusCheck]

    @property
    def plan(self) -> Bools:
        return topology.plan_of(self.case, self.closed, self.present)

    @property
    def states(self) -> str:
        """What the result's LOEP and costs are counted on: certifying sets the case's own states aside."""
        return "the likeliest outage sets" if self.result.certificate else "the case's states"

    @property
    def regulators(self) -> Bools:
        return (self.case.lines.tap_range > 0) & (self.roles != Role.NOT_BUILT)

    @property
    def protected(self) -> Bools:
        """By bus: it has load and a limit below 1."""
        return self.case.buses.protected_loads

    @property
    def unprotected(self) -> Bools:
        """By bus: it has load and a limit of 1, so it gets only what the protected buses leave."""
        return self.case.buses.unprotected_loads

    @property
    def protected_first(self) -> Ints:
        """All buses: the protected ones and then the rest, each in the order of the case."""
        return np.argsort(~self.protected, kind="stable")

    @property
    def failing(self) -> Bools:
        failing = {name for name, check in self.checks.items() if check.verdict == "fails"}
        return self.protected & np.array([name in failing for name in self.case.buses.names])


def view_of(case: Case, result: Result) -> View:
    lines, units = case.lines, case.units
    chosen = set(result.closed_lines)
    closed = np.array([name in chosen for name in lines.names], dtype=bool)
    if not result.has_plan:
        closed = lines.status == Status.CLOSED
    roles = np.array([ROLES[key] for key in zip(lines.status.tolist(), closed.tolist(), strict=True)], object)
    roles[topology.pccs(case, closed)] = Role.PCC
    island = topology.island_labels(case, closed)
    kinds = np.full(island.max() + 1, "Dead", dtype=object)
    present = ~units.is_candidate | np.array([name in result.built_units for name in units.names], bool)
    kinds[island[units.bus[present & units.forming]]] = "Grid"
    kinds[island[units.bus[present & units.makes_microgrid]]] = "M"
    if not result.has_plan:
        kinds[:] = "Network"
    names = [""] * len(kinds)
    for kind in set(kinds):
        same = np.flatnonzero(kinds == kind)
        for rank, index in enumerate(same, 1):
            names[index] = f"M{rank}" if kind == "M" else f"{kind} {rank}" if len(same) > 1 else kind
    checks = result.verification.buses if result.verification else {}
    return View(
        case, result, closed, roles, present, _technologies(case), island, names, kinds == "M", checks
    )


def tightest_buses(case: Case, result: Result, island: Ints) -> list[str | None]:
    """By island, the protected bus with the highest ratio of LOEP to limit, or None if it has no such bus.

    The LOEP is the verified one, or else that on the states.
    """
    checks = result.verification.buses if result.verification else {}
    loep = {name: check.loep for name, check in checks.items()} or result.loep
    buses = case.buses
    ratio = np.array([loep.get(name, np.nan) for name in buses.names]) / np.maximum(buses.loep_max, 1e-300)
    known = np.flatnonzero(buses.protected_loads & ~np.isnan(ratio))
    tightest: list[str | None] = [None] * (island.max() + 1)
    ranked = known[np.argsort(-ratio[known], kind="stable")]
    for bus in ranked[np.unique(island[ranked], return_index=True)[1]]:
        tightest[island[bus]] = buses.names[bus]
    return tightest


def _technologies(case: Case) -> np.ndarray:
    units = case.units
    varies = (units.profile != "") if case.table is None else (case.table.available != 1).any(axis=0)
    found = np.empty(len(units), dtype=object)
    found[:] = Technology.GENERATOR
    found[varies] = Technology.VARIABLE
    found[units.is_tank] = Technology.TANK
    found[units.is_battery] = Technology.BATTERY
    found[~units.is_der] = Technology.GRID
    return found
