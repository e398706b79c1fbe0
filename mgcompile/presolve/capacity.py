"""How much load a group of units can take: knapsack rows over the nodes.

Over any set of states, the energy that a bus demands, less all that it may ever lose, must come from the
units. The sets that bind are those with the least capacity for their load level. Lines play no part, so
the rows hold for every island that has no other units. A store counts with its power in any set of
states, and with the energy that it starts with in a set of whole windows.
"""

from __future__ import annotations

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows, sums
from mgcompile.case.model import Case
from mgcompile.presolve.bits import mask_of, members, to_flags
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.supply import LENIENCE
from mgcompile.states.model import States

MOST_ROWS = 24


class Load(NamedTuple):
    """The row that binds first as an island grows: weights by node, and what is used of a total of 1."""

    weight: list[float]
    used: float
    binds: bool


class Knapsacks(NamedTuple):
    """For each set of states: an island's nodes need no more energy than its units and `rest` give."""

    needed: Floats  # set by node
    given: Floats  # set by unit
    rest: Floats  # by set


class _Levels(NamedTuple):
    """Hours by pattern of live units and by load level. Equal ones are merged."""

    hours: Floats
    live: Bools  # pattern by unit
    factors: Floats  # level by bus
    available: Floats | None  # level by unit

    @classmethod
    def of(
        cls, out: Bools, outage: Ints, level: Ints, hours: Floats, factors: Floats, available: Floats | None
    ) -> _Levels:
        first, pattern = distinct_rows(out)
        table = csr_array((hours, (pattern[outage], level)), shape=(len(first), len(factors))).toarray()
        return cls(table, ~out[first], factors, available)


class Capacity:
    def __init__(self, graph: Graph, states: States) -> None:
        case = graph.case
        self._graph, self._sources = graph, mask_of(graph.node_of[case.units.bus].tolist())
        out = states.out[:, len(case.lines) :].toarray()
        self._steps = _Levels.of(
            out, states.outage, states.profile, states.hours, states.factors, states.available
        )
        self._windows = _whole_windows(case, states, out) if case.units.has_store.any() else None
        self._may_lose = LENIENCE * case.buses.loep_max * states.demand_hours
        self._rows = lru_cache(graph.cache_size(8 * MOST_ROWS))(self._rows_for)

    def load(self, must: int, may: int, banned: int) -> Load | None:
        """None if the units among `may` cannot serve `must`."""
        graph = self._graph
        rows = self._rows(
            may & self._sources, graph.candidate_units and graph.candidate_units & graph.inside(may) & ~banned
        )
        used, most = rows @ to_flags(must, graph.size), rows @ to_flags(may, graph.size)
        if used.max() > 1:
            return None
        row = int(np.argmax((most - used) / (1 + 1e-12 - used)))
        return Load(rows[row].tolist(), float(used[row]), bool(most[row] > 1))

    def affordable(self, sources: int, must: int, may: int, banned: int) -> int:
        """The nodes of `may` whose lightest path from `sources` fits beside `must`, if that fits."""
        load = self.load(must, may, banned)
        if load is None or not load.binds:
            return 0 if load is None else may
        graph, weight = self._graph, load.weight
        free, counted, shut = graph.flags(may & ~sources), graph.flags(must), graph.edge_flags(banned)
        heap = [(load.used, node) for node in members(sources)]
        reached = []
        while heap:
            used, node = heapq.heappop(heap)
            for other, edge in graph.around[node]:
                if free[other] and not shut[edge]:
                    free[other] = False
                    further = used if counted[other] else used + weight[other]
                    if further <= 1:
                        reached.append(other)
                        heapq.heappush(heap, (further, other))
        return sources | mask_of(reached)

    def knapsacks(self, nodes: int) -> Knapsacks:
        """Rows that hold for every island, and bind for those with just the units at these nodes."""
        return self._binding(self.units_at(nodes))

    def _binding(self, chosen: Bools) -> Knapsacks:
        case, steps = self._graph.case, self._steps
        buses, units = case.buses, case.units
        rows = [self._knapsacks(steps, buses.p_kw, units.p_max_kw, 0.0, chosen)]
        if self._windows and units.has_store[chosen].any():
            rows.append(self._knapsacks(self._windows, buses.p_kw, units.p_max_kw, 0.0, chosen))
        # Reactive rows say nothing new unless some load is hungrier for kvar than some unit can match.
        reactive = np.maximum(buses.q_kvar, 0) * (buses.p_kw > 0)
        least_ratio = (units.q_max_kvar / np.maximum(units.p_max_kw, 1e-12))[chosen].min(initial=np.inf)
        if case.model == "standard" and (reactive > least_ratio * buses.p_kw).any():
            capacitors = (steps.factors @ np.maximum(-buses.q_kvar, 0)).max() + buses.capacitor_kvar.sum()
            firm = steps._replace(available=None)
            rows.append(self._knapsacks(firm, reactive, units.q_max_kvar.clip(0), capacitors, chosen))
        return Knapsacks(*map(np.concatenate, zip(*rows, strict=True)))

    def units_at(self, nodes: int) -> Bools:
        return self._graph.buses(nodes)[self._graph.case.units.bus]

    def _rows_for(self, nodes: int, offered: int) -> Floats:
        """Of a site's `offered` candidates, each row counts the one that gives it most."""
        units, chosen = self._graph.case.units, self.units_at(nodes)
        chosen[units.candidates] = self._graph.built(offered)
        sites = [sizes[chosen[sizes]] for sizes in units.sites.values() if chosen[sizes].any()]
        largest = chosen.copy()
        for sizes in sites:
            chosen[sizes] = False
            largest[sizes] = sizes == sizes[np.argmax(units.p_max_kw[sizes])]
        needed, given, rest = self._binding(largest)
        available = given @ chosen + rest + sum(given[:, sizes].max(axis=1) for sizes in sites)
        return np.vstack([np.zeros(self._graph.size), needed / available[:, None]])

    def _knapsacks(
        self, levels: _Levels, load: Floats, rating: Floats, besides: float, chosen: Bools
    ) -> Knapsacks:
        which: Ints
        if levels.available is None:
            totals, which = np.unique(levels.live @ (chosen * rating) + besides, return_inverse=True)
            capacities = np.broadcast_to(totals[:, None], (len(totals), len(levels.factors)))
        else:
            first, which = distinct_rows(levels.live & chosen)
            capacities = (levels.live[first] * chosen * rating) @ levels.available.T + besides
        hours = np.zeros(capacities.shape)
        np.add.at(hours, which, levels.hours)
        demand = levels.factors @ load
        size, level = np.nonzero((hours > 0) & (capacities < demand))
        if not len(size):
            return Knapsacks(np.zeros((0, self._graph.size)), np.zeros((0, len(rating))), np.zeros(0))
        order = np.argsort(capacities[size, level] / demand[level], kind="stable")
        size, level = size[order], level[order]
        ends = self._set_ends(hours[size, level])
        # Each set holds the one before it; a state in none gets a number past the last.
        first_set = np.full(hours.shape, len(ends))
        first_set[size, level] = np.searchsorted(ends, np.arange(len(size)))
        pattern, level = np.nonzero((first_set < len(ends))[which] & (levels.hours > 0))
        joins, span = first_set[which[pattern], level], levels.hours[pattern, level]

        def by_set(item: Ints, items: int, weight: Floats) -> Floats:
            return np.cumsum(sums(joins * items + item, weight, len(ends) * items).reshape(-1, items), axis=0)

        by_level = by_set(level, len(demand), span)
        if levels.available is None:
            running = by_set(pattern, len(levels.live), span) @ levels.live
        else:
            each = (
                span * levels.live[pattern, unit] * levels.available[level, unit]
                for unit in range(len(rating))
            )
            running = np.hstack([by_set(0 * joins, 1, weight) for weight in each])
        needed = load * np.maximum(by_level @ levels.factors - self._may_lose, 0)
        return Knapsacks(
            np.array([sums(self._graph.node_of, row, self._graph.size) for row in needed]),
            LENIENCE * running * rating,
            LENIENCE * by_level.sum(axis=1) * besides + 1e-9,
        )

    def _set_ends(self, span: Floats) -> Ints:
        """The longest states matter most; the rest are covered at even steps of log hours."""
        if len(span) <= MOST_ROWS:
            return np.arange(len(span))
        total = np.cumsum(span)
        steps = np.geomspace(max(total[0], self._may_lose.min() / 2), total[-1], MOST_ROWS // 2)
        longest = np.argsort(-span, kind="stable")[: MOST_ROWS // 2]
        return np.union1d(longest, np.searchsorted(total, steps).clip(max=len(span) - 1))


def _whole_windows(case: Case, states: States, out: Bools) -> _Levels:
    """Each window as one state at its means, in which a store gives no more than it starts with."""
    units, starts = case.units, states.window_starts
    window = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    step_hours = np.ones(len(states)) if states.step_hours is None else states.step_hours
    hours, length = sums(window, states.hours), sums(window, step_hours)
    # A table's hours follow its steps only to within rounding: the most weight on any step counts, and a
    # battery may charge for free in what the others lack of it.
    repeats = np.maximum.reduceat(states.hours / step_hours, starts[:-1])
    share = np.divide(states.hours, hours[window], out=np.zeros(len(states)), where=hours[window] > 0)
    means = csr_array((share, (window, states.profile)), shape=(len(hours), len(states.factors)))
    scale = np.divide(repeats, hours, out=1 / length, where=hours > 0)
    uneven = np.maximum(1 - hours / np.maximum(repeats * length, 1e-300), 0) * length
    probe = np.random.default_rng(0).random(len(states.factors))
    first, level = distinct_rows(
        np.column_stack([(means @ probe).round(12), np.log(scale).round(9), uneven.round(9)]) + 0.0
    )
    means = means[first]
    available = np.ones((len(first), len(units))) if states.available is None else means @ states.available
    stock = units.energy_kwh * units.reserve * (units.is_tank | (case.islanding is not None))
    lasting = (
        scale[first, None]
        * (stock + uneven[first, None] * units.charge_kw)
        / np.maximum(units.p_max_kw, 1e-12)
    )
    available = np.where(units.has_store, np.minimum(available, lasting), available)
    always_out = np.logical_and.reduceat(out[states.outage], starts[:-1], axis=0)
    return _Levels.of(always_out, np.arange(len(hours)), level, hours, means @ states.factors, available)
