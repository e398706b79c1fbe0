"""Good plans early: a greedy first one, then exact searches of a few neighbouring islands at a time."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator

from mgcompile.presolve.bits import lowest, members, union
from mgcompile.presolve.graph import Graph, Partition, Piece, Sources
from mgcompile.presolve.propagation import Box
from mgcompile.search.branch_and_bound import Branch, BranchAndBound
from mgcompile.search.investment import cheaper_than
from mgcompile.search.oracle import IslandOracle


def outermost_first(graph: Graph) -> list[int]:
    """Unit nodes by falling distance from a grid unit, so that islands peel off and leave the rest whole."""
    start = lowest(graph.unit_nodes & ~graph.der_nodes or graph.unit_nodes)
    reached = [start, *graph.spread(1 << start, graph.everything, graph.priced)]
    rank = {node: place for place, node in enumerate(reached)}
    return sorted(members(graph.unit_nodes), key=lambda node: -rank.get(node, graph.size))


class PrimalHeuristics:
    """Counted islands beyond `enough` are worth nothing."""

    def __init__(
        self, oracle: IslandOracle, counted: Sources, budget: float, seed: int, enough: float = math.inf
    ) -> None:
        self._oracle, self._graph = oracle, oracle.graph
        self._counted, self._budget, self._enough = counted, budget, enough
        self._random = random.Random(seed)
        self._exhausted: set[tuple[int, int, float, int]] = set()
        graph = self._graph
        standing = graph.pieces(graph.everything, graph.priced)
        stranded = graph.everything & ~union(standing)
        self._unsplit = self._tree(graph.everything, budget, list(members(graph.unit_nodes)))
        self._unsplit.stack = [Branch(tuple(Box(nodes, nodes | stranded) for nodes in standing))]

    def first_plan(self) -> Partition | None:
        return self._dive(outermost_first(self._graph)) or self._unsplit.run(self._graph.size)

    def any_plan(self, effort: float) -> Partition | None:
        """For as long as there is no plan: search on among those that split nothing, and dive anew."""
        return self._unsplit.run(effort) or self._dive(self._shuffled(self._graph.everything))

    def better_plans(
        self, plan: Partition, effort: float, *, more: bool, cheaper: bool
    ) -> Iterator[Partition]:
        """Yield plans with `more` islands, or as many and `cheaper`, or just other ones to move on from."""
        oracle, graph = self._oracle, self._graph
        until = oracle.effort + effort
        while oracle.effort < until:
            oracle.spend(1)
            chosen = self._neighbourhood(plan)
            rest = tuple(piece for piece in plan if piece not in chosen)
            nodes, price = union(piece.nodes for piece in chosen), oracle.prices.of(chosen)
            have = int(
                max(0, min(graph.count(plan, self._counted), self._enough) - graph.count(rest, self._counted))
            )
            left = self._budget - (oracle.prices.of(plan) - price)
            banned = graph.rivals(union(piece.edges for piece in rest)) & graph.inside(nodes)
            saving = cheaper and (not more or self._random.random() < 0.3)
            aims = [(have + 1, left)] * more + [(have, cheaper_than(price))] * saving
            # A move that gains nothing still shifts the borders that the next neighbourhoods start from.
            aims += [(have, price)] * (len(chosen) > 1)
            for target, cap in aims:
                if found := self._search(nodes, target, cap, banned):
                    plan = (*rest, *found)
                    yield plan
                    break

    def _dive(self, leaders: list[int]) -> Partition | None:
        """Follow the search's first choices to a whole plan, then merge what fails or costs too much."""
        graph = self._graph
        tree = self._tree(graph.everything, self._budget, leaders).restart(0)
        tree.diving = True
        plan = tree.run(graph.unit_nodes.bit_count() * (5 + graph.size / 4))
        return plan and self._merged(plan)

    def _shuffled(self, nodes: int) -> list[int]:
        leaders = list(members(nodes & self._graph.unit_nodes))
        self._random.shuffle(leaders)
        return leaders

    def _search(self, nodes: int, target: int, cap: float, banned: int) -> Partition | None:
        if cap < 0 or (nodes, target, cap, banned) in self._exhausted:
            return None
        tree = self._tree(nodes, cap, self._shuffled(nodes)).restart(target, banned)
        tree.thorough = False
        # Mostly short searches, now and then a long one: what ends soon cannot be told in advance.
        patience = min(self._random.paretovariate(1.5), 20)
        found = tree.run(patience * (30 + nodes.bit_count()))
        if not found and not tree.stack:
            self._exhausted.add((nodes, target, cap, banned))
        return found

    def _neighbourhood(self, plan: Partition) -> Partition:
        """A few adjacent islands, starting from one that has units to spare or lines to save."""
        graph = self._graph
        spare = [
            (piece.nodes & graph.unit_nodes).bit_count() + bool(piece.edges & graph.priced) for piece in plan
        ]
        chosen = self._random.choices(plan, [weight - 0.8 for weight in spare])
        for _ in range(self._random.choice((0, 1, 1, 2, 2, 3, 4))):
            if near := self._neighbours(union(piece.nodes for piece in chosen), plan, 0):
                chosen.append(self._random.choice(near))
        return tuple(chosen)

    def _neighbours(self, nodes: int, plan: Partition, banned: int) -> list[Piece]:
        graph = self._graph
        beside = graph.spread(nodes, graph.everything, banned, barrier=graph.everything)
        return [piece for piece in plan if any(piece.nodes >> node & 1 for node in beside)]

    def _merged(self, plan: Partition) -> Partition | None:
        oracle, graph = self._oracle, self._graph
        if union(piece.nodes for piece in plan) != graph.everything:
            return None
        banned = graph.priced & ~union(piece.edges for piece in plan)

        def fails(piece: Piece) -> bool:
            # A doubtful island with a neighbour is merged; only one that has none is worth a long test.
            if not self._neighbours(piece.nodes, plan, banned):
                return not oracle.accepts(piece)
            with oracle.deferring():
                return not (oracle.holds(piece, quickly=True) and oracle.accepts(piece))

        def next_to_merge() -> Piece | None:
            if oracle.prices.of(plan) > self._budget:
                return min(
                    plan,
                    key=lambda piece: (
                        not self._neighbours(piece.nodes, plan, banned),
                        piece.nodes.bit_count(),
                    ),
                )
            return next(filter(fails, plan), None)

        while failing := next_to_merge():
            options = []
            for other in self._neighbours(failing.nodes, plan, banned):
                nodes = failing.nodes | other.nodes
                options.append((other, Piece(nodes, graph.inside(nodes) & ~banned)))
            if not options:
                return None
            other, merged = min(options, key=lambda option: self._merge_rank(option[1]))
            plan = (merged, *(piece for piece in plan if piece not in (failing, other)))
        return plan

    def _merge_rank(self, piece: Piece) -> tuple[bool, int]:
        return not self._oracle.plausible(piece), piece.nodes.bit_count()

    def _tree(self, nodes: int, cap: float, leaders: list[int]) -> BranchAndBound:
        return BranchAndBound(self._oracle, nodes, self._counted, cap, leaders)
