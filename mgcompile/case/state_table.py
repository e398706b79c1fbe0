"""From `states.csv` to states and their windows."""

from __future__ import annotations

import re

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case import cells
from mgcompile.case.cells import split_list
from mgcompile.case.components import BusNumbers
from mgcompile.case.diagnostics import some
from mgcompile.case.elements import members
from mgcompile.case.model import HOURS_PER_YEAR, Case, Edition, Lines, StateTable, Units
from mgcompile.case.rows import TOTAL
from mgcompile.case.schema import AVAILABLE_PREFIX, LOAD_PREFIX
from mgcompile.case.table import Table
from mgcompile.errors import Fault

PROPORTION = 1e-3  # leaves room for hours that were rounded to four digits
_FIRST_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale)\W*", re.IGNORECASE)


def read_states(table: Table, buses: BusNumbers, lines: Lines | None, units: Units | None) -> StateTable:
    names, hours, load = table.names("state"), table.numbers("hours"), table.numbers("load")
    if len(table) and (hours == 0).all():
        table.error(0, "hours", "is 0 in every state")
    # Unlike the other tables' totals, those of the states would make a valid row.
    doubles_year = len(table) > 1 and np.allclose([hours[:-1].sum(), hours[-1]], HOURS_PER_YEAR, rtol=0.01)
    total = _FIRST_TOTAL if table.edition is Edition.FIRST else TOTAL
    if len(table) > 1 and (doubles_year or total.fullmatch(names[-1].rstrip(" .:"))):
        table.error(len(table) - 1, "state", "this looks like a row of totals; delete it")
    factors = _factors(table, LOAD_PREFIX, "bus", buses)
    out = _elements_out(table, lines, units) if lines is not None and units is not None else np.zeros(0, bool)
    window, step_hours = table.labels("window"), table.numbers("step_hours")
    states = StateTable(
        names, hours, factors * load[:, None], out, window, step_hours, _availability(table, units)
    )
    _check_windows(table, states)
    return states


def _factors(table: Table, prefix: str, noun: str, numbers: BusNumbers) -> Floats:
    """State by bus or unit, from the columns that are headed by `prefix` and a name."""
    factors = np.ones((len(table), max((numbers or {}).values(), default=-1) + 1))
    for field in (field for field in table.columns if field.startswith(prefix)):
        name, values = field.removeprefix(prefix), table.numbers(field)
        if numbers is not None and name in numbers:
            factors[:, numbers[name]] = values
        elif numbers is not None:
            table.header.error(field, f"unknown {noun} {name!r}{table.findings.suggest(name, numbers)}")
    return factors


def _availability(table: Table, units: Units | None) -> Floats:
    numbers = None if units is None else {name: unit for unit, name in enumerate(units.names)}
    available = _factors(table, AVAILABLE_PREFIX, "unit", numbers)
    for unit in np.flatnonzero((available != 1).any(axis=0)).tolist():
        assert units is not None
        field = AVAILABLE_PREFIX + units.names[unit]
        table.warn(available[:, unit] > 1, field, "is above 1, so the unit gives more than its segments_kw")
        if units.p_min_kw[unit] > 0:
            table.header.error(field, "a unit whose availability varies must have a p_min_kw of 0")
    return available


def _check_windows(table: Table, states: StateTable) -> None:
    repeats = states.hours / states.step_hours
    for name, steps in members(states.window).items():
        first = table.rows[steps[0]]
        if (apart := steps[1:][np.diff(steps) > 1]).size:
            message = f"window {name!r} starts on row {first}, and its steps must follow one another"
            table.error(int(apart[0]), "window", message)
        usual = repeats[steps[0]]
        if (odd := steps[np.abs(repeats[steps] - usual) > PROPORTION * usual]).size:
            message = (
                f"must be in proportion to step_hours throughout window {name!r}: "
                f"by row {first} it would be {usual * states.step_hours[odd[0]]:.6g}"
            )
            table.error(int(odd[0]), "hours", message)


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


def unused_outages(case: Case) -> str | None:
    """A sentence on the table's own outages, for the commands that draw theirs from the failure data instead.

    It is None if the case has no table in use, or if the table has nothing out.
    """
    table = case.table
    if table is None or case.scenarios.method != "table":
        return None
    out = table.out & (table.hours > 0)[:, None]
    if not out.any():
        return None
    elements = (*case.lines.names, *case.units.names)
    names = some(elements[element] for element in np.flatnonzero(out.any(axis=0)))
    hours = table.hours[out.any(axis=1)].sum()
    return (
        f"The outages in states.csv ({names}; {hours:,.6g} hours a year) are not counted here: outages come "
        "from each line's and unit's failure data. `evaluate` checks a plan on the table's own states."
    )
