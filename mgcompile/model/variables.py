"""The lower level's variables, with their bounds and their costs (9)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.model.conditions import MILLI, Conditions
from mgcompile.model.layout import Axis, Block, Kind
from mgcompile.model.stencil import Stencil


@dataclass(frozen=True, eq=False)
class Variables:
    segments: tuple[Block, ...]  # kW; block k holds the k-th segment of the units that have one
    unit_q: Block  # kvar
    shed: Block  # a share of `Conditions.most_shed`, so that a solver's tolerance is relative to the limit
    shed_q: Block | None  # a share of the reactive load; only the paper's model has it
    flow_p: Block  # kW, from `from` to `to`
    flow_q: Block  # kvar
    voltage: Block  # thousandths of a per unit above 1
    angle: Block  # milliradians
    # None where the case has no such element.
    tap: Block | None  # thousandths of a per unit
    capacitor: Block | None  # kvar
    charge: Block | None  # kW that a battery takes
    level: Block | None  # kWh in a store at the end of the step


def elements(variable: Block) -> Ints:
    """The buses, lines or units that have this variable."""
    return variable.axes[-1].members


def declare_variables(model: Stencil, case: Case, given: Conditions) -> Variables:
    buses, lines, units = case.buses, case.lines, case.units
    bus, line = Axis.every("bus", len(buses)), Axis.every("line", len(lines))
    flow_range = -given.rating_kva, given.rating_kva
    may_idle = units.is_candidate | ~units.forming
    q_range = (
        np.where(may_idle, units.q_min_kvar.clip(max=0), units.q_min_kvar) * given.unit_live,
        np.where(may_idle, units.q_max_kvar.clip(min=0), units.q_max_kvar) * given.unit_live,
    )
    reactive = Axis.where("reactive_load", "bus", buses.q_kvar != 0)
    return Variables(
        segments=tuple(_segment(model, case, given, k) for k in range(units.segments_kw.shape[1])),
        unit_q=model.variable("unit_q", "(13)", Axis.every("unit", len(units)), *q_range, is_power=True),
        shed=_shed(model, case, given),
        shed_q=model.variable("shed_q", "(15)", reactive, 0.0, 1.0) if case.model == "paper" else None,
        flow_p=model.variable("flow_p", "(19)", line, *flow_range, is_power=True),
        flow_q=model.variable("flow_q", "(20)", line, *flow_range, is_power=True),
        voltage=model.variable("voltage", "(23)", bus, MILLI * (case.v_min - 1), MILLI * (case.v_max - 1)),
        angle=model.variable("angle", "(24)", bus, -MILLI * math.pi, MILLI * math.pi),
        tap=_tap(model, case, given),
        capacitor=_up_to(model, "capacitor", "voltage control", "bus", buses.capacitor_kvar),
        charge=_up_to(model, "charge", "storage", "unit", units.charge_kw * units.has_store, given.unit_live),
        level=_up_to(model, "level", "storage", "unit", units.energy_kwh),
    )


def _tap(model: Stencil, case: Case, given: Conditions) -> Block | None:
    axis = Axis.where("regulator", "line", case.lines.tap_range > 0)
    if not len(axis):
        return None
    most = MILLI * case.lines.tap_range[axis.members] * given.line_live[:, axis.members]
    return model.variable("tap", "voltage control", axis, -most, most)


def _up_to(
    model: Stencil, name: str, equation: str, kind: Kind, size: Floats, live: Bools | None = None
) -> Block | None:
    """From 0 to `size`, for the elements that have one."""
    if not size.any():
        return None
    axis = Axis.where(f"{kind}_with_{name}", kind, size > 0)
    upper = size[axis.members] * (1 if live is None else live[:, axis.members])
    return model.variable(name, equation, axis, 0.0, upper, is_power=True)


def _segment(model: Stencil, case: Case, given: Conditions, k: int) -> Block:
    size, price = case.units.segments_kw[:, k], case.units.prices[:, k]
    axis = Axis.where(f"unit_with_segment{k + 1}", "unit", size > 0)
    unit = axis.members
    upper = size[unit] * given.available[:, unit]
    cost = given.priced_hours * price[unit]
    return model.variable(f"unit_p{k + 1}", "(12)", axis, 0.0, upper, cost, is_power=True)


def _shed(model: Stencil, case: Case, given: Conditions) -> Block:
    buses = case.buses
    sheds = (buses.p_kw > 0) | ((buses.q_kvar != 0) & (case.model == "standard"))
    kw = (buses.p_kw * given.load * given.most_shed)[:, sheds]
    axis = Axis.where("shedding_bus", "bus", sheds)
    return model.variable("shed", "(14)", axis, 0.0, 1.0, given.priced_hours * buses.voll[sheds] * kw)
