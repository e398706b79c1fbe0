"""Loading a case folder: everything wrong with it is reported in one go."""

from __future__ import annotations

import os
import re
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mgcompile.case import components, consistency
from mgcompile.case.delimited import WORKBOOKS, Grid
from mgcompile.case.diagnostics import Findings, warning_listener
from mgcompile.case.editions import Attempt, choose_edition
from mgcompile.case.folder import find_grids
from mgcompile.case.model import (
    Buses,
    Case,
    Costs,
    Edition,
    Horizon,
    Islanding,
    Limits,
    Profiles,
    Rules,
    Scenarios,
    Units,
)
from mgcompile.case.plausibility import doubts
from mgcompile.case.profiles import read_profiles
from mgcompile.case.rows import NamesInUse
from mgcompile.case.schema import TABLES
from mgcompile.case.settings import Overrides, Settings
from mgcompile.case.state_table import read_states
from mgcompile.case.table import Table
from mgcompile.errors import Fault, InputError
from mgcompile.runtime.files import PathLike

CaseLike = Case | str | os.PathLike[str]


@dataclass(frozen=True)
class Reading:
    """A case, with what its files say beyond the model."""

    case: Case
    assumptions: list[str]
    warnings: list[Fault]


def load_case(path: PathLike, overrides: Overrides = ()) -> Case:
    """Read and check a case, given its folder, its `case.toml` or its workbook.

    `overrides` replace keys of `case.toml`: `{"horizon.years": 10}` or `["horizon.years=10"]`.
    Raises `InputError` with every fault found.
    """
    reading = read_case(path, overrides)
    if warn := warning_listener.get():
        for warning in [*map(str, reading.warnings), *doubts(reading.case)]:
            warn(warning)
    return reading.case


def as_case(case: CaseLike) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def read_case(path: PathLike, overrides: Overrides = ()) -> Reading:
    try:
        settings_file, workbook = locate(Path(path))
        settings = Settings(settings_file, overrides, Findings())
        grids = _find_grids(settings, settings_file.parent, workbook)
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(error.filename or path))) from error
    read = partial(_attempt, settings, grids)
    found = choose_edition(read) if settings.format == 1 else read(Edition.CURRENT)
    found.findings.raise_errors()
    assert found.case is not None
    return Reading(found.case, settings.values.get("assumptions", []), found.findings.warnings)


def _attempt(settings: Settings, grids: dict[str, Grid], edition: Edition) -> Attempt:
    settings = copy(settings)  # so that each attempt has findings of its own
    findings = settings.findings = Findings([*settings.findings.errors], [*settings.findings.warnings])
    tables, values = _open_tables(settings, grids, edition), settings.values
    v_min, v_max = values.get("voltage.min", Case.v_min), values.get("voltage.max", Case.v_max)
    if v_min > v_max:
        key = "voltage.min" if "voltage.min" in values else "voltage.max"
        settings.error(key, f"voltage.min ({v_min:g}) is above voltage.max ({v_max:g})")

    buses = components.read_buses(tables["buses"]) if "buses" in tables else None
    numbers = None
    if buses and tables["buses"].has("bus"):
        numbers = {name: bus for bus, name in reversed(list(enumerate(buses.names)))}
    lines = components.read_lines(tables["lines"], numbers) if "lines" in tables else None
    units = components.read_units(tables["units"], numbers) if "units" in tables else None
    states = read_states(tables["states"], numbers, lines, units) if "states" in tables else None
    if buses and lines is not None and units:
        components.check_reach(tables["buses"], buses, lines, units)
    profiles = _profiles(grids.get("profiles"), settings, tables, {"buses": buses, "units": units})
    if findings.errors:
        return Attempt(None, tables, findings)

    assert buses is not None and lines is not None and units is not None
    case = Case(
        name=values.get("name") or Path(settings.file).resolve().parent.name,
        buses=buses,
        lines=lines,
        units=units,
        periods=() if profiles else settings.periods,
        v_min=v_min,
        v_max=v_max,
        scenarios=Scenarios(**settings.section("scenarios")),
        horizon=Horizon(**settings.section("horizon")),
        table=states,
        limits=Limits(**settings.section("limits")),
        islanding=Islanding(**settings.section("islanding")) if settings.has("islanding") else None,
        profiles=profiles,
        costs=Costs(**settings.section("costs")),
        rules=Rules(**settings.section("rules")),
        **{key: values[key] for key in ("base_kv", "budget", "model", "xi") if key in values},
    )
    consistency.warn_of_idle_fields(case, tables, settings)
    return Attempt(case, tables, findings)


def _profiles(
    grid: Grid | None, settings: Settings, tables: dict[str, Table], parts: dict[str, Buses | Units | None]
) -> Profiles | None:
    """The profiles, checked against the settings and against the `parts` that name them."""
    findings, profiles = settings.findings, None
    if grid:
        step_hours = settings.values.get("profiles.step_hours", Profiles.step_hours)
        windows = settings.values.get("profiles.windows", Profiles.windows)
        with findings.collecting():
            profiles = read_profiles(grid, step_hours, windows, findings)
            consistency.check_steps(settings, profiles)
    unreadable = not profiles and any(
        re.search(r"profiles(\.[ct]sv|\])$", str(fault.file).lower()) for fault in findings.errors
    )
    settings.check_periods(profiles=bool(grid or unreadable))
    tabled = settings.values.get("scenarios.method") == "table"
    for kind, part in parts.items():
        if part and not unreadable:
            consistency.check_profile_names(tables[kind], part.profile, profiles, tabled=tabled)
    return profiles


def locate(path: Path) -> tuple[Path, Path | None]:
    """The settings file, and the workbook if `path` is one."""
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError(
            Fault("no such case folder; `mgcompile example` lists cases to start from", str(path))
        )
    if not path.is_dir():
        if suffix == ".toml":
            return path, None
        if suffix not in WORKBOOKS:
            message = "is not a case: give a case folder, its case.toml or its .xlsx workbook"
            raise InputError(Fault(message, str(path)))
    folder, workbook = (path, None) if path.is_dir() else (path.parent, path)
    files = {file.name.lower(): file for file in sorted(folder.iterdir())}
    if "case.toml" not in files and not workbook and not {"buses.csv", "lines.csv"} & files.keys():
        raise InputError(Fault("is not a case folder: it holds no case.toml", str(path)))
    return files.get("case.toml", folder / "case.toml"), workbook


def _wanted_tables(settings: Settings) -> list[str]:
    tabled = settings.values.get("scenarios.method") == "table"
    return ["buses", "lines", "units", "states"] if tabled else ["buses", "lines", "units"]


def _find_grids(settings: Settings, folder: Path, workbook: Path | None) -> dict[str, Grid]:
    wanted = _wanted_tables(settings)
    if settings.format > 1 and "states" not in wanted:
        wanted.append("profiles")
    return find_grids(folder, workbook, wanted, settings.values.get("files.encoding"), settings.findings)


def _open_tables(settings: Settings, grids: dict[str, Grid], edition: Edition) -> dict[str, Table]:
    findings, decimal = settings.findings, settings.values.get("files.decimal")
    wanted = _wanted_tables(settings)
    grids = {kind: grid for kind, grid in grids.items() if kind in wanted}
    tables: dict[str, Table] = {}
    for kind, grid in grids.items():
        others = [other for name, other in grids.items() if name != kind]
        bus_names = tables["buses"].raw("bus") if "buses" in tables else []
        in_use = NamesInUse(others, bus_names) if len(grids) == len(wanted) else None
        if kind == "lines" and not any(any(cells) for _, cells in grid.rows):
            grid = replace(grid, rows=[(1, list(TABLES[kind]))])  # a network may have no lines
        with findings.collecting():
            tables[kind] = Table(
                kind, grid, decimal, findings, in_use=in_use, case_format=settings.format, edition=edition
            )
            if kind != "lines" and not tables[kind]:
                findings.errors.append(Fault(f"lists no {kind}; a case needs at least one", grid.file))
    return tables
