"""A short search for a plan that is cheaper to run: the exact tree, on a few islands at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from itertools import combinations

import numpy as np

from mgcompile.arrays import Bools
from mgcompile.case.model import Case
from mgcompile.errors import SolverError, Stopped
from mgcompile.plan import topology
from mgcompile.presolve.bits import union
from mgcompile.presolve.graph import Partition, Piece
from mgcompile.runtime.stopping import Stop
from mgcompile.search.certification import Certifier
from mgcompile.search.cost.island_costs import IslandCosts, below
from mgcompile.search.cost.space import Branch, Goal, PlanSpace
from mgcompile.search.cost.tree import CostTree
from mgcompile.search.oracle import IslandOracle
from mgcompile.solvers.interface import Backend
from mgcompile.states.model import States

SHARE, LEAST_EFFORT = 0.05, 800.0  # of the effort that the plan took to find
# The shares of that which one region, and the whole search, may take without finding a cheaper plan.
REGION_PATIENCE, PATIENCE = 0.3, 0.5
SMALL_CELLS = 50_000  # state-bus pairs in an island that is priced for any saving
LEAST_SAVING = 0.01  # the share of a larger island's cost that is worth its dispatch


def polish(
    case: Case,
    states: States,
    start: Bools,
    backend: Backend,
    stop: Stop,
    *,
    effort: float,
    seed: int,
    certifier: Certifier | None = None,
) -> Bools:
    """A plan with the same units, as many microgrids, and no more investment or operating cost.

    `effort` is what the search for `start` took.
    """
    if stop.due:
        return start
    search = _Polisher(case, states, start, backend, stop, max(SHARE * effort, LEAST_EFFORT), certifier)
    with suppress(Stopped, SolverError):
        search.run(np.random.default_rng(seed))
    return search.space.plan(search.plan) if search.improved else start


class _EffortLimit(Stop):
    """Falls due with another stop, or when the oracle's effort reaches `until`, even within a dispatch."""

    def __init__(self, stop: Stop, oracle: IslandOracle) -> None:
        super().__init__(event=stop.event)
        self._stop, self._oracle, self.until = stop, oracle, math.inf

    @property
    def remaining(self) -> float:
        return self._stop.remaining if self._oracle.effort < self.until else 0.0


class _Polisher:
    def __init__(
        self,
        case: Case,
        states: States,
        start: Bools,
        backend: Backend,
        stop: Stop,
        effort: float,
        certifier: Certifier | None,
    ) -> None:
        invested = topology.investment(case, start) * (1 + 1e-12)
        goal = Goal(topology.microgrid_count(case, start), min(invested, topology.spendable(case)))
        self._effort, self._give_up = effort, PATIENCE * effort
        self.space = PlanSpace(case, states, topology.present_units(case, start), goal, backend, stop)
        self._limit = self.space.oracle.stop = _EffortLimit(stop, self.space.oracle)
        self.plan, self.improved = self.space.pieces(start), False
        self._costs = IslandCosts(self.space)
        # The copy shares the verifications, but an island that fails here is no part of the proof.
        self._certifier = copy(certifier)
        self._searched: list[set[Piece]] = []

    def run(self, rng: np.random.Generator) -> None:
        self._limit.until = self._give_up
        while region := next(filter(self._is_new, self._regions(rng)), None):
            kept = tuple(piece for piece in self.plan if piece not in region)
            with suppress(Stopped, SolverError):
                self._improve(region, kept)
            self._searched.append(set(self.plan) - set(kept))
            self._limit.until = self._give_up
            self._limit.check()

    def _is_new(self, region: Partition) -> bool:
        return not any(searched.issuperset(region) for searched in self._searched)

    def _regions(self, rng: np.random.Generator) -> Iterator[Partition]:
        """Pairs of neighbouring islands, the dearest first; then triples at random; then the whole plan."""
        graph, plan = self.space.graph, self.plan
        unbuilt = graph.priced & ~union(piece.edges for piece in plan)
        edges = {piece: graph.touching(piece.nodes) & ~unbuilt for piece in plan}
        pairs = [(one, other) for one, other in combinations(plan, 2) if edges[one] & edges[other]]
        if len(plan) > 3:
            yield from sorted(pairs, key=lambda pair: -sum(map(self._costs.estimate, pair)))
            joined = (set(one + other) for one, other in combinations(pairs, 2))
            triples = [tuple(sorted(triple)) for triple in joined if len(triple) == 3]
            yield from (triples[index] for index in rng.permutation(len(triples)))
        elif len(plan) > 2:
            yield from pairs
        yield plan

    def _improve(self, region: Partition, kept: Partition) -> None:
        """Share out a region's nodes anew. Only the whole plan may buy other lines."""
        space, limit = self.space.beside(kept), self._limit
        closed = space.graph.priced & union(piece.edges for piece in region)
        root = space.everything
        root = Branch(root.boxes, closed, space.graph.priced & ~closed) if kept else root
        patience = self._effort * (REGION_PATIENCE if kept else 1)
        limit.until = min(space.oracle.effort + patience, self._give_up)
        tree = CostTree(space, self._costs, root, below(sum(map(self._to_beat, region))))
        for value, pieces in tree.plans():
            if all(map(self._verified, pieces)):
                self.plan, self.improved, tree.cutoff = (*kept, *pieces), True, below(value)
                self._give_up = min(space.oracle.effort + PATIENCE * self._effort, self._effort)
                limit.until = min(space.oracle.effort + patience, self._give_up)

    def _to_beat(self, piece: Piece) -> float:
        """A large island is not worth pricing: whatever costs less than its bound costs less than it."""
        space, costs = self.space, self._costs
        buses = space.graph.buses(piece.nodes)
        # An island's states grow with its share of the network.
        cells = len(space.states) * buses.mean() * buses.sum()
        return costs.cost(piece) if cells < SMALL_CELLS else below(costs.estimate(piece), LEAST_SAVING)

    def _verified(self, piece: Piece) -> bool:
        oracle = self.space.oracle
        with oracle.deferring():
            holds = not self._certifier or piece in self.plan or self._certifier.examine(oracle, piece)
        if not holds:
            self._costs.exclude(piece)
        return holds
