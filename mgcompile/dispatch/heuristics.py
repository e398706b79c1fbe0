"""Dispatches that need no solver. One that the network carries decides its state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mgcompile.arrays import Bools, Complexes, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch
from mgcompile.dispatch.power_flow import Network

TRACE = 1e-12  # keeps a weight positive


@dataclass(frozen=True, eq=False)
class DirectDispatch:
    """Unit outputs P + jQ by state. `balanced` ignores the lines' limits and `carried` does not."""

    output: Complexes
    balanced: Bools
    carried: Bools
    strained: Bools  # by line and face: near the rating in a state that is not carried


def try_serving(network: Network, batch: StateBatch, served: Complexes, *, cheapest: bool) -> DirectDispatch:
    """Serve the given loads: in merit order if `cheapest`, else by any rule that the network carries."""
    units = batch.island.units
    demand = batch.over_buses(served.real) + 1j * batch.over_buses(served.imag)
    balanced = _between(batch, demand.real, units.p_min_kw, units.p_max_kw, network.slack_kw)
    balanced &= _between(batch, demand.imag, units.q_min_kvar, units.q_max_kvar, network.slack_kw)
    output = np.zeros(batch.live.shape, dtype=complex)
    carried = np.zeros(len(batch), dtype=bool)
    strained = np.zeros((len(batch.island.lines), len(network.faces)), dtype=bool)
    for local in () if network.extensions.restrict else (False, True):
        rows = np.flatnonzero(balanced & ~carried)
        if not len(rows) or (local and len(units) < 2):
            break
        part = batch if len(rows) == len(batch) else batch.take(rows)
        wanted = demand.reshape(len(batch), -1)[rows, : part.width].ravel()
        weight = _nearest_load(batch.island) if local else units.p_max_kw + TRACE
        if cheapest:
            active = _merit_order(part, wanted.real)
        else:
            active = _in_proportion(part, wanted.real, units.p_min_kw, units.p_max_kw, weight)
        output[rows] = active + 1j * _in_proportion(
            part, wanted.imag, units.q_min_kvar, units.q_max_kvar, weight
        )
        injection = -served[rows]
        np.add.at(injection.T, units.bus, output[rows].T)
        carried[rows], near_rating = network.carries(part, injection)
        strained |= near_rating
    return DirectDispatch(output, balanced, carried, strained)


def deficits(batch: StateBatch) -> tuple[Floats, Floats]:
    """By component, the kW and the kvar of load that its live units cannot give."""
    units = batch.island.units
    return (
        np.maximum(batch.over_buses(batch.p_kw) - batch.over_units(units.p_max_kw), 0),
        np.maximum(batch.over_buses(batch.q_kvar) - batch.over_units(units.q_max_kvar), 0),
    )


def share_deficits(batch: StateBatch, weight: Floats, least: float = 0.0) -> Floats:
    """Shed shares, by the buses' weights, that cover each component's deficit and `least` of its load."""
    shares = np.zeros(batch.factor.shape)
    for load, deficit in zip((batch.p_kw, batch.q_kvar), deficits(batch), strict=True):
        if deficit.any() or least:
            load = np.maximum(load, 0)
            deficit = np.maximum(deficit, least * batch.over_buses(load))
            amount = _spread(batch, batch.bus_group, deficit, load * weight, load)
            shares = np.maximum(shares, np.divide(amount, load, out=np.zeros_like(load), where=load > 0))
    return shares


def by_segment(island: Case, p_kw: Floats) -> Floats:
    """Split outputs over the units' segments, whose prices never fall."""
    sizes = island.units.segments_kw
    return np.clip(p_kw[..., None] - (np.cumsum(sizes, axis=1) - sizes), 0, sizes)


def running_cost(island: Case, p_kw: Floats) -> Floats:
    """Per hour, by state."""
    return (by_segment(island, p_kw) * island.units.prices).sum(axis=(1, 2))


def _between(batch: StateBatch, demand: Floats, low: Floats, high: Floats, slack: float) -> Bools:
    fits = (demand >= batch.over_units(low) - slack) & (demand <= batch.over_units(high) + slack)
    return np.count_nonzero(~fits.reshape(len(batch), batch.width), axis=1) == 0


def _in_proportion(batch: StateBatch, demand: Floats, low: Floats, high: Floats, weight: Floats) -> Floats:
    rest = np.clip(0, low, high)
    missing = demand - batch.over_units(rest)
    sign = np.sign(missing)[batch.unit_group]
    room = batch.live * np.where(sign > 0, high - rest, rest - low)
    return batch.live * rest + sign * _spread(
        batch, batch.unit_group, np.abs(missing), (room > 0) * weight, room
    )


def _spread(batch: StateBatch, group: Ints, total: Floats, weight: Floats, cap: Floats) -> Floats:
    """Divide each component's total by weight; what passes a cap goes to the others."""
    full = np.zeros(cap.shape, dtype=bool)
    while True:
        open_weight = batch.total(group, weight * ~full)
        left = np.maximum(total - batch.total(group, cap * full), 0)
        level = np.divide(left, open_weight, out=np.zeros_like(left), where=open_weight > 0)
        amount = np.where(full, cap, level[group] * weight)
        if not (amount > cap).any():
            return amount
        full |= amount > cap


def _merit_order(batch: StateBatch, demand: Floats) -> Floats:
    units = batch.island.units
    spare = units.segments_kw - by_segment(batch.island, units.p_min_kw)
    output = batch.live * units.p_min_kw
    left = np.maximum(demand - batch.over_units(units.p_min_kw), 0)
    unit, segment = np.nonzero(spare > 0)
    for k in np.argsort(units.prices[unit, segment], kind="stable"):
        group = batch.unit_group[:, unit[k]]
        given = np.minimum(left[group], spare[unit[k], segment[k]]) * batch.live[:, unit[k]]
        left[group] -= given
        output[:, unit[k]] += given
    return output


def _nearest_load(island: Case) -> Floats:
    """The load that is electrically nearest to each unit. Serving that keeps flows short."""
    lines, size = island.lines, len(island.buses)
    length = np.hypot(lines.r_ohm, lines.x_ohm) + 1e-9
    graph = csr_array((length, (lines.from_bus, lines.to_bus)), shape=(size, size))
    sites = np.unique(island.units.bus)
    nearest = dijkstra(graph, directed=False, indices=sites, min_only=True, return_predecessors=True)[2]
    load = np.bincount(nearest, island.buses.p_kw, size)[island.units.bus]
    return load + 0.01 * load.mean() + TRACE
