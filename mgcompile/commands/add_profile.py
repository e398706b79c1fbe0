"""`add-profile`: a series from a meter or a simulator becomes a column of a case's `profiles.csv`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mgcompile.case.cells import trim
from mgcompile.case.delimited import Grid
from mgcompile.case.diagnostics import Findings, some
from mgcompile.case.editing import profiles_with, repeated, settings_for_profiles
from mgcompile.case.folder import find_grids
from mgcompile.case.keys import KEYS
from mgcompile.case.model import Profiles
from mgcompile.case.profiles import name_objection, read_profiles, table_clock
from mgcompile.case.reader import locate, read_case
from mgcompile.case.schema import SET_FORMAT_2
from mgcompile.case.series import read_series, steps
from mgcompile.case.series.steps import YEARS, Steps
from mgcompile.case.settings import Settings
from mgcompile.case.stamps import DAY, HOUR, Clock, span
from mgcompile.case.table import MARKED_ROW
from mgcompile.case.writer import write_files
from mgcompile.errors import Fault, InputError
from mgcompile.plan.results import Record
from mgcompile.runtime.files import PathLike


@dataclass(frozen=True, kw_only=True)
class AddedProfile(Record):
    """`rows`, `step_hours` and `mean_day` are the profile's; the times, `peak` and `total` the source's."""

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
    first_time: str | None = None
    last_time: str | None = None
    mean_day: list[float | None] = field(default_factory=list)
    peak_hour: int | None = None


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
    utc_offset: float | None = None,
) -> AddedProfile:
    """Add a column of `file`, divided by `per` or else by its peak, to the profiles of a case's folder.

    `step_hours` is for a file without times. `fit` adapts the steps and the length to the other profiles.
    `utc_offset` is the hours by which local time is ahead of a file's times in UTC. Raises `InputError`, with
    nothing written, for a gap, an unclear column or step, or a series that does not match.
    """
    name = trim(name)
    _check_arguments(name, per, step_hours, utc_offset)
    settings, grid, present = _open(Path(case))
    others = [other for other in present.names if other != name] if present else []
    values = settings.values
    series = read_series(Path(file), column, values.get("files.encoding"), values.get("files.decimal"))
    peak = float(series.values.max())
    if not (peak or per):
        raise InputError(Fault("is 0 in every row, so it has no peak", str(file), field=series.column))
    stated = values.get("profiles.step_hours", Profiles.step_hours)
    laid = steps.steps_of(series, step_hours, stated, utc_offset).over(per or peak)
    beside = present if others else None
    clock = table_clock(grid) if grid else Clock()
    # A profile that is replaced leaves its times in the table, if they still hold.
    same_time = present is not None and _matches(laid, present)
    start = _start(clock, laid) if beside or same_time else None
    if beside and (fit or not same_time):
        _check_match(laid, beside, others, Fault("", str(file), field=series.column), fit=fit)
    if fit:
        laid = _fitted(laid, beside, start)
    else:
        laid = steps.aligned(laid, start, days=utc_offset is not None or series.times.zone == "local")
    factors, step, notes = laid.values, laid.step_hours, list(laid.notes)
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
    notes += steps.remarks(laid, start)
    if factors.max() > 1:
        notes.append(f"its factors reach {factors.max():.4g}; is --per in the unit of {series.column!r}?")

    path, tabled = Path(settings.file), values.get("scenarios.method") == "table"
    target = Path(grid.file) if grid else path.with_name("profiles.csv")
    new_step = None if math.isclose(step, stated) and "profiles.step_hours" in values else step
    toml, dropped = settings_for_profiles(path, new_step, drop_periods=not tabled)
    if dropped:
        notes.append(f"the periods in {path.name} are commented out: a bus without a profile is flat")
    format_1_warnings = _warnings(case) if settings.format == 1 else []
    notes += _newly_read(format_1_warnings)
    if grid and beside and beside.steps < len(factors):
        grid = repeated(grid, len(factors))
        without = ", and lose their column of times" if clock.step_hours else ""
        notes.append(f"the {span(beside.hours)} of {some(others)} are repeated to the same length{without}")
    table = profiles_with(grid if beside or (present and _matches(laid, present)) else None, name, factors)
    (first_time, last_time), day = steps.time_range(series.clock), steps.mean_day(laid)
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
        left_to_do=_newly_comments(format_1_warnings) + _left_to_do(case, name, tabled=tabled),
        first_time=first_time,
        last_time=last_time,
        mean_day=day,
        peak_hour=steps.peak_hour(day),
    )


def _check_arguments(
    name: str, per: float | None, step_hours: float | None, utc_offset: float | None
) -> None:
    if objection := name_objection(name):
        raise InputError(Fault(objection, "--name"))
    if per is not None and not 1e-15 <= per <= 1e15:
        raise InputError(Fault(f"must be a number above 0, not {per:g}", "--per"))
    if step_hours is not None and (objection := KEYS["profiles.step_hours"].range.objection(step_hours)):
        raise InputError(Fault(objection, "--step-hours"))
    if utc_offset is not None and not -12 <= utc_offset <= 14:
        raise InputError(Fault(f"must be from -12 to 14 hours, not {utc_offset:g}", "--utc-offset"))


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


def _start(clock: Clock, laid: Steps) -> float | None:
    """When the first step of the profiles so far begins, if their table has times."""
    if clock.local is None or not clock.step_hours:
        return None
    step = clock.step_hours * HOUR
    start = clock.local[0] // step * step
    if start % DAY == step:  # the stamps mark the ends of the steps
        start -= step
    # A day or a week that will be repeated has no place in the year, only a time of day.
    undated = not clock.dated or steps.repeats_through(len(clock.local) * clock.step_hours, laid.hours)
    return float(DAY + start % DAY if undated else start)


def _matches(laid: Steps, present: Profiles) -> bool:
    return len(laid.values) == present.steps and math.isclose(
        laid.step_hours, present.step_hours, rel_tol=1e-6
    )


def _fitted(laid: Steps, present: Profiles | None, start: float | None) -> Steps:
    hours = round(present.hours, 6) if present else 0
    if not present or hours in YEARS or steps.repeats_through(hours, laid.hours):
        laid = steps.with_leap_day(steps.whole_year(laid), hours)
    laid = steps.aligned(laid, start, days=True)
    if present:
        laid = steps.resampled(laid, present.step_hours)
        if steps.repeats_through(laid.hours, hours):
            rows = np.arange(round(hours / laid.step_hours)) % len(laid.values)
            laid = laid.taken(
                rows, f"its {span(laid.hours)} are repeated to the length of the other profiles"
            )
    return laid


def _check_match(laid: Steps, present: Profiles, others: list[str], place: Fault, *, fit: bool) -> None:
    """Raises `InputError` for a series unlike the other profiles, unless `fit` is given and can adapt it."""
    fitted = _fitted(laid, present, None)
    if not math.isclose(fitted.step_hours, present.step_hours, rel_tol=1e-6):
        remedy = "its steps cannot be joined or split evenly into theirs"
    elif not (_matches(fitted, present) or steps.repeats_through(round(present.hours, 6), fitted.hours)):
        remedy = "all must span the same time, apart from shapes of up to a week in whole days"
    elif not fit:
        remedy = "--fit adapts it"
    else:
        return
    message = (
        f"has {len(laid.values):,} steps of {span(laid.step_hours)}, but profiles.csv ({some(others)}) has "
        f"{present.steps:,} steps of {span(present.step_hours)}; {remedy}"
    )
    raise InputError(Fault(message, place.file, field=place.field))


def _warnings(case: PathLike) -> list[Fault]:
    try:
        return read_case(case).warnings
    except InputError:
        return []


def _newly_comments(warnings: list[Fault]) -> list[str]:
    """The rows that were data in format 1, and that the change to format 2 may turn into comments."""
    return [
        f"{Path(str(warning.file)).name}, row {warning.row}{warning.message.removeprefix(MARKED_ROW)}: "
        "put an apostrophe before the name to keep it as data, since in format 2 its mark starts a comment"
        for warning in warnings
        if warning.message.startswith(MARKED_ROW)
    ]


def _newly_read(warnings: list[Fault]) -> list[str]:
    return [
        f"in format 2, the column {warning.field!r} of {Path(str(warning.file)).name} is read"
        for warning in warnings
        if warning.row and warning.field != "kind" and SET_FORMAT_2 in warning.message
    ]


def _left_to_do(case: PathLike, name: str, *, tabled: bool) -> list[str]:
    left = ['set scenarios.method to "enumerate": under "table", profiles are not read'] if tabled else []
    try:
        loaded = read_case(case).case
    except InputError as error:
        return left + list(map(str, error.faults[:20]))
    if name not in (*loaded.buses.profile, *loaded.units.profile):
        left.append(
            f"write {name} in a column `profile` of buses.csv (a load) or units.csv (an availability)"
        )
    return left
