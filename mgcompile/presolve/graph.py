"""The network as the search sees it.

A branch that ends in no unit can never open, so it is folded into the bus that it hangs from. What is
left are nodes and edges; sets of either are bit masks.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.plan.topology import components, island_labels, optional_lines, usable_lines
from mgcompile.presolve.bits import from_flags, lowest, mask_of, members, to_flags, union

NODES_WORTH_SCIPY = 300  # below this, a search in Python is over before a sparse matrix is built


class Piece(NamedTuple):
    """An island: its nodes and its closed edges."""

    nodes: int
    edges: int


Partition = tuple[Piece, ...]
Link = tuple[int, int, int]  # earlier node, later node, edge


@dataclass(frozen=True)
class Walk:
    """A depth-first walk of a connected set of nodes."""

    nodes: int
    order: list[int]
    links: list[Link]  # tree edges as they were taken
    chords: list[Link]
    gates: list[tuple[int, int]]  # (a node, as a mask; nodes that reach the start only through it)
    bridges: int
    heads: int  # the later node of the first link into each block, which no one node cuts in two


class Graph:
    def __init__(self, case: Case) -> None:
        self.case, lines = case, case.lines
        usable = usable_lines(case)
        self.folds = _fold_branches(case, usable)
        self.folded = np.zeros(len(lines), dtype=bool)
        self.folded[[line for _, _, line in self.folds]] = True
        self.node_of = island_labels(case, self.folded)
        self.size = int(self.node_of.max()) + 1
        self.everything = (1 << self.size) - 1
        self.unit_node = self.node_of[case.units.bus]
        self.unit_nodes = mask_of(self.unit_node.tolist())
        self.der_nodes = mask_of(self.unit_node[case.units.is_der].tolist())

        self.line = np.flatnonzero(usable & ~self.folded)
        self._ends = self.node_of[np.array([lines.from_bus[self.line], lines.to_bus[self.line]])]
        self.cost: list[float] = lines.cost[self.line].tolist()
        self.priced = from_flags(lines.cost[self.line] > 0)
        self.optional = from_flags(optional_lines(case)[self.line])
        self.around: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for edge, (i, j) in enumerate(self._ends.T.tolist()):
            self.around[i].append((j, edge))
            self.around[j].append((i, edge))
        # Nodes that lines without a switch hold together.
        label = components(self.size, *self._ends[:, ~lines.switchable[self.line]])
        self.bundles = [from_flags(label == group) for group in np.flatnonzero(np.bincount(label) > 1)]
        self.walk = lru_cache(self.cache_size(400))(self._walk)
        self.inside = lru_cache(self.cache_size(1))(self._inside)
        self.surroundings = lru_cache(self.cache_size(1))(self._surroundings)

    def cache_size(self, bytes_per_node: int) -> int:
        """How many entries of this size take about 100 MB."""
        return 10**8 // (bytes_per_node * self.size + 500)

    def flags(self, nodes: int) -> list[bool]:
        return to_flags(nodes, self.size).tolist()

    def edge_flags(self, edges: int) -> list[bool]:
        return to_flags(edges, len(self.line)).tolist()

    def buses(self, nodes: int) -> Bools:
        return to_flags(nodes, self.size)[self.node_of]

    def lines(self, edges: int) -> Bools:
        chosen = np.zeros(len(self.folded), dtype=bool)
        chosen[self.line] = to_flags(edges, len(self.line))
        return chosen

    def price(self, edges: int) -> float:
        return sum(self.cost[edge] for edge in members(edges & self.priced))

    def dearer_than(self, amount: float) -> int:
        return mask_of(edge for edge in members(self.priced) if self.cost[edge] > amount)

    def closed(self, plan: Iterable[Piece]) -> Bools:
        return self.folded | self.lines(union(piece.edges for piece in plan))

    def layout(self, closed: Bools) -> Partition:
        edges = from_flags(closed[self.line])
        banned = self.inside(self.everything) & ~edges
        return tuple(
            Piece(nodes, self.inside(nodes) & edges) for nodes in self.pieces(self.everything, banned)
        )

    def pieces(self, nodes: int, banned: int) -> list[int]:
        """The connected parts of `nodes` that hold a unit."""
        found = []
        while nodes & self.unit_nodes:
            found.append(self.reach(lowest(nodes & self.unit_nodes), nodes, banned).nodes)
            nodes &= ~found[-1]
        return found

    def reach(self, start: int, nodes: int, banned: int) -> Walk:
        return self.walk(start, nodes, banned & self.inside(nodes))

    def spread(self, sources: int, nodes: int, banned: int, barrier: int = 0) -> dict[int, int]:
        """Breadth first from `sources`: each node reached, with the one before it. None passes `barrier`."""
        free, shut, stops = self.flags(nodes & ~sources), self.edge_flags(banned), self.flags(barrier)
        queue, previous = list(members(sources)), {}
        for node in queue:
            for other, edge in self.around[node]:
                if free[other] and not shut[edge]:
                    free[other], previous[other] = False, node
                    if not stops[other]:
                        queue.append(other)
        return previous

    def connected_to(self, sources: int, nodes: int, banned: int) -> int:
        """The nodes that `spread` reaches."""
        if nodes.bit_count() < NODES_WORTH_SCIPY:
            return mask_of(self.spread(sources, nodes, banned))
        edges = to_flags(self.inside(nodes | sources) & ~banned, len(self.line))
        label = components(self.size, *self._ends[:, edges])
        return from_flags(np.isin(label, label[to_flags(sources, self.size)])) & ~sources

    def touching(self, nodes: int) -> int:
        """The edges with an end among `nodes`."""
        return from_flags(to_flags(nodes, self.size)[self._ends].any(axis=0))

    def neighbours(self, units: int, banned: int) -> int:
        """The other unit nodes that these reach without passing one."""
        near = self.surroundings(units, banned)
        ends = self._ends[:, to_flags(self.touching(near) & ~self.inside(near) & ~banned, len(self.line))]
        return mask_of(ends.ravel().tolist()) & ~near

    def _surroundings(self, units: int, banned: int) -> int:
        """These unit nodes, and the nodes that they reach without touching another."""
        return units | self.connected_to(units, self.everything & ~self.unit_nodes, banned)

    def _inside(self, nodes: int) -> int:
        """The edges with both ends among `nodes`."""
        return from_flags(to_flags(nodes, self.size)[self._ends].all(axis=0))

    def _walk(self, start: int, nodes: int, banned: int) -> Walk:
        allowed, shut, around = self.flags(nodes), self.edge_flags(banned), self.around
        rank, low, below = {start: 0}, {start: 0}, {start: 1 << start}
        links, chords, gates, bridges, heads = [], [], [], 0, 0
        stack = [(start, -1, iter(around[start]))]
        while stack:
            node, entry, steps = stack[-1]
            for other, edge in steps:
                if edge == entry or shut[edge] or not allowed[other]:
                    continue
                if other not in rank:
                    rank[other] = low[other] = len(rank)
                    below[other] = 1 << other
                    links.append((node, other, edge))
                    stack.append((other, edge, iter(around[other])))
                    break
                if rank[other] < rank[node]:
                    chords.append((other, node, edge))
                    low[node] = min(low[node], rank[other])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    below[parent] |= below[node]
                    if low[node] < rank[parent]:
                        low[parent] = min(low[parent], low[node])
                        continue
                    gates.append((1 << parent, below[node]))
                    bridges |= (low[node] > rank[parent]) << entry
                    heads |= 1 << node
        return Walk(below[start], list(rank), links, chords, gates, bridges, heads)


def _fold_branches(case: Case, usable: Bools) -> list[tuple[int, int, int]]:
    """(bus, the bus that feeds it, the line) for each folded bus, from the tips inwards."""
    lines = case.lines
    around: list[dict[int, int]] = [{} for _ in case.buses.names]
    for line in np.flatnonzero(usable).tolist():
        i, j = int(lines.from_bus[line]), int(lines.to_bus[line])
        around[i][line], around[j][line] = j, i
    has_unit = set(case.units.bus.tolist())
    folds, tips = [], list(range(len(around)))
    for bus in tips:
        if len(around[bus]) == 1 and bus not in has_unit:
            ((line, feeder),) = around[bus].items()
            if lines.cost[line] == 0:
                folds.append((bus, feeder, line))
                del around[bus][line], around[feeder][line]
                tips.append(feeder)
    return folds
