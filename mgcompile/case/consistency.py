"""The rules that tie one of a case's files to another."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from mgcompile.case import cells
from mgcompile.case.headings import spellings
from mgcompile.case.model import HOURS_PER_DAY, Case, Labels, Profiles
from mgcompile.case.schema import SET_FORMAT_2, VARIABLE_SOURCES
from mgcompile.case.settings import Settings
from mgcompile.case.table import Table
from mgcompile.errors import Fault


def check_profile_names(table: Table, labels: Labels, profiles: Profiles | None, *, tabled: bool) -> None:
    known = profiles.names if profiles else ()
    named = np.flatnonzero(labels != "")[::-1].tolist()
    for name, index in reversed({labels[index]: index for index in named}.items()):
        if tabled:
            message = 'is not used while scenarios.method is "table"; give the factors in states.csv'
        elif not profiles:
            message = f"names the profile {name!r}, but there is no profiles.csv; add-profile makes one"
        elif name not in known:
            message = f"profiles.csv has no profile {name!r}{table.findings.suggest(name, known)}"
        else:
            continue
        table.error(index, "profile", message)


def check_steps(settings: Settings, profiles: Profiles) -> None:
    hours = settings.values.get("islanding.hours", HOURS_PER_DAY)
    steps = hours / profiles.step_hours
    if not math.isclose(steps, round(steps), rel_tol=1e-6):
        if "islanding.hours" in settings.values:
            message = f"must be a whole number of the profiles' steps of {profiles.step_hours:g} hours"
            settings.error("islanding.hours", message)
        else:
            settings.error(
                "profiles.step_hours", 'must divide a day of 24 hours; a unit helps, as in "5 min"'
            )


def warn_of_idle_fields(case: Case, tables: Mapping[str, Table], settings: Settings) -> None:
    """Name the fields that can have no effect, given the rest of the case."""
    _warn_of_firm_sources(case, tables["units"], settings.format)
    if case.profiles:
        _warn_of_profiles(case, case.profiles, tables["units"], settings)
    elif keys := list(settings.section("profiles")):
        settings.warn(f"profiles.{keys[0]}", "has no effect: the case reads no profiles.csv")
    if case.islanding is None:
        message = "has no effect without [islanding] in case.toml"
        tables["lines"].warn(~np.isnan(case.lines.event_out), "event_out", message)
        tables["units"].warn(~np.isnan(case.units.event_out), "event_out", message)
        cyclic = case.units.is_battery & (case.units.reserve < 1)
        tables["units"].warn(cyclic, "reserve", f"{message}: a battery ends each day where it began")
    elif case.table is not None:
        window = case.table.window_numbers
        lengths = np.bincount(window, case.table.step_hours)
        odd = ~np.isclose(lengths, case.islanding.hours, rtol=1e-3)[window] & (
            np.diff(window, prepend=-1) > 0
        )
        message = f"this window's steps do not add up to islanding.hours ({case.islanding.hours:g})"
        tables["states"].warn(odd, "step_hours", f"{message}; the table's steps hold")
        if case.islanding.per_year != 1:
            settings.warn("islanding.per_year", "has no effect: the hours in states.csv weigh the events")
    groups = case.buses.groups
    if case.rules.groups_apart and len(groups) < 2:
        settings.warn("rules.groups_apart", "has no effect: the buses name fewer than two groups")
    if not (case.rules.groups_apart and len(groups) > 1):
        alone = np.isin(
            np.arange(len(case.buses)), [buses[0] for buses in groups.values() if len(buses) == 1]
        )
        tables["buses"].warn(alone, "group", "has no effect: no other bus is in this group")
    if case.costs.pcc and not (case.lines.can_be_pcc & np.isnan(case.lines.pcc_cost)).any():
        settings.warn("costs.pcc", "has no effect: each closed line has its own pcc_cost, or cannot open")


def _warn_of_firm_sources(case: Case, table: Table, case_format: int) -> None:
    kinds = [cells.keyword(text).replace(" ", "") for text in table.raw("kind")]
    firm = np.isin(kinds, spellings(VARIABLE_SOURCES)) & (case.units.profile == "") & ~case.units.has_store
    if case.table is not None:
        firm &= (case.table.available == 1).all(axis=0)
    remedy = "give it a profile or energy_kwh" + f", and {SET_FORMAT_2}" * (case_format == 1)
    table.warn(
        firm, "kind", f"is taken as a der unit that can give all its segments_kw at any hour; {remedy}"
    )


def _warn_of_profiles(case: Case, profiles: Profiles, units: Table, settings: Settings) -> None:
    columns = profiles.columns(case.units.profile)
    above = (columns >= 0) & (profiles.factors.max(axis=0)[columns] > 1)
    units.warn(above, "profile", "rises above 1, so the unit gives more than its segments_kw")
    used = {*case.buses.profile.tolist(), *case.units.profile.tolist()}
    for name in profiles.names:
        if name not in used:
            message = "no bus or unit names this profile in its profile column"
            settings.findings.warnings.append(Fault(message, "profiles.csv", field=name))
