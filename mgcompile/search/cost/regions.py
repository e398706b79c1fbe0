"""Cheaper plans from a given one: the exact tree, on a few neighbouring islands at a time."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

from mgcompile.errors import SolverError, Stopped
from mgcompile.presolve.bits import union
from mgcompile.presolve.graph import Partition, Piece
from mgcompile.runtime.stopping import Stop
from mgcompile.search.branch_and_bound import Branch
from mgcompile.search.cost.island_costs import IslandCosts, below
from mgcompile.search.cost.tree import CostTree
from mgcompile.search.oracle import IslandOracle

# The shares of the effort that one region, and all of them, may take without giving a cheaper plan.
REGION_PATIENCE, PATIENCE = 0.3, 0.5
CELLS_PER_EFFORT = 60  # an island with more state-bus pairs than this times the effort is not priced
STORE_FACTOR = 10  # how much dearer a pair is to dispatch where a store links the states
LEAST_SAVING = 0.01  # the share of such an island's cost that is worth the dispatch of another


class _EffortLimit(Stop):
    """Falls due with the oracle's stop, or when its effort reaches `until`, even within a dispatch."""

    def __init__(self, oracle: IslandOracle) -> None:
        super().__init__(event=oracle.stop.event)
        self.outer, self._oracle, self.until = oracle.stop, oracle, math.inf

    @property
    def remaining(self) -> float:
        return self.outer.remaining if self._oracle.effort < self.until else 0.0


class RegionSearch:
    def __init__(self, costs: IslandCosts, seed: int) -> None:
        self._costs, self._space = costs, costs.space
        self._random = random.Random(seed)
        self._searched: list[tuple[set[Piece], float]] = []  # with the effort; infinite if to the end

    def improvements(self, plan: Partition, effort: float, *, largest: int) -> Iterator[Partition]:
        """Ever cheaper plans, from regions of at most `largest` islands."""
        oracle = self._space.oracle
        limit = oracle.stop = _EffortLimit(oracle)
        end, give_up = oracle.effort + effort, oracle.effort + PATIENCE * effort
        try:
            while oracle.effort < give_up:
                limit.until = math.inf
                regions = self._regions(plan, largest)
                if not (region := next((some for some in regions if self._is_new(some, effort)), None)):
                    break
                kept, tried = tuple(piece for piece in plan if piece not in region), effort
                patience = effort * (REGION_PATIENCE if kept else 1)
                limit.until = min(oracle.effort + patience, give_up)
                with suppress(Stopped, SolverError):
                    for pieces in self._cheaper(region, kept, effort):
                        limit.until, plan = math.inf, (*kept, *pieces)
                        yield plan
                        give_up = min(oracle.effort + PATIENCE * effort, end)
                        limit.until = min(oracle.effort + patience, give_up)
                    tried = math.inf
                limit.outer.check()
                self._searched.append((set(plan) - set(kept), tried))
        finally:
            oracle.stop = limit.outer

    def _is_new(self, region: Partition, effort: float) -> bool:
        return not any(tried >= effort and searched.issuperset(region) for searched, tried in self._searched)

    def _regions(self, plan: Partition, largest: int) -> Iterator[Partition]:
        """Pairs of neighbours, the dearest first; then each grown at random, by an island at a time."""
        graph = self._space.graph
        unbuilt = self._space.bought & graph.priced & ~union(piece.edges for piece in plan)
        edges = {piece: graph.touching(piece.nodes) & ~unbuilt for piece in plan}
        regions: list[Partition] = [pair for pair in combinations(plan, 2) if edges[pair[0]] & edges[pair[1]]]
        regions.sort(key=lambda pair: -sum(map(self._costs.estimate, pair)))
        for _ in range(2, min(largest + 1, len(plan))):
            yield from regions
            borders = (union(edges[piece] for piece in region) for region in regions)
            regions = [
                (*region, self._random.choice(near))
                for region, border in zip(regions, list(borders), strict=True)
                if (near := [piece for piece in plan if edges[piece] & border and piece not in region])
            ]
        if len(plan) <= largest:
            yield plan

    def _cheaper(self, region: Partition, kept: Partition, effort: float) -> Iterator[Partition]:
        """Share out a region's nodes anew. A pair of islands among others buys what it did."""
        space = self._space.within(region, kept)
        root = space.everything
        if kept and len(region) == 2:
            offers = space.bought & space.graph.priced
            built = offers & union(piece.edges for piece in region)
            root = Branch(root.boxes, built, offers & ~built)
        to_beat = space.invested(region) + sum(self._to_beat(piece, effort) for piece in region)
        tree = CostTree(space, self._costs, root, below(to_beat))
        for value, pieces in tree.plans():
            with space.oracle.deferring():
                accepted = all(piece in region or space.oracle.examine(piece) for piece in pieces)
            if accepted:
                tree.cutoff = below(value)
                yield pieces

    def _to_beat(self, piece: Piece, effort: float) -> float:
        """What costs less than an island's bound costs less than the island."""
        buses, units = self._space.graph.buses(piece.nodes), self._space.graph.case.units
        # An island's states grow with its share of the network.
        cells = len(self._space.states) * buses.mean() * buses.sum()
        if (
            cells * (STORE_FACTOR if buses[units.bus[units.has_store]].any() else 1)
            < CELLS_PER_EFFORT * effort
        ):
            return self._costs.cost(piece)
        return below(self._costs.estimate(piece), LEAST_SAVING)
