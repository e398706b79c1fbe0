"""Which column of a table is the series, and which rows, where several meters share the table."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.case.cells import keyword
from mgcompile.case.delimited import Row
from mgcompile.case.diagnostics import Findings, some
from mgcompile.case.headings import column_key
from mgcompile.case.series.layout import Layout, cell, is_blank
from mgcompile.case.series.meaning import IRRADIANCE, POWER, USUAL, may_be_power, nature, part_of, unit_in
from mgcompile.case.series.numbers import described, read_numbers
from mgcompile.case.series.times import has_time_of_day
from mgcompile.errors import Fault, InputError

_SPELLED = re.compile(r"\D{0,6}\d[\d.,' ]*\D{0,25}")
_TAG = re.compile(r"[^\W\d]+ ?\d")  # such as P1 or Tier 2
_CODE = re.compile(r"\d+(?:\.\d+\.\d+)?")  # the number of a meter, or an OBIS code such as 1.8.0
_WEEKDAY_OR_MONTH = re.compile(r"(?i)mon(?:day)?|tue(?:sday)?|jan(?:uary)?|feb(?:ruary)?")


class NoSuchColumn(InputError):
    """The file has no column of the heading that was asked for."""


class UnclearColumn(InputError):
    """Any of `headings` may be the series."""

    headings: Sequence[str] = ()


def unclear(headings: list[str], file: str, row: int | None) -> UnclearColumn:
    message = f"it is unclear which column to read; give --column with one of {_listed(headings)}"
    error = UnclearColumn(Fault(message, file, row))
    error.headings = headings
    return error


def _listed(headings: Iterable[str]) -> str:
    return some(map(repr, headings), 20)


def matches(column: str, headings: Mapping[int, str]) -> list[int]:
    """The places that `column` fits best: as a heading, as a place counted from 1, or as whole words."""
    key = column_key(column)
    return (
        [at for at, heading in headings.items() if heading == column.strip()][:1]
        or [at for at, heading in headings.items() if column_key(heading) == key]
        or [at for at in headings if str(at + 1) == key]
        or [at for at, heading in headings.items() if f"_{key}_" in f"_{column_key(heading)}_"]
    )


def named(column: str, headings: Mapping[int, str], file: str, offered: list[str]) -> int:
    fits = matches(column, headings)
    if len(fits) == 1:
        return fits[0]
    if fits:
        listed = _listed(headings[at] for at in fits)
        raise InputError(Fault(f"{column!r} fits several columns: {listed}", file))
    near = Findings().suggest(column, offered) or f"; it has {_listed(offered)}"
    raise NoSuchColumn(Fault(f"has no column {column!r}{near}", file))


def value_places(layout: Layout, timing: list[int]) -> list[int]:
    """The columns of numbers, and any whose numbers are spelled so strangely that they pass for text."""
    if layout.origins is not None:
        return layout.numbers
    places = (at for at in layout.places if at not in layout.stamps + timing)
    return [at for at in places if at in layout.numbers or _hides_numbers(layout, at)]


def _hides_numbers(layout: Layout, at: int) -> bool:
    texts = {text for text in layout.sample(at) if not is_blank(text)}
    numbers = [
        text for text in texts if _SPELLED.fullmatch(text) and (unit_in(text) or not _TAG.fullmatch(text))
    ]
    if 2 * len(numbers) < len(texts):
        return False
    if nature(layout.heading(at)) == POWER:
        return len(numbers) != 1
    measured = any(re.search(r"\d[.,]\d|^\d+ ", text) for text in numbers)
    return measured and len(numbers) > 2 and not part_of(layout.heading(at))


def likely_column(
    layout: Layout, places: list[int], order: Ints, decimal: str | None, notes: list[str]
) -> int:
    """Raises `InputError` unless one column stands out, and may be power, energy or a factor."""
    natures = {at: nature(described(layout, at)) for at in places}
    fits = (
        [at for at in places if USUAL.fullmatch(column_key(layout.heading(at)))]
        or [at for at in places if natures[at] in (POWER, "")]
        or [at for at in places if natures[at] == IRRADIANCE]
    )
    if not fits:
        heading = layout.heading(places[0])
        message = (
            f"looks like {natures[places[0]]}, and no column looks like power, energy or a factor; "
            f"to read one all the same, give --column with one of {_listed(map(layout.heading, places))}"
        )
        raise InputError(Fault(message, layout.file, layout.header_row, heading))
    at = fits[0] if len(fits) == 1 else _varying(layout, fits, order, decimal, natures)
    if natures[at] == IRRADIANCE:
        notes.append(f"{layout.heading(at)!r} is an irradiance, and is taken for the shape of the output")
    if len(places) > 1:
        notes.append(
            f"of {len(places)} columns of numbers, {layout.heading(at)!r} is read; --column picks another"
        )
    return at


def _varying(
    layout: Layout, places: list[int], order: Ints, decimal: str | None, natures: Mapping[int, str]
) -> int:
    columns = {at: read_numbers(layout, at, decimal)[0][order] for at in places}
    # Meter numbers, row numbers and running totals never fall, and a column of substitutes is mostly blank.
    full = [at for at in places if 2 * sum(map(is_blank, layout.sample(at))) < len(layout.sample(at))]
    varying = [at for at in full if not (np.diff(columns[at]) >= 0).all()]
    counting = [at for at in full if not np.ptp(columns[at]) or (np.diff(columns[at]) == 1).all()]
    fits = varying or [at for at in full if at not in counting] or full or places
    if all(natures[at] != POWER for at in fits):
        totals = [at for at in full if at not in fits and _totals_another(columns[at], columns[fits[0]])]
        fits = fits + [at for at in places if natures[at] == POWER or at in totals]
    shapes = [np.nan_to_num(columns[at]) / (np.nan_to_num(np.abs(columns[at])).max() or 1) for at in fits]
    if not all(np.allclose(shape, shapes[0], atol=1e-3) for shape in shapes):  # as kW is beside kWh
        raise unclear([layout.heading(at) for at in fits], layout.file, layout.header_row)
    return fits[0]


def _totals_another(rising: Floats, values: Floats) -> bool:
    """Whether a column that never falls is the running total of something other than `values`."""
    steps = np.diff(rising)
    if 4 * np.count_nonzero(steps) <= len(steps) or np.allclose(steps, np.median(steps), rtol=0.05):
        return False
    shares = (each / (each.sum() or 1) for each in (values[1:], values[:-1]))
    return all(np.abs(share - steps / (steps.sum() or 1)).sum() > 0.2 for share in shares)


def one_channel(layout: Layout, timing: list[int], column: str | None) -> tuple[Layout, str, str | None]:
    """The rows of one meter or channel, its name, and what is left of `column` to name a heading."""
    labels = _labels(layout, timing)
    if not labels:
        return layout, "", column
    channels: dict[str, list[Row]] = defaultdict(list)
    for row in layout.body:
        channels[" ".join(filter(None, (cell(row[1], at) for at in labels))) or "blank"].append(row)
    names = list(channels)
    fits, rest = _channels_named(names, column)
    rows = sorted((row for name in fits for row in channels[name]), key=lambda row: row[0])
    times = {tuple(cell(texts, at) for at in layout.stamps + timing) for _, texts in rows}
    # The registers for day and for night are one channel between them.
    if len(fits) != 1 and not (rest != column and len(times) > 0.99 * len(rows)):
        message = (
            f"has rows for {len(names):,} meters or channels; give --column with one of "
            f"{_listed(fits or names)}, and after it a heading if that is unclear too"
        )
        raise InputError(Fault(message, layout.file, channels[names[1]][0][0], layout.heading(labels[0])))
    chosen = " and ".join(fits)
    note = f"of the rows for {len(names):,} meters or channels, those of {chosen!r} are read"
    numbers = [at for at in layout.numbers if at not in labels]
    return replace(layout, body=rows, numbers=numbers, notes=[*layout.notes, note]), chosen, rest


def _channels_named(names: list[str], column: str | None) -> tuple[list[str], str | None]:
    """Those that have the first words of `column`, and its other words. Or else all that may be power."""
    words = (column or "").split()
    for count in range(len(words), 0, -1):
        given = " ".join(words[:count])
        key = column_key(given)
        fits = (
            [name for name in names if keyword(name) == keyword(given)]  # A+ and A- have one key
            or [name for name in names if column_key(name) == key]
            or [name for name in names if set(key.split("_")) <= set(column_key(name).split("_"))]
        )
        if fits:
            return fits, " ".join(words[count:]) or None
    return [name for name in names if may_be_power(name)], column


def _labels(layout: Layout, timing: list[int]) -> list[int]:
    """The columns that tell apart the rows of one time."""
    times = [tuple(cell(texts, at) for at in layout.stamps + timing) for _, texts in layout.body]
    repeats = Counter(times)
    if len(repeats) > 0.9 * len(times):
        return []
    labels: list[int] = []
    most, timed = max(repeats.values()), bool(timing) or has_time_of_day(layout)
    for at in layout.places:
        heading = layout.heading(at)
        if at in layout.stamps + timing or at == layout.origins or part_of(heading):
            continue
        texts = layout.column(at)
        counts, pairs = Counter(texts), len(set(zip(times, texts, strict=True)))
        if (
            not 1 < len(counts) <= (most if at in layout.numbers else 3 * most)
            or pairs < 1.1 * len(repeats)
            or any(map(_WEEKDAY_OR_MONTH.fullmatch, counts))
        ):
            continue
        if at in layout.numbers:
            others = [place for place in layout.numbers if place not in (*timing, *labels, at)]
            if not others or nature(heading) == POWER or not all(map(_CODE.fullmatch, counts)):
                continue
        # Where the times name only the day, a tariff or a flag also varies within them, but not evenly.
        if (timed and most <= len(counts)) or (
            len(set(counts.values())) == 1 and len(counts) < min(len(times) / 2, 23)
        ):
            labels.append(at)
    return labels
