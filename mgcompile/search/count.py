"""The most islands, then the least investment: the heuristics and two ways to a proof take turns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Protocol

from mgcompile.arrays import Bools
from mgcompile.presolve.graph import Partition, Sources
from mgcompile.presolve.propagation import pool_of
from mgcompile.search.benders import Benders
from mgcompile.search.branch_and_bound import BranchAndBound
from mgcompile.search.heuristics import PrimalHeuristics, outermost_first
from mgcompile.search.investment import cheaper_than
from mgcompile.search.oracle import IslandOracle
from mgcompile.search.packing import Packing

FIRST_TURN, LONGEST_TURN = 100.0, 3000.0  # in the oracle's units of effort
BENDERS_SHARE = 3  # of the effort in a turn, against one each for the tree and the heuristics
WIDE_GAP, STALLED_SHARE = 2, 3  # while a wider gap stays open, the heuristics get that share instead
EFFORT_BEFORE_PROCESS = 3000.0  # a shorter search is over before a second process has started


class PlanSource(Protocol):
    """Looks for better plans alongside the proof."""

    @property
    def alive(self) -> bool: ...

    def tell(self, closed: Bools, bound: int) -> None: ...

    def latest(self) -> Bools | None: ...

    def close(self) -> None: ...


def turns() -> Iterator[float]:
    turn = FIRST_TURN
    while True:
        yield turn
        turn = min(1.5 * turn, LONGEST_TURN)


class CountSearch:
    """Counts the islands that hold a `counted` unit, from `least` up to `enough`.

    The tree and the Benders decomposition both ask for `bound` islands, and each time that either proves
    this impossible the bound falls by one. Once a plan reaches the bound, they go on for cheaper ones
    if they `minimise_investment`. A `best` plan with too few islands is only a start for the heuristics.
    """

    def __init__(
        self,
        oracle: IslandOracle,
        counted: Sources,
        budget: float,
        *,
        enough: int,
        minimise_investment: bool,
        least: int = 0,
        seed: int = 0,
    ) -> None:
        graph = oracle.graph
        self.oracle, self.counted, self.budget = oracle, counted, budget
        self._enough, self._minimise_investment = enough, minimise_investment
        # Every plan has an island for a counted unit that exists.
        self._least = max(least, min(enough, counted.nodes.bit_count(), 1))
        self.best: Partition | None = None
        self.tree = BranchAndBound(oracle, graph.everything, counted, budget, outermost_first(graph))
        self._ask_for(min(enough, graph.holding(counted, 0).bit_count()))
        self.benders = Benders(oracle, counted, budget)
        self.heuristics = PrimalHeuristics(oracle, counted, budget, seed, enough)
        self.on_change: Callable[[], None] = lambda: None
        self.start_process: Callable[[], PlanSource] | None = None
        self._process: PlanSource | None = None

    @property
    def answer(self) -> Partition | None:
        return self.best if self.count >= self._least else None

    @property
    def count(self) -> int:
        return self._rank(self.best)[0] if self.best else -1

    @property
    def investment(self) -> float:
        return self.oracle.prices.of(self.best or ())

    @property
    def bound(self) -> int:
        return max(self.tree.target, self.tree.unresolved[0])

    @property
    def investment_bound(self) -> float:
        """The least that a plan with as many islands as the best one can invest."""
        return self.least_investment if self.count >= self.bound else 0.0

    @property
    def least_investment(self) -> float:
        """Of the plans with as many islands as the search asks for."""
        asked = max(self.count, self.tree.target)
        least = min(map(self.tree.least, self.tree.stack), default=math.inf)
        if self.benders.least_price[0] == asked:
            least = max(least, self.benders.least_price[1])
        target, saving = self.tree.unresolved
        return min([least, *[self.investment] * (self.count == asked), *[-saving] * (target == asked)])

    @property
    def finished(self) -> bool:
        return not self.tree.stack

    @property
    def proven(self) -> bool:
        if not self.answer:
            return self.finished and self.tree.unresolved[0] < 0
        return self.count == self.bound and (
            not self._minimise_investment or self.investment_bound == self.investment
        )

    def offer(self, plan: Partition | None) -> None:
        """Keep a plan that is at least as good as the best, and bring the proof up to date."""
        tree = self.tree
        if plan and self.oracle.prices.of(plan) <= self.budget:
            self._remember(plan)
            if not self.best or self._rank(plan) >= self._rank(self.best):
                self.best = plan
        if self.finished and self.count < tree.target > self._least:
            tree.restart(tree.target - 1)
        if self.count >= tree.target:
            tree.cap = cheaper_than(self.investment) if self._minimise_investment else -1.0
            if tree.cap < 0:
                tree.stack.clear()
        self.on_change()

    def beats_best(self, plan: Partition) -> bool:
        return not self.best or self._rank(plan) > self._rank(self.best)

    def improvements(self, effort: float) -> Iterator[Partition]:
        if self.best:
            more = self.count < self.tree.target
            yield from self.heuristics.better_plans(
                self.best, effort, more=more, cheaper=self._minimise_investment
            )

    def run(self, head_start: float = 0.0) -> None:
        """`head_start` is the effort that the decomposition gets before there is a first plan."""
        oracle, graph = self.oracle, self.oracle.graph
        for plan in list(oracle.plans.values()):
            self.offer(plan)
        if not self.best:
            self._decompose(head_start)
        if not self.best and not self.finished:
            self.offer(self.heuristics.first_plan())
        if not self.best and not self.finished and not self._relaxation_holds():
            self.tree.restart(0).stack.clear()
        packing = Packing(oracle, graph.holding(self.counted, 0), graph.dearer_than(self.budget))
        self.tree.most_in = packing.most_in
        stalled = False
        try:
            for turn in turns():
                # The packing knows no prices, so it says little about purchases once the count is met.
                pricing = self.count >= self.tree.target and graph.candidate_units
                growing = not (self.finished or pricing) and packing.grow(turn)
                if growing and (most := packing.most()) < self.tree.target:
                    self._ask_for(most)
                self.offer(None)
                # While the packing still grows, it lowers the bound faster than the tree.
                self._prove(min(turn, 3 * FIRST_TURN) if growing else turn)
                before = self.tree.target
                self._decompose((1 if stalled else BENDERS_SHARE) * turn)
                stalled = self.count + WIDE_GAP < self.tree.target == before
                if not self.finished:
                    self._improve((STALLED_SHARE if stalled else 1) * turn)
                if self.finished:
                    return
        finally:
            if self._process:
                self._process.close()

    def _ask_for(self, islands: int) -> None:
        self.tree.restart(max(islands, self._least))
        if islands < self._least:
            self.tree.stack.clear()

    def _remember(self, plan: Partition) -> None:
        oracle = self.oracle
        count = oracle.graph.count(plan, oracle.graph.ders)
        oracle.plans[count] = min(plan, oracle.plans.get(count, plan), key=oracle.prices.of)

    def _decompose(self, effort: float) -> None:
        oracle, tree, benders = self.oracle, self.tree, self.benders
        until = oracle.effort + effort
        # One island leaves the master nothing to decide, unless there are units to buy.
        fewest = 0 if oracle.graph.candidate_units else 2
        while not self.finished and oracle.effort < until and tree.target >= fewest and benders.usable:
            plan = benders.step(tree.target, tree.cap)
            tree.unresolved = max(tree.unresolved, benders.unresolved)
            if benders.refuted:
                tree.stack.clear()
            self.offer(plan)
            self._collect_plans()

    def _prove(self, effort: float) -> None:
        oracle = self.oracle
        until = oracle.effort + effort
        while not self.finished and oracle.effort < until:
            self.offer(self.tree.run(min(until - oracle.effort, FIRST_TURN)))
            self._collect_plans()

    def _improve(self, effort: float) -> None:
        if not self.best:
            self.offer(self.heuristics.any_plan(effort))
            return
        if self.start_process and self.oracle.effort > EFFORT_BEFORE_PROCESS:
            start, self.start_process = self.start_process, None
            with suppress(OSError):
                self._process = start()
        if self._process and self._process.alive:
            self._process.tell(self.oracle.graph.closed(self.best), self.tree.target)
            return
        for plan in self.improvements(effort):
            self.offer(plan)
            if self.finished:
                return

    def _collect_plans(self) -> None:
        if self._process and (closed := self._process.latest()) is not None:
            plan = self.oracle.graph.layout(closed)
            if self.beats_best(plan) and all(map(self.oracle.accepts, plan)):
                self.offer(plan)

    def _relaxation_holds(self) -> bool:
        """Whether the limits could be kept with every affordable line closed and no voltage limits."""
        oracle, graph = self.oracle, self.oracle.graph
        banned = graph.dearer_than(self.budget)
        boxes = oracle.rules.share(pool_of(graph.everything), graph.everything, banned)
        return boxes is not None and all(oracle.may_hold(box, banned) for box in boxes)

    def _rank(self, plan: Partition) -> tuple[int, float]:
        return min(self.oracle.graph.count(plan, self.counted), self._enough), -self.oracle.prices.of(plan)
