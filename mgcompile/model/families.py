"""The lower level's constraint families. Each states one state's rows; the stencil repeats them."""

from __future__ import annotations

import math

import numpy as np

from mgcompile.arrays import Floats
from mgcompile.case.model import OCTAGON, Case
from mgcompile.model.conditions import MILLI, Conditions, power_of_two
from mgcompile.model.layout import Axis, Block
from mgcompile.model.stencil import Stencil, Term, U
from mgcompile.model.variables import Variables, elements


def real_power_balance(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """Generation + inflow + shed load = load."""
    load = case.buses.p_kw * given.load
    terms = [Term(segment, 1.0, row=case.units.bus[elements(segment)]) for segment in var.segments]
    terms += [*inflow(case, var.flow_p), _at_own_bus(var.shed, load * given.most_shed)]
    model.equal("balance_p", "(10)", var.voltage.axes[-1], terms, load)


def reactive_power_balance(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """The same in kvar. Q is shed with P or, in the paper's model, apart from it."""
    load = case.buses.q_kvar * given.load
    shed = _at_own_bus(var.shed_q, load) if var.shed_q else _at_own_bus(var.shed, load * given.most_shed)
    terms = [Term(var.unit_q, 1.0, row=case.units.bus), *inflow(case, var.flow_q), shed]
    model.equal("balance_q", "(11)", var.voltage.axes[-1], terms, load)


def minimum_output(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """A live unit's segments add up to at least `p_min_kw`."""
    axis = Axis.where("unit_with_minimum", "unit", case.units.p_min_kw > 0)
    least, optional = case.units.p_min_kw * given.unit_live, case.units.is_candidate
    terms = output_terms(var, axis, -1.0) if len(axis) else []
    if optional[axis.members].any():
        terms.append(on_binaries(case, axis, least))
    model.at_most("minimum_p", "(12)", axis, terms, -(least * ~optional)[:, axis.members])


def voltage_drop(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """V_i - V_j = r P + x Q on a closed, live line."""
    lines = case.lines
    _drop(model, case, given, var, var.voltage, (lines.r_ohm, lines.x_ohm), case.v_max - case.v_min)


def angle_drop(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """theta_i - theta_j = x P - r Q on a closed, live line."""
    _drop(model, case, given, var, var.angle, (case.lines.x_ohm, -case.lines.r_ohm), 2 * math.pi)


def voltage_control(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """A tap adds to the voltage at a line's `from` end. It may be 0, so an open line needs no wider M."""
    if var.tap is not None:
        model.extend("voltage", [Term(var.tap, 1.0, row=elements(var.tap))])
    if var.capacitor is not None:
        model.extend("balance_q", [Term(var.capacitor, 1.0, row=elements(var.capacitor))])


def line_limits(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """a P + b Q <= S u for each face of the polygon, so an open line carries nothing."""
    capacity = Term(U, -given.rating_kva)
    for number, (a, b) in enumerate(rating_faces(case), start=1):
        terms = [Term(flow, value) for flow, value in ((var.flow_p, a), (var.flow_q, b)) if value]
        model.at_most(f"rating{number}", "(22)", var.flow_p.axes[-1], [*terms, capacity], 0.0)


def energy_not_supplied(model: Stencil, case: Case, given: Conditions, var: Variables) -> None:
    """Over all states, a bus sheds at most its allowance."""
    axis = Axis.where("loaded_bus", "bus", case.buses.p_kw > 0)
    bus = axis.members
    used = Term(var.shed, MILLI * given.allowance_used[:, bus], column=elements(var.shed).searchsorted(bus))
    model.total_at_most("loep", "(14)", axis, [used], MILLI, power_of_two(given.allowance_kwh[bus] / MILLI))


def rating_faces(case: Case) -> list[tuple[float, float]]:
    """The (a, b) of the rows `rating1`, `rating2`, ..."""
    if case.model == "paper":
        sides = [(1.0, case.xi), (1.0, 0.0), (0.0, 1.0)]
    else:
        sides = [(1.0, OCTAGON), (1.0, -OCTAGON), (OCTAGON, 1.0), (OCTAGON, -1.0)]
    return [(sign * a, sign * b) for a, b in sides for sign in (1, -1)]


def output_terms(var: Variables, units: Axis, value: Floats | float) -> list[Term]:
    """`value` times each unit's kW, in rows that run over `units`."""
    terms = []
    for segment in var.segments:
        _, row, column = np.intersect1d(units.members, elements(segment), return_indices=True)
        terms.append(Term(segment, value, row, column))
    return terms


def on_binaries(case: Case, units: Axis, by_unit: Floats) -> Term:
    """A value by state and unit times each candidate's binary, in rows that run over `units`."""
    own, row, place = np.intersect1d(units.members, case.units.candidates, return_indices=True)
    return Term(U, by_unit[:, own], row, len(case.lines) + place)


def inflow(case: Case, flow: Block) -> list[Term]:
    return [Term(flow, -1.0, row=case.lines.from_bus), Term(flow, 1.0, row=case.lines.to_bus)]


def _at_own_bus(variable: Block, by_bus: Floats) -> Term:
    return Term(variable, by_bus[:, elements(variable)], row=elements(variable))


def _drop(
    model: Stencil,
    case: Case,
    given: Conditions,
    var: Variables,
    potential: Block,
    ohms: tuple[Floats, Floats],
    widest: float,
) -> None:
    per_ohm = MILLI * case.drop_per_kw_ohm
    terms = [
        Term(potential, 1.0, column=case.lines.from_bus),
        Term(potential, -1.0, column=case.lines.to_bus),
        Term(var.flow_p, -per_ohm * ohms[0]),
        Term(var.flow_q, -per_ohm * ohms[1]),
    ]
    line = var.flow_p.axes[-1]
    model.equal_if_closed(potential.name, "(19), (20)", line, terms, given.line_live, MILLI * widest)
