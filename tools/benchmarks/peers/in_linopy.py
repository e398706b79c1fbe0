"""linopy: whole labelled arrays at a time, with no Python loop over states or elements."""

from __future__ import annotations

from functools import partial
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.peers.tables import OCTAGON_SIDES, Followers, Stores, Tables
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


def _output(unit_p: Any, t: Tables, units: Ints, dim: str) -> Any:
    return unit_p @ _over(1.0 * (t.segment_unit[:, None] == units), "segment", dim)


def _stores(model: linopy.Model, t: Tables, stores: Stores, unit_p: Any) -> Any:
    """Return what the batteries take, if there are any."""
    full = np.broadcast_to(stores.energy_kwh, stores.first_kwh.shape)
    level, charge = model.add_variables(0, _over(full, "state", "store"), name="level"), None
    drawn = _output(unit_p, t, stores.unit, "store")
    if len(stores.battery):
        charge = model.add_variables(0, _over(stores.charge_kw, "state", "battery"), name="charge")
        gain = np.eye(len(stores.unit))[stores.battery] * stores.efficiency[:, None]
        drawn = drawn - charge @ _over(gain, "battery", "store")
    before = _at(level, "state", stores.step_before, "step").rename(step="state")
    change = level - _over(stores.carried_over, "state", "store") * before
    model.add_constraints(
        change + _over(stores.step_hours, "state") * drawn == _over(stores.first_kwh, "state", "store")
    )
    return charge


def _followers(
    model: linopy.Model, t: Tables, followers: Followers, u: Any, unit_p: Any, unit_q: Any, charge: Any
) -> None:
    add, require, unit = model.add_variables, model.add_constraints, followers.unit
    width = _over(followers.line_tokens * t.line_live, "state", "line")
    token, flow = (
        add(0, _over(followers.most_tokens, "state", "unit"), name="token"),
        add(-width, width, name="token_flow"),
    )
    sent = _over(np.where(np.isin(np.arange(len(t.unit_bus)), unit), -1.0, 1.0), "unit") * token
    require(_by_bus(sent, t.unit_bus, "unit", t.buses) + _inflow(flow, t) == 0)
    for sign in (1, -1):
        require(sign * flow - width * u <= 0)
    own, kvar = _at(token, "unit", unit, "follower"), _at(unit_q, "unit", unit, "follower")
    require(_output(unit_p, t, unit, "follower") - _over(followers.p_max, "state", "follower") * own <= 0)
    require(kvar - _over(followers.q_max, "state", "follower") * own <= 0)
    require(_over(followers.q_min, "state", "follower") * own - kvar <= 0)
    if t.stores:
        both, battery, follower = np.intersect1d(t.stores.unit[t.stores.battery], unit, return_indices=True)
        if len(both):
            most = _over(followers.charge_kw[:, follower], "state", "both") * _at(token, "unit", both, "both")
            require(_at(charge, "battery", battery, "both") - most <= 0)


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
    charge = _stores(model, t, t.stores, unit_p) if t.stores else None
    if t.stores and charge is not None:
        made_p = made_p - by_bus(charge, t.unit_bus[t.stores.unit[t.stores.battery]], "battery")
    if t.followers:
        _followers(model, t, t.followers, u, unit_p, unit_q, charge)
    require(made_p + _inflow(flow_p, t) + by_bus(shed_p * shed, t.shed_bus, "load") == load_p)
    require(made_q + _inflow(flow_q, t) + by_bus(shed_q * shed, t.shed_bus, "load") == load_q)
    if len(t.units_with_minimum):
        output = _output(unit_p, t, t.units_with_minimum, "unit")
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
