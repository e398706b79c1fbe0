"""The user's additions to a feeder: units, candidate lines and coordinates."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case import cells
from mgcompile.case.components import with_offers, with_operation
from mgcompile.case.delimited import WORKBOOKS, Grid, known_columns, read_delimited
from mgcompile.case.diagnostics import Findings
from mgcompile.case.model import Status, Units
from mgcompile.case.schema import ADDED_COLUMNS, TABLES
from mgcompile.case.table import Table
from mgcompile.case.text import read_text
from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import UNKNOWN, Branch, Feeder, Source
from mgcompile.importers.resources import technology_in

NEEDED = {
    "units": {"unit", "bus", "segments_kw"},
    "lines": {"line", "from", "to", "r_ohm", "x_ohm", "cost"},
    "buses": {"bus", "x", "y"},
}
SHEETS = {"units": "units", "lines": "candidates", "buses": "coordinates"}
FILLED = ("prices", "energy_kwh", "charge_kw", "efficiency")  # where a dash or NA stands for a blank
UNSTATED = ("na", "n/a", "-", "\u2013", "\u2014")
CASE_ADVICE = re.compile(r", or (?:(?!, or ).)*case\.toml.*")  # an import has no case.toml to set it in


class _Additions(Table):
    """A table whose blanks the import fills later, so that a case's rules must not take them for faults."""

    pending: Mapping[str, Bools] = MappingProxyType({})  # by field, the blank cells that read as 1 meanwhile

    def raw(self, field: str) -> list[str]:
        texts = super().raw(field)
        if field not in FILLED:
            return texts
        return [
            "" if text.casefold() in UNSTATED and not isinstance(text, cells.Spoiled) else text
            for text in texts
        ]

    def blanks(self, field: str) -> Bools:
        return np.array([not text and not isinstance(text, cells.Spoiled) for text in self.raw(field)])

    def texts(self, field: str) -> list[str]:
        pending = self.pending.get(field, np.zeros(len(self), dtype=bool))
        return [
            "1" if is_pending else text
            for text, is_pending in zip(super().texts(field), pending, strict=True)
        ]

    def numbers(self, field: str) -> Floats:
        return np.where(self.pending.get(field, False), 1.0, super().numbers(field))


def add_units(feeder: Feeder, path: Path, *, firm: bool) -> None:
    """A row with the name of one of the feeder's own units takes its place."""
    with _table(feeder, path, "units") as table:
        names, buses = table.names("unit"), _buses(feeder, table, "bus")
        kinds = table.choices("kind", {"": 1, "der": 1, "grid": 0}, "der or grid")
        sizes = table.number_lists("segments_kw")
        batteries = np.array([not firm and technology_in(kind) == "storage" for kind in table.raw("kind")])
        pending = {field: batteries & table.blanks(field) for field in ("energy_kwh", "charge_kw")}
        table.pending = pending | {"prices": table.blanks("prices")}
        offers = table.number_lists("prices") if table.has("prices") else [[] for _ in names]
        offers = [[] if blank else offer for offer, blank in zip(offers, table.blanks("prices"), strict=True)]
        fields = ("q_min_kvar", "q_max_kvar", "p_min_kw", "failures_per_year", "repair_hours")
        q_min, q_max, p_min, failures, repair = map(table.numbers, fields)
        table.errors(q_min > q_max, "q_min_kvar", "is above q_max_kvar")
        for index, (size, offer) in enumerate(zip(sizes, offers, strict=True)):
            if sum(size) <= 0 or p_min[index] > sum(size):
                table.error(index, "segments_kw", "must add up to more than 0, and to p_min_kw at least")
            if offer and (len(offer) != len(size) or np.any(np.diff(offer) < 0)):
                table.error(index, "prices", "must list one price for each segment, the cheapest first")
        rows = (
            names,
            buses,
            (kinds == 1).tolist(),
            sizes,
            offers,
            q_min,
            q_max,
            np.nan_to_num(p_min),
            failures,
            repair,
        )
        added = [Source(*row) for row in zip(*rows, strict=True)]
        _read_added_columns(feeder, table, added, firm=firm)
    feeder.omit(
        "units replaced by the table's", *(unit.name for unit in feeder.sources if unit.name in names)
    )
    feeder.sources = [unit for unit in feeder.sources if unit.name not in names]
    feeder.sources += added


def _read_added_columns(feeder: Feeder, table: Table, sources: list[Source], *, firm: bool) -> None:
    """By the rules of a case's own table. A `kind` of solar, wind or battery fills in what is left blank."""
    is_der, p_min = (np.array([getattr(source, key) for source in sources]) for key in ("is_der", "p_min_kw"))
    names, blank = tuple(source.name for source in sources), np.zeros(len(sources))
    units = Units(names, blank.astype(int), is_der, blank, blank, p_min, blank, blank, blank, blank)
    units = with_offers(table, with_operation(table, units))
    stated = {
        field: table.raw(field) for field in ("kind", "forming", "energy_kwh", "charge_kw", "efficiency")
    }
    for index, source in enumerate(sources):
        source.technology = "" if firm else technology_in(stated["kind"][index])
        source.forming = bool(units.forming[index]) if stated["forming"][index] else None
        if units.has_store[index]:
            source.reserve = units.reserve[index]
            source.energy_kwh = units.energy_kwh[index] if stated["energy_kwh"][index] else UNKNOWN
            source.charge_kw = units.charge_kw[index] if stated["charge_kw"][index] else UNKNOWN
            source.efficiency = units.efficiency[index] if stated["efficiency"][index] else UNKNOWN
        source.event_out, source.is_candidate = units.event_out[index], units.is_candidate[index]
        source.cost, source.site = units.cost[index], units.site[index]
        if source.technology and source.p_min_kw > 0:
            table.error(index, "p_min_kw", "must be 0 for solar, wind and storage, unless you give --firm")
        if profile := units.profile[index]:
            if profile not in feeder.shapes and profile.lower() in feeder.shapes:
                profile = profile.lower()  # OpenDSS ignores case
            source.shapes_kw = feeder.following(profile, sum(source.segments_kw))
            if profile not in feeder.shapes and technology_in(profile) not in ("solar", "wind"):
                message = f"there is no profile {profile!r}; give it with --profiles, or name solar or wind"
                table.error(index, "profile", message + table.findings.suggest(profile, feeder.shapes))


def add_candidates(feeder: Feeder, path: Path) -> None:
    with _table(feeder, path, "lines") as table:
        names, first, second = table.names("line"), _buses(feeder, table, "from"), _buses(feeder, table, "to")
        table.choices("status", {"": 0, "candidate": 0}, "candidate or blank")
        table.choices("switchable", {"": 0, "yes": 0}, "yes or blank")
        ohms = table.numbers("r_ohm") + 1j * table.numbers("x_ohm")
        fields = ("rating_kva", "length_m", "failures_per_year", "repair_hours", "cost")
        figures = np.column_stack([table.numbers(field) for field in fields]).tolist()
        taps, event_out = table.numbers("tap_range"), table.numbers("event_out")
        table.warn(table.numbers("pcc_cost") > 0, "pcc_cost", "is ignored: a candidate is never a PCC")
        taken = {branch.name for branch in feeder.branches}
        for index, (name, i, j) in enumerate(zip(names, first, second, strict=True)):
            if name in taken:
                table.error(index, "line", f"the feeder already has a line {name!r}")
            if i and j and (i == j or abs(feeder.buses[i].kv / feeder.buses[j].kv - 1) > 0.05):
                table.error(index, "to", "must be another bus at the same voltage as from")
    for index, (name, i, j, z) in enumerate(zip(names, first, second, ohms.tolist(), strict=True)):
        branch = Branch(name, i, j, z / feeder.buses[i].kv ** 2, "line", Status.CANDIDATE, *figures[index])
        branch.tap_range, branch.event_out = taps[index], event_out[index]
        feeder.branches.append(branch)


def add_coordinates(feeder: Feeder, path: Path) -> None:
    with _table(feeder, path, "buses") as table:
        names, x, y = list(map(cells.name, table.texts("bus"))), table.numbers("x"), table.numbers("y")
    buses = _find_buses(feeder, names)
    if not any(buses):
        raise InputError(Fault("gives the place of none of the feeder's buses", str(path)))
    for name, bus, *place in zip(names, buses, x.tolist(), y.tolist(), strict=True):
        if bus:
            feeder.buses[bus].x, feeder.buses[bus].y = place
        else:
            feeder.omit("coordinates of buses that the feeder lacks", name)


def _grid(path: Path, kind: str) -> Grid:
    if path.suffix.lower() in WORKBOOKS:
        from mgcompile.case.workbook import read_sheets

        sheets = read_sheets(path, [SHEETS[kind]])
        if not sheets:
            raise InputError(Fault(f"has no sheet named {SHEETS[kind]}", str(path)))
        return sheets[0][1]
    grid = read_delimited(path, kind, None)
    if kind != "buses" or any(known_columns(texts, kind) > 1 for _, texts in grid.rows):
        return grid
    # As OpenDSS writes coordinates: no header, and commas or blanks between the cells.
    lines = ["bus x y", *(re.sub(r"//.*|!.*", "", line) for line in read_text(path).split("\n"))]
    return Grid(str(path), list(enumerate(re.findall(r'[^\s,"]+', line) for line in lines)), ",")


@contextmanager
def _table(feeder: Feeder, path: Path, kind: str) -> Iterator[_Additions]:
    """A case's table of that kind, with most columns optional. Raises all its faults on leaving."""
    columns = {
        field: replace(
            column, optional=field not in NEEDED[kind], blank=None if field in NEEDED[kind] else UNKNOWN
        )
        for field, column in TABLES[kind].items()
    }
    columns |= {} if kind == "buses" else ADDED_COLUMNS[kind]
    findings = Findings()
    try:
        table = _Additions(kind, _grid(path, kind), None, findings, columns=columns)
        if not table:
            raise InputError(Fault("has no rows", table.file))
        yield table
        findings.raise_errors()
    except InputError as error:
        faults = (replace(fault, message=CASE_ADVICE.sub("", fault.message)) for fault in error.faults)
        raise InputError(*faults) from None
    for warning in findings.warnings:
        feeder.caution(f"{replace(warning, file=path.name)}.")


def _find_buses(feeder: Feeder, names: list[str]) -> list[str]:
    """Each name as the feeder spells it, or "". OpenDSS ignores case, so its users do too."""
    folded = {name.casefold(): name for name in feeder.buses}
    return [name if name in feeder.buses else folded.get(name.casefold(), "") for name in names]


def _buses(feeder: Feeder, table: Table, field: str) -> list[str]:
    names = list(map(cells.name, table.texts(field)))
    found = _find_buses(feeder, names)
    for index, name in enumerate(names):
        if not found[index]:
            table.error(index, field, f"unknown bus {name!r}{table.findings.suggest(name, feeder.buses)}")
    return found
