"""The least sets of edges that connect a node to a live unit often enough. Every plan closes one of them.

A route that is not enough grows by each path that lights the node in one of its likeliest dark outage sets.
Growth may end at any time: routes that are still too short hold for every plan too, and only say less.
"""

from __future__ import annotations

import heapq
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from mgcompile.presolve.bits import from_flags, to_flags
from mgcompile.presolve.graph import Graph
from mgcompile.presolve.supply import Supply
from mgcompile.runtime.stopping import Stop

MOST_ROUTES, STEPS_PER_ROUTE = 1500, 50  # of one node


class Route(NamedTuple):
    edges: int
    nodes: int  # only those at which chains meet, which include all that hold a unit


class _Chain(NamedTuple):
    """Edges in series, with no unit between them."""

    end: int
    edges: int
    alive: int  # the outage sets that spare all of them


class _OutOfSteps(Exception):
    pass


def supply_routes(
    graph: Graph, supply: Supply, budget: float, steps: int, stop: Stop | None = None
) -> dict[int, list[Route]]:
    """By node at risk. `steps` bounds the work; what the nodes with loose limits leave goes to the others."""
    waiting = sorted(supply.losses, key=lambda node: -supply.losses[node].sum())
    routes = {}
    while waiting and (share := steps // len(waiting)) > 0:
        if stop:
            stop.check()
        node = waiting.pop()
        growth = _Growth(graph, supply, node, budget, share)
        routes[node] = growth.routes()
        steps -= share - growth.steps
    return {node: found for node, found in sorted(routes.items()) if all(route.edges for route in found)}


class _Growth:
    def __init__(self, graph: Graph, supply: Supply, node: int, budget: float, steps: int) -> None:
        self.steps = steps - graph.size // 4
        self._most = min(MOST_ROUTES, steps // STEPS_PER_ROUTE + 1)
        self._node, self._loss, self._source = node, supply.losses[node], supply.source
        self._chains = _chains(graph, supply.alive, node)
        self._likeliest = np.argsort(-self._loss, kind="stable")
        self._priced, self._affordable = graph.priced, cache(lambda edges: graph.price(edges) <= budget)

    def routes(self) -> list[Route]:
        """Shortest first, so that no route grows that holds one which is enough."""
        enough: list[Route] = []
        waiting, seen = [(0, Route(0, 1 << self._node))], {0}
        fallback: list[Route] = []  # the routes just before there were too many
        with suppress(_OutOfSteps):
            while waiting and len(enough) <= self._most:
                route, longer = waiting[0][1], []
                self.steps -= len(enough) // 50
                if all(other.edges & ~route.edges for other in enough):
                    if dark := self._unbearable(route):
                        longer = [path for path, _ in self._paths(dark, -1, route.edges)]
                    else:
                        enough.append(route)
                if not fallback and len(enough) + len(waiting) + len(longer) > self._most:
                    fallback = enough + [other for _, other in waiting]
                heapq.heappop(waiting)
                for path in longer:
                    if (edges := route.edges | path.edges) not in seen:
                        seen.add(edges)
                        heapq.heappush(waiting, (edges.bit_count(), Route(edges, route.nodes | path.nodes)))
        return _least(fallback or enough + [route for _, route in waiting]) if waiting else enough

    def _unbearable(self, route: Route) -> int:
        """The likeliest sets in which the route leaves the node dark, up to one too many; 0 if none is."""
        sets = len(self._loss)
        self.steps -= 10 + sets // 100
        dark = (1 << sets) - 1
        for _, lit in self._paths(dark, route.edges, route.edges):
            dark &= ~lit
        order = self._likeliest[to_flags(dark, sets)[self._likeliest]]
        borne = int(np.searchsorted(np.cumsum(self._loss[order]), 1.0, side="right"))
        flags = np.zeros(sets, dtype=bool)
        flags[order[: borne + 1]] = borne < len(order)
        return from_flags(flags)

    def _paths(self, dark: int, within: int, paid: int) -> list[tuple[Route, int]]:
        """Paths along `within` to a unit, each with the `dark` sets in which no earlier unit is live."""
        found, stack = [], [(self._node, 0, 1 << self._node, dark)]
        while stack:
            self.steps -= 1
            if self.steps < 0:
                raise _OutOfSteps
            at, edges, nodes, dark = stack.pop()
            if lit := dark & self._source[at]:
                found.append((Route(edges, nodes), lit))
                dark ^= lit
            for end, more, alive in self._chains[at] if dark else ():
                onward = more & within and not nodes >> end & 1 and dark & alive
                if onward and self._affordable((paid | edges | more) & self._priced):
                    stack.append((end, edges | more, nodes | 1 << end, onward))
        return found


def _least(routes: list[Route]) -> list[Route]:
    """Those that hold no other."""
    least: list[Route] = []
    for route in sorted(routes, key=lambda route: (route.edges.bit_count(), route)):
        if all(other.edges & ~route.edges for other in least):
            least.append(route)
    return least


def _chains(graph: Graph, alive: list[int], start: int) -> dict[int, list[_Chain]]:
    """By node at which chains meet: `start`, those with a unit, and those with other than two edges."""
    stops = graph.flags(graph.unit_nodes | 1 << start)
    chains: dict[int, list[_Chain]] = {
        node: [] for node, steps in enumerate(graph.around) if stops[node] or len(steps) != 2
    }
    for node, found in chains.items():
        for at, edge in graph.around[node]:
            edges, spared = 1 << edge, alive[edge]
            while at not in chains:
                at, edge = next(step for step in graph.around[at] if step[1] != edge)
                edges, spared = edges | 1 << edge, spared & alive[edge]
            found.append(_Chain(at, edges, spared))
    return chains
