"""The report's tables. The page, its hover cards and the CSV files all show these rows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.case.model import Labels, Status
from mgcompile.plan.results import BusCheck
from mgcompile.reporting.bill import Item, by_island
from mgcompile.reporting.view import Technology, View, tightest_buses

MOST_CAUSES = 3
BLANK = np.array(None)
Cell = str | float | None


@dataclass(frozen=True)
class Column:
    key: str  # the CSV header
    title: str
    cells: list[Cell]

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(cell, str) for cell in self.cells)


@dataclass(frozen=True)
class Table:
    """Rows are in the order of the case's tables, until they are `ordered` otherwise."""

    name: str
    columns: list[Column]

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def rows(self) -> Iterator[tuple[Cell, ...]]:
        return zip(*(column.cells for column in self.columns), strict=True)

    def ordered(self, rows: Ints) -> Table:
        order = rows.tolist()
        columns = [Column(c.key, c.title, [c.cells[row] for row in order]) for c in self.columns]
        return Table(self.name, columns)

    def for_reading(self) -> Table:
        """Without the columns that are empty throughout."""
        first, *others = self.columns
        return Table(self.name, [first, *(c for c in others if c.cells.count(None) < len(self))])


def plan_tables(view: View, bill: list[Item]) -> list[Table]:
    return [_islands(view, bill), _buses(view), _lines(view), _units(view), _bill(view, bill)]


def page_tables(view: View, bill: list[Item], *, whole: bool) -> dict[str, Table]:
    """The tables by name, with the protected buses first. A page that is not `whole` lists no elements."""
    tables = [_islands(view, bill), _bill(view, bill)]
    if whole:
        tables += [_buses(view).ordered(view.protected_first), _lines(view), _units(view)]
    return {table.name: table.for_reading() for table in tables}


def _table(name: str, *columns: tuple[str, str, Iterable[Any]]) -> Table:
    def cells(values: Iterable[Any]) -> list[Cell]:
        if isinstance(values, np.ndarray):
            return (
                np.where(np.isfinite(values), values, BLANK) if values.dtype == float else values
            ).tolist()
        return [None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in values]

    return Table(name, [Column(key, title, cells(values)) for key, title, values in columns])


def _given(values: Floats) -> Floats:
    """Blank for 0, which stands for none."""
    return np.where(values > 0, values, np.nan)


def _labels(labels: Labels) -> Labels:
    return np.where(labels == "", BLANK, labels)


def _islands(view: View, bill: list[Item]) -> Table:
    case, count = view.case, len(view.island_names)
    units, unit_island = case.units, view.island[case.units.bus]
    unit_names: list[list[str]] = [[] for _ in range(count)]
    for unit in np.flatnonzero(view.present):
        unit_names[unit_island[unit]].append(units.names[unit])

    def total(values: Floats) -> Floats:
        return np.bincount(unit_island, values * view.present, count).astype(float)

    worst = np.full(count, np.nan)
    protected = np.flatnonzero(view.protected)
    ratios = [_ratio(view.checks.get(case.buses.names[bus])) for bus in protected]
    np.fmax.at(worst, view.island[protected], ratios)
    variable = view.technologies == Technology.VARIABLE
    return _table(
        "islands",
        ("island", "Island", view.island_names),
        ("buses", "Buses", np.bincount(view.island)),
        ("units", "Units", (" | ".join(names) for names in unit_names)),
        ("load_kw", "Load, kW", np.bincount(view.island, case.buses.p_kw)),
        ("der_kw", "DER, kW", total(units.p_max_kw * units.is_der)),
        ("grid_kw", "Grid, kW", total(units.p_max_kw * ~units.is_der)),
        ("investment", "Investment", by_island(view, bill)),
        ("worst_loep_over_limit", "Worst LOEP / limit", worst),
        ("tightest_bus", "Tightest bus", tightest_buses(case, view.result, view.island)),
        ("solar_wind_kw", "Solar and wind, kW", _given(total(units.p_max_kw * variable))),
        ("battery_kwh", "Batteries, kWh", _given(total(units.energy_kwh * units.is_battery))),
        ("tank_kwh", "Tanks, kWh", _given(total(units.energy_kwh * units.is_tank))),
    )


def _ratio(check: BusCheck | None) -> float:
    return check.loep / check.limit if check and check.limit else math.nan


def _causes(check: BusCheck | None) -> str | None:
    causes = check.causes[:MOST_CAUSES] if check else []
    return "; ".join(f"{' + '.join(c.out) or 'no outage'} ({c.loep:.2g})" for c in causes) or None


def _buses(view: View) -> Table:
    buses = view.case.buses
    checks = [view.checks.get(name) for name in buses.names]
    return _table(
        "buses",
        ("bus", "Bus", buses.names),
        ("island", "Island", np.array(view.island_names)[view.island]),
        ("p_kw", "kW", buses.p_kw),
        ("q_kvar", "kvar", buses.q_kvar),
        ("limit", "LOEP limit", np.where(buses.p_kw > 0, buses.loep_max, np.nan)),
        ("loep_on_states", f"LOEP on {view.states}", map(view.result.loep.get, buses.names)),
        ("loep", "LOEP, verified", (check and check.loep for check in checks)),
        ("low", "95% low", (check and check.low for check in checks)),
        ("high", "95% high", (check and check.high for check in checks)),
        ("verdict", "Verdict", (check and check.verdict for check in checks)),
        ("causes", "Costliest outages", map(_causes, checks)),
        ("capacitor_kvar", "Capacitor, kvar", _given(buses.capacitor_kvar)),
        ("profile", "Profile", _labels(buses.profile)),
        ("group", "Group", _labels(buses.group)),
    )


def _lines(view: View) -> Table:
    lines, bus_names = view.case.lines, np.array(view.case.buses.names, dtype=object)
    islands = np.array(view.island_names)[view.island]
    sides = zip(islands[lines.from_bus].tolist(), islands[lines.to_bus].tolist(), strict=True)
    return _table(
        "lines",
        ("line", "Line", lines.names),
        ("from", "From", bus_names[lines.from_bus]),
        ("to", "To", bus_names[lines.to_bus]),
        ("state", "State", map(str, view.roles)),
        (
            "island",
            "Island",
            (first if first == second else f"{first} | {second}" for first, second in sides),
        ),
        ("rating_kva", "Rating, kVA", lines.rating_kva),
        ("length_m", "Length, m", lines.length_m),
        ("cost", "Cost to build", np.where(lines.status == Status.CANDIDATE, lines.cost, np.nan)),
        ("unavailability", "Unavailability", view.case.unavailability[: len(lines)]),
        ("tap_range", "Regulator range, ± per unit", _given(lines.tap_range)),
        ("pcc_cost", "Breaker cost", _given(view.case.pcc_costs)),
        ("event_out", "Out for an event", _event_out(view)[: len(lines)]),
    )


def _event_out(view: View) -> Floats:
    return view.case.event_unavailability * (1 if view.case.islanding else np.nan)


def _units(view: View) -> Table:
    case, units = view.case, view.case.units
    islands = np.array(view.island_names, dtype=object)[view.island[units.bus]]
    states = np.where(units.is_candidate, np.where(view.present, "built", "not built"), "existing")
    blank = [None] * len(units)
    timed = "storage" in case.features
    return _table(
        "units",
        ("unit", "Unit", units.names),
        ("bus", "Bus", (case.buses.names[bus] for bus in units.bus)),
        ("kind", "Kind", np.where(units.is_der, "der", "grid")),
        ("island", "Island", np.where(view.present, islands, BLANK)),
        ("p_max_kw", "Capacity, kW", units.p_max_kw),
        ("unavailability", "Unavailability", case.unavailability[len(case.lines) :]),
        ("state", "State", states if units.is_candidate.any() else blank),
        ("cost", "Cost to build", np.where(units.is_candidate, units.cost, np.nan)),
        ("site", "Site", _labels(units.site)),
        ("technology", "Technology", map(str, view.technologies) if timed else blank),
        ("forming", "Grid-forming", np.where(units.forming, "yes", "no") if timed else blank),
        ("profile", "Profile", _labels(units.profile)),
        ("energy_kwh", "Store, kWh", _given(units.energy_kwh)),
        ("charge_kw", "Charging, kW", _given(units.charge_kw)),
        ("event_out", "Out for an event", _event_out(view)[len(case.lines) :]),
    )


def _bill(view: View, bill: list[Item]) -> Table:
    return _table(
        "bill",
        ("kind", "Item", (item.kind for item in bill)),
        ("name", "Name", (item.name for item in bill)),
        ("detail", "What and where", (item.detail for item in bill)),
        ("island", "Island", (" | ".join(view.island_names[k] for k in item.islands) for item in bill)),
        ("cost", "Cost", (item.cost for item in bill)),
    )
