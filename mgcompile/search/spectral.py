"""The least spectral objective (2), once it is known that it cannot be zero.

Closing a line never lowers (2), so the lines that a partial plan is sure to close bound it from below.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mgcompile.plan import topology
from mgcompile.presolve.bits import members, union
from mgcompile.presolve.graph import Partition, Piece
from mgcompile.presolve.propagation import Box, Boxes, pool_of
from mgcompile.search import branching
from mgcompile.search.branch_and_bound import Branch, BranchAndBound
from mgcompile.search.count import LONGEST_TURN, CountSearch, turns
from mgcompile.search.planning import enforce

TIE = 1e-9
DENSE_BUSES = 400  # past this size, a spectrum for every partial plan costs more than it saves


class Spectral:
    """`counting` has found, or is finding, the most islands."""

    def __init__(self, counting: CountSearch) -> None:
        self._counting, self._oracle, self._graph = counting, counting.oracle, counting.oracle.graph
        self._weights = topology.spectral_weights(self._graph.case)
        self.best: Partition | None = None
        self.value = math.inf
        self.stack = [Branch(pool_of(self._graph.everything))]
        self.unresolved = False
        self.on_change: Callable[[], None] = lambda: None

    @property
    def proven(self) -> bool:
        return self.value <= TIE or not (self.stack or self.unresolved)

    @property
    def bound(self) -> float:
        return self.value if self.proven else topology.least_spectral(self._graph.case, self._counting.bound)

    def offer(self, plan: Partition | None) -> None:
        if plan and plan is not self.best:
            value = topology.spectral_objective(self._graph.case, self._graph.closed(plan))
            if value < self.value - TIE:
                self.best, self.value = plan, value

    def run(self) -> None:
        oracle, current = self._oracle, self.best
        if self.value <= TIE:
            self._prefer_microgrids()
        for turn in turns():
            until = oracle.effort + 3 * turn
            while self.stack and not self.proven and oracle.effort < until:
                inconclusive = oracle.inconclusive
                self.stack[-1:] = map(Branch, reversed(self._expand(self.stack[-1].boxes)))
                self.unresolved |= oracle.inconclusive > inconclusive
                self.on_change()
            if self.proven or not self.stack:
                return
            if current:
                for plan in self._counting.heuristics.better_plans(current, turn, more=False, cheaper=True):
                    self.offer(current := plan)

    def _prefer_microgrids(self) -> None:
        """An island with only a grid unit also gives a zero; look briefly for a plan that needs none."""
        graph, counting = self._graph, self._counting
        if graph.count(self.best or (), graph.ders) < len(self._weights):
            tree = BranchAndBound(
                self._oracle, graph.everything, graph.ders, counting.budget, counting.tree.leaders
            )
            self.best = tree.restart(len(self._weights)).run(LONGEST_TURN) or self.best

    def _expand(self, partial: Boxes) -> list[Boxes]:
        oracle, graph = self._oracle, self._graph
        oracle.spend(0.3 + graph.size / 60)
        banned = graph.dearer_than(self._counting.budget)
        boxes = oracle.rules.share(partial, graph.everything, banned)
        if boxes is None or any(not box.pool and oracle.is_cut(box, banned) for box in boxes):
            return []
        if (choices := branching.on_units(graph, boxes, banned, self._counting.tree.leaders)) is not None:
            return choices
        certain = union(graph.inside(box.must) for box in boxes) & ~graph.optional
        if len(boxes) > self._counting.bound or self._least(boxes, certain) >= self.value - TIE:
            return []
        for index, box in enumerate(boxes):
            if box.undecided:
                return branching.on_node(graph, boxes, index, banned)
        self._wire(boxes, certain, banned)
        return []

    def _wire(self, islands: Boxes, closed: int, banned: int) -> None:
        """Close further optional lines and build units, but only in an island that fails without them."""
        oracle, graph = self._oracle, self._graph
        oracle.spend(0.2)
        budget, paid = self._counting.budget, closed & graph.optional
        left = budget - oracle.prices.least(islands, paid, banned, graph.everything, graph.forming, 0)
        if left < 0 or self._least(islands, closed) >= self.value - TIE:
            return
        if (enforced := enforce(oracle.rules, islands, paid, banned)) is None:
            return
        banned = enforced[1] | graph.dearer_than(left) & ~closed
        plan = tuple(Piece(box.must, graph.inside(box.must) & closed) for box in islands)
        if oracle.prices.of(plan) > budget:
            # Closing a line inside an island saves its breaker.
            for edge in members(
                union(graph.inside(box.must) for box in islands) & oracle.prices.breakers & ~closed & ~banned
            ):
                self._wire(islands, closed | 1 << edge, banned)
                banned |= 1 << edge
            return
        tests = (oracle.plausible, oracle.holds, oracle.accepts)
        failing = next((piece for test in tests for piece in plan if not test(piece)), None)
        if failing is None:
            self.offer(plan)
            return
        box = Box(failing.nodes, failing.nodes)
        if failing in oracle.failed and not oracle.may_hold(box, banned):
            return
        for edge in members(graph.inside(box.must) & ~closed & ~banned):
            if oracle.rules.tighten(box, banned) is None:
                return
            self._wire(islands, closed | 1 << edge, banned)
            banned |= 1 << edge

    def _least(self, islands: Boxes, closed: int) -> float:
        graph, weights = self._graph, self._weights
        largest = max(int(graph.buses(box.may).sum()) for box in islands)
        least = np.where(np.arange(len(weights)) < len(islands), 0, topology.least_connectivity(largest))
        if len(graph.case.buses) <= DENSE_BUSES:
            lines, chosen = graph.case.lines, graph.folded | graph.lines(closed)
            unit = np.eye(len(graph.case.buses))
            incidence = unit[lines.from_bus[chosen]] - unit[lines.to_bus[chosen]]
            least = np.maximum(least, np.linalg.eigvalsh(incidence.T @ incidence)[: len(weights)])
        return float(weights @ least)
