"""One column of a time series from a meter or a simulator, with the length of its steps."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case import cells
from mgcompile.case.cells import ANY, NO_VALUE, Ambiguous, Notation, Spoiled, keyword
from mgcompile.case.diagnostics import Findings, some
from mgcompile.case.headings import column_key
from mgcompile.case.series_layout import Layout, read_layout
from mgcompile.case.stamps import STAMP, Clock, read_clock, read_counter
from mgcompile.case.text import read_json
from mgcompile.errors import Fault, InputError

STANDBY = 0.01  # of the peak: what an inverter may draw at night

_CALENDAR = {
    "year": "year yr jahr annee année año anno jaar",
    "month": "month mo monat mois mes mese maand",
    "day": "day dy tag jour dia día giorno dag",
    "hour": "hour hr hours hour_ending hour_of_day he stunde heure hora ora uur",
    "minute": "minute minutes min minuto",
    "counter": "time timestamp time_stamp step timestep time_step index hour_of_year interval period t",
}
_PART = {heading: part for part, headings in _CALENDAR.items() for heading in headings.split()}
# What PVWatts, as a table or as JSON, and DOE's reference buildings call the series that a planner wants.
_USUAL = re.compile(r"ac_system_output(_k?w)*|outputs_ac|electricity_facility(?!.*monthly).*")


@dataclass(frozen=True)
class Series:
    column: str
    values: Floats  # in the source's unit, oldest first
    clock: Clock
    notes: list[str]


def read_series(
    path: Path, column: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Series:
    """`column` is a heading, a part of one, or a place counted from 1. Raises `InputError` at any gap."""
    layout = _json_layout(path, column) if path.suffix.lower() == ".json" else read_layout(path, encoding)
    parts = {_PART.get(column_key(layout.heading(at))): at for at in reversed(layout.numbers)}
    calendar = {part: at for part, at in parts.items() if part and len(layout.numbers) > 1}
    notes = list(layout.notes)
    places = [at for at in layout.numbers if at not in calendar.values()] or layout.numbers
    if column is None or path.suffix.lower() == ".json":
        at = _likely_column(layout, places, decimal, notes)
    else:
        headings = {at: layout.heading(at) for at in range(max(len(layout.headings), places[-1] + 1))}
        at = _named(column, headings, layout.file, [layout.heading(at) for at in places])
    clock = _clock(layout, {part: place for part, place in calendar.items() if place != at})
    values = _values(layout, at, decimal, notes)
    notes += [*clock.notes, *["the rows run from newest to oldest, and are reversed"] * clock.backwards]
    return Series(layout.heading(at), values[::-1] if clock.backwards else values, clock, notes)


def _json_layout(path: Path, column: str | None) -> Layout:
    lists = dict(_number_lists(read_json(path), ""))
    if not lists:
        raise InputError(Fault("holds no list of numbers", str(path)))
    names = list(lists)
    usual = [name for name in names if _USUAL.fullmatch(column_key(name))] or names
    if column is None and len(usual) > 1:
        raise _unclear(usual, str(path), None)
    name = usual[0] if column is None else names[_named(column, dict(enumerate(names)), str(path), names)]
    body = [(item, ["" if value is None else str(value)]) for item, value in enumerate(lists[name], 1)]
    return Layout(str(path), ",", None, [name], body, [0], [], [])


def _number_lists(content: object, key: str, depth: int = 0) -> Iterator[tuple[str, list[object]]]:
    if isinstance(content, dict) and depth < 10:
        for inner, item in content.items():
            yield from _number_lists(item, f"{key}.{inner}".lstrip("."), depth + 1)
    elif isinstance(content, list) and len(content) > 1 and {int, float} & set(map(type, content)):
        yield key or "list", content


def _named(column: str, headings: Mapping[int, str], file: str, offered: list[str]) -> int:
    key = column_key(column)
    for fits in (
        [at for at, heading in headings.items() if heading == column.strip()][:1],
        [at for at, heading in headings.items() if column_key(heading) == key],
        [at for at in headings if str(at + 1) == key],
        [at for at, heading in headings.items() if f"_{key}_" in f"_{column_key(heading)}_"],
    ):
        if len(fits) == 1:
            return fits[0]
        if fits:
            listed = some((repr(headings[at]) for at in fits), 20)
            raise InputError(Fault(f"{column!r} fits several columns: {listed}", file))
    near = Findings().suggest(column, offered) or f"; it has {some(map(repr, offered), 20)}"
    raise InputError(Fault(f"has no column {column!r}{near}", file))


def _unclear(headings: list[str], file: str, row: int | None) -> InputError:
    listed = some(map(repr, headings), 20)
    return InputError(
        Fault(f"it is unclear which column to read; give --column with one of {listed}", file, row)
    )


def _likely_column(layout: Layout, places: list[int], decimal: str | None, notes: list[str]) -> int:
    if len(places) == 1:
        return places[0]
    usual = [at for at in places if _USUAL.fullmatch(column_key(layout.heading(at)))]
    columns = {at: _numbers(layout, at, decimal)[0] for at in usual or places}
    # Meter numbers, row numbers and running totals never fall, and a column of substitutes is mostly blank.
    full = {at: values for at, values in columns.items() if 2 * np.isnan(values).sum() < len(values)}
    varying = [at for at, values in full.items() if (np.diff(values) < 0).any()]
    fits = varying or list(full or columns)
    shapes = [np.nan_to_num(columns[at]) / (np.nan_to_num(np.abs(columns[at])).max() or 1) for at in fits]
    if not all(np.allclose(shape, shapes[0], atol=1e-3) for shape in shapes):  # as kW is beside kWh
        raise _unclear([layout.heading(at) for at in fits], layout.file, layout.header_row)
    notes.append(
        f"of {len(places)} columns of numbers, {layout.heading(fits[0])!r} is read; --column picks another"
    )
    return fits[0]


def _numbers(layout: Layout, at: int, decimal: str | None) -> tuple[Floats, dict[str, str]]:
    """NaN for each bad cell, and the reason by the cell's text."""
    texts = layout.column(at)
    distinct = set(texts)
    notation = Notation.shown_by(distinct, "." if layout.separator == "," else None, decimal)
    known, reasons = {}, {}
    for text in distinct:
        try:
            if isinstance(text, Spoiled) or keyword(text) in NO_VALUE:
                raise ValueError(f"has no value{f' ({text})' * bool(text)}, which leaves a gap")
            known[text] = notation.number(text, unit="%")
            if objection := ANY.objection(known[text]):
                raise ValueError(f"{objection}, not {text}")
        except ValueError as error:
            fix = '; set [files] decimal = "." or "," in case.toml' * isinstance(error, Ambiguous)
            known[text], reasons[text] = math.nan, f"{error}{fix}"
    return np.array([known[text] for text in texts]), reasons


def _values(layout: Layout, at: int, decimal: str | None, notes: list[str]) -> Floats:
    values, reasons = _numbers(layout, at, decimal)
    timed = layout.stamps or len(layout.numbers) > 1
    if (
        not timed
        and len(values) > 24
        and values[-1] > 0
        and math.isclose(values[:-1].sum(), values[-1], rel_tol=1e-4)
    ):
        notes.append(f"row {layout.body[-1][0]} is the sum of the others, and is left out")
        values = values[:-1]
    bad = np.flatnonzero(np.isnan(values) | (values < -STANDBY * np.nan_to_num(values).max())).tolist()
    if bad:
        row, text = layout.body[bad[0]][0], layout.column(at)[bad[0]]
        message = reasons.get(text, f"{text} is negative, and a profile's factors are at least 0")
        when = f" (at {layout.column(layout.stamps[0])[bad[0]]})" if layout.stamps else ""
        more = f"; {len(bad) - 1:,} more rows have no usable value" * (len(bad) > 1)
        raise InputError(Fault(message + when + more, layout.file, row, layout.heading(at)))
    if below := int((values < 0).sum()):
        notes.append(f"{below:,} values just below 0 are taken as 0")
    if len(values) > 48 and values[0] > 0 and values[-1] > values[0] and (np.diff(values) >= 0).all():
        notes.append("the values never fall; if they are a meter's running total, give their differences")
    return np.maximum(values, 0.0)


def _clock(layout: Layout, calendar: Mapping[str, int]) -> Clock:
    """From a column of stamps, from a date beside a time, or from columns such as Month, Day and Hour."""
    parts = {part: list(map(cells.name, layout.column(at))) for part, at in calendar.items()}
    dates = times = None
    for at in layout.stamps:
        texts = layout.column(at)
        found = [match for text in (*texts[:3], texts[len(texts) // 2]) if (match := STAMP.fullmatch(text))]
        has_date, has_time = (any(match[part] for match in found) for part in ("date", "time"))
        # A workbook gives a plain date the time of midnight.
        if has_date and has_time and all(text.endswith(" 00:00:00") for text in texts):
            texts, has_time = [text.removesuffix(" 00:00:00") for text in texts], False
        if has_date and dates is None:
            dates, times = texts, [""] * len(texts) if has_time else times
        elif has_time and not has_date and times is None:
            times = texts
    if dates is None and {"month", "day"} <= parts.keys():
        years = parts.get("year")
        dates = [f"{month}/{day}" for month, day in zip(parts["month"], parts["day"], strict=True)]
        dates = [f"{year}/{day}" for year, day in zip(years, dates, strict=True)] if years else dates
    elif dates is None and "month" in parts and "hour" not in parts and times is None:
        raise InputError(Fault("has a row for each month; a profile needs the hourly results", layout.file))
    counted = times is None and dates is not None and "hour" in parts
    if counted:
        minutes = parts.get("minute", ["0"] * len(layout.body))
        times = [_time(hour, minute) for hour, minute in zip(parts["hour"], minutes, strict=True)]
    field = layout.heading([*layout.stamps, *calendar.values(), 0][0])
    if dates or times:
        texts = [" ".join(both).strip() for both in zip(*filter(None, (dates, times)), strict=True)]
        return read_clock(texts, layout.rows, layout.file, field, counted=counted)
    for part in ("hour", "counter"):
        if part in calendar and "minute" not in calendar:
            return _counted_clock(layout, calendar[part], hours=part == "hour")
    return Clock()


def _time(hour: str, minute: str) -> str:
    try:
        minutes = round(60 * float(hour.replace(",", ".")) + float(minute))
    except (ValueError, OverflowError):
        return f"{hour}:{minute}?"
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _counted_clock(layout: Layout, at: int, *, hours: bool) -> Clock:
    values, place = _numbers(layout, at, None)[0], (layout.rows, layout.file, layout.heading(at))
    seconds = values / (1000 if values[0] > 1e11 else 1)
    if ((seconds > 3e8) & (seconds < 1e10)).all():  # Unix time
        return read_clock(
            [f"{datetime.fromtimestamp(each, UTC):%Y-%m-%d %H:%M}Z" for each in seconds], *place
        )
    read_counter(values, layout.column(at), *place)
    step = float(np.median(np.diff(values))) if len(values) > 1 else 0.0
    return Clock(round(step * 60) / 60 if hours and step >= 1 / 60 else None, backwards=step < 0)
