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
    island: Ints  # by bus
    island_names: list[str]
    is_microgrid: Bools  # by island
    checks: dict[str, BusCheck]

    @property
    def states(self) -> str:
        """What the result's LOEP and costs are counted on: certifying sets the case's own states aside."""
        return "the likeliest outage sets" if self.result.certificate else "the case's states"

    @property
    def failing(self) -> Bools:
        failing = {name for name, check in self.checks.items() if check.verdict == "fails"}
        return np.array([name in failing for name in self.case.buses.names])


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
    kinds[island[units.bus]] = "Grid"
    kinds[island[units.bus[units.is_der]]] = "M"
    if not result.has_plan:
        kinds[:] = "Network"
    names = [""] * len(kinds)
    for kind in set(kinds):
        same = np.flatnonzero(kinds == kind)
        for rank, index in enumerate(same, 1):
            names[index] = f"M{rank}" if kind == "M" else f"{kind} {rank}" if len(same) > 1 else kind
    checks = result.verification.buses if result.verification else {}
    return View(case, result, closed, roles, island, names, kinds == "M", checks)
