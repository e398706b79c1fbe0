"""Which nodes a region can keep connected to a live forming unit often enough.

Each node holds one bit per outage set, so a few passes over the edges cover all states at once.
"""

from __future__ import annotations

import operator
from functools import lru_cache, reduce

import numpy as np
from scipy.sparse import csc_array, csr_array

from mgcompile.arrays import Floats
from mgcompile.presolve.bits import from_flags, mask_of, members, to_flags
from mgcompile.presolve.graph import Graph
from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States

LENIENCE = 1 + 1e-7  # a relaxation must never be stricter than the exact test, rounding included


class Supply:
    """`alive` is by line edge, and `source` by node: the outage sets that spare it, or one of its units."""

    def __init__(self, graph: Graph, states: States, stop: Stop | None = None) -> None:
        self._graph, buses, stop = graph, graph.case.buses, stop or Stop()
        shape = (states.out.shape[0], len(states.factors))
        hours = csr_array((states.hours, (states.outage, states.profile)), shape=shape)
        allowed = buses.loep_max * states.demand_hours
        slack = LENIENCE * allowed - _hours_cut_off(graph, states, hours, stop)
        limited = buses.protected_loads & (allowed > 0)
        self._hopeless = mask_of(graph.node_of[limited & (slack <= 0)].tolist())

        # Sets with a folded line out are charged above; leaving them out here counts nothing twice.
        kept = np.flatnonzero(states.out[:, np.flatnonzero(graph.folded)].sum(axis=1) == 0)
        out, hours = states.out[kept].tocsc(), hours[kept]
        self._sets = len(kept)
        self._always = (1 << self._sets) - 1
        self.alive = [self._always ^ _column(out, line) for line in graph.line.tolist()]
        self.source = [0] * graph.size
        units = graph.case.units
        live = [self._always ^ _column(out, len(graph.folded) + unit) for unit in range(len(units))]
        for unit in np.flatnonzero(units.forming & ~units.is_candidate).tolist():
            self.source[graph.unit_node[unit]] |= live[unit]
        self._offered = {
            edge: live[units.candidates[edge - len(graph.line)]] for edge in members(graph.forming.candidates)
        }

        # A node that can bear any one source being out, and every edge, is safe in any island.
        edges_in = reduce(operator.and_, self.alive, self._always)
        sources = [*(self.source[node] for node in members(graph.forming.nodes)), *self._offered.values()]
        worst = np.array(
            [to_flags(self._always ^ (lit & edges_in), self._sets) for lit in sources or [0]], dtype=float
        )
        # A node's row is the share of its slack that its tightest bus loses in each set.
        self.losses: dict[int, Floats] = {}
        tightness = np.divide(states.demand_hours, slack, out=np.zeros(len(buses)), where=slack > 0)
        seen = set()
        for bus in np.argsort(-tightness, kind="stable").tolist():
            node = int(graph.node_of[bus])
            if limited[bus] and slack[bus] > 0 and node not in seen:
                stop.check()
                seen.add(node)
                row = hours @ states.factors[:, bus] / slack[bus]
                if (worst @ row).max() > 1:
                    self.losses[node] = row
        self.at_risk = mask_of(self.losses)
        self._tolerates = lru_cache(10**8 // (self._sets // 8 + 200))(self._tolerates_dark)
        self.served = lru_cache(graph.cache_size(1))(self._served)

    def _served(self, start: int, region: int, banned: int) -> int:
        """The nodes that keep their limits if all that `start` reaches in the region is one island."""
        walk, alive = self._graph.reach(start, region, banned), self.alive
        at_risk = [node for node in walk.order if node in self.losses]
        lit = self.source.copy()
        for edge in members(self._graph.forming.candidates & ~banned):
            lit[self._graph.ends[edge][0]] |= self._offered[edge]
        while at_risk:
            for parent, child, edge in reversed(walk.links):
                lit[parent] |= lit[child] & alive[edge]
            for parent, child, edge in walk.links:
                lit[child] |= lit[parent] & alive[edge]
            settled = True
            for first, second, edge in walk.chords:
                if gain := (lit[first] ^ lit[second]) & alive[edge]:
                    lit[first] |= gain
                    lit[second] |= gain
                    settled = False
            if settled:
                break
        failing = [node for node in at_risk if not self._tolerates(node, lit[node])]
        return walk.nodes & ~mask_of(failing) & ~self._hopeless

    def _tolerates_dark(self, node: int, lit: int) -> bool:
        return bool(self.losses[node] @ to_flags(self._always ^ lit, self._sets) <= 1)


def _column(out: csc_array, element: int) -> int:
    flags = np.zeros(out.shape[0], dtype=bool)
    flags[out.indices[out.indptr[element] : out.indptr[element + 1]]] = True
    return from_flags(flags)


def _hours_cut_off(graph: Graph, states: States, hours: csr_array, stop: Stop) -> Floats:
    """For each bus, the hours of load lost because a folded line between it and its node is out."""
    out, by_profile = states.out.tocsc(), hours.toarray()
    lost = np.zeros(len(graph.node_of))
    cut_off = [0] * len(lost)
    for bus, feeder, line in reversed(graph.folds):
        stop.check()
        cut_off[bus] = cut_off[feeder] | _column(out, line)
        sets = np.flatnonzero(to_flags(cut_off[bus], out.shape[0]))
        lost[bus] = by_profile[sets].sum(axis=0) @ states.factors[:, bus]
    return lost
