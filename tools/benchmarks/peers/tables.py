"""The coefficients that every peer starts from, so that none pays for arithmetic in Python loops."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import OCTAGON, Case, Status
from mgcompile.model.conditions import MILLI, conditions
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


def tables(case: Case) -> Tables:
    if case.model != "standard":
        raise ValueError("the peers state the standard model only")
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
        segment_kw=units.segments_kw[segment_unit, segment] * given.unit_live[:, segment_unit],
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
    )


def members(owner: Ints, count: int) -> list[list[int]]:
    """For each of `count` owners, the positions that name it."""
    return [np.flatnonzero(owner == k).tolist() for k in range(count)]
