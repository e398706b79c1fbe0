"""Dispatches that need no solver. One that the network carries settles its state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mgcompile.arrays import Bools, Complexes, Floats, Ints
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch
from mgcompile.dispatch.power_flow import Network

KW_SLACK = 1e-7


@dataclass(frozen=True, eq=False)
class Trial:
    """Unit outputs P + jQ by state. `balanced` ignores the lines' limits and `carried` does not."""

    output: Complexes
    balanced: Bools
    carried: Bools
    strained: Bools  # by line and face: near the rating in a state that is not carried


def try_serving(network: Network, frame: StateBatch, served: Complexes, *, cheapest: bool) -> Trial:
    """Serve the given loads: in merit order if `cheapest`, else by any rule that the network carries."""
    units = frame.island.units
    demand = frame.over_buses(served.real) + 1j * frame.over_buses(served.imag)
    balanced = _between(frame, demand.real, units.p_min_kw, units.p_max_kw)
    balanced &= _between(frame, demand.imag, units.q_min_kvar, units.q_max_kvar)
    output = np.zeros(frame.live.shape, dtype=complex)
    carried = np.zeros(len(frame), dtype=bool)
    strained = np.zeros((len(frame.island.lines), len(network.faces)), dtype=bool)
    for local in (False, True):
        rows = np.flatnonzero(balanced & ~carried)
        if not len(rows) or (local and len(units) < 2):
            break
        part = frame if len(rows) == len(frame) else frame.take(rows)
        wanted = demand.reshape(len(frame), -1)[rows, : part.width].ravel()
        weight = _nearest_load(frame.island) if local else units.p_max_kw + KW_SLACK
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
    return Trial(output, balanced, carried, strained)


def deficits(frame: StateBatch) -> tuple[Floats, Floats]:
    """By component, the kW and the kvar of load that its live units cannot give."""
    units = frame.island.units
    return (
        np.maximum(frame.over_buses(frame.p_kw) - frame.over_units(units.p_max_kw), 0),
        np.maximum(frame.over_buses(frame.q_kvar) - frame.over_units(units.q_max_kvar), 0),
    )


def share_deficits(frame: StateBatch, weight: Floats, least: float = 0.0) -> Floats:
    """Shed shares, by the buses' weights, that cover each component's deficit and `least` of its load."""
    shares = np.zeros(frame.factor.shape)
    for load, deficit in zip((frame.p_kw, frame.q_kvar), deficits(frame), strict=True):
        if deficit.any() or least:
            load = np.maximum(load, 0)
            deficit = np.maximum(deficit, least * frame.over_buses(load))
            amount = _spread(frame, frame.bus_group, deficit, load * weight, load)
            shares = np.maximum(shares, np.divide(amount, load, out=np.zeros_like(load), where=load > 0))
    return shares


def by_segment(island: Case, p_kw: Floats) -> Floats:
    """Split outputs over the units' segments, whose prices never fall."""
    sizes = island.units.segments_kw
    return np.clip(p_kw[..., None] - (np.cumsum(sizes, axis=1) - sizes), 0, sizes)


def _between(frame: StateBatch, demand: Floats, low: Floats, high: Floats) -> Bools:
    fits = (demand >= frame.over_units(low) - KW_SLACK) & (demand <= frame.over_units(high) + KW_SLACK)
    return np.count_nonzero(~fits.reshape(len(frame), frame.width), axis=1) == 0


def _in_proportion(frame: StateBatch, demand: Floats, low: Floats, high: Floats, weight: Floats) -> Floats:
    rest = np.clip(0, low, high)
    missing = demand - frame.over_units(rest)
    sign = np.sign(missing)[frame.unit_group]
    room = frame.live * np.where(sign > 0, high - rest, rest - low)
    return frame.live * rest + sign * _spread(
        frame, frame.unit_group, np.abs(missing), (room > 0) * weight, room
    )


def _spread(frame: StateBatch, group: Ints, total: Floats, weight: Floats, cap: Floats) -> Floats:
    """Divide each component's total by weight; what passes a cap goes to the others."""
    full = np.zeros(cap.shape, dtype=bool)
    while True:
        open_weight = frame.total(group, weight * ~full)
        left = np.maximum(total - frame.total(group, cap * full), 0)
        level = np.divide(left, open_weight, out=np.zeros_like(left), where=open_weight > 0)
        amount = np.where(full, cap, level[group] * weight)
        if not (amount > cap).any():
            return amount
        full |= amount > cap


def _merit_order(frame: StateBatch, demand: Floats) -> Floats:
    units = frame.island.units
    spare = units.segments_kw - by_segment(frame.island, units.p_min_kw)
    output = frame.live * units.p_min_kw
    left = np.maximum(demand - frame.over_units(units.p_min_kw), 0)
    unit, segment = np.nonzero(spare > 0)
    for k in np.argsort(units.prices[unit, segment], kind="stable"):
        group = frame.unit_group[:, unit[k]]
        given = np.minimum(left[group], spare[unit[k], segment[k]]) * frame.live[:, unit[k]]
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
    return load + 0.01 * load.mean() + KW_SLACK
