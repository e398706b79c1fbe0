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

from mgcompile.arrays import Floats, distinct_rows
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

    def _rows_for(self, unit_nodes: int) -> Floats:
        graph, case = self._graph, self._graph.case
        buses, units = case.buses, case.units
        chosen = to_flags(unit_nodes, graph.size)[graph.unit_node]
        rows = [
            np.zeros((1, graph.size)),
            self._knapsacks(buses.p_kw, self._live @ (chosen * units.p_max_kw)),
        ]
        # Reactive rows say nothing new unless some load is hungrier for kvar than some unit can match.
        reactive = np.maximum(buses.q_kvar, 0) * (buses.p_kw > 0)
        least_ratio = (units.q_max_kvar / np.maximum(units.p_max_kw, 1e-12))[chosen].min(initial=np.inf)
        if case.model == "standard" and (reactive > least_ratio * buses.p_kw).any():
            capacitors = (self._factors @ np.maximum(-buses.q_kvar, 0)).max()
            rows.append(
                self._knapsacks(reactive, self._live @ (chosen * units.q_max_kvar.clip(0)) + capacitors)
            )
        return np.vstack(rows)

    def _knapsacks(self, load: Floats, capacity_by_pattern: Floats) -> Floats:
        capacities, which = np.unique(capacity_by_pattern, return_inverse=True)
        hours = np.zeros((len(capacities), self._hours.shape[1]))
        np.add.at(hours, which, self._hours)
        level = self._factors @ load
        size, profile = np.nonzero((hours > 0) & (capacities[:, None] < level))
        if not len(size):
            return np.zeros((0, self._graph.size))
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
        by_profile = np.zeros((len(ends) + 1, len(level)))
        np.add.at(by_profile, (np.searchsorted(ends, np.arange(len(span))), profile), span)
        needed = load * np.maximum(np.cumsum(by_profile[:-1], axis=0) @ self._factors - self._may_lose, 0)
        available = LENIENCE * np.cumsum(span * capacities[size])[ends] + 1e-9
        by_node = [np.bincount(self._graph.node_of, row, self._graph.size) for row in needed]
        return np.array(by_node) / available[:, None]
