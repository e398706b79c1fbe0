"""From a tidy feeder to a case: one voltage base, and a stated assumption for every gap."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.cells import LARGEST
from mgcompile.case.diagnostics import some
from mgcompile.case.model import HOURS_PER_YEAR, Buses, Case, Lines, Period, Units
from mgcompile.importers import defaults
from mgcompile.importers.choices import Choices, Outages
from mgcompile.importers.feeder import Branch, Feeder, Source
from mgcompile.importers.profiles import with_profiles

MEDIUM_KV = 1.0, 69.0
KV_IF_UNKNOWN = 10.0


def assemble(feeder: Feeder, choices: Choices, name: str) -> Case:
    base_kv = _base_kv(feeder, choices.base_kv)
    number = {bus: index for index, bus in enumerate(feeder.buses)}
    # Room for every load at once, with losses and years of growth.
    ample = round_up(2 * _peak_kva(feeder) or 1000)
    buses = _buses(feeder, choices.loep)
    lines = _lines(feeder, choices, number, base_kv, ample)
    units = _units(feeder, choices, number, ample)
    budget = lines.cost.sum() + units.cost.sum() if choices.budget is None else choices.budget
    if choices.budget is None and budget:
        feeder.assume(f"The budget is {budget:,.0f}, enough for every candidate (--budget).")
    v_min, v_max = choices.voltage or feeder.voltage or defaults.VOLTAGE
    periods = (Period(HOURS_PER_YEAR, 1.0),)
    case = Case(name, base_kv, float(budget), buses, lines, units, periods, float(v_min), float(v_max))
    return with_profiles(case, feeder)


def _peak_kva(feeder: Feeder) -> float:
    """With every load at the top of its shape."""
    total = 0.0
    for bus in feeder.buses.values():
        more_kw = feeder.peak_kw(bus.shapes_kw) - bus.shaped_kw
        total += abs(bus.load_kva) * (
            1 + more_kw / bus.load_kva.real if min(more_kw, bus.load_kva.real) > 0 else 1
        )
    return total


def round_up(value: float) -> float:
    """To two significant figures."""
    value = min(value, LARGEST)
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / step) * step:.2g}")


def _column(values: Iterable[float]) -> Floats:
    """Twelve figures, which hides the rounding errors of converting units."""
    return np.array([float(f"{value:.12g}") for value in values], dtype=float)


def _base_kv(feeder: Feeder, chosen: float | None) -> float:
    levels = Counter(float(f"{bus.kv:.4g}") for bus in feeder.buses.values() if bus.kv > 0)
    commonest = max(levels, key=lambda kv: (MEDIUM_KV[0] < kv < MEDIUM_KV[1], levels[kv]), default=None)
    base = float(chosen or commonest or KV_IF_UNKNOWN)
    if not levels:
        feeder.assume(
            f"The source gives no voltage, so {base:g} kV is used; no per-unit value depends on it."
        )
    elif others := [f"{kv:g}" for kv in sorted(levels) if kv != base]:
        feeder.assume(f"Impedances at {', '.join(others)} kV are referred to {base:g} kV (--base-kv).")
    return base


def _buses(feeder: Feeder, loep: float) -> Buses:
    buses = feeder.buses.values()
    p_kw, q_kvar = _column(bus.load_kva.real for bus in buses), _column(bus.load_kva.imag for bus in buses)
    x, y = _column(bus.x for bus in buses), _column(bus.y for bus in buses)
    feeder.assume(f"Every load may lose {loep:g} of its energy (--loep), valued at {1 / loep:,.6g} a kWh.")
    loaded = p_kw > 0
    capacitors = _column(bus.capacitor_kvar for bus in buses)
    return Buses(
        tuple(feeder.buses), p_kw, q_kvar, np.where(loaded, loep, 1.0), loaded / loep, x, y, capacitors
    )


def _lines(feeder: Feeder, choices: Choices, number: dict[str, int], base_kv: float, ample: float) -> Lines:
    branches = feeder.branches
    rating = _column(branch.rating_kva for branch in branches)
    if unrated := int(np.isnan(rating).sum()):
        rating[np.isnan(rating)] = given = choices.rating_kva or ample
        effect = "" if choices.rating_kva else ", twice the whole load"
        feeder.assume(f"Lines with no rating ({unrated:,}) have {given:,.10g} kVA{effect} (--rating-kva).")
    if unmeasured := [
        branch.name
        for branch in branches
        if branch.kind == "line" and math.isnan(branch.failures_per_year) and math.isnan(branch.length_m)
    ]:
        feeder.assume(f"A line of unknown length fails as often as one of 1 km: {some(unmeasured)}.")
    outages = [_branch_outages(feeder, choices, branch) for branch in branches]
    return Lines(
        names=tuple(branch.name for branch in branches),
        from_bus=np.array([number[branch.from_bus] for branch in branches], dtype=int),
        to_bus=np.array([number[branch.to_bus] for branch in branches], dtype=int),
        status=np.array([branch.status for branch in branches], dtype=int),
        r_ohm=_column(round(branch.impedance.real * base_kv**2, 12) for branch in branches),
        x_ohm=_column(round(branch.impedance.imag * base_kv**2, 12) for branch in branches),
        rating_kva=rating,
        length_m=_column(branch.length_m for branch in branches),
        cost=_column(branch.cost for branch in branches),
        switchable=np.array([branch.switchable for branch in branches], dtype=bool),
        failures_per_year=_column(rate for rate, _ in outages),
        repair_hours=_column(hours for _, hours in outages),
        tap_range=_column(branch.tap_range for branch in branches),
        event_out=_column(branch.event_out for branch in branches),
    )


def _branch_outages(feeder: Feeder, choices: Choices, branch: Branch) -> Outages:
    if branch.kind == "transformer":
        return _outages(feeder, branch, "transformer", choices.transformer_outages)
    if math.isnan(branch.failures_per_year) and branch.kind == "switch":
        feeder.assume("A switch or series device with no failure data never fails.")
        return 0.0, 0.0
    km = 1.0 if math.isnan(branch.length_m) else branch.length_m / 1000
    return _outages(feeder, branch, "line", choices.line_outages, km)


def _outages(
    feeder: Feeder, element: Branch | Source, kind: str, assumed: Outages, km: float | None = None
) -> Outages:
    rate, hours = element.failures_per_year, element.repair_hours
    if math.isnan(rate) or math.isnan(hours):
        noun, per = f"{kind} unit" if isinstance(element, Source) else kind, "" if km is None else " per km"
        feeder.assume(
            f"Unless its data say otherwise, a {noun} fails at a rate of {assumed[0]:g}{per} a year, and "
            f"takes {assumed[1]:g} h to repair (--{kind}-outages)."
        )
    rate = assumed[0] * (1 if km is None else km) if math.isnan(rate) else rate
    return rate, assumed[1] if math.isnan(hours) else hours


def _units(feeder: Feeder, choices: Choices, number: dict[str, int], ample: float) -> Units:
    sources = feeder.sources
    segments, prices = np.zeros((2, len(sources), max(len(source.segments_kw) for source in sources) or 1))
    figures = []
    for unit, source in enumerate(sources):
        kind = "der" if source.is_der else "grid"
        price = defaults.DER_PRICE if source.is_der else defaults.GRID_PRICE
        if not source.segments_kw:
            feeder.assume(f"A grid unit of unknown size has {ample:,.10g} kW, twice the whole load.")
        if not source.prices:
            feeder.assume(f"A {kind} unit with no price costs {price:g} a kWh.")
        sizes, offers = _column(source.segments_kw or [ample]), _column(source.prices or [price])
        segments[unit, : len(sizes)] = sizes
        prices[unit] = np.pad(offers, (0, prices.shape[1] - len(offers)), mode="edge")
        outages = _outages(
            feeder, source, kind, choices.der_outages if source.is_der else choices.grid_outages
        )
        figures.append(_column([source.p_min_kw, *_kvar(feeder, source, sizes.sum()), *outages]))
    bus = np.array([number[source.bus] for source in sources])
    is_der = np.array([source.is_der for source in sources])
    names = tuple(source.name for source in sources)
    return replace(
        Units(names, bus, is_der, segments, prices, *np.array(figures).T),
        forming=np.array([source.forms for source in sources]),
        energy_kwh=np.nan_to_num(_column(source.energy_kwh for source in sources)),
        charge_kw=np.nan_to_num(_column(source.charge_kw for source in sources)),
        efficiency=np.nan_to_num(_column(source.efficiency for source in sources), nan=1),
        reserve=_column(source.reserve for source in sources),
        event_out=_column(source.event_out for source in sources),
        is_candidate=np.array([source.is_candidate for source in sources]),
        cost=_column(source.cost for source in sources),
        site=np.array([source.site for source in sources], dtype=object),
    )


def _kvar(feeder: Feeder, source: Source, kw: float) -> tuple[float, float]:
    low, high = source.q_min_kvar, source.q_max_kvar
    share, kind = (defaults.DER_KVAR_PER_KW, "der") if source.is_der else (1.0, "grid")
    if not (math.isfinite(low) and math.isfinite(high)):
        feeder.assume(f"A {kind} unit with no reactive limit gives or takes up to {share:g} kvar per kW.")
    low = low if math.isfinite(low) else min(-share * kw, high if math.isfinite(high) else 0)
    return low, high if math.isfinite(high) else max(share * kw, low)
