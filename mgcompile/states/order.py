"""A case's rows in the order of their names, so that draws do not depend on how its tables are sorted."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from mgcompile.arrays import Ints
from mgcompile.case.model import Buses, Case, Lines, Units

Table = TypeVar("Table", Buses, Lines, Units)

DIGITS = re.compile(r"[0-9]+")


@dataclass(frozen=True, eq=False)
class NameOrder:
    """The case's rows, first name first. Periods have no names, and go from the highest load down."""

    buses: Ints
    lines: Ints
    units: Ints
    periods: Ints

    @classmethod
    def of(cls, case: Case) -> NameOrder:
        keys = [list(map(_key, table.names)) for table in (case.buses, case.lines, case.units)]
        periods = np.lexsort([[p.hours for p in case.periods], [-p.load for p in case.periods]])
        buses, lines, units = (np.array(sorted(range(len(k)), key=k.__getitem__), dtype=int) for k in keys)
        return cls(buses, lines, units, periods)

    @property
    def elements(self) -> Ints:
        return np.r_[self.lines, len(self.lines) + self.units]

    def sort(self, case: Case) -> Case:
        place, table = np.argsort(self.buses), case.table
        lines, units = _rows(case.lines, self.lines), _rows(case.units, self.units)
        if table is not None:
            table = replace(
                table,
                factors=table.factors[:, self.buses],
                out=table.out[:, self.elements],
                available=table.available[:, self.units],
            )
        return replace(
            case,
            buses=_rows(case.buses, self.buses),
            lines=replace(lines, from_bus=place[lines.from_bus], to_bus=place[lines.to_bus]),
            units=replace(units, bus=place[units.bus]),
            periods=tuple(case.periods[period] for period in self.periods.tolist()),
            table=table,
        )


def in_name_order(case: Case) -> Case:
    return NameOrder.of(case).sort(case)


def positional_draws_differ(case: Case) -> bool:
    """Whether drawing by row, as files of format 1 did, can give this case other states than by name."""
    if case.scenarios.method != "sample":
        return False
    order = NameOrder.of(case)
    used = [order.elements, order.periods, *[order.buses] * bool(case.scenarios.load_sigma)]
    return any((np.diff(rows) < 0).any() for rows in used)


@lru_cache(1 << 16)
def _key(name: str) -> tuple[str, str]:
    """Numbers count as numbers, so that L2 comes before L10."""
    return DIGITS.sub(lambda number: number[0].zfill(20), name), name


def _rows(table: Table, index: Ints) -> Table:
    arrays = {item.name: getattr(table, item.name)[index] for item in fields(table) if item.name != "names"}
    return replace(table, names=tuple(table.names[row] for row in index.tolist()), **arrays)
