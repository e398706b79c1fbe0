"""The values of a column: their units, their gaps, and a meter's running total."""

from __future__ import annotations

import math
import re
from collections import Counter

import numpy as np

from mgcompile.arrays import Floats, Ints
from mgcompile.case.cells import ANY, Ambiguous, Exact, Notation, keyword
from mgcompile.case.quantities import ENERGY, POWER
from mgcompile.case.series.layout import MEASURE, Layout, is_blank
from mgcompile.case.series.meaning import unit_in
from mgcompile.errors import InputError

STANDBY = 0.01  # of the peak: what an inverter may draw at night
SET_DECIMAL = '; set [files] decimal = "." or "," in case.toml'

_CUMULATIVE = re.compile(r"[ck]umul|running|lifetime|today|z(?:ä|ae)hlerstand|meterstand")
_READING = re.compile(rf"{_CUMULATIVE.pattern}|read|register|total|index|counter|lectura")


def cell_unit(layout: Layout, at: int) -> str:
    """The unit that most of a column's cells carry, if they carry one."""
    units = Counter(_split(text)[1] for text in layout.sample(at) if not is_blank(text))
    return units.most_common(1)[0][0] if units else ""


def described(layout: Layout, at: int) -> str:
    """A column's heading, with the unit in its cells."""
    unit = cell_unit(layout, at)
    return f"{layout.heading(at)} ({unit})" if unit else layout.heading(at)


def _split(text: str) -> tuple[str, str]:
    found = (
        None
        if isinstance(text, Exact) or (text[-1:].isdigit() and text[:1].isdigit())
        else MEASURE.fullmatch(text)
    )
    if not found or not (found["unit"] or found["money"]):
        return text, ""
    sign = "-" if (found["money"] or "").startswith("-") else ""
    return sign + found["number"].strip(), found["unit"] or found["money"].strip("- ")


def read_numbers(layout: Layout, at: int, decimal: str | None) -> tuple[Floats, dict[str, str]]:
    """NaN for each bad cell, and the reason by the cell's text."""
    texts = layout.column(at)
    parts = {text: _split(text) for text in set(texts)}
    numbers = (number for number, _ in parts.values())
    notation = Notation.shown_by(numbers, "." if layout.separator == "," else None, decimal)
    usual = cell_unit(layout, at) or unit_in(layout.heading(at))
    known, reasons = {}, {}
    for text, (number, unit) in parts.items():
        try:
            if is_blank(text):
                raise ValueError(f"has no value{f' ({text})' if text else ''}, which leaves a gap")
            known[text] = notation.number(number, unit="%") * _ratio(unit, usual, text)
            if objection := ANY.objection(known[text]):
                raise ValueError(f"{objection}, not {text}")
        except ValueError as error:
            known[text] = math.nan
            reasons[text] = f"{error}{SET_DECIMAL if isinstance(error, Ambiguous) else ''}"
    return np.array([known[text] for text in texts]), reasons


def _ratio(unit: str, usual: str, text: str) -> float:
    unit, usual = unit.lower(), usual.lower()
    if unit in ("", usual):
        return 1.0
    for factors in (POWER.factors, ENERGY.factors):
        if unit in factors and usual in factors:
            return float(factors[unit] / factors[usual])
    raise ValueError(f"{text!r} is in another unit than the rest of the column")


def read_values(layout: Layout, at: int, decimal: str | None, notes: list[str]) -> Floats:
    """In the order of the file. Raises `InputError` at the first that is missing or negative."""
    values, reasons = read_numbers(layout, at, decimal)
    _refuse_mixed_units(layout, at)
    lone = not layout.stamps and len(layout.numbers) == 1
    if (
        lone
        and len(values) > 24
        and values[-1] > 0
        and math.isclose(values[:-1].sum(), values[-1], rel_tol=1e-4)
    ):
        notes.append(f"row {layout.body[-1][0]} is the sum of the others, and is left out")
        values = values[:-1]
    if lone and not layout.headings and len(values) > 24 and values[0] > max(9999, 1000 * values[1:].max()):
        raise InputError(
            layout.fault("is far above all other values; if it is a heading, add a word to it", 0, at)
        )
    bad = np.flatnonzero(np.isnan(values) | (values < -STANDBY * np.nan_to_num(values).max())).tolist()
    if bad:
        text = layout.column(at)[bad[0]]
        message = reasons.get(text, f"{text} is negative, and a profile's factors are at least 0")
        when = f" (at {layout.column(layout.stamps[0])[bad[0]]})" if layout.stamps else ""
        more = f"; {len(bad) - 1:,} more rows have no usable value" if bad[1:] else ""
        raise InputError(layout.fault(message + when + more, bad[0], at))
    if below := int((values < 0).sum()):
        notes.append(f"{below:,} values just below 0 are taken as 0")
    return np.maximum(values, 0.0)


def _refuse_mixed_units(layout: Layout, at: int) -> None:
    known = POWER.factors.keys() | ENERGY.factors.keys()
    for place in layout.places:
        if place != at and keyword(layout.sample(place)[0]) in known:
            units = list(map(keyword, layout.column(place)))
            if step := next((k for k, unit in enumerate(units) if unit in known and unit != units[0]), None):
                message = f"the unit changes from {units[0]} to {units[step]}; give all values in one unit"
                raise InputError(layout.fault(message, step, place))


def is_running_total(layout: Layout, at: int, values: Floats, order: Ints, *, timed: bool) -> bool:
    """Whether `values`, oldest first, are a meter's readings. Raises `InputError` where those fall."""
    heading, steps = keyword(described(layout, at)), np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if len(rises) < 2 or unit_in(heading) in POWER.factors:
        return False
    # No load climbs for days on end, but a made-up series may, in equal steps.
    evident = timed and len(values) > 48 and 4 * len(rises) > len(steps) and not np.allclose(rises, rises[0])
    if not len(falls):
        return bool(evident or _READING.search(heading))
    if (evident and (100 if _READING.search(heading) else 500) * len(falls) < len(steps)) or (
        _CUMULATIVE.search(heading) and 5 * len(falls) < len(rises)
    ):
        message = (
            f"is a running total that falls here, from {values[falls[0]]:.10g} to "
            f"{values[falls[0] + 1]:.10g}; give the energy of each step instead"
        )
        raise InputError(layout.fault(message, order[falls[0] + 1], at))
    return False


def moves_one_way(values: Floats) -> bool:
    """Whether `values` may be a running total in either order, perhaps one that starts afresh each day."""
    steps = np.diff(values)
    moves = steps[(steps != 0) & (values[1:] >= values[:-1] / 10)]
    if len(set(np.sign(moves))) != 1:
        return False
    if np.allclose(moves, moves[0]):  # a made-up ramp, unless it goes on for days
        return len(values) > 48 and values.min() > 0 and len(moves) == np.count_nonzero(steps)
    return len(moves) > max(11, 0.9 * np.count_nonzero(steps))
