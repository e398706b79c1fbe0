"""The exact operating cost of islands, and the cheapest way to wire a set of nodes."""

from __future__ import annotations

import math
from typing import NamedTuple

from mgcompile.dispatch.islands import restrict
from mgcompile.dispatch.objectives import least_cost
from mgcompile.presolve.bits import lowest, members
from mgcompile.presolve.graph import Piece
from mgcompile.presolve.propagation import Box
from mgcompile.search.cost.dual_bound import DualBound
from mgcompile.search.cost.space import PlanSpace

TOLERANCE = 1e-8  # costs that differ by less than this share are equal


def below(cost: float, share: float = TOLERANCE) -> float:
    """What a cost must be under to count as less than this one."""
    return cost - share * abs(cost) if math.isfinite(cost) else cost


class Wiring(NamedTuple):
    cost: float  # infinite if no wiring holds
    piece: Piece


class IslandCosts:
    def __init__(self, space: PlanSpace) -> None:
        self.space, self._oracle, self._graph = space, space.oracle, space.graph
        self.dual = DualBound(space.graph, space.states, space.oracle.spend)
        self._costs: dict[Piece, float] = {}
        self._wirings: dict[tuple[int, int, int], Wiring] = {}

    def cost(self, piece: Piece) -> float:
        """Infinite if the island does not keep its limits."""
        if piece not in self._costs:
            self._costs[piece] = math.inf if piece in self._oracle.failed else self._least_cost(piece)
        return self._costs[piece]

    def estimate(self, piece: Piece) -> float:
        """A lower bound on `cost`, and close to it unless the network, the limits or a store bind."""
        costs = self.dual.node_costs(piece.nodes, piece.nodes, self._graph.inside(piece.nodes) & ~piece.edges)
        return float(costs[self._graph.flags(piece.nodes)].sum())

    def exclude(self, piece: Piece) -> None:
        self._costs[piece] = math.inf
        self._wirings = {key: found for key, found in self._wirings.items() if found.piece != piece}

    def known(self, nodes: int, closed: int, banned: int) -> Wiring | None:
        inside = self._graph.inside(nodes)
        return self._wirings.get((nodes, closed & inside, banned & inside))

    def wiring(self, nodes: int, closed: int, banned: int) -> Wiring:
        """The cheapest island on exactly these nodes. Closing a line can raise the cost, so this searches."""
        inside = self._graph.inside(nodes)
        key = nodes, closed & inside, banned & inside
        if key not in self._wirings:
            self._wirings[key] = self._cheaper(Wiring(math.inf, Piece(nodes, 0)), *key[1:])
        return self._wirings[key]

    def _cheaper(self, best: Wiring, closed: int, banned: int) -> Wiring:
        graph, nodes, radial = self._graph, best.piece.nodes, self._graph.case.rules.radial
        self._oracle.spend(0.1)
        if radial and graph.reach(lowest(nodes), nodes, graph.optional & ~closed).chords:
            return best
        if self._oracle.rules.tighten(Box(nodes, nodes), banned) is None:
            return best
        piece, walk = Piece(nodes, graph.inside(nodes) & ~banned), graph.reach(lowest(nodes), nodes, banned)
        least = self.estimate(piece)
        if least < below(best.cost) and not (radial and walk.chords) and self.cost(piece) < below(best.cost):
            best = Wiring(self.cost(piece), piece)
        free = piece.edges & graph.optional & ~closed & ~walk.bridges
        if free.bit_count() > 2 and least < below(best.cost):
            least = self._least_cost(piece, loose=free)
        for edge in members(free):
            if least < below(best.cost):
                best = self._cheaper(best, closed, banned | 1 << edge)
                closed |= 1 << edge
        return best

    def _least_cost(self, piece: Piece, loose: int = 0) -> float:
        oracle = self._oracle
        part = oracle.part(piece)
        states = restrict(self.space.states, part)
        oracle.spend(3 + len(states) * len(part.buses) / 4000)
        lines = self._graph.lines(loose)[part.lines] if loose else None
        dispatch = least_cost(part.case, states, oracle.backend, oracle.stop, loose=lines)
        return math.inf if dispatch is None else dispatch.cost
