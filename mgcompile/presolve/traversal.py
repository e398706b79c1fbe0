"""Two traversals of the network: folding its dead ends, and the walk that finds bridges and loops."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case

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


def depth_first(
    around: list[list[tuple[int, int]]], start: int, allowed: list[bool], shut: list[bool]
) -> Walk:
    """`around` lists each node's (neighbour, edge). The flags are by node and by edge."""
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


def fold_branches(case: Case, usable: Bools) -> list[tuple[int, int, int]]:
    """(bus, the bus that feeds it, the line) for each folded bus, from the tips inwards."""
    lines = case.lines
    around: list[dict[int, int]] = [{} for _ in case.buses.names]
    for line in np.flatnonzero(usable).tolist():
        i, j = int(lines.from_bus[line]), int(lines.to_bus[line])
        around[i][line], around[j][line] = j, i
    has_unit = set(case.units.bus[case.units.forming].tolist())
    folds, tips = [], list(range(len(around)))
    for bus in tips:
        if len(around[bus]) == 1 and bus not in has_unit:
            ((line, feeder),) = around[bus].items()
            if lines.cost[line] == 0:
                folds.append((bus, feeder, line))
                del around[bus][line], around[feeder][line]
                tips.append(feeder)
    return folds
