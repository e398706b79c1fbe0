"""What a plan invests, and the least that a partial plan can.

Breakers are counted from the cheapest, at the `base` price. Each island beyond the network's own parts takes
one. The rest is the plan's **surplus**: a breaker for each further part of an island that only a tie joins,
one for each loop of closed lines that is cut, and what any breaker costs above the base.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import accumulate

from scipy.cluster.hierarchy import DisjointSet

from mgcompile.presolve.bits import from_flags, lowest, members, union
from mgcompile.presolve.graph import Graph, Partition, Sources
from mgcompile.presolve.propagation import Boxes

LEAST_SAVING = 1e-9  # as a share of the investment: anything smaller is rounding


def cheaper_than(investment: float) -> float:
    return investment * (1 - LEAST_SAVING) if investment else -1.0


class Prices:
    """Over some `nodes`, an investment leaves out the breakers between them and the others."""

    def __init__(self, graph: Graph) -> None:
        self._graph, case = graph, graph.case
        breaker, switchable = case.pcc_costs[graph.line], case.lines.can_be_pcc[graph.line]
        self.controller, self._radial = case.costs.microgrid, case.rules.radial
        self.breakers = from_flags(breaker > 0)
        self.base = float(min(breaker[switchable], default=0.0))
        self.premiums: list[float] = sorted((breaker[switchable] - self.base).tolist())
        self._least_premium = [0.0, *accumulate(self.premiums)]  # by the number of breakers
        self._breaker: list[float] = breaker.tolist()
        every = [*graph.cost, *self._breaker, self.controller]
        # Every investment is a multiple of it; 0 if the prices are not whole numbers.
        self.step = float(math.gcd(*map(int, every))) if all(price == int(price) for price in every) else 0.0
        self._normal = graph.inside(graph.everything) & ~graph.ties & ~graph.candidate_units
        self._dearest_first = sorted(
            members(self._normal), key=lambda edge: (switchable[edge], -breaker[edge])
        )
        self.parts_and_loops = lru_cache(graph.cache_size(1))(self._parts_and_loops)
        self._surplus = lru_cache(graph.cache_size(8))(self._links_and_premium)

    def of(self, plan: Partition) -> float:
        graph = self._graph
        total = graph.price(union(piece.edges for piece in plan)) + self.controller * graph.count(
            plan, graph.ders
        )
        return total + sum(self._breaker[edge] for edge in self.opened(plan))

    def opened(self, plan: Partition) -> list[int]:
        """The lines whose breakers the plan pays for, dearest first."""
        if not self.breakers:
            return []
        nodes, closed = union(piece.nodes for piece in plan), union(piece.edges for piece in plan)
        opened = members(self.breakers & self._graph.inside(nodes) & ~closed)
        return sorted(opened, key=self._breaker.__getitem__, reverse=True)

    def least(self, boxes: Boxes, paid: int, banned: int, nodes: int, counted: Sources, target: int) -> float:
        """Of the plans in these boxes with `target` counted islands."""
        graph = self._graph
        total = graph.price(paid)
        if self.controller:
            certain = graph.holding(graph.ders, ~paid)
            microgrids = sum(1 for box in boxes if box.must & certain)
            total += self.controller * max(microgrids, target * (counted == graph.ders))
        if self.breakers:
            possible = graph.holding(counted, banned)
            started = [box for box in boxes if box.must]
            islands = max(len(started), target + sum(1 for box in started if not box.may & possible))
            links, premium = self._surplus(boxes, paid & graph.ties, banned & self._normal, nodes)
            opened = max(islands - self.parts_and_loops(nodes, 0)[0] + links, 0)
            total += self.base * opened + max(premium, self._least_premium[min(opened, len(self.premiums))])
        return total

    def least_surplus(self, boxes: Boxes, paid: int, banned: int) -> float:
        """Of the whole network's plans that have these boxes, whatever they do elsewhere."""
        graph = self._graph
        if not self.breakers:
            return 0.0
        links, premium = self._surplus(boxes, paid & graph.ties, banned & self._normal, graph.everything)
        return self.base * links + premium

    def dearer_than(self, amount: float, nodes: int) -> int:
        """The candidates that would add more to `least`."""
        graph = self._graph
        # Where closed lines already connect all nodes, each tie of a radial plan takes a breaker too.
        if self._radial and self.parts_and_loops(nodes, 0)[0] == 1:
            return graph.dearer_than(amount) | graph.dearer_than(amount - self.base) & graph.ties
        return graph.dearer_than(amount)

    def _parts_and_loops(self, nodes: int, opened: int) -> tuple[int, int]:
        """Of the normally closed lines."""
        graph = self._graph
        parts = len(self._parts(nodes, nodes, opened))
        return parts, (graph.inside(nodes) & self._normal & ~opened).bit_count() - nodes.bit_count() + parts

    def _parts(self, must: int, may: int, opened: int) -> list[int]:
        """`must`, divided where no path of normally closed lines within `may` joins it."""
        graph, parts = self._graph, []
        while must:
            parts.append(graph.reach(lowest(must), may, graph.ties | opened).nodes & must)
            must &= ~parts[-1]
        return parts

    def _links_and_premium(self, boxes: Boxes, ties: int, opened: int, nodes: int) -> tuple[int, float]:
        """The breakers beyond one an island, and what all cost above the base."""
        graph, loops = self._graph, self.parts_and_loops(nodes, 0)[1]
        uniform = not self.premiums[-1]
        if self._radial and uniform:
            return ties.bit_count() + loops, 0.0
        parts = [
            [box.must] if box.pool else self._parts(box.must, box.may, opened) for box in boxes if box.must
        ]
        if loops or not uniform:
            opened |= union(graph.touching(box.must) & ~graph.inside(box.may) for box in boxes)
        if self._radial:
            links = ties.bit_count() + loops
        else:
            links = (
                sum(map(len, parts)) - len(parts) + (loops and loops - self.parts_and_loops(nodes, opened)[1])
            )
        apart = [part for own in parts for part in own]
        return links, 0.0 if uniform else self._premium(apart, opened, graph.inside(nodes))

    def _premium(self, apart: list[int], opened: int, edges: int) -> float:
        """The `opened` lines, and the cheapest cut between the sets `apart` in a spanning forest of the rest.

        Keeping the dearest lines that join no two of the sets is exact on a forest.
        """
        graph, cut = self._graph, edges & opened & self.breakers
        place = {node: lowest(part) for part in apart for node in members(part)}
        forest, kept = DisjointSet(range(graph.size)), DisjointSet(range(graph.size))
        for part in apart:
            kept.merge(lowest(part), lowest(apart[0]))
        usable = graph.edge_flags(edges & ~opened)
        for edge in filter(usable.__getitem__, self._dearest_first):
            i, j = (place.get(node, node) for node in graph.ends[edge])
            if forest.merge(i, j) and not kept.merge(i, j):
                cut |= self.breakers & 1 << edge
        return sum(self._breaker[edge] - self.base for edge in members(cut))
