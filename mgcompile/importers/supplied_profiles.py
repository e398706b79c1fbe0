"""The time series that the user adds to a feeder with `--profiles`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mgcompile.case import cells
from mgcompile.case.cells import keyword, trim
from mgcompile.case.delimited import WORKBOOKS, Grid
from mgcompile.case.diagnostics import Findings, some
from mgcompile.case.headings import column_key
from mgcompile.case.model import HOURS_PER_DAY, Profiles
from mgcompile.case.profiles import (
    TIME,
    column,
    header_and_steps,
    name_objection,
    read_profile_grid,
    read_profiles,
    table_clock,
)
from mgcompile.case.quantities import ENERGY, POWER
from mgcompile.case.series import Series, meaning, read_series, steps
from mgcompile.case.series.columns import NoSuchColumn, UnclearColumn, named
from mgcompile.case.series.day_tables import unfolded
from mgcompile.case.series.files import read_layout
from mgcompile.case.series.numbers import SET_DECIMAL, moves_one_way
from mgcompile.case.series.times import Times, read_times, timing_of
from mgcompile.case.stamps import Clock, span
from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import Feeder, Shape
from mgcompile.importers.resources import technology_in

LARGEST_FACTOR = 2.0  # in a column that is headed by its profile's name
LARGEST_PICKED = 10.0  # factor in a table's column that is picked under another name
DARK_HOURS = 4  # of the mean day, in a series of solar output

Choice = tuple[str, str | None]  # a profile's name, and its heading if that is given

# The readers speak of a case's settings and of add-profile's options.
_IN_IMPORT = {
    "profiles.step_hours in case.toml": "--step-hours",
    "give --column with one of": "give --profile-column NAME=HEADING with one of",
    "--column picks": "--profile-column picks",
    "--utc-offset moves": "add-profile --replace --utc-offset moves",
    SET_DECIMAL: "; write the numbers with no thousands separator, and fewer or more than three decimals",
}
_OF_LOAD = re.compile(r"usage|consum|load|demand|import|verbrauch|bezug|verbruik|consomm")


def add_profiles(feeder: Feeder, path: Path, step_hours: float | None, columns: Sequence[str]) -> None:
    """A profile with the name of one of the feeder's own shapes takes its place."""
    choices = _choices(columns)
    try:
        shapes = _shapes(feeder, path, step_hours, choices)
    except InputError as error:
        raise InputError(*(replace(f, message=_reworded(f.message)) for f in error.faults)) from error
    feeder.omit("shapes replaced by the table's", *(name for name in shapes if name in feeder.shapes))
    feeder.shapes.update(shapes)


def caution_of_unused(feeder: Feeder) -> None:
    """To be called once every unit has its shape."""
    used = {name for bus in feeder.buses.values() for name in bus.shapes_kw}
    used |= {name for unit in feeder.sources for name in unit.shapes_kw}
    if unused := [name for name, shape in feeder.shapes.items() if shape.supplied and name not in used]:
        feeder.caution(
            f"No load or unit follows these profiles of --profiles: {some(unused)}. Write a name in the "
            "column `profile` of buses.csv or units.csv, or rename it with --profile-column NAME=HEADING."
        )


def _reworded(message: str) -> str:
    for theirs, ours in _IN_IMPORT.items():
        message = message.replace(theirs, ours)
    return message


def _choices(columns: Sequence[str]) -> list[Choice]:
    choices: dict[str, str | None] = {}
    for given in [columns] if isinstance(columns, str) else columns:
        name, equals, heading = map(trim, given.partition("="))
        if objection := name_objection(name):
            raise InputError(Fault(objection, "--profile-column"))
        if name in choices or (equals and not heading):
            problem = "is given twice" if name in choices else "has no heading after its ="
            raise InputError(Fault(f"{name!r} {problem}", "--profile-column"))
        choices[name] = heading or None
    return list(choices.items())


def _is_awaited(feeder: Feeder, name: str) -> bool:
    return name in feeder.shapes or name in ("solar", "wind")


def _in_kw(feeder: Feeder, name: str) -> bool:
    return name in feeder.shapes and feeder.shapes[name].in_kw


def _shapes(feeder: Feeder, path: Path, step_hours: float | None, choices: list[Choice]) -> dict[str, Shape]:
    grid, findings = _table_grid(feeder, path, choices), Findings()
    if grid is None:
        return _series(feeder, path, step_hours, choices)
    with findings.collecting():
        clock = table_clock(grid)
        profiles = read_profiles(grid, step_hours or clock.step_hours or 1.0, Profiles.windows, findings)
    if not findings.errors:
        first, *others = profiles.names
        hours_across = not step_hours and min(profiles.step_hours, len(profiles.names)) >= HOURS_PER_DAY
        # The first value of a bare list may be a whole number, which passes for a name.
        bare = not (others or clock.step_hours or first in feeder.shapes) and first.isdecimal()
        if hours_across or (bare and float(first) <= 2 * profiles.factors.max()):
            return _series(feeder, path, step_hours, choices)
        in_utc = _is_in_utc(grid)
        if not clock.step_hours and _has_numbers_for_times(feeder, profiles):
            times = _times_in_numbers(feeder, path, checked=not step_hours)
            if times is None:
                return _series(feeder, path, step_hours, choices)
            clock, in_utc = times.clock, times.zone == "utc"
            profiles = replace(profiles, step_hours=clock.step_hours or profiles.step_hours)
        shapes = _table(feeder, grid, profiles, choices)
        if (choices or len(shapes) == 1) and any(
            _is_metered(shapes[n], dict(choices).get(n)) for n in shapes
        ):
            return _series(feeder, path, step_hours, choices)
        _describe_table(
            feeder, path, profiles, clock, list(shapes), assumed=not (step_hours or clock.step_hours)
        )
        if in_utc:
            feeder.caution(f"The times in {path.name} are in UTC, and are not moved to local time.")
        return shapes
    # A table with a mistake in it must not pass for another kind of file, and lose columns unseen.
    _, header, body = header_and_steps(grid)
    columns = [pair for pair in zip(header, body[0][1], strict=False) if keyword(pair[0]) != TIME]
    plain = len(columns) > 1 and not choices and all(_is_of_factors(*pair) for pair in columns)
    if plain and any(_is_awaited(feeder, name) for name in header):
        findings.raise_errors()
    try:
        return _series(feeder, path, step_hours, choices)
    except UnclearColumn:
        if plain:
            findings.raise_errors()
        raise


def _is_metered(shape: Shape, heading: str | None) -> bool:
    """Whether a column is too large for factors, and is a running total or was picked by its `heading`."""
    if heading and not shape.in_kw and shape.highest > LARGEST_PICKED:
        return True
    return shape.highest > LARGEST_FACTOR and moves_one_way(shape.factors)


def _has_numbers_for_times(feeder: Feeder, profiles: Profiles) -> bool:
    """Whether a column such as `Month`, `Minute` or a `Date` of 20230131 has passed for a profile."""
    peaks = zip(profiles.names, profiles.factors.max(axis=0), strict=True)
    return any(
        meaning.part_of(name) and name not in feeder.shapes and peak > LARGEST_FACTOR for name, peak in peaks
    )


def _times_in_numbers(feeder: Feeder, path: Path, *, checked: bool) -> Times | None:
    """None for a table of days, or one out of order. Unless `checked`, the times themselves are not read."""
    layout = unfolded(read_layout(path, None, None))
    if layout.origins is not None:
        return None
    try:
        times = read_times(layout, timing_of(layout), []) if checked else Times(Clock())
    except InputError as error:  # typical days, one after another, have gaps between them
        feeder.caution(f"The times in {path.name} are not used: {error.faults[0].message}.")
        return Times(Clock())
    return times if times.clock.order is None else None


def _is_in_utc(grid: Grid) -> bool:
    _, header, body = header_and_steps(grid)
    places = [at for at, heading in enumerate(header) if keyword(heading) == TIME]
    return any(all(re.search(r"(?:Z|\+00:?00|UTC)$", text) for text in column(body, at)) for at in places)


def _is_of_factors(heading: str, first: str) -> bool:
    return (
        meaning.may_be_power(heading)
        and not meaning.part_of(heading)
        and not re.search(r"[^-+\d.,%eE ]|\d-", first)
    )


def _table_grid(feeder: Feeder, path: Path, choices: list[Choice]) -> Grid | None:
    """The file's cells, if it may be laid out like `profiles.csv`."""
    try:
        if path.suffix.lower() in WORKBOOKS:
            from mgcompile.case.workbook import read_longest_sheet

            grid = read_longest_sheet(path)
        else:
            grid = read_profile_grid(path, None)
        header_row, header, _ = header_and_steps(grid)
    except InputError:
        return None
    if any(meaning.unit_in(heading or "") and not _in_kw(feeder, name) for name, heading in choices):
        return None
    names = [heading for heading in header if heading and keyword(heading) != TIME]
    above = " ".join(" ".join(texts) for row, texts in grid.rows[:header_row] if row < header_row)
    ours = any(_is_awaited(feeder, name) for name in names) or not _is_from_a_source(names, above)
    return grid if ours else None


def _table(feeder: Feeder, grid: Grid, profiles: Profiles, choices: list[Choice]) -> dict[str, Shape]:
    """The columns that are chosen, or else all of them, with their factors as written."""
    names, header = list(profiles.names), header_and_steps(grid)[1]
    places = {} if choices else {name: at for at, name in enumerate(names)}
    for name, heading in choices:
        if heading is None and len(choices) == len(names) == 1:
            places[name] = 0
            continue
        # A place is counted among all the columns, as add-profile counts it.
        own = cells.name(header[named(heading or name, dict(enumerate(header)), grid.file, names)])
        if own not in names:
            raise InputError(Fault("holds no factors", grid.file, field=own))
        places[name] = names.index(own)
        if own != name:
            feeder.assume(f"The profile {name!r} is the column {own!r} of {Path(grid.file).name}.")
    return {
        name: Shape(profiles.factors[:, at], profiles.step_hours, _in_kw(feeder, name), supplied=True)
        for name, at in places.items()
    }


def _describe_table(
    feeder: Feeder, path: Path, profiles: Profiles, clock: Clock, names: list[str], *, assumed: bool
) -> None:
    first, last = steps.time_range(clock)
    feeder.assume(
        f"The factors in {path.name} ({some(names)}) are taken as written, row by row: "
        f"{profiles.steps:,} steps of {span(profiles.step_hours)}"
        + (f" from {first} to {last}." if first else ".")
    )
    if assumed and (yearly := steps.step_of_a_year(profiles.steps) or 1) < 1:
        feeder.caution(
            f"The {profiles.steps:,} rows of {path.name} are taken as hours; "
            f"if they are one year, give --step-hours {yearly:g}."
        )


def _is_from_a_source(names: list[str], above: str) -> bool:
    """Whether the headings are those of a meter or a simulator."""
    with_unit = (
        keyword(name) == meaning.unit_in(name) or (name[-1] in ")]" and meaning.nature(name))
        for name in names
    )
    return (
        any(with_unit)
        or any(meaning.USUAL.fullmatch(column_key(name)) for name in names)
        or ("electricity" in names and "ninja" in keyword(above))
    )


def _series(feeder: Feeder, path: Path, step_hours: float | None, choices: list[Choice]) -> dict[str, Shape]:
    """The profiles of any file that add-profile reads."""
    found: list[tuple[str | None, Series]] = []
    for name, heading in choices:
        try:
            found.append((name, read_series(path, heading or name)))
        except NoSuchColumn:
            if heading or len(choices) > 1:
                raise
            found.append((name, read_series(path)))
    if not choices:
        try:
            found = [(None, read_series(path))]
        except UnclearColumn as error:
            names = {heading: _awaited_by(feeder, heading) for heading in error.headings}
            if len(set(names.values()) - {None}) < len(names):
                raise
            found = [(name, read_series(path, heading)) for heading, name in names.items()]
    return dict(_shape(feeder, path, name, series, step_hours) for name, series in found)


def _awaited_by(feeder: Feeder, heading: str) -> str | None:
    """The name that a heading gives its profile, if that is one that something may follow."""
    plain = re.sub(r" *[(\[].*", "", heading)
    own = next((name for name in feeder.shapes if keyword(name) in (keyword(heading), keyword(plain))), None)
    return (
        own or technology_in(heading, storage=False) or ("load" if _OF_LOAD.search(keyword(plain)) else None)
    )


def _name(feeder: Feeder, path: Path, series: Series, day: list[float | None]) -> str:
    if name := _awaited_by(feeder, series.column):
        return name
    means = [mean for mean in day if mean is not None]
    if sum(mean <= 0.01 * max(means) for mean in means) >= DARK_HOURS:
        return "solar"
    return "wind" if technology_in(path.stem, series.preamble, storage=False) == "wind" else "load"


def _shape(
    feeder: Feeder, path: Path, name: str | None, series: Series, step_hours: float | None
) -> tuple[str, Shape]:
    laid = steps.aligned(steps.whole_year(steps.steps_of(series, step_hours, 1.0)), None, days=True)
    day = steps.mean_day(laid)
    name = name or _name(feeder, path, series, day)
    divisor, scale = _scale(series, name, laid.step_hours, in_kw=_in_kw(feeder, name))
    (first, last), hour = steps.time_range(series.clock), steps.peak_hour(day)
    feeder.caution(
        f"The profile {name!r} is {series.column!r} of {path.name}, {scale}: {len(laid.values):,} steps of "
        + span(laid.step_hours)
        + (f" from {first} to {last}" if first else "")
        + ("." if hour is None else f", with a mean day that is highest from {hour:02}:00.")
    )
    for note in (*laid.notes, *steps.remarks(laid, None)):
        feeder.caution(f"In {path.name}, {_reworded(note)}.")
    return name, Shape(laid.values / divisor, laid.step_hours, _in_kw(feeder, name), supplied=True)


def _scale(series: Series, name: str, step_hours: float, *, in_kw: bool) -> tuple[float, str]:
    """What the values are divided by, and the words for that."""
    peak, unit = float(series.values.max()), series.unit
    if in_kw and unit in POWER.factors:
        return float(1 / POWER.factors[unit]), "in kW"
    if in_kw and unit in ENERGY.factors:
        return step_hours / float(ENERGY.factors[unit]), "turned from each step's energy into kW"
    if in_kw:
        return 1.0, "taken as kW"
    if not peak:
        raise InputError(Fault("is 0 in every row, so it has no peak", series.file, field=series.column))
    shares = math.isclose(series.values.sum(), 1, rel_tol=1e-3)  # of the year's energy
    metered = meaning.nature(series.column) == meaning.POWER and name not in ("solar", "wind")
    own_name = keyword(series.column) == keyword(name)
    if not unit and not shares and (peak <= LARGEST_FACTOR if own_name else peak <= 1 and not metered):
        return 1.0, "with its factors as written"
    return peak, f"divided by its peak of {peak:,.7g}"
