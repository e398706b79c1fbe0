"""A likely completion of a partial plan whose units are all grouped."""

from __future__ import annotations

import heapq
from collections import deque

from mgcompile.presolve.bits import lowest, mask_of, members, union
from mgcompile.presolve.graph import Graph, Partition, Piece
from mgcompile.presolve.propagation import Box, Boxes, Propagator


def complete(rules: Propagator, boxes: Boxes, banned: int, nodes: int, outside: int) -> Partition:
    """Link up what each island must hold; then the least loaded island takes a node, again and again.

    Whatever the `outside` unit nodes can still reach is left to them.
    """
    graph = rules.graph
    taken = union(box.must for box in boxes)
    held, sparing = [], graph.ties_matter and not graph.case.rules.radial
    for box in boxes:
        may = box.must | (box.may & ~taken)
        # Joining its parts through a tie takes a further breaker.
        must = linked(graph, Box(box.must, may), banned | graph.ties) if sparing else box.must
        held.append(linked(graph, Box(must, may), banned))
        taken |= held[-1]
    if outside:
        taken |= rules.within_reach(outside, nodes, taken, banned)

    free, shut = graph.flags(nodes & ~taken), graph.edge_flags(banned)
    gained: list[list[int]] = [[] for _ in boxes]
    heap = []
    for index, box in enumerate(boxes):
        if box.may & ~taken and (load := rules.capacity.load(held[index], box.may, banned)):
            steps = deque(step for node in members(held[index]) for step in graph.around[node])
            used, weight = max((load.used, load.weight), rules.voltage.used(held[index], banned) or (-1, []))
            heap.append((used, index, weight, graph.flags(box.may), steps))
    heapq.heapify(heap)
    while heap:
        used, index, weight, allowed, steps = heapq.heappop(heap)
        while steps:
            node, edge = steps.popleft()
            if free[node] and allowed[node] and not shut[edge]:
                free[node] = False
                gained[index].append(node)
                steps += graph.around[node]
                heapq.heappush(heap, (used + weight[node] + 1e-9, index, weight, allowed, steps))
                break
    islands = [own | mask_of(more) for own, more in zip(held, gained, strict=True)]
    islands = _absorb(graph, islands, mask_of(node for node, left in enumerate(free) if left), banned)
    return tuple(Piece(own, graph.inside(own) & ~banned) for own in islands)


def linked(graph: Graph, box: Box, banned: int) -> int:
    """`must` with short paths between its parts, as far as `may` has any."""
    nodes = box.must
    while box.undecided and (joined := graph.reach(lowest(nodes), nodes, banned).nodes) != nodes:
        previous = graph.spread(joined, box.may, banned)
        node = next((node for node in previous if nodes >> node & 1), None)
        if node is None:
            break
        while node in previous:
            nodes |= 1 << node
            node = previous[node]
    return nodes


def _absorb(graph: Graph, islands: list[int], left: int, banned: int) -> list[int]:
    """Nodes that their boxes could not reach go to an island that can, so that the plan is whole."""
    for index, nodes in enumerate(islands):
        if left:
            islands[index] |= mask_of(graph.spread(nodes, left, banned))
            left &= ~islands[index]
    return islands
