"""Dates and times as meters and simulators write them, and whether they are evenly spaced.

A stored `profiles.csv` is read with `STAMP` too, so a new spelling belongs in `series.spelling`, not here.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.errors import Fault, InputError

HOUR, DAY = 3600, 86_400  # seconds
_LAST_SECOND = date.max.toordinal() * DAY - 1

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d\d?/\d\d?|\d\d?\.\d\d?\.|\d{8}(?=[:T ])"
    rf"|\d\d?[-. ]+{_MONTH}(?:[-., ]+(?:\d{{4}}|\d\d)(?![:\d]))?|{_MONTH}\.? \d\d?(?:,? \d{{4}})?"
)
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|(?<=\d{8}[:T ])\d{4}(?:\d\d)?"
# What follows a dash is the end of an interval.
STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?(?:(?(date)[T:,\s]+)(?P<time>{_TIME})"
    r"(?(date) ?(?P<zone>Z|[-+](?:0\d|1[0-4])(?::?\d\d)?(?![:\d]))?))?"
    r"(?: \(?[a-z]{2,4}\)?)?(?: ?[-\u2013] ?\d.*)?",
    re.IGNORECASE,
)
# The weeks, as month and first day, in whose Sunday the clocks of Europe, America or Australasia change.
_CHANGES = {HOUR: ((3, 8), (3, 25), (4, 1), (9, 24), (10, 1)), -HOUR: ((10, 25), (11, 1), (4, 1))}


@dataclass(frozen=True, eq=False)
class Clock:
    """What the stamps of a series say. `step_hours` and `local` are None where they do not."""

    step_hours: float | None = None
    local: Floats | None = None  # each stamp as `moment` takes it, oldest first
    order: Ints | None = None  # the rows from oldest to newest, unless they stand so
    dated: bool = False
    has_year: bool = False
    backwards: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Times:
    """One way to read the stamps. `local` counts seconds from the start of year 1."""

    local: Floats
    offsets: Floats
    dated: bool = False
    has_year: bool = False
    counted: bool = False  # the steps of a day are numbered, so a clock change shows at its end
    note: str = ""
    order: Ints | None = None  # of the rows, if they were sorted

    @property
    def steps(self) -> Floats:
        return np.diff(self.local - self.offsets)

    @property
    def usual_step(self) -> float:
        values, counts = np.unique(self.steps[self.steps != 0], return_counts=True)
        return float(values[np.lexsort((np.abs(values), -counts))[0]]) if len(values) else 0.0


def is_stamp(text: str) -> bool:
    parts = STAMP.fullmatch(text)
    return bool(parts and (parts["date"] or parts["time"]))


def read_clock(
    texts: Sequence[str],
    rows: Sequence[int],
    file: str,
    field: str,
    *,
    counted: bool = False,
    sort: bool = False,
) -> Clock:
    """Raises `InputError` at the first stamp that cannot be read, and at each gap or repeat.

    With `sort`, the rows may come in any order.
    """
    parts = []
    for text, row in zip(texts, rows, strict=True):
        found = STAMP.fullmatch(text)
        if not found or not (found["date"] or found["time"]):
            message = f"{text!r} is not a date or time, such as 2024-03-31 14:00" if text else "is blank"
            raise InputError(Fault(message, file, row, field))
        parts.append(found.group("date", "time", "zone"))
    readings = list(_readings(parts, counted=counted))
    if not readings:
        raise InputError(
            Fault("holds dates that fit no calendar, day first or month first", file, field=field)
        )
    if sort:
        readings += [_sorted(reading) for reading in readings if reading.dated and not reading.note]
    times = min(readings, key=lambda reading: (reading.steps != reading.usual_step).sum())
    rivals = [other for other in readings if other.has_year == times.has_year and other.order is None]
    if times.order is None and any(
        other.local[0] != times.local[0] and np.array_equal(other.steps, times.steps) for other in rivals
    ):
        times = replace(times, note="the dates may be day first or month first, and are taken as day first")
    if times.order is not None:
        texts, rows = [texts[at] for at in times.order], [rows[at] for at in times.order]
    return _even(times, texts, rows, file, field)


def read_counter(values: Floats, texts: Sequence[str], rows: Sequence[int], file: str, field: str) -> None:
    """Check a column that numbers the steps, perhaps afresh each day."""
    steps = np.diff(values)
    if len(steps):
        usual = np.median(steps)
        restarts = (values[1:] == values.min()) & (values[:-1] == values.max()) & (steps < 0)
        for at in np.flatnonzero(~(np.isclose(steps, usual, rtol=0.05) | restarts))[:1].tolist():
            message = f"{texts[at + 1]!r} follows {texts[at]!r}: a step is missing or repeated"
            raise InputError(Fault(message, file, rows[at + 1], field))


def _readings(parts: list[tuple[str | None, ...]], *, counted: bool) -> Iterator[_Times]:
    dates, clocks, zones = zip(*parts, strict=True)
    seconds = np.array([seconds_in(clock) for clock in clocks], dtype=float)
    offsets = np.array([_offset(zone) for zone in zones], dtype=float)
    if not any(dates):
        yield _Times(DAY + seconds + DAY * np.cumsum(np.diff(seconds, prepend=0) < -DAY / 2), offsets)
        return
    distinct = {text: number for number, text in enumerate(dict.fromkeys(dates))}
    which = np.array([distinct[text] for text in dates])
    same_day = np.diff(which, prepend=-1) == 0
    if not any(clocks):
        starts = np.flatnonzero(~same_day)
        counts = np.diff(starts, append=len(which))
        seconds = (np.arange(len(which)) - np.repeat(starts, counts)) * round(DAY / np.median(counts)) * 1.0
    elif seconds[-1] == 0 or seconds[0] > 0:
        # A meter that stamps the end of each interval may give midnight the date of the day that ends.
        ends_day = same_day & (seconds == 0) & (np.roll(seconds, 1) > DAY / 2) & ~np.roll(same_day, -1)
        seconds = seconds + DAY * ends_day
    for day_first in (True, False):
        days = [_day(text or "", day_first=day_first) for text in distinct]
        has_year = all(year for year, _, _ in days)
        for keep_year in (True, False)[not has_year :]:
            try:
                ordinals = np.array(
                    [date(*day).toordinal() for day in (days if keep_year else _typical(days))]
                )
            except ValueError:
                continue
            note = "the dates are taken as those of a typical year" if has_year and not keep_year else ""
            local = ordinals[which] * float(DAY) + seconds
            yield _Times(local, offsets, True, keep_year, counted or not any(clocks), note)


def _sorted(times: _Times) -> _Times:
    """In order of time, with the two passes through a repeated hour one after the other."""
    moments, order = times.local - times.offsets, np.arange(len(times.local))
    if moments[0] > moments[-1] and 2 * (times.steps < 0).sum() > len(moments):
        order = order[::-1]
    order = order[np.argsort(moments[order], kind="stable")]
    again = np.flatnonzero(np.diff(moments[order]) == 0) + 1
    for run in np.split(again, np.flatnonzero(np.diff(again) != 2) + 1):
        if len(run) and moments[order[run[-1]]] - moments[order[run[0]]] < HOUR:
            order[run[0] - 1 : run[-1] + 1] = np.r_[order[run - 1], order[run]]
    note = "the rows are put in order of time"
    return replace(times, local=times.local[order], offsets=times.offsets[order], note=note, order=order)


def _day(text: str, *, day_first: bool) -> tuple[int, int, int]:
    """Year (0 if there is none), month and day."""
    if text.isdigit():
        return int(text[:4]), int(text[4:6]), int(text[6:])
    numbers = [int(number) for number in re.findall(r"\d+", text)] + [0, 0, 0]
    if name := re.search("[a-z]{3}", text.lower()):
        day, month, year = numbers[0], _MONTHS.index(name[0]) + 1, numbers[1]
    elif numbers[0] > 999:
        year, month, day = numbers[:3]
    else:
        (day, month), year = numbers[:2] if day_first else numbers[1::-1], numbers[2]
    return year + 2000 * (0 < year < 100), month, day


def _typical(days: list[tuple[int, int, int]]) -> Iterator[tuple[int, int, int]]:
    """The same days in years that have a 29 February only if the series does."""
    months = [month for _, month, _ in days]
    later = np.cumsum(np.diff(months, prepend=months[0]) == -11).tolist()
    leap = next((years for years, day in zip(later, days, strict=True) if day[1:] == (2, 29)), None)
    first = 2001 if leap is None else 2004 - leap
    return ((first + years, month, day) for years, (_, month, day) in zip(later, days, strict=True))


@lru_cache(4096)
def seconds_in(clock: str | None) -> int:
    if not clock:
        return 0
    hours, minutes, seconds = [*map(int, re.findall(r"\d\d?", clock)), 0][:3]
    if half := re.search("[ap]", clock.lower()):
        hours = hours % 12 + 12 * (half[0] == "p")
    return hours * HOUR + 60 * round(minutes + seconds / 60)


@lru_cache(64)
def _offset(zone: str | None) -> int:
    return seconds_in(f"{zone[1:]}:00") * (-1 if zone[0] == "-" else 1) if zone and zone[1:] else 0


def clock_text(minutes: int) -> str:
    """The minutes since midnight as HH:MM, which may be 24:00 or later."""
    return "{:02}:{:02}".format(*divmod(minutes, 60))


def moment(seconds: float) -> datetime:
    return datetime.min + timedelta(seconds=min(max(float(seconds) - DAY, 0), _LAST_SECOND))


def _even(times: _Times, texts: Sequence[str], rows: Sequence[int], file: str, field: str) -> Clock:
    usual, steps = times.usual_step, times.steps
    if not usual:
        if len(steps):
            raise InputError(Fault(f"is {texts[0]!r} in every row", file, rows[1], field))
        return Clock()
    step, sign = abs(usual), np.sign(usual)
    notes, faults, last_change = [times.note] if times.note else [], [], 0.0
    for at in np.flatnonzero(steps != usual)[:20].tolist():
        jump, earlier = float((steps[at] - usual) * sign), at if usual > 0 else at + 1
        if jump != last_change and _is_clock_change(times, earlier, jump):
            notes.append(f"the clocks go {'forward' if jump > 0 else 'back'} after {texts[earlier]}")
            last_change = jump
            continue
        if jump > 0 and jump % step == 0:
            cause = f"a gap of {jump / step:,.0f} step{'s' * (jump > step)} of {span(step / HOUR)}"
        else:
            cause = (
                f"the other steps are {span(step / HOUR)}" if jump > -step else "a repeat, or out of order"
            )
        faults.append(Fault(f"{texts[at + 1]!r} follows {texts[at]!r}: {cause}", file, rows[at + 1], field))
    if faults:
        raise InputError(*faults[:5])
    order = times.order if usual > 0 else np.arange(len(texts))[::-1]
    local = times.local if usual > 0 else times.local[::-1]
    return Clock(step / HOUR, local, order, times.dated, times.has_year, usual < 0, tuple(notes))


def _is_clock_change(times: _Times, before: int, jump: float) -> bool:
    if jump not in _CHANGES or not times.dated or times.offsets.any():
        return False
    then = moment(times.local[before])
    evening = moment(times.local[before] - 2 * HOUR)
    if times.counted and then.hour in (22, 23, 0, 1) and _changes_on(evening, jump, has_year=times.has_year):
        return True
    return then.hour <= 3 and _changes_on(then, jump, has_year=times.has_year)


def _changes_on(day: datetime, jump: float, *, has_year: bool) -> bool:
    in_season = any(day.month == month and 0 <= day.day - first < 7 for month, first in _CHANGES[int(jump)])
    return in_season and (day.weekday() == 6 or not has_year)


def may_go_forward(text: str) -> bool:
    """Whether the clocks go forward on that date somewhere, be it read day first or month first."""
    if found := STAMP.fullmatch(text):
        for day_first in (True, False):
            with suppress(ValueError):
                year, month, day = _day(found["date"] or "", day_first=day_first)
                if _changes_on(datetime(year or 2001, month, day), HOUR, has_year=bool(year)):
                    return True
    return False


def span(hours: float) -> str:
    return f"{hours * 60:g} minutes" if hours < 1 else f"{hours:g} hour{'s' * (hours != 1)}"
