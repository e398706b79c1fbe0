"""Supply without loops. A second path to a unit helps no node of a radial island.

Of each loop, the island leaves out a node or opens a line that may be open inside it. So a node that needs
the ties is tried in each of these ways, for the nearest loop first.
"""

from __future__ import annotations

from mgcompile.presolve.bits import lowest, mask_of, members
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.supply import Supply

MOST_STEPS = 60  # for one node; beyond them it counts as served


def served_radially(graph: Graph, supply: Supply, must: int, kept: int, may: int, banned: int) -> bool:
    """False only if some node of `must` is served by no radial island within `may` that holds `kept`."""
    if not graph.reach(lowest(must), may, banned).chords:
        return True
    doubtful = must & supply.at_risk
    for piece in graph.pieces(may, banned | graph.ties):
        doubtful &= ~supply.served(lowest(piece & graph.unit_nodes), piece, banned | graph.ties)
    while doubtful:
        if not (served := _served_with(graph, supply, lowest(doubtful), kept, may, banned)):
            return False
        doubtful &= ~served
    return True


def _served_with(graph: Graph, supply: Supply, node: int, kept: int, may: int, banned: int) -> int:
    """The nodes that some radial island serves along with this one, or 0 if none serves it."""
    stack = [(may, banned, kept | 1 << node, 0)]
    for _ in range(MOST_STEPS):
        if not stack:
            return 0
        may, banned, kept, closed = stack.pop()
        served = supply.served(node, may, banned & graph.inside(may))
        if not served >> node & 1:
            continue
        nodes, edges = _nearest_loop(graph, node, may, banned)
        if not edges:
            return served
        choices = []
        for edge in members(edges & graph.optional & ~closed):
            choices.append((may, banned | 1 << edge, kept, closed))
            closed |= 1 << edge
        for other in members(nodes & ~kept):
            choices.append((may & ~(1 << other), banned, kept, closed))
            kept |= 1 << other
        stack += reversed(choices)
    return 1 << node


def _nearest_loop(graph: Graph, start: int, may: int, banned: int) -> tuple[int, int]:
    """The nodes and edges of the first loop that a breadth-first search closes."""
    allowed, shut = graph.flags(may), graph.edge_flags(banned)
    path, queue = {start: 0}, [start]
    for node in queue:
        edges = path[node]
        for other, edge in graph.around[node]:
            if allowed[other] and not shut[edge] and not edges >> edge & 1:
                if other in path:
                    loop = edges ^ path[other] | 1 << edge
                    return mask_of(end for each in members(loop) for end in graph.ends[each]), loop
                path[other] = edges | 1 << edge
                queue.append(other)
    return 0, 0
