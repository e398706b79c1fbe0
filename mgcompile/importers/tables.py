"""The user's additions to a feeder: units, candidate lines and coordinates."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from mgcompile.case import cells
from mgcompile.case.findings import Findings
from mgcompile.case.grids import WORKBOOKS, read_delimited
from mgcompile.case.model import Status
from mgcompile.case.schema import TABLES
from mgcompile.case.table import Table
from mgcompile.case.text import read_text
from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import UNKNOWN, Branch, Feeder, Source

NEEDED = {"units": {"unit", "bus", "segments_kw"}, "lines": {"line", "from", "to", "r_ohm", "x_ohm", "cost"}}
SHEETS = {"units": "units", "lines": "candidates"}


def add_units(feeder: Feeder, path: Path) -> None:
    """A row with the name of one of the feeder's own units takes its place."""
    with _table(feeder, path, "units") as table:
        names, buses = table.names("unit"), _buses(feeder, table, "bus")
        kinds = table.choices("kind", {"": 1, "der": 1, "grid": 0}, "der or grid")
        sizes = table.number_lists("segments_kw")
        offers = table.number_lists("prices") if table.has("prices") else [[] for _ in names]
        fields = ("q_min_kvar", "q_max_kvar", "p_min_kw", "failures_per_year", "repair_hours")
        q_min, q_max, p_min, failures, repair = map(table.numbers, fields)
        table.errors(q_min > q_max, "q_min_kvar", "is above q_max_kvar")
        for index, (size, offer) in enumerate(zip(sizes, offers, strict=True)):
            if sum(size) <= 0 or p_min[index] > sum(size):
                table.error(index, "segments_kw", "must add up to more than 0, and to p_min_kw at least")
            if offer and (len(offer) != len(size) or np.any(np.diff(offer) < 0)):
                table.error(index, "prices", "must list one price for each segment, the cheapest first")
    feeder.omit(
        "units replaced by the table's", *(unit.name for unit in feeder.sources if unit.name in names)
    )
    feeder.sources = [unit for unit in feeder.sources if unit.name not in names]
    columns = (names, buses, (kinds == 1).tolist(), sizes, offers, q_min, q_max, np.nan_to_num(p_min))
    feeder.sources += [Source(*row) for row in zip(*columns, failures, repair, strict=True)]


def add_candidates(feeder: Feeder, path: Path) -> None:
    with _table(feeder, path, "lines") as table:
        names, first, second = table.names("line"), _buses(feeder, table, "from"), _buses(feeder, table, "to")
        table.choices("status", {"": 0, "candidate": 0}, "candidate or blank")
        table.choices("switchable", {"": 0, "yes": 0}, "yes or blank")
        ohms = table.numbers("r_ohm") + 1j * table.numbers("x_ohm")
        fields = ("rating_kva", "length_m", "failures_per_year", "repair_hours", "cost")
        figures = np.column_stack([table.numbers(field) for field in fields]).tolist()
        taken = {branch.name for branch in feeder.branches}
        for index, (name, i, j) in enumerate(zip(names, first, second, strict=True)):
            if name in taken:
                table.error(index, "line", f"the feeder already has a line {name!r}")
            if i and j and (i == j or abs(feeder.buses[i].kv / feeder.buses[j].kv - 1) > 0.05):
                table.error(index, "to", "must be another bus at the same voltage as from")
    for name, i, j, z, rest in zip(names, first, second, ohms.tolist(), figures, strict=True):
        feeder.branches.append(
            Branch(name, i, j, z / feeder.buses[i].kv ** 2, "line", Status.CANDIDATE, *rest)
        )


def add_coordinates(feeder: Feeder, path: Path) -> None:
    """Lines of `bus, x, y`, as OpenDSS's BusCoords reads them. A header is allowed."""
    known, strangers, placed = _spellings(feeder), [], 0
    for row, line in enumerate(read_text(path).split("\n"), 1):
        text = re.sub(r"//.*|!.*|^\s*#.*", "", line).strip(" \t,;")
        separator = next((mark for mark in ";," if mark in text), None)
        name, *place = [cells.trim(item).strip('"') for item in text.split(separator)] or [""]
        if not name or (not placed and not any(item[-1:].isdigit() for item in place)):
            continue
        try:
            x, y = (float(item.replace(",", ".")) for item in place)
            if cells.ANY.objection(x) or cells.ANY.objection(y):
                raise ValueError
        except ValueError:
            raise InputError(Fault("must be a bus and two numbers, x and y", str(path), row)) from None
        name = cells.name(name)
        if bus := known.get(name, known.get(name.casefold())):
            feeder.buses[bus].x, feeder.buses[bus].y = x, y
            placed += 1
        else:
            strangers.append(name)
    if not placed:
        raise InputError(Fault("gives the place of none of the feeder's buses", str(path)))
    feeder.omit("coordinates of buses that the feeder lacks", *strangers)


@contextmanager
def _table(feeder: Feeder, path: Path, kind: str) -> Iterator[Table]:
    """A case's table of that kind, with most columns optional. Raises all its faults on leaving."""
    if path.suffix.lower() in WORKBOOKS:
        from mgcompile.case.workbook import read_sheets

        sheets = read_sheets(path, [SHEETS[kind]])
        if not sheets:
            raise InputError(Fault(f"has no sheet named {SHEETS[kind]}", str(path)))
        grid = sheets[0][1]
    else:
        grid = read_delimited(path, kind, None)
    columns = {
        field: replace(
            column, optional=field not in NEEDED[kind], blank=None if field in NEEDED[kind] else UNKNOWN
        )
        for field, column in TABLES[kind].items()
    }
    findings = Findings()
    yield Table(kind, grid, None, findings, columns=columns)
    findings.raise_errors()
    for warning in findings.warnings:
        feeder.assume(f"{replace(warning, file=path.name)}.")


def _spellings(feeder: Feeder) -> Mapping[str, str]:
    """OpenDSS ignores case, so its users do too."""
    return {name.casefold(): name for name in feeder.buses} | {name: name for name in feeder.buses}


def _buses(feeder: Feeder, table: Table, field: str) -> list[str]:
    known, found = _spellings(feeder), []
    for index, name in enumerate(map(cells.name, table.texts(field))):
        found.append(known.get(name, known.get(name.casefold(), "")))
        if not found[-1]:
            table.error(index, field, f"unknown bus {name!r}{table.findings.suggest(name, feeder.buses)}")
    return found
