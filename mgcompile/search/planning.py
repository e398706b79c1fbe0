"""The planning rules that depend on what is bought: one unit a site, a least size, and no loop."""

from __future__ import annotations

from mgcompile.presolve.bits import lowest, mask_of, members
from mgcompile.presolve.graph import Graph, Piece
from mgcompile.presolve.propagation import Box, Boxes, Propagator


def enforce(rules: Propagator, boxes: Boxes, paid: int, banned: int) -> tuple[Boxes, int] | None:
    """The boxes and bans of the plans that close every `paid` edge; None if none keeps the rules."""
    graph = rules.graph
    banned |= graph.rivals(paid)
    joined = [mask_of(graph.ends[edge]) for edge in members(paid)] if graph.ties_matter else []
    microgrids, enforced = graph.holding(graph.ders, ~paid), []
    for must, may, pool in boxes:
        for ends in joined:
            must |= ends if ends & must else 0
            may &= ~ends if ends & ~may else may
        if must & microgrids and not rules.room_for(may):
            return None
        loose = graph.optional & ~paid & ~graph.candidate_units
        left = must if graph.case.rules.radial and not pool else 0
        while left:
            walk = graph.reach(lowest(left), must, loose)
            if walk.chords:
                return None
            banned |= graph.inside(walk.nodes) & loose
            left &= ~walk.nodes
        enforced.append(Box(must, may, pool))
    return tuple(enforced), banned


def forbidden_loops(graph: Graph, piece: Piece) -> int:
    """The island's nodes on loops, if it has to be radial."""
    if not graph.case.rules.radial:
        return 0
    walk = graph.reach(lowest(piece.nodes), piece.nodes, ~piece.edges)
    return mask_of(node for *ends, edge in walk.links if not walk.bridges >> edge & 1 for node in ends)


def is_legal(rules: Propagator, piece: Piece) -> bool:
    graph = rules.graph
    too_small = piece.edges & graph.ders.candidates and not rules.room_for(piece.nodes)
    return not too_small and not forbidden_loops(graph, piece)
