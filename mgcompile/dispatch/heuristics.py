"""Dispatches that need no solver. One that the network carries decides its state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of
from mgcompile.case.model import Case
from mgcompile.dispatch.batches import StateBatch, chunk_states, has_store
from mgcompile.dispatch.power_flow import Network, Settings
from mgcompile.dispatch.shortages import deficits, rationed
from mgcompile.dispatch.stores import schedule
from mgcompile.dispatch.windows import any_step

TRACE = 1e-12  # keeps a weight positive
# Tried in turn: whether units serve the loads nearest to them, and the capacitors' kvar over the load's.
RULES = ((False, 1.0), (True, 1.0), (False, 1e9), (False, 0.0), (True, 1e9), (True, 0.0))


@dataclass(frozen=True, eq=False)
class DirectDispatch:
    """Net unit outputs P + jQ by state. `balanced` ignores the lines' limits and `carried` does not."""

    output: Complexes
    balanced: Bools
    carried: Bools  # in every step of the window, if the stores were scheduled for it
    blocked: Bools  # balanced, but this step is not carried
    strained: Bools  # by line and face: near the rating in a state that is not carried
    settings: Settings


def try_serving(
    network: Network,
    batch: StateBatch,
    served: Complexes | None,
    *,
    cheapest: bool,
    held: Floats | None = None,
) -> DirectDispatch:
    """Serve the given loads, or all: in merit order if `cheapest`, else by any rule that the network carries.

    The stores give what is `held`, by state and store, or else follow `schedule`, which ignores prices.
    """
    units, settings = batch.island.units, network.settings(len(batch))
    demand = (
        batch.demand if served is None else complex_of(*map(batch.over_buses, (served.real, served.imag)))
    )
    low, high, scheduled = (
        batch.live * units.p_min_kw,
        batch.p_max_kw,
        held is None and has_store(batch.island),
    )
    if scheduled:
        held, settings["level_kwh"] = schedule(batch, demand.real)
        settings["charge_kw"] = np.maximum(-held, 0)
    if held is not None and held.size:
        high = high.copy()
        low[:, units.has_store] = high[:, units.has_store] = held
    fewest_kvar = np.maximum(demand.imag - batch.over_units(units.q_max_kvar), 0)
    most_kvar = np.minimum(demand.imag - batch.over_units(units.q_min_kvar), batch.capacitor_kvar)
    missed = np.maximum(batch.over_units(low) - demand.real, demand.real - batch.over_units(high))
    fits = np.maximum(missed, fewest_kvar - most_kvar) <= network.slack_kw
    balanced = np.count_nonzero(~fits.reshape(len(batch), batch.width), axis=1) == 0
    if scheduled:
        balanced = ~any_step(batch.starts, ~balanced)

    output, carried = np.zeros(batch.live.shape, dtype=complex), np.zeros(len(batch), dtype=bool)
    strained = np.zeros((len(batch.island.lines), len(network.faces)), dtype=bool)
    for local, cover in () if network.extensions.restrict else RULES[: 6 if len(network.capacitors) else 2]:
        rows = np.flatnonzero(balanced & ~carried)
        if not len(rows) or (local and len(units) < 2):
            continue
        whole = len(rows) == len(batch)
        part = batch if whole else batch.take(rows)
        own = slice(None) if whole else (rows[:, None] * batch.width + np.arange(batch.width)).ravel()
        wanted, kvar = demand[own], np.zeros((len(rows), 0))
        if len(network.capacitors):
            total = np.clip(cover * np.abs(wanted.imag), fewest_kvar[own], most_kvar[own]).clip(min=0)
            share = np.minimum(total / np.maximum(part.capacitor_kvar, TRACE), 1)
            kvar = (
                share[part.group_of(network.capacitors)]
                * batch.island.buses.capacitor_kvar[network.capacitors]
            )
            wanted, settings["capacitor_kvar"][rows] = wanted - 1j * total, kvar
        weight = _nearest_load(batch.island) if local else units.p_max_kw + TRACE
        if cheapest:
            active = _merit_order(part, wanted.real, low[rows])
        else:
            active = _in_proportion(part, wanted.real, low[rows], high[rows], weight)
        reactive = _in_proportion(part, wanted.imag, units.q_min_kvar, units.q_max_kvar, weight)
        output[rows] = given = complex_of(active, reactive)
        if batch.source.available is not None and _surely_carried(network, part, given, kvar):
            carried[rows] = True
            break
        for start in range(0, len(rows), step := chunk_states(batch.island)):
            run = slice(start, start + step)
            some = part if len(rows) <= step else part.take(run)
            injection = -(complex_of(some.p_kw, some.q_kvar) if served is None else served[rows[run]])
            np.add.at(injection.T, units.bus, given[run].T)
            injection.imag[:, network.capacitors] += kvar[run]
            carried[rows[run]], near_rating, settings["tap"][rows[run]] = network.carries(some, injection)
            strained |= near_rating
    blocked = balanced & ~carried
    if scheduled:
        carried = ~any_step(batch.starts, ~carried)
    return DirectDispatch(output, balanced, carried, blocked, strained, settings)


def share_deficits(batch: StateBatch, weight: Floats, least: float = 0.0) -> Floats:
    """Shed shares, by the buses' weights, that cover each component's deficit and `least` of its load."""
    shares = np.zeros(batch.factor.shape)
    for load, deficit in (batch.p_kw, rationed(batch)), (batch.q_kvar, deficits(batch)[1]):
        if deficit.any() or least:
            load = np.maximum(load, 0)
            deficit = np.maximum(deficit, least * batch.over_buses(load)) if least else deficit
            amount = _spread(batch, batch.bus_group, deficit, load * weight, load)
            shares = np.maximum(shares, np.divide(amount, load, out=np.zeros_like(load), where=load > 0))
    return shares


def running_cost(batch: StateBatch, output: Complexes, settings: Settings) -> Floats:
    """Per hour, by state."""
    units, given = batch.island.units, output.real.copy()
    given[:, units.has_store] += settings["charge_kw"]
    return (_by_segment(batch.available[:, :, None] * units.segments_kw, given) * units.prices).sum(
        axis=(1, 2)
    )


def _by_segment(sizes: Floats, p_kw: Floats) -> Floats:
    """Split outputs over the units' segments, whose prices never fall."""
    return np.clip(p_kw[..., None] - (np.cumsum(sizes, axis=-1) - sizes), 0, sizes)


def _surely_carried(network: Network, batch: StateBatch, output: Complexes, kvar: Floats) -> bool:
    """One test for all states, on the range of each bus's injection. It spares profiles their power flows."""
    buses, factors = batch.island.buses, batch.source.factors
    peak = (factors if len(factors) <= len(batch) else factors[batch.profile]).max(axis=0)
    load = np.c_[buses.p_kw, buses.q_kvar] * peak[:, None]
    low, high = np.minimum(-load, 0), np.maximum(-load, 0)
    np.add.at(low, batch.island.units.bus, output.view(float).min(axis=0).reshape(-1, 2))
    np.add.at(high, batch.island.units.bus, output.view(float).max(axis=0).reshape(-1, 2))
    high[network.capacitors, 1] += kvar.max(axis=0)
    return network.carries_all(low, high)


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


def _merit_order(batch: StateBatch, demand: Floats, low: Floats) -> Floats:
    units, output = batch.island.units, low.copy()
    spare = (units.segments_kw - _by_segment(units.segments_kw, units.p_min_kw)) * ~units.has_store[:, None]
    left = np.maximum(demand - batch.over_units(low), 0)
    unit, segment = np.nonzero(spare > 0)
    for k in np.argsort(units.prices[unit, segment], kind="stable"):
        group = batch.unit_group[:, unit[k]]
        given = np.minimum(left[group], spare[unit[k], segment[k]] * batch.available[:, unit[k]])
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
