"""From the shapes that loads and units name to a case's profiles, all of one step and one length."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.cells import LARGEST
from mgcompile.case.diagnostics import some
from mgcompile.case.model import HOURS_PER_DAY, HOURS_PER_YEAR, Case, Profiles
from mgcompile.case.profiles import name_objection
from mgcompile.errors import InputError
from mgcompile.importers import defaults
from mgcompile.importers.feeder import FLAT, Feeder, Shape
from mgcompile.importers.loads import is_infeed, negative_part
from mgcompile.importers.resources import technology_in
from mgcompile.importers.time_steps import common_step

LONGEST_DAYS = HOURS_PER_YEAR / HOURS_PER_DAY + 1
DECIMALS = 6

Mix = tuple[tuple[str, float], ...]  # shapes, each with its weight


def with_profiles(case: Case, feeder: Feeder) -> Case:
    """Loads at a bus, and a unit smaller or larger than its shape's scale, get a profile of their own."""
    loads = [
        _mix(bus.shapes_kw | {FLAT: bus.load_kva.real - bus.shaped_kw}, bus.load_kva.real)
        for bus in feeder.buses.values()
    ]
    outputs = [_mix(unit.shapes_kw, sum(unit.segments_kw)) for unit in feeder.sources]
    named = [name for mix in loads + outputs for name, _ in mix if name != FLAT]
    supplied = [name for name, shape in feeder.shapes.items() if shape.supplied]
    shapes = {
        name: feeder.shapes.get(name) or _assumed(feeder, name) for name in dict.fromkeys(named + supplied)
    }
    if not shapes:
        feeder.assume("Loads keep the source's values all year: there is one period.")
        return case
    step, steps = _time_base(feeder, shapes)
    series = {name: _resampled(feeder, name, shape, step, steps) for name, shape in shapes.items()}
    series[FLAT] = np.ones(steps)
    series |= {negative_part(name): np.zeros(steps) for name in supplied if negative_part(name) in series}
    for unit in feeder.sources:
        if not is_infeed(unit) and any(n in shapes and shapes[n].lowest for n in unit.shapes_kw):
            feeder.omit("negative values in the shapes of units (taken as 0)", unit.name)
    columns = {name: series[name] for name in supplied}
    labels: dict[tuple[Mix, float], str] = {}

    def label(mix: Mix, own_name: str, most: float) -> str:
        if not mix:
            return ""
        if (mix, most) not in labels:
            factors = np.sum([weight * series[name] for name, weight in mix], axis=0).clip(min=0)
            only, weight = mix[0]
            is_cut = len(mix) == 1 and weight * shapes[only].highest > most
            plain = len(mix) == 1 and weight == 1 and (not is_cut or only in supplied)
            if is_cut and not plain:  # at each point, since a mean would hide what an inverter cuts off
                cut = (weight * shapes[only].factors).clip(max=most)
                factors = _resampled(feeder, only, Shape(cut, shapes[only].step_hours), step, steps)
            name = mix[0][0] if plain else own_name
            name = f"shape.{name}" if name_objection(name) else name
            while not plain and (name in columns or name in series):
                name += "+"
            labels[mix, most], columns[name] = (
                name,
                factors if plain else factors.clip(max=most).round(DECIMALS),
            )
        return labels[mix, most]

    buses = [label(mix, f"bus.{name}", math.inf) for mix, name in zip(loads, case.buses.names, strict=True)]
    units = [label(mix, f"unit.{name}", 1) for mix, name in zip(outputs, case.units.names, strict=True)]
    flat = sum(kw > 0 and not name for kw, name in zip(case.buses.p_kw, buses, strict=True))
    feeder.assume(
        f"The profiles ({len(columns):,}) have {steps:,} steps of {step:g} h, which stand for the year."
        + f" Buses with no shape ({flat:,}) keep their load at every step." * bool(flat)
    )
    return replace(
        case,
        periods=(),
        profiles=Profiles(tuple(columns), np.column_stack(list(columns.values())), step),
        buses=replace(case.buses, profile=np.array(buses, dtype=object)),
        units=replace(case.units, profile=np.array(units, dtype=object)),
    )


def _mix(shapes_kw: Mapping[str, float], whole_kw: float) -> Mix:
    """Empty for what is flat."""
    if not whole_kw > 0 or not shapes_kw.keys() - {FLAT}:
        return ()
    weights = ((name, round(kw / whole_kw, 9)) for name, kw in sorted(shapes_kw.items()))
    return tuple((name, weight) for name, weight in weights if weight or name != FLAT)


def _assumed(feeder: Feeder, name: str) -> Shape:
    """One day, the same all year. The wind blows when the sun shines, so neither covers for the other."""
    turn = 2 * np.pi * (np.arange(HOURS_PER_DAY) + 0.5) / HOURS_PER_DAY
    if technology_in(name) == "solar":
        peak, day, night = defaults.SOLAR_PEAK, (-np.cos(turn)).clip(min=0), "0 from 18 to 6 h"
    else:
        peak, day, night = defaults.WIND_PEAK, (1 - np.cos(turn)) / 2, "calm at midnight"
    feeder.caution(f"The profile {name!r} is assumed: {night} and {peak:g} at noon, every day (--profiles).")
    return Shape((peak * day).round(DECIMALS), 1.0)


def _time_base(feeder: Feeder, shapes: Mapping[str, Shape]) -> tuple[float, int]:
    """The longest step that every shape's is a multiple of, and enough whole days for the longest shape."""
    step = common_step(shapes.values())
    if finer := [name for name, shape in shapes.items() if shape.step_hours < step * (1 - 1e-6)]:
        feeder.assume(f"Finer shapes are averaged over steps of {step:g} h: {some(finer, 3)}.")
    spans = {name: round(len(s.factors) * s.step_hours / HOURS_PER_DAY, 4) for name, s in shapes.items()}
    days = min(max(math.ceil(max(spans.values())), 1), LONGEST_DAYS)
    if shorter := [name for name, span in spans.items() if span < days]:
        feeder.assume(f"Shapes shorter than {days * HOURS_PER_DAY:,.0f} h repeat: {some(shorter, 3)}.")
    feeder.omit("what follows the first year of shapes", *(name for name in spans if spans[name] > days))
    return step, round(days * HOURS_PER_DAY / step)


def _resampled(feeder: Feeder, name: str, shape: Shape, step: float, steps: int) -> Floats:
    """Each step's mean, which keeps the shape's energy."""
    if not (np.abs(shape.factors) < LARGEST).all():
        raise InputError(f"the shape {name!r} holds a value that is not a finite number")
    if shape.has_reactive:
        feeder.omit("reactive multipliers of shapes (kvar follows kW)", name)
    factors = shape.factors.clip(min=0)
    if shape.step_hours == step:
        return np.resize(factors, steps)
    energy = np.r_[0, np.cumsum(factors)]
    rounds, within = np.divmod(np.arange(steps + 1) * step / shape.step_hours, len(factors))
    total = rounds * energy[-1] + np.interp(within, np.arange(len(energy)), energy)
    return (np.diff(total) * shape.step_hours / step).round(DECIMALS).clip(min=0)
