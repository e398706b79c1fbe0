"""From tables to buses, lines and units, with the rules that tie their cells together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case import cells
from mgcompile.case.model import HOURS_PER_YEAR, Buses, Lines, Status, Units
from mgcompile.case.table import Table

BusNumbers = Mapping[str, int] | None

_STATUSES = {status.name.lower(): int(status) for status in Status}
_YES_OR_NO = {"": 1, "yes": 1, "no": 0}


def read_buses(table: Table) -> Buses:
    names, p_kw, q_kvar = table.names("bus"), table.numbers("p_kw"), table.numbers("q_kvar")
    limit, voll, x, y = map(table.numbers, ("loep_max", "voll", "x", "y"))
    loaded = p_kw > 0
    table.errors(loaded & np.isnan(limit), "loep_max", "is blank, but the bus has load; 1 means no limit")
    too_small = loaded & (limit < 1 / cells.LARGEST)
    table.errors(too_small, "loep_max", "must be above 0 (at least 1e-15); 1e-9 allows next to no shedding")
    table.warn(np.isnan(x) != np.isnan(y), "x", "only one of x and y is given")
    table.warn((p_kw == 0) & (q_kvar != 0), "q_kvar", "with no p_kw, this is shed freely and at no cost")
    limit = np.where(loaded & ~too_small, limit, 1.0)
    voll = np.where(loaded, np.where(np.isnan(voll), 1 / limit, voll), 0.0)
    profile, idle = table.labels("profile"), (p_kw == 0) & (q_kvar == 0)
    table.warn(idle & (profile != ""), "profile", "has no effect: the bus has no load")
    capacitor, group = table.numbers("capacitor_kvar"), table.labels("group")
    return Buses(names, p_kw, q_kvar, limit, voll, x, y, capacitor, profile, group)


def read_lines(table: Table, buses: BusNumbers) -> Lines:
    names, first, second = table.names("line"), table.buses("from", buses), table.buses("to", buses)
    table.errors((first == second) & (first >= 0), "to", "is the same bus as from: a self-loop")
    status = table.choices("status", _STATUSES, "closed, open or candidate")
    r_ohm, x_ohm, rating, length, cost = map(
        table.numbers, ("r_ohm", "x_ohm", "rating_kva", "length_m", "cost")
    )
    switchable = table.choices("switchable", _YES_OR_NO, "yes or no") != 0
    candidate = status == Status.CANDIDATE
    table.warn(x_ohm < 0, "x_ohm", "is negative, as only a series capacitor's is")
    table.warn(candidate & (cost == 0), "cost", "this candidate is free to build")
    table.warn(~candidate & (cost > 0), "cost", "is ignored: only a candidate has a cost")
    table.warn(~switchable & (status != Status.CLOSED), "switchable", "this line can never be closed")
    cost = np.where(candidate, cost, 0.0)
    lines = Lines(
        names, first, second, status, r_ohm, x_ohm, rating, length, cost, switchable, *_outages(table)
    )
    tap_range, event_out, pcc_cost = map(table.numbers, ("tap_range", "event_out", "pcc_cost"))
    message = "is ignored: only a closed line that can be switched is ever a PCC"
    table.warn(~lines.can_be_pcc & (pcc_cost > 0), "pcc_cost", message)
    pcc_cost = np.where(lines.can_be_pcc, pcc_cost, np.nan)
    return replace(lines, tap_range=tap_range, event_out=event_out, pcc_cost=pcc_cost)


def read_units(table: Table, buses: BusNumbers) -> Units:
    names, bus = table.names("unit"), table.buses("bus", buses)
    is_der = table.choices("kind", {"der": 1, "grid": 0}, "der or grid") == 1
    segments, prices = _segments(table)
    p_min, q_min, q_max = map(table.numbers, ("p_min_kw", "q_min_kvar", "q_max_kvar"))
    capacity = segments.sum(axis=1)
    table.errors(q_min > q_max, "q_min_kvar", "is above q_max_kvar")
    table.errors(p_min > capacity * (1 + 1e-12), "p_min_kw", "is above the sum of segments_kw")
    table.warn(capacity == 0, "segments_kw", "this unit gives no power")
    table.warn(prices.min(axis=1) < 0, "prices", "a price is negative")
    table.warn((q_min > 0) | (q_max < 0), "q_min_kvar", "this unit cannot run at 0 kvar")
    units = Units(names, bus, is_der, segments, prices, p_min, q_min, q_max, *_outages(table))
    return with_offers(table, with_operation(table, units))


def with_operation(table: Table, units: Units) -> Units:
    """Whether each unit forms a grid, and what limits its energy."""
    forming, profile = table.choices("forming", _YES_OR_NO, "yes or no") != 0, table.labels("profile")
    energy, charge, efficiency, reserve, event_out = map(
        table.numbers, ("energy_kwh", "charge_kw", "efficiency", "reserve", "event_out")
    )
    store = (energy > 0) | table.faulty("energy_kwh")
    grid = ~units.is_der & ~table.faulty("kind")
    table.errors(grid & ~forming, "forming", "must be yes: a grid unit forms")
    table.warn(grid & (event_out < 1), "event_out", "is ignored: a grid unit is out in every event")
    limited = {"that follows": ~forming, "with a profile": profile != "", "with a store": store}
    for which, where in limited.items():
        table.errors(where & (units.p_min_kw > 0), "p_min_kw", f"must be 0 for a unit {which}")
    message = "must leave room for 0 kvar in a unit that follows, since it is off whenever it is dark"
    table.errors(~forming & (units.q_min_kvar > 0), "q_min_kvar", message)
    table.errors(~forming & (units.q_max_kvar < 0), "q_max_kvar", message)
    table.errors(~store & (charge > 0), "charge_kw", "needs a store to charge: give energy_kwh")
    battery = store & (charge != 0)
    message = "is ignored: only a store that charges (energy_kwh and charge_kw) has a round trip"
    table.warn(~battery & (efficiency < 1), "efficiency", message)
    table.warn(~store & (reserve < 1), "reserve", "is ignored: the unit has no store (energy_kwh)")
    table.warn(store & ~battery & (reserve == 0), "reserve", "this tank is always empty")
    return replace(
        units,
        forming=forming,
        profile=profile,
        energy_kwh=np.nan_to_num(energy),
        charge_kw=charge,
        efficiency=np.where(battery, efficiency, 1.0),
        reserve=np.where(store, reserve, 1.0),
        event_out=np.where(grid, np.nan, event_out),
    )


def with_offers(table: Table, units: Units) -> Units:
    status = table.choices("status", {"": 0, "existing": 0, "candidate": 1}, "existing or candidate")
    candidate, cost, site = status == 1, table.numbers("cost"), table.labels("site")
    table.warn(candidate & (cost == 0), "cost", "this candidate is free to build")
    table.warn((status == 0) & (cost > 0), "cost", "is ignored: only a candidate has a cost")
    table.warn((status == 0) & (site != ""), "site", "is ignored: only candidates compete for a site")
    cost, site = np.where(candidate, cost, 0.0), np.where(candidate, site, "")
    return replace(units, is_candidate=candidate, cost=cost, site=site)


def _segments(table: Table) -> tuple[Floats, Floats]:
    sizes, offers = table.number_lists("segments_kw"), table.number_lists("prices")
    segments, prices = np.zeros((2, len(table), max(map(len, sizes), default=1)))
    for unit, (size, offer) in enumerate(zip(sizes, offers, strict=True)):
        segments[unit, : len(size)] = size
        if len(size) != len(offer):
            if not np.isnan(size).any():
                table.error(unit, "prices", f"lists {len(offer)}, but segments_kw lists {len(size)}")
            continue
        prices[unit] = offer + offer[-1:] * (prices.shape[1] - len(offer))
        for before, after in pairwise(price for price, kw in zip(offer, size, strict=True) if kw != 0):
            if after < before:
                table.error(unit, "prices", f"fall from {before:g} to {after:g}; list the cheapest first")
    return segments, prices


def _outages(table: Table) -> tuple[Floats, Floats]:
    failures, repair = table.numbers("failures_per_year"), table.numbers("repair_hours")
    table.errors((failures > 0) & np.isnan(repair), "repair_hours", "is needed with failures_per_year")
    table.warn((failures > 0) & (repair == 0), "repair_hours", "is 0, so the failures have no effect")
    table.warn(failures * repair > HOURS_PER_YEAR, "repair_hours", "this is out more than half of the time")
    return failures, np.nan_to_num(repair)


def check_reach(bus_table: Table, buses: Buses, lines: Lines, units: Units) -> None:
    """Refuse the buses that no plan can join to a forming unit, whatever the budget."""
    if any(len(places) and places.max() < 0 for places in (units.bus, lines.from_bus, lines.to_bus)):
        return  # a whole column is unreadable, which explains every unreachable bus
    usable = lines.switchable | (lines.status <= Status.CLOSED)
    neighbours: dict[int, list[int]] = {bus: [] for bus in range(-1, len(buses))}
    for i, j in zip(lines.from_bus[usable].tolist(), lines.to_bus[usable].tolist(), strict=True):
        # An end that is already reported as wrong (-1, or a self-loop) might lead to a unit.
        neighbours[i].append(j)
        neighbours[j if i != j else -1].append(i)
    # Searched by hand: importing scipy's graph routines takes longer than reading a large case.
    reached = {-1, *units.bus[units.forming].tolist()}
    frontier = list(reached)
    while frontier:
        new = set(neighbours[frontier.pop()]) - reached
        reached |= new
        frontier += new
    unit = "unit" if units.forming.all() else "forming unit"
    for bus, name in enumerate(buses.names):
        if bus not in reached:
            reason = "no path of lines that can be closed leads to one"
            bus_table.error(bus, "bus", f"no {unit} can ever reach bus {name!r}: {reason}")
