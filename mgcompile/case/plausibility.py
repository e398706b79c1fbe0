"""What is legal in a case but probably not meant, above all a value typed in the wrong unit.

Each test compares figures that a slip by 100 or 1,000 pulls far apart, with room for odd but real feeders.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mgcompile.case.model import HOURS_PER_YEAR, OCTAGON, Case

LEAP_DAY = 24.0  # hours


def doubts(case: Case) -> list[str]:
    found = list(_settings(case))
    if case.buses.p_kw.any():
        # The later tests measure against the load and the voltage, so they would repeat a slip in those.
        scale = list(_scale(case))
        found += scale or [*_reactive_power(case), *_ratings(case), *_impedances(case)]
        found += [*_prices(case), *_reliability(case)]
    return [*found, *_stores(case), *_investment(case)]


def _scale(case: Case) -> Iterator[str]:
    load, kv, units = case.buses.p_kw.sum(), case.base_kv, case.units
    capacity, der = units.p_max_kw.sum(), units.p_max_kw[units.is_der].sum()
    in_all = f"p_kw adds up to {load:,.6g} kW"
    if kv > 800 or (kv >= 100 and load < 20 * kv):
        yield f"base_kv is {kv:g} kV for {load:,.6g} kW; if that is in volts, write {kv / 1000:g}"
    elif load < 200 and 150 * load < (der or capacity) and (der or kv >= 1):
        yield f"{in_all}, beside {capacity:,.6g} kW of units; if the loads are in MW, head them p_mw"
    elif kv >= 1 and load < min(2.5 * kv, 100):
        yield f"{in_all}, very little for {kv:g} kV; are p_kw, segments_kw and rating_kva in MW and MVA?"
    elif 0 < 100 * capacity < load:
        yield f"{in_all}, and segments_kw to {capacity:,.6g}; are the loads in watts, or the units in MW?"
    elif load > 50_000 * kv:
        yield f"{in_all}, too much for a base_kv of {kv:g}; are the loads in watts?"
    elif 0 < 300 * der < load:
        yield f"the der units' segments_kw add up to {der:,.6g} kW, next to nothing here; are they in MW?"
    elif der > 300 * load:
        yield f"the der units' segments_kw add up to {der:,.6g} kW, and {in_all}; are the units in watts?"


def _reactive_power(case: Case) -> Iterator[str]:
    buses, units = case.buses, case.units
    reach = np.maximum(units.q_max_kvar, -units.q_min_kvar)
    sized = (reach > 0) & (units.p_max_kw > 0)
    ratios = {
        "q_kvar is {:.3g} times p_kw": np.abs(buses.q_kvar).sum() / buses.p_kw.sum(),
        "q_max_kvar is {:.3g} times segments_kw": (reach[sized] / units.p_max_kw[sized]).max(initial=0),
    }
    for text, ratio in ratios.items():
        if 0 < ratio < 0.003 or 100 < ratio < 2000:
            yield f"{text.format(ratio)}; is it in {'Mvar' if ratio < 1 else 'var'}, not kvar?"


def _ratings(case: Case) -> Iterator[str]:
    rating, loads = case.lines.rating_kva, case.buses.p_kw[case.buses.p_kw > 0]
    if not len(rating):
        return
    usual = f"rating_kva is typically {np.median(rating):,.6g}, beside {loads.sum():,.6g} kW of load"
    if np.median(rating) < np.median(loads) / 4 or rating.max() < min(loads.sum() / 50, 200):
        yield f"{usual}; if the ratings are in MVA, head them rating_mva"
    elif rating.min() > max(30 * loads.sum(), 20_000 * case.base_kv):
        yield f"{usual}; are the ratings in VA?"


def _impedances(case: Case) -> Iterator[str]:
    lines = case.lines
    ohms = np.hypot(lines.r_ohm, lines.x_ohm)
    if not ohms.any():
        return
    measured = (ohms > 0) & (lines.length_m > 0)
    per_km = 1000 * ohms[measured] / lines.length_m[measured]
    drops = ohms[ohms > 0] * case.buses.p_kw.sum() * case.drop_per_kw_ohm  # with all the load on one line
    typical = np.median(ohms[ohms > 0])
    slight = (drops.sum() < 5e-4 and ohms.max() < 0.05) or (drops.sum() < 0.01 and typical < 0.008)
    if len(per_km) and np.median(per_km) < 0.04:
        usual = f"{np.median(per_km):.2g} ohm a km"
        yield f"r_ohm and x_ohm are typically {usual}, below any conductor's; are they per unit?"
    elif not len(per_km) and slight:
        yield f"r_ohm and x_ohm are typically {typical:.2g} ohm, and drop no voltage; are they per unit?"
    elif np.quantile(drops, 0.25) > 2:
        yield f"r_ohm and x_ohm are too high for a base_kv of {case.base_kv:g}; are they in milliohms?"
    elif len(per_km) and np.quantile(per_km, 0.1) > 50:
        yield f"the lines typically have {np.median(per_km):,.0f} ohm a km; is length_m in km or miles?"


def _prices(case: Case) -> Iterator[str]:
    loaded = case.buses.p_kw > 0
    price, voll = case.units.prices.max(initial=0), case.buses.voll[loaded]
    # A voll of the user's own shows the currency's size: 30 yen a kWh is no slip.
    default_voll = (voll == 1 / case.buses.loep_max[loaded]).all()
    if price >= 5 and (default_voll or price > voll.min()):
        yield (
            f"prices reach {price:,.6g} a kWh, and shedding costs from {voll.min():,.6g} (voll); "
            "are the prices per MWh, or in cents? If not, give voll in the same currency"
        )


def _reliability(case: Case) -> Iterator[str]:
    limit, lines = case.buses.loep_max, case.lines
    if (loose := np.flatnonzero((limit > 0.5) & (limit < 1))).size:
        name, value = case.buses.names[loose[0]], limit[loose[0]]
        yield (
            f"loep_max lets bus {name!r} lose {value * 100:.6g}% of its energy; for a reliability of that "
            f"much write {1 - value:.6g}, and for a percentage write {value:g}%"
        )
    repair = lines.repair_hours[lines.failures_per_year > 0]
    if len(repair) and np.median(repair) >= 120:
        yield f"the lines' repair_hours are typically {np.median(repair):,.6g}; are they in minutes?"


def _stores(case: Case) -> Iterator[str]:
    units = case.units
    for unit in np.flatnonzero(units.has_store & (units.p_max_kw > 0)).tolist():
        hours = units.energy_kwh[unit] / units.p_max_kw[unit]
        if hours < 0.02 or (hours > 500 and units.is_battery[unit]):
            slip = "MWh" if hours < 1 else "Wh"
            yield f"energy_kwh runs unit {units.names[unit]!r} for {hours:,.4g} hours; is it in {slip}?"
            return


def _investment(case: Case) -> Iterator[str]:
    if case.rules.min_microgrid_kw > case.buses.p_kw.sum():
        yield f"rules.min_microgrid_kw is above the {case.buses.p_kw.sum():,.6g} kW of all buses together"
    if case.costs.microgrid > case.budget:
        yield f"the budget of {case.budget:,.6g} does not pay for one controller (costs.microgrid)"
    offers = np.concatenate([case.lines.cost, case.units.cost])
    costs, budget = offers[offers > 0], case.budget
    cheapest = "candidate" if case.units.cost.any() else "line"
    if len(costs) and 0 < 50 * budget < costs.min():
        least = f"the cheapest {cheapest} {costs.min():,.6g}"
        yield f"the budget is {budget:,.6g}, and {least}; is it in thousands?"
    elif len(costs) and costs.max() < min(budget / 200, 500):
        yield f"no candidate's cost is above {costs.max():g}, in a budget of {budget:,.0f}; in thousands?"


def _settings(case: Case) -> Iterator[str]:
    spans = {"periods": [(period.hours, period.load) for period in case.periods]}
    if case.table is not None:
        spans["states"] = list(zip(case.table.hours, case.table.factors.min(axis=1), strict=True))
    if case.profiles and not HOURS_PER_YEAR - 1 <= case.profiles.hours <= HOURS_PER_YEAR + LEAP_DAY:
        yield (
            f"the profiles cover {case.profiles.hours:,.6g} hours, not a year's 8,760, and plans are checked "
            "on those alone; is profiles.step_hours right?"
        )
    for name, span in spans.items():
        hours, load = sum(hours for hours, _ in span), max((load for _, load in span), default=0)
        if span and not case.islanding and not HOURS_PER_YEAR - 1 <= hours <= HOURS_PER_YEAR + LEAP_DAY:
            yield f"the {name} add up to {hours:,.6g} hours, not a year's 8,760; costs are for those hours"
        if load > 3:
            yield f"one of the {name} has load {load:g}; it is a factor on p_kw, so 0.85 means 85%"
    for key, rate in (("growth", case.horizon.growth), ("discount", case.horizon.discount)):
        if abs(rate) > 0.3:
            yield f"horizon.{key} is {rate:.0%} a year; it is a fraction, so 0.03 means 3%"
        elif rate and case.horizon.years == 1:
            yield f"horizon.{key} has no effect while horizon.years is 1"
    if case.model == "standard" and case.xi != OCTAGON:
        yield 'xi has no effect unless model is "paper"'
    if not case.v_min <= 1 <= case.v_max:
        yield f"the voltage range {case.v_min:g} to {case.v_max:g} leaves out 1 per unit"
