"""PyOptInterface: each row goes straight to the solver as lists of coefficients and column numbers.

That skips the cost of operator overloading.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np
import pyoptinterface as poi
from numpy.typing import ArrayLike

from benchmarks.peers.tables import OCTAGON_SIDES, Tables, members
from mgcompile.model.conditions import MILLI

Row = poi.ScalarAffineFunction


def write(t: Tables, path: str, writer: str) -> None:
    """PyOptInterface has no writer of its own: `writer` names the solver that holds the model."""
    model = import_module(f"pyoptinterface.{writer}").Model()
    model.set_model_attribute(poi.ModelAttribute.Silent, True)
    _lower_level(model, t, _upper_level(model, t))
    model.write(path)


def _columns(model: Any, lower: ArrayLike, upper: ArrayLike, *, integer: bool = False) -> Any:
    """The column numbers, as nested lists in the shape of the bounds."""
    low, high = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
    add, domain = model.add_variable, poi.VariableDomain.Integer if integer else poi.VariableDomain.Continuous
    numbers = [
        add(domain, a, b).index for a, b in zip(low.ravel().tolist(), high.ravel().tolist(), strict=True)
    ]
    return np.reshape(numbers, low.shape).tolist()


def _upper_level(model: Any, t: Tables) -> list[int]:
    add, most = model.add_linear_constraint, t.buses - 1.0
    u = _columns(model, t.must_close, t.may_close, integer=True)
    root = _columns(model, 0, np.ones(len(t.root_bus)), integer=True)
    label = _columns(model, 0, t.label_allowed, integer=True)
    tokens = _columns(model, -most, np.full(len(u), most))
    model.set_objective(Row([*t.line_price, *t.root_price], u + root))

    add(Row(t.line_cost.tolist(), u), poi.Leq, t.budget)
    into, out_of, roots = (members(bus, t.buses) for bus in (t.to_bus, t.from_bus, t.root_bus))
    for bus, own in enumerate(label):
        add(Row([1.0] * len(own), own), poi.Eq, 1.0)
        for pair in zip(own, root, strict=True):
            add(Row([1.0, -1.0], pair), poi.Leq, 0.0)
        for k in roots[bus]:
            add(Row([1.0, -1.0], [own[k], root[k]]), poi.Eq, 0.0)
        values = [1.0] * len(into[bus]) + [-1.0] * len(out_of[bus]) + [t.buses] * len(roots[bus])
        columns = [tokens[k] for k in into[bus] + out_of[bus]] + [root[k] for k in roots[bus]]
        add(Row(values, columns), poi.Geq, 1.0)
    for line, (i, j) in enumerate(zip(t.from_bus, t.to_bus, strict=True)):
        for sign in (1.0, -1.0):
            add(Row([sign, -most], [tokens[line], u[line]]), poi.Leq, 0.0)
            for pair in zip(label[i], label[j], strict=True):
                add(Row([sign, -sign, 1.0], [*pair, u[line]]), poi.Leq, 1.0)
    for line in t.pcc_lines:
        for pair in zip(label[t.from_bus[line]], label[t.to_bus[line]], strict=True):
            add(Row([1.0, 1.0, -1.0], [*pair, u[line]]), poi.Leq, 1.0)
    return u


def _lower_level(model: Any, t: Tables, u: list[int]) -> None:
    unit_p, unit_q = _columns(model, 0, t.segment_kw), _columns(model, t.q_min, t.q_max)
    shed = _columns(model, 0, np.ones_like(t.shed_p))
    flow_p, flow_q = _columns(model, -t.rating, t.rating), _columns(model, -t.rating, t.rating)
    _balance(model, t, unit_p, t.unit_bus[t.segment_unit], flow_p, shed, t.shed_p, t.load_p)
    _balance(model, t, unit_q, t.unit_bus, flow_q, shed, t.shed_q, t.load_q)

    add, at_most = model.add_linear_constraint, poi.Leq
    for unit in t.units_with_minimum:
        own = np.flatnonzero(t.segment_unit == unit).tolist()
        for segments, least in zip(unit_p, t.p_min[:, unit].tolist(), strict=True):
            add(Row([1.0] * len(own), [segments[k] for k in own]), poi.Geq, least)
    for potential in t.potentials:
        levels = _columns(model, potential.lower, np.full_like(t.load_p, potential.upper))
        widest = potential.upper - potential.lower
        fixed = [part.tolist() for part in (t.from_bus, t.to_bus, potential.per_kw, potential.per_kvar)]
        for level, *state in zip(levels, flow_p, flow_q, (widest * t.line_live).tolist(), strict=True):
            for closed, i, j, a, b, p, q, slack in zip(u, *fixed, *state, strict=True):
                columns = [level[i], level[j], p, q, closed]
                add(Row([1.0, -1.0, -a, -b, slack], columns), at_most, widest)
                add(Row([-1.0, 1.0, a, b, slack], columns), at_most, widest)
    for by_line in zip(flow_p, flow_q, (-t.rating).tolist(), strict=True):
        for closed, p, q, capacity in zip(u, *by_line, strict=True):
            columns = [p, q, closed]
            for a, b in OCTAGON_SIDES:
                add(Row([a, b, capacity], columns), at_most, 0.0)
    for k in np.flatnonzero(t.limited):
        add(Row(t.shed_allowance[:, k].tolist(), [state[k] for state in shed]), at_most, MILLI)


def _balance(
    model: Any, t: Tables, output: Any, output_bus: Any, flow: Any, shed: Any, sheddable: Any, load: Any
) -> None:
    add, equal = model.add_linear_constraint, poi.Eq
    sources, into, out_of, loads = (
        members(bus, t.buses) for bus in (output_bus, t.to_bus, t.from_bus, t.shed_bus)
    )
    for bus in range(t.buses):
        signs = [1.0] * (len(sources[bus]) + len(into[bus])) + [-1.0] * len(out_of[bus])
        lines, sizes = into[bus] + out_of[bus], sheddable[:, loads[bus]].tolist()
        for made, carried, lost, size, demand in zip(
            output, flow, shed, sizes, load[:, bus].tolist(), strict=True
        ):
            columns = (
                [made[k] for k in sources[bus]] + [carried[k] for k in lines] + [lost[k] for k in loads[bus]]
            )
            add(Row(signs + size, columns), equal, demand)
