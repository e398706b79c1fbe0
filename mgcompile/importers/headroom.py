"""Limits that admit the feeder as it runs today, so that an imported case starts out feasible."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, Complexes, Floats, Ints
from mgcompile.case.diagnostics import some
from mgcompile.case.model import OCTAGON, Case, Status
from mgcompile.importers.assembly import round_up
from mgcompile.importers.choices import Choices
from mgcompile.importers.feeder import Feeder
from mgcompile.importers.linear_flow import linear_flow
from mgcompile.importers.voltage_control import regulated_flow
from mgcompile.plan.topology import island_labels

LOWEST_VOLTAGE = 0.05


class _Flow(NamedTuple):
    line_kva: Floats  # by the octagon's measure
    spread: float  # of the voltages
    supply: Complexes  # by grid unit


def with_headroom(case: Case, feeder: Feeder, choices: Choices) -> Case:
    """Widen the limits that the feeder's normal state breaks, except those that the user set."""

    def strain(flow: _Flow) -> float:
        loading = (flow.line_kva / case.lines.rating_kva).max(initial=1)
        return max(loading, flow.spread / max(case.v_max - case.v_min, 1e-9))

    firm = _firm_units(case)
    orders = (False, True) if firm.any() else (False,)
    flows = [_normal_flow(case, firm, der_first, regulated=False) for der_first in orders]
    regulated = "voltage" in case.features
    if regulated and min(map(strain, flows)) > 1:
        flows = [_normal_flow(case, firm, der_first, regulated=True) for der_first in orders]
    line_kva, spread, supply = min(flows, key=strain)
    case = _with_ratings(case, feeder, choices, line_kva)
    if not choices.keep_ratings:
        case = _with_grid_capacity(case, feeder, supply)
    limits = f"{case.v_min:g} to {case.v_max:g}"
    if spread <= case.v_max - case.v_min:
        feeder.assume(f"Voltages stay within {limits} per unit (--voltage).")
        return case
    fact = f"The voltage along the feeder differs by {spread:.3f} per unit"
    fact += " with taps and capacitors at their best" * regulated
    if choices.voltage:
        feeder.caution(f"{fact}, more than {limits} allows: the case may be infeasible (--voltage).")
        return case
    v_min = max(math.floor(100 * (case.v_max - spread)) / 100, LOWEST_VOLTAGE)
    feeder.caution(f"{fact}, more than {limits} allows, so the minimum is lowered to {v_min:g} (--voltage).")
    return replace(case, v_min=v_min)


def _with_ratings(case: Case, feeder: Feeder, choices: Choices, needed: Floats) -> Case:
    rating = case.lines.rating_kva.copy()
    over = np.flatnonzero(needed > rating)
    over = over[np.argsort(rating[over] / needed[over], kind="stable")]
    kept, raised = [], []
    for line in over:
        name = f"{case.lines.names[line]} ({needed[line] / rating[line]:.0%})"
        if choices.keep_ratings or math.isnan(feeder.branches[line].rating_kva):
            kept.append(name)
        else:
            raised.append(name)
            rating[line] = round_up(needed[line])
    if kept:
        feeder.caution(f"These lines are overloaded today, so the case may be infeasible: {some(kept)}.")
    if raised:
        feeder.caution(
            "These lines are overloaded today, and are rated at what they carry (--keep-ratings): "
            f"{some(raised)}."
        )
    return replace(case, lines=replace(case.lines, rating_kva=rating))


def _with_grid_capacity(case: Case, feeder: Feeder, supply: Complexes) -> Case:
    units = case.units
    segments, q_min, q_max = units.segments_kw.copy(), units.q_min_kvar.copy(), units.q_max_kvar.copy()
    slack = 1e-6 * np.abs(supply)
    short = (supply.real > units.p_max_kw + slack) | (
        np.abs(supply.imag.clip(q_min, q_max) - supply.imag) > slack
    )
    raised = np.flatnonzero(short & _grid_units(case) & (supply != 0))
    for unit in raised:
        size = round_up(abs(supply[unit]))
        segments[unit, np.flatnonzero(segments[unit])[-1]] += max(size - units.p_max_kw[unit], 0)
        q_min[unit], q_max[unit] = min(q_min[unit], -size), max(q_max[unit], size)
    if len(raised):
        names = some(units.names[unit] for unit in raised)
        feeder.caution(f"These grid units are enlarged to what they supply today (--keep-ratings): {names}.")
    return replace(case, units=replace(units, segments_kw=segments, q_min_kvar=q_min, q_max_kvar=q_max))


def _grid_units(case: Case) -> Bools:
    return ~case.units.is_der & ~case.units.is_candidate


def _firm_units(case: Case) -> Bools:
    """The der units that exist, and can run at any hour."""
    units = case.units
    return units.is_der & ~units.is_candidate & ~units.has_store & (units.profile == "")


def _normal_flow(case: Case, firm: Bools, der_first: bool, *, regulated: bool) -> _Flow:
    units = case.units
    label = island_labels(case, case.lines.status == Status.CLOSED)
    grid_buses = units.bus[_grid_units(case)]
    load = (case.buses.p_kw + 1j * case.buses.q_kvar) * np.isin(label, label[grid_buses])
    if case.profiles:  # every bus at its own peak
        load *= np.r_[case.profiles.factors.max(axis=0), 1].clip(min=1)[
            case.profiles.columns(case.buses.profile)
        ]
    np.subtract.at(load, units.bus, _der_output(case, firm, label, load, der_first))
    flow = (regulated_flow if regulated else linear_flow)(case, grid_buses, load)
    sharing = np.bincount(grid_buses, minlength=len(case.buses)).clip(min=1)
    p, q = np.abs(flow.line_kva.real), np.abs(flow.line_kva.imag)
    line_kva = np.maximum(p + OCTAGON * q, OCTAGON * p + q)
    return _Flow(line_kva, float(np.ptp(flow.drop)), (flow.supply_kva / sharing)[units.bus])


def _der_output(case: Case, der: Bools, label: Ints, load: Complexes, der_first: bool) -> Complexes:
    """An island's der units share, by size, what its grid units cannot give; with `der_first`, all of it."""
    units, islands = case.units, label.max() + 1
    home, grid = label[units.bus], _grid_units(case) & (not der_first)

    def shares(demand: Floats, size: Floats) -> Floats:
        lacking = np.bincount(label, demand, islands) - np.bincount(home, size * grid, islands)
        return (
            size
            * der
            * np.clip(lacking / np.maximum(np.bincount(home, size * der, islands), 1e-9), 0, 1)[home]
        )

    return shares(load.real, units.p_max_kw) + 1j * shares(load.imag, units.q_max_kvar.clip(min=0))
