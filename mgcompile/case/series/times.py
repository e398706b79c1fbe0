"""The times of a table's rows, from stamps, from a date beside a time, or from columns of numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case import cells
from mgcompile.case.headings import column_key
from mgcompile.case.series.layout import Layout, cell, is_blank
from mgcompile.case.series.meaning import POWER, SECONDS_IN, nature, part_of
from mgcompile.case.series.spelling import plain_stamps
from mgcompile.case.stamps import (
    DAY,
    HOUR,
    STAMP,
    Clock,
    clock_text,
    may_go_forward,
    read_clock,
    read_counter,
    seconds_in,
    span,
)
from mgcompile.errors import Fault, InputError

STEPS_IN_A_DAY = (24, 48, 96, 144, 288)

_UTC = re.compile(r"(?:utc|(?<!m)gmt|zulu)(?![a-z]| ?[-+\u2212] ?0?[1-9]|.offset)", re.IGNORECASE)
_LOCAL = re.compile(
    r"lo[ck]al|ortszeit|(?<![a-z])(?:[ecmp][sdp]t|[cw]es?t|mes?z|ae[sd]t|bst|lst)(?![a-z])", re.IGNORECASE
)
_END = re.compile(r"(?:^|_)(?:end|ending|ende|bis|to|until|fin|hasta|tot|he)(?:_|$)|^end|end$|ending")
_START = re.compile(r"start|begin|from|von|d[eé]but|inicio")
_LIKE_A_TIME = re.compile(
    r"\d:\d\d|\d[-/.]\d+[-/.]\d|(?:19|20)\d\d\D|\D(?:19|20)\d\d|\d ?[ap]m\b|\d ?h", re.I
)

Timing = dict[int, str]  # the part of the time that each column of numbers gives


@dataclass(frozen=True, eq=False)
class Times:
    """`starts` has the local second at which each step begins, oldest first, where the file tells."""

    clock: Clock
    starts: Floats | None = None
    zone: str = ""  # "utc", or "local" where the file has that beside UTC
    doubt: Fault | None = None  # what looks like times, but is not understood


@dataclass(frozen=True)
class _Stamps:
    """One way to tell each row's time."""

    texts: list[str]
    heading: str
    counted: bool = False

    @property
    def ends(self) -> bool:
        key = column_key(self.heading)
        return bool(_END.search(key)) and not _START.search(key) and not self.counted

    @property
    def in_utc(self) -> bool:
        zones = {found["zone"] for text in self.texts[::50] if (found := STAMP.fullmatch(text))}
        if any(zones):
            return all(zone and not re.search("[1-9]", zone) for zone in zones)
        return bool(_UTC.search(self.heading))


def steps_in_day(count: int) -> int | None:
    """The usual number of steps, for a day of so many that may have an hour more or less."""
    return next((steps for steps in STEPS_IN_A_DAY if abs(count - steps) in (0, steps // 24)), None)


def timing_of(layout: Layout) -> Timing:
    parts = {
        at: part for at in layout.places if at not in layout.stamps and (part := part_of(layout.heading(at)))
    }
    timing = {at: part for at, part in parts.items() if at in layout.numbers or part == "month"}
    if (
        layout.stamps
        and len(layout.numbers) == 1
        and column_key(layout.heading(layout.numbers[0])) == "index"
    ):
        return {}  # French for a meter's reading
    values = [at for at in layout.numbers if at not in timing]
    if not values and not layout.stamps and all(nature(layout.heading(at)) != POWER for at in layout.places):
        return {at: part for at, part in timing.items() if at != layout.numbers[-1]}
    if len(values) > 1 and layout.stamps and not timing and not _stamp_columns(layout, "time"):
        for at in values[:-1]:  # the numbers of a day's steps, under any heading
            seen = set(layout.column(at))
            counts = any(seen == set(map(str, range(first, first + len(seen)))) for first in (0, 1))
            if counts and steps_in_day(len(seen)) and nature(layout.heading(at)) != POWER:
                return {at: "counter"}
    return timing


def _stamp_columns(layout: Layout, part: str) -> list[int]:
    """Those that give a "date" or a "time". A workbook gives a plain date the time of midnight."""
    places = []
    for at in layout.stamps:
        texts = [*layout.sample(at), *(row[at] for _, row in layout.body[:30] if at < len(row))]
        found = [match[part] for text in texts if (match := STAMP.fullmatch(text)) and match[part]]
        if found and (part == "date" or any(map(seconds_in, found))):
            places.append(at)
    return places


def has_time_of_day(layout: Layout) -> bool:
    hours = [
        at
        for at in layout.numbers
        if part_of(layout.heading(at)) == "hour" and not re.search(r"\d", layout.heading(at))
    ]
    return bool(hours or _stamp_columns(layout, "time"))


def _place(layout: Layout, timing: Timing, part: str) -> int | None:
    places = [at for at in timing if timing[at] == part]
    return min(places, key=lambda at: bool(_UTC.search(layout.heading(at))), default=None)


def day_texts(layout: Layout, timing: Timing) -> list[str] | None:
    """Each row's date, from a column of dates alone or from columns such as Month and Day."""
    timed = _stamp_columns(layout, "time")
    columns = [
        _Stamps(layout.column(at), layout.heading(at))
        for at in _stamp_columns(layout, "date")
        if at not in timed
    ]
    if columns:
        texts = _best(columns)[0].texts
        return [found["date"] or text if (found := STAMP.fullmatch(text)) else text for text in texts]
    places = (_place(layout, timing, part) for part in ("year", "month", "day"))
    years, months, days = (None if at is None else list(map(cells.name, layout.column(at))) for at in places)
    if days and months:
        if not months[0].isdigit():
            return plain_stamps(
                [" ".join(parts) for parts in zip(*filter(None, (days, months, years)), strict=True)]
            )
        return ["/".join(parts) for parts in zip(*filter(None, (years, months, days)), strict=True)]
    if (
        days
        and all(day.isdecimal() and 0 < int(day[:9]) <= 366 for day in days)
        and int(max(days, key=int)) > 31
    ):
        first = date(2004 if "366" in days else 2001, 1, 1)
        return [f"{first + timedelta(days=int(day) - 1):%b %d}" for day in days]
    return None


def _best(options: list[_Stamps]) -> list[_Stamps]:
    """Those that tell the most rows apart, with local times and the starts of steps first."""
    counts = [len(set(option.texts)) for option in options]
    fine = [option for option, count in zip(options, counts, strict=True) if count > 0.75 * max(counts)]
    return sorted(fine, key=lambda option: (option.in_utc, not _LOCAL.search(option.heading), option.ends))


def _options(layout: Layout, timing: Timing) -> Iterator[_Stamps]:
    dated, dates = _stamp_columns(layout, "date"), day_texts(layout, timing)
    for at in _stamp_columns(layout, "time"):
        texts = layout.column(at)
        if dates and at not in dated:
            texts = [f"{day} {time}".strip() for day, time in zip(dates, texts, strict=True)]
        # Hours such as HE25, and the steps of a table of days, are numbered and not read off a clock.
        numbered = layout.origins is not None or (at not in dated and "25:00" in layout.column(at))
        yield _Stamps(texts, layout.heading(at), numbered)
    place = _place(layout, timing, "hour")
    if dates or (place is not None and "minute" in timing.values()):
        place = _place(layout, timing, "counter") if place is None else place
        if (
            place is not None
            and (minutes := _minutes(layout, timing, place, len(set(dates or "")))) is not None
        ):
            times = [clock_text(round(each)) if 0 <= each < 6000 else "?" for each in minutes]
            texts = [
                f"{day} {time}".strip() for day, time in zip(dates or [""] * len(times), times, strict=True)
            ]
            yield _Stamps(texts, layout.heading(place), counted=True)
    if dates:
        yield _Stamps(dates, layout.heading([*dated, *timing][0]))


def _numbers(layout: Layout, at: int) -> Floats:
    """NaN for a cell that holds no number. A repeated hour may carry a mark, as in 2* or 02X."""
    found = (re.fullmatch(r"(-?\d{1,15}(?:[.,]\d+)?) ?[*a-zA-Z]?", text) for text in layout.column(at))
    return np.array([float(each[1].replace(",", ".")) if each else np.nan for each in found])


def _minutes(layout: Layout, timing: Timing, at: int, days: int) -> Floats | None:
    """The minute of the day that each row's number stands for, or None if the numbers fit no day."""
    values = _numbers(layout, at)
    seen = np.unique(values[~np.isnan(values)])
    if not len(seen) or (days > 1 and len(seen) == len(values) > 25):
        return None
    low, high, whole = seen[0], seen[-1], not (seen % 1).any()
    if timing[at] == "hour" and high <= 25:
        if (minute := _place(layout, timing, "minute")) is not None:
            return 60 * values + _numbers(layout, minute)
        values = 60 * (values - 1 if whole and low == 1 and high >= 23 else values)
        if (within := _place(layout, timing, "counter")) is not None:
            parts = _numbers(layout, within)
            if (count := len(np.unique(parts))) in (2, 4, 6, 12):  # the intervals of each hour
                return values + (parts - parts.min()) * 60 / count
        return values
    if whole and low in (0, 1) and len(seen) > 0.9 * high and (steps := steps_in_day(round(high - low + 1))):
        return (values - low) * 1440 / steps
    if whole and 2300 <= high <= 2400 and (seen % 100 < 60).all():
        return values // 100 * 60 + values % 100
    return next(
        (values * size for size in (1440, 60, 1, 1 / 60) if 1379 < high * size <= 1440 and len(seen) > 23),
        None,
    )


def without_skipped_hour(layout: Layout, timing: Timing, values: list[int]) -> Layout:
    """Some tables keep blank rows for the hour that the clocks skip."""
    blank = [k for k, (_, texts) in enumerate(layout.body) if all(is_blank(cell(texts, at)) for at in values)]
    if (
        not 0 < len(blank) <= 60
        or layout.origins is not None
        or not (options := _best(list(_options(layout, timing))))
    ):
        return layout
    stamps = {k: STAMP.fullmatch(options[0].texts[k]) for k in blank}
    skipped = {
        k
        for k, found in stamps.items()
        if found
        and not found["zone"]
        and 2 * HOUR <= seconds_in(found["time"]) < 3 * HOUR
        and may_go_forward(found[0])
    }
    if not skipped:
        return layout
    note = f"the blank hour that the clocks skip, from row {layout.body[min(skipped)][0]}, is left out"
    return replace(
        layout,
        body=[row for k, row in enumerate(layout.body) if k not in skipped],
        notes=[*layout.notes, note],
    )


def read_times(layout: Layout, timing: Timing, values: list[int]) -> Times:
    """`values` are the columns that may be the series. Raises `InputError` at a gap or a repeat."""
    parts = set(timing.values())
    if "month" in parts and not parts & {"day", "hour"} and not layout.stamps:
        raise InputError(Fault("has a row for each month; a profile needs the hourly results", layout.file))
    options = _best(list(_options(layout, timing)))
    if not options:
        clock = _counted_clock(layout, timing)
        return Times(clock, doubt=None if clock.step_hours else _doubt(layout, timing, values))
    chosen = options[0]
    clock = read_clock(
        chosen.texts, layout.rows, layout.file, chosen.heading, counted=chosen.counted, sort=True
    )
    local = clock.local
    if local is None or not clock.step_hours:
        return Times(clock)
    step, doubt, zone = round(clock.step_hours * HOUR), None, ""
    if step < DAY and not re.search(r"\d:\d", chosen.texts[0]):
        note = f"a day's rows have no times, and are taken as {span(clock.step_hours)} apart"
        clock, doubt = replace(clock, notes=(*clock.notes, note)), _doubt(layout, timing, values)
    if len(options) > 1 and not chosen.in_utc and (options[-1].in_utc or _LOCAL.search(chosen.heading)):
        zone = "local"
        clock = replace(clock, notes=(*clock.notes, f"the local times in {chosen.heading!r} are read"))
    elif chosen.in_utc or (not _LOCAL.search(chosen.heading) and _says_utc(layout, chosen)):
        zone = "utc"
    if not zone and (other := _in_another_zone(options, step)):
        note = f"the times in {chosen.heading!r} are taken as local, though those in {other!r} differ"
        clock = replace(clock, notes=(*clock.notes, note))
    starts = local // step * step
    if step < DAY and (chosen.ends or _stamps_ends(options, clock, step)):
        starts = np.ceil(local / step) * step - step
    return Times(clock, starts, zone, doubt)


def _in_another_zone(options: list[_Stamps], step: int) -> str | None:
    """The heading of other times that are hours away from the first, and so are not the ends of its steps."""
    firsts = [seconds_in(found["time"]) if (found := STAMP.fullmatch(o.texts[0])) else 0 for o in options]
    apart = ((option, (first - firsts[0]) % DAY) for option, first in zip(options, firsts, strict=True))
    return next((option.heading for option, gap in apart if step < gap < DAY - step), None)


def _stamps_ends(options: list[_Stamps], clock: Clock, step: int) -> bool:
    """Whether the stamps run from one step past midnight, as those of the ends of steps do."""
    first = 0 if clock.order is None else clock.order[0]
    times = (STAMP.fullmatch(option.texts[first]) for option in options if not option.ends)
    seconds = [seconds_in(found["time"]) for found in times if found]
    return not _START.search(column_key(options[0].heading)) and set(seconds) == {step}


def _says_utc(layout: Layout, chosen: _Stamps) -> bool:
    if (found := STAMP.fullmatch(chosen.texts[0])) and found["zone"]:
        return False
    if re.fullmatch(r"\d{8}:\d{4}", chosen.texts[0]):  # PVGIS
        return True
    names, _, facts = (line.split(",") for line in layout.preamble.lower().partition("\n"))
    stated = dict(zip(names, facts, strict=False))
    if "local time zone" in stated:  # NSRDB
        return stated.get("time zone") == "0" and stated["local time zone"] != "0"
    text = " ".join([layout.preamble, *map(layout.heading, layout.stamps), *layout.body[0][1]])
    return bool(_UTC.search(text)) and not re.search(r"(?i)local(?!_time)", text)


def _counted_clock(layout: Layout, timing: Timing) -> Clock:
    """From a column that counts hours, minutes or seconds, or numbers the steps."""
    places = (_place(layout, timing, part) for part in ("hour", "counter", "minute"))
    at = next((at for at in places if at is not None), None)
    if at is None or len(layout.body) < 2:
        return Clock()
    values, part = _numbers(layout, at), timing[at]
    read_counter(values, layout.column(at), layout.rows, layout.file, layout.heading(at))
    step, count = float(np.median(np.diff(values))), len(np.unique(values))
    unit = SECONDS_IN.get(column_key(layout.heading(at)).split("_")[-1]) or {"hour": HOUR, "minute": 60}.get(
        part
    )
    if count < len(values) and count in STEPS_IN_A_DAY and part != "minute":
        seconds = DAY / count
    else:
        seconds = abs(step) * (unit or 0)
    seconds = round(seconds / 60) * 60 if seconds > 50 else round(seconds)
    order = np.arange(len(values))[::-1] if step < 0 else None
    return Clock(seconds / HOUR or None, backwards=step < 0, order=order)


def _doubt(layout: Layout, timing: Timing, values: list[int]) -> Fault | None:
    """The first column that looks like times, in a table whose step is not known."""
    for at in layout.places:
        texts = layout.column(at)
        if at in layout.stamps or len(set(texts)) < 2 or timing.get(at) in ("year", "month", "day", "other"):
            continue
        if at in layout.numbers:
            steps = np.diff(_numbers(layout, at))
            even = len(steps) > 2 and steps[0] and np.allclose(steps, steps[0], rtol=0.05)
            looks = abs(np.median(steps)) != 1 and (at in timing or (even and at in values[:-1]))
        else:
            timely = part_of(layout.heading(at)) in ("hour", "minute", "counter") or 2 * len(
                set(texts)
            ) > len(texts)
            looks = at not in values and all(
                _LIKE_A_TIME.search(text) or (timely and re.search(r"\d", text)) for text in texts[:20]
            )
        if looks:
            message = f"{texts[1]!r} looks like a time, but is not understood"
            return Fault(message, layout.file, layout.body[1][0], layout.heading(at))
    return None
