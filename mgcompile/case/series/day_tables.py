"""Tables with a row for each day and a column for each hour, or the reverse, unfolded into steps."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from mgcompile.case.cells import keyword
from mgcompile.case.delimited import Row
from mgcompile.case.series.layout import MEASURE, Layout, cell, is_blank
from mgcompile.case.series.meaning import part_of
from mgcompile.case.series.spelling import plain_stamp
from mgcompile.case.series.times import STEPS_IN_A_DAY, day_texts, has_time_of_day, steps_in_day, timing_of
from mgcompile.case.stamps import DAY, STAMP, clock_text, may_go_forward, seconds_in
from mgcompile.errors import Fault, InputError

FEWEST_HOURS = 12  # columns headed by hours, for a table to be taken as one of days

_NUMBERED = re.compile(r"(\D*?)[ _]?(\d{1,4})(?: ?(?:[*abx]|dst|\(2\))|[._][12])?((?:[ _(\[h]\D*)?)")
_OF_TIME = re.compile(r"(?<![a-z])(?:he|hb|hh|hr?|hours?|hora|heure|stunde|int|interval|period)(?![a-z])")
_OF_A_DAY = re.compile(r"(?i)(?:d|day|tag|jour|d[ií]a)?[ _]?\d{1,3}")
_OF_THINGS = re.compile(r"meter|bus|node|house|home|customer|site|unit|feeder|building|zone|turbine|inverter")


@dataclass(frozen=True)
class _Day:
    """The columns of a day in order of time. Those in `extra` serve the night on which the clocks go back."""

    places: list[int]
    extra: set[int]

    @property
    def steps(self) -> int:
        return len(self.places) - len(self.extra)


def unfolded(layout: Layout) -> Layout:
    """Any other table is returned as it is."""
    if len(layout.numbers) < 2:
        return layout
    layout = _turned(layout)
    if has_time_of_day(layout):
        return layout
    if not layout.headings and layout.body[1:] and _counts(layout.body[0][1][-24:]):
        layout = replace(
            layout, header_row=layout.body[0][0], headings=layout.body[0][1], body=layout.body[1:]
        )
    timing = timing_of(layout)
    dates = day_texts(layout, timing)
    counts = [str(day) for day in range(1, len(layout.body) + 1)]
    numbered = any(part == "day" and layout.column(at) == counts for at, part in timing.items())
    days = _days(layout, by_day=dates is not None or numbered or len(layout.body) in (365, 366))
    if not days:
        return layout
    used = {at for day in days.values() for at in day.places}
    others = [at for at in layout.places if at not in used]
    if dates is None and any(part_of(layout.heading(at)) == "month" for at in others):
        raise InputError(
            Fault("has a row for each month; a profile needs every day", layout.file, layout.header_row)
        )
    labels = [at for at in others if at not in layout.stamps and not part_of(layout.heading(at))]
    body: list[Row] = []
    for name, day in days.items():
        for (row, texts), date in zip(layout.body, dates or [""] * len(layout.body), strict=True):
            kept = [cell(texts, at) for at in labels]
            for step, at in enumerate(_filled(day, texts, date)):
                time = clock_text(step * 1440 // day.steps)
                body.append(
                    (row, [f"{date} {time}".lstrip(), cell(texts, at), layout.heading(at), name, *kept])
                )
    first = next(iter(days.values()))
    ends = [layout.heading(at) for at in first.places if at not in first.extra]
    headings = [
        layout.heading(layout.stamps[0]) if layout.stamps else "day",
        f"{ends[0]} to {ends[-1]}" if len(days) == 1 else "value",
        "heading",
        "headings",
        *map(layout.heading, labels),
    ]
    notes = [*layout.notes, f"the table has {first.steps} steps for each day, which are read in turn"]
    return replace(layout, headings=headings, body=body, numbers=[1], stamps=[0], notes=notes, origins=2)


def _turned(layout: Layout) -> Layout:
    """A table with a column for each day, turned so that it has a row for each."""
    places = [at for at in layout.numbers if not layout.headings or _OF_A_DAY.fullmatch(layout.heading(at))]
    if len(places) in (365, 366) and len(layout.body) in STEPS_IN_A_DAY:
        days = [(layout.rows[0], layout.column(at)) for at in places]
        return replace(layout, headings=[], body=days, numbers=list(range(len(layout.body))), stamps=[])
    stamps = {at: plain_stamp(layout.heading(at)) for at in layout.numbers}
    dated = [at for at, stamp in stamps.items() if (found := STAMP.fullmatch(stamp)) and found["date"]]
    if len(dated) < 2 or dated[0] == 0 or not steps_in_day(len(layout.body)):
        return layout
    body = [(layout.header_row or 1, [stamps[at], *layout.column(at)]) for at in dated]
    numbers = list(range(1, len(layout.body) + 1))
    return replace(layout, headings=["date", *layout.column(0)], body=body, numbers=numbers, stamps=[0])


def _counts(texts: list[str]) -> bool:
    return len(texts) == 24 and texts[0].isdigit() and texts == [str(int(texts[0]) + k) for k in range(24)]


def _days(layout: Layout, *, by_day: bool) -> dict[str, _Day]:
    """Each set of columns that makes up a day, by the words that their headings share."""
    if not layout.headings:
        return {"": _Day(layout.numbers, set())} if by_day and len(layout.numbers) in STEPS_IN_A_DAY else {}
    families: dict[tuple[str, bool], dict[int, int]] = defaultdict(dict)
    for at, heading in enumerate(layout.headings):
        text = keyword(heading)
        clock = re.fullmatch(
            r"(\D*?)(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?\S{1,3} ?[\d:]{4,8}(?: ?[ap]m)?)?(\D*)", text
        )
        if clock:
            name = re.sub(r"^ ?(?:[*abx]|dst)$", "", clock[3])
            families[f"{clock[1]} {name}".strip(" _"), True][at] = seconds_in(clock[2])
        elif (numbered := _NUMBERED.fullmatch(text)) and not re.match(r" [ap]\.?m\b", numbered[3]):
            families[f"{numbered[1]} {numbered[3]}".strip(" _"), False][at] = int(numbered[2])
        elif (found := STAMP.fullmatch(plain_stamp(heading))) and found["time"] and not found["date"]:
            families["", True][at] = seconds_in(found["time"])
    days = {}
    for (name, timed), slots in families.items():
        hourly = timed or bool(_OF_TIME.search(name))
        if (
            len(slots.keys() & layout.numbers) < FEWEST_HOURS
            or _OF_THINGS.search(name)
            or not (hourly or by_day)
        ):
            continue
        if day := _day(slots, timed=timed):
            # The 25th hour may run past the last heading.
            beyond = list(range(len(layout.headings), max(len(texts) for _, texts in layout.body)))
            if beyond and not day.extra and day.places[-1] + 1 == beyond[0]:
                day = _Day(day.places + beyond, set(beyond))
            days[name] = day
        elif hourly:
            first, *_, last = map(layout.heading, slots)
            message = (
                f"has a row for each day, but the columns {first!r} to {last!r} are not the steps of one day"
            )
            raise InputError(Fault(message, layout.file, layout.header_row))
    return days or (_days_in_any_words(layout) if by_day else {})


def _days_in_any_words(layout: Layout) -> dict[str, _Day]:
    """Headings that differ only in their numbers, which rise from 0 or 1 through the steps of a day."""
    families: dict[str, dict[tuple[int, ...], int]] = defaultdict(dict)
    for at in layout.numbers:
        text = keyword(layout.heading(at))
        families[re.sub(r"\d+", "", text)][tuple(map(int, re.findall(r"\d{1,9}", text)))] = at
    return {
        name: _Day(list(slots.values()), set())
        for name, slots in families.items()
        if len(slots) in STEPS_IN_A_DAY
        and list(slots)[:-1] == sorted(list(slots)[:-1])  # the last may be midnight again
        and next(iter(slots)) < (2,)
        and not _OF_THINGS.search(name)
    }


def _day(slots: dict[int, int], *, timed: bool) -> _Day | None:
    places = list(slots)
    if slots[places[-1]] == 0:  # the end of the last step
        slots = slots | {places[-1]: DAY if timed else 2400}
    firsts = {slot: at for at, slot in reversed(slots.items())}
    order, steps = sorted(firsts), steps_in_day(len(firsts))
    if not steps or len(order) < steps:
        return None
    if timed and order != list(dict.fromkeys(slots.values())):
        return None
    if not timed and order[-1] - order[0] != len(order) - 1 and not 2300 <= order[-1] <= 2400:
        return None
    again = [at for at in places if firsts[slots[at]] != at]
    if len(again) + len(order) - steps not in (0, steps // 24):
        return None
    after = max((slots[at] for at in again), default=0)
    places.sort(key=lambda at: (after, 1) if at in again else (slots[at], 0))
    return _Day(places, {*again, *(firsts[slot] for slot in order[steps:])})


def _is_nothing(text: str) -> bool:
    return is_blank(text) or (bool(MEASURE.fullmatch(text)) and not re.search("[1-9]", text))


def _filled(day: _Day, texts: list[str], date: str) -> list[int]:
    """The places of a day's values, which are an hour more or fewer when the clocks change."""
    if not all(_is_nothing(cell(texts, at)) for at in day.extra):
        return day.places
    places, hour = [at for at in day.places if at not in day.extra], day.steps // 24
    if date and may_go_forward(date):
        # A table that writes 0 for the 25th hour of a day does so for the hour that is skipped.
        zeros = day.extra and not any(is_blank(cell(texts, at)) for at in day.extra)
        for lacks in (is_blank, _is_nothing) if zeros else (is_blank,):
            for start in (2 * hour, hour, 3 * hour, 2 * hour - 1, hour - 1, 23 * hour):
                if all(lacks(cell(texts, at)) for at in places[start : start + hour]):
                    return places[:start] + places[start + hour :]
    return places
