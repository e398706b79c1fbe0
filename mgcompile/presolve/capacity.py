"""How much load a group of units can take: knapsack rows over the nodes.

Over any set of states, the energy that a bus demands, less all that it may ever lose, must come from the
units. The sets that bind are those with the least capacity for their load level. Lines play no part, so
the rows hold for every island that has no other units.
"""

from __future__ import annotations

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mgcompile.arrays import Bools, Floats, Ints, distinct_rows, sums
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


class Capacity:
    def __init__(self, graph: Graph, states: States) -> None:
        case = graph.case
        self._graph, self._factors = graph, states.factors
        unit_out = states.out[:, len(case.lines) :].toarray()
        first, pattern = distinct_rows(unit_out)
        self._live = ~unit_out[first]
        shape = (len(first), len(states.factors))
        self._hours = csr_array(
            (states.hours, (pattern[states.outage], states.profile)), shape=shape
        ).toarray()
        self._may_lose = LENIENCE * case.buses.loep_max * states.demand_hours
        self._rows = lru_cache(graph.cache_size(8 * MOST_ROWS))(self._rows_for)

    def load(self, must: int, may: int) -> Load | None:
        """None if the units among `may` cannot serve `must`."""
        graph = self._graph
        rows = self._rows(may & graph.unit_nodes)
        used, most = rows @ to_flags(must, graph.size), rows @ to_flags(may, graph.size)
        if used.max() > 1:
            return None
        row = int(np.argmax((most - used) / (1 + 1e-12 - used)))
        return Load(rows[row].tolist(), float(used[row]), bool(most[row] > 1))

    def affordable(self, sources: int, must: int, may: int, banned: int) -> int:
        """The nodes of `may` whose lightest path from `sources` fits beside `must`, if that fits."""
        load = self.load(must, may)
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

    def knapsacks(self, unit_nodes: int) -> Knapsacks:
        """Rows that hold for every island, and bind for those with just these units."""
        graph, case = self._graph, self._graph.case
        buses, units = case.buses, case.units
        chosen = to_flags(unit_nodes, graph.size)[graph.unit_node]
        rows = [self._knapsacks(buses.p_kw, units.p_max_kw, 0.0, chosen)]
        # Reactive rows say nothing new unless some load is hungrier for kvar than some unit can match.
        reactive = np.maximum(buses.q_kvar, 0) * (buses.p_kw > 0)
        least_ratio = (units.q_max_kvar / np.maximum(units.p_max_kw, 1e-12))[chosen].min(initial=np.inf)
        if case.model == "standard" and (reactive > least_ratio * buses.p_kw).any():
            capacitors = (self._factors @ np.maximum(-buses.q_kvar, 0)).max()
            rows.append(self._knapsacks(reactive, units.q_max_kvar.clip(0), capacitors, chosen))
        return Knapsacks(*map(np.concatenate, zip(*rows, strict=True)))

    def _rows_for(self, unit_nodes: int) -> Floats:
        graph = self._graph
        needed, given, rest = self.knapsacks(unit_nodes)
        available = given @ to_flags(unit_nodes, graph.size)[graph.unit_node] + rest
        return np.vstack([np.zeros(graph.size), needed / available[:, None]])

    def _knapsacks(self, load: Floats, rating: Floats, besides: float, chosen: Bools) -> Knapsacks:
        capacities, which = np.unique(self._live @ (chosen * rating) + besides, return_inverse=True)
        hours = np.zeros((len(capacities), self._hours.shape[1]))
        np.add.at(hours, which, self._hours)
        level = self._factors @ load
        size, profile = np.nonzero((hours > 0) & (capacities[:, None] < level))
        if not len(size):
            return Knapsacks(np.zeros((0, self._graph.size)), np.zeros((0, len(rating))), np.zeros(0))
        order = np.argsort(capacities[size] / level[profile], kind="stable")
        size, profile = size[order], profile[order]
        span = hours[size, profile]
        ends = np.arange(len(span))
        if len(span) > MOST_ROWS:
            # The longest states matter most; the rest are covered at even steps of log hours.
            total = np.cumsum(span)
            steps = np.geomspace(max(total[0], self._may_lose.min() / 2), total[-1], MOST_ROWS // 2)
            longest = np.argsort(-span, kind="stable")[: MOST_ROWS // 2]
            ends = np.union1d(longest, np.searchsorted(total, steps).clip(max=len(span) - 1))
        # Each set holds the one before it; a state in none counts for a last set, which is left out.
        first_set = np.full(hours.shape, len(ends))
        first_set[size, profile] = np.searchsorted(ends, np.arange(len(span)))
        pattern, profile = np.nonzero(self._hours)
        joins, span = first_set[which[pattern], profile], self._hours[pattern, profile]

        def by_set(item: Ints, items: int) -> Floats:
            added = sums(joins * items + item, span, (len(ends) + 1) * items).reshape(-1, items)
            return np.cumsum(added[:-1], axis=0)

        by_pattern = by_set(pattern, len(self._live))
        needed = load * np.maximum(by_set(profile, len(level)) @ self._factors - self._may_lose, 0)
        return Knapsacks(
            np.array([sums(self._graph.node_of, row, self._graph.size) for row in needed]),
            LENIENCE * (by_pattern @ self._live) * rating,
            LENIENCE * by_pattern.sum(axis=1) * besides + 1e-9,
        )
