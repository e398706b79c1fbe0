"""What a plan buys, and in which island."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.plan import topology
from mgcompile.reporting.markup import number
from mgcompile.reporting.view import View


@dataclass(frozen=True)
class Item:
    kind: str  # line, unit, breaker or controller
    name: str
    detail: str
    cost: float
    islands: tuple[int, ...]  # a breaker stands between two
    row: str  # the table row that describes it, as "table:index"


def items(view: View) -> list[Item]:
    if not view.result.has_plan:
        return []
    buses, lines, units = view.case.buses, view.case.lines, view.case.units
    bus_of, line_of, unit_of = ({name: k for k, name in enumerate(t.names)} for t in (buses, lines, units))
    bill = []
    for kind, name, cost in topology.bill(view.case, view.plan):
        if kind == "unit":
            unit = unit_of[name]
            at, row = [units.bus[unit]], f"units:{unit}"
            store = f", {number(units.energy_kwh[unit])} kWh" if units.has_store[unit] else ""
            size = f"{number(units.p_max_kw[unit])} kW{store}"
            detail = f"{view.technologies[unit]}, {size}, at bus {buses.names[at[0]]}"
        elif kind == "controller":
            at, detail = [bus_of[name]], f"at bus {name}"
            name, row = view.island_names[view.island[at[0]]], f"islands:{view.island[at[0]]}"
        else:
            line = line_of[name]
            at, row = [lines.from_bus[line], lines.to_bus[line]], f"lines:{line}"
            detail = f"from bus {buses.names[at[0]]} to {buses.names[at[1]]}"
        bill.append(Item(kind, name, detail, cost, tuple(dict.fromkeys(view.island[at].tolist())), row))
    return bill


def by_island(view: View, bill: list[Item]) -> Floats:
    """A breaker's cost is shared by the islands on its two sides."""
    shares = np.zeros(len(view.island_names))
    for item in bill:
        shares[list(item.islands)] += item.cost / len(item.islands)
    return shares
