"""The coefficients that every peer starts from, so that none pays for arithmetic in Python loops."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import OCTAGON, Case, Status
from mgcompile.model.conditions import MILLI, Conditions, conditions
from mgcompile.model.unit_families import whole_tokens
from mgcompile.model.upper import microgrid_price, roots, switching_range
from mgcompile.states.build import build_states

OCTAGON_SIDES = [
    (sign * a, sign * b)
    for a, b in [(1.0, OCTAGON), (1.0, -OCTAGON), (OCTAGON, 1.0), (OCTAGON, -1.0)]
    for sign in (1, -1)
]


@dataclass(frozen=True, eq=False)
class Potential:
    """Voltage or angle: across a closed line it drops by `per_kw * P + per_kvar * Q`."""

    name: str
    lower: float
    upper: float
    per_kw: Floats
    per_kvar: Floats


@dataclass(frozen=True, eq=False)
class Stores:
    """Arrays run over the stores, and over the batteries among them; those with two axes, by state first."""

    unit: Ints
    energy_kwh: Floats
    step_hours: Floats  # by state
    step_before: Ints  # by state
    carried_over: Floats  # 1 where the level follows from the step before
    first_kwh: Floats
    battery: Ints  # among the stores
    charge_kw: Floats
    efficiency: Floats


@dataclass(frozen=True, eq=False)
class Followers:
    """Ranges are state by follower, for each token."""

    unit: Ints
    most_tokens: Floats  # state by unit, forming ones included
    line_tokens: float
    p_max: Floats
    q_min: Floats
    q_max: Floats
    charge_kw: Floats


@dataclass(frozen=True, eq=False)
class Tables:
    """Arrays with two axes are state by element, except `label_allowed`, which is bus by root."""

    states: int
    buses: int
    from_bus: Ints
    to_bus: Ints
    # The upper level.
    must_close: Bools
    may_close: Bools
    line_cost: Floats
    line_price: Floats
    budget: float
    pcc_lines: Ints
    root_bus: Ints
    root_price: Floats
    label_allowed: Floats
    # The lower level.
    unit_bus: Ints
    segment_unit: Ints
    segment_kw: Floats
    units_with_minimum: Ints
    p_min: Floats
    q_min: Floats
    q_max: Floats
    load_p: Floats
    load_q: Floats
    shed_bus: Ints
    shed_p: Floats
    shed_q: Floats
    shed_allowance: Floats
    limited: Bools  # which of `shed_bus` have a limit on lost energy
    line_live: Floats
    rating: Floats
    potentials: tuple[Potential, Potential]
    stores: Stores | None
    followers: Followers | None


def tables(case: Case) -> Tables:
    if case.model != "standard" or case.features - {"storage"}:
        raise ValueError("the peers state the standard model only, without voltage control or investment")
    buses, lines, units = case.buses, case.lines, case.units
    states = build_states(case)
    given = conditions(case, states)
    must_close, may_close = switching_range(case)
    root, is_der = roots(case)
    label_allowed = np.ones((len(buses), len(root)))
    label_allowed[root.members] = np.tri(len(root))
    segment_unit, segment = np.nonzero(units.segments_kw)
    shed_bus = np.flatnonzero((buses.p_kw > 0) | (buses.q_kvar != 0))
    load_p, load_q = buses.p_kw * given.load, buses.q_kvar * given.load
    r, x = MILLI * case.drop_per_kw_ohm * lines.r_ohm, MILLI * case.drop_per_kw_ohm * lines.x_ohm
    return Tables(
        states=len(states),
        buses=len(buses),
        from_bus=lines.from_bus,
        to_bus=lines.to_bus,
        must_close=must_close,
        may_close=may_close,
        line_cost=lines.cost,
        line_price=lines.cost / microgrid_price(case),
        budget=case.budget,
        pcc_lines=np.flatnonzero((lines.status == Status.CLOSED) & lines.switchable),
        root_bus=root.members,
        root_price=np.where(is_der, -1.0, 0.0),
        label_allowed=label_allowed,
        unit_bus=units.bus,
        segment_unit=segment_unit,
        segment_kw=units.segments_kw[segment_unit, segment] * given.available[:, segment_unit],
        units_with_minimum=np.flatnonzero(units.p_min_kw),
        p_min=units.p_min_kw * given.unit_live,
        q_min=units.q_min_kvar * given.unit_live,
        q_max=units.q_max_kvar * given.unit_live,
        load_p=load_p,
        load_q=load_q,
        shed_bus=shed_bus,
        shed_p=(load_p * given.most_shed)[:, shed_bus],
        shed_q=(load_q * given.most_shed)[:, shed_bus],
        shed_allowance=MILLI * given.allowance_used[:, shed_bus],
        limited=buses.p_kw[shed_bus] > 0,
        line_live=given.line_live.astype(float),
        rating=lines.rating_kva * given.line_live,
        potentials=(
            Potential("voltage", MILLI * (case.v_min - 1), MILLI * (case.v_max - 1), r, x),
            Potential("angle", -MILLI * math.pi, MILLI * math.pi, x, -r),
        ),
        stores=_stores(case, given) if units.has_store.any() else None,
        followers=None if units.forming.all() else _followers(case, given),
    )


def _stores(case: Case, given: Conditions) -> Stores:
    units, store, battery = case.units, case.units.has_store, case.units.is_battery
    afresh = given.opens_window[:, None] & (units.is_tank[store] | (case.islanding is not None))
    return Stores(
        unit=np.flatnonzero(store),
        energy_kwh=units.energy_kwh[store],
        step_hours=given.step_hours[:, 0],
        step_before=given.step_before,
        carried_over=np.where(afresh, 0.0, 1.0),
        first_kwh=afresh * (units.reserve * units.energy_kwh)[store],
        battery=np.flatnonzero(battery[store]),
        charge_kw=(units.charge_kw * given.unit_live)[:, battery],
        efficiency=units.efficiency[battery],
    )


def _followers(case: Case, given: Conditions) -> Followers:
    units, follows, whole = case.units, ~case.units.forming, whole_tokens(case.units)
    live, total = given.unit_live, float(whole[follows].sum())
    ranges = (
        units.p_max_kw * given.available,
        units.q_min_kvar * live,
        units.q_max_kvar * live,
        units.charge_kw * live,
    )
    most = np.where(follows, whole, total) * live
    return Followers(np.flatnonzero(follows), most, total, *((own / whole)[:, follows] for own in ranges))


def members(owner: Ints, count: int) -> list[list[int]]:
    """For each of `count` owners, the positions that name it."""
    return [np.flatnonzero(owner == k).tolist() for k in range(count)]
