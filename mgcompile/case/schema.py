"""The columns of a case's tables: one entry says all that the reader knows of a column."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from mgcompile.case import quantities as q
from mgcompile.case.cells import ANY, NOT_NEGATIVE, POSITIVE, Range

CASE_FORMAT = 2
LOAD_PREFIX = "load:"
AVAILABLE_PREFIX = "available:"
SET_FORMAT_2 = "set format = 2 in case.toml"


@dataclass(frozen=True)
class Column:
    """`range` is None for text. `blank` is what an empty cell means; None if it must be filled.

    Lists of spellings are separated by commas, and ignore case, spaces and punctuation.
    """

    range: Range | None = None
    blank: float | None = None
    optional: bool = False
    quantity: q.Quantity | None = None  # gives the units that a heading or a cell may name
    headings: str = ""  # other names, without a unit, best first; `*` lets the unit stand alone
    values: Mapping[str, str] = field(default_factory=dict)  # other spellings of each choice
    cosmetic: bool = False  # no result depends on it

    @property
    def needed(self) -> bool:
        """Whether every row must fill it."""
        return not self.optional and self.blank is None


def _name(*nouns: str) -> Column:
    forms = ("", " id", " no", " number", " nr", " name")
    return Column(headings=", ".join([*(noun + form for noun in nouns for form in forms), "id", "name"]))


def _end(*ends: str, more: str) -> Column:
    forms = ("{}", "{} bus", "bus {}", "{} node", "node {}", "{} bus id", "{} bus name", "{} end")
    return Column(headings=", ".join([*(form.format(end) for end in ends for form in forms), more]))


YES_OR_NO = {"yes": "y, true, t, 1", "no": "n, false, f, 0"}
VARIABLE_SOURCES = "pv, solar, solar pv, photovoltaic, wind, wind turbine, battery, bess, storage"
FACTOR = Column(NOT_NEGATIVE, 1.0, optional=True, quantity=q.SHARE)

_COORDINATE = Column(ANY, math.nan, optional=True, quantity=q.COORDINATE, cosmetic=True)
_RELIABILITY = {
    "failures_per_year": Column(
        NOT_NEGATIVE, 0.0, True, q.FREQUENCY, "failures, failure rate, outage rate, fault rate, lambda, λ"
    ),
    "repair_hours": Column(NOT_NEGATIVE, math.nan, True, q.DURATION, "repair, repair time, mttr"),
}
_STATUSES = {
    "closed": "close, nc, normally closed, in service, on, 1",
    "open": "opened, no, normally open, tie, tie line, tie switch, off, 0",
    "candidate": "cand, proposed, planned, new",
}
_KINDS = {
    "der": "dg, distributed generator, distributed generation, distributed energy resource, generator, gen, "
    f"genset, diesel, gas, chp, microturbine, fuel cell, {VARIABLE_SOURCES}",
    "grid": "utility, utility grid, main grid, ext grid, external grid, substation, slack, infeed, mains",
}

# The columns of format 1, which every later format has too.
TABLES = {
    "buses": {
        "bus": _name("bus", "node", "busbar"),
        "p_kw": Column(
            NOT_NEGATIVE,
            quantity=q.POWER,
            headings="p, pd, pl, p load, load p, load, demand, peak, peak load, peak demand, power, "
            "active power, real power, active load, real load, *",
        ),
        "q_kvar": Column(
            ANY,
            quantity=q.REACTIVE_POWER,
            headings="q, qd, ql, q load, load q, load, demand, peak, peak load, peak demand, reactive, "
            "reactive power, reactive load, reactive demand, *",
        ),
        "loep_max": Column(Range(0, 1), math.nan, quantity=q.SHARE, headings="loep, max loep, loep limit"),
        "voll": Column(NOT_NEGATIVE, math.nan, True, q.PRICE, "value of lost load"),
        "x": _COORDINATE,
        "y": _COORDINATE,
    },
    "lines": {
        "line": _name("line", "branch", "section"),
        "from": _end("from", "sending", "start", more="f bus, bus 1, node 1, bus a, source"),
        "to": _end("to", "receiving", "end", more="t bus, bus 2, node 2, bus b, target"),
        "status": Column(headings="state, normal status, normal state, line status", values=_STATUSES),
        "r_ohm": Column(NOT_NEGATIVE, quantity=q.IMPEDANCE, headings="r, r1, resistance"),
        "x_ohm": Column(ANY, quantity=q.IMPEDANCE, headings="x, x1, reactance"),
        "rating_kva": Column(
            POSITIVE,
            quantity=q.APPARENT_POWER,
            headings="rating, line rating, thermal rating, capacity, limit, thermal limit, s max, *",
        ),
        "length_m": Column(NOT_NEGATIVE, math.nan, True, q.LENGTH, "length", cosmetic=True),
        "cost": Column(NOT_NEGATIVE, 0.0, True, q.MONEY),
        "switchable": Column(optional=True, values=YES_OR_NO),
        **_RELIABILITY,
    },
    "units": {
        "unit": _name("unit", "generator", "gen", "der", "dg"),
        "bus": Column(headings="bus id, bus no, bus number, bus name, node, node id, at bus"),
        "kind": Column(headings="type, unit type", values=_KINDS),
        "segments_kw": Column(
            NOT_NEGATIVE,
            quantity=q.POWER,
            headings="segments, segment, capacity, size, p max, max p, rating, rated power, *",
        ),
        "prices": Column(ANY, quantity=q.PRICE, headings="price, energy price, marginal cost"),
        "q_min_kvar": Column(ANY, quantity=q.REACTIVE_POWER, headings="q min, min q, min"),
        "q_max_kvar": Column(ANY, quantity=q.REACTIVE_POWER, headings="q max, max q, max"),
        "p_min_kw": Column(NOT_NEGATIVE, 0.0, True, q.POWER, "p min, min p"),
        **_RELIABILITY,
    },
    "states": {
        "state": _name("state", "scenario"),
        "hours": Column(NOT_NEGATIVE, quantity=q.HOURS_A_YEAR, headings="duration, *"),
        "load": Column(NOT_NEGATIVE, quantity=q.SHARE, headings="load factor, load level, load multiplier"),
        "out": Column(blank=math.nan, headings="outage, outages, out of service"),
    },
}

_EVENT_OUT = Column(Range(0, 1), math.nan, True, q.SHARE)
_UNIT_STATUSES = {"existing": "exists, installed, built, in service", "candidate": _STATUSES["candidate"]}
ADDED_COLUMNS = {
    "buses": {
        "capacitor_kvar": Column(NOT_NEGATIVE, 0.0, True, q.REACTIVE_POWER, "capacitor, capacitor bank"),
        "profile": Column(optional=True, headings="load profile, load shape"),
        "group": Column(optional=True),
    },
    "lines": {
        "tap_range": Column(Range(0, 0.5), 0.0, True, q.SHARE),
        "event_out": _EVENT_OUT,
        "pcc_cost": Column(NOT_NEGATIVE, math.nan, True, q.MONEY, "breaker cost"),
    },
    "units": {
        "forming": Column(optional=True, headings="grid forming", values=YES_OR_NO),
        "profile": Column(optional=True),
        "energy_kwh": Column(POSITIVE, math.nan, True, q.ENERGY, "energy, energy capacity, storage, *"),
        "charge_kw": Column(NOT_NEGATIVE, 0.0, True, q.POWER, "charge, charging, charging power"),
        "efficiency": Column(Range(0, 1, above=True), 1.0, True, q.SHARE, "round trip efficiency"),
        "reserve": Column(Range(0, 1), 1.0, True, q.SHARE),
        "event_out": _EVENT_OUT,
        "status": Column(optional=True, values=_UNIT_STATUSES),
        "cost": Column(NOT_NEGATIVE, 0.0, True, q.MONEY, "capital cost, investment"),
        "site": Column(optional=True),
    },
    "states": {
        "window": Column(optional=True),
        "step_hours": Column(POSITIVE, 1.0, True, q.DURATION, "step length, step duration"),
    },
}


def columns_of(table: str, case_format: int = CASE_FORMAT) -> dict[str, Column]:
    return TABLES[table] | (ADDED_COLUMNS[table] if case_format > 1 else {})
