"""From tables to buses, lines, units and states, with the rules that tie their cells together."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case import cells
from mgcompile.case.cells import split_list
from mgcompile.case.headings import spellings
from mgcompile.case.model import HOURS_PER_YEAR, Buses, Lines, StateTable, Status, Units
from mgcompile.case.rows import TOTAL
from mgcompile.case.schema import LOAD_PREFIX, VARIABLE_SOURCES
from mgcompile.case.table import Table
from mgcompile.errors import Fault

BusNumbers = Mapping[str, int] | None

_STATUSES = {status.name.lower(): int(status) for status in Status}
_SWITCHABLE = {"": 1, "yes": 1, "no": 0}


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
    return Buses(names, p_kw, q_kvar, limit, voll, x, y)


def read_lines(table: Table, buses: BusNumbers) -> Lines:
    names, first, second = table.names("line"), table.buses("from", buses), table.buses("to", buses)
    table.errors((first == second) & (first >= 0), "to", "is the same bus as from: a self-loop")
    status = table.choices("status", _STATUSES, "closed, open or candidate")
    r_ohm, x_ohm, rating, length, cost = map(
        table.numbers, ("r_ohm", "x_ohm", "rating_kva", "length_m", "cost")
    )
    switchable = table.choices("switchable", _SWITCHABLE, "yes or no") != 0
    candidate = status == Status.CANDIDATE
    table.warn(x_ohm < 0, "x_ohm", "is negative, as only a series capacitor's is")
    table.warn(candidate & (cost == 0), "cost", "this candidate is free to build")
    table.warn(~candidate & (cost > 0), "cost", "is ignored: only a candidate has a cost")
    table.warn(~switchable & (status != Status.CLOSED), "switchable", "this line can never be closed")
    cost = np.where(candidate, cost, 0.0)
    return Lines(
        names, first, second, status, r_ohm, x_ohm, rating, length, cost, switchable, *_outages(table)
    )


def read_units(table: Table, buses: BusNumbers) -> Units:
    names, bus = table.names("unit"), table.buses("bus", buses)
    is_der = table.choices("kind", {"der": 1, "grid": 0}, "der or grid") == 1
    variable = np.isin(
        [cells.keyword(text).replace(" ", "") for text in table.texts("kind")], spellings(VARIABLE_SOURCES)
    )
    table.warn(variable, "kind", "is taken as a der unit that can give all its segments_kw at any hour")
    segments, prices = _segments(table)
    p_min, q_min, q_max = map(table.numbers, ("p_min_kw", "q_min_kvar", "q_max_kvar"))
    capacity = segments.sum(axis=1)
    table.errors(q_min > q_max, "q_min_kvar", "is above q_max_kvar")
    table.errors(p_min > capacity * (1 + 1e-12), "p_min_kw", "is above the sum of segments_kw")
    table.warn(capacity == 0, "segments_kw", "this unit gives no power")
    table.warn(prices.min(axis=1) < 0, "prices", "a price is negative")
    table.warn((q_min > 0) | (q_max < 0), "q_min_kvar", "this unit cannot run at 0 kvar")
    return Units(names, bus, is_der, segments, prices, p_min, q_min, q_max, *_outages(table))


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
    """Refuse the buses that no plan can join to a unit, whatever the budget."""
    if any(len(places) and places.max() < 0 for places in (units.bus, lines.from_bus, lines.to_bus)):
        return  # a whole column is unreadable, which explains every unreachable bus
    usable = lines.switchable | (lines.status <= Status.CLOSED)
    neighbours: dict[int, list[int]] = {bus: [] for bus in range(-1, len(buses))}
    for i, j in zip(lines.from_bus[usable].tolist(), lines.to_bus[usable].tolist(), strict=True):
        # An end that is already reported as wrong (-1, or a self-loop) might lead to a unit.
        neighbours[i].append(j)
        neighbours[j if i != j else -1].append(i)
    # Searched by hand: importing scipy's graph routines takes longer than reading a large case.
    reached = {-1, *units.bus.tolist()}
    frontier = list(reached)
    while frontier:
        new = set(neighbours[frontier.pop()]) - reached
        reached |= new
        frontier += new
    for bus, name in enumerate(buses.names):
        if bus not in reached:
            message = f"no unit can ever reach bus {name!r}: no path of lines that can be closed leads to one"
            bus_table.error(bus, "bus", message)


def read_states(table: Table, buses: BusNumbers, lines: Lines | None, units: Units | None) -> StateTable:
    names, hours, load = table.names("state"), table.numbers("hours"), table.numbers("load")
    if len(table) and (hours == 0).all():
        table.error(0, "hours", "is 0 in every state")
    # Unlike the other tables' totals, those of the states would make a valid row.
    doubles_year = len(table) > 1 and np.allclose([hours[:-1].sum(), hours[-1]], HOURS_PER_YEAR, rtol=0.01)
    if len(table) > 1 and (doubles_year or TOTAL.fullmatch(names[-1].rstrip(" .:"))):
        table.error(len(table) - 1, "state", "this looks like a row of totals; delete it")
    factors = np.ones((len(table), max((buses or {}).values(), default=-1) + 1))
    for field in (field for field in table.columns if field.startswith(LOAD_PREFIX)):
        bus, values = field.removeprefix(LOAD_PREFIX), table.numbers(field)
        if buses is not None and bus in buses:
            factors[:, buses[bus]] = values
        elif buses is not None:
            table.header.error(field, f"unknown bus {bus!r}{table.findings.suggest(bus, buses)}")
    out = _elements_out(table, lines, units) if lines is not None and units is not None else np.zeros(0, bool)
    return StateTable(names, hours, factors * load[:, None], out)


def element_numbers(lines: Lines, units: Units) -> dict[str, int | None]:
    """Each way to name a line or unit in `out`. A name that a line and a unit share has no number."""
    elements = [("line", name) for name in lines.names] + [("unit", name) for name in units.names]
    shared = set(lines.names) & set(units.names)
    prefixed = {f"{kind}:{name}": number for number, (kind, name) in enumerate(elements)}
    return {**prefixed, **{name: None if name in shared else i for i, (_, name) in enumerate(elements)}}


def _elements_out(table: Table, lines: Lines, units: Units) -> Bools:
    numbers = element_numbers(lines, units)
    out = np.zeros((len(table), len(lines) + len(units)), dtype=bool)
    for state, text in enumerate(table.texts("out")):
        for name in filter(None, map(cells.name, split_list(text))):
            if (number := numbers.get(name)) is not None:
                out[state, number] = True
                continue
            if name in numbers:
                message = f"{name!r} is both a line and a unit; write line:{name} or unit:{name}"
            elif set(name) & set(",;"):
                message = f"unknown line or unit {name!r}; separate names with |"
            else:
                message = f"unknown line or unit {name!r}{table.findings.suggest(name, numbers)}"
            table.findings.errors.append(Fault(message, table.file, table.rows[state], "out"))
    return out
