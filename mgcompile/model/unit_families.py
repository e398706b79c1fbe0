"""The families of units that may not be built, that follow the grid, or that draw on a store."""

from __future__ import annotations

import numpy as np

from mgcompile.arrays import Bools, Floats
from mgcompile.case.model import Case, Units
from mgcompile.model.conditions import Conditions
from mgcompile.model.families import inflow, on_binaries, output_terms
from mgcompile.model.layout import Axis, Block
from mgcompile.model.stencil import Stencil, Term, U
from mgcompile.model.variables import Variables, elements


def candidate_units(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """A candidate's ranges are scaled by its binary. A follower's token does that for it."""
    units = case.units
    chosen = units.is_candidate & units.forming
    if chosen.any():
        _scale_ranges(model, case, given, var, "built", chosen, U, np.ones(len(units)))


def following_units(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """Live forming units send tokens over closed, live lines; a follower's ranges are scaled by its share."""
    units, follows = case.units, ~case.units.forming
    if given.followers_settled or not follows.any():
        return
    whole = whole_tokens(units)
    most = np.where(follows, whole, whole[follows].sum()) * given.unit_live
    width = whole[follows].sum() * given.line_live
    line = var.flow_p.axes[-1]
    token = model.variable("token", "following", var.unit_q.axes[-1], 0.0, most)
    flow = model.variable("token_flow", "following", line, -width, width)
    terms = [Term(token, np.where(follows, -1.0, 1.0), row=units.bus), *inflow(case, flow)]
    model.equal("token_balance", "following", var.voltage.axes[-1], terms, 0.0)
    for side, sign in ("up", 1.0), ("down", -1.0):
        model.at_most(f"token_flow_{side}", "following", line, [Term(flow, sign), Term(U, -width)], 0.0)
    if units.is_candidate.any():
        axis = Axis.where("candidate_unit", "unit", units.is_candidate)
        terms = [Term(token, 1.0, column=axis.members), on_binaries(case, axis, -most)]
        model.at_most("built_token", "following", axis, terms, 0.0)
    _scale_ranges(model, case, given, var, "following", follows, token, whole)


def stores(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """A step changes the level by its hours times (efficiency times what is taken, less what is given)."""
    if var.level is None:
        return
    units, axis = case.units, var.level.axes[-1]
    store = axis.members
    afresh = given.opens_window[:, None] & (units.is_tank[store] | (case.islanding is not None))
    terms = [
        Term(var.level, 1.0),
        Term(var.level, afresh - 1.0, state=given.step_before),
        *output_terms(var, axis, given.step_hours),
    ]
    if var.charge is not None:
        battery = elements(var.charge)
        model.extend("balance_p", [Term(var.charge, -1.0, row=units.bus[battery])])
        terms.append(
            Term(var.charge, -given.step_hours * units.efficiency[battery], store.searchsorted(battery))
        )
    model.equal("store", "storage", axis, terms, afresh * (units.reserve * units.energy_kwh)[store])


def whole_tokens(units: Units) -> Floats:
    """Each unit's widest range. Counting tokens in kW makes their multipliers prices, like the balances'."""
    ranges = units.p_max_kw, units.charge_kw, units.q_max_kvar, -units.q_min_kvar, np.ones(len(units))
    return np.max(ranges, axis=0)


def _scale_ranges(
    model: Stencil,
    case: Case,
    given: Conditions,
    var: Variables,
    name: str,
    chosen: Bools,
    scale: Block,
    whole: Floats,
) -> None:
    """The chosen units have their whole ranges where `scale` is `whole`, and none where it is 0."""
    units, live = case.units, given.unit_live
    axis = Axis.where(f"{name}_unit", "unit", chosen)

    def limit(suffix: str, own: Axis, terms: list[Term], most: Floats) -> None:
        per, unit = -most / whole, own.members
        scaled = on_binaries(case, own, per) if scale is U else Term(scale, per[:, unit], column=unit)
        model.at_most(f"{name}_{suffix}", name, own, [*terms, scaled], 0.0)

    limit("p", axis, output_terms(var, axis, 1.0), units.p_max_kw * given.available)
    limit("q_up", axis, [Term(var.unit_q, 1.0, column=axis.members)], units.q_max_kvar * live)
    limit("q_down", axis, [Term(var.unit_q, -1.0, column=axis.members)], -units.q_min_kvar * live)
    if var.charge is not None and (chosen & units.is_battery).any():
        axis = Axis.where(f"{name}_battery", "unit", chosen & units.is_battery)
        taken = Term(var.charge, 1.0, column=elements(var.charge).searchsorted(axis.members))
        limit("charge", axis, [taken], units.charge_kw * live)
