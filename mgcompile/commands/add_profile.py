"""`add-profile`: a series from a meter or a simulator becomes a column of a case's `profiles.csv`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.cells import trim
from mgcompile.case.delimited import Grid
from mgcompile.case.diagnostics import Findings, some
from mgcompile.case.editing import profiles_with, settings_for_profiles
from mgcompile.case.folder import find_grids
from mgcompile.case.keys import KEYS
from mgcompile.case.model import HOURS_PER_DAY, HOURS_PER_YEAR, Profiles
from mgcompile.case.profiles import name_objection, read_profiles
from mgcompile.case.reader import locate, read_case
from mgcompile.case.schema import SET_FORMAT_2
from mgcompile.case.series import Series, read_series
from mgcompile.case.settings import Settings
from mgcompile.case.stamps import span
from mgcompile.case.writer import write_files
from mgcompile.errors import Fault, InputError
from mgcompile.plan.results import Record
from mgcompile.runtime.files import PathLike

YEARS = (HOURS_PER_YEAR, HOURS_PER_YEAR + HOURS_PER_DAY)  # hours
DAYS_BEFORE_LEAP_DAY = 59


@dataclass(frozen=True, kw_only=True)
class AddedProfile(Record):
    """`rows` and `step_hours` are the profile's. `peak` and `total` are the source's, in its own unit."""

    rows: int
    step_hours: float
    peak: float
    total: float
    name: str
    column: str
    per: float
    file: str
    notes: list[str]
    left_to_do: list[str]


def add_profile(
    case: PathLike,
    file: PathLike,
    name: str,
    *,
    column: str | None = None,
    per: float | None = None,
    step_hours: float | None = None,
    fit: bool = False,
    replace: bool = False,
) -> AddedProfile:
    """Add a column of `file`, divided by `per` or else by its peak, to the profiles of a case's folder.

    `step_hours` is for a file without times. `fit` adapts the steps, and a leap day, to the other profiles.
    Raises `InputError`, with nothing written, for a gap, an unclear column, or a series that does not match.
    """
    name = trim(name)
    _check_arguments(name, per, step_hours)
    settings, grid, present = _open(Path(case))
    others = [other for other in present.names if other != name] if present else []
    values = settings.values
    series = read_series(Path(file), column, values.get("files.encoding"), values.get("files.decimal"))
    notes, peak = list(series.notes), float(series.values.max())
    if not (peak or per):
        raise InputError(Fault("is 0 in every row, so it has no peak", str(file), field=series.column))
    factors = series.values / (per or peak)
    stated = values.get("profiles.step_hours", Profiles.step_hours)
    step = _step(series, step_hours, stated, str(file), notes)
    if present and others:
        if fit:
            factors, step = _fitted(factors, step, series, present, notes)
        _check_match(len(factors), step, present, others, Fault("", str(file), field=series.column))
    if present and name in present.names and not replace:
        kept = present.factors[:, present.names.index(name)]
        if not np.array_equal(kept, factors):
            raise InputError(
                Fault(
                    "is taken; choose another name, or give --replace",
                    grid.file if grid else None,
                    field=name,
                )
            )
    notes += _remarks(series, factors, step)

    path, tabled = Path(settings.file), values.get("scenarios.method") == "table"
    target = Path(grid.file) if grid else path.with_name("profiles.csv")
    new_step = None if math.isclose(step, stated) and "profiles.step_hours" in values else step
    toml, dropped = settings_for_profiles(path, new_step, drop_periods=not tabled)
    if dropped:
        notes.append(f"the periods in {path.name} are commented out: a bus without a profile is flat")
    if settings.format == 1:
        notes += _newly_read(case)
    same_rows = present is not None and present.steps == len(factors)
    table = profiles_with(grid if same_rows else None, name, factors)
    write_files(path.parent, {target.name: table, path.name: toml}, overwrite=True)
    return AddedProfile(
        rows=len(factors),
        step_hours=step,
        peak=peak,
        total=math.fsum(series.values),
        name=name,
        column=series.column,
        per=per or peak,
        file=str(target),
        notes=notes,
        left_to_do=_left_to_do(case, name, tabled=tabled),
    )


def _check_arguments(name: str, per: float | None, step_hours: float | None) -> None:
    if objection := name_objection(name):
        raise InputError(Fault(objection, "--name"))
    if per is not None and not 1e-15 <= per <= 1e15:
        raise InputError(Fault(f"must be a number above 0, not {per:g}", "--per"))
    if step_hours is not None and (objection := KEYS["profiles.step_hours"].range.objection(step_hours)):
        raise InputError(Fault(objection, "--step-hours"))


def _open(case: Path) -> tuple[Settings, Grid | None, Profiles | None]:
    """The settings and the profiles so far. The tables may be wrong: they may name the profile to come."""
    findings = Findings()
    path, workbook = locate(case)
    settings = Settings(path, (), findings)
    # What stands in the way of editing the file, as opposed to what is still to be filled in.
    findings.errors = [
        fault for fault in findings.errors if not fault.field or fault.field.startswith(("profiles", "files"))
    ]
    encoding = settings.values.get("files.encoding")
    grid = find_grids(path.parent, workbook, ["profiles"], encoding, findings).get("profiles")
    if grid and grid.separator is None:
        message = "is a sheet, which add-profile cannot edit; save it as profiles.csv, and delete the sheet"
        raise InputError(Fault(message, grid.file))
    step_hours = settings.values.get("profiles.step_hours", Profiles.step_hours)
    present = read_profiles(grid, step_hours, Profiles.windows, findings) if grid else None
    findings.raise_errors()
    return settings, grid, present


def _step(series: Series, given: float | None, stated: float, file: str, notes: list[str]) -> float:
    step, rows = series.clock.step_hours, len(series.values)
    if step and given and not math.isclose(step, given, rel_tol=1e-3):
        raise InputError(Fault(f"its times are {span(step)} apart, but --step-hours is {given:g}", file))
    if step and step > HOURS_PER_DAY:
        raise InputError(Fault(f"its times are {span(step)} apart; a step is at most a day", file))
    if step or given:
        return step or given or stated
    # So many rows are a year, in steps of a whole number of minutes.
    yearly = [hours / rows for hours in YEARS if rows % hours == 0 and 60 % (rows / hours) == 0]
    step = yearly[0] if yearly else stated
    notes.append(f"the file has no times, so a row is taken as {span(step)}; --step-hours says otherwise")
    return step


def _fitted(
    factors: Floats, step: float, series: Series, present: Profiles, notes: list[str]
) -> tuple[Floats, float]:
    finer, coarser = present.step_hours / step, step / present.step_hours
    if finer > 1.5 and math.isclose(finer, round(finer)) and len(factors) % round(finer) == 0:
        factors, step = factors.reshape(-1, round(finer)).mean(axis=1), present.step_hours
        notes.append(f"each {round(finer)} rows are averaged into one step")
    elif coarser > 1.5 and math.isclose(coarser, round(coarser)):
        factors, step = np.repeat(factors, round(coarser)), present.step_hours
        notes.append(f"each row is repeated for {round(coarser)} steps")
    hours, day = round(len(factors) * step, 6), round(HOURS_PER_DAY / step)
    if {hours, round(present.hours, 6)} == set(YEARS) and _starts_the_year(series):
        leap = DAYS_BEFORE_LEAP_DAY * day
        longer = hours > present.hours
        factors = np.concatenate([factors[:leap], factors[leap + day if longer else leap - day :]])
        notes.append("29 February is left out" if longer else "28 February is repeated for the leap day")
    return factors, step


def _starts_the_year(series: Series) -> bool:
    """A stamp may mark the end of the first step."""
    start, step = series.clock.start, series.clock.step_hours or 0
    return start is None or ((start.month, start.day) == (1, 1) and start.hour + start.minute / 60 <= step)


def _check_match(rows: int, step: float, present: Profiles, others: list[str], place: Fault) -> None:
    if rows != present.steps or not math.isclose(step, present.step_hours, rel_tol=1e-6):
        hours = {round(rows * step, 6), round(present.hours, 6)}
        remedy = (
            "--fit adapts it" if len(hours) == 1 or hours == set(YEARS) else "all must span the same time"
        )
        message = (
            f"has {rows:,} steps of {span(step)}, but profiles.csv ({some(others)}) has "
            f"{present.steps:,} steps of {span(present.step_hours)}; {remedy}"
        )
        raise InputError(Fault(message, place.file, field=place.field))


def _remarks(series: Series, factors: Floats, step: float) -> list[str]:
    notes = []
    if not _starts_the_year(series):
        notes.append(f"it starts on {series.clock.start:%d %B at %H:%M}; profiles are matched row by row")
    if not YEARS[0] - 1 <= len(factors) * step <= YEARS[1]:
        notes.append(f"it spans {len(factors) * step / HOURS_PER_DAY:,.4g} days, not a year")
    if factors.max() > 1:
        notes.append(f"its factors reach {factors.max():.4g}; is --per in the unit of {series.column!r}?")
    return notes


def _newly_read(case: PathLike) -> list[str]:
    try:
        warnings = read_case(case).warnings
    except InputError:
        return []
    return [
        f"in format 2, the column {warning.field!r} of {Path(str(warning.file)).name} is read"
        for warning in warnings
        if warning.row and warning.field != "kind" and SET_FORMAT_2 in warning.message
    ]


def _left_to_do(case: PathLike, name: str, *, tabled: bool) -> list[str]:
    left = ['set scenarios.method to "enumerate": under "table", profiles are not read'] * tabled
    try:
        loaded = read_case(case).case
    except InputError as error:
        return left + list(map(str, error.faults[:20]))
    if name not in (*loaded.buses.profile, *loaded.units.profile):
        left.append(
            f"write {name} in a column `profile` of buses.csv (a load) or units.csv (an availability)"
        )
    return left
