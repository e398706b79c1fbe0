"""A likely completion of a partial plan whose units are all grouped."""

from __future__ import annotations

import heapq
from collections import deque

from mgcompile.presolve.bits import lowest, mask_of, members, union
from mgcompile.presolve.graph import Graph, Partition, Piece
from mgcompile.presolve.propagation import Box, Boxes, Propagator


def complete(rules: Propagator, boxes: Boxes, banned: int) -> Partition:
    """Link up what each island must hold; then the least loaded island takes a node, again and again."""
    graph = rules.graph
    taken = union(box.must for box in boxes)
    held = []
    for box in boxes:
        held.append(_linked(graph, Box(box.must, box.must | (box.may & ~taken)), banned))
        taken |= held[-1]

    free, shut = graph.flags(union(box.may for box in boxes) & ~taken), graph.edge_flags(banned)
    gained: list[list[int]] = [[] for _ in boxes]
    heap = []
    for index, box in enumerate(boxes):
        if box.may & ~taken and (load := rules.capacity.load(held[index], box.may)):
            steps = deque(step for node in members(held[index]) for step in graph.around[node])
            heap.append((load.used, index, load.weight, graph.flags(box.may), steps))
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
    islands = [nodes | mask_of(more) for nodes, more in zip(held, gained, strict=True)]
    islands = _absorb(graph, islands, mask_of(node for node, left in enumerate(free) if left), banned)
    return tuple(Piece(nodes, graph.inside(nodes) & ~banned) for nodes in islands)


def _linked(graph: Graph, box: Box, banned: int) -> int:
    """`must` with short paths between its parts, as far as `may` has any."""
    nodes = box.must
    while box.undecided and (linked := graph.reach(lowest(nodes), nodes, banned).nodes) != nodes:
        previous = graph.spread(linked, box.may, banned)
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
