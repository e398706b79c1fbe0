"""Pyomo: a concrete model of indexed rules over plain Python numbers, with the garbage collector paused."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.common.gc_manager import PauseGC

from benchmarks.peers.tables import OCTAGON_SIDES, Tables, members
from mgcompile.model.conditions import MILLI


def write(t: Tables, path: str, writer: str) -> None:
    """Pyomo has only its own writers."""
    with PauseGC():
        model = pyo.ConcreteModel()
        _upper_level(model, t)
        _lower_level(model, t)
        options = {"skip_objective_sense": True} if path.endswith(".mps") else {}
        model.write(path, io_options=options)


def _variables(lower: ArrayLike, upper: ArrayLike, domain: Any = pyo.Reals) -> Any:
    low, high = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
    return pyo.Var(*map(range, low.shape), domain=domain, bounds=lambda _, *k: (low.item(k), high.item(k)))


def _upper_level(m: Any, t: Tables) -> None:
    buses, lines, roots, most = range(t.buses), range(len(t.from_bus)), range(len(t.root_bus)), t.buses - 1
    start, end, signs = t.from_bus.tolist(), t.to_bus.tolist(), [1, -1]
    into, out_of, rooted = (members(bus, t.buses) for bus in (t.to_bus, t.from_bus, t.root_bus))
    m.u = _variables(t.must_close, t.may_close, pyo.Integers)
    m.root = _variables(0, np.ones(len(roots)), pyo.Integers)
    m.label = _variables(0, t.label_allowed, pyo.Integers)
    m.tokens = _variables(-most, np.full(len(lines), most))
    m.count = pyo.Objective(
        expr=sum(t.line_price.item(k) * m.u[k] for k in lines)
        + sum(t.root_price.item(k) * m.root[k] for k in roots)
    )

    def reached(m: Any, b: int) -> Any:
        inflow = sum(m.tokens[k] for k in into[b]) - sum(m.tokens[k] for k in out_of[b])
        return inflow + sum(t.buses * m.root[k] for k in rooted[b]) >= 1

    if t.line_cost.any():
        m.budget = pyo.Constraint(expr=sum(t.line_cost.item(k) * m.u[k] for k in lines) <= t.budget)
    m.one_label = pyo.Constraint(buses, rule=lambda m, b: sum(m.label[b, r] for r in roots) == 1)
    m.own_label = pyo.Constraint(roots, rule=lambda m, r: m.label[t.root_bus.item(r), r] == m.root[r])
    m.label_of_root = pyo.Constraint(buses, roots, rule=lambda m, b, r: m.label[b, r] <= m.root[r])
    m.same_label = pyo.Constraint(
        lines,
        roots,
        signs,
        rule=lambda m, k, r, s: s * m.label[start[k], r] - s * m.label[end[k], r] + m.u[k] <= 1,
    )
    m.reached = pyo.Constraint(buses, rule=reached)
    m.token_limit = pyo.Constraint(lines, signs, rule=lambda m, k, s: s * m.tokens[k] - most * m.u[k] <= 0)
    m.pcc = pyo.Constraint(
        t.pcc_lines.tolist(),
        roots,
        rule=lambda m, k, r: m.label[start[k], r] + m.label[end[k], r] - m.u[k] <= 1,
    )


def _lower_level(m: Any, t: Tables) -> None:
    states, lines, rating = range(t.states), range(len(t.from_bus)), t.rating.tolist()
    m.unit_p, m.unit_q = _variables(0, t.segment_kw), _variables(t.q_min, t.q_max)
    m.shed = _variables(0, np.ones_like(t.shed_p))
    m.flow_p, m.flow_q = _variables(-t.rating, t.rating), _variables(-t.rating, t.rating)
    m.balance_p = _balance(t, m.unit_p, t.unit_bus[t.segment_unit], m.flow_p, t.shed_p, t.load_p)
    m.balance_q = _balance(t, m.unit_q, t.unit_bus, m.flow_q, t.shed_q, t.load_q)
    segments = members(t.segment_unit, len(t.unit_bus))
    m.minimum = pyo.Constraint(
        states,
        t.units_with_minimum.tolist(),
        rule=lambda m, s, g: sum(m.unit_p[s, k] for k in segments[g]) >= t.p_min.item(s, g),
    )
    for potential in t.potentials:
        level = _variables(potential.lower, np.full_like(t.load_p, potential.upper))
        m.add_component(potential.name, level)
        m.add_component(f"{potential.name}_drop", _drop(t, level, potential))

    def within_rating(m: Any, s: int, k: int, side: int) -> Any:
        a, b = OCTAGON_SIDES[side]
        return None, a * m.flow_p[s, k] + b * m.flow_q[s, k] + -rating[s][k] * m.u[k], 0

    m.rating = pyo.Constraint(states, lines, range(len(OCTAGON_SIDES)), rule=within_rating)
    m.loep = pyo.Constraint(
        np.flatnonzero(t.limited).tolist(),
        rule=lambda m, k: sum(t.shed_allowance.item(s, k) * m.shed[s, k] for s in states) <= MILLI,
    )


def _balance(t: Tables, output: Any, output_bus: Any, flow: Any, sheddable: Any, load: Any) -> Any:
    sources, into, out_of, loads = (
        members(bus, t.buses) for bus in (output_bus, t.to_bus, t.from_bus, t.shed_bus)
    )

    def rule(m: Any, s: int, b: int) -> Any:
        terms = [output[s, k] for k in sources[b]] + [flow[s, k] for k in into[b]]
        terms += [-flow[s, k] for k in out_of[b]] + [sheddable.item(s, k) * m.shed[s, k] for k in loads[b]]
        return pyo.quicksum(terms), load.item(s, b)

    return pyo.Constraint(range(t.states), range(t.buses), rule=rule)


def _drop(t: Tables, level: Any, potential: Any) -> Any:
    widest = potential.upper - potential.lower
    fixed = list(
        zip(
            *(a.tolist() for a in (t.from_bus, t.to_bus, -potential.per_kw, -potential.per_kvar)), strict=True
        )
    )
    slack = (widest * t.line_live).tolist()

    def rule(m: Any, s: int, k: int, sign: int) -> Any:
        i, j, a, b = fixed[k]
        across = sign * level[s, i] + -sign * level[s, j]
        return (
            None,
            across + sign * a * m.flow_p[s, k] + sign * b * m.flow_q[s, k] + slack[s][k] * m.u[k],
            widest,
        )

    return pyo.Constraint(range(t.states), range(len(fixed)), [1, -1], rule=rule)
