"""The network as the search sees it.

A branch that ends in no forming unit can never open, so it is folded into the bus that it hangs from. What
is left are nodes and edges; sets of either are bit masks. A candidate unit is an edge from its node to
itself, numbered after the lines: it is paid for, banned and closed as a candidate line is.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mgcompile.arrays import Bools, Ints
from mgcompile.case.model import Case, Status
from mgcompile.plan.topology import components, island_labels, optional_lines, usable_lines
from mgcompile.presolve.bits import from_flags, lowest, mask_of, members, to_flags, union
from mgcompile.presolve.traversal import Walk, depth_first, fold_branches

NODES_WORTH_SCIPY = 300  # below this, a search in Python is over before a sparse matrix is built


class Piece(NamedTuple):
    """An island: its nodes, and its closed lines and built units."""

    nodes: int
    edges: int


Partition = tuple[Piece, ...]


class Sources(NamedTuple):
    """Units of one kind: the nodes of those that exist, and the edges of the candidates."""

    nodes: int = 0
    candidates: int = 0


class Graph:
    def __init__(self, case: Case) -> None:
        self.case, lines, units = case, case.lines, case.units
        usable = usable_lines(case)
        self.folds = fold_branches(case, usable)
        self.folded = np.zeros(len(lines), dtype=bool)
        self.folded[[line for _, _, line in self.folds]] = True
        self.node_of = island_labels(case, self.folded)
        self.size = int(self.node_of.max()) + 1
        self.everything = (1 << self.size) - 1
        self.unit_node = self.node_of[units.bus]
        self.unit_nodes = mask_of(self.unit_node[units.forming].tolist())  # candidates included
        self.der_nodes = mask_of(self.unit_node[units.makes_microgrid].tolist())

        self.line = np.flatnonzero(usable & ~self.folded)
        ends = self.node_of[np.array([lines.from_bus[self.line], lines.to_bus[self.line]])]
        self._ends = np.hstack([ends, np.tile(self.unit_node[units.candidates], (2, 1))])
        self.ends: list[list[int]] = self._ends.T.tolist()
        self.around: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for edge, (i, j) in enumerate(self.ends[: len(self.line)]):
            self.around[i].append((j, edge))
            self.around[j].append((i, edge))
        self.candidate_units = self._edges_of(units.candidates)
        self.forming, self.ders = self._sources(units.forming), self._sources(units.makes_microgrid)
        self.sites = [self._edges_of(offered) for offered in units.sites.values() if len(offered) > 1]
        self.ties = from_flags(lines.status[self.line] != Status.CLOSED)  # open or candidate
        self.optional = from_flags(optional_lines(case)[self.line]) | self.candidate_units
        self.cost: list[float] = [*lines.cost[self.line].tolist(), *units.cost[units.candidates].tolist()]
        # A free tie is a decision too where closing it may break a rule, or take a breaker elsewhere.
        self.ties_matter = case.rules.radial or bool(case.pcc_costs[self.line].any())
        self.priced = (
            from_flags(np.array(self.cost) > 0) | self.candidate_units | self.ties * self.ties_matter
        )
        self.bundles = self._bundles()
        self.walk = lru_cache(self.cache_size(400))(self._walk)
        self.inside = lru_cache(self.cache_size(1))(self._inside)
        self.surroundings = lru_cache(self.cache_size(1))(self._surroundings)

    @property
    def node_buses(self) -> Ints:
        """For each node, the bus that the others are folded into."""
        kept = np.delete(np.arange(len(self.node_of)), [bus for bus, _, _ in self.folds])
        return kept[np.argsort(self.node_of[kept])]

    def cache_size(self, bytes_per_node: int) -> int:
        """How many entries of this size take about 100 MB."""
        return 10**8 // (bytes_per_node * self.size + 500)

    def flags(self, nodes: int) -> list[bool]:
        return to_flags(nodes, self.size).tolist()

    def edge_flags(self, edges: int) -> list[bool]:
        return to_flags(edges, len(self.ends)).tolist()

    def buses(self, nodes: int) -> Bools:
        return to_flags(nodes, self.size)[self.node_of]

    def lines(self, edges: int) -> Bools:
        chosen = np.zeros(len(self.folded), dtype=bool)
        chosen[self.line] = to_flags(edges & ~self.candidate_units, len(self.line))
        return chosen

    def built(self, edges: int) -> Bools:
        """By candidate unit."""
        return to_flags(edges >> len(self.line), len(self.ends) - len(self.line))

    def holding(self, sources: Sources, banned: int) -> int:
        """The nodes with such a unit that exists or is not banned."""
        return sources.nodes | mask_of(self.ends[edge][0] for edge in members(sources.candidates & ~banned))

    def count(self, plan: Iterable[Piece], counted: Sources) -> int:
        return sum(1 for piece in plan if piece.nodes & counted.nodes or piece.edges & counted.candidates)

    def rivals(self, built: int) -> int:
        """The other candidates of their sites."""
        return union(site for site in self.sites if site & built) & ~built

    def price(self, edges: int) -> float:
        return sum(self.cost[edge] for edge in members(edges & self.priced))

    def dearer_than(self, amount: float) -> int:
        return mask_of(edge for edge in members(self.priced) if self.cost[edge] > amount)

    def closed(self, plan: Iterable[Piece]) -> Bools:
        """The plan as `u`."""
        edges = union(piece.edges for piece in plan)
        return np.concatenate([self.folded | self.lines(edges), self.built(edges)])

    def layout(self, closed: Bools) -> Partition:
        edges = from_flags(np.concatenate([closed[self.line], closed[len(self.folded) :]]))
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
        return self.walk(start, nodes, banned & self.inside(nodes) & ~self.candidate_units)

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
        edges = to_flags(self.inside(nodes | sources) & ~banned, len(self.ends))
        label = components(self.size, *self._ends[:, edges])
        return from_flags(np.isin(label, label[to_flags(sources, self.size)])) & ~sources

    def touching(self, nodes: int) -> int:
        """The edges with an end among `nodes`."""
        return from_flags(np.logical_or(*to_flags(nodes, self.size)[self._ends]))

    def neighbours(self, units: int, banned: int, stops: int) -> int:
        """The other unit nodes that these reach without passing any of the `stops`, which are unit nodes."""
        near = self.surroundings(units, banned, stops)
        ends = self._ends[:, to_flags(self.touching(near) & ~self.inside(near) & ~banned, len(self.ends))]
        return (near | mask_of(ends.ravel().tolist())) & self.unit_nodes & ~units

    def _surroundings(self, units: int, banned: int, stops: int) -> int:
        """These unit nodes, and the nodes that they reach without touching any of the `stops`."""
        return units | self.connected_to(units, self.everything & ~stops, banned)

    def _inside(self, nodes: int) -> int:
        """The edges with both ends among `nodes`."""
        return from_flags(np.logical_and(*to_flags(nodes, self.size)[self._ends]))

    def _walk(self, start: int, nodes: int, banned: int) -> Walk:
        return depth_first(self.around, start, self.flags(nodes), self.edge_flags(banned))

    def _sources(self, kind: Bools) -> Sources:
        units = self.case.units
        existing = mask_of(self.unit_node[kind & ~units.is_candidate].tolist())
        return Sources(existing, self._edges_of(units.candidates[kind[units.candidates]]))

    def _edges_of(self, candidates: Ints) -> int:
        return from_flags(np.isin(self.case.units.candidates, candidates)) << len(self.line)

    def _bundles(self) -> list[int]:
        """Nodes that lines without a switch, or a group, hold together."""
        pairs = [self._ends[:, np.flatnonzero(~self.case.lines.switchable[self.line])]]
        pairs += [self.node_of[[buses[:-1], buses[1:]]] for buses in self.case.buses.groups.values()]
        label = components(self.size, *np.hstack(pairs))
        return [from_flags(label == group) for group in np.flatnonzero(np.bincount(label) > 1)]
