"""A series as a run of equal steps: their length, their place in the calendar, and fitting them to others."""

from __future__ import annotations

import math
import re
from calendar import isleap
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.case.model import HOURS_PER_DAY, HOURS_PER_YEAR
from mgcompile.case.series.reader import Series
from mgcompile.case.stamps import DAY, HOUR, Clock, moment, span
from mgcompile.errors import Fault, InputError

YEARS = (HOURS_PER_YEAR, HOURS_PER_YEAR + HOURS_PER_DAY)  # hours
LONGEST_SHAPE = 7 * HOURS_PER_DAY  # hours that may be repeated to fill a longer time
LONGEST_EXCESS = 2 * HOURS_PER_DAY  # hours beyond a year that may be left out

_GIVE_STEP = "give a row's length with --step-hours"
_STATED_STEP = re.compile(
    r"(?<![\d.])(\d\d?)[ _-]?min|\bpt(\d\d?)m\b|(half|quarter)[ _-]?hour", re.IGNORECASE
)
_STEP_KEY = re.compile(
    r"(?im)^.*(?:interval|resolution|granularity|step)[\w ]*[:=,] ?(?!1 ?h|1$|60 ?m|3600)\d.*"
)


@dataclass(frozen=True, eq=False)
class Steps:
    """`starts` are local seconds, as in `Clock`. A series without dates starts on 1 January."""

    values: Floats
    starts: Floats
    step_hours: float
    dated: bool
    notes: tuple[str, ...] = ()

    @property
    def hours(self) -> float:
        return round(len(self.values) * self.step_hours, 6)

    def over(self, divisor: float) -> Steps:
        return replace(self, values=self.values / divisor)

    def taken(self, rows: Ints, note: str) -> Steps:
        return replace(self, values=self.values[rows], starts=self.starts[rows], notes=(*self.notes, note))

    def on(self, month: int, day: int) -> Ints:
        """The rows of that day of the year."""
        return np.flatnonzero(np.isin(self.starts // DAY, self.ordinals(month, day)))

    def ordinals(self, month: int, day: int) -> list[int]:
        years = range(moment(self.starts.min()).year, min(moment(self.starts.max()).year + 2, 10_000))
        return [
            date(year, month, day).toordinal() for year in years if (month, day) != (2, 29) or isleap(year)
        ]


def steps_of(series: Series, given: float | None, usual: float, utc_offset: float | None = None) -> Steps:
    """`given` is the user's step, and `usual` serves where nothing tells. Raises `InputError` for a guess."""
    notes = list(series.notes)
    step, starts, zone = _step(series, given, usual, notes), series.times.starts, series.times.zone
    if starts is None or not series.clock.dated:
        year = 2004 if len(series.values) * step >= YEARS[1] else 2001
        first = date(year, 1, 1).toordinal() * DAY + (0 if starts is None else starts[0] % DAY)
        starts = first + (np.arange(len(series.values)) * step * HOUR).round()
    if utc_offset is not None:
        if zone == "local":
            raise InputError(Fault("has local times, so --utc-offset does not apply", series.file))
        starts = starts + utc_offset * HOUR
        notes.append(f"the times are moved by {utc_offset:+g} h, from UTC to local time")
    elif zone == "utc":
        notes.append("its times are in UTC, and are not moved to local time; --utc-offset moves them")
    return Steps(series.values, starts, step, series.clock.dated, tuple(notes))


def _step(series: Series, given: float | None, usual: float, notes: list[str]) -> float:
    step, rows, doubt = series.clock.step_hours, len(series.values), series.times.doubt
    if doubt and not given:
        raise InputError(replace(doubt, message=f"{doubt.message}; {_GIVE_STEP}"))
    if doubt:
        notes.append(f"the times in {doubt.field!r} are not understood, so gaps in them go unseen")
    if step and given and not math.isclose(step, given, rel_tol=1e-3):
        raise InputError(
            Fault(f"its times are {span(step)} apart, but --step-hours is {given:g}", series.file)
        )
    if step and step > HOURS_PER_DAY:
        raise InputError(Fault(f"its times are {span(step)} apart; a step is at most a day", series.file))
    if step or given:
        return step or given or usual
    yearly, text = step_of_a_year(rows), f"{series.preamble}\n{series.column}"
    stated = None
    if said := _STATED_STEP.search(text):
        stated = int(said[1] or said[2] or {"half": 30, "quarter": 15}[said[3].lower()]) / 60
    else:
        said = None if yearly else _STEP_KEY.search(text)
    if said and (not stated or (yearly and not math.isclose(stated, yearly))):
        message = f"has {rows:,} rows and no times, and says {said[0][:60]!r}"
        raise InputError(Fault(f"{message}; {_GIVE_STEP}", series.file))
    step = stated or yearly or usual
    notes.append(f"the file has no times, so a row is taken as {span(step)}; --step-hours says otherwise")
    return step


def step_of_a_year(rows: int) -> float | None:
    """The step, in whole minutes, at which so many rows are a year."""
    return next((hours / rows for hours in YEARS if rows % hours == 0 and 60 % (rows / hours) == 0), None)


def whole_year(steps: Steps) -> Steps:
    """A series that is a little more or less than a year, made one."""
    hours = YEARS[1] if len(steps.on(2, 29)) and steps.hours >= YEARS[1] - 1 else YEARS[0]
    rows, excess = round(hours / steps.step_hours), steps.hours - hours
    if 0 < excess <= LONGEST_EXCESS:
        return steps.taken(np.arange(rows), f"it is {span(excess)} more than a year, so its end is left out")
    if -1 <= excess < 0:
        lacking = rows - len(steps.values)
        return replace(
            steps,
            values=np.r_[steps.values, steps.values[-lacking:]],
            starts=np.r_[steps.starts, steps.starts[-lacking:] - excess * HOUR],
            notes=(*steps.notes, f"it is {span(-excess)} short of a year, so its end is repeated"),
        )
    return steps


def with_leap_day(steps: Steps, hours: float) -> Steps:
    """A year with 29 February dropped or added, so that it has `hours`."""
    if {steps.hours, hours} != set(YEARS):
        return steps
    rows, leap, before = np.arange(len(steps.values)), steps.on(2, 29), steps.on(2, 28)
    if steps.hours > hours:
        return steps.taken(np.delete(rows, leap), "29 February is left out")
    if len(leap) or not len(before):
        return steps
    return steps.taken(np.insert(rows, before[-1] + 1, before), "28 February is repeated for the leap day")


def aligned(steps: Steps, start: float | None, *, days: bool) -> Steps:
    """A year turned to begin on the date of `start`, or on 1 January. `days` turns any whole days too."""
    time = 0 if start is None else start % DAY
    if steps.hours in YEARS:
        day = moment(start) if start is not None and steps.dated else date(2001, 1, 1)
        targets = np.array(steps.ordinals(day.month, day.day) or [0]) * DAY + time
        distance = np.abs(steps.starts[:, None] - targets).min(axis=1)
    elif days and steps.hours % HOURS_PER_DAY == 0:
        distance = np.abs((steps.starts - time + DAY / 2) % DAY - DAY / 2)
    else:
        return steps
    first = int(distance.argmin())
    if not first:
        return steps
    since = format(moment(steps.starts[first]), "%d %B at %H:%M" if steps.dated else "%H:%M")
    note = f"the profile starts with the step of {since}, and the {first:,} before it are moved to its end"
    return steps.taken(np.roll(np.arange(len(steps.values)), -first), note)


def resampled(steps: Steps, step_hours: float) -> Steps:
    """Finer steps averaged, or coarser ones repeated, where one step is a whole number of the other."""
    finer, coarser = step_hours / steps.step_hours, steps.step_hours / step_hours
    rows = np.arange(len(steps.values))
    if finer > 1.5 and math.isclose(finer, round(finer)) and len(rows) % round(finer) == 0:
        fewer = steps.taken(rows[:: round(finer)], f"each {round(finer)} rows are averaged into one step")
        return replace(
            fewer, values=steps.values.reshape(-1, round(finer)).mean(axis=1), step_hours=step_hours
        )
    if coarser > 1.5 and math.isclose(coarser, round(coarser)):
        more = steps.taken(
            np.repeat(rows, round(coarser)), f"each row is repeated for {round(coarser)} steps"
        )
        return replace(more, step_hours=step_hours)
    return steps


def repeats_through(hours: float, longer: float) -> bool:
    """Whether a shape of so many hours, such as a day or a week, may be repeated to fill the longer time."""
    return hours <= LONGEST_SHAPE and hours < longer and hours % HOURS_PER_DAY == 0


def remarks(steps: Steps, start: float | None) -> list[str]:
    """What a planner should know of the time that the steps cover."""
    notes, first = [], moment(steps.starts[0])
    wanted = moment(start if start is not None else DAY)
    late = abs(first.hour + first.minute / 60 - wanted.hour - wanted.minute / 60) >= steps.step_hours
    if steps.dated and (late or (first.month, first.day) != (wanted.month, wanted.day)):
        notes.append(f"it starts on {first:%d %B at %H:%M}; profiles are matched row by row")
    elif late:
        notes.append(f"it starts at {first:%H:%M}; profiles are matched row by row")
    if not YEARS[0] - 1 <= steps.hours <= YEARS[1]:
        notes.append(f"it spans {steps.hours / HOURS_PER_DAY:,.5g} days, not a year")
    if steps.step_hours >= HOURS_PER_DAY:
        notes.append("each step is a whole day, so it has no daily peak")
    return notes


def mean_day(steps: Steps) -> list[float | None]:
    """The mean of each hour of the day, counted from the first step; None for one that is never reached."""
    parts = max(math.ceil(steps.step_hours), 1)
    middles = (np.arange(len(steps.values) * parts) + 0.5) * steps.step_hours / parts
    hours = ((steps.starts[0] % DAY / HOUR + middles) % HOURS_PER_DAY).astype(int)
    sums, counts = (np.bincount(hours, weights, 24) for weights in (np.repeat(steps.values, parts), None))
    return [
        float(f"{total / count:.6g}") if count else None for total, count in zip(sums, counts, strict=True)
    ]


def peak_hour(day: list[float | None]) -> int | None:
    """The hour at which a mean day is highest, unless it is flat."""
    known = [mean for mean in day if mean is not None]
    return day.index(max(known)) if min(known) < max(known) else None


def time_range(clock: Clock) -> tuple[str | None, str | None]:
    """The first and the last stamp, with no year or no date where the file has none."""
    if clock.local is None:
        return None, None
    form = "%Y-%m-%d %H:%M" if clock.has_year else "%m-%d %H:%M" if clock.dated else "%H:%M"
    return format(moment(clock.local[0]), form), format(moment(clock.local[-1]), form)
