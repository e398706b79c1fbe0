"""linopy: whole labelled arrays at a time, with no Python loop over states or elements."""

from __future__ import annotations

from functools import partial
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.peers.tables import OCTAGON_SIDES, Tables
from mgcompile.arrays import Ints
from mgcompile.model.conditions import MILLI


def write(t: Tables, path: str, writer: str) -> None:
    """`to_file` writes LP itself and MPS through HiGHS; handing the model to MOSEK is another way."""
    linopy.options["semantics"] = "v1"
    model = linopy.Model(sparse=True)
    _lower_level(model, t, _upper_level(model, t))
    if writer == "mosek":
        model.to_mosek(set_names=False).writedata(path)
    else:
        model.to_file(path, progress=False)


def _over(values: Any, *dims: str) -> xr.DataArray:
    shape = np.shape(values)
    return xr.DataArray(
        values, [pd.RangeIndex(size, name=dim) for size, dim in zip(shape, dims, strict=True)]
    )


def _at(variable: Any, dim: str, positions: Ints, new_dim: str) -> Any:
    """Gather along `dim`."""
    return (
        variable.isel({dim: _over(positions, new_dim)}, drop=True)
        .to_linexpr()
        .drop_vars(dim, errors="ignore")
    )


def _by_bus(expression: Any, bus: Ints, dim: str, buses: int) -> Any:
    """Scatter and sum, as a product with an incidence matrix, which a sparse model keeps sparse."""
    return expression @ _over(np.eye(buses)[bus], dim, "bus")


def _inflow(flow: Any, t: Tables) -> Any:
    return flow @ _over(np.eye(t.buses)[t.to_bus] - np.eye(t.buses)[t.from_bus], "line", "bus")


def _upper_level(model: linopy.Model, t: Tables) -> Any:
    add, require, most = model.add_variables, model.add_constraints, t.buses - 1.0
    u = add(_over(1.0 * t.must_close, "line"), _over(1.0 * t.may_close, "line"), name="u", integer=True)
    root = add(0, _over(np.ones(len(t.root_bus)), "root"), name="is_root", integer=True)
    label = add(0, _over(t.label_allowed, "bus", "root"), name="label", integer=True)
    tokens = add(-most, most, u.coords, name="tokens")
    model.add_objective((_over(t.line_price, "line") * u).sum() + (_over(t.root_price, "root") * root).sum())

    require((_over(t.line_cost, "line") * u).sum() <= t.budget)
    require(label.sum("root") == 1)
    require((label * _over(np.eye(t.buses)[:, t.root_bus], "bus", "root")).sum("bus") - root == 0)
    require(label - root <= 0)
    start, end = _at(label, "bus", t.from_bus, "line"), _at(label, "bus", t.to_bus, "line")
    for sign in (1, -1):
        require(sign * (start - end) + u <= 1)
        require(sign * tokens - most * u <= 0)
    require(_inflow(tokens, t) + _by_bus(t.buses * root, t.root_bus, "root", t.buses) >= 1)
    require((start + end - u).isel(line=t.pcc_lines) <= 1)
    return u


def _lower_level(model: linopy.Model, t: Tables, u: Any) -> None:
    add, require, by_bus = model.add_variables, model.add_constraints, partial(_by_bus, buses=t.buses)
    rating, live = _over(t.rating, "state", "line"), _over(t.line_live, "state", "line")
    load_p, load_q = _over(t.load_p, "state", "bus"), _over(t.load_q, "state", "bus")
    shed_p, shed_q = _over(t.shed_p, "state", "load"), _over(t.shed_q, "state", "load")
    unit_p = add(0, _over(t.segment_kw, "state", "segment"), name="unit_p")
    unit_q = add(_over(t.q_min, "state", "unit"), _over(t.q_max, "state", "unit"), name="unit_q")
    shed = add(0, 1, shed_p.coords, name="shed")
    flow_p, flow_q = add(-rating, rating, name="flow_p"), add(-rating, rating, name="flow_q")

    made_p, made_q = by_bus(unit_p, t.unit_bus[t.segment_unit], "segment"), by_bus(unit_q, t.unit_bus, "unit")
    require(made_p + _inflow(flow_p, t) + by_bus(shed_p * shed, t.shed_bus, "load") == load_p)
    require(made_q + _inflow(flow_q, t) + by_bus(shed_q * shed, t.shed_bus, "load") == load_q)
    if len(t.units_with_minimum):
        output = unit_p @ _over(1.0 * (t.segment_unit[:, None] == t.units_with_minimum), "segment", "unit")
        require(output >= _over(t.p_min[:, t.units_with_minimum], "state", "unit"))
    for potential in t.potentials:
        level = add(potential.lower, potential.upper, load_p.coords, name=potential.name)
        across = _at(level, "bus", t.from_bus, "line") - _at(level, "bus", t.to_bus, "line")
        error = across - _over(potential.per_kw, "line") * flow_p - _over(potential.per_kvar, "line") * flow_q
        widest = potential.upper - potential.lower
        closing = widest * live * u
        require(closing + error <= widest)
        require(closing - error <= widest)
    a, b = (_over(values, "side") for values in np.transpose(OCTAGON_SIDES))
    require(a * flow_p + b * flow_q - rating * u <= 0)
    used = (_over(t.shed_allowance, "state", "load") * shed).sum("state")
    require(used.isel(load=np.flatnonzero(t.limited)) <= MILLI)
