"""Ways to divide a partial plan into cases that together leave nothing out, the likeliest first."""

from __future__ import annotations

from collections.abc import Sequence

from mgcompile.presolve.bits import lowest, mask_of, members
from mgcompile.presolve.graph import Graph, Partition
from mgcompile.presolve.propagation import Box, Boxes, Propagator, swapped
from mgcompile.search.completion import linked


def on_units(graph: Graph, boxes: Boxes, banned: int, leaders: Sequence[int]) -> list[Boxes] | None:
    """Finish the island whose units are still open, or start one in a pool. None once all are grouped."""
    units = graph.holding(graph.forming, banned)
    for index, box in enumerate(boxes):
        if not box.pool and box.undecided & units:
            return [swapped(boxes, index, choice) for choice in with_next_unit(graph, box, banned)]
    for leader in leaders:
        for index, box in enumerate(boxes):
            if box.pool and (box.may & units) >> leader & 1:
                return [start_island(boxes, index, leader)]
    return None


def start_island(boxes: Boxes, index: int, leader: int) -> Boxes:
    pool = boxes[index]
    return swapped(boxes, index, Box(1 << leader, pool.may), Box(0, pool.may & ~(1 << leader), pool=True))


def with_next_unit(graph: Graph, box: Box, banned: int) -> list[Box]:
    """The island takes no further unit, or one that it reaches without passing another, nearest first."""
    others = box.undecided & graph.holding(graph.forming, banned)
    choices, may = [Box(box.must, box.may & ~others)], box.may
    for node in graph.spread(box.must, box.may, banned, barrier=others):
        if others >> node & 1:
            choices.append(Box(box.must | 1 << node, may))
            may &= ~(1 << node)
    return choices


def on_route(rules: Propagator, boxes: Boxes, index: int, banned: int) -> list[Boxes] | None:
    """Settle first how an island's parts connect, and then any loop that it cannot do without."""
    graph, box = rules.graph, boxes[index]
    route = linked(graph, box, banned) & box.undecided
    if not route and rules.tighten(Box(box.must, box.must), banned) is None:
        walk = graph.reach(lowest(box.must), box.may, banned)
        looped = (link[:2] for link in walk.links if not walk.bridges >> link[2] & 1)
        route = mask_of(node for ends in looped for node in ends) & box.undecided
    nearest_first = list(graph.spread(box.must, box.must | route, banned))
    if not nearest_first:
        return None
    node = 1 << max(reversed(nearest_first), key=lambda node: len(graph.around[node]))
    return with_and_without(boxes, index, node)


def on_node(graph: Graph, boxes: Boxes, index: int, banned: int, failed: int = 0) -> list[Boxes]:
    """Give a node to an island or deny it, halving a chain. The first choice leads away from `failed`."""
    box = boxes[index]
    extra = failed & box.undecided
    nearest_first = list(graph.spread(box.must, box.must | extra if extra else box.may, banned))
    nearest_first = nearest_first or list(members(box.undecided))
    node = 1 << nearest_first[len(nearest_first) // 2]
    return with_and_without(boxes, index, node)[:: -1 if extra else 1]


def on_breaker(graph: Graph, boxes: Boxes, banned: int, plan: Partition, opened: list[int]) -> list[Boxes]:
    """Settle which parts only a tie joins, then move a border over one of the `opened` lines."""
    for index, box in enumerate(boxes):
        if route := linked(graph, box, banned | graph.ties) & ~plan[index].nodes:
            return with_and_without(boxes, index, 1 << lowest(route))
    for edge in opened:
        ends = mask_of(graph.ends[edge])
        for index, box in enumerate(boxes):
            if ends & plan[index].nodes and (beyond := ends & box.undecided & ~plan[index].nodes):
                return with_and_without(boxes, index, beyond)
    return next((on_node(graph, boxes, at, banned) for at, box in enumerate(boxes) if box.undecided), [])


def with_and_without(boxes: Boxes, index: int, node: int) -> list[Boxes]:
    must, may, _ = boxes[index]
    return [swapped(boxes, index, choice) for choice in (Box(must | node, may), Box(must, may & ~node))]
