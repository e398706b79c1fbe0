"""A lower bound on an island's operating cost that is a sum over its nodes, and needs no LP.

Give energy one price in each state and component. Then a bus costs its load at that price, or at its `voll`
if that is less or the bus is dark, and a unit earns what the price exceeds its own by. This is the
Lagrangian of the power balance, so it bounds the cost at any prices, of every island within the network.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows, sums
from mgcompile.plan.topology import components, present_units
from mgcompile.presolve.graph import Graph, Piece
from mgcompile.search.cost.stored_energy import Offers, Windows, stored_energy_prices
from mgcompile.states.model import States

MOST_CELLS = 500_000  # state-bus pairs in one region; the rarer states get the least price of all
CELLS_PER_EFFORT = 60_000


class _RegionStates(NamedTuple):
    out: Bools  # outage set by element, with a spare last column
    outage: Ints
    profile: Ints
    hours: Floats  # discounted
    rest: Floats  # by profile, the hours of the states that are left out
    merged: Ints | None  # for each of the case's states, which of these it is; None if some are left out


class _Market(NamedTuple):
    """A region's offers of energy, with a row for each state and component that has a live forming unit."""

    buses: Ints
    segments: Ints
    hours: Floats  # discounted
    load: Floats  # by bus
    supply: Floats  # by segment
    fixed: Floats  # by node: dark buses, and the states that have no rows
    component: Ints
    windows: Windows | None  # if stores are to be priced


class DualBound:
    def __init__(self, graph: Graph, states: States, spend: Callable[[float], None]) -> None:
        case = graph.case
        units = case.units
        self._graph, self._states, self._spend = graph, states, spend
        self._hours = states.hours * states.discount
        # Each outage set as a row of element numbers, padded with one that no region has.
        sizes = np.diff(states.out.indptr)
        self._out = np.full((len(sizes), sizes.max(initial=1)), states.out.shape[1])
        self._out[np.arange(self._out.shape[1]) < sizes[:, None]] = states.out.indices

        # A battery's charging is an offer too: it takes `charge_kw` at any price, and gives that up at 0.
        sizes_kw = np.column_stack([units.segments_kw, units.charge_kw])
        self._unit, step = np.nonzero(sizes_kw)
        self._charging = step == units.segments_kw.shape[1]
        self._price = np.column_stack([units.prices, np.zeros(len(units))])[self._unit, step]
        available = (
            np.ones((len(states.factors), len(units))) if states.available is None else states.available
        )
        self._kw = sizes_kw[self._unit, step] * np.where(self._charging, 1.0, available[:, self._unit])
        self._segment_node = graph.node_of[units.bus[self._unit]]
        self._market = lru_cache(32)(self._market_of)
        self._costs = lru_cache(graph.cache_size(8))(self._node_costs)

    def node_costs(self, must: int, may: int, banned: int) -> Floats:
        """No island within `may` costs less than the sum over its nodes; infinite beyond `may`.

        The prices are those at which the units of `may` serve `must`, so the bound is closest there.
        """
        return self._costs(must, may, banned & self._graph.inside(may))

    def _node_costs(self, must: int, may: int, banned: int) -> Floats:
        graph, units = self._graph, self._graph.case.units
        buses, segments, hours, load, supply, fixed, component, windows = self._market(may, banned)
        self._spend(
            0.1 + load.size / CELLS_PER_EFFORT if not windows else 1 + 8 * load.size / CELLS_PER_EFFORT
        )
        voll, held = graph.case.buses.voll[buses], graph.buses(must)[buses]
        unit, charging = self._unit[segments], self._charging[segments]
        kw, needed = np.concatenate([load[:, held], supply], axis=1), load @ held
        asked = np.concatenate([voll[held], self._price[segments]])[None, :]
        own = asked[:, held.sum() :]
        if windows:
            offers = Offers(kw, asked[0], needed, component, unit, charging)
            stored, worth = stored_energy_prices(graph.case, windows, offers)
            per_hour = np.divide(windows.steps, hours, out=np.zeros(len(hours)), where=hours > 0)
            asked = np.repeat(asked, len(hours), axis=0)
            own = asked[:, held.sum() :]
            own += (
                stored[:, unit][windows.group]
                * per_hour[:, None]
                * np.where(charging, units.efficiency[unit], 1)
            )
            fixed = fixed - sums(graph.node_of[units.bus], worth, graph.size)
        price = _clearing_price(kw, asked, needed + supply @ charging)
        paid = hours @ (load * np.minimum(price, voll))
        earned = hours @ (supply * np.maximum(np.where(charging, -1, 1) * (price - own), 0))
        costs = fixed + sums(graph.node_of[buses], paid, graph.size)
        return costs - sums(self._segment_node[segments], earned, graph.size)

    def _market_of(self, may: int, banned: int) -> _Market:
        graph, states = self._graph, self._states
        case, inside = graph.case, graph.buses(may)
        edges = graph.inside(may) & ~banned
        lines = np.flatnonzero((graph.folded | graph.lines(edges)) & inside[case.lines.from_bus])
        present = inside[case.units.bus] & present_units(case, graph.closed([Piece(may, edges)]))
        units, buses = np.flatnonzero(present), np.flatnonzero(inside & (case.buses.p_kw > 0))
        segments = np.flatnonzero(present[self._unit])
        out, outage, profile, hours, rest, merged = self._states_of(
            lines, units, MOST_CELLS // inside.sum() + 1
        )
        self._spend(0.6 + len(self._hours) / 5000 + 3 * len(hours) * inside.sum() / CELLS_PER_EFFORT)

        place = np.cumsum(inside) - 1
        label = _components(
            place[-1] + 1, place[case.lines.from_bus[lines]], place[case.lines.to_bus[lines]], out
        )
        at_unit, at_bus = label[:, place[case.units.bus[units]]], label[:, place[buses]]
        live = ~out[:, len(lines) : -1]
        lit = np.zeros(label.shape, dtype=bool)
        forms = live & case.units.forming[units]
        lit[np.nonzero(forms)[0], at_unit[forms]] = True
        dark = ~lit[np.arange(len(lit))[:, None], at_bus]
        state, number = np.nonzero(lit[:, : label.max() + 1][outage])
        sets, component = outage[state], number[:, None]

        load, voll = states.factors[:, buses] * case.buses.p_kw[buses], case.buses.voll[buses]
        unit = units.searchsorted(self._unit[segments])
        supply = self._kw[:, segments][profile[state]] * (
            live[:, unit][sets] & (at_unit[:, unit][sets] == component)
        )
        least = self._price[segments].min(initial=voll.max(initial=0))
        unpriced = voll * (hours @ (load[profile] * dark[outage])) + np.minimum(voll, least) * (rest @ load)
        charged = least * (rest @ self._kw[:, segments]) * self._charging[segments]
        fixed = sums(graph.node_of[buses], unpriced, graph.size)
        fixed += sums(self._segment_node[segments], charged, graph.size)
        fixed[~np.array(graph.flags(may))] = np.inf
        own_load = load[profile[state]] * (at_bus[sets] == component)
        windows = None
        if merged is not None and len(state) and case.units.has_store[units].any():
            group, steps, repeats = Windows.of(states, merged)
            windows = Windows(group[state], steps[state], repeats)
        return _Market(buses, segments, hours[state], own_load, supply, fixed, number, windows)

    def _states_of(self, lines: Ints, units: Ints, most: int) -> _RegionStates:
        """The longest of the states that differ in these elements."""
        states, profiles = self._states, len(self._states.factors)
        elements = np.concatenate([lines, len(self._graph.case.lines) + units])
        place = np.full(states.out.shape[1] + 1, len(elements), dtype=np.int32)
        place[elements] = np.arange(len(elements))
        listed = np.sort(place[self._out], axis=1)
        first, merged = distinct_rows(listed)
        keys, state = np.unique(merged[states.outage] * profiles + states.profile, return_inverse=True)
        hours, (outage, profile) = sums(state, self._hours), np.divmod(keys, profiles)
        rest = np.zeros(profiles)
        if len(hours) > most:
            kept, dropped = np.split(np.argsort(-hours, kind="stable"), [most])
            rest = sums(profile[dropped], hours[dropped], profiles)
            sets, outage = np.unique(outage[kept], return_inverse=True)
            first, profile, hours = first[sets], profile[kept], hours[kept]
        out = np.zeros((len(first), len(elements) + 1), dtype=bool)
        out[np.arange(len(first))[:, None], listed[first]] = True
        return _RegionStates(out, outage, profile, hours, rest, state if len(keys) <= most else None)


def _clearing_price(kw: Floats, asked: Floats, demand: Floats) -> Floats:
    """As a column: what is asked for the next kW in merit order. `asked` has one row, or one for each."""
    if not asked.size:
        return np.zeros((len(demand), 1))
    order = np.argsort(asked, axis=1, kind="stable")
    in_order = kw[:, order[0]] if len(order) == 1 else np.take_along_axis(kw, order, axis=1)
    taken = (np.cumsum(in_order[:, :-1], axis=1) <= demand[:, None]).sum(axis=1, keepdims=True)
    return np.take_along_axis(np.sort(asked, axis=1), taken, axis=1)


def _components(size: int, first: Ints, second: Ints, out: Bools) -> Ints:
    """Label the buses from 0 in each outage set, whose first columns are these lines."""
    block, line = np.nonzero(~out[:, : len(first)])
    label = components(len(out) * size, block * size + first[line], block * size + second[line])
    return label.reshape(-1, size) - label[::size, None]
